"""One historian's export in many forms gives one set of readings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt

import anytown
from anytown import InputError
from networks.records.columns import Elements
from networks.records.readings import read_readings
from networks.records.times import Clock
from networks.stations import parallel_pumps
from networks.support.display import shown_in
from tests.support import village

TIMES = [f"2026-03-16 0{hour}:00" for hour in range(4)]
LEVELS_M, FLOWS_M3H = [2.5, 3.125, 3.75, 4.25], [180.0, 90.0, 0.0, 0.0]
TWIN = {"more_PUMPS": "twin well outlet HEAD curve"}


def read(text=None, path="export.csv", changes=(), **options):
    Path("net.inp").write_text(village(**dict(changes)))
    if text is not None:
        Path(path).write_text(text, encoding="utf-8")
    network = anytown.read_network("net.inp")
    elements = Elements(network.tanks, [p.name for p in network.pumps], ["main", "riser"], parallel_pumps(network))
    return read_readings(path, elements, Clock(3600, 0), **options)


def levels_m(readings):
    return (readings.volumes_m3["tower"].values / 400).round(6).tolist()


def wide(header, row="{time},{level},{flow}"):
    values = zip(TIMES, LEVELS_M, FLOWS_M3H, strict=True)
    rows = (
        row.format(time=t, level=m, flow=q, lps=q / 3.6, cm=100 * m, state="Running" if q else "Stopped")
        for t, m, q in values
    )
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    "text",
    [
        wide("time,tower,pump"),
        wide("Zeitpunkt;TOWER;Pump", "{time};{level};{flow}").replace(".", ","),
        wide("Export of North works\n\ntime,Tank tower level (cm),pump flow [L/s]", "{time},{cm},{lps}"),
        wide("time,L_tower,F_pump,S_pump", "{time},{level},{flow},{state}"),
        wide("Timestamp,SITE4.tower.LVL.PV,SITE4.pump.FLOW.PV,pump status", "{time},{level},{flow},{state}"),
        wide(",Time,Levels (m),Flows (lps)\n,,tower,pump", ",{time},{level},{lps}"),
        wide(",Levels (m),Flows (L/s)\nTime,tower,pump", "{time},{level},{lps}"),
        wide("time,tower,pump\n,cm,L/s", "{time},{cm},{lps}"),
        wide("time,tag,value,unit", "{time},tower,{cm},cm\n{time},pump,{lps},L/s"),
        wide("TagName,DateTime,Value,Quality", "L_tower,{time},{level},Good\nF_pump,{time},{flow},Good"),
        wide("time,name,level (m),flow (m3/h)", "{time},tower,{level},\n{time},pump,,{flow}"),
        wide("time,tower,pump").replace("2026-03-16", "16 Mar 2026"),
    ],
)
def test_each_form_gives_the_same_readings(text):
    found = read(text)
    assert levels_m(found) == LEVELS_M
    assert found.flows_m3h["pump",].values == pytest.approx(FLOWS_M3H)
    assert np.diff(found.flows_m3h["pump",].seconds).tolist() == [3600] * 3
    assert (found.unused, found.doubts) == ([], [])
    assert "as the level of tower" in found.notes[0]
    assert all(each.values.tolist() == [1, 1, 0, 0] for each in found.states.values())


def test_an_old_workbook_with_several_sheets_and_a_header_of_two_rows():
    book = xlwt.Workbook()
    book.add_sheet("Pipes").write(0, 0, "Cast iron")
    sheet = book.add_sheet("SCADA")
    for place, text in {
        (1, 1): "Time",
        (1, 2): "Levels (m)",
        (1, 3): "Flows (lps)",
        (2, 2): "tower",
        (2, 3): "S1",
    }.items():
        sheet.write(*place, text)
    for row, (time, level_m, flow_m3h) in enumerate(zip(TIMES, LEVELS_M, FLOWS_M3H, strict=True), 3):
        sheet.write(row, 1, pd.Timestamp(time).to_pydatetime(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"))
        sheet.write(row, 2, level_m)
        sheet.write(row, 3, flow_m3h / 3.6)
    book.save("export.xls")
    for told in (["S1=pump+twin"], {"s1": ["pump", "twin"]}, "S1=pump"):
        found = read(path="export.xls", changes=TWIN, column=told)
        assert levels_m(found) == LEVELS_M
        assert found.flows_m3h["pump", "twin"].values == pytest.approx(FLOWS_M3H)
    assert "not used: 'S1'. To use one, name its element with --column" in " ".join(read(path="export.xls").notes)
    Path("cut.xls").write_bytes(Path("export.xls").read_bytes()[:900])
    with pytest.raises(InputError, match="damaged workbook"):
        read(path="cut.xls")


def test_what_is_no_reading_of_an_element_is_named_and_left():
    header = "time,tower,pump,tower temperature,pump power (kW),tower high alarm,P_town,main flow (L/s)"
    found = read(wide(header, "{time},{level},{flow},12,33,0,41,10"))
    assert found.unused == ["tower temperature", "pump power (kW)", "tower high alarm", "P_town"]
    assert found.flows_m3h["main",].values.tolist() == [36] * 4
    assert read(wide("time,LT101,pump"), column={"LT101": "tower", "pump": ""}).unused == ["pump"]
    with shown_in("us"):
        assert "even with --units us" in " ".join(read(wide("time,tower,pump")).notes)


@pytest.mark.parametrize(
    ("header", "column", "words"),
    [
        ("time,tower,tower level", None, "repeats another"),
        ("time,tower (%),pump", None, "unit of"),
        ("time,tower,pump", ["LT9=tower"], "its columns are: 'tower', 'pump'"),
        ("time,tower,pump", ["pump=pmup"], "no such element"),
        ("time,tower,pump", ["tower"], "give a column and its element"),
    ],
)
def test_where_it_cannot_tell_it_asks(header, column, words):
    with pytest.raises(InputError, match=words):
        read(wide(header), column=column)


def of_levels(values, **columns):
    times = pd.date_range("2026-03-16", periods=len(values), freq="h", name="time")
    return read(pd.DataFrame({"tower": values, **columns}, times).to_csv())


SOUND = (3 + np.sin(np.arange(24) / 4)).round(3)


@pytest.mark.parametrize(
    ("rows", "value", "why", "missing"),
    [
        ([23], 0, "impossible", [23]),
        ([5], 99, "impossible", [5]),
        ([5], 1.2, "impossible", [5]),
        (range(24), 0, "impossible", range(24)),
        (range(8, 14), SOUND[8], "frozen", range(9, 14)),
        ([5], -9999, "marked as bad", [5]),
        ([5], "I/O Timeout", "marked as bad", [5]),
    ],
)
def test_a_reading_that_cannot_be_true_is_missing(rows, value, why, missing):
    values = SOUND.astype(object)
    values[list(rows)] = value
    found = of_levels(values)
    assert np.flatnonzero(np.isnan(levels_m(found))).tolist() == list(missing)
    assert [doubt.why for doubt in found.doubts] == [why]


def test_a_full_tank_a_coarse_gauge_and_a_steady_pump_are_not_frozen():
    assert of_levels(np.minimum(2 * SOUND, 5)).doubts == []
    assert of_levels((3 + 0.3 * np.sin(np.arange(48) / 8)).round(1)).doubts == []
    assert of_levels(SOUND, pump=[180] * 20 + [181] * 4).doubts == []


def test_a_flag_is_for_the_column_that_it_names():
    found = of_levels(SOUND[:3], pump=[180, 181, 182], **{"tower quality": ["Good", "Bad", "Good"]})
    assert np.isnan(levels_m(found)).tolist() == [False, True, False]
    assert np.isfinite(found.flows_m3h["pump",].values).all()


@pytest.mark.parametrize("order", [1, -1])
def test_when_the_clock_goes_back_the_newer_row_counts(order):
    rows = ["2026-10-25 01:00,2", "2026-10-25 02:00,2.5", "2026-10-25 02:00,3", "2026-10-25 03:00,3.5"][::order]
    assert levels_m(read("\n".join(["time,tower", *rows]))) == [2, 3, 3.5]


def test_a_state_that_is_logged_when_it_changes_holds_until_the_next():
    changes = ["2026-03-16 00:00,pump,OFF", "2026-03-16 00:10,pump,ON", "2026-03-16 02:30,pump,OFF"]
    found = read("\n".join([wide("time,tag,value", "{time},tower,{level}"), *changes]))
    edges_s = found.volumes_m3["tower"].seconds
    assert found.states["pump"].means(edges_s) == pytest.approx([5 / 6, 1, 0.5])
