"""Tighten a one-tank policy until its trials keep the minimum pressures."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analysis.simulation.validation import Validation
from analysis.tuning.trials import Trials
from networks.profile import Array
from synthesis.controllers.single_tank import SingleTankController
from synthesis.errors import InfeasibleError
from synthesis.model import LinearModel
from synthesis.policy import Policy
from synthesis.single_tank.aggregate import Injector

_ROUNDS = 6
_MOST_RESERVE = 0.5  # of the storage; for more pressure than that gives, the stations must run
_FLOW_STEP = 0.15  # of a station's capacity
_NEAR_M = 1.0  # a pressure with more to spare says little about where its limit lies
_WORTHWHILE = 0.002  # of the storage


def tighten(
    policy: Policy, solve: Callable[[LinearModel], Policy], trials: Trials, injectors: tuple[Injector, ...]
) -> tuple[Policy, Validation]:
    """The policy whose trial did best, the latest among equals; and that trial."""
    tried, span_m3 = [], (policy.model.volume_min_m3.min(), policy.model.volume_max_m3.max())
    for number in range(_ROUNDS):
        trial = trials.run(SingleTankController(policy), number, injectors)
        tried.append((policy, trial))
        if trial.broken_days or not trial.complete_days:
            break
        model = _tightened(policy.model, trial, trials.deficits_m(trial), span_m3)
        if model is None or number + 1 == _ROUNDS:
            break
        try:
            policy = solve(model)
        except InfeasibleError:
            break
    return min(reversed(tried), key=lambda each: trials.aims.rank(each[1]))


def _tightened(
    model: LinearModel, trial: Validation, deficits_m: Array, span_m3: tuple[float, float]
) -> LinearModel | None:
    """Pressures follow the tanks' level metre for metre, which says at what volume each would reach its minimum."""
    tanks = trial.network.tanks
    area_m2 = sum(tank.usable_m3 / max(tank.levels_m[-1] - tank.levels_m[0], 1e-9) for tank in tanks)
    deficit_m, t = deficits_m.max(axis=1), np.arange(len(deficits_m)) % model.periods
    stored_m3 = np.minimum(trial.series["opening_m3"].sum(axis=1), trial.series["closing_m3"].sum(axis=1))
    needed_m3 = np.where(deficit_m > -_NEAR_M, stored_m3 + deficit_m * area_m2, -np.inf)
    by_storage = needed_m3 < span_m3[0] + _MOST_RESERVE * (span_m3[1] - span_m3[0])

    floors_m3 = np.full(model.periods, -np.inf)
    np.maximum.at(floors_m3, t[by_storage], needed_m3[by_storage])
    floors_m3 = np.maximum(floors_m3, np.roll(floors_m3, -1))[:, None]  # a period needs it at both its ends
    floors_m3 = np.clip(floors_m3, model.volume_min_m3, model.volume_max_m3)

    pumping = ~by_storage & (deficit_m > 0)
    flows_m3h = model.control_min.copy()
    order = [trial.sources.index(name) for name in model.controls]
    wanted_m3h = trial.series["flows_m3h"][pumping][:, order] + _FLOW_STEP * model.control_max[t[pumping]]
    np.maximum.at(flows_m3h, t[pumping], np.minimum(wanted_m3h, model.control_max[t[pumping]]))
    if (floors_m3 - model.volume_min_m3).max() < _WORTHWHILE * span_m3[1] and (flows_m3h == model.control_min).all():
        return None
    return replace(model, volume_min_m3=floors_m3, control_min=flows_m3h)
