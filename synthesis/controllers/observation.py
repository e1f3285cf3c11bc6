"""What a controller sees."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from networks.bill import Bill
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from networks.site_limits import MeteredWater
from networks.support.errors import InputError
from synthesis.uncertainty.forecasts import DayForecast


@dataclass(eq=False)
class Readings:
    """EPANET's raw values, which are converted and named only if someone asks for them."""

    names: list[str]
    raw: bytes
    scale: Array
    zero: Array | float = 0.0
    span: tuple[float, float] = (-np.inf, np.inf)  # that the instrument can show

    @cached_property
    def by_name(self) -> dict[str, float]:
        values = np.frombuffer(self.raw) * self.scale - self.zero
        return dict(zip(self.names, np.minimum(np.maximum(values, self.span[0]), self.span[1]).tolist(), strict=True))


@dataclass
class Meters:
    """Readings since the tanks were last set to their starting levels, one for each period."""

    network: Network
    names: list[str]  # of the stations or pumps that a controller sets
    period_s: int
    periods: int = 0
    pumped_m3: list[list[float]] = field(default_factory=list)
    demand_m3: list[float] = field(default_factory=list)
    forecast: DayForecast | None = None  # of the present day
    drawn_m3: list[list[float]] = field(default_factory=list)  # from each reservoir
    delay_periods: int = 0
    level_sd_m: float = 0.0
    under_way: tuple[Any, ...] = ()  # the latest readings, of which the first is the one that has arrived
    level_errors_m: Sequence[float] = ()  # of the readings that have arrived, against the present levels
    supplied_m3: tuple[float, ...] = ()  # in the periods whose readings have not arrived

    def copy(self) -> "Meters":
        return replace(
            self, pumped_m3=list(self.pumped_m3), demand_m3=list(self.demand_m3), drawn_m3=list(self.drawn_m3)
        )


class Observation:
    """What an operator sees at the start of a period."""

    __slots__ = ("_flows", "_forecast", "_meters", "_pressures", "_volumes_m3", "day", "elapsed_periods", "period")

    def __init__(
        self,
        day: int,
        period: int,
        volumes_m3: list[float],
        meters: Meters,
        pressures: Readings | None = None,
        flows: Readings | None = None,
    ) -> None:
        self.day = day
        """The first is 1."""
        self.period = period
        """Of the day; the first is 0."""
        self.elapsed_periods = meters.periods
        """0 whenever the tanks have just been set to their starting levels."""
        self._volumes_m3 = volumes_m3
        self._meters = meters
        self._forecast = meters.forecast
        self._pressures = pressures
        self._flows = flows

    @property
    def network(self) -> Network:
        return self._meters.network

    @property
    def delay_periods(self) -> int:
        """How old the levels, pressures, flows and demands are. Until the first arrive, they are the opening ones."""
        return self._meters.delay_periods

    @property
    def level_sd_m(self) -> float:
        """The stated error of a level."""
        return self._meters.level_sd_m

    @property
    def pressures_m(self) -> dict[str, float]:
        """Of every junction, as last solved."""
        return _taken(self._pressures)

    @property
    def flows_m3h(self) -> dict[str, float]:
        """Of every pump, valve and pipe, as last solved."""
        return _taken(self._flows)

    @property
    def clock_hour(self) -> float:
        return (self._meters.network.clock_start_s + self.period * self._meters.period_s) % DAY_S / HOUR_S

    @property
    def storage_m3(self) -> float:
        """In all tanks together."""
        return sum(self._volumes_m3)

    @property
    def tank_volumes_m3(self) -> dict[str, float]:
        return {tank.name: m3 for tank, m3 in zip(self._meters.network.tanks, self._volumes_m3, strict=True)}

    @property
    def tank_levels_m(self) -> dict[str, float]:
        """Above each tank's floor."""
        tanks = self._meters.network.tanks
        return {tank.name: float(tank.level_m(m3)) for tank, m3 in zip(tanks, self._volumes_m3, strict=True)}

    @property
    def forecast(self) -> DayForecast | None:
        """Of today's demand, in a run on a fit with forecasts."""
        return self._forecast

    def prices(self, hours: float = 24) -> dict[str, list[float]]:
        """For each pump, the mean price of a kWh in this period and in each that begins within so many hours."""
        period_s = self._meters.period_s
        starts_s = (self.day - 1) * DAY_S + self.period * period_s + np.arange(0, round(hours * HOUR_S), period_s)
        prices = Bill.of(self.network).mean_prices(starts_s, period_s).T.tolist()
        return dict(zip((pump.name for pump in self.network.pumps), prices, strict=True))

    @property
    def past_demands_m3(self) -> list[float]:
        """For each elapsed period, the water that entered the network less the water that the tanks gained."""
        return self._meters.demand_m3[: self.elapsed_periods]

    @property
    def past_pumped_m3(self) -> dict[str, list[float]]:
        rows = self._meters.pumped_m3[: self.elapsed_periods]
        return {name: [row[at] for row in rows] for at, name in enumerate(self._meters.names)}

    @property
    def past_drawn_m3(self) -> dict[str, list[float]]:
        """For each reservoir, the water that left it in each elapsed period."""
        rows = self._meters.drawn_m3[: self.elapsed_periods]
        return {each.name: [row[at] for row in rows] for at, each in enumerate(self.network.reservoirs)}


def last_metered_m3(now: Observation, waters: Sequence[MeteredWater]) -> Array:
    """Of the period that has just ended."""
    meters = now._meters
    if not now.elapsed_periods:
        return np.zeros(len(waters))
    pumped_m3 = dict(zip(meters.names, meters.pumped_m3[now.elapsed_periods - 1], strict=True))
    reservoirs = (reservoir.name for reservoir in now.network.reservoirs)
    drawn_m3 = dict(zip(reservoirs, meters.drawn_m3[now.elapsed_periods - 1], strict=True))
    return np.array([drawn_m3[w.name] if w.of == "source" else sum(pumped_m3[n] for n in w.pumps) for w in waters])


def _taken(readings: Readings | None) -> dict[str, float]:
    if readings is None:
        raise InputError("This controller has reads_meters = False, so no pressure or flow is read for it.")
    return readings.by_name
