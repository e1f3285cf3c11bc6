"""`anytown schedule` against every schedule of a tiny network, answers on paper, and plain EPANET."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import anytown
from tests.support import CALM, HILL, KWH_PER_M3_PER_M, LEVEL_CONTROLS, VALVE, village

PRICES = (1, 1, 4, 4, 2, 2, 5, 5, 1, 1, 3, 3, 6, 6, 2, 2, 4, 4, 9, 9, 3, 3, 1, 1)
UNEVEN = {"PATTERNS": "price " + " ".join(map(str, PRICES)), "TIMES": "Duration 24"}
SERVICE = {"55": 42, "90": 51, "170": 30}


def schedule(text, **settings):
    Path("net.inp").write_text(text, encoding="utf-8")
    return anytown.schedule("net.inp", **{"jobs": 1, "effort": 1000, **settings})


def plain_day(path, tanks=("tower",), pumps=("pump",), prices=PRICES):
    """The cost, each step's levels, and whether EPANET warned, from WNTR's own toolkit."""
    toolkit, cost, levels_m, step_s = ENepanet(version=2.2), 0.0, [], 1
    toolkit.ENopen(str(path), "plain.rpt", "")
    toolkit.ENopenH()
    toolkit.ENinitH(0)
    while step_s:
        price = 0.1 * prices[toolkit.ENrunH() // 3600 % 24]
        levels_m.append([toolkit.ENgetnodevalue(toolkit.ENgetnodeindex(name), EN.PRESSURE) for name in tanks])
        power_kw = sum(toolkit.ENgetlinkvalue(toolkit.ENgetlinkindex(name), EN.ENERGY) for name in pumps)
        step_s = toolkit.ENnextH()
        cost += price * power_kw * step_s / 3600
    toolkit.ENclose()
    return cost, np.array(levels_m), toolkit.Warnflag


def test_the_search_finds_the_optimum_that_trying_every_schedule_finds():
    """One pump on a grid of three hours has 256 schedules. The optimum depends on the rules."""
    days = {}
    for states in product((0, 1), repeat=8):
        timers = "\n".join(f"LINK pump {('CLOSED', 'OPEN')[on]} AT TIME {3 * at}" for at, on in enumerate(states))
        Path("each.inp").write_text(village(**UNEVEN, CONTROLS=timers))
        cost, levels_m, warned = plain_day("each.inp")
        if not warned and levels_m[-1] >= 3 and levels_m.min() > 1.001:
            days[states] = cost, int((np.diff(states, prepend=states[-1]) > 0).sum()), levels_m.max() < 4.999
    optima = set()
    for starts, no_full in ((1, False), (1, True), (2, True), (4, True)):
        allowed = [(cost, states) for states, (cost, n, room) in days.items() if n <= starts and (room or not no_full)]
        rules = {"grid_minutes": 180, "max_starts": starts, "no_full_tanks": no_full, "effort": 400}
        if not allowed:
            with pytest.raises(anytown.NoPolicyError):
                schedule(village(**UNEVEN), **rules)
            continue
        found, (cost, states) = schedule(village(**UNEVEN), **rules), min(allowed)
        assert found.cost == pytest.approx(cost, rel=1e-5)
        on = [any((found.runs.start_h <= 3 * at) & (3 * at < found.runs.stop_h)) for at in range(8)]
        assert tuple(on) == states
        optima.add(states)
    assert len(optima) > 1


def test_with_free_times_it_pumps_the_days_demand_in_the_cheap_hours():
    """The tower has room for 800 m³, and the dear half takes 1,200. So it is filled by noon, and 400 m³ are dear.

    The lift is 31 to 35 m, so the cost lies between those of the two.
    """
    found = schedule(village(), no_full_tanks=True)
    a_metre = (2000 * 0.1 + 400 * 0.3) * KWH_PER_M3_PER_M / 0.8
    assert 31 * a_metre < found.cost < 33.5 * a_metre
    assert np.interp(12, found.tank_levels_m.index, found.tank_levels_m["tower"]) == pytest.approx(5, abs=0.03)
    assert 3 <= found.tank_levels_m["tower"].iloc[-1] < 3.02


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hill")
    (folder / "hill.inp").write_text(village(**HILL, **UNEVEN))
    rules = {"max_starts": 2, "min_run_minutes": 150, "min_off_minutes": 400, "grid_minutes": 10, "effort": 1000}
    found = anytown.schedule(folder / "hill.inp", jobs=1, **rules)
    return found, found.save(folder / "out"), rules


def test_plain_epanet_runs_the_inp_to_the_same_cost_and_levels(hill):
    found, folder, _ = hill
    cost, levels_m, warned = plain_day(folder / "schedule.inp", ("tower", "top"), ("pump", "booster"))
    assert not warned
    assert cost == pytest.approx(found.cost, rel=1e-5)
    assert levels_m == pytest.approx(found.tank_levels_m.to_numpy(), abs=1e-3)
    assert json.loads((folder / "summary.json").read_text())["cost"] == found.cost


def test_the_table_keeps_the_rules_round_midnight(hill):
    for _, runs in pd.read_csv(hill[1] / "schedule.csv").groupby("pump"):
        minutes = np.zeros(1440, dtype=int)
        for start_h, stop_h in runs[["start_h", "stop_h"]].to_numpy():
            minutes[round(60 * start_h) : round(60 * stop_h)] = 1
        changes = np.flatnonzero(minutes != np.roll(minutes, 1))
        assert 0 < len(changes) <= 4
        assert not (changes % 10).any()
        assert (np.diff(changes, append=changes[0] + 1440) >= np.where(minutes[changes], 150, 400)).all()


def test_the_result_depends_on_the_seed_and_not_on_the_cores(hill):
    found, folder, rules = hill
    assert anytown.schedule(folder.parent / "hill.inp", jobs=2, **rules).runs.equals(found.runs)
    assert anytown.schedule(folder.parent / "hill.inp", jobs=1, seed=1, **rules).history != found.history


def test_validate_takes_the_result_its_folder_or_its_table(hill):
    found, folder, _ = hill
    for policy in (found, folder, folder / "schedule.csv"):
        result = anytown.validate(folder.parent / "hill.inp", policy, days=1, baseline=False, **CALM)
        assert result.validation.mean_cost == pytest.approx(found.cost, rel=1e-4)
    assert "Pump booster runs from" in str(result)
    anytown.export(result.save("validated"), 1, "day.inp")
    assert plain_day("day.inp", pumps=("pump", "booster"))[0] == pytest.approx(found.cost, rel=1e-4)
    with pytest.raises(anytown.InputError, match="does not react to readings"):
        anytown.next_setting(folder, folder / "schedule.csv")


def test_the_published_optimum_holds_on_its_own_day_and_fails_under_random_demand():
    running = [1, 2, 2, 1, 1, 1, 1, 1, 0, 0, 2, 3, 3, 0, 2, 2, 2, 1, 0, 0, 0, 2, 1, 0]
    rows = "".join(f"{hour},{int(n > 0)},{int(n > 1)},{int(n > 2)}\n" for hour, n in enumerate(running))
    Path("published.csv").write_text("hour,111,222,333\n" + rows)
    options = {"min_pressure": SERVICE, "continuous": False, "baseline": False}
    calm = anytown.validate("anytown", "published.csv", days=1, **options, **CALM).validation
    assert (calm.failed_days, calm.mean_cost) == (0, pytest.approx(3575.54, abs=0.01))
    assert anytown.validate("anytown", "published.csv", days=40, **options).validation.failed_days > 15


def test_a_short_search_on_anytown_comes_near_the_proved_optimum_and_never_under_it():
    rules = {"grid_minutes": 60, "max_starts": 3, "no_full_tanks": True, "min_pressure": SERVICE}
    assert 3575.53 < anytown.schedule(effort=3000, jobs=1, **rules).cost < 1.02 * 3575.54


def test_a_demand_charge_keeps_the_pumps_from_running_together():
    free, charged = (schedule(village(**HILL, more_ENERGY=f"Demand Charge {price}")) for price in (0, 50))
    assert charged.summary()["peak_kw"] < free.summary()["peak_kw"] - 4
    assert charged.cost == pytest.approx(charged.summary()["energy_cost"] + 50 * charged.summary()["peak_kw"])


def test_a_tariff_gives_the_prices_of_the_date_and_the_inp_carries_them():
    rows = [
        f"2026-03-0{day} {hour:02}:00,{0.1 if (hour < 12) == (day == 2) else 0.3}"
        for day in (2, 3)
        for hour in range(24)
    ]
    Path("prices.csv").write_text("time,price (EUR/kWh)\n" + "\n".join(rows))
    found = schedule(village(), tariff="prices.csv", start_date="2026-03-03", effort=400)
    assert (found.runs.stop_h.clip(lower=12) - found.runs.start_h.clip(lower=12)).sum() > 5.5
    text = (found.save("out") / "schedule.inp").read_text()
    assert "0.3 0.3 0.3 0.3 0.3 0.3\n" in text.split("0.1 0.1")[0]
    assert plain_day("out/schedule.inp", prices=[3] * 12 + [1] * 12)[0] == pytest.approx(found.cost, rel=1e-5)


def test_a_valve_follows_its_pump_and_a_kept_pump_its_controls():
    gate = "LINK gate OPEN IF NODE tower BELOW 2\nLINK gate CLOSED IF NODE tower ABOVE 4.5"
    booster = "LINK booster OPEN IF NODE top BELOW 3.2\nLINK booster CLOSED IF NODE top ABOVE 4"
    parts = (
        VALVE | HILL | {"more_JUNCTIONS": "flange 5 0\nhill 50 20", "CONTROLS": f"{LEVEL_CONTROLS}\n{gate}\n{booster}"}
    )
    found = schedule(village(**parts), keep_controls="booster", effort=400)
    text = (found.save("out") / "schedule.inp").read_text()
    assert set(found.runs["pump"]) == {"pump"}
    assert text.count("LINK gate") == text.count("LINK pump") > 0
    assert "LINK booster OPEN IF NODE top BELOW 3.2" in text
    assert "IF NODE tower" not in text


def test_a_schedule_that_breaks_a_rule_is_no_result():
    """The pump gives 300 m³/h, so a town of 320 draws the tower down by about a metre."""
    text = village(JUNCTIONS="outlet 5 0\ntown 20 330")
    with pytest.raises(
        anytown.NoPolicyError, match=r"(?s)Tank tower ends \S+ m under its closing level of 3.00 m.*all day"
    ):
        schedule(text, effort=200)
    assert schedule(text, effort=200, closing_level={"tower": 1.5}).tank_levels_m["tower"].iloc[-1] >= 1.5
    with pytest.raises(anytown.NoPolicyError, match=r"Junction town has 2\d.\d\d m at \d\d:\d\d, and needs 24 m"):
        schedule(village(), effort=200, min_pressure=24)


def test_water_that_vanishes_in_a_full_tank_breaks_a_rule():
    """EPANET lets a pump go on delivering into a tank that overflows."""
    spilling = village(TANKS="tower 40 3 1 5 22.5676 0 * YES")
    with pytest.raises(anytown.NoPolicyError, match="Tank tower overflows or loses water"):
        schedule(spilling, effort=100, min_run_minutes=1440)


def test_pressure_driven_demand_is_met_in_full():
    """The town gets all its water only at 22.5 m, and would be cheaper to serve with the tower under 2.5 m."""
    found = schedule(village(more_OPTIONS="Demand Model PDA\nMinimum Pressure 0\nRequired Pressure 22.5"), effort=600)
    assert found.tank_levels_m["tower"].min() > 2.49


def test_ctrl_c_keeps_the_best_so_far_and_does_not_replace_a_finished_search():
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    whole, cut = schedule(village()), schedule(village(), progress=interrupt)
    assert (cut.interrupted, whole.interrupted) == (True, False)
    assert 500 < cut.simulations < 600
    assert whole.cost <= cut.cost < 1.2 * whole.cost
    assert "interrupted" in cut.notes[0]
    with pytest.raises(anytown.InputError, match="--overwrite"):
        cut.save(whole.save("out"))


def test_the_method_runs_a_schedule_under_random_demand_and_recommend_leaves_it_out():
    Path("net.inp").write_text(village(CONTROLS=LEVEL_CONTROLS))
    result = anytown.run("net.inp", method="schedule", effort=300, days=3)
    assert result.summary()["method"] == "schedule"
    assert (result.save("out") / "schedule.csv").is_file()
    with pytest.raises(anytown.InputError, match="there is no method 'schedule' to try"):
        anytown.recommend("net.inp", method="schedule", days=3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid_minutes": 7}, "grid_minutes should divide a day"),
        ({"closing_level": {"towre": 2}}, "has no tank 'towre'. Its tanks are: tower"),
        ({"closing_level": {"tower": 12}}, "is full at 5 m"),
        ({"keep_controls": "pump"}, "no pump to schedule"),
    ],
)
def test_bad_settings_are_refused_before_the_search(settings, message):
    with pytest.raises(anytown.InputError, match=message):
        schedule(village(), **settings)


def test_the_command_writes_its_files_or_exits_3_and_writes_none(cli, inp):
    rules = ("--grid-minutes", 60, "--min-off-minutes", 120, "--no-full-tanks", "--effort", 300, "--jobs", 1)
    code, out, _ = cli("schedule", inp(), *rules, "--closing-level", "tower=2", "--json", "--out", "o")
    assert (code, json.loads(out)["rules"]["closing_level"]) == (0, {"tower": 2})
    assert {"schedule.csv", "schedule.inp", "report.html", "search.png"} <= {file.name for file in Path("o").iterdir()}
    assert cli("validate", inp(), "--policy", "o/schedule.csv", "--days", 9, "--no-baseline", "--strict")[0] == 1
    code, _, err = cli("schedule", inp(), *rules, "--min-pressure", 24, "--out", "none")
    assert (code, "nearest miss" in err, Path("none").exists()) == (3, True, False)


def test_a_setting_without_a_part_in_the_day_is_named():
    assert "The setting theta was not used" in " ".join(schedule(village(), effort=100, theta=0.1).notes)


def test_the_search_starts_from_what_the_inps_own_controls_do():
    """So even the least effort gives a schedule that is no dearer than those."""
    timers = "LINK pump CLOSED AT CLOCKTIME 7 AM\nLINK pump OPEN AT CLOCKTIME 8 PM"
    text = village(CONTROLS=timers, JUNCTIONS="outlet 5 0\ntown 20 90", TIMES="Duration 24")
    Path("own.inp").write_text(text)
    assert schedule(text, effort=1).cost <= plain_day("own.inp", prices=[1] * 12 + [3] * 12)[0] * (1 + 1e-5)
