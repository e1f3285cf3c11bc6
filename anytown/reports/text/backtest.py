"""A backtest in plain words."""

import textwrap
from collections.abc import Iterator

from analysis.judging.comparison import Comparison
from anytown.commands.backtest.outcome import BacktestOutcome
from anytown.reports.text.limits import broken_limits, limit_rows
from anytown.reports.text.sections import Section, as_text
from anytown.reports.text.verdict import service_sentences
from networks.support.display import LENGTH
from networks.support.words import count, fine_percent, number, some

_AS_RAN = "the pumps as they ran"


def finding(found: BacktestOutcome) -> list[str]:
    """Sentences, of which the first is the headline."""
    return [_headline(found), *_differences(found), *_unchecked(found), *_controls(found), *_policy(found)]


def describe(found: BacktestOutcome) -> str:
    verdict = "\n".join(textwrap.fill(sentence, 100) for sentence in finding(found))
    return f"{verdict}\n\n{as_text(sections(found))}"


def sections(found: BacktestOutcome) -> list[Section]:
    blocks = [
        ("Levels", list(_level_rows(found))),
        ("Pumps", list(_pump_rows(found))),
        ("Demand", list(_demand_rows(found))),
        ("Cost of a day", list(_cost_rows(found))),
    ]
    return [(title, rows) for title, rows in blocks if rows]


def _headline(found: BacktestOutcome) -> str:
    days, name = count(int(found.recorded.usable.sum()), "recorded day"), found.network.name
    if found.good_model is None:
        return f"On {days}, nothing speaks against planning on {name}, but the records cannot check all of it."
    if not found.good_model:
        return f"On {days}, {name} is not good enough to plan on as it is."
    worst = LENGTH.text(max(fit.rms_m for fit in found.level_fits.values()), ".2f")
    but = ", but its controls are not those that ran" * bool(found.recorded.contradictions)
    return f"On {days}, {name} is good enough to plan on{but}. Its levels are typically out by {worst} or less."


def _off(factor: float) -> str:
    return f"{fine_percent(abs(factor - 1))} {'more' if factor > 1 else 'less'}"


def _differences(found: BacktestOutcome) -> Iterator[str]:
    recorded = found.recorded
    for meter in found.poor_meters:
        yield f"Pump {'+'.join(meter)} gives {_off(recorded.pumping.checks[meter].flow_factor)} than in the INP."
    for zone in found.poor_zones:
        factor, shape = recorded.demand_factor(zone), recorded.shape_error(zone)
        hours = ", and at other hours" * (shape > found.settings.theta / 2)
        yield f"The zone of {zone.name} takes {_off(factor)} water than in the INP{hours}."
    if tanks := found.poor_tanks:
        errors = some(f"{name} by {LENGTH.text(found.level_fits[name].rms_m, '.2f')}" for name in tanks)
        yield f"With {_AS_RAN} and the recorded demand, the levels are typically out: {errors}."
    if found.as_modelled.broken_days:
        yield f"EPANET could not solve {count(len(found.as_modelled.broken_days), 'day')} with {_AS_RAN}."
    if found.good_model is False:
        left = found.poorly_fitted_tanks
        remedy = f"Even so tank {some(left)} does not agree, so check the pipes, valves and demands around it."
        yield f"adjusted.inp has the recorded pumps and each zone's mean demand. {remedy if left else 'Plan on that.'}"


def _unchecked(found: BacktestOutcome) -> Iterator[str]:
    for zone in found.recorded.zones:
        if zone.unknown and zone.tanks:
            yield f"The demand in the zone of {zone.name} is taken from the INP, because {zone.unknown}."


def _controls(found: BacktestOutcome) -> Iterator[str]:
    against, contradictions = found.own_controls, found.recorded.contradictions
    if against and len(contradictions) > 2:
        yield f"The INP's level controls are not those that ran, for pump {some({e.pump: 0 for e in contradictions})}."
    else:
        yield from _contradictions(found)
    if not against:
        return
    low, high = against.saving_interval
    if contradictions or low > 0 or high < 0:
        yield f"Against the INP's own controls on the same days, {_AS_RAN} {_saving(against)}."
        yield from service_sentences(against, "the INP's own controls") if against.saves_surely else ()
    else:
        yield "On the same days, the INP's own controls would have cost the same, to within chance."


def _contradictions(found: BacktestOutcome) -> Iterator[str]:
    pumps = {pump.name for pump in found.network.pumps}
    for each in found.recorded.contradictions:
        what = f"{'pump' if each.pump in pumps else 'valve'} {each.pump}"
        act, state = ("starts", "stayed off down") if each.starts else ("stops", "ran on up")
        level, reached = (LENGTH.text(level_m, ".2f") for level_m in (each.level_m, each.reached_m))
        yield f"The INP {act} {what} at {level} in {each.tank}, but it {state} to about {reached}."


def _saving(against: Comparison) -> str:
    share, (low, high) = against.saving_share, against.saving_share_interval
    if share != share:
        return f"cost {number(against.summary()['net_cost'])} a day, against nothing"
    low, high = (low, high) if share > 0 else (-high, -low)
    interval = f" (95 % interval {fine_percent(low)} to {fine_percent(high)})" if low == low else ""
    return f"cost {fine_percent(abs(share))} {'less' if share > 0 else 'more'}{interval}, with stored water priced"


def _policy(found: BacktestOutcome) -> Iterator[str]:
    if not (against := found.comparison):
        yield from ["EPANET could not finish any of these days under the policy."] * bool(found.policy)
        return
    run = against.run
    broken = list(broken_limits(run))
    failed = (
        f"It would have failed on {count(run.failed_days, 'day')}" if run.failed_days else "No day would have failed"
    )
    yield f"Beside {_AS_RAN}, the policy would have {_saving(against)}."
    yield f"{failed}, and the limits that you set would {'' if run.limits_kept else 'not '}have held."
    yield from broken
    yield from service_sentences(against, _AS_RAN)


def _level_rows(found: BacktestOutcome) -> Iterator[tuple[str, str]]:
    for name, fit in found.level_fits.items():
        lean = f"{LENGTH.text(abs(fit.mean_m), '.2f')} too {'high' if fit.mean_m > 0 else 'low'}"
        error = f"{LENGTH.text(fit.rms_m, '.2f')}, or {fine_percent(fit.share)} of its range"
        yield name, f"The INP is typically out by {error}, and on the mean {lean}."


def _pump_rows(found: BacktestOutcome) -> Iterator[tuple[str, str]]:
    for name, each in found.pumps.items():
        if not each["hours"]:
            yield name, "Nothing is recorded of it." if each["hours"] is None else "It did not run."
            continue
        flow = (
            "Its flow is not known"
            if each["flow_factor"] is None
            else f"It gives {_off(each['flow_factor'])} than in the INP"
        )
        shared = f", by the meter of {each['meter']}" if each["flow_factor"] and each["meter"] != name else ""
        yield name, f"{flow}{shared}. It ran for {each['hours']:.1f} hours a day."
    yield from (("Control", sentence) for sentence in _contradictions(found))


def _demand_rows(found: BacktestOutcome) -> Iterator[tuple[str, str]]:
    recorded = found.recorded
    if len(recorded.known) > 1:
        yield "In all", f"The zones take {_off(found.demand_factor)} than in the INP."
    for zone in recorded.zones:
        if zone.unknown:
            yield zone.name, f"It is not known, because {zone.unknown}."
        else:
            shape = f"The shape of its mean day differs by {fine_percent(recorded.shape_error(zone))}."
            yield zone.name, f"It takes {_off(recorded.demand_factor(zone))} than in the INP. {shape}"


def _cost_rows(found: BacktestOutcome) -> Iterator[tuple[str, str]]:
    yield "As they ran", f"The pumps cost {number(found.recorded_cost)}."
    if found.own_controls:
        yield "Own controls", f"They would have cost {number(found.own_controls.rival.mean_cost)}."
    if found.comparison:
        yield "Policy", f"It would have cost {number(found.policy_cost)}."
        yield from limit_rows(found.comparison.run)
