"""Try each method, choose the cheapest that holds, and keep it only if the validation agrees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import Any, NamedTuple

from analysis.health.symptoms import flaw
from analysis.judging.comparison import Comparison, water_price
from analysis.judging.margin import CHOICE, VERDICT, Margin
from analysis.simulation.faults import failed_days
from analysis.simulation.setup import Setup
from analysis.simulation.simulation import Progress, simulate
from analysis.simulation.validation import Validation
from analysis.tuning.trials import FIRST_SEED
from anytown.case import Case, timing
from anytown.commands.recommend.advice import Candidate, Recommendation, StressResult
from anytown.commands.recommend.objections import objection
from anytown.commands.recommend.year import simulated_year
from anytown.commands.stress import stressed
from anytown.commands.validate import brief, setup_of, validated
from anytown.methods import METHODS, choice, method_of
from anytown.methods.protocol import Method
from anytown.parallel.workers import ClusterError, Workers
from anytown.settings.loading import load_settings
from anytown.settings.model import Settings
from anytown.stages import Plan, Validated
from networks.support.errors import InputError
from networks.support.progress import stage
from synthesis.controllers.base import Controller, OwnControls
from synthesis.errors import NoPolicyError, SolverError
from synthesis.single_tank.layout import require_pump_and_tank

COMPUTER_GAIN = 0.02  # of today's cost, by which a method that needs a computer must beat one that a PLC can run
_CHOICE_SEED = FIRST_SEED + 300  # which no trial and no validation has
_ALLOWED = {"mode": ("auto", "pumps"), "baseline": (True,), "cyclic": (True,), "continuous": (None, True)}
_DEFAULTS = {"service": "today", "water_age": True, "warm_up_days": 7}


class Option(NamedTuple):
    plan: Plan
    validated: Validated


@dataclass(frozen=True, eq=False)
class Recommended:
    case: Case  # with what was learnt about today's controls
    advice: Recommendation
    options: Sequence[Option] = ()  # the one that is recommended, and then what a PLC can run if that needs a computer
    kept: Validated | None = None  # the INP's own controls, where nothing is recommended
    stress: tuple[StressResult, ...] = ()


def recommending(given: Settings) -> Settings:
    """With this command's own defaults."""
    for key, allowed in _ALLOWED.items():
        if getattr(given, key) not in allowed:
            raise InputError(f"settings: recommend compares real pumps day after day. Leave out {key}.")
    defaults = {key: value for key, value in _DEFAULTS.items() if key not in given.model_fields_set}
    settings = load_settings(given, mode="pumps", **defaults)
    choice.mode_of(settings)  # refuses those of the one-tank model
    _methods(settings)
    return settings


def recommended(case: Case, progress: Progress | None) -> Recommended:
    if obstacle := _obstacle(case):
        return _unchanged(case, Recommendation(None, obstacle=obstacle), progress)
    case, rival = _rival(case)
    if obstacle := _obstacle(case):
        return _unchanged(case, Recommendation(None, obstacle=obstacle), progress)
    plans, candidates = _candidates(case, rival)
    today = _candidate("today", "today's controls", _compared(case, rival, rival))
    options: list[Option] = []
    withdrawn: list[str] = []
    for each in sorted((each for each in candidates.values() if not each.rejected), key=_preference):
        plan = plans[each.method]
        if options and method_of(plan.policy).needs_computer:
            continue  # but what a PLC can run is validated too, for a utility that has nothing else
        runs = _validated(case, plan, options, progress)
        if why := _objection(case, plan, runs.fair_comparison, VERDICT):
            withdrawn += [] if options else [each.method]
            candidates[each.method] = replace(each, rejected=f"It held when the methods were compared, but {why}")
        else:
            options.append(Option(plan, runs))
    if not options:
        return _unchanged(
            case, Recommendation(None, tuple(candidates.values()), None, today, tuple(withdrawn)), progress
        )
    policy = options[0].plan.policy
    best = candidates[method_of(policy).name]
    ranked = [each if each.rejected or each is best else _runner_up(each, best) for each in candidates.values()]
    case = replace(case, health=options[0].validated.health)
    against = options[0].validated.fair_comparison
    year = simulated_year(case, policy, against) if against else None
    advice = Recommendation(best.method, tuple(ranked), None, today, tuple(withdrawn), year)
    return Recommended(case, advice, options, stress=stressed(case, policy))


def _methods(settings: Settings) -> list[Method[Any]]:
    offered = [method for method in METHODS if method.mode == "pumps" and method.reacts]
    if not (methods := [method for method in offered if settings.method in (None, method.name)]):
        names = ", ".join(method.name for method in offered)
        raise InputError(f"settings: there is no method {settings.method!r} to try. Name one of: {names}.")
    return methods


def _obstacle(case: Case) -> str | None:
    health = case.health
    try:
        require_pump_and_tank(case.network)
    except NoPolicyError as error:
        return _one_line(error)
    if finding := next((each for each in health.findings if each.kind in ("cannot_supply", "no_storage")), None):
        return finding.text
    if health.own_flaw and not health.reference:
        return (
            f"The INP's own controls are no working system: under them, {health.own_flaw}. No ordinary tank-level "
            "controls that work were found either, so there is no service of today to keep and no cost to beat."
        )
    return None


def _rival(case: Case) -> tuple[Case, Validation]:
    """Today's controls on the demands of the choice. It may take those to show that the INP's own do not work."""
    health = case.health
    stage("Simulating today's controls")
    run = simulate(replace(_choice_setup(case, OwnControls()), network=case.today), OwnControls())
    if (why := flaw(run)) and health.reference:
        return replace(case, health=replace(health, own_flaw=health.own_flaw or why, reference=None)), run
    if why:
        reference, _ = case.health_check().reference(health.standing)
        case = replace(case, health=replace(health, own_flaw=why, reference=reference))
        return _rival(case) if reference else (case, run)
    return case, run


def _choice_setup(case: Case, controller: Controller) -> Setup:
    return replace(setup_of(case.changing(seed=_CHOICE_SEED, replay=False, water_age=False), controller), kept=())


def _plans(case: Case) -> tuple[dict[str, Plan], dict[str, Candidate]]:
    """Of the methods that have one, and why each other has none."""
    plans: dict[str, Plan] = {}
    errors: dict[Method[Any], Exception] = {}
    for method in _methods(case.settings):
        try:
            plans[method.name] = choice.plan(case.changing(method=method.name))
        except ClusterError:
            raise  # that says nothing about the method
        except (NoPolicyError, SolverError, InputError) as error:
            errors[method] = error
    if not plans and all(isinstance(error, InputError) for error in errors.values()):
        raise next(iter(errors.values()))  # nor is bad input a reason to keep anything
    return plans, {method.name: Candidate(method.name, method.title, _one_line(e)) for method, e in errors.items()}


def _candidates(case: Case, rival: Validation) -> tuple[dict[str, Plan], dict[str, Candidate]]:
    """Each beside today's controls at its own tolerance."""
    plans, candidates = _plans(case)
    stage("Comparing the methods")
    controllers = {name: plan.policy.controller() for name, plan in plans.items()}
    setups = {name: _choice_setup(case, controller) for name, controller in controllers.items()}
    tasks: list[Callable[[], Validation]] = [partial(simulate, setups[name], controllers[name]) for name in plans]
    other = next((setup for setup in setups.values() if not _met(rival, setup)), None)
    if other:
        tasks.append(partial(simulate, replace(other, network=case.today), OwnControls()))
    with timing(case.seconds, "choice"), Workers(*case.cluster) as workers:
        runs = workers.each(call, tasks)
    for (name, plan), run in zip(plans.items(), runs, strict=False):
        method = method_of(plan.policy)
        against = _compared(case, run, rival if _met(rival, setups[name]) else runs[-1])
        why = method.why_idle(plan.policy) or _objection(case, plan, against, CHOICE)
        candidates[name] = _candidate(name, method.title, against, why and why[0].upper() + why[1:])
    return plans, {method.name: candidates[method.name] for method in _methods(case.settings)}


def _met(run: Validation, setup: Setup) -> bool:
    """Whether it had this tolerance."""
    return run.conditions is not None and run.conditions.fine_tolerance == setup.fine_tolerance


def _validated(case: Case, plan: Plan, earlier: Sequence[Option], progress: Progress | None) -> Validated:
    controller = plan.policy.controller()
    setup = setup_of(case, controller, plan.policy)
    for _, runs in earlier:
        if _met(runs.run, setup):
            return validated(replace(case, health=runs.health), setup, controller, progress, known=runs.rivals)
    return validated(case, setup, controller, progress)


def _compared(case: Case, run: Validation, rival: Validation) -> Comparison:
    return Comparison(run, rival, water_price(rival), case.health.standing, case.settings.service_standard())


def _objection(case: Case, plan: Plan, against: Comparison | None, margin: Margin) -> str | None:
    switched = method_of(plan.policy).switched_pumps(plan.policy)
    return objection(against, margin, case.settings.service == "today", switched)


def _candidate(method: str, title: str, against: Comparison, rejected: str | None = None) -> Candidate:
    if not against.days:
        return Candidate(method, title, rejected)
    failed = len(failed_days(against.run.log, against.standing))
    figures = against.summary()["net_cost"], against.saving_share, failed, against.same_service, against.run.max_starts
    return Candidate(method, title, rejected, *figures)


def _preference(candidate: Candidate) -> float:
    needs_computer = next(method.needs_computer for method in METHODS if method.name == candidate.method)
    return COMPUTER_GAIN * needs_computer - (candidate.saving_share or 0)


def _runner_up(candidate: Candidate, best: Candidate) -> Candidate:
    gain = 100 * ((candidate.saving_share or 0) - (best.saving_share or 0))
    if gain > 0:
        return replace(candidate, rejected=f"It holds, but saves only {gain:.1f} points more and needs a computer.")
    return replace(candidate, rejected=f"It holds, but saves {-gain:.1f} points less.")


def _unchanged(case: Case, advice: Recommendation, progress: Progress | None) -> Recommended:
    """With the INP's own controls validated, so that the report shows what is kept."""
    health = case.health
    if not case.network.consumers or any(each.kind == "no_storage" for each in health.findings):
        return Recommended(case, advice)
    stage("Simulating the INP's own controls")
    # Where water is missing or links flip each second, its age means nothing and takes EPANET very long.
    setup = setup_of(case.changing(water_age=False) if advice.obstacle else case, OwnControls())
    with timing(case.seconds, "analysis"):
        run = simulate(brief(setup) if health.own_flaw else setup, OwnControls(), progress)
    kept = Validated(run, {}, health, case.settings.service_standard())
    return Recommended(case, advice, kept=kept, stress=() if advice.obstacle else stressed(case, None))


def _one_line(error: Exception) -> str:
    lines: Sequence[str] = [line.removeprefix("- ") for line in str(error).splitlines()]
    return " ".join(line if line.endswith((".", ":")) else f"{line}." for line in lines)
