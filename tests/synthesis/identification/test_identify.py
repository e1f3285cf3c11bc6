"""The measured model, against what a pump's curve and a water balance give on paper."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import anytown
from networks import read_network
from synthesis.identification.identify import identify
from synthesis.identification.pump_groups import PumpGroup
from synthesis.mpc.duty_rotation import DutyRotation
from tests.support import HILL, KWH_PER_M3_PER_M


def measured(path, **options):
    network = read_network(path)
    return identify(network, 3600, [consumer.name for consumer in network.consumers], 0.4, **options)


def curve_m3h(lift_m, design_m3h=300, design_m=33):
    return design_m3h * np.sqrt((4 / 3 * design_m - lift_m) / (design_m / 3))


def test_the_village_is_its_pump_curve_less_its_demand(inp):
    model = measured(inp()).model
    for level_m in (2, 3, 4):
        volumes_m3, lift_m = np.array([400.0 * level_m]), 30 + level_m
        unpumped_m3, idle_m3, pumped_m3 = model.rates_m3(volumes_m3, 0)[0]
        assert unpumped_m3 + idle_m3 == pytest.approx(-100, abs=0.5)
        assert pumped_m3 - idle_m3 == pytest.approx(curve_m3h(lift_m), rel=0.01)
        power_kw = model.power_terms[1] @ model.features(volumes_m3, model.signals[0])
        assert power_kw == pytest.approx(KWH_PER_M3_PER_M * lift_m * curve_m3h(lift_m) / 0.8, rel=0.015)
    assert model.demand_m3 == pytest.approx(100, rel=0.01)


def test_a_pump_of_constant_power(inp):
    model = measured(inp(PUMPS="pump well outlet POWER 25")).model
    assert np.diff(model.rates_m3(np.array([1200.0]), 0)[0, 1:]) == pytest.approx(25 / KWH_PER_M3_PER_M / 33, rel=0.01)


def test_a_booster_moves_water_from_one_store_to_another(inp):
    found = measured(inp(**HILL))
    model = found.model
    assert [store.name for store in model.stores] == ["tower", "top"]
    assert [group.pumps for group in model.groups] == [("pump",), ("booster",)]
    rates_m3 = model.rates_m3(np.array([1200.0, 300.0]), 0)
    assert rates_m3[:, 4] - rates_m3[:, 3] == pytest.approx([-60, 60], rel=0.02)
    assert model.demand_m3[0] == pytest.approx([100, 20], rel=0.02)
    assert found.summary()["error"]["worst_share_of_range"] < 0.005


def test_the_error_is_that_of_samples_which_the_fit_did_not_see(inp):
    fit = measured(inp()).fit
    assert set(fit.excitation.day[np.isfinite(fit.errors_m3[:, 0])] % 4) == {3}
    assert 0.2 < fit.held_out / len(fit.excitation) < 0.3


def test_equal_pumps_count_as_one_kind_and_tanks_that_level_out_as_one_store():
    model = measured("anytown").model
    assert model.groups == (PumpGroup((("111", "222", "333"),), ((0,), (1,), (2,), (3,))),)
    assert [store.name for store in model.stores] == ["65+165+265"]


def test_pumps_in_series_run_together_or_not_at_all(inp):
    series = {"PUMPS": "low well mid HEAD half\nhigh mid outlet HEAD half", "CURVES": "half 300 16.5"}
    (group,) = measured(inp(more_JUNCTIONS="mid 5 0", **series)).model.groups
    assert [group.running(each) for each in group.combinations] == [[], ["low", "high"]]


def test_gravity_inflow_is_in_the_balance(inp):
    spring = {"more_RESERVOIRS": "spring 90", "more_VALVES": "feed lip town 200 FCV 40", "more_JUNCTIONS": "lip 60 0"}
    model = measured(inp(**spring, more_PIPES="fall spring lip 100 300 130")).model
    assert model.rates_m3(np.array([1200.0]), 0)[0, :2].sum() == pytest.approx(-60, abs=1)


def test_pumps_that_no_tank_stands_in_for_or_that_are_named_keep_their_controls(inp):
    closed = inp(more_JUNCTIONS="hill 50 20", more_PUMPS="booster town hill HEAD small", more_CURVES="small 30 30")
    assert measured(closed).unscheduled == {"booster": "no tank can stand in for it"}
    assert measured(inp(**HILL), keep=["booster"]).model.pumps == ("pump",)
    with pytest.raises(anytown.InputError, match=r"no pump 'boster'\. Its pumps are: pump, booster"):
        anytown.inspect(inp(**HILL), keep_controls=["boster"])
    with pytest.raises(anytown.NoPolicyError, match="no pump to schedule"):
        measured(inp(), keep=["pump"])


@given(st.lists(st.integers(0, 5), max_size=40), st.integers(1, 4))
def test_duty_rotation_keeps_within_its_starts_and_shares_them_out(choices, max_starts):
    group = PumpGroup((("a", "b"), ("c",)), tuple((pair, single) for pair in range(3) for single in range(2)))
    rotation, starts = DutyRotation(group, max_starts), dict.fromkeys("abc", 0)
    for time_s, choice in enumerate(choices):
        if rotation.possible[choice]:
            before = rotation.running
            rotation.change(choice, time_s)
            starts |= {name: starts[name] + 1 for name in rotation.running - before}
            assert (len(rotation.running - {"c"}), len(rotation.running & {"c"})) == group.combinations[choice]
    assert max(starts.values()) <= max_starts
    assert abs(starts["a"] - starts["b"]) <= 1
