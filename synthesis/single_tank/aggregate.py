"""The paper's reduction of a network: one tank, one demand, and one source for each pumping station."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from networks.bill import Bill
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Profile
from networks.stations import Station, find_stations
from networks.support.errors import InputError
from networks.support.sizes import MAX_PERIODS, check_limit
from networks.units import KWH_PER_M3_PER_M
from synthesis.errors import UnfitNetworkError
from synthesis.model import Limit, LinearModel, PeakCharge, Source, one_tank_model
from synthesis.overrides import Overrides, StationOverrides
from synthesis.single_tank.daily_prices import DailyPrices
from synthesis.single_tank.layout import REMEDY, storage_zone
from synthesis.single_tank.measure import Duty, Stroke, bench

_FAIR_SHARE = 0.5  # of the usable storage, which the tanks must pass through together
_MOST_HORIZONS = 3640  # of which a mean is taken
_WEEK_OF_HOURS = 168  # the most periods in a horizon that we choose unasked


@dataclass(frozen=True)
class Injector:
    """A station as a node of negative demand."""

    station: Station
    lift_m: float
    efficiency: float
    on_curve: bool  # false where the user has set a capacity, which the INP's curves then do not describe

    def kwh_per_m3(self, specific_gravity: float) -> float:
        return KWH_PER_M3_PER_M * specific_gravity * self.lift_m / self.efficiency


@dataclass(frozen=True)
class Reduction:
    model: LinearModel
    injectors: tuple[Injector, ...]
    notes: tuple[str, ...]


def aggregate(network: Network, overrides: Overrides, day_by_day: bool = False) -> Reduction:
    """Raises `UnfitNetworkError` where the single-tank model is not valid."""
    zone = storage_zone(network)
    grid = _Grid(network, overrides, day_by_day)
    demand_m3, inflow_m3 = grid.volumes_m3(zone), grid.volumes_m3(zone, inflows=True)
    with bench(network, grid.period_s) as pumps:
        stroke = pumps.stroke(int(demand_m3.argmax()), int(demand_m3.argmin()))
        if any(junction.has_emitter and junction.name in zone for junction in network.junctions):
            demand_m3 = np.maximum(pumps.outflows_m3h(grid.periods) * grid.hours + inflow_m3, 0)
        min_m3, max_m3 = _volume_limits(network, stroke, grid, overrides)
        # Pumps deliver least against the highest levels, so this much they can deliver at any.
        capacities_m3h = pumps.capacities_m3h(grid.days, _volumes_at(stroke, float(max_m3.max())))
        injectors = _injectors(network, overrides, pumps.duty)
    given = overrides.for_stations(find_stations(network))
    model = one_tank_model(
        grid.series("demand_m3", overrides.demand_m3, demand_m3),
        [_source(*parts, grid) for parts in zip(injectors, given, capacities_m3h.T, strict=True)],
        min_m3=min_m3,
        max_m3=max_m3,
        initial_m3=initial_storage_m3(network, overrides),
        period_hours=grid.hours,
        inflow_m3=inflow_m3,
    )
    limits = model.limits
    kw_per_m3h = np.tile([each.kwh_per_m3(network.specific_gravity) for each in injectors], (grid.periods, 1))
    if overrides.max_power_kw is not None:
        limits += (Limit("the peak power", kw_per_m3h, grid.series("max_power_kw", overrides.max_power_kw, 0)),)
    notes = grid.notes
    if stroke.unserved:
        notes.append(
            f"With the pumps off at peak demand, even full tanks leave {len(stroke.unserved)} consumer(s) without "
            f"pressure, such as junction {stroke.unserved[0]}. Only pumping keeps them supplied."
        )
    bill = Bill.of(network, [each.station for each in injectors])
    charges = tuple(
        PeakCharge(
            kw_per_m3h * np.outer(window, [not pumps or name in pumps for name in bill.pumps]), price * grid.days
        )
        for window, price, pumps, _ in bill.peak_windows(grid.period_s, grid.days)
    )
    model = replace(model, limits=limits, peak_charges=charges, clock_start_h=network.clock_start_s / HOUR_S)
    return Reduction(model, injectors, tuple(notes))


def find_injectors(network: Network, overrides: Overrides, known: Mapping[str, Duty]) -> tuple[Injector, ...]:
    """The stations alone, for a policy or a controller that was made elsewhere. Those not `known` are measured."""
    if {station.name for station in find_stations(network)} <= known.keys():
        return _injectors(network, overrides, lambda station: known[station.name])
    with bench(network, overrides.period_s) as pumps:
        return _injectors(network, overrides, pumps.duty)


def daily_prices(network: Network, injectors: tuple[Injector, ...], overrides: Overrides, days: int) -> DailyPrices:
    """Of the stations whose price does not repeat with a horizon of so many days."""
    given = overrides.for_stations(tuple(each.station for each in injectors))
    priced = [each for each, own in zip(injectors, given, strict=True) if own.cost_per_m3 is None]
    costs = [each.station.price.scaled(each.kwh_per_m3(network.specific_gravity)) for each in priced]
    return DailyPrices.varying([each.station.name for each in priced], costs, days * DAY_S)


def initial_storage_m3(network: Network, overrides: Overrides) -> float:
    if overrides.tank.initial_m3 is None:
        return sum(tank.initial_m3 for tank in network.tanks)
    _check_fits(network, "initial_m3", overrides.tank.initial_m3)
    return overrides.tank.initial_m3


class _Grid:
    """The periods of the horizon, and the network's patterns on them."""

    def __init__(self, network: Network, overrides: Overrides, day_by_day: bool) -> None:
        self.network, self.period_s, self.hours = network, overrides.period_s, overrides.period_hours
        self.per_day, cycle_days = DAY_S // self.period_s, network.demand_cycle_days
        # A week of the INP's own prices is one horizon; a tariff by the calendar is solved for day by day.
        cycles = (cycle_days, 1) if network.start_date else (network.cycle_days, cycle_days, 1)
        whole = (days for days in cycles if days == 1 or (days <= 7 and days * self.per_day <= _WEEK_OF_HOURS))
        self.days = 1 if day_by_day else overrides.horizon_days or next(whole)
        self.periods = self.days * self.per_day
        check_limit(self.periods, MAX_PERIODS, "periods", "The horizon", "Raise period_hours, or lower horizon_days.")
        self.notes = []
        if self.days % cycle_days and not day_by_day:  # a forecast has each day's own demand
            self.notes.append(
                f"The INP's patterns repeat after {cycle_days} days, but the policy after {self.days}. It is built "
                "for their mean, and the differences from day to day use up part of θ. See horizon_days."
            )
        elif self.days > 1:
            self.notes.append(f"The policy spans {self.days} days. Costs are for the mean day.")

    def mean(self, profile: Profile) -> Array:
        """In each period, over all horizons until the profile repeats."""
        horizon_s = self.days * DAY_S
        horizons = min(math.lcm(profile.cycle_s, horizon_s) // horizon_s, _MOST_HORIZONS)
        starts_s = np.arange(horizons * self.periods) * self.period_s
        return np.asarray(profile.mean(starts_s, self.period_s).reshape(horizons, -1).mean(axis=0))

    def volumes_m3(self, zone: frozenset[str], inflows: bool = False) -> Array:
        inside = np.array([junction.name in zone for junction in self.network.junctions])
        total_m3h = np.zeros(self.periods)
        for pattern, bases_m3h in self.network.base_demands_m3h(inflows=inflows).items():
            total_m3h += self.mean(pattern) * bases_m3h[inside].sum()
        return total_m3h * self.hours

    def series(self, key: str, given: tuple[float, ...] | None, derived: ArrayLike) -> Array:
        if given is None:
            return np.broadcast_to(np.asarray(derived, dtype=float), self.periods)
        if len(given) not in (1, self.per_day, self.periods):
            raise InputError(
                f"settings: {key} has {len(given)} values. Give one, or one for each of {self.per_day} periods."
            )
        return np.resize(np.array(given), self.periods)


def _volume_limits(network: Network, stroke: Stroke, grid: _Grid, overrides: Overrides) -> tuple[Array, Array]:
    tank = overrides.tank
    if tank.min_m3 is None or tank.max_m3 is None:
        _check_tanks_move_together(network, stroke)
    reserve_m3 = tank.reserve * network.usable_storage_m3
    low = grid.series("tank.min_m3", tank.min_m3, stroke.drained_m3.sum() + reserve_m3)
    high = grid.series("tank.max_m3", tank.max_m3, stroke.filling_m3.sum(axis=1).max() - reserve_m3)
    for key in ("min_m3", "max_m3"):
        _check_fits(network, key, getattr(tank, key) or ())
    if (low > high).any():
        raise InputError(
            f"settings: the least storage, {low.max():,.0f} m³, is above the most, {high.min():,.0f} m³. "
            "Change tank.min_m3, tank.max_m3 or tank.reserve."
        )
    return low, high


def _check_fits(network: Network, key: str, volumes_m3: ArrayLike) -> None:
    low, high = network.storage_range_m3
    for volume_m3 in np.atleast_1d(volumes_m3):
        if not network.can_hold(volume_m3):
            raise InputError(
                f"settings: tank.{key} is {volume_m3:g}, but the tanks of {network.name} hold from {low:.1f} to "
                f"{high:.1f} m³ together. Give a volume in that range."
            )


def _check_tanks_move_together(network: Network, stroke: Stroke) -> None:
    """The total volume describes the tanks only between the first one's emptying and the first one's filling."""
    lows, ranges = np.transpose([(tank.min_m3, max(tank.usable_m3, 1e-12)) for tank in network.tanks])
    filled = (stroke.filling_m3 - lows) / ranges
    full = filled > 0.999
    arrives = full & ~np.minimum.accumulate(full)  # a tank that never drained has not filled
    first = int(arrives.any(axis=1).argmax()) if arrives.any() else int((filled @ ranges).argmax())
    low, high = (
        float((volumes - lows).sum() / ranges.sum()) for volumes in (stroke.drained_m3, stroke.filling_m3[first])
    )
    if high - low < _FAIR_SHARE and not arrives.any():
        reason = (
            f"even at the least demand, with every pump on, the level stalls at {high:.0%} of the storage; "
            f"draining from full, {stroke.drain_stop} at {low:.0%}"
        )
        remedy = "Check the pumps' curves against the tanks' heights, or set tank.min_m3 and tank.max_m3."
        raise UnfitNetworkError(network.name, (reason,), remedy)
    if high - low < _FAIR_SHARE:
        stop = f"tank {network.tanks[arrives[first].argmax()].name} is full"
        reason = (
            f"its storage does not work as one tank. Draining from full, {stroke.drain_stop} with {low:.0%} of the "
            f"storage left; filling from there with every pump on, {stop} at {high:.0%}. "
            f"That leaves less than {_FAIR_SHARE:.0%} in which the total volume describes the system"
        )
        insist = "To try one tank all the same, set tank.min_m3 and tank.max_m3 within {:.0f} to {:.0f} m³."
        insist = insist.format(math.ceil(lows.sum()), math.floor((lows + ranges).sum()))
        raise UnfitNetworkError(network.name, (reason,), f"{insist} Or else: {REMEDY[0].lower()}{REMEDY[1:]}")


def _volumes_at(stroke: Stroke, storage_m3: float) -> list[float]:
    """Each tank's volume as the filling passes this total."""
    totals_m3 = np.maximum.accumulate(stroke.filling_m3.sum(axis=1))
    # Just short of full, where the tanks would shut and the pumps show only the demand.
    storage_m3 = min(storage_m3, totals_m3[-1] - 0.01 * (totals_m3[-1] - totals_m3[0]))
    return [float(np.interp(storage_m3, totals_m3, volumes)) for volumes in stroke.filling_m3.T]


def _injectors(network: Network, overrides: Overrides, duty_of: Callable[[Station], Duty]) -> tuple[Injector, ...]:
    stations = find_stations(network)
    injectors = []
    for station, given in zip(stations, overrides.for_stations(stations), strict=True):
        duty = Duty(given.lift_m, given.efficiency) if given.lift_m and given.efficiency else duty_of(station)
        lift_m, efficiency = given.lift_m or duty.lift_m, given.efficiency or duty.efficiency
        injectors.append(Injector(station, lift_m, efficiency, on_curve=given.max_flow_m3h is None))
    return tuple(injectors)


def _source(injector: Injector, given: StationOverrides, capacity_m3h: Array, grid: _Grid) -> Source:
    name = injector.station.name
    cost = grid.mean(injector.station.price) * injector.kwh_per_m3(grid.network.specific_gravity)
    least = grid.series(f"min_flow_m3h of {name}", given.min_flow_m3h, 0)
    most = grid.series(f"max_flow_m3h of {name}", given.max_flow_m3h, capacity_m3h)
    if (least > most).any():
        raise InputError(f"settings: min_flow_m3h of {name} is above its capacity of {most.min():,.0f} m³/h. Lower it.")
    daily_m3 = None if given.max_daily_m3 is None else [given.max_daily_m3] * grid.days
    return Source(name, grid.series(f"cost_per_m3 of {name}", given.cost_per_m3, cost), most, least, daily_m3)
