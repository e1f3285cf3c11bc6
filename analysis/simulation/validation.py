"""What a run in EPANET showed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.simulation.events import FAILURES, Event
from analysis.simulation.faults import Fault, days_by_fault, failed_days
from analysis.simulation.limit_audit import AUDITS, LimitCheck, audit_limits
from analysis.simulation.record import Record
from analysis.simulation.steps import Steps
from networks.profile import DAY_S, HOUR_S, Array, clock

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Record):
    """Costs are for a day. A day that broke down counts as failed, and is in no cost or pressure.

    Time series have a row for each period, indexed by the hours from the first day's start to the period's.
    """

    def __repr__(self) -> str:
        return f"<Validation: {self.failed_days} of {self.days} days failed, mean cost {self.mean_cost:.6g}>"

    @property
    def days(self) -> int:
        """Fewer than were asked for, if a breakdown ended the run."""
        return len(self.complete_days) + len(self.broken_days)

    @property
    def own_controls(self) -> bool:
        """Whether the INP's own controls ran the pumps."""
        return self.script is not None and self.script.drive == "controls" and not self.script.driven

    @property
    def cut_short(self) -> bool:
        """For taking too many steps, as EPANET does where a link flips each second."""
        return self.days < self.days_asked and not self.broken_days

    @property
    def failed_days(self) -> int:
        return len(self.days_with(FAILURES))

    @property
    def curtailed_days(self) -> int:
        return len(self.days_with(["curtailed"]))

    @property
    def mean_cost(self) -> float:
        return self._over_days("cost", np.sum, np.mean)

    @property
    def max_cost(self) -> float:
        return self._over_days("cost", np.sum, np.max)

    @property
    def min_pressure_m(self) -> float:
        """At any consumer and any hydraulic step. Anything below vacuum is given as −10 m."""
        return self._over_days("min_pressure_m", np.fmin.reduce, np.fmin.reduce)

    @property
    def mean_storage_gain_m3(self) -> float:
        """In a day. Where it is negative, the costs leave out water that was drawn from storage."""
        if not self.complete_days:
            return float("nan")
        return float((self.series["closing_m3"] - self.series["opening_m3"]).sum() / len(self.complete_days))

    @property
    def max_starts(self) -> int | None:
        """Of any pump on any day. None where flows were injected."""
        if not self.switches_pumps or not self.complete_days:
            return None
        return int(self.by_day("starts").max(initial=0))

    @cached_property
    def limit_checks(self) -> tuple[LimitCheck, ...]:
        """Each limit at each element that it applies to."""
        return tuple(audit_limits(self, AUDITS))

    @property
    def limits_kept(self) -> bool:
        """Whether every limit that the user set held on every day."""
        return not any(check.days_broken for check in self.limit_checks if check.set_by_user)

    def fit_for_service(self, standing: Collection[Fault] = ()) -> bool:
        """Whether it ran to its end, and failed on at most 1 % of its days, apart from the standing faults."""
        whole = len(self.complete_days) == self.days_asked
        return whole and 100 * len(failed_days(self.log, standing)) <= self.days

    def days_with(self, kinds: Collection[str]) -> set[int]:
        return {event.day for event in self.log if event.kind in kinds}

    def _over_days(self, key: str, within: Any, across: Any) -> float:
        return float(across(self.by_day(key, within))) if self.complete_days else float("nan")

    def summary(self) -> dict[str, Any]:
        lowest = None
        if np.isfinite(self.min_pressure_m):
            row = int(np.nanargmin(self.series["min_pressure_m"]))
            day, period = divmod(row, DAY_S // self.period_s)
            lowest = {
                "node": self.monitored[int(np.nanargmin(self.series["pressures_m"][row]))],
                "day": self.complete_days[day],
                "period_from": clock(self.network.clock_start_s + period * self.period_s),
            }
        breakdown = next((event for event in self.log if event.kind == "breakdown"), None)
        charged = "demand_charge" in self.series
        return {
            "days": self.days,
            "failed_days": self.failed_days,
            "curtailed_days": self.curtailed_days,
            "mean_cost": self.mean_cost,
            "max_cost": self.max_cost,
            "min_pressure_m": self.min_pressure_m,
            "max_starts": self.max_starts,
            "limits": [check.summary() for check in self.limit_checks],
            "sources": self.source_figures(),
            "pumps": self.pump_figures(),
            "days_asked": self.days_asked,
            "continuous": self.continuous,
            "broken_days": len(self.broken_days),
            "breakdown": breakdown
            and {"day": breakdown.day, "time": self._clock(breakdown), "reason": breakdown.detail},
            "silently_failed_days": len(self.days_with(FAILURES) - self.days_with(["epanet_warning", "breakdown"])),
            "days_by_event": {kind: len(self.days_with([kind])) for kind in sorted({e.kind for e in self.log})},
            "lowest_pressure_at": lowest,
            "mean_energy_kwh": self._over_days("energy_kwh", np.sum, np.mean),
            "peak_kw": self._over_days("peak_kw", np.max, np.max),
            "mean_demand_charge": self._over_days("demand_charge", np.sum, np.mean) if charged else 0.0,
            "mean_water_cost": self._over_days("water_cost", np.sum, np.mean) if "water_cost" in self.series else 0.0,
            "mean_carbon_kg": self._over_days("carbon_kg", np.sum, np.mean) if "carbon_kg" in self.series else None,
            "mean_starts": self._over_days("starts", _starts_of_all, np.mean) if self.switches_pumps else None,
            "mean_storage_gain_m3": self.mean_storage_gain_m3,
            "unmet_m3": self._over_days("unmet_m3", np.sum, np.sum),
            "max_imbalance_m3": self._over_days("imbalance_m3", np.sum, lambda days: np.abs(days).max()),
        }

    def source_figures(self) -> dict[str, dict[str, float]]:
        reservoirs = self.network.reservoirs if self.complete_days else ()
        return {
            reservoir.name: {"mean_daily_m3": float(daily_m3.mean()), "max_daily_m3": float(daily_m3.max())}
            for reservoir, daily_m3 in zip(reservoirs, self.by_day("drawn_m3").T, strict=True)
        }

    def pump_figures(self) -> dict[str, dict[str, float]]:
        """For the mean day, but the peak is that of the whole run."""
        if not (self.switches_pumps and self.complete_days):
            return {}
        figures = {
            "hours": self.running_h().mean(axis=0),
            "energy_kwh": self.by_day("pump_kwh").mean(axis=0),
            "peak_kw": self.series["pump_peak_kw"].max(axis=0),
            "starts": self.by_day("starts").mean(axis=0),
        }
        return {name: {key: float(each[at]) for key, each in figures.items()} for at, name in enumerate(self.sources)}

    def failed_days_beyond(self, baseline: "Validation") -> int:
        """Days with a fault that the baseline never has at the same place."""
        return len(failed_days(self.log, apart_from=days_by_fault(baseline.log)))

    @cached_property
    def daily(self) -> "pd.DataFrame":
        """A row for each day."""
        import pandas as pd

        columns = {key: self.by_day(key) for key in ("cost", "energy_kwh", "demand_m3", "unmet_m3", "imbalance_m3")}
        columns["peak_kw"] = self.by_day("peak_kw", np.max)
        columns["min_pressure_m"] = self.by_day("min_pressure_m", np.fmin.reduce)
        columns |= {key: self.by_day(key) for key in ("demand_charge", "water_cost", "carbon_kg") if key in self.series}
        table = pd.DataFrame(columns, index=list(self.complete_days))
        per_day = DAY_S // self.period_s
        table["opening_m3"] = self.periods["opening_m3"].to_numpy()[::per_day]
        table["closing_m3"] = self.periods["closing_m3"].to_numpy()[per_day - 1 :: per_day]
        table = table.reindex(pd.Index(sorted(self.complete_days + self.broken_days), name="day"))
        table.insert(1, "failed", table.index.isin(self.days_with(FAILURES)))
        table.insert(2, "curtailed", table.index.isin(self.days_with(["curtailed"])))
        table["broke_down"] = table.index.isin(self.broken_days)
        return table

    @cached_property
    def events(self) -> "pd.DataFrame":
        """A row for each unbroken episode within a day, with the clock time of its start."""
        import pandas as pd

        rows = [(e.day, self._clock(e), e.kind, e.element, e.size, e.duration_s / HOUR_S, e.detail) for e in self.log]
        return pd.DataFrame(rows, columns=["day", "time", "kind", "element", "size", "duration_h", "detail"])

    @cached_property
    def periods(self) -> "pd.DataFrame":
        """The whole system's demand, storage, energy, cost and lowest pressure."""
        keys = ("demand_m3", "unmet_m3", "opening_m3", "closing_m3", "energy_kwh", "cost", "min_pressure_m")
        totals = [values.sum(axis=1) if values.ndim > 1 else values for values in map(self._series, keys)]
        table = self._frame(np.transpose(totals), keys)
        table.insert(0, "day", np.repeat(self.complete_days, DAY_S // self.period_s))
        return table

    @cached_property
    def flows_m3h(self) -> "pd.DataFrame":
        """The mean flow of each station, or of each pump where real pumps ran."""
        return self._frame(self._series("flows_m3h"), self.sources)

    @cached_property
    def source_flows_m3h(self) -> "pd.DataFrame":
        """The mean flow out of each reservoir."""
        names = [reservoir.name for reservoir in self.network.reservoirs]
        return self._frame(self._series("drawn_m3") * HOUR_S / self.period_s, names)

    @cached_property
    def pump_runs(self) -> "pd.DataFrame":
        """A row for each time that a real pump ran, in hours from its day's start. A run ends with its day."""
        import pandas as pd

        rows = [(int(day), self.sources[int(at)], on_s / HOUR_S, off_s / HOUR_S) for day, at, on_s, off_s in self.runs]
        return pd.DataFrame(sorted(rows), columns=["day", "pump", "start_h", "stop_h"])

    @cached_property
    def tank_levels_m(self) -> "pd.DataFrame":
        """Above each tank's floor, at the start of the period."""
        tanks = self.network.tanks
        levels = [tank.level_m(volumes) for tank, volumes in zip(tanks, self._series("opening_m3").T, strict=False)]
        return self._frame(np.transpose(levels), [tank.name for tank in tanks])

    @cached_property
    def pressures_m(self) -> "pd.DataFrame":
        """Each consumer's lowest pressure in the period."""
        return self._frame(self._series("pressures_m"), self.monitored)

    def _series(self, key: str) -> Array:
        return self.series[key] if self.complete_days else np.zeros(0)

    def _frame(self, values: Array, columns: Sequence[str]) -> "pd.DataFrame":
        import pandas as pd

        hours = np.add.outer(24 * (np.array(self.complete_days) - 1), np.arange(0, DAY_S, self.period_s) / HOUR_S)
        index = pd.Index(hours.ravel(), name="time_h")
        return pd.DataFrame(values.reshape(len(index), len(columns)), index=index, columns=list(columns))

    def _clock(self, event: Event) -> str:
        seconds = self.network.clock_start_s + event.time_s
        return f"{clock(seconds)}:{seconds % 60:02}"


def joined(parts: Sequence[Validation]) -> Validation:
    """Runs of one controller on different days, in their order, as one."""
    first = parts[0]
    whole = [part for part in parts if part.complete_days]
    draws = {day: each for part in parts if part.conditions for day, each in part.conditions.draws.items()}
    return replace(
        first,
        days_asked=sum(part.days_asked for part in parts),
        complete_days=sum((part.complete_days for part in parts), ()),
        broken_days=sum((part.broken_days for part in parts), ()),
        opening_days=sum((part.opening_days for part in parts), ()),
        series={key: np.concatenate([part.series[key] for part in whole]) for key in (whole or parts)[0].series},
        log=sum((part.log for part in parts), ()),
        runs=np.vstack([part.runs for part in parts]),
        script=None,
        steps=Steps(sum(part.steps for part in parts)),
        iterations=sum(part.iterations for part in parts),
        flipping=next((part.flipping for part in parts if part.flipping), ()),
        conditions=first.conditions and replace(first.conditions, draws=draws),
    )


def _starts_of_all(starts: Array, axis: int) -> Array:
    return np.asarray(starts.sum(axis=(axis, -1)))
