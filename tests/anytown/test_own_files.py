"""Tariffs by the calendar, week-long patterns and fitted uncertainty, from the file to the validation."""

import json
import shutil
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import anytown
from tests.support import CALM, village

MODES = pytest.mark.parametrize("mode", ["injection", "pumps"])


def market(days=8):
    """Cheap mornings and cheap evenings by turns, in EUR/MWh; the cheap hours of the third day pay."""
    times = pd.date_range("2025-06-02", periods=24 * days, freq="h")
    prices = np.where((times.hour < 12) == (times.day % 2 == 0), 50.0, 300.0)
    prices[(times.day == 4) & (prices == 50)] = -20
    pd.DataFrame({"from": times, "price (EUR/MWh)": prices}).to_csv("market.csv", index=False)
    return prices / 1000


@MODES
def test_each_day_is_planned_at_its_own_prices_and_the_days_join(inp, mode):
    prices, path = market(), inp(TANKS="tower 40 3 1 5 40 0")
    result = anytown.run(path, mode=mode, tariff="market.csv", days=7, baseline=False)
    run = result.validation
    assert (run.failed_days, run.curtailed_days) == (0, 0)
    energy_kwh = run.periods["energy_kwh"].to_numpy()
    assert run.periods["cost"].to_numpy() == pytest.approx(energy_kwh * prices[: len(energy_kwh)])
    cheap_kwh = (energy_kwh * (prices[: len(energy_kwh)] < 0.1)).reshape(7, 24).sum(axis=1)
    assert (cheap_kwh[1:] > 0.7 * energy_kwh.reshape(7, 24).sum(axis=1)[1:]).all()

    result.save("run")
    again = anytown.run(path, config="run/settings.toml").validation
    assert again.daily["cost"].to_numpy() == pytest.approx(run.daily["cost"].to_numpy())

    levels = run.tank_levels_m.iloc[:40].set_axis(pd.date_range("2025-06-02", periods=40, freq="h", name="time"))
    levels.to_csv("levels.csv")
    for options in ({}, {"tariff": "market.csv"}):
        setting = anytown.next_setting("run", "levels.csv", now="2025-06-03 15:00", **options)
        flow_m3h = sum(setting.flows_m3h.values()) if mode == "injection" else 300 * bool(setting.runs["pump"])
        assert flow_m3h == pytest.approx(run.flows_m3h.iloc[39, 0], rel=1e-4 if mode == "injection" else 0.5, abs=0.01)
    levels.shift(14, freq="D").to_csv("later.csv")
    assert "prices are stale" in " ".join(anytown.next_setting("run", "later.csv", now="2025-06-17 15:00").warnings)


def test_a_monthly_charge_is_on_the_months_peak_and_spread_over_its_days(inp):
    Path("bands.csv").write_text(
        "type,hour_start,hour_end,charge,units\nenergy,0,24,0.1,$/kWh\ndemand,0,24,10,$/kW\n", encoding="utf-8"
    )

    def harder_each_day(now):
        return 100.0 + (now.day * 10 if now.period == 0 else -now.day * 10 if now.period == 1 else 0)

    run = anytown.validate(
        inp(), controller=harder_each_day, tariff="bands.csv", start_date="2025-01-30", days=4, baseline=False, **CALM
    ).validation
    peaks_kw = run.daily["peak_kw"]
    assert run.daily["demand_charge"].tolist() == pytest.approx(
        [10 * peaks_kw[2] / 31] * 2 + [10 * peaks_kw[4] / 28] * 2
    )


@MODES
def test_weekdays_and_weekends_each_hold(inp, mode):
    week = {"JUNCTIONS": "outlet 5 0\ntown 20 100 week", "more_PATTERNS": "week" + " 1.2" * 120 + " 0.4" * 48}
    run = anytown.run(inp(**week), mode=mode, days=21, baseline=False).validation
    assert (run.failed_days, run.curtailed_days) == (0, 0)
    assert run.daily["demand_m3"][6] == pytest.approx(run.daily["demand_m3"][5] / 3, rel=0.1)


def test_a_week_of_demand_that_may_fall_on_the_wrong_days_gets_a_note(inp):
    market()
    week = inp(JUNCTIONS="outlet 5 0\ntown 20 100 week", more_PATTERNS="week" + " 1.2" * 120 + " 0.4" * 48)
    notes = [anytown.inspect(week, tariff="market.csv", start_date=f"2025-06-0{day}").notes for day in (2, 7)]
    assert ["which is a Saturday" in " ".join(each) for each in notes] == [False, True]


@pytest.fixture
def fitted(cli):
    """Errors of about 4 % that last for hours."""
    random, errors = np.random.default_rng(3), np.zeros(24 * 200)
    for hour in range(1, len(errors)):
        errors[hour] = 0.9 * errors[hour - 1] + random.normal(0, 0.017)
    times = pd.date_range("2024-01-01", periods=len(errors), freq="h")
    pd.DataFrame({"time": times, "north (L/s)": 50 * (1 + errors)}).to_csv("meters.csv", index=False)
    status, out, _ = cli("fit", "meters.csv", "--coverage", 0.9, "--out", "fit", "--json")
    assert (status, json.loads(out)["coverage"]["asked"]) == (0, 0.9)
    return errors


@MODES
@pytest.mark.parametrize("kind", ["box", "budget", "ellipsoid"])
def test_each_fitted_set_serves_both_modes(inp, fitted, mode, kind):
    result = anytown.run(inp(), mode=mode, uncertainty="fit/uncertainty.json", set=kind, days=20, baseline=False)
    assert result.validation.failed_days == 0
    errors = result.validation.periods["demand_m3"].to_numpy() / 100 - 1
    assert errors.std() == pytest.approx(fitted.std(), rel=0.35)
    assert np.corrcoef(errors[1:], errors[:-1])[0, 1] > 0.7
    result.policy.save("policy.json")
    again = anytown.validate(inp(), "policy.json", days=20, baseline=False).validation
    assert again.mean_cost == pytest.approx(result.validation.mean_cost)


def test_recorded_days_are_replayed(inp, fitted, cli):
    assert cli("run", inp(), "--uncertainty", "fit", "--replay", "--days", 10, "--out", "run")[0] == 0
    errors = pd.read_csv("run/periods.csv")["demand_m3"] / 100 - 1
    assert np.corrcoef(errors, fitted[:240])[0, 1] > 0.97
    assert cli("export", "run", "--day", 4)[0] == 0


def test_a_monthly_charge_caps_real_pumps_in_its_window(inp):
    Path("bands.csv").write_text(
        "type,hour_start,hour_end,charge,units\nenergy,0,24,0.1,$/kWh\ndemand,8,16,30,$/kW\n", encoding="utf-8"
    )
    run = anytown.run(inp(), mode="pumps", tariff="bands.csv", days=31, baseline=False).validation
    assert (run.failed_days, run.daily["demand_charge"].sum()) == (0, 0)


JUNK = [
    "",
    "nan",
    "-1",
    "1e999",
    '"x"',
    "[]",
    "{}",
    "[1, 2]",
    "true",
    "1e9",
    "0",
    '"none"',
    "2024-01-01",
    "[[",
    "[0.5]",
]


@given(
    st.dictionaries(
        st.sampled_from(sorted(anytown.Settings.model_fields)), st.sampled_from(JUNK), min_size=1, max_size=2
    )
)
def test_damaged_settings_end_in_a_result_or_our_error(values):
    Path("village.inp").write_text(village())
    Path("site.toml").write_text("".join(f"{key} = {value}\n" for key, value in values.items()))
    with suppress(anytown.InputError, anytown.NoPolicyError):
        assert anytown.run("village.inp", config="site.toml", days=1, trials=False).validation.days == 1


@pytest.fixture(scope="module")
def saved_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    return anytown.run("net1", mode="pumps", days=2, baseline=False, trials=False).save(folder)


@given(st.data())
def test_a_damaged_record_is_exported_or_refused(saved_run, data):
    record = json.loads((saved_run / "replay.json").read_text(encoding="utf-8"))
    holder = data.draw(st.sampled_from([record, record["days"]["2"]]))
    holder[data.draw(st.sampled_from(sorted(holder)))] = data.draw(
        st.sampled_from([None, "x", -1, [], {}, [1e300], [[], 1]])
    )
    Path("run").mkdir(exist_ok=True)
    Path("run/replay.json").write_text(json.dumps(record), encoding="utf-8")
    shutil.copy(saved_run / "settings.toml", "run")
    with suppress(anytown.InputError), warnings.catch_warnings(action="ignore"):
        assert "[JUNCTIONS]" in anytown.export("run", 2, "day.inp").read_text(encoding="utf-8")
