"""A policy or a controller against EPANET, beside the INP's own controls and the fixed schedule."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from analysis.controllers import Controller, OwnControls
from analysis.health.check import Health, HealthCheck
from analysis.health.symptoms import flaw
from analysis.simulation.loop import ordinary_steps, simulate
from analysis.simulation.validation import Validation
from anytown import inputs
from anytown.methods import method_of
from anytown.outcome import RIVALS, Outcome
from anytown.parallel.processes import cores, pool
from anytown.settings.model import Settings
from networks.network import Network
from networks.support.progress import stage
from networks.support.words import count
from synthesis.policy import AnyPolicy
from synthesis.single_tank.aggregate import Injector

Progress: TypeAlias = Callable[[int, int], object]

_RIVAL_WORK = 1_500_000  # hydraulic steps × junctions in a day
_WORTH_A_PROCESS = 40_000  # days × junctions
_FEWEST_BUDGETED_DAYS = 7
_NAMES = {**RIVALS, "fixed_schedule": "the fixed schedule"}


def is_continuous(settings: Settings, policy: AnyPolicy | None) -> bool:
    return (policy is None or policy.cyclic) if settings.continuous is None else settings.continuous


def validated(
    result: Outcome,
    controller: Controller,
    progress: Progress | None,
    jobs: int | None,
    *,
    fixed_schedule: bool = True,
    known: Outcome | None = None,
) -> Outcome:
    """On a large network, and with cores to spare, the comparisons run meanwhile in other processes.

    `known` is an outcome on the same demands, whose rivals serve again.
    """
    network, settings, policy, health = result.network, result.settings, result.policy, result.health or Health()
    assert network is not None
    run = partial(
        simulated,
        settings,
        injectors=result.injectors,
        restart_days=_restart_days(settings, policy),
        fine_tolerance=controller.fine_tolerance or controller.drive == "flows",
    )
    rivals: dict[str, Callable[..., Validation | None]] = {}
    if settings.baseline and not known:
        # Controls that are known not to work are shown for what they are, but are not worth a long wait.
        rivals["baseline"] = partial(run, network, OwnControls(), brief=health.own_flaw is not None)
    if settings.baseline and health.reference and not known:
        rivals["reference"] = partial(run, health.reference.network, OwnControls())
    if settings.baseline and policy and policy.affine and fixed_schedule and not settings.forecasting:
        rivals["fixed_schedule"] = partial(_fixed, run, policy, network, inputs.start_volumes_m3(network, settings))
    spare = min(cores(jobs) - 1, len(rivals)) if len(network.junctions) * settings.days > _WORTH_A_PROCESS else 0
    runs: dict[str, Any] = {}

    def report(done: int, days: int) -> None:
        if progress:
            progress(len(runs) * days + done, (1 + len(rivals)) * days)

    with ExitStack() as stack:
        workers = stack.enter_context(pool(spare)) if spare else None
        futures = {key: workers.submit(rival) for key, rival in rivals.items()} if workers else {}
        stage("Validating in EPANET")
        with result.timing("analysis"):
            runs["validation"] = run(network, controller, progress=report)
        for key, rival in rivals.items():
            stage("Simulating %s", _NAMES[key])
            with result.timing("comparison"):
                runs[key] = futures[key].result() if futures else rival(progress=report)
            report(0, settings.days)
    runs |= {key: getattr(known, key) for key in RIVALS if known}
    # It may take random demand, or more than a week, to show that the INP's own controls do not work.
    if settings.baseline and not (known or health.reference or health.own_flaw) and flaw(runs["baseline"]):
        with result.timing("comparison"):
            check = HealthCheck(network, settings.min_pressure, settings.keep_controls)
            reference, _ = check.reference(health.standing)
            runs["reference"] = reference and run(reference.network, OwnControls())
        result = replace(result, health=replace(health, reference=reference))
    result = replace(result, mode="pumps" if runs["validation"].switches_pumps else "injection", **runs)
    for key, name in _NAMES.items():
        if runs.get(key) and runs[key].cut_short:
            result = result.noting(
                f"{name[0].upper()}{name[1:]} ran for only {count(runs[key].days, 'day')}: EPANET takes steps of "
                "seconds there, as it does where a pump or valve flips at a full tank."
            )
    return result.noting(*_recoveries(runs), *_remarks(settings, runs["validation"], controller))


def _recoveries(runs: dict[str, Validation | None]) -> Iterator[str]:
    steps = {key: sum(event.kind == "recovered" for event in run.log) for key, run in runs.items() if run}
    if found := [f"{count(n, 'step')} of {_NAMES.get(key, 'the validation')}" for key, n in steps.items() if n]:
        yield (
            f"EPANET converged only in a further try at {' and '.join(found)}. On its own it would have stopped there, "
            "as the INP has the option UNBALANCED STOP. Raise Trials in [OPTIONS]."
        )


def _restart_days(settings: Settings, policy: AnyPolicy | None) -> int | None:
    if is_continuous(settings, policy):
        return None
    return policy.horizon_days if policy else 1


def simulated(
    settings: Settings,
    network: Network,
    controller: Controller,
    *,
    injectors: Sequence[Injector] = (),
    restart_days: int | None = None,
    fine_tolerance: bool = False,
    brief: bool = False,
    progress: Progress | None = None,
) -> Validation:
    # A run that EPANET takes in steps of seconds must not go on for hours.
    steps_a_day = max(ordinary_steps(network), 0 if brief else _RIVAL_WORK / len(network.junctions))
    return simulate(
        network,
        controller,
        inputs.demands(network, settings),
        days=settings.days,
        injectors=injectors if controller.drive == "flows" else (),
        interlock=settings.interlock,
        restart_days=restart_days,
        start_m3=inputs.start_volumes_m3(network, settings),
        min_pressure_m=settings.min_pressure,
        progress=progress,
        most_steps=max(settings.days, _FEWEST_BUDGETED_DAYS) * steps_a_day,
        fine_tolerance=fine_tolerance,
        water_age=settings.water_age,
    )


def _fixed(
    run: Callable[..., Validation], policy: AnyPolicy, network: Network, start_m3: list[float] | None, **options: Any
) -> Validation | None:
    controller = method_of(policy).fixed_schedule(policy, network, start_m3)
    return None if controller is None else run(network, controller, **options)


def _remarks(settings: Settings, validation: Validation, controller: Controller) -> Iterator[str]:
    if (settings.shock_prob or settings.shock_size) and not {"shock_prob", "shock_size"} <= settings.model_fields_set:
        yield "Shocks need both shock_prob and shock_size, and one of them is not set."
    yield from controller.remarks(validation)
    if not validation.complete_days:
        return
    if settings.max_power_kw:
        peaks_kw = validation.series["peak_kw"]
        if (over := peaks_kw > 1.001 * np.resize(settings.max_power_kw, len(peaks_kw))).any():
            yield (
                f"Power passed max_power_kw in {over.sum()} periods, with up to {peaks_kw[over].max():.4g} kW. "
                "The policy keeps the cap at the mean lift; lower it to allow for higher lifts."
            )
