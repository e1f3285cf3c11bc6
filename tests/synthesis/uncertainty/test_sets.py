import json
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from scipy import sparse

from networks import InputError
from synthesis import (
    Box,
    Budget,
    Ellipsoid,
    InfeasibleError,
    PeakCharge,
    PeriodBox,
    Policy,
    Source,
    ideal_cost,
    one_tank_model,
    solve_policy,
    solve_tolerant,
)
from synthesis.robust.lp import Linear
from synthesis.uncertainty.set_file import set_from_table
from tests.peers import cutting_plane_cost
from tests.support import paper_model
from tests.synthesis.models import follow, zones

WIDTHS = [0.1, 0.2, 0.4]
SETS = [Box(0.4), PeriodBox(WIDTHS), Budget(WIDTHS, 1.5), Ellipsoid(np.diag(np.square(WIDTHS)) / 4, 2)]


@pytest.mark.parametrize(
    ("demands", "inside"),
    list(zip(SETS, ([1, 1, 1, 1, 0, 0], [1, 1, 1, 0, 0, 0], [1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]), strict=True)),
)
def test_what_each_set_contains(demands, inside):
    z = np.array([[1, 0, -0.5], [0.6, -0.64, 0.48], [1, 1, -1], [1.1, 0, 0], [0, 0, 1.1], [np.nan, 0, 0]])
    assert demands.theta == pytest.approx(0.4)
    assert demands.contains(z * WIDTHS).tolist() == inside
    assert demands.scaled(0.5).contains(z * WIDTHS / 2).tolist() == inside
    assert set_from_table(json.loads(json.dumps(demands.table()))).contains(z * WIDTHS).tolist() == inside


def test_the_reach_of_each_set_on_paper():
    assert [demands.reach(np.array([3.0, -12, 4]))[0] for demands in SETS] == pytest.approx([19, 19, 14, 13])


def test_a_singular_ellipsoid_is_flat():
    line = Ellipsoid(np.outer([0.1, -0.2, 0], [0.1, -0.2, 0]), 1)
    assert line.contains([[0.1, -0.2, 0], [0.05, -0.09, 0], [0, 0, 0.01]]).tolist() == [True, False, False]
    assert line.reach(np.array([[1.0, 1, 5], [1, -1, 5]]))[0] == pytest.approx([0, 2])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"kind": "ball"}, "not known"),
        ([], "not known"),
        ({"kind": "box", "theta": "0.2"}, "theta is"),
        ({"kind": "budget", "widths": [0.1]}, "lacks 'budget'"),
        ({"kind": "budget", "widths": [0.1], "budget": -1}, "budget is -1"),
        ({"kind": "period box", "widths": [0.1, None]}, "finite"),
        ({"kind": "period box", "widths": [-0.1]}, "from 0 up"),
        ({"kind": "ellipsoid", "covariance": [[1, 2], [2, 1]], "radius": 1}, "eigenvalue"),
        ({"kind": "ellipsoid", "covariance": [1, 2], "radius": 1}, "square"),
    ],
)
def test_a_faulty_set(table, words):
    with pytest.raises(InputError, match=f"set.json: .*{words}"):
        set_from_table(table, "set.json")


def correlated(periods, deviation, correlation):
    return deviation**2 * correlation ** np.abs(np.subtract.outer(range(periods), range(periods)))


@pytest.mark.parametrize(("demands", "reach_m3"), list(zip(SETS, [120, 70, 50, np.sqrt(2100)], strict=True)))
@pytest.mark.parametrize("days", [1, 2])
def test_a_fixed_schedule_on_paper(demands, reach_m3, days):
    """It pumps the most that each day can draw in all, and the tank must hold twice what that is above nominal."""
    model = one_tank_model([100] * 3 * days, [Source("s", 2, 999)], min_m3=0, max_m3=999, initial_m3=0, period_hours=8)
    policy = solve_policy(model, demands, lag=None, cyclic=False)
    assert policy.worst_cost == pytest.approx(2 * days * (300 + reach_m3), rel=1e-5)
    narrow = replace(model, volume_max_m3=np.full((3 * days, 1), days * reach_m3 * 1.001))
    with pytest.raises(InfeasibleError, match=r"Box\(0.2002\)" if demands is SETS[0] else "50 % as wide") as error:
        solve_policy(narrow, demands, lag=None, cyclic=False)
    assert error.value.largest_theta == pytest.approx(0.2002, abs=1.1e-4)
    assert set(error.value.binding) == {"the minimum volume of storage", "the maximum volume of storage"}


OF_THREE = [
    PeriodBox([0.1, 0, 0.3]),
    Budget([0.2, 0.3, 0.25], 1.5),
    Ellipsoid(correlated(3, 0.1, 0.6), 2),
    Ellipsoid(np.outer([0.1, -0.05, 0.1], [0.1, -0.05, 0.1]) + np.diag([0, 0, 0.01]), 1.5),
]


@pytest.mark.parametrize("demands", OF_THREE)
@pytest.mark.parametrize(
    ("lag", "cyclic", "objective"), [(1, False, "worst"), (2, True, "worst"), (1, True, "nominal")]
)
def test_two_days_of_one_tank_agree_with_cutting_planes(demands, lag, cyclic, objective):
    random = np.random.default_rng(lag + cyclic)
    sources = [Source("s", random.uniform(1, 3, 6), 25, max_total_m3=[420, 400])]
    model = one_tank_model(random.uniform(60, 140, 6), sources, min_m3=0, max_m3=200, initial_m3=90, period_hours=8)
    model = replace(model, peak_charges=(PeakCharge(np.array([[0, 1, 1, 0, 1, 1.0]]).T, 9),))
    policy = solve_policy(model, demands, lag=lag, cyclic=cyclic, objective=objective)
    theirs = cutting_plane_cost(model, demands.table(), 3, lag, cyclic, objective)
    assert (policy.worst_cost if objective == "worst" else policy.expected_cost) == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize("demands", OF_THREE)
def test_two_stores_with_model_error_agree_with_cutting_planes(demands):
    model = zones(1, combinations=2, periods=3, hours_stored=4, peak_price=0.1)
    policy = solve_tolerant(model, demands, error_m3=[3, 5])
    assert policy.guaranteed_share == (1, 1)
    theirs = cutting_plane_cost(model, demands.table(), 3, cyclic=True, error_m3=np.array([3, 5]))
    assert policy.worst_cost == pytest.approx(theirs, rel=1e-4)


def test_a_peak_charge_on_paper():
    """Each m³ moved to the cheap period saves 2, and adds a kW to a peak that is 100 kW at the least."""
    model = one_tank_model([100, 100], [Source("s", [1, 3], 999)], min_m3=0, max_m3=999, initial_m3=0)
    low, high = (replace(model, peak_charges=(PeakCharge(np.ones((2, 1)), price),)) for price in (1, 5))
    assert (ideal_cost(low), ideal_cost(high)) == pytest.approx((200 + 200, 400 + 500))
    solve_policy(high, Box(0.2), cyclic=False).save("policy.json")
    policy = Policy.load("policy.json")  # 120 m³, and then the first period's demand
    assert (policy.worst_cost, policy.expected_cost) == pytest.approx((120 + 360 + 600, 120 + 300 + 600))
    with pytest.raises(InputError, match="peak charge is -1"):
        replace(model, peak_charges=(PeakCharge(np.ones((2, 1)), -1),))


OF_A_DAY = {
    "period box": PeriodBox(np.linspace(0.05, 0.25, 24)),
    "budget": Budget([0.4] * 24, 2.5),
    "ellipsoid": Ellipsoid(correlated(24, 0.08, 0.7), 3),
    "seesaw": Ellipsoid(correlated(24, 0.1, -1.0), 3),
}


@cache
def daily(kind, lag):
    return solve_policy(paper_model(), OF_A_DAY[kind], lag=lag)


@pytest.mark.parametrize("kind", OF_A_DAY)
@pytest.mark.parametrize("lag", [1, 3])
def test_no_departure_for_days_on_the_edge_of_the_set(kind, lag):
    demands, random = OF_A_DAY[kind], np.random.default_rng(0)
    directions = random.normal(size=(300, 24)) * (random.random((300, 24)) < 0.1) + 1e-9
    errors = directions @ demands.covariance if isinstance(demands, Ellipsoid) else np.sign(directions.round(6))
    errors /= np.abs(errors).max(axis=1, keepdims=True) + 1e-30
    while not (inside := demands.contains(errors)).all():
        errors[~inside] *= 0.99
    daily(kind, lag).save("policy.json")
    policy = Policy.load("policy.json")
    flows, volumes, departures = follow(policy, ((1 + errors) * policy.model.demand_m3[:, 0]).ravel())
    assert not departures.any()
    assert 1800 - 0.01 <= volumes.min() <= volumes.max() <= 6560 + 0.01
    assert (flows.reshape(-1, 24)[1:] @ policy.model.cost).max() <= policy.worst_cost + 0.01
    assert policy.next_flows(((1 + errors[0]) * policy.model.demand_m3[:, 0])[:9])["station"] == flows[9]


@pytest.mark.parametrize("kind", OF_A_DAY)
def test_the_safeguard_acts_outside_each_set(kind):
    demands = np.tile(paper_model().demand_m3[:, 0], 4)
    demands[40:48] *= 2.5
    _, volumes, departures = follow(daily(kind, 1), demands)
    assert departures[40:72].any()
    assert volumes[-1] == pytest.approx(daily(kind, 1).rule.opening.centre_m3[0], abs=0.01)


def test_a_set_for_other_periods_is_refused():
    with pytest.raises(InputError, match="12 periods a day"):
        solve_policy(paper_model(), PeriodBox([0.1] * 12))


@dataclass
class OnlyMore:
    """A set of the user's own: each demand from nominal to theta above."""

    theta: float

    def radius_m3(self, nominal_m3):
        return self.theta * nominal_m3

    def bound_reach(self, lp, slopes, count):
        rise = lp.variables(len(slopes), lower=0)
        lp.require_nonpositive(Linear(2 * slopes.matrix, 2 * slopes.constant) - rise.mapped(2 * sparse.eye(len(rise))))
        return lp.named(rise.sums(count)), lp.named((rise - slopes).sums(count))

    def reach(self, slopes):
        return slopes.clip(0).sum(axis=-1), (-slopes).clip(0).sum(axis=-1)


def test_a_set_of_the_users_own():
    model = paper_model()
    policy = solve_policy(model, OnlyMore(0.4), cyclic=False)
    centred = solve_policy(replace(model, demand_m3=1.2 * model.demand_m3), Box(0.2 / 1.2), cyclic=False)
    assert policy.worst_cost == pytest.approx(centred.worst_cost)
    assert not follow(policy, model.demand_m3[:, 0] * (1 + 0.4 * (np.arange(24) % 5 < 3)))[2].any()
