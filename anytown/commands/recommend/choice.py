"""Try each method, choose the cheapest that holds, and keep it only if the validation agrees."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any

from analysis.controllers import Controller, OwnControls
from analysis.health.check import Health, HealthCheck
from analysis.health.symptoms import flaw
from analysis.judging.comparison import Comparison, water_price
from analysis.judging.service import lowest, served_worse
from analysis.simulation.faults import failed_days
from analysis.simulation.validation import Validation
from analysis.tuning.trials import FIRST_SEED
from anytown.commands.recommend.advice import Candidate, Recommendation
from anytown.commands.stress import fires, stressed
from anytown.commands.validate import Progress, simulated, validated
from anytown.methods import METHODS, method_of
from anytown.methods.protocol import Method
from anytown.outcome import Outcome
from anytown.parallel.workers import Workers
from anytown.reports.text import causes
from networks.network import Network
from networks.support.display import PRESSURE
from networks.support.errors import InputError
from networks.support.progress import stage
from networks.support.words import count, fine_percent, some
from synthesis.errors import NoPolicyError, SolverError
from synthesis.single_tank.layout import require_pump_and_tank

COMPUTER_GAIN = 0.02  # of today's cost, by which a method that needs a computer must beat one that a PLC can run

_CHOICE_SEED = FIRST_SEED + 300  # which no trial and no validation has
_USED_SLACK = 0.85  # of what the same service allows, so that a choice does not rest on its last centimetre
_EXCESS_START_DAYS = 0.01

Plan = Callable[[Outcome], Outcome]


def recommended(base: Outcome, plan: Plan, progress: Progress | None, jobs: int | None) -> Outcome:
    """`base` has the network and its health, and `plan` gives an outcome with the policy that its settings ask for."""
    assert base.network is not None
    fires(base.network, base.settings)  # a mistyped junction should not wait for the search
    rival, obstacle = None, _obstacle(base)
    if obstacle is None:
        base, rival = _rival(base)
        obstacle = _obstacle(base)
    if obstacle or rival is None:
        return _unchanged(base, Recommendation(None, obstacle=obstacle), progress)
    planned, candidates = _candidates(base, rival, plan)
    today = _candidate("today", "today's controls", _compared(base, rival, rival))
    holding, withdrawn, chosen = [each for each in candidates.values() if not each.rejected], [], None
    for each in sorted(holding, key=_preference):
        outcome = planned[each.method]
        assert outcome.policy is not None
        if chosen and method_of(outcome.policy).needs_computer:
            continue  # but what a PLC can run is validated too, for a utility that has nothing else
        outcome = validated(outcome, _controller(outcome), progress, jobs, fixed_schedule=False, known=chosen)
        if why := _objection(outcome, outcome.fair_comparison, 1.0):
            withdrawn += [] if chosen else [each.method]
            candidates[each.method] = replace(each, rejected=f"It held when the methods were compared, but {why}")
        else:
            chosen = replace(chosen, alternative=outcome) if chosen else outcome
    if chosen is None or chosen.policy is None:
        advice = Recommendation(None, tuple(candidates.values()), None, today, tuple(withdrawn))
        return _unchanged(base, advice, progress)
    best = candidates[method_of(chosen.policy).name]
    others = [each if each.rejected or each is best else _runner_up(each, best) for each in candidates.values()]
    return stressed(
        replace(chosen, recommendation=Recommendation(best.method, tuple(others), None, today, tuple(withdrawn)))
    )


def _methods(base: Outcome) -> list[Method[Any]]:
    offered = [method for method in METHODS if method.mode == "pumps" and method.reacts]
    if not (methods := [method for method in offered if base.settings.method in (None, method.name)]):
        names = ", ".join(method.name for method in offered)
        raise InputError(f"settings: there is no method {base.settings.method!r} to try. Name one of: {names}.")
    return methods


def _obstacle(base: Outcome) -> str | None:
    network, health = base.network, base.health or Health()
    assert network is not None
    try:
        require_pump_and_tank(network)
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


def _rival(base: Outcome) -> tuple[Outcome, Validation]:
    """Today's controls on the demands of the choice. It may take those to show that the INP's own do not work."""
    network, settings, health = base.network, base.settings, base.health or Health()
    assert network is not None
    stage("Simulating today's controls")
    run = _choice_run(base, health.reference.network if health.reference else network, OwnControls())()
    if (why := flaw(run)) and health.reference:
        return replace(base, health=replace(health, own_flaw=health.own_flaw or why, reference=None)), run
    if why:
        reference, _ = HealthCheck(network, settings.min_pressure, settings.keep_controls).reference(health.standing)
        base = replace(base, health=replace(health, own_flaw=why, reference=reference))
        return _rival(base) if reference else (base, run)
    return base, run


def _choice_run(base: Outcome, network: Network, controller: Controller) -> Callable[[], Validation]:
    settings = base.settings.model_copy(update={"seed": _CHOICE_SEED, "replay": False, "water_age": False})
    return partial(simulated, settings, network, controller, fine_tolerance=controller.fine_tolerance)


def _candidates(base: Outcome, rival: Validation, plan: Plan) -> tuple[dict[str, Outcome], dict[str, Candidate]]:
    assert base.network is not None
    methods, planned, candidates = _methods(base), dict[str, Outcome](), {}
    for method in methods:
        try:
            settings = base.settings.model_copy(update={"method": method.name})
            planned[method.name] = replace(plan(replace(base, settings=settings)), settings=base.settings)
        except (NoPolicyError, SolverError, InputError) as error:
            if isinstance(error, InputError) and base.cluster[1] and base.cluster[1] in str(error):
                raise  # the cluster's fault says nothing about the method
            candidates[method.name] = Candidate(method.name, method.title, _one_line(error))
    stage("Comparing the methods")
    with base.timing("choice"), Workers(*base.cluster) as workers:
        runs = workers.each(call, [_choice_run(base, base.network, _controller(each)) for each in planned.values()])
    for (name, outcome), run in zip(planned.items(), runs, strict=True):
        assert outcome.policy is not None
        method, comparison = method_of(outcome.policy), _compared(base, run, rival)
        why = method.why_idle(outcome.policy) or _objection(outcome, comparison, _USED_SLACK)
        candidates[name] = _candidate(name, method.title, comparison, why and why[0].upper() + why[1:])
    return planned, {method.name: candidates[method.name] for method in methods}


def _compared(base: Outcome, run: Validation, rival: Validation) -> Comparison:
    standing = base.health.standing if base.health else ()
    return Comparison(run, rival, water_price(rival), standing, base.settings.service_standard())


def _candidate(method: str, title: str, against: Comparison, rejected: str | None = None) -> Candidate:
    if not against.days:
        return Candidate(method, title, rejected)
    failed = len(failed_days(against.run.log, against.standing))
    figures = against.summary()["net_cost"], against.saving_share, failed, against.same_service, against.run.max_starts
    return Candidate(method, title, rejected, *figures)


def _objection(outcome: Outcome, against: Comparison | None, slack: float) -> str | None:
    """Why this run is no ground for a recommendation."""
    if against is None:
        return "today's controls did not work on the same demands, so there was nothing to compare it with."
    return next(_objections(outcome, against, slack), None)


def _objections(outcome: Outcome, against: Comparison, slack: float) -> Iterator[str]:
    run, rival, settings = against.run, against.rival, outcome.settings
    ours, theirs = (len(failed_days(each.log, against.standing)) for each in (run, rival))
    if len(run.complete_days) < run.days_asked:
        why = " ".join(causes.why_failed(outcome, run, against.standing))
        yield f"only {len(run.complete_days)} of its {count(run.days_asked, 'day')} could be simulated. {why}"
    if not (run.fit_for_service(against.standing) and against.as_safe):
        text = f"it failed on {ours} of {count(run.days, 'day')}, and today's controls on {theirs} of {rival.days}."
        yield " ".join([text, *causes.faults(run, against.standing)])
    if settings.service == "today":
        days = sorted(set(run.complete_days) & set(rival.complete_days))
        consumers, tanks = served_worse(lowest([run], days), lowest([rival], days), against.standard, slack)
        for name, ours_m, theirs_m in consumers[:1]:
            lowest_now, lowest_today = PRESSURE.text(ours_m, ".1f"), PRESSURE.text(theirs_m, ".1f")
            yield f"it let the pressure at {name} fall to {lowest_now}, against {lowest_today} today."
        for name, fill, their_fill in tanks[:1]:
            yield f"it drew tank {name} down to {fine_percent(fill)}, against {fine_percent(their_fill)} today."
    over, over_today = ((each.by_day("starts") > settings.max_starts).mean(axis=0) for each in (run, rival))
    assert outcome.policy is not None
    switched = method_of(outcome.policy).switched_pumps(outcome.policy)
    shares = zip(run.sources, over, over_today, strict=True)
    if many := [name for name, x, today in shares if x > _EXCESS_START_DAYS + (name not in switched) * today]:
        yield f"it started pump {some(many)} more than {count(settings.max_starts, 'time')} on over 1 % of days."
    if not against.better:
        yield " ".join(
            [f"it cost {fine_percent(abs(against.saving_share))} more.", *list(causes.why_dearer(against))[1:]]
        )
    if not against.saves_surely:
        yield f"its saving of {fine_percent(against.saving_share)} may be chance."


def _preference(candidate: Candidate) -> float:
    needs_computer = next(method.needs_computer for method in METHODS if method.name == candidate.method)
    return COMPUTER_GAIN * needs_computer - (candidate.saving_share or 0)


def _runner_up(candidate: Candidate, best: Candidate) -> Candidate:
    gain = 100 * ((candidate.saving_share or 0) - (best.saving_share or 0))
    if gain > 0:
        return replace(candidate, rejected=f"It holds, but saves only {gain:.1f} points more and needs a computer.")
    return replace(candidate, rejected=f"It holds, but saves {-gain:.1f} points less.")


def _controller(outcome: Outcome) -> Controller:
    assert outcome.policy is not None
    return method_of(outcome.policy).controller(outcome.policy, outcome)


def _unchanged(base: Outcome, advice: Recommendation, progress: Progress | None) -> Outcome:
    """With the INP's own controls validated, so that the report shows what is kept."""
    assert base.network is not None
    result, health = replace(base, recommendation=advice, mode="pumps"), base.health or Health()
    if not base.network.consumers or any(each.kind == "no_storage" for each in health.findings):
        return result
    stage("Simulating the INP's own controls")
    # Where water is missing or links flip each second, its age means nothing and takes EPANET very long.
    settings = base.settings.model_copy(update={"water_age": False}) if advice.obstacle else base.settings
    with result.timing("analysis"):
        run = simulated(settings, base.network, OwnControls(), brief=bool(health.own_flaw), progress=progress)
    result = replace(result, validation=run)
    return result if advice.obstacle else stressed(result)


def _one_line(error: Exception) -> str:
    lines: Sequence[str] = [line.removeprefix("- ") for line in str(error).splitlines()]
    return " ".join(line if line.endswith((".", ":")) else f"{line}." for line in lines)
