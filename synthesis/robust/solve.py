"""From a linear model to a checked policy, and the ideal cost to hold it against."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from networks.support.errors import InputError
from synthesis.arrays import numbers
from synthesis.errors import SolverError
from synthesis.model import LinearModel
from synthesis.policy import Policy
from synthesis.robust.counterpart import Counterpart, Problem
from synthesis.robust.diagnosis import diagnose
from synthesis.robust.objectives import Goal, Objective, detour, nominal_cost, ranked
from synthesis.robust.one_tank import has_short_cut, quick_rule
from synthesis.robust.ranking import Start, minimise_in_order
from synthesis.robust.rule import Rule
from synthesis.robust.spread import Spread
from synthesis.uncertainty.sets import Box, UncertaintySet

_MAX_GAINS = 2_000_000  # beyond this the LP takes gigabytes and days
_CLOSING_MARGIN = 1e-4  # of a period's mean demand


def solve_policy(
    model: LinearModel,
    demands: UncertaintySet,
    *,
    lag: int | None = 1,
    cyclic: bool = True,
    objective: Objective = "worst",
    smooth: bool = True,
) -> Policy:
    """The least cost by `objective`; among those policies the least of the other cost; among those the smoothest.

    Raises `InfeasibleError` where there is none.
    """
    check_arguments(model, demands, lag, cyclic=cyclic, smooth=smooth)
    goals = ranked(objective, smooth)
    if model.cost.size * model.demand_m3.size > _MAX_GAINS:
        raise InputError(f"{model.periods} periods make too large an LP. Use longer periods or a shorter horizon.")
    problem = Problem(model, Spread.of(model, demands), lag, "cyclic" if cyclic else "single")
    rule = best_rule(problem, [*goals, detour] if cyclic else goals)
    if rule is None:
        raise diagnose(problem)
    lead_in = None if rule.opening.holds(model.initial_m3) else best_rule(replace(problem, ends=rule.opening), goals)
    return checked(Policy(model, demands, lag, cyclic, rule, lead_in))


def ideal_cost(model: LinearModel, demand_m3: ArrayLike | None = None, *, cyclic: bool = False) -> float:
    """The paper's LP (5): the least cost of a demand known in advance. NaN if that demand cannot be met.

    With `cyclic` the horizon may open at any volume, and closes at the same.
    """
    check_arguments(model, Box(0), None, cyclic=cyclic)
    if demand_m3 is not None:
        given_m3, shape = numbers(demand_m3, "demand_m3"), model.demand_m3.shape
        if given_m3.size != model.demand_m3.size:
            raise InputError(f"demand_m3 has the shape {given_m3.shape}, but the model's periods × demands is {shape}.")
        model = replace(model, demand_m3=given_m3.reshape(shape))
    rule = best_rule(Problem(model, Spread.of(model, Box(0)), None, "cyclic" if cyclic else "single"), [nominal_cost])
    return float("nan") if rule is None else model.cost_of(rule.nominal)


def best_rule(problem: Problem, goals: Sequence[Goal], start: Start | None = None) -> Rule | None:
    """None if there is no rule."""
    if has_short_cut(problem):
        settled, rule = quick_rule(problem, goals)
        if settled:
            return rule
    counterpart = Counterpart(problem)
    if counterpart.lp.has_cones and problem.ends == "cyclic" and problem.band is None:
        # The cheapest band is only just wide enough, which would leave no interior to later rules that close in it.
        slack_m3 = counterpart.slack.constant.reshape(2, -1, len(counterpart.volume_m3)) * counterpart.volume_m3
        slack_m3[:, -2] -= _CLOSING_MARGIN * counterpart.volume_m3
        with suppress(SolverError):
            roomy = Counterpart(replace(problem, slack_m3=slack_m3))
            if minimise_in_order(roomy, goals) is not None:
                return roomy.rule()
    return None if minimise_in_order(counterpart, goals, start) is None else counterpart.rule()


def check_arguments(model: Any, demands: Any, lag: Any, **switches: Any) -> None:
    if not isinstance(model, LinearModel):
        raise InputError(
            f"model should be a LinearModel, not a {type(model).__name__}. "
            "Make one with LinearModel, one_tank_model or read_model."
        )
    if isinstance(demands, type) or not hasattr(demands, "radius_m3"):
        raise InputError(f"demands should be an uncertainty set, such as Box(0.2), not a {type(demands).__name__}.")
    if lag is not None and not (isinstance(lag, Real) and float(lag).is_integer() and float(lag) >= 1):
        raise InputError(f"lag is {lag!r}, but it should be a whole number, 1 or more, or None for a fixed schedule.")
    for name, value in switches.items():
        if isinstance(value, str):
            raise InputError(f"{name} is {value!r}, but it should be True or False.")


def checked(policy: Policy) -> Policy:
    if violations := policy.violations:
        raise SolverError(f"The LP's solution fails the independent check: {'; '.join(violations)}.")
    return policy
