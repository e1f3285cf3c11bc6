"""One district's uncertainty, learnt from its meter: sets for a policy, and days of demand to test it on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from networks.meters.demand_record import Dates, DemandRecord
from networks.profile import HOUR_S, Array, clock
from networks.support.errors import InputError
from synthesis.arrays import frozen_array
from synthesis.uncertainty.daily_sets import PeriodBox
from synthesis.uncertainty.draws import ErrorProcess
from synthesis.uncertainty.estimation import (
    DAY_KINDS,
    SET_KINDS,
    DayGrid,
    FittedSet,
    SetKind,
    day_kinds,
    fit_set,
    nominal_demand,
)
from synthesis.uncertainty.forecasts import WARM_UP_DAYS, Forecasts

LEAST_DAYS = 20
_HELD_OUT_SHARE = 0.25
_LEAST_GRID_DAYS = 9
_WIDEST = 0.99  # of days


def set_kind(kind: str) -> SetKind:
    for known in SET_KINDS:
        if kind == known:
            return known
    raise InputError(f"The kind of set is {kind!r}, but it should be one of: {', '.join(SET_KINDS)}.")


@dataclass(frozen=True, eq=False, repr=False)
class FittedDistrict:
    """The nominal and the sets come from the first `fitted_days` recorded days alone. The rest check them."""

    name: str
    coverage: float  # as asked for
    kind: SetKind  # to use where none is named
    dates: Dates
    demand_m3h: Array  # days × hours
    fitted_days: int
    nominal_m3h: Array  # DAY_KINDS × hours
    sets: Mapping[SetKind, FittedSet]  # for the hours from midnight
    holidays: tuple[date, ...] | None = None  # None if it was fitted without forecasts
    parts: tuple[str, ...] = ()  # the districts of which it is the total, where it has forecasts
    _forecasts: dict[DayGrid, Forecasts] = field(default_factory=dict, init=False)
    _views: dict[DayGrid, tuple[Array, ErrorProcess]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        for name, rows in (("demand_m3h", len(self.dates)), ("nominal_m3h", len(DAY_KINDS))):
            object.__setattr__(self, name, frozen_array(getattr(self, name), (rows, 24), name))

    def __repr__(self) -> str:
        return f"<FittedDistrict {self.name}: {self.fitted_days} of {len(self.dates)} days, {self.kind}>"

    @classmethod
    def fit(cls, record: DemandRecord, coverage: float, kind: SetKind) -> "FittedDistrict":
        """Raises InputError where the record is too poor, with the reason alone."""
        dates = record.dates
        if len(dates) < LEAST_DAYS:
            raise InputError(f"it has {len(dates)} whole days of usable readings, and a fit needs {LEAST_DAYS}")
        days = len(dates) - int(_HELD_OUT_SHARE * len(dates))
        # Six figures are more than any meter has, and keep the file small.
        demand_m3h = np.char.mod("%.6g", record.demand_m3h).astype(float)
        earlier = dates[:days], demand_m3h[:days]
        nominal_m3h = nominal_demand(*earlier)
        if not nominal_m3h.any():
            raise InputError("it has no demand on the days to fit")
        sets = {each: fit_set(*earlier, each, coverage, DayGrid()) for each in SET_KINDS}
        if sets["box"].theta > 100:
            hour = clock(int(sets["box"].widths.argmax()) * HOUR_S)
            raise InputError(f"its demand at {hour} is nil for long and then is not, which no relative error describes")
        return cls(record.name, coverage, kind, dates, demand_m3h, days, nominal_m3h, sets)

    def uncertainty_set(self, kind: str | None = None, period_s: int = HOUR_S, clock_start_s: int = 0) -> FittedSet:
        """The set of relative errors for a day that starts at this clock time, in periods of this length.

        For hours from midnight it is the saved set. Any other is fitted in the same way to the same days, cut
        anew. The record is hourly, so it holds no variation within an hour: a set for shorter periods, or for a
        start off the hour, is too narrow by that much.
        """
        chosen, grid = set_kind(kind or self.kind), DayGrid(period_s, clock_start_s)
        if grid == DayGrid():
            return self.sets[chosen]
        self._earlier(grid)  # refuses too few days
        return fit_set(self.dates[: self.fitted_days], self.demand_m3h[: self.fitted_days], chosen, self.coverage, grid)

    def forecasts(self, period_s: int = HOUR_S, clock_start_s: int = 0) -> Forecasts:
        """For days that start at this clock time, each made at that day's start from the days before it."""
        if (grid := DayGrid(period_s, clock_start_s)) not in self._forecasts:
            self._earlier(grid)  # refuses too few days
            record = self.dates, self.demand_m3h, self.nominal_m3h
            self._forecasts[grid] = Forecasts(*record, self.holidays or (), self.coverage, grid)
        return self._forecasts[grid]

    def forecast_set(self, period_s: int = HOUR_S, clock_start_s: int = 0, closing_periods: int = 0) -> PeriodBox:
        """The usual band about a forecast, on the fitted days.

        The last `closing_periods` are as wide as nearly any day's are in water, since no later period can answer them.
        """
        forecasts = self.forecasts(period_s, clock_start_s)
        fitted = np.flatnonzero(forecasts.dates < self.dates[self.fitted_days])
        rows = fitted[min(WARM_UP_DAYS, len(fitted) // 2) :]
        days = [forecasts.of_row(row) for row in rows]
        widths = np.median([day.widths for day in days], axis=0)
        in_water = np.quantile([day.factors * day.widths for day in days], _WIDEST, axis=0)
        return PeriodBox(np.where(np.arange(len(widths))[::-1] < closing_periods, in_water, widths))

    def held_out(self, kind: str | None = None, period_s: int = HOUR_S, clock_start_s: int = 0) -> tuple[int, int]:
        """How many of the later days lie in that set, and how many there are."""
        later = slice(self.fitted_days, None)
        _, errors = DayGrid(period_s, clock_start_s).errors(self.dates[later], self.demand_m3h[later], self.nominal_m3h)
        return int(self.uncertainty_set(kind, period_s, clock_start_s).contains(errors).sum()), len(errors)

    def reach(self, kind: str | None = None) -> tuple[float, float]:
        """How far the set lets an hour stray, as a mean over the hours, and how far a weekday's total."""
        demands = self.uncertainty_set(kind)
        weights = self.nominal_m3h[0] if self.nominal_m3h[0].any() else self.nominal_m3h.sum(axis=0)
        return float(demands.widths.mean()), float(demands.reach(demands.widths * weights / weights.sum())[0])

    def errors(self, period_s: int = HOUR_S, clock_start_s: int = 0) -> Array:
        """Of every recorded day, relative to the nominal of its kind: days × periods."""
        return self._view(DayGrid(period_s, clock_start_s))[0]

    @property
    def process(self) -> ErrorProcess:
        return self._view(DayGrid())[1]

    @property
    def unseen_day_kinds(self) -> list[str]:
        seen = day_kinds(self.dates[: self.fitted_days])
        return [name for at, name in enumerate(DAY_KINDS) if at not in seen]

    def multipliers(
        self, seed: int, day: int, period_s: int = HOUR_S, clock_start_s: int = 0, replay: bool = False
    ) -> Array:
        """One day's demand over nominal in each period (the first day is 0), never negative.

        Draws resemble the fitted days. `replay` takes all recorded days in order, and starts again after the last.
        """
        errors, process = self._view(DayGrid(period_s, clock_start_s))
        return np.asarray(np.maximum(1 + (errors[day % len(errors)] if replay else process.draw(seed, day)), 0))

    def _view(self, grid: DayGrid) -> tuple[Array, ErrorProcess]:
        if grid not in self._views:
            _, errors = grid.errors(self.dates, self.demand_m3h, self.nominal_m3h)
            errors.flags.writeable = False
            self._views[grid] = errors, ErrorProcess.fit(*self._earlier(grid))
        return self._views[grid]

    def _earlier(self, grid: DayGrid) -> tuple[Dates, Array]:
        rows, errors = grid.errors(
            self.dates[: self.fitted_days], self.demand_m3h[: self.fitted_days], self.nominal_m3h
        )
        if len(rows) < _LEAST_GRID_DAYS:
            raise InputError(
                f"{self.name}: a day from {clock(grid.clock_start_s)} needs two recorded days in a row, and the fitted "
                f"days have {len(rows)} such pairs, not {_LEAST_GRID_DAYS}. Fit more readings, or with fewer gaps."
            )
        return self.dates[rows], errors


def coverage_of(districts: Sequence[FittedDistrict]) -> dict[str, float]:
    """`held_out` is the share of all districts' later days that lie in their sets of the default kind."""
    inside, days = np.sum([district.held_out() for district in districts], axis=0)
    return {"asked": districts[0].coverage, "held_out": float(inside / days)}
