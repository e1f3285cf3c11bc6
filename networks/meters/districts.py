"""Meter readings from a user's table: which columns are times, districts and values, and in what units."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from networks.meters.demand_record import DemandRecord, Quantity, demand_record, is_register
from networks.meters.units import EXAMPLES, MeterUnit, parse_unit, split_unit
from networks.profile import Array, Seconds
from networks.records.export import (
    NAMING,
    UNITS,
    is_reading,
    mostly,
    naming_column,
    readings_in,
    rows_by_name,
    sample,
    without_units,
)
from networks.records.quality import flagged
from networks.records.tags import quantity_of
from networks.records.times import find_dates
from networks.support.errors import InputError
from networks.support.sizes import MAX_DISTRICTS, check_limit
from networks.support.text import is_unicode, read_bytes
from networks.support.words import some
from networks.tables.table import Table, read_table
from networks.tables.timestamps import read_timestamps

_FORM = "Write a column of dates with times, and a column for each district, such as: time,North (L/s),South (L/s)."
_NO_DEMAND = re.compile(
    r"(?<![a-z])(pressure|temp|temperature|rain|rainfall|humidity|level|chlorine|quality|status|flag|battery)(?![a-z])"
    r"|[(\[](bar|kpa|psi|m|mm|mh2o|ft|%|°?[cf]|v|kwh?|mg/l)[)\]]|^(|#|no\.?|row|index|unnamed: \d+)$"
    r"|^(year|month|week|day|weekday|hour|minute|holiday)$"
    r"|(?<![a-z])(costs?|price|charges?|bill|billed|tariff|kosten|eur|gbp|usd|qual|flags|valid|validity)(?![a-z])|[$€£]",
    re.IGNORECASE,
)
_ROUNDING = 0.005  # of a flow
_CUMULATIVE = re.compile(r"cumulative|register|totali[sz]er", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Meters:
    name: str
    sha256: str
    records: tuple[DemandRecord, ...]
    left_out: dict[str, str]  # why, for each district that has no record
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Series:
    name: str
    header: str
    rows: NDArray[np.intp]
    values: Array
    units: list[MeterUnit | None]  # for each row


def read_meters(
    path: str | PathLike[str],
    *,
    unit: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    ending: bool | None = None,
    causal: bool = False,
) -> Meters:
    """Whole days of hourly demand, from a column for each district or from a column that names the districts.

    `ending` says whether a time ends its interval. With `causal`, no day is screened or mended by a later one.
    """
    told = None if unit is None else parse_unit(unit)
    if unit is not None and told is None:
        raise InputError(f"The unit {unit!r} is not known. Use one such as {EXAMPLES}.")
    table = read_table(path, sheet=sheet, encoding=encoding, form=_FORM)
    notes = list(table.notes)
    times_s, ends, used = _times(table, day_first, ending, notes)
    records: list[DemandRecord] = []
    left_out: dict[str, str] = {}
    for series in _series(table, times_s, used, told, notes):
        name, copies = series.name, 1
        while name in left_out or any(record.name == name for record in records):
            copies += 1
            name = f"{series.name} #{copies}"
        try:
            record = _record(replace(series, name=name), times_s[series.rows], ends, causal)
        except InputError as error:
            left_out[name] = str(error)
            continue
        if same := [each for each in records if each.reading != record.reading and _is_same(each, record)]:
            notes.append(f"The column {series.header!r} is {same[0].name} again, in another unit, and is not used.")
            continue
        if copies > 1:
            notes.append(f"{series.name} has several columns. Each counts as a district, this one as {name!r}.")
        records.append(record)
    notes += table.unused_notes()
    data, names = read_bytes(Path(path)), "".join([*left_out, *(record.name for record in records)])
    if table.delimiter and not (encoding or names.isascii() or is_unicode(data)):
        notes.append("The file is not Unicode, and was read as Windows-1252. If names look wrong, give --encoding.")
    return Meters(Path(path).name, hashlib.sha256(data).hexdigest(), tuple(records), left_out, tuple(notes))


def _is_same(one: DemandRecord, other: DemandRecord) -> bool:
    """But for rounding."""
    _, ours, theirs = np.intersect1d(one.dates, other.dates, return_indices=True)
    off_m3h = np.abs(one.demand_m3h[ours] - other.demand_m3h[theirs])
    return len(ours) > 0 and bool(off_m3h.sum() <= _ROUNDING * one.demand_m3h[ours].sum())


def _times(
    table: Table, day_first: bool | None, ending: bool | None, notes: list[str]
) -> tuple[Seconds, bool, set[int]]:
    """Each row's clock time, whether it ends its interval, and all the columns that tell the time."""
    if (dates := find_dates(table, day_first, _FORM)) is None:
        if named := table.find("date|time"):
            read_timestamps(table, named[0], day_first=day_first)  # says what is wrong with them
        raise InputError(f"{table.source}: no column holds dates. {_FORM}")
    ends = dates.ending if ending is None else ending
    if ends:
        notes.append(f"The times in {dates.name!r} are taken as the ends of their intervals.")
    if dates.in_utc:
        notes.append("The hours are those of the file's clock, UTC. If the network's clock differs, give local times.")
    return dates.stamps.clock_s, ends, dates.columns


def _series(
    table: Table, times_s: Seconds, used: set[int], told: MeterUnit | None, notes: list[str]
) -> Iterator[_Series]:
    unit_column = next((at for at in table.find(UNITS) if at not in used), None)
    free = [at for at in range(len(table.names)) if at not in used and at != unit_column]
    naming = [at for at in free if not _NO_DEMAND.search(table.names[at] or "unnamed")]
    key = naming_column(table, times_s, naming) if len(free) > 1 else None
    columns = _value_columns(table, [at for at in free if at != key], key is not None, notes)
    groups = {"": list(range(len(table)))} if key is None else rows_by_name(table.take(key))
    if others := [name for name in groups if _is_other(name)]:
        notes.append(f"These tags hold no flows or volumes, and are not used: {some(map(repr, others), 20)}.")
        groups = {name: rows for name, rows in groups.items() if name not in others}
    check_limit(len(groups) * len(columns), MAX_DISTRICTS, "districts", table.source, "Give a part of them.")

    bad, beside = flagged(table, columns, notes), {}
    for at in columns:
        table, beside[at] = without_units(table, at)
    stated = {at: split_unit(table.names[at])[1] or split_unit(table.group(at))[1] for at in columns}
    cells = [""] * len(table) if unit_column is None else table.text(unit_column)
    in_cells = {cell: parse_unit(cell) for cell in set(cells) if cell}
    if unit_column is not None and any(in_cells.values()):
        table.use(unit_column)
    in_numbers = {unit for each in beside.values() for unit in each if unit}
    for unit in filter(None, [*stated.values(), *in_cells.values(), *in_numbers]):
        if told and unit != told and (unit_column is not None or in_numbers or None not in stated.values()):
            raise InputError(f"{table.source}: the file says {unit.text}, and --unit says {told.text}. Drop --unit.")
    fallback = told or _title_unit(table)
    if not (fallback or any(stated.values()) or any(in_cells.values()) or in_numbers):
        name = table.names[columns[0]]
        raise InputError(
            f"{table.source}: the column {name!r} has no unit that is known. Write it in the header, as "
            f"'{name} (L/s)', or give --unit: {EXAMPLES}."
        )
    for at in columns:
        values, title = (
            np.where(bad[at], np.nan, readings_in(table, at)),
            split_unit(table.names[at])[0] or table.names[at],
        )
        for district, rows in groups.items():
            name = title if key is None else (district or "unnamed") + (f": {title}" if len(columns) > 1 else "")
            units = [beside[at][row] or stated[at] or in_cells.get(cells[row], fallback) for row in rows]
            yield _Series(name, table.names[at], np.array(rows), values[rows], units)


def _value_columns(table: Table, free: list[int], long: bool, notes: list[str]) -> list[int]:
    def holds_demand(at: int) -> bool:
        name, cells = table.names[at], sample(table, at)
        if split_unit(name)[1]:
            return True
        if _is_other(name) or _is_other(table.group(at)):
            return False
        label = long and at in table.find(NAMING) and len(free) > 1
        return not (_NO_DEMAND.search(name) or label) and (not cells or mostly(map(is_reading, cells)))

    columns = [at for at in free if holds_demand(at)]
    if not columns:
        raise InputError(f"{table.source}: no column holds flows or volumes. {_FORM}")
    if others := [repr(table.names[at]) for at in free if at not in columns]:
        table.use(*free)
        notes.append(f"These columns hold no flows or volumes, and are not used: {', '.join(others)}.")
    return columns


def _is_other(tag: str) -> bool:
    """A district may be called High Street, or L Block. So only a tag's first letters count, as in L_T1."""
    return quantity_of(tag, surely=True) in ("level", "state", "pressure")


def _title_unit(table: Table) -> MeterUnit | None:
    """As in a line "Flows in L/s" above the header."""
    units = {unit for title in table.titles if (unit := split_unit(title)[1])}
    return units.pop() if len(units) == 1 else None


def _record(series: _Series, times_s: Seconds, ends: bool, causal: bool) -> DemandRecord:
    units = [unit for unit in dict.fromkeys(series.units) if unit]
    if not units:
        raise InputError("it has no unit of flow or volume; write one in the file, or give --unit")
    if len({unit.is_flow for unit in units}) > 1:
        raise InputError("it has both flows and volumes; keep one of the two")
    worth = np.array([unit.worth if unit else np.nan for unit in series.units])
    values = np.where(np.isnan(worth), np.nan, series.values)
    climbs = is_register(times_s, values)
    if climbs and units[0].is_flow:
        raise InputError(f"it climbs as a register does, but {units[0].text} is a flow; give its unit of volume")
    quantity: Quantity = "register" if climbs or _CUMULATIVE.search(series.header) else "volume"
    record = demand_record(series.name, times_s, values, worth, "flow" if units[0].is_flow else quantity, ends, causal)
    return replace(record, reading=f"{record.reading}, in {' and '.join(unit.text for unit in units)}")
