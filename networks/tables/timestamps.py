"""A table's column as dates and times."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from networks.profile import DAY_S, HOUR_S, Array
from networks.tables.table import Table

EPOCH = datetime(1970, 1, 1)
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NUMBERS = {name[:length]: at for at, name in enumerate(MONTHS, 1) for length in (3, 4, 9)}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11}

_DAY, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<y>\d{4}|\d\d)"
_DATES = [
    re.compile(
        rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?{form}(?:(?:t|,? |_| - | at )(?P<rest>.+))?", re.ASCII
    )
    for form in (
        r"(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?|[a-z]{3,9})[-/.月] ?(?P<d>\d\d?)[日.]?",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
        rf"{_DAY}[-/. ]*(?P<m>[a-z]{{3,9}})[-/., ]*{_YEAR}",
        rf"(?P<m>[a-z]{{3,9}})[-/. ]+{_DAY}[-/., ]+{_YEAR}",
        r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
    )
]
_CLOCK = re.compile(r"(\d\d?)(?:[:h]?(\d\d)(?::?(\d\d(?:[.,]\d+)?))?|h)? ?(?:([ap])\.?m\.?)?", re.ASCII)
_ZONED = re.compile(
    rf"(.*?) ?\(?(?:({'|'.join(_ZONE_HOURS)})|(?:utc|gmt)?([-+])(0?\d|1[0-4])(?::?(00|30|45))?)\)?", re.ASCII
)
_FORM = "Write it as 2024-01-31 07:00."


@dataclass(frozen=True)
class Timestamps:
    clock: NDArray[np.datetime64]  # to the second, as written: no offset is applied
    offset_s: Array  # by which the clock is ahead of UTC; NaN where the cell does not say

    @property
    def clock_s(self) -> NDArray[np.int64]:
        """Seconds from 1970-01-01 00:00 on the same clock."""
        return self.clock.astype(np.int64)


@lru_cache(maxsize=4096)
def time_of_day_s(text: str) -> int | None:
    """Seconds from midnight for 7, 07:00, 0700, 7h00 or 7 am, up to 24:00; None for anything else."""
    text = text.lower()
    if not (found := _CLOCK.fullmatch({"noon": "12", "midnight": "0"}.get(text, text))):
        return None
    hour, minute, second = int(found[1]), int(found[2] or 0), float((found[3] or "0").replace(",", "."))
    if half := found[4]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half == "p")
    seconds = hour * HOUR_S + minute * 60 + round(second)
    return seconds if minute < 60 and second < 60 and seconds <= DAY_S else None


def is_date(text: str) -> bool:
    """Whether the text starts with a date, in any of the forms that `read_timestamps` knows."""
    return _match(text) is not None


def read_timestamps(
    table: Table, column: int, *, day_first: bool | None = None, time_column: int | None = None
) -> Timestamps:
    """Every row must have a date. Without a time it means midnight; 24:00 is the next day's 00:00."""
    texts = table.take(column)
    fields = []
    for row, text in enumerate(texts):
        if (found := _match(text)) is None:
            serial = re.fullmatch(r"\d{5}([.,]\d+)?", text)
            remedy = "If it is a spreadsheet's serial number, format the column as dates." if serial else _FORM
            raise table.refuse(row, f"{text[:40]!r} is not a date (column {table.names[column]!r}). {remedy}")
        fields.append(found.groupdict())
    day_first = _order(table, column, fields, day_first)
    clocks = [each["rest"] or "0" for each in fields] if time_column is None else table.take(time_column)
    seconds, offsets_s = np.empty(len(texts), dtype=np.int64), np.empty(len(texts))
    for row, (each, clock) in enumerate(zip(fields, clocks, strict=True)):
        day, (time_s, offsets_s[row]) = _day(each, day_first), _zoned(clock.lower())
        if day is None:
            order = f", read with the {'day' if day_first else 'month'} first" if "first" in each else ""
            raise table.refuse(row, f"{texts[row]!r} is not a date from 1900 to 2199{order}. {_FORM}")
        if time_s is None:
            raise table.refuse(row, f"{clock[:40]!r} is not a time of day. {_FORM}")
        seconds[row] = day * DAY_S + time_s
    _refuse_half_converted(table, fields, seconds)
    return Timestamps(seconds.astype("datetime64[s]"), offsets_s)


def _match(text: str) -> re.Match[str] | None:
    text = " ".join(text[:100].lower().split())
    if text.isdigit() and len(text) in (12, 14):
        text = f"{text[:8]} {text[8:]}"
    return next(filter(None, (form.fullmatch(text) for form in _DATES)), None)


@lru_cache(maxsize=4096)
def _zoned(text: str) -> tuple[int | None, float]:
    if not (found := _ZONED.fullmatch(text[:100])):
        return time_of_day_s(text), np.nan
    hours = _ZONE_HOURS[found[2]] if found[2] else int(found[3] + "1") * (int(found[4]) + int(found[5] or 0) / 60)
    return time_of_day_s(found[1]), hours * HOUR_S


def _day(fields: dict[str, str], day_first: bool) -> int | None:
    """Days from 1970."""
    if "first" in fields:
        day, month = (fields["first"], fields["second"])[:: 1 if day_first else -1]
    else:
        day, month = fields["d"], fields["m"]
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        ordinal = date(year, _MONTH_NUMBERS.get(month) or int(month), int(day)).toordinal()
    except ValueError:
        return None
    return ordinal - EPOCH.toordinal() if 1900 <= year < 2200 else None


def _order(table: Table, column: int, fields: list[dict[str, str]], told: bool | None) -> bool:
    """Whether the day comes first: as told, as some date proves, or as the header shows."""
    if told is not None:
        return told
    pairs = [(row, int(each["first"]), int(each["second"])) for row, each in enumerate(fields) if "first" in each]
    if proofs := [first > 12 for _, first, second in pairs if max(first, second) > 12]:
        return proofs[0]
    if shown := re.search(r"(?<![a-z])(?:(dd?|tt|jj|gg)[-/.]mm?|mm?[-/.]dd?)[-/.][yja]{2}", table.names[column], re.I):
        return bool(shown[1])
    for row, first, second in pairs:
        if first != second:
            problem = f"{table.text(column)[row]!r} could have the day or the month first, as could every date here."
            raise table.refuse(row, f"{problem} Say which, with --day-first or --month-first.")
    return True


def _refuse_half_converted(table: Table, fields: list[dict[str, str]], seconds: NDArray[np.int64]) -> None:
    """A spreadsheet of another country swaps day and month where it can, and leaves the other dates as text."""
    converted = [row for row, each in enumerate(fields) if "first" not in each]
    if not 0 < len(converted) < len(fields) or any(int(fields[row]["d"]) > 12 for row in converted):
        return
    leaps = np.flatnonzero(np.abs(np.diff(seconds)) > 20 * DAY_S)
    if len(leaps):
        problem = "the dates leap here, and come in two forms: a spreadsheet may have swapped day and month in some."
        raise table.refuse(int(leaps[0]) + 1, f"{problem} Give the file as it was exported.")
