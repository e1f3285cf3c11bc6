"""A policy for a measured model of many stores, which guarantees for each store as much as can be."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from networks.errors import InputError
from networks.profile import Array
from synthesis.counterpart import Counterpart, Problem, Relaxation
from synthesis.errors import SolverError
from synthesis.linear import Linear, Mask
from synthesis.lp import Status
from synthesis.model import LinearModel, frozen_array
from synthesis.objectives import Objective, ranked
from synthesis.policy import Policy
from synthesis.search import best_rule, is_large
from synthesis.solve import check_lag, checked
from synthesis.spread import Spread
from synthesis.tolerance import Tolerance
from synthesis.uncertainty import UncertaintySet

_SMALL = 3000  # slopes, up to which a rule's memory has no limit
_MAX_GAINS = 100_000_000  # in the rule's table: 0.8 GB
_MOST_GROWTH = 1e3  # of a departure over the horizon
_STEPS = 20  # of the shares' concave worth
_ROUNDS = 4  # of growing a set that is no box
_NOMINAL_FIRST = 100.0  # the weight of a m³ by which the nominal day passes a limit, where any other day's is 1
_SHARES_FIRST = 1e-4  # the weight of slack while the shares grow
_NOISE = 1e-6  # in a scaled volume or a share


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
    check_lag(lag)
    goals, stores = ranked(objective, smooth=False), len(model.stores)
    if not np.array_equal(model.E, np.eye(stores)):
        raise InputError("A tolerant policy needs one demand for each store: the model's E should be the identity.")
    if model.cost.size * model.demand_m3.size > _MAX_GAINS:
        raise InputError(f"{model.periods} periods make too large a rule. Use longer periods or a shorter horizon.")
    if memory is not None and memory < (lag or 1):
        raise InputError(f"memory is {memory}, but it should be at least the lag, {lag or 1}.")
    if (growth := np.abs(np.linalg.eigvals(model.A)).max()) > _MOST_GROWTH ** (1 / model.periods):
        raise InputError(
            f"The model's A multiplies a departure from the plan by {growth:.3g} in each period, as no tank does. "
            "Merge the stores that level out within a period, or use shorter periods."
        )
    error_m3 = frozen_array(error_m3, (stores,), "error_m3")
    scales = frozen_array(np.ones(stores) if scales is None else scales, (stores,), "scales")
    if min(error_m3.min(), scales.min()) < 0:
        raise InputError("error_m3 and scales should be from 0 up.")
    memory = _memory_by_size(model, lag) if memory is None else memory if memory < model.periods else None

    asked = Spread.of(model, demands, scales, error_m3)
    problem = Problem(model, asked, lag, "cyclic" if cyclic else "single", memory)
    shares, slack_m3 = _most_that_holds(problem)
    rule = best_rule(replace(_with_shares(problem, shares), slack_m3=slack_m3), goals)
    if rule is None:
        raise SolverError("The solver lost the policy that it had found. Check the model for very different sizes.")
    tolerance = Tolerance(error_m3, scales, shares, slack_m3)
    return checked(Policy(model, demands, lag, cyclic, rule, memory=memory, tolerance=tolerance))


def _memory_by_size(model: LinearModel, lag: int | None) -> int | None:
    slopes = (len(model.controls) + len(model.stores)) * len(model.stores) * model.periods * (model.periods + 1) // 2
    return None if slopes <= _SMALL else lag or 1


def _most_that_holds(problem: Problem) -> tuple[Array, Array]:
    """Each store's share of its set, and the slack.

    Every LP here has a solution: the interior point method is quick to find one, and slow to prove that there is none.
    """
    shares = np.zeros(len(problem.model.stores))
    exact = problem.spread.is_box or not problem.spread.error_m3.any()
    if not exact and not (slack_m3 := _least_slack_m3(problem)).any():
        return shares + 1, slack_m3
    slack_m3 = _least_slack_m3(_with_shares(problem, shares))
    relaxed = slack_m3.max(axis=(0, 1)) > 0
    # A set that is no box grows from the box around it, and then again from where that ended: see docs/method.md.
    for _ in range(0 if relaxed.all() else 1 if exact else _ROUNDS):
        before, (shares, slack_m3) = shares, _grown(problem, shares, relaxed) or (shares, slack_m3)
        if (shares - before).max() < 0.005:
            break
    return shares, slack_m3


def _least_slack_m3(problem: Problem) -> Array:
    counterpart = Counterpart(problem, Relaxation(stores=np.ones(len(problem.model.stores), dtype=bool)))
    if counterpart.lp.minimise(_breach(counterpart), interior=is_large(counterpart)) is Status.INFEASIBLE:
        raise InputError("The model's limits on its controls contradict each other, whatever the stores hold.")
    return _slack_m3(counterpart)


def _grown(problem: Problem, shares: Array, relaxed: Mask) -> tuple[Array, Array] | None:
    """The shares of greatest worth, which rises like their logarithm: none gives up much for a little elsewhere."""
    room = (1 - shares) * ~relaxed
    counterpart = Counterpart(_with_shares(problem, shares), Relaxation(problem.spread.set_m3 * room, relaxed))
    lp, stores = counterpart.lp, len(shares)
    steps = lp.variables(stores * _STEPS, 0, 1 / _STEPS)
    lp.require_nonpositive(steps.sums(stores) - counterpart.size.times(room) - Linear.of(shares))
    worth = steps.times(np.tile(_STEPS / (np.arange(_STEPS) + 0.5), stores)).sums(1)
    objective = _breach(counterpart).times(_SHARES_FIRST) - worth
    if lp.minimise(objective, interior=is_large(counterpart)) is Status.INFEASIBLE:
        return None
    grown = shares + room * np.where(problem.spread.set_m3.any(axis=0), lp.value(counterpart.size), 1)
    # Rounded down, so that the figure holds as it is printed and the next LP has room.
    return np.where(grown > 1 - _NOISE, 1, np.floor(grown * 1000 - _NOISE).clip(0) / 1000), _slack_m3(counterpart)


def _breach(counterpart: Counterpart) -> Linear:
    """The slack, in parts of each store's range. What is wrong at the close stays wrong all the next day."""
    model, lp, scale_m3 = counterpart.model, counterpart.lp, counterpart.volume_m3
    each = scale_m3 / np.maximum((model.volume_max_m3 - model.volume_min_m3).max(axis=0), scale_m3)
    rows = np.append(np.ones(model.periods), [model.periods, model.periods * _NOMINAL_FIRST])
    slack = counterpart.slack.times(np.tile(np.outer(rows, each).ravel(), 2))
    outside = lp.variables(counterpart.slack.nonzero[: model.c.size], lower=0)
    lp.require_nonpositive(Linear.of(model.volume_min_m3 / scale_m3) - counterpart.volumes.nominal - outside)
    lp.require_nonpositive(counterpart.volumes.nominal - Linear.of(model.volume_max_m3 / scale_m3) - outside)
    return slack.sums(1) + outside.times(np.tile(each * _NOMINAL_FIRST, model.periods)).sums(1)


def _slack_m3(counterpart: Counterpart) -> Array:
    """A little more than was found, so that the next LP has room."""
    slack = counterpart.lp.value(counterpart.slack).reshape(2, -1, len(counterpart.model.stores))
    relaxed = (slack > _NOISE / 10).any(axis=(0, 1))
    return np.asarray((slack.clip(0) + 10 * _NOISE) * relaxed * counterpart.volume_m3)


def _with_shares(problem: Problem, shares: Array) -> Problem:
    return replace(problem, spread=replace(problem.spread, set_m3=problem.spread.set_m3 * shares))
