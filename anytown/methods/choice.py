"""The method that the settings name, or else the one that suits the network."""

from dataclasses import replace
from typing import Any

from anytown.methods import METHODS
from anytown.methods.protocol import Method
from anytown.outcome import Outcome
from anytown.settings.model import Settings
from networks.support.errors import InputError
from synthesis.errors import InfeasibleError, NoPolicyError, UnfitNetworkError
from synthesis.single_tank.layout import require_pump_and_tank

_ONE_TANK_ONLY = ("demand_m3", "stations", "horizon_days", "metered", "safeguard", "interlock")
_PUMPS_ONLY = ("method", "keep_controls", "zone_theta", "zone_district", "memory", "variable_speed")
BEST_WITH_PUMPS = ("max_starts", "min_run_minutes", "service")  # they choose real pumps, unless the mode is set
_HOLDS = 0.05  # the share of a trial's days that may fail, as EPANET now and then warns for no cause
_INVALID = "the single-tank model is not valid for this network"


def method_for(mode: str, settings: Settings) -> Method[Any]:
    """The first that is registered for the mode, unless the settings name one."""
    offered = [method for method in METHODS if method.mode == mode]
    if chosen := [method for method in offered if settings.method in (None, method.name) or mode != "pumps"]:
        return chosen[0]
    names = ", ".join(method.name for method in offered)
    raise InputError(f"settings: there is no method {settings.method!r} for real pumps. Name one of: {names}.")


def needs_health(settings: Settings) -> bool:
    """Whether planning rests on the health check, which finds today's controls."""
    return settings.service == "today" or any(each.needs_health for each in METHODS if each.name == settings.method)


def inspect(outcome: Outcome) -> Outcome:
    """The model of the mode that `plan` would try first, or why there is none."""
    if outcome.network is None:
        return outcome
    mode, why = mode_of(outcome.settings)
    if mode != "pumps":
        try:
            return method_for("injection", outcome.settings).inspect(replace(outcome, mode_reason=why))
        except UnfitNetworkError as error:
            outcome, why = replace(outcome, unfit=error.reasons), _INVALID
            if mode == "injection":
                return outcome
    try:
        return method_for("pumps", outcome.settings).inspect(replace(outcome, mode="pumps", mode_reason=why))
    except NoPolicyError as error:
        if mode == "pumps":
            raise
        return outcome if isinstance(error, UnfitNetworkError) else outcome.noting(" ".join(str(error).split("\n")))


def plan(outcome: Outcome) -> Outcome:
    network, settings = outcome.network, outcome.settings
    mode, why = mode_of(settings) if network else ("injection", None)
    if network is None or mode != "auto":
        return _plan(outcome, mode, why)[0]
    try:
        injected, failed_share = _plan(outcome, "injection", None)
    except UnfitNetworkError as unfit:
        require_pump_and_tank(network)
        try:
            return _plan(replace(outcome, unfit=unfit.reasons), "pumps", f"{_INVALID}, as {unfit.reasons[0]}")[0]
        except NoPolicyError as error:
            raise UnfitNetworkError(
                network.name, unfit.reasons, f"Nor can its real pumps be scheduled. {error}"
            ) from None
    except InfeasibleError as error:
        # Someone who has chosen θ or the lag is asking whether they have a policy, and is told.
        if settings.changed("theta", "lag", "cyclic"):
            raise
        largest = "not even the nominal demand" if error.largest_theta is None else f"only θ = {error.largest_theta:g}"
        return _plan(outcome, "pumps", f"in the single-tank model, {largest} has a policy")[0]
    if failed_share <= _HOLDS:
        return injected
    why = f"the single-tank policy failed on {failed_share:.0%} of the days of its trial"
    try:
        pumped, their_share = _plan(outcome, "pumps", why)
    except NoPolicyError:
        return replace(injected, mode_reason=f"{why}, but the real pumps cannot be scheduled")
    return (
        pumped if their_share < failed_share else replace(injected, mode_reason=f"{why}, but real pumps did no better")
    )


def _plan(outcome: Outcome, mode: str, why: str | None) -> tuple[Outcome, float]:
    return method_for(mode, outcome.settings).plan(replace(outcome, mode=mode, mode_reason=why))


def mode_of(settings: Settings) -> tuple[str, str]:
    """The mode, which is still auto if no setting decides it, and why."""
    one_tank = settings.changed(*_ONE_TANK_ONLY)
    one_tank += [f"tank.{key}" for key in ("min_m3", "max_m3") if getattr(settings.tank, key) is not None]
    pumps = settings.changed(*_PUMPS_ONLY)
    if one_tank and (pumps or settings.mode == "pumps"):
        other = "mode is pumps" if settings.mode == "pumps" else f"{pumps[0]} is for real pumps"
        raise InputError(f"settings: {one_tank[0]} is for the one-tank model, but {other}. Leave one of them out.")
    if pumps and settings.mode == "injection":
        raise InputError(f"settings: {pumps[0]} is for real pumps, but mode is injection. Leave one of them out.")
    if settings.mode != "auto":
        return settings.mode, "the settings ask for it"
    pumps += settings.changed(*BEST_WITH_PUMPS)
    if one_tank or pumps:
        return "injection" if one_tank else "pumps", f"the setting {(one_tank or pumps)[0]} is for this mode"
    return "auto", ""
