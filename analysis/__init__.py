"""Does it hold in EPANET? Demand scenarios, the closed loop, and the count of cost and failures."""

from analysis.judging.comparison import Comparison
from analysis.scenarios.demands import Scenario
from analysis.simulation.validation import Validation
from synthesis.controllers.base import Controller, LinkController, OwnControls, PumpController
from synthesis.controllers.observation import Observation

__all__ = [
    "Comparison",
    "Controller",
    "LinkController",
    "Observation",
    "OwnControls",
    "PumpController",
    "Scenario",
    "Validation",
]
