"""Robust pump scheduling under uncertain water demand, validated in EPANET."""

# ruff: noqa: E402
from anytown import _shadowing

_shadowing.check()

from analysis import Observation, OwnControls, PumpController, Validation
from anytown.breaking import BreakingPoint, breaking_point
from anytown.exporting import export
from anytown.fitting import Fit, fit
from anytown.operating import Setting, next_setting
from anytown.provenance import VERSION as __version__
from anytown.reproduction import Reproduction, paper
from anytown.result import Result
from anytown.settings import Settings
from anytown.study import Study, inspect, run, solve, validate
from anytown.sweeps import sweep
from networks import InputError, Network, Tariff, read_network
from synthesis import InfeasibleError, NoPolicyError, Policy, UnfitNetworkError

__all__ = [
    "BreakingPoint",
    "Fit",
    "InfeasibleError",
    "InputError",
    "Network",
    "NoPolicyError",
    "Observation",
    "OwnControls",
    "Policy",
    "PumpController",
    "Reproduction",
    "Result",
    "Setting",
    "Settings",
    "Study",
    "Tariff",
    "UnfitNetworkError",
    "Validation",
    "__version__",
    "breaking_point",
    "export",
    "fit",
    "inspect",
    "next_setting",
    "paper",
    "read_network",
    "run",
    "solve",
    "sweep",
    "validate",
]
