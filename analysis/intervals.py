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


def rate_interval(count: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval, which stays honest at a count of 0. It takes trials as independent."""
    low = betaincinv(count, trials - count + 1, _TAIL) if count else 0.0
    high = betaincinv(count + 1, trials - count, 1 - _TAIL) if count < trials else 1.0
    return float(low), float(high)
