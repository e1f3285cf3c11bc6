"""What set points make of an operator's readings."""

from typing import Any

import numpy as np

from analysis.readings.planned import History
from networks.profile import Array, clock
from networks.support.words import some
from synthesis.setpoints.policy import SetpointPolicy


def states_from_readings(
    policy: SetpointPolicy, history: History
) -> tuple[dict[str, list[tuple[str, str]]], dict[str, list[dict[str, Any]]], list[str]]:
    """When each pump runs in the coming period if its tank stays as it is, the levels that switch it, and warnings."""
    controls, period_s = policy.controls, policy.period_s
    opening_s = policy.clock_start_s + history.last * period_s
    levels_m = {tank.name: tank.level_m(m3) for tank, m3 in zip(policy.tanks, history.volumes_m3.T, strict=True)}
    unread = [name for name, series in levels_m.items() if np.isnan(series[-1])]
    warnings = [f"The level of tank {some(unread)} is missing, so its last reading stands in."] if unread else []
    minutes = range(opening_s, opening_s + period_s, 60)
    runs: dict[str, list[tuple[str, str]]] = {}
    levels: dict[str, list[dict[str, Any]]] = {}
    for pump, flows_m3h in zip(controls.pumps, history.flows_m3h.T, strict=True):
        running, known = _ran(policy, pump, history, levels_m, flows_m3h)
        states, levels[pump] = [], []
        for time_s in minutes:
            bands = _bands(policy, pump, time_s)
            latest = {tank: _latest(levels_m[tank]) for tank, _, _ in bands}
            decided = False if _is_off(policy, pump, time_s) else _decided(bands, latest)
            running, known = (running, known) if decided is None else (decided, known or time_s == opening_s)
            states.append(running)
            if time_s == opening_s or bands != _bands(policy, pump, time_s - 60):
                keys = ("from", "tank", "on_below_m", "off_above_m")
                levels[pump] += [dict(zip(keys, (clock(time_s), *band), strict=True)) for band in bands]
        edges = opening_s + 60 * np.flatnonzero(np.diff(states, prepend=False, append=False)).reshape(-1, 2)
        runs[pump] = [(clock(on_s), clock(off_s)) for on_s, off_s in edges.tolist()]
        if not known:
            warnings.append(f"Pump {pump} should stay as it is, and the readings do not show whether it runs.")
    return runs, levels, warnings


Band = tuple[str, float, float | None]  # a tank, and the levels at which it starts and stops a pump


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
