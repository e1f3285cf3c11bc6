"""EPANET's own run of a schedule's INP, and the limits that it breaks. Every reported figure comes from here."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from networks.epanet.codes import WARNINGS
from networks.epanet.known_day import KnownDay, Moments
from networks.inp.text import sections_of, text_of
from networks.profile import HOUR_S, Array, Mask, Seconds, clock
from networks.schedule import PumpSchedule
from networks.support.display import LENGTH, PRESSURE, VOLUME
from networks.support.words import some
from synthesis.schedule.problem import Problem

_ROUNDING_MM = 1e-3


class Breach(NamedTuple):
    rule: str  # a limit's setting, closing_level, tank_limit, epanet_warning, unmet_demand or water_balance
    text: str


@dataclass(frozen=True, eq=False)
class Replay:
    problem: Problem
    schedule: PumpSchedule
    inp: str
    moments: Moments  # with the pressure of every junction that has a minimum
    step_s: int
    prices: Array  # steps × pumps

    @classmethod
    def of(cls, problem: Problem, schedule: PumpSchedule, step_s: int | None = None) -> "Replay":
        """`step_s` takes the place of the INP's hydraulic step."""
        inp = problem.inp(schedule)
        if step_s:
            rows = sections_of(inp)
            rows["TIMES"].append(["HYDRAULIC TIMESTEP", str(step_s), "SEC"])
            inp = text_of(rows)
        with KnownDay(problem.network, inp, (), list(problem.min_pressure_m), problem.waters) as day:
            moments, prices = day.run(), problem.prices(day.pattern_step_s)
            return cls(problem, schedule, inp, moments, day.step_s, prices[moments.times_s[:-1] // day.pattern_step_s])

    @cached_property
    def hours(self) -> Array:
        return np.diff(self.moments.times_s) / HOUR_S

    @property
    def _steps(self) -> tuple[Seconds, Seconds, Array]:
        """Each one's start, length and power."""
        return self.moments.times_s[:-1], np.diff(self.moments.times_s), self.moments.power_kw[:-1]

    @property
    def energy_kwh(self) -> Array:
        """Of each pump."""
        return self.hours @ self.moments.power_kw[:-1]

    @property
    def energy_costs(self) -> Array:
        return np.asarray(self.problem.bill.energy_costs(*self._steps).sum(axis=0))

    @property
    def total_kw(self) -> Array:
        return np.asarray(self.moments.power_kw[:-1].sum(axis=1))

    @property
    def demand_charge(self) -> float:
        bill = self.problem.bill
        return float(bill.demand_charges([0], bill.charged_kw(*self._steps).max(axis=0, keepdims=True))[0])

    @property
    def tier_cost(self) -> float:
        bill = self.problem.bill
        return float(bill.tier_costs([0], bill.tiered_kwh(*self._steps).sum(axis=0, keepdims=True))[0])

    @property
    def drawn_m3(self) -> Array:
        """Of each metered source or station."""
        return self.hours @ self.moments.metered_m3h[:-1]

    @property
    def water_cost(self) -> float:
        return float(self.drawn_m3 @ self.problem.water_prices)

    @property
    def cost(self) -> float:
        return float(self.energy_costs.sum()) + self.demand_charge + self.tier_cost + self.water_cost

    @cached_property
    def levels_m(self) -> Array:
        """Moments × tanks."""
        levels_m = np.zeros(self.moments.volumes_m3.shape)
        for at, tank in enumerate(self.problem.network.tanks):
            levels_m[:, at] = tank.level_m(self.moments.volumes_m3[:, at])
        return levels_m

    @cached_property
    def at_limit(self) -> dict[str, Mask]:
        """Moments × tanks, for "empty" and for "full". How the INP begins is not counted."""
        near = np.abs(self.moments.volumes_m3[:, None] - self.problem.limits_m3) <= self.problem.millimetre_m3
        near[0] = False
        return {"empty": near[:, 0], "full": near[:, 1]}

    @cached_property
    def tightest_pressure(self) -> tuple[str, float, float, str]:
        """The junction with the least to spare, its pressure and its minimum in m, and the time."""
        names, least_m = list(self.problem.min_pressure_m), list(self.problem.min_pressure_m.values())
        spare_m = self.moments.pressures_m - least_m
        moment, at = map(int, np.unravel_index(spare_m.argmin(), spare_m.shape))
        return names[at], float(self.moments.pressures_m[moment, at]), least_m[at], self._clock(moment)

    @cached_property
    def breaches(self) -> list[Breach]:
        return [*self._of_tanks(), *self._of_levels(), *self._of_supply()]

    def _of_tanks(self) -> Iterator[Breach]:
        problem, imbalance_m3 = self.problem, self.problem.imbalance_m3(self.moments)
        short = self.moments.volumes_m3[-1] < problem.closing_m3 - _ROUNDING_MM * problem.millimetre_m3 - 1e-9
        for at, tank in enumerate(problem.network.tanks):
            if short[at]:
                least_m = float(tank.level_m(problem.closing_m3[at]))
                ends = f"ends {LENGTH.text(least_m - self.levels_m[-1, at])} under its closing level"
                yield Breach("closing_level", f"Tank {tank.name} {ends} of {LENGTH.text(least_m, '.2f')}.")
            for state, moments in self.at_limit.items():
                if problem.no_full_tanks and moments[:, at].any():
                    yield Breach("tank_limit", f"Tank {tank.name} is {state} at {self._first(moments[:, at])}.")
            kept_m3 = tank.min_m3 + problem.reserves_m3[at] - tank.millimetre_m3
            if problem.reserves_m3[at] and (low := self.moments.volumes_m3[:, at] < kept_m3).any():
                yield Breach("reserve", f"Tank {tank.name} is under its reserve at {self._first(low)}.")
            if (wrong_m3 := imbalance_m3[:, at]).any():
                what = "gains water from nowhere" if wrong_m3.sum() > 0 else "overflows or loses water"
                extent = f"{VOLUME.text(abs(wrong_m3.sum()))} from {self._first(wrong_m3 != 0)} on"
                yield Breach("water_balance", f"Tank {tank.name} {what} in EPANET, {extent}.")

    def _of_levels(self) -> Iterator[Breach]:
        problem, moments = self.problem, self.moments
        beyond = problem.beyond_levels_m3(moments.times_s, moments.volumes_m3) > problem.millimetre_m3
        for kind, side, by_tank in zip(("min_level_m", "max_level_m"), ("under", "over"), beyond, strict=True):
            for tank, happening in zip(problem.network.tanks, by_tank.T, strict=True):
                if happening.any():
                    yield Breach(kind, f"Tank {tank.name} is {side} its {kind} at {self._first(happening)}.")

    def _of_supply(self) -> Iterator[Breach]:
        moments, minimums_m = self.moments, self.problem.min_pressure_m
        low = moments.pressures_m.min(axis=0) < np.array(list(minimums_m.values()))
        if low.any():
            name, pressure_m, least_m, when = self.tightest_pressure
            found = PRESSURE.text(pressure_m, ".2f") if pressure_m > 0 else "no pressure"
            others = [each for each, is_low in zip(minimums_m, low, strict=True) if is_low and each != name]
            also = f" The pressure is too low at {some(others)} as well." if others else ""
            yield Breach(
                "min_pressure",
                f"Junction {name} has {found} at {when}, and needs {PRESSURE.text(least_m, '.4g')}.{also}",
            )
        for code in np.unique(moments.warnings[moments.warnings > 0]).tolist():
            when = self._first(moments.warnings == code)
            yield Breach("epanet_warning", f'EPANET gives the warning "{WARNINGS.get(code, code)}" at {when}.')
        if (over := self.problem.over_cap(moments)[:-1]).any():
            cap = "power_caps" if self.problem.limits.max_power_kw is None else "max_power_kw"
            yield Breach(cap, f"The pumps draw more than {cap} at {self._first(over)}.")
        for water, drawn_m3 in zip(self.problem.waters, self.drawn_m3, strict=True):
            if drawn_m3 > water.daily_m3:
                volumes = f"{VOLUME.text(drawn_m3)}, and may give {VOLUME.text(water.daily_m3)} a day"
                yield Breach("max_daily_m3", f"The {water.of} {water.name} gives {volumes}.")
        if (unmet := self.problem.unmet(moments)).any():
            yield Breach("unmet_demand", f"Demand is not met in full at {self._first(unmet)}.")

    def _first(self, happening: Mask) -> str:
        return self._clock(int(happening.argmax()))

    def _clock(self, moment: int) -> str:
        return clock(self.problem.network.clock_start_s + int(self.moments.times_s[moment]))
