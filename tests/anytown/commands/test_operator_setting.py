"""`anytown next` gives what the validated controller did."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import anytown
from anytown import InputError
from networks.support.files import to_json


@pytest.fixture(scope="module")
def runs():
    return {mode: anytown.run(mode=mode, days=3, baseline=False) for mode in ("injection", "pumps")}


def readings(result, hours, dated=False):
    run = result.validation
    table = pd.concat([run.tank_levels_m.iloc[: hours + 1], run.flows_m3h.iloc[:hours]], axis=1)
    if dated:
        table.index = pd.date_range("2026-03-02", periods=len(table), freq="h", name="time")
    return table


def ask(result, table, **options):
    table.to_csv("readings.csv")
    return anytown.next_setting(result.policy, "readings.csv", **options)


@pytest.mark.parametrize("hours", [0, 5, 23, 24, 41, 64])
def test_the_flow_is_that_of_the_validation(runs, hours):
    setting = ask(runs["injection"], readings(runs["injection"], hours))
    assert setting.flows_m3h == pytest.approx(runs["injection"].validation.flows_m3h.iloc[hours].to_dict(), abs=0.01)
    assert setting.warnings == ()


def test_the_switching_is_that_of_the_validation(runs):
    result = runs["pumps"]
    ran = result.validation.pump_runs.query("day == 2")
    for hour in range(24):
        setting = ask(result, readings(result, 24 + hour))
        expected = {name: [] for name in result.validation.sources}
        for run in ran.query("start_h < @hour + 1 and stop_h > @hour").itertuples():
            minutes = round(60 * max(run.start_h, hour)), round(60 * min(run.stop_h, hour + 1))
            expected[run.pump].append(tuple(f"{each // 60 % 24:02}:{each % 60:02}" for each in minutes))
        assert setting.runs == expected


@pytest.mark.parametrize("mode", ["injection", "pumps"])
def test_missing_stale_and_wild_readings_are_named(runs, mode):
    result = runs[mode]
    table, tanks = readings(result, 30, dated=True), ["65", "165", "265"]

    def warnings(changed, now="2026-03-03 06:10"):
        return " ".join(ask(result, changed, now=now).warnings)

    assert warnings(table) == ""
    assert "missing for 2026-03-03 03:00" in warnings(table.drop(table.index[27]))
    assert "missing from 2026-03-03 00:00" in warnings(table.iloc[27:])
    assert "stale: the last is of 2026-03-03 06:00, 3 periods ago" in warnings(table, "2026-03-03 09:30")
    assert ask(result, table, now="2026-03-03 09:30").start == "2026-03-03 09:00"
    stuck, burst = table.copy(), table.copy()
    stuck.iloc[-4:, 0] = 3.0
    assert "tank 65 looks stale" in warnings(stuck)
    burst.loc[burst.index[-1], tanks] -= 1
    assert "outside the guarantee" in warnings(burst)


def test_pumps_that_did_not_run_as_set_are_taken_from_the_flows(runs):
    table = readings(runs["pumps"], 30)
    table.loc[29, ["111", "222", "333"]] = 0.0 if table.loc[29, ["111", "222", "333"]].max() > 800 else 1000.0
    assert "did not run as set from day 2 05:00" in " ".join(ask(runs["pumps"], table).warnings)


def test_units_names_and_order_do_not_matter(runs, cli):
    result, table = runs["injection"], readings(runs["injection"], 9, dated=True).iloc[::-1, :3]
    (table / 0.3048).rename(columns="Tank {} level (ft)".format).to_csv("feet.csv", sep=";", decimal=",")
    result.policy.save("policy.json")
    status, out, _ = cli(
        "next", "policy.json", "--readings", "feet.csv", "--now", "2026-03-02 09:00", "--json", "--strict"
    )
    assert status == 0
    assert json.loads(out)["flows_m3h"] == pytest.approx(result.validation.flows_m3h.iloc[9].to_dict(), abs=0.01)
    assert cli("next", "policy.json", "--readings", "feet.csv", "--strict")[0] == 1


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time,65 (m),165 (m),265 (m)\n,m,m,m", "0", "1"),
        ("Elapsed (min),65,165,265", "0", "60"),
        ("Date,Heure,65,165,265", "2026-03-02,0h00", "2026-03-02,1h00"),
        ("time,65,165,265", "2026-03-01T23:00Z", "2026-03-02T00:00Z"),
    ],
)
def test_times_and_units_as_they_come(runs, header, first, second):
    run = runs["injection"].validation
    rows = [f"{time},{','.join(map(str, run.tank_levels_m.iloc[at]))}" for at, time in enumerate((first, second))]
    Path("given.csv").write_text("\n".join([header, *rows]))
    setting = anytown.next_setting(
        runs["injection"].policy, "given.csv", now="2026-03-02T00:05Z", timezone="Europe/Paris"
    )
    assert (setting.start[-5:], setting.warnings) == ("01:00", ())
    assert setting.flows_m3h == pytest.approx(run.flows_m3h.iloc[1].to_dict(), abs=0.01)


def test_bad_marks_are_missing_and_states_are_no_flows(runs):
    table = readings(runs["pumps"], 30).astype(object)
    pumps = ["111", "222", "333"]
    table[pumps] = (table[pumps].astype(float) > 400).astype(int)
    assert "did not run" not in " ".join(ask(runs["pumps"], table).warnings)
    table.iloc[28, :2] = ["Bad", -9999]
    assert "missing for day 2 04:00" in " ".join(ask(runs["pumps"], table).warnings)


def test_a_policy_that_does_not_know_its_tanks_takes_the_storage_or_the_network(runs):
    result, table = runs["injection"], readings(runs["injection"], 9)
    saved = result.policy.table()
    del saved["origin"]["tanks"]
    Path("old.json").write_text(to_json(saved), encoding="utf-8")
    table.to_csv("levels.csv")
    result.validation.periods["opening_m3"].iloc[:10].rename("storage_m3").to_csv("storage.csv")
    wanted = pytest.approx(result.validation.flows_m3h.iloc[9].to_dict(), abs=0.01)
    assert anytown.next_setting("old.json", "storage.csv").flows_m3h == wanted
    assert anytown.next_setting("old.json", "levels.csv", network="anytown").flows_m3h == wanted
    with pytest.raises(InputError, match="storage_m3"):
        anytown.next_setting("old.json", "levels.csv")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,65,165\n0,2,2", "no column for tank 265"),
        ("time,65,165,265\n0,2,2,68.5", "line 2: tank 265 holds from 1 to 6 m above its floor"),
        ("time,65,165,265 (furlongs)\n0,2,2,2", "unit of"),
        ("time,65,165,265 (%)\n0,2,2,3", "unit of"),
        ("time,65,165,265\n146083.25,2,2,2", "Write dates as"),
        ("time,65,165,265\n2026-03-02T05:00Z,2,2,2", "--timezone"),
        ("time,65,165,265\n01/02/2026 00:00,2,2,2", "--day-first"),
        ("time,65,165,265\n00:30,2,2,2", "start of a period"),
    ],
)
def test_bad_readings_are_refused(runs, text, words):
    Path("bad.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        anytown.next_setting(runs["pumps"].policy, "bad.csv")


@given(st.sampled_from(["injection", "pumps"]), st.booleans(), st.data())
def test_damaged_readings_end_in_a_setting_or_our_error(runs, mode, dated, data):
    rows = [line.split(",") for line in readings(runs[mode], 5, dated).to_csv().splitlines()]
    for _ in range(data.draw(st.integers(1, 3))):
        row = data.draw(st.sampled_from(rows))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(
            st.sampled_from(["", "x", "-1", "1e300", "nan", "inf", "0", "9999", "25:61", "1900-01-01 00:00", "65"])
        )
    Path("damaged.csv").write_text("\n".join(map(",".join, rows)))
    with suppress(InputError):
        setting = anytown.next_setting(runs[mode].policy, "damaged.csv")
        assert np.isfinite(list(setting.flows_m3h.values())).all()
        assert setting.flows_m3h or len(setting.runs) == 3
