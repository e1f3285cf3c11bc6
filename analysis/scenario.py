"""Random demand, in time and in space."""

from dataclasses import dataclass

import numpy as np

from networks.errors import InputError
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from networks.stations import find_zones


@dataclass(frozen=True)
class Scenario:
    """Each day has a random stream of its own, and every setting scales the same draws.

    So a day's demands depend on neither the controller nor the number of days, and two scenarios with one
    seed differ only by their settings.
    """

    seed: int = 0
    temporal: float = 0.2  # the paper's δ
    spatial: float = 0.4
    shock_prob: float = 0.0  # ε
    shock_size: float = 0.0  # κ
    keep_total: bool = True  # the spatial draw only moves demand between junctions

    def __post_init__(self) -> None:
        for name in ("temporal", "spatial", "shock_prob", "shock_size"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} is {getattr(self, name)}, but it should be from 0 to 1.")

    def draw(self, day: int, periods: int, junctions: int = 0) -> tuple[Array, Array]:
        """A day's multipliers (the first day is 0): one for each period, and one for each junction."""
        random = np.random.default_rng([self.seed, day])
        usual, chance, side = random.random((3, periods))
        shock = np.where(side < 0.5, -self.shock_size, self.shock_size)
        by_period = 1 + np.where(chance < self.shock_prob, shock, self.temporal * (2 * usual - 1))
        return by_period, 1 + self.spatial * (2 * random.random(junctions) - 1)


@dataclass(frozen=True, eq=False)
class DayDemand:
    by_period: Array
    by_junction: Array
    bases_m3h: Array  # of all junctions together, for each of `Demands.patterns`


class Demands:
    """A scenario on a network."""

    def __init__(self, network: Network, scenario: Scenario, period_s: int) -> None:
        self._scenario, self._period_s, self._junctions = scenario, period_s, len(network.junctions)
        bases = network.base_demands_m3h()
        self.patterns = list(bases)
        self._bases_m3h = np.reshape(list(bases.values()), (len(bases), self._junctions))
        # The total to keep is the one that a policy answers for: without consumers upstream of the pumps.
        zones, tanks = find_zones(network), {tank.name for tank in network.tanks}
        sources = {reservoir.name for reservoir in network.reservoirs}
        upstream = {zone for zone in set(zones.values()) if tanks and zone & sources and not zone & tanks}
        self._kept_m3h = self._bases_m3h * [zones[junction.name] not in upstream for junction in network.junctions]
        self._cycle_days = network.cycle_days
        self._means: dict[int, Array] = {}

    def on(self, day: int) -> DayDemand:
        by_period, by_junction = self._scenario.draw(day, DAY_S // self._period_s, self._junctions)
        if self._scenario.keep_total:
            nominal, drawn = self._kept_total_m3h(day, 1.0), self._kept_total_m3h(day, by_junction)
            by_period *= np.divide(nominal, drawn, out=np.ones_like(drawn), where=nominal * drawn > 0)
        return DayDemand(by_period, by_junction, (self._bases_m3h * by_junction).sum(axis=1))

    def totals_m3(self, day: int) -> Array:
        """What the consumers that a policy answers for truly ask for, in each period."""
        demand = self.on(day)
        return np.asarray(demand.by_period * self._kept_total_m3h(day, demand.by_junction) * self._period_s / HOUR_S)

    def _kept_total_m3h(self, day: int, by_junction: Array | float) -> Array:
        means = self._pattern_means(day % self._cycle_days)
        return np.asarray((means * (self._kept_m3h * by_junction).sum(axis=1)).sum(axis=1))

    def _pattern_means(self, day: int) -> Array:
        """Periods × patterns."""
        if day not in self._means:
            starts_s = np.arange(day * DAY_S, (day + 1) * DAY_S, self._period_s)
            means = [pattern.mean(starts_s, self._period_s) for pattern in self.patterns]
            self._means[day] = np.reshape(means, (len(means), len(starts_s))).T
        return self._means[day]
