"""Stress tests: what consumers go through when pumps fail, a fire draws water or the model is wrong.

Each runs on nominal demand, from the day of an ordinary week on which the tanks are lowest. Demand is pressure-driven,
so that the water which cannot be delivered is measured and not invented.
"""

import math
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from analysis.controllers import Controller
from analysis.health.check import pressure_driven
from analysis.scenarios.demands import Demands, Scenario
from analysis.scenarios.disturbances import DemandSurge, Disturbance, FireFlow, PumpOutage, PumpWear, StuckSensor
from analysis.setpoints.trials import State
from analysis.simulation.loop import simulate_trial
from analysis.simulation.pressures import EVERYWHERE
from analysis.simulation.validation import Validation
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, clock
from networks.stations import find_zones
from networks.support import progress
from networks.support.display import FLOW

NO_PRESSURE_M = 1.0  # under which a tap gives less than its demand

_SETTLING_DAYS, _WEEK_DAYS = 2, 7
_WORK = 40_000_000  # hydraulic steps × junctions in all tests of one controller
_FEWEST_STARTS_H = 4
_NOISE = 1e-4  # of the daily demand


@dataclass(frozen=True)
class Case:
    """Its disturbance starts at 0, and is moved to the test's first day."""

    name: str
    title: str
    disturbance: Disturbance
    days: int  # that are watched, from the start of the first
    every_h: int  # the hours between the starts that are tried, to find the worst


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
        hours = math.inf if self.hours_to_loss is None else self.hours_to_loss
        return self.simulated, round(self.unmet_m3, 1), -hours, -(1 if self.lowest_fill is None else self.lowest_fill)


@dataclass(frozen=True, eq=False)
class Subject:
    """A network with the controller to test."""

    network: Network
    controller: Controller
    period_s: int
    min_pressure_m: Mapping[str, float]
    start: State
    first_day: int = 0


Each = Callable[[Callable[[tuple[Case, int]], Impact], Sequence[tuple[Case, int]]], list[Impact]]


def standard_cases(network: Network, fires: Sequence[FireFlow]) -> list[Case]:
    """On a very large network they are tried from fewer hours of the day."""
    cases = list(_cases(network, fires, [tank.name for tank in network.tanks if tank.usable_m3 > 0]))
    days = sum(case.days * 24 / case.every_h for case in cases)
    fewer = min(math.ceil(days * DAY_S / network.hydraulic_step_s * len(network.junctions) / _WORK), _FEWEST_STARTS_H)
    return [replace(case, every_h=min(fewer * case.every_h, 24)) for case in cases]


def _cases(network: Network, fires: Sequence[FireFlow], sensors: Sequence[str]) -> Iterator[Case]:
    yield Case("power_cut", "A power cut of two hours", PumpOutage(hours=2), 2, 1)
    for name in largest_pumps(network):
        yield Case(f"pump_lost:{name}", f"Pump {name} lost for a day", PumpOutage(pumps=(name,), hours=24), 2, 1)
    for fire in fires:
        title = f"A fire flow of {FLOW.text(fire.flow_m3h)} at {fire.junction} for {fire.hours:g} h"
        yield Case(f"fire_flow:{fire.junction}", title, fire, 1 + math.ceil((fire.hours or 0) / 24), 1)
    yield Case("high_demand", "A week of demand 20 % higher", DemandSurge(factor=1.2), _WEEK_DAYS, 24)
    yield Case("worn_pumps", "A week of pumps worn to 96 % speed", PumpWear(speed=0.96), _WEEK_DAYS, 24)
    for tank in sensors:
        yield Case(f"stuck_sensor:{tank}", f"The level sensor of tank {tank} stuck", StuckSensor(tank=tank), 3, 3)


def largest_pumps(network: Network) -> list[str]:
    """Of each station, which is the pumps that work between the same two zones: the one of most hydraulic power."""
    zones, lifts_m = find_zones(network), np.geomspace(1, 500, 200)
    sources = frozenset(reservoir.name for reservoir in network.reservoirs)
    stations: dict[object, list[tuple[float, str]]] = {}
    for pump in (pump for pump in network.pumps if not pump.never_runs):
        ends = zones[pump.suction] - sources or sources, zones[pump.discharge]
        stations.setdefault(ends, []).append((float((pump.flow_m3h(lifts_m) * lifts_m).max()), pump.name))
    return [max(pumps, key=lambda each: each[0])[1] for pumps in stations.values()]


def worst_impacts(subject: Subject, cases: Sequence[Case], each: Each) -> list[Impact]:
    """For each case, at the hour that is worst for this controller."""
    subject = replace(subject, network=pressure_driven(subject.network))
    lead_in = _simulate(subject, _SETTLING_DAYS + _WEEK_DAYS, ())
    if len(lead_in.complete_days) < lead_in.days_asked or lead_in.script is None:
        return [Impact("", None, None, 0.0, None, None, simulated=False)] * len(cases)
    stored_m3 = lead_in.series["lowest_m3"].sum(axis=1).reshape(lead_in.days, -1).min(axis=1)
    day = _SETTLING_DAYS + int(stored_m3[_SETTLING_DAYS:].round().argmin())
    start = State(lead_in.series["opening_m3"][day * DAY_S // subject.period_s].tolist(), lead_in.script.links[day])
    test, found = partial(_impact, pickle.dumps(replace(subject, start=start, first_day=day))), []
    for place, case in enumerate(cases, 1):
        progress.stage("Stress test %d of %d", place, len(cases))
        impacts = each(test, [(case, start_s) for start_s in range(0, DAY_S, case.every_h * HOUR_S)])
        found.append(max(impacts, key=lambda impact: impact.severity))
    return found


def _impact(packed_subject: bytes, task: tuple[Case, int]) -> Impact:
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
    network, start = subject.network, subject.start
    # The harmless disturbance makes an ordinary run take the same steps as a disturbed one.
    scenario = Scenario(temporal=0, spatial=0, disturbances=(PumpWear(speed=1.0), *disturbances))
    least_m = {name: max(m, NO_PRESSURE_M) for name, m in {EVERYWHERE: 0.0, **subject.min_pressure_m}.items()}
    return simulate_trial(
        network,
        deepcopy(subject.controller),
        Demands(network, scenario, subject.period_s),
        days,
        first_day=subject.first_day,
        start_m3=start.volumes_m3,
        start_links=start.links,
        min_pressure_m=least_m,
    )


@lru_cache(2)
def _unpacked(packed_subject: bytes) -> Subject:
    subject: Subject = pickle.loads(packed_subject)
    return subject


@lru_cache(4)
def _ordinary(packed_subject: bytes, days: int) -> Validation:
    return _simulate(_unpacked(packed_subject), days, ())
