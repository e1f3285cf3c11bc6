"""From a network to a policy, in the mode that the settings name or that suits the network."""

from dataclasses import replace

import numpy as np

from analysis.controllers import OwnControls
from analysis.pressures import required_pressures_m
from analysis.reserves import tighten
from analysis.trials import Trials
from analysis.tuning import cap_power, tune
from analysis.validation import Validation
from anytown import inputs
from anytown.result import Result
from anytown.settings import Settings
from anytown.today import keeping_service
from networks import progress
from networks.errors import InputError
from networks.limits import MAX_PUMP_PERIODS, check_limit
from networks.profile import DAY_S
from networks.words import some
from synthesis.errors import InfeasibleError, NoPolicyError, UnfitNetworkError
from synthesis.injection.aggregate import aggregate, daily_charges
from synthesis.injection.layout import require_pump_and_tank
from synthesis.model import LinearModel
from synthesis.policy import Policy
from synthesis.pumps.measurement import Measurement, measure
from synthesis.pumps.policy import solve_pump_policy
from synthesis.pumps.power import capped, peaks_kw, with_charges
from synthesis.pumps.strategy import Strategy
from synthesis.solve import solve_policy

_ONE_TANK_ONLY = ("demand_m3", "stations", "horizon_days", "metered", "safeguard", "interlock")
_PUMPS_ONLY = ("keep_controls", "zone_theta", "memory")
BEST_WITH_PUMPS = ("max_starts", "min_run_minutes", "service")  # they choose real pumps, unless the mode is set
_HOLDS = 0.05  # the share of a trial's days that may fail, as EPANET now and then warns for no cause


def inspect(result: Result) -> Result:
    """The model of the mode that `plan` would try first, or why there is none."""
    if result.network is None:
        return result
    mode, why = _mode(result.settings)
    if mode != "pumps":
        try:
            return _reduced(result, why or "one tank is a fair picture")
        except UnfitNetworkError as error:
            result, why = replace(result, unfit=error.reasons), "one tank is no fair picture"
            if mode == "injection":
                return result
    try:
        return replace(result, mode="pumps", mode_reason=why, measured=_measure(result).summary())
    except NoPolicyError as error:
        if mode == "pumps":
            raise
        return result if isinstance(error, UnfitNetworkError) else result.noting(" ".join(str(error).split("\n")))


def plan(result: Result) -> Result:
    network, settings = result.network, result.settings
    if network is None:
        assert result.model is not None
        return _noting_lead_in(replace(result, mode="injection", policy=_solve(result.model, settings)))
    mode, why = _mode(settings)
    if mode == "pumps":
        return _for_pumps(result, why)[0]
    try:
        injected, failed_share = _for_injection(result, why, tried=mode == "auto")
    except UnfitNetworkError as unfit:
        if mode == "injection":
            raise
        require_pump_and_tank(network)
        try:
            why = f"one tank is no fair picture: {unfit.reasons[0]}"
            return _for_pumps(replace(result, unfit=unfit.reasons), why)[0]
        except NoPolicyError as error:
            remedy = f"Nor can its real pumps be scheduled. {error}"
            raise UnfitNetworkError(network.name, unfit.reasons, remedy) from None
    except InfeasibleError as error:
        # Someone who has chosen θ or the lag is asking whether they have a policy, and is told.
        if mode == "injection" or settings.changed("theta", "lag", "cyclic"):
            raise
        largest = "not even the nominal demand" if error.largest_theta is None else f"only θ = {error.largest_theta:g}"
        return _for_pumps(result, f"as one tank, {largest} has a policy")[0]
    if failed_share <= _HOLDS:
        return injected
    why = f"the one-tank policy failed on {failed_share:.0%} of the days of its trial"
    try:
        pumped, trial = _for_pumps(result, why)
    except NoPolicyError:
        return replace(injected, mode_reason=f"{why}, but the real pumps cannot be scheduled")
    if trial is None or trial.failed_days < failed_share * trial.days:
        return pumped
    return replace(injected, mode_reason=f"{why}, but real pumps did no better")


def _mode(settings: Settings) -> tuple[str, str]:
    """The mode, which is still auto if no setting decides it, and why."""
    one_tank = settings.changed(*_ONE_TANK_ONLY)
    one_tank += [f"tank.{key}" for key in ("min_m3", "max_m3") if getattr(settings.tank, key) is not None]
    pumps = settings.changed(*_PUMPS_ONLY)
    if one_tank and (pumps or settings.mode == "pumps"):
        other = "mode is pumps" if settings.mode == "pumps" else f"{pumps[0]} is for real pumps"
        raise InputError(f"settings: {one_tank[0]} is for the one-tank model, but {other}. Leave one of them out.")
    if pumps and settings.mode == "injection":
        raise InputError(f"settings: {pumps[0]} is for real pumps, but mode is injection. Leave one of them out.")
    if settings.mode != "auto":
        return settings.mode, "as the settings ask"
    pumps += settings.changed(*BEST_WITH_PUMPS)
    if one_tank or pumps:
        return "injection" if one_tank else "pumps", f"the setting {(one_tank or pumps)[0]} is for this mode"
    return "auto", ""


def _reduced(result: Result, why: str) -> Result:
    assert result.network is not None
    reduction = aggregate(result.network, result.settings)
    reduced = replace(result, mode="injection", mode_reason=why, model=reduction.model, injectors=reduction.injectors)
    return reduced.noting(*reduction.notes)


def _solve(model: LinearModel, settings: Settings) -> Policy:
    demands = inputs.uncertainty_set(settings, model.period_s, model.clock_start_s)
    return solve_policy(
        model, demands, lag=settings.lag, cyclic=settings.cyclic, objective=settings.objective, smooth=settings.smooth
    )


def _for_injection(result: Result, why: str, tried: bool) -> tuple[Result, float]:
    """With the share of a trial's days that fail for a fault that the INP's own controls do not have."""
    result, settings = _reduced(result, why or "one tank is a fair picture"), result.settings
    assert result.model is not None
    assert result.network is not None
    model, failed_share = result.model, 0.0
    result, trials = _trials(result, None if settings.cyclic else model.horizon_days)
    if trials.min_fill:
        floors_m3 = np.clip(
            trials.network.storage_range_m3[0] + trials.kept_m3(trials.network.tanks),
            model.volume_min_m3,
            model.volume_max_m3,
        )
        result = replace(result, model=(model := replace(model, volume_min_m3=floors_m3)))
    progress.stage("Solving the robust counterpart")
    policy = _solve(model, settings)
    if settings.trials and trials.network.consumers and (tried or any(trials.min_pressure_m.values())):
        policy, trial = tighten(policy, lambda model: _solve(model, settings), trials, result.injectors)
        if tried and not trial.days:
            failed_share = 1.0
        elif tried and trial.days_with(["low_pressure"]):  # a user's minimum is to hold, whatever the INP does
            failed_share = trial.failed_days / trial.days
        elif tried and trial.failed_days:
            failed_share = trial.failed_days_beyond(trials.run(OwnControls(), 0)) / trial.days
        if policy.model is not result.model:
            result = result.noting("Trials in EPANET raised the least storage or flow, to keep the minimum pressures.")
        if tried:
            held = (
                "held in a trial"
                if not trial.failed_days
                else f"failed on {trial.failed_days} of a trial's {trial.days} days"
            )
            shared = ", only where the INP's own controls fail too" if trial.failed_days and not failed_share else ""
            result = replace(result, mode_reason=f"one tank is a fair picture, and the policy {held}{shared}")
    if policy.model.peak_charges:
        result = result.noting(
            "The expected cost is the nominal day's. Peak power is billed on the worst, so expect more."
        )
    return _noting_lead_in(replace(result, model=policy.model, policy=policy)), failed_share


def _trials(result: Result, restart_days: int | None = None) -> tuple[Result, Trials]:
    """With the limits of today's service, if the settings ask for that."""
    network, settings = result.network, result.settings
    assert network is not None
    trials = inputs.trials(network, settings, restart_days)
    if settings.service == "limits" or result.health is None:
        return result, trials
    if (kept := keeping_service(trials, network, settings, result.health)) is None:
        return result.noting("No controls that work were found, so there is no service of today to keep."), trials
    if not settings.trials:
        result = result.noting("Without trials, today's tank levels are planned for, but today's pressures are not.")
    return result, kept


def _noting_lead_in(result: Result) -> Result:
    policy = result.policy
    assert policy is not None
    if policy.lead_in is not None or policy.rule.opening.holds(policy.model.initial_m3):
        return result
    return result.noting(
        "No first day leads from the initial volume into the opening band for every demand. The controller "
        "steers there as fast as the limits allow; until it arrives, the guarantee does not hold."
    )


def _measure(result: Result) -> Measurement:
    network, settings = result.network, result.settings
    assert network is not None
    require_pump_and_tank(network)
    check_limit(
        DAY_S // settings.period_s, MAX_PUMP_PERIODS, "periods a day", "A model of real pumps", "Raise period_hours."
    )
    watched = list(required_pressures_m(network, settings.min_pressure))
    return measure(network, settings.period_s, watched, settings.spatial, settings.keep_controls)


def _for_pumps(result: Result, why: str) -> tuple[Result, Validation | None]:
    """With its trial."""
    network, settings = result.network, result.settings
    assert network is not None
    by_tank = inputs.zone_scales(network, settings)
    measurement = _measure(result)
    model, demands = measurement.model, inputs.uncertainty_set(settings, settings.period_s, network.clock_start_s)
    scales = np.array([by_tank.get(store.tanks[0].name, 1.0) for store in model.stores])
    radius_m3 = demands.radius_m3(model.mean_day(model.demand_m3)) * scales
    result, trials = _trials(result)
    reserves = np.maximum(
        settings.tank.reserve, [trials.kept_m3(store.tanks) / store.usable_m3 for store in model.stores]
    )
    strategy = Strategy.first(model, radius_m3, reserves, settings.max_starts, settings.min_run_s, settings.lag)
    if settings.max_power_kw is not None:
        if len(settings.max_power_kw) not in (1, model.per_day):
            raise InputError(f"settings: max_power_kw needs one value, or one for each of {model.per_day} periods.")
        strategy = capped(strategy, np.resize(settings.max_power_kw, model.per_day)).settled()
    charges = daily_charges(network, settings.period_s, 1)
    trial = None
    if settings.trials:
        strategy, trial = tune(strategy, measurement, trials)
        strategy, trial = cap_power(strategy, trial, charges, trials) if charges else (strategy, trial)
    else:
        strategy = with_charges(strategy, charges, strategy.swing_m3)
    caps_kw = [peaks_kw(strategy)[window].max() for window, _ in charges]
    progress.stage("Solving the robust counterpart")
    policy = solve_pump_policy(
        strategy,
        measurement.fit,
        demands,
        scales=scales,
        cyclic=settings.cyclic,
        objective=settings.objective,
        memory=settings.memory,
        charge=float(sum(price * kw for (_, price), kw in zip(charges, caps_kw, strict=True))),
        measured=measurement.summary(),
    )
    found = replace(result, mode="pumps", mode_reason=why, model=policy.model, measured=policy.measured, policy=policy)
    if charges:
        caps = some(f"{kw:,.0f}" for kw in caps_kw)
        found = found.noting(f"Peak power is planned to stay within about {caps} kW, charge by charge.")
    if trial and trial.failed_days:
        missed = "failed or fell short of today's pressures" if trials.min_fill else "failed"
        found = found.noting(
            f"After tightening, {trial.failed_days} of {trial.days} days of a harsh trial still {missed}."
        )
    return found, trial
