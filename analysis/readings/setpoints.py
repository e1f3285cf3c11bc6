"""What set points make of an operator's readings."""

from typing import Any

import numpy as np

from analysis.readings.history import History, When
from analysis.readings.plan import plan_table
from analysis.scenarios.demands import Demands, Scenario
from analysis.scenarios.disturbances import PumpOutage
from analysis.simulation.setup import Setup, Start
from analysis.simulation.simulation import Simulation
from networks.inp.text import epanet_id
from networks.network import Network
from networks.profile import DAY_S, Array, clock
from synthesis.setpoints.policy import SetpointPolicy


def states_from_readings(
    policy: SetpointPolicy, history: History
) -> tuple[dict[str, list[tuple[str, str]]], dict[str, list[dict[str, Any]]], list[str]]:
    """When each pump runs in the coming period if its tank stays as it is, the levels that switch it, and warnings."""
    controls, period_s = policy.controls, policy.period_s
    opening_s = policy.clock_start_s + history.last * period_s
    levels_m, warnings = _levels_m(policy, history), []
    present = np.where(np.isnan(history.flows_m3h), history.states, history.flows_m3h)
    minutes = range(opening_s, opening_s + period_s, 60)
    runs: dict[str, list[tuple[str, str]]] = {}
    levels: dict[str, list[dict[str, Any]]] = {}
    for pump, flows_m3h in zip(controls.pumps, present.T, strict=True):
        running, known = _ran(policy, pump, history, levels_m, flows_m3h)
        states, levels[pump] = [], []
        for time_s in minutes:
            bands = _bands(policy, pump, time_s)
            latest = {tank: _latest(levels_m[tank]) for tank, _, _ in bands}
            is_off = pump in history.unavailable or _is_off(policy, pump, time_s)
            decided = False if is_off else _decided(bands, latest)
            running, known = (running, known) if decided is None else (decided, known or time_s == opening_s)
            states.append(running)
            if time_s == opening_s or bands != _bands(policy, pump, time_s - 60):
                keys = ("from", "tank", "on_below_m", "off_above_m")
                levels[pump] += [dict(zip(keys, (clock(time_s), *band), strict=True)) for band in bands]
        edges = opening_s + 60 * np.flatnonzero(np.diff(states, prepend=False, append=False)).reshape(-1, 2)
        runs[pump] = [(clock(on_s), clock(off_s)) for on_s, off_s in edges.tolist()]
        if _is_stalled(policy, pump, history, levels_m, flows_m3h):
            warnings.append(f"Pump {pump} gave no water in the last period, although its tank was under its on level.")
        if not known:
            warnings.append(f"Pump {pump} should stay as it is, and the readings do not show whether it runs.")
    return runs, levels, warnings


Band = tuple[str, float, float | None]  # a tank, and the levels at which it starts and stops a pump


def _levels_m(policy: SetpointPolicy, history: History) -> dict[str, Array]:
    """A tank that has not been read lately is taken to have fallen as it usually does, which errs towards pumping."""
    found = {}
    for tank, volumes_m3 in zip(policy.tanks, history.volumes_m3.T, strict=True):
        levels_m = found[tank.name] = tank.level_m(volumes_m3)
        read, changes_m = np.flatnonzero(np.isfinite(levels_m)), np.diff(levels_m)
        if not len(read):
            levels_m[-1] = tank.levels_m[0]
        elif read[-1] < len(levels_m) - 1 and (changes_m < 0).any():
            fallen_m = np.median(changes_m[changes_m < 0]) * (len(levels_m) - 1 - read[-1])
            levels_m[-1] = max(levels_m[read[-1]] + fallen_m, tank.levels_m[0])
    return found


def _is_stalled(policy: SetpointPolicy, pump: str, history: History, levels_m: dict[str, Array], flows: Array) -> bool:
    start_s = policy.clock_start_s + (history.last - 1) * policy.period_s
    if len(flows) < 2 or flows[-2] != 0 or flows[-1] > 0 or pump in history.unavailable:
        return False
    bands = _bands(policy, pump, start_s)
    is_low = any(levels_m[tank][-2:].max() < on_m for tank, on_m, _ in bands)
    return is_low and bands == _bands(policy, pump, start_s + policy.period_s - 1)


def setpoint_plan(policy: SetpointPolicy, history: History, network: Network, when: When) -> dict[str, Any]:
    """A day in EPANET on nominal demand, from the latest levels."""
    period_s, per_day = policy.period_s, DAY_S // policy.period_s
    day, period = divmod(history.last, per_day)
    if day < 0:
        return {}
    levels_m = {name: _latest(series) for name, series in _levels_m(policy, history).items()}
    volumes_m3 = [tank.volume_m3(levels_m.get(tank.name, tank.initial_level_m)) for tank in network.tanks]
    running = {name: "OPEN" if runs else "CLOSED" for name, runs in _running(policy, history).items()}
    outages = (PumpOutage(pumps=history.unavailable),) if history.unavailable else ()
    demands = Demands(network, Scenario(temporal=0, spatial=0, disturbances=outages), period_s)
    controller = policy.controller()
    with Simulation(Setup(network, demands, range(day, day + 2)).as_trial(), controller) as simulation:
        simulation.reset()
        while not simulation.done:
            if (simulation.now.day, simulation.now.period) == (day + 1, period):
                simulation.set_to(Start(volumes_m3, running))
            simulation.advance([])
        run = simulation.validation()
    if len(run.complete_days) < 2:
        return {}
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in policy.controls.pumps if name in run.sources}
    for number, at, on_s, off_s in sorted(run.runs.tolist()):
        on_s, off_s = ((number - 1 - day) * DAY_S + each - period * period_s for each in (on_s, off_s))
        own = runs.get(run.sources[int(at)], [])
        if off_s > 0 and on_s < DAY_S:
            own.append((own.pop()[0] if own and own[-1][1] == on_s else max(on_s, 0), min(off_s, DAY_S)))
    ahead_m = run.tank_levels_m.iloc[period : period + per_day + 1].round(3).to_dict("list")
    return plan_table(history, when, ahead_m | {n: [levels_m[n], *ahead_m[n][1:]] for n in levels_m}, per_day, runs)


def _running(policy: SetpointPolicy, history: History) -> dict[str, bool]:
    """By EPANET's IDs, at the last reading."""
    levels_m = _levels_m(policy, history)
    present = np.where(np.isnan(history.flows_m3h), history.states, history.flows_m3h)
    pumps = zip(policy.controls.pumps, present.T, strict=True)
    return {epanet_id(name): _ran(policy, name, history, levels_m, flows)[0] for name, flows in pumps}


def _bands(policy: SetpointPolicy, pump: str, clock_s: int) -> list[Band]:
    in_force = (each for each in policy.controls.in_force(clock_s) if not each.is_locked_out)
    controls: list[Any] = [*in_force, *policy.controls.constant]
    return [(each.tank, each.on_below_m, each.off_above_m) for each in controls if each.pump == pump]


def _is_off(policy: SetpointPolicy, pump: str, clock_s: int) -> bool:
    """At any level."""
    in_force = policy.controls.in_force(clock_s)
    return pump in policy.controls.always_off or any(each.pump == pump and each.is_locked_out for each in in_force)


def _decided(bands: list[Band], levels_m: dict[str, float]) -> bool | None:
    """None between the levels, where a pump stays as it is. One with no levels always runs."""
    if not bands or any(levels_m[tank] <= on_m for tank, on_m, _ in bands):
        return True
    return False if any(off_m is not None and levels_m[tank] >= off_m for tank, _, off_m in bands) else None


def _ran(
    policy: SetpointPolicy, pump: str, history: History, levels_m: dict[str, Array], flows_m3h: Array
) -> tuple[bool, bool]:
    """Whether the pump was running at the last reading, and whether the readings show that.

    Its present flow tells best. Else a level that passed a set point does, or the way that the tank last moved.
    """
    if np.isfinite(flows_m3h[-1]):
        return bool(flows_m3h[-1] > 0), True
    before_s = policy.clock_start_s + history.last * policy.period_s - 1
    if _is_off(policy, pump, before_s):
        return False, True
    bands = _bands(policy, pump, before_s)
    if (decided := _decided(bands, {tank: _latest(levels_m[tank]) for tank, _, _ in bands})) is not None:
        return decided, True
    change_m = np.diff(levels_m[bands[0][0]][-2:]).sum() if len(flows_m3h) > 1 else np.nan
    return bool(change_m > 0), False


def _latest(levels_m: Array) -> float:
    read = levels_m[np.isfinite(levels_m)]
    return float(read[-1]) if len(read) else np.nan
