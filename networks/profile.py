"""Step functions of time that repeat: demand patterns, reservoir heads, prices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Seconds = NDArray[np.int64]

HOUR_S = 3600
DAY_S = 24 * HOUR_S
DAY = np.timedelta64(1, "D")
_LONGEST_SUM_S = 7 * 522 * DAY_S  # ten years of whole weeks


@dataclass(frozen=True)
class Profile:
    """Each value holds for `step_s` seconds, from the start of the simulation, and then all repeat."""

    values: tuple[float, ...]
    step_s: int = DAY_S

    @classmethod
    def starting_at(cls, values: Sequence[float] | Array, step_s: int, start_s: int) -> "Profile":
        """The shortest profile that enters `values` at `start_s`, as EPANET's Pattern Start does."""
        array = np.asarray(values, dtype=float)
        if (array == array[0]).all():
            return cls((float(array[0]),))
        count = len(array)
        low = [n for n in range(1, math.isqrt(count) + 1) if count % n == 0]
        length = next(n for n in (*low, *(count // n for n in reversed(low))) if (array[n:] == array[:-n]).all())
        fine_s = math.gcd(step_s, start_s)
        fine = np.roll(np.repeat(array[:length], step_s // fine_s), -(start_s // fine_s))
        return cls(tuple(fine.tolist()), fine_s)

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, object]:
        return {"values": self.values, "step_s": self.step_s}  # without the cached arrays

    @property
    def cycle_s(self) -> int:
        return len(self.values) * self.step_s

    def scaled(self, factor: float) -> "Profile":
        return Profile(tuple(value * factor for value in self.values), self.step_s)

    def plus(self, other: "Profile") -> "Profile":
        """If the two repeat together only after decades, the sum repeats sooner."""
        step_s = math.gcd(self.step_s, other.step_s)
        cycle_s = min(math.lcm(self.cycle_s, other.cycle_s), max(self.cycle_s, other.cycle_s, _LONGEST_SUM_S))
        times_s = np.arange(0, cycle_s, step_s)
        return Profile.starting_at(self.at(times_s) + other.at(times_s), step_s, 0)

    def at(self, times_s: Seconds) -> Array:
        values: Array = self._array[times_s // self.step_s % len(self.values)]
        return values

    def mean(self, starts_s: Seconds, length_s: Seconds | int) -> Array:
        """The mean over each interval."""
        starts_s = starts_s % self.cycle_s
        return np.asarray((self._integral(starts_s + length_s) - self._integral(starts_s)) / length_s)

    def mean_from(self, start_s: int, length_s: int) -> float:
        """Of one interval, and quick where the value does not change in it."""
        step, into_s = divmod(start_s, self.step_s)
        if into_s + length_s <= self.step_s:
            return self.values[step % len(self.values)]
        return float(self.mean(np.array([start_s]), length_s)[0])

    def _integral(self, times_s: Seconds) -> Array:
        cycles, rest_s = np.divmod(times_s, self.cycle_s)
        steps, rest_s = np.divmod(rest_s, self.step_s)
        total: Array = cycles * self._sums[-1] + self._sums[steps] + self._array[steps] * rest_s
        return total

    @cached_property
    def _hash(self) -> int:
        return hash((self.values, self.step_s))

    @cached_property
    def _array(self) -> Array:
        return np.array(self.values, dtype=float)

    @cached_property
    def _sums(self) -> Array:
        return np.cumsum(np.append(0.0, self._array) * self.step_s, dtype=np.float64)


def clock(seconds: float) -> str:
    """A time of day as HH:MM."""
    minutes = round(seconds) // 60 % (24 * 60)
    return f"{minutes // 60:02}:{minutes % 60:02}"


def stretches(mask: Mask) -> NDArray[np.int64]:
    """A row for each run of True: its start, and the index past its end."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
