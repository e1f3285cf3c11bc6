"""Sentences on why a run failed, or is no better than its rival, from what was measured."""

from collections import Counter
from collections.abc import Collection, Iterator

from analysis.judging.comparison import Comparison
from analysis.simulation.faults import Fault, days_by_fault, failed_days
from analysis.simulation.validation import Validation
from anytown.prices import is_flat
from networks.support.display import PRESSURE, VOLUME
from networks.support.words import count, fine_percent, number, some

_FLAT_OUT = 0.9  # of the time


def failures(against: Comparison) -> str:
    run, rival = against.run, against.rival
    ours, theirs = (len(failed_days(each.log, against.standing)) for each in (run, rival))
    text = f"It failed on {ours or 'none'} of {count(run.days, 'day')}, and its rival on {theirs} of {rival.days}."
    text = text if ours or theirs else "Neither it nor its rival failed on any day."
    return text + " Standing faults are not counted." * ((ours, theirs) != (run.failed_days, rival.failed_days))


def faults(run: Validation, standing: Collection[Fault]) -> Iterator[str]:
    found = {fault: days for fault, days in days_by_fault(run.log).items() if fault not in standing}
    by_kind: dict[tuple[str, str], list[Fault]] = {}
    for fault in sorted(found, key=lambda fault: -len(found[fault])):
        by_kind.setdefault((fault.kind, fault.detail), []).append(fault)
    listed = [
        f"{Fault(kind, some((fault.element for fault in each if fault.element), 2), detail)} on "
        + count(len(set().union(*(found[fault] for fault in each))), "day")
        for (kind, detail), each in list(by_kind.items())[:3]
    ]
    if listed:
        yield f"The commonest faults were: {'; '.join(listed)}."


def why_failed(
    run: Validation, standing: Collection[Fault], against: Comparison | None, planned: bool
) -> Iterator[str]:
    """`planned` if a policy ran, which kept to the limit on starts."""
    if broke := run.summary()["breakdown"]:
        yield f"Its simulation broke down on day {broke['day']} at {broke['time']}: {broke['reason']}."
        if "converge" in broke["reason"]:
            yield "To go on past such a step, write UNBALANCED CONTINUE 10 in the INP's [OPTIONS]."
        return
    if run.cut_short:
        where = f" Look at {some(run.flipping)}." if run.flipping else ""
        yield f"EPANET took steps of seconds, as it does where a link flips open and shut.{where}"
    yield from faults(run, standing)
    failed = failed_days(run.log, standing)
    empty = {(event.element, event.day) for event in run.log if event.kind == "tank_empty" and event.day in failed}
    if not empty:
        return
    name, days = min(Counter(name for name, _ in empty).items(), key=lambda each: (-each[1], each[0]))
    yield f"Tank {name} ran empty on {days} of the failed days."
    if busy := list(flat_out(against.rival) if against else ()):
        yield from busy  # more starts do not help a pump that cannot rest
    elif planned and run.switches_pumps:
        limit = run.limits.max_starts
        rows = [run.complete_days.index(day) for day in failed]
        spent = (run.by_day("starts")[rows] >= limit).mean(axis=0) > 0.5
        if spent.any():
            names = some(name for name, used in zip(run.sources, spent, strict=True) if used)
            yield f"On most failed days, all {limit} starts were used by: {names}. Try a higher --max-starts."


def why_less_safe(against: Comparison, planned: bool) -> Iterator[str]:
    if against.worse_faults:
        if against.saving_share > 0:
            yield f"It costs {fine_percent(against.saving_share)} less, but is less safe."
        yield failures(against)
        yield f"It has these faults on more days than they do: {some(map(str, against.worse_faults), 3)}."
    else:
        yield f"It leaves more demand unmet: {VOLUME.text(against.run.by_day('unmet_m3').mean())} a day."
    yield from why_failed(against.run, against.standing, against, planned)


def why_dearer(against: Comparison) -> Iterator[str]:
    run, rival, network = against.run, against.rival, against.run.network
    yield "It is as safe, but costs no less."
    if is_flat(network):
        yield "The price is the same at every hour, so nothing is gained by moving the pumping."
    ours, theirs = (each.by_day("demand_charge").mean() if network.demand_charges else 0 for each in (run, rival))
    if ours - theirs > abs(against.saving) / 2:
        yield f"Its peaks of power are higher: they are charged {number(ours)} a day, against {number(theirs)}."
        return
    yield from flat_out(rival)
    hours = 24 * network.usable_storage_m3 / network.daily_demand_m3
    yield (
        f"The tanks hold {hours:.1f} hours of demand. The pumps use "
        f"{number(run.by_day('energy_kwh').mean())} kWh a day, against {number(rival.by_day('energy_kwh').mean())}."
    )


def beside_rival(against: Comparison) -> Iterator[str]:
    """A junction that is dry as a rule is another matter than one that is dry when a tank runs out."""
    run, rival = against.run, against.rival
    if not (run.complete_days and rival.complete_days):
        return
    ours_m, theirs_m = run.pressures_m.median(), rival.pressures_m.median()
    if len(lost := ours_m[(ours_m < 0) & (theirs_m > 0)]):
        name, full = lost.idxmin(), len(rival.days_with(["storage_full"]))
        ours, theirs = (PRESSURE.text(each[name], ".0f") for each in (ours_m, theirs_m))
        text = f"Junction {name} has a median pressure of {ours}, and of {theirs} under them"
        yield text + (f", which pump against full tanks on {count(full, 'day')}." if full else ".")


def flat_out(rival: Validation) -> Iterator[str]:
    if not rival.complete_days:
        return
    runs = rival.pump_runs
    hours = (runs["stop_h"] - runs["start_h"]).groupby(runs["pump"], sort=False).sum()
    if len(busy := hours[hours > _FLAT_OUT * 24 * len(rival.complete_days)]):
        yield f"Under today's controls, these pumps run over {_FLAT_OUT:.0%} of the time: {some(busy.index)}."
