"""The problem of one day: its INP, its prices, and the limits that a schedule must keep."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from networks.bill import Bill
from networks.epanet.known_day import KnownDay, Moments
from networks.epanet.tolerances import ROUNDING_S, TRICKLE_M3H
from networks.inp.export import Day, day_as_inp
from networks.inp.text import epanet_id
from networks.limits import Limits
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Mask, Seconds
from networks.schedule import PumpSchedule
from networks.site_limits import MeteredWater
from synthesis.schedule.switching import SwitchingRules

_ROUNDED_SHARE = 1e-4  # of the day's demand


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    pumps: tuple[str, ...]  # and filling valves, that are scheduled; the others keep their own controls
    limits: Limits
    period_s: int  # by which a limit may change
    grid_s: int
    no_full_tanks: bool
    closing_levels_m: Mapping[str, float]  # the least, for tanks that need not end as they began

    @cached_property
    def rules(self) -> SwitchingRules:
        return SwitchingRules(self.grid_s, self.limits.max_starts, self.limits.min_run_s, self.limits.min_off_s)

    @cached_property
    def min_pressure_m(self) -> dict[str, float]:
        return self.limits.pressures_m(self.network)

    @cached_property
    def bill(self) -> Bill:
        return Bill.of(self.network)

    @cached_property
    def reserves_m3(self) -> Array:
        """What each tank keeps above its least volume. Known demand needs none, unless the user asks for it."""
        lowest_m3, highest_m3 = self.limits_m3
        reserve = self.limits.reserve if self.limits.is_set("reserve") else 0.0
        return np.asarray(np.minimum(reserve * (highest_m3 - lowest_m3), self.opening_m3 - lowest_m3))

    @cached_property
    def waters(self) -> tuple[MeteredWater, ...]:
        return self.limits.metered(self.network)

    @cached_property
    def water_prices(self) -> Array:
        return np.array([water.cost_per_m3 for water in self.waters])

    @cached_property
    def caps_kw(self) -> Array:
        """For each period. The day is to be repeated, so it keeps the least cap of any day."""
        return self.limits.daily_caps_kw(self.period_s)

    def over_cap(self, moments: Moments) -> Mask:
        caps_kw = np.take(self.caps_kw, moments.times_s // self.period_s, mode="wrap")
        return np.asarray(moments.power_kw.sum(axis=1) > caps_kw)

    @cached_property
    def level_limits_m3(self) -> Array:
        """The least and the most × periods × tanks, as the user set them; infinite where there is none."""
        limits_m3 = []
        for tank in self.network.tanks:
            levels_m = np.array(self.limits.levels_m(tank, self.period_s))
            binding = (levels_m > tank.levels_m[0]) & (levels_m < tank.levels_m[-1])
            volumes_m3 = np.interp(levels_m, tank.levels_m, tank.volumes_m3)
            limits_m3.append(np.where(binding, volumes_m3, [[-np.inf], [np.inf]]))
        return np.reshape(limits_m3, (-1, 2, DAY_S // self.period_s)).transpose(1, 2, 0)

    def beyond_levels_m3(self, times_s: Seconds, volumes_m3: Array) -> Array:
        """Under and over × times × tanks. A tank that opens beyond a limit may stay there until it first reaches it."""
        signs = np.array([1, -1])[:, None, None]
        periods = (np.maximum(times_s - 1, 0) // self.period_s, times_s % DAY_S // self.period_s)
        limits_m3 = np.maximum(*(signs * self.level_limits_m3[:, each] for each in periods))
        opening_m3 = signs * self.opening_m3
        reached = np.logical_or.accumulate(signs * volumes_m3 >= limits_m3, axis=1)
        reached |= (opening_m3 >= signs * self.level_limits_m3[:, :1]) | (times_s == DAY_S)[:, None]
        return np.asarray(np.where(reached, limits_m3, np.minimum(limits_m3, opening_m3)) - signs * volumes_m3)

    def inp(self, schedule: PumpSchedule) -> str:
        """The first day of the network, with this schedule as timers."""
        network, junctions = self.network, len(self.network.junctions)
        demands = [0] * junctions, np.ones((1, DAY_S // HOUR_S)), np.ones(junctions)
        opening_m3 = self.opening_m3.tolist()
        commands = schedule.commands(pump.name for pump in network.pumps)
        valves = [valve for valve in network.filling_valves if valve.name in self.pumps]
        moves = [
            (int(second), valve.name, valve.state(is_open))
            for valve in valves
            for second, is_open in PumpSchedule({valve.name: schedule.runs[valve.name]}).commands([valve.name])
        ]
        opening = {epanet_id(name): state for second, name, state in moves if not second}
        later = sorted(move for move in moves if move[0])
        driven = [valve.name for valve in valves]
        day = Day(0, 0, HOUR_S, "pumps", self.pumps, opening_m3, opening, commands, *demands, driven, later)
        return day_as_inp(network, day)

    @cached_property
    def idle_inp(self) -> str:
        return self.inp(PumpSchedule(dict.fromkeys(self.pumps, ())))

    @cached_property
    def watched(self) -> dict[str, float]:
        """The minimum pressures that a search has to read. EPANET itself warns if a consumer's is negative."""
        warned = {node.name for node in self.network.consumers if not self.network.pressure_driven}
        return {name: least_m for name, least_m in self.min_pressure_m.items() if least_m or name not in warned}

    def open(self) -> KnownDay:
        return KnownDay(self.network, self.idle_inp, self.pumps, list(self.watched), self.waters)

    @cached_property
    def opening_m3(self) -> Array:
        return np.array([tank.initial_m3 for tank in self.network.tanks])

    @cached_property
    def closing_m3(self) -> Array:
        levels_m = self.closing_levels_m
        return np.array([tank.volume_m3(levels_m.get(tank.name, tank.initial_level_m)) for tank in self.network.tanks])

    @cached_property
    def limits_m3(self) -> Array:
        """The least and the most volume of each tank."""
        return np.array([[tank.min_m3, tank.max_m3] for tank in self.network.tanks]).reshape(-1, 2).T

    @cached_property
    def millimetre_m3(self) -> Array:
        """A tank counts as full or empty within this of its limit."""
        return np.array([tank.millimetre_m3 for tank in self.network.tanks])

    def prices(self, step_s: int) -> Array:
        """Steps × pumps: the mean price of a kWh in each step of the day."""
        return self.bill.mean_prices(np.arange(0, DAY_S, step_s), step_s)

    def imbalance_m3(self, day: Moments) -> Array:
        """Steps × tanks: the water that a tank gained from nowhere, or lost if negative, where that is no rounding."""
        hours, inflows_m3h = np.diff(day.times_s)[:, None] / HOUR_S, day.inflows_m3h[:-1]
        gap_m3 = np.diff(day.volumes_m3, axis=0) - inflows_m3h * hours
        allowed_m3 = np.abs(inflows_m3h) * ROUNDING_S / HOUR_S + TRICKLE_M3H * hours + self.millimetre_m3 / 10
        # A tank that opens and shuts each second could be filled by rounding alone.
        adds_up = gap_m3.sum(axis=0) > self.millimetre_m3 + _ROUNDED_SHARE * self.network.daily_demand_m3
        return np.asarray(gap_m3 * ((np.abs(gap_m3) > allowed_m3) | (adds_up & (gap_m3 > 0))))

    def unmet(self, moments: Moments) -> Mask:
        return moments.unmet_m3h > TRICKLE_M3H
