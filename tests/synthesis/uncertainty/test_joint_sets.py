"""Sets that tie the demands of a model together: polytopes, and ellipsoids with correlation between demands."""

from dataclasses import replace

import numpy as np
import pytest

from networks import InputError
from synthesis import Ellipsoid, InfeasibleError, LinearModel, Policy, Polytope, solve_policy
from tests.peers import rsome_general_cost
from tests.synthesis.models import zones


def random_case(seed):
    """A lopsided box, cut by a few planes that leave the nominal demand inside."""
    random = np.random.default_rng(seed)
    model = zones(2, tanks=1, combinations=2, periods=4, seed=seed, hours_stored=random.uniform(0.5, 3))
    size = model.demand_m3.size
    G = np.vstack([np.eye(size), -np.eye(size), random.normal(size=(4, size))])
    return replace(model, metered=[True, seed % 3 > 0]), G, random.uniform(0.02, 0.3, len(G))


@pytest.mark.parametrize("seed", range(12))
def test_a_polytope_agrees_with_rsome(seed):
    model, G, h = random_case(seed)
    lag, objective = (1, 1, 2, None)[seed % 4], ("worst", "nominal")[seed // 6]
    theirs = rsome_general_cost(model, lambda z: G @ z <= h, lag, objective)
    try:
        policy = solve_policy(model, Polytope(G, h), lag=lag, cyclic=False, objective=objective, smooth=False)
    except InfeasibleError:
        assert theirs is None
    else:
        assert (policy.worst_cost if objective == "worst" else policy.expected_cost) == pytest.approx(theirs, rel=1e-5)


def test_a_lopsided_polytope_on_paper():
    """Demand of 100 may be 10 % lower, and 30 % higher in the two periods together. A schedule must pump 230."""
    model = LinearModel(B=1, cost=1, demand_m3=[100, 100], initial_m3=0)
    errors = Polytope([[-1, 0], [0, -1], [1, 1]], [0.1, 0.1, 0.3])
    policy = solve_policy(model, errors, lag=None, cyclic=False)
    assert policy.worst_cost == pytest.approx(230)
    assert policy.volume_ranges_m3.loc[1, "store 1"].tolist() == pytest.approx([0, 30, 50], abs=1e-6)
    assert errors.contains([[0.4, -0.1], [0.2, 0.2], [-0.2, 0]]).tolist() == [True, False, False]


def test_a_policy_with_a_polytope_and_an_unmetered_demand_is_saved():
    model, G, h = random_case(0)
    policy = solve_policy(replace(model, volume_max_m3=np.inf), Polytope(G, h), cyclic=False)
    policy.save("policy.json")
    loaded = Policy.load("policy.json")
    assert (loaded.worst_cost, loaded.model.metered.tolist()) == (pytest.approx(policy.worst_cost), [True, False])
    assert np.isinf(loaded.model.volume_max_m3).all()


@pytest.mark.parametrize(
    ("G", "h", "message"),
    [
        ([[1, 0], [-1, 0], [0, 1]], [1, 1, 1], r"unbounded in z\[1\]"),
        ([[1], [-1]], [1, -0.1], "leaves out the nominal demand"),
        ([[1], [-1]], [1], "a number for each of its rows"),
        ([[1], [-1]], [1, 1], "has 1 columns, but it needs 2"),
    ],
)
def test_a_wrong_polytope_is_refused(G, h, message):
    with pytest.raises(InputError, match=message):
        solve_policy(LinearModel(B=1, cost=1, demand_m3=[100, 100], initial_m3=0), Polytope(G, h), cyclic=False)


@pytest.mark.parametrize("correlation", [-1, -0.5, 0, 0.8, 1])
def test_correlation_between_two_demands_on_one_tank(correlation):
    """Each is 100 ± 10, so their sum's deviation is 10 √(2 + 2 × correlation)."""
    model = LinearModel(B=1, cost=1, demand_m3=[[100, 100]], initial_m3=0)
    errors = Ellipsoid([[1, correlation], [correlation, 1]], 0.1)
    expected = 200 + 10 * np.sqrt(2 + 2 * correlation)
    assert solve_policy(model, errors, cyclic=False).worst_cost == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("metered", "cost"), [([True, True], 100), ([False, True], 110), ([True, False], 100)])
def test_a_rule_learns_one_demand_from_another_that_it_may_see(metered, cost):
    """The first demand of period 0 foretells the second of period 1 exactly, and only that one draws on the tank."""
    demand_m3 = [[100, 0], [0, 100]]
    model = LinearModel(B=1, E=[[0, 1]], cost=1, demand_m3=demand_m3, initial_m3=0, metered=metered)
    policy = solve_policy(model, Ellipsoid(np.ones((4, 4)), 0.1), cyclic=False, objective="nominal")
    assert policy.expected_cost == pytest.approx(cost, abs=0.05)
