"""Does it hold in EPANET? Demand scenarios, the closed loop, and the count of cost and failures."""

from analysis.controllers import Observation, OwnControls, PumpController
from analysis.scenario import Scenario
from analysis.validation import Validation

__all__ = ["Observation", "OwnControls", "PumpController", "Scenario", "Validation"]
