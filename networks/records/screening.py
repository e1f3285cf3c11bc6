"""Readings that cannot be true."""

from collections.abc import Iterator

import numpy as np

from networks.profile import HOUR_S, Array, Mask, stretches
from networks.records.series import Series

IMPOSSIBLE, FROZEN, MARKED = "impossible", "frozen", "marked as bad"

_SLACK = 0.1  # of a tank's range, by which a level may read beyond its limits
_AT_LIMIT = 0.01  # of that range: there a level may stand still
_LEAP = 0.25  # of that range
_UNUSUAL = 3  # times what nine readings in ten stay under
_FROZEN_READINGS = 4
_FROZEN_LEVEL_S, _FROZEN_FLOW_S = 3 * HOUR_S, 6 * HOUR_S  # a pump's flow is often steady for hours
_RESOLVED = 5  # steps of the last digit, by which a sound sensor would have moved in that time


def false_levels(series: Series, low: float, high: float) -> Iterator[tuple[str, Mask]]:
    """`low` and `high` are the tank's limits, in the unit of the readings."""
    values, span = series.values, high - low
    outside = (values < low - _SLACK * span) | (values > high + _SLACK * span)
    outside |= (values == 0) & (low > _AT_LIMIT * span)  # what a dead sensor shows
    impossible = outside | _leaps(series.without(outside), span)
    yield IMPOSSIBLE, impossible
    free = (values > low + _AT_LIMIT * span) & (values < high - _AT_LIMIT * span)
    yield FROZEN, _frozen(series, free & ~impossible, _FROZEN_LEVEL_S)


def false_flows(series: Series, one_way: bool) -> Iterator[tuple[str, Mask]]:
    sizes = np.abs(series.values)
    flowing = sizes > 0
    high = np.quantile(sizes[flowing], 0.9, method="lower") if flowing.any() else 0.0
    backwards = one_way & (series.values < -_SLACK * high)
    # A pump's mean flows may be anything up to its full flow, so it takes many to know that.
    yield IMPOSSIBLE, backwards | ((sizes > _UNUSUAL * high) & (sizes > _UNUSUAL * _held(sizes)))
    yield FROZEN, _frozen(series, sizes > _SLACK * high, _FROZEN_FLOW_S, may_be_constant=True)


def _held(sizes: Array) -> float:
    """The most that two readings in a row have reached. With few readings, there is no telling."""
    pairs = np.minimum(sizes[:-1], sizes[1:])
    pairs = pairs[pairs > 0]
    return float(pairs.max()) if len(pairs) >= _FROZEN_READINGS else np.inf


def _leaps(series: Series, span: float) -> Mask:
    """A spike, or a fall to exactly 0, that is far quicker than the tank moves at other times."""
    rows = np.flatnonzero(np.isfinite(series.values))
    found = np.zeros(len(series.values), dtype=bool)
    if len(rows) < 2:
        return found
    values = series.values[rows]
    changes = np.diff(values)
    speeds = np.abs(changes) / np.diff(series.seconds[rows])
    fast = (np.abs(changes) > _LEAP * span) & (speeds > _UNUSUAL * np.quantile(speeds, 0.9, method="lower"))
    found[rows[1:-1]] = fast[:-1] & fast[1:] & (changes[:-1] * changes[1:] < 0)
    for first, end in stretches(values == 0):
        found[rows[first:end]] |= first > 0 and fast[first - 1]
    return found


def _frozen(series: Series, free: Mask, least_s: int, may_be_constant: bool = False) -> Mask:
    """All but the first of equal readings in a row, where a sound sensor would have moved."""
    found = np.zeros(len(free), dtype=bool)
    changes = np.abs(np.diff(series.values))
    both_free = free[:-1] & free[1:]
    if series.on_change or not both_free.any():
        return found
    runs = stretches(both_free & (changes == 0))
    lengths_s = series.seconds[runs[:, 1]] - series.seconds[runs[:, 0]]
    runs = runs[(np.diff(runs).ravel() + 1 >= _FROZEN_READINGS) & (lengths_s >= least_s)]
    if not len(runs):
        return found
    for first, last in runs:
        found[first + 1 : last + 1] = True
    known = series.without(~free)
    moves = np.abs(known.nearest(series.seconds + least_s, series.step_s / 2) - known.values)
    moves, digit = moves[moves > 0], changes[changes > 0].min(initial=np.inf)
    is_coarse = np.median(moves) < _RESOLVED * digit if len(moves) >= _FROZEN_READINGS else may_be_constant
    return np.zeros(len(free), dtype=bool) if is_coarse else found
