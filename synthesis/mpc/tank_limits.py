"""The limits on tanks' levels, as limits on their stores' volumes."""

import numpy as np

from networks.limits import Limits
from networks.network import Tank
from networks.profile import Array
from synthesis.identification.surrogate import PumpModel
from synthesis.identification.tank_groups import Store


def store_limits_m3(model: PumpModel, limits: Limits) -> tuple[Array, Array]:
    """Periods × stores: the least and the most at the end of each, which is the start of the next one too."""
    lows_m3 = np.tile(model.lows_m3, (model.per_day, 1))
    highs_m3 = np.tile(model.tops_m3, (model.per_day, 1))
    for at, store in enumerate(model.stores):
        for tank in store.tanks:
            least_m, most_m = limits.levels_m(tank, model.period_s)
            if least_m.max() > tank.levels_m[0]:
                lows_m3[:, at] = np.maximum(lows_m3[:, at], _level_with(store, tank, least_m))
            if most_m.min() < tank.levels_m[-1]:
                highs_m3[:, at] = np.minimum(highs_m3[:, at], _level_with(store, tank, most_m))
    return np.maximum(lows_m3, np.roll(lows_m3, -1, axis=0)), np.minimum(highs_m3, np.roll(highs_m3, -1, axis=0))


def _level_with(store: Store, tank: Tank, levels_m: Array) -> Array:
    """What the store holds when all its tanks have this one's head. Trials make up for the difference."""
    heads_m = tank.floor_m + levels_m
    volumes_m3 = [np.interp(heads_m - each.floor_m, each.levels_m, each.volumes_m3) for each in store.tanks]
    return np.asarray(np.sum(volumes_m3, axis=0))
