"""The kinds of tariff, and how each is laid out in simulation time. Prices are for a kWh, by the network's clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict

from networks.profile import DAY, DAY_S, HOUR_S, Array, Profile, clock
from networks.support.errors import InputError
from networks.support.sizes import MAX_BANDS, MAX_PATTERN_VALUES, MAX_PRICE, check_limit
from networks.tables.timestamps import MONTHS, WEEKDAYS
from networks.tariffs.charges import DemandCharge, EnergyTier, calendar_cycle

EVERY_DAY = tuple(range(7))  # 0 is Monday
EVERY_MONTH = tuple(range(1, 13))
DEFAULT_START = date(2024, 1, 1)  # a Monday, on which a week-long demand pattern starts too
_DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class Pricing:
    """A tariff in simulation time."""

    price: Profile
    demand_charges: tuple[DemandCharge, ...] | None  # None leaves the INP's
    start_date: date | None
    notes: tuple[str, ...] = ()
    tiers: tuple[EnergyTier, ...] = ()


class _Saved:
    __pydantic_config__: ClassVar = ConfigDict(extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True)
class Tariff(_Saved):
    """Each price, for a kWh, holds from its clock hour until the next; the last runs on past midnight."""

    start_hours: tuple[float, ...]
    prices: tuple[float, ...]
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    currency: ClassVar[None] = None

    def __post_init__(self) -> None:
        hours = self.start_hours
        if not hours or len(hours) != len(self.prices) or not np.isfinite([*hours, *self.prices]).all():
            raise InputError("A tariff needs one finite price for each start hour, and at least one.")
        if hours[0] < 0 or hours[-1] >= 24 or (np.diff(hours) <= 0).any():
            raise InputError(f"A tariff's start hours must rise from 0 to below 24, but they are {hours}.")

    def profile(self, clock_start_s: int) -> Profile:
        """The prices in simulation time, for a day that starts at the given clock time."""
        starts_s = [round(hour * HOUR_S) for hour in self.start_hours]
        step_s = math.gcd(DAY_S, *starts_s)
        rows = np.searchsorted(starts_s, np.arange(0, DAY_S, step_s), side="right") - 1
        return Profile.starting_at([self.prices[row] for row in rows], step_s, clock_start_s)

    def pricing(self, clock_start_s: int, start_date: date | None = None) -> Pricing:
        return Pricing(self.profile(clock_start_s), None, start_date, self.notes)


@dataclass(frozen=True)
class Band(_Saved):
    """A price for some hours of the given days. One that ends before its start holds on both sides of midnight."""

    start_hour: float
    end_hour: float
    price: float
    weekdays: tuple[int, ...] = EVERY_DAY
    months: tuple[int, ...] = EVERY_MONTH

    def __post_init__(self) -> None:
        _check_prices([self.price])
        if not (0 <= self.start_hour < 24 and 0 <= self.end_hour <= 24):
            raise InputError(f"A tariff's band must lie from hour 0 to 24, not {self.start_hour} to {self.end_hour}.")
        for given, allowed in ((self.weekdays, EVERY_DAY), (self.months, EVERY_MONTH)):
            if not given or not set(given) <= set(allowed):
                raise InputError(f"A tariff's band needs weekdays from 0 (Monday) to 6 and months from 1 to 12: {self}")

    @property
    def minutes(self) -> tuple[NDArray[np.intp], ...]:
        """Where it holds, as an index into an array by month, weekday and minute."""
        start, end = round(self.start_hour * 60), round(self.end_hour * 60)
        minutes = np.arange(start, end if end > start else end + _DAY_MINUTES) % _DAY_MINUTES
        return np.ix_(np.array(self.months) - 1, np.array(self.weekdays), minutes)


@dataclass(frozen=True)
class PeakCharge(_Saved):
    """Bands that share one peak and one price, which is for a kW of it in each month or day."""

    bands: tuple[Band, ...]
    daily: bool = False

    def __post_init__(self) -> None:
        if len({band.price for band in self.bands}) != 1 or self.bands[0].price < 0:
            raise InputError("A tariff's demand charge needs bands with one price, which is not negative.")


@dataclass(frozen=True)
class Tier(_Saved):
    """Bands whose kWh are counted together in each month. Their price is added for each beyond the threshold."""

    bands: tuple[Band, ...]
    above_kwh: float

    def __post_init__(self) -> None:
        if len({band.price for band in self.bands}) != 1 or not self.above_kwh > 0:
            raise InputError("A tariff's tier needs bands with one change of price, and a threshold above 0.")


class BandError(InputError):
    """Bands leave a gap or overlap. `bands` counts those at fault from 0."""

    def __init__(self, message: str, bands: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.bands = bands


@dataclass(frozen=True)
class BandTariff(_Saved):
    """Prices by time of use. The bands cover every minute of the year."""

    bands: tuple[Band, ...]
    demand_charges: tuple[PeakCharge, ...] = ()
    currency: str | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)
    tiers: tuple[Tier, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.bands) + sum(len(each.bands) for kind in (self.demand_charges, self.tiers) for each in kind)
        check_limit(count, MAX_BANDS, "bands", "The tariff", "Join bands of one price.")
        price_grid(self.bands)

    def pricing(self, clock_start_s: int, start_date: date | None = None) -> Pricing:
        grid, start = price_grid(self.bands), start_date or DEFAULT_START
        windows = [_window_grid(charge.bands) for charge in self.demand_charges]
        charges = tuple(
            DemandCharge(
                charge.bands[0].price,
                _lay_out(window, clock_start_s, start, by_bill=True),
                None if charge.daily else start,
            )
            for charge, window in zip(self.demand_charges, windows, strict=True)
        )
        tiers = tuple(
            EnergyTier(
                tier.above_kwh, tier.bands[0].price, _lay_out(_window_grid(tier.bands), clock_start_s, start), start
            )
            for tier in self.tiers
        )
        notes = list(self.notes)
        if tiers or any(charge.monthly_from for charge in charges) or max(map(_cycle, (grid, *windows))) > 1:
            told = "" if start_date else " Choose another with --start-date."
            notes.append(f"The tariff goes by the calendar, and the first day is {_spelled(start)}.{told}")
            start_date = start
        return Pricing(_lay_out(grid, clock_start_s, start), charges, start_date, tuple(notes), tiers)


@dataclass(frozen=True)
class DatedTariff(_Saved):
    """Market prices in even steps of the clock, which has 24 hours on every day, for a whole number of days."""

    start: datetime
    step_minutes: int
    prices: tuple[float, ...] = field(repr=False)
    currency: str | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        _check_prices(self.prices)
        check_limit(len(self.prices), MAX_PATTERN_VALUES, "prices", "The tariff", "Give fewer years.")
        step = self.step_minutes
        if not self.prices or step < 1 or _DAY_MINUTES % step or len(self.prices) * step % _DAY_MINUTES:
            raise InputError("A dated tariff needs a step that divides a day, and prices for a whole number of days.")
        if self.start.tzinfo is not None or not 1900 <= self.start.year < 2200:
            raise InputError("A dated tariff starts at a time of the network's clock, with no zone, from 1900 to 2199.")

    def covers(self, moment: datetime) -> bool:
        return self.start <= moment < self.start + timedelta(minutes=len(self.prices) * self.step_minutes)

    def pricing(self, clock_start_s: int, start_date: date | None = None) -> Pricing:
        step_s = self.step_minutes * 60
        days = len(self.prices) * step_s // DAY_S
        midnight = datetime.combine(self.start.date(), time())
        skipped, offset_s = divmod(clock_start_s - round((self.start - midnight).total_seconds()), DAY_S)
        first = self.start.date() - timedelta(days=skipped)
        start = start_date or first
        if not 0 <= (day := (start - first).days) < days:
            last = first + timedelta(days=days - 1)
            raise InputError(f"The tariff has no prices for {start}. Choose a --start-date from {first} to {last}.")
        fine = days * DAY_S // math.gcd(step_s, offset_s)
        check_limit(fine, MAX_PATTERN_VALUES, "steps on the network's clock", "The tariff", "Give fewer days.")
        told = "" if start_date or days == 1 else " Choose another first day with --start-date."
        note = (
            f"The first day is {_spelled(start)}. The tariff's prices end on "
            f"{self.start + timedelta(days=days):%Y-%m-%d at %H:%M}, and then repeat from their beginning.{told}"
        )
        price = Profile.starting_at(self.prices, step_s, day * DAY_S + offset_s)
        return Pricing(price, (), start, (*self.notes, note))


AnyTariff = Tariff | BandTariff | DatedTariff


def price_grid(bands: Sequence[Band], *, overlaps: bool = True) -> Array:
    """The price by month, weekday and minute. Bands of the same price may overlap, if `overlaps`."""
    prices = np.array([*(band.price for band in bands), np.nan])
    owners = np.full((12, 7, _DAY_MINUTES), -1)
    for at, band in enumerate(bands):
        minutes = band.minutes
        held = owners[minutes]
        if (clash := (held >= 0) & ((prices[held] != band.price) | (not overlaps))).any():
            place = tuple(int(axis.flat[i]) for axis, i in zip(minutes, np.argwhere(clash)[0], strict=True))
            raise BandError(f"two bands of the tariff overlap {_moment(*place)}", (int(owners[place]), at))
        owners[minutes] = at
    if (owners < 0).any():
        raise BandError(f"the tariff has a gap: no band gives a price {_moment(*np.argwhere(owners < 0)[0])}")
    return np.asarray(prices[owners])


def _window_grid(bands: Sequence[Band]) -> Array:
    grid = np.zeros((12, 7, _DAY_MINUTES))
    for band in bands:
        grid[band.minutes] = 1
    return grid


def _cycle(grid: Array) -> int:
    """1 or 7 for a grid that repeats each day or week, else 365."""
    return 1 if (grid == grid[0, 0]).all() else 7 if (grid == grid[0]).all() else 365


def _lay_out(grid: Array, clock_start_s: int, start: date, *, by_bill: bool = False) -> Profile:
    """`by_bill` keeps a whole simulated day in the month that it starts in, as its bill does."""
    cycle = _cycle(grid)
    days = cycle if cycle <= 7 else calendar_cycle(start)[1]
    edges = np.flatnonzero((np.diff(grid) != 0).any(axis=(0, 1))) + 1
    step_s = math.gcd(DAY_S, clock_start_s, *(60 * edges).tolist())
    remedy = "Let the bands and the INP's Start ClockTime lie on multiples of 5 minutes."
    check_limit(days * DAY_S // step_s, MAX_PATTERN_VALUES, "steps on the network's clock", "The tariff", remedy)
    times_s = np.arange(0, days * DAY_S, step_s)
    day, time_s = np.divmod(times_s + clock_start_s, DAY_S)
    dates = np.datetime64(start) + DAY * (times_s // DAY_S if by_bill else day)
    months = dates.astype("datetime64[M]").astype(np.int64) % 12
    return Profile.starting_at(grid[months, (start.weekday() + day) % 7, time_s // 60], step_s, 0)


def _check_prices(prices: Sequence[float]) -> None:
    if not (np.abs(prices) <= MAX_PRICE).all():
        raise InputError(f"A tariff's prices must be finite numbers, of at most {MAX_PRICE:,}.")


def _moment(month: int, weekday: int, minute: int) -> str:
    return f"at {clock(60 * minute)} on {WEEKDAYS[weekday].title()}s in {MONTHS[month].title()}"


def _spelled(day: date) -> str:
    return f"{WEEKDAYS[day.weekday()].title()} {day}"
