"""The paper's method: the network as one tank, and an affine rule whose flows are injected."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.controllers import Controller, OwnControls, SingleTankController
from analysis.readings.planned import History, When, flows_from_readings
from analysis.tuning.single_tank import tighten
from anytown import inputs
from anytown.methods.protocol import AffineMethod
from anytown.methods.todays_service import service_trials
from anytown.outcome import Outcome
from anytown.settings.model import Settings
from networks.network import Network, Tank
from networks.profile import Profile
from networks.stations import find_stations
from networks.support import progress
from networks.support.display import VOLUME
from networks.support.errors import InputError
from networks.support.words import number, span
from synthesis.errors import InfeasibleError
from synthesis.model import LinearModel
from synthesis.mpc.policy_file import tank_from_table
from synthesis.policy import Policy
from synthesis.robust.solve import solve_policy
from synthesis.single_tank.aggregate import aggregate, daily_prices, find_injectors
from synthesis.single_tank.daily_prices import DailyPolicies, DailyPrices
from synthesis.single_tank.layout import storage_zone
from synthesis.single_tank.measure import Duty
from synthesis.uncertainty.sets import Box

_VALID = "the single-tank model is valid for this network"


class SingleTankMethod(AffineMethod[Policy]):
    name, mode, policy_class, title = "single_tank", "injection", Policy, "the single-tank rule"
    unused = ("max_starts", "min_run_minutes", "effort")
    forecasts = True

    def inspect(self, outcome: Outcome) -> Outcome:
        assert outcome.network is not None
        settings = outcome.settings
        settings = settings.model_copy(update={"horizon_days": 1}) if settings.forecasting else settings
        reduction, why = aggregate(outcome.network, settings), outcome.mode_reason or _VALID
        reduced = replace(
            outcome, mode=self.mode, mode_reason=why, model=reduction.model, injectors=reduction.injectors
        )
        return reduced.noting(
            *(note for note in reduction.notes if not (settings.forecasting and "horizon_days" in note))
        )

    def plan(self, outcome: Outcome) -> tuple[Outcome, float]:
        """Where nothing has decided the mode, a trial counts the days with a fault that own controls do not have."""
        if outcome.network is None:
            assert outcome.model is not None
            return _noting_lead_in(replace(outcome, policy=_solve(outcome.model, outcome.settings))), 0.0
        outcome, settings, tried = self.inspect(outcome), outcome.settings, not outcome.mode_reason
        assert outcome.model is not None
        model, failed_share = outcome.model, 0.0
        outcome, trials = service_trials(outcome, None if settings.cyclic else model.horizon_days)
        if trials.min_fill:
            kept_m3 = trials.network.storage_range_m3[0] + trials.kept_m3(trials.network.tanks)
            floors_m3 = np.clip(kept_m3, model.volume_min_m3, model.volume_max_m3)
            outcome = replace(outcome, model=(model := replace(model, volume_min_m3=floors_m3)))
        progress.stage("Solving the robust counterpart")
        policy = _solve(model, settings)
        if settings.trials and trials.network.consumers and (tried or any(trials.min_pressure_m.values())):
            policy, trial = tighten(policy, lambda model: _solve(model, settings), trials, outcome.injectors)
            if tried and not trial.days:
                failed_share = 1.0
            elif tried and trial.days_with(["low_pressure"]):  # a user's minimum is to hold, whatever the INP does
                failed_share = trial.failed_days / trial.days
            elif tried and trial.failed_days:
                failed_share = trial.failed_days_beyond(trials.run(OwnControls(), 0)) / trial.days
            if policy.model is not outcome.model:
                outcome = outcome.noting(
                    "Trials in EPANET raised the least storage or flow, to keep the minimum pressures."
                )
            if tried:
                held = f"failed on {trial.failed_days} of a trial's {trial.days} days"
                held += "" if failed_share else ", only where the INP's own controls fail too"
                held = held if trial.failed_days else "held in a trial"
                outcome = replace(outcome, mode_reason=f"{_VALID}, and the policy {held}")
        if policy.model.peak_charges:
            outcome = outcome.noting(
                "The expected cost is the nominal day's. Peak power is billed on the worst, so expect more."
            )
        return _noting_lead_in(replace(outcome, model=policy.model, policy=policy)), failed_share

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

    def adopt(self, policy: Policy | None, outcome: Outcome) -> Outcome:
        assert outcome.network is not None
        known = _known_duties(policy, outcome.network) if policy else {}
        return replace(outcome, injectors=find_injectors(outcome.network, outcome.settings, known))

    def controller(self, policy: Policy, outcome: Outcome) -> Controller:
        network, settings = outcome.network, outcome.settings
        assert network is not None
        prices = daily_prices(network, outcome.injectors, settings, policy.model.horizon_days)
        daily = (
            DailyPolicies(policy, prices, settings.objective, settings.smooth)
            if prices.costs or settings.forecasting
            else None
        )
        told = None if settings.metered else inputs.demands(network, settings)
        return SingleTankController(policy, settings.safeguard, told, daily)

    def fixed_schedule(self, policy: Policy, network: Network, start_m3: Sequence[float] | None) -> Controller | None:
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

    def next_setting(
        self, policy: Policy, history: History, price: Profile | None, when: When
    ) -> tuple[dict[str, Any], list[str]]:
        flows_m3h, warnings = flows_from_readings(
            policy, history, _daily_policies(policy, price, bool(history.forecasts)), when
        )
        return {"flows_m3h": dict(zip(policy.model.controls, flows_m3h, strict=True))}, warnings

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
    return solve_policy(
        model, demands, lag=settings.lag, cyclic=settings.cyclic, objective=settings.objective, smooth=settings.smooth
    )


def _noting_lead_in(outcome: Outcome) -> Outcome:
    policy = outcome.affine
    assert policy is not None
    if policy.lead_in is not None or policy.rule.opening.holds(policy.model.initial_m3):
        return outcome
    return outcome.noting(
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


def _daily_policies(policy: Policy, price: Profile | None, forecasting: bool) -> DailyPolicies | None:
    settings = policy.origin.get("settings", {})
    if price is None:
        prices = DailyPrices.from_table(policy.origin.get("daily_prices", {}))
    elif "kwh_per_m3" not in policy.origin:
        raise InputError("This policy does not know its stations' energy, so it takes no other tariff. Solve it again.")
    else:
        prices = DailyPrices({name: price.scaled(kwh) for name, kwh in policy.origin["kwh_per_m3"].items()})
    objective, smooth = settings.get("objective", "worst"), settings.get("smooth", True)
    return DailyPolicies(policy, prices, objective, smooth) if prices.costs or forecasting else None
