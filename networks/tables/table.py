"""A user's table, from CSV, xlsx or xls: its header is found, and each row knows its place in the file."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from os import PathLike
from pathlib import Path

from networks.support.errors import InputError
from networks.support.sizes import MAX_TABLE_CELLS, check_limit
from networks.tables.serials import from_serials
from networks.tables.sheets import Cell, Row, Sheet, is_value, read_sheets

HeaderTest = Callable[[list[str]], bool]

MISSING = frozenset(
    {"", "-", "--", "---", "—", "?", "nan", "na", "n/a", "n.a.", "n/e", "nd", "n.d.", "null", "none", "nat", "<na>"}
    | {"missing", "no data", "#n/a", "#nv", "#value!", "#ref!", "#div/0!", "#num!", "#name?", "#null!"}
)
_HEADER_WITHIN = 200  # rows
_UNIT = re.compile(
    r"[(\[].*[)\]]|.{1,12}(/| per ).{1,16}|m[3³]?|cm|mm|ft|m?l|gal|gpm|mgd|lps|cmh|[%$€£]|[km]wh?|hh:mm|h|min", re.I
)
_DATED = re.compile(r"dat[eu]|time|zeit|mtu|^(from|to|start|end|day|period|interval)|^$", re.I)
_MEASURED = re.compile(r"[_(\[ /](s|sec|seconds|min|minutes|h|m3|m³|l|gal|kwh)[)\]]?$", re.I)
_TOTAL = re.compile(r"(grand |sub)?totals?\b|(sum|summe|gesamt|average|avg|mean|min|max|minimum|maximum)\b|合计", re.I)


class NoHeader(InputError):
    """No row of the file is a header."""


@dataclass(frozen=True)
class Table:
    source: str  # the file, and the sheet of a workbook
    names: tuple[str, ...]  # with a row of units joined on, as "flow (L/s)"; "" for a column without a name
    columns: tuple[tuple[Cell, ...], ...]
    lines: tuple[int, ...]  # each row's number in the file
    titles: tuple[str, ...] = ()  # the rows above the header
    notes: tuple[str, ...] = ()  # what was left out
    delimiter: str = ""  # none in a workbook
    groups: tuple[str, ...] = ()  # for each column, what stands over it in a header of two rows
    # The columns that have played a part, by name and turn. All tables that are made from this one share the set.
    used: set[tuple[str, int]] = field(default_factory=set, compare=False)

    def use(self, *columns: int) -> None:
        """These have played a part, or a note of their own has named them."""
        self.used.update(map(self._key, columns))

    def take(self, column: int) -> list[str]:
        """Its text, which is to be used. Only looking at a column is `text`."""
        self.use(column)
        return self.text(column)

    def unused(self) -> list[int]:
        """The columns that hold something, and have played no part."""
        left = (at for at in range(len(self.names)) if self._key(at) not in self.used)
        return [at for at in left if not all(map(is_missing, self.columns[at]))]

    def unused_notes(self, whose: str | None = None) -> list[str]:
        """Every reader ends with these, so that no column is dropped in silence."""
        names = [repr(self.names[at]) if self.names[at] else f"{at + 1}, which has no name," for at in self.unused()]
        subject = f"column {names[0]} is" if len(names) == 1 else f"columns {', '.join(names)} are"
        return [f"{whose or f'{self.source}: the'} {subject} not used."] * bool(names)

    def _key(self, column: int) -> tuple[str, int]:
        return self.names[column], self.names[:column].count(self.names[column])

    def group(self, column: int) -> str:
        return self.groups[column] if self.groups else ""

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, pattern: str) -> list[int]:
        """The columns in whose name the regular expression is found, in any letter case."""
        return [at for at, name in enumerate(self.names) if re.search(pattern, name, re.IGNORECASE)]

    def text(self, column: int) -> list[str]:
        return [as_text(cell) for cell in self.columns[column]]

    def only(self, rows: Sequence[int]) -> "Table":
        columns = tuple(tuple(column[row] for row in rows) for column in self.columns)
        return replace(self, columns=columns, lines=tuple(self.lines[row] for row in rows))

    def with_column(self, column: int, cells: Sequence[Cell]) -> "Table":
        return replace(self, columns=(*self.columns[:column], tuple(cells), *self.columns[column + 1 :]))

    def place(self, row: int) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def refuse(self, row: int, problem: str) -> InputError:
        """An error that shows the row, which counts from 0 under the header."""
        return InputError(f"{self.place(row)}: {problem}\n    {_shown([column[row] for column in self.columns])}")


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_missing(cell: Cell) -> bool:
    return cell.lower() in MISSING if isinstance(cell, str) else cell != cell


def read_table(
    path: str | PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    is_header: HeaderTest | None = None,
    form: str = "Write a row of column names, and the values under it.",
    rows: str = "rows",
) -> Table:
    """Read a table that has at least one row. For errors, `form` is the remedy and `rows` what they hold.

    The header is the first row whose texts pass `is_header`, or else the row of names above the values.
    """
    sheets = read_sheets(Path(path), sheet, encoding)
    found = [(each, at) for each in sheets if (at := _header(each.rows[:_HEADER_WITHIN], is_header)) is not None]
    if not found:
        raise NoHeader(f"{path}: no line names the columns, or there are no rows. {form}")
    largest = max(len(each.rows) - at for each, at in found)
    if is_header is None:  # a sheet of notes may look like a small table
        found = [(each, at) for each, at in found if 10 * (len(each.rows) - at) > largest]
    if len(found) > 1:
        names = ", ".join(repr(each.name) for each, _ in found)
        raise InputError(f"{path}: the sheets {names} each hold a table. Choose one with --sheet.")
    chosen, at = found[0]
    table = _table(chosen, at, f"{path}, sheet {chosen.name!r}" if len(sheets) > 1 else str(path), form)
    if not table.lines:
        raise InputError(f"{table.source}: there are no {rows} under the header. {form}")
    return table


def _shown(cells: Sequence[Cell]) -> str:
    return re.sub(r"[\0-\x1f\x7f-\x9f]", " ", " | ".join(map(as_text, cells)).strip(" |"))[:160]


def _is_words(cells: list[Cell]) -> bool:
    return not any(map(is_value, cells)) and not all(map(is_missing, cells))


def _is_units(cells: list[Cell], names: list[Cell]) -> bool:
    units = [at for at, cell in enumerate(cells) if not is_missing(cell) and _UNIT.fullmatch(as_text(cell))]
    return bool(units) and _is_words(cells) and all(at < len(names) and names[at] != "" for at in units)


def _header(numbered: list[Row], is_header: HeaderTest | None) -> int | None:
    rows = [cells for _, cells in numbered]
    if is_header is not None:
        passed = [at for at, cells in enumerate(rows) if is_header([as_text(cell) for cell in cells])]
        # A title or a row of group names may pass too, but has no values right under it.
        heading = (
            at + _is_lower_row(rows[at : at + 3])
            for at in passed
            for below in rows[at + 1 : at + 2]
            if not _is_words(below) or _is_units(below, rows[at]) or _is_lower_row(rows[at : at + 3])
        )
        return next(heading, passed[0] if passed else None)
    valued = [[at for at, cell in enumerate(cells) if is_value(cell)] for cells in rows]
    counts = Counter(at for columns in valued for at in columns)
    if not counts:
        return None
    # The times, if any: other columns may have numbers for names.
    timed = Counter(
        at for cells, columns in zip(rows, valued, strict=True) for at in columns if _has_clock_or_date(cells[at])
    )
    key = (timed if 2 * max(timed.values(), default=0) >= max(counts.values()) else counts).most_common(1)[0][0]
    starts = [
        at
        for at, (here, below) in enumerate(pairwise(valued))
        if (key in below or (below and not here and len(rows[at]) >= len(rows[at + 1])))
        and key not in here
        and len(rows[at]) > key
        and not all(map(is_missing, rows[at]))
    ]
    starts = [at for at in starts if not valued[at] and len(rows[at]) > 1] or starts
    if not starts:
        return None
    # Details of the export make short runs of values above the table.
    runs = [end - at for at, end in pairwise([*starts, len(rows)])]
    at = next(at for at, run in zip(starts, runs, strict=True) if run >= min(max(runs), 6) or rows.count(rows[at]) > 1)
    above = rows[at - 1] if at else []
    stacked = len(above) - above.count("") >= len(rows[at]) - rows[at].count("") and not any(map(is_value, above))
    return at - 1 if stacked and _is_units(rows[at], above) and not _is_named(rows[at][key]) else at


def _first_named(cells: list[Cell]) -> int:
    return next(at for at, cell in enumerate(cells) if cell != "")


def _is_lower_row(rows: list[list[Cell]]) -> bool:
    """Whether the second of three rows has names under the groups of the first, which alone names the time."""
    if len(rows) < 3:
        return False
    upper, lower, values = rows
    time = _first_named(upper)
    is_timed = _is_named(upper[time]) and _first_named(lower) > time and _first_named(values) <= time + 1
    filled = [as_text(cell) for cell in lower if cell != ""]
    is_units = all(map(_UNIT.fullmatch, filled))
    return is_timed and not is_units and not any(re.fullmatch(r"[-+]?\d*[.,]\d+", cell) for cell in filled)


def _with_groups(names: list[str], above: list[Cell]) -> tuple[list[str], list[str]]:
    """The names, and each one's group. A group reaches to the next, as a merged cell does."""
    upper = [" ".join(as_text(cell).split()) for cell in above] + [""] * len(names)
    if not any(names) or not any(upper) or any(map(is_value, above)):
        return names, []
    first = _first_named(list(names))
    top = _first_named(list(upper))
    if not (top > first or (top < first and _is_named(upper[top]))):
        return names, []
    groups = upper[: len(names)]
    for at in range(1, len(groups)):
        groups[at] = groups[at] or groups[at - 1]
    groups = ["" if at <= top < first or (at == first < top) else group for at, group in enumerate(groups)]
    return [name or upper[at] for at, name in enumerate(names)], groups


def _has_clock_or_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", cell))


def _is_named(cell: Cell) -> bool:
    return bool(re.match(r"time|date|hour|period", as_text(cell), re.IGNORECASE))


def _table(sheet: Sheet, at: int, source: str, form: str) -> Table:
    header, body = sheet.rows[at][1], sheet.rows[at + 1 :]
    names = [" ".join(as_text(cell).split()) for cell in header]
    names, groups = _with_groups(names, sheet.rows[at - 1][1] if at else [])
    repeated = [header]  # by files that were joined end to end
    if body and _is_units(body[0][1], list(names)):
        repeated.append(body.pop(0)[1])
        for column, unit in enumerate(repeated[1][: len(names)]):
            if not is_missing(unit):
                names[column] += f" ({as_text(unit).strip('()[]')})"
    body = [row for row in body if row[1] not in repeated and not all(map(is_missing, row[1]))]
    word = "line" if sheet.delimiter else "row"
    notes: list[str] = []
    while body and _is_footer(body[-1][1]):
        line, cells = body.pop()
        notes.insert(0, f"{source}, {word} {line}: left out a total or a remark under the table: {_shown(cells)}")
    for line, cells in body if sheet.delimiter else ():
        if any(map(is_value, cells[len(names) :])):  # as from a decimal comma between commas
            raise InputError(f"{source}, line {line}: {_shown(cells)!r} does not fit the header's columns. {form}")
    check_limit(len(names) * len(body), MAX_TABLE_CELLS, "cells", source, "Keep only the columns that are needed.")
    columns = [*zip_longest(*(cells for _, cells in body), fillvalue="")][: len(names)]
    columns += [("",) * len(body)] * (len(names) - len(columns))
    for column, name in enumerate(names):
        if _DATED.search(name) and not _MEASURED.search(name) and (name or not column):
            texts = list(map(as_text, columns[column]))
            if (dates := from_serials(texts)) != texts:
                columns[column] = tuple(dates)
                notes.append(
                    f"{source}: column {name!r} was read as serial dates, from {min(filter(None, dates))[:10]}."
                )
    kept = [at for at, name in enumerate(names) if name or any(cell != "" for cell in columns[at])]
    return Table(
        source,
        tuple(names[at] for at in kept),
        tuple(columns[at] for at in kept),
        tuple(line for line, _ in body),
        tuple(" ".join(as_text(cell) for cell in cells if cell != "") for _, cells in sheet.rows[:at]),
        tuple(notes),
        sheet.delimiter,
        tuple(groups[at] for at in kept) if groups else (),
    )


def _is_footer(cells: list[Cell]) -> bool:
    filled = [as_text(cell) for cell in cells if cell != ""]
    if any(map(_has_clock_or_date, filled)):
        return False
    return bool(_TOTAL.match(filled[0])) or (len(filled) == 1 and filled[0][0].isalpha())
