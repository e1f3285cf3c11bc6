"""Robust pump scheduling under uncertain water demand, validated in EPANET."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from anytown import _shadowing, _version

__version__ = _version.VERSION
_shadowing.check()

if TYPE_CHECKING:
    from analysis import (
        Comparison as Comparison,
        Controller as Controller,
        Observation as Observation,
        OwnControls as OwnControls,
        PumpController as PumpController,
        Validation as Validation,
    )
    from analysis.simulation.disturbances import (
        DemandSurge as DemandSurge,
        FireFlow as FireFlow,
        PumpOutage as PumpOutage,
        PumpWear as PumpWear,
        StuckSensor as StuckSensor,
    )
    from anytown.decisions import recommend as recommend, stress as stress
    from anytown.meter_fit import Fit as Fit, fit as fit
    from anytown.operator_setting import NextSetting as NextSetting, next_setting as next_setting
    from anytown.output.day_export import export as export
    from anytown.reproduction.experiments import Reproduction as Reproduction, paper as paper
    from anytown.result import Result as Result
    from anytown.scheduling import Schedule as Schedule, schedule as schedule
    from anytown.settings import Settings as Settings
    from anytown.study import Study as Study, inspect as inspect, run as run, solve as solve, validate as validate
    from anytown.sweeps.breaking import BreakingPoint as BreakingPoint, breaking_point as breaking_point
    from anytown.sweeps.sweep import sweep as sweep
    from networks import InputError as InputError, Network as Network, Tariff as Tariff, read_network as read_network
    from synthesis import (
        InfeasibleError as InfeasibleError,
        NoPolicyError as NoPolicyError,
        Policy as Policy,
        UnfitNetworkError as UnfitNetworkError,
    )

# Each is imported when first used: all together take longer than `anytown --help` may.
_HOMES = {
    "analysis": "Comparison Controller Observation OwnControls PumpController Validation",
    "analysis.simulation.disturbances": "DemandSurge FireFlow PumpOutage PumpWear StuckSensor",
    "anytown.decisions": "recommend stress",
    "anytown.output.day_export": "export",
    "anytown.meter_fit": "Fit fit",
    "anytown.operator_setting": "NextSetting next_setting",
    "anytown.reproduction.experiments": "Reproduction paper",
    "anytown.result": "Result",
    "anytown.scheduling": "Schedule schedule",
    "anytown.settings": "Settings",
    "anytown.study": "Study inspect run solve validate",
    "anytown.sweeps.breaking": "BreakingPoint breaking_point",
    "anytown.sweeps.sweep": "sweep",
    "networks": "InputError Network Tariff read_network",
    "synthesis": "InfeasibleError NoPolicyError Policy UnfitNetworkError",
}

if not TYPE_CHECKING:
    __all__ = sorted(["__version__", *" ".join(_HOMES.values()).split()])

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(home), name))
        raise AttributeError(f"module 'anytown' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
