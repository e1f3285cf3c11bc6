"""What follows from a network and its settings: prices, the uncertainty set, and the demands to simulate."""

import calendar
from dataclasses import replace
from functools import partial

from analysis.simulation.scenario import Demands, Scenario
from analysis.tuning.trials import Trials
from anytown.settings import Settings
from networks.errors import InputError
from networks.network import Network
from networks.stations import find_zones
from networks.tariff import ANYTOWN_TARIFF
from synthesis.single_tank.aggregate import initial_storage_m3
from synthesis.uncertainty.sets import Box, UncertaintySet


def priced(network: Network, settings: Settings) -> Network:
    """With the prices of the run, and notes on them."""
    if settings.tariff is not None:
        return _noting_weekday(network.with_tariff(settings.tariff, settings.start_date))
    free, note = [pump.name for pump in network.pumps if not any(pump.price.values)], None
    if free and len(free) == len(network.pumps):
        note = "The INP has no energy price, so costs use AnyTown's tariff, in $. Give your own with --tariff."
        network = replace(network.with_tariff(ANYTOWN_TARIFF), currency="$")
    elif free:
        note = f"The INP gives no energy price for pump {', '.join(free)}, which therefore runs at no cost."
    elif network.pumps and is_flat(network):
        note = "The INP's energy price is flat, so no hour is cheaper. Give a tariff with --tariff."
    return replace(network, notes=(*network.notes, note)) if note else network


def _noting_weekday(network: Network) -> Network:
    first = network.start_date
    if first is None or first.weekday() == 0 or network.demand_cycle_days % 7:
        return network
    note = (
        f"The INP's week of demand begins with the first day, which is a {calendar.day_name[first.weekday()]}. If its "
        "patterns begin on another weekday, its weekends fall on the wrong prices: give a --start-date on that weekday."
    )
    return replace(network, notes=(*network.notes, note))


def is_flat(network: Network) -> bool:
    return all(len(pump.price.values) == 1 for pump in network.pumps)


def uncertainty_set(settings: Settings, period_s: int, clock_start_s: int) -> UncertaintySet:
    if settings.uncertainty is None:
        return Box(settings.theta)
    return settings.uncertainty.district(settings.district).uncertainty_set(settings.set, period_s, clock_start_s)


def zone_scales(network: Network, settings: Settings) -> dict[str, float]:
    """For every tank in a zone with a θ of its own, that θ over the general one."""
    zones, tanks = find_zones(network), [tank.name for tank in network.tanks]
    by_zone: dict[frozenset[str], float] = {}
    for name, theta in settings.zone_theta.items():
        if name not in tanks:
            raise InputError(f"zone_theta: {network.name} has no tank {name!r}. Its tanks are: {', '.join(tanks)}.")
        if by_zone.setdefault(zones[name], theta) != theta:
            raise InputError(f"zone_theta: tank {name} shares its zone with another that has a different θ. Give one.")
    return {
        tank.name: by_zone[zones[tank.name]] / settings.theta for tank in network.tanks if zones[tank.name] in by_zone
    }


def demands(network: Network, settings: Settings, scenario: Scenario | None = None) -> Demands:
    """Those of the validation, or else of a trial with this scenario."""
    trial = scenario is not None
    scenario, multipliers = scenario or settings.scenario(), None
    if settings.uncertainty is not None and (trial or settings.temporal is None):
        multipliers = partial(
            settings.uncertainty.district(settings.district).multipliers,
            scenario.seed,
            period_s=settings.period_s,
            clock_start_s=network.clock_start_s,
            replay=settings.replay and not trial,
        )
    return Demands(network, scenario, settings.period_s, zone_scales(network, settings), multipliers)


def ordinary_demands(network: Network, settings: Settings, seed: int) -> Demands:
    """For measuring today's service. Harsh demands would draw the rival lower than the validation will find it."""
    scenario = replace(settings.scenario(), seed=seed, temporal=settings.theta, shock_prob=0, disturbances=())
    return demands(network, settings, scenario)


def start_volumes_m3(network: Network, settings: Settings) -> list[float] | None:
    """None for the INP's own."""
    if settings.tank.initial_m3 is None:
        return None
    return network.volumes_holding(initial_storage_m3(network, settings))


def trials(network: Network, settings: Settings, restart_days: int | None = None) -> Trials:
    """Inside the band, but at its edges in half of the periods, so that a short trial meets what a long run will."""

    def harsh(seed: int) -> Demands:
        edges = 0.5 if settings.uncertainty is None else 0.0
        scenario = Scenario(seed, settings.theta, settings.spatial, edges, settings.theta, settings.keep_total)
        return demands(network, settings, scenario)

    return Trials(network, harsh, settings.min_pressure, start_volumes_m3(network, settings), restart_days)
