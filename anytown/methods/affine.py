"""The robust affine rule on the real pumps, on a model that is identified in EPANET."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from analysis.simulation.faults import Fault, days_by_fault, failed_days
from analysis.simulation.validation import Validation
from analysis.tuning.trials import Trials, periods_with
from anytown import inputs
from anytown.case import Case
from anytown.methods.mpc import MpcMethod, Solve, tried
from anytown.stages import Plan
from networks.stations import find_zones
from networks.support import progress
from networks.support.words import count, some
from synthesis.affine.policy import SwitchedRulePolicy, ripple_of
from synthesis.controllers.base import Controller, OwnControls
from synthesis.errors import NoPolicyError
from synthesis.identification.tank_groups import membership
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.policy import PumpPolicy

_LAST_TRIAL = 200  # a number that no other trial has
_LAST_TRIAL_LENGTH = 4  # in the length of the others
_NO_RULE = "the affine rule does not hold in its zone"


class AffinePumpMethod(MpcMethod):
    name = family = "affine"
    title = "the affine rule"
    policy_class = SwitchedRulePolicy
    rule_role = " The pumps are switched on and off so as to deliver the rule's water, and only EPANET tests that."
    switching_text = "They are switched so as to deliver the rule's water, and nothing is planned again."
    rule_runs = True
    forecasts = False
    needs_health = True
    trails = "mpc"

    def solved(self, design: MpcDesign, solve: Solve) -> PumpPolicy:
        ripple_m3 = ripple_of(design)
        policy = solve(design, ripple_m3.sum(axis=1))
        assert isinstance(policy, SwitchedRulePolicy)
        return replace(policy, ripple_m3=ripple_m3)

    def draft(self, case: Case) -> Plan:
        return super().plan(case)

    def plan(self, case: Case) -> Plan:
        """Where the rule fails and the INP's own controls do not, the zones at fault keep those controls."""
        plan = self.draft(case)
        if not case.settings.trials:
            return plan
        settings, standing, kept = case.settings, case.health.standing, list[str]()
        trials = inputs.trials(case.network, settings)
        ordinary = partial(inputs.ordinary_demands, case.network, settings)
        trials = replace(trials, demands=ordinary, length=_LAST_TRIAL_LENGTH)
        while True:
            policy = plan.policy
            assert isinstance(policy, PumpPolicy)
            trial = _last_trial(trials, policy.controller())
            failed = failed_days(trial.log, standing)
            if trial.fit_for_service(standing) or not _own_controls_hold(case, trials):
                return _with_kept(replace(plan, policy=tried(policy, trial, failed)), kept)
            pumps = _pumps_at_fault(policy.design, trial, standing)
            if len(pumps) in (0, len(policy.design.model.pumps)):
                raise _refusal(case, trial, kept)
            kept += pumps
            try:
                plan = self.draft(case.changing(keep_controls=(*settings.keep_controls, *kept)))
            except NoPolicyError:
                raise _refusal(case, trial, kept[: -len(pumps)]) from None


def _last_trial(trials: Trials, controller: Controller) -> Validation:
    progress.stage("Trying the rule on ordinary demand")
    return trials.run(controller, _LAST_TRIAL)


def _own_controls_hold(case: Case, trials: Trials) -> bool:
    if case.health.own_flaw or case.settings.unavailable:
        return False
    return _last_trial(trials, OwnControls()).fit_for_service(case.health.standing)


def _pumps_at_fault(design: MpcDesign, trial: Validation, standing: Collection[Fault]) -> list[str]:
    """Of the groups that fill the store which is behind the most failed days.

    That is one that ran empty; or else one that stood full at a warning; or else one in the zone of a fault.
    """
    model, failed, zones = design.model, failed_days(trial.log, standing), find_zones(trial.network)
    zones |= {pump.name: zones[pump.discharge] for pump in trial.network.pumps if pump.name not in zones}
    names = tuple(tank.name for tank in trial.network.tanks)
    inside = membership(model.stores, names)
    empty, full = (periods_with(trial, {kind}, names, throughout=True) for kind in ("tank_empty", "tank_full"))
    stood_full = (~full @ inside == 0) & periods_with(trial, {"epanet_warning", "water_vanishes", "overflow"})
    by_day = (each.reshape(-1, model.per_day, len(model.stores)) for each in (empty @ inside, stood_full))
    causes = [np.asarray(each.any(axis=1)) for each in by_day]
    faults = {fault: days for fault, days in days_by_fault(trial.log).items() if fault not in standing}
    blamed_days = np.zeros(len(model.stores))
    for row, day in enumerate(trial.complete_days):
        if day in failed:
            near = {node for fault, days in faults.items() if day in days for node in zones.get(fault.element, ())}
            suspects = [*(each[row] for each in causes), np.isin(names, list(near)) @ inside > 0]
            blamed_days += next((each for each in suspects if each.any()), 0)
    groups = design.filled[blamed_days.argmax()] & blamed_days.any()
    return [pump for group in compress(model.groups, groups) for pump in group.pumps]


def _with_kept(plan: Plan, kept: Sequence[str]) -> Plan:
    policy = plan.policy
    assert isinstance(policy, PumpPolicy)
    if not kept:
        return plan
    measured = {**policy.measured, "unscheduled": policy.measured["unscheduled"] | dict.fromkeys(kept, _NO_RULE)}
    plan = replace(plan, policy=replace(policy, measured=measured), modelled=replace(plan.modelled, measured=measured))
    return plan.noting(
        f"Pump {some(kept, 12)} keeps the INP's own controls, because the affine rule failed there in its trials. "
        "The other pumps have the rule."
    )


def _refusal(case: Case, trial: Validation, kept: Sequence[str]) -> NoPolicyError:
    standing = case.health.standing
    faults = {fault: len(days) for fault, days in days_by_fault(trial.log).items() if fault not in standing}
    what = "EPANET could not finish its last trial"
    if faults:
        failed = count(len(failed_days(trial.log, standing)), "day")
        commonest = max(faults, key=faults.__getitem__)
        what = f"It failed on {failed} of {trial.days} in its last trial ({commonest})"
    even = f", even with pump {some(kept, 12)} left to them" if kept else ""
    return NoPolicyError(
        f"No affine rule was found that is fit for service on {case.network.name}. {what}, where the INP's own "
        f"controls held{even}. Try --method mpc or --method setpoints, or allow more --max-starts. "
        "To run the rule regardless, set trials = false."
    )
