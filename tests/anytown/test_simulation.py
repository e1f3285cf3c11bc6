"""A user's own loop, against plain EPANET and against `validate`."""

from pathlib import Path

import numpy as np
import pytest
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import anytown
from anytown import InputError, LinkController, OwnControls, PumpOutage, PumpWear, Simulation, StuckSensor
from networks import Band, BandTariff, PeakCharge
from tests.support import CALM, LEVEL_CONTROLS, UNSOLVABLE, village

# Below the town, a valve feeds a valley of 30 m³/h. A thin pipe runs beside the riser.
VALLEY = {
    "more_JUNCTIONS": "valley 0 30",
    "VALVES": "reducer town valley 200 PRV 25",
    "more_PIPES": "twin town tower 100 100 130",
}
GPM, FOOT, PSI = 3.785411784e-3 * 60, 0.3048, 0.3048 / 0.4333
VALLEY_US = {
    "JUNCTIONS": f"outlet {5 / FOOT} 0\ntown {20 / FOOT} {100 / GPM}\nvalley 0 {30 / GPM}",
    "RESERVOIRS": f"well {10 / FOOT}",
    "TANKS": "tower " + " ".join(str(metres / FOOT) for metres in (40, 3, 1, 5, 22.57)) + " 0",
    "PIPES": "main outlet town 328 24 130\nriser town tower 328 24 130\ntwin town tower 328 4 130",
    "VALVES": "reducer town valley 8 PRV 35",
    "CURVES": f"curve {300 / GPM} {33 / FOOT}",
    "OPTIONS": "Units GPM\nAccuracy 0.00001",
}
TIMERS = {
    0: {"pump": True, "reducer": 30.0},
    3: {"pump": False},
    6: {"reducer": 18.0, "twin": False},
    8: {"pump": 0.95},
    13: {"pump": False, "reducer": "open"},
    17: {"pump": True, "reducer": 22.0, "twin": True},
    21: {"pump": False},
}
SETS = ["pump", "reducer", "twin"]


def in_plain_epanet(text, pressure_m=1.0):
    """The day's cost, and in the last step of each hour the valley's pressure and the valve's flow."""
    Path("plain.inp").write_text(text.replace("[END]", "[TIMES]\nDuration 24\n[END]"))
    toolkit, cost, read, step_s = ENepanet(version=2.2), 0.0, {}, 1
    toolkit.ENopen("plain.inp", "plain.rpt", "")
    toolkit.ENopenH()
    toolkit.ENinitH(0)
    while step_s:
        hour = toolkit.ENrunH() // 3600
        read[hour] = [
            pressure_m * toolkit.ENgetnodevalue(toolkit.ENgetnodeindex(n), EN.PRESSURE) for n in ("valley", "town")
        ]
        power_kw = toolkit.ENgetlinkvalue(toolkit.ENgetlinkindex("pump"), EN.ENERGY)
        step_s = toolkit.ENnextH()
        cost += power_kw * step_s / 3600 * (0.1 if hour < 12 else 0.3)
    toolkit.ENclose()
    return cost, [read[hour] for hour in range(24)]


def timers(pressure_m):
    def word(link, state):
        if isinstance(state, float):
            return state / (pressure_m if link == "reducer" else 1)
        return "OPEN" if state else "CLOSED"

    return "\n".join(
        f"LINK {link} {word(link, s)} AT TIME {hour}" for hour, each in TIMERS.items() for link, s in each.items()
    )


def play(sim, action=lambda now: None, now=None):
    now, steps = now or sim.reset(), []
    while not sim.done:
        now, step = sim.step(action(now))
        steps.append(step)
    return steps


def by_level(now):
    level_m = now.tank_levels_m["tower"]
    return {"pump": level_m < 2} if not 2 <= level_m <= 4.2 else {}


@pytest.mark.parametrize(("changes", "pressure_m"), [(VALLEY, 1.0), (VALLEY_US, PSI)])
def test_a_pump_a_valve_and_a_pipe_do_what_the_same_timers_do_in_epanet(inp, changes, pressure_m):
    cost, pressures_m = in_plain_epanet(village(**changes, CONTROLS=timers(pressure_m)), pressure_m)
    overruled = LEVEL_CONTROLS + "\nLINK reducer 5 AT TIME 2\nLINK twin CLOSED AT TIME 1"
    with Simulation(inp(**changes, CONTROLS=overruled), sets=SETS, days=1, **CALM) as sim:
        now, seen_m, paid = sim.reset(), [], 0.0
        while not sim.done:
            now, step = sim.step(TIMERS.get(now.period))
            seen_m.append([now.pressures_m["valley"], now.pressures_m["town"]])
            paid += step.cost
            assert now.flows_m3h["reducer"] == pytest.approx(30, rel=1e-3)
            assert (now.flows_m3h["twin"] == 0) == (6 < now.period <= 17)
    assert paid == pytest.approx(cost, rel=1e-5)
    assert np.array(seen_m) == pytest.approx(np.array(pressures_m), abs=1e-3)
    assert [seen_m[hour][0] for hour in (0, 6, 17)] == pytest.approx([30, 18, 22], abs=1e-3)


def test_a_flow_valve_takes_cubic_metres_an_hour(inp):
    changes = VALLEY_US | {"VALVES": VALLEY_US["VALVES"] + "\nmeter tower outlet 8 FCV 1"}
    changes["JUNCTIONS"] += "\nfoot 0 0\nspout 0 0"
    changes["RESERVOIRS"] += "\ndrain 0"
    changes["PIPES"] += "\ndown town foot 100 12 130\naway spout drain 100 12 130"
    changes["VALVES"] = changes["VALVES"].replace("tower outlet", "foot spout")
    with Simulation(inp(**changes), sets="meter", days=1) as sim:
        assert sim.reset().flows_m3h["meter"] == pytest.approx(GPM, rel=0.01)
        assert sim.step({"meter": 40})[0].flows_m3h["meter"] == pytest.approx(40, rel=1e-3)


@pytest.mark.parametrize("network", ["anytown", "net3"])
def test_with_nothing_set_it_is_the_own_controls(network):
    own = anytown.validate(network, controller=OwnControls(), days=3, seed=4).validation
    with Simulation(network, sets=[], days=3, seed=4) as sim:
        steps, run = play(sim), sim.validation()
    assert run.own_controls
    assert run.summary() == own.summary()
    assert run.periods.equals(own.periods)
    assert [step.cost for step in steps] == pytest.approx(own.periods["cost"].tolist())
    assert [step.energy_kwh for step in steps] == pytest.approx(own.periods["energy_kwh"].tolist())


@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.parametrize("continuous", [False, True])
def test_the_steps_add_up_to_the_bill_with_its_demand_charges(inp, daily, continuous):
    tariff = BandTariff((Band(0, 7.25, 0.1), Band(7.25, 24, 0.3)), (PeakCharge((Band(6, 22, 9.0),), daily),))
    settings = {"tariff": tariff, "start_date": "2024-01-30", "days": 4, "continuous": continuous}
    with Simulation(inp(), sets=["pump"], **settings) as sim:
        now, paid = sim.reset(), 0.0
        while not sim.done:
            now, step = sim.step(by_level(now))
            paid += step.cost
            if now.period == 0:
                assert paid == pytest.approx(sim.validation().daily["cost"].sum())
        assert sim.validation().summary()["mean_demand_charge"] > 5


def test_a_steps_events_are_those_of_the_validation(inp):
    with Simulation(inp(PIPES="main outlet town 100 600 130\nriser town tower 100 300 130"), ["pump"], days=2) as sim:
        steps, run = play(sim, lambda now: {"pump": now.day == 2}), sim.validation()
    assert [step.failed for step in steps[:24:23]] == [False, True]
    assert {event.kind for event in run.log} >= {"tank_empty", "tank_full", "unmet_demand"}
    for kind in {event.kind for event in run.log}:
        stepped = [event for step in steps for event in step.events if event.kind == kind]
        assert sum(e.duration_s for e in stepped) == sum(e.duration_s for e in run.log if e.kind == kind), kind


def test_a_breakdown_is_a_steps_event_and_ends_the_run(inp, monkeypatch):
    monkeypatch.setattr("analysis.simulation.plant.Plant.recover", lambda _: 1)
    with Simulation(inp(**UNSOLVABLE), days=2) as sim:
        (step,) = play(sim)
        assert ([event.kind for event in step.events], step.cost, sim.validation().broken_days) == (
            ["breakdown"],
            0,
            (1,),
        )


def test_a_reset_repeats_its_seed_and_does_not_read_the_file_again(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    other = anytown.validate(path, controller=OwnControls(), days=2, seed=7).validation.mean_cost
    with Simulation(path, days=2) as sim:
        path.unlink()
        costs = [sum(step.cost for step in play(sim, now=sim.reset(seed))) / 2 for seed in (None, 7, None)]
    assert costs[0] == costs[2] != costs[1] == pytest.approx(other, rel=1e-12)


@pytest.mark.parametrize(
    "disturbances",
    [(), (PumpOutage(start_h=20, hours=9), PumpWear(start_h=30)), (StuckSensor(tank="tower", start_h=31),)],
)
@pytest.mark.parametrize("sets", [["pump", "reducer"], ["reducer"]])
def test_looking_ahead_and_going_back_leaves_no_trace(inp, sets, disturbances):
    path = inp(**VALLEY, CONTROLS=LEVEL_CONTROLS + "\nLINK twin CLOSED AT TIME 3\nLINK twin OPEN AT TIME 30")

    def action(now):
        return (by_level(now) if "pump" in sets else {}) | ({"reducer": 15 + now.period} if now.period % 5 == 0 else {})

    with Simulation(path, sets, days=3, disturbances=disturbances) as sim:
        play(sim, action)
        straight = sim.validation()
        now = sim.reset()
        while not sim.done:
            state = sim.state()
            for _ in range(30 * (now.period % 11 == 0)):
                sim.done or sim.step(dict.fromkeys(sets, False))
            assert sim.restore(state) is now
            now, _ = sim.step(action(now))
        run = sim.validation()
    assert len(now.past_demands_m3) == 72
    assert run.periods["cost"].tolist() == pytest.approx(straight.periods["cost"].tolist(), abs=0.01)
    assert run.pressures_m.to_numpy() == pytest.approx(straight.pressures_m.to_numpy(), abs=0.01)


def test_a_state_repeats_exactly_and_may_lie_ahead():
    with Simulation("net3", ["10"], days=2) as sim:
        sim.reset()
        start = sim.state()
        for _ in range(30):
            sim.step({"10": True})
        later = sim.state()
        first = [step.cost for step in play(sim, now=sim.restore(later))], sim.validation().mean_cost
        play(sim, lambda now: {"10": False}, sim.restore(start))
        assert sim.validation().mean_cost != first[1]
        assert ([step.cost for step in play(sim, now=sim.restore(later))], sim.validation().mean_cost) == first


def test_an_observation_keeps_its_readings_and_a_link_switches_within_a_period(inp):
    with Simulation(inp(STATUS="pump CLOSED"), ["pump"], days=1, **CALM) as sim:
        first = sim.reset()
        second, _ = sim.step({}, later=[(600, {"pump": True})])
        play(sim, lambda now: {"pump": False}, second)
        assert sim.validation().pump_runs[["start_h", "stop_h"]].to_numpy().tolist() == [[1 / 6, 1]]
    assert (first.flows_m3h["pump"], first.pressures_m["town"]) == (0, pytest.approx(23, abs=0.01))
    assert second.flows_m3h["pump"] == pytest.approx(300, rel=0.01)


def test_a_link_controller_is_validated_and_its_day_exported(inp):
    result = anytown.validate(
        inp(**VALLEY), controller=LinkController(lambda now: TIMERS.get(now.period), SETS), days=2, **CALM
    )
    cost, pressures_m = in_plain_epanet(result.export(2, "day.inp").read_text())
    assert result.validation.daily["cost"][2] == pytest.approx(cost, rel=1e-4)
    assert result.validation.pressures_m["valley"].iloc[24:].tolist() == pytest.approx(
        [m for m, _ in pressures_m], abs=0.01
    )
    valve_only = anytown.validate(inp(**VALLEY), controller=LinkController(lambda now: None, "reducer"), days=1)
    assert valve_only.verdict[0].startswith("The controller")


def test_a_pumps_bypass_follows_it_unless_that_is_set_too():
    for sets, flows in ((["335"], False), (["335", "330"], True)):
        with Simulation("net3", sets, days=1) as sim:
            sim.reset()
            assert (sim.step({"335": False})[0].flows_m3h["330"] > 0) != flows


@pytest.mark.parametrize("name", ["single_tank", "mpc", "affine", "setpoints", "schedule"])
def test_every_policy_is_a_controller(name):
    saved = Path(__file__).parents[1] / "release" / "format_1"
    path, policy = saved / "village.inp", anytown.Policy.load(saved / "9670108" / "policies" / f"{name}.json")
    cost = anytown.validate(path, policy, days=3, baseline=False).validation.mean_cost
    assert isinstance(policy.controller(), anytown.Controller)
    assert anytown.validate(path, controller=policy.controller(), days=3, baseline=False).validation.mean_cost == cost
    with Simulation(path, controller=policy.controller(), days=3) as sim:
        for _ in range(2):
            assert sum(step.cost for step in play(sim)) == pytest.approx(3 * cost, rel=1e-6)


@pytest.mark.parametrize(
    ("action", "problem"),
    [
        ({"riser": True}, "names 'riser', which is not in sets. Add it there, or name only these: pump, reducer, twin"),
        ({"pump": 50}, "gives pump pump 50. Give True, False or a multiple"),
        ({"pump": float("nan")}, "gives pump pump nan"),
        ({"twin": 0.5}, "gives pipe twin 0.5. Give True"),
        ({"pump": False, "reducer": -1}, 'gives valve reducer -1. Give "open" or "closed", or a pressure in m'),
        ([True], "Give a dictionary"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(inp, action, problem):
    with Simulation(inp(**VALLEY), SETS, days=1) as sim:
        sim.reset()
        with pytest.raises(InputError, match=problem):
            sim.step(action)
        now, _ = sim.step()
        assert (now.period, now.flows_m3h["pump"] > 0) == (1, True)


def test_each_misuse_gets_its_remedy(inp):
    path = inp(more_PIPES="oneway outlet town 100 100 130 0 CV")
    for sets, settings, problem in (
        (["pmup"], {}, "no pump, valve or pipe 'pmup'"),
        (["oneway"], {}, "check valve"),
        (["pump"], {"keep_controls": ["pump"]}, "both sets and keep_controls"),
        (["pump"], {"controller": OwnControls()}, "either sets or a controller"),
    ):
        with pytest.raises(InputError, match=problem):
            Simulation(path, sets, **settings)
    with Simulation(path, days=1) as sim, Simulation(path, days=1, water_age=True) as aged:
        with pytest.raises(InputError, match=r"Call reset\(\) first"):
            sim.step()
        sim.reset()
        aged.reset()
        for call, problem in (
            (sim.validation, "whole day"),
            (aged.state, "water's age"),
            (lambda: aged.restore(sim.state()), "this same simulation"),
            (lambda: sim.reset(-1), "seed is -1"),
            (lambda: (play(sim), sim.step()), "is done"),
        ):
            with pytest.raises(InputError, match=problem):
                call()
    with pytest.raises(InputError, match="closed"):
        sim.reset()


@pytest.mark.parametrize(
    ("action", "later", "words"),
    [({}, (600, {"9": 0}), "list of pairs"), ({}, [("600", {})], "list of pairs"), ({9: True}, (), "is text")],
)
def test_a_badly_shaped_action_is_refused(action, later, words):
    with anytown.Simulation("net1", ["9"], days=1) as simulation:
        simulation.reset()
        with pytest.raises(anytown.InputError, match=words):
            simulation.step(action, later)
