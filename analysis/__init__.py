"""Does it hold in EPANET? Demand scenarios, the closed loop, and the count of cost and failures."""

from analysis.comparison import Comparison
from analysis.controllers import Controller, Observation, OwnControls, PumpController
from analysis.simulation.scenario import Scenario
from analysis.simulation.validation import Validation

__all__ = ["Comparison", "Controller", "Observation", "OwnControls", "PumpController", "Scenario", "Validation"]
