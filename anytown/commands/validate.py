"""A policy or a controller against EPANET, beside the INP's own controls and the fixed schedule."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from analysis.health.symptoms import flaw
from analysis.judging.rivals import RIVALS
from analysis.scenarios.sensors import Sensors
from analysis.simulation.setup import Setup, ordinary_steps
from analysis.simulation.simulation import Progress, simulate
from analysis.simulation.validation import Validation
from anytown import inputs
from anytown.case import Case, timing
from anytown.methods import method_of
from anytown.parallel.processes import cores, pool
from anytown.reports.text.limits import notes_on_limits
from anytown.settings.model import Settings
from anytown.stages import Validated
from networks.profile import DAY_S
from networks.support.errors import InputError
from networks.support.progress import stage
from networks.support.words import count
from synthesis.controllers.base import Controller, OwnControls, PolicyController
from synthesis.policy import AnyPolicy
from synthesis.single_tank.aggregate import Injector

Rival = Callable[..., Validation | None]
"""It takes a `progress`, and can be sent to another process."""

_RIVAL_WORK = 1_500_000  # hydraulic steps × junctions in a day
_WORTH_A_PROCESS = 40_000  # days × junctions
_FEWEST_BUDGETED_DAYS = 7
_MOST_BRIEF_DAYS = 30  # at the most steps that are ordinary, which is several times what most days take
_NAMES = {**RIVALS, "fixed_schedule": "the fixed schedule"}


def is_continuous(settings: Settings, policy: AnyPolicy | None) -> bool:
    return (policy is None or policy.cyclic) if settings.continuous is None else settings.continuous


def setup_of(
    case: Case, controller: Controller, policy: AnyPolicy | None = None, injectors: Sequence[Injector] = ()
) -> Setup:
    """Of the validation. Its rivals meet the same, down to the tolerance that this controller asks for."""
    network, settings = case.plant, case.settings
    fine_tolerance = controller.fine_tolerance or controller.drive == "flows"
    if settings.warm_up_days and not is_continuous(settings, policy):
        raise InputError("settings: separate days all begin at the same levels, so leave out warm_up_days.")
    undisturbed = settings.model_copy(update={"seed": settings.seed + 1, "disturbances": ()})
    return Setup(
        network,
        inputs.demands(network, settings),
        range(settings.days),
        case.limits,
        inputs.start(network, settings),
        None if is_continuous(settings, policy) else policy.horizon_days if policy else 1,
        kept=() if policy else settings.keep_controls,
        injectors=injectors,
        interlock=settings.interlock,
        water_age=settings.water_age,
        fine_tolerance=fine_tolerance if settings.fine_tolerance is None else settings.fine_tolerance,
        # A run that EPANET takes in steps of seconds must not go on for hours.
        most_steps=_budget(settings.days, max(ordinary_steps(network), _RIVAL_WORK / len(network.junctions))),
        warm_up_days=settings.warm_up_days,
        warm_up_demands=inputs.demands(network, undisturbed) if settings.warm_up_days else None,
        sensors=settings.sensors or Sensors(),
        model=case.network if settings.plant else None,
        records_steps=settings.record == "steps",
    )


def brief(setup: Setup) -> Setup:
    """For controls that are known not to work. They are shown for what they are, but are not worth a long wait."""
    return replace(setup, most_steps=_budget(min(len(setup.days), _MOST_BRIEF_DAYS), ordinary_steps(setup.network)))


def validated(
    case: Case,
    setup: Setup,
    controller: Controller,
    progress: Progress | None,
    fixed_schedule_of: AnyPolicy | None = None,
    known: Mapping[str, Validation] | None = None,
) -> Validated:
    """On a large network, and with cores to spare, the rivals run meanwhile in other processes.

    `known` has rivals that have met this setup already.
    """
    settings, health = case.settings, case.health
    rivals = rivals_of(case, setup, fixed_schedule_of) if settings.baseline and known is None else {}
    is_large = len(case.network.junctions) * settings.days > _WORTH_A_PROCESS
    spare = min(cores(case.cluster.jobs) - 1, len(rivals)) if is_large else 0
    runs: dict[str, Validation | None] = {}

    def report(done: int, days: int) -> None:
        if progress:
            progress(len(runs) * days + done, (1 + len(rivals)) * days)

    with ExitStack() as stack:
        workers = stack.enter_context(pool(spare)) if spare else None
        futures = {key: workers.submit(rival) for key, rival in rivals.items()} if workers else {}
        stage("Validating in EPANET")
        with timing(case.seconds, "analysis"):
            run = runs["validation"] = simulate(setup, controller, report if progress else None)
        for key, rival in rivals.items():
            stage("Simulating %s", _NAMES[key])
            with timing(case.seconds, "comparison"):
                runs[key] = futures[key].result() if futures else rival(progress=report)
            report(0, settings.days)
    found = {key: rival for key, rival in runs.items() if rival and key in _NAMES} | dict(known or {})
    # It may take random demand, or more than a week, to show that the INP's own controls do not work.
    if rivals and not (health.reference or health.own_flaw or settings.plant) and flaw(found["baseline"]):
        with timing(case.seconds, "comparison"):
            reference, _ = case.health_check().reference(health.standing)
            if reference:
                found["reference"] = simulate(replace(setup, network=reference.network), OwnControls())
        health = replace(health, reference=reference)
    notes = (*_cut_short(found), *_recoveries({"validation": run, **found}), *_remarks(settings, run, controller))
    return Validated(run, found, health, settings.service_standard(), notes)


def _budget(days: int, steps_a_day: float) -> float:
    return max(days, _FEWEST_BUDGETED_DAYS) * steps_a_day


def rivals_of(case: Case, setup: Setup, policy: AnyPolicy | None) -> dict[str, Rival]:
    """Reference controls were found for the model, so on another plant only its own controls run."""
    health = case.health
    rivals: dict[str, Rival] = {
        "baseline": partial(simulate, brief(setup) if health.own_flaw else setup, OwnControls())
    }
    if health.reference and not case.settings.plant:
        rivals["reference"] = partial(simulate, replace(setup, network=health.reference.network), OwnControls())
    if policy and policy.affine and not case.settings.forecasting:
        rivals["fixed_schedule"] = partial(_fixed, setup, policy)
    return rivals


def _fixed(setup: Setup, policy: AnyPolicy, progress: Progress | None = None) -> Validation | None:
    controller = method_of(policy).fixed_schedule(policy, setup.network, setup.start)
    return None if controller is None else simulate(setup, controller, progress)


def _cut_short(rivals: Mapping[str, Validation]) -> Iterator[str]:
    for key, name in _NAMES.items():
        if key in rivals and rivals[key].cut_short:
            yield (
                f"{name[0].upper()}{name[1:]} ran for only {count(rivals[key].days, 'day')}: EPANET takes steps of "
                "seconds there, as it does where a pump or valve flips at a full tank."
            )


def _recoveries(runs: Mapping[str, Validation]) -> Iterator[str]:
    steps = {key: sum(event.kind == "recovered" for event in run.log) for key, run in runs.items()}
    if found := [f"{count(n, 'step')} of {_NAMES.get(key, 'the validation')}" for key, n in steps.items() if n]:
        yield (
            f"EPANET converged only in a further try at {' and '.join(found)}. On its own it would have stopped there, "
            "as the INP has the option UNBALANCED STOP. Raise Trials in [OPTIONS]."
        )


def _remarks(settings: Settings, run: Validation, controller: Controller) -> Iterator[str]:
    if (settings.shock_prob or settings.shock_size) and not {"shock_prob", "shock_size"} <= settings.model_fields_set:
        yield "Shocks need both shock_prob and shock_size, and one of them is not set."
    for cap in run.limits.power_caps:
        periods = run.limits.periods_of(cap, run.period_s)
        if periods.stop <= 0 or periods.start * run.period_s >= run.days_asked * DAY_S:
            yield (
                f"The power cap from {cap.start:%Y-%m-%d %H:%M} lies outside the simulated days, which begin on "
                f"{run.limits.day_zero:%Y-%m-%d}, so it was not tested. Give a --start-date shortly before it."
            )
    if settings.sensors and not settings.sensors.exact:
        yield "The INP's own controls and any reference controls switch on the true levels, whatever the sensors show."
    if (
        settings.misleads
        and isinstance(controller, PolicyController)
        and controller.policy
        and controller.policy.affine
    ):
        yield "No guarantee covers late or noisy sensors, or a plant that differs from the model."
    yield from controller.remarks(run)
    if isinstance(controller, PolicyController):
        policy = controller.policy
        yield from notes_on_limits(
            run, method_of(policy).switched_pumps(policy) if policy and run.switches_pumps else run.sources
        )
