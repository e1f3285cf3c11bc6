"""Charges for peak power, and the calendar by which they are billed."""

import calendar
from dataclasses import dataclass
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
    """A price for the highest power that all pumps together draw within one bill."""

    price_per_kw: float
    window: Profile = Profile((1.0,))  # noqa: RUF009  (frozen) 1 where power counts, else 0
    monthly_from: date | None = None  # the date of day 0; without one, each day is a bill

    def bill(self, day: int) -> tuple[int, int]:
        """A number that all days of this day's bill share, and the bill's full length in days."""
        start = self.monthly_from
        if start is None:
            return day, 1
        years, days = calendar_cycle(start)
        today = start + timedelta(days=int(day % days))
        number = 12 * (day // days * years + today.year - start.year) + today.month - start.month
        return number, calendar.monthrange(today.year, today.month)[1]
