"""Meter readings from a user's table: which columns are times, districts and values, and in what units."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from networks.meters.demand_record import DemandRecord, Quantity, demand_record, is_register
from networks.meters.quality import flagged
from networks.meters.units import EXAMPLES, MeterUnit, parse_unit, split_unit
from networks.profile import DAY_S, Array, Seconds
from networks.support.errors import InputError
from networks.support.sizes import MAX_DISTRICTS, check_limit
from networks.support.text import is_unicode, read_bytes
from networks.tables.numerals import read_numbers
from networks.tables.sheets import is_value
from networks.tables.table import Table, as_text, is_missing, read_table
from networks.tables.timestamps import is_date, read_timestamps, time_of_day_s

_FORM = "Write a column of dates with times, and a column for each district, such as: time,North (L/s),South (L/s)."
_DISTRICT = (
    r"^(district|dma|zone|area|sector|site|location|station|meter|sensor|logger|tag|name|id)[ _-]?"
    r"(id|name|no\.?|number|code)?$"
)
_NO_DEMAND = re.compile(
    r"(?<![a-z])(pressure|temp|temperature|rain|rainfall|humidity|level|chlorine|quality|status|flag|battery)(?![a-z])"
    r"|[(\[](bar|kpa|psi|m|mm|mh2o|ft|%|°?[cf]|v|kwh?|mg/l)[)\]]|^(|#|no\.?|row|index|unnamed: \d+)$"
    r"|^(year|month|week|day|weekday|hour|minute|holiday)$"
    r"|(?<![a-z])(costs?|price|charges?|bill|billed|tariff|kosten|eur|gbp|usd|qual|flags|valid|validity)(?![a-z])|[$€£]",
    re.IGNORECASE,
)
_ENDS = re.compile(r"(?<![a-z])(end|ending|until)(?![a-z])|^to$|[ _]to$", re.IGNORECASE)
_NO_READING = re.compile(r"\D*|#?(e|err|error|fault|fail|bad|alarm)[ :#_-]*\d+", re.IGNORECASE)
_unit_of = lru_cache(64)(parse_unit)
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
        if copies > 1:
            notes.append(f"{series.name} has several columns. Each counts as a district, this one as {name!r}.")
        try:
            records.append(_record(replace(series, name=name), times_s[series.rows], ends, causal))
        except InputError as error:
            left_out[name] = str(error)
    data, names = read_bytes(Path(path)), "".join([*left_out, *(record.name for record in records)])
    if table.delimiter and not (encoding or names.isascii() or is_unicode(data)):
        notes.append("The file is not Unicode, and was read as Windows-1252. If names look wrong, give --encoding.")
    return Meters(Path(path).name, hashlib.sha256(data).hexdigest(), tuple(records), left_out, tuple(notes))


def _sample(table: Table, column: int) -> list[str]:
    """Some of the cells that hold something, from all along the column."""
    filled = [cell for cell in table.columns[column] if not is_missing(cell)]
    return [as_text(cell) for cell in filled[:: len(filled) // 101 + 1]]


def _mostly(passed: Iterator[bool]) -> bool:
    return sum(1 if each else -1 for each in passed) > 0


def _holds_numbers(cells: list[str]) -> bool:
    return _mostly(is_value(cell) and ":" not in cell and not is_date(cell) for cell in cells)


def _times(
    table: Table, day_first: bool | None, ending: bool | None, notes: list[str]
) -> tuple[Seconds, bool, set[int]]:
    """Each row's clock time, whether it ends its interval, and all the columns that tell the time."""
    samples = {at: _sample(table, at) for at, name in enumerate(table.names) if split_unit(name)[1] is None}
    dated = [at for at, cells in samples.items() if _mostly(map(is_date, cells))]
    dated = dated[:1] + [at for at in dated[1:] if not samples[at][0].isdigit()]  # a register may pass 20240101
    if not dated:
        if named := table.find("date|time"):
            read_timestamps(table, named[0], day_first=day_first)  # says what is wrong with them
        raise InputError(f"{table.source}: no column holds dates. {_FORM}")
    measured = [at for at in range(len(table.names)) if at not in samples or _holds_numbers(samples[at])]
    for at in dated[1:]:
        between = measured and any(dated[0] < each < at for each in measured) and at < measured[-1]
        if between and table.columns[at] != table.columns[dated[0]]:
            raise InputError(f"{table.source}: the districts have times of their own, which differ. {_FORM}")
    clocks = [
        at
        for at, cells in samples.items()
        if at not in dated
        and _mostly(":" in cell or at in table.find("^(time|hour)") for cell in cells)
        and _mostly(time_of_day_s(cell.partition("+")[0]) is not None for cell in cells)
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
    ends = bool(_ENDS.search(table.names[told_by])) or (to_24 and not from_0) if ending is None else ending
    if ends:
        notes.append(f"The times in {table.names[told_by]!r} are taken as the ends of their intervals.")
    if (stamps.offset_s == 0).all() or rank(told_by)[2]:
        notes.append("The hours are those of the file's clock, UTC. If the network's clock differs, give local times.")
    return stamps.clock_s, ends, {*dated, *clocks}


def _district_column(table: Table, times_s: Seconds, free: list[int]) -> int | None:
    """In a long table: the column that tells apart the rows of one time."""
    named, best, most = table.find(_DISTRICT), None, 0.0
    for at in sorted(free, key=lambda at: at not in named):
        if len(free) < 2 or split_unit(table.names[at])[1] or _NO_DEMAND.search(table.names[at] or "unnamed"):
            continue
        numbered = _mostly(map(_is_reading, _sample(table, at)))
        if numbered and at not in named:
            continue
        cells = table.text(at)
        rows = len(set(zip(times_s.tolist(), cells, strict=True)))
        needed = (at in named and (not numbered or len(set(cells)) == 1)) or rows > 1.2 * len(np.unique(times_s))
        if needed and rows > 1.01 * most and len(set(cells)) <= max(len(cells) / 10, 1):
            best, most = at, rows
    return best


def _series(
    table: Table, times_s: Seconds, used: set[int], told: MeterUnit | None, notes: list[str]
) -> Iterator[_Series]:
    unit_column = next((at for at in table.find(r"^(units?|uom|unit of measure(ment)?)$") if at not in used), None)
    free = [at for at in range(len(table.names)) if at not in used and at != unit_column]
    key = _district_column(table, times_s, free)
    columns = _value_columns(table, [at for at in free if at != key], key is not None, notes)
    groups = {"": list(range(len(table)))} if key is None else _groups(table.text(key))
    check_limit(len(groups) * len(columns), MAX_DISTRICTS, "districts", table.source, "Give a part of them.")

    bad, beside = flagged(table, columns, notes), {}
    for at in columns:
        table, beside[at] = _without_units(table, at)
    stated = {at: split_unit(table.names[at])[1] for at in columns}
    cells = [""] * len(table) if unit_column is None else table.text(unit_column)
    in_cells = {cell: parse_unit(cell) for cell in set(cells) if cell}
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
            np.where(bad[at], np.nan, _numbers(table, at)),
            split_unit(table.names[at])[0] or table.names[at],
        )
        for district, rows in groups.items():
            name = title if key is None else (district or "unnamed") + (f": {title}" if len(columns) > 1 else "")
            units = [beside[at][row] or stated[at] or in_cells.get(cells[row], fallback) for row in rows]
            yield _Series(name, table.names[at], np.array(rows), values[rows], units)


def _without_units(table: Table, column: int) -> tuple[Table, list[MeterUnit | None]]:
    """Part '27.4 L/s' into the number and its unit."""
    cells, units = list(table.columns[column]), list[MeterUnit | None]([None] * len(table))
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and (parts := _with_unit(cell)):
            cells[row], units[row] = parts
    return table.with_column(column, cells), units


def _with_unit(cell: str) -> tuple[str, MeterUnit] | None:
    parts = re.fullmatch(r"([-+]?[\d.,']*\d) ?([^\W\d].{0,30})", cell)
    return (parts[1], unit) if parts and (unit := _unit_of(parts[2])) else None


def _is_reading(cell: str) -> bool:
    return is_value(cell) or bool(_with_unit(cell))


def _groups(names: list[str]) -> dict[str, list[int]]:
    """The rows of each district, under its usual spelling. Letter case and a last full stop make no other district."""
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        groups.setdefault(" ".join(name.casefold().split()).rstrip("."), []).append(row)
    return {Counter(names[row] for row in rows).most_common(1)[0][0]: rows for rows in groups.values()}


def _value_columns(table: Table, free: list[int], long: bool, notes: list[str]) -> list[int]:
    def holds_demand(at: int) -> bool:
        name, cells = table.names[at], _sample(table, at)
        if split_unit(name)[1]:
            return True
        label = long and at in table.find(_DISTRICT) and len(free) > 1
        return not (_NO_DEMAND.search(name) or label) and (not cells or _mostly(map(_is_reading, cells)))

    columns = [at for at in free if holds_demand(at)]
    if not columns:
        raise InputError(f"{table.source}: no column holds flows or volumes. {_FORM}")
    if others := [repr(table.names[at]) for at in free if at not in columns]:
        notes.append(f"These columns hold no flows or volumes, and are not used: {', '.join(others)}.")
    return columns


def _title_unit(table: Table) -> MeterUnit | None:
    """As in a line "Flows in L/s" above the header."""
    units = {unit for title in table.titles if (unit := split_unit(title)[1])}
    return units.pop() if len(units) == 1 else None


def _numbers(table: Table, column: int) -> Array:
    """A logger's word, such as "Bad", is a missing reading. A mistyped number is an error."""
    cells = table.columns[column]
    blanked = tuple("" if isinstance(cell, str) and _NO_READING.fullmatch(cell) else cell for cell in cells)
    return read_numbers(table.with_column(column, blanked), column)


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
