"""The network that is simulated is the one that the INP means, however it is written."""

import logging
import re
from pathlib import Path

import numpy as np
import pytest

import anytown
from networks.epanet.hydraulics import Hydraulics
from tests.support import CALM, LEVEL_CONTROLS, VALVE, plain_epanet, village

QUICK = {"mode": "pumps", "days": 4, "baseline": False, "trials": False}
BY_CLOCK = "LINK pump CLOSED AT CLOCKTIME 6 AM\nLINK pump OPEN AT CLOCKTIME 10 PM"


def own(path, days=4, **settings):
    return anytown.validate(path, controller=anytown.OwnControls(), days=days, **CALM | settings)


def assert_runs_as(result, reference, days=4):
    """The reference is a way of writing the same system that plain EPANET gets right."""
    kwh, levels_m = plain_epanet(reference, 24 * days)
    assert result.validation.tank_levels_m["tower"].tolist() == pytest.approx(levels_m, abs=0.01)
    assert result.validation.daily["energy_kwh"].mean() == pytest.approx(kwh, rel=0.002)


@pytest.mark.parametrize(
    "written",
    [
        {"CONTROLS": "LINK pump CLOSED AT TIME 6\nLINK pump OPEN AT TIME 22"},
        {"CONTROLS": "LINK pump OPEN AT TIME 0\nLINK pump CLOSED AT TIME 6\nLINK pump OPEN AT TIME 1320 MIN"},
        {
            "CONTROLS": "\n".join(
                f"LINK pump {s} AT TIME {h}" for s, h in zip(["CLOSED", "OPEN"] * 2, (6, 22, 30, 46), strict=True)
            ),
            "TIMES": "Duration 48",
        },
        {
            "RULES": "RULE a\nIF SYSTEM TIME >= 6\nAND SYSTEM TIME < 22\nTHEN PUMP pump STATUS IS CLOSED\n"
            "ELSE PUMP pump STATUS IS OPEN"
        },
    ],
)
def test_timers_repeat_with_the_schedule(inp, written):
    result = own(inp(**written))
    assert_runs_as(result, village(CONTROLS=BY_CLOCK))
    assert re.search(r"of pump repeat every (24|48) hours", " ".join(result.notes))


@pytest.mark.parametrize("last", ["", "\nLINK pump OPEN AT TIME 24"])
def test_a_schedule_returns_to_the_state_that_it_began_in(inp, last):
    clock = "LINK pump OPEN AT CLOCKTIME 12 AM\nLINK pump CLOSED AT CLOCKTIME 8 AM"
    assert_runs_as(own(inp(CONTROLS="LINK pump CLOSED AT TIME 8" + last)), village(CONTROLS=clock))


def test_a_lone_timer_at_time_0_is_an_initial_state(inp):
    twin = {"more_PIPES": "twin town tower 100 100 130"}
    timers = "LINK twin CLOSED AT TIME 3\nLINK twin OPEN AT TIME 9"
    clock = "LINK twin CLOSED AT CLOCKTIME 3 AM\nLINK twin OPEN AT CLOCKTIME 9 AM"
    result = own(inp(**twin, CONTROLS=f"LINK pump CLOSED AT TIME 0\n{LEVEL_CONTROLS}\n{timers}"))
    assert_runs_as(result, village(**twin, STATUS="pump CLOSED", CONTROLS=f"{LEVEL_CONTROLS}\n{clock}"))


def test_words_after_a_controls_time_do_not_stop_it(inp):
    result = own(inp(CONTROLS=BY_CLOCK + " night start"))
    assert_runs_as(result, village(CONTROLS=BY_CLOCK))
    assert "'night start'" in " ".join(result.notes)


def test_pressure_starts_a_pump_that_begins_closed(inp):
    controls = "LINK pump OPEN IF NODE town BELOW 22\nLINK pump CLOSED IF NODE town ABOVE 24"
    result = own(inp(CONTROLS=controls, STATUS="pump CLOSED"))
    assert_runs_as(result, village(CONTROLS=controls, STATUS="pump 0"))
    assert result.validation.mean_cost > 0


def test_the_report_step_caps_the_steps_as_in_epanet(inp):
    rules = (
        "RULE a\nIF TANK tower LEVEL BELOW 2\nTHEN PUMP pump STATUS IS OPEN\n"
        "RULE b\nIF TANK tower LEVEL ABOVE 4.9\nTHEN PUMP pump STATUS IS CLOSED"
    )
    changes = {"RULES": rules, "TIMES": "Report Timestep 0:05", "TANKS": "tower 40 3 1 5 9 0"}
    assert_runs_as(own(inp(**changes), days=1), village(**changes), days=1)


@pytest.mark.parametrize(
    ("section", "entry", "meant"),
    [
        ("TIMES", "Start Clcktime 3:00", "Start ClockTime 3:00"),
        ("more_OPTIONS", "Specific Gavity 1.1", "Specific Gravity 1.1"),
    ],
)
def test_a_misspelling_that_epanet_reads_is_read_with_a_note(inp, section, entry, meant):
    result = own(inp(CONTROLS=BY_CLOCK, **{section: entry}))
    assert result.validation.mean_cost == own(inp(CONTROLS=BY_CLOCK, **{section: meant})).validation.mean_cost
    assert f"'{entry}' is read as {meant.rpartition(' ')[0]}" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("marks", "metres", "words"), [({}, 30, "as EPANET 2.2"), ({"LEAKAGE": ""}, 21.1, "as EPANET 2.3")]
)
def test_a_disputed_pressure_unit_is_named(inp, marks, metres, words):
    low = {"more_JUNCTIONS": "dale 0 5", "VALVES": "prv town dale 100 PRV 30", "more_OPTIONS": "Pressure PSI"}
    result = own(inp(CONTROLS=LEVEL_CONTROLS, **low, **marks), days=1)
    assert result.validation.pressures_m["dale"].mean() == pytest.approx(metres, abs=0.02)
    assert words in " ".join(result.notes)


@pytest.mark.parametrize(("speed", "curve"), [(0.8, "curve 375 51.5625"), (1.25, "curve 240 21.12")])
def test_a_pump_works_at_the_speed_that_its_controls_give(inp, speed, curve):
    """By the affinity laws, each is the village's pump."""
    controls = LEVEL_CONTROLS.replace("OPEN", str(speed))
    run = anytown.run(inp(CURVES=curve, CONTROLS=controls, STATUS="pump CLOSED"), **QUICK).validation
    usual = anytown.run(inp(), **QUICK).validation
    assert run.daily["peak_kw"].max() == pytest.approx(usual.daily["peak_kw"].max(), rel=0.005)


def test_open_means_full_speed_and_a_percentage_is_named(inp):
    assert (
        anytown.read_network(inp(PUMPS="pump well outlet HEAD curve SPEED 0.9", CONTROLS=LEVEL_CONTROLS)).pumps[0].speed
        == 1
    )
    network = anytown.read_network(inp(CONTROLS=LEVEL_CONTROLS.replace("OPEN", "75")))
    assert (network.pumps[0].speed, "write 0.75" in network.notes[0]) == (1, True)


@pytest.mark.parametrize(
    "written",
    [
        {"CONTROLS": f"{LEVEL_CONTROLS}\n{LEVEL_CONTROLS.replace('pump', 'gate')}\nLINK pump CLOSED AT CLOCKTIME 5 PM"},
        {
            "CONTROLS": f"{LEVEL_CONTROLS}\nLINK gate OPEN IF NODE tower BELOW 2.1\n"
            "LINK gate CLOSED IF NODE tower ABOVE 4.6"
        },
        {"CONTROLS": f"{BY_CLOCK}\n{BY_CLOCK.replace('pump', 'gate')}"},
        {
            "CONTROLS": LEVEL_CONTROLS,
            "RULES": "RULE a\nIF PUMP pump STATUS IS OPEN\nTHEN VALVE gate STATUS IS OPEN\n"
            "ELSE VALVE gate STATUS IS CLOSED",
        },
    ],
)
def test_a_valve_that_switches_with_a_pump_follows_it(inp, written):
    path = inp(**VALVE, **written, STATUS="pump CLOSED\ngate CLOSED")
    result = anytown.run(path, **QUICK)
    assert result.validation.mean_cost == pytest.approx(
        anytown.run(inp(**VALVE), **QUICK).validation.mean_cost, rel=0.01
    )
    assert "gate is OPEN while pump runs" in str(result)


@pytest.mark.parametrize(
    "controller", [anytown.PumpController(lambda now: [now.period < 8]), lambda now: 250.0 * (now.period < 8)]
)
def test_the_valve_follows_a_users_controller_too(inp, controller):
    controls = f"{LEVEL_CONTROLS}\n{LEVEL_CONTROLS.replace('pump', 'gate')}"
    runs = [
        anytown.validate(inp(**VALVE, **written), controller=controller, days=2, continuous=False, baseline=False)
        for written in ({"CONTROLS": controls, "STATUS": "gate CLOSED"}, {})
    ]
    assert runs[0].validation.mean_cost == pytest.approx(runs[1].validation.mean_cost, rel=1e-3)
    levels_m = plain_epanet(runs[0].export(2, "day.inp").read_text(), 24)[1]
    assert levels_m == pytest.approx(runs[0].validation.tank_levels_m["tower"].tolist()[24:], abs=0.01)


def test_a_valve_elsewhere_that_shares_the_pumps_hours_keeps_them(inp):
    far = {"more_JUNCTIONS": "dale 0 5", "VALVES": "prv town dale 100 PRV 30"}
    controls = f"{BY_CLOCK}\nLINK prv 30 AT CLOCKTIME 6 AM\nLINK prv 20 AT CLOCKTIME 10 PM"
    assert anytown.read_network(inp(**far, CONTROLS=controls)).linked_valves == ()


def equivalent_writings(seed):
    """One random system, as timers or clock times, controls or rules, two ways to give a speed, and a valve."""
    random = np.random.default_rng(seed)
    stop, speed = int(random.integers(3, 7)), round(random.uniform(0.85, 1.2), 2)
    start, clock_h = stop + 16, int(random.integers(0, 24))
    shared = {"TANKS": f"tower 40 3 1 5 {random.uniform(28, 34):.1f} 0", "TIMES": f"Start ClockTime {clock_h}", **VALVE}
    for _ in range(4):
        by_rules, by_clock, rated, valve = random.random(4) < 0.5
        on, curve = (1, "300 33") if rated else (speed, f"{300 / speed} {33 / speed**2}")
        written = shared | {"CURVES": f"curve {curve}", "CONTROLS": "", "RULES": ""}
        written |= {"STATUS": f"pump {on}"} if by_rules else {"PUMPS": f"{VALVE['PUMPS']} SPEED {on}"}
        for hour, running in ((stop, False), (start, True)):
            kind, time = ("CLOCKTIME", (hour + clock_h) % 24) if by_clock else ("TIME", hour)
            states = [
                ("pump", "SETTING", on * running),
                *[("gate", "STATUS", "OPEN" if running else "CLOSED")] * bool(valve),
            ]
            actions = "\nAND ".join(f"LINK {link} {what} IS {state}" for link, what, state in states)
            if by_rules:
                written["RULES"] += f"RULE at{hour}\nIF SYSTEM {kind} = {time}\nTHEN {actions}\n"
            else:
                written["CONTROLS"] += "".join(f"LINK {link} {state} AT {kind} {time}\n" for link, _, state in states)
        yield village(**written)


@pytest.mark.parametrize("seed", range(5))
def test_two_ways_of_writing_one_system_cost_the_same(seed):
    costs = []
    for text in equivalent_writings(seed):
        Path("written.inp").write_text(text)
        result = anytown.run("written.inp", **QUICK | {"baseline": True})
        costs.append([result.baseline.mean_cost, result.comparison.summary()["net_cost"]])
    assert (np.ptp(costs, axis=0) < np.mean(costs, axis=0) * [0.002, 0.02]).all()


def test_a_closed_pump_is_named_and_can_be_left_off(inp):
    path = inp(more_PUMPS="spare well outlet HEAD curve", STATUS="spare CLOSED", CONTROLS=LEVEL_CONTROLS)
    assert "may be out of service. The policy may use it. To leave it off, give --keep-controls spare" in " ".join(
        anytown.run(path, **QUICK).notes
    )
    result = anytown.run(path, keep_controls=["spare"], **QUICK)
    assert (result.validation.flows_m3h["spare"].max(), result.notes) == (0, ())


def test_a_pump_that_a_full_tank_holds_shut_can_be_switched_off(inp):
    path = inp(PUMPS="pump outlet tower HEAD curve", PIPES="main well outlet 10 600 130\nriser town tower 100 600 130")
    run = anytown.validate(
        path, controller=anytown.PumpController(lambda now: [now.period < 16]), days=3, baseline=False
    )
    assert run.validation.days_with(["tank_full"])
    assert not run.validation.days_with(["epanet_warning"])


def test_short_wide_pipes_between_closed_links_are_survived(inp):
    names = "abc"
    path = inp(
        more_JUNCTIONS="\n".join(f"in_{n} 5 0\nout_{n} 5 0" for n in names),
        PIPES="main outlet tower 800 300 0.05\nriser tower town 600 300 0.05\n"
        + "\n".join(f"i{n} well in_{n} 6 400 0.05 2\no{n} out_{n} outlet 0.001 1200 0.002 0 CV" for n in names),
        PUMPS="\n".join(f"{n} in_{n} out_{n} HEAD {n}" for n in names),
        CURVES="a 250 38\nb 180 50\nc 140 46",
        OPTIONS="Units CMH\nHeadloss D-W\nUnbalanced Continue 10",
        TANKS="tower 40 3 1 5 9 0",
    )
    random = np.random.default_rng(0)
    controller = anytown.PumpController(lambda now: random.random(3) < 0.4)
    assert anytown.validate(path, controller=controller, days=60, baseline=False).validation.broken_days == ()
    assert anytown.run(path, **QUICK).validation.broken_days == ()


def test_a_fresh_start_keeps_the_moment(inp):
    network = anytown.read_network(inp(CONTROLS=LEVEL_CONTROLS))
    courses = []
    for afresh in (False, True):
        with Hydraulics(network, "controls", 3600) as hydraulics:
            hydraulics.load_day(0)
            hydraulics.restart()
            tanks, course = hydraulics.tank_gauges(), []
            for _ in range(20):
                if afresh:
                    hydraulics.start_afresh()
                hydraulics.solve()
                course.append([*tanks.values(), hydraulics.advance(tanks)])
        courses.append(course)
    assert np.array(courses[1]) == pytest.approx(np.array(courses[0]), rel=1e-4)


@pytest.mark.parametrize("valve", ["PRV", "PSV"])
def test_a_booster_without_a_tank_does_not_spoil_the_measurement(inp, valve):
    """With the booster off, the valve is in a zone that is cut off, and EPANET finds no true solution anywhere."""
    hill = {
        "more_JUNCTIONS": "foot 20 0\nhill 50 20\ndale 25 10",
        "more_PIPES": "climb foot hill 100 300 130",
        "VALVES": f"gate hill dale 100 {valve} 5",
        "more_PUMPS": "booster town foot HEAD small",
        "more_CURVES": "small 60 30",
        "more_OPTIONS": "Trials 40",
    }
    measured = anytown.inspect(inp(**hill), mode="pumps").measured
    assert [group["pumps"] for group in measured["groups"]] == [["pump"]]
    assert measured["unscheduled"] == {"booster": "no tank can stand in for it"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"TANKS": "tower 40 3 1 5 0 0 volume", "more_CURVES": "volume 0 0\nvolume 6 900"},
            "tank tower has a diameter of 0",
        ),
        (
            {"TANKS": "tower 40 3 1 5 1 0 swapped", "more_CURVES": "swapped 0 1\nswapped 1600 5"},
            "tank tower holds only 0.01 m³",
        ),
    ],
)
def test_a_tank_that_stores_nothing_is_named(inp, cli, changes, words):
    status, _, err = cli("run", inp(**changes), "--mode", "pumps")
    assert (status, words in err, "one tank" in err) == (3, True, False)


def test_a_log_shows_each_long_stage(inp, cli, monkeypatch, caplog):
    monkeypatch.setattr("anytown.cli.progress._EVERY_S", 0.005)
    err = cli("run", inp(), "--mode", "pumps", "--days", 20, "--no-baseline")[2]
    assert re.search(r"After \d+ s: Measuring what the pumps do to the tanks, day \d+ of 40", err)
    with caplog.at_level(logging.INFO, "anytown.progress"):
        anytown.inspect(inp())
    assert "Checking the network's health" in caplog.text
