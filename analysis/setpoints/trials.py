"""One simulation of candidate set points, boiled down to what the search judges them by."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np

from analysis.simulation.faults import Fault, days_by_fault
from analysis.simulation.limit_audit import AUDITS, audit_limits, spells_minutes
from analysis.simulation.setup import Setup, Start
from analysis.simulation.simulation import simulate
from analysis.simulation.validation import Validation, joined
from networks.profile import DAY_S, HOUR_S, Array
from networks.setpoints import PumpControls
from synthesis.controllers.setpoints import SetpointController


@dataclass(frozen=True)
class Task:
    controls: PumpControls
    setup: int  # which of the search's
    days: range
    start: Start
    steps_a_day: float  # on average, beyond which a link is flipping and the candidate is given up
    judged: bool = False  # whether the whole run is wanted, for the judge


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays have a row for each day that ran to its end."""

    days: Array  # the first of all is 0
    settled: Array  # 0 for the first day of a run, which the opening levels decide
    costs: Array  # by pump, of energy
    pumped_m3: Array
    starts: Array
    short_runs: Array  # and rests
    charges: Array  # for peak power, tiers and water
    excess: Array  # beyond the limits that have no array of their own, each as a share of the limit
    gains_m3: Array  # by tank
    lowest_fills: Array
    filled: Array  # 1 where the tank was full at some time
    pressures_m: Array  # the lowest, by monitored junction
    faults: dict[Fault, set[int]]
    lost_days: int  # that were asked for and not completed
    steps: int
    last_start: Start  # of the last day
    run: Validation | None = None

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        arrays = [np.concatenate([getattr(each, field.name) for each in parts]) for field in fields(cls)[:-5]]
        faults: dict[Fault, set[int]] = {}
        for fault, days in (item for each in parts for item in each.faults.items()):
            faults.setdefault(fault, set()).update(days)
        totals = sum(each.lost_days for each in parts), sum(each.steps for each in parts)
        run = joined([each.run for each in parts if each.run])
        return cls(*arrays, faults, *totals, parts[0].last_start, run)  # type: ignore[call-arg,arg-type]


_OTHER_COSTS = ("demand_charge", "tier_cost", "water_cost")
_SCORED_APART = ("min_pressure", "reserve", "max_starts", "min_run_minutes", "min_off_minutes")

Run = Callable[[Sequence[Task]], list[Tally]]


def run_task(packed_setups: bytes, task: Task) -> Tally:
    """The setups travel to the workers as bytes, which each unpacks once."""
    setup = replace(_unpacked(packed_setups)[task.setup], days=task.days, start=task.start)
    run = simulate(setup.as_trial(task.steps_a_day), SetpointController(task.controls))
    return replace(_tally(run), run=run) if task.judged else _tally(run)


@lru_cache(2)
def _unpacked(packed_setups: bytes) -> Sequence[Setup]:
    setups: Sequence[Setup] = pickle.loads(packed_setups)
    return setups


def _tally(run: Validation) -> Tally:
    days = np.array(run.complete_days, dtype=int) - 1
    pumps = len(run.network.pumps)
    tanks = run.network.tanks

    def daily(key: str, columns: int, combine: object = np.sum) -> Array:
        return run.by_day(key, combine).reshape(len(days), columns)

    filled = np.zeros((len(days), len(tanks)))
    places = {tank.name: at for at, tank in enumerate(tanks)}
    for event in (event for event in run.log if event.kind == "tank_full"):
        filled[np.searchsorted(days, event.day - 1), places[event.element]] = 1
    last_start = Start()
    if len(days) and run.script:
        last_start = Start(run.series["opening_m3"][-(DAY_S // run.period_s)].tolist(), run.script.links[-1])
    lowest_m3 = daily("lowest_m3", len(tanks), np.min) - [tank.min_m3 for tank in tanks]
    return Tally(
        days=days.astype(float),
        settled=np.arange(len(days)).clip(max=1.0),
        costs=daily("source_costs", pumps),
        pumped_m3=daily("flows_m3h", pumps) * run.period_s / HOUR_S,
        starts=daily("starts", pumps),
        short_runs=_short_spells(run),
        charges=sum((run.by_day(key) for key in _OTHER_COSTS if key in run.series), np.zeros(len(days))),
        excess=_excess(run),
        gains_m3=daily("closing_m3", len(tanks)) - daily("opening_m3", len(tanks)),
        lowest_fills=np.maximum(lowest_m3, 0) / [tank.usable_m3 or 1.0 for tank in tanks],
        filled=filled,
        pressures_m=np.nan_to_num(daily("pressures_m", len(run.monitored), np.fmin.reduce), nan=np.inf),
        faults={fault: {day - 1 for day in each} for fault, each in days_by_fault(run.log).items()},
        lost_days=run.days_asked - len(days),
        steps=run.steps,
        last_start=last_start,
    )


def _short_spells(run: Validation) -> Array:
    """Days × pumps."""
    counts = np.zeros((len(run.complete_days), len(run.sources)))
    for running, least_minutes in ((True, run.limits.min_run_minutes), (False, run.limits.min_off_minutes)):
        for at in range(len(run.sources) if least_minutes else 0):
            days, minutes = spells_minutes(run, at, running)
            np.add.at(counts[:, at], np.searchsorted(run.complete_days, days[minutes < least_minutes]), 1)
    return counts


def _excess(run: Validation) -> Array:
    excess = np.zeros(len(run.complete_days))
    for check in audit_limits(run, [kind for kind in AUDITS if kind not in _SCORED_APART]):
        for day, by in check.days.items():
            excess[run.complete_days.index(day)] += by / (check.limit or 1.0)
    return excess
