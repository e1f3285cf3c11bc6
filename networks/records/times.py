"""When each row of an export was read."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from networks.meters.units import split_unit
from networks.profile import DAY_S, HOUR_S, Array, Seconds
from networks.records.export import holds_numbers, mostly, sample
from networks.support.errors import InputError
from networks.support.sizes import MAX_DAYS
from networks.tables.numerals import read_numbers
from networks.tables.table import Table
from networks.tables.timestamps import EPOCH, Timestamps, is_date, read_timestamps, time_of_day_s
from networks.tariffs.intervals import find_zone

TIME = r"^(date|time|timestamp|datetime|date.?time|time_\w+|hours?|elapsed.*|period)\b"
_ENDS = re.compile(r"(?<![a-z])(end|ending|until)(?![a-z])|^to$|[ _]to$", re.IGNORECASE)
_TIME_UNITS_S = {r"s|secs?|seconds?": 1, r"mins?|minutes?": 60, r"d|days?": DAY_S}
_MOST_HOURS = 20_000  # more is a spreadsheet's number for a date


@dataclass(frozen=True)
class Clock:
    period_s: int
    start_s: int  # of the network's day
    day_first: bool | None = None
    timezone: str | None = None


class Dates(NamedTuple):
    stamps: Timestamps
    columns: set[int]  # all that tell the time
    name: str  # of the one that has the time of day
    ending: bool  # whether the file shows that a time ends its interval
    in_utc: bool


class Times(NamedTuple):
    seconds: Seconds  # from 1970 on the network's clock if `dated`, else from the first day's start
    dated: bool
    columns: set[int]
    ending: bool = False


def find_dates(table: Table, day_first: bool | None, form: str) -> Dates | None:
    """By the look of the columns. `form` is the remedy for an error."""
    samples = {at: sample(table, at) for at, name in enumerate(table.names) if split_unit(name)[1] is None}
    dated = [at for at, cells in samples.items() if mostly(map(is_date, cells))]
    dated = dated[:1] + [at for at in dated[1:] if not samples[at][0].isdigit()]  # a register may pass 20240101
    if not dated:
        return None
    measured = [at for at in range(len(table.names)) if at not in samples or holds_numbers(samples[at])]
    for at in dated[1:]:
        between = measured and any(dated[0] < each < at for each in measured) and at < measured[-1]
        if between and table.columns[at] != table.columns[dated[0]]:
            raise InputError(f"{table.source}: the columns have times of their own, which differ. {form}")
    clocks = [
        at
        for at, cells in samples.items()
        if at not in dated
        and mostly(_is_clock(cell) or ":" in cell or at in table.find("^(time|hour)") for cell in cells)
        and mostly(time_of_day_s(cell.partition("+")[0]) is not None for cell in cells)
    ]

    def rank(at: int) -> tuple[bool, bool, bool]:
        name = table.names[at]
        return not any(":" in cell for cell in samples[at]), bool(_ENDS.search(name)), "utc" in name.lower()

    column = min(dated, key=rank)
    stamps, told_by = read_timestamps(table, column, day_first=day_first), column
    if clocks and not (stamps.clock_s % DAY_S).any():
        told_by = min(clocks, key=rank)
        stamps = read_timestamps(table, column, day_first=day_first, time_column=told_by)
    texts = set(table.text(told_by))
    to_24 = any(re.search(r"(^|[ T])24(:00|00$|$)", text) for text in texts)
    from_0 = any(re.search(r"(^|[ T])0?0(:00|00$|$)", text) for text in texts)
    name = table.names[told_by]
    ending = bool(_ENDS.search(name)) or (to_24 and not from_0)
    in_utc = bool((stamps.offset_s == 0).all()) or "utc" in f"{name} {table.names[column]}".lower()
    return Dates(stamps, {*dated, *clocks}, name, ending, in_utc)


def find_times(table: Table, clock: Clock, form: str, notes: list[str]) -> Times:
    """Dates, times of day, or the time since the first day's start."""
    if dates := find_dates(table, clock.day_first, form):
        offsets_s = np.nan_to_num(dates.stamps.offset_s) if dates.in_utc else dates.stamps.offset_s
        seconds = _local(dates.stamps.clock_s, offsets_s, clock.timezone, table.source, notes)
        return Times(seconds, True, dates.columns, dates.ending)
    clocks = [at for at in range(len(table.names)) if _is_clock(table.text(at)[0])]
    if not (columns := [*table.find(TIME), *clocks]):
        raise InputError(f"{table.source}: no column holds the time. {form}")
    seconds = _times_of_day(table, clocks[0], clock) if clocks else _elapsed(table, columns[0], clock)
    return Times(seconds, False, set(columns))


def on_clock(moment: datetime, timezone: str | None) -> datetime:
    """A moment with an offset, as the network's clock shows it; without a time zone, as it is written."""
    return (moment.astimezone(find_zone(timezone)) if timezone and moment.tzinfo else moment).replace(tzinfo=None)


def _is_clock(text: str) -> bool:
    return bool(re.match(r"\d\d?\s*(:|h|[ap]m)", text, re.IGNORECASE)) and time_of_day_s(text) is not None


def _local(seconds: Seconds, offsets_s: Array, timezone: str | None, source: str, notes: list[str]) -> Seconds:
    if timezone is None and (offsets_s == 0).all():
        raise InputError(
            f"{source}: its times are in UTC. Name the network's clock, as in --timezone Europe/Paris or UTC."
        )
    if timezone is None and np.isfinite(offsets_s).any():
        notes.append(f"{source}: the times are taken as written, without their offsets. See --timezone.")
    local = seconds.copy()
    for row in np.flatnonzero(np.isfinite(offsets_s)) if timezone else ():
        moment = EPOCH.replace(tzinfo=UTC) + timedelta(seconds=float(seconds[row] - offsets_s[row]))
        local[row] = on_clock(moment, timezone).replace(tzinfo=UTC).timestamp()
    return local


def _elapsed(table: Table, column: int, clock: Clock) -> Seconds:
    words = re.findall(r"[a-z]+", table.names[column].lower())
    units_s = [seconds for unit, seconds in _TIME_UNITS_S.items() if any(re.fullmatch(unit, word) for word in words)]
    unit_s = clock.period_s if words == ["period"] else units_s[0] if units_s else HOUR_S
    seconds = read_numbers(table, column, what="time", required=True) * unit_s
    if seconds.min() < 0 or seconds.min() > _MOST_HOURS * HOUR_S or seconds.max() > MAX_DAYS * DAY_S:
        row = int(seconds.argmin() if seconds.min() < 0 else seconds.argmax())
        raise table.refuse(row, "that is no time from the first day's start. Write dates as 2024-01-31 07:00.")
    return np.round(seconds).astype(np.int64)


def _times_of_day(table: Table, column: int, clock: Clock) -> Seconds:
    times_s = [time_of_day_s(text) for text in table.take(column)]
    if None in times_s:
        raise table.refuse(times_s.index(None), "that is not a time of day. Write it as 07:00.")
    seconds = (np.array(times_s) - clock.start_s) % DAY_S
    days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < 0)
    if len(seconds) > 2 and 2 * days[-1] > len(seconds):
        raise InputError(f"{table.source}: the times run backwards. Put the oldest row first, or give dates.")
    return np.asarray(seconds + DAY_S * days)
