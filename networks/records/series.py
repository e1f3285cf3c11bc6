"""One tag's readings in time, and their values at other times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from networks.profile import Array, Mask, Seconds


@dataclass(frozen=True, eq=False)
class Series:
    seconds: Seconds  # strictly rising
    values: Array  # NaN is a reading that is missing
    usual_s: int  # the interval to take if there is only one reading
    on_change: bool = False  # whether it is logged only when it changes, so that a reading holds until the next

    @cached_property
    def step_s(self) -> int:
        return int(np.median(np.diff(self.seconds))) if len(self.seconds) > 1 else self.usual_s

    @cached_property
    def known(self) -> "Series":
        kept = np.isfinite(self.values)
        return replace(self, seconds=self.seconds[kept], values=self.values[kept])

    def without(self, rows: Mask) -> "Series":
        return replace(self, values=np.where(rows, np.nan, self.values))

    def shifted(self, by_s: int) -> "Series":
        return replace(self, seconds=self.seconds + by_s)

    def nearest(self, times_s: Seconds, within_s: float) -> Array:
        known = self.known
        if not len(known.values):
            return np.full(len(times_s), np.nan)
        if self.on_change:
            before = np.searchsorted(self.seconds, times_s, side="right") - 1
            return np.where(before >= 0, self.values[before], np.nan)
        rows = np.searchsorted((known.seconds[:-1] + known.seconds[1:]) / 2, times_s)
        return np.where(np.abs(known.seconds[rows] - times_s) <= within_s, known.values[rows], np.nan)

    def between(self, times_s: Seconds, within_s: float, apart_s: float) -> Array:
        """On the line between two readings that are at most `apart_s` apart; or else a reading `within_s`."""
        known, near = self.known, self.nearest(times_s, within_s)
        if len(known.values) < 2:
            return near
        after = np.searchsorted(known.seconds, times_s).clip(1, len(known.values) - 1)
        first_s, last_s = known.seconds[after - 1], known.seconds[after]
        inside = (first_s <= times_s) & (times_s <= last_s) & (last_s - first_s <= apart_s)
        return np.where(inside, np.interp(times_s, known.seconds, known.values), near)

    def means(self, edges_s: Seconds) -> Array:
        """Between each two edges, where readings cover most of that time. Each holds until the next is due."""
        gaps_s = np.diff(self.seconds, append=max(edges_s[-1], self.seconds[-1]) if self.on_change else np.inf)
        lengths_s = gaps_s if self.on_change else np.where(gaps_s < 1.5 * self.step_s, gaps_s, self.step_s)
        lengths_s = lengths_s * np.isfinite(self.values)
        knots_s = np.column_stack([self.seconds, self.seconds + lengths_s]).ravel()

        def integral(rates: Array) -> Array:
            sums = np.cumsum(np.column_stack([0 * lengths_s, rates * lengths_s]).ravel())
            return np.asarray(np.diff(np.interp(edges_s, knots_s, sums)))

        covered_s = integral(np.ones(len(lengths_s)))
        enough = covered_s > np.diff(edges_s) / 2
        return np.where(enough, integral(np.nan_to_num(self.values)) / np.maximum(covered_s, 1), np.nan)
