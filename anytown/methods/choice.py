"""The method that the settings name, or else the one that suits the network."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from anytown.case import Case, timing
from anytown.methods import METHODS, method_of
from anytown.methods.protocol import Method
from anytown.methods.pump_notes import pump_notes
from anytown.methods.saved_policy import origin_of
from anytown.methods.single_tank import VALID, SingleTankMethod
from anytown.settings.model import Settings, keys_where
from anytown.stages import Modelled, Plan
from networks.support.errors import InputError
from synthesis.errors import InfeasibleError, NoPolicyError, UnfitNetworkError
from synthesis.single_tank.layout import require_pump_and_tank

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


def inspect(case: Case) -> Modelled:
    """The model of the mode that `plan` would try first, or why there is none."""
    with _synthesis(case):
        modelled = _inspect(case)
    return modelled.noting(*pump_notes(case, modelled, None))


def plan(case: Case) -> Plan:
    """A policy that knows its origin."""
    with _synthesis(case):
        found = _plan(case)
    return finished(case, found)


def draft(case: Case, method: Method[Any]) -> Plan:
    """As `plan`, for a caller that gives it its last trial."""
    with _synthesis(case):
        found = _chosen(method.draft(case), *mode_of(case.settings))
    return finished(case, found)


def revised(case: Case, plan: Plan, revise: Callable[[Method[Any]], Plan | None]) -> Plan | None:
    """What the plan's method makes of it, finished as the plan was."""
    with _synthesis(case):
        found = revise(method_of(plan.policy))
    return found and finished(case, _chosen(found, plan.modelled.mode or "", plan.modelled.mode_reason or ""))


def finished(case: Case, found: Plan) -> Plan:
    """With its origin in this case, and the notes on its pumps."""
    origin = origin_of(case, method_of(found.policy), found)
    found = replace(found, policy=found.policy.with_origin(origin))
    notes = pump_notes(case, found.modelled, found.policy)
    return found.noting(*(note for note in notes if note not in found.modelled.notes))


def mode_of(settings: Settings) -> tuple[str, str]:
    """The mode, which is still auto if no setting decides it, and why."""
    one_tank = settings.changed(*keys_where(lambda about: about.needs == "injection"))
    one_tank += ["stations"] * any(station.for_injection for station in settings.stations.values())
    pumps = settings.changed(*keys_where(lambda about: about.needs == "pumps"))
    if one_tank and (pumps or settings.mode == "pumps"):
        other = "mode is pumps" if settings.mode == "pumps" else f"{pumps[0]} is for real pumps"
        raise InputError(f"settings: {one_tank[0]} is for the one-tank model, but {other}. Leave one of them out.")
    if pumps and settings.mode == "injection":
        raise InputError(f"settings: {pumps[0]} is for real pumps, but mode is injection. Leave one of them out.")
    if settings.mode != "auto":
        return settings.mode, "the settings ask for it"
    preferring = keys_where(lambda about: about.prefers_pumps)
    pumps += [key for key in preferring if settings.changed(key) or settings.limits.is_set(key)]
    if one_tank or pumps:
        return "injection" if one_tank else "pumps", f"the setting {(one_tank or pumps)[0]} is for this mode"
    return "auto", ""


def _inspect(case: Case) -> Modelled:
    mode, why = mode_of(case.settings)
    unfit: tuple[str, ...] = ()
    if mode != "pumps":
        try:
            modelled = method_for("injection", case.settings).inspect(case)
            return replace(modelled, mode="injection", mode_reason=why or VALID)
        except UnfitNetworkError as error:
            unfit, why = error.reasons, _INVALID
            if mode == "injection":
                return Modelled(unfit=unfit)
    try:
        return replace(method_for("pumps", case.settings).inspect(case), mode="pumps", mode_reason=why, unfit=unfit)
    except NoPolicyError as error:
        if mode == "pumps":
            raise
        notes = () if isinstance(error, UnfitNetworkError) else (" ".join(str(error).split("\n")),)
        return Modelled(unfit=unfit, notes=notes)


def _plan(case: Case) -> Plan:
    mode, why = mode_of(case.settings)
    if mode != "auto":
        return _in_mode(case, mode, why)
    try:
        if case.limits.station_daily_m3:  # the paper's own limit, so the paper's model wherever that is valid
            return _in_mode(case, "injection", "the setting stations is for this mode")
        injected = SingleTankMethod().plan(case, on_trial=True)
    except UnfitNetworkError as unfit:
        return _for_unfit(case, unfit)
    except InfeasibleError as error:
        # Someone who has chosen θ or the lag is asking whether they have a policy, and is told.
        if case.settings.changed("theta", "lag", "cyclic"):
            raise
        largest = "not even the nominal demand" if error.largest_theta is None else f"only θ = {error.largest_theta:g}"
        return _in_mode(case, "pumps", f"in the single-tank model, {largest} has a policy")
    if injected.failed_share <= _HOLDS:
        return _chosen(injected, "injection", injected.modelled.mode_reason or VALID)
    why = f"the single-tank policy failed on {injected.failed_share:.0%} of the days of its trial"
    try:
        pumped = _in_mode(case, "pumps", why)
    except NoPolicyError:
        return _chosen(injected, "injection", f"{why}, but the real pumps cannot be scheduled")
    if pumped.failed_share < injected.failed_share:
        return pumped
    return _chosen(injected, "injection", f"{why}, but real pumps did no better")


def _for_unfit(case: Case, unfit: UnfitNetworkError) -> Plan:
    require_pump_and_tank(case.network)
    try:
        pumped = _in_mode(case, "pumps", f"{_INVALID}, as {unfit.reasons[0]}")
    except NoPolicyError as error:
        remedy = f"Nor can its real pumps be scheduled. {error}"
        raise UnfitNetworkError(case.network.name, unfit.reasons, remedy) from None
    return replace(pumped, modelled=replace(pumped.modelled, unfit=unfit.reasons))


def _in_mode(case: Case, mode: str, why: str) -> Plan:
    return _chosen(method_for(mode, case.settings).plan(case), mode, why)


def _chosen(found: Plan, mode: str, why: str) -> Plan:
    return replace(found, modelled=replace(found.modelled, mode=mode, mode_reason=why))


@contextmanager
def _synthesis(case: Case) -> Iterator[None]:
    """What is wrong with the network is often why it has no policy."""
    try:
        with timing(case.seconds, "synthesis"):
            yield
    except NoPolicyError as error:
        for finding in case.health.findings:
            error.add_note(f"Health: {finding.text}")
        raise
