"""A policy for a measured model of many stores, which guarantees for each store as much as can be."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from networks.support.errors import InputError
from synthesis.arrays import broadcast
from synthesis.errors import SolverError
from synthesis.model import LinearModel
from synthesis.policy import Policy
from synthesis.robust.counterpart import Problem
from synthesis.robust.guaranteed_fractions import most_that_holds, with_shares
from synthesis.robust.objectives import Objective, ranked
from synthesis.robust.relaxation import Relaxation
from synthesis.robust.solve import best_rule, check_arguments, checked
from synthesis.robust.spread import Spread
from synthesis.uncertainty.sets import UncertaintySet

_SMALL = 3000  # slopes, up to which a rule's memory has no limit
_MAX_GAINS = 100_000_000  # in the rule's table: 0.8 GB
_MOST_GROWTH = 1e3  # of a departure over the horizon


def solve_tolerant(
    model: LinearModel,
    demands: UncertaintySet,
    *,
    error_m3: ArrayLike,
    scales: ArrayLike | None = None,
    lag: int | None = 1,
    cyclic: bool = True,
    objective: Objective = "worst",
    memory: int | None = None,
) -> Policy:
    """A policy whatever the stores' limits are; its `guaranteed_theta` says what it holds for. One demand a store.

    First the limits are eased as little as the whole model error needs; a store whose limits are eased has no
    guarantee. Then the others' shares of their sets grow as far as they can, in fair proportion. Then come the costs.
    """
    check_arguments(model, demands, lag, cyclic=cyclic)
    goals, stores = ranked(objective, smooth=False), len(model.stores)
    if not np.array_equal(model.E, np.eye(stores)):
        raise InputError("A tolerant policy needs one demand for each store: the model's E should be the identity.")
    if not model.metered.all():
        raise InputError("A tolerant policy reads each demand off its store. Leave the model's metered as True.")
    if model.cost.size * model.demand_m3.size > _MAX_GAINS:
        raise InputError(f"{model.periods} periods make too large a rule. Use longer periods or a shorter horizon.")
    if memory is not None and memory < (lag or 1):
        raise InputError(f"memory is {memory}, but it should be at least the lag, {lag or 1}.")
    if (growth := np.abs(np.linalg.eigvals(model.A)).max()) > _MOST_GROWTH ** (1 / model.periods):
        raise InputError(
            f"The model's A multiplies a departure from the plan by {growth:.3g} in each period, as no tank does. "
            "Merge the stores that level out within a period, or use shorter periods."
        )
    error_m3 = broadcast(error_m3, {"stores": stores}, "error_m3")
    scales = broadcast(1.0 if scales is None else scales, {"stores": stores}, "scales")
    if min(error_m3.min(), scales.min()) < 0:
        raise InputError("error_m3 and scales should be from 0 up.")
    if memory is None:
        memory = _memory_by_size(model, lag)
    elif memory >= model.periods:
        memory = None

    asked = Spread.of(model, demands, scales, error_m3)
    problem = Problem(model, asked, lag, "cyclic" if cyclic else "single", memory)
    shares, slack_m3 = most_that_holds(problem)
    rule = best_rule(replace(with_shares(problem, shares), slack_m3=slack_m3), goals)
    if rule is None:
        raise SolverError("The solver lost the policy that it had found. Check the model for very different sizes.")
    tolerance = Relaxation(error_m3, scales, shares, slack_m3)
    return checked(Policy(model, demands, lag, cyclic, rule, memory=memory, tolerance=tolerance))


def _memory_by_size(model: LinearModel, lag: int | None) -> int | None:
    slopes = (len(model.controls) + len(model.stores)) * len(model.stores) * model.periods * (model.periods + 1) // 2
    return None if slopes <= _SMALL else lag or 1
