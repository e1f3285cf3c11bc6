"""How much of a problem can be guaranteed: which stores' limits must be eased, and what share the others can take.

Every LP here has a solution: the interior point method is quick to find one, and slow to prove that there is none.
"""

from dataclasses import dataclass, replace

import numpy as np

from networks.profile import Array, Mask
from networks.support.errors import InputError
from synthesis.robust.counterpart import Counterpart, Problem, Relaxation
from synthesis.robust.expressions import Linear
from synthesis.robust.lp import Status, Undecided
from synthesis.robust.ranking import is_large

_STEPS = 20  # of the shares' concave worth
_ROUNDS = 4  # of growing a set that is no box
_NOMINAL_FIRST = 100.0  # the weight of a breach on the nominal day, where that on the worst day has 1
_SHARES_FIRST = 1e-4  # the weight of a breach while the shares grow
_ROOM = 1e-3  # of a period's mean demand, without which the interior point method can stall
_NOISE = 1e-6  # in a scaled volume or a share


@dataclass(frozen=True, eq=False)
class _Easing:
    slack_m3: Array
    nominal: Array  # stores: the breach on the nominal day

    @property
    def relaxed(self) -> Mask:
        return np.asarray(self.slack_m3.any(axis=(0, 1)))


def most_that_holds(problem: Problem) -> tuple[Array, Array]:
    """Each store's share of its set, and the slack, as in `Tolerance`."""
    shares = np.zeros(len(problem.model.stores))
    exact = problem.spread.is_box or not problem.spread.error_m3.any()
    if not exact and not (easing := _least_easing(problem, rescue=False)).relaxed.any():
        return shares + 1, easing.slack_m3
    easing = _least_easing(with_shares(problem, shares), rescue=True)
    slack_m3 = easing.slack_m3
    if easing.relaxed.all():
        return shares, slack_m3
    # A set that is no box grows from the box around it, and then again from where that ended: see docs/method.md.
    for _ in range(1 if exact else _ROUNDS):
        before = shares
        shares, slack_m3 = _grown(problem, shares, easing) or (shares, slack_m3)
        if (shares - before).max() < 0.005 or (shares[~easing.relaxed] == 1).all():
            break
    return shares, slack_m3


def with_shares(problem: Problem, shares: Array) -> Problem:
    return replace(problem, spread=replace(problem.spread, set_m3=problem.spread.set_m3 * shares))


def _least_easing(problem: Problem, rescue: bool) -> _Easing:
    """The least breach in all. To `rescue` stores, it is then moved onto those that have most of it anyway."""
    counterpart = Counterpart(problem, Relaxation(stores=np.ones(len(problem.model.stores), dtype=bool)))
    lp = counterpart.lp
    worst, nominal = _breaches(counterpart)
    if lp.minimise(worst + nominal.times(_NOMINAL_FIRST), interior=is_large(counterpart)) is Status.INFEASIBLE:
        raise InputError("The model's limits on its controls contradict each other, whatever the stores hold.")
    least = _Easing(_slack_m3(counterpart), lp.value(nominal))
    if not rescue or least.relaxed.sum() < 2:
        return least
    breach = (lp.value(worst) + _NOMINAL_FIRST * least.nominal).clip(_NOISE)
    weights = (breach[least.relaxed].min() / breach).clip(1e-4, 10)
    on_nominal = _NOMINAL_FIRST * np.where(least.nominal > _NOISE, weights, 10)
    lp.minimise(worst.times(weights) + nominal.times(on_nominal), interior=is_large(counterpart))
    moved = _Easing(_slack_m3(counterpart), lp.value(nominal))
    return moved if moved.relaxed.sum() < least.relaxed.sum() else least


def _grown(problem: Problem, shares: Array, easing: _Easing) -> tuple[Array, Array] | None:
    """The shares of greatest worth, which rises like their logarithm: none gives up much for a little elsewhere.

    An eased store may be eased further for the others' sake, but not on the nominal day.
    """
    room = (1 - shares) * ~easing.relaxed
    counterpart = Counterpart(with_shares(problem, shares), Relaxation(problem.spread.set_m3 * room, easing.relaxed))
    lp, stores = counterpart.lp, len(shares)
    worst, nominal = _breaches(counterpart)
    lp.require_nonpositive(nominal - Linear.of(easing.nominal.clip(0) * (1 + _NOISE) + _NOISE))
    steps = lp.variables(stores * _STEPS, 0, 1 / _STEPS)
    lp.require_nonpositive(steps.sums(stores) - counterpart.size.times(room) - Linear.of(shares))
    worth = steps.times(np.tile(_STEPS / (np.arange(_STEPS) + 0.5), stores)).sums(stores)
    try:
        status = lp.minimise(worst.times(_SHARES_FIRST) - worth, interior=is_large(counterpart))
    except Undecided:  # the shares so far do hold
        return None
    if status is Status.INFEASIBLE:
        return None
    grown = shares + room * np.where(problem.spread.set_m3.any(axis=0), lp.value(counterpart.size), 1)
    # Rounded down, so that the figure holds as it is printed and the next LP has room.
    return np.where(grown > 1 - _NOISE, 1, np.floor(grown * 1000 - _NOISE).clip(0) / 1000), _slack_m3(counterpart)


def _breaches(counterpart: Counterpart) -> tuple[Linear, Linear]:
    """For each store, how far the worst day and the nominal day pass its limits, in parts of its range.

    What is wrong at the close stays wrong all the next day, and counts so.
    """
    model, lp, scale_m3 = counterpart.model, counterpart.lp, counterpart.volume_m3
    periods, stores = model.c.shape
    ranges_m3 = np.nan_to_num(model.volume_max_m3 - model.volume_min_m3, posinf=0)
    each = scale_m3 / np.maximum(ranges_m3.max(axis=0), scale_m3)

    def by_store(amounts: Linear, weights: list[int]) -> Linear:
        return amounts.times(np.outer(weights, each).ravel()).summed(np.tile(np.arange(stores), len(weights)), stores)

    outside = lp.variables(counterpart.slack.nonzero[: model.c.size], lower=0)
    lp.require_nonpositive(Linear.of(model.volume_min_m3 / scale_m3) - counterpart.volumes.nominal - outside)
    lp.require_nonpositive(counterpart.volumes.nominal - Linear.of(model.volume_max_m3 / scale_m3) - outside)
    drift = by_store(counterpart.slack, ([0] * periods + [0, periods]) * 2)
    return by_store(counterpart.slack, ([1] * periods + [periods, 1]) * 2), by_store(outside, [1] * periods) + drift


def _slack_m3(counterpart: Counterpart) -> Array:
    """A little more than was found, so that the next LP has room."""
    slack = counterpart.lp.value(counterpart.slack).reshape(2, -1, len(counterpart.model.stores))
    relaxed = (slack > _NOISE / 10).any(axis=(0, 1))
    room = np.append(np.full(slack.shape[1] - 1, _ROOM), 10 * _NOISE)[:, None]
    return np.asarray((slack.clip(0) + room) * relaxed * counterpart.volume_m3)
