"""When each row of a table of bands holds: its weekdays, months and hours."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from networks.profile import DAY_S, HOUR_S, clock
from networks.support.errors import InputError
from networks.tables.table import Table
from networks.tables.timestamps import MONTHS, WEEKDAYS, is_date, time_of_day_s
from networks.tariffs.prices import EVERY_DAY, EVERY_MONTH

STARTS = r"(?<![a-z])(start|from|begin|von)|start$"
ENDS = r"(?<![a-z])(end|ends|ending|to|until|till|bis|he)(?![a-z])|end$|^end(time|date)"
TIMES = r"time|hour|period|interval|mtu|dat[eu]|zeit|stunde|heure|hora|^day$"
FORM = "Write the columns start and price, with rows such as 07:00,0.35."

_WEEKDAY, _MONTH = r"(?<![a-z])(week ?)?days?(?![a-z])|^dow$|daytype", "month|season"
_ALL = r"(all|any|every|each)( ?(days?|week|year|months?))?|daily|annual|year[- ]round|\*|"
_GROUPS = {"weekday": "mon-fri", "workday": "mon-fri", "working day": "mon-fri", "weekend": "sat-sun"}


def read_weekdays(table: Table, notes: list[str]) -> list[tuple[int, ...]]:
    return _calendar(table, _WEEKDAY, WEEKDAYS, EVERY_DAY, notes)


def read_months(table: Table, notes: list[str]) -> list[tuple[int, ...]]:
    return _calendar(table, _MONTH, MONTHS, EVERY_MONTH, notes)


def _calendar(
    table: Table, name: str, names: Sequence[str], every: tuple[int, ...], notes: list[str]
) -> list[tuple[int, ...]]:
    """Each row's weekdays or months, from one column or from a first and a last."""
    columns = [at for at in table.find(name) if at not in table.find("time|hour|price|rate|charge|ahead|/")]
    ends = [[at for at in columns if at in table.find(side)] for side in (f"{STARTS}|first", f"{ENDS}|last")]
    if all(ends):
        pairs = zip(table.take(ends[0][0]), table.take(ends[1][0]), strict=True)
        texts = [f"{first}-{last}" if first or last else "" for first, last in pairs]
    elif columns:
        texts = table.take(min(columns, key=lambda at: at in table.find("season")))
    else:
        return [every] * len(table)
    # Only in weekday_start is it settled that 0 is Monday.
    numbered = every == EVERY_MONTH or bool(table.find("^weekday[ _]start$"))
    found = []
    for row, text in enumerate(texts):
        wanted, holidays = re.subn(r"(,|&|\+|/| and) ?(public |bank )?holidays?", "", text.lower())
        if holidays:
            notes.append("Holidays are priced as the weekdays that they fall on.")
        if (members := _members(wanted.strip(), names, every, numbered=numbered)) is None:
            form = "months, such as Jun-Aug or 11-3" if every == EVERY_MONTH else "days, such as Mon-Fri or Sat, Sun"
            raise table.refuse(row, f"{text!r} is not understood. Name the {form}.")
        found.append(members)
    return found


def _members(text: str, names: Sequence[str], every: tuple[int, ...], *, numbered: bool) -> tuple[int, ...] | None:
    if re.fullmatch(_ALL, text):
        return every
    text = re.sub(f"({'|'.join(_GROUPS)})s?", lambda group: _GROUPS[group[1]], text)
    places = {name[:length]: at for at, name in enumerate(names) for length in range(3, 10)}
    places |= {name[:2]: at for at, name in enumerate(names) if every == EVERY_DAY}
    places |= {f"{name}s": at for at, name in enumerate(names)}
    places |= {form.format(n): at for at, n in enumerate(every) for form in ("{}", "{:02}", "{}.0") if numbered}
    members = set()
    for part in re.split(r"(?: and |[,;&+/ ])+", re.sub(r" ?(-|—|\bto\b|\bthrough\b) ?", "-", text)):
        ends = [places.get(word.rstrip("."), -1) for word in part.split("-")]
        if len(ends) > 2 or -1 in ends:
            return None
        members |= {every[(ends[0] + step) % len(every)] for step in range((ends[-1] - ends[0]) % len(every) + 1)}
    return tuple(sorted(members))


def read_hours(
    table: Table, priced: list[int], groups: Sequence[object], notes: list[str]
) -> list[tuple[float, float]]:
    """Each row's start and end. Without ends, a price holds until the next of its group."""
    other = {*priced, *table.find(f"{_MONTH}|date|effective")}
    other |= set(table.find(_WEEKDAY)) - set(table.find("time|hour"))
    usable = [at for at in table.find(f"{STARTS}|{ENDS}|{TIMES}") if at not in other and not is_date(table.text(at)[0])]
    # 'period' may hold the bands' names.
    usable = [at for at in usable if any(text[:1].isdigit() for text in table.text(at))] or usable
    ends = [at for at in usable if at in table.find(ENDS) and at not in table.find(STARTS)]
    starts = [at for at in usable if at in table.find(STARTS)] or [at for at in usable if at not in ends]
    if not starts and not ends:
        raise InputError(f"{table.source}: no column gives the times at which the prices hold. {FORM}")
    texts = table.take((starts or ends)[0])
    if starts and (ends or any("-" in text[1:] or " to " in text for text in texts)):
        pairs = zip(texts, table.take(ends[0]), strict=True) if ends else (_split(text) for text in texts)
        return _spans(table, list(pairs))
    times_s = [_seconds(table, row, text) for row, text in enumerate(texts)]
    counted = all(text.isdigit() for text in texts) and set(times_s) == set(range(HOUR_S, DAY_S + 1, HOUR_S))
    if counted and starts:
        notes.append("The tariff's hours run from 1 to 24, so hour 1 is taken as 00:00 to 01:00.")
    return _until_next(table, times_s, groups, ending=counted or not starts)


def _split(text: str) -> tuple[str, str]:
    start, _, end = text.replace(" to ", "-").partition("-")
    return ("", "") if re.fullmatch(_ALL, text.lower()) else (start.strip(), end.strip())


def _seconds(table: Table, row: int, text: str) -> int:
    text = f"{float(text):g}" if re.fullmatch(r"\d(\.\d+)?[eE][-+]\d+", text, re.ASCII) else text
    seconds = time_of_day_s(text)
    if seconds is None and (decimal := re.fullmatch(r"(\d\d?)[.,](\d+)", text, re.ASCII)):
        seconds = _decimal_s(table, row, decimal[1], decimal[2])
    if seconds is None or seconds % 60 not in (0, 59):
        raise table.refuse(row, f"{text[:40]!r} is not a time of day. Write it as 07:00, from 00:00 to 24:00.")
    return seconds + seconds % 60 // 59


def _decimal_s(table: Table, row: int, hours: str, decimals: str) -> int | None:
    """6.5 is half past six, and so is 6.30. What could be either, or a fraction of a day, is refused."""
    times = (
        text
        for at in table.find(f"{STARTS}|{ENDS}|hour|time")
        if at not in table.find("month|day")
        for text in table.text(at)
    )
    if int(decimals) and all(re.match(r"0?[01]?([.,]|$)", text) for text in times):
        raise table.refuse(row, "these times may be hours or fractions of a day. Write them as 07:30.")
    minutes = 60 * float(f"{hours}.{decimals}")
    if decimals == "30":
        return time_of_day_s(f"{hours}:30")
    if decimals in ("0", "00", "5", "25", "75") or (len(decimals) > 2 and abs(minutes - round(minutes)) < 0.05):
        return 60 * round(minutes) if minutes <= 24 * 60 else None
    raise table.refuse(row, f"{hours}.{decimals} may be a decimal hour, or hours and minutes. Write it as 07:30.")


def _spans(table: Table, pairs: list[tuple[str, str]]) -> list[tuple[float, float]]:
    spans = [
        (_seconds(table, row, start) % DAY_S, _seconds(table, row, end)) if start or end else (0, DAY_S)
        for row, (start, end) in enumerate(pairs)
    ]
    starts = {start for start, _ in spans}
    # 06:59 is a band's last minute, unless another starts on it.
    spans = [(start, end + 60 * (end % 300 == 240 and end not in starts)) for start, end in spans]
    return [(start / HOUR_S, end / HOUR_S) for start, end in spans]


def _until_next(
    table: Table, times_s: list[int], groups: Sequence[object], *, ending: bool
) -> list[tuple[float, float]]:
    rows: defaultdict[object, dict[int, int]] = defaultdict(dict)
    for row, (group, time_s) in enumerate(zip(groups, times_s, strict=True)):
        if time_s in rows[group]:  # 24:00 may repeat 00:00; the overlap is refused if their prices differ
            raise table.refuse(row, f"{clock(time_s)} has a price already. Give each time once, or name its days.")
        rows[group][time_s] = row
    spans = [(0.0, 0.0)] * len(table)
    for group_rows in rows.values():
        edges = sorted({time_s % DAY_S for time_s in group_rows})
        beside = dict(zip(edges, np.roll(edges, 1 if ending else -1).tolist(), strict=True))
        for time_s, row in group_rows.items():
            here, there = (clock_hour(edge) for edge in (time_s % DAY_S, beside[time_s % DAY_S]))
            spans[row] = (there, here) if ending else (here, there)
    return spans


def clock_hour(seconds: int) -> float:
    return seconds // HOUR_S + seconds % HOUR_S // 60 / 60
