from dataclasses import replace

import numpy as np
import pytest

from networks import InputError
from synthesis import Box, Budget, Ellipsoid, PeakCharge, Repricer, Source, one_tank_model, solve_policy, solve_tolerant
from tests.peers import rsome_costs
from tests.support import paper_model
from tests.synthesis.models import follow, zones

PRICES = np.random.default_rng(0).uniform(-0.2, 0.8, (5, 24, 1))


@pytest.mark.parametrize("demands", [Box(0.2), Budget([0.2] * 24, 6), Ellipsoid(0.005 * (np.eye(24) + 1), 2)])
def test_days_at_other_prices_join_safely_and_cost_less(demands):
    base = solve_policy(paper_model(), demands)
    repricer, random = Repricer(base), np.random.default_rng(1)
    order = random.integers(0, len(PRICES), 40)
    errors = random.choice([-0.2, 0.2], (40, 1)) * (np.arange(24) >= random.integers(0, 24, (40, 1)))
    while not (inside := demands.contains(errors)).all():
        errors[~inside] *= 0.99

    def of_day(day):
        return repricer.policy(PRICES[order[day]], lead_in=day == 0)

    flows, volumes, departures = follow(base, ((1 + errors) * base.model.demand_m3[:, 0]).ravel(), repriced=of_day)
    assert not departures.any()
    assert 1800 - 0.01 <= volumes.min() <= volumes.max() <= 6560 + 0.01
    for day, flow in list(enumerate(flows.reshape(40, 24)))[1:]:
        unchanged = replace(base, model=of_day(day).model)
        assert flow @ PRICES[order[day], :, 0] - 0.01 <= of_day(day).worst_cost < 0.9 * unchanged.worst_cost
    assert repricer.unsolved == 0


def test_a_single_day_agrees_with_rsome_at_negative_prices():
    repricer = Repricer(solve_policy(paper_model(), Box(0.2), cyclic=False))
    policy = repricer.policy(PRICES[0] - 0.2)
    assert (policy.worst_cost, policy.expected_cost) == pytest.approx(rsome_costs(policy.model, 0.2, 1), rel=1e-5)


def test_equal_prices_are_solved_once_and_their_order_does_not_matter():
    base = solve_policy(paper_model(), Budget([0.2] * 24, 6), smooth=False)
    one, other = Repricer(base, smooth=False), Repricer(base, smooth=False)
    first = one.rule(PRICES[0])
    other.rule(PRICES[1])
    assert np.array_equal(other.rule(PRICES[0]).demand_gains, first.demand_gains)
    assert one.rule(PRICES[0].tolist()) is first
    assert one.rule(base.model.cost) is base.rule


def test_peak_prices_on_paper():
    model = one_tank_model([100, 100], [Source("s", [1, 3], 999)], min_m3=0, max_m3=999, initial_m3=0)
    model = replace(model, peak_charges=(PeakCharge(np.ones((2, 1)), 0),))
    repricer = Repricer(solve_policy(model, Box(0), cyclic=False))
    assert repricer.rule(model.cost, [1]).nominal.ravel() == pytest.approx([200, 0])
    assert repricer.rule(model.cost, [5]).nominal.ravel() == pytest.approx([100, 100])
    with pytest.raises(InputError, match="1 peak prices"):
        repricer.rule(model.cost, [1, 2])
    with pytest.raises(InputError, match="finite"):
        repricer.rule([[1], [np.nan]])


def test_a_tolerant_policy_keeps_its_guarantees_and_its_band():
    model = zones(2, hours_stored=3)
    base = solve_tolerant(model, Box(0.2), error_m3=[4] * 4)
    assert None in base.guaranteed_share
    policy = (repricer := Repricer(base)).policy(model.cost[::-1])
    assert (policy.guaranteed_share, policy.memory, policy.violations) == (base.guaranteed_share, 1, ())
    assert (policy.rule.opening, repricer.unsolved) == (base.rule.opening, 0)
    assert policy.worst_cost < replace(base, model=policy.model).worst_cost
