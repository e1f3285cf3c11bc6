"""Today's service: the pressures and the stored water that a rival keeps, up to what a utility would ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from analysis.simulation.validation import Validation
from networks.limits import EVERYWHERE
from networks.profile import DAY_S

PRESSURE_SLACK_M = 1.0
FILL_SLACK = 0.05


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


class Lower(NamedTuple):
    name: str
    ours: float
    theirs: float


def lowest(runs: Sequence[Validation], days: Sequence[int] | None = None) -> Levels:
    """Over these days, or all; but not a first day, which the opening levels decide, unless there is no other."""
    pressures_m, volumes_m3 = [], []
    for run in runs:
        wanted = [day for day in run.complete_days if days is None or day in days]
        settled = [day for day in wanted[1:] if not (run.continuous and day in run.opening_days)]
        rows = np.repeat(np.isin(run.complete_days, settled or wanted), DAY_S // run.period_s)
        pressures_m.append(np.fmin.reduce(run.series["pressures_m"][rows]))
        volumes_m3.append(run.series["lowest_m3"][rows].min(axis=0))
    tanks = zip(runs[0].network.tanks, np.min(volumes_m3, axis=0).tolist(), strict=True)
    return Levels(
        dict(zip(runs[0].monitored, np.fmin.reduce(pressures_m).tolist(), strict=True)),
        {tank.name: max(m3 - tank.min_m3, 0) / tank.usable_m3 for tank, m3 in tanks if tank.usable_m3 > 0},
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
