import math

import numpy as np
import pytest
import wntr

import anytown
from anytown import InputError, OwnControls, PumpController
from networks.epanet.codes import UNBALANCED
from networks.inp.reader import bundled_networks
from tests.support import CALM, KWH_PER_M3_PER_M, LEVEL_CONTROLS, UNSOLVABLE

PUBLISHED = [1, 2, 2, 1, 1, 1, 1, 1, 0, 0, 2, 3, 3, 0, 2, 2, 2, 1, 0, 0, 0, 2, 1, 0]  # pumps on, by hour


def run(network, controller, **settings):
    return anytown.validate(network, controller=controller, **{"days": 1, **CALM, **settings}).validation


def sizes(validation, kind):
    return validation.events.query("kind == @kind")["size"]


def wntr_anytown():
    model = wntr.network.WaterNetworkModel(str(bundled_networks()["anytown"]))
    for name in model.control_name_list:
        model.remove_control(name)
    model.options.time.report_timestep = 1800
    return model


def test_the_published_schedule_costs_what_was_published():
    service = {"55": 42, "90": 51, "170": 30}
    day = run("anytown", PumpController(lambda now: np.arange(3) < PUBLISHED[now.period]), min_pressure=service)
    assert day.mean_cost == pytest.approx(3575.5, abs=0.05)
    assert min(day.pressures_m[node].min() - least for node, least in service.items()) == pytest.approx(0.10, abs=0.005)
    assert (day.failed_days, day.max_starts) == (0, 4)


def test_switched_pumps_agree_with_epanet_simulator():
    model = wntr_anytown()
    for at, (name, pump) in enumerate(model.pumps()):
        model.add_pattern(name, [float(at < count) for count in PUBLISHED])
        pump.speed_timeseries.pattern_name = name
    theirs = wntr.sim.EpanetSimulator(model).run_sim()
    ours = run("anytown", PumpController(lambda now: np.arange(3) < PUBLISHED[now.period]))
    levels_m, flows = theirs.node["pressure"][["65", "165", "265"]], theirs.link["flowrate"][["111", "222", "333"]]
    assert ours.tank_levels_m.to_numpy() == pytest.approx(levels_m.to_numpy()[:48:2], abs=1e-3)
    assert ours.flows_m3h.to_numpy() == pytest.approx(
        flows.to_numpy()[:48].reshape(24, 2, 3).mean(axis=1) * 3600, abs=0.1
    )


def test_injected_flows_agree_with_epanet_simulator():
    flows_m3h = np.repeat([1500, 1300, 1800, 1900, 1900, 1500, 900, 1000], 3)
    model = wntr_anytown()
    for _, pump in model.pumps():
        pump.initial_status = wntr.network.LinkStatus.Closed
    model.add_pattern("injected", flows_m3h)
    model.get_node("20").add_demand(-1 / 3600, "injected")
    theirs = wntr.sim.EpanetSimulator(model).run_sim().node
    ours = run("anytown", lambda now: flows_m3h[now.period], stations={"111": {"efficiency": 0.5}})
    pressures_m = theirs["pressure"][ours.pressures_m.columns].to_numpy()[:48].reshape(24, 2, -1).min(axis=1)
    assert ours.pressures_m.to_numpy() == pytest.approx(pressures_m, abs=2e-3)
    lifts_m = theirs["head"]["20"].to_numpy()[:48].reshape(24, 2).mean(axis=1) - 3.048
    prices = model.get_pattern("tariff").multipliers
    assert ours.mean_cost == pytest.approx((prices * KWH_PER_M3_PER_M * lifts_m * flows_m3h / 0.5).sum(), rel=1e-4)


@pytest.mark.parametrize("name", ["net1", "net3"])
def test_own_controls_agree_with_epanet_simulator(name):
    model = wntr.network.WaterNetworkModel(str(bundled_networks()[name]))
    model.options.time.duration = 72 * 3600
    theirs = wntr.sim.EpanetSimulator(model).run_sim().node["pressure"]
    ours = run(name, OwnControls(), days=3).tank_levels_m
    assert ours.to_numpy() == pytest.approx(theirs[ours.columns].to_numpy()[:72], abs=0.01)


def test_the_cost_of_an_injection_on_paper(inp):
    """The demand multiplier and the default pattern make the town take 100 m³/h, and leave the injection alone."""
    path = inp(JUNCTIONS="outlet 5 0\ntown 20 25", more_PATTERNS="1 2", more_OPTIONS="Demand Multiplier 2")
    day = run(path, lambda now: 100)
    assert day.tank_levels_m["tower"].to_numpy() == pytest.approx(3, abs=1e-3)
    assert day.mean_cost == pytest.approx(KWH_PER_M3_PER_M * 33 * 100 / 0.8 * (12 * 0.1 + 12 * 0.3), rel=1e-3)
    assert (day.min_pressure_m, day.max_starts, day.log) == (pytest.approx(23, abs=0.01), None, ())


def test_lift_counts_the_suction_pipe_and_low_suction_is_no_fault(inp):
    suction = {"more_JUNCTIONS": "inlet 9.9 0", "more_PIPES": "hose well inlet 100 150 100"}
    path = inp(**suction, PUMPS="pump inlet outlet HEAD curve", more_OPTIONS="Demand Model PDA")
    loss_m = 10.667 * 100 * (100 / 3600) ** 1.852 / 100**1.852 / 0.15**4.871
    day = run(path, lambda now: 100)
    assert day.daily["energy_kwh"][1] == pytest.approx(KWH_PER_M3_PER_M * (33 + loss_m) * 2400 / 0.8, rel=1e-3)
    assert day.log == ()


def test_a_station_that_pumps_straight_into_the_tank(inp):
    path = inp(PUMPS="pump well tower HEAD curve")
    assert anytown.run(path, days=5).validation.log == ()
    assert run(path, lambda now: 250).failed_days == 0
    # EPANET keeps a real pump running into the full tank, and says nothing.
    real = run(path, OwnControls())
    assert real.summary()["silently_failed_days"] == 1
    assert sizes(real, "water_vanishes").sum() == pytest.approx(real.flows_m3h["pump"].sum() - 2400 - 800, rel=0.02)


def test_pattern_start_off_the_hour(inp):
    path, seen = inp(JUNCTIONS="outlet 5 0\ntown 20 100 use", more_PATTERNS="use 0 2 1", TIMES="Pattern Start 0:15"), []
    run(path, lambda now: seen.append(now) or 100)
    assert seen[3].past_demands_m3 == pytest.approx([50, 175, 75], abs=0.01)


def test_reservoir_heads_follow_their_pattern_on_separate_days(inp):
    path = inp(RESERVOIRS="well 10 tide", more_PATTERNS="tide" + " 1" * 24 + " 2" * 24)
    energy = run(path, lambda now: 100, days=3, continuous=False).daily["energy_kwh"]
    assert (energy / energy[1]).tolist() == pytest.approx([1, 23 / 33, 1], rel=1e-3)


@pytest.mark.parametrize("tank", ["", " * YES"], ids=["shuts", "overflows"])
def test_a_station_cuts_out_when_storage_is_full(inp, tank):
    day = run(inp(TANKS=f"tower 40 3 1 5 {math.sqrt(1600 / math.pi)} 0{tank}"), lambda now: 200)
    assert (day.failed_days, day.curtailed_days) == (0, 1)
    assert day.flows_m3h["pump"].sum() == pytest.approx(2400 + 800, abs=33)
    assert sizes(day, "curtailed").sum() == pytest.approx(4800 - day.flows_m3h["pump"].sum())
    assert day.events.query("kind == 'storage_full'")["time"].iloc[0] in ("07:59:59", "08:00:00", "08:00:01")


def test_without_the_interlock_water_vanishes_in_silence_and_no_absurd_head_is_priced(inp):
    day = run(inp(), lambda now: 200, interlock=False)
    assert (day.summary()["silently_failed_days"], day.curtailed_days) == (1, 0)
    assert sizes(day, "water_vanishes").sum() == pytest.approx(1600, rel=1e-3)
    assert day.daily["energy_kwh"][1] < KWH_PER_M3_PER_M * 35.1 * 4800 / 0.8


def test_a_step_that_does_not_converge_bills_no_power_that_the_pump_cannot_draw(inp):
    sound, hasty = (
        run(inp(OPTIONS=f"Units CMH\nTrials {trials}\nUnbalanced Continue 0", CONTROLS=LEVEL_CONTROLS), OwnControls())
        for trials in (40, 1)
    )
    assert (sound.failed_days, hasty.failed_days) == (0, 1)
    assert hasty.series["peak_kw"].max() == pytest.approx(KWH_PER_M3_PER_M * 300 * 33 / 0.8, rel=0.01)


@pytest.mark.parametrize("asked_m3h", [400, 2000, 1e9])
def test_a_station_delivers_no_more_than_its_pumps_can(inp, asked_m3h):
    first = run(inp(), lambda now: asked_m3h * (now.period == 0))
    assert first.flows_m3h["pump"].iloc[0] == pytest.approx(300, rel=0.025)
    assert first.events.query("kind == 'curtailed'")["detail"].tolist() == ["lift beyond the pumps"]
    larger = run(inp(), lambda now: 700 * (now.period == 0), stations={"pump": {"max_flow_m3h": 700}})
    assert larger.curtailed_days == 0


@pytest.mark.parametrize("model", ["DDA", "PDA"])
def test_empty_tanks_leave_demand_unmet_at_a_physical_cost(inp, model):
    day = run(inp(more_OPTIONS=f"Demand Model {model}"), lambda now: 50)
    assert day.failed_days == 1
    assert day.daily["unmet_m3"][1] == pytest.approx(400, rel=0.01)
    assert day.events.query("kind == 'unmet_demand'")["time"].tolist() == ["16:00:00"]
    assert day.min_pressure_m == (-10 if model == "DDA" else pytest.approx(0, abs=0.1))
    assert 0 < day.daily["energy_kwh"][1] < KWH_PER_M3_PER_M * 33 * 1200 / 0.8


def test_a_tank_that_invents_water_is_caught(inp):
    path = inp(PIPES="main outlet town 100 600 130\nriser town tower 0.1 3000 130")
    day = run(path, PumpController(lambda now: False))
    assert day.summary()["silently_failed_days"] == 1
    assert sizes(day, "water_appears").sum() == pytest.approx(1600, rel=0.01)


def test_low_pressure_has_its_node_and_clock_time(inp):
    """From 23 m the pressure falls by 1/16 m an hour, so the solve after 9 hours is the first under 22.47."""
    day = run(inp(TIMES="Start ClockTime 6 PM"), lambda now: 75, min_pressure={"town": 22.47, "outlet": 1})
    assert day.events.iloc[:, :4].to_numpy().tolist() == [[1, "03:00:00", "low_pressure", "town"]]
    assert (sizes(day, "low_pressure").item(), day.failed_days) == (pytest.approx(23 - 23 / 16, abs=0.01), 1)


def test_a_moment_that_converges_in_a_further_try_is_reported_and_has_the_right_numbers(inp):
    recovered, plain = run(inp(more_OPTIONS="Trials 1"), lambda now: 101), run(inp(), lambda now: 101)
    assert recovered.events.iloc[0, :3].tolist() == [1, "00:00:00", "recovered"]
    assert (recovered.failed_days, recovered.mean_cost) == (0, pytest.approx(plain.mean_cost, rel=1e-4))


def test_a_breakdown_ends_the_run_and_is_in_no_mean(inp):
    path = inp(**UNSOLVABLE)
    broken = run(path, OwnControls(), days=5)
    assert (broken.days, broken.failed_days, broken.summary()["breakdown"]["day"]) == (1, 1, 1)
    assert np.isnan([broken.mean_cost, broken.min_pressure_m]).all()
    assert run(path, OwnControls(), days=5, continuous=False).daily["broke_down"].tolist() == [True] * 5
    assert run(inp(**UNSOLVABLE | {"more_OPTIONS": "Trials 1\nUnbalanced Continue"}), OwnControls(), days=5).days == 5


def test_days_before_a_breakdown_are_kept(inp, monkeypatch):
    """From a surge on the second day, two controls open and shut a pipe in turn until the trials run out."""
    monkeypatch.setattr("analysis.simulation.plant.Plant.recover", lambda _: UNBALANCED)
    path = inp(
        more_JUNCTIONS="far 0 1 surge",
        more_PIPES="a town far 900 90 99\nb outlet far 100 200 99",
        more_PATTERNS="surge" + " 1" * 30 + " 80" * 18,
        CONTROLS="LINK b CLOSED IF NODE far ABOVE 20\nLINK b OPEN IF NODE far BELOW 20",
        more_OPTIONS="Unbalanced Stop\nTrials 9",
    )
    broken = run(path, lambda now: 101, days=3)
    assert broken.summary()["breakdown"]["time"] == "06:00:00"
    assert (broken.days, broken.days_asked, broken.daily["broke_down"].tolist()) == (2, 3, [False, True])
    assert broken.mean_cost == run(path, lambda now: 101).mean_cost


def test_a_controller_overrides_controls_rules_and_speed_patterns_but_not_a_rules_valve(inp):
    path = inp(
        PUMPS="pump well outlet HEAD curve PATTERN off",
        more_PATTERNS="off 0",
        CONTROLS="LINK pump CLOSED AT TIME 0.5",
        more_JUNCTIONS="low 0 10",
        VALVES="v town low 100 PRV 15",
        RULES="RULE a\nIF SYSTEM TIME >= 1.5\nTHEN PUMP pump STATUS IS CLOSED\nAND VALVE v SETTING IS 12\n"
        "RULE b\nIF SYSTEM TIME >= 20\nTHEN PUMP pump STATUS IS OPEN",
    )
    day = run(path, PumpController(lambda now: now.period < 3))
    assert day.flows_m3h["pump"].to_numpy() == pytest.approx([290] * 3 + [0] * 21, abs=15)
    assert day.pressures_m["low"].iloc[[0, 2]].tolist() == pytest.approx([15, 12])
    assert run(path, lambda now: 110).flows_m3h["pump"].to_numpy() == pytest.approx(110)


def test_what_a_controller_sees(inp):
    seen = []
    run(inp(TIMES="Start ClockTime 11 PM"), lambda now: seen.append(now) or {"pump": 110}, days=2, continuous=False)
    now = seen[26]
    assert (now.day, now.period, now.elapsed_periods, now.clock_hour) == (2, 2, 2, 1)
    assert (now.storage_m3, now.tank_levels_m["tower"]) == pytest.approx((1220, 3.05), abs=0.01)
    assert now.tank_volumes_m3 == {"tower": now.storage_m3}
    assert (now.past_demands_m3, now.past_pumped_m3) == (pytest.approx([100, 100], abs=0.01), {"pump": [110, 110]})


@pytest.mark.parametrize("answer", [None, -1, math.nan, math.inf, [1, 2], {"other": 1}, "much", {"pump": True}])
def test_a_controllers_bad_answer(inp, answer):
    with pytest.raises(InputError, match=r"day 1, period 0.*pump"):
        run(inp(), lambda now: answer)


def test_the_policy_in_epanet_does_what_it_does_on_the_linear_model(default_run):
    policy, periods = default_run.policy, default_run.validation.periods
    for step in (0, 5, 24, 41, 100):
        flow = policy.next_flows(periods["demand_m3"].iloc[:step].tolist())["111+222+333"]
        assert default_run.validation.flows_m3h.iloc[step, 0] == pytest.approx(flow, abs=1)


def test_results_do_not_depend_on_the_number_of_days(default_run):
    short = anytown.run(days=50).validation
    assert short.daily.equals(default_run.validation.daily.head(50))


def test_a_full_tank_draws_no_spurious_warning():
    """With EPANET's own head tolerance, day 118 of this run is "unstable"."""
    from anytown.commands.paper.printed import SETTINGS

    assert anytown.run(**SETTINGS, days=120).validation.failed_days == 0


def test_a_trickle_into_a_full_tank_is_no_loss_of_water():
    """On day 84 EPANET lets 3 litres an hour into tank 65."""
    assert anytown.run(shock_prob=0.1, shock_size=0.17, days=85).validation.failed_days == 0


def test_large_shocks_are_counted_and_every_figure_is_physical():
    result = anytown.run(shock_prob=0.6, shock_size=0.9)
    found = result.validation
    assert (found.days, found.failed_days > 50, found.curtailed_days > 50) == (200, True, True)
    assert found.days_with(["epanet_warning"]) == found.days_with(["negative_pressure"])
    assert not found.days_with(["water_vanishes", "water_appears"])
    assert -10 <= found.pressures_m.min().min() < found.pressures_m.max().max() < 3.048 + 91.44
    lifts_m = (
        found.periods["energy_kwh"] * result.injectors[0].efficiency / KWH_PER_M3_PER_M / found.flows_m3h.iloc[:, 0]
    )
    assert 0 < lifts_m.min() < lifts_m.max() < 91.44
    days = found.daily
    pumped_m3 = found.flows_m3h.sum().item()
    stored_m3 = days["closing_m3"].iloc[-1] - days["opening_m3"].iloc[0]
    assert pumped_m3 - stored_m3 == pytest.approx((days["demand_m3"] - days["unmet_m3"]).sum(), rel=1e-4)
