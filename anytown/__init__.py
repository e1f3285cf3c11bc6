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
        LinkController as LinkController,
        Observation as Observation,
        OwnControls as OwnControls,
        PumpController as PumpController,
        Validation as Validation,
    )
    from analysis.scenarios.disturbances import (
        DemandSurge as DemandSurge,
        FireFlow as FireFlow,
        PumpOutage as PumpOutage,
        PumpWear as PumpWear,
        StuckSensor as StuckSensor,
    )
    from analysis.scenarios.sensors import Sensors as Sensors
    from anytown.commands.backtest.command import Backtest as Backtest, backtest as backtest
    from anytown.commands.compare import compare as compare
    from anytown.commands.fit.meter_fit import Fit as Fit, fit as fit
    from anytown.commands.next.outcome import NextSetting as NextSetting
    from anytown.commands.next.setting import next_setting as next_setting
    from anytown.commands.paper.experiments import Reproduction as Reproduction, paper as paper
    from anytown.commands.schedule.command import Schedule as Schedule, schedule as schedule
    from anytown.commands.sweep.breaking import BreakingPoint as BreakingPoint, breaking_point as breaking_point
    from anytown.commands.sweep.sweep import sweep as sweep
    from anytown.decisions import recommend as recommend, stress as stress
    from anytown.output.day_export import export as export
    from anytown.result import Result as Result
    from anytown.settings.model import Settings as Settings
    from anytown.simulation import Simulation as Simulation
    from anytown.study import Study as Study, inspect as inspect, run as run, solve as solve, validate as validate
    from networks import InputError as InputError, Network as Network, Tariff as Tariff, read_network as read_network
    from synthesis import (
        InfeasibleError as InfeasibleError,
        NoPolicyError as NoPolicyError,
        Policy as Policy,
        UnfitNetworkError as UnfitNetworkError,
    )

# Each is imported when first used: all together take longer than `anytown --help` may.
_HOMES = {
    "analysis": "Comparison Controller LinkController Observation OwnControls PumpController Validation",
    "analysis.scenarios.disturbances": "DemandSurge FireFlow PumpOutage PumpWear StuckSensor",
    "analysis.scenarios.sensors": "Sensors",
    "anytown.commands.backtest.command": "Backtest backtest",
    "anytown.commands.compare": "compare",
    "anytown.decisions": "recommend stress",
    "anytown.output.day_export": "export",
    "anytown.commands.fit.meter_fit": "Fit fit",
    "anytown.commands.next.outcome": "NextSetting",
    "anytown.commands.next.setting": "next_setting",
    "anytown.commands.paper.experiments": "Reproduction paper",
    "anytown.result": "Result",
    "anytown.commands.schedule.command": "Schedule schedule",
    "anytown.settings.model": "Settings",
    "anytown.simulation": "Simulation",
    "anytown.study": "Study inspect run solve validate",
    "anytown.commands.sweep.breaking": "BreakingPoint breaking_point",
    "anytown.commands.sweep.sweep": "sweep",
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
