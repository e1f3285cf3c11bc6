"""Day-ahead forecasts: how they are made, and how runs and operators use them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import anytown
from anytown import inputs
from tests.support import HILL, LEVEL_CONTROLS

TIMES = pd.date_range("2024-01-03", periods=24 * 200, freq="h")  # from a Wednesday
DAY = np.arange(len(TIMES)) // 24
ONE_DAY = np.timedelta64(1, "D")
SUNDAY_LIKE = np.where(TIMES.day_of_week == 6, 0.7, 1.0)


def flows(seed=0, noise=0.03, season=0.35):
    """A daily shape, quieter on Sundays, and a slow swing that no single nominal can follow."""
    level = 1 + season * np.sin(2 * np.pi * DAY / 100)
    return (50 - abs(TIMES.hour - 13)) * SUNDAY_LIKE * level * np.random.default_rng(seed).normal(1, noise, len(TIMES))


def write(path, **districts):
    pd.DataFrame({"time": TIMES, **{f"{name} (L/s)": np.asarray(x) for name, x in districts.items()}}).to_csv(
        path, index=False
    )
    return path


def fitted(values, **options):
    return anytown.fit(write("meters.csv", North=values), forecast=True, **options)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("meters") / "meters.csv", North=flows(), South=flows(1, season=-0.3))
    return anytown.fit(path, forecast=True)


def test_the_forecast_errs_by_little_more_than_the_noise_and_its_band_holds(fit):
    """Normal noise of 3 % has a mean absolute size of 2.4 %, and all of 24 hours lie within ±9.2 % on 95 % of days."""
    north = fit.summary()["districts"]["North"]
    figures = north["forecast"]
    assert 0.022 < figures["error"] < 0.032 < figures["last_week_error"]
    assert 0.075 < figures["hour_width"] < 0.15 < 0.35 < north["sets"]["box"]["hour_width"]
    table = pd.read_csv(fit.save("out") / "forecasts.csv", parse_dates=["time"]).query("district == 'North'")
    assert list(table) == ["district", "time", "actual_m3h", "forecast_m3h", "low_m3h", "high_m3h"]
    assert table["actual_m3h"].to_numpy() == pytest.approx(3.6 * flows()[-len(table) :], rel=1e-5)
    inside = table["actual_m3h"].between(table["low_m3h"], table["high_m3h"]).groupby(table["time"].dt.date).all()
    assert inside.mean() == figures["held_out"] >= 0.9
    last_week = 3.6 * np.asarray(flows())[-len(table) - 168 : -168]
    error = np.abs(table["actual_m3h"] - last_week).sum() / table["actual_m3h"].sum()
    assert figures["last_week_error"] == pytest.approx(error, rel=1e-4)


def test_changing_later_readings_changes_no_earlier_forecast():
    """Not even through the screening of readings: there is a gap and a stuck meter at midnight, and a high reading."""
    first = np.array(flows()).round(1)
    first[24 * 170 - 1], first[24 * 100 + 5] = np.nan, 1500
    first[24 * 169 - 2 : 24 * 169] = first[24 * 169 - 3]
    for changed_from in (169, 170):
        second = first.copy()
        second[24 * changed_from :] *= 40
        second[24 * changed_from : 24 * changed_from + 6] = first[24 * 169 - 3]
        one, other = (fitted(each).uncertainty.district().forecasts() for each in (first, second))
        day = np.datetime64("2024-01-03") + changed_from * ONE_DAY
        for date in day - ONE_DAY * np.arange(100):
            assert one.on(date).widths.tolist() == other.on(date).widths.tolist()
        known = one.dates < day
        assert one.forecast_m3h[known].tolist() == other.forecast_m3h[other.dates < day].tolist()
        assert one.forecast_m3h[-1].tolist() != other.forecast_m3h[-1].tolist()


def test_the_band_follows_a_drift_in_the_noise():
    forecasts = fitted(flows(noise=np.where(DAY < 100, 0.02, 0.08))).uncertainty.district().forecasts()
    assert forecasts.widths[-30:].mean() > 2.5 * forecasts.widths[70:95].mean()
    assert forecasts.inside[-60:].mean() > 0.9


def test_gaps_and_a_burst_leave_the_next_forecasts_sound():
    values = np.array(flows(season=0))
    values[(DAY % 9 == 4) | ((DAY > 150) & (DAY < 171))] = np.nan
    values[24 * 180 + 20 : 24 * 181] *= 4
    forecasts = fitted(values).uncertainty.district().forecasts()
    assert (
        np.abs(forecasts.errors[forecasts.dates > np.datetime64("2024-01-03") + 180 * ONE_DAY]).mean(axis=1).max()
        < 0.06
    )
    assert np.abs(forecasts.errors[forecasts.dates == np.datetime64("2024-01-03") + 171 * ONE_DAY]).mean() < 0.04


@pytest.mark.parametrize(
    "text", ["2024-07-04\n", "Holiday;Date\nFourth of July;04.07.2024\nChristmas;25.12.2024\n", "date\n45477\n"]
)
def test_a_holiday_is_forecast_as_a_sunday(text):
    Path("holidays.csv").write_text(text)
    values = flows(season=0) * np.where(TIMES.normalize() == "2024-07-04", 0.7, 1)
    tables = [fitted(values, holidays=given).forecasts for given in ((), "holidays.csv", ["2024-07-04"])]
    usual, told, listed = (
        (t["actual_m3h"] / t["forecast_m3h"])[t["time"].dt.normalize() == "2024-07-04"].mean() for t in tables
    )
    assert (usual, told) == pytest.approx((0.7, 1), abs=0.03)
    assert told == listed


def test_a_run_replays_the_recorded_days_and_a_controller_sees_each_forecast(fit, inp):
    seen = {}

    def follow(now):
        seen[now.day] = now.forecast.factors
        return 100 * now.forecast.factors[now.period]

    run = anytown.validate(
        inp(), controller=follow, uncertainty=fit, district="North", spatial=0, days=40, baseline=False
    )
    asked = run.validation.periods["demand_m3"].to_numpy().reshape(40, 24) / 100
    level = 1 + 0.35 * np.sin(2 * np.pi * np.arange(11, 51) / 100)  # the first day and the warm-up are passed over
    assert np.corrcoef(asked.mean(axis=1), level)[0, 1] > 0.95
    assert 0.015 < np.abs(asked / np.array(list(seen.values())) - 1).mean() < 0.04


def test_with_forecasts_the_rule_costs_less_and_each_day_closes_in_the_band():
    fit = fitted(flows(season=0.15))
    options = {"uncertainty": fit, "district": "North", "mode": "injection", "days": 80, "baseline": False}
    told, blind = anytown.run(**options), anytown.run(forecast=False, **options)
    assert told.validation.periods["demand_m3"].tolist() == pytest.approx(
        blind.validation.periods["demand_m3"].tolist()
    )
    assert told.validation.mean_cost < 0.99 * blind.validation.mean_cost
    assert told.validation.failed_days == 0
    low_m3, high_m3 = told.summary()["policy"]["opening_m3"]
    inside = fit.uncertainty.district("North").forecasts().inside[10:90]
    closing_m3 = told.validation.periods.groupby("day")["closing_m3"].last()[inside & np.roll(inside, 1)]
    assert closing_m3.between(low_m3 - 1, high_m3 + 1).all()
    again = anytown.validate("anytown", told.save("out"), days=5, baseline=False).validation
    assert again.daily["cost"].tolist() == told.validation.daily["cost"][:5].tolist()


def test_a_weekly_pattern_meets_the_record_of_its_own_weekday(inp):
    """Only Saturdays are doubled in the INP, and only real Saturdays have a mark at noon that the nominal lacks."""
    values = np.array(flows(noise=0.001, season=0))
    values[(TIMES.day_of_week == 2) & (TIMES.hour == 12)] *= 1.5  # Wednesdays
    values[DAY % 11 == 3] = np.nan
    week = (
        "price" + " 1" * 12 + " 3" * 12 + "".join(f"\nweek {' '.join([str(x)] * 24)}" for x in (1, 1, 1, 1, 1, 1.3, 1))
    )
    path = inp(JUNCTIONS="outlet 5 0\ntown 20 100 week", PATTERNS=week)
    result = anytown.run(path, uncertainty=fitted(values), spatial=0, days=56, baseline=False, mode="injection")
    asked = result.validation.periods["demand_m3"].to_numpy().reshape(8, 7, 24)
    assert (asked[..., 12].argmax(axis=1) == 2).all()
    assert asked[:, 5].mean() == pytest.approx(130, rel=0.01)
    assert result.validation.daily["curtailed"].to_numpy().reshape(8, 7)[:, 5].sum() == 0


def test_each_zone_follows_its_own_district_and_the_mpc_their_forecasts(fit, inp):
    path = inp(**HILL, CONTROLS=LEVEL_CONTROLS)
    options = {
        "uncertainty": fit,
        "district": "North",
        "zone_district": {"top": "South"},
        "spatial": 0,
        "baseline": False,
    }
    result = anytown.run(path, days=70, **options)
    run = result.validation
    hill_m3 = run.flows_m3h["booster"].to_numpy().reshape(10, -1).sum(axis=1)
    town_m3 = run.flows_m3h["pump"].to_numpy().reshape(10, -1).sum(axis=1) - hill_m3
    assert np.corrcoef(hill_m3, town_m3)[0, 1] < -0.8
    assert run.failed_days == 0
    assert "learnt" not in " ".join(result.notes)
    blind = anytown.validate(path, result, days=70, forecast=False, spatial=0, baseline=False)
    assert "learnt that demand is" in " ".join(blind.notes)
    result.export(9, "day.inp")
    assert (
        anytown.validate(path, result.save("out"), days=2, spatial=0).validation.daily["cost"][1]
        == run.daily["cost"][1]
    )


def test_next_plans_on_the_forecast_from_recent_meter_readings(fit, inp):
    policy = anytown.solve(inp(), uncertainty=fit, district="North", mode="injection").policy
    Path("levels.csv").write_text("time,tower (m)\n2024-08-20 00:00,1.6\n")

    def planned(factor):
        times = pd.date_range("2024-08-01", "2024-08-19 23:00", freq="h")
        values = factor * (50 - abs(times.hour - 13)) * np.where(times.day_of_week == 6, 0.7, 1.0)
        pd.DataFrame({"time": times, "north (L/s)": values}).to_csv("recent.csv", index=False)
        return anytown.next_setting(policy, "levels.csv", now="2024-08-20 00:05", meters="recent.csv")

    low, high = planned(0.7), planned(1.3)
    assert high.flows_m3h["pump"] > 1.2 * low.flows_m3h["pump"]
    assert "stale" not in " ".join(high.warnings)
    assert "times as much water as in the fit" in " ".join(planned(3.6).warnings)
    stale = anytown.next_setting(policy, "levels.csv", now="2024-08-20 00:05").warnings
    assert "its last whole day of meter readings is 2024-07-20, 31 days ago" in " ".join(stale)
    with pytest.raises(anytown.InputError, match="does not plan on forecasts"):
        anytown.next_setting(anytown.solve(inp()), "levels.csv", meters="recent.csv")
    with pytest.raises(anytown.InputError, match="needs the readings of North, and the file has those of East"):
        anytown.next_setting(policy, "levels.csv", meters=write("east.csv", East=flows()))


def test_a_day_that_starts_in_the_morning_is_forecast_from_the_days_before_it(fit):
    forecasts = fit.uncertainty.district("North").forecasts(1800, 7 * 3600)
    assert forecasts.actual_m3h[0, :3] == pytest.approx(3.6 * np.asarray(flows())[[31, 31, 32]], rel=1e-5)
    assert 0.022 < np.abs(forecasts.errors[-50:]).mean() < 0.04
    assert forecasts.inside[-100:].mean() > 0.9


def test_the_methods_are_compared_on_other_recorded_days_than_those_of_the_validation(fit, inp):
    study = anytown.Study(inp(CONTROLS=LEVEL_CONTROLS), uncertainty=fit.uncertainty, district="North", days=30)
    network, settings = study.network, study.settings
    validation, contest = (inputs.demands(network, settings, after_days=days) for days in (0, 30))
    validated = {validation.on(day).by_period.tobytes() for day in range(30)}
    assert validated.isdisjoint(contest.on(day).by_period.tobytes() for day in range(200))
    assert not inputs.record_is_short(network, settings)
    assert inputs.record_is_short(network, settings.model_copy(update={"days": 190}))
