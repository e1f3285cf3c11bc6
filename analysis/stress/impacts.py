"""What each stress test does to the consumers.

Each runs on nominal demand, from the day of an ordinary week on which the tanks are lowest. Demand is pressure-driven,
so that the water which cannot be delivered is measured and not invented.
"""

import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from analysis.health.check import pressure_driven
from analysis.scenarios.demands import Demands, Scenario
from analysis.scenarios.disturbances import Disturbance
from analysis.simulation.setup import Setup, Start
from analysis.simulation.simulation import simulate
from analysis.simulation.validation import Validation
from analysis.stress.cases import WEEK_DAYS, StressCase
from networks.limits import EVERYWHERE, Limits
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, clock
from networks.support import progress
from synthesis.controllers.base import Controller

NO_PRESSURE_M = 1.0  # under which a tap gives less than its demand

_SETTLING_DAYS = 2
_NOISE = 1e-4  # of the daily demand


@dataclass(frozen=True)
class Impact:
    """Beyond what the same controls give without the disturbance."""

    starts: str  # by the clock
    hours_to_loss: float | None  # until a consumer first loses pressure; None if none does
    consumer: str | None  # that one
    unmet_m3: float
    lowest_fill: float | None  # of the tank that the disturbance draws furthest down
    tank: str | None
    simulated: bool = True  # False if EPANET could not finish, so that the figures may be too good

    @property
    def severity(self) -> tuple[float, ...]:
        """More is worse, and a breakdown is worst."""
        hours = math.inf if self.hours_to_loss is None else self.hours_to_loss
        fill = 1 if self.lowest_fill is None else self.lowest_fill
        return not self.simulated, round(self.unmet_m3, 1), -hours, -fill


@dataclass(frozen=True, eq=False)
class Subject:
    """A network with the controller to test."""

    network: Network
    controller: Controller
    period_s: int
    limits: Limits
    start: Start
    first_day: int = 0


Each = Callable[[Callable[[tuple[StressCase, int]], Impact], Sequence[tuple[StressCase, int]]], list[Impact]]


def worst_impacts(subject: Subject, cases: Sequence[StressCase], each: Each) -> list[Impact]:
    """For each case, at the hour that is worst for this controller."""
    subject = replace(subject, network=pressure_driven(subject.network))
    lead_in = _simulate(subject, _SETTLING_DAYS + WEEK_DAYS, ())
    if len(lead_in.complete_days) < lead_in.days_asked or lead_in.script is None:
        return [Impact("", None, None, 0.0, None, None, simulated=False)] * len(cases)
    stored_m3 = lead_in.series["lowest_m3"].sum(axis=1).reshape(lead_in.days, -1).min(axis=1)
    day = _SETTLING_DAYS + int(stored_m3[_SETTLING_DAYS:].round().argmin())
    start = Start(lead_in.series["opening_m3"][day * DAY_S // subject.period_s].tolist(), lead_in.script.links[day])
    test, found = partial(_impact, pickle.dumps(replace(subject, start=start, first_day=day))), []
    for place, case in enumerate(cases, 1):
        progress.stage("Stress test %d of %d", place, len(cases))
        impacts = each(test, [(case, start_s) for start_s in range(0, DAY_S, case.every_h * HOUR_S)])
        found.append(max(impacts, key=lambda impact: impact.severity))
    return found


def _impact(packed_subject: bytes, task: tuple[StressCase, int]) -> Impact:
    (case, start_s), subject = task, _unpacked(packed_subject)
    network, ordinary = subject.network, _ordinary(packed_subject, case.days)
    disturbance = case.disturbance.model_copy(update={"start_h": 24 * subject.first_day + start_s / HOUR_S})
    run = _simulate(subject, case.days, (disturbance,))
    starts, whole = clock(network.clock_start_s + start_s), len(run.complete_days) == case.days
    if not run.complete_days or len(ordinary.complete_days) < case.days:
        return Impact(starts, None, None, 0.0, None, None, simulated=False)
    always = {name for _, name in _losses(ordinary)}
    hours, consumer = min((each for each in _losses(run) if each[1] not in always), default=(None, None))
    unmet_m3 = _unmet_m3(run) - _unmet_m3(ordinary)
    unmet_m3 = unmet_m3 if unmet_m3 > _NOISE * network.daily_demand_m3 else 0.0
    hours = None if hours is None else max(hours - disturbance.start_h, 0.0)
    tanks, after = network.tanks, slice(start_s // subject.period_s, len(run.series["cost"]))
    fills, usual = (
        (each.series["lowest_m3"][after] - [tank.min_m3 for tank in tanks])
        / [tank.usable_m3 or np.nan for tank in tanks]
        for each in (run, ordinary)
    )
    lowest = np.where((usual - fills).max(axis=0) > 0.01, fills.min(axis=0).clip(0), np.inf)
    if not np.isfinite(lowest).any():
        return Impact(starts, hours, consumer, unmet_m3, None, None, whole)
    return Impact(starts, hours, consumer, unmet_m3, float(lowest.min()), tanks[int(lowest.argmin())].name, whole)


def _losses(run: Validation) -> Iterator[tuple[float, str]]:
    """The hour and the place of each loss of pressure. Behind a wide pipe, EPANET lets an empty tank go on giving."""
    inventing = {(event.element, event.day) for event in run.log if event.kind == "water_appears"}
    for event in run.log:
        dry = event.kind == "tank_empty" and (event.element, event.day) in inventing
        if dry or event.kind in ("low_pressure", "negative_pressure"):
            yield (
                24 * (event.day - 1) + event.time_s / HOUR_S,
                f"those of tank {event.element}" if dry else event.element,
            )


def _unmet_m3(run: Validation) -> float:
    return float(run.series["unmet_m3"].sum() + sum(event.size for event in run.log if event.kind == "water_appears"))


def _simulate(subject: Subject, days: int, disturbances: tuple[Disturbance, ...]) -> Validation:
    demands = Demands(subject.network, Scenario(temporal=0, spatial=0, disturbances=disturbances), subject.period_s)
    least_m = {name: max(m, NO_PRESSURE_M) for name, m in {EVERYWHERE: 0.0, **subject.limits.min_pressure}.items()}
    limits = subject.limits.model_copy(update={"min_pressure": least_m})
    setup = Setup(subject.network, demands, range(subject.first_day, subject.first_day + days), limits, subject.start)
    return simulate(setup.as_trial(), deepcopy(subject.controller))


@lru_cache(2)
def _unpacked(packed_subject: bytes) -> Subject:
    subject: Subject = pickle.loads(packed_subject)
    return subject


@lru_cache(4)
def _ordinary(packed_subject: bytes, days: int) -> Validation:
    return _simulate(_unpacked(packed_subject), days, ())
