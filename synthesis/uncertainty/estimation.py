"""Nominal demand, and sets around it that are sized on days which their shape did not see."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from networks.meters.demand_record import Dates, weekdays
from networks.profile import DAY_S, HOUR_S, Array
from networks.support.errors import InputError
from synthesis.uncertainty.daily_sets import Budget, Ellipsoid, PeriodBox

SetKind = Literal["box", "budget", "ellipsoid"]
SET_KINDS: tuple[SetKind, ...] = get_args(SetKind)
FittedSet = PeriodBox | Budget | Ellipsoid
DAY_KINDS = ("weekday", "saturday", "sunday")

_BLOCKS = 3  # few and long, so that a whole season is left out at a time
_SHRINKAGE = 0.5  # of correlations. In full they stretch the ellipsoid far along the day's total, which costs most
_LEAST_SPREAD = 0.2  # of the day's. A coarse meter may read the same at some hour for weeks
_TINY = 1e-6


def day_kinds(dates: Dates) -> NDArray[np.int64]:
    """Indices into DAY_KINDS."""
    return (weekdays(dates) - 4).clip(min=0)


def nominal_demand(dates: Dates, demand_m3h: Array) -> Array:
    """Kinds of day × hours: the means. A kind with no day takes the weekend's mean, or else that of all days."""
    kinds = day_kinds(dates)
    choices = [(kinds == kind, (kinds > 0) == (kind > 0), kinds >= 0) for kind in range(len(DAY_KINDS))]
    return np.array([demand_m3h[next(days for days in choice if days.any())].mean(axis=0) for choice in choices])


@dataclass(frozen=True)
class DayGrid:
    """A day as a model sees it: when it starts, and how long its periods are."""

    period_s: int = HOUR_S
    clock_start_s: int = 0

    def __post_init__(self) -> None:
        if self.period_s < 60 or DAY_S % self.period_s:
            raise InputError(f"Periods of {self.period_s} s cannot be used. Take a minute or more that divides a day.")
        object.__setattr__(self, "clock_start_s", self.clock_start_s % DAY_S)

    @property
    def shares(self) -> Array:
        """The 48 hours of two days × periods: each hour's weight in each period's mean."""
        edges_h = (self.clock_start_s + np.arange(0, DAY_S + 1, self.period_s)) / HOUR_S
        return np.asarray(np.diff((edges_h - np.arange(48)[:, None]).clip(0, 1)) * HOUR_S / self.period_s)

    def whole_days(self, dates: Dates) -> NDArray[np.intp]:
        """The rows of the record in which such a day starts, and is held whole."""
        return np.flatnonzero(np.diff(dates).astype(int) == 1) if self.clock_start_s else np.arange(len(dates))

    def of(self, hourly: Array, rows: NDArray[np.intp]) -> Array:
        """Those days × periods."""
        return np.asarray(np.hstack([hourly[rows], hourly[rows + int(self.clock_start_s > 0)]]) @ self.shares)

    def errors(self, dates: Dates, demand_m3h: Array, nominal_m3h: Array) -> tuple[NDArray[np.intp], Array]:
        """For every such day that the record holds whole: the row in which it starts, and its relative errors."""
        rows = self.whole_days(dates)
        actual, expected = self.of(demand_m3h, rows), self.of(nominal_m3h[day_kinds(dates)], rows)
        return rows, (actual - expected) / np.maximum(expected, _TINY * nominal_m3h.mean() or _TINY)


def days_needed(coverage: float) -> int:
    """With fewer days, even the set that holds them all is expected to miss more than 1 − coverage of new ones."""
    return math.ceil(coverage / (1 - coverage) - 1e-9)


def fit_set(dates: Dates, demand_m3h: Array, kind: SetKind, coverage: float, grid: DayGrid) -> FittedSet:
    """The set around `nominal_demand` of these days.

    Each block of days is scored by the nominal and shape of the others, and the conformal quantile of the scores
    is the size. So the size includes the drift between one stretch of time and another.
    """
    rows, errors = grid.errors(dates, demand_m3h, nominal_demand(dates, demand_m3h))
    scores: list[float] = []
    for block in np.array_split(np.arange(len(rows)), _BLOCKS):
        others = np.delete(np.arange(len(dates)), slice(rows[block[0]], rows[block[-1]] + 1))
        _, unseen = grid.errors(dates, demand_m3h, nominal_demand(dates[others], demand_m3h[others]))
        _, score = _shape(np.delete(unseen, block, axis=0), kind, coverage)
        scores.extend(score(unseen[block]))
    rank = min(math.ceil(coverage * (len(scores) + 1) - 1e-9), len(scores))
    return _shape(errors, kind, coverage)[0].scaled(float(np.sort(scores)[rank - 1]))


def _shape(errors: Array, kind: SetKind, coverage: float) -> tuple[FittedSet, Callable[[Array], Array]]:
    """The set of size 1, and the size that each of some days would need to be inside."""
    spread = np.sqrt((errors**2).mean(axis=0)).clip(min=max(_LEAST_SPREAD * np.sqrt((errors**2).mean()), _TINY))
    if kind == "box":
        return PeriodBox(spread), lambda days: np.abs(days / spread).max(axis=1)
    if kind == "budget":
        # The widths and the budget each turn away about as many days.
        z = np.abs(errors / spread)
        budget = max(float(np.quantile(z.sum(axis=1), coverage) / max(np.quantile(z.max(axis=1), coverage), _TINY)), 1)
        return Budget(spread, budget), lambda days: np.maximum(
            np.abs(days / spread).max(axis=1), np.abs(days / spread).sum(axis=1) / budget
        )
    covariance = (1 - _SHRINKAGE) * errors.T @ errors / len(errors) + _SHRINKAGE * np.diag(spread**2)
    return Ellipsoid(covariance, 1.0), lambda days: np.sqrt((days * np.linalg.solve(covariance, days.T).T).sum(axis=1))
