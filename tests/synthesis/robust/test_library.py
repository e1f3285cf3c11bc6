"""The counterpart as a researcher uses it: short models, labelled results, and errors that speak of arguments."""

from dataclasses import replace

import numpy as np
import pytest

from networks import InputError
from synthesis import Box, InfeasibleError, Limit, LinearModel, ideal_cost, solve_policy

SHORT = {"B": 1, "cost": [1, 3], "demand_m3": [100, 100], "initial_m3": 0}


def chain():
    """A well fills the low tank, and a booster lifts from that into the high one."""
    return LinearModel(
        stores=["low", "high"],
        controls=["well", "booster"],
        B=[[1, -1], [0, 1]],
        cost=[[1], [1], [3], [3]],
        demand_m3=np.full((4, 2), [50, 20]),
        control_max=[200, 60],
        volume_max_m3=[150, 50],
        initial_m3=[60, 25],
    )


def test_a_short_model_is_broadcast_and_needs_no_upper_bounds():
    model = LinearModel(**SHORT)
    assert (model.B.shape, model.A.tolist(), model.stores) == ((2, 1, 1), [[1]], ("store 1",))
    assert ideal_cost(model) == pytest.approx(200)
    assert solve_policy(model, Box(0.2), cyclic=False).worst_cost == pytest.approx(240)
    unlimited = replace(model, limits=[Limit("total", 1, [150, np.inf])])
    assert ideal_cost(unlimited) == pytest.approx(150 + 3 * 50)


def test_a_model_can_be_given_more_demands():
    wider = replace(chain(), demand_m3=np.ones((4, 3)), E=np.ones((2, 3)))
    assert wider.metered.tolist() == [True] * 3


def test_two_opposite_limits_hold_a_flow_constant():
    change = np.array([[-1.0], [1.0]])
    model = LinearModel(**SHORT, limits=[Limit("rise", change, [0]), Limit("fall", -change, [0])])
    assert solve_policy(model, Box(0.2), cyclic=False).worst_cost == pytest.approx(120 * 1 + 120 * 3)


@pytest.mark.parametrize("lag", [1, 2])
def test_next_controls_keep_every_store_in_its_range_day_after_day(lag):
    model, random = chain(), np.random.default_rng(lag)
    policy = solve_policy(model, Box(0.1), lag=lag)
    opening_m3 = volumes_m3 = policy.rule.opening.centre_m3
    demands_m3 = np.tile(model.demand_m3, (3, 1)) * random.choice([0.9, 1.1], (12, 2))
    for period, demand_m3 in enumerate(demands_m3):
        controls = policy.next_controls(demands_m3[:period], opening_m3)
        volumes_m3 = volumes_m3 + model.B[0] @ [controls["well"], controls["booster"]] - demand_m3
        ranges_m3 = policy.volume_ranges_m3.loc[period % 4]
        assert (ranges_m3["low"] - 1e-5 <= volumes_m3).all()
        assert (volumes_m3 <= ranges_m3["high"] + 1e-5).all()


def test_the_gains_say_what_next_controls_do():
    model = chain()
    policy = solve_policy(model, Box(0.1), cyclic=False)
    more_m3 = model.demand_m3[:3] + np.array([[0, 0], [0, 1], [0, 0]])
    usual, raised = policy.next_controls(model.demand_m3[:3]), policy.next_controls(more_m3)
    assert usual == pytest.approx(policy.control_ranges.loc[3, "nominal"].to_dict())
    assert policy.gains.loc[3, (1, "high")].to_dict() == pytest.approx({key: raised[key] - usual[key] for key in usual})
    assert policy.gains.to_numpy().any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": [1, 2, 3]}, r"cost has the shape \(3,\), which does not broadcast to periods × controls, \(2, 1\)"),
        ({"cost": None}, "cost is missing"),
        ({"B": "one"}, "B should be a number"),
        ({"stores": "tank"}, "stores should be a list of names"),
        ({"control_max": -np.inf}, "control_max must be finite numbers, or inf for no bound"),
        ({"limits": [3]}, "limits should be a list of synthesis.Limit"),
    ],
)
def test_a_wrong_model_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        LinearModel(**SHORT | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "net1"}, "model should be a LinearModel, not a str"),
        ({"demands": 0.2}, r"such as Box\(0.2\), not a float"),
        ({"lag": 1.5}, "lag is 1.5"),
        ({"cyclic": "no"}, "cyclic is 'no'"),
        ({"model": LinearModel(**SHORT | {"cost": -1})}, "cost has no least value"),
    ],
)
def test_a_wrong_argument_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve_policy(**{"model": LinearModel(**SHORT), "demands": Box(0.2), "cyclic": False} | changes)


def test_a_refusal_names_arguments_and_no_flags():
    with pytest.raises(InfeasibleError, match=r"use Box\(0\.\d+\), or give a shorter lag") as error:
        solve_policy(chain(), Box(0.9), lag=2)
    assert "--" not in str(error.value)
