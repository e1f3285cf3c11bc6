import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from anytown.commands.fit.meter_fit import fit
from networks.support.errors import InputError
from synthesis.uncertainty.fitted import FittedUncertainty

NAME = "=<b>$a$</b>"


def readings(days, seed=0):
    times = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    nominal = (100 + 2 * np.abs(times.hour - 12)) * np.where(times.day_of_week == 6, 0.5, 1)
    north, south = nominal.to_numpy() * np.random.default_rng(seed).normal(1, 0.03, (2, len(times)))
    return pd.DataFrame({"time": times, "North (m3/h)": north.round(2), f"{NAME} (L/s)": south.round(2)})


def fitted(tmp_path, table, **options):
    table.to_csv(tmp_path / "meters.csv", index=False)
    return fit(tmp_path / "meters.csv", **options)


def test_the_folder_holds_the_truth_and_the_set_that_was_checked(tmp_path):
    table = readings(200)
    table.loc[30, "North (m3/h)"] = -1
    result = fitted(tmp_path, table, coverage=0.8, kind="box")
    folder = result.save(tmp_path / "out")
    nominal = pd.read_csv(folder / "nominal_m3h.csv", index_col=["day", "hour"])
    assert nominal.loc["weekday", 0].tolist() == pytest.approx([124, 124 * 3.6, 124 * 4.6], rel=0.01)
    assert nominal.loc[("sunday", 12), "North"] == pytest.approx(50, rel=0.02)
    assert pd.read_csv(folder / "dropped.csv")["reason"].tolist() == ["negative", "a short gap"]
    assert "<b>" not in (folder / "report.html").read_text(encoding="utf-8")
    assert FittedUncertainty.load(folder) == result.uncertainty

    # The check again, from the saved numbers and the user's table alone.
    summary, saved = (json.loads((folder / name).read_text()) for name in ("summary.json", "uncertainty.json"))
    later, shares = table[150 * 24 :], []
    kinds = [{5: "saturday", 6: "sunday"}.get(day, "weekday") for day in later["time"][::24].dt.day_of_week]
    for entry, flows in zip(saved["districts"], (later.iloc[:, 1], 3.6 * later.iloc[:, 2]), strict=True):
        errors = flows.to_numpy().reshape(-1, 24) / [entry["nominal_m3h"][kind] for kind in kinds] - 1
        shares.append((np.abs(errors) <= entry["sets"]["box"]["widths"]).all(axis=1).mean())
    assert summary["coverage"] == {"asked": 0.8, "held_out": pytest.approx(np.mean(shares))}
    assert [each["coverage"]["held_out"] for each in summary["districts"].values()] == pytest.approx(shares)

    with pytest.raises(InputError, match="--overwrite"):
        fitted(tmp_path, table).save(folder)


def test_a_shortfall_is_noted(tmp_path):
    table = readings(40)
    table.loc[35 * 24 :, "North (m3/h)"] *= 1.5
    result = fitted(tmp_path, table)
    assert any(note.startswith("North: the set holds 5 of the 10 later days") for note in result.notes)
    assert any("less than a year" in note for note in result.notes)
    assert "50.0 %" in str(result)


def test_a_poor_district_and_a_sum_stay_out_of_the_total(tmp_path):
    table = readings(30)
    table["New (m3/h)"] = table["North (m3/h)"][-5 * 24 :]
    table["Total (m3/h)"] = table.iloc[:, 1] + 3.6 * table.iloc[:, 2]
    result = fitted(tmp_path, table)
    assert result.summary()["left_out"]["New"].startswith("it has 5 whole days")
    assert result.uncertainty.district().nominal_m3h == pytest.approx(
        result.uncertainty.district("Total").nominal_m3h, 1e-5
    )


def test_demand_that_never_varies_gives_a_set_of_no_width(tmp_path):
    table = readings(28)[["time"]]
    table["N (m3/h)"] = np.tile(np.repeat([0, 50, 80, 60], 6), 28)
    result = fitted(tmp_path, table)
    assert result.summary()["coverage"]["held_out"] == 1
    assert result.uncertainty.district().multipliers(0, 0) == pytest.approx(np.ones(24))


@pytest.mark.parametrize(
    ("days", "options", "message"),
    [
        (10, {}, "North: it has 10 whole days"),
        (1, {"coverage": 95}, "0.95 is 95 %"),
        (1, {"kind": "ball"}, "ellipsoid"),
    ],
)
def test_refusals(tmp_path, days, options, message):
    with pytest.raises(InputError, match=message):
        fitted(tmp_path, readings(days), **options)


CLEAN = readings(24).to_csv(index=False).splitlines()
JUNK = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "inf",
    "x",
    '"',
    "1,5",
    "\0",
    "2199-12-31",
    "1900-01-01 00:00",
    "time",
    "(m3)",
]
ROWS = st.integers(0, len(CLEAN) - 1)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(ROWS, st.sampled_from([1, 1, 5, 200, 600]), st.integers(0, 4), st.sampled_from(JUNK)),
        min_size=1,
        max_size=3,
    )
)
def test_damaged_readings_give_a_result_or_our_error(tmp_path_factory, damage):
    rows = [line.split(",") for line in CLEAN]
    for start, count, column, junk in damage:
        if column == 3:
            del rows[start : start + count]
        elif column == 4:
            rows += rows[start : start + count]
        else:
            for row in rows[start : start + count]:
                row[column] = junk
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text("\n".join(map(",".join, rows)), encoding="utf-8")
    try:
        result = fit(path)
    except InputError:
        return
    assert 0 <= result.summary()["coverage"]["held_out"] <= 1
    assert FittedUncertainty.from_table(result.uncertainty.table()) == result.uncertainty


def test_the_comparison_prices_each_set_above_a_certain_demand(tmp_path):
    readings(40).iloc[:, :2].to_csv(tmp_path / "meters.csv", index=False)
    command = [sys.executable, "-X", "utf8", "-m", "scripts.compare_sets", tmp_path / "meters.csv"]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, encoding="utf-8", check=True)
    text = done.stdout.replace(",", "")
    certain, costs = int(re.search(r"costs (\d+)", text)[1]), re.findall(r"(\d+) / (\d+)", text)
    assert len(costs) == 3
    assert all(certain < int(expected) < int(worst) for expected, worst in costs)


def test_one_meter_in_two_units_and_the_other_tags_of_a_historian_are_no_demand():
    times = pd.date_range("2025-05-01", periods=40 * 24, freq="h", name="time")
    flows_m3h = np.random.default_rng(0).uniform(18, 22, len(times)).round(2)
    pd.DataFrame({"Out (gpm)": (flows_m3h * 4.40287).round(1), "Out (m3/h)": flows_m3h}, times).to_csv("twice.csv")
    pd.DataFrame({"F_OUT": flows_m3h, "L_HILL": flows_m3h / 5, "P_N3": 41.2, "S_LIFT": 1}, times).to_csv("tags.csv")
    for found, words in ((fit("twice.csv"), "again"), (fit("tags.csv", unit="m3/h"), "'L_HILL'")):
        (district,) = found.uncertainty.districts
        assert district.demand_m3h.mean() == pytest.approx(20, rel=0.01)
        assert words in found.notes[0]
