"""One simulation of candidate set points, boiled down to what the search judges them by."""

from dataclasses import dataclass

import numpy as np

from analysis.simulation.faults import Fault, days_by_fault
from analysis.simulation.limit_audit import AUDITS, audit_limits, spells_minutes
from analysis.simulation.setup import Start
from analysis.simulation.validation import Validation
from networks.profile import DAY_S, HOUR_S, Array

_OTHER_COSTS = ("demand_charge", "tier_cost", "water_cost")
_SCORED_APART = ("min_pressure", "reserve", "max_starts", "min_run_minutes", "min_off_minutes")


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
    unmet_m3: Array
    gains_m3: Array  # by tank
    lowest_fills: Array
    filled: Array  # 1 where the tank was full at some time
    pressures_m: Array  # the lowest, by monitored junction
    faults: dict[Fault, set[int]]
    lost_days: int  # that were asked for and not completed
    work: float
    last_start: Start  # of the last day


def tally_of(run: Validation) -> Tally:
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
        settled=np.isin(run.complete_days, run.opening_days, invert=True).astype(float),
        costs=daily("source_costs", pumps),
        pumped_m3=daily("flows_m3h", pumps) * run.period_s / HOUR_S,
        starts=daily("starts", pumps),
        short_runs=_short_spells(run),
        charges=sum((run.by_day(key) for key in _OTHER_COSTS if key in run.series), np.zeros(len(days))),
        excess=_excess(run),
        unmet_m3=run.by_day("unmet_m3"),
        gains_m3=daily("closing_m3", len(tanks)) - daily("opening_m3", len(tanks)),
        lowest_fills=np.maximum(lowest_m3, 0) / [tank.usable_m3 or 1.0 for tank in tanks],
        filled=filled,
        pressures_m=np.nan_to_num(daily("pressures_m", len(run.monitored), np.fmin.reduce), nan=np.inf),
        faults={fault: {day - 1 for day in each} for fault, each in days_by_fault(run.log).items()},
        lost_days=run.days_asked - len(days),
        work=run.work,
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
