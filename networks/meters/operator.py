"""An operator's readings: the tanks' levels and the pumps' flows, row by row in time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from os import PathLike

import numpy as np

from networks.meters.units import parse_unit
from networks.network import Tank
from networks.profile import DAY_S, HOUR_S, Array, Seconds
from networks.support.errors import InputError
from networks.support.sizes import MAX_DAYS
from networks.support.words import count, some
from networks.tables.numerals import read_numbers
from networks.tables.table import Table, read_table
from networks.tables.timestamps import EPOCH, is_date, read_timestamps, time_of_day_s
from networks.tariffs.intervals import find_zone
from networks.units import FOOT_M

_TIME = r"^(date|time|timestamp|datetime|date.?time|time_\w+|hours?|elapsed.*|period)\b"
_TIME_UNITS_S = {r"s|secs?|seconds?": 1, r"mins?|minutes?": 60, r"d|days?": DAY_S}
_LEVEL_M = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT_M}
_TANK_WORDS, _PUMP_WORDS = "tank|level|volume", "pump|station|flow|status|state"
_BAD_QUALITY = re.compile(r"bad.*|err.*|fault.*|invalid|comm.*|i/o.*|-9{3,}(\.0*)?", re.IGNORECASE)
_SLACK = 0.1  # of a tank's range, by which a level may read beyond its limits
_MOST_HOURS = 20_000  # more is a spreadsheet's number for a date


@dataclass(frozen=True, eq=False)
class Readings:
    """NaN is a reading that is missing."""

    source: str
    seconds: Seconds  # rising: from 1970 on the network's clock if `dated`, else from the first day's start
    dated: bool
    volumes_m3: Array  # rows × tanks
    storage_m3: Array  # of all tanks together
    flows_m3h: Array  # rows × pumps or stations: the mean from the row's time until the next row's
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Clock:
    period_s: int
    start_s: int  # of the network's day
    day_first: bool | None = None
    timezone: str | None = None


def read_readings(
    path: str | PathLike[str],
    tanks: Sequence[Tank],
    sources: Sequence[str],
    clock: Clock,
    *,
    sheet: str | None = None,
    total_serves: bool = False,
) -> Readings:
    """With `total_serves`, one column `storage_m3` may stand for all the tanks."""
    form = "Write a column time, and storage_m3; or name the policy's INP with --network, and give each tank's level."
    if tanks:
        form = f"Write a column time, and one for each tank's level above its floor, such as '{tanks[0].name} (m)'."
    table = read_table(path, sheet=sheet, is_header=_is_header, form=form, rows="readings")
    notes, timed = list(table.notes), _time_columns(table)
    seconds, dated = _times(table, timed, clock, notes)
    volumes_m3, flows_m3h = np.full((len(table), len(tanks)), np.nan), np.full((len(table), len(sources)), np.nan)
    storage_m3, taken, unused = None, set(), []
    for column in sorted(set(range(len(table.names))) - set(timed)):
        name = table.names[column]
        if total_serves and re.fullmatch(r"storage\W*_?m[3³]\W*", name, re.IGNORECASE):
            storage_m3 = _numbers(table, column, "volume", notes)
        elif (found := _element(table, name, tanks, sources)) is None:
            unused.append(repr(name))
        elif found[:2] in taken:
            raise InputError(f"{table.source}: the column {name!r} repeats another. Keep one of them.")
        else:
            kind, at, unit = found
            taken.add((kind, at))
            if kind == "tank":
                volumes_m3[:, at] = _volumes_m3(table, column, tanks[at], unit, notes)
            else:
                flows_m3h[:, at] = _numbers(table, column, "flow", notes) * (_flow_m3h(unit) or 1.0)
    absent = [tank.name for at, tank in enumerate(tanks) if ("tank", at) not in taken]
    if storage_m3 is None and (absent or not tanks):
        wanted = f"tank {some(absent)}" if tanks else "storage_m3"
        raise InputError(f"{table.source}: there is no column for {wanted}. {form}")
    if unused:
        notes.append(f"{table.source}: not used: {some(unused)}.")
    order = np.argsort(seconds, kind="stable")
    storage_m3 = volumes_m3.sum(axis=1) if storage_m3 is None else storage_m3
    return Readings(
        table.source, seconds[order], dated, volumes_m3[order], storage_m3[order], flows_m3h[order], tuple(notes)
    )


def on_clock(moment: datetime, timezone: str | None) -> datetime:
    """A moment with an offset, as the network's clock shows it; without a time zone, as it is written."""
    return (moment.astimezone(find_zone(timezone)) if timezone and moment.tzinfo else moment).replace(tzinfo=None)


def _is_header(names: list[str]) -> bool:
    return len(names) > 1 and any(re.search(_TIME, name, re.IGNORECASE) for name in names)


def _element(table: Table, header: str, tanks: Sequence[Tank], sources: Sequence[str]) -> tuple[str, int, str] | None:
    """Whether the column is a tank's or a pump's, whose, and its unit."""
    named = [("tank", at, _unit(header, tank.name, _TANK_WORDS)) for at, tank in enumerate(tanks)]
    named += [("pump", at, _unit(header, name, _PUMP_WORDS)) for at, name in enumerate(sources)]
    found = [(kind, at, unit) for kind, at, unit in named if unit is not None]
    known = [each for each in found if (each[2] in (*_LEVEL_M, "m3") if each[0] == "tank" else _flow_m3h(each[2]))]
    if len(known) > 1:
        raise InputError(f"{table.source}: the column {header!r} fits two elements. Write level or flow in it.")
    if found and not known and re.search(r"[(\[%]", header):
        raise InputError(
            f"{table.source}: the unit of {header!r} is not known. Use m, cm, ft or m3, and m3/h, L/s or gpm."
        )
    return known[0] if known else None


def _unit(header: str, element: str, words: str) -> str | None:
    """What the header says besides the element's name and these words; None if it does not name the element."""
    if not (found := re.search(rf"(?<![^\W_])'?{re.escape(element)}(?![^\W_])", header, re.IGNORECASE)):
        return None
    rest = f"{header[: found.start()]} {header[found.end() :]}".lower().replace("³", "3")
    parts = re.findall(r"[^\s()\[\]_.,:-]+", rest)
    units = dict.fromkeys(part for part in parts if not re.fullmatch(words, part))  # a row of units may repeat one
    return " ".join(units) or ("m3" if "volume" in parts else "")


def _flow_m3h(unit: str) -> float | None:
    parsed = parse_unit(unit or "m3/h")
    return parsed.worth if parsed and parsed.is_flow else None


def _numbers(table: Table, column: int, what: str, notes: list[str]) -> Array:
    """A SCADA system's marks of a bad reading count as missing."""
    bad = [bool(_BAD_QUALITY.fullmatch(text)) for text in table.text(column)]
    if any(bad):
        notes.append(f"{table.source}: {count(sum(bad), 'reading')} of {table.names[column]!r} marked as bad.")
        table = table.with_column(
            column, ["" if out else cell for cell, out in zip(table.columns[column], bad, strict=True)]
        )
    return read_numbers(table, column, what=what)


def _volumes_m3(table: Table, column: int, tank: Tank, unit: str, notes: list[str]) -> Array:
    values = _numbers(table, column, "volume" if unit == "m3" else "level", notes) * _LEVEL_M.get(unit, 1.0)
    scale = tank.volumes_m3 if unit == "m3" else tank.levels_m
    slack = _SLACK * (scale[-1] - scale[0])
    if (wrong := np.flatnonzero((values < min(0, scale[0] - slack)) | (values > scale[-1] + slack))).size:
        holds = f"{scale[0]:.4g} to {scale[-1]:.4g} {'m³' if unit == 'm3' else 'm above its floor'}"
        remedy = f"Check the reading, name its unit as in '{tank.name} (ft)', or leave the cell empty."
        raise table.refuse(
            int(wrong[0]), f"tank {tank.name} holds from {holds}, and cannot read {values[wrong[0]]:.6g}. {remedy}"
        )
    return np.asarray(np.interp(values, scale, tank.volumes_m3))


def _time_columns(table: Table) -> list[int]:
    """By name, and times of day by their look, whatever their column is called."""
    clocks = [at for at in range(len(table.names)) if _is_clock(table.text(at)[0])]
    return list(dict.fromkeys([*table.find(_TIME), *clocks]))


def _is_clock(text: str) -> bool:
    return bool(re.match(r"\d\d?\s*(:|h|[ap]m)", text, re.IGNORECASE)) and time_of_day_s(text) is not None


def _times(table: Table, columns: list[int], clock: Clock, notes: list[str]) -> tuple[Seconds, bool]:
    dates = [column for column in columns if is_date(table.text(column)[0])]
    clocks = [column for column in columns if _is_clock(table.text(column)[0])]
    if dates:
        hours = clocks or [
            column for column in columns if column not in dates and "hour" in table.names[column].lower()
        ]
        stamps = read_timestamps(table, dates[0], day_first=clock.day_first, time_column=hours[0] if hours else None)
        offsets_s = np.nan_to_num(stamps.offset_s) if "utc" in table.names[dates[0]].lower() else stamps.offset_s
        return _local(stamps.clock_s, offsets_s, clock.timezone, table.source, notes), True
    return (_times_of_day(table, clocks[0], clock) if clocks else _elapsed(table, columns[0], clock)), False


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
    times_s = [time_of_day_s(text) for text in table.text(column)]
    if None in times_s:
        raise table.refuse(times_s.index(None), "that is not a time of day. Write it as 07:00.")
    seconds = (np.array(times_s) - clock.start_s) % DAY_S
    days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < 0)
    if len(seconds) > 2 and 2 * days[-1] > len(seconds):
        raise InputError(f"{table.source}: the times run backwards. Put the oldest row first, or give dates.")
    return np.asarray(seconds + DAY_S * days)
