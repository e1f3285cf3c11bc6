"""Try each method, choose the cheapest that holds, and keep it only if the validation agrees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from analysis.health.symptoms import flaw
from analysis.setpoints.evolution import POPULATION
from analysis.simulation.faults import failed_days
from analysis.simulation.simulation import Progress, simulate
from anytown import inputs
from anytown.case import Case, timing
from anytown.commands.recommend.advice import Candidate, Recommendation, StressResult
from anytown.commands.recommend.ceiling import ceiling_share
from anytown.commands.recommend.confirmation import Confirmation, Confirmed
from anytown.commands.recommend.contest import Contest, Entry
from anytown.commands.recommend.entries import Entries, drafted, entered, methods, one_line
from anytown.commands.recommend.options import LEAST_GAIN, options
from anytown.commands.recommend.spread import fit_spread
from anytown.commands.recommend.year import simulated_year
from anytown.commands.stress import stressed
from anytown.commands.validate import brief, setup_of
from anytown.methods import choice, method_of
from anytown.parallel.workers import Workers
from anytown.settings.loading import load_settings
from anytown.settings.model import Settings
from anytown.stages import Plan, Validated
from networks.support.errors import InputError
from networks.support.progress import stage
from synthesis.controllers.base import OwnControls
from synthesis.errors import NoPolicyError
from synthesis.single_tank.layout import require_pump_and_tank

_ALLOWED = {"mode": ("auto", "pumps"), "baseline": (True,), "cyclic": (True,), "continuous": (None, True)}
_DEFAULTS = {"service": "today", "water_age": True, "warm_up_days": 7}
_GLANCE_DAYS = 14  # that come first, since controls that do not work may take EPANET very long
_NO_PUMPING = "No pumping is needed: today's controls use no energy, since gravity alone supplies the demand."
_OVERLAP = (
    "The record is too short to choose the method on other recorded days than those of the validation, so the figures "
    "may flatter it. Give fewer --days, or fit more readings."
)


@dataclass(frozen=True, eq=False)
class Recommended:
    case: Case  # with what was learnt about today's controls, and the seed of the validation
    advice: Recommendation
    advised: Confirmed | None = None
    alternative: Confirmed | None = None  # what a PLC can run, if the advice needs a computer
    options: Sequence[Confirmed] = ()  # one for each of the advice's
    kept: Validated | None = None  # the INP's own controls, where nothing is recommended
    stress: tuple[StressResult, ...] = ()
    notes: tuple[str, ...] = ()


def recommending(given: Settings) -> Settings:
    """With this command's own defaults."""
    for key, allowed in _ALLOWED.items():
        if getattr(given, key) not in allowed:
            raise InputError(f"settings: recommend compares real pumps day after day. Leave out {key}.")
    if keys := given.changed("demands", "sensors", "plant"):
        raise InputError(
            f"settings: recommend chooses on random demand and the INP as it is. Leave out {keys[0]}, "
            "and give it to validate with the recommended policy."
        )
    defaults = {key: value for key, value in _DEFAULTS.items() if key not in given.model_fields_set}
    settings = load_settings(given, mode="pumps", **defaults)
    choice.mode_of(settings)  # refuses those of the one-tank model
    methods(settings)
    return settings


def recommended(case: Case, progress: Progress | None) -> Recommended:
    if obstacle := _obstacle(case):
        return _unchanged(case, Recommendation(None, obstacle=obstacle), progress)
    with Workers(*case.cluster, width=POPULATION):
        contest = _with_rival(case)
        if not contest.case.health.has_rival:
            return _without_rival(contest, progress)
        if not contest.rival.series["energy_kwh"].any():
            advice = Recommendation(None, obstacle=_NO_PUMPING, ceiling_share=0.0)
            return _unchanged(contest.case, advice, progress)
        found = _against_rival(contest, progress)
    return replace(found, notes=(_OVERLAP,) * inputs.record_is_short(case.network, case.settings))


def _obstacle(case: Case) -> str | None:
    try:
        require_pump_and_tank(case.network)
    except NoPolicyError as error:
        return one_line(error)
    return next((each.text for each in case.health.findings if each.kind in ("cannot_supply", "no_storage")), None)


def _with_rival(case: Case) -> Contest:
    """It may take the contest's demands to show that today's controls do not work."""
    contest, health = Contest(case), case.health
    if not health.has_rival or not (why := flaw(contest.rival)):
        return contest
    reference = None if health.reference else case.health_check().reference(health.standing)[0]
    return _with_rival(replace(case, health=replace(health, own_flaw=health.own_flaw or why, reference=reference)))


def _against_rival(contest: Contest, progress: Progress | None) -> Recommended:
    case = contest.case
    ceiling = ceiling_share(case, contest.rival)
    entries = entered(contest, ceiling)
    confirmation = Confirmation(progress, [])
    advised, alternative, withdrawn = _confirmed(contest, entries, confirmation)
    method = advised and method_of(advised.plan.policy).name
    saving = entries.by_method[method].saving_share if method else 0.0
    starts = [entry for name, entry in entries.by_method.items() if name == method or not _needs_computer(entry.plan)]
    offered = options(contest, starts, confirmation, advised) if ceiling > saving + LEAST_GAIN else []
    simple = entries.simple_rule.candidate if entries.simple_rule else _no_simple_rule(entries)
    against = advised and advised.validated.fair_comparison
    advice = Recommendation(
        method,
        _candidates(case, entries, method),
        today=contest.today(),
        withdrawn=withdrawn,
        year=simulated_year(advised.case, advised.plan.policy, against) if advised and against else None,
        simple_rule=simple and replace(simple, method="simple_rule", title="the simple rule"),
        ceiling_share=max(
            ceiling, saving, against.saving_share if against else 0, *(o.saving_share for o, _ in offered)
        ),
        options=tuple(option for option, _ in offered),
        hindrance=next((entry.plan.hindrance for entry in starts if entry.plan.hindrance), None),
        days=contest.days,
    )
    if not advised and case.health.own_flaw and (ordinary := _ordinary(case, entries)):
        advised = confirmation.validated(case, ordinary)
        advice = replace(advice, method=method_of(ordinary.policy).name, claims_saving=False)
    found = _advising(case, advice, advised) if advised else _unchanged(case, advice, progress)
    found = replace(found, alternative=alternative, options=[done for _, done in offered])
    runs = [*([against.run, against.rival] if against else []), *([found.kept.run] if found.kept else [])]
    if all(run.fit_for_service(case.health.standing) for run in runs):
        return found
    return replace(found, advice=replace(found.advice, fit_spread=fit_spread(contest, advised and advised.plan.policy)))


def _confirmed(
    contest: Contest, entries: Entries, confirmation: Confirmation
) -> tuple[Confirmed | None, Confirmed | None, tuple[str, ...]]:
    """The advice; what a PLC can run, for a utility that has nothing else; and the methods that were withdrawn."""
    advised = None
    withdrawn: list[str] = []
    last_resorts = entries.last_resorts
    for entry in entries.ranked:
        name = entry.candidate.method
        if advised and _needs_computer(entry.plan):
            continue
        seed = (advised.case if advised else contest.case).settings.seed
        entries.by_method[name], done = confirmation.of(contest, entry, seed, is_advice=not advised)
        if advised:
            return advised, done, tuple(withdrawn)
        advised = done
        withdrawn += [] if done else [name]
    for entry in () if advised else last_resorts:
        entry, advised = confirmation.of(contest, entry, contest.case.settings.seed, is_advice=True)
        if advised:
            name = entry.candidate.method
            entries.by_method[name] = replace(entry, first=entries.by_method[name].first)
            return advised, None, tuple(each for each in withdrawn if each != name)
    return advised, None, tuple(withdrawn)


def _needs_computer(plan: Plan) -> bool:
    return method_of(plan.policy).needs_computer


def _no_simple_rule(entries: Entries) -> Candidate | None:
    if all(_needs_computer(entry.plan) for entry in entries.by_method.values()):
        return None
    why = "It does not hold, or no pump has levels and a tariff to raise them for."
    return Candidate("", "", why, saving_share=0.0)


def _candidates(case: Case, entries: Entries, chosen: str | None) -> tuple[Candidate, ...]:
    candidates = entries.absent | {name: entry.candidate for name, entry in entries.by_method.items()}
    for name, each in candidates.items():
        if chosen and name != chosen and not each.rejected:
            candidates[name] = _runner_up(each, entries.by_method[chosen])
    return tuple(candidates[method.name] for method in methods(case.settings))


def _runner_up(candidate: Candidate, best: Entry) -> Candidate:
    gain = 100 * ((candidate.saving_share or 0) - best.saving_share)
    if gain > 0:
        return replace(candidate, rejected=f"It holds, but saves only {gain:.1f} points more and needs a computer.")
    return replace(candidate, rejected=f"It holds, but saves {-gain:.1f} points less.")


def _ordinary(case: Case, entries: Entries) -> Plan | None:
    """The reference controls as a policy, for an INP whose own do not work."""
    plans = (entry.plan for entry in entries.by_method.values() if not _needs_computer(entry.plan))
    plan = next(plans, None)
    return plan and choice.revised(case, plan, lambda method: method.todays(plan, case))


def _without_rival(contest: Contest, progress: Progress | None) -> Recommended:
    """Set points are offered if they work, and fail on no more days than the INP's own controls."""
    case = contest.case
    why = "no tank-level controls that work were found either"
    for method in (each for each in methods(case.settings) if each.needs_health):
        plan = drafted(case, method)
        if isinstance(plan, Exception) or method.why_idle(plan.policy):
            continue
        for tried in (case.changing(days=_GLANCE_DAYS, water_age=False), case):
            done = Confirmation(progress, []).validated(tried, plan)
            if found := _why_not_working(done.validated):
                break
        if not found:
            chosen = Candidate(method.name, method.title)
            return _advising(case, Recommendation(method.name, (chosen,), claims_saving=False), done)
        why = f"under the best set points that were found, {found}"
    obstacle = f"The INP's own controls are no working system: under them, {case.health.own_flaw}; and {why}."
    return _unchanged(case, Recommendation(None, obstacle=obstacle), progress)


def _why_not_working(runs: Validated) -> str | None:
    run, own, standing = runs.run, runs.rivals["baseline"], runs.health.standing
    if why := flaw(run):
        return why
    if len(run.complete_days) < run.days_asked:
        return f"only {len(run.complete_days)} of {run.days_asked} days could be simulated"
    ours, theirs = (len(failed_days(each.log, standing)) for each in (run, own))
    if 2 * ours > run.days or (own.complete_days and ours * own.days > theirs * run.days):
        return f"{ours} of {run.days} days failed"
    return None


def _advising(case: Case, advice: Recommendation, advised: Confirmed) -> Recommended:
    if advised.case.settings.seed != case.settings.seed:
        advice = replace(advice, first_seed=case.settings.seed)
    return Recommended(advised.case, advice, advised, stress=stressed(advised.case, advised.plan.policy))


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
