import datetime as dt
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from networks import InputError
from networks.support import sizes as limits
from networks.tables.numerals import read_numbers
from networks.tables.table import read_table
from networks.tables.timestamps import read_timestamps

CLEAN = "time,Süd (L/s)\n2024-01-31 07:00,1234.5\n2024-01-31 08:00,-2\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def table(text, encoding="utf-8", **options):
    Path("t.csv").write_bytes(text.encode(encoding))
    return read_table("t.csv", **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


def column(cells, name="value"):
    return table(f"row;{name}\n" + "".join(f"{at};{cell}\n" for at, cell in enumerate(cells)), is_header=any)


def assert_clean(found):
    assert found.names == ("time", "Süd (L/s)")
    assert read_timestamps(found, 0).clock.tolist() == [dt.datetime(2024, 1, 31, 7), dt.datetime(2024, 1, 31, 8)]
    assert read_numbers(found, 1).tolist() == [1234.5, -2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-2", "(2)"),
        "sep=;\r\n" + SEMICOLONS.replace("1234", "1.234"),
        "Flows, by district\nSite;North\nExported;2024-02-01\n\n" + SEMICOLONS.replace("1234", "1\xa0234") + ";\n;\n",
        '# a "comment\n' + CLEAN.replace("\n", ",\n,\n") + "Total,1232.5\nSource: SCADA\n",
        "".join(f",{line}\n" for line in CLEAN.splitlines()),
        CLEAN.replace(" (L/s)", "\n,L/s"),
        "When,Flows\n" + CLEAN,
        CLEAN.replace("5\n", "5\ntime,Süd (L/s)\n"),
        f"```csv\n{CLEAN}```\n",
    ],
)
def test_untidy_text_gives_the_clean_table(text, encoding):
    assert_clean(table(text, encoding))


def test_a_workbook_gives_the_clean_table():
    rows = [["Flows"], [], [None, "time", "Süd (L/s)"], [None, dt.datetime(2024, 1, 31, 6, 59, 59, 999000), 1234.5]]
    found = read_table(workbook(notes=[["Read me"]], data=[*rows, [None, "31/01/2024 08:00", "-2", None, "low"]]))
    assert_clean(found)
    assert (found.place(1), found.titles) == ("t.xlsx, sheet 'data', row 5", ("Flows",))


def test_a_workbooks_times_and_its_sheets():
    times = [["date", "time"], *([dt.date(2024, 1, 31), at] for at in (dt.time(7, 30), dt.timedelta(hours=24)))]
    path = workbook(a=times, b=times[:2])
    with pytest.raises(InputError, match=r"'a', 'b'.*--sheet"):
        read_table(path)
    stamps = read_timestamps(read_table(path, sheet="A"), 0, time_column=1)
    assert stamps.clock.tolist() == [dt.datetime(2024, 1, 31, 7, 30), dt.datetime(2024, 2, 1)]


def test_columns_may_have_numbers_for_names_or_none():
    assert table("time,101,102\n2024-01-31 07:00,1,2\n").names == ("time", "101", "102")
    assert table(",a\n2024-01-31 07:00,1\n").names == ("", "a")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "999.5"], [1234, 999.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "2"], [1.234, 2]),
        (["", "NaN", "#N/A", "−1e3", "5-", "1'000.5"], [np.nan, np.nan, np.nan, -1000, -5, 1000.5]),
    ],
)
def test_numbers(cells, values):
    np.testing.assert_array_equal(read_numbers(column(cells), 1), values)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["2", "1,234"], "decimals or thousands"),
        (["987", "1.234"], "decimals or thousands"),
        (["0,3", "1.234"], "decimals or thousands"),
        *[(["1", cell], "not a finite") for cell in ("inf", "1e999")],
        *[(["1", cell], "not a number") for cell in ("ca. 5", "1_0", "1,2,3", "12 34", "5%")],
    ],
)
def test_doubtful_numbers_are_refused(cells, words):
    with pytest.raises(InputError, match=f"t.csv, line 3: .*{words}"):
        read_numbers(column(cells), 1)


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31T00:00:00.000", "2024/1/31", "31.01.2024 00:00", "1/31/24 12:00 AM", "30/01/2024 24:00"),
        *("31 Jan 2024 0:00", "Wed, January 31st, 2024 12 a.m.", "31-JAN-24", "202401310000", "2024年1月31日 0:00"),
    ],
)
def test_timestamps(text):
    stamps = read_timestamps(column([text]), 1)
    assert (stamps.clock.tolist(), np.isnan(stamps.offset_s).all()) == ([dt.datetime(2024, 1, 31)], True)


def test_offsets_are_kept_apart_from_the_clock():
    stamps = read_timestamps(column(f"2024-01-31 2:00{zone}" for zone in ("Z", "+05:30", " -0330", " (CEST)")), 1)
    assert set(stamps.clock.tolist()) == {dt.datetime(2024, 1, 31, 2)}
    assert (stamps.offset_s / 3600).tolist() == [0, 5.5, -3.5, 2]


def test_day_or_month_first():
    def month(cells, name="time", **options):
        return read_timestamps(column(cells, name), 1, **options).clock[0].item().month

    either = ["01/02/2024"]
    assert [month(either, day_first=True), month(either, day_first=False), month(either, "DD/MM/YYYY")] == [2, 1, 2]
    assert [month([*either, "13/02/2024"]), month([*either, "01/13/2024"])] == [2, 1]
    for cells, words in [
        (either, "line 2.*--day-first or --month-first"),
        (["13/01/2024", "01/14/2024"], "line 3.*day first"),
        (["2024-12-01", "13/01/2024"], "line 3.*swapped"),
        (["2024-02-30"], "not a date"),
        (["2024-02-01 25:00"], "not a time"),
        (["45322.5", "2024-02-01"], "serial"),
    ]:
        with pytest.raises(InputError, match=words):
            month(cells)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('time,a,note\n07:00,1,"open\n08:00,2,\n', "line 2: a quotation mark"),
        ("time,a\n07:00,1\n08:00,2,5\n", "line 3.*does not fit"),
        ("07:00,1\n08:00,2\n", "no line names"),
        ("time,a\n07:00" + ",1" * 3000, "3,001 columns"),
        ("PK\x03\x04 cut short", "damaged"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        table(text)


def test_what_is_too_large_or_no_file_is_refused():
    with zipfile.ZipFile(workbook(a=[["a"], [1]]), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/big.xml", "")
        archive.filelist[-1].file_size = 3 * 10**9
    with Path("big.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    cases = {"t.xlsx": "bytes when unpacked", "big.csv": "limit is 200,000,000", ".": "a folder"}
    if hasattr(os, "mkfifo"):
        os.mkfifo("pipe")
        cases["pipe"] = "a device or a pipe"
    for path, words in cases.items():
        with pytest.raises(InputError, match=words):
            read_table(path)
