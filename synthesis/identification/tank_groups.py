"""Which tanks the model takes as one store."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from networks.network import Tank
from networks.profile import Array
from synthesis.identification.excitation import Excitation
from synthesis.identification.pump_groups import Grouping

_ALWAYS = 0.9  # of the samples
_ALIKE = 0.9  # the cosine between two tanks' answers to the pumps
_LEVELS_OUT = 0.8  # of the difference between two stores, in a period
_LEVEL = 0.12  # the spread of the difference between two tanks' fills


@dataclass(frozen=True)
class Store:
    """Tanks of one zone that level out, or that the pumps cannot steer apart."""

    tanks: tuple[Tank, ...]

    @property
    def name(self) -> str:
        return "+".join(tank.name for tank in self.tanks)

    @property
    def min_m3(self) -> float:
        return sum(tank.min_m3 for tank in self.tanks)

    @property
    def usable_m3(self) -> float:
        return sum(tank.usable_m3 for tank in self.tanks)


def membership(stores: Sequence[Store], names: Sequence[str]) -> Array:
    """Tanks of these names × stores, 1 where one is part of the other."""
    inside = [{tank.name for tank in store.tanks} for store in stores]
    return np.array([[name in tanks for tanks in inside] for name in names], dtype=float)


def find_stores(
    tanks: Sequence[Tank],
    zones: Sequence[int],
    regulating: Sequence[bool],
    dry: Sequence[bool],
    grouping: Grouping,
    excitation: Excitation,
) -> tuple[tuple[Store, ...], dict[str, str]]:
    """The stores, and for each tank that is in none the reason."""
    effects_m3h = np.vstack(grouping.effects_m3h)
    fills = np.array([(excitation.opening_m3[:, at] - t.min_m3) / (t.usable_m3 or 1.0) for at, t in enumerate(tanks)])
    left = {}
    for at, tank in enumerate(tanks):
        filled = effects_m3h[:, at].max() > 0.1 * np.abs(excitation.rates_m3h[:, at]).mean()
        if tank.usable_m3 <= 0:
            left[tank.name] = "it has no room between its least and most level"
        elif excitation.full[:, at].mean() > _ALWAYS:
            left[tank.name] = "it stays full whatever the pumps do"
        elif dry[at]:
            left[tank.name] = "the INP's own controls leave it empty, and other tanks serve its zone"
        elif regulating[at] and not filled:
            left[tank.name] = "the INP's own controls fill it"

    def together(a: int, b: int) -> bool:
        one, other = effects_m3h[:, a], effects_m3h[:, b]
        alike = one @ other >= _ALIKE * np.linalg.norm(one) * np.linalg.norm(other)
        level = np.std(fills[a] - fills[b]) < _LEVEL and np.corrcoef(fills[a], fills[b])[0, 1] > _ALIKE
        return bool(alike or level)

    clusters = [[at] for at, tank in enumerate(tanks) if tank.name not in left]
    for a, b in itertools.combinations([at for (at,) in clusters], 2):
        one, other = (next(cluster for cluster in clusters if at in cluster) for at in (a, b))
        if one is not other and zones[a] == zones[b] and all(together(*pair) for pair in itertools.product(one, other)):
            clusters.remove(other)
            one += other
    return tuple(Store(tuple(tanks[at] for at in sorted(cluster))) for cluster in clusters), left


def levelled(stores: tuple[Store, ...], exchange: Array) -> tuple[Store, ...]:
    """With the two stores joined that level out quickest, if they do so within a period.

    `exchange` has the share of a m³ more in each column's store that goes to each row's in a period.
    """
    both_ways = np.triu(np.where((exchange > 0) & (exchange.T > 0), exchange + exchange.T, 0), 1)
    a, b = np.unravel_index(both_ways.argmax(), both_ways.shape)
    if both_ways[a, b] < _LEVELS_OUT:
        return stores
    return tuple(Store(s.tanks + stores[b].tanks) if at == a else s for at, s in enumerate(stores) if at != b)
