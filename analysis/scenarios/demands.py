"""Random demand, in time and in space."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from analysis.scenarios.disturbances import DemandSurge, Disturbance, check_names
from analysis.scenarios.own_demands import OwnDemands
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from networks.stations import find_zones
from networks.support.errors import InputError
from synthesis.uncertainty.forecasts import DayForecast

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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
    disturbances: tuple[Disturbance, ...] = ()
    day_spread: float = 0.0  # of a further factor for each whole day
    draws_a_day: int | None = None  # in time, if not one for each period

    def __post_init__(self) -> None:
        for name in ("temporal", "spatial", "shock_prob", "shock_size", "day_spread"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} is {getattr(self, name)}, but it should be from 0 to 1.")

    def draw(self, day: int, periods: int, junctions: int = 0, usual: Array | None = None) -> tuple[Array, Array]:
        """A day's multipliers (the first day is 0): one for each period, and one for each junction.

        `usual` stands in for the uniform draw, in the periods without a shock.
        """
        random = np.random.default_rng([self.seed, day])
        uniform, chance, side = random.random((3, self.draws_a_day or periods))
        if self.draws_a_day:
            uniform, chance, side = np.repeat([uniform, chance, side], periods // self.draws_a_day, axis=1)
        by_period = 1 + self.temporal * (2 * uniform - 1) if usual is None else usual
        if self.shock_prob:
            shock = np.where(side < 0.5, -self.shock_size, self.shock_size)
            by_period = np.where(chance < self.shock_prob, 1 + shock, by_period)
        if self.day_spread:
            by_period = by_period * (1 + self.day_spread * (2 * self.stream(day, "day").random() - 1))
        return by_period, 1 + self.spatial * (2 * random.random(junctions) - 1)

    def stream(self, day: int, of: Literal["day", "sensors"]) -> np.random.Generator:
        """Further random numbers of a day, which leave its other draws as they are."""
        return np.random.default_rng([self.seed, day, 1 + (of == "sensors")])


@dataclass(frozen=True, eq=False)
class DayDemand:
    by_period: Array  # districts × periods
    by_junction: Array
    bases_m3h: Array  # of all junctions together, for each of `Demands.patterns`


class Demands:
    """A scenario on a network.

    `spreads` scales the temporal spread in the zone of each tank that it names; junctions of one scale are a district.
    `multipliers` gives a day's factors by period in place of the scenario's uniform ones; shocks still strike.
    `by_tank` has other multipliers for the zones of some tanks, and `forecasts` what is known of each day in advance.
    `own` factors take the place of every draw, and begin again after their last day.
    """

    def __init__(
        self,
        network: Network,
        scenario: Scenario,
        period_s: int,
        spreads: Mapping[str, float] | None = None,
        multipliers: Callable[[int], Array] | None = None,
        by_tank: Mapping[str, Callable[[int], Array]] | None = None,
        forecasts: Callable[[int], DayForecast] | None = None,
        own: OwnDemands | None = None,
    ) -> None:
        self._scenario, self.period_s, self._junctions = scenario, period_s, len(network.junctions)
        self._multipliers, self._forecasts = [multipliers, *(by_tank or {}).values()], forecasts
        self.disturbances = scenario.disturbances
        for disturbance in self.disturbances:
            check_names(network, disturbance)
        zones, tanks = find_zones(network), {tank.name for tank in network.tanks}
        by_zone = {zones[tank]: scale for tank, scale in (spreads or {}).items()}
        drawn = {zones[tank]: at for at, tank in enumerate(by_tank or (), 1)}
        kinds = [(by_zone.get(zones[j.name], 1.0), drawn.get(zones[j.name], 0)) for j in network.junctions]
        self._own: Array | None = None
        if own:
            kinds = [(1.0, column) for column in own.column_of_junctions(network)]
            self._own = np.pad(own.by_day(period_s), ((0, 0), (0, 1), (0, 0)), constant_values=1)
        distinct, districts = np.unique(kinds, axis=0, return_inverse=True)
        self._wider, self._drawn, districts = distinct[:, :1] - 1, distinct[:, 1].astype(int), districts.ravel()
        self.districts: list[int] = districts.tolist()
        bases = {
            (pattern, district): column * (districts == district)
            for pattern, column in network.base_demands_m3h().items()
            for district in np.unique(districts[column > 0]).tolist()
        }
        self.patterns = list(bases)
        """(pattern, district)"""
        self._in_district = np.equal.outer([district for _, district in bases], range(len(distinct))).astype(float)
        self._bases_m3h = np.reshape(list(bases.values()), (len(bases), self._junctions))
        # The total to keep is the one that a policy answers for: without consumers upstream of the pumps.
        sources = {reservoir.name for reservoir in network.reservoirs}
        upstream = {zone for zone in set(zones.values()) if tanks and zone & sources and not zone & tanks}
        self._kept_m3h = self._bases_m3h * [zones[junction.name] not in upstream for junction in network.junctions]
        self._cycle_days = network.demand_cycle_days
        self._days: dict[int, tuple[Array, Array]] = {}
        self._mixing: csr_array | None = None

    def on(self, day: int) -> DayDemand:
        if self._own is None:
            by_period, by_junction = self._drawn_on(day)
        else:
            by_period, by_junction = self._own[day % len(self._own), self._drawn], np.ones(self._junctions)
        for surge in (each for each in self.disturbances if isinstance(each, DemandSurge)):
            edges_s = np.clip(np.arange(day * DAY_S, (day + 1) * DAY_S + 1, self.period_s), *surge.span_s)
            by_period *= 1 + (surge.factor - 1) * np.diff(edges_s) / self.period_s
        return DayDemand(by_period, by_junction, np.einsum("pj,j", self._bases_m3h, by_junction))

    def _drawn_on(self, day: int) -> tuple[Array, Array]:
        periods = DAY_S // self.period_s
        draws = [
            self._scenario.draw(day, periods, self._junctions, each(day) if each else None)
            for each in self._multipliers
        ]
        common, by_junction = np.array([draws[at][0] for at in self._drawn]), draws[0][1]
        if self._mixing is not None:
            by_junction = self._mixing @ by_junction
        by_period = np.maximum(common + self._wider * (common - 1), 0) if self._wider.any() else common
        if self._scenario.keep_total:
            nominal, drawn = self._day_of_cycle(day)[1], self._kept_total_m3h(day, by_junction)
            by_period *= np.divide(nominal, drawn, out=np.ones(drawn.shape), where=nominal * drawn > 0)
        return by_period, by_junction

    def sensor_noise(self, day: int) -> np.random.Generator:
        return self._scenario.stream(day, "sensors")

    def forecast(self, day: int) -> DayForecast | None:
        if self._forecasts is None:
            return None
        return replace(self._forecasts(day), weekday_m3=self.weekdays_m3[day % self._cycle_days])

    @cached_property
    def weekdays_m3(self) -> Array:
        """Days of the INP's cycle × periods: the nominal demand that a policy answers for, less the mean day's."""
        totals_m3h = np.array([self._day_of_cycle(day)[1].sum(axis=0) for day in range(self._cycle_days)])
        return np.asarray((totals_m3h - totals_m3h.mean(axis=0)) * self.period_s / HOUR_S)

    def with_seed(self, seed: int) -> "Demands":
        """For the scenario's own draws. Any `multipliers` stay as they are."""
        reseeded = copy(self)
        reseeded._scenario = replace(self._scenario, seed=seed)
        return reseeded

    def lumped(self, mixing: "csr_array") -> "Demands":
        """On a reduced network: the draws are those of the whole one, mixed as its junctions were."""
        lumped = copy(self)
        lumped._junctions = mixing.shape[1]
        lumped._mixing = mixing
        return lumped

    def asked_m3(self, day: int) -> float:
        """By all consumers."""
        demand, means = self.on(day), self._day_of_cycle(day)[0]
        return float(
            (means * demand.bases_m3h * (self._in_district @ demand.by_period).T).sum() * self.period_s / HOUR_S
        )

    def totals_m3(self, day: int) -> Array:
        """What the consumers that a policy answers for truly ask for, in each period."""
        demand = self.on(day)
        totals_m3h = (demand.by_period * self._kept_total_m3h(day, demand.by_junction)).sum(axis=0)
        return np.asarray(totals_m3h * self.period_s / HOUR_S)

    def _kept_total_m3h(self, day: int, by_junction: Array) -> Array:
        """Districts × periods."""
        return np.asarray(
            (self._day_of_cycle(day)[0] * np.einsum("pj,j", self._kept_m3h, by_junction)) @ self._in_district
        ).T

    def _day_of_cycle(self, day: int) -> tuple[Array, Array]:
        """The patterns' means (periods × patterns), and the nominal total to keep (districts × periods)."""
        day %= self._cycle_days
        if day not in self._days:
            starts_s = np.arange(day * DAY_S, (day + 1) * DAY_S, self.period_s)
            means = np.reshape([each.mean(starts_s, self.period_s) for each, _ in self.patterns], (-1, len(starts_s))).T
            self._days[day] = means, ((means * self._kept_m3h.sum(axis=1)) @ self._in_district).T
        return self._days[day]
