"""One simulation of candidate set points, boiled down to what the search judges them by."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from analysis.controllers import SetpointController
from analysis.scenarios.demands import Demands
from analysis.simulation.faults import Fault, days_by_fault
from analysis.simulation.loop import simulate_trial
from analysis.simulation.validation import Validation
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from networks.setpoints import PumpControls


@dataclass(frozen=True, eq=False)
class Setup:
    """What all simulations of a search share. It travels to the workers as bytes, which each unpacks once."""

    network: Network
    demands: tuple[Demands, ...]
    min_pressure_m: Mapping[str, float]
    min_run_s: int
    max_power_kw: Sequence[float] | None


@dataclass(frozen=True)
class State:
    volumes_m3: Sequence[float] | None = None  # None for the INP's own
    links: Mapping[str, str | float] | None = None


@dataclass(frozen=True)
class Task:
    controls: PumpControls
    demands: int  # which of the setup's
    days: range
    start: State
    steps_a_day: float  # on average, beyond which a link is flipping and the candidate is given up


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays have a row for each day that ran to its end."""

    days: Array  # the first of all is 0
    settled: Array  # 0 for the first day of a run, which the opening levels decide
    costs: Array  # by pump, of energy
    pumped_m3: Array
    starts: Array
    short_runs: Array
    charges: Array  # for peak power
    excess_power: Array  # as a share of the cap
    gains_m3: Array  # by tank
    lowest_fills: Array
    filled: Array  # 1 where the tank was full at some time
    pressures_m: Array  # the lowest, by monitored junction
    faults: dict[Fault, set[int]]
    lost_days: int  # that were asked for and not completed
    steps: int
    last_start: State  # of the last day

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        arrays = [np.concatenate([getattr(each, field.name) for each in parts]) for field in fields(cls)[:-4]]
        faults: dict[Fault, set[int]] = {}
        for fault, days in (item for each in parts for item in each.faults.items()):
            faults.setdefault(fault, set()).update(days)
        totals = sum(each.lost_days for each in parts), sum(each.steps for each in parts)
        return cls(*arrays, faults, *totals, parts[0].last_start)  # type: ignore[call-arg,arg-type]


Run = Callable[[Sequence[Task]], list[Tally]]


def run_task(packed_setup: bytes, task: Task) -> Tally:
    setup = _unpacked(packed_setup)
    run = simulate_trial(
        setup.network,
        SetpointController(task.controls),
        setup.demands[task.demands],
        len(task.days),
        most_steps=task.steps_a_day * len(task.days),
        first_day=task.days.start,
        start_m3=task.start.volumes_m3,
        start_links=task.start.links,
        min_pressure_m=setup.min_pressure_m,
    )
    return _tally(run, setup)


@lru_cache(2)
def _unpacked(packed_setup: bytes) -> Setup:
    setup: Setup = pickle.loads(packed_setup)
    return setup


def _tally(run: Validation, setup: Setup) -> Tally:
    network, days = run.network, np.array(run.complete_days, dtype=int) - 1
    pumps, tanks = len(network.pumps), network.tanks

    def daily(key: str, columns: int, combine: object = np.sum) -> Array:
        return run.by_day(key, combine).reshape(len(days), columns)

    short_runs, filled = np.zeros((len(days), pumps)), np.zeros((len(days), len(tanks)))
    day, pump, on_s, off_s = run.runs.astype(int).T
    short = (off_s - on_s < setup.min_run_s) & (on_s > 0) & (off_s < DAY_S)
    np.add.at(short_runs, (np.searchsorted(days, day[short] - 1), pump[short]), 1)
    places = {tank.name: at for at, tank in enumerate(tanks)}
    for event in (event for event in run.log if event.kind == "tank_full"):
        filled[np.searchsorted(days, event.day - 1), places[event.element]] = 1
    excess_power, last_start = np.zeros(len(days)), State()
    if len(days) and run.script:
        last_start = State(run.series["opening_m3"][-(DAY_S // run.period_s)].tolist(), run.script.links[-1])
        if setup.max_power_kw:
            peaks_kw = run.series["peak_kw"].reshape(len(days), -1)
            excess_kw = peaks_kw - np.resize(setup.max_power_kw, peaks_kw.shape[1])
            excess_power = np.maximum(excess_kw, 0).max(axis=1) / (max(setup.max_power_kw) or 1)
    lowest_m3 = daily("lowest_m3", len(tanks), np.min) - [tank.min_m3 for tank in tanks]
    return Tally(
        days=days.astype(float),
        settled=np.arange(len(days)).clip(max=1.0),
        costs=daily("source_costs", pumps),
        pumped_m3=daily("flows_m3h", pumps) * run.period_s / HOUR_S,
        starts=daily("starts", pumps),
        short_runs=short_runs,
        charges=run.by_day("demand_charge") if "demand_charge" in run.series else np.zeros(len(days)),
        excess_power=excess_power,
        gains_m3=daily("closing_m3", len(tanks)) - daily("opening_m3", len(tanks)),
        lowest_fills=np.maximum(lowest_m3, 0) / [tank.usable_m3 or 1.0 for tank in tanks],
        filled=filled,
        pressures_m=np.nan_to_num(daily("pressures_m", len(run.monitored), np.fmin.reduce), nan=np.inf),
        faults={fault: {day - 1 for day in each} for fault, each in days_by_fault(run.log).items()},
        lost_days=run.days_asked - len(days),
        steps=run.steps,
        last_start=last_start,
    )
