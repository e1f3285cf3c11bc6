"""Objectives in order of rank, each among the optima of those before."""

from collections.abc import Callable, Sequence

from synthesis.errors import SolverError
from synthesis.robust.counterpart import Counterpart
from synthesis.robust.lp import Basis, Status
from synthesis.robust.objectives import Goal

Start = Callable[[], Basis | None]
"""Gives a basis for the first goal. It is asked only where one helps."""

_INTERIOR_ROWS = 3000  # from here on the interior point method is the quicker one, for several stores
_WARM_ROWS = 6000  # and from here on it beats even a warm start
_WEIGHTS = (1e-3, 1e-4, 1e-5, 1e-6)  # of the goals after the first, with cones


def minimise_in_order(counterpart: Counterpart, goals: Sequence[Goal], start: Start | None = None) -> float | None:
    """The last objective's least value, or None if the counterpart has no solution."""
    lp = counterpart.lp
    for rank, goal in enumerate(goals):
        objective = goal(counterpart)
        if lp.has_cones:  # the optima of a curved set are too thin to search, so the other goals are weighed in
            for weight, later in zip(_WEIGHTS, goals[rank + 1 :], strict=False):
                objective = objective.sums(1) + later(counterpart).sums(1).times(weight)
        basis = start() if start and not rank and not lp.has_cones and lp.rows < _WARM_ROWS else None
        interior = not rank and not basis and is_large(counterpart)
        if lp.minimise(objective, interior=interior, start=basis) is Status.INFEASIBLE:
            if rank:
                raise SolverError("The solver lost the optimum while breaking a tie. Try again with smooth turned off.")
            return None
        if lp.has_cones:
            break
        lp.keep_optimal()
    return float(lp.value(objective).sum())


def first_basis(counterpart: Counterpart, goal: Goal) -> Basis | None:
    """The optimum by this goal, from which the same problem at other prices can start."""
    solved = counterpart.lp.minimise(goal(counterpart), interior=is_large(counterpart)) is Status.OPTIMAL
    return counterpart.lp.basis() if solved else None


def is_large(counterpart: Counterpart) -> bool:
    return len(counterpart.model.stores) > 1 and counterpart.lp.rows > _INTERIOR_ROWS
