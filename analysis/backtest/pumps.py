"""When each pump ran, and what it gave beside what the model gives at the same levels and demands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.backtest.balance import Balance
from analysis.backtest.grid import Grid, Meter
from analysis.backtest.moments import Moments
from networks.profile import Array, Mask

_NO_FLOW = 0.05  # of one pump's flow
_SAMPLES = 150  # moments for each meter, from which its factor is found
_LEAST_SAMPLES = 3
_MOST_MOMENTS = 9000  # a year of hours; with more intervals, each is short enough to be taken whole
_WHOLE_S = 300  # an interval this short is always taken whole
_ALIKE = 0.15  # by which the ratio of an interval may differ from the usual, if the pumps ran throughout
_NOISE = 4.5  # median deviations, which are three standard ones
_FITTING_ROUNDS = 6
_FITTED = 0.002  # of a flow
_PROBE = 0.02  # in speed
_SPEEDS = (0.5, 1.3)  # beyond these it is another pump, or the meter's unit is wrong


class PumpCheck(NamedTuple):
    """Of the pumps that share a meter."""

    flow_factor: float  # recorded over modelled flow; NaN if they never ran for long enough
    speed: float  # the share of their speed at which the model's pumps give the recorded flow
    recorded_m3h: Array  # at the sampled moments
    modelled_m3h: Array


@dataclass(frozen=True, eq=False)
class Pumping:
    shares: Array  # intervals × what is switchable: how much of each it ran; 0 where there is no record
    checks: Mapping[Meter, PumpCheck]
    speeds: Array  # for what is switchable, as in `PumpCheck`


class _Station:
    """The pumps of one meter. Where no state says which of them run, they come in by their turn."""

    def __init__(
        self, meter: Meter, in_turn: Meter, places: list[int], grid: Grid, balance: Balance, usual_m3h: Array
    ) -> None:
        self.meter, self.places = meter, places
        self._usual_m3h = usual_m3h  # with none running, with one, and so on
        self._ends_m3h, self._means_m3h = grid.ends_m3h(meter, balance.kind), balance.flows_m3h[meter]
        self.is_spot = balance.kind == "spot" and grid.is_coarse(meter)
        self.flows_m3h = np.where(np.isnan(self._ends_m3h[:, 0]), self._means_m3h, self._ends_m3h[:, 0])
        self.is_read = np.isfinite(self._ends_m3h[:, 0])
        states = np.array([grid.states.get(name, np.full(grid.intervals + 1, np.nan)) for name in in_turn]).T
        self._told = states.sum(axis=1)[:-1] if len(meter) > 1 else np.full(grid.intervals, np.nan)
        self._turns = np.argsort(
            np.argsort(-np.nan_to_num(states[:-1] + states[1:] / 2), axis=1, kind="stable"), axis=1
        )
        self.scale = np.ones(grid.intervals)  # the flow of each interval's pumps over the usual

    def counts(self, flows_m3h: Array) -> Array:
        """Of running pumps. A fraction is one that ran for a part of the interval."""
        return np.asarray(np.interp(flows_m3h / self.scale, self._usual_m3h, np.arange(len(self._usual_m3h))))

    def usual_of(self, counts: Array) -> Array:
        return np.asarray(np.interp(counts, np.arange(len(self._usual_m3h)), self._usual_m3h))

    def whole_counts(self) -> Array:
        """At the moment for which each interval's flow stands."""
        counts = self.counts(self.flows_m3h)
        counts = np.maximum(counts.round(), counts > _NO_FLOW)
        return np.asarray(np.where(np.isnan(self._told) | (counts == 0), counts, np.maximum(self._told, 1)))

    def shares(self, counts: Array) -> Array:
        return np.asarray(np.clip(counts[:, None] - self._turns, 0, 1))

    def is_steady(self) -> Mask:
        """Whether the flow is that of a whole number of pumps."""
        counts = np.pad(self.whole_counts(), 1)
        unchanged = (counts[1:-1] == counts[:-2]) & (counts[1:-1] == counts[2:])
        return np.asarray(self.is_read & (counts[1:-1] > 0) & (unchanged | self.is_spot))

    def rescale(self, intervals: NDArray[np.intp], modelled_m3h: Array, counts: Array) -> None:
        usual_m3h = self.usual_of(counts[intervals])
        running = (usual_m3h > 0) & (modelled_m3h > _NO_FLOW * usual_m3h)
        self.scale[intervals[running]] = modelled_m3h[running] / usual_m3h[running]

    def ran(self, tolerance: Array | float) -> Array:
        """How many pumps, on the mean of each interval. One within `tolerance` of a whole number is that."""
        counts = self.counts(self._means_m3h)
        counts = np.where(np.abs(counts - counts.round()) <= tolerance, counts.round(), counts)
        if not self.is_spot:
            return np.asarray(counts)
        opening = self.whole_counts()
        closing, change_m3h = np.append(opening[1:], opening[-1]), np.diff(self._ends_m3h)[:, 0]
        later = np.divide(self._means_m3h - self._ends_m3h[:, 0], change_m3h, out=0 * counts, where=change_m3h != 0)
        return np.asarray(np.where(np.isnan(change_m3h), counts, opening + (closing - opening) * later.clip(0, 1)))


def pumping_of(moments: Moments, grid: Grid, balance: Balance, usable: Mask, in_turn: Sequence[str]) -> Pumping:
    """`usable` says which intervals count. `in_turn` has the pumps by how much they run under the INP's controls."""
    places = {each.name: at for at, each in enumerate(moments.network.switchable)}
    shares = np.zeros((grid.intervals, len(places)))
    for name, states in grid.states.items():
        rows = np.flatnonzero(np.isfinite(states))
        held = np.interp(range(len(states)), rows, states[rows]).round() if len(rows) else np.zeros(len(states))
        shares[:, places[name]] = (held[:-1] + held[1:]) / 2
    stations = []
    for meter in (meter for meter in balance.flows_m3h if places.keys() >= set(meter)):
        ordered = tuple(sorted(meter, key=in_turn.index))
        own = [places[name] for name in ordered]
        stations.append(_Station(meter, ordered, own, grid, balance, _usual_m3h(moments, own, usable)))
    return _Fit(moments, stations, shares, usable, grid.step_s).pumping()


def _usual_m3h(moments: Moments, places: list[int], usable: Mask) -> Array:
    """Of so many of these pumps, at a few recorded moments, while no other recorded pump runs."""
    intervals, totals_m3h = _spread(np.flatnonzero(usable), 5), [0.0]
    for count in range(1, len(places) + 1):
        speeds = np.isin(range(len(moments.network.switchable)), places[:count]).astype(float)
        flows_m3h = [moments.at(each, speeds, guessing=False)[0].flows_m3h[places].sum() for each in intervals]
        totals_m3h.append(max(float(np.median(flows_m3h)), 1.01 * totals_m3h[-1], 1e-6))
    return np.array(totals_m3h)


def _spread(intervals: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    """At most so many. The golden ratio keeps them from falling on the same hours of each day."""
    if len(intervals) <= most:
        return intervals
    shares = np.arange(most) * (5**0.5 - 1) / 2 % 1
    return np.asarray(intervals[np.unique((shares * len(intervals)).astype(int))])


class _Fit:
    def __init__(self, moments: Moments, stations: list[_Station], shares: Array, usable: Mask, step_s: int) -> None:
        self._moments, self._stations = moments, stations
        self._shares, self._usable, self._step_s = shares, usable, step_s
        self._is_mean = not any(station.is_spot for station in stations)
        self._speeds = np.ones(shares.shape[1])

    def pumping(self) -> Pumping:
        if not self._stations:
            return Pumping(self._shares, {}, self._speeds)
        everywhere = np.flatnonzero(self._usable)
        by_interval = self._step_s > _WHOLE_S and len(everywhere) <= _MOST_MOMENTS
        if by_interval and any(len(station.places) > 1 for station in self._stations):
            self._rescale(everywhere)  # so that a station's flow tells how many of its pumps ran
        samples = self._samples()
        modelled_m3h = self._modelled_m3h(samples)
        telling = np.transpose([self._telling(s, samples, modelled_m3h[:, at]) for at, s in enumerate(self._stations)])
        recorded_m3h = np.transpose([station.flows_m3h[samples] for station in self._stations])
        self._fit_speeds(samples, recorded_m3h, telling)
        checks = {}
        for at, station in enumerate(self._stations):
            ours_m3h, theirs_m3h = recorded_m3h[telling[:, at], at], modelled_m3h[telling[:, at], at]
            factor = ours_m3h.sum() / theirs_m3h.sum() if len(ours_m3h) else np.nan
            checks[station.meter] = PumpCheck(
                float(factor), float(self._speeds[station.places[0]]), ours_m3h, theirs_m3h
            )
            station.scale[:] = np.nan_to_num(factor, nan=1.0)
        if by_interval:
            self._rescale(everywhere)
        shares = self._shares.copy()
        for station in self._stations:
            tolerance = self._scatter(station) * np.maximum(station.whole_counts(), _NO_FLOW) if by_interval else 0.5
            shares[:, station.places] = station.shares(station.ran(np.maximum(tolerance, _NO_FLOW / 5)))
        return Pumping(shares, checks, self._speeds)

    def _running(self) -> Array:
        running = self._shares.round()
        for station in self._stations:
            running[:, station.places] = station.shares(station.whole_counts())
        return running

    def _modelled_m3h(self, intervals: NDArray[np.intp]) -> Array:
        """Intervals × stations."""
        running, found = self._running(), np.zeros((len(intervals), len(self._stations)))
        for row, interval in enumerate(intervals.tolist()):
            snapshot, _ = self._moments.at(interval, running[interval] * self._speeds, self._is_mean)
            found[row] = [snapshot.flows_m3h[station.places].sum() * snapshot.solved for station in self._stations]
        return found

    def _rescale(self, intervals: NDArray[np.intp]) -> None:
        for station, modelled_m3h in zip(self._stations, self._modelled_m3h(intervals).T, strict=True):
            station.rescale(intervals, modelled_m3h, station.whole_counts())

    def _samples(self) -> NDArray[np.intp]:
        """Where it can, of intervals in which no other pump switched."""
        steady = [station.is_steady() & self._usable for station in self._stations]
        running = np.pad(self._running(), [(1, 1), (0, 0)], mode="edge")
        calm = ((running[1:-1] == running[:-2]) & (running[1:-1] == running[2:])).all(axis=1) | (not self._is_mean)
        chosen = [each & calm if (each & calm).sum() >= 4 * _LEAST_SAMPLES else each for each in steady]
        most = _SAMPLES // max(len(chosen) // 3, 1)
        return np.unique(np.concatenate([np.zeros(0, int), *(_spread(np.flatnonzero(each), most) for each in chosen)]))

    def _telling(self, station: _Station, samples: NDArray[np.intp], modelled_m3h: Array) -> Mask:
        """The samples in which its pumps ran throughout, against tanks that took their water."""
        steady = station.is_steady()[samples] & (modelled_m3h > 0)
        if steady.sum() < _LEAST_SAMPLES:
            return np.zeros(len(samples), dtype=bool)
        ratios = station.flows_m3h[samples] / np.where(steady, modelled_m3h, np.inf)
        alike = steady & (np.abs(ratios / np.median(ratios[steady]) - 1) < _ALIKE)
        return np.asarray(alike if alike.any() else steady)

    def _fit_speeds(self, samples: NDArray[np.intp], recorded_m3h: Array, telling: Mask) -> None:
        """By Newton's method, for all stations at once. Filling valves have no speed."""
        pumps = len(self._moments.network.pumps)
        fitted = [at for at, each in enumerate(self._stations) if telling[:, at].any() and max(each.places) < pumps]

        def shortfalls() -> Array:
            short_m3h = (recorded_m3h - self._modelled_m3h(samples)) * telling
            return np.asarray(short_m3h.sum(axis=0)[fitted] / (recorded_m3h * telling).sum(axis=0)[fitted])

        def speed_up(changes: Array) -> None:
            for at, change in zip(fitted, changes, strict=True):
                places = self._stations[at].places
                self._speeds[places] = np.clip(self._speeds[places] + change, *_SPEEDS)

        short, gains = shortfalls(), []
        if np.abs(short).max(initial=0) < _FITTED:
            return
        for probe in _PROBE * np.eye(len(fitted)):  # pumps in parallel take water from each other
            speed_up(probe)
            gains.append((short - shortfalls()) / _PROBE)
            speed_up(-probe)
        step = 1.0
        for _ in range(_FITTING_ROUNDS):
            before = self._speeds.copy()
            speed_up(step * np.linalg.lstsq(np.transpose(gains), short)[0])
            if np.linalg.norm(after := shortfalls()) < np.linalg.norm(short):
                short = after
            else:
                self._speeds, step = before, step / 2
            if np.abs(short).max() < _FITTED:
                break

    def _scatter(self, station: _Station) -> float:
        """How far a count may be from a whole number by noise alone, for each pump."""
        steady = station.is_steady() & self._usable
        off = np.abs(station.flows_m3h / station.scale / station.usual_of(station.whole_counts()).clip(1e-9) - 1)
        return float(_NOISE * np.median(off[steady])) if steady.any() else _NO_FLOW
