"""A recommendation in plain sentences: what to do, the weightiest reasons, and all that was found besides."""

from collections.abc import Iterator
from enum import IntEnum, auto
from typing import NamedTuple

from analysis.judging.comparison import Comparison
from analysis.judging.year import Year, billing_periods
from analysis.simulation.faults import days_by_fault, failed_days
from analysis.simulation.validation import Validation
from anytown.commands.recommend.advice import Recommendation
from anytown.methods import method_of
from anytown.outcome import Outcome
from anytown.reports.text import causes
from anytown.reports.text.advice import money, rival_name, stress_verdict, yearly_saving
from anytown.reports.text.changes import changes
from anytown.reports.text.limits import broken_limits
from networks.support.words import count, fine_percent, percent, some

MOST_REASONS = 5
_LIMITS = {"pressure": "today's pressure", "storage": "today's reserve in the tanks"}


class _Weight(IntEnum):
    """The weightiest first."""

    FAILURE = auto()
    EVIDENCE = auto()
    CEILING = auto()
    SIDE_EFFECT = auto()
    IN_THE_WAY = auto()
    RISK = auto()
    HOW = auto()
    DETAIL = auto()


class _Reason(NamedTuple):
    weight: _Weight
    sentence: str


def recommendation_text(result: Outcome, advice: Recommendation) -> tuple[list[str], list[str]]:
    """The verdict, of which the first sentence says what to do; and the findings for which it has no room."""
    found = list(_for_change(result, advice) if result.policy else _for_no_change(result, advice))
    found += _at_stake(result, advice)
    weighty = sorted((each for each in found if each.weight < _Weight.DETAIL), key=lambda each: each.weight)
    shown = weighty[:MOST_REASONS]
    reasons = [each.sentence for each in found if each in shown]
    return [_headline(result, advice), *reasons], [each.sentence for each in found if each not in shown]


def _headline(result: Outcome, advice: Recommendation) -> str:
    health, against, saved = result.health, result.fair_comparison, yearly_saving(result)
    if result.policy and not (against and saved):
        title = method_of(result.policy).title
        return f"Use {title} in place of the INP's own controls, which do not work; no saving is claimed."
    if result.policy and against and saved:
        share = fine_percent((advice.year or against).saving_share)
        what = f"{method_of(result.policy).title}, to save {share} or about {money(result, saved['total'])} a year"
        if _is_fit(result, against.run) and _is_fit(result, against.rival):
            return f"Use {what}."
        ours, theirs = _failed(result, against.run) or "none", _failed(result, against.rival)
        failures = f"today's controls fail on {theirs} of {count(against.days, 'day')} and the new ones on {ours}"
        if _is_fit(result, against.run):
            return f"Since {failures}, use {what}."
        return f"Although {failures}, so that neither is fit for service, use {what}."
    if advice.obstacle and health and (health.own_flaw or health.cannot_supply):
        return "Nothing can be recommended until the INP is mended."
    if health and health.reference:
        return "Run the pumps on ordinary tank-level controls: nothing was found that holds and saves against those."
    if advice.obstacle:
        return "Keep the present controls."
    for option in advice.options[:1]:
        saving = fine_percent(option.saving_share)
        return f"Keep the present controls, unless you can spare some {option.limit}: then an option saves {saving}."
    return "Keep the present controls: nothing that was tried both holds and saves."


def _for_change(result: Outcome, advice: Recommendation) -> Iterator[_Reason]:
    policy, run, against = result.policy, result.validation, result.fair_comparison
    assert policy is not None
    assert run is not None
    assert result.network is not None
    yield from _failures(result, advice, [run, *([against.rival] if against else [])])
    yield from (_Reason(_Weight.FAILURE, each) for each in broken_limits(run))
    if against and advice.claims_saving:
        yield _Reason(_Weight.EVIDENCE, _evidence(result, against))
    else:
        failed = _failed(result, run)
        outcome = f"failed on {count(failed, 'day')}" if failed else "had no failed day"
        yield _Reason(_Weight.EVIDENCE, f"Over {count(run.days, 'day')} in EPANET, the new controls {outcome}.")
    yield from _why_not_own(result)
    yield _Reason(_Weight.HOW, method_of(policy).what_to_install(policy, result.network))
    yield from (_Reason(_Weight.SIDE_EFFECT, each) for each in changes(result))
    yield from _of_the_year(result, advice.year) if advice.claims_saving else ()
    if (other := result.alternative) and other.policy and other.fair_comparison:
        yield _Reason(
            _Weight.HOW,
            f"If only a PLC is at hand, {method_of(other.policy).title} held in a validation too and save "
            f"{fine_percent(other.fair_comparison.saving_share)}; setpoints.csv and controls.inp have them.",
        )
    if advice.first_seed is not None:
        yield _Reason(
            _Weight.DETAIL,
            f"The validation on seed {advice.first_seed} contradicted the first choice, so that was moved towards "
            f"today's controls and validated on the fresh seed {result.settings.seed}.",
        )


def _for_no_change(result: Outcome, advice: Recommendation) -> Iterator[_Reason]:
    if advice.obstacle:
        yield _Reason(_Weight.FAILURE, advice.obstacle)
        return
    yield from _why_not_own(result)
    if result.health and result.health.reference:
        yield _Reason(_Weight.HOW, "The details of the report list those levels.")
    if run := result.validation:
        yield from _failures(result, advice, [run])
        if _is_fit(result, run):
            outcome = f"all but {failed}" if (failed := _failed(result, run)) else "every one"
            yield _Reason(_Weight.HOW, f"In EPANET, the INP's own controls held on {outcome} of {run.days} days.")
        else:
            text = f"The INP's own controls are not fit for service: they failed on {_failed(result, run)} of "
            yield _Reason(_Weight.FAILURE, f"{text}{count(run.days, 'day')}.")
        yield from (_Reason(_Weight.RISK, each) for each in causes.flat_out(run))


def _at_stake(result: Outcome, advice: Recommendation) -> Iterator[_Reason]:
    """What else could be saved, what stands in the way, and what the stress tests found."""
    if advice.ceiling_share is not None and not advice.obstacle:
        yield _Reason(_Weight.CEILING, _bounds(advice))
    for at, option in enumerate(advice.options):
        opening = "Next comes" if at else "The limit that costs most is"
        yield _Reason(
            _Weight.DETAIL if at else _Weight.IN_THE_WAY,
            f"{opening} {_LIMITS[option.limit]}: the policy in the folder {option.folder} saves "
            f"{fine_percent(option.saving_share)} or about {money(result, option.yearly_saving)} a year, "
            f"and in return {option.gives_up}.",
        )
    if advice.hindrance:
        yield _Reason(_Weight.DETAIL if result.policy or advice.options else _Weight.IN_THE_WAY, advice.hindrance)
    for each in advice.candidates:
        first, *_ = (each.rejected or "").split(". ")
        why = f"{first[:1].lower()}{first[1:].removesuffix('.')}."
        title = each.title[0].upper() + each.title[1:]
        if each.method in advice.withdrawn:
            yield _Reason(_Weight.SIDE_EFFECT, f"{title}: chosen, and then withdrawn, as {why}")
        elif not result.policy and each.rejected and not first.startswith("It was not tried"):
            yield _Reason(_Weight.HOW, f"{title}: {why}")
    stress = list(stress_verdict(result)) if result.stress else []
    is_worse = any(each.is_worse for each in result.stress)
    for at, sentence in enumerate(stress):
        yield _Reason(_Weight.RISK if is_worse and not at else _Weight.DETAIL, sentence)


def _bounds(advice: Recommendation) -> str:
    ceiling = f"no control is likely to save more than {fine_percent(advice.ceiling_share or 0)}"
    basis = "by an estimate with known demand and all the storage"
    rule = advice.simple_rule
    if rule and (rule.saving_share or 0) > 0:
        short = " but does not hold" if rule.rejected else ""
        return f"A simple rule saves {fine_percent(rule.saving_share or 0)}{short}, and {basis}, {ceiling}."
    return f"{basis.capitalize()}, {ceiling}."


def _evidence(result: Outcome, against: Comparison) -> str:
    service = "the same service as" if against.same_service else "less pressure or storage than"
    ours, theirs = _failed(result, against.run), _failed(result, against.rival)
    failures = f"failed on {count(ours, 'day')} against their {theirs}" if ours or theirs else "failed on no day"
    standing = " apart from standing faults" if ours < against.run.failed_days else ""
    opening = f"Over {count(against.days, 'day')} in EPANET, the new controls gave {service} {rival_name(result)}"
    return f"{opening}, and {failures}{standing}."


def _why_not_own(result: Outcome) -> Iterator[_Reason]:
    health = result.health
    if not (health and (health.reference or health.own_flaw)):
        return
    why = f"under the INP's own controls, {health.own_flaw}" if health.own_flaw else "the INP has no pump controls"
    if health.reference:
        yield _Reason(_Weight.EVIDENCE, f"The rival is ordinary tank-level controls that ignore the tariff, as {why}.")
    else:
        yield _Reason(_Weight.EVIDENCE, f"There is no cost to beat, because {why}.")


def _failures(result: Outcome, advice: Recommendation, runs: list[Validation]) -> Iterator[_Reason]:
    """Of the first run that is not fit for service: where it fails, and on what demand it would not."""
    run = next((each for each in runs if not _is_fit(result, each)), None)
    standing = result.health.standing if result.health else ()
    days = {fault: each for fault, each in days_by_fault(run.log).items() if fault not in standing} if run else {}
    if not days:
        return
    commonest = some(map(str, sorted(days, key=lambda fault: -len(days[fault]))), 2)
    text = f"The {'commonest faults are' if len(days) > 1 else 'fault is'}: {commonest}"
    if spread := advice.fit_spread:
        who = "both" if len(runs) > 1 else "the controls"
        within = f"within ±{percent(spread.temporal)} by period and ±{percent(spread.spatial)} by junction"
        text += f"; {who} would be fit for service on {f'demand {within}' if spread.spatial else 'nominal demand only'}"
    yield _Reason(_Weight.FAILURE, f"{text}.")


def _of_the_year(result: Outcome, year: Year | None) -> Iterator[_Reason]:
    assert result.network is not None
    if year is None:
        if billing_periods(result.network, 0):
            text = (
                "EPANET could not simulate every billing period, so the yearly figure is only 365 times the mean day."
            )
            yield _Reason(_Weight.EVIDENCE, text)
        return
    low, high = (money(result, year.saving[key]) for key in ("low", "high"))
    months = f"{year.months} whole billing periods"
    yield _Reason(_Weight.HOW, f"The yearly saving comes from {months}, and is {low} to {high} with 95 % confidence.")
    if year.failed_days:
        theirs = year.their_failed_days or "none"
        text = f"In {months} it failed on {year.failed_days} of {year.days} days, and today's controls on {theirs}."
        yield _Reason(_Weight.FAILURE, text)
    if year.days_over_limits:
        text = f"In {months} it broke a limit that you set on {year.days_over_limits} of {count(year.days, 'day')}."
        yield _Reason(_Weight.FAILURE, text)


def _failed(result: Outcome, run: Validation) -> int:
    return len(failed_days(run.log, result.health.standing if result.health else ()))


def _is_fit(result: Outcome, run: Validation) -> bool:
    return run.fit_for_service(result.health.standing if result.health else ())
