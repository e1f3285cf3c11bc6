"""What all exports of readings share, whether wide or long: which column names the tags, and what is a reading."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from networks.meters.units import MeterUnit, parse_unit, split_unit
from networks.profile import Array, Seconds
from networks.records.quality import QUALITY
from networks.tables.numerals import read_numbers
from networks.tables.sheets import is_value
from networks.tables.table import Table, as_text, is_missing
from networks.tables.timestamps import is_date

NAMING = (
    r"^(district|dma|zone|area|sector|site|location|station|meter|sensor|logger|tag|name|id|point|signal|variable)"
    r"[ _-]?(id|name|no\.?|number|code)?$"
)
UNITS = r"^(units?|uom|unit of measure(ment)?)$"
_NO_READING = re.compile(r"\D*|#?(e|err|error|fault|fail|bad|alarm)[ :#_-]*\d+", re.IGNORECASE)
_unit_of = lru_cache(64)(parse_unit)


def sample(table: Table, column: int) -> list[str]:
    """Some of the cells that hold something, from all along the column."""
    cells = table.columns[column]
    filled = [cell for cell in cells[:: len(cells) // 2003 + 1] if not is_missing(cell)]
    filled = filled or [cell for cell in cells if not is_missing(cell)]
    return [as_text(cell) for cell in filled[:: len(filled) // 101 + 1]]


def mostly(passed: Iterator[bool]) -> bool:
    return sum(1 if each else -1 for each in passed) > 0


def holds_numbers(cells: list[str]) -> bool:
    return mostly(is_value(cell) and ":" not in cell and not is_date(cell) for cell in cells)


def naming_column(table: Table, times_s: Seconds, free: list[int], least_rows: int = 10) -> int | None:
    """In a long table: the column that tells apart the rows of one time. Each name has about `least_rows` or more."""
    named, best, most = table.find(NAMING), None, 0.0
    for at in sorted(free, key=lambda at: at not in named):
        if split_unit(table.names[at])[1] or re.search(QUALITY, table.names[at], re.IGNORECASE):
            continue
        numbered = mostly(map(is_reading, sample(table, at)))
        if numbered and at not in named:
            continue
        cells = table.text(at)
        rows = len(set(zip(times_s.tolist(), cells, strict=True)))
        needed = (at in named and (not numbered or len(set(cells)) == 1)) or rows > 1.2 * len(np.unique(times_s))
        if needed and rows > 1.01 * most and len(set(cells)) <= max(len(cells) / least_rows, 1):
            best, most = at, rows
    return best


def without_units(table: Table, column: int) -> tuple[Table, list[MeterUnit | None]]:
    """Part '27.4 L/s' into the number and its unit."""
    cells, units = list(table.columns[column]), list[MeterUnit | None]([None] * len(table))
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and (parts := _with_unit(cell)):
            cells[row], units[row] = parts
    return table.with_column(column, cells), units


def _with_unit(cell: str) -> tuple[str, MeterUnit] | None:
    parts = re.fullmatch(r"([-+]?[\d.,']*\d) ?([^\W\d].{0,30})", cell)
    return (parts[1], unit) if parts and (unit := _unit_of(parts[2])) else None


def is_reading(cell: str) -> bool:
    return is_value(cell) or bool(_with_unit(cell))


def rows_by_name(names: list[str]) -> dict[str, list[int]]:
    """The rows of each district, under its usual spelling. Letter case and a last full stop make no other district."""
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        groups.setdefault(" ".join(name.casefold().split()).rstrip("."), []).append(row)
    return {Counter(names[row] for row in rows).most_common(1)[0][0]: rows for rows in groups.values()}


def readings_in(table: Table, column: int) -> Array:
    """A logger's word, such as "Bad", is a missing reading. A mistyped number is an error."""
    cells = table.columns[column]
    words = {cell for cell in set(cells) if isinstance(cell, str) and _NO_READING.fullmatch(cell)}
    blanked = ["" if cell in words else cell for cell in cells]
    return read_numbers(table.with_column(column, blanked), column)
