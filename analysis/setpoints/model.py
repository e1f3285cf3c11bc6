"""The network on which a search runs its trials: reduced, and in the optimised EPANET where that agrees."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analysis.judging.service import Standard
from analysis.scenarios.demands import Demands
from analysis.simulation.faults import days_by_fault
from analysis.simulation.setup import Setup
from analysis.simulation.simulation import simulate
from analysis.simulation.validation import Validation
from networks.epanet.engines import optimised
from networks.inp.reduction import reduced
from networks.limits import EVERYWHERE
from networks.network import Network
from networks.setpoints import PumpControls
from synthesis.controllers.setpoints import SetpointController

_DAYS = 7
_COST_GAP = 0.02  # between two models that agree; a pump that starts an hour later moves a week's cost by less
_MORE_STEPS = 1.5


def search_setup(
    whole: Setup, demands_on: Callable[[Network], Demands], today: PumpControls, standard: Standard
) -> Setup:
    """The quickest that gives a week of today's controls as the whole network does in WNTR's EPANET."""

    def week(setup: Setup, steps_a_day: float | None = None) -> Validation:
        return simulate(replace(setup, days=range(_DAYS)).as_trial(steps_a_day), SetpointController(today))

    truth = week(whole)
    reduction = reduced(whole.network, _may_bind(truth, standard))
    smaller = replace(whole, network=reduction.network, demands=demands_on(reduction.network).lumped(reduction.mixing))
    if len(truth.complete_days) < _DAYS:
        return smaller
    fast = optimised(smaller.network)
    most_steps = _MORE_STEPS * max(truth.steps, truth.iterations) / _DAYS
    for setup in [replace(smaller, network=fast), smaller] if fast else [smaller]:
        if _agrees(week(setup, most_steps), truth):
            return setup
    return whole


def _may_bind(run: Validation, standard: Standard) -> list[str]:
    """The junctions with a minimum of their own, and those whose pressure has less to spare than it swings today."""
    given_m = run.limits.min_pressure
    named = [name for name in given_m if name != EVERYWHERE]
    if not run.complete_days:
        return named
    low_m, high_m = np.quantile(np.nan_to_num(run.series["pressures_m"], nan=1e4), [0.05, 0.95], axis=0)
    near = low_m - (high_m - low_m) < given_m.get(EVERYWHERE, standard.pressure_m)
    return [*named, *np.compress(near, run.monitored).tolist()]


def _agrees(run: Validation, truth: Validation) -> bool:
    if run.complete_days != truth.complete_days or run.steps > _MORE_STEPS * truth.steps:
        return False
    kinds, true_kinds = ({(fault.kind, fault.detail) for fault in days_by_fault(e.log)} for e in (run, truth))
    return kinds <= true_kinds and abs(run.mean_cost - truth.mean_cost) <= _COST_GAP * abs(truth.mean_cost)
