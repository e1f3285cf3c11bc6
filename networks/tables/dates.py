"""A list of dates, such as holidays, given one by one or in a file."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from os import PathLike
from pathlib import Path

from networks.support.errors import InputError
from networks.tables.serials import from_serials
from networks.tables.sheets import read_sheets
from networks.tables.table import Table, as_text
from networks.tables.timestamps import is_date, read_timestamps

Given = str | PathLike[str] | date
_FORM = "Give dates such as 2024-12-25, or a file with one on each line."


def read_dates(given: Given | Iterable[Given], what: str, day_first: bool | None = None) -> tuple[date, ...]:
    """In order, and each once. `what` names the setting for errors."""
    found: set[date] = set()
    for each in [given] if isinstance(given, str | PathLike | date) else given:
        if isinstance(each, date):
            found.add(each.date() if isinstance(each, datetime) else each)
            continue
        with suppress(ValueError):
            found |= {date.fromisoformat(part.strip()) for part in str(each).split(",")}
            continue
        if not Path(str(each)).is_file():
            raise InputError(f"{what}: {str(each)!r} is neither a date nor a file. {_FORM}")
        found |= set(_in_file(Path(str(each)), day_first))
    return tuple(sorted(found))


def _in_file(path: Path, day_first: bool | None) -> list[date]:
    """The one column that holds dates, from its first date down. Other columns may name the days."""
    found = []
    for sheet in read_sheets(path, None, None):
        width = max((len(cells) for _, cells in sheet.rows), default=0)
        rows = [(line, [*map(as_text, cells), *[""] * width]) for line, cells in sheet.rows]
        for at in range(width):
            header = next((row for row, (_, cells) in enumerate(rows) if cells[at][:1].isdigit()), 0)
            texts = [cells[at] for _, cells in rows[:header]] + from_serials([cells[at] for _, cells in rows[header:]])
            if (first := next((row for row, text in enumerate(texts) if is_date(text)), None)) is not None:
                dated = [(line, text) for (line, _), text in zip(rows[first:], texts[first:], strict=True) if text]
                lines, column = zip(*dated, strict=True)
                found.append(
                    Table(
                        str(path), (texts[first - 1] if first else "date",), (column,), lines, (), (), sheet.delimiter
                    )
                )
    if len(found) != 1:
        raise InputError(f"{path}: {'several columns hold' if found else 'no column holds'} dates. {_FORM}")
    return list(read_timestamps(found[0], 0, day_first=day_first).clock.astype("datetime64[D]").tolist())
