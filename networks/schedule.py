"""When each pump runs on one day, in seconds from the start of the simulation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from networks.profile import DAY_S, Array

Run = tuple[int, int]


@dataclass(frozen=True)
class PumpSchedule:
    """A pump's runs are in order and apart. Pumps that are not named keep their own controls."""

    runs: Mapping[str, tuple[Run, ...]]

    def __post_init__(self) -> None:
        for pump, runs in self.runs.items():
            times_s = [-1, *(time_s for run in runs for time_s in run), DAY_S + 1]
            if any(later <= earlier for earlier, later in pairwise(times_s)):
                raise ValueError(f"the runs of pump {pump} should follow each other within one day")

    def starts(self, pump: str) -> int:
        """As the day repeats, so a run that ends the day and one that begins it are the same run."""
        runs = self.runs[pump]
        return len(runs) - (bool(runs) and runs[0][0] == 0 and runs[-1][1] == DAY_S)

    def running_s(self, pump: str) -> int:
        return sum(stop_s - start_s for start_s, stop_s in self.runs[pump])

    def commands(self, pumps: Iterable[str]) -> Array:
        """Rows of a second, and then 1 for each of these pumps that runs from then on."""
        times_s = sorted({0, *(time_s for runs in self.runs.values() for run in runs for time_s in run)} - {DAY_S})
        runs = [self.runs.get(pump, ()) for pump in pumps]
        return np.array([[t, *(any(a <= t < b for a, b in each) for each in runs)] for t in times_s], dtype=float)


def joined(runs: Iterable[Run]) -> tuple[Run, ...]:
    """In order, with those that touch or overlap made one."""
    found: list[Run] = []
    for start_s, stop_s in sorted(run for run in runs if run[0] < run[1]):
        if found and start_s <= found[-1][1]:
            found[-1] = found[-1][0], max(found[-1][1], stop_s)
        else:
            found.append((start_s, stop_s))
    return tuple(found)
