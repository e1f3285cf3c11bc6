"""Limits on sources, stations, tanks, pumps and dates, under every method. The recounts use the saved files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import anytown
from anytown import InputError, OwnControls, PumpController
from synthesis import Box, NoPolicyError, solve_policy
from tests.peers import rsome_costs
from tests.support import CALM, LEVEL_CONTROLS

pytestmark = pytest.mark.usefixtures("short_trials")

# The town takes 2,400 m³ a day. The lake lies 20 m above the well, so its water takes a third of the energy.
TWO_SOURCES = {
    "more_RESERVOIRS": "lake 30",
    "PUMPS": "pump well outlet HEAD curve\nspare well outlet HEAD curve\nintake lake town HEAD low",
    "CURVES": "curve 200 33\nlow 150 13",
    "TANKS": "tower 40 3.5 1 5 31.9 0",
    "CONTROLS": "\n".join(LEVEL_CONTROLS.replace("pump", name) for name in ("pump", "spare", "intake")),
}
EVENING_M = [1.0] * 18 + [3.0] * 4 + [1.0] * 2
SITE = {
    "sources": {"lake": {"max_daily_m3": 1000, "max_yearly_m3": 365 * 900}},
    "stations": {"pump": {"max_daily_m3": 2300}},
    "tanks": {"tower": {"min_level_m": EVENING_M, "max_level_m": 4.6}},
    "unavailable": ["spare"],
    "power_caps": [{"start": "2026-07-14 02:00", "end": "2026-07-14 04:00", "max_kw": 1}],
    "start_date": "2026-07-12",
}
KINDS = {"max_daily_m3", "max_yearly_m3", "min_level_m", "max_level_m", "unavailable", "power_caps"}
METHODS = {
    "mpc": {},
    "affine": {},
    "setpoints": {"effort": 80},
    "schedule": {"effort": 400, "grid_minutes": 30, "theta": 0.05, **CALM},
}


def broken(result):
    return {row["kind"] for row in result.summary()["validation"]["limits"] if row["days_broken"]} & KINDS


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_them_all_and_so_does_its_saved_policy(inp, method):
    path = inp(**TWO_SOURCES)
    result = anytown.run(path, method=method, days=6, baseline=False, **SITE, **METHODS[method])
    folder = result.save("run")
    flows_m3h = pd.read_csv(folder / "flows_m3h.csv", index_col=0)
    daily_m3 = flows_m3h.groupby(flows_m3h.index // 24).sum()
    levels_m = pd.read_csv(folder / "tank_levels_m.csv", index_col=0)["tower"]
    assert 0 < daily_m3["intake"].max() <= 1000
    assert daily_m3["intake"].mean() <= 900
    assert daily_m3["pump"].max() <= 2300
    assert not daily_m3["spare"].any()
    assert not flows_m3h.loc[[50, 51]].any(axis=None)
    assert levels_m[np.isin(levels_m.index % 24, range(18, 23))].min() >= 2.999
    assert levels_m.max() <= 4.601
    assert {row["kind"] for row in result.summary()["validation"]["limits"]} >= KINDS
    assert result.validation.limits_kept
    again = anytown.validate(path, folder, days=6, baseline=False, **CALM if method == "schedule" else {})
    assert again.validation.mean_cost == pytest.approx(result.validation.mean_cost)
    assert again.validation.limits.sources == result.validation.limits.sources
    if method == "setpoints":
        assert "The PLC also needs a timer" in " ".join(result.notes)
        assert {"locked out", "always off"} <= set(pd.read_csv(folder / "setpoints.csv")["part"])
    if method == "mpc":  # which alone knows the date
        assert flows_m3h.loc[[2, 3, 26, 27, 74, 75]].any(axis=None)


def test_a_function_that_breaks_them_all_is_reported(inp):
    controller = PumpController(lambda now: [now.day > 1, now.day > 2, now.day > 1 or now.period > 20])
    limits = SITE | {"sources": {"lake": {"max_daily_m3": 500, "max_yearly_m3": 365 * 300}}}
    result = anytown.validate(inp(**TWO_SOURCES), controller=controller, days=3, baseline=False, **limits)
    run = result.summary()["validation"]
    daily_m3 = result.validation.flows_m3h["intake"].to_numpy().reshape(3, 24).sum(axis=1)
    worst = {(row["kind"], row["element"]): row["worst"] for row in run["limits"]}
    assert broken(result) == KINDS
    assert "does not keep the limits" in result.verdict[0]
    assert run["sources"]["lake"] == pytest.approx({"mean_daily_m3": daily_m3.mean(), "max_daily_m3": daily_m3.max()})
    assert worst["max_yearly_m3", "lake"] == pytest.approx(365 * daily_m3.mean())


def test_a_source_that_flows_by_gravity_is_counted_too(inp):
    path = inp(more_RESERVOIRS="spring 60", more_PIPES="fall spring town 2000 100 130", CONTROLS=LEVEL_CONTROLS)
    settings = {"sources": {"spring": {"max_daily_m3": 100}}, "days": 2, "baseline": False}
    result = anytown.validate(path, controller=OwnControls(), **settings)
    run = result.validation
    gained_m3 = run.daily["closing_m3"].iloc[-1] - run.daily["opening_m3"].iloc[0]
    by_balance_m3 = run.daily["demand_m3"].sum() + gained_m3 - run.flows_m3h["pump"].sum()
    assert run.source_flows_m3h["spring"].sum() == pytest.approx(by_balance_m3, rel=2e-3)
    assert broken(result) == {"max_daily_m3"}


def test_the_rule_with_a_sources_limit_equals_rsomes(inp):
    settings = {"method": "affine", "trials": False, "period_hours": 3, "unavailable": ["spare"]}
    model = anytown.solve(inp(**TWO_SOURCES), sources={"lake": {"max_daily_m3": 1000}}, **settings).policy.model
    (limit,) = [limit for limit in model.limits if "source lake" in limit.name]
    ours = solve_policy(model, Box(0.2), cyclic=False)
    free = solve_policy(replace(model, limits=tuple(set(model.limits) - {limit})), Box(0.2), cyclic=False)
    assert 950 < limit.bounds[0] <= 1000
    assert ours.worst_cost > 1.05 * free.worst_cost
    assert (ours.worst_cost, ours.expected_cost) == pytest.approx(rsome_costs(model, 0.2, 1), rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_limits_in_conflict_are_named_and_no_others(inp, method):
    sources = {"lake": {"max_daily_m3": 1000}, "well": {"max_yearly_m3": 365 * 1000}}
    named = "The limits sources.lake.max_daily_m3, sources.well.max_yearly_m3 are in conflict"
    with pytest.raises(NoPolicyError, match=named):
        anytown.solve(inp(**TWO_SOURCES), method=method, sources=sources, tanks={"tower": {"min_level_m": 2}})


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sources": {"sea": {"max_daily_m3": 1}}}, "no reservoir 'sea'.*well, lake"),
        ({"stations": {"none": {"max_daily_m3": 1}}}, "'none' is not in this network"),
        ({"tanks": {"tower": {"min_level_m": [2, 3]}}}, "min_level_m has 2 values"),
        ({"tanks": {"tower": {"min_level_m": 45}}}, "from 1 to 5 m above its floor"),
        ({"tanks": {"tower": {"min_level_m": EVENING_M, "max_level_m": 2.5}}}, "in conflict at 18:00"),
        ({"power_caps": [{"start": "14/7 16:00", "end": "2026-07-14 19:00", "max_kw": 1}]}, "a date and a time"),
        ({"power_caps": [{"start": "2026-07-14 19:00", "end": "2026-07-14 16:00", "max_kw": 1}]}, "end after"),
        ({"unavailable": "spare", "keep_controls": "spare"}, "spare is unavailable"),
        ({"carbon_price": 50}, "needs the grid's intensity"),
        ({"warm_up_days": 2, "continuous": False}, "leave out warm_up_days"),
    ],
)
def test_bad_limits_are_refused(inp, settings, words):
    with pytest.raises(InputError, match=words):
        anytown.validate(inp(**TWO_SOURCES), controller=OwnControls(), days=1, **settings)


def test_a_cap_outside_the_simulated_days_is_not_taken_for_kept(inp):
    result = anytown.validate(inp(), controller=OwnControls(), days=1, baseline=False, power_caps=SITE["power_caps"])
    assert "lies outside the simulated days" in " ".join(result.notes)


def test_a_stations_volume_holds_where_one_tank_is_no_model():
    result = anytown.run("net3", stations={"10": {"max_daily_m3": 6000}}, days=3, trials=False, baseline=False)
    assert result.mode == "pumps"
    assert 5500 < result.validation.flows_m3h["10"].to_numpy().reshape(3, 24).sum(axis=1).max() <= 6000


def test_a_price_on_water_moves_the_pumping_and_the_verdict_says_what_changes(inp):
    timers = "LINK intake OPEN AT CLOCKTIME 1 AM\nLINK intake CLOSED AT CLOCKTIME 6 AM"
    rule = "RULE interlock\nIF TANK tower LEVEL ABOVE 4.9\nTHEN PUMP intake STATUS IS CLOSED"
    controls = "\n".join([timers, LEVEL_CONTROLS, LEVEL_CONTROLS.replace("pump", "spare")])
    path = inp(**TWO_SOURCES | {"CONTROLS": controls, "RULES": rule})
    free, dear = (
        anytown.run(path, method="mpc", days=4, trials=False, sources={"lake": {"cost_per_m3": price}})
        for price in (0, 1)
    )
    verdict = " ".join(free.verdict)
    assert "% more water from source lake" in verdict
    assert "the timers of pump intake (on at 01:00, off at 06:00); rule interlock, so check" in verdict
    assert dear.summary()["validation"]["sources"]["lake"]["max_daily_m3"] == 0
    assert dear.summary()["baseline"]["pumps"]["intake"]["hours"] == pytest.approx((6 + 3 * 5) / 4)  # it starts open
    assert "Source lake" in Path(free.save("run") / "report.html").read_text(encoding="utf-8")


def test_a_warm_up_is_left_out_of_every_figure(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    settings = {"controller": OwnControls(), "baseline": False, **CALM}
    long = anytown.validate(path, days=10, **settings).validation
    warm = anytown.validate(path, days=3, warm_up_days=7, **settings).validation
    assert warm.complete_days == (1, 2, 3)
    assert warm.daily["cost"].to_numpy() == pytest.approx(long.daily["cost"].to_numpy()[7:], rel=1e-3)
    with anytown.Simulation(path, days=1, warm_up_days=7, **CALM) as simulation:
        assert simulation.reset().storage_m3 == pytest.approx(long.daily["opening_m3"][8])


def test_what_real_pumps_have_no_use_for_is_named(inp):
    stations = {"pump": {"lift_m": 30, "max_daily_m3": 9000}}
    result = anytown.validate(inp(), controller=OwnControls(), days=1, baseline=False, stations=stations)
    assert "The setting stations.pump.lift_m was not used" in " ".join(result.notes)
