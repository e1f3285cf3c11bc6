"""A policy or a controller against EPANET, beside the INP's own controls and the fixed schedule."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from analysis.controllers import Controller, OwnControls, PolicyController, StrategyController
from analysis.fixed import fixed_schedule
from analysis.loop import simulate
from analysis.validation import Validation
from anytown import inputs
from anytown.result import Result
from anytown.settings import Settings
from synthesis.injection.aggregate import daily_prices
from synthesis.injection.daily_prices import DailyPolicies
from synthesis.policy import Policy
from synthesis.pumps.policy import PumpPolicy

Progress: TypeAlias = Callable[[int, int], object]


def is_continuous(settings: Settings, policy: Policy | None) -> bool:
    return (policy is None or policy.cyclic) if settings.continuous is None else settings.continuous


def policy_controller(result: Result) -> Controller:
    policy, network, settings = result.policy, result.network, result.settings
    assert policy is not None
    assert network is not None
    if isinstance(policy, PumpPolicy):
        return StrategyController(policy.strategy)
    prices = daily_prices(network, result.injectors, settings, policy.model.horizon_days)
    daily = DailyPolicies(policy, prices, settings.objective, settings.smooth) if prices.costs else None
    told = None if settings.metered else inputs.demands(network, settings)
    return PolicyController(policy, settings.safeguard, told, daily)


def validated(result: Result, controller: Controller, progress: Progress | None) -> Result:
    network, settings, policy = result.network, result.settings, result.policy
    assert network is not None
    start_m3, rivals = inputs.start_volumes_m3(network, settings), {}
    if settings.baseline:
        with result.timing("comparison"):
            rivals = {"baseline": OwnControls(), "fixed_schedule": policy and fixed_schedule(policy, network, start_m3)}
    controllers = {"validation": controller} | {key: each for key, each in rivals.items() if each}
    runs: dict[str, Validation] = {}

    def report(done: int, days: int) -> None:
        if progress:
            progress(len(runs) * days + done, len(controllers) * days)

    for key, each in controllers.items():
        with result.timing("comparison" if runs else "analysis"):
            runs[key] = simulate(
                network,
                each,
                inputs.demands(network, settings),
                days=settings.days,
                injectors=result.injectors if each.drive == "flows" else (),
                interlock=settings.interlock,
                restart_days=None if is_continuous(settings, policy) else policy.model.horizon_days if policy else 1,
                start_m3=start_m3,
                min_pressure_m=settings.min_pressure,
                progress=report,
            )
    mode = "pumps" if runs["validation"].switches_pumps else "injection"
    result = replace(result, mode=mode, **runs)  # type: ignore[arg-type]
    return result.noting(*_remarks(settings, runs["validation"], controller))


def _remarks(settings: Settings, validation: Validation, controller: Controller) -> Iterator[str]:
    if (settings.shock_prob or settings.shock_size) and not {"shock_prob", "shock_size"} <= settings.model_fields_set:
        yield "Shocks need both shock_prob and shock_size, and one of them is not set."
    if not validation.complete_days:
        return
    if settings.max_power_kw:
        peaks_kw = validation.series["peak_kw"]
        if (over := peaks_kw > 1.001 * np.resize(settings.max_power_kw, len(peaks_kw))).any():
            yield (
                f"Power passed max_power_kw in {over.sum()} periods, with up to {peaks_kw[over].max():.4g} kW. "
                "The policy keeps the cap at the mean lift; lower it to allow for higher lifts."
            )
    if controller.scheduled:
        starts = dict(zip(validation.sources, validation.by_day("starts").max(axis=0), strict=True))
        for ours, cause in ((True, "a full tank stopped it between"), (False, "it keeps its own controls")):
            many = [
                name for name, n in starts.items() if n > settings.max_starts and (name in controller.scheduled) == ours
            ]
            if many:
                yield f"Pump {', '.join(many)} started more than max_starts times on some days: {cause}."
