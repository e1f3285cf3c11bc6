"""A table's column as numbers, with either decimal mark."""

import math
import re
from collections.abc import Iterable

import numpy as np

from networks.profile import Array
from networks.tables.sheets import Cell
from networks.tables.table import Table, as_text, is_missing

_OTHER = {".": ",", ",": "."}
# A number with the given decimal mark, and perhaps marks between thousands.
_FORMS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other} '])\d{{3}}(\3\d{{3}})*)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_PLAIN = re.compile(r"[-+.\deE]*", re.ASCII)
_LONG = 1000  # rows
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞|1\.#inf)", re.IGNORECASE)


def read_numbers(table: Table, column: int, *, what: str = "number", required: bool = False) -> Array:
    """Finite numbers, and NaN where a cell is empty or marked as missing, unless one is `required` in each row."""
    table.use(column)
    if (plain := _plain(table, column)) is not None and not (required and np.isnan(plain).any()):
        return plain
    header = re.search(r"[(\[_]([^\W_][^()\[\]_]*)[)\]]?$", table.names[column])
    unit = f" {header[1]}" if header else ""  # which a cell may repeat
    cells = [_signed(cell.removesuffix(unit) if isinstance(cell, str) else cell) for cell in table.columns[column]]
    values = np.empty(len(cells))
    decimal = None
    for row, cell in enumerate(cells):
        value: float | None
        if is_missing(cell):
            value = None if required else math.nan
        elif not isinstance(cell, str):
            value = cell
        elif either := _EITHER.fullmatch(cell):
            decimal = decimal or _decimal_mark(table, cells, either[1])
            if decimal is None:
                mark = "comma" if either[1] == "," else "point"
                remedy = "Write the column without marks between thousands, and with one more decimal."
                raise table.refuse(row, f"the {mark} in {cell!r} could mark decimals or thousands. {remedy}")
            value = _number(cell, decimal)
        else:
            value = _number(cell, ".,")
        if value is None or math.isinf(value):
            finite = "finite " if value is not None or _INFINITE.fullmatch(as_text(cell)) else ""
            given = as_text(table.columns[column][row])[:40]
            remedy = "Write a plain number, such as 0.35" + ("." if required else ", or leave the cell empty.")
            raise table.refuse(row, f"{given!r} is not a {finite}{what} (column {table.names[column]!r}). {remedy}")
        values[row] = value
    return values


def _plain(table: Table, column: int) -> Array | None:
    """A long column of nothing but digits and decimal points, at once."""
    cells = table.columns[column]
    if len(cells) < _LONG or not table.delimiter or not _PLAIN.fullmatch("".join(map(str, cells))):
        return None
    if any(map(_EITHER.fullmatch, map(str, cells))) and _decimal_mark(table, list(set(cells)), ".") != ".":
        return None
    try:
        values = np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _signed(cell: Cell) -> Cell:
    """Accountants write a negative number as (5) or 5-."""
    if isinstance(cell, str) and cell.endswith((")", "-")) and (found := re.fullmatch(r"\((\d.*)\)|(\d.*)-", cell)):
        return "-" + (found[1] or found[2])
    return cell


def _number(text: str, marks: str) -> float | None:
    for mark in marks:
        if _FORMS[mark].fullmatch(text):
            return float(text.replace(_OTHER[mark], "").replace(" ", "").replace("'", "").replace(",", "."))
    return None


def _proven(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    marks = set()
    for cell in set(cells):
        if isinstance(cell, str) and len(fits := [mark for mark in _FORMS if _FORMS[mark].fullmatch(cell)]) == 1:
            marks.add(fits[0])
    return marks


def _decimal_mark(table: Table, cells: list[Cell], doubted: str) -> str | None:
    """What the column, or else the table, says of a number such as 1,234."""
    marks = _proven(cells) or _proven(cell for column in table.columns for cell in column[:2000])
    clear = [as_text(cell) for cell in cells if not (isinstance(cell, str) and _EITHER.fullmatch(cell))]
    hundreds = any(abs(_number(text, ".,") or 0) >= 100 for text in clear)
    if marks == {doubted}:
        return doubted
    if marks == {_OTHER[doubted]}:
        return _OTHER[doubted] if hundreds or not clear else None  # among small numbers, a slip of the finger
    # With no other sign a point marks decimals, except beside whole hundreds where commas are free for decimals.
    return "." if doubted == "." and not marks and (table.delimiter == "," or not hundreds) else None
