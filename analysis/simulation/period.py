"""One period, in EPANET's own hydraulic steps. This is the hot path of every run."""

import numpy as np

from analysis.simulation.actuators import Command
from analysis.simulation.day_log import DayLog
from analysis.simulation.plant import Plant
from analysis.simulation.setup import STEP_ITERATIONS
from networks.epanet.codes import PUMP_WARNING, UNBALANCED, VALVE_WARNING
from networks.profile import DAY_S, HOUR_S
from networks.support.errors import EpanetError

_NOT_CONVERGED = "EPANET did not converge, even in further tries, and the INP has the option UNBALANCED STOP"


class OutOfSteps(Exception):
    """EPANET is taking a day in steps of seconds."""


def run_period(
    plant: Plant, log: DayLog, period: int, period_s: int, commands: list[Command], persist: bool, most_steps: float
) -> None:
    """Carry out the commands, and only write down what the gauges show."""
    time_s = start_s = period * period_s
    end_s = start_s + period_s
    # Looked up once.
    steps_s = log.seconds
    codes = log.codes
    flows_m3h = log.flows_m3h
    rows = log.gauges
    gauges = plant.gauges.raw
    timeline = plant.timeline
    hydraulics = plant.hydraulics
    first_step = len(steps_s)
    earlier_iterations = hydraulics.iterations - log.iterations
    most_iterations = STEP_ITERATIONS * most_steps
    due = 0  # the next command
    until_s = start_s
    while time_s < end_s:
        if time_s == until_s:
            _carry_out(commands[due], plant, log, time_s)
            due += 1
            until_s = start_s + commands[due][0] if due < len(commands) else end_s
        # EPANET ends a step with the period by itself, which is quicker than being told to.
        most_s = DAY_S if until_s == end_s else until_s - time_s
        if timeline:
            most_s = min(most_s, timeline.apply(log.day * DAY_S + time_s))
        code = plant.settle()
        if code:
            code = _look_into(code, plant, log, time_s, persist)
        for each in plant.elements:
            each.read()
            log.elements += each.raw
        seconds = plant.advance(most_s)
        if not 0 < seconds <= until_s - time_s:
            raise EpanetError(f"EPANET's clock moved by {seconds} s with {until_s - time_s} s of the period left")
        time_s += seconds
        steps_s.append(seconds)
        codes.append(code)
        rows += gauges
        flows_m3h.append(plant.flows_m3h)
        if not plant.injecting:
            log.pumps += plant.pumps.raw
        log.iterations = hydraulics.iterations - earlier_iterations
        if len(steps_s) > most_steps or log.iterations > most_iterations:
            raise OutOfSteps
    log.volumes_m3.append(plant.volumes_m3())
    if plant.ages:
        log.ages_h.append(plant.ages.values())
    if plant.throttled_by:
        for name, asked_m3h, done_m3 in zip(plant.names, commands[0][1], log.pumped_m3(first_step), strict=True):
            if (short_m3 := asked_m3h * period_s / HOUR_S - done_m3) > 1e-9 * asked_m3h:
                log.curtailed.append((period, name, short_m3, plant.throttled_by))


def _carry_out(command: Command, plant: Plant, log: DayLog, time_s: int) -> None:
    _, values, links = command
    plant.command(values)
    if plant.switching:
        log.note_speeds(time_s, values)
    if links:
        log.link_changes += [(time_s, *each) for each in links.items() if plant.hydraulics.set_link(*each)]


def _look_into(code: int, plant: Plant, log: DayLog, time_s: int, persist: bool) -> int:
    """A step that drew a warning. Returns the one that stands."""
    # With every tank empty there is no solution to converge to. That fails the day, and the run goes on.
    if code == UNBALANCED and plant.hydraulics.network.stops_if_unbalanced and not plant.storage_empty():
        code = plant.recover()
        if code != UNBALANCED:
            log.recovered_s.append(time_s)
        elif not persist:
            raise EpanetError(_NOT_CONVERGED)
    if code in (PUMP_WARNING, VALVE_WARNING):
        log.struggling += [(len(log.seconds), *each) for each in plant.hydraulics.struggling()]
    return code


def flipping(plant: Plant, log: DayLog) -> tuple[str, ...]:
    """The pumps that changed state in many of the day's steps, and the tanks that stand at a limit."""
    changes = np.diff(np.array(log.flows_m3h) > 0, axis=0).sum(axis=0)
    pumps = [name for name, times in zip(plant.names, changes, strict=True) if times > len(log.seconds) / 10]
    return (*pumps, *plant.tanks_at_a_limit())
