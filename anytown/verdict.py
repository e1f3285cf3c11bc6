"""The outcome of a run in plain words: what it saves, how sure that is, what failed, and why it is no better."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from analysis.comparison import Comparison
from analysis.events import FAILURES
from analysis.validation import Validation
from anytown.inputs import is_flat
from networks.words import count, fine_percent, number, some

if TYPE_CHECKING:
    from anytown.result import Result

_FLAT_OUT = 0.9  # of the time
_UNSERVED = 0.01  # of the demand


def verdict(result: "Result") -> list[str]:
    """Sentences, of which the first is the headline. There are none before a validation."""
    run, against = result.validation, result.comparison
    if run is None:
        return []
    who = _subject(result)
    if against is None:
        outcome = f"failed on {run.failed_days}" if run.failed_days else "held on every one"
        return [f"{who} {outcome} of {count(run.days, 'day')}.", *_faults(run)]
    if not against.better:
        sentences = [f"{who} is no better than the INP's own controls.", *reasons(result), *_costs(result, against)]
        return [*sentences, _failures(against)] if against.as_safe else sentences
    by = fine_percent(against.saving_share) if math.isfinite(against.saving_share) else number(against.saving)
    sure = against.saves_surely
    headline = f"{who} {'saves' if sure else 'seems to save'} {by} against the INP's own controls"
    headline += f", but fails on {count(run.failed_days, 'day')}." if run.failed_days else ", with no failed day."
    doubt = ["Over so few days, that may be chance."] if not sure else []
    return [headline, *doubt, *_costs(result, against), _failures(against), *_faults(run)]


def _subject(result: "Result") -> str:
    own = result.validation and result.validation.own_controls
    return "The policy" if result.policy else "The network under its own controls" if own else "The controller"


def _failures(against: Comparison) -> str:
    run, rival = against.run, against.rival
    theirs = f"{rival.failed_days or 'none'}" + (
        f" of the {rival.days} that they ran" if rival.days != run.days else ""
    )
    return f"It failed on {run.failed_days or 'none'} of {count(run.days, 'day')}, and they on {theirs}."


def reasons(result: "Result") -> list[str]:
    """Why a run is no better than the INP's own controls, from what was measured."""
    against = result.comparison
    if against is None or against.better:
        return []
    return list(_why_dearer(against) if against.as_safe else _why_less_safe(result, against))


def _costs(result: "Result", against: Comparison) -> Iterator[str]:
    if not against.days:
        return
    summary, unit = against.summary(), f" {against.run.network.currency}" if against.run.network.currency else ""
    ours, theirs = (number(summary[key]) for key in ("net_cost", "their_net_cost"))
    text = f"A day costs {ours}{unit} against their {theirs}{unit}, with stored water priced"
    low, high = against.saving_interval
    if math.isfinite(low):
        what, low, high = ("extra cost", -high, -low) if high < 0 else ("saving", low, high)
        text += f"; the {what} is {number(low)} to {number(high)}{unit} a day with 95 % confidence"
    yield f"{text}."
    if result.mode == "injection":
        yield "That flatters it: injected flows are ideal pumps. --mode pumps gives the saving with the real ones."


def _faults(run: Validation) -> Iterator[str]:
    listed = []
    for kind in sorted(FAILURES, key=lambda kind: -len(run.days_with([kind])))[:3]:
        places = Counter(event.element or event.detail for event in run.log if event.kind == kind)
        if named := [place for place, _ in places.most_common() if place]:
            where = f" ({some(named, 2)})" if kind in ("epanet_warning", "breakdown") else f" at {some(named, 2)}"
        if places:
            listed.append(f"{FAILURES[kind]}{where if named else ''} on {count(len(run.days_with([kind])), 'day')}")
    if listed:
        yield f"The commonest faults: {'; '.join(listed)}."


def _why_less_safe(result: "Result", against: Comparison) -> Iterator[str]:
    run, rival = against.run, against.rival
    if broke := run.summary()["breakdown"]:
        yield f"Its simulation broke down on day {broke['day']} at {broke['time']}: {broke['reason']}."
        if "converge" in broke["reason"]:
            yield "To go on past such a step, write UNBALANCED CONTINUE 10 in the INP's [OPTIONS]."
        return
    if against.fails_more_often:
        if against.saving_share > 0:
            yield f"It costs {fine_percent(against.saving_share)} less, but is less safe."
        yield _failures(against)
    else:
        yield f"It leaves more demand unmet: {number(run.by_day('unmet_m3').mean())} m³ a day."
    yield from _faults(run)
    yield from _lost_pressure(run, rival)
    failed = run.days_with(FAILURES)
    emptied = Counter(
        name for name, _ in {(e.element, e.day) for e in run.log if e.kind == "tank_empty" and e.day in failed}
    )
    if not emptied:
        return
    name, days = min(emptied.items(), key=lambda each: (-each[1], each[0]))
    yield f"Tank {name} ran empty on {days} of the failed days."
    if busy := list(_flat_out(rival)):
        yield from busy  # more starts do not help a pump that cannot rest
    elif result.policy and run.switches_pumps:
        limit, rows = result.settings.max_starts, [run.complete_days.index(day) for day in failed]
        spent = (run.by_day("starts")[rows] >= limit).mean(axis=0) > 0.5
        if spent.any():
            names = some(name for name, used in zip(run.sources, spent, strict=True) if used)
            yield f"On most failed days, all {limit} starts were used by: {names}. Try a higher --max-starts."


def _why_dearer(against: Comparison) -> Iterator[str]:
    run, rival, network = against.run, against.rival, against.run.network
    if not against.days:
        cause = rival.summary()["breakdown"]["reason"]
        yield f"They break down on their first day ({cause}), so they have no cost to beat."
        return
    unmet = rival.by_day("unmet_m3").sum() / rival.by_day("demand_m3").sum()
    if unmet > _UNSERVED:
        cause = "They never run a pump, and leave" if not rival.series["energy_kwh"].any() else "They leave"
        yield f"{cause} {unmet:.0%} of the demand unmet, so their lower cost is not that of a working system."
        return
    yield "It is as safe, but costs no less."
    if is_flat(network):
        yield "The price is the same at every hour, so nothing is gained by moving the pumping."
    ours, theirs = (each.by_day("demand_charge").mean() if network.demand_charges else 0 for each in (run, rival))
    if ours - theirs > abs(against.saving) / 2:
        yield f"Its peaks of power are higher: they are charged {number(ours)} a day, against {number(theirs)}."
        return
    yield from _flat_out(rival)
    hours = 24 * network.usable_storage_m3 / network.daily_demand_m3
    yield (
        f"The tanks hold {hours:.1f} hours of demand. It uses {number(run.by_day('energy_kwh').mean())} kWh a day, "
        f"and they use {number(rival.by_day('energy_kwh').mean())}."
    )


def _flat_out(rival: Validation) -> Iterator[str]:
    if not rival.complete_days:
        return
    runs = rival.pump_runs
    shares = (runs["stop_h"] - runs["start_h"]).groupby(runs["pump"], sort=False).sum() / (
        24 * len(rival.complete_days)
    )
    if len(busy := shares[shares > _FLAT_OUT]):
        yield f"Under their own controls, these pumps run over {_FLAT_OUT:.0%} of the time: {some(busy.index)}."


def _lost_pressure(run: Validation, rival: Validation) -> Iterator[str]:
    """A junction that is dry as a rule is another matter than one that is dry when a tank runs out."""
    if not (run.complete_days and rival.complete_days):
        return
    ours_m, theirs_m = run.pressures_m.median(), rival.pressures_m.median()
    if len(lost := ours_m[(ours_m < 0) & (theirs_m > 0)]):
        name, full = lost.idxmin(), len(rival.days_with(["storage_full"]))
        text = (
            f"Junction {name} has a median pressure of {ours_m[name]:.0f} m, and of {theirs_m[name]:.0f} m under them"
        )
        yield text + (f", which pump against full tanks on {count(full, 'day')}." if full else ".")
