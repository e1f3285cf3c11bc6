"""Set points: the tank levels at which pumps start and stop, by the kind of day and the time of day."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from networks.profile import DAY_S
from networks.tariffs.prices import DEFAULT_START

LOCKED_OUT = "locked out"


@dataclass(frozen=True)
class LevelControl:
    """One that holds at all times. Levels are above the tank's floor."""

    pump: str
    tank: str
    on_below_m: float
    off_above_m: float | None  # None for a further tank that may only start the pump


@dataclass(frozen=True)
class SetPoint:
    """It holds from one time of the clock until a later one on the same day. Levels are above the tank's floor."""

    pump: str
    tank: str
    day_kind: int
    start_s: int
    end_s: int
    part: str  # what these hours are in the tariff
    on_below_m: float
    off_above_m: float

    @property
    def is_locked_out(self) -> bool:
        """The pump is off at any level, and the two levels mean nothing."""
        return self.part == LOCKED_OUT


@dataclass(frozen=True)
class Calendar:
    """The kind of each day, by month and weekday. Days run from midnight, and the first is 0."""

    first_day: date = DEFAULT_START
    kinds: tuple[tuple[int, ...], ...] = ((0,) * 7,) * 12

    @property
    def kind_count(self) -> int:
        return 1 + max(map(max, self.kinds))

    def kind(self, day: int) -> int:
        today = self.first_day + timedelta(days=day)
        return self.kinds[today.month - 1][today.weekday()]

    def label(self, kind: int) -> str:
        """Such as "Mon-Fri in Jun-Sep"."""
        months: dict[tuple[int, ...], list[int]] = {}
        for month, week in enumerate(self.kinds):
            if weekdays := tuple(day for day, each in enumerate(week) if each == kind):
                months.setdefault(weekdays, []).append(month)
        return "; ".join(
            ("every day" if len(days) == 7 else _ranges(days, list(calendar.day_abbr)))
            + ("" if len(inside) == 12 else f" in {_ranges(inside, calendar.month_abbr[1:])}")
            for days, inside in months.items()
        )


@dataclass(frozen=True)
class PumpControls:
    """All that takes the place of an INP's controls on some of its pumps."""

    setpoints: tuple[SetPoint, ...] = ()
    calendar: Calendar = Calendar()
    constant: tuple[LevelControl, ...] = ()
    always_on: tuple[str, ...] = ()
    always_off: tuple[str, ...] = ()

    @property
    def pumps(self) -> list[str]:
        by_level = [each.pump for controls in (self.setpoints, self.constant) for each in controls]
        return list(dict.fromkeys([*by_level, *self.always_on, *self.always_off]))

    def in_force(self, clock_s: int) -> list[SetPoint]:
        """So many seconds after the midnight that begins the calendar's first day."""
        kind, time_s = self.calendar.kind(clock_s // DAY_S), clock_s % DAY_S
        return [each for each in self.setpoints if each.day_kind == kind and each.start_s <= time_s < each.end_s]


def _ranges(numbers: Sequence[int], names: Sequence[str]) -> str:
    firsts = [each for each in numbers if each - 1 not in numbers]
    lasts = [each for each in numbers if each + 1 not in numbers]
    return ", ".join("-".join(dict.fromkeys([names[a], names[b]])) for a, b in zip(firsts, lasts, strict=True))
