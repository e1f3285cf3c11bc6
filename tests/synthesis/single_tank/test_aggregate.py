import numpy as np
import pytest

import anytown
from anytown import InputError, UnfitNetworkError
from tests.support import KWH_PER_M3_PER_M


def test_the_village_on_paper(inp):
    result = anytown.inspect(inp())
    model = result.model
    assert model.demand_m3 == pytest.approx(100)
    # It holds 400 to 2,000 m³, less a reserve of 5 % at each end.
    assert (*model.volume_min_m3[0], *model.volume_max_m3[0], *model.initial_m3) == pytest.approx(
        (480, 1920, 1200), abs=2
    )
    # The curve is H = 44 − 11 (Q / 300)², and at 1,920 m³ the lift is 34.8 m.
    assert model.control_max == pytest.approx(300 * np.sqrt((44 - 34.8) / 11), rel=2e-3)
    assert model.cost[[0, 23], 0] == pytest.approx(np.array([0.1, 0.3]) * KWH_PER_M3_PER_M * 33 / 0.8, rel=1e-3)


def test_every_derived_number_can_be_overridden(inp):
    station = {"max_flow_m3h": 500, "min_flow_m3h": [0, 9], "lift_m": 50, "efficiency": 0.5, "max_daily_m3": 3000}
    settings = {"tank": {"min_m3": 500, "max_m3": 1500, "initial_m3": 700}, "demand_m3": [5, 6], "period_hours": 12}
    model = anytown.inspect(inp(), stations={"pump": station}, **settings).model
    assert model.cost[0, 0] == pytest.approx(12 * 0.1 * KWH_PER_M3_PER_M * 100, rel=1e-3)
    figures = (model.demand_m3, model.control_min, model.control_max, model.volume_min_m3, model.volume_max_m3)
    assert [figure[1, 0] for figure in figures] == [6, 9, 500, 500, 1500]
    assert (model.initial_m3[0], model.limits[0].bounds[0]) == (700, 3000)
    assert anytown.inspect(inp(), stations={"pump": {"cost_per_m3": 2}}).model.cost == pytest.approx(2)


def test_peak_power_is_capped(inp):
    free, capped = (anytown.run(inp(), days=5, **limit).summary()["validation"] for limit in ({}, {"max_power_kw": 16}))
    assert free["peak_kw"] > 20
    assert capped["peak_kw"] < 16 * 35 / 33  # the cap is at the mean lift
    assert capped["curtailed_days"] == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"stations": {"other": {}}}, "Its stations are: pump"),
        ({"tank": {"max_m3": 9000}}, "hold from 400.0 to 2000.0"),
        ({"tank": {"min_m3": 1990}}, "above the most"),
        ({"demand_m3": [1, 2, 3]}, "3 values"),
        ({"stations": {"pump": {"min_flow_m3h": 900}}}, "above its capacity"),
    ],
)
def test_overrides_that_do_not_fit(inp, settings, words):
    with pytest.raises(InputError, match=words):
        anytown.inspect(inp(), **settings)


def test_leaks_are_demand_springs_are_inflow_and_consumers_upstream_are_neither(inp):
    path = inp(
        more_JUNCTIONS="spring 30 -20\nfarm 0 40",
        more_PIPES="a spring town 10 300 130\nb well farm 10 300 130",
        EMITTERS="town 2",
    )
    result = anytown.run(path, days=10)
    assert result.model.demand_m3 == pytest.approx(100 + 2 * np.sqrt(23), rel=1e-3)
    assert result.model.c == pytest.approx(20)
    assert result.validation.failed_days == 0


def test_patterns_that_span_days_set_the_horizon(inp):
    path = inp(JUNCTIONS="outlet 5 0\ntown 20 100 use", more_PATTERNS="use" + " 0.5" * 24 + " 1.5" * 24)
    result = anytown.run(path, days=9)
    assert result.model.demand_m3[[0, 47], 0] == pytest.approx([50, 150])
    assert result.summary()["policy"]["expected_cost"] == pytest.approx(result.policy.expected_cost / 2)
    assert (result.validation.failed_days, result.validation.curtailed_days) == (0, 0)
    one_day = anytown.inspect(path, horizon_days=1)
    assert one_day.model.demand_m3 == pytest.approx(100)
    assert "repeat after 2 days" in one_day.notes[0]


def test_the_policy_keeps_the_water_that_a_high_consumer_needs(inp):
    result = anytown.run(inp(JUNCTIONS="outlet 5 0\ntown 42 100"), days=30)
    assert 800 < result.model.volume_min_m3[0, 0] <= 880
    assert result.validation.failed_days == 0


def test_no_capacity_while_a_timed_control_shuts_the_main(inp):
    result = anytown.run(inp(CONTROLS="LINK main CLOSED AT CLOCKTIME 11 PM\nLINK main OPEN AT CLOCKTIME 2 AM"), days=5)
    assert np.flatnonzero(result.model.control_max == 0).tolist() == [0, 1, 23]
    assert (result.validation.failed_days, result.validation.curtailed_days) == (0, 0)


def test_capacity_is_the_least_within_a_period(inp):
    path = inp(RESERVOIRS="well 10 tide", more_PATTERNS="tide 1 0.6")
    model = anytown.inspect(path, period_hours=2).model
    assert model.control_max == pytest.approx(300 * np.sqrt((44 - 38.8) / 11), rel=3e-3)


def test_a_tank_that_starts_above_its_limit_is_named_as_the_cause(inp):
    with pytest.raises(anytown.InfeasibleError, match=r"tank\.initial_m3"):
        anytown.solve(inp(TANKS="tower 40 5 1 5 60 0"), cyclic=False)


SECOND_ZONE = {"more_JUNCTIONS": "hill 50 5", "more_PUMPS": "booster town hill HEAD curve"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"PUMPS": "", "more_PIPES": "x well outlet 9 99 99"}, "no pump"),
        ({"TANKS": "", "PIPES": "main outlet town 100 600 130"}, "no tank"),
        (SECOND_ZONE, "not from a source: booster"),
        ({**SECOND_ZONE, "more_TANKS": "top 70 3 1 5 9 0", "more_PIPES": "x hill top 9 99 99"}, "2 zones"),
        ({"more_JUNCTIONS": "hill 30 5", "more_PUMPS": "own well hill HEAD curve"}, "no tank: own"),
        ({"more_RESERVOIRS": "lake 60", "more_PIPES": "x lake town 900 50 99"}, "past any pump: lake"),
        ({"RULES": "RULE r\nIF PUMP pump STATUS IS OPEN\nTHEN PIPE main STATUS IS OPEN"}, "state of a pump.*: r"),
        ({"more_TANKS": "top 44 3 1 5 22 0", "more_PIPES": "x town top 100 600 130"}, "does not work as one tank"),
        ({"CURVES": "curve 300 20"}, "level stalls"),
        ({"JUNCTIONS": "outlet 5 0\ntown 44 100"}, "town loses all pressure"),
    ],
)
def test_an_unfit_network_gets_the_reason(inp, changes, words):
    path = inp(**changes)
    with pytest.raises(UnfitNetworkError, match=words) as error:
        anytown.solve(path, mode="injection")
    assert anytown.inspect(path).unfit == error.value.reasons


def test_a_closed_pipe_joins_nothing_unless_a_control_can_open_it(inp):
    lake = {"more_RESERVOIRS": "lake 60", "more_PIPES": "x lake town 900 50 99 0 Closed"}
    assert anytown.inspect(inp(**lake)).unfit == ()
    assert "lake" in anytown.inspect(inp(**lake, CONTROLS="LINK x OPEN AT TIME 5")).unfit[0]


def test_two_stations_share_the_work_by_cost(inp):
    path = inp(more_RESERVOIRS="deep 5", more_PUMPS="spare deep town HEAD strong", more_CURVES="strong 300 40")
    run = anytown.run(path, days=10, stations={"pump": {"max_daily_m3": 1500}}).validation
    assert (run.failed_days, run.curtailed_days) == (0, 0)
    daily_m3 = run.flows_m3h["pump"].to_numpy().reshape(10, 24).sum(axis=1)
    assert 1400 < daily_m3.min() <= daily_m3.max() <= 1500 + 1e-6
    assert run.flows_m3h["spare"].sum() == pytest.approx(9000, rel=0.1)
