"""From EPANET's raw results to water balance, pressures, energy and events.

A return code of 0 does not make a step valid, so nothing here rests on the code alone.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from analysis.simulation.day_log import DayLog
from analysis.simulation.events import Event, episodes
from analysis.simulation.plant import Plant
from analysis.simulation.solved import VACUUM_M, Solved
from networks.epanet.codes import WARNINGS
from networks.epanet.tolerances import ROUNDING_S, TRICKLE_M3H
from networks.profile import DAY_S, HOUR_S, Array, Mask, Profile
from networks.stations import MAX_LIFT_M
from networks.units import KWH_PER_M3_PER_M

_BALANCE_TOLERANCE = 1e-3  # of the water that passes in a period
_SLACK_BY_ACCURACY = 10
_POWER_MARGIN = 1.1
_RUNNING_M3H = 1e-3


class Audit:
    """Of whole days, or of one period. Each part returns series with a row for each period, and adds to `events`."""

    def __init__(self, plant: Plant, logs: Sequence[DayLog], period_s: int, solved: Solved) -> None:
        self._plant = plant
        self._logs = logs
        self._period_s = period_s
        self._solved = solved
        self._network = plant.hydraulics.network
        self._seconds = np.fromiter(chain.from_iterable(log.seconds for log in logs), np.int64)
        self._codes = np.array(solved.codes)
        self._hours = self._seconds / HOUR_S
        elapsed_s = np.cumsum(self._seconds) - self._seconds + logs[0].start_s
        self._batch_day, self._time_s = np.divmod(elapsed_s, DAY_S)
        self._day = np.array([log.day for log in logs])[self._batch_day]
        self._period = elapsed_s // period_s
        self._firsts = np.flatnonzero(elapsed_s % period_s == 0)
        self._read = {group: solved.read(group) for group in plant.columns}
        self._flows_m3h = solved.flows_m3h
        self.events = [
            Event(log.day + 1, period * period_s, "curtailed", name, size, period_s, why)
            for log in logs
            for period, name, size, why in log.curtailed
        ]
        self.events += [
            Event(log.day + 1, time_s, "recovered", "", np.nan, 0) for log in logs for time_s in log.recovered_s
        ]
        self._warning_events()

    def water(self, patterns: Sequence[tuple[Profile, int]]) -> dict[str, Array]:
        tanks, read, plant = self._network.tanks, self._read, self._plant
        boundaries = np.array([log.volumes_m3 for log in self._logs])
        opening, closing = (np.concatenate(part) for part in (boundaries[:, :-1], boundaries[:, 1:]))
        asked_m3h, springs_m3h = self._asked_m3h(patterns)
        used_m3h = asked_m3h - springs_m3h
        if plant.measures_outflow:
            used_m3h = read["outflow"].sum(axis=1) + self._injected_m3h(plant.into_junction)
        supplied_m3h = self._injected_m3h(plant.from_reservoir) - read["intake"].sum(axis=1)

        trickle_m3 = TRICKLE_M3H * self._period_s / HOUR_S

        # The system: EPANET reports a demand as met even where no water reaches it.
        lost_m3 = self._volumes(supplied_m3h - used_m3h - read["inflow"].sum(axis=1))
        passed_m3 = self._volumes(np.abs(supplied_m3h) + np.abs(used_m3h))
        tolerance_m3 = _BALANCE_TOLERANCE * passed_m3 + trickle_m3
        # At ordinary heads a small gap is only the solver's: the flow of a control valve lags by an iteration.
        absurd = np.logical_or.reduceat(
            (np.abs(read["head"] - plant.elevations_m) > MAX_LIFT_M).any(axis=1), self._firsts
        )
        slack_m3 = np.where(absurd, 0, _SLACK_BY_ACCURACY * self._network.accuracy * passed_m3)
        lost_m3 = np.where(np.abs(lost_m3) > np.maximum(tolerance_m3, slack_m3), lost_m3, 0)
        deficit_m3 = self._volumes(read["deficit"].sum(axis=1))
        unmet_m3 = np.maximum(-lost_m3, 0) + np.where(deficit_m3 > tolerance_m3, deficit_m3, 0)
        unmet_m3 = np.minimum(unmet_m3, self._volumes(asked_m3h))  # an unconverged step can be out by any amount
        self._period_events("unmet_demand", unmet_m3[:, None], [""])
        self._period_events("water_vanishes", lost_m3[:, None], [""])

        # Each tank: inflow × time against the change of its volume.
        gap_m3 = self._volumes(read["inflow"]) - (closing - opening)
        rounding_m3 = np.add.reduceat(np.abs(read["inflow"]), self._firsts) * ROUNDING_S / HOUR_S
        clear = np.abs(gap_m3) > rounding_m3 + _BALANCE_TOLERANCE * self._volumes(np.abs(read["inflow"])) + trickle_m3
        names, spills = [tank.name for tank in tanks], np.array([tank.can_overflow for tank in tanks], dtype=bool)
        self._period_events("overflow", gap_m3 * (clear & spills), names)
        self._period_events("water_vanishes", gap_m3 * (clear & ~spills), names)
        self._period_events("water_appears", -gap_m3 * clear, names)
        self._storage_events()
        return {
            "demand_m3": self._volumes(asked_m3h),
            "unmet_m3": unmet_m3,
            "imbalance_m3": self._volumes(supplied_m3h - used_m3h) - (closing - opening).sum(axis=1),
            "flows_m3h": self._volumes(self._flows_m3h) * HOUR_S / self._period_s,
            "opening_m3": opening,
            "closing_m3": closing,
            "lowest_m3": np.minimum(np.minimum.reduceat(read["volume"], self._firsts), closing),
            "highest_m3": np.maximum(np.maximum.reduceat(read["volume"], self._firsts), closing),
            "drawn_m3": self._volumes(self._solved.drawn_m3h),
        }

    def pressures(self) -> dict[str, Any]:
        required_m = self._plant.required_m
        pressure_m = (self._read["head"] - self._plant.elevations_m) * self._network.specific_gravity
        pressure_m = np.where(pressure_m < MAX_LIFT_M, np.maximum(pressure_m, VACUUM_M), np.nan)
        names, low = list(required_m), pressure_m < np.array(list(required_m.values()))
        if low.any():
            self._step_events("negative_pressure", pressure_m < 0, names, pressure_m, np.minimum)
            self._step_events("low_pressure", low & (pressure_m >= 0), names, pressure_m, np.minimum)
        lowest_m = np.fmin.reduceat(pressure_m, self._firsts)
        return {"pressures_m": lowest_m.astype(np.float32), "min_pressure_m": np.fmin.reduce(lowest_m, axis=1)}

    def energy(self) -> dict[str, Array]:
        bill = self._plant.bill
        power_kw = self._solved.power_kw
        times_s = self._day * DAY_S + self._time_s
        costs = np.add.reduceat(bill.energy_costs(times_s, self._seconds, power_kw), self._firsts)
        total_kw = power_kw.sum(axis=1)
        series = {
            "source_costs": costs,
            "cost": costs.sum(axis=1),
            "energy_kwh": self._volumes(total_kw),
            "peak_kw": np.maximum.reduceat(total_kw, self._firsts),
        }
        if bill.charges:
            series["charged_kw"] = np.maximum.reduceat(bill.charged_kw(times_s, self._seconds, power_kw), self._firsts)
        if bill.tiers:
            series["tiered_kwh"] = np.add.reduceat(bill.tiered_kwh(times_s, self._seconds, power_kw), self._firsts)
        if bill.water_prices:
            series["water_cost"] = bill.water_costs(self._volumes(self._solved.drawn_m3h))
            series["cost"] += series["water_cost"]
        if carbon := self._network.carbon:
            series["carbon_kg"] = self._volumes(total_kw * carbon.mean(times_s, self._seconds)) / 1000
        if not self._plant.injecting:
            series["pump_kwh"] = self._volumes(power_kw)
            series["pump_peak_kw"] = np.maximum.reduceat(power_kw, self._firsts)
            series["against_full_kwh"] = self._volumes(power_kw * self._against_full_tanks())
        return series

    def starts(self, last_running: Mask) -> tuple[Array, Mask]:
        """Periods × pumps, given which pumps ran just before; and which of them run at the end."""
        running = self._flows_m3h > _RUNNING_M3H
        before = np.vstack([last_running, running[:-1]])
        restarted = np.array([log.restarted for log in self._logs])[self._batch_day] & (self._time_s == 0)
        return np.add.reduceat((running & ~before & ~restarted[:, None]).astype(float), self._firsts), running[-1]

    def commands(self) -> Array:
        """Rows of the day (the first is 1), the second, and each station's flow or each pump's speed from then on."""
        if self._plant.injecting:
            rows = np.column_stack([self._day + 1, self._time_s, self._flows_m3h])
            return np.asarray(rows[(np.diff(rows[:, 2:], axis=0, prepend=-1) != 0).any(axis=1) | (self._time_s == 0)])
        listed = [[log.day + 1, *row] for log in self._logs for row in log.speeds]
        return np.reshape(listed, (-1, 2 + len(self._plant.names)))

    def runs(self) -> Array:
        """Rows of the day, the pump's place, and the seconds at which it started and stopped within that day."""
        if self._plant.injecting:
            return np.zeros((0, 4))
        found = episodes(self._flows_m3h > _RUNNING_M3H, self._day, self._flows_m3h, np.add)
        ends_s = self._time_s + self._seconds
        return np.reshape([(self._day[a] + 1, pump, self._time_s[a], ends_s[b]) for pump, a, b, _ in found], (-1, 4))

    def _warning_events(self) -> None:
        """EPANET gives one code for a step, and no place. The links' states say which pump or valve it is about."""
        lacking = ~self._solved.has_power
        self._step_events("epanet_warning", lacking, self._plant.names, np.zeros(lacking.shape), np.maximum, "no power")
        if self._network.engine == "2.3" and not self._plant.injecting:
            over = self._over_rated_power()
            sizes = np.zeros(over.shape)
            self._step_events("epanet_warning", over, self._plant.names, sizes, np.maximum, "over its power")
        firsts = np.cumsum([0, *(len(log.seconds) for log in self._logs)]).tolist()
        steps: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
        for first, log in zip(firsts, self._logs, strict=False):
            for step, name, code in log.struggling:
                steps[name, code].append(first + step)
        for code in np.unique(self._codes[self._codes > 0]).tolist():
            placed = [step for (_, their_code), each in steps.items() if their_code == code for step in each]
            steps["", code] = np.setdiff1d(np.flatnonzero(self._codes == code), placed).tolist()
        for (name, code), rows in steps.items():
            happening = np.zeros((len(self._codes), 1), dtype=bool)
            happening[rows] = True
            self._step_events(
                "epanet_warning", happening, [name], happening * float(code), np.maximum, WARNINGS.get(code, "")
            )

    def _over_rated_power(self) -> Mask:
        """Steps × pumps. In SI units, EPANET 2.3 by itself gives a pump of constant power a third more."""
        pumps, lifts_m = self._network.pumps, self._read["discharge"] - self._read["suction"]
        fastest = np.max([[1.0] * len(pumps), *(row[1:] for log in self._logs for row in log.speeds)], axis=0)
        rated_kw = [np.inf if pump.curve else pump.power_kw * pump.speed**3 for pump in pumps] * fastest**3
        return np.asarray(self._flows_m3h * lifts_m * KWH_PER_M3_PER_M > _POWER_MARGIN * rated_kw)

    def _against_full_tanks(self) -> Mask:
        """Steps × pumps: where every tank of the zone that the pump delivers to is full."""
        tanks, fills = self._network.tanks, self._plant.fills_tanks
        has_room = self._read["volume"] < np.array([tank.max_m3 - tank.millimetre_m3 for tank in tanks])
        return np.asarray(~(has_room @ fills) & fills.any(axis=0))

    def _asked_m3h(self, patterns: Sequence[tuple[Profile, int]]) -> tuple[Array, Array]:
        """At each step: what consumers ask for, and what the INP's negative demands feed in."""
        times_s = self._day * DAY_S + self._time_s
        asked, springs = np.zeros((2, len(times_s)))
        factors = np.hstack([log.demand.by_period for log in self._logs])[:, self._period]
        by_pattern = np.array([log.demand.bases_m3h for log in self._logs]).T
        shapes = {id(pattern): pattern for pattern, _ in patterns}  # many districts may share one
        places = {key: at for at, key in enumerate(shapes)}
        values = np.reshape([pattern.at(times_s) for pattern in shapes.values()], (len(shapes), len(times_s)))
        values = values[[places[id(pattern)] for pattern, _ in patterns]]
        asked += (values * by_pattern[:, self._batch_day] * factors[[district for _, district in patterns]]).sum(axis=0)
        for pattern, bases in self._plant.springs_m3h.items():
            springs += pattern.at(times_s) * bases.sum()
        return asked + self._plant.timeline.drawn_m3h(times_s) if self._plant.timeline else asked, springs

    def _injected_m3h(self, stations: Sequence[bool]) -> Array:
        return np.asarray(self._flows_m3h[:, np.flatnonzero(stations)].sum(axis=1))

    def _storage_events(self) -> None:
        tanks, volumes_m3 = self._network.tanks, self._read["volume"]
        if not tanks:
            return
        margins_m3 = np.array([tank.millimetre_m3 for tank in tanks])
        for state, at_limit in (
            ("empty", volumes_m3 <= np.array([tank.min_m3 for tank in tanks]) + margins_m3),
            ("full", volumes_m3 >= np.array([tank.max_m3 for tank in tanks]) - margins_m3),
        ):
            if not at_limit.any():
                continue
            self._step_events(f"tank_{state}", at_limit, [tank.name for tank in tanks], volumes_m3, np.minimum)
            total_m3 = volumes_m3.sum(axis=1, keepdims=True)
            self._step_events(f"storage_{state}", at_limit.all(axis=1, keepdims=True), [""], total_m3, np.minimum)

    def _volumes(self, rates: Array) -> Array:
        """Rates for an hour, at each step, summed over each period."""
        return np.add.reduceat((rates.T * self._hours).T, self._firsts)

    def _step_events(
        self, kind: str, happening: Mask, names: list[str], sizes: Array, combine: np.ufunc, detail: str = ""
    ) -> None:
        if not happening.any():
            return
        for column, first, last, size in episodes(happening, self._day, sizes, combine):
            start_s, end_s = int(self._time_s[first]), int(self._time_s[last] + self._seconds[last])
            self.events.append(
                Event(int(self._day[first]) + 1, start_s, kind, names[column], size, end_s - start_s, detail)
            )

    def _period_events(self, kind: str, volumes_m3: Array, names: list[str]) -> None:
        if not (volumes_m3 > 0).any():
            return
        days, times_s = self._day[self._firsts], self._time_s[self._firsts]
        for column, first, last, size in episodes(volumes_m3 > 0, days, volumes_m3, np.add):
            duration_s = (last - first + 1) * self._period_s
            self.events.append(Event(int(days[first]) + 1, int(times_s[first]), kind, names[column], size, duration_s))
