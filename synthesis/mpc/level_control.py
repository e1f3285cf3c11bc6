"""Level control for one pump group, which ignores prices and keeps its stores high. The MPC falls back to it."""

from collections.abc import Collection, Iterator

import numpy as np

from networks.profile import Array, Mask
from networks.setpoints import LevelControl as PumpLevels
from synthesis.mpc.design import MpcDesign


class LevelControl:
    """The group steps up when a store that it fills falls to its on volume, and down when one reaches its ceiling."""

    def __init__(self, design: MpcDesign, group: int) -> None:
        span = design.model.spans[group]
        self._stores = np.flatnonzero(design.filled[:, group])
        floors_m3, ceilings_m3 = design.floors_m3.max(axis=0), design.ceilings_m3.min(axis=0)
        room_m3 = np.maximum(ceilings_m3 - floors_m3, design.parameters.narrowest_band * design.model.ranges_m3)
        # A band as narrow as the starts allow, so that the stores stay as full as they can.
        band_m3 = np.clip(2 * design.cycling_m3[:, group], design.parameters.narrowest_band * room_m3, room_m3)
        self.on_m3, self._band_m3 = (ceilings_m3 - band_m3)[self._stores], band_m3[self._stores]
        self._by_power = np.argsort(design.linear.power_kw[:, span].mean(axis=0), kind="stable")

    def bands(self) -> list[tuple[int, float, float]]:
        """Each store that the group fills, with its on volume and its band."""
        return list(zip(self._stores.tolist(), self.on_m3.tolist(), self._band_m3.tolist(), strict=True))

    def duties(self, choice: int, volumes_m3: Array, rates_m3: Array, allowed: Mask) -> tuple[Array, int]:
        """Of each combination in the period, and which is to run after it. `rates_m3` is stores × combinations."""
        # In bands, from 0 at the on volume to 1 at the ceiling.
        now = (volumes_m3[self._stores] - self.on_m3) / self._band_m3
        rates = rates_m3[self._stores] / self._band_m3[:, None]
        options = self._by_power[allowed[self._by_power]]
        held, wanted, share = now + rates[:, choice], choice, 0.0
        if (low := held < 0).any():
            gains = (rates[:, options] + np.minimum(now, 0)[:, None])[low].min(axis=0)
            wanted = options[np.argmax(gains > 0) if gains.max() > 0 else gains.argmax()]
            share = (now / np.maximum(now - held, 1e-9))[low].min()
        elif (high := held > 1).any() and held.min() > 0.5:
            gains = rates[:, options][high].max(axis=0)
            wanted = options[np.where(gains <= 0, gains, -np.inf).argmax() if gains.min() <= 0 else gains.argmin()]
            share = ((1 - now) / np.maximum(held - now, 1e-9))[high].min()
        elif choice not in options:
            wanted = options[np.abs(rates[:, options] - rates[:, [choice]]).sum(axis=0).argmin()]
        duties, share = np.zeros(len(allowed)), float(np.clip(share, 0, 1)) * (choice in options)
        duties[choice] += share
        duties[wanted] += 1 - share
        return duties, int(wanted)


def fallback_levels(design: MpcDesign, out: Collection[str] = ()) -> Iterator[PumpLevels]:
    """The same control as set points for a PLC. Each further pump of a group starts and stops a step lower."""
    model = design.model
    floors_m3 = design.floors_m3.max(axis=0)
    for at, group in enumerate(model.groups):
        control = LevelControl(design, at)
        always = group.running(np.min(group.combinations, axis=0))
        # In the order in which the combinations bring them in.
        by_size = sorted(group.combinations, key=sum)
        pumps = [name for name in dict.fromkeys(n for each in by_size for n in group.running(each)) if name not in out]
        for store, on_m3, band_m3 in control.bands():
            tank = max(model.stores[store].tanks, key=lambda each: each.usable_m3)
            lowest_m3 = min((floors_m3[store] + on_m3) / 2, on_m3)
            for name, start_m3 in zip(pumps, np.linspace(on_m3, lowest_m3, len(pumps)), strict=True):
                fills = (np.array([start_m3, start_m3 + band_m3]) - model.lows_m3[store]) / model.ranges_m3[store]
                on_m, off_m = tank.level_m(tank.min_m3 + fills * tank.usable_m3).round(2).tolist()
                yield PumpLevels(name, tank.name, *((tank.levels_m[-1], None) if name in always else (on_m, off_m)))


def low_levels_m(design: MpcDesign, out: Collection[str] = ()) -> dict[str, dict[str, float]]:
    """For each pump and tank, under which level a PLC should start it whatever the setting: a pump may fail to start.

    It lies halfway between empty and the floor, which the plan keeps above.
    """
    model, found = design.model, dict[str, dict[str, float]]()
    fills = model.fills(design.floors_m3.min(axis=0)) / 2
    for at, group in enumerate(model.groups):
        for store in np.flatnonzero(design.filled[:, at]):
            tank = max(model.stores[store].tanks, key=lambda each: each.usable_m3)
            level_m = round(float(tank.level_m(tank.min_m3 + fills[store] * tank.usable_m3)), 2)
            for name in (name for name in group.pumps if name not in out):
                found.setdefault(name, {})[tank.name] = level_m
    return found
