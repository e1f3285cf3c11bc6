from dataclasses import replace

import numpy as np
import pytest

from synthesis import Box, Limit, Source, one_tank_model
from synthesis.robust.certificate import certify
from synthesis.robust.counterpart import Counterpart, Problem
from synthesis.robust.objectives import ranked
from synthesis.robust.one_tank import quick_rule
from synthesis.robust.ranking import minimise_in_order
from synthesis.robust.rule import VolumeBand
from synthesis.robust.spread import Spread
from tests.support import paper_model, random_model


def random_problem(seed):
    random, model = np.random.default_rng(seed), random_model(seed)
    changes = [
        {},
        {"limits": ()},
        {"cost": model.cost - model.cost.mean() * random.random()},
        {"A": [[0.8]], "limits": (Limit("power", 0 * model.cost + 1, 0.6 * model.control_max.sum(axis=1)),)},
        {"B": model.B * np.append(np.ones(len(model.controls) - 1), -0.5)},
    ]
    model, band = replace(model, **changes[seed % 5]), VolumeBand(np.array([70.0]), np.array([random.uniform(90, 160)]))
    ends, band = [("single", None), ("cyclic", None), (band, None), ("cyclic", band)][seed % 4]
    return Problem(model, Spread.of(model, Box(random.uniform(0, 0.3))), 1 + seed % 3, ends, band=band)


def test_what_the_short_cut_settles_is_the_whole_counterparts_answer():
    outcomes = set()
    for seed in range(120):
        problem, goals = random_problem(seed), ranked("worst" if seed % 7 < 4 else "nominal", smooth=False)
        settled, rule = quick_rule(problem, goals)
        whole = Counterpart(problem)
        feasible = minimise_in_order(whole, goals) is not None
        outcomes.add((settled, feasible))
        if settled:
            assert (rule is not None) == feasible
        if settled and feasible:
            ours, best = (certify(problem.model, problem.spread, problem.lag, r, None) for r in (rule, whole.rule()))
            assert (ours.worst_cost, ours.expected_cost) == pytest.approx((best.worst_cost, best.expected_cost))
    assert outcomes >= {(True, True), (True, False), (False, True)}


def test_it_settles_a_week_with_a_quiet_weekend():
    day, weekend = paper_model(), np.arange(168) >= 120
    demand_m3 = np.tile(day.demand_m3[:, 0], 7) * np.where(weekend, 0.8, 1)
    source = Source("station", np.where(weekend, 0.2, np.tile(day.cost[:, 0], 7)), 3000)
    model = one_tank_model(demand_m3, [source], min_m3=1800, max_m3=6560, initial_m3=4180)
    problem = Problem(model, Spread.of(model, Box(0.2)), 1, "cyclic")
    settled, rule = quick_rule(problem, ranked("worst", smooth=True))
    assert settled
    assert certify(model, problem.spread, 1, rule, rule.opening).violations == ()
