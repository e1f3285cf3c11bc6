"""Robust pump scheduling under uncertain water demand, validated in EPANET."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from anytown import _shadowing
from anytown._version import VERSION as __version__

_shadowing.check()

if TYPE_CHECKING:
    from analysis import Comparison, Controller, Observation, OwnControls, PumpController, Validation
    from anytown.meter_fit import Fit, fit
    from anytown.operator_setting import NextSetting, next_setting
    from anytown.output.day_export import export
    from anytown.reproduction.experiments import Reproduction, paper
    from anytown.result import Result
    from anytown.settings import Settings
    from anytown.study import Study, inspect, run, solve, validate
    from anytown.sweeps.breaking import BreakingPoint, breaking_point
    from anytown.sweeps.sweep import sweep
    from networks import InputError, Network, Tariff, read_network
    from synthesis import InfeasibleError, NoPolicyError, Policy, UnfitNetworkError

__all__ = [
    "BreakingPoint",
    "Comparison",
    "Controller",
    "Fit",
    "InfeasibleError",
    "InputError",
    "Network",
    "NextSetting",
    "NoPolicyError",
    "Observation",
    "OwnControls",
    "Policy",
    "PumpController",
    "Reproduction",
    "Result",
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

# Each is imported when first used: all together take longer than `anytown --help` may.
_HOMES = {
    "analysis": "Comparison Controller Observation OwnControls PumpController Validation",
    "anytown.output.day_export": "export",
    "anytown.meter_fit": "Fit fit",
    "anytown.operator_setting": "NextSetting next_setting",
    "anytown.reproduction.experiments": "Reproduction paper",
    "anytown.result": "Result",
    "anytown.settings": "Settings",
    "anytown.study": "Study inspect run solve validate",
    "anytown.sweeps.breaking": "BreakingPoint breaking_point",
    "anytown.sweeps.sweep": "sweep",
    "networks": "InputError Network Tariff read_network",
    "synthesis": "InfeasibleError NoPolicyError Policy UnfitNetworkError",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(home), name))
        raise AttributeError(f"module 'anytown' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
