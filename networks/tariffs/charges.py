"""Charges for peak power and for tiers of consumption, and the calendar by which they are billed."""

import calendar
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cache
from itertools import count

from networks.profile import Profile


@cache
def calendar_cycle(start: date) -> tuple[int, int]:
    """The years and the days until this date has the same weekday again. A simulation's calendar repeats then."""
    first = start.replace(day=1)
    spans = ((years, (first.replace(year=first.year + years) - first).days) for years in count(1))
    return next(span for span in spans if span[1] % 7 == 0)


@dataclass(frozen=True)
class DemandCharge:
    """A price for the highest power that the pumps on one meter together draw within one bill."""

    price_per_kw: float
    window: Profile = Profile((1.0,))  # noqa: RUF009  (frozen) 1 where power counts, else 0
    monthly_from: date | None = None  # the date of day 0; without one, each day is a bill
    pumps: tuple[str, ...] | None = field(default=None, repr=False)  # on its meter; None for all

    def bill(self, day: int) -> tuple[int, int]:
        """A number that all days of this day's bill share, and the bill's full length in days."""
        return month_of(self.monthly_from, day) if self.monthly_from else (day, 1)


@dataclass(frozen=True)
class EnergyTier:
    """By how much the price changes for each kWh beyond a threshold, within one month and on one meter."""

    above_kwh: float
    change_per_kwh: float
    window: Profile  # 1 where energy counts, else 0
    monthly_from: date
    pumps: tuple[str, ...] | None = None
    in_price: bool = False  # whether the pumps' prices include the change, as their last kWh of a month has it

    def bill(self, day: int) -> tuple[int, int]:
        return month_of(self.monthly_from, day)


def month_of(start: date, day: int) -> tuple[int, int]:
    """The number of this day's month, counted from that of `start`, and its length in days."""
    years, days = calendar_cycle(start)
    today = start + timedelta(days=int(day % days))
    number = 12 * (day // days * years + today.year - start.year) + today.month - start.month
    return number, calendar.monthrange(today.year, today.month)[1]
