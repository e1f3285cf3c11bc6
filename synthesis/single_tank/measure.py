"""Measure in EPANET what the tanks can give and take, and what the pumps can do against the network."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from networks.epanet.codes import Node
from networks.epanet.hydraulics import Hydraulics
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from networks.stations import MAX_LIFT_M, Station, find_stations
from networks.support.errors import EpanetError, InputError
from networks.units import KWH_PER_M3_PER_M

_AT_LIMIT = 1e-3  # of a tank's range
_TRICKLE_M3H = 0.01  # what EPANET lets through a closed valve is less
_STEPS_TO_EMPTY = 50
_MAX_STEPS = 2000


@dataclass(frozen=True)
class Duty:
    """A station's working point, averaged by volume over a day with one pump running, two, and so on."""

    lift_m: float
    efficiency: float


@dataclass(frozen=True, eq=False)
class Stroke:
    """Draining the full tanks with the pumps off, then filling them with all pumps on."""

    drained_m3: Array  # each tank's volume when the first is empty, or a consumer loses all pressure
    drain_stop: str  # which of these happened
    filling_m3: Array  # steps × tanks, from there until all are full or the level stalls
    unserved: tuple[str, ...]  # consumers without pressure even from full tanks


class Bench:
    """A network on which we switch the real pumps, at steady demand."""

    def __init__(self, network: Network, hydraulics: Hydraulics, period_s: int) -> None:
        self.network, self._hydraulics, self._period_s = network, hydraulics, period_s
        self._tanks, self._pumps = hydraulics.tank_gauges(), hydraulics.pump_gauges()
        self._ends = hydraulics.node_gauges(
            (Node.HEAD, [pump.discharge for pump in network.pumps]), (Node.HEAD, [p.suction for p in network.pumps])
        )
        self._lows_m3 = np.array([tank.min_m3 for tank in network.tanks])
        self._highs_m3 = np.array([tank.max_m3 for tank in network.tanks])
        self._half_full_m3 = ((self._lows_m3 + self._highs_m3) / 2).tolist()

    def stroke(self, busiest: int, quietest: int) -> Stroke:
        """Drain at the demand of the busiest period, and fill at that of the quietest."""
        network, hydraulics, count = self.network, self._hydraulics, len(self.network.tanks)
        heads = hydraulics.node_gauges((Node.HEAD, [junction.name for junction in network.consumers]))
        elevations_m = np.array([junction.elevation_m for junction in network.consumers])
        margins_m3 = _AT_LIMIT * (self._highs_m3 - self._lows_m3)

        self._solve(busiest, self._highs_m3.tolist(), [0.0] * len(network.pumps))
        served = heads.values() >= elevations_m
        stop = "the tanks stop draining"
        for volumes_m3 in self._run():
            if (empty := (volumes_m3 <= self._lows_m3 + margins_m3) & (margins_m3 > 0)).any():
                stop = f"tank {network.tanks[empty.argmax()].name} is empty"
                break
            if (lost := served & (heads.values() < elevations_m)).any():
                stop = f"junction {network.consumers[lost.argmax()].name} loses all pressure"
                break

        self._solve(quietest, volumes_m3.tolist(), [1.0] * len(network.pumps))
        filling = []
        for state_m3 in self._run():
            filling.append(state_m3)
            if (state_m3 >= self._highs_m3 - margins_m3).all():
                break
        unserved = tuple(junction.name for junction, has in zip(network.consumers, served, strict=True) if not has)
        return Stroke(volumes_m3, stop, np.reshape(filling, (-1, count)), unserved)

    def capacities_m3h(self, days: int, volumes_m3: Sequence[float]) -> Array:
        """Periods × stations: the least that each delivers with every pump on, against these tank volumes."""
        return _capacities_m3h(self.network, self._period_s, days, tuple(volumes_m3)).copy()

    def outflows_m3h(self, periods: int) -> Array:
        """What leaves the tanks' zone in each period, leaks included, with half-full tanks and one pump on."""
        count, speeds = len(self.network.tanks), [1.0] + [0.0] * (len(self.network.pumps) - 1)
        pumped = (self._solve(t, self._half_full_m3, speeds)[0].sum() for t in range(periods))
        return np.array([flow - self._tanks.values()[count:].sum() for flow in pumped])

    def duty(self, station: Station) -> Duty:
        pumps, periods = self.network.pumps, DAY_S // self._period_s
        own = np.array([pump in station.pumps for pump in pumps])
        for others in (0.0, 1.0):  # a booster may need the others to run
            flow_m3h = work = power_kw = 0.0
            for running in range(1, len(station.pumps) + 1):
                speeds = np.where(own, [pump in station.pumps[:running] for pump in pumps], others).tolist()
                for t in range(0, periods, -(-periods // 12)):
                    flows, powers = self._solve(t, self._half_full_m3, speeds)
                    lifts_m = np.subtract(*self._ends.values().reshape(2, -1))
                    lifting = own & (flows > 0) & (lifts_m > 0) & (lifts_m < MAX_LIFT_M)
                    flow_m3h += flows[lifting].sum()
                    work += (flows * lifts_m)[lifting].sum()
                    power_kw += powers[lifting].sum()
            if power_kw > 0:
                efficiency = KWH_PER_M3_PER_M * self.network.specific_gravity * work / power_kw
                return Duty(float(work / flow_m3h), min(float(efficiency), 1.0))
        raise InputError(
            f"{self.network.name}: station {station.name} lifts no water against half-full tanks. Check its curve "
            "and the pipes next to it, or set its lift_m and efficiency in the settings."
        )

    def _solve(self, period: int, volumes_m3: Sequence[float], speeds: Sequence[float]) -> tuple[Array, Array]:
        """Each pump's flow and power."""
        hydraulics = self._hydraulics
        hydraulics.hold(period * self._period_s, self._period_s)
        hydraulics.restart(volumes_m3)
        hydraulics.switch(speeds)
        hydraulics.solve()
        flows_m3h, powers_kw = self._pumps.values().reshape(2, -1)
        return np.maximum(flows_m3h, 0), powers_kw

    def _run(self) -> Iterator[Array]:
        """The tanks' volumes, step after step."""
        for _ in range(_MAX_STEPS):
            yield self._tanks.values()[: len(self._lows_m3)]
            self._hydraulics.advance(self._tanks)
            self._hydraulics.solve()


@lru_cache(4)  # the cells of a sweep mostly differ in other things
def _capacities_m3h(network: Network, period_s: int, days: int, volumes_m3: tuple[float, ...]) -> Array:
    """The clock runs, so that patterns within a period and timed controls on pipes and valves count.

    It runs a day over, since such a control may act past midnight.
    """
    members = np.array([[pump in station.pumps for pump in network.pumps] for station in find_stations(network)])
    least_m3h = np.full((days * DAY_S // period_s, len(members)), np.inf)
    with Hydraulics(network, "pumps", period_s) as hydraulics:
        tanks, pumps, time_s = hydraulics.tank_gauges(), hydraulics.pump_gauges(), 0
        hydraulics.restart(volumes_m3)
        hydraulics.switch([1.0] * len(network.pumps))
        for day in range(max(days, min(network.demand_cycle_days, 7)) + 1):
            hydraulics.load_day(day)
            while time_s < (day + 1) * DAY_S:
                hydraulics.set_volumes(volumes_m3)
                hydraulics.solve()
                row = least_m3h[time_s // period_s % len(least_m3h)]
                np.minimum(row, (members * pumps.values()[: len(network.pumps)]).sum(axis=1), out=row)
                tanks.read()
                time_s += hydraulics.advance(tanks)
    return np.where(least_m3h > _TRICKLE_M3H, least_m3h, 0.0)


@contextmanager
def bench(network: Network, period_s: int) -> Iterator[Bench]:
    emptying_s = DAY_S * network.usable_storage_m3 / max(network.daily_demand_m3, 1e-9)
    step_s = int(np.clip(emptying_s / _STEPS_TO_EMPTY, 1, HOUR_S))
    try:
        with Hydraulics(network, "pumps", period_s, step_s) as hydraulics:
            yield Bench(network, hydraulics, period_s)
    except EpanetError as error:
        raise InputError(f"{network.name}: {error}. Check that the network runs in EPANET as it is.") from None
