"""The kinds of day that a tariff has, and the parts of each that are cheap, middling or dear."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import combinations, groupby, pairwise

import numpy as np

from networks.network import Network
from networks.profile import DAY_S, Array, Profile
from networks.setpoints import Calendar
from networks.tariffs.prices import DEFAULT_START

PARTS = ("cheap", "end of cheap", "middle", "before peak", "peak")
CHEAP, END_OF_CHEAP, MIDDLE, BEFORE_PEAK, PEAK = range(5)

SLOT_S = 900
SLOTS = DAY_S // SLOT_S
_SHORTEST = 4  # slots in a stretch of one price class; a pump should not switch for less
_MOST_KINDS = 6
_YEAR_DAYS = 371  # whole weeks, so that every month meets every weekday


@dataclass(frozen=True)
class DayParts:
    """For each kind of day, the class of price in each quarter of an hour from midnight: CHEAP, MIDDLE or PEAK."""

    classes: tuple[tuple[int, ...], ...]

    @cached_property
    def used(self) -> list[int]:
        return sorted({part for kind in range(len(self.classes)) for _, _, part in self.of(kind, (0.5, 0.5))})

    def of(self, kind: int, leads: Sequence[float]) -> list[tuple[int, int, int]]:
        """Each part's start, end and number. A stretch that leads to a dearer one ends with a part of its own.

        `leads` gives the share of a cheap and of a middle stretch that this last part takes.
        """
        classes = np.array(self.classes[kind])
        parts = classes.copy()
        for last in np.flatnonzero(np.roll(classes, -1) > classes).tolist():
            back = (last - np.arange(SLOTS)) % SLOTS
            length = int((classes[back] != classes[last]).argmax())
            lead = round(length * leads[classes[last] // 2])
            parts[back[: min(max(lead, 1), length)]] += 1
        edges = [0, *(np.flatnonzero(np.diff(parts)) + 1).tolist(), SLOTS]
        return [(a * SLOT_S, b * SLOT_S, int(parts[a])) for a, b in pairwise(edges)]


def day_parts(network: Network, by_calendar: bool = True) -> tuple[Calendar, dict[str, DayParts]]:
    """Days are of one kind if their prices rise and fall at the same times. Market prices give one mean day."""
    first_day, profiles = network.start_date or DEFAULT_START, list(dict.fromkeys(p.price for p in network.pumps))
    prices = np.array([_by_day(profile, network.clock_start_s) for profile in profiles])
    dates = [first_day + timedelta(days=day) for day in range(1, _YEAR_DAYS + 1)]
    cells = np.array([7 * (each.month - 1) + each.weekday() for each in dates])
    typical = [prices[:, cells == cell] for cell in range(12 * 7)]
    kinds: dict[tuple[tuple[int, ...], ...], int] = {}
    numbers = []
    if by_calendar and all(np.allclose(days, days[:, :1]) for days in typical):
        numbers = [kinds.setdefault(tuple(map(_classes, days[:, 0])), len(kinds)) for days in typical]
    if not 0 < len(kinds) <= _MOST_KINDS:
        kinds, numbers = {tuple(map(_classes, prices.mean(axis=1))): 0}, [0] * len(typical)
    parts = {profile: DayParts(tuple(kind[at] for kind in kinds)) for at, profile in enumerate(profiles)}
    table = tuple(tuple(numbers[month * 7 : month * 7 + 7]) for month in range(12))
    return Calendar(first_day, table), {pump.name: parts[pump.price] for pump in network.pumps}


def _by_day(price: Profile, clock_start_s: int) -> Array:
    """Days × slots, from the first midnight on."""
    starts_s = DAY_S - clock_start_s + np.arange(0, _YEAR_DAYS * DAY_S, SLOT_S)
    return np.asarray(price.mean(starts_s, SLOT_S).reshape(-1, SLOTS))


def _classes(prices: Array) -> tuple[int, ...]:
    """The split into at most three classes that leaves the least variance within them."""
    prices = (prices / (np.abs(prices).max() or 1)).round(6)
    steps = np.unique(prices)[1:]
    if len(steps) > 24:
        steps = steps[:: len(steps) // 12]

    def variance(cuts: Sequence[float]) -> float:
        classes = np.digitize(prices, cuts)
        return float(sum(prices[classes == each].var() * (classes == each).sum() for each in set(classes.tolist())))

    cuts = min(combinations(steps, min(len(steps), 2)), key=variance)
    classes = np.digitize(prices, cuts) * (PEAK if len(cuts) == 1 else MIDDLE)
    stretches = [(each, len(list(slots))) for each, slots in groupby(classes.tolist())]
    smoothed: list[int] = []
    for at, (each, length) in enumerate(stretches):
        smoothed += [smoothed[-1] if length < _SHORTEST and 0 < at < len(stretches) - 1 else each] * length
    return tuple(smoothed)
