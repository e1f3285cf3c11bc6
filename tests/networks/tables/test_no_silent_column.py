"""Every column of every table changes what is read, or is named in a note or an error."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import anytown
from analysis.scenarios.own_demands import OwnDemands
from anytown import InputError
from networks.meters.districts import read_meters
from networks.records.columns import Elements
from networks.records.readings import read_readings
from networks.records.times import Clock
from networks.schedule_table import read_schedule
from networks.tariff import read_carbon, read_tariff

NET1 = anytown.read_network("net1")
HOURS = pd.date_range("2026-03-16", periods=48, freq="h").strftime("%Y-%m-%d %H:%M")
WAVE = (10 + np.sin(np.arange(48))).round(2)


def schedule(path):
    return read_schedule(path, NET1)


def tariff(path):
    found = read_tariff(path)
    return found.pricing(0, None).price, found.notes


def carbon(path):
    found = read_carbon(path)
    return found.pricing(0, None).price, found.notes


def meters(path):
    found = read_meters(path)
    return [(each.name, each.demand_m3h.tolist()) for each in found.records], [*found.notes, *map(repr, found.left_out)]


def records(path):
    found = read_readings(path, Elements(NET1.tanks, ["9"]), Clock(3600, 0))
    return [each.values.tolist() for each in (*found.volumes_m3.values(), *found.flows_m3h.values())], found.notes


def demands(path):
    found = OwnDemands.of(path)
    return found.factors.tolist(), found.notes


TABLES = {
    "runs": (schedule, {"pump": ["9", "9"], "from": ["00:00", "12:00"], "to": ["06:00", "15:00"]}),
    "grid": (schedule, {"time": ["00:00", "06:00", "18:00"], "9": [1, 0, 1]}),
    "hours": (tariff, {"start": ["00:00", "07:00", "21:00"], "price": [0.1, 0.3, 0.1]}),
    "bands": (tariff, {"from": ["00:00", "07:00"], "to": ["07:00", "24:00"], "price (EUR/kWh)": [0.1, 0.3]}),
    "dated": (tariff, {"time": HOURS, "price (EUR/MWh)": WAVE}),
    "carbon": (carbon, {"start": ["00:00", "07:00"], "gCO2/kWh": [100, 300]}),
    "meters": (meters, {"time": HOURS, "North (L/s)": WAVE}),
    "long meters": (meters, {"time": np.repeat(HOURS, 2), "district": ["A", "B"] * 48, "flow (L/s)": WAVE.repeat(2)}),
    "records": (records, {"time": HOURS, "2": 25 + WAVE, "9": 40 * WAVE}),
    "long records": (records, {"time": np.repeat(HOURS, 2), "tag": ["2", "9"] * 48, "value": 25 + WAVE.repeat(2)}),
    "demands": (demands, {"factor": WAVE / 10}),
}
NAMES = [
    *("comment", "name", "label", "id", "zone", "region", "code", "band", "tier", "site", "holiday", "weekday"),
    *("day", "month", "season", "date", "time", "hour", "end", "duration", "period", "valid", "effective", "utc"),
    *("speed", "status", "quality", "flag", "pump", "station", "unit", "currency", "type", "price 2", "solar (kW)"),
    *("standing charge", "carbon", "temperature", "pressure (bar)", "value", "level", "flow", "to", "start"),
]
VALUES = [["north", "south"], [0.5, 0.75], [3, 7], ["Mon", "Sat"], ["05:00", "09:30"], ["2026-04-01", "2026-04-02"]]


@pytest.mark.parametrize("kind", TABLES)
@settings(max_examples=60)
@given(st.sampled_from(NAMES), st.sampled_from(VALUES), st.booleans())
def test_a_further_column_is_used_or_named(kind, name, values, is_first):
    read, columns = TABLES[kind]
    table = pd.DataFrame(columns)
    table.to_csv("table.csv", index=False)
    plain, _ = read("table.csv")
    table.insert(0 if is_first else table.shape[1], name, np.resize(values, len(table)), allow_duplicates=True)
    table.to_csv("table.csv", index=False)
    try:
        found, notes = read(Path("table.csv"))
    except InputError:
        return
    assert repr(found) != repr(plain) or f"'{name}'" in " ".join(notes)
