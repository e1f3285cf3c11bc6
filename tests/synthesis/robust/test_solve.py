import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from synthesis import Box, InfeasibleError, Limit, LinearModel, Source, ideal_cost, one_tank_model, solve_policy
from tests.peers import rsome_costs
from tests.support import paper_model, random_model

# θ, lag, and the worst and expected cost as multiples of the nominal day's ideal cost.
REFERENCE = [
    (0.05, 1, 1.07859, 1.01084),
    (0.10, 1, 1.15718, 1.02168),
    (0.15, 1, 1.23576, 1.03251),
    (0.20, 1, 1.31435, 1.04335),
    (0.25, 1, 1.39294, 1.05419),
    (0.30, 1, 1.47153, 1.06503),
    (0.20, 2, 1.35017, 1.08341),
    (0.20, 3, 1.39183, 1.12640),
    (0.20, 4, 1.43349, 1.17256),
    (0.20, 6, 1.52194, 1.26743),
    (0.15, 6, 1.39145, 1.20057),
    (0.10, 6, 1.26097, 1.13371),
    (0.05, 6, 1.13048, 1.06686),
    (0.15, 8, 1.45422, 1.27684),
    (0.10, 8, 1.30281, 1.18456),
    (0.05, 8, 1.15141, 1.09228),
    (0.05, None, 1.20622, 1.20622),
]


@pytest.mark.parametrize(("theta", "lag", "worst", "expected"), REFERENCE)
def test_the_papers_case(theta, lag, worst, expected):
    model = paper_model()
    policy, ideal = solve_policy(model, Box(theta), lag=lag, cyclic=False), ideal_cost(model)
    assert (policy.worst_cost / ideal, policy.expected_cost / ideal) == pytest.approx((worst, expected), abs=1e-5)


@pytest.mark.parametrize(
    ("theta", "lag", "largest"), [(0.25, 6, None), (0.2, 7, None), (0.2, 8, 0.158), (0.1, None, None), (0.6, 1, 0.510)]
)
def test_infeasible_cases_and_their_largest_theta(theta, lag, largest):
    model = paper_model()
    with pytest.raises(InfeasibleError) as error:
        solve_policy(model, Box(theta), lag=lag, cyclic=False)
    found = error.value.largest_theta
    if largest:
        assert found == pytest.approx(largest, abs=5e-4)
    assert solve_policy(model, Box(found), lag=lag, cyclic=False).theta == found
    assert rsome_costs(model, found + 2e-4, lag) is None


def test_the_binding_limits_are_those_of_the_papers_footnote():
    """At lag 6 the band of the six busiest hours in a row, from 06:00 or from 09:00, must fit in the tank."""
    model = paper_model()
    with pytest.raises(InfeasibleError, match=r"minimum volume of storage: (11:00-12:00|1[234]:00-1[345]:00)") as error:
        solve_policy(model, Box(0.25), lag=6, cyclic=False)
    assert error.value.largest_theta == pytest.approx(4760 / (2 * model.demand_m3[6:12].sum()), abs=1e-4)
    assert set(error.value.binding) == {"the minimum volume of storage", "the maximum volume of storage"}


def test_a_nominal_demand_that_cannot_be_met():
    model = one_tank_model([10, 50, 10], [Source("s", 1, 20)], min_m3=0, max_m3=15, initial_m3=15)
    with pytest.raises(InfeasibleError, match=r"(?s)any θ.*capacity of s: 01:00-02:00") as error:
        solve_policy(model, Box(0.1), cyclic=False)
    assert error.value.largest_theta is None
    assert math.isnan(ideal_cost(model))


def test_two_periods_on_paper():
    """The cheap period fills to 150 less 80; the dear one adds what 120 more could take, 70 + d₁ − 100."""
    model = one_tank_model([100, 100], [Source("s", [1, 3], 1000)], min_m3=0, max_m3=70, initial_m3=0)
    policy = solve_policy(model, Box(0.2), cyclic=False)
    assert policy.next_flows() == {"s": pytest.approx(150)}
    assert policy.next_flows([110]) == {"s": pytest.approx(80)}
    assert (policy.worst_cost, policy.expected_cost, ideal_cost(model)) == pytest.approx((420, 360, 260))


@pytest.mark.parametrize("seed", range(40))
def test_random_models_agree_with_rsome(seed):
    model, theta = random_model(seed), (0.1, 0.2, 0.35)[seed % 3]
    options = {
        "lag": (1, 1, 2, 3, None)[seed % 5],
        "cyclic": seed % 4 == 1,
        "objective": ("worst", "nominal")[seed % 7 > 4],
    }
    theirs = rsome_costs(model, theta, **options)
    if theirs is None:
        with pytest.raises(InfeasibleError):
            solve_policy(model, Box(theta), **options)
    else:
        policy = solve_policy(model, Box(theta), **options)
        assert (policy.worst_cost, policy.expected_cost) == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_ideal_cost_is_that_of_the_papers_lp_6(seed):
    model = replace(random_model(seed), limits=())
    demand = model.demand_m3[:, 0] * np.random.default_rng(seed).uniform(0.8, 1.2, model.periods)
    added = np.repeat(np.tri(model.periods), len(model.controls), axis=1) * model.period_hours
    drift = model.initial_m3[0] - demand.cumsum()
    theirs = linprog(
        model.cost.ravel(),
        np.vstack([added, -added]),
        np.concatenate([model.volume_max_m3[:, 0] - drift, drift - model.volume_min_m3[:, 0]]),
        bounds=np.transpose([model.control_min.ravel(), model.control_max.ravel()]),
    )
    assert ideal_cost(model, demand) == pytest.approx(theirs.fun)


def test_day_after_day_in_the_papers_limits():
    model = paper_model()
    policy = solve_policy(model, Box(0.2))
    assert policy.expected_cost / ideal_cost(model, cyclic=True) == pytest.approx(1.038, abs=5e-4)
    assert (*policy.rule.opening.low_m3, *policy.rule.opening.high_m3) == pytest.approx((1800, 2226), abs=0.5)
    assert policy.lead_in.opening.centre_m3 == pytest.approx([4180])


def test_a_fixed_schedule_cannot_hold_day_after_day():
    with pytest.raises(InfeasibleError, match="cyclic=False") as error:
        solve_policy(paper_model(), Box(0.01), lag=None)
    assert error.value.largest_theta == 0


def test_smoothing_costs_nothing_and_lowers_the_peak():
    rough, smooth = (solve_policy(paper_model(), Box(0.2), cyclic=False, smooth=wanted) for wanted in (False, True))
    assert (smooth.worst_cost, smooth.expected_cost) == pytest.approx((rough.worst_cost, rough.expected_cost))
    assert smooth.certificate.controls.high.max() < 2400 < rough.certificate.controls.high.max()


def test_with_storage_to_spare_the_band_stays_at_the_initial_volume():
    model = one_tank_model([10] * 4, [Source("s", [1, 1, 2, 2], 40)], min_m3=0, max_m3=1000, initial_m3=700)
    assert solve_policy(model, Box(0.1)).rule.opening.centre_m3 == pytest.approx([700])


@pytest.mark.parametrize("cyclic", [False, True])
def test_two_leaky_stores_at_every_corner_of_the_box(cyclic):
    """The general model, against brute force: an affine function has its extremes at the corners."""
    each = np.ones((3, 2))
    model = LinearModel(
        period_hours=1,
        stores=("low", "high"),
        controls=("well", "booster"),
        A=[[0.95, 0.02], [0.05, 0.9]],
        B=np.array([1, 0.9, 1.1])[:, None, None] * [[1, -1], [0, 1]],
        E=[[1, 0.2], [0, 0.8]],
        c=each * [2, 0],
        demand_m3=[[10, 20], [30, 10], [20, 20]],
        cost=[[1, 2], [3, 1], [2, 4]],
        control_min=0 * each,
        control_max=each * [70, 40],
        volume_min_m3=5 * each,
        volume_max_m3=60 * each,
        initial_m3=[30, 20],
        limits=(Limit("power", each, np.array([80.0, 90, 80])),),
    )
    policy = solve_policy(model, Box(0.2), cyclic=cyclic)
    rule, costs, lowest = policy.rule, [], []
    for corner in itertools.product((-1, 1), repeat=8):
        deviation, offset = (
            0.2 * model.demand_m3 * np.reshape(corner[:6], (3, 2)),
            rule.opening.half_width_m3 * corner[6:],
        )
        flows = rule.nominal + np.tensordot(rule.demand_gains, deviation) + rule.opening_gains @ offset
        volume = rule.opening.centre_m3 + offset
        for t in range(3):
            volume = (
                model.A @ volume + model.B[t] @ flows[t] - model.E @ (model.demand_m3[t] + deviation[t]) + model.c[t]
            )
            lowest.append(min(*(volume - 5), *(60 - volume), *flows[t], model.limits[0].bounds[t] - flows[t].sum()))
        assert not cyclic or np.abs(rule.opening.excess_m3(volume)).max() < 1e-6
        costs.append((model.cost * flows).sum())
    assert min(lowest) == pytest.approx(0, abs=1e-6)
    assert (max(costs), np.mean(costs)) == pytest.approx((policy.worst_cost, policy.expected_cost))
