"""New days of relative errors that resemble recorded ones, from hour to hour and from day to day."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from networks.meters.demand_record import Dates
from networks.profile import Array

_BLUR = 0.2  # of each error's spread is fresh noise, so that no two days are alike
_WAVES = 512
_MOST_LAG_DAYS = 90


@dataclass(frozen=True, eq=False)
class ErrorProcess:
    """A Gaussian process gives the rank of each day's level. The recorded day of that rank, blurred, is the draw.

    So draws keep the record's mean and covariance, its skew and its heavy tails, and the shape that goes with a
    high or a low season. Ranks k days apart have the correlation `drift_share` × exp(−k / `drift_days`).
    """

    errors: Array  # days × periods, by rising level
    drift_share: float
    drift_days: float

    @classmethod
    def fit(cls, dates: Dates, errors: Array) -> "ErrorProcess":
        order = np.argsort(errors.mean(axis=1), kind="stable")
        days = (dates - dates[0]).astype(int)
        scores, seen = np.zeros((2, days[-1] + 1))
        normal = ndtri((np.arange(len(days)) + 0.5) / len(days))
        scores[days[order]], seen[days] = normal / normal.std(), 1
        lags = np.arange(1, min(_MOST_LAG_DAYS, len(days) // 3) + 1)
        products, pairs = (np.array([series[lag:] @ series[:-lag] for lag in lags]) for series in (scores, seen))

        # Least squares on the autocorrelation, with each doubling of the lag weighing the same.
        measured, weights = products / pairs.clip(min=1), pairs / lags + 1e-9
        memories = np.geomspace(1, 365, 60)
        curves = np.exp(-lags / memories[:, None])
        shares = ((curves * measured) @ weights / (curves**2 @ weights)).clip(0, 1)
        best = np.argmin((shares[:, None] * curves - measured) ** 2 @ weights)
        return cls(errors[order], float(shares[best]), float(memories[best]))

    def draw(self, seed: int, day: int) -> Array:
        # A sum of waves with Cauchy frequencies has that correlation, and needs no earlier day.
        season, today = (np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)) for key in ((1,), (2, day)))
        angles = season.standard_cauchy(_WAVES) * day / self.drift_days + season.uniform(0, 2 * math.pi, _WAVES)
        drift = math.sqrt(2 / _WAVES) * np.cos(angles).sum()
        score = math.sqrt(self.drift_share) * drift + math.sqrt(1 - self.drift_share) * today.standard_normal()
        days, mean = len(self.errors), self.errors.mean(axis=0)
        recorded = self.errors[min(int(ndtr(score) * days), days - 1)] - mean
        noise = today.standard_normal(days) @ (self.errors - mean) / math.sqrt(days)
        return np.asarray(mean + math.sqrt(1 - _BLUR**2) * recorded + _BLUR * noise)
