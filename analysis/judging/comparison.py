"""A run beside others on the same demands, with the water that each left in storage priced."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from analysis.judging.intervals import mean_interval, ratio_interval
from analysis.judging.service import Lower, Standard, lowest, served_worse
from analysis.simulation.faults import Fault, days_by_fault, failed_days
from analysis.simulation.validation import Validation
from networks.profile import HOUR_S, Array

_UNMET_SHARE = 1e-4  # of the demand, under which a difference in what was left unmet is noise
_LEAST_SAVING = 5e-4  # of the rival's cost: less would be printed as 0.0 %


def water_price(*runs: Validation) -> float:
    """What a m³ in storage is worth: the most that any of the runs paid for energy for a m³ pumped or supplied."""
    prices = [0.0]
    for run in runs:
        if run.complete_days:
            series = run.series
            stored_m3 = (series["closing_m3"] - series["opening_m3"]).sum()
            supplied_m3 = (series["demand_m3"] - series["unmet_m3"]).sum() + stored_m3
            volume_m3 = min(supplied_m3, series["flows_m3h"].sum() * run.period_s / HOUR_S)
            paid = series["cost"].sum() - np.sum(series.get("demand_charge", 0))
            prices.append(float(paid / volume_m3) if volume_m3 > 0.01 * series["demand_m3"].sum() else 0.0)
    return max(prices)


def net_costs(run: Validation, price: float) -> Array:
    """Each complete day's cost, less the worth of what it added to storage."""
    if not run.complete_days:
        return np.zeros(0)
    return np.asarray(run.by_day("cost") - price * (run.by_day("closing_m3") - run.by_day("opening_m3")).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of a run with a rival, over the days that both completed."""

    run: Validation
    rival: Validation
    water_price: float
    standing: Collection[Fault] = ()  # faults that no pump setting removes
    standard: Standard = field(default_factory=Standard)
    rival_flaw: str | None = None  # why the rival is no working system

    @cached_property
    def _costs(self) -> tuple[Array, Array]:
        _, ours, theirs = np.intersect1d(self.run.complete_days, self.rival.complete_days, return_indices=True)
        return net_costs(self.run, self.water_price)[ours], net_costs(self.rival, self.water_price)[theirs]

    @property
    def days(self) -> int:
        return len(self._costs[0])

    @property
    def saving(self) -> float:
        """For a day."""
        return float((self._costs[1] - self._costs[0]).mean()) if self.days else float("nan")

    @property
    def saving_interval(self) -> tuple[float, float]:
        """95 %."""
        return mean_interval(self._costs[1] - self._costs[0], serial=self.run.continuous)

    @property
    def saving_share(self) -> float:
        rival = self._costs[1].mean() if self.days else 0
        return float(self.saving / rival) if rival > 0 else float("nan")

    @property
    def saving_share_interval(self) -> tuple[float, float]:
        """95 %. It cannot pass 1."""
        low, high = ratio_interval(*self._costs, serial=self.run.continuous)
        return 1 - high, 1 - low

    @cached_property
    def saving_parts(self) -> dict[str, float]:
        """For a day; they add up to `saving`.

        Less energy is priced at the rival's mean price, and includes the worth of stored water. The cheaper hours
        are what the run's own energy would have cost more at that price.
        """
        days = sorted(set(self.run.complete_days) & set(self.rival.complete_days))

        def mean(run: Validation, key: str) -> float:
            return float(run.by_day(key)[np.isin(run.complete_days, days)].mean()) if key in run.series else 0.0

        (cost, charge, kwh), (their_cost, their_charge, their_kwh) = (
            [mean(run, key) for key in ("cost", "demand_charge", "energy_kwh")] for run in (self.run, self.rival)
        )
        hours = kwh * (their_cost - their_charge) / their_kwh - (cost - charge) if their_kwh else 0.0
        peaks = their_charge - charge
        return {"cheaper_hours": hours, "less_energy": self.saving - hours - peaks, "lower_peaks": peaks}

    @property
    def saves_surely(self) -> bool:
        return self.saving_interval[0] > 0

    @property
    def fails_more_often(self) -> bool:
        ours, theirs = (len(failed_days(each.log, self.standing)) for each in (self.run, self.rival))
        return ours * self.rival.days > theirs * self.run.days

    @cached_property
    def worse_faults(self) -> list[Fault]:
        """Those that it has on a greater share of days than the rival has at the same place, the commonest first."""
        ours, theirs = days_by_fault(self.run.log), days_by_fault(self.rival.log)
        worse = (
            fault
            for fault, days in ours.items()
            if len(days) * max(self.rival.days, 1) > len(theirs.get(fault, ())) * self.run.days
        )
        return sorted((fault for fault in worse if fault not in self.standing), key=lambda fault: -len(ours[fault]))

    @property
    def as_safe(self) -> bool:
        """No breakdown, no fault more often, no greater share of failed days, and no more demand left unmet."""
        run, rival = self.run, self.rival
        if run.broken_days or not run.complete_days or self.worse_faults or self.fails_more_often:
            return False
        if not rival.complete_days:
            return True
        more_m3 = run.by_day("unmet_m3").mean() - rival.by_day("unmet_m3").mean()
        return bool(more_m3 <= _UNMET_SHARE * run.network.daily_demand_m3)

    @property
    def better(self) -> bool:
        """Fit for service, as safe as a rival that works, and cheaper. It may still give less service."""
        fair = self.run.fit_for_service(self.standing) and self.rival_flaw is None
        return fair and self.as_safe and self.saving > 0 and not self.saving_share < _LEAST_SAVING

    @cached_property
    def _lower(self) -> tuple[list[Lower], list[Lower]]:
        days = sorted(set(self.run.complete_days) & set(self.rival.complete_days))
        return served_worse(lowest([self.run], days), lowest([self.rival], days), self.standard) if days else ([], [])

    @property
    def consumers_lower(self) -> list[Lower]:
        """Each with its lowest pressure in metres, and the rival's."""
        return self._lower[0]

    @property
    def tanks_lower(self) -> list[Lower]:
        """Each with its lowest fill, and the rival's."""
        return self._lower[1]

    @property
    def same_service(self) -> bool:
        return self.days > 0 and not self.consumers_lower and not self.tanks_lower

    def summary(self) -> dict[str, Any]:
        low, high = self.saving_interval
        net = [float(costs.mean()) if self.days else None for costs in self._costs]
        return {
            "better": self.better,
            "as_safe": self.as_safe,
            "same_service": self.same_service,
            "consumers_lower": len(self.consumers_lower),
            "tanks_lower": len(self.tanks_lower),
            "fit_for_service": self.run.fit_for_service(self.standing),
            "rival_flaw": self.rival_flaw,
            "days": self.days,
            "net_cost": net[0],
            "their_net_cost": net[1],
            "saving": self.saving,
            "saving_low": low,
            "saving_high": high,
            "saving_share": self.saving_share,
            "saving_share_low": self.saving_share_interval[0],
            "saving_share_high": self.saving_share_interval[1],
        }
