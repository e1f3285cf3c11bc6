"""From when to when each row of a dated table holds, on the network's clock."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from networks.profile import DAY_S, HOUR_S, Array, Mask, Seconds
from networks.support.errors import InputError
from networks.tables.table import Table
from networks.tables.timestamps import EPOCH, Timestamps, is_date, read_timestamps
from networks.tariffs.band_times import ENDS, STARTS, TIMES

_UTC = r"utc(?![-+]?\d)|(?<![a-z])gmt(?![-+]?\d|/)"
_ENDING = r"^settlement_?date$|^interval_datetime$"  # as the Australian market names the end of an interval
_ZONES = {"CET.CEST": "Europe/Brussels", "EET.EEST": "Europe/Athens", "WET.WEST": "Europe/Lisbon"}


@dataclass(frozen=True)
class Intervals:
    start_s: Seconds  # from 1970 on the network's clock
    length_s: Seconds
    offset_s: Array  # from UTC; NaN where the file does not say


def date_columns(table: Table) -> list[int]:
    """Those that date the prices; not the one date from which a set of bands is in force."""
    found = []
    for at in table.find(f"{STARTS}|{ENDS}|{TIMES}|{_UTC}|^$"):
        texts = table.text(at)
        in_force = at in table.find("effective|creat|updat|publi|export") or (
            at in table.find("valid") and len({*texts}) == 1
        )
        if not in_force and any(is_date(text) or re.fullmatch(r"[34]\d{4}([.,]\d+)?", text) for text in texts[:20]):
            found.append(at)
    return found


def read_intervals(
    table: Table, price: int, day_first: bool | None, timezone: str | None, told_ending: bool | None, notes: list[str]
) -> Intervals:
    dates = date_columns(table)
    # Of a local and a UTC column, the first needs no zone and the second is never in doubt.
    dates.sort(key=lambda at: (at in table.find(_UTC)) == (timezone is None))
    clocks = [
        at
        for at in table.find(f"{STARTS}|{ENDS}|{TIMES}")
        if at not in (*dates, price, *table.find("length|duration|resolution")) and table.text(at)[0][:1].isdigit()
        and not is_date(table.text(at)[0])
    ]  # fmt: skip
    ends = set(table.find(ENDS)) - set(table.find(STARTS))
    start_date, end_date = _start_and_end(dates, ends)
    start_clock, end_clock = _start_and_end(clocks, ends)
    column = dates[0] if start_date is None else start_date
    reader = _Reader(table, column, day_first)
    if reader.has_times:
        start_clock = None
    if start_date is None or (start_clock is None and end_clock is not None and not reader.has_times):
        stamps, until, ending = reader.stamps(None if reader.has_times else end_clock, notes), None, True
    else:
        stamps, until = reader.stamps(start_clock, notes), reader.until(end_date, end_clock)
        ending = until is None and (reader.looks_ending or (reader.has_times and column in table.find(_ENDING)))
    ending = ending if told_ending is None else told_ending
    offset_s = _offsets(table.names[column], stamps, convert=timezone is not None)
    start_s = stamps.clock_s
    if until is None:
        length_s = _steps(start_s - (0 if np.isnan(offset_s).any() else offset_s.astype(np.int64)))
        if ending and not reader.counted:
            start_s = start_s - length_s
            notes.append("Each time in the tariff is taken as the end of its interval.")
        elif told_ending is None and start_s.max() % DAY_S == 0 and start_s.min() % DAY_S == length_s[start_s.argmin()]:
            notes.append(
                "Each time in the tariff is taken as its interval's start. If it is the end, give --interval-ending."
            )
    else:
        length_s = _lengths(table, stamps, until, notes)
    return _on_clock(Intervals(start_s, length_s, offset_s), timezone, notes)


def _start_and_end(columns: list[int], ends: set[int]) -> tuple[int | None, int | None]:
    return next((at for at in columns if at not in ends), None), next((at for at in columns if at in ends), None)


class _Reader:
    """Joins a column of dates with one of times, of spans of time, or of numbered periods."""

    def __init__(self, table: Table, column: int, day_first: bool | None) -> None:
        self.table, self.column, self.day_first = table, column, day_first
        self.dates, self.date_ends = _parted(table.take(column), dated=True)
        self.has_times = len({text.partition(":")[0][-2:] for text in self.dates if ":" in text}) > 1
        self.clock_ends: list[str] | None = None
        self.counted = self.looks_ending = False

    def stamps(self, clock: int | None, notes: list[str]) -> Timestamps:
        if clock is None:
            self.looks_ending = any(re.search(r"[ T]24:00", text) for text in self.dates)
            return self._read(self.dates, None)
        texts, self.clock_ends = _parted(self.table.take(clock), dated=False)
        if self.clock_ends is None and all(re.fullmatch(r"[1-9]\d?|0\d?|100", text) for text in texts):
            days = self._read(self.dates, None)
            self.counted = True
            seconds = _counted(self.table, days.clock_s, np.array(texts).astype(np.int64), notes)
            return Timestamps(days.clock + seconds.astype("timedelta64[s]"), days.offset_s)
        self.looks_ending = any(text.startswith("24:00") for text in texts)
        return self._read(self.dates, texts)

    def until(self, date: int | None, clock: int | None) -> Timestamps | None:
        dates = self.date_ends if date is None else self.table.take(date)
        clocks = self.clock_ends if clock is None else self.table.take(clock)
        if self.counted or (dates is None and clocks is None):
            return None
        if dates is not None and not is_date(dates[0]):
            dates, clocks = None, dates
        return self._read(dates or self.dates, clocks)

    def _read(self, dates: list[str], clocks: list[str] | None) -> Timestamps:
        table = self.table.with_column(self.column, dates)
        spare = (self.column + 1) % len(table.columns)
        if clocks is not None:
            table = table.with_column(spare, clocks)
        return read_timestamps(
            table, self.column, day_first=self.day_first, time_column=None if clocks is None else spare
        )


def _parted(texts: list[str], *, dated: bool) -> tuple[list[str], list[str] | None]:
    """Starts and ends, where the cells are spans."""
    pattern = r"(.*\d:\d\d.*?) (?:-|to) (.+)" if dated else r"(.+?) ?(?:-|to) ?(.+)"
    spans = [re.fullmatch(pattern, text[:100]) for text in texts]
    if not spans[0]:
        return texts, None
    return [s[1] if s else text for s, text in zip(spans, texts, strict=True)], [s[2] if s else "" for s in spans]


def _counted(table: Table, days_s: Seconds, numbers: Seconds, notes: list[str]) -> Seconds:
    """The time of day of numbered periods. A day on which the clock changes has an hour more or less."""
    first = min(int(numbers.min()), 1)
    counts: dict[int, int] = {}
    for day_s, number in zip(days_s.tolist(), numbers.tolist(), strict=True):
        counts[day_s] = max(counts.get(day_s, 0), number + 1 - first)
    usual = next((count for count, _ in Counter(counts.values()).most_common() if count in (24, 48, 96)), None)
    if usual is None:
        raise InputError(f"{table.source}: no day has 24, 48 or 96 numbered periods. Give whole days, or times.")
    step_s = DAY_S // usual
    if first:
        notes.append("The tariff's periods count from 1, so period 1 is taken to start at 00:00.")
    extra_s = (np.array([counts[day_s] for day_s in days_s.tolist()]) - usual) * step_s
    for row in np.flatnonzero((extra_s > 0) & ~((extra_s == HOUR_S) & may_change_clock(days_s))).tolist():
        if numbers[row] - first >= usual:
            raise table.refuse(row, f"period {numbers[row]} is past the end of a day of {usual}. Correct it.")
    seconds = (numbers - first) * step_s
    changed = (np.abs(extra_s) == HOUR_S) & may_change_clock(days_s) & (seconds >= 2 * HOUR_S + np.maximum(extra_s, 0))
    if changed.any():
        notes.append("On a day with an hour more or less, the clock is taken to change between 02:00 and 03:00.")
    return np.asarray(seconds - extra_s * changed)


def may_change_clock(times_s: Seconds) -> Mask:
    """Clocks change at night, from Friday to Sunday, in spring and autumn."""
    months = times_s.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    days, time_s = np.divmod(times_s + HOUR_S, DAY_S)
    return np.asarray(np.isin(months, (3, 4, 9, 10, 11)) & ((days + 3) % 7 >= 4) & (time_s < 5 * HOUR_S))


def _steps(times_s: Seconds) -> Seconds:
    """Each price holds for the step of its neighbours, which may change within a file. What is left is a gap."""
    unique, rows = np.unique(times_s, return_inverse=True)
    apart = np.diff(unique).tolist()
    if not apart:
        return np.full(len(times_s), HOUR_S)
    longest = max(min(apart), HOUR_S)
    step, steps = min(min(apart), DAY_S), []
    for at, length in enumerate(apart):
        if length <= min(longest, DAY_S) and apart[at + 1 : at + 3] == [length] * 2:
            step = length
        steps.append(min(step, length))
    lengths_s: Seconds = np.array([*steps, step])[rows]
    return lengths_s


def _lengths(table: Table, stamps: Timestamps, until: Timestamps, notes: list[str]) -> Seconds:
    length_s = until.clock_s - stamps.clock_s - np.nan_to_num(until.offset_s - stamps.offset_s).astype(np.int64)
    length_s += HOUR_S * ((length_s <= 0) & (length_s > -HOUR_S) & may_change_clock(stamps.clock_s))
    length_s += DAY_S * ((length_s < 0) & (until.clock_s % DAY_S == 0))  # an end of 00:00, with no date of its own
    length_s += (length_s % 60 == 59) + 60 * (length_s % 300 == 240)  # an end of 00:29:59 or 00:29
    wrong = (length_s <= 0) | (length_s > DAY_S)
    if (changing := wrong & may_change_clock(stamps.clock_s)).any():  # where exports get the end's date wrong
        length_s, wrong = np.where(changing, _steps(stamps.clock_s), length_s), wrong & ~changing
        line = table.lines[int(changing.argmax())]
        notes.append(f"The tariff's end in row {line}, at a clock change, is wrong. It is read by the start times.")
    for row in np.flatnonzero(wrong).tolist():
        raise table.refuse(row, "a dated price must end after its start, within a day. For seasons, give months.")
    return np.asarray(length_s)


def _offsets(name: str, stamps: Timestamps, *, convert: bool) -> Array:
    """Those of the cells, or else of the zone that the header names."""
    zone: tzinfo | None = UTC if re.search(_UTC, name, re.IGNORECASE) else None
    if convert:
        zone = next((ZoneInfo(key) for words, key in _ZONES.items() if re.search(words, name, re.IGNORECASE)), zone)
    offset_s, seen = stamps.offset_s.copy(), set()
    if fixed := re.search(r"(?:utc|gmt)([-+]\d\d?)(?::?(\d\d))?", name, re.IGNORECASE):
        minutes = int(fixed[1]) * 60 + int(fixed[1][0] + (fixed[2] or "0"))
        return np.nan_to_num(offset_s, nan=60 * minutes)
    rows = np.flatnonzero(np.isnan(offset_s)).tolist() if zone else []
    for row in rows if stamps.clock[0] <= stamps.clock[-1] else reversed(rows):
        moment = stamps.clock[row].item()
        offset_s[row] = moment.replace(tzinfo=zone, fold=int(moment in seen)).utcoffset().total_seconds()
        seen.add(moment)
    return offset_s


def _on_clock(given: Intervals, timezone: str | None, notes: list[str]) -> Intervals:
    if timezone is None:
        if (given.offset_s == 0).all():
            notes.append(
                "The tariff's times are in UTC, and the network's clock is taken to be UTC too. If it is not, give "
                "its zone with --timezone, such as Europe/London."
            )
        elif not np.isnan(given.offset_s).any():
            notes.append(
                "The tariff's times are taken as the network's clock shows them, without their offsets from UTC. If "
                "that clock is in another zone, give it with --timezone."
            )
        return given
    zone = find_zone(timezone)
    if np.isnan(given.offset_s).any():
        notes.append("The tariff's times name no zone, so they are taken as they stand, on the network's clock.")
        return given
    utc_s = given.start_s - given.offset_s.astype(np.int64)
    moments = (EPOCH.replace(tzinfo=UTC) + timedelta(seconds=seconds) for seconds in utc_s.tolist())
    offset_s = np.array([(moment.astimezone(zone).utcoffset() or timedelta()).total_seconds() for moment in moments])
    return Intervals(utc_s + offset_s.astype(np.int64), given.length_s, offset_s)


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {name!r} is not known. Name it as in Europe/London or America/Denver.") from None
