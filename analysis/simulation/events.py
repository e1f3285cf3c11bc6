"""What can happen in a run, and which of it fails a day."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from networks.profile import Array, Mask

FAILURES = {
    "breakdown": "the simulation broke down",
    "epanet_warning": "EPANET warned",
    "negative_pressure": "negative pressure",
    "low_pressure": "pressure under the minimum",
    "unmet_demand": "unmet demand",
    "water_appears": "water appeared",
    "water_vanishes": "water vanished",
    "overflow": "a tank overflowed",
}


class Event(NamedTuple):
    day: int  # the first is 1
    time_s: int  # into the day
    kind: str
    element: str
    size: float  # m for pressures, m³ for volumes, the code for a warning
    duration_s: int
    detail: str = ""


def episodes(
    happening: Mask, day: NDArray[np.int64], sizes: Array, combine: np.ufunc
) -> Iterator[tuple[int, int, int, float]]:
    """(column, first row, last row, combined size) of each unbroken run of true rows within a day."""
    columns, rows = np.nonzero(happening.T)
    if not len(rows):
        return iter(())
    breaks = (np.diff(columns) != 0) | (np.diff(rows) != 1) | (np.diff(day[rows]) != 0)
    firsts = np.flatnonzero(np.concatenate([[True], breaks]))
    lasts = np.append(firsts[1:], len(rows)) - 1
    combined = combine.reduceat(sizes[rows, columns], firsts)
    return zip(columns[firsts].tolist(), rows[firsts].tolist(), rows[lasts].tolist(), combined.tolist(), strict=True)
