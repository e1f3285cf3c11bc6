"""A zone's choices of set points, within the user's limits on levels, volumes and dated power."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.setpoints.zones import Zone
from networks.limits import Limits
from networks.network import Network
from networks.profile import DAY_S, Array, Mask
from networks.setpoints import PumpControls
from networks.support.words import some
from synthesis.identification.surrogate import PumpModel
from synthesis.setpoints.bounds import Bounds, by_slot, dearest_slots, level_bounds_m
from synthesis.setpoints.day_parts import PEAK
from synthesis.setpoints.levels import LevelSpace, TunedPump

_POWER_MARGIN = 1.05  # on a pump's usual power, for other lifts


def within_limits(zone: Zone, network: Network, limits: Limits, period_s: int, model: PumpModel | None) -> Zone:
    """A volume is kept by a lock-out, or else by the levels alone. The search tries both.

    One start in the peak costs a month's demand charge, so it tries a lock-out for those hours too.
    """
    tanks = [tank for tank in network.tanks if tank.name in zone.nodes and tank.name in limits.tanks]
    allowed_s = _allowed_s(model) if model else {}
    shed = _shed(model, limits) if model and limits.power_caps else {}

    def bounded(pump: TunedPump, by_volume: bool, in_peak: bool = False) -> TunedPump:
        locked = dearest_slots(pump.parts, allowed_s.get(pump.name, np.inf) if by_volume else np.inf)
        locked |= shed.get(pump.name, False)
        if in_peak and pump.own_fills and not pump.is_valve:
            locked |= np.equal(pump.parts.classes, PEAK)
        if not (tanks or locked.any()):
            return pump
        levels_m = level_bounds_m(pump.tank, tanks, limits, period_s, network.clock_start_s)
        return replace(pump, bounds=Bounds(tuple(map(tuple, locked.tolist())), *levels_m))

    # Today's controls know nothing of a limit, so a pump that may need a lock-out is always tuned.
    locked = {pump.name for pump in zone.spaces[0].pumps if allowed_s.get(pump.name, np.inf) < DAY_S}
    locked |= {pump.name for pump in zone.spaces[0].pumps if np.any(shed.get(pump.name, False))}
    whole = [space for space in zone.spaces if locked <= {pump.name for pump in space.pumps}]
    spaces = [LevelSpace(tuple(bounded(pump, True) for pump in space.pumps)) for space in whole]
    spaces.append(LevelSpace(tuple(bounded(pump, False) for pump in zone.spaces[0].pumps)))
    if any(min(charge.window.values) == 0 for charge in network.demand_charges):
        spaces += [LevelSpace(tuple(bounded(pump, True, in_peak=True) for pump in space.pumps)) for space in whole[:2]]
    return replace(zone, spaces=tuple(dict.fromkeys(spaces)))


def _allowed_s(model: PumpModel) -> dict[str, float]:
    """For each pump of a limited water: how long all its pumps can run in a day, against half-full stores."""
    allowed_s: dict[str, float] = {}
    if model.draws:
        volumes_m3 = model.lows_m3 + model.ranges_m3 / 2
        drawn = [model.drawn_m3(volumes_m3, model.signals[t], t) for t in range(model.per_day)]
        least_m3, extra_m3 = (np.mean(each, axis=0) for each in zip(*drawn, strict=True))
        most_m3 = least_m3 + sum(extra_m3[:, span].max(axis=1) for span in model.spans) + model.draws.error_m3
        for water, period_m3 in zip(model.draws.waters, most_m3, strict=True):
            for name in water.pumps if period_m3 > 0 else ():
                allowed_s[name] = min(allowed_s.get(name, np.inf), water.daily_m3 / period_m3 * model.period_s)
    return allowed_s


def _shed(model: PumpModel, limits: Limits) -> dict[str, Mask]:
    """For each pump, the slots in which it stays off for a dated cap. The weakest pumps are left to run."""
    dated = limits.model_copy(update={"max_power_kw": None})
    caps_kw = by_slot(dated.daily_caps_kw(model.period_s), model.clock_start_s).min(axis=1)
    running = np.array([[n in g.running(each) for n in model.pumps] for g in model.groups for each in g.combinations])
    power_kw: Array = (model.power_terms[:, :1] * model.power_shares * running).max(axis=0) * _POWER_MARGIN
    order = np.argsort(power_kw, kind="stable")
    together_kw = model.other_peak_kw + power_kw[order].cumsum()
    return {model.pumps[at]: kw > caps_kw for at, kw in zip(order, together_kw, strict=True)}


def what_the_plc_needs(controls: PumpControls, network: Network, limits: Limits) -> Iterator[str]:
    """Besides levels by the clock."""
    locked = list(dict.fromkeys(each.pump for each in controls.setpoints if each.is_locked_out))
    if locked:
        yield (
            f"Levels alone will not do. The PLC also needs a timer that holds pump {some(locked)} off, "
            "at any level, in the hours that setpoints.csv marks as locked out."
        )
    for water in limits.metered(network):
        if np.isfinite(water.daily_m3):
            stops = f"stops pump {some(water.pumps)}" if water.pumps else "closes its outlet"
            yield (
                f"Set points do not count water, so the volume of {water.of} {water.name} is kept only on days like "
                f"those simulated. To be sure of it, the PLC needs a totaliser that {stops} at the limit."
            )
    if limits.power_caps and locked:
        yield (
            "Set points know no dates, so the lock-outs for the power caps hold on every day. A PLC that takes a "
            "signal for those events can do without them on other days."
        )
