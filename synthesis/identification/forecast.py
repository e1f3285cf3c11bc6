"""What is known in advance: each zone's nominal demand, inflows, and the heads of reservoirs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from networks.network import Network
from networks.profile import DAY_S, Array
from networks.stations import find_zones

_LONGEST_CYCLE_DAYS = 28


@dataclass(frozen=True, eq=False)
class Forecast:
    """A row for each period until the patterns repeat, or for the mean day if that takes over four weeks."""

    demands_m3h: Array  # periods × zones
    others: Array  # periods × signals: the inflows and heads that vary, each scaled to a spread of 1

    def nominal_m3h(self, periods: NDArray[np.int64]) -> Array:
        return np.asarray(self.demands_m3h[periods % len(self.demands_m3h)])

    def signals(self, periods: NDArray[np.int64], demands_m3h: Array | None = None) -> Array:
        """In these periods: the whole demand as a share of its mean, less 1; the other signals; each zone's demand."""
        demands_m3h = self.nominal_m3h(periods) if demands_m3h is None else demands_m3h
        total = demands_m3h.sum(axis=1, keepdims=True) / (self.demands_m3h.sum(axis=1).mean() or 1.0) - 1
        return np.hstack([total, self.others[periods % len(self.others)], demands_m3h])

    @property
    def shared(self) -> int:
        """How many of the signals come before the zones' demands."""
        return 1 + int(self.others.shape[1])


def number_zones(network: Network) -> tuple[list[int], list[int]]:
    """The zone of each junction and of each tank. Those with neither a tank nor a consumer count as the last."""
    zones = find_zones(network)
    names = [tank.name for tank in network.tanks] + [consumer.name for consumer in network.consumers]
    numbers = {zone: at for at, zone in enumerate(dict.fromkeys(zones[name] for name in names))}
    return (
        [numbers.get(zones[junction.name], len(numbers) - 1) for junction in network.junctions],
        [numbers[zones[tank.name]] for tank in network.tanks],
    )


class ZoneDemands:
    def __init__(self, network: Network, period_s: int) -> None:
        self._period_s, self._bases_m3h = period_s, network.base_demands_m3h()
        self._zones, tanks = number_zones(network)
        self._count = max(*self._zones, *tanks) + 1

    def m3h(self, starts_s: NDArray[np.int64], by_junction: Array | float = 1.0) -> Array:
        """Periods × zones."""
        total_m3h = np.zeros((len(starts_s), self._count))
        for pattern, bases_m3h in self._bases_m3h.items():
            by_zone_m3h = np.bincount(self._zones, bases_m3h * by_junction, self._count)
            total_m3h += np.outer(pattern.mean(starts_s, self._period_s), by_zone_m3h)
        return total_m3h


def forecast(network: Network, period_s: int) -> Forecast:
    heads = [reservoir.head_m for reservoir in network.reservoirs]
    varying = [
        each for each in dict.fromkeys([*network.base_demands_m3h(inflows=True), *heads]) if len(each.values) > 1
    ]
    days = math.lcm(network.demand_cycle_days * DAY_S, *(profile.cycle_s for profile in varying)) // DAY_S
    starts_s = np.arange(0, min(days, 364) * DAY_S, period_s)
    demands_m3h = ZoneDemands(network, period_s).m3h(starts_s)
    others = np.reshape([profile.mean(starts_s, period_s) for profile in varying], (len(varying), len(starts_s))).T
    if days > _LONGEST_CYCLE_DAYS:
        shape = (len(starts_s) * period_s // DAY_S, DAY_S // period_s)
        demands_m3h, others = (each.reshape(*shape, each.shape[1]).mean(axis=0) for each in (demands_m3h, others))
    others = others[:, others.std(axis=0) > 1e-9]
    return Forecast(demands_m3h, (others - others.mean(axis=0)) / others.std(axis=0))
