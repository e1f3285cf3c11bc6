"""Today's service: the pressures and the stored water that a rival keeps, up to what a utility would ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from analysis.simulation.validation import Validation
from networks.limits import EVERYWHERE
from networks.profile import DAY_S, Array

PRESSURE_SLACK_M = 1.0
FILL_SLACK = 0.05
RARE = 0.01  # of the days; 200 other days have none as bad as these about one time in ten


@dataclass(frozen=True)
class Standard:
    """More than `pressure_m` and `fill` is not asked of anyone. What the user has set takes their place."""

    pressure_m: float = 20.0
    fill: float = 0.3
    min_pressure_m: Mapping[str, float] = field(default_factory=dict)
    reserve: float | None = None


@dataclass(frozen=True)
class Levels:
    pressures_m: Mapping[str, float]  # by junction
    fills: Mapping[str, float]  # by tank, as a share of its usable volume

    def at_least(self, other: "Levels | None") -> "Levels":
        """At each place, the higher of the two."""
        if other is None:
            return self
        return Levels(
            {name: max(metres, other.pressures_m.get(name, metres)) for name, metres in self.pressures_m.items()},
            {name: max(fill, other.fills.get(name, fill)) for name, fill in self.fills.items()},
        )


class Lower(NamedTuple):
    name: str
    ours: float
    theirs: float


def lowest(runs: Sequence[Validation], days: Sequence[int] | None = None, but_for: float = 0.0) -> Levels:
    """Over these days, or all, `but_for` this share of the worst."""
    by_day = (np.vstack(each) for each in zip(*(_daily_lowest(run, days) for run in runs), strict=True))
    return _levels(runs[0], *(np.quantile(each, but_for, axis=0, method="higher") for each in by_day))


def on_worst_days(run: Validation, rival: Validation, days: Sequence[int], standard: Standard) -> tuple[Levels, Levels]:
    """The run's and the rival's, at each place on the day on which the run fell furthest under the rival.

    The rival's counts as no more than it keeps on all but its rare days. Other demands may well spare it those.
    """
    ours, theirs = [], []
    caps = standard.pressure_m, standard.fill
    for own, other, cap in zip(_daily_lowest(run, days), _daily_lowest(rival, days), caps, strict=True):
        usual = np.minimum(other, np.quantile(other, RARE, axis=0, method="higher"))
        worst = (own - np.minimum(usual, cap)).argmin(axis=0)[None]
        ours.append(np.take_along_axis(own, worst, axis=0)[0])
        theirs.append(np.take_along_axis(usual, worst, axis=0)[0])
    return _levels(run, *ours), _levels(rival, *theirs)


def _daily_lowest(run: Validation, days: Sequence[int] | None) -> tuple[Array, Array]:
    """Pressures and fills. A first day, which the opening levels decide, is left out unless there is no other."""
    wanted = [day for day in run.complete_days if days is None or day in days]
    settled = [day for day in wanted[1:] if not (run.continuous and day in run.opening_days)]
    rows = np.isin(run.complete_days, settled or wanted)
    shape = len(rows), DAY_S // run.period_s
    pressures_m = np.fmin.reduce(run.series["pressures_m"].reshape(*shape, len(run.monitored)), axis=1)
    fills = run.lowest_fills().reshape(*shape, len(run.network.tanks)).min(axis=1)
    return np.nan_to_num(pressures_m[rows], nan=np.inf), np.maximum(fills[rows], 0)


def _levels(run: Validation, pressures_m: Array, fills: Array) -> Levels:
    tanks = zip(run.network.tanks, fills.tolist(), strict=True)
    return Levels(
        dict(zip(run.monitored, pressures_m.tolist(), strict=True)),
        {tank.name: fill for tank, fill in tanks if tank.usable_m3 > 0},
    )


def asked_levels(rival: Levels, standard: Standard) -> Levels:
    """What a run must keep, give or take the slack, to serve as the rival does."""
    given_m = standard.min_pressure_m
    return Levels(
        {
            name: given_m.get(name, given_m.get(EVERYWHERE, min(standard.pressure_m, metres)))
            for name, metres in rival.pressures_m.items()
        },
        {
            name: min(standard.fill, fill) if standard.reserve is None else standard.reserve
            for name, fill in rival.fills.items()
        },
    )


def served_worse(
    ours: Levels, theirs: Levels, standard: Standard, slack_share: float = 1.0
) -> tuple[list[Lower], list[Lower]]:
    """The consumers and the tanks, the lowest first. One that is no lower than under the rival is never among them."""
    asked = asked_levels(theirs, standard)

    def lower(
        ours: Mapping[str, float], theirs: Mapping[str, float], asked: Mapping[str, float], slack: float
    ) -> list[Lower]:
        both = (Lower(name, ours[name], theirs[name]) for name in ours if name in theirs)
        found = [each for each in both if each.ours < min(asked[each.name] - slack, each.theirs)]
        return sorted(found, key=lambda each: each.ours)

    return (
        lower(ours.pressures_m, theirs.pressures_m, asked.pressures_m, slack_share * PRESSURE_SLACK_M),
        lower(ours.fills, theirs.fills, asked.fills, slack_share * FILL_SLACK),
    )
