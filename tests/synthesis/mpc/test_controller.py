"""The MPC on the village in EPANET: its margins, when it plans, what it learns, and when it falls back."""

from dataclasses import replace

import numpy as np
import pytest

import anytown
from anytown import DemandSurge, FireFlow, PumpWear
from networks.limits import Limits
from networks.profile import Profile
from synthesis.controllers.switching import SwitchingController
from synthesis.mpc.controller import Mpc
from tests.support import CALM, LEVEL_CONTROLS, village


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("mpc") / "village.inp"
    path.write_text(village(CONTROLS=LEVEL_CONTROLS), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def policy(path):
    return anytown.solve(path, method="mpc", spatial=0).policy


def run(path, design, days=6, **scenario):
    controller = SwitchingController(design)
    controller.decisions = []
    result = anytown.validate(path, controller=controller, days=days, baseline=False, **scenario)
    return result.validation, controller.decisions, " ".join(result.notes)


def test_the_margins_are_what_demand_and_the_models_error_can_do_in_a_period(policy):
    """Demand may be 20 m³ higher in an hour. Under the top, 2 % of the 1,520 m³ of room is more than 0.4 of that."""
    design = policy.design
    assert design.model.error_m3.item() < 2
    assert design.floors_m3 - design.min_m3 == pytest.approx(np.full((24, 1), 20 + design.model.error_m3), abs=0.01)
    assert design.max_m3 - design.ceilings_m3 == pytest.approx(np.full((24, 1), 30.4), abs=0.01)
    wide = replace(design, radius_m3=10 * design.radius_m3)
    assert (wide.max_m3 - wide.ceilings_m3).mean() == pytest.approx(0.4 * 200, abs=1)


def test_the_floor_rises_before_hours_in_which_the_pump_is_barred(policy):
    """For three hours a spell of high demand takes 108 m³ each."""
    avoided = np.zeros((24, 2), dtype=bool)
    avoided[15:18, 1] = True
    floors_m3 = replace(policy.design, avoided=avoided).floors_m3[:, 0]
    assert floors_m3[14] - floors_m3[17] == pytest.approx(3 * 108, rel=0.03)


def test_the_rules_reserve_covers_the_dear_hours_and_the_horizon_ends_on_the_reference(policy):
    """The rule does not pump from noon, so the tower must by then hold each later hour's demand and model error."""
    design = policy.design
    ahead_m3 = design.floors_ahead_m3[12, :, 0] - design.min_m3[:, 0]
    assert ahead_m3[17] == pytest.approx(6 * policy.spread.radius_m3.mean(), rel=0.05)
    assert design.floors_ahead_m3[12, 11] == pytest.approx(design.reference.volumes_m3[12])
    assert policy.spread.radius_m3.min() > 20 + 2 * design.model.error_m3  # the linear form adds an error of its own


def test_it_plans_when_a_pump_is_to_switch_the_price_changes_or_the_tower_leaves_its_tube(path, policy):
    _, calm, _ = run(path, policy.design, days=2, **CALM)
    planned = [hour for hour, each in enumerate(calm[24:]) if each.replanned]
    assert {0, 12} <= set(planned)
    assert not set(planned) & set(range(13, 20))
    fire = FireFlow(junction="town", flow_m3h=30, start_h=24 + 14, hours=1)
    _, drawn, _ = run(path, policy.design, days=2, disturbances=[fire], **CALM)
    assert [each.replanned for each in drawn[24 + 13 : 24 + 17]] == [False, False, True, False]


def test_it_learns_a_lasting_rise_in_demand(path, policy):
    found, _, notes = run(path, policy.design, disturbances=[DemandSurge(factor=1.15)], **CALM)
    assert any(f"had learnt that demand is about {x} % above its model." in notes for x in (14, 15))
    assert found.failed_days == 0
    assert found.flows_m3h["pump"].to_numpy().reshape(-1, 24)[2:, 12:].sum() == 0


def test_it_tells_worn_pumps_from_higher_demand(path, policy):
    """At 96 % speed the curve 44 − 11 (q/300)² gives 246 m³/h against 33.1 m, and not 299: 18 % less."""
    found, _, notes = run(path, policy.design, disturbances=[PumpWear()], **CALM)
    assert any(f"learnt that the output of pump pump is about {x} % below its model." in notes for x in (17, 18, 19))
    assert found.failed_days == 0


def test_a_burst_makes_it_fall_back_to_level_control_say_so_and_return(path, policy):
    burst = FireFlow(junction="town", flow_m3h=120, start_h=24, hours=48)
    found, decisions, notes = run(path, policy.design, days=12, disturbances=[burst], **CALM)
    fallback = np.array([each.fallback for each in decisions]).reshape(12, 24)
    assert (fallback[0].any(), fallback[2].all(), fallback[-1].any()) == (False, True, False)
    assert "fell back to level control" in notes
    assert "first on day 2" in notes
    assert found.failed_days == 0
    assert found.tank_levels_m["tower"].iloc[72:96].min() > 2.5  # in the dear hours too


def test_demand_within_the_set_causes_no_fallback(path, policy):
    _, decisions, notes = run(path, policy.design, days=60, spatial=0)
    assert not any(each.fallback for each in decisions)
    assert "MPC" not in notes


def test_a_bar_holds_under_the_floor_and_gives_way_before_the_tower_runs_out(policy):
    avoided = np.zeros((24, 2), dtype=bool)
    avoided[13:22, 1] = True
    design = replace(policy.design, avoided=avoided)
    least_m3 = design.min_m3[13]
    assert [Mpc(design, 13).decide(least_m3 + m3).duties[1] > 0 for m3 in (300, 50)] == [False, True]


def test_a_new_price_alone_makes_it_plan_again(path, policy):
    """The pump rests from noon until evening, whatever the price does at 16:00."""
    model = replace(policy.design.model, prices=(Profile((0.1,) * 12 + (0.3,) * 4 + (0.31,) * 8, 3600),))
    _, calm, _ = run(path, replace(policy.design, model=model), days=2, **CALM)
    assert [each.replanned for each in calm[24 + 15 : 24 + 18]] == [False, True, False]


def test_a_pump_on_its_last_start_stops_only_once_the_tower_will_last_until_midnight(policy):
    """At 14:00 ten hours of 108 m³ are still to come, so 600 m³ above the floor are too few."""
    runs_on = []
    for starts in (1, 4):
        mpc = Mpc(replace(policy.design, limits=Limits(max_starts=starts)), 14)
        mpc.rotations[0].change(1, 0)
        runs_on.append(mpc.decide(policy.design.floors_m3[14] + 600).duties[1] > 0.9)
    assert runs_on == [True, False]


def test_the_water_that_a_last_stop_needs_is_that_of_the_rest_of_the_day(policy):
    """After 14:00 to 15:00 come nine hours, in which a spell of high demand takes 108 m³ each."""
    mpc = Mpc(replace(policy.design, limits=Limits(max_starts=1)), 14)
    mpc.rotations[0].change(1, 0)
    off_m3, on_m3 = mpc._logics[0]._needed_m3(mpc.rotations[0], 14)[:, 0]
    assert (off_m3 - policy.design.floors_m3[23, 0], on_m3) == (pytest.approx(9 * 108, rel=0.03), -np.inf)
