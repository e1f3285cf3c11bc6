"""The one judge: a run beside a rival on the same demands, with the water that each left in storage priced."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from analysis.judging.conditions import require_same_conditions
from analysis.judging.intervals import mean_interval, ratio_interval
from analysis.judging.margin import VERDICT, Margin, floors
from analysis.judging.service import Levels, Lower, Standard, lowest, on_worst_days, served_worse
from analysis.simulation.faults import Fault, days_by_fault, failed_days
from analysis.simulation.limit_audit import AUDITS, LimitCheck
from analysis.simulation.validation import Validation
from networks.profile import HOUR_S, Array

_UNMET_SHARE = 1e-4  # of the demand, under which a difference in what was left unmet is noise
_SURE = 2.0  # standard deviations, by which two counts of days differ by more than chance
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


class Shortfall(NamedTuple):
    """A way in which a run is not good enough."""

    kind: Literal["unfinished", "pressure", "storage", "fault", "less_safe", "limit"]
    element: str = ""  # empty where the whole network has it
    detail: Lower | Fault | LimitCheck | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of a run with a rival, over the days that both completed."""

    run: Validation
    rival: Validation
    water_price: float
    standing: Collection[Fault] = ()  # faults that no pump setting removes
    standard: Standard = field(default_factory=Standard)
    rival_flaw: str | None = None  # why the rival is no working system
    own_service: Levels | None = None  # of the INP's own controls, if reference controls must not lower the standard
    rival_elsewhere_m: Mapping[str, float] = field(default_factory=dict)  # its lowest pressures on other demands

    def __post_init__(self) -> None:
        require_same_conditions(self.run, self.rival)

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
        days = self._shared_days

        def mean(run: Validation, key: str) -> float:
            return float(run.by_day(key)[np.isin(run.complete_days, days)].mean()) if key in run.series else 0.0

        (cost, charge, water, kwh), (their_cost, their_charge, their_water, their_kwh) = (
            [mean(run, key) for key in ("cost", "demand_charge", "water_cost", "energy_kwh")]
            for run in (self.run, self.rival)
        )
        energy, their_energy = cost - charge - water, their_cost - their_charge - their_water
        hours = kwh * their_energy / their_kwh - energy if their_kwh else 0.0
        peaks = their_charge - charge
        parts = {"cheaper_hours": hours, "less_energy": self.saving - hours - peaks, "lower_peaks": peaks}
        if "water_cost" in self.run.series:
            parts["cheaper_water"] = their_water - water
            parts["less_energy"] -= parts["cheaper_water"]
        return parts

    @property
    def saves(self) -> bool:
        return self.saving > 0 and not self.saving_share < _LEAST_SAVING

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
        if self.run.broken_days or not self.run.complete_days:
            return False
        return not (self.worse_faults or self.fails_more_often or self._leaves_more_unmet)

    @property
    def _leaves_more_unmet(self) -> bool:
        if not self.rival.complete_days:
            return False
        more_m3 = self.run.by_day("unmet_m3").mean() - self.rival.by_day("unmet_m3").mean()
        return bool(more_m3 > _UNMET_SHARE * self.run.network.daily_demand_m3)

    @property
    def better(self) -> bool:
        """Fit for service, as safe as a rival that works, and cheaper. It may still give less service."""
        fair = self.run.fit_for_service(self.standing) and self.rival_flaw is None
        return fair and self.as_safe and self.saves

    @cached_property
    def _shared_days(self) -> list[int]:
        return sorted(set(self.run.complete_days) & set(self.rival.complete_days))

    @cached_property
    def _lowest(self) -> tuple[Levels, Levels]:
        return lowest([self.run], self._shared_days), lowest([self.rival], self._shared_days)

    @cached_property
    def _lower(self) -> tuple[list[Lower], list[Lower]]:
        return served_worse(*self._lowest, self.standard) if self.days else ([], [])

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

    def shortfalls(
        self, margin: Margin = VERDICT, today: bool = True, switched: Collection[str] | None = None
    ) -> list[Shortfall]:
        """All that stands against the run, cost apart. A stricter margin finds all that a milder one does.

        With `today`, it must give the rival's service. It answers for the `switched` pumps, or else for all.
        """
        if not self.days or len(self.run.complete_days) < len(self.rival.complete_days):
            return [Shortfall("unfinished")]
        worse = dict.fromkeys([*self.worse_faults, *(self._faults_by_chance() if margin.sure else ())])
        faults = [Shortfall("fault", fault.element, fault) for fault in worse]
        if not faults and (self.fails_more_often or self._leaves_more_unmet):
            faults = [Shortfall("less_safe")]
        return [*self._short_of_service(margin, today), *faults, *self._broken_limits(margin, switched)]

    def _faults_by_chance(self) -> Iterator[Fault]:
        """Those that it has on other days than the rival, and not on clearly fewer. Another seed could reverse that."""
        theirs = days_by_fault(self.rival.log)
        for fault, days in days_by_fault(self.run.log).items():
            added = len(days.intersection(self._shared_days) - theirs.get(fault, set()))
            cured = len(theirs.get(fault, set()) - days)
            if added and fault not in self.standing and cured - added < _SURE * math.sqrt(cured + added):
                yield fault

    def _short_of_service(self, margin: Margin, today: bool) -> Iterator[Shortfall]:
        ours, theirs = self._lowest
        theirs = (self._less_luck(theirs) if margin.sure else theirs).at_least(self.own_service)
        consumers, tanks = served_worse(ours, theirs, self.standard, margin.slack) if today else ([], [])
        if margin.headroom:
            least = floors(theirs, self.standard, self.run.limits, self.standing, today)
            consumers += _under(ours.pressures_m, least.pressures_m, theirs.pressures_m)
            tanks += _under(ours.fills, least.fills, theirs.fills)
        if margin.sure and today:
            our_worst, their_usual = on_worst_days(self.run, self.rival, self._shared_days, self.standard)
            at_risk = served_worse(our_worst, self._less_luck(their_usual), self.standard)
            consumers += at_risk[0]
            tanks += at_risk[1]
        yield from (Shortfall("pressure", each.name, each) for each in _first_of_each(consumers))
        yield from (Shortfall("storage", each.name, each) for each in _first_of_each(tanks))

    def _less_luck(self, theirs: Levels) -> Levels:
        """A choice is for other demands. Where the rival fell lower on such, the mean of both is to be expected."""
        here_m = self._lowest[1].pressures_m
        known_m = {name: m for name, m in self.rival_elsewhere_m.items() if name in here_m and 0 < m < math.inf}
        luck_m = {name: max(here_m[name] - m, 0) / 2 for name, m in known_m.items()}
        return Levels({name: m - luck_m.get(name, 0) for name, m in theirs.pressures_m.items()}, theirs.fills)

    def _broken_limits(self, margin: Margin, switched: Collection[str] | None) -> Iterator[Shortfall]:
        """A pump that keeps today's controls may break a limit as often as it does today, give or take chance.

        So may any pump with a default that today's controls do not keep either, if it breaks it by no more.
        """
        theirs = {(check.kind, check.element): check for check in self.rival.limit_checks}
        days = len(self.run.complete_days)
        for check in self.run.limit_checks:
            allowed = margin.broken_days * days
            today = theirs.get((check.kind, check.element))
            if today and AUDITS[check.kind].element == "pump":
                their_days = today.days_broken * days / len(self.rival.complete_days)
                if switched is not None and check.element not in switched:
                    allowed += their_days + (0 if check.set_by_user else _SURE * math.sqrt(2 * their_days))
                elif not check.set_by_user and check.excess <= today.excess:
                    allowed = max(allowed, their_days)
            if check.is_judged and check.days_broken > allowed:
                yield Shortfall("limit", check.element, check)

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


def _under(ours: Mapping[str, float], least: Mapping[str, float], theirs: Mapping[str, float]) -> list[Lower]:
    return [Lower(name, ours[name], theirs[name]) for name in least if ours[name] < least[name]]


def _first_of_each(found: Iterable[Lower]) -> Iterable[Lower]:
    by_name: dict[str, Lower] = {}
    for each in found:
        by_name.setdefault(each.name, each)
    return by_name.values()
