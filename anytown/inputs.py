"""What follows from a network and its settings: limits, the uncertainty set, and the demands to simulate."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any, TypeVar

import numpy as np

from analysis.scenarios.demands import Demands, Scenario
from analysis.scenarios.recorded_days import RecordedDays
from analysis.scenarios.sensors import Sensors
from analysis.simulation.setup import Start
from analysis.tuning.trials import Trials
from anytown.settings.model import Settings
from networks.limits import Limits
from networks.network import Network
from networks.profile import DAY_S
from networks.stations import find_zones
from networks.support.errors import InputError
from networks.support.words import count
from networks.tariffs.prices import DEFAULT_START
from synthesis.single_tank.aggregate import initial_storage_m3
from synthesis.uncertainty.district import FittedDistrict
from synthesis.uncertainty.sets import Box, UncertaintySet

T = TypeVar("T")

_TRIAL_WEEKS = 11  # between the recorded days of one trial and the next, so that a few trials meet every season


def limits(network: Network, settings: Settings) -> Limits:
    """With their dates placed in the simulation's time."""
    if not settings.power_caps:
        return settings.limits
    midnight = datetime.combine(network.start_date or settings.start_date or DEFAULT_START, time())
    return settings.limits.model_copy(update={"day_zero": midnight + timedelta(seconds=network.clock_start_s)})


def units_hint(network: Network, settings: Settings) -> list[str]:
    hint = "The INP is in US units, and the results are in SI. To read gallons, feet and psi, give --units us."
    return (
        [hint]
        if network.units.customary and settings.units == "si" and "units" not in settings.model_fields_set
        else []
    )


def uncertainty_set(settings: Settings, period_s: int, clock_start_s: int) -> UncertaintySet:
    """About the nominal demand."""
    if settings.uncertainty is None:
        return Box(settings.theta)
    return settings.uncertainty.district(settings.district).uncertainty_set(settings.set, period_s, clock_start_s)


def forecast_set(settings: Settings, period_s: int, clock_start_s: int, closing_periods: int = 0) -> UncertaintySet:
    """About each day's forecast, if there is one."""
    if settings.uncertainty is None or not settings.forecasting:
        return uncertainty_set(settings, period_s, clock_start_s)
    return settings.uncertainty.district(settings.district).forecast_set(period_s, clock_start_s, closing_periods)


def zone_districts(settings: Settings) -> dict[str, FittedDistrict]:
    fitted = settings.uncertainty
    return {tank: fitted.district(name) for tank, name in settings.zone_district.items()} if fitted else {}


def zone_scales(network: Network, settings: Settings) -> dict[str, float]:
    """For every tank in a zone with a θ of its own, that θ over the general one."""
    return {
        tank: theta / settings.theta for tank, theta in _by_zone(network, "zone_theta", settings.zone_theta).items()
    }


def district_scales(network: Network, settings: Settings, about: Callable[..., UncertaintySet]) -> dict[str, float]:
    """For every tank in a zone with a district of its own, the mean width of that one's set over the general one."""

    def width(district: str | None) -> float:
        demands = about(settings.model_copy(update={"district": district}), settings.period_s, network.clock_start_s)
        return float(demands.radius_m3(np.ones(DAY_S // settings.period_s)).mean())

    names = _by_zone(network, "zone_district", settings.zone_district)
    return {tank: width(name) / width(settings.district) for tank, name in names.items()}


def _by_zone(network: Network, key: str, given: Mapping[str, T]) -> dict[str, T]:
    """What was given for one tank, for all tanks of its zone."""
    zones = find_zones(network) if given else {}
    tanks = [tank.name for tank in network.tanks]
    by_zone: dict[frozenset[str], T] = {}
    for name, value in given.items():
        if by_zone.setdefault(zones[name], value) != value:
            what = "θ" if key == "zone_theta" else "district"
            raise InputError(f"{key}: tank {name} shares its zone with another that has a different {what}. Give one.")
    return {name: by_zone[zones[name]] for name in tanks if zones.get(name) in by_zone}


def demands(network: Network, settings: Settings, scenario: Scenario | None = None, after_days: int = 0) -> Demands:
    """Those of the validation, or else of a trial with this scenario. Recorded days begin `after_days` on."""
    trial, fitted = scenario is not None, settings.uncertainty
    scenario = scenario or settings.scenario()
    if settings.demands and not trial:
        if settings.days > (days := len(settings.demands.by_day(settings.period_s))):
            raise InputError(
                f"{settings.demands.source}: its factors last for {count(days, 'day')}, but days is {settings.days}. "
                "Give more of them, or leave out days."
            )
        return Demands(network, scenario, settings.period_s, own=settings.demands)
    demands_of = partial(Demands, network, scenario, settings.period_s, zone_scales(network, settings))
    if fitted is None or (settings.temporal is not None and not trial):
        return demands_of()
    main, own = _districts(network, settings)
    if not fitted.has_forecasts or (trial and not settings.forecasting):
        draw: dict[str, Any] = {"period_s": settings.period_s, "clock_start_s": network.clock_start_s}
        draw["replay"] = settings.replay and not trial
        if own and draw["replay"]:
            raise InputError(
                "settings: several districts are replayed together only from a fit with --forecast. Fit again."
            )
        by_tank = {tank: partial(each.multipliers, scenario.seed, **draw) for tank, each in own.items()}
        return demands_of(partial(main.multipliers, scenario.seed, **draw), by_tank)
    replay = _recorded_days(network, settings, after_days)
    if trial:
        replay = replace(replay, until=main.dates[main.fitted_days - 1], skipped=_TRIAL_WEEKS * (scenario.seed % 1000))
    by_tank = {tank: partial(replay.factors, tank) for tank in own}
    return demands_of(partial(replay.factors, None), by_tank, replay.forecast if settings.forecasting else None)


def record_is_short(network: Network, settings: Settings) -> bool:
    """Whether the validation replays recorded days, and leaves too few for another run."""
    replays = settings.uncertainty and settings.uncertainty.has_forecasts and settings.temporal is None
    return bool(replays) and _recorded_days(network, settings, settings.days).overlaps


def _districts(network: Network, settings: Settings) -> tuple[FittedDistrict, dict[str, FittedDistrict]]:
    """The general one, and for each tank in a zone that has its own, that one."""
    fitted = settings.uncertainty
    assert fitted is not None
    names = _by_zone(network, "zone_district", settings.zone_district)
    return fitted.district(settings.district), {tank: fitted.district(name) for tank, name in names.items()}


def _recorded_days(network: Network, settings: Settings, after_days: int) -> RecordedDays:
    main, own = _districts(network, settings)
    grid = settings.period_s, network.clock_start_s
    first_date = settings.start_date or network.start_date or DEFAULT_START
    return RecordedDays(
        main.forecasts(*grid),
        {tank: each.forecasts(*grid) for tank, each in own.items()},
        first_date.weekday() if network.demand_cycle_days % 7 == 0 else None,
        after_days=after_days,
    )


def ordinary_demands(network: Network, settings: Settings, seed: int) -> Demands:
    """For measuring today's service. Harsh demands would draw the rival lower than the validation will find it."""
    scenario = replace(settings.scenario(), seed=seed, temporal=settings.theta, shock_prob=0, disturbances=())
    return demands(network, settings, scenario)


def start(network: Network, settings: Settings) -> Start:
    if settings.tank.initial_m3 is None:
        return Start()
    return Start(network.volumes_holding(initial_storage_m3(network, settings)))


def trials(network: Network, settings: Settings, restart_days: int | None = None) -> Trials:
    """Inside the band, but at its edges in half of the periods, so that a short trial meets what a long run will."""

    def harsh(seed: int) -> Demands:
        edges = 0.5 if settings.uncertainty is None else 0.0
        scenario = Scenario(seed, settings.theta, settings.spatial, edges, settings.theta, settings.keep_total)
        return demands(network, settings, replace(scenario, draws_a_day=settings.draws_a_day))

    conditions = limits(network, settings), start(network, settings), restart_days, settings.fine_tolerance
    return Trials(network, harsh, *conditions, sensors=settings.sensors or Sensors())
