"""A case's real pumps as a measured model, and what that says about the user's limits."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from anytown.case import Case
from networks.network import Network
from networks.profile import DAY_S
from networks.site_limits import MeteredWater
from networks.support.errors import InputError
from networks.support.sizes import MAX_PUMP_PERIODS, check_limit
from networks.support.words import some
from synthesis.errors import NoPolicyError
from synthesis.identification.identify import Identification, identify
from synthesis.identification.speeds import SpeedRanges
from synthesis.identification.surrogate import PumpModel
from synthesis.mpc.conflicts import conflicting_limits
from synthesis.single_tank.layout import require_pump_and_tank


def measured(case: Case, speed_ranges: SpeedRanges) -> Identification:
    network, settings = case.available, case.settings
    require_pump_and_tank(network)
    periods = DAY_S // settings.period_s
    check_limit(periods, MAX_PUMP_PERIODS, "periods a day", "A model of real pumps", "Raise period_hours.")
    watched = tuple(case.limits.pressures_m(network))
    keep = (*settings.keep_controls, *settings.unavailable)
    waters = tuple(case.limits.metered(network))
    found = _remembered(
        network, settings.period_s, watched, settings.spatial, keep, tuple(speed_ranges.items()), waters
    )
    unavailable = dict.fromkeys(settings.unavailable, "it is unavailable, and stays off")
    return replace(found, unscheduled=found.unscheduled | unavailable)


@lru_cache(1)
def _remembered(
    network: Network,
    period_s: int,
    watched: tuple[str, ...],
    spatial: float,
    keep: tuple[str, ...],
    speed_ranges: tuple[tuple[str, tuple[float, float]], ...],
    waters: tuple[MeteredWater, ...],
) -> Identification:
    """A recommendation needs one model for its ceiling and for several plans."""
    return identify(network, period_s, watched, spatial, keep, dict(speed_ranges), waters)


def model_for_limits(case: Case) -> PumpModel | None:
    """For a method that has no model of its own, if its limits call for one and the network can be measured."""
    model = None
    if case.limits.go_by_place or case.limits.power_caps:
        with suppress(NoPolicyError, InputError):
            model = measured(case, {}).model
    if model:
        require_no_conflict(case, model)
    return model


def require_no_conflict(case: Case, model: PumpModel) -> None:
    limits = case.limits
    if limits.go_by_place and (names := conflicting_limits(model, limits)):
        what = (
            f"The limit {names[0]} cannot be met"
            if len(names) == 1
            else f"The limits {some(names, 20)} are in conflict"
        )
        without = f" while pump {some(limits.unavailable)} is unavailable" if limits.unavailable else ""
        raise NoPolicyError(
            f"{case.network.name}: {what}{without}. No way of running the pumps supplies even the nominal demand, "
            f"day after day, within {'it. Ease it' if len(names) == 1 else 'them. Ease one of them'}."
        )
