"""The health check, the choice of a rival, safety by fault, and the service that a saving costs."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import anytown
from analysis.judging.comparison import Comparison
from analysis.judging.intervals import ratio_interval
from analysis.simulation.events import Event
from tests.support import CALM, HILL, KWH_PER_M3_PER_M, LEVEL_CONTROLS, VALVE

QUICK = {"mode": "pumps", "days": 6, "trials": False}
SLACK_VALVE = {"more_JUNCTIONS": "dale 0 5", "VALVES": "meter town dale 100 FCV 60"}
INTO_TOWER = {"PUMPS": "pump well tower HEAD curve"}


def findings(path, **settings):
    result = anytown.validate(path, controller=anytown.OwnControls(), days=1, **settings)
    return {finding["kind"]: finding for finding in result.summary()["health"]["findings"]}


def figure(text, pattern):
    return float(re.search(pattern.replace("#", r"([\d,.]+)"), text)[1].replace(",", ""))


def test_a_sound_network_has_no_finding_and_no_reference(inp, cli):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    assert json.loads(cli("inspect", path, "--json")[1])["health"] == {"sound": True, "findings": []}
    summary = anytown.run(path, **QUICK).summary()
    assert (summary["comparison"]["against"], summary["reference"], summary["comparison"]["reference"]) == (
        "baseline",
        None,
        None,
    )


def test_a_network_that_cannot_supply_says_where_and_by_how_much(inp):
    """At zero pressure in the town the pump lifts 10 m, and its curve through 30 m³/h at 33 m then gives 52.7 m³/h."""
    path = inp(CURVES="curve 30 33", CONTROLS=LEVEL_CONTROLS)
    found = findings(path)["cannot_supply"]
    assert figure(found["text"], "short of # m³ a day") == pytest.approx(24 * (100 - 52.7), rel=0.02)
    assert list(found["elements"]) == ["tower", "town"]
    result = anytown.validate(path, controller=anytown.PumpController(lambda now: [True]), days=4)
    assert (result.against, result.verdict[1]) == (None, found["text"])
    assert "not fit for service" in result.verdict[0]


@pytest.mark.parametrize(
    ("changes", "kinds", "element"),
    [
        ({}, {"no_pump_controls", "pumps_against_full_tanks"}, "pump"),
        ({"STATUS": "pump CLOSED"}, {"no_pump_controls", "demand_unmet"}, "tower"),
        (INTO_TOWER, {"no_pump_controls", "water_vanishes", "pumps_against_full_tanks"}, "tower"),
        (
            {"CONTROLS": "LINK pump OPEN IF NODE tower BELOW 3\nLINK pump CLOSED IF NODE tower ABOVE 3.02"},
            {"chatter"},
            "pump",
        ),
        (
            {
                "CONTROLS": "LINK pump CLOSED AT TIME 1",
                "PIPES": "main outlet town 100 600 130\nriser town tower 1 2000 130",
            },
            {"water_appears"},
            "tower",
        ),
    ],
)
def test_controls_that_do_not_work_give_way_to_reference_controls(inp, changes, kinds, element):
    path = inp(**changes)
    result = anytown.run(path, **QUICK)
    summary = result.summary()
    found = {finding["kind"]: finding for finding in summary["health"]["findings"]}
    assert kinds <= found.keys()
    assert any(element in finding["elements"] for finding in found.values())
    assert (summary["comparison"]["against"], summary["comparison"]["baseline"]["better"]) == ("reference", False)
    assert "the reference controls" in " ".join(result.verdict)
    assert summary["reference"].keys() == summary["baseline"].keys()
    assert summary["comparison"]["reference"].keys() == summary["comparison"]["baseline"].keys()
    # From half full to nine tenths, lifting about 33.8 m.
    levels_m, pumped_m3 = result.reference.tank_levels_m["tower"].iloc[24:], result.reference.flows_m3h["pump"].sum()
    assert (levels_m.min(), levels_m.max()) == pytest.approx((3, 4.6), abs=0.2)
    assert result.reference.daily["energy_kwh"].sum() == pytest.approx(
        KWH_PER_M3_PER_M * 33.8 / 0.8 * pumped_m3, rel=0.02
    )


def test_lost_water_is_measured(inp):
    """Against the full tower's 35 m the pump gives 271 m³/h, of which the town takes 100."""
    text = findings(inp(**INTO_TOWER))["water_vanishes"]["text"]
    assert figure(text, "loses # m³") == pytest.approx(24 * 171, rel=0.01)


def test_reference_controls_serve_every_zone_and_move_linked_valves(inp):
    rules = (
        "RULE a\nIF PUMP pump STATUS IS OPEN\nTHEN VALVE gate STATUS IS OPEN\nAND PIPE main STATUS IS OPEN\n"
        "ELSE VALVE gate STATUS IS CLOSED"
    )
    path = inp(**VALVE | HILL | {"more_JUNCTIONS": "flange 5 0\nhill 50 20"}, RULES=rules)
    result = anytown.run(path, **QUICK)
    controls = result.summary()["reference_controls"]["levels"]
    assert {each["pump"]: each["tank"] for each in controls} == {"pump": "tower", "booster": "top"}
    assert result.reference.failed_days == 0
    assert (result.save("run") / "reference_days.csv").exists()


def test_where_no_controls_work_no_saving_is_given(inp):
    path = inp(CONTROLS="LINK pump OPEN IF NODE tower BELOW 3\nLINK pump CLOSED IF NODE tower ABOVE 3.02")
    result = anytown.validate(path, controller=anytown.OwnControls(), keep_controls=["pump"], baseline=True, days=2)
    assert (result.against, result.fair_comparison) == (None, None)
    assert "No saving is given" in " ".join(result.verdict)


def test_a_standing_fault_is_found_and_hides_nothing(inp):
    path = inp(**SLACK_VALVE, CONTROLS=LEVEL_CONTROLS)
    assert list(findings(path)["standing_fault"]["elements"]) == ["meter"]
    held = anytown.run(path, **QUICK)
    assert (held.validation.failed_days, held.comparison.better) == (6, True)
    assert (held.save("run") / "map.png").exists()
    assert "no failed day apart from standing faults" in held.verdict[0]
    starved = anytown.validate(path, controller=anytown.PumpController(lambda now: [now.period < 4]), days=6)
    assert starved.validation.failed_days == starved.baseline.failed_days
    assert (starved.comparison.as_safe, "not fit for service" in starved.verdict[0]) == (False, True)


@pytest.fixture(scope="module")
def anytown_today():
    return anytown.run(service="today", days=100)


def with_faults(run, element, days):
    return replace(run, log=tuple(Event(day, 0, "negative_pressure", element, -1.0, 60) for day in days))


def test_safety_is_judged_by_place_and_fitness_at_one_percent(anytown_today):
    run, rival = anytown_today.validation, with_faults(anytown_today.baseline, "90", range(1, 50))

    def judged(element, days):
        against = Comparison(with_faults(run, element, days), rival, 0)
        return against.as_safe, against.better

    assert judged("90", [5]) == (True, True)
    assert judged("170", [5]) == (False, False)
    assert judged("90", [5, 6]) == (True, False)
    unfit = replace(anytown_today, validation=with_faults(run, "90", [5, 6]), baseline=rival)
    assert unfit.verdict[0] == "The policy is not fit for service: it failed on 2 of 100 days."
    assert "saves" not in " ".join(unfit.verdict)


def test_todays_service_is_kept_on_anytown(anytown_today):
    against = anytown_today.summary()["comparison"]["baseline"]
    assert (anytown_today.mode, anytown_today.validation.failed_days, against["same_service"]) == ("pumps", 0, True)
    assert against["saving_share"] > 0.14


def test_the_service_that_is_given_up_is_named_and_can_be_kept(inp):
    """The town lies at 23 m. The controls keep 3.5 m in the tower, which is 20.5 m of pressure and a fill of 62 %."""
    path = inp(
        JUNCTIONS="outlet 5 0\ntown 23 100",
        TANKS="tower 40 4 1 5 26 0",
        CONTROLS=LEVEL_CONTROLS.replace("BELOW 2", "BELOW 3.5"),
    )
    cheapest, today = (anytown.run(path, mode="pumps", days=15, service=each) for each in ("limits", "today"))
    (consumer,), (tank,) = cheapest.comparison.consumers_lower, cheapest.comparison.tanks_lower
    assert (consumer.name, tank.name) == ("town", "tower")
    assert (consumer.theirs, tank.theirs) == pytest.approx((20.5, 0.625), abs=0.03)
    assert "but with less pressure and storage" in cheapest.verdict[0]
    assert "at town against 20.5 m" in " ".join(cheapest.verdict)
    assert "What service was given up" in (cheapest.save("run") / "report.html").read_text(encoding="utf-8")
    assert today.comparison.same_service
    assert today.validation.pressures_m["town"].min() > 19
    for own_limits in (
        {"min_pressure": 15, "tank": {"reserve": 0.06}},
        {"service_pressure_m": 15, "service_fill": 0.06},
    ):
        assert anytown.validate(path, cheapest.policy, days=15, **own_limits).comparison.same_service


def test_todays_service_with_injected_flows(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    kept = [
        anytown.run(path, mode="injection", days=5, service=each).comparison.same_service
        for each in ("limits", "today")
    ]
    assert kept == [False, True]


def test_injected_flows_have_no_saving_in_their_headline(default_run):
    policy = default_run.summary()["policy"]
    assert default_run.verdict[0].startswith("The policy held on every one of 200 days")
    extra = figure(default_run.verdict[0], "# % more than the ideal")
    assert extra == pytest.approx(100 * (policy["expected_cost"] / policy["ideal_cost"] - 1), abs=0.05)
    assert "saves" not in " ".join(default_run.verdict)


def test_a_comparison_over_fewer_days_says_so(anytown_today):
    rival = anytown.validate(controller=anytown.OwnControls(), days=30, fine_tolerance=True).validation
    verdict = replace(anytown_today, baseline=replace(rival, days_asked=100)).verdict
    assert "compared over only 30 of the 100 days" in " ".join(verdict)


def test_the_rivals_get_the_policys_tolerance(inp):
    result = anytown.run(inp(), mode="pumps", days=2)
    runs = result.validation, result.baseline, result.reference, result.fixed_schedule
    assert result.policy.design.fine_tolerance
    assert [run.conditions.fine_tolerance for run in runs] == [True] * 4


def test_the_interval_of_a_ratio_stays_positive_and_covers_the_truth():
    random, covered = np.random.default_rng(0), 0
    for _ in range(300):
        low, high = ratio_interval(random.gamma(20, 1 / 20, 30), random.gamma(2, 2, 30))
        assert 0 < low < high
        covered += low < 1 / 4 < high
    assert covered / 300 == pytest.approx(0.95, abs=0.04)


def test_a_limit_on_starts_chooses_real_pumps(inp):
    result = anytown.run(inp(), max_starts=1, days=3, baseline=False, trials=False)
    assert (result.mode, result.validation.max_starts) == ("pumps", 1)
    table = anytown.sweep(inp(), {"max_starts": [1, 4]}, days=1, trials=False)
    assert list(table["mode_used"]) == ["pumps"] * 2


def test_a_users_controller_leaves_the_kept_pumps_alone(inp):
    controls = "LINK booster OPEN IF NODE top BELOW 2\nLINK booster CLOSED IF NODE top ABOVE 4"
    controller = anytown.PumpController(lambda now: [now.period < 10, False])
    run = anytown.validate(
        inp(**HILL, CONTROLS=controls), controller=controller, keep_controls=["booster"], days=3, **CALM
    )
    assert run.validation.tank_levels_m["top"].min() == pytest.approx(2, abs=0.2)
    assert controller.scheduled is None


def test_a_setting_that_plays_no_part_is_named(inp):
    path, short = inp(CONTROLS=LEVEL_CONTROLS), {"days": 1, "baseline": False}
    policy = anytown.solve(path, trials=False).policy
    for result, names in (
        (anytown.run(path, mode="injection", max_starts=1, **short), "setting max_starts was"),
        (anytown.run(path, mode="pumps", smooth=False, trials=False, **short), "setting smooth was"),
        (anytown.solve(path, days=5, timezone="UTC"), "setting timezone was.*setting days was"),
        (anytown.validate(path, policy, service="today", **short), "setting service was"),
        (
            anytown.validate(path, controller=lambda now: 100, lag=2, keep_controls=["pump"], **short),
            "lag, keep_controls were",
        ),
    ):
        assert re.search(f"{names} not used", " ".join(result.notes))
    assert anytown.validate(path, policy, **short).notes == ()


@pytest.mark.parametrize("steps", [2, 6])
def test_a_run_that_uses_up_its_steps_says_so(inp, monkeypatch, steps):
    """With 2 steps a day in the budget no day is finished, and with 6 two are."""
    monkeypatch.setattr("anytown.commands.validate._RIVAL_WORK", 1)
    monkeypatch.setattr("anytown.commands.validate.ordinary_steps", lambda network: steps)
    result = anytown.run(inp(CONTROLS=LEVEL_CONTROLS), **QUICK)
    assert f"only {result.validation.days} of 6 days could be simulated" in str(result)
    assert (result.save("run") / "report.html").exists()


def test_a_tank_that_runs_empty_on_nominal_demand_is_a_finding(inp):
    """The hut is empty at 43 m, and the pump starts at 42 m."""
    hut = {"more_TANKS": "hut 43 1 0 3 8 0", "more_PIPES": "side town hut 100 200 130"}
    (finding,) = anytown.inspect(inp(CONTROLS=LEVEL_CONTROLS, TIMES="Hydraulic Timestep 0:05", **hut)).health.findings
    assert (finding.kind, list(finding.elements)) == ("tank_runs_empty", ["hut"])
