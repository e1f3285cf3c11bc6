"""95 % confidence intervals."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

_TAIL = 0.025


def mean_interval(values: ArrayLike, *, serial: bool = False) -> tuple[float, float]:
    """Student's t. Days of one continuous run (`serial`) are not independent, so they go in batches of about √n."""
    sample = np.asarray(values, dtype=float)
    if len(sample) < 2:
        return math.nan, math.nan
    batches = sample
    if serial:
        batches = np.array([part.mean() for part in np.array_split(sample, max(math.isqrt(len(sample)), 2))])
    half = stdtrit(len(batches) - 1, 1 - _TAIL) * batches.std(ddof=1) / math.sqrt(len(batches))
    return float(sample.mean() - half), float(sample.mean() + half)


def ratio_interval(above: ArrayLike, below: ArrayLike, *, serial: bool = False) -> tuple[float, float]:
    """Of the ratio of two positive means from paired values: the delta method on its logarithm, so it stays above 0."""
    tops, bottoms = np.asarray(above, dtype=float), np.asarray(below, dtype=float)
    if len(tops) < 2 or tops.mean() <= 0 or bottoms.mean() <= 0:
        return math.nan, math.nan
    ends = mean_interval(tops / tops.mean() - bottoms / bottoms.mean(), serial=serial)
    low, high = tops.mean() / bottoms.mean() * np.exp(np.minimum(ends, 100))
    return float(low), float(high)


def rate_interval(count: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval, which stays honest at a count of 0. It takes trials as independent."""
    low = betaincinv(count, trials - count + 1, _TAIL) if count else 0.0
    high = betaincinv(count + 1, trials - count, 1 - _TAIL) if count < trials else 1.0
    return float(low), float(high)
