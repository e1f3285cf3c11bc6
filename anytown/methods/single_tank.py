"""The paper's method: the network as one tank, and an affine rule whose flows are injected."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.readings.history import History, When, levels_holding, stored_m3
from analysis.readings.plan import plan_table
from analysis.readings.single_tank import flows_from_readings
from analysis.simulation.setup import Start
from analysis.simulation.validation import Validation
from analysis.tuning.single_tank import tighten
from analysis.tuning.trials import Trials
from anytown import inputs
from anytown.case import Case
from anytown.methods.protocol import AffineMethod
from anytown.methods.todays_service import service_trials
from anytown.settings.model import Settings
from anytown.stages import Modelled, Plan
from networks.network import Network, Tank
from networks.profile import Profile
from networks.stations import find_stations
from networks.support import progress
from networks.support.display import VOLUME
from networks.support.errors import InputError
from networks.support.words import number, span
from synthesis.controllers.base import Controller, OwnControls
from synthesis.controllers.single_tank import SingleTankController, daily_policies
from synthesis.errors import InfeasibleError
from synthesis.model import LinearModel
from synthesis.mpc.policy_file import tank_from_table
from synthesis.policy import Policy
from synthesis.robust.solve import solve_policy
from synthesis.single_tank.aggregate import aggregate, daily_prices, find_injectors
from synthesis.single_tank.daily_prices import DailyPolicies
from synthesis.single_tank.layout import storage_zone
from synthesis.single_tank.measure import Duty
from synthesis.uncertainty.sets import Box

VALID = "the single-tank model is valid for this network"


class SingleTankMethod(AffineMethod[Policy]):
    name = family = "single_tank"
    title = "the single-tank rule"
    mode = "injection"
    policy_class = Policy
    forecasts = True

    def inspect(self, case: Case) -> Modelled:
        reduction = aggregate(case.network, case.settings, day_by_day=case.settings.forecasting)
        return Modelled(model=reduction.model, injectors=reduction.injectors, notes=reduction.notes)

    def plan(self, case: Case, on_trial: bool = False) -> Plan:
        """`on_trial` where nothing has decided the mode: the plan then says how its trial went."""
        settings = case.settings
        modelled = self.inspect(case)
        model = modelled.model
        assert model is not None
        trials, notes = service_trials(case, None if settings.cyclic else model.horizon_days)
        if trials.aims.min_fill:
            kept_m3 = case.network.storage_range_m3[0] + trials.kept_m3(case.network.tanks)
            model = replace(model, volume_min_m3=np.clip(kept_m3, model.volume_min_m3, model.volume_max_m3))
        progress.stage("Solving the robust counterpart")
        policy = _solve(model, settings)
        failed_share = 0.0
        if settings.trials and case.network.consumers and (on_trial or any(trials.min_pressure_m.values())):
            policy, trial = tighten(policy, lambda model: _solve(model, settings), trials, modelled.injectors)
            if policy.model is not model:
                notes.append("Trials in EPANET raised the least storage or flow, to keep the minimum pressures.")
            if on_trial:
                failed_share = _failed_share(trial, trials)
                modelled = replace(modelled, mode_reason=f"{VALID}, and the policy {_held(trial, failed_share)}")
        if policy.model.peak_charges:
            notes.append("The expected cost is the nominal day's. Peak power is billed on the worst, so expect more.")
        return Plan(policy, replace(modelled, model=policy.model), failed_share).noting(*notes, *_on_lead_in(policy))

    def check(self, policy: Policy, network: Network) -> dict[str, Any]:
        model, remedy = policy.model, f"Solve a policy for {network.name}."
        storage_zone(network)
        names = [station.name for station in find_stations(network)]
        if len(names) != len(model.controls) or (policy.origin and set(names) != set(model.controls)):
            raise InputError(
                f"The policy sets {', '.join(model.controls)}, but the stations of {network.name} are "
                f"{', '.join(names)}. {remedy}"
            )
        if model.horizon_days < 1 or abs(model.horizon_hours / 24 - model.horizon_days) > 1e-9:
            raise InputError(
                f"The policy spans {model.horizon_hours:g} hours, and validation needs whole days. {remedy}"
            )
        low_m3, high_m3 = network.storage_range_m3
        if not (network.can_hold(model.volume_min_m3.min()) and network.can_hold(model.volume_max_m3.max())):
            raise InputError(
                f"The policy stores from {model.volume_min_m3.min():,.1f} to {model.volume_max_m3.max():,.1f} m³, but "
                f"the tanks of {network.name} hold from {low_m3:,.1f} to {high_m3:,.1f} m³. {remedy}"
            )
        return {}

    def adopt(self, policy: Policy, case: Case) -> Modelled:
        injectors = find_injectors(case.network, case.settings, _known_duties(policy, case.network))
        return Modelled(model=policy.model, injectors=injectors)

    def controller(self, plan: Plan, case: Case) -> Controller:
        """At this run's prices."""
        network, settings, policy = case.network, case.settings, plan.policy
        assert isinstance(policy, Policy)
        prices = daily_prices(network, plan.modelled.injectors, settings, policy.model.horizon_days)
        daily = (
            DailyPolicies(policy, prices, settings.objective, settings.smooth)
            if prices.costs or settings.forecasting
            else None
        )
        told = None if settings.metered else inputs.demands(network, settings).totals_m3
        return SingleTankController(policy, settings.safeguard, told, daily)

    def fixed_schedule(self, policy: Policy, network: Network, start: Start) -> Controller | None:
        try:
            return SingleTankController(solve_policy(policy.model, Box(0), lag=None, cyclic=policy.cyclic))
        except InfeasibleError:
            return None

    def to_read(self, policy: Policy, network: Network | None) -> tuple[list[Tank], Sequence[str]]:
        try:
            tanks = network.tanks if network else map(tank_from_table, policy.origin.get("tanks", ()))
            return list(tanks), policy.model.controls
        except (KeyError, TypeError, ValueError):
            raise InputError(
                "The policy's tanks are damaged. Give its INP with --network, or solve it again."
            ) from None

    def stations(self, policy: Policy) -> dict[str, tuple[str, ...]]:
        return {name: tuple(each.split("+")) for each in policy.model.controls for name in each.split("+")}

    def next_setting(
        self, policy: Policy, history: History, price: Profile | None, when: When
    ) -> tuple[dict[str, Any], list[str]]:
        if history.unavailable:
            raise InputError(
                "This policy sets the flows of whole stations, and cannot do without one pump. Solve it again with the "
                "station's max_flow_m3h, or solve a policy for the real pumps."
            )
        tanks = self.to_read(policy, history.network)[0]
        if tanks:
            by_tank_m3 = stored_m3(history.volumes_m3, tanks)
            history = replace(
                history, storage_m3=np.where(np.isnan(history.storage_m3), by_tank_m3, history.storage_m3)
            )
        daily = daily_policies(policy, price, bool(history.forecasts))
        flows_m3h, storages_m3, warnings = flows_from_readings(policy, history, daily, when)
        by_station = dict(zip(policy.model.controls, flows_m3h.T.tolist(), strict=True))
        plan = plan_table(history, when, levels_holding(storages_m3, tanks) if tanks else {}, len(flows_m3h))
        plan |= {"flows_m3h": by_station, "storage_m3": storages_m3.tolist()}
        return {"flows_m3h": {name: each[0] for name, each in by_station.items()}, "plan": plan}, warnings

    def describe(self, summary: dict[str, Any], by_day: bool) -> Iterator[tuple[str, str]]:
        yield from super().describe(summary, by_day)
        if summary["cyclic"]:
            opening = span(list(map(VOLUME, summary["opening_m3"])))
            yield "Storage", f"Each horizon opens and closes with {opening} {VOLUME.unit} in the tanks."
        else:
            opening, closing = number(VOLUME(summary["opening_m3"][0])), VOLUME.text(summary["closing_m3"])
            yield "Storage", f"It goes from {opening} to {closing}, and the water drawn from it costs nothing."


def _solve(model: LinearModel, settings: Settings) -> Policy:
    demands = inputs.forecast_set(settings, model.period_s, model.clock_start_s, (settings.lag or 0) * settings.cyclic)
    try:
        return solve_policy(
            model,
            demands,
            lag=settings.lag,
            cyclic=settings.cyclic,
            objective=settings.objective,
            smooth=settings.smooth,
        )
    except InfeasibleError as error:
        largest = error.largest_theta or 0.0
        percent = math.floor(100 * largest / (demands.theta or 1))
        smaller = f"take a set {percent} % as wide (fit it for a lower coverage)"
        flags = {
            "demands": f"use --theta {largest:g}" if isinstance(demands, Box) else smaller,
            "lag": "shorten --lag",
            "cyclic": "ask for a single day with --no-cyclic",
            "initial_m3": "start inside them (for a network, see tank.initial_m3 and tank.reserve)",
        }
        raise error.reworded(flags) from None


def plan_by_hand(model: LinearModel, settings: Settings) -> Plan:
    """For a model that has no network."""
    policy = _solve(model, settings)
    return Plan(policy, Modelled("injection", model=model)).noting(*_on_lead_in(policy))


def _failed_share(trial: Validation, trials: Trials) -> float:
    """Of the days, those with a fault that own controls do not have. A user's minimum pressure holds regardless."""
    if not trial.days:
        return 1.0
    if trial.days_with(["low_pressure"]) or not trial.failed_days:
        return trial.failed_days / trial.days
    return trial.failed_days_beyond(trials.run(OwnControls(), 0)) / trial.days


def _held(trial: Validation, failed_share: float) -> str:
    if not trial.failed_days:
        return "held in a trial"
    failed = f"failed on {trial.failed_days} of a trial's {trial.days} days"
    return failed if failed_share else f"{failed}, only where the INP's own controls fail too"


def _on_lead_in(policy: Policy) -> Iterator[str]:
    if policy.lead_in is None and not policy.rule.opening.holds(policy.model.initial_m3):
        yield (
            "No first day leads from the initial volume into the opening band for every demand. The controller "
            "steers there as fast as the limits allow; until it arrives, the guarantee does not hold."
        )


def _known_duties(policy: Policy, network: Network) -> dict[str, Duty]:
    """The stations' lift and efficiency, where the policy was solved for this very file."""
    if policy.origin.get("sha256") != network.sha256:
        return {}
    try:
        duties = {name: Duty(float(lift_m), float(share)) for name, (lift_m, share) in policy.origin["duties"].items()}
    except (KeyError, TypeError, ValueError, AttributeError):
        return {}
    return {name: duty for name, duty in duties.items() if duty.lift_m > 0 and 0 < duty.efficiency <= 1}
