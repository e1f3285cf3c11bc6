"""The model at recorded moments: with the tanks, the demands and the pumps as they were."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from analysis.backtest.grid import Grid
from analysis.scenarios.demands import Demands
from networks.epanet.hydraulics import Moment
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from networks.stations import find_zones
from synthesis.identification.bench import Snapshot, TestBench, open_bench

_RATE_S = HOUR_S  # over which a tank's rise stands out from the noise of its level
_AT_LIMIT = 0.01  # of a tank's range. EPANET shuts a tank at a limit, which is right only if it stayed there


class Moments:
    """What is switched, and has no record, is put into the state that fits the tanks' movement best."""

    def __init__(self, bench: TestBench, grid: Grid, demands: Demands, first_day: int, logged: Collection[str]) -> None:
        network = self.network = bench.network
        self._bench, self._grid, self._demands, self._first_day = bench, grid, demands, first_day
        self.volumes_m3 = grid.bridged_m3(network)
        self.unlogged = [
            at for at, each in enumerate(network.switchable) if not (each.name in logged or each.never_runs)
        ]
        self._guess = np.ones(len(network.switchable))
        zones = find_zones(network)
        filled = [zones[pump.discharge] for pump in network.pumps] + [{each.tank} for each in network.filling_valves]
        self._fills = np.array([[tank.name in nodes for tank in network.tanks] for nodes in filled])
        self._guesses: dict[int, Array] = {}
        self._day: int | None = None

    def at(self, interval: int, speeds: Array, is_mean: bool = True, guessing: bool = True) -> tuple[Snapshot, Array]:
        """In the middle of an interval or at its start. Also the speeds, with those that were guessed."""
        grid, hydraulics = self._grid, self._bench.hydraulics
        day, time_s = divmod(self._first_day * DAY_S + interval * grid.step_s, DAY_S)
        if day != self._day:
            self._day, demand = day, self._demands.on(day)
            hydraulics.load_day(day, demand.by_period, demand.by_junction)
        volumes_m3 = self.volumes_m3[interval : interval + 1 + is_mean].mean(axis=0)
        ends = self._bench.fills(self.volumes_m3[interval : interval + 2])
        fills = self._bench.fills(volumes_m3).clip(_AT_LIMIT / 2, 1 - _AT_LIMIT / 2)
        fills[ends.min(axis=0) > 1 - _AT_LIMIT] = 1
        fills[ends.max(axis=0) < _AT_LIMIT] = 0
        volumes_m3 = self._bench.lows_m3 + fills * self._bench.ranges_m3
        hydraulics.go_to(Moment(time_s, volumes_m3.tolist(), {}, hydraulics.speeds))
        speeds = speeds.copy()
        speeds[self.unlogged] = self._guesses.get(interval, self._guess)[self.unlogged]
        best = self._solve(speeds)
        further = _RATE_S // grid.step_s // 2
        around_m3 = self.volumes_m3[max(interval - further, 0) : interval + further + 2]
        rates_m3h = np.diff(around_m3, axis=0).mean(axis=0) * HOUR_S / grid.step_s
        for at in self.unlogged if guessing and interval not in self._guesses else ():
            flipped = np.where(np.arange(len(speeds)) == at, 1 - speeds, speeds)
            other = self._solve(flipped)
            misfits_m3h = [np.abs(each.inflows_m3h - rates_m3h) @ self._fills[at] for each in (other, best)]
            if other.solved and misfits_m3h[0] < misfits_m3h[1]:
                best, speeds = other, flipped
        self._guess = speeds
        self._guesses |= {interval: speeds} if guessing else {}
        return best, speeds

    def _solve(self, speeds: Array) -> Snapshot:
        self._bench.switch(speeds.tolist())
        self._bench.solve()  # from fresh flows, EPANET stops as far out as the INP's accuracy allows
        return self._bench.solve()


@contextmanager
def open_moments(
    network: Network, grid: Grid, demands: Demands, first_day: int, logged: Sequence[str]
) -> Iterator[Moments]:
    switched = [each.name for each in network.switchable]
    with open_bench(network, demands.period_s, (), switched, demands.districts) as bench:
        yield Moments(bench, grid, demands, first_day, logged)
