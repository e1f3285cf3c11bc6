"""Collects what the simulation writes down, and has it audited in batches so that memory stays flat."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from analysis.simulation.audit import Audit
from analysis.simulation.day_log import DayLog
from analysis.simulation.events import Event
from analysis.simulation.plant import Plant
from analysis.simulation.record import Conditions, Script
from analysis.simulation.setup import Setup
from analysis.simulation.solved import Solved
from analysis.simulation.steps import StepRows, Steps, rows_of
from analysis.simulation.validation import Validation
from networks.inp.statements import LinkState
from networks.profile import DAY_S, Array

_BATCH_BYTES = 500_000


class _Day(NamedTuple):
    number: int  # the first is 1
    restarted: bool
    draws: int
    links: Mapping[str, LinkState]
    link_changes: Sequence[tuple[int, str, LinkState]]


class _Batch(NamedTuple):
    series: dict[str, Array]
    commands: Array
    runs: Array


class Recorder:
    def __init__(self, plant: Plant, setup: Setup) -> None:
        self._plant = plant
        self._setup = setup
        self._period_s = setup.demands.period_s
        self.steps = 0
        self.iterations = 0.0
        self.flipping: tuple[str, ...] | None = None  # once the steps have run out
        self._waiting: list[DayLog] = []
        self._batches: list[_Batch] = []
        self._days: list[_Day] = []  # the complete ones
        self._broken: list[int] = []
        self._events: list[Event] = []
        self._step_rows: list[StepRows] = []
        self._last_lifts_m = plant.opening_lifts_m
        self._last_running = np.ones(len(plant.names), dtype=bool)

    @property
    def days(self) -> int:
        return len(self._days) + len(self._broken)

    def copy(self) -> "Recorder":
        """One that can go on by itself. What the lists hold is never changed, so it is shared."""
        other = copy(self)
        vars(other).update({key: list(each) for key, each in vars(self).items() if isinstance(each, list)})
        return other

    def count(self, log: DayLog) -> None:
        """The work of a day, whether or not it ran to its end."""
        self.steps += len(log.seconds)
        self.iterations += log.iterations

    def add(self, log: DayLog) -> None:
        self.count(log)
        self._waiting.append(log)
        if self._plant.elements:
            self._step_rows.append(rows_of(log, self._plant.hydraulics.network, self._plant.elements))
        self._days.append(
            _Day(log.day + 1, log.restarted, zlib.crc32(log.demand.by_junction.tobytes()), log.links, log.link_changes)
        )
        if len(self._waiting) * len(log.gauges) > _BATCH_BYTES:
            self._audit()

    def add_breakdown(self, log: DayLog, reason: str) -> Event:
        """Nothing else of such a day is kept."""
        self.count(log)
        self._broken.append(log.day + 1)
        self._events.append(Event(log.day + 1, sum(log.seconds), "breakdown", "", np.nan, 0, reason))
        return self._events[-1]

    def finish(self, days_asked: int) -> Validation:
        self._audit()
        plant, setup, batches = self._plant, self._setup, self._batches
        hydraulics = plant.hydraulics
        keys = batches[0].series if batches else ()
        series = {key: np.concatenate([batch.series[key] for batch in batches]) for key in keys}
        for key, basis, combine, costs in (
            ("demand_charge", "charged_kw", np.max, plant.bill.demand_charges),
            ("tier_cost", "tiered_kwh", np.sum, plant.bill.tier_costs),
        ):
            if basis in series:
                series[key] = self._shared_out(series[basis], combine, costs)
                series["cost"] += series[key]
        script = Script(
            hydraulics.drive,
            hydraulics.scheduled,
            np.vstack([np.zeros((0, 2 + len(plant.names))), *(batch.commands for batch in batches)]),
            tuple(day.links for day in self._days),
            setup.restart_days,
            hydraulics.links,
            tuple(day.link_changes for day in self._days),
        )
        return Validation(
            network=hydraulics.network,
            period_s=self._period_s,
            days_asked=days_asked,
            continuous=setup.restart_days is None,
            switches_pumps=not plant.injecting,
            sources=tuple(plant.names),
            monitored=tuple(plant.required_m),
            complete_days=tuple(day.number for day in self._days),
            broken_days=tuple(self._broken),
            series=series,
            log=tuple(sorted(self._events, key=lambda event: event[:4])),
            runs=np.vstack([np.zeros((0, 4)), *(batch.runs for batch in batches)]),
            script=script,
            steps=Steps.of(self.steps, hydraulics.network, self._step_rows),
            iterations=self.iterations,
            flipping=self.flipping or (),
            limits=setup.limits,
            opening_days=tuple(day.number for day in self._days if day.restarted),
            conditions=Conditions(
                {day.number: day.draws for day in self._days}, setup.demands.disturbances, hydraulics.fine_tolerance
            ),
        )

    def _audit(self) -> None:
        if not self._waiting:
            return
        plant, logs = self._plant, self._waiting
        solved = Solved(plant, logs, self._last_lifts_m)
        audit = Audit(plant, logs, self._period_s, solved)
        series = {**audit.water(self._setup.demands.patterns), **audit.pressures(), **audit.energy()}
        if not plant.injecting:
            series["starts"], self._last_running = audit.starts(self._last_running)
        if plant.ages:
            series["ages_h"] = np.concatenate([log.ages_h for log in logs], dtype=np.float32)
        self._batches.append(_Batch(series, audit.commands(), audit.runs()))
        self._events += audit.events
        self._last_lifts_m = solved.last_lifts_m
        self._waiting = []

    def _shared_out(self, basis: Array, combine: Any, costs_of: Callable[[Sequence[int], Array], Array]) -> Array:
        """A cost that goes by whole bills: for each period, an even share of its day's."""
        per_day = DAY_S // self._period_s
        by_day = combine(basis.reshape(len(self._days), per_day, -1), axis=1)
        costs = costs_of([day.number - 1 for day in self._days], by_day)
        return np.repeat(costs / per_day, per_day)
