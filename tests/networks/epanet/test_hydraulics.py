import numpy as np
import pytest

from networks import read_network
from networks.epanet.codes import Node
from networks.epanet.hydraulics import Hydraulics
from networks.stations import find_stations


@pytest.mark.parametrize("speed", [1, 1.2])
@pytest.mark.parametrize(
    ("pump", "curve"),
    [
        ("HEAD c", "c 300 33"),
        ("HEAD c", "c 0 50\nc 200 42\nc 400 20"),
        ("HEAD c", "c 50 50\nc 200 42\nc 300 30\nc 400 10"),
        ("HEAD c", "c 0 60\nc 100 55"),
        ("POWER 20", "c 1 1"),
    ],
)
def test_our_reading_of_a_pump_curve_is_epanets(inp, pump, curve, speed):
    network = read_network(inp(PUMPS=f"pump well outlet {pump} SPEED {speed}", CURVES=curve))
    with Hydraulics(network, "pumps", 3600) as hydraulics:
        hydraulics.load_day(0)
        hydraulics.restart()
        hydraulics.switch([1])
        hydraulics.solve()
        lift_m = hydraulics.node_gauges((Node.HEAD, ["outlet"])).values() - 10
        assert network.pumps[0].flow_m3h(lift_m) == pytest.approx(hydraulics.pump_gauges().values()[:1], rel=1e-3)


def test_pumps_form_a_station_if_they_lift_from_one_head_to_one_node(inp):
    pumps = "twin well2 outlet HEAD curve\ndeep well3 outlet HEAD curve\napart well town HEAD curve"
    network = read_network(inp(more_RESERVOIRS="well2 10\nwell3 2", more_PUMPS=pumps))
    assert [station.name for station in find_stations(network)] == ["pump+twin", "deep", "apart"]


def test_a_tank_half_a_second_from_empty_gives_no_more_than_it_has(inp):
    """Stock EPANET lets it supply the whole next hour."""
    network = read_network(inp(TANKS="tower 40 3 1 5 3 0"))
    with Hydraulics(network, "pumps", 3600) as hydraulics:
        hydraulics.load_day(0)
        hydraulics.restart([network.tanks[0].min_m3 + 0.01])
        tanks = hydraulics.tank_gauges()
        hydraulics.solve()
        assert tanks.values()[1] == pytest.approx(-100, rel=1e-3)
        assert hydraulics.advance(tanks) == 1


def test_a_restart_repeats_bit_for_bit():
    with Hydraulics(read_network("net3"), "controls", 3600) as hydraulics:
        tanks, runs = hydraulics.tank_gauges(), []
        hydraulics.load_day(0)
        for _ in range(2):
            hydraulics.restart()
            for _ in range(20):
                hydraulics.solve()
                tanks.read()
                hydraulics.advance(tanks)
            runs.append(tanks.values())
        assert np.array_equal(*runs)
