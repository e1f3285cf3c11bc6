"""What the records say of a network, before any day is simulated."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.backtest.balance import Balance, likeliest_kind, water_balance
from analysis.backtest.controls import Contradiction, contradictions
from analysis.backtest.grid import FlowKind, Grid
from analysis.backtest.moments import Moments, open_moments
from analysis.backtest.pumps import Pumping, pumping_of
from analysis.backtest.zones import Zone, balance_zones
from analysis.scenarios.demands import Demands, Scenario
from analysis.scenarios.own_demands import OwnDemands
from analysis.simulation.setup import Setup, Start
from analysis.simulation.simulation import simulate
from analysis.simulation.validation import Validation
from networks.inp.statements import LinkState
from networks.inp.text import epanet_id
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Mask, stretches
from networks.stations import find_zones
from networks.support.errors import InputError
from synthesis.controllers.base import OwnControls

_MOST_UNKNOWN = 0.25  # of a day, for it to count
_DAY_PARTS = 8
_OWN_DAYS = 3  # in which the INP's controls show which pump leads


@dataclass(frozen=True, eq=False)
class Recorded:
    grid: Grid
    zones: Sequence[Zone]
    balance: Balance
    pumping: Pumping
    first_day: int  # of the records, among the days of the INP's patterns and prices
    usable: Mask  # for each recorded day
    factors: OwnDemands  # on the INP's demand, from its day 0
    logged: tuple[str, ...]  # the pumps and valves whose runs are known
    openings: Mapping[int, Start]  # of each usable day
    contradictions: Sequence[Contradiction]

    @property
    def stretches(self) -> list[range]:
        """Of usable days in a row."""
        return [range(*(self.first_day + each)) for each in stretches(self.usable)]

    @property
    def counted(self) -> Mask:
        """The intervals of the usable days."""
        return self.usable.repeat(self.grid.per_day)

    @property
    def known(self) -> list[Zone]:
        """The zones whose demand is."""
        return list(self.balance.demands_m3)

    def mean_day_m3h(self, zone: Zone) -> tuple[Array, Array]:
        """Recorded and modelled, in each eighth of the day. Shorter parts would show the noise of the levels."""
        series = (self.balance.demands_m3[zone], self.balance.modelled_m3[zone])
        parts = np.arange(self.grid.per_day) * _DAY_PARTS // self.grid.per_day
        by_day = (each.reshape(self.grid.days, -1)[self.usable].mean(axis=0) for each in series)
        recorded, modelled = (
            np.bincount(parts, each) / np.bincount(parts) * HOUR_S / self.grid.step_s for each in by_day
        )
        return recorded, modelled

    def shape_error(self, zone: Zone) -> float:
        """The mean share by which the mean day differs from the INP's, once both have the same total."""
        recorded_m3h, modelled_m3h = self.mean_day_m3h(zone)
        shares = (each / (each.sum() or 1.0) for each in (recorded_m3h, modelled_m3h))
        return float(np.abs(np.subtract(*shares)).sum())

    def demand_factor(self, *zones: Zone) -> float:
        """Recorded over modelled demand, of these zones or else of all whose demand is known."""
        chosen = zones or self.known
        modelled_m3 = sum(self.balance.modelled_m3[zone] @ self.counted for zone in chosen)
        recorded_m3 = sum(self.balance.demands_m3[zone] @ self.counted for zone in chosen)
        return float(recorded_m3 / modelled_m3) if modelled_m3 else np.nan


def best_first_day(grid: Grid, network: Network, kind: FlowKind | None) -> int:
    """The day of the INP's patterns with which the records agree best."""
    zones = balance_zones(network, grid.read)
    if network.demand_cycle_days == 1 or network.demand_cycle_days > 31:
        return 0
    balance = water_balance(grid, network, zones, 0, kind or likeliest_kind(grid, zones), {})
    starts_s, misfits = grid.step_s * np.arange(grid.intervals), np.zeros(network.demand_cycle_days)
    for zone, demands_m3 in balance.demands_m3.items():
        for day in range(len(misfits)):
            modelled_m3 = zone.modelled_m3(network, day * DAY_S + starts_s, grid.step_s)
            scaled_m3 = modelled_m3 * demands_m3.sum() / (modelled_m3.sum() or 1.0)
            misfits[day] += np.square(demands_m3 - scaled_m3) @ balance.is_known
    return int(misfits.argmin())


def recorded_in(grid: Grid, network: Network, period_s: int, first_day: int, kind: FlowKind | None) -> Recorded:
    read, zones = grid.read, balance_zones(network, grid.read)
    named = {*read.states, *(name for meter in read.flows_m3h for name in meter)}
    logged = tuple(each.name for each in network.switchable if each.name in named)
    nominal = Demands(network, Scenario(temporal=0, spatial=0), period_s)
    own = simulate(Setup(network, nominal, range(_OWN_DAYS), records_steps=_leaks(network)).as_trial(), OwnControls())
    hours = dict(zip(own.sources, own.running_h().sum(axis=0), strict=True))
    in_turn = sorted((each.name for each in network.switchable), key=lambda name: -hours.get(name, 0))
    kind = kind or likeliest_kind(grid, zones)
    balance = water_balance(grid, network, zones, first_day * DAY_S, kind, dict(_lost_m3h(own, zones)))
    usable = _usable(grid, balance)
    factors = _factors(network, balance, first_day, period_s // grid.step_s, grid)
    demands = Demands(network, Scenario(), period_s, own=factors)
    with open_moments(network, grid, demands, first_day, logged) as moments:
        pumping = pumping_of(moments, grid, balance, usable.repeat(grid.per_day), in_turn)
        days = np.flatnonzero(usable).tolist()
        openings = {first_day + day: _opening(moments, pumping, day * grid.per_day) for day in days}
    found = list(contradictions(network, grid, pumping.shares, logged))
    return Recorded(grid, zones, balance, pumping, first_day, usable, factors, logged, openings, found)


def _leaks(network: Network) -> bool:
    return any(junction.has_emitter for junction in network.junctions)


def _lost_m3h(own: Validation, zones: Sequence[Zone]) -> Iterator[tuple[Zone, float]]:
    """What the model's own emitters and leaks take in each zone. They will take it again, so it is no demand."""
    if not (_leaks(own.network) and own.complete_days):
        return
    network, length_s = own.network, len(own.complete_days) * DAY_S
    flows = own.steps.flows_m3h
    means_m3h = flows.mul(np.diff(flows.index, append=length_s), axis=0).sum() / length_s
    gains_m3 = own.series["closing_m3"][-1] - own.series["opening_m3"][0]
    for zone in zones:
        signs = {name: sign for sign, meters in ((1, zone.inflows), (-1, zone.outflows)) for m in meters for name in m}
        asked_m3, springs_m3 = (
            zone.modelled_m3(network, np.zeros(1, int), length_s, each)[0] for each in (False, True)
        )
        kept_m3 = asked_m3 - springs_m3 + gains_m3[zone.tanks].sum()
        yield zone, max(sum(sign * means_m3h[name] for name, sign in signs.items()) - kept_m3 * HOUR_S / length_s, 0)


def _usable(grid: Grid, balance: Balance) -> Mask:
    was_read = np.isfinite(grid.volumes_m3)
    was_read = was_read[:, was_read.any(axis=0)]
    by_day = np.all(was_read[:-1].reshape(grid.days, grid.per_day, -1).any(axis=1), axis=1)
    usable = by_day & (balance.is_known.reshape(grid.days, -1).mean(axis=1) >= 1 - _MOST_UNKNOWN)
    if not usable.any():
        raise InputError(
            f"{grid.read.source}: no day has levels and flows for three quarters of its time. Give whole days, with a "
            'reading each hour or more often. To do without a column that is mostly empty, give --column "NAME=".'
        )
    return np.asarray(usable)


def _factors(network: Network, balance: Balance, first_day: int, per_period: int, grid: Grid) -> OwnDemands:
    """A tank's name stands for its whole zone where that is one balance; other consumers get a column each."""
    columns: dict[str, Array] = {}
    around = find_zones(network)
    for zone, demands_m3 in balance.demands_m3.items():
        asked_m3 = balance.modelled_m3[zone].reshape(-1, per_period).sum(axis=1)
        # What was taken where the INP has no demand at all goes to the next period in which it has some.
        totals_m3 = demands_m3.reshape(-1, per_period).sum(axis=1).cumsum()
        factors = np.ones(len(asked_m3))
        factors[asked_m3 > 0] = np.diff(totals_m3[asked_m3 > 0], prepend=0) / asked_m3[asked_m3 > 0]
        tanks = {around[network.tanks[at].name]: network.tanks[at].name for at in reversed(zone.tanks)}
        whole = {nodes: name for nodes, name in tanks.items() if nodes <= zone.nodes}
        others = [each.name for each in network.consumers if each.name in zone.nodes and around[each.name] not in whole]
        columns |= dict.fromkeys([*whole.values(), *others], factors.clip(0))
    periods = grid.intervals // per_period
    table = np.transpose(list(columns.values())) if columns else np.ones((periods, 1))
    earlier = first_day * periods // grid.days
    return OwnDemands(np.pad(table, [(earlier, 0), (0, 0)], constant_values=1), tuple(columns) or ("",))


def _opening(moments: Moments, pumping: Pumping, row: int) -> Start:
    network = moments.network
    volumes_m3 = moments.volumes_m3[row].tolist()
    _, speeds = moments.at(row, pumping.shares[row].round() * pumping.speeds)
    states: dict[str, LinkState] = {
        pump.name: pump.speed if speed else "CLOSED" for pump, speed in zip(network.pumps, speeds, strict=False)
    }
    states |= {
        each.name: each.state(on) for each, on in zip(network.filling_valves, speeds[len(states) :], strict=True)
    }
    for valve in network.linked_valves:
        states[valve.name] = valve.running if any(states[name] != "CLOSED" for name in valve.pumps) else valve.resting
    return Start(volumes_m3, {epanet_id(name): state for name, state in states.items()})
