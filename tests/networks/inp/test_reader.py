import copy
import math
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import wntr

import anytown
from networks import InputError, read_network
from networks.inp.reader import bundled_networks
from tests.support import CALM, village

HOURS_S = np.arange(24) * 3600
# m³/h in one of each unit, from the units' definitions.
UNITS = {
    "CFS": 101.9406, "GPM": 0.2271247, "MGD": 157.7255, "IMGD": 189.4204, "AFD": 51.39508,
    "LPS": 3.6, "LPM": 0.06, "MLD": 41.66667, "CMH": 1.0, "CMD": 0.04166667, "CMS": 3600.0,
}  # fmt: skip


def physics(network):
    return replace(network, name="", sha256="", inp="", notes=())


def own_day(path):
    return anytown.validate(path, controller=anytown.OwnControls(), days=1, **CALM).validation


def test_anytown_has_the_published_figures():
    network = read_network("AnyTown")
    assert (len(network.junctions), len(network.tanks), len(network.pumps), len(network.links)) == (19, 3, 3, 41)
    assert network.daily_demand_m3 == pytest.approx(34_695.6, abs=0.05)
    assert network.usable_storage_m3 == pytest.approx(3 * 5 * math.pi * 21.55**2 / 4)


@pytest.mark.parametrize("name", ["net1", "net3", "ky4"])
def test_agrees_with_wntr_on_its_networks(name):
    ours, theirs = read_network(name), wntr.network.WaterNetworkModel(str(bundled_networks()[name]))
    for junction in ours.junctions:
        node = theirs.get_node(junction.name)
        assert junction.elevation_m == pytest.approx(node.elevation)
        demand_m3h = sum(demand.base_m3h * demand.pattern.at(HOURS_S) for demand in junction.demands)
        assert demand_m3h == pytest.approx([3600 * node.demand_timeseries_list.at(t) for t in HOURS_S], rel=1e-5)
    for tank in ours.tanks:
        node = theirs.get_node(tank.name)
        assert tank.usable_m3 == pytest.approx(node.get_volume(node.max_level) - node.get_volume(node.min_level))


@pytest.mark.parametrize("pump", ["curve", "power"])
@pytest.mark.parametrize("unit", UNITS)
def test_every_flow_unit_gives_the_same_study(inp, unit, pump):
    def study(unit):
        flow, feet = 1 / UNITS[unit], unit in ("CFS", "GPM", "MGD", "IMGD", "AFD")
        m, bore, kw = (1 / 0.3048, 600 / 25.4, 1 / 0.7457) if feet else (1, 600, 1)
        path = inp(
            JUNCTIONS=f"outlet {5 * m} 0\ntown {20 * m} {100 * flow}",
            RESERVOIRS=f"well {10 * m}",
            TANKS=f"tower {40 * m} {3 * m} {1 * m} {5 * m} {20 * m} 0",
            PIPES=f"main outlet town {100 * m} {bore} 130\nriser town tower {100 * m} {bore} 130",
            PUMPS="pump well outlet " + ("HEAD curve" if pump == "curve" else f"POWER {27 * kw}"),
            CURVES=f"curve {300 * flow} {33 * m}\nuse {100 * flow} 50\nuse {500 * flow} 90",
            more_ENERGY="Pump pump Efficiency use",
            OPTIONS=f"Units {unit}\nAccuracy 0.00001",
        )
        result = anytown.run(path, days=2)
        run = result.validation
        assert (run.failed_days, run.curtailed_days) == (0, 0)
        steady = anytown.validate(path, controller=lambda now: 120, days=1).validation
        return result.model.control_max.mean(), result.policy.worst_cost, steady.mean_cost, steady.min_pressure_m

    assert study(unit) == pytest.approx(study("GPM"), rel=2e-3)


def test_demand_categories_patterns_multiplier_and_inflows(inp):
    network = read_network(
        inp(
            DEMANDS="town 10 day\ntown 5\ntown -2 day",
            more_PATTERNS="day 1 3\nusual 2 2 5",
            more_OPTIONS="Pattern usual\nDemand Multiplier 2",
        )
    )
    assert network.daily_demand_m3 == pytest.approx(24 * 2 * (10 * 2 + 5 * 3))
    assert [bases.sum() for bases in network.base_demands_m3h(inflows=True).values()] == [4]


def test_patterns_follow_pattern_start_and_not_the_clock(inp):
    network = read_network(inp(TIMES="Pattern Start 11:30\nStart ClockTime 12:30"))
    assert network.clock_start_s == 12.5 * 3600
    assert network.pumps[0].price.at(np.array([0, 1799, 1800, 45_000])) == pytest.approx([0.1, 0.1, 0.3, 0.1])


def test_a_pumps_price_counts_above_zero_and_its_pattern_replaces_the_global_one(inp):
    network = read_network(
        inp(
            more_PUMPS="priced well outlet HEAD curve\npatterned well outlet HEAD curve",
            more_PATTERNS="own 7",
            more_ENERGY="Pump pump Price 0\nPump priced Price 2\nPump patterned Pattern own",
        )
    )
    assert [pump.price.at(HOURS_S)[-1] for pump in network.pumps] == pytest.approx([0.3, 6, 0.7])


def test_tank_volumes(inp):
    tanks = "tower 40 3 1 5 20 0 shape\nraised 40 3 1 5 20 1000\nfixed 40 3 1 5 0 0"
    path = inp(
        TANKS=tanks,
        more_CURVES="shape 0 0\nshape 2 100\nshape 6 900",
        more_PIPES="a town raised 10 100 100\nb town fixed 10 100 100",
    )
    network = read_network(path)
    shaped, raised = network.tanks
    assert (shaped.min_m3, shaped.initial_m3, shaped.max_m3) == pytest.approx((50, 300, 700))
    assert shaped.level_m(75) == pytest.approx(1.5)
    assert (raised.min_m3, raised.usable_m3) == pytest.approx((1000, 400 * math.pi))
    assert {node.name: node.head_m.values for node in network.reservoirs}["fixed"] == pytest.approx((43,))
    assert ["tank fixed as a reservoir" in note for note in network.notes] == [True]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" 600 ", "\xa0600\t").encode(),
        lambda text: ("Our village\n" + text).encode(),
        lambda text: text.replace("[PIPES]", "[pipes] ; mains").encode(),
        lambda text: "".join("[" + part for part in reversed(text.replace("[END]", "").split("[")[1:])).encode(),
    ],
)
def test_however_the_file_was_saved(save):
    text = village().replace("town", '"Große Straße"')
    Path("plain.inp").write_bytes(text.encode())
    Path("Bâle é.inp").write_bytes(save(text))
    network = read_network("Bâle é.inp")
    assert physics(network) == physics(read_network("plain.inp"))
    assert own_day(network).pressures_m.columns.tolist() == ["Große Straße"]


def test_what_epanet_opens_and_wntr_misreads(inp):
    network = read_network(
        inp(
            TIMES="Duration 2 DAYS\nHydraulic Timestep 30 MIN",
            PIPES="main outlet town 100 24 130 CV\nriser town tower 100 24 130",
            RULES="RULE 1\nIF SYSTEM CLOCKTIME >= 6 AM\nTHEN PUMP pump STATUS IS CLOSED",
            OPTIONS="Pattern undefined",
        )
    )
    assert (network.hydraulic_step_s, network.units.flow) == (1800, "GPM")
    assert network.daily_demand_m3 == pytest.approx(24 * 100 * UNITS["GPM"])


def test_a_long_pattern_line_is_read_whole(inp):
    network = read_network(inp(PATTERNS="price " + " ".join(str(1 + at / 1000) for at in range(168))))
    assert (len(network.pumps[0].price.values), network.cycle_days) == (168, 7)


def test_a_file_from_epanet_2_3(inp):
    def network(per_metre, disabled="", **changes):
        trigger, later, first = (metres * per_metre for metres in (24, 12, 15))
        rule = f"RULE a\nIF NODE town PRESSURE > {trigger}\nTHEN VALVE v SETTING IS {later}"
        return inp(more_JUNCTIONS="low 0 10", VALVES=f"v town low 100 PRV {first}", RULES=rule + disabled, **changes)

    new = network(
        0.09802,
        LEAKAGE=";none",
        more_OPTIONS="Pressure BAR\nBackflow Allowed YES",
        CONTROLS="LINK pump CLOSED AT TIME 1 DISABLED",
        disabled="\nRULE b\nIF SYSTEM TIME > 1\nTHEN PUMP pump STATUS IS CLOSED\nDISABLED",
    )
    ours, reference = own_day(new), own_day(network(1))
    assert ours.mean_cost == pytest.approx(reference.mean_cost, rel=1e-3)
    assert ours.pressures_m["low"].iloc[[0, -1]].tolist() == pytest.approx([15, 12], rel=1e-3)
    assert len(ours.network.notes) == 2


def test_other_programs_extras_are_skipped_with_a_note(inp):
    network = read_network(inp(TURBINES=";ID", POLYGONS="a 1 2", TIMES="Start Date 2022:10:13"))
    assert physics(network) == physics(read_network(inp()))
    assert [word in " ".join(network.notes) for word in ("TURBINES", "POLYGONS", "Start Date")] == [True] * 3


@pytest.mark.parametrize(
    ("changes", "offender", "words"),
    [
        ({"TURBINES": "t1 a b"}, "[TURBINES]", "TURBINES"),
        ({"more_OPTIONS": "Demand Leakage 3"}, "Demand Leakage", "does not know"),
        ({"more_OPTIONS": "Units XYZ"}, "Units XYZ", "option value"),
        ({"more_PIPES": "x town nowhere 1 100 100"}, "x town", "undefined node nowhere"),
        ({"more_PIPES": "x town tower 1,5 100 100"}, "x town", "1,5"),
        ({"more_PIPES": "x town tower nan 100 100"}, "x town", "nan"),
        ({"more_JUNCTIONS": "town 3 3"}, "town 3 3", "duplicate"),
        ({"more_JUNCTIONS": "island 3 3"}, "island", "unconnected"),
        ({"TANKS": "tower 40 9 1 5 20 0"}, "tower 40", "levels"),
        ({"RULES": "RULE 7\nIF TANK tower COLOUR > 1\nTHEN PUMP pump STATUS IS OPEN"}, "IF TANK", "syntax"),
        ({"CURVES": "curve 100 20\ncurve 200 30"}, "pump well", "curve"),
    ],
)
def test_a_refusal_names_the_file_and_the_line(inp, changes, offender, words):
    path = inp(**changes)
    line = next(at for at, text in enumerate(path.read_text().split("\n"), 1) if text.startswith(offender))
    with pytest.raises(InputError, match=words) as error:
        read_network(path)
    assert f"{path}, line {line}:" in str(error.value)


def test_an_inp_cannot_make_epanet_write_files(inp, tmp_path):
    path = inp(more_OPTIONS="Hydraulics SAVE stray.hyd", REPORT="File stray.rpt")
    before = path.read_bytes()
    assert own_day(path).days == 1
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_wntr_model_is_read_and_left_alone():
    model = wntr.network.WaterNetworkModel(str(bundled_networks()["net1"]))
    model.get_node("11").demand_timeseries_list[0].base_value += 0.01
    before = copy.deepcopy(model.to_dict())
    network = read_network(model)
    assert network.daily_demand_m3 == pytest.approx(read_network("net1").daily_demand_m3 + 864)
    assert model.to_dict() == before
    assert pickle.loads(pickle.dumps(network)) == read_network(model)
    model.get_node("12").add_leak(model, area=0.01, start_time=0)
    with pytest.raises(InputError, match="leak at 12"):
        read_network(model)


def test_threads_may_read_at_once():
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: len(read_network("net3").junctions), range(16))) == {92}


def test_the_library_can_be_named_in_the_environment():
    environment = {**os.environ, "ANYTOWN_EPANET_LIBRARY": "absent.so"}
    done = subprocess.run([sys.executable, "-m", "anytown", "inspect"], env=environment, capture_output=True)
    assert done.returncode == 2
    assert b"absent.so" in done.stderr
    assert b"ANYTOWN_EPANET_LIBRARY" in done.stderr


def test_the_inps_demand_charge_is_billed_each_day(inp):
    network = read_network(inp(more_ENERGY="Demand Charge 2.5"))
    (charge,) = network.with_tariff(anytown.Tariff((0,), (1,))).demand_charges
    assert (charge.price_per_kw, charge.window.values, charge.bill(40), network.notes) == (2.5, (1,), (40, 1), ())
    assert read_network(inp()).demand_charges == ()


def test_a_map_keeps_its_sound_rows(inp):
    rows = "town 1 2\nwell 3,5 4\ntower nan 1\noutlet\nnowhere 5 6"
    network = read_network(inp(COORDINATES=rows, VERTICES="main 1 1\nmain x y\nmain 2 3\ntown 0 0"))
    assert (network.coordinates, network.vertices) == ({"town": (1, 2)}, {"main": ((1, 1), (2, 3))})
    assert {network: 1}[pickle.loads(pickle.dumps(network))] == 1


def test_the_demand_cycle_leaves_prices_out(inp):
    network = read_network(inp(PATTERNS="price 1 2 3\n1 1 2", TIMES="Pattern Timestep 24:00"))
    assert (network.demand_cycle_days, network.cycle_days) == (2, 6)


def test_words_after_a_level_control_get_a_note_with_their_line(inp):
    path = inp(CONTROLS="LINK pump OPEN IF NODE tower BELOW 4 FROM CLOCKTIME 22:00")
    (note,) = read_network(path).notes
    line = next(at for at, text in enumerate(path.read_text().splitlines(), 1) if "CLOCKTIME" in text)
    assert f"line {line}: skipped the words 'FROM CLOCKTIME 22:00'" in note
