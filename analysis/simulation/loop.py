"""The one closed loop: a controller against EPANET, period by period."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from operator import mul
from typing import Any

import numpy as np

from analysis.controllers import Controller, Meters, Observation, checked_setting
from analysis.scenarios.demands import Demands
from analysis.scenarios.disturbances import DemandSurge
from analysis.simulation.audit import DayLog
from analysis.simulation.plant import Plant
from analysis.simulation.pressures import required_pressures_m
from analysis.simulation.recorder import Recorder
from analysis.simulation.validation import Validation
from networks.epanet.codes import PUMP_WARNING, UNBALANCED, VALVE_WARNING
from networks.epanet.disturbed import DisturbedHydraulics
from networks.epanet.hydraulics import Hydraulics
from networks.network import Network
from networks.profile import DAY_S, HOUR_S
from networks.support import progress as progress_log
from networks.support.errors import EpanetError, InputError
from synthesis.single_tank.aggregate import Injector

_ORDINARY_STEPS = 600
_DAY_WORK = 50_000_000  # hydraulic steps × junctions, beyond which a day is given up
_NOT_CONVERGED = "EPANET did not converge, even in further tries, and the INP has the option UNBALANCED STOP"


class _OutOfSteps(Exception):
    """EPANET is taking a day in steps of seconds."""


def ordinary_steps(network: Network) -> int:
    """More hydraulic steps than a day takes, unless a link flips open and shut."""
    return max(_ORDINARY_STEPS, 4 * DAY_S // network.hydraulic_step_s)


def simulate(
    network: Network,
    controller: Controller,
    demands: Demands,
    *,
    days: int,
    injectors: Sequence[Injector] = (),
    interlock: bool = True,
    restart_days: int | None = None,
    start_m3: Sequence[float] | None = None,
    min_pressure_m: Mapping[str, float] | None = None,
    progress: Callable[[int, int], object] | None = None,
    persist: bool = False,
    most_steps: float = math.inf,
    fine_tolerance: bool = False,
    first_day: int = 0,
    start_links: Mapping[str, str | float] | None = None,
    water_age: bool = False,
) -> Validation:
    """One continuous run, or a new one from the same levels after every `restart_days`.

    A breakdown ends the run that it happens in. With `persist`, failing to converge is none.
    No further day begins once EPANET has taken `most_steps`, and a day that alone takes more is given up.
    `start_links` has the state of controlled links, as a run's script gives it for the start of each day.
    """
    last_day = first_day + days
    network = controller.installed(network, range(first_day, last_day), restart_days is None)
    required_m = required_pressures_m(network, min_pressure_m or {})
    period_s = demands.period_s
    day_steps = min(most_steps, max(2 * ordinary_steps(network), _DAY_WORK / len(network.junctions)))
    disturbed = any(not isinstance(each, DemandSurge) for each in demands.disturbances)
    if disturbed and controller.drive == "flows":
        raise InputError("settings: these disturbances need real pumps, and this run injects flows. Use --mode pumps.")
    with (DisturbedHydraulics if disturbed else Hydraulics)(
        network,
        controller.drive,
        period_s,
        scheduled=controller.scheduled,
        districts=demands.districts,
        fine_tolerance=fine_tolerance or controller.fine_tolerance,
    ) as hydraulics:
        plant = Plant(hydraulics, injectors, list(required_m), interlock, demands.disturbances, water_age)
        recorder = Recorder(plant, demands.patterns, required_m, period_s, days)
        for first in range(first_day, last_day, restart_days or days):
            meters = Meters(network, plant.names, period_s)
            for day, demand in demands.each_day(range(first, min(first + (restart_days or days), last_day))):
                if recorder.flipping is not None:
                    break
                log, meters.forecast = DayLog(day, demand, restarted=day == first), demands.forecast(day)
                try:
                    hydraulics.load_day(day, log.demand.by_period, log.demand.by_junction)
                    if day == first:
                        hydraulics.restart(start_m3)
                        if water_age:
                            hydraulics.restart_age()
                        hydraulics.resume(first_day, start_links or {})
                    _run_day(plant, controller, meters, log, persist, day_steps)
                except _OutOfSteps:
                    recorder.flipping = _flipping(plant, log)
                    break
                except EpanetError as error:
                    recorder.add_breakdown(log, str(error))
                    break
                finally:
                    recorder.steps += len(log.seconds)
                recorder.add(log)
                if recorder.steps >= most_steps:
                    recorder.flipping = _flipping(plant, log)
                progress_log.step("day %d of %d", day + 1 - first_day, days)
                if progress:
                    progress(day + 1 - first_day, days)
        return recorder.finish(restart_days)


def simulate_trial(network: Network, controller: Controller, demands: Demands, days: int, **options: Any) -> Validation:
    """A short run that goes on past a step that does not converge, and gives up where EPANET hardly advances."""
    options.setdefault("most_steps", days * ordinary_steps(network))
    return simulate(network, controller, demands, days=days, persist=True, **options)


def _run_day(
    plant: Plant, controller: Controller, meters: Meters, log: DayLog, persist: bool, most_steps: float
) -> None:
    """Only writes down what the gauges show; the recorder makes sense of it, many days at a time."""
    log.links = plant.hydraulics.link_settings()
    # Looked up once: the steps below are the hot path of every validation.
    period_s, day, names, gauges = meters.period_s, log.day + 1, plant.names, plant.gauges.raw
    switching, real = controller.drive == "pumps", not plant.injecting
    steps, codes, rows, flows_m3h = log.seconds, log.codes, log.gauges, log.flows_m3h
    volumes_m3, timeline = plant.volumes_m3(), plant.timeline
    log.volumes_m3.append(volumes_m3)
    for period in range(DAY_S // period_s):
        now = Observation(day, period, timeline.readings_m3(volumes_m3) if timeline else volumes_m3, meters)
        asked = controller.decide(now, names)
        first, left_s = len(steps), period_s
        later = list(controller.later) if switching else []
        if controller.reads_meters:
            asked = checked_setting(asked, now, names, controller.drive)
            later = [(after_s, checked_setting(speeds, now, names, "pumps")) for after_s, speeds in later]
            if any(b <= a or b % 1 for a, b in pairwise([0, *(after_s for after_s, _ in later), period_s])):
                raise InputError(
                    f"The controller's later settings need whole seconds that rise from 1 to {period_s - 1}."
                )
        plant.command(asked)
        if switching:
            log.note_speeds(period * period_s, asked)
        while left_s:
            if later and later[0][0] == period_s - left_s:
                after_s, speeds = later.pop(0)
                plant.command(speeds)
                log.note_speeds(period * period_s + after_s, speeds)
            most_s = timeline.apply(log.day * DAY_S + (period + 1) * period_s - left_s) if timeline else DAY_S
            code = plant.settle()
            # With every tank empty there is no solution to converge to. That fails the day, and the run goes on.
            if code == UNBALANCED and meters.network.stops_if_unbalanced and not plant.storage_empty():
                if (code := plant.recover()) != UNBALANCED:
                    log.recovered_s.append((period + 1) * period_s - left_s)
                elif not persist:
                    raise EpanetError(_NOT_CONVERGED)
            if code in (PUMP_WARNING, VALVE_WARNING):
                log.struggling += [(len(steps), *each) for each in plant.hydraulics.struggling()]
            seconds = plant.advance(min(later[0][0] - period_s + left_s, most_s) if later else most_s)
            if not 0 < seconds <= left_s:
                raise EpanetError(f"EPANET's clock moved by {seconds} s with {left_s} s of the period left")
            if len(steps) > most_steps:
                raise _OutOfSteps
            left_s -= seconds
            steps.append(seconds)
            codes.append(code)
            rows += gauges
            flows_m3h.append(plant.flows_m3h)
            if real:
                log.pumps += plant.pumps.raw
        opening_m3, volumes_m3 = volumes_m3, plant.volumes_m3()
        log.volumes_m3.append(volumes_m3)
        if plant.ages:
            log.ages_h.append(plant.ages.values())

        if controller.departure_m3:
            log.curtailed.append((period, "", controller.departure_m3, "kept within the policy's limits"))
        if plant.throttled_by:
            for name, flow, done_m3 in zip(plant.names, asked, _pumped_m3(log, first), strict=True):
                if (short_m3 := flow * period_s / HOUR_S - done_m3) > 1e-9 * flow:
                    log.curtailed.append((period, name, short_m3, plant.throttled_by))
        meters.periods += 1
        if controller.reads_meters:
            pumped_m3 = _pumped_m3(log, first)
            supplied_m3 = _from_reservoirs_m3(plant, log, first) + sum(map(mul, pumped_m3, plant.from_reservoir))
            meters.pumped_m3.append(pumped_m3)
            meters.demand_m3.append(supplied_m3 - sum(volumes_m3) + sum(opening_m3))


def _flipping(plant: Plant, log: DayLog) -> tuple[str, ...]:
    """The pumps that changed state in many of the day's steps, and the tanks that stand at a limit."""
    changes = np.diff(np.array(log.flows_m3h) > 0, axis=0).sum(axis=0)
    pumps = [name for name, times in zip(plant.names, changes, strict=True) if times > len(log.seconds) / 10]
    return (*pumps, *plant.tanks_at_a_limit())


def _pumped_m3(log: DayLog, first_step: int) -> list[float]:
    seconds = log.seconds[first_step:]
    return [sum(map(mul, flows, seconds)) / HOUR_S for flows in zip(*log.flows_m3h[first_step:], strict=True)]


def _from_reservoirs_m3(plant: Plant, log: DayLog, first_step: int) -> float:
    seconds, intake = log.seconds[first_step:], plant.columns["intake"]
    rows = np.frombuffer(log.gauges[first_step * plant.gauges.raw.nbytes :]).reshape(len(seconds), -1)
    return -float(np.dot(seconds, rows[:, intake] @ plant.gauges.scale[intake])) / HOUR_S
