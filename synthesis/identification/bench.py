"""A network in EPANET, with gauges on its tanks, pumps and consumers, for experiments."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from networks.epanet.codes import PUMP_WARNING, UNBALANCED, Node, State
from networks.epanet.hydraulics import Hydraulics
from networks.network import Network
from networks.profile import DAY_S, Array, Mask
from networks.stations import MAX_LIFT_M
from networks.support.errors import EpanetError, InputError

AT_LIMIT = 2e-3  # of a tank's range
_TRIES = 4
_USUAL_DAYS = 4
_USUAL_WORK = 10_000_000  # hydraulic steps × junctions
_NEARLY_EMPTY = 0.1  # on nominal demand; random demand then empties it
_OFTEN = 0.4  # of the time
_MOST_STEPS = 200  # in a period; more is EPANET flipping a link each second


@dataclass(frozen=True, eq=False)
class Snapshot:
    volumes_m3: Array
    inflows_m3h: Array
    flows_m3h: Array  # of each pump, and then of each filling valve
    powers_kw: Array
    strained: Mask  # pumps that are off either end of their curve
    pressures_m: Array  # at the watched junctions
    solved: bool
    drawn_m3h: Array  # from each reservoir


class TestBench:
    def __init__(self, hydraulics: Hydraulics, period_s: int, watched: Sequence[str]) -> None:
        network = self.network = hydraulics.network
        self.hydraulics, self.period_s = hydraulics, period_s
        self._tanks, self._pumps = hydraulics.tank_gauges(), hydraulics.pump_gauges()
        self._states, self._heads = hydraulics.pump_states(), hydraulics.node_gauges((Node.HEAD, watched))
        elevations_m = {junction.name: junction.elevation_m for junction in network.junctions}
        self._elevations_m = np.array([elevations_m[name] for name in watched])
        self._intakes = hydraulics.node_gauges((Node.DEMAND, [reservoir.name for reservoir in network.reservoirs]))
        self._valves = hydraulics.flow_gauges(valve.name for valve in network.filling_valves)
        self.solves = 0
        self.lows_m3 = np.array([tank.min_m3 for tank in network.tanks])
        self.ranges_m3 = np.array([max(tank.usable_m3, 1e-9) for tank in network.tanks])

    def fills(self, volumes_m3: Array) -> Array:
        """From 0 for empty to 1 for full."""
        return np.asarray((volumes_m3 - self.lows_m3) / self.ranges_m3)

    def volumes_m3(self) -> Array:
        return self._tanks.values()[: len(self.lows_m3)]

    def switch(self, command: Sequence[float]) -> None:
        """It has a value for all that is switchable."""
        pumps = len(self.network.pumps)
        self.hydraulics.switch(command[:pumps])
        for valve, is_open in zip(self.network.filling_valves, command[pumps:], strict=True):
            if valve.name in self.hydraulics.links:
                self.hydraulics.set_link(valve.name, valve.state(is_open))

    def solve(self) -> Snapshot:
        self.solves += 1
        # Many pumps switch at once here, which is a longer way than the INP's Trials were set for.
        for _ in range(_TRIES):
            try:
                code = self.hydraulics.solve()
            except EpanetError:  # a state that we made up may have no solution, which says nothing about the network
                code = UNBALANCED
                break
            if code not in (UNBALANCED, PUMP_WARNING):
                break
        volumes_m3, inflows_m3h = self._tanks.values().reshape(2, -1)
        flows_m3h, powers_kw = self._pumps.values().reshape(2, -1)
        states = self._states.values()
        strained = (states == State.NO_HEAD) | (states == State.PAST_CURVE)
        valves_m3h = np.abs(self._valves.values())
        flows_m3h = np.append(flows_m3h, valves_m3h)
        powers_kw = np.append(powers_kw, np.zeros(len(valves_m3h)))
        strained = np.append(strained, np.zeros(len(valves_m3h), dtype=bool))
        pressures_m = np.clip(self._heads.values() - self._elevations_m, -MAX_LIFT_M, MAX_LIFT_M)
        drawn_m3h = np.maximum(-self._intakes.values(), 0)
        solved = code != UNBALANCED
        return Snapshot(volumes_m3, inflows_m3h, flows_m3h, powers_kw, strained, pressures_m, solved, drawn_m3h)

    def steps(self, length_s: int) -> Iterator[tuple[Snapshot, int]]:
        """Each hydraulic step and its seconds, until so many have passed."""
        for _ in range(_MOST_STEPS):
            if length_s <= 0:
                return
            snapshot = self.solve()
            seconds = self.hydraulics.advance(self._tanks, length_s)
            length_s -= seconds
            yield snapshot, seconds

    def coast(self, length_s: int, most_solves: float) -> bool:
        """Let this much time pass, unobserved. Returns whether it did, within so many solves in all."""
        while length_s > 0 and self.solves < most_solves:
            length_s -= sum(seconds for _, seconds in self.steps(length_s))
        return length_s <= 0


@contextmanager
def open_bench(
    network: Network,
    period_s: int,
    watched: Sequence[str],
    scheduled: Sequence[str],
    districts: Sequence[int] | None = None,
) -> Iterator[TestBench]:
    valves = [valve.name for valve in network.filling_valves if valve.name in scheduled]
    try:
        with Hydraulics(
            network, "pumps", period_s, scheduled=scheduled, links=valves, districts=districts
        ) as hydraulics:
            yield TestBench(hydraulics, period_s, watched)
    except EpanetError as error:
        raise InputError(f"{network.name}: {error}. Check that the network runs in EPANET as it is.") from None


@dataclass(frozen=True, eq=False)
class Usual:
    """How the tanks stand under the INP's own controls."""

    volumes_m3: Array  # the mean; a zone that is full or empty throughout is taken as half full
    dry: Mask  # tanks that are often empty while others serve their zone
    emptied: Mask  # tanks that are nearly empty at times while others serve their zone


def usual_state(network: Network, period_s: int, zone_of_tank: Sequence[int]) -> Usual:
    with open_bench(network, period_s, (), ()) as bench:
        seen = [bench.fills(np.array([tank.initial_m3 for tank in network.tanks]))]
        most_solves = _USUAL_WORK / len(network.junctions)
        bench.hydraulics.restart()
        for start_s in range(0, _USUAL_DAYS * DAY_S, period_s):
            if start_s % DAY_S == 0:
                bench.hydraulics.load_day(start_s // DAY_S)
            if not bench.coast(period_s, most_solves):
                break
            seen.append(bench.fills(bench.volumes_m3()))
    settled = np.array(seen[(len(seen) + 1) // 2 :] or seen)
    fills, dry = settled.mean(axis=0), (settled < AT_LIMIT).mean(axis=0) > _OFTEN
    emptied = settled.min(axis=0) < _NEARLY_EMPTY
    for zone in set(zone_of_tank):
        inside = np.equal(zone_of_tank, zone)
        emptied[inside] &= not emptied[inside].all()
        if not 0.15 < np.average(fills[inside], weights=bench.ranges_m3[inside]) < 0.9 or dry[inside].all():
            fills[inside], dry[inside] = 0.5, False
    return Usual(bench.lows_m3 + np.clip(fills, np.where(dry, 0, 0.2), 1) * bench.ranges_m3, dry, emptied)
