"""From a network and its settings to a schedule that EPANET's replay has confirmed, or to the nearest miss."""

import time
from contextlib import suppress

from analysis.simulation.simulation import Progress
from anytown.case import Case
from anytown.commands.schedule.outcome import ScheduleOutcome
from anytown.parallel.workers import Workers
from anytown.reports.text.schedule import nearest_miss
from networks.schedule import PumpSchedule
from networks.support.errors import EpanetError, InputError
from networks.support.progress import stage
from synthesis.errors import NoPolicyError
from synthesis.schedule.effort import Effort
from synthesis.schedule.policy import SchedulePolicy
from synthesis.schedule.problem import Problem
from synthesis.schedule.replay import Replay
from synthesis.schedule.search import CHAINS, Search

_FINER_STEP_S = 300
_REPLAYED = 10  # of the best schedules, at most


def find_schedule(case: Case, progress: Progress | None = None) -> ScheduleOutcome:
    """Ctrl-C ends the search, and the best schedule so far is returned."""
    network, settings = case.network, case.settings
    started = time.perf_counter()
    problem = problem_of(case)
    interrupted = False
    search = Search(problem, settings.effort or Effort(problem).usual, settings.seed)
    stage("Searching for the cheapest schedule")
    try:
        with Workers(*case.cluster, width=CHAINS) as workers:
            search.run(workers.as_finished, progress)
    except KeyboardInterrupt:
        if not search.found:
            raise
        interrupted = True
    stage("Replaying it in EPANET")
    replay, finer = _confirmed(search, interrupted), None
    if replay.step_s > _FINER_STEP_S:
        with suppress(EpanetError):
            finer = Replay.of(problem, replay.schedule, _FINER_STEP_S)
    schedule = PumpSchedule({**replay.schedule.runs, **dict.fromkeys(settings.unavailable, ())})
    policy = SchedulePolicy(schedule, settings.period_s, network.clock_start_s, replay.cost)
    history = [(spent, best.cost) for spent, best in search.history if not best.miss and spent < round(search.spent)]
    history.append((round(search.spent), replay.cost))
    seconds = time.perf_counter() - started
    return ScheduleOutcome(settings, policy, replay, finer, tuple(history), round(search.spent), seconds, interrupted)


def problem_of(case: Case) -> Problem:
    network, settings = case.available, case.settings
    left_out = (*settings.keep_controls, *settings.unavailable)
    if not (pumps := tuple(pump.name for pump in network.pumps if pump.name not in left_out)):
        raise InputError(f"{network.name}: there is no pump to schedule. Check [PUMPS] and keep_controls.")
    pumps += tuple(valve.name for valve in network.filling_valves if valve.name not in left_out)
    tanks = {tank.name: tank for tank in network.tanks}
    for name, level_m in settings.closing_level.items():
        if level_m > (top_m := tanks[name].levels_m[-1]):
            raise InputError(f"closing_level: tank {name} is full at {top_m:g} m. Give a lower level, in metres.")
    grid_s = 60 * settings.grid_minutes
    problem = Problem(
        network, pumps, case.limits, settings.period_s, grid_s, settings.no_full_tanks, settings.closing_level
    )
    full = problem.closing_m3 >= problem.limits_m3[1] - problem.millimetre_m3
    if settings.no_full_tanks and full.any():
        raise NoPolicyError(
            f"{network.name}: tank {list(tanks)[full.argmax()]} is to end the day full, and yet no tank may be full. "
            "Give it a lower --closing-level, or leave out --no-full-tanks."
        )
    return problem


def _confirmed(search: Search, interrupted: bool) -> Replay:
    problem, misses, errors = search.problem, [], list[str]()
    for found in sorted(set(search.found))[:_REPLAYED]:
        try:
            replay = Replay.of(problem, problem.rules.schedule(problem.pumps, found.days))
        except EpanetError as error:
            errors.append(str(error))
            continue
        if not replay.breaches:
            return replay
        misses.append(replay)
    if not misses:
        raise NoPolicyError(
            f"{problem.network.name}: EPANET could not finish the day under any schedule that was tried. {errors[0]}. "
            "`anytown inspect` checks the network's health."
        )
    raise NoPolicyError(nearest_miss(misses[0], round(search.spent), interrupted))
