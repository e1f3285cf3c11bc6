"""The horizon LP and the switching logic, on one tank and one pump of 300 m³ a period."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from networks.limits import Limits
from synthesis.identification.pump_groups import PumpGroup
from synthesis.identification.surrogate import Linearisation
from synthesis.mpc.duty_rotation import DutyRotation
from synthesis.mpc.horizon_lp import HorizonLp
from synthesis.mpc.parameters import MpcParameters
from synthesis.mpc.switch_times import Outlook, choose_legs
from synthesis.mpc.switching import reserved_starts

ONE_PUMP = PumpGroup((("pump",),), ((0,), (1,)))


def plan(prices, demand_m3, ceiling_m3, now=None):
    """Four periods. Running costs the period's price, and the floor is 100 m³."""
    ones = np.ones((4, 1))
    linear = Linearisation(np.ones((4, 1, 1)), np.tile([0.0, 300.0], (4, 1, 1)), ones, ones, ones)
    layout = SimpleNamespace(spans=[slice(0, 2)], ranges_m3=np.array([1000.0]))
    lp = HorizonLp(layout, linear, 1.0, max(prices) / 300, np.ones(1), MpcParameters())
    lp.set_costs(np.outer(prices, [0, 1]), 0 * ones)
    lp.set_duties(np.zeros((4, 2)), np.ones((4, 2)))
    lp.set_stores(-demand_m3 * ones, 100 * ones, ceiling_m3 * ones, now)
    return lp.solve()


def test_a_day_that_repeats_pumps_in_its_cheapest_periods():
    """400 m³ are one whole period at 1, and a third of one at 2."""
    found = plan([1, 2, 5, 4], 100, 1000)
    assert (*found.duties[:, 1], found.objective) == pytest.approx((1, 1 / 3, 0, 0, 1 + 2 / 3))


def test_a_small_tank_moves_pumping_into_dearer_periods():
    """With 150 m³ of room, period 0 pumps 250 and period 1 tops up. The 50 that period 3 lacks are cheapest there."""
    found = plan([1, 2, 5, 4], 100, 250)
    assert 300 * found.duties[:, 1] == pytest.approx([250, 100, 0, 50])
    assert found.closing_m3[:, 0] == pytest.approx([250, 250, 150, 100])


def test_the_horizon_begins_at_the_present_volume():
    """From 150 m³ before period 2, 50 are needed at 5 and 100 at 4. The next day's first period serves the rest."""
    found = plan([1, 2, 5, 4], 100, 1000, now=(2, np.array([150.0])))
    assert 300 * found.duties[:, 1] == pytest.approx([200, 0, 50, 100])


def test_a_pump_that_is_too_small_runs_throughout():
    found = plan([1, 2, 5, 4], 400, 1000, now=(0, np.array([200.0])))
    assert found.duties[:, 1] == pytest.approx(np.ones(4))
    assert found.closing_m3[:, 0] == pytest.approx([100, 0, -100, -200])


def legs(duty, *, running, then, opening_m3=500.0, locked_s=0, start_m3=10.0, max_starts=4, **outlook):
    """An hour in which 100 m³ are drawn, between a floor of 100 and a ceiling of 900."""
    rotation = DutyRotation(ONE_PUMP, max_starts)
    rotation.change(running, 0)
    usual = Outlook(
        opening_m3=np.array([opening_m3]),
        others_m3=np.array([-100.0]),
        effects_m3=np.array([[0.0], [300.0]]),
        lower_m3=np.array([[100.0], [50.0]]),
        upper_m3=np.array([[900.0], [1000.0]]),
        full_penalty=np.ones(1),
        needed_m3=np.full((2, 1), -np.inf),
        avoided=np.zeros(2, dtype=bool),
        avoided_next=np.zeros(2, dtype=bool),
        planned=np.array([1 - duty, duty]),
        next_choice=then,
    )
    weight = np.array([start_m3])
    outlook = replace(usual, **{key: np.array(value) for key, value in outlook.items()})
    return tuple(choose_legs(outlook, rotation, weight, 300.0, 3600, locked_s, Limits(), MpcParameters()))


@pytest.mark.parametrize(
    ("duty", "state", "expected"),
    [
        (1 / 3, {"running": 1, "then": 0}, (1, 0, 1200)),  # it goes on for its 20 minutes, and stops
        (1 / 3, {"running": 0, "then": 1}, (0, 1, 2400)),  # it starts late, so that one start serves both periods
        (0.1, {"running": 1, "then": 0, "locked_s": 840}, (1, 0, 840)),  # its least running time comes first
        (0.1, {"running": 0, "then": 0, "start_m3": 40.0}, (0, 0, 3600)),  # 30 m³ are not worth a start of 40
        (1 / 3, {"running": 0, "then": 1, "max_starts": 0}, (0, 0, 3600)),
        # The floor is 50 m³ away, which is 30 minutes. A minute later costs 6 × 1.67 m³ and gains only 5.
        (1 / 3, {"running": 0, "then": 1, "opening_m3": 150.0}, (0, 1, 1800)),
        # The same at the ceiling, 100 m³ away at 200 m³ an hour, if a full tank weighs 3.
        (0.9, {"running": 1, "then": 0, "opening_m3": 800.0, "full_penalty": [3.0], "max_starts": 1}, (1, 0, 1800)),
        # At the floor it must start at once. It then runs on, for a run within one period would waste a start.
        (0.4, {"running": 0, "then": 0, "opening_m3": 100.0}, (1, 1, 3600)),
        (0.9, {"running": 1, "then": 1}, (1, 0, 3240)),  # it stops late, so that the next plan may drop the restart
        (0.1, {"running": 0, "then": 1, "start_m3": 40.0}, (0, 1, 3240)),  # a start that is due anyway is free
        (0.1, {"running": 0, "then": 1, "avoided_next": [False, True]}, (0, 0, 3600)),  # it could not stop in time
        (1, {"running": 0, "then": 1, "start_m3": 1e4}, (1, 1, 3600)),
        # A pump that cannot start again runs on, until the tank holds the 550 m³ that last out the day.
        (0.1, {"running": 1, "then": 0, "needed_m3": [[550.0], [-np.inf]], "max_starts": 1}, (1, 0, 1800)),
    ],
)
def test_a_duty_fraction_becomes_a_switching_time(duty, state, expected):
    assert legs(duty, **state) == expected


def test_equal_pumps_take_turns_until_their_starts_are_spent():
    rotation, ran = DutyRotation(PumpGroup((("a", "b"),), ((0,), (1,), (2,))), 2), []
    for hour in range(4):
        rotation.change(1, 3600 * hour)
        ran += rotation.running
        rotation.change(0, 3600 * hour + 1800)
    assert (ran, rotation.possible.tolist()) == (["a", "b", "a", "b"], [True, False, False])
    rotation.new_day()
    assert rotation.possible.all()


TWO_PUMPS = PumpGroup((("a", "b"),), ((0,), (1,), (2,)))


def test_two_pumps_start_one_after_the_other_unless_one_alone_is_barred():
    rotation = DutyRotation(TWO_PUMPS, 2)
    assert rotation.step_towards(2, np.array([False, False, False])) == 1
    assert rotation.step_towards(2, np.array([False, True, False])) == 2


def test_a_start_weighs_more_as_starts_run_out_or_are_reserved():
    rotation = DutyRotation(ONE_PUMP, 4)
    assert [rotation.scarcity(4, np.array([reserved])).item() for reserved in (0, 3)] == [1, 3]
    for choice in (1, 0) * 4:
        rotation.change(choice, 0)
    assert rotation.scarcity(4, np.zeros(1)).item() == 9


def test_spare_starts_are_those_that_cycling_between_the_limits_leaves():
    """400 m³ of room take 4 h to drain and 2 h to fill. From full, the pump starts at hours 4, 10 and 16 of 20."""
    hours = [[-100.0, 200.0]] * 20, [100.0] * 20, [500.0] * 20
    assert DutyRotation(ONE_PUMP, 4).spare_starts(500, *hours) == 1
    assert DutyRotation(ONE_PUMP, 4).spare_starts(500, *(each[:3] for each in hours)) == np.inf


def test_a_start_is_reserved_for_each_pause_in_dear_hours_to_come():
    running, prices = np.array([[1], [0], [1], [1], [0], [1]]), np.array([1, 3, 1, 1, 3, 1])
    assert reserved_starts(running, prices)[:, 0].tolist() == [2, 1, 1, 1, 0, 0]
    assert not reserved_starts(running, np.ones(6)).any()
