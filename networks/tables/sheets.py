"""The rows of a CSV file or of a workbook's sheets, as they stand."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from networks.support.errors import InputError
from networks.support.sizes import MAX_COLUMNS, MAX_ROWS, MAX_TABLE_CELLS, MAX_UNPACKED_BYTES, check_limit
from networks.support.text import decode, read_bytes

Cell = str | float
"""Trimmed text, or a workbook's number. A workbook's dates and times come as ISO text."""
Row = tuple[int, list[Cell]]  # with its number in the file

_DELIMITERS = "\t;|,"
_COMMENT = re.compile(r"^ *#(?![,;\t|]|(N/A|NV|VALUE|REF|DIV/0|NUM|NAME|NULL)\b).*", re.MULTILINE)
_DATE_WORDS = re.compile(
    r"(?<![a-z])((jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    r"|[ap]\.?m|utc|gmt|[a-z]{1,2}[esd]t|to)(?![a-z])|(?<=\d)([tzeh年月日]|st|nd|rd|th)",
    re.IGNORECASE,
)
_PLAIN = {0x2212: "-", 0x2013: "-", 0x2019: "'", 0x200B: None, 0x200E: None, 0x200F: None}
_PLAIN |= dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), " ")
_PLAIN |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # full-width letters and digits
_LONGEST_TEXT = 500  # a workbook can put one long text into millions of cells at no cost
_SMALLER = "Keep only the rows and columns that are needed."


@dataclass(frozen=True)
class Sheet:
    name: str | None  # None for a CSV file
    rows: list[Row]  # those that hold something
    delimiter: str = ""


def is_value(cell: Cell) -> bool:
    """Whether a cell looks like a number, a date or a time, and not like a name."""
    if not isinstance(cell, str):
        return True
    return len(cell) < 100 and bool(re.fullmatch(r"[-+.,:/()'$€£ ]*\d[-+.,:/()'$€£ \d]*", _DATE_WORDS.sub("", cell)))


def read_sheets(path: Path, sheet: str | None, encoding: str | None) -> list[Sheet]:
    """The file's content decides how it is read, not its extension."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _old_workbook(data, str(path), sheet)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, str(path), sheet)
    return [_csv(decode(data, str(path), encoding), str(path))]


def _tidy(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PLAIN)).strip()


def _filled(rows: Iterable[Row], source: str) -> list[Row]:
    kept, count = [], 0
    for number, cells in rows:
        count += len(cells)
        if number > MAX_ROWS or count > MAX_TABLE_CELLS:
            raise InputError(
                f"{source}: it is over the limit of {MAX_ROWS:,} rows or {MAX_TABLE_CELLS:,} cells. {_SMALLER}"
            )
        while cells and cells[-1] == "":
            cells.pop()
        if any(cell not in ("", "-") for cell in cells):
            check_limit(len(cells), MAX_COLUMNS, "columns", source, _SMALLER)
            kept.append((number, cells))
    return kept


def _csv(text: str, source: str) -> Sheet:
    if told := re.match(r'\s*"?sep=(.)"?[,;\t ]*$', text, re.IGNORECASE | re.MULTILINE):
        text = "\n" * told[0].count("\n") + text[told.end() :]
    text = _COMMENT.sub("", text)
    delimiter = told[1] if told and told[1] in _DELIMITERS + " :" else _delimiter(text)
    check_limit(text.count(delimiter), MAX_TABLE_CELLS, "cells", source, _SMALLER)
    return Sheet(None, _filled(_records(text, delimiter, source), source), delimiter)


def _delimiter(text: str) -> str:
    """The one that sets most values apart. A decimal comma cuts values, and leaves few whole."""
    lines = [line[:2000] for line in islice(filter(str.strip, io.StringIO(text)), 200)]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        return sum(is_value(_tidy(cell)) for row in rows for cell in row), len(rows)

    return max(_DELIMITERS, key=score)


def _records(text: str, delimiter: str, source: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    unclosed = "a quotation mark is not closed, or a cell is far too long. Mend that line."
    try:
        for cells in reader:
            if reader.line_num > line:  # a note may span lines, but it may not swallow rows
                inside = (part.split(delimiter) for cell in cells for part in cell.split("\n")[1:])
                if any(len(parts) > 1 and any(is_value(part.strip(' "')) for part in parts) for parts in inside):
                    raise InputError(f"{source}, line {line}: {unclosed}")
            yield line, [_tidy(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, line {line}: {unclosed}") from None


def _workbook(data: bytes, source: str, wanted: str | None) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that we do not use
            _check_archive(data, source)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
            return [Sheet(name, _filled(_sheet_rows(book[name]), source)) for name in _chosen(visible, wanted, source)]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part raises
        raise InputError(
            f"{source}: this is not an xlsx workbook, or a damaged one ({str(error)[:80]}). Save it as .xlsx or CSV."
        ) from None


def _old_workbook(data: bytes, source: str, wanted: str | None) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = {each.name: each.visible == SheetVisibleEnum.Visible for each in book.sheets_metadata}
        names = _chosen(visible, wanted, source)
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic of its Rust code is no Exception
        raise InputError(
            f"{source}: this is an encrypted or a damaged workbook ({str(error)[:80]}). Save it as plain .xlsx or CSV."
        ) from None
    return [Sheet(name, _filled(_numbered(rows), source)) for name, rows in sheets.items()]


def _chosen(visible: Mapping[str, bool], wanted: str | None, source: str) -> list[str]:
    if wanted is None:
        return [name for name in visible if visible[name]]
    if not (names := [name for name in visible if name.lower() == wanted.lower()]):
        raise InputError(f"{source}: there is no sheet {wanted!r}. Choose from: {', '.join(visible)}.")
    return names


def _check_archive(data: bytes, source: str) -> None:
    """`zipfile` inflates no more than a part declares, so the declared sizes bound the work."""
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_limit(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes when unpacked", source, _SMALLER)
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        raise ValueError("unusual compression")


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    return _numbered(sheet.iter_rows(values_only=True))


def _numbered(rows: Iterable[Iterable[object]]) -> Iterator[Row]:
    for number, values in enumerate(rows, 1):
        yield number, ["" if value is None else _cell(value) for value in values]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if type(value) is date:
        value = datetime.combine(value, time())
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    elif isinstance(value, datetime) and value < datetime(1900, 1, 2):  # a time of 24:00
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime):  # sums of hours come out a hair short
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return _tidy(str(value)[:_LONGEST_TEXT])
