"""One district's day-ahead forecasts beside its recorded days, for a day of any start and any periods."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from networks.meters.demand_record import Dates
from networks.profile import DAY, Array, Mask
from synthesis.uncertainty.estimation import DayGrid, day_kinds
from synthesis.uncertainty.forecaster import bands, forecasts_m3h
from synthesis.uncertainty.sets import ROUNDING

WARM_UP_DAYS = 10  # of errors, before a band is worth using


@dataclass(frozen=True, eq=False)
class DayForecast:
    """What is known of a day's demand at its start, for each period."""

    factors: Array  # the forecast over the INP's demand
    widths: Array  # of the band's further side, as a share of the forecast
    by_tank: Mapping[str, Array] = field(default_factory=dict)  # other factors, for zones with a district of their own
    weekday_m3: Array | float = 0.0  # the INP's demand on that day of its cycle, less that of its mean day


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Arrays are days × periods, for each recorded day but the first."""

    recorded: Dates
    recorded_m3h: Array  # days × hours
    usual_m3h: Array  # kinds of day × hours: what the INP's demand stands for
    holidays: tuple[date, ...]
    coverage: float
    grid: DayGrid

    @cached_property
    def dates(self) -> Dates:
        return self.recorded[self._rows]

    @cached_property
    def actual_m3h(self) -> Array:
        return self.grid.of(self.recorded_m3h, self._rows)

    @cached_property
    def forecast_m3h(self) -> Array:
        return np.asarray(self._hourly_m3h(self.dates) @ self.grid.shares)

    @cached_property
    def errors(self) -> Array:
        return self.actual_m3h / self.forecast_m3h - 1

    @property
    def below(self) -> Array:
        """How far the band reaches under the forecast, as a share of it."""
        return self._bands[0, :-1]

    @property
    def above(self) -> Array:
        return self._bands[1, :-1]

    @property
    def widths(self) -> Array:
        """Half of the whole band."""
        return (self.below + self.above) / 2

    @property
    def inside(self) -> Mask:
        """For each day, whether all of it lay in its band."""
        return np.asarray(
            ((-self.errors <= self.below + ROUNDING) & (self.errors <= self.above + ROUNDING)).all(axis=1)
        )

    def actual_factors(self, row: int) -> Array:
        return np.asarray(self.actual_m3h[row] / self._nominal_m3h(self.dates[row]))

    def of_row(self, row: int) -> DayForecast:
        return DayForecast(self.forecast_m3h[row] / self._nominal_m3h(self.dates[row]), self._bands[:, row].max(axis=0))

    def on(self, day: np.datetime64) -> DayForecast:
        """Of any day after the first, recorded or not."""
        forecast_m3h = self._hourly_m3h(np.array([day]))[0] @ self.grid.shares
        band = self._bands[:, np.searchsorted(self.dates, day)]
        return DayForecast(forecast_m3h / self._nominal_m3h(day), band.max(axis=0))

    def _nominal_m3h(self, day: np.datetime64) -> Array:
        nominal_m3h = self.usual_m3h[day_kinds(day + DAY * np.arange(2))].ravel() @ self.grid.shares
        return np.asarray(np.maximum(nominal_m3h, 0.02 * self.usual_m3h.mean()))

    def _hourly_m3h(self, days: Dates) -> Array:
        rows = (days - self.recorded[0]).astype(int)
        within = rows.max(initial=0) < len(self._calendar_m3h)
        return np.asarray((self._calendar_m3h if within else self._through(days.max()))[rows])

    @cached_property
    def _calendar_m3h(self) -> Array:
        return self._through(self.recorded[-1] + 2 * DAY)

    def _through(self, last: np.datetime64) -> Array:
        return forecasts_m3h(
            self.recorded, self.recorded_m3h, self.holidays, int((last - self.recorded[0]).astype(int)) + 1
        )

    @cached_property
    def _rows(self) -> NDArray[np.intp]:
        rows = self.grid.whole_days(self.recorded)
        return rows[rows > 0]

    @cached_property
    def _bands(self) -> Array:
        return bands(self.errors, self.coverage)
