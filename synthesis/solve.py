"""From a linear model to a checked policy, and the ideal cost to hold it against."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from networks.errors import InputError
from synthesis.counterpart import Counterpart, Ends
from synthesis.diagnosis import diagnose
from synthesis.errors import SolverError
from synthesis.lp import Status
from synthesis.model import LinearModel
from synthesis.policy import Policy
from synthesis.rule import Rule
from synthesis.uncertainty import Box, UncertaintySet

Objective = Literal["worst", "nominal"]
_MAX_GAINS = 2_000_000  # beyond this the LP takes gigabytes and days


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
    if lag is not None and lag < 1:
        raise InputError(f"lag is {lag}, but it should be 1 or more, or None for a fixed schedule.")
    if objective not in ("worst", "nominal"):
        raise InputError(f"objective is {objective!r}, but it should be 'worst' or 'nominal'.")
    if len(model.controls) * model.periods * model.demand_m3.size > _MAX_GAINS:
        raise InputError(f"{model.periods} periods make too large an LP. Use longer periods or a shorter horizon.")
    goals = [Counterpart.worst_cost, Counterpart.nominal_cost][:: 1 if objective == "worst" else -1]
    if smooth:
        goals += [Counterpart.peak, Counterpart.variation]

    def best_rule(ends: Ends) -> Rule | None:
        problem = Counterpart(model, demands, lag, ends)
        for rank, goal in enumerate([*goals, Counterpart.detour] if ends == "cyclic" else goals):
            if problem.lp.minimise(goal(problem)) is Status.INFEASIBLE:
                if rank:
                    raise SolverError("HiGHS lost the optimum while breaking a tie. Try the setting smooth = false.")
                return None
            problem.lp.keep_optimal()
        return problem.rule()

    ends: Ends = "cyclic" if cyclic else "single"
    rule = best_rule(ends)
    if rule is None:
        raise diagnose(model, demands, lag, ends)
    starts_outside = not rule.opening.holds(model.initial_m3)
    policy = Policy(model, demands, lag, cyclic, rule, best_rule(rule.opening) if starts_outside else None)
    if policy.violations:
        raise SolverError(f"The LP's solution fails the independent check: {'; '.join(policy.violations)}.")
    return policy


def ideal_cost(model: LinearModel, demand_m3: ArrayLike | None = None, *, cyclic: bool = False) -> float:
    """The paper's LP (5): the least cost of a demand known in advance. NaN if that demand cannot be met.

    With `cyclic` the horizon may open at any volume, and closes at the same.
    """
    if demand_m3 is not None:
        model = replace(model, demand_m3=np.reshape(np.asarray(demand_m3, dtype=float), model.demand_m3.shape))
    problem = Counterpart(model, Box(0), None, "cyclic" if cyclic else "single")
    if problem.lp.minimise(problem.nominal_cost()) is Status.INFEASIBLE:
        return float("nan")
    return float((model.cost * problem.rule().nominal).sum())
