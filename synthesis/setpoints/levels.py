"""The set points of a zone's pumps as a vector of fills, which a search can vary freely."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby
from operator import attrgetter

import numpy as np

from networks.network import Tank
from networks.profile import Array
from networks.setpoints import SetPoint
from synthesis.setpoints.bounds import Bounds, joined_lock_outs
from synthesis.setpoints.day_parts import BEFORE_PEAK, CHEAP, END_OF_CHEAP, MIDDLE, PARTS, PEAK, DayParts

_LOWEST, _HIGHEST = 0.02, 0.98  # a level sensor cannot tell a tank at its limit from one that is nearly there
_NARROWEST = 0.03  # between starting and stopping
_NARROWEST_OF_VALVE = 0.1  # no limit on starts keeps its band open
_RAISED = 0.6  # of the way to the top, under the simple rule
_TOP_UP_SLOTS = 12  # before the peak, under that rule
_TOPPING_UP = 0.125  # the band of a tank that is kept full
_UNREACHED = 0.05  # between a level that is set by rule and what the tank reached
_SHORT_RISE = 0.1  # more than a tank gains in a pump's shortest run
LAST_MINUTES = "last minutes"


@dataclass(frozen=True)
class TunedPump:
    """A pump, or a valve that fills a tank."""

    name: str
    tank: Tank  # the one that it follows
    parts: DayParts
    own_fills: tuple[float, float] | None  # at which today's controls start and stop it, if they go by this tank
    bounds: Bounds | None = None
    is_valve: bool = False


@dataclass(frozen=True)
class LevelSpace:
    """A vector has a starting and a stopping fill for each pump and part of the day, and then the two leads.

    The pumps are in the order in which they start as a tank falls.
    """

    pumps: tuple[TunedPump, ...]

    @cached_property
    def _used(self) -> Array:
        """Pumps × parts: 1 where the pump's tariff has that part."""
        return np.array([[part in pump.parts.used for part in range(len(PARTS))] for pump in self.pumps], dtype=float)

    @cached_property
    def _narrowest(self) -> Array:
        by_pump = [_NARROWEST_OF_VALVE if pump.is_valve else _NARROWEST for pump in self.pumps]
        return np.repeat(by_pump, self._used.sum(axis=1).astype(int))

    def fills(self, vector: Array) -> Array:
        """Pumps × parts × 2."""
        fills = np.zeros((*self._used.shape, 2))
        fills[self._used > 0] = self.repaired(vector)[:-2].reshape(-1, 2)
        return fills

    def vector(self, fills: Array, leads: Sequence[float]) -> Array:
        """`fills` is pumps × parts × 2."""
        return self.repaired(np.append(fills[self._used > 0], leads))

    def repaired(self, vector: Array) -> Array:
        """The nearest that lies within the tanks, and that stops each pump above where it starts."""
        on, off = vector[:-2].reshape(-1, 2).T
        half = self._narrowest / 2
        centre = np.clip((on + off) / 2, _LOWEST + half, _HIGHEST - half)
        on = np.clip(on, _LOWEST, centre - half)
        off = np.clip(off, centre + half, _HIGHEST)
        return np.append(np.column_stack([on, off]), np.clip(vector[-2:], 0.05, 1))

    def constant(self, least_fill: float) -> Array:
        """Today's levels at all hours, or an ordinary band for a pump that has none."""
        on = max(least_fill + 0.1, 0.5)
        bands = [pump.own_fills or (on - 0.05 * rank, 0.9 - 0.05 * rank) for pump, rank in self._ranked()]
        return self.vector(np.array(bands)[:, None].repeat(len(PARTS), axis=1), (0.5, 0.5))

    def drawn(self, least_fill: float, random: np.random.Generator) -> Array:
        """A random one of the kind that fills the tank while power is cheap and lets it fall in the peak."""
        ranks, lead = np.array([rank for _, rank in self._ranked()]), _drawn_fills(least_fill, random)
        filling, holding = 0.02 + 0.4 * random.random() ** 2, random.uniform(0.02, 0.17)
        steps = np.array([filling, filling, holding, filling, holding])[:, None]
        fills = lead - ranks[:, None, None] * steps
        if (kind := random.random()) < 1 / 3:  # today's order need not be the best one
            fills = lead - random.permutation(ranks)[:, None, None] * steps
        elif kind < 1 / 2:
            fills = np.array([_drawn_fills(least_fill, random) for _ in self.pumps])
        return self.vector(fills, random.uniform(0.1, 0.9, 2).tolist())

    def simple_rule(self, band: float) -> Array:
        """Today's levels, raised in the cheap hours and before the peak. In the peak a pump stops after this band.

        The level at which a pump starts is never lowered.
        """
        fills = self.fills(self.constant(0))
        on, off = fills[..., 0], fills[..., 1]
        for part in (CHEAP, END_OF_CHEAP, BEFORE_PEAK):
            off[:, part] += _RAISED * (_HIGHEST - off[:, part])
            raised = on[:, part] + _RAISED * (_HIGHEST - on[:, part])
            on[:, part] = np.maximum(on[:, part], np.minimum(raised, off[:, part] - band))
        off[:, PEAK] = np.minimum(off[:, PEAK], on[:, PEAK] + band)
        middle_slots = max(day.count(MIDDLE) for pump in self.pumps for day in pump.parts.classes)
        return self.vector(fills, (0.5, _TOP_UP_SLOTS / max(middle_slots, 1)))

    def full_until_peak(self) -> Array:
        """The tank is kept full, so that it may last through the peak with the pumps at rest."""
        fills = np.zeros((*self._used.shape, 2))
        fills[:] = _HIGHEST - _TOPPING_UP, _HIGHEST
        fills[:, PEAK] = _LOWEST, _LOWEST + _TOPPING_UP
        return self.vector(fills, (0.5, 0.5))

    def by_rule_where_unreached(self, vector: Array, lowest: Array, highest: Array, ran: Array) -> Array:
        """A search leaves a level that the tank never reaches to chance. It becomes today's, as far as it stays so.

        For each pump and part, the arrays have the tank's extreme fills in a trial, and whether the pump ran.
        """
        fills, today = self.fills(vector), self.fills(self.constant(0))
        on, off = fills[..., 0], fills[..., 1]
        seen = (self._used > 0) & (lowest <= highest)
        never_started = seen & (on < lowest)
        on[never_started] = np.minimum(today[..., 0], lowest - _UNREACHED)[never_started]
        cheaper = np.where(self._used > 0, on, np.inf)[:, :PEAK].min(axis=1)
        on[:, PEAK] = np.where(never_started[:, PEAK], np.minimum(on[:, PEAK], cheaper), on[:, PEAK])
        idle = never_started & (ran == 0)
        off[idle] = (on + np.diff(today)[..., 0].clip(max=0.25))[idle]
        never_stopped = seen & ~idle & (off > highest)
        off[never_stopped] = np.maximum(today[..., 1], highest + _UNREACHED)[never_stopped]
        return self.vector(fills, vector[-2:].tolist())

    def setpoints(self, vector: Array, length_m: float, min_run_s: int) -> Iterator[SetPoint]:
        """Levels are rounded to two decimals in the INP's unit of length, as an operator would type them."""
        ranked = {pump.name: (pump, rank) for pump, rank in self._ranked()}
        for (name, _), points in groupby(self._chosen(vector, length_m, min_run_s), attrgetter("pump", "day_kind")):
            pump, rank = ranked[name]
            if pump.bounds is None:
                yield from points
            else:
                bounded = [each for point in points for each in pump.bounds.applied(point, pump.tank, rank, min_run_s)]
                yield from joined_lock_outs([_rounded(each, pump.tank, length_m) for each in bounded])

    def _chosen(self, vector: Array, length_m: float, min_run_s: int) -> Iterator[SetPoint]:
        vector = self.repaired(vector)
        for pump, by_part in zip(self.pumps, self.fills(vector), strict=True):
            tank, names = pump.tank, PARTS if len(pump.parts.used) > 1 else ("all day",)
            decimals = _decimals(tank, length_m)
            levels_m = (tank.level_m(tank.min_m3 + by_part * tank.usable_m3) / length_m).round(decimals) * length_m
            for kind in range(len(pump.parts.classes)):
                parts = pump.parts.of(kind, vector[-2:].tolist())
                for (start_s, end_s, part), (_, _, coming) in zip(parts, [*parts[1:], parts[0]], strict=True):
                    on_m, off_m = levels_m[part].round(6).tolist()
                    # A pump that starts just before its stopping level drops would run for only a moment.
                    drops = by_part[coming, 1] < min(by_part[part, 0] + _SHORT_RISE, by_part[part, 1])
                    last_s = max(end_s - min_run_s * (drops and levels_m[coming, 0] < on_m), start_s)
                    point = partial(SetPoint, pump.name, tank.name, kind)
                    if start_s < last_s:
                        yield point(start_s, int(last_s), names[part], on_m, off_m)
                    if last_s < end_s:
                        yield point(int(last_s), end_s, LAST_MINUTES, round(float(levels_m[coming, 0]), 6), off_m)

    def _ranked(self) -> Iterator[tuple[TunedPump, int]]:
        """Each with the number of pumps that start before it on the same tank."""
        for at, pump in enumerate(self.pumps):
            yield pump, sum(other.tank == pump.tank for other in self.pumps[:at])


@dataclass(frozen=True, eq=False)
class Candidate:
    """Set points for one zone."""

    space: LevelSpace
    vector: Array

    @property
    def pumps(self) -> list[str]:
        return [pump.name for pump in self.space.pumps]

    def towards(self, other: "Candidate | None", share: float) -> "Candidate":
        """So far along the way to the other's levels. A pump that the other does not tune alike goes to today's."""
        goal = self.space.fills(self.space.constant(0))
        leads = self.vector[-2:]
        if other is not None:
            theirs = dict(
                zip(((p.name, p.tank) for p in other.space.pumps), other.space.fills(other.vector), strict=True)
            )
            goal = np.array([theirs.get((p.name, p.tank), own) for p, own in zip(self.space.pumps, goal, strict=True)])
            leads = other.vector[-2:]
        ours = self.space.repaired(self.vector)
        return replace(self, vector=ours + share * (self.space.vector(goal, leads.tolist()) - ours))


def _decimals(tank: Tank, length_m: float) -> int:
    return 2 if tank.levels_m[-1] - tank.levels_m[0] > length_m else 3


def _rounded(point: SetPoint, tank: Tank, length_m: float) -> SetPoint:
    if point.is_locked_out:
        return point
    levels = np.round(np.array([point.on_below_m, point.off_above_m]) / length_m, _decimals(tank, length_m))
    on_m, off_m = np.clip((levels * length_m).round(6), tank.levels_m[0], tank.levels_m[-1]).tolist()
    return replace(point, on_below_m=on_m, off_above_m=off_m)


def _drawn_fills(least_fill: float, random: np.random.Generator) -> Array:
    """Parts × 2, for one pump. The powers favour a low floor and a high top."""
    u: Iterator[float] = iter(random.random(9).tolist())
    floor, top = least_fill + 0.03 + next(u) ** 2 * max(0.8 - least_fill, 0), _HIGHEST - 0.3 * next(u) ** 4

    def between(low: float, share: float) -> float:
        return low + share * (top - low)

    middle, before = between(floor, 0.8 * next(u) ** 2), between(floor, 0.9 * next(u) ** 0.5)
    cheap = [(between(floor, 0.9 * next(u)), top), (between(floor, 0.95 - 0.4 * next(u) ** 2), top)]
    dearer = [(middle, between(middle, 0.1 + 0.9 * next(u))), (before, between(before, next(u) ** 0.5))]
    return np.array([*cheap, *dearer, (floor, between(floor, 0.05 + 0.4 * next(u) ** 2))])
