"""A short cut for one store and a box: an LP that grows with T, whose rule is kept only if it is proved optimal.

The LP is the counterpart with the shortest memory, eased so that no rule of any memory beats its optimum:
its worst day is just that on which every demand is high, it knows no limits over several periods, and the nominal
day may close above the band's centre. docs/method.md has the proof.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synthesis.robust.certificate import certify
from synthesis.robust.counterpart import Counterpart, Problem
from synthesis.robust.expressions import Linear
from synthesis.robust.objectives import Goal, energy_cost, worst_cost
from synthesis.robust.ranking import minimise_in_order
from synthesis.robust.rule import Rule

_NO_GAP = 1e-7  # in scaled costs and volumes


def has_short_cut(problem: Problem) -> bool:
    model = problem.model
    one_tank = model.E.shape == (1, 1) and model.A[0, 0] >= 0 and bool(np.all(model.B.any(axis=0)))
    linear = not any(charge.price_per_kw for charge in model.peak_charges)
    reacts = problem.lag is not None and bool(model.metered.all())
    return one_tank and linear and reacts and problem.spread.is_box and problem.memory is None


def quick_rule(problem: Problem, goals: Sequence[Goal]) -> tuple[bool, Rule | None]:
    """Whether the short cut settles the problem, and if so its best rule or None. The costs are the first two goals."""
    model = problem.model
    slack_m3 = np.zeros((2, model.periods + 2, 1)) if problem.slack_m3 is None else problem.slack_m3
    eased_m3 = slack_m3.copy()
    eased_m3[1, -1] += np.abs(model.volume_max_m3[-1] - model.volume_min_m3[-1]) + slack_m3.sum()
    by_period = replace(model, limits=tuple(limit for limit in model.limits if limit.span == 1))
    counterpart = Counterpart(replace(problem, model=by_period, memory=problem.lag, slack_m3=eased_m3))

    def gap(counterpart: Counterpart) -> Linear:
        """What the easing was used for."""
        above = counterpart.lp.variables(np.array([problem.ends == "cyclic"]), lower=0)
        if problem.ends == "cyclic":
            drift = counterpart.volumes.nominal.take(np.array([model.periods - 1])) - counterpart.opening[0]
            counterpart.lp.require_nonpositive(drift - Linear.of(slack_m3[1, -1] / counterpart.volume_m3) - above)
        return worst_cost(counterpart) - _cost_of_high_demands(counterpart) + above

    costs = [_cost_of_high_demands if goal is worst_cost else goal for goal in goals[:2]]
    least_gap = minimise_in_order(counterpart, [*costs, gap])
    if least_gap is None:
        return True, None
    if least_gap > _NO_GAP or (goals[2:] and minimise_in_order(counterpart, goals[2:]) is None):
        return False, None
    rule = counterpart.rule()
    if len(by_period.limits) == len(model.limits):
        return True, rule
    return not certify(model, problem.spread, problem.lag, rule, None, slack_m3).violations, rule


def _cost_of_high_demands(counterpart: Counterpart) -> Linear:
    """Every remainder is then at the bottom of its band."""
    cost = energy_cost(counterpart, counterpart.controls)
    return cost.nominal - cost.by_opening.values.sums(1)
