"""What a user's limits impose on a pump's set points, whatever the search chooses: lock-outs, floors and ceilings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from networks.limits import Limits
from networks.network import Tank
from networks.profile import DAY_S, Array, Mask
from networks.setpoints import LOCKED_OUT, SetPoint
from synthesis.setpoints.day_parts import SLOT_S, SLOTS, DayParts

_LEAD_SLOTS = 8  # by which a limit on a level is met early; the search adds what more is needed
_MARGIN = 0.1  # of a tank's range, above a least level
_BAND = 0.05  # of its range: between starting and stopping, under a greatest level, and from one pump to the next


@dataclass(frozen=True)
class Bounds:
    """For each quarter of an hour from midnight."""

    locked: tuple[tuple[bool, ...], ...]  # for each kind of day
    least_m: tuple[float, ...]  # in the tank that the pump follows
    most_m: tuple[float, ...]

    def applied(self, point: SetPoint, tank: Tank, rank: int, min_run_s: int) -> Iterator[SetPoint]:
        """`rank` is the number of pumps that start before this one."""
        locked = self.locked[point.day_kind]
        span_m = tank.levels_m[-1] - tank.levels_m[0]

        def setting(time_s: int) -> tuple[str, float, float]:
            slot = time_s // SLOT_S
            if locked[slot]:
                return LOCKED_OUT, 0.0, 0.0
            on_m = max(point.on_below_m, self.least_m[slot] + max(_MARGIN - rank * _BAND / 2, _BAND / 2) * span_m)
            off_m = max(point.off_above_m, on_m + _BAND * span_m) if on_m > point.on_below_m else point.off_above_m
            off_m = min(
                off_m, self.most_m[slot] - _BAND * span_m, max(point.off_above_m, tank.levels_m[-1] - span_m / 50)
            )
            off_m = max(off_m, tank.levels_m[0] + _BAND / 2 * span_m)
            on_m = on_m if on_m < off_m - _BAND / 2 * span_m else max(off_m - _BAND * span_m, tank.levels_m[0])
            if locked[(time_s + min_run_s) % DAY_S // SLOT_S]:  # a run that began now would be too short
                on_m = tank.levels_m[0]
            return point.part, on_m, off_m

        edges_s = np.arange(0, DAY_S, SLOT_S)
        edges_s = np.union1d(edges_s, (edges_s - min_run_s) % DAY_S)
        starts_s = [point.start_s, *edges_s[(edges_s > point.start_s) & (edges_s < point.end_s)].tolist()]
        stretches = [(next(times_s), each) for each, times_s in groupby(starts_s, setting)]
        ends_s = [*(start_s for start_s, _ in stretches[1:]), point.end_s]
        for (start_s, (part, on_m, off_m)), end_s in zip(stretches, ends_s, strict=True):
            yield replace(point, start_s=start_s, end_s=end_s, part=part, on_below_m=on_m, off_above_m=off_m)


def joined_lock_outs(points: Sequence[SetPoint]) -> Iterator[SetPoint]:
    """Of one pump and kind of day, in the order of time."""
    for is_locked_out, stretch in groupby(points, lambda point: point.is_locked_out):
        each = list(stretch)
        yield from [replace(each[0], end_s=each[-1].end_s)] if is_locked_out else each


def by_slot(by_period: Array, clock_start_s: int) -> Array:
    """Slots × minutes: the values of a day's periods, by the clock."""
    minutes_s = (np.arange(0, DAY_S, 60) - clock_start_s) % DAY_S
    return np.asarray(by_period[minutes_s * len(by_period) // DAY_S].reshape(SLOTS, -1))


def level_bounds_m(
    followed: Tank, zone: Sequence[Tank], limits: Limits, period_s: int, clock_start_s: int
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The limits of the zone's tanks, as levels of the same head in the tank that is followed."""
    least_m, most_m = np.full(SLOTS, -np.inf), np.full(SLOTS, np.inf)
    for tank in zone:
        lows_m, highs_m = (by_slot(each, clock_start_s) for each in limits.levels_m(tank, period_s))
        lows_m = np.where(lows_m > tank.levels_m[0], lows_m, -np.inf).max(axis=1) + tank.floor_m - followed.floor_m
        highs_m = np.where(highs_m < tank.levels_m[-1], highs_m, np.inf).min(axis=1) + tank.floor_m - followed.floor_m
        for lead in range(_LEAD_SLOTS + 1):
            least_m = np.maximum(least_m, np.roll(lows_m, -lead))
            most_m = np.minimum(most_m, np.roll(highs_m, -lead))
    return tuple(least_m.tolist()), tuple(most_m.tolist())


def dearest_slots(parts: DayParts, allowed_s: float) -> Mask:
    """Kinds of day × slots: all but the cheapest so many seconds, which are kept together as far as they can be."""
    locked = np.ones((len(parts.classes), SLOTS), dtype=bool)
    slots = np.arange(SLOTS)
    apart = np.minimum((slots - slots[:, None]) % SLOTS, (slots[:, None] - slots) % SLOTS)
    for kind, classes in enumerate(np.array(parts.classes)):
        to_cheaper = np.where(classes < classes[:, None], apart, SLOTS).min(axis=1)
        from_start = (slots - np.argmax(classes < np.roll(classes, 1))) % SLOTS
        locked[kind, np.lexsort((from_start, to_cheaper, classes))[: int(min(allowed_s, DAY_S) // SLOT_S)]] = False
    return locked
