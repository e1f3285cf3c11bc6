"""Noisy and late sensors, and a plant that differs from the model."""

import math

import numpy as np
import pytest

import anytown
from anytown import InputError, Sensors
from tests.support import LEVEL_CONTROLS


def readings(path, days=2, **settings):
    """Of the level, the town's pressure, the riser's flow and the demand, under the INP's own controls."""
    with anytown.Simulation(path, days=days, **settings) as sim:
        now, rows = sim.reset(), []
        while not sim.done:
            demand_m3 = now.past_demands_m3[-1] if now.elapsed_periods else 0
            rows.append((now.tank_levels_m["tower"], now.pressures_m["town"], now.flows_m3h["riser"], demand_m3))
            now, _ = sim.step()
    return np.array(rows)


def test_late_readings_are_the_earlier_ones(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    true, late = readings(path), readings(path, sensors=Sensors(delay_periods=2))
    assert late == pytest.approx(np.vstack([true[:1], true[:1], true[:-2]]), abs=1e-6)


def test_noise_has_the_stated_size_and_follows_the_seed(inp):
    path, sensors = inp(CONTROLS=LEVEL_CONTROLS), Sensors(level_sd_m=0.05, pressure_sd_m=0.5)
    noisy = readings(path, 30, sensors=sensors)
    errors = noisy - readings(path, 30)
    assert errors[:, :3].std(axis=0) == pytest.approx([0.05, 0.5, 0], rel=0.1)
    assert (readings(path, sensors=sensors) == noisy[:48]).all()


def test_a_restored_state_has_the_readings_that_were_under_way(inp):
    with anytown.Simulation(inp(), ["pump"], days=1, sensors=Sensors(level_sd_m=0.1, delay_periods=2)) as sim:
        sim.reset()
        sim.step({"pump": True})
        state = sim.state()
        first = [sim.step()[0].storage_m3 for _ in range(4)]
        sim.restore(state)
        assert [sim.step()[0].storage_m3 for _ in range(4)] == first


def test_the_mpc_predicts_across_a_stated_delay():
    policy = anytown.solve("anytown", method="mpc", trials=False).policy
    exact, late = (
        anytown.validate("anytown", policy, days=20, baseline=False, sensors=sensors)
        for sensors in (None, Sensors(level_sd_m=0.05, delay_periods=1))
    )
    assert late.validation.mean_cost < 1.03 * exact.validation.mean_cost
    assert any("No guarantee covers" in note for note in late.notes)


def test_the_single_tank_rule_predicts_across_a_stated_delay(default_run):
    late = anytown.validate("anytown", default_run, days=20, baseline=False, sensors=Sensors(delay_periods=1))
    assert late.validation.mean_cost == pytest.approx(default_run.validation.daily["cost"][:20].mean(), rel=0.02)


@pytest.mark.usefixtures("short_trials")
def test_set_points_switch_late_on_late_levels_and_the_rival_does_not(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    policy = anytown.solve(path, method="setpoints", effort=10).policy
    exact, late = (anytown.validate(path, policy, days=5, sensors=Sensors(delay_periods=delay)) for delay in (0, 2))
    assert np.ptp(late.validation.tank_levels_m["tower"]) > np.ptp(exact.validation.tank_levels_m["tower"]) + 0.1
    assert late.baseline.mean_cost == exact.baseline.mean_cost


def test_a_controller_reads_another_plants_levels_by_its_own_model(inp):
    """The real tank has 200 m² and the model's has 400, so 100 m³ of demand look like 200."""
    plant = inp(TANKS=f"tower 40 3 1 5 {math.sqrt(800 / math.pi)} 0")
    with anytown.Simulation(inp(), ["pump"], plant=plant, demands=np.ones((1, 24))) as sim:
        opening = sim.reset()
        now, _ = sim.step({"pump": False})
        assert now.tank_levels_m["tower"] == pytest.approx(2.5, abs=1e-3)
        assert (opening.storage_m3 - now.storage_m3, sim.true_storage_m3) == pytest.approx((200, 500), abs=0.1)


def test_a_policy_runs_on_another_plant_and_that_is_saved(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    plant = inp(CONTROLS=LEVEL_CONTROLS, TANKS=f"tower 40 3 1 5 {math.sqrt(1200 / math.pi)} 0")
    result = anytown.run(path, method="mpc", trials=False, plant=plant, days=5)
    assert result.policy.design.model.ranges_m3 == pytest.approx([1600])
    assert result.baseline.network.usable_storage_m3 == pytest.approx(1200)
    result.save("out")
    plant.unlink()
    again = anytown.validate(path, "out", config="out/settings.toml")
    assert again.validation.mean_cost == pytest.approx(result.validation.mean_cost)


def test_a_plant_with_other_elements_is_refused(inp):
    with pytest.raises(InputError, match="differ in their junctions, as only one of them has"):
        anytown.validate(inp(), controller=anytown.OwnControls(), plant="net1")


def test_recommend_refuses_what_its_choice_would_not_see():
    with pytest.raises(InputError, match="Leave out sensors"):
        anytown.recommend("net1", sensors=Sensors(delay_periods=1))
