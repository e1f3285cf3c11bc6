"""The best rule for a problem, by objectives in order of rank, each among the optima of those before."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from synthesis.certificate import certify
from synthesis.counterpart import Counterpart, Problem, Relaxation
from synthesis.errors import SolverError
from synthesis.linear import Linear
from synthesis.lp import Basis, Status
from synthesis.objectives import Goal, cost_scale, worst_cost
from synthesis.rule import Band, Rule

_INTERIOR_ROWS = 3000  # from here on the interior point method is the quicker one, for several stores
_WARM_ROWS = 6000  # and from here on it beats even a warm start
_SAME_COST = 1e-8
_NO_OVERSHOOT = 1e-7
_WEIGHTS = (1e-3, 1e-4, 1e-5, 1e-6)  # of the goals after the first, with cones
_CLOSING_MARGIN = 1e-4  # of a period's mean demand


def best_rule(problem: Problem, goals: Sequence[Goal], start: Callable[[], Basis | None] | None = None) -> Rule | None:
    """None if there is no rule. `start` gives a basis for the first goal, and is asked only where one helps."""
    if _may_move_in_step(problem):
        counterpart = Counterpart(replace(problem, memory=problem.lag), Relaxation(in_step=True))
        optima = _rank(counterpart, [*goals[:2], _overshoot])
        if optima is None:
            return None
        if optima[_overshoot] < _NO_OVERSHOOT and _rank(counterpart, goals[2:]) is not None:
            rule = counterpart.rule()
            if _attains(problem, rule, optima[worst_cost] * cost_scale(counterpart)):
                return rule
    counterpart = Counterpart(problem)
    if counterpart.lp.has_cones and problem.ends == "cyclic" and problem.band is None:
        # The cheapest band is only just wide enough, which would leave no interior to later rules that close in it.
        slack_m3 = counterpart.slack.constant.reshape(2, -1, len(counterpart.volume_m3)) * counterpart.volume_m3
        slack_m3[:, -2] -= _CLOSING_MARGIN * counterpart.volume_m3
        with suppress(SolverError):
            if _rank(roomy := Counterpart(replace(problem, slack_m3=slack_m3)), goals) is not None:
                return roomy.rule()
    return None if _rank(counterpart, goals, start) is None else counterpart.rule()


def first_basis(problem: Problem, goal: Goal) -> Basis | None:
    """The optimum by this goal, from which the same problem at other prices can start."""
    counterpart = Counterpart(problem)
    solved = counterpart.lp.minimise(goal(counterpart), interior=is_large(counterpart)) is Status.OPTIMAL
    return counterpart.lp.basis() if solved else None


def is_large(counterpart: Counterpart) -> bool:
    return len(counterpart.model.stores) > 1 and counterpart.lp.rows > _INTERIOR_ROWS


def _rank(
    counterpart: Counterpart, goals: Sequence[Goal], start: Callable[[], Basis | None] | None = None
) -> dict[Goal, float] | None:
    lp, optima = counterpart.lp, dict[Goal, float]()
    for rank, goal in enumerate(goals):
        objective = goal(counterpart)
        if lp.has_cones:  # the optima of a curved set are one point, or too thin to search: weigh the rest in
            for weight, later in zip(_WEIGHTS, goals[rank + 1 :], strict=False):
                objective = objective.sums(1) + later(counterpart).sums(1).times(weight)
        basis = start() if start and not rank and not lp.has_cones and lp.rows < _WARM_ROWS else None
        interior = not rank and not basis and is_large(counterpart)
        if lp.minimise(objective, interior=interior, start=basis) is Status.INFEASIBLE:
            if rank:
                raise SolverError("The solver lost the optimum while breaking a tie. Try the setting smooth = false.")
            return None
        if lp.has_cones:
            break
        optima[goal] = float(lp.value(objective).sum())
        lp.keep_optimal()
    return optima


def _may_move_in_step(problem: Problem) -> bool:
    """With one store and a box, the worst days are as a rule those with every demand high, or every one low.

    An LP for such days alone grows with T, not T². No rule for the whole box can be better than its optimum,
    so if its own rule passes the certificate at the same cost, that rule is optimal for the whole box.
    """
    model = problem.model
    one_tank = model.E.shape == (1, 1) and model.A[0, 0] >= 0
    return one_tank and problem.spread.is_box and problem.lag is not None and problem.memory is None


def _overshoot(counterpart: Counterpart) -> Linear:
    """Slopes that turn a surplus into a shortfall, or add to it. Without them, days in step are the worst."""
    lp, gains, left = counterpart.lp, counterpart.controls.by_opening, counterpart.volumes.by_opening.values
    added = gains.values.times(counterpart.model.B.ravel()[gains.entry])
    return (lp.magnitude(left) - left).sums(1) + (lp.magnitude(added) + added).sums(1)


def _attains(problem: Problem, rule: Rule, least_worst_cost: float) -> bool:
    closing = rule.opening if problem.ends == "cyclic" else problem.ends if isinstance(problem.ends, Band) else None
    found = certify(problem.model, problem.spread, problem.lag, rule, closing, problem.slack_m3)
    return not found.violations and found.worst_cost <= least_worst_cost + _SAME_COST * abs(least_worst_cost) + 1e-12
