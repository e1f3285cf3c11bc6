"""Exported days, replayed through WNTR's own wrapper of the EPANET toolkit."""

import numpy as np
import pytest
import wntr
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import anytown
from tests.support import HILL, KWH_PER_M3_PER_M, LEVEL_CONTROLS

RULED = {
    "more_PIPES": "twin town tower 100 100 130\nloop outlet town 500 100 130",
    "RULES": "RULE fill\nIF TANK tower LEVEL BELOW 2\nTHEN PUMP pump STATUS IS OPEN\nAND PIPE twin STATUS IS OPEN\n"
    "RULE stop\nIF TANK tower LEVEL ABOVE 4\nTHEN PUMP pump STATUS IS CLOSED\nAND PIPE twin STATUS IS CLOSED\n"
    "RULE late\nIF SYSTEM TIME >= 58\nTHEN PIPE main STATUS IS CLOSED",
    "CONTROLS": "LINK loop CLOSED AT TIME 3\nLINK loop OPEN AT TIME 51:30",
    "TIMES": "Start ClockTime 12:30 PM\nPattern Start 2:00",
    "RESERVOIRS": "well 10 tide",
    "more_PATTERNS": "tide 1 1.1 0.9 1.05 1",
}
BYPASS = {
    "more_JUNCTIONS": "dale 0 40",
    "more_PIPES": "thin pond dale 500 150 130",
    "more_RESERVOIRS": "pond 38",
    "CONTROLS": f"{LEVEL_CONTROLS}\nLINK gate CLOSED AT CLOCKTIME 8 AM\nLINK gate OPEN AT CLOCKTIME 8 PM",
}


def replay(path, network, day):
    """The cost of the pumps' energy at the network's prices, and each tank's level on each hour."""
    toolkit, cost, levels_m = ENepanet(version=2.2), 0.0, []
    toolkit.ENopen(str(path), "replay.rpt", "")
    toolkit.ENopenH()
    toolkit.ENinitH(0)
    step_s = 1
    while step_s:
        time_s = toolkit.ENrunH()
        if time_s % 3600 == 0:
            heads = [toolkit.ENgetnodevalue(toolkit.ENgetnodeindex(tank.name), EN.HEAD) for tank in network.tanks]
            levels_m.append(np.array(heads) * network.units.length_m - [tank.floor_m for tank in network.tanks])
        powers_kw = [toolkit.ENgetlinkvalue(toolkit.ENgetlinkindex(pump.name), EN.ENERGY) for pump in network.pumps]
        prices = [pump.price.at(np.array((day - 1) * 86400 + time_s)) for pump in network.pumps]
        step_s = toolkit.ENnextH()
        cost += np.dot(powers_kw, prices) * step_s / 3600
    toolkit.ENclose()
    return cost, np.array(levels_m)


def check(result, path, day):
    cost, levels_m = replay(path, result.network, day)
    assert levels_m[:24] == pytest.approx(
        result.validation.tank_levels_m.to_numpy()[24 * day - 24 : 24 * day], abs=0.02
    )
    if result.mode == "pumps":
        assert cost == pytest.approx(result.validation.daily["cost"][day], rel=0.005)


@pytest.mark.parametrize(("network", "mode"), [("anytown", "pumps"), ("anytown", "injection"), ("net3", "pumps")])
def test_a_day_replays_in_plain_epanet(cli, network, mode):
    result = anytown.run(
        network, mode=mode, days=6, baseline=False, trials=False, tank={"reserve": 0.4 if network == "net3" else 0.05}
    )
    result.save("run")
    for day in (1, 6):
        assert cli("export", "run", "--day", day, "-o", "day.inp")[0] == 0
        check(result, "day.inp", day)


def test_epanets_own_report_has_the_cost(inp):
    result = anytown.run(inp(**HILL), days=3, baseline=False, trials=False)
    toolkit = ENepanet(version=2.2)
    toolkit.ENopen(str(result.export(3, "day.inp")), "day.rpt", "")
    for stage in (toolkit.ENsolveH, toolkit.ENsolveQ, toolkit.ENreport, toolkit.ENclose):
        stage()
    with open("day.rpt") as report:  # noqa: PTH123
        (total,) = (float(line.split()[-1]) for line in report if "Total Cost" in line)
    assert total == pytest.approx(result.validation.daily["cost"][3], rel=0.005)


def test_an_injected_day_has_its_head_based_cost_in_wntr(inp):
    result = anytown.run(inp(), days=2, baseline=False)
    model = wntr.network.WaterNetworkModel(str(result.export(2, "day.inp")))
    nodes = wntr.sim.EpanetSimulator(model).run_sim().node
    work = (-3600 * nodes["demand"]["outlet"] * (nodes["head"]["outlet"] - 10)).to_numpy()[:24]
    cost = KWH_PER_M3_PER_M / 0.8 * work @ np.repeat([0.1, 0.3], 12)
    assert cost == pytest.approx(result.validation.daily["cost"][2], rel=0.005)


@pytest.mark.parametrize("own", [True, False])
def test_rules_timers_and_patterns_are_those_of_the_day(inp, own):
    path = inp(**RULED)
    if own:
        result = anytown.validate(path, controller=anytown.OwnControls(), days=4)
    else:
        result = anytown.run(path, mode="pumps", days=4, baseline=False, trials=False)
    for day in (1, 2, 3, 4):
        check(result, result.export(day, "day.inp"), day)


@pytest.mark.parametrize(
    "changes",
    [
        {"CONTROLS": "LINK pump OPEN IF NODE town BELOW 22\nLINK pump CLOSED IF NODE town ABOVE 24"},
        BYPASS | {"VALVES": "gate town dale 100 GPV loss", "more_CURVES": "loss 0 0\nloss 100 5"},
        BYPASS | {"VALVES": "gate town dale 100 FCV 30", "CONTROLS": BYPASS["CONTROLS"].replace("gate OPEN", "gate 0")},
    ],
)
def test_links_open_a_day_as_they_were_left(inp, changes):
    result = anytown.validate(inp(**changes), controller=anytown.OwnControls(), days=3)
    for day in (2, 3):
        check(result, result.export(day, "day.inp"), day)


@pytest.mark.parametrize("continuous", [True, False])
def test_timers_count_from_where_the_clock_was_last_at_0(inp, continuous):
    timers = "\n".join(f"LINK pump CLOSED AT TIME {a}\nLINK pump OPEN AT TIME {b}" for a, b in ((6, 22), (27, 43)))
    result = anytown.validate(inp(CONTROLS=timers), controller=anytown.OwnControls(), days=4, continuous=continuous)
    for day in (2, 3, 4):
        check(result, result.export(day, "day.inp"), day)


def test_a_users_controller_at_part_speed(inp):
    result = anytown.validate(
        inp(), controller=anytown.PumpController(lambda now: 0.95 * (now.period % 3 == 0)), days=2
    )
    check(result, result.export(2, "day.inp"), 2)


def test_names_and_the_map_come_back(inp):
    path = inp(
        more_JUNCTIONS='Écluse 5 1\n"new town" 5 1',
        more_PIPES='a town Écluse 9 99 99\nb town "new town" 9 99 99',
        COORDINATES="Écluse 3 4",
        CONTROLS=LEVEL_CONTROLS,
    )
    exported = anytown.validate(path, controller=anytown.OwnControls(), days=1).export(1, "day.inp")
    assert anytown.read_network(exported).coordinates == {"Écluse": (3, 4)}
    assert "is new town" in exported.read_text(encoding="utf-8")


def test_what_cannot_be_exported_is_refused(inp, cli):
    path = inp()
    anytown.run(path, days=2, baseline=False).save("run")
    before = path.read_bytes()
    for arguments, words in (
        (("run", "--day", 3), "from 1 to 2"),
        (("nowhere", "--day", 1), "no replay.json"),
        (("run", "--day", 1, "-o", path), "would be replaced"),
    ):
        status, _, err = cli("export", *arguments)
        assert (status, words in err) == (2, True), err
    assert path.read_bytes() == before
    settings = path.with_name("run") / "settings.toml"
    settings.write_text(settings.read_text().replace("seed = 0", "seed = 1"))
    assert "no longer give the demands" in cli("export", "run", "--day", 1)[2]
