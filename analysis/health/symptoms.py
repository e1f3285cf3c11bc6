"""Signs, in a simulated run, that its controls are no working system."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analysis.simulation.validation import Validation
from networks.profile import HOUR_S
from networks.support.display import VOLUME
from networks.support.words import percent, some

MATERIAL = 0.01  # of the demand: less water than this, short or lost, does not distort a cost
_AGAINST_FULL = 0.1  # of all energy
CHATTER = 48  # starts in a day, which is one each half hour


@dataclass(frozen=True)
class Symptom:
    kind: str
    elements: tuple[str, ...]
    what: str  # completes "Under these controls, ..."
    remedy: str


def symptoms(run: Validation) -> list[Symptom]:
    if not run.complete_days:
        return [*_breakdown(run), *_chatter(run)]
    return [*_shortage(run), *_imbalance(run), *_full_tanks(run), *_chatter(run)]


def flaw(run: Validation) -> str | None:
    """Why a validation's cost is not that of a working system. Chatter is judged on nominal demand alone."""
    found = [each for each in symptoms(run) if each.kind != "chatter" or not run.complete_days]
    return found[0].what if found else None


def volumes_m3(run: Validation, kind: str) -> Counter[str]:
    """By element, for a day of the run's later half, when the water that the tanks began with has gone."""
    days, totals = _later_days(run), Counter[str]()
    for event in run.log:
        if event.kind == kind and event.day in days:
            totals[event.element] += event.size / len(days)  # type: ignore[assignment]
    return totals


def unserved_m3(run: Validation) -> float:
    """For a day: demand that gets no water, or that EPANET supplies only at negative pressure."""
    days = _later_days(run)
    means_m3h = {
        node.name: sum(each.base_m3h * np.mean(each.pattern.values) for each in node.demands if each.base_m3h > 0)
        for node in run.network.consumers
    }
    dry = (event for event in run.log if event.kind == "negative_pressure" and event.day in days)
    dry_m3 = sum(means_m3h.get(event.element, 0) * event.duration_s / HOUR_S for event in dry) / len(days)
    return max(float(dry_m3), volumes_m3(run, "unmet_demand").total())


def places(run: Validation, kind: str) -> tuple[str, ...]:
    """Where such events were in the run's later half, the longest first."""
    days, seconds = _later_days(run), Counter[str]()
    for event in run.log:
        if event.kind == kind and event.day in days:
            seconds[event.element] += event.duration_s
    return tuple(name for name, _ in seconds.most_common())


def _later_days(run: Validation) -> set[int]:
    return set(run.complete_days[len(run.complete_days) // 2 :])


def _breakdown(run: Validation) -> Iterator[Symptom]:
    for event in [event for event in run.log if event.kind == "breakdown"][:1]:
        what = f"the simulation breaks down on the first day ({event.detail})"
        yield Symptom("breakdown", (), what, "Open the file in EPANET, and mend what its status report names.")


def _shortage(run: Validation) -> Iterator[Symptom]:
    if (share := unserved_m3(run) / run.network.daily_demand_m3) > MATERIAL:
        tanks, junctions = places(run, "tank_empty"), places(run, "negative_pressure")
        what = f"{percent(min(share, 1))} of the demand has no water or no pressure"
        what += (
            f", and tank {some(tanks)} runs empty" if tanks else f", at junction {some(junctions)}" * bool(junctions)
        )
        what = what if run.series["energy_kwh"].any() else f"no pump ever runs, so that {what}"
        remedy = "Check the levels and times at which the pumps start, and their status in [STATUS]."
        yield Symptom("demand_unmet", tanks or junctions[:20], what, remedy)


def _imbalance(run: Validation) -> Iterator[Symptom]:
    for kind, does, remedy in (
        ("water_appears", "invents {} at the empty", "Add a control that starts a pump before the tank is empty."),
        ("water_vanishes", "loses {} at the full", "Add a control that stops the inflow before the tank is full."),
    ):
        by_place = volumes_m3(run, kind)
        if by_place.total() > MATERIAL * run.network.daily_demand_m3:
            tanks = tuple(name for name, _ in by_place.most_common() if name) or places(run, "tank_full")
            what = does.format(f"{VOLUME.text(by_place.total())} of water a day")
            yield Symptom(kind, tanks, f"EPANET {what} tank {some(tanks)}".strip(), remedy)


def _full_tanks(run: Validation) -> Iterator[Symptom]:
    by_pump_kwh, all_kwh = run.series["against_full_kwh"].sum(axis=0), run.series["energy_kwh"].sum()
    if by_pump_kwh.sum() > _AGAINST_FULL * all_kwh:
        pumps = tuple(run.sources[at] for at in np.argsort(-by_pump_kwh) if by_pump_kwh[at] > 0.01 * by_pump_kwh.sum())
        tanks, share = places(run, "tank_full"), percent(by_pump_kwh.sum() / all_kwh)
        what = f"{share} of the energy is spent by pump {some(pumps)} against full tanks ({some(tanks)})"
        yield Symptom("pumps_against_full_tanks", pumps + tanks, what, "Add controls that stop the pumps in time.")


def _chatter(run: Validation) -> Iterator[Symptom]:
    remedy = "Set the levels that start and stop a pump further apart, and stop it before its tank is full."
    starts = run.by_day("starts").mean(axis=0) if run.complete_days else np.zeros(0)
    if pumps := tuple(name for name, each in zip(run.sources, starts, strict=False) if each > CHATTER):
        yield Symptom("chatter", pumps, f"pump {some(pumps)} starts up to {starts.max():,.0f} times a day", remedy)
    elif run.cut_short:
        where = f" at {some(run.flipping)}" if run.flipping else ""
        what = f"a link flips open and shut every few seconds{where}, so that EPANET hardly advances"
        yield Symptom("chatter", run.flipping, what, remedy)
