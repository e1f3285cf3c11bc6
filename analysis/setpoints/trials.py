"""Simulations of candidate set points: short ones that guide the search, and long ones for the judge."""

import pickle
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Protocol

import numpy as np

from analysis.setpoints.tally import Tally, tally_of
from analysis.simulation.setup import STEP_ITERATIONS, Setup, Start, ordinary_steps
from analysis.simulation.simulation import Simulation, simulate
from analysis.simulation.validation import Validation, joined
from networks.inp.replacement import replacement
from networks.setpoints import PumpControls
from synthesis.controllers.setpoints import SetpointController, dated
from synthesis.setpoints.levels import Candidate

_MOST_WEEKS = 13  # in each quarter
_QUARTERS = (0, 91, 182, 273)  # the days on which the parts of a long trial begin, so that it meets every season
_FLIPPING = 4  # times the hydraulic steps of today's controls


class Pool(Protocol):
    @property
    def at_once(self) -> int: ...

    def each(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]: ...


@dataclass(frozen=True)
class _Task:
    controls: Sequence[PumpControls]
    days: range
    start: Start
    steps_a_day: float  # on average, beyond which a link is flipping and the candidate is given up


class Trials:
    """On one network and its demands. `today` has the controls that a pump keeps if it gets no set points.

    A long trial takes `long_work`, unless a week in each quarter takes more.
    """

    def __init__(self, setup: Setup, today: PumpControls, pool: Pool, long_work: float) -> None:
        self.network = setup.network
        self.today = today
        self.simulations = 0
        self.work = 0.0
        self._setup = setup
        self._packed = pickle.dumps(setup)  # each worker unpacks it once
        self._pool = pool
        self._long: dict[PumpControls, Validation] = {}
        self._steps_a_day: float = ordinary_steps(setup.network)
        week = _whole_run(self._packed, _Task([today], range(7), setup.start, self._steps_a_day))
        self._weeks = int(np.clip(long_work / len(_QUARTERS) / max(week.work, 1), 1, _MOST_WEEKS))
        if len(week.complete_days) == 7:
            self._steps_a_day = _FLIPPING * max(week.steps, week.iterations / STEP_ITERATIONS) / 7

    def briefer(self) -> "Trials":
        """With long trials of a third of the length."""
        other = copy(self)
        other._weeks = -(-self._weeks // 3)
        other._long = {}
        return other

    @property
    def quarters(self) -> list[range]:
        """The days of a long trial."""
        return [range(first, first + 7 * self._weeks) for first in _QUARTERS]

    def long(self, candidates: Sequence[Candidate]) -> Validation:
        """Without candidates, that of today's controls. Those and the last one are remembered."""
        controls = self.controls(candidates)
        if controls not in self._long:
            tasks = [_Task([controls], days, self._setup.start, self._steps_a_day) for days in self.quarters]
            run = joined(self._pool.each(partial(_whole_run, self._packed), tasks))
            self.simulations += len(tasks)
            self.work += run.work
            self._long = {key: each for key, each in self._long.items() if not key.setpoints} | {controls: run}
        return self._long[controls]

    def short(self, entries: Sequence[Sequence[Candidate]], days: range, start: Start) -> list[Tally]:
        """Of each entry, which has a candidate for each zone."""
        controls = [self.controls(candidates) for candidates in entries]
        size = -(-len(controls) // self._pool.at_once)
        tasks = [
            _Task(controls[at : at + size], days, start, self._steps_a_day) for at in range(0, len(controls), size)
        ]
        tallies = [tally for batch in self._pool.each(partial(_tallies, self._packed), tasks) for tally in batch]
        self.simulations += len(tallies)
        self.work += sum(tally.work for tally in tallies)
        return tallies

    def controls(self, candidates: Sequence[Candidate]) -> PumpControls:
        today, length_m, min_run_s = self.today, self.network.units.length_m, self._setup.limits.min_run_s
        tuned = {name for each in candidates for name in each.pumps}
        return PumpControls(
            tuple(point for each in candidates for point in each.space.setpoints(each.vector, length_m, min_run_s)),
            today.calendar,
            tuple(control for control in today.constant if control.pump not in tuned),
            tuple(name for name in today.always_on if name not in tuned),
            today.always_off,
        )


def _whole_run(packed_setup: bytes, task: _Task) -> Validation:
    return simulate(_setup_of(packed_setup, task), SetpointController(task.controls[0]))


def _tallies(packed_setup: bytes, task: _Task) -> list[Tally]:
    """Candidates for the same pumps share one open model, in which only their rules are exchanged."""
    setup = _setup_of(packed_setup, task)
    opened: dict[tuple[str, ...], tuple[Simulation, int]] = {}
    tallies = []
    with ExitStack() as stack:
        for controls in task.controls:
            rules = replacement(setup.network, dated(controls, setup.network), setup.days).rows["RULES"]
            tuned = tuple(dict.fromkeys(each.pump for each in controls.setpoints))
            if tuned not in opened:
                simulation = stack.enter_context(Simulation(setup, SetpointController(controls)))
                opened[tuned] = simulation, simulation.rule_count - sum(row[0] == "RULE" for row in rules)
            simulation, own_rules = opened[tuned]
            simulation.reset()
            simulation.replace_rules(own_rules, rules)
            while not simulation.done:
                simulation.advance([])
            tallies.append(tally_of(simulation.validation()))
    return tallies


def _setup_of(packed_setup: bytes, task: _Task) -> Setup:
    return replace(_unpacked(packed_setup), days=task.days, start=task.start).as_trial(task.steps_a_day)


@lru_cache(2)
def _unpacked(packed_setup: bytes) -> Setup:
    setup: Setup = pickle.loads(packed_setup)
    return setup
