"""The village's tower has 400 m² and 100 m³/h of demand, so with no pump it falls by 0.25 m an hour to 1 m."""

import json
from pathlib import Path

import numpy as np
import pytest
import wntr

import anytown
from analysis.simulation.water_age import WaterAge
from analysis.stress.cases import largest_pumps
from analysis.stress.impacts import Impact
from anytown import DemandSurge, FireFlow, InputError, OwnControls, PumpController, PumpOutage, PumpWear, StuckSensor
from tests.support import CALM, HILL, LEVEL_CONTROLS, village

RULES = (
    "RULE on\nIF TANK tower LEVEL BELOW 2\nTHEN PUMP pump STATUS IS OPEN\n"
    "RULE off\nIF TANK tower LEVEL ABOVE 4.5\nTHEN PUMP pump STATUS IS CLOSED"
)
NARROW = "main outlet town 100 600 130\nriser town tower 100 300 130"  # behind a wide one, an empty tank invents water
WAYS = {"controls": {"CONTROLS": LEVEL_CONTROLS}, "rules": {"RULES": RULES}}


def run(path, *disturbances, controller=None, days=1, **settings):
    controller = controller or OwnControls()
    settings |= {"disturbances": disturbances, "baseline": False, **CALM}
    return anytown.validate(path, controller=controller, days=days, **settings).validation


def by_level():
    state = {"on": True}

    def decide(now):
        level_m = now.tank_levels_m["tower"]
        state["on"] = level_m < 2 or (state["on"] and level_m < 4.2)
        return [state["on"]]

    return PumpController(decide)


@pytest.mark.parametrize("way", [*WAYS, "function"])
def test_in_an_outage_the_tank_drains_as_on_paper_and_the_pump_comes_back(inp, way):
    controller = by_level() if way == "function" else None
    found = run(inp(**WAYS.get(way, {})), PumpOutage(hours=6.5), controller=controller)
    assert found.tank_levels_m["tower"][:6.1].tolist() == pytest.approx(3 - 0.25 * np.arange(7), abs=1e-3)
    assert found.pump_runs["start_h"][0] == 6.5


def test_a_timer_that_falls_in_an_outage_is_not_lost(inp):
    timers = "LINK pump OPEN AT CLOCKTIME 2 AM\nLINK pump CLOSED AT CLOCKTIME 9 AM"
    found = run(inp(CONTROLS=timers, STATUS="pump CLOSED"), PumpOutage(start_h=1, hours=3))
    assert found.pump_runs[["start_h", "stop_h"]].to_numpy().tolist() == [[4, 9]]


@pytest.mark.parametrize(
    "changes", [*WAYS.values(), {"PUMPS": "pump well outlet HEAD curve PATTERN duty", "more_PATTERNS": "duty 0 0 0.97"}]
)
def test_a_harmless_disturbance_changes_nothing(inp, changes):
    path = inp(**changes)
    assert run(path, PumpWear(speed=1), days=3).mean_cost == pytest.approx(run(path, days=3).mean_cost, rel=1e-3)


def test_a_worn_pump_follows_the_affinity_laws(inp):
    worn, slow = inp(CONTROLS=LEVEL_CONTROLS), inp(CONTROLS=LEVEL_CONTROLS.replace("OPEN", "0.96"), STATUS="pump 0.96")
    assert run(worn, PumpWear()).series["flows_m3h"] == pytest.approx(run(slow).series["flows_m3h"], abs=0.5)


@pytest.mark.parametrize(
    "disturbance",
    [PumpWear(speed=1.0), FireFlow(junction="170", flow_m3h=1e-6), PumpOutage(start_h=119.9), PumpWear(speed=0.99999)],
)
def test_a_disturbance_that_does_next_to_nothing_fails_no_day(disturbance):
    calm, disturbed = run("anytown", days=5), run("anytown", disturbance, days=5)
    assert (disturbed.failed_days, disturbed.daily["cost"][4]) == (0, pytest.approx(calm.daily["cost"][4], rel=2e-3))


@pytest.mark.parametrize("speed", [0.3, 0.7, 1.4])
def test_a_stand_in_draws_no_warning_at_any_speed(inp, speed):
    path = inp(
        CURVES=f"curve {300 / speed} {33 / speed**2}",
        CONTROLS=LEVEL_CONTROLS.replace("OPEN", str(speed)),
        STATUS=f"pump {speed}",
    )
    assert run(path, PumpOutage(start_h=47), days=2).failed_days == 0


def test_wear_lowers_the_head_and_the_efficiency(inp):
    def kwh_per_m3(*wear):
        found = run(inp(CONTROLS=LEVEL_CONTROLS), *wear, days=2)
        return found.daily["energy_kwh"].sum() / found.flows_m3h["pump"].sum()

    assert kwh_per_m3(PumpWear(speed=1, efficiency=0.8)) == pytest.approx(kwh_per_m3() / 0.8)
    assert kwh_per_m3(PumpWear()) == pytest.approx(kwh_per_m3(PumpWear(speed=0.96)) / 0.88)
    assert kwh_per_m3(PumpWear()) > kwh_per_m3()


def test_behind_a_stuck_sensor_demand_seems_to_be_what_was_pumped(inp):
    seen = []
    controller = PumpController(lambda now: seen.append(now) or [now.period < 3])
    run(inp(), StuckSensor(tank="tower", start_h=1), controller=controller)
    assert seen[5].past_demands_m3 == pytest.approx([100, *seen[5].past_pumped_m3["pump"][1:3], 0, 0], abs=0.01)


def test_a_stress_test_that_broke_down_is_the_worst():
    assert (
        Impact("", None, None, 0, None, None, simulated=False).severity
        > Impact("", 0.1, "town", 900, 0, "tower").severity
    )


def test_a_fire_and_a_surge_draw_their_water(inp):
    events = PumpOutage(), FireFlow(junction="outlet", flow_m3h=200, start_h=0.5, hours=1), DemandSurge(hours=2.5)
    found = run(inp(), *events)
    assert found.tank_levels_m["tower"][3.0] == pytest.approx(3 - (300 + 200 + 50) / 400, abs=1e-3)
    assert found.series["demand_m3"][:4] == pytest.approx([220, 220, 110, 100])
    assert not found.series["unmet_m3"][:4].any()


@pytest.mark.parametrize("way", [*WAYS, "function"])
def test_a_sensor_that_sticks_high_never_starts_the_pump(inp, way):
    controller = by_level() if way == "function" else None
    found = run(inp(**WAYS.get(way, {})), StuckSensor(tank="tower", start_h=6), controller=controller, days=2)
    assert found.pump_runs["stop_h"].max() < 6
    assert found.tank_levels_m["tower"].iloc[-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("pipes", [{}, {"PIPES": NARROW}])
def test_the_stress_tests_agree_with_a_tank_drained_on_paper(inp, cli, pipes):
    # The pump starts at 1.3 m, so at worst the tower has 0.3 m × 400 m² = 120 m³, which lasts 1.2 hours.
    path = inp(CONTROLS=LEVEL_CONTROLS.replace("BELOW 2", "BELOW 1.3"), **pipes)
    own = anytown.validate(path, controller=OwnControls(), days=9, **CALM)
    levels_m = own.validation.tank_levels_m["tower"]
    own.save("own")
    assert cli("stress", "own", "--fire-flow", "town=500", "--out", "o", "--jobs", 1)[0] == 0
    cases = {each["case"]: each["today"] for each in json.loads(Path("o/summary.json").read_text())["stress"]}
    for name, hours in (("power_cut", 2), ("pump_lost:pump", 24)):
        found = cases[name]
        at_that_hour_m = levels_m.to_numpy()[int(found["starts"][:2]) :: 24]
        lasts_h = found["hours_to_loss"]
        assert 1.2 <= lasts_h < 1.2 + 0.7  # an outage starts on the hour, and the tank fills twice as fast as it falls
        assert np.abs((at_that_hour_m - 1) * 4 - lasts_h).min() < 0.02
        assert found["unmet_m3"] == pytest.approx(100 * (hours - lasts_h), rel=0.02, abs=2)
    assert cases["high_demand"]["hours_to_loss"] is None
    assert cases["fire_flow:town"]["hours_to_loss"] < 1
    assert "Stress tests" in Path("o/report.html").read_text(encoding="utf-8")


def test_each_station_loses_its_largest_pump(inp):
    changes = HILL | {"more_PUMPS": HILL["more_PUMPS"] + "\nlittle well town HEAD small"}
    assert largest_pumps(anytown.read_network(inp(**changes))) == ["pump", "booster"]


def test_disturbances_are_saved_checked_and_not_exported(inp):
    path, outage = inp(CONTROLS=LEVEL_CONTROLS), PumpOutage(pumps=("pump",), start_h=1, hours=2)
    result = anytown.validate(path, controller=OwnControls(), days=1, disturbances=[outage])
    assert anytown.Study(path, result.save("o") / "settings.toml").settings.disturbances == (outage,)
    with pytest.raises(InputError, match="had disturbances"):
        result.export(1, "day.inp")
    with pytest.raises(InputError, match=r"has no tank 'towr'\. Its tanks are: tower"):
        run(path, StuckSensor(tank="towr"))


@pytest.mark.parametrize("mixing", ["", "tower FIFO", "tower 2COMP 0.3"])
def test_water_age_agrees_with_wntr(mixing):
    timers = "\nLINK climb OPEN AT TIME 5\nLINK climb OPEN AT TIME 9" * (not mixing)  # these set EPANET's clock back
    controls = LEVEL_CONTROLS + "\nLINK booster OPEN IF NODE top BELOW 2\nLINK booster CLOSED IF NODE top ABOVE 4"
    Path("aged.inp").write_text(village(**HILL, CONTROLS=controls + timers, MIXING=mixing))
    ours = run("aged.inp", days=12, water_age=True)
    assert ours.mean_cost == run("aged.inp", days=12).mean_cost
    model = wntr.network.WaterNetworkModel("aged.inp")
    model.options.quality.parameter = "AGE"
    model.options.time.duration, model.options.time.quality_timestep = 12 * 86400, 300
    theirs_h = wntr.sim.EpanetSimulator(model).run_sim().node["quality"].iloc[6 * 24 + 1 :].mean() / 3600
    age = WaterAge.of(ours)
    assert age.tanks_h | age.consumers_h == pytest.approx(
        theirs_h[["tower", "top", "town", "hill"]].to_dict(), rel=0.01
    )


def test_only_a_rise_of_over_a_fifth_is_named():
    today = WaterAge({"a": 100, "b": 100}, {"near": 0.5, "far": 50}, 20, True)
    later = WaterAge({"a": 119, "b": 121}, {"near": 1.0, "far": 61}, 25, True)
    assert later.older_than(today) == (["b"], ["far"])
