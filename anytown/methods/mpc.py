"""Economic model predictive control of the real pumps, on a model that is identified in EPANET."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from analysis.judging.comparison import Comparison, Shortfall
from analysis.judging.guarantee import audited, on_tanks_left_out
from analysis.readings.history import History, When
from analysis.readings.switched_setting import switched_setting
from analysis.simulation.faults import failed_days
from analysis.simulation.setup import Start
from analysis.simulation.validation import Validation
from analysis.tuning.fixed_schedule import timetable
from analysis.tuning.mpc import cap_power, tune
from analysis.tuning.stepping_back import stepped_back
from anytown import inputs
from anytown.case import Case
from anytown.methods.measuring import measured, require_no_conflict
from anytown.methods.protocol import AffineMethod, check_elements, no_guarantee
from anytown.methods.todays_service import service_trials
from anytown.settings.model import abouts
from anytown.stages import Modelled, Plan
from networks.bill import Bill
from networks.network import Network, Tank
from networks.profile import Array, Profile
from networks.support import progress
from networks.support.words import count, percent, some
from synthesis.controllers.base import Controller
from synthesis.controllers.switching import SwitchingController
from synthesis.errors import NoPolicyError
from synthesis.identification.identify import Identification
from synthesis.mpc.controller import Mpc
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.parameters import MpcParameters
from synthesis.mpc.peak_power import charged_peak_kw, with_charges, within_power_caps
from synthesis.mpc.policy import PumpPolicy, solve_pump_policy
from synthesis.policy_file import keyed

Solve = Callable[[MpcDesign, Array | float], PumpPolicy]


class _Workings(NamedTuple):
    design: MpcDesign
    solve: Solve
    keeps_service: bool  # whether trials have tightened it for today's service
    left_out: dict[str, str]  # see `on_tanks_left_out`


class MpcMethod(AffineMethod[PumpPolicy]):
    name = family = "mpc"
    title = "the MPC"
    mode = "pumps"
    policy_class = PumpPolicy
    rule_role = (
        " At most, the affine rule sets the MPC's reserves. The MPC switches the real pumps, and only EPANET tests it."
    )
    switching_text = "An MPC plans them, and plans again whenever a pump is to switch or a store leaves its tube."
    parameters = MpcParameters()
    forecasts = True
    rule_runs = False  # whether the affine rule itself switches the pumps

    def solved(self, design: MpcDesign, solve: Solve) -> PumpPolicy:
        return solve(design, 0.0)

    def inspect(self, case: Case) -> Modelled:
        return Modelled(measured=self._measure(case).summary())

    def plan(self, case: Case) -> Plan:
        network, settings = case.network, case.settings
        about = inputs.forecast_set if self.forecasts else inputs.uncertainty_set
        by_tank = inputs.zone_scales(network, settings) | inputs.district_scales(network, settings, about)
        identified = self._measure(case)
        model = identified.model
        require_no_conflict(case, model)
        demands = about(settings, settings.period_s, network.clock_start_s)
        scales = np.array([by_tank.get(store.tanks[0].name, 1.0) for store in model.stores])
        radius_m3 = demands.radius_m3(model.mean_day(model.demand_m3)) * scales
        trials, notes = service_trials(case)
        kept = [trials.kept_m3(store.tanks) / store.usable_m3 for store in model.stores]
        reserves = np.maximum(case.limits.reserve, kept)
        design = MpcDesign.first(model, radius_m3, reserves, case.limits, settings.lag, self.parameters)
        design = within_power_caps(design, dated_too=self.rule_runs)
        charges = Bill.of(network).peak_windows(settings.period_s, 1)
        solve = partial(
            solve_pump_policy,
            kind=self.policy_class,
            fit=identified.fit,
            demands=demands,
            scales=scales,
            cyclic=settings.cyclic,
            objective=settings.objective,
            memory=settings.memory,
            charges=charges,
            measured=identified.summary(),
        )

        def build(design: MpcDesign) -> SwitchingController:
            return SwitchingController(design, self.solved(design, solve).switcher if self.rule_runs else Mpc)

        trial = None
        if settings.trials:
            design, trial = tune(design, identified, trials, build, self.rule_runs)
            design, trial = cap_power(design, trial, charges, trials, build) if charges else (design, trial)
        else:
            design = with_charges(design, charges, design.swing_m3)
        caps_kw = [charged_peak_kw(design, charge) for charge in charges]
        workings = _Workings(design, solve, bool(trials.aims.min_fill and trial), on_tanks_left_out(network, design))
        policy = self._policy(workings)
        if charges:
            caps = some(f"{kw:,.0f}" for kw in caps_kw)
            notes.append(f"Peak power is planned to stay within about {caps} kW, charge by charge.")
        if trial and (days := failed_days(trial.log, case.health.standing)):
            missed = "failed or fell short of today's pressures" if trials.aims.min_fill else "failed"
            notes.append(f"After tightening, {len(days)} of {trial.days} days of a harsh trial still {missed}.")
        if trial:
            policy = tried(policy, trial, failed_days(trials.aims.faults(trial), case.health.standing))
        modelled = Modelled(model=policy.model, measured=policy.measured, notes=tuple(notes))
        return Plan(policy, modelled, trial.failed_days / max(trial.days, 1) if trial else 0.0, workings)

    def stepped_back(self, plan: Plan, case: Case, against: Comparison, shortfalls: Sequence[Shortfall]) -> Plan | None:
        if not (design := stepped_back(plan.workings.design, against, shortfalls)):
            return None
        workings = plan.workings._replace(design=design)
        try:
            policy = self._policy(workings)
        except NoPolicyError:
            return None
        return replace(plan, policy=policy, modelled=replace(plan.modelled, model=policy.model), workings=workings)

    def check(self, policy: PumpPolicy, network: Network) -> dict[str, Any]:
        check_elements(network, policy.design.model.pumps, self.to_read(policy, network)[0])
        return _switching_limits(policy)

    def adopt(self, policy: PumpPolicy, case: Case) -> Modelled:
        return Modelled(model=policy.model, measured=policy.measured)

    def fixed_schedule(self, policy: PumpPolicy, network: Network, start: Start) -> Controller | None:
        return timetable(policy.design, network, start)

    def to_read(self, policy: PumpPolicy, network: Network | None) -> tuple[list[Tank], Sequence[str]]:
        return [tank for store in policy.design.model.stores for tank in store.tanks], policy.design.model.pumps

    def stations(self, policy: PumpPolicy) -> Mapping[str, tuple[str, ...]]:
        return {name: kind for group in policy.design.model.groups for kind in group.kinds for name in kind}

    def next_setting(
        self, policy: PumpPolicy, history: History, price: Profile | None, when: When
    ) -> tuple[dict[str, Any], list[str]]:
        return switched_setting(policy, history, price, when)

    def summary(self, policy: PumpPolicy, days: float) -> dict[str, Any]:
        summary = super().summary(policy, days)
        summary["ideal_cost"] += policy.fixed_cost / days
        guaranteed = dict(zip(policy.model.stores, policy.guaranteed_theta, strict=True))
        summary |= {"guaranteed_theta": guaranteed, "unguaranteed": policy.unguaranteed}
        return summary | {"memory": policy.memory} | _switching_limits(policy)

    def describe(self, summary: dict[str, Any], by_day: bool) -> Iterator[tuple[str, str]]:
        yield from super().describe(summary, by_day)
        thetas = {name: round(theta, 3) for name, theta in summary["guaranteed_theta"].items() if theta is not None}
        for theta in sorted(set(thetas.values()), reverse=True):
            yield f"Holds ±{percent(theta)}", f"in store {some((name for name in thetas if thetas[name] == theta), 40)}"
        yield from (("No guarantee", sentence) for sentence in no_guarantee(summary["unguaranteed"]))
        limits = f"{count(summary['max_starts'], 'start')} a day, and runs for {summary['min_run_minutes']} min or more"
        yield "Pumps", f"{self.switching_text} Each has {limits}."

    def _policy(self, workings: _Workings) -> PumpPolicy:
        design = workings.design
        progress.stage("Solving the robust counterpart")
        policy = self.solved(design, workings.solve).withdrawing(workings.left_out)
        if not workings.keeps_service:
            return policy
        # The rule's reserves would share the water out otherwise than in the trials.
        no_reserves_m3 = np.zeros((design.model.per_day, *design.min_m3.shape))
        return replace(policy, design=replace(design, reserves_m3=no_reserves_m3))

    def _measure(self, case: Case) -> Identification:
        return measured(case, case.settings.variable_speed if abouts()["variable_speed"].is_for(self.family) else {})


def tried(policy: PumpPolicy, trial: Validation, failed: Collection[int]) -> PumpPolicy:
    """A policy that failed its own trial claims no guarantee."""
    why = f"the policy failed on {len(failed)} of the {trial.days} days of a trial"
    policy = audited(policy, trial, "in a trial")
    return policy.withdrawing(dict.fromkeys(policy.model.stores, why)) if failed else policy


def _switching_limits(policy: PumpPolicy) -> dict[str, Any]:
    return keyed(policy.design.limits, "max_starts", "min_run_minutes")
