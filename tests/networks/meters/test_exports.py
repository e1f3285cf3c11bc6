"""Meter readings as loggers and billing portals export them."""

import numpy as np
import pandas as pd
import pytest

import anytown
from networks.meters.districts import read_meters

TIMES = pd.date_range("2025-05-05", periods=24 * 45, freq="h")
FLOWS = (np.array(40 - abs(TIMES.hour - 13)) * np.random.default_rng(0).normal(1, 0.03, len(TIMES))).round(2)
ODD = np.isin(np.arange(len(TIMES)), range(100, 106))  # on 9 May


def write(columns):
    pd.DataFrame({"time": TIMES} | columns).to_csv("meters.csv", index=False)
    return "meters.csv"


def days(columns, **options):
    return {each.name: each.demand_m3h.tolist() for each in read_meters(write(columns), **options).records}


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("quality", "Good", "Bad"), ("Status", "", "SUSPECT"), ("Quality code", 192, 0), ("valid", True, False)],
)
def test_flagged_readings_count_as_missing(name, good, bad):
    flagged = days({"flow (L/s)": FLOWS * (1 + 3 * ODD), name: np.where(ODD, bad, good)})
    assert flagged == days({"flow (L/s)": np.where(ODD, np.nan, FLOWS)})


def test_each_flag_is_for_its_own_column_and_an_unknown_one_is_named():
    flags = {"B quality": np.where(ODD, "Bad", "Good"), "A quality": np.where(ODD, "Q7", "Good")}
    meters = read_meters(write({"A (L/s)": FLOWS, "B (L/s)": FLOWS, **flags}))
    assert [len(each.dates) for each in meters.records] == [45, 44]
    assert "flags that are not understood (q7)" in " ".join(meters.notes)


@pytest.mark.parametrize("name", ["COST", "Charge ($)", "Amount billed", "Total €"])
def test_a_column_of_money_is_no_district(name):
    assert list(days({"usage": FLOWS, "units": "m3", name: 2 * FLOWS})) == ["usage"]


def test_serial_dates_and_units_in_the_cells_give_the_clean_files_days():
    clean = days({"flow (L/s)": FLOWS})
    assert days({"time": (45782 + np.arange(len(TIMES)) / 24).round(5), "flow (L/s)": FLOWS}) == clean
    assert days({"flow": [f"{x} L/s" for x in FLOWS]}) == clean
    assert str(read_meters("meters.csv").records[0].dates[0]) == "2025-05-05"


def test_a_flag_says_that_times_end_their_intervals():
    assert days({"time": TIMES + pd.Timedelta("1h"), "flow (L/s)": FLOWS}, ending=True) == days({"flow (L/s)": FLOWS})


def test_the_day_that_sets_the_width_is_named_and_can_be_left_out():
    clean = anytown.fit(write({"flow (L/s)": FLOWS}))
    burst = anytown.fit(write({"flow (L/s)": FLOWS * (1 + ODD)}))
    assert "give --leave-out 2025-05-09" in " ".join(burst.notes)
    assert "--leave-out" not in " ".join(clean.notes)
    widths = [
        each.uncertainty.district().reach()[0]
        for each in (clean, anytown.fit("meters.csv", leave_out="2025-05-09"), burst)
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.05)
    assert widths[2] > 5 * widths[0]
