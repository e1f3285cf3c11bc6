"""An operator's readings: the tanks' levels and the pumps' flows, row by row in time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from networks.errors import InputError
from networks.network import Tank
from networks.profile import DAY_S, HOUR_S, Array
from networks.tables.numerals import read_numbers
from networks.tables.table import Table, read_table
from networks.tables.timestamps import is_date, read_timestamps, time_of_day_s
from networks.units import FLOW_M3H, FOOT_M
from networks.words import some

_TIME = r"^(date|time|timestamp|datetime|date.?time|time_h|hours?|elapsed.*|period)\b"
_LEVEL_M = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT_M}
_FLOW_M3H = {"": 1.0, "m3h": 1.0, "ls": 3.6, "m3s": 3600.0, "m3d": 1 / 24} | {k.lower(): v for k, v in FLOW_M3H.items()}
_TANK_WORDS, _PUMP_WORDS = {"tank", "level", "volume"}, {"pump", "station", "flow"}
_SLACK = 0.1  # of a tank's range, by which a level may read beyond its limits


@dataclass(frozen=True, eq=False)
class Readings:
    """NaN is a reading that is missing."""

    source: str
    seconds: NDArray[np.int64]  # rising: from 1970 on the local clock if `dated`, else from the first day's start
    dated: bool
    volumes_m3: Array  # rows × tanks
    storage_m3: Array  # of all tanks together
    flows_m3h: Array  # rows × pumps or stations: the mean from the row's time until the next row's
    notes: tuple[str, ...]


def read_readings(
    path: str | PathLike[str],
    tanks: Sequence[Tank],
    sources: Sequence[str],
    *,
    period_s: int,
    clock_start_s: int,
    day_first: bool | None = None,
    sheet: str | None = None,
    total_serves: bool = False,
) -> Readings:
    """With `total_serves`, one column `storage_m3` may stand for all the tanks."""
    example = f"{tanks[0].name} (m)" if tanks else "storage_m3"
    form = f"Write a column time, and one for each tank's level above its floor, such as {example!r}."
    is_header = lambda names: any(re.search(_TIME, name, re.IGNORECASE) for name in names) and len(names) > 1  # noqa: E731
    table = read_table(path, sheet=sheet, is_header=is_header, form=form, rows="readings")
    timed = table.find(_TIME)
    seconds, dated = _times(table, timed, period_s, clock_start_s, day_first)
    volumes_m3, flows_m3h = np.full((len(table), len(tanks)), np.nan), np.full((len(table), len(sources)), np.nan)
    storage_m3, taken, unused = None, set(), []
    for column, name in enumerate(table.names):
        if column in timed:
            continue
        found = [
            ("tank", at, unit)
            for at, tank in enumerate(tanks)
            if (unit := _unit(name, tank.name, _TANK_WORDS)) is not None
        ]
        found += [
            ("pump", at, unit)
            for at, each in enumerate(sources)
            if (unit := _unit(name, each, _PUMP_WORDS)) is not None
        ]
        known = [
            (kind, at, unit) for kind, at, unit in found if unit in ((*_LEVEL_M, "m3") if kind == "tank" else _FLOW_M3H)
        ]
        if total_serves and re.fullmatch(r"storage\W*_?m[3³]\W*", name, re.IGNORECASE):
            storage_m3 = read_numbers(table, column, what="volume")
        elif len(known) > 1 or (known and known[0][:2] in taken):
            raise InputError(
                f"{table.source}: the column {name!r} could be another's, or is there twice. Write level or flow in it."
            )
        elif known:
            kind, at, unit = known[0]
            taken.add((kind, at))
            if kind == "tank":
                volumes_m3[:, at] = _volumes_m3(table, column, tanks[at], unit)
            else:
                flows_m3h[:, at] = read_numbers(table, column, what="flow") * _FLOW_M3H[unit]
        elif found and "(" in name:
            raise InputError(
                f"{table.source}: the unit of {name!r} is not known. Use m, cm, ft or m3, and m3/h, L/s or gpm."
            )
        else:
            unused.append(repr(name))
    absent = [tank.name for at, tank in enumerate(tanks) if ("tank", at) not in taken]
    if storage_m3 is None and (absent or not tanks):
        raise InputError(
            f"{table.source}: there is no column for {f'tank {some(absent)}' if tanks else 'storage_m3'}. {form}"
        )
    notes = [*table.notes, *[f"{table.source}: the columns {some(unused)} are not used."] * bool(unused)]
    order = np.argsort(seconds, kind="stable")
    storage_m3 = volumes_m3.sum(axis=1) if storage_m3 is None else storage_m3
    return Readings(
        table.source, seconds[order], dated, volumes_m3[order], storage_m3[order], flows_m3h[order], tuple(notes)
    )


def _unit(header: str, element: str, words: set[str]) -> str | None:
    """What the header says besides the element's name and these words; None if it does not name the element."""
    if not (found := re.search(rf"(?<![^\W_])'?{re.escape(element)}(?![^\W_])", header, re.IGNORECASE)):
        return None
    rest = re.findall(r"[^\W_]+", f"{header[: found.start()]} {header[found.end() :]}".lower().replace("³", "3"))
    unit = "".join(word for word in rest if word not in words)
    return "m3" if not unit and "volume" in rest else unit


def _volumes_m3(table: Table, column: int, tank: Tank, unit: str) -> Array:
    values = read_numbers(table, column, what="volume" if unit == "m3" else "level") * _LEVEL_M.get(unit, 1.0)
    scale = tank.volumes_m3 if unit == "m3" else tank.levels_m
    slack = _SLACK * (scale[-1] - scale[0])
    if (wrong := np.flatnonzero((values < min(0, scale[0] - slack)) | (values > scale[-1] + slack))).size:
        holds = f"{scale[0]:.4g} to {scale[-1]:.4g} {'m³' if unit == 'm3' else 'm above its floor'}"
        remedy = f"Check the reading, name its unit as in '{tank.name} (ft)', or leave the cell empty."
        raise table.refuse(
            int(wrong[0]), f"tank {tank.name} holds from {holds}, and cannot read {values[wrong[0]]:.6g}. {remedy}"
        )
    return np.asarray(np.interp(values, scale, tank.volumes_m3))


def _times(
    table: Table, columns: list[int], period_s: int, clock_start_s: int, day_first: bool | None
) -> tuple[NDArray[np.int64], bool]:
    if dates := [column for column in columns if is_date(table.text(column)[0])]:
        clocks = [column for column in columns if column != dates[0] and ":" in table.text(column)[0]]
        return read_timestamps(
            table, dates[0], day_first=day_first, time_column=clocks[0] if clocks else None
        ).clock_s, True
    column, texts = columns[0], table.text(columns[0])
    if ":" not in texts[0]:
        unit_s = period_s if table.names[column].lower() == "period" else HOUR_S
        counts = read_numbers(table, column, what="time", required=True)
        if (wrong := np.flatnonzero((counts < 0) | (counts * unit_s > 10_000 * DAY_S))).size:
            raise table.refuse(
                int(wrong[0]), "that is no number of hours from the first day's start. Write 2024-01-31 07:00."
            )
        return np.round(counts * unit_s).astype(np.int64), False
    times_s = [time_of_day_s(text) for text in texts]
    if None in times_s:
        raise table.refuse(times_s.index(None), "that is not a time of day. Write it as 07:00.")
    seconds = (np.array(times_s) - clock_start_s) % DAY_S
    days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < 0)
    if len(seconds) > 2 and 2 * days[-1] > len(seconds):
        raise InputError(f"{table.source}: the times run backwards. Put the oldest row first, or give dates.")
    return seconds + DAY_S * days, False
