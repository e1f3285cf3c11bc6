"""The outcome of a run in plain words: whether it is fit for service, what it saves, and what it gives up."""

import math
from collections.abc import Iterator
from typing import Any

from analysis.health.check import Health
from analysis.judging.comparison import Comparison
from analysis.judging.rivals import RIVALS
from analysis.simulation.faults import failed_days
from analysis.simulation.validation import Validation
from anytown.methods import method_of
from anytown.outcome import Outcome
from anytown.reports.text import causes
from anytown.reports.text.advice import stress_verdict
from anytown.reports.text.changes import changes
from anytown.reports.text.limits import broken_limits
from anytown.reports.text.recommendation import recommendation_text
from networks.support.display import PRESSURE
from networks.support.words import count, fine_percent, number, some


def verdict(result: Outcome) -> list[str]:
    """Sentences, of which the first is the headline. There are none before a validation or a stress test."""
    if result.recommendation:
        return recommendation_text(result, result.recommendation)[0]
    return [*_of_validation(result), *(stress_verdict(result) if result.stress else ())]


def further_findings(result: Outcome) -> list[str]:
    """Those of a recommendation for which its verdict has no room."""
    return recommendation_text(result, result.recommendation)[1] if result.recommendation else []


def policy_summary(result: Outcome) -> dict[str, Any] | None:
    if (policy := result.policy) is None:
        return None
    days = policy.affine.model.horizon_hours / 24 if policy.affine and result.network else 1
    return method_of(policy).summary(policy, days)


def _of_validation(result: Outcome) -> list[str]:
    """A broken limit belongs in the headline, whatever else the run achieved."""
    sentences = [*_of_days(result), *changes(result)]
    if not (broken := list(broken_limits(result.validation)) if result.validation else []):
        return sentences
    return [f"{sentences[0]} It does not keep the limits that you set.", *broken, *sentences[1:]]


def _of_days(result: Outcome) -> list[str]:
    run, against, health = result.validation, result.fair_comparison, result.health or Health()
    if run is None:
        return []
    if not run.fit_for_service(health.standing):
        return [*_unfit(result, run, health), *_standing(run, health)]
    if against is None or not run.switches_pumps:
        sentences = [_held(result, run, health), *causes.faults(run, health.standing), *_no_saving(result)]
        if against:
            sentences += service_sentences(against, RIVALS[result.against or ""])
        return [*sentences, *_standing(run, health)]
    rival = RIVALS[result.against or ""]
    if against.better:
        sentences = [_saves(result, against, rival), *_why_reference(result), *_fewer_days(against)]
        sentences += [] if against.saves_surely else ["Over so few days, that may be chance."]
    else:
        sentences = [f"{_subject(result)} is no better than {rival}.", *_why_reference(result), *reasons(result)]
        sentences += _fewer_days(against)
    sentences += [*service_sentences(against, rival), *_costs(against)]
    if against.as_safe:
        sentences += [causes.failures(against), *causes.faults(run, health.standing)]
    return [*sentences, *_standing(run, health)]


def reasons(result: Outcome) -> list[str]:
    """Why a run is no better than its rival, from what was measured."""
    run, against, health = result.validation, result.fair_comparison, result.health or Health()
    if run and not run.fit_for_service(health.standing):
        return list(_unfit(result, run, health))
    if against is None or against.better:
        return [] if against else list(_no_saving(result))
    return list(causes.why_dearer(against) if against.as_safe else causes.why_less_safe(against, bool(result.policy)))


def _subject(result: Outcome) -> str:
    own = result.validation and result.validation.own_controls
    return "The policy" if result.policy else "The network under its own controls" if own else "The controller"


def _apart(run: Validation, health: Health) -> str:
    return " apart from standing faults" if len(failed_days(run.log, health.standing)) < run.failed_days else ""


def _unfit(result: Outcome, run: Validation, health: Health) -> Iterator[str]:
    opening, failed = f"{_subject(result)} is not fit for service", len(failed_days(run.log, health.standing))
    if failed:
        yield f"{opening}: it failed on {failed} of {count(run.days, 'day')}{_apart(run, health)}."
    else:
        yield f"{opening}, as far as can be told: only {run.days} of {count(run.days_asked, 'day')} could be simulated."
    if health.cannot_supply:
        yield health.cannot_supply.text
        return
    if not run.switches_pumps and (extra := _over_ideal(result)):
        yield f"It {extra}."
    yield from causes.why_failed(run, health.standing, result.fair_comparison, bool(result.policy))
    if against := result.fair_comparison:
        theirs = len(failed_days(against.rival.log, health.standing)) or "none"
        rival = RIVALS[result.against or ""]
        yield f"On the same demands, {rival} failed on {theirs} of {count(against.rival.days, 'day')}."
        if against.worse_faults and not against.fails_more_often:
            yield "Some places have a fault on more days than under them, so no saving is given."
        elif not against.as_safe:
            yield "It is less safe than they are, so no saving is given."
        yield from causes.beside_rival(against)
    else:
        yield from _no_saving(result)


def _held(result: Outcome, run: Validation, health: Health) -> str:
    failed = len(failed_days(run.log, health.standing))
    outcome = f"held on all but {failed}" if failed else "held on every one"
    text = f"{_subject(result)} {outcome} of {count(run.days, 'day')}{_apart(run, health)}"
    extra = None if run.switches_pumps else _over_ideal(result)
    return f"{text}, and {extra}." if extra else f"{text}."


def _over_ideal(result: Outcome) -> str | None:
    """Both costs are the linear model's, so that they differ by the price of robustness alone."""
    planned = policy_summary(result)
    if not planned or not planned["ideal_cost"] > 0:
        return None
    share = max(planned["expected_cost"] / planned["ideal_cost"] - 1, 0)
    return f"is expected to cost {fine_percent(share)} more than the ideal schedule, which knows the demand in advance"


def _no_saving(result: Outcome) -> Iterator[str]:
    run, health = result.validation, result.health or Health()
    assert run is not None
    if not run.switches_pumps:
        if run.complete_days:
            yield f"At the simulated heads a day cost {number(run.mean_cost)}{_unit(run)}."
        if result.baseline:
            yield "Injected flows are ideal pumps, so this is no saving over real ones. --mode pumps gives that saving."
    elif health.cannot_supply and result.comparison:
        yield f"No saving is given. {health.cannot_supply.text}"
    elif result.comparison:
        yield (
            f"No saving is given, because the INP's own controls are no working system: under them, "
            f"{result.comparison.rival_flaw}. No reference controls that work were found either."
        )


def _saves(result: Outcome, against: Comparison, rival: str) -> str:
    by = fine_percent(against.saving_share) if math.isfinite(against.saving_share) else number(against.saving)
    text = f"{_subject(result)} {'saves' if against.saves_surely else 'seems to save'} {by} against {rival}"
    failed = len(failed_days(against.run.log, against.standing))
    text += f", but fails on {count(failed, 'day')}" if failed else ", with no failed day"
    text += _apart(against.run, result.health or Health())
    lower = [what for what, each in (("pressure", against.consumers_lower), ("storage", against.tanks_lower)) if each]
    return f"{text}, {'and' if failed else 'but'} with less {' and '.join(lower)}." if lower else f"{text}."


def _why_reference(result: Outcome) -> Iterator[str]:
    if result.against == "reference" and result.comparison and result.health:
        why = f"its own controls are no working system: under them, {result.comparison.rival_flaw}"
        yield (
            "These are ordinary tank-level controls that ignore the tariff. They were set up for this INP because "
            f"{why if result.health.controlled else 'it has no pump controls'}."
        )


def _fewer_days(against: Comparison) -> Iterator[str]:
    if 0 < against.days < against.run.days_asked:
        broke = against.rival.summary()["breakdown"]
        why = "EPANET took their days in very short steps"
        why = f"their simulation broke down ({broke['reason']})" if broke else why
        yield f"They were compared over only {against.days} of the {against.run.days_asked} days, because {why}."


def service_sentences(against: Comparison, rival: str) -> Iterator[str]:
    consumers, tanks = against.consumers_lower, against.tanks_lower
    if against.same_service:
        yield f"It gives the same service as {rival}, in pressure and in stored water."
    if consumers:
        name, ours_m, theirs_m = consumers[0]
        yield (
            f"The service is not the same: pressure is lower at {count(len(consumers), 'consumer')} "
            f"({some((each.name for each in consumers), 4)}), "
            f"down to {PRESSURE.text(ours_m, '.1f')} at {name} against {PRESSURE.text(theirs_m, '.1f')}."
        )
    if tanks:
        falls = some((f"{name} to {100 * ours:.0f} % against {100 * theirs:.0f} %" for name, ours, theirs in tanks), 4)
        opening = "It also draws" if consumers else "The service is not the same: it draws"
        yield f"{opening} {count(len(tanks), 'tank')} lower ({falls})."


def _costs(against: Comparison) -> Iterator[str]:
    if not against.days:
        return
    summary, unit = against.summary(), _unit(against.run)
    ours, theirs = (number(summary[key]) for key in ("net_cost", "their_net_cost"))
    text = f"A day costs {ours}{unit} against their {theirs}{unit}, with stored water priced"
    low, high = against.saving_interval
    if math.isfinite(low):
        what, low, high = ("extra cost", -high, -low) if high < 0 else ("saving", low, high)
        text += f"; the {what} is {number(low)} to {number(high)}{unit} a day with 95 % confidence"
    yield f"{text}."


def _standing(run: Validation, health: Health) -> Iterator[str]:
    if _apart(run, health):
        yield f"The standing faults, which no pump setting removes, are: {some(map(str, sorted(health.standing)), 3)}."


def _unit(run: Validation) -> str:
    return f" {run.network.currency}" if run.network.currency else ""
