"""When each pump runs on one day or in one week, in seconds from the start of the simulation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from networks.profile import DAY_S, Array

Run = tuple[int, int]


@dataclass(frozen=True)
class PumpSchedule:
    """A pump's runs are in order and apart. Pumps that are not named keep their own controls."""

    runs: Mapping[str, tuple[Run, ...]]
    days: int = 1  # or 7, from a Monday
    # For a pump that does not always run at its normal speed: from which second it has which multiple of that.
    speeds: Mapping[str, tuple[tuple[int, float], ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for pump, runs in self.runs.items():
            times_s = [-1, *(time_s for run in runs for time_s in run), self.days * DAY_S + 1]
            if any(later <= earlier for earlier, later in pairwise(times_s)):
                raise ValueError(f"the runs of pump {pump} should follow each other within its days")

    def starts(self, pump: str) -> int:
        """As the day repeats, so a run that ends the day and one that begins it are the same run."""
        runs = self.runs[pump]
        return len(runs) - (bool(runs) and runs[0][0] == 0 and runs[-1][1] == self.days * DAY_S)

    def running_s(self, pump: str) -> int:
        return sum(stop_s - start_s for start_s, stop_s in self.runs[pump])

    def speed(self, pump: str, time_s: int) -> float:
        """0 while it is off."""
        if not any(start_s <= time_s < stop_s for start_s, stop_s in self.runs.get(pump, ())):
            return 0.0
        return next((speed for from_s, speed in reversed(self.speeds.get(pump, ())) if from_s <= time_s), 1.0)

    def commands(self, pumps: Iterable[str]) -> Array:
        """Rows of a second, and then the speed of each of these pumps from then on. Each day has a row."""
        edges_s = {time_s for runs in self.runs.values() for run in runs for time_s in run}
        edges_s |= {from_s for speeds in self.speeds.values() for from_s, _ in speeds}
        times_s = sorted(edges_s.union(range(0, self.days * DAY_S, DAY_S)) - {self.days * DAY_S})
        names = list(pumps)
        return np.array([[time_s, *(self.speed(name, time_s) for name in names)] for time_s in times_s], dtype=float)


def joined(runs: Iterable[Run]) -> tuple[Run, ...]:
    """In order, with those that touch or overlap made one."""
    found: list[Run] = []
    for start_s, stop_s in sorted(run for run in runs if run[0] < run[1]):
        if found and start_s <= found[-1][1]:
            found[-1] = found[-1][0], max(found[-1][1], stop_s)
        else:
            found.append((start_s, stop_s))
    return tuple(found)
