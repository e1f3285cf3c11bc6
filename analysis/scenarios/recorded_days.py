"""Recorded days in place of random ones, each with the forecast that was made for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from networks.meters.demand_record import Dates, weekdays
from networks.profile import DAY, Array
from networks.support.errors import InputError
from synthesis.uncertainty.forecasts import WARM_UP_DAYS, DayForecast, Forecasts

_WEEK = 7
_FEWEST_WEEKS = 4


@dataclass(frozen=True, eq=False)
class RecordedDays:
    """`by_tank` has the districts of the zones that have their own. The days are those that all districts share.

    With a `first_weekday` (Monday is 0), every simulated day is a record of its own weekday: where one is missing,
    the last such weekday is taken again. Otherwise gaps are skipped. After the last day they start again.
    """

    main: Forecasts
    by_tank: Mapping[str, Forecasts]
    first_weekday: int | None = None
    until: np.datetime64 | None = None  # for a trial, which must not see the later days
    skipped: int = 0  # whole weeks of days
    after_days: int = 0  # that another run takes; they are left out, as far as that leaves four weeks

    @cached_property
    def dates(self) -> Dates:
        spare_weeks = max(len(self._calendar) // _WEEK - _FEWEST_WEEKS, 0)
        return self._calendar[_WEEK * min(-(-self.after_days // _WEEK), spare_weeks) :]

    @property
    def overlaps(self) -> bool:
        """Whether it has some of the days that were to be left out."""
        return len(self._calendar) - len(self.dates) < self.after_days

    @cached_property
    def _calendar(self) -> Dates:
        dates = reduce(np.intersect1d, (each.dates[WARM_UP_DAYS:] for each in (self.main, *self.by_tank.values())))
        if self.until is not None and len(set(weekdays(dates[dates <= self.until]).tolist())) == _WEEK:
            dates = dates[dates <= self.until]
        if len(set(weekdays(dates).tolist())) < (1 if self.first_weekday is None else _WEEK):
            raise InputError("settings: too few recorded days have a forecast for a replay. Fit more readings.")
        if self.first_weekday is None:
            return dates
        first = dates[weekdays(dates) == self.first_weekday][0]
        calendar = first + DAY * np.arange(max(int((dates[-1] - first).astype(int) + 1) // _WEEK, 1) * _WEEK)
        for at in range(_WEEK):
            alike = dates[weekdays(dates) == weekdays(calendar[at : at + 1])]
            calendar[at::_WEEK] = alike[(np.searchsorted(alike, calendar[at::_WEEK], "right") - 1).clip(min=0)]
        return np.asarray(calendar)

    def date(self, day: int) -> np.datetime64:
        """Of a simulated day; the first is 0."""
        found: np.datetime64 = self.dates[(day + _WEEK * self.skipped) % len(self.dates)]
        return found

    def factors(self, tank: str | None, day: int) -> Array:
        """The recorded demand over the INP's, in that tank's zone or else in all others."""
        district = self.main if tank is None else self.by_tank[tank]
        return district.actual_factors(self._row(district, day))

    def forecast(self, day: int) -> DayForecast:
        by_tank = {tank: each.of_row(self._row(each, day)).factors for tank, each in self.by_tank.items()}
        return replace(self.main.of_row(self._row(self.main, day)), by_tank=by_tank)

    def _row(self, district: Forecasts, day: int) -> int:
        return int(np.searchsorted(district.dates, self.date(day)))
