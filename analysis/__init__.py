"""Does it hold in EPANET? Demand scenarios, the closed loop, and the count of cost and failures."""

from analysis.controllers import Controller, Observation, OwnControls, PumpController
from analysis.judging.comparison import Comparison
from analysis.scenarios.demands import Scenario
from analysis.simulation.validation import Validation

__all__ = ["Comparison", "Controller", "Observation", "OwnControls", "PumpController", "Scenario", "Validation"]
