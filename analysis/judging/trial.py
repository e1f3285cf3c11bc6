"""The judge's view of a trial that has no rival beside it: the days that it missed, and which of two did better."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from analysis.judging.margin import SEARCH
from analysis.judging.service import FILL_SLACK, PRESSURE_SLACK_M, Levels
from analysis.simulation.events import Event
from analysis.simulation.faults import failed_days
from analysis.simulation.validation import Validation
from networks.limits import Limits
from networks.profile import DAY_S, Array

_USED_FILL_SLACK = 0.6  # a planned tank scatters less than a pressure, or than one under set points


class Rank(NamedTuple):
    """Less is better."""

    broke_down: bool
    unmet_percent: int
    missed_share: float  # of the days
    broken_share: float  # of the days, on which a limit that the user set was broken


@dataclass(frozen=True)
class Aims:
    """What a trial keeps besides its limits, to give the service that a rival gave on other days."""

    min_fill: Mapping[str, float] = field(default_factory=dict)  # by tank, as a share of its usable volume
    pressures_m: Mapping[str, float] = field(default_factory=dict)  # of the junctions that have no limit
    spare_m: float = (1 - SEARCH.slack) * PRESSURE_SLACK_M  # by which those may be missed

    @classmethod
    def keeping(cls, asked: Levels, limits: Limits) -> "Aims":
        slack_m = SEARCH.slack * PRESSURE_SLACK_M
        return cls(
            {name: max(fill - _USED_FILL_SLACK * FILL_SLACK, 0) for name, fill in asked.fills.items()},
            {name: max(m - slack_m, 0) for name, m in asked.pressures_m.items() if not limits.has_pressure(name)},
        )

    def fill_deficits(self, trial: Validation) -> Array:
        """Periods × tanks: by what share of its volume each was under its least fill, after the first day."""
        reserve = trial.limits.reserve if trial.limits.is_set("reserve") else 0.0
        least = [max(self.min_fill.get(tank.name, 0), reserve * (tank.usable_m3 > 0)) for tank in trial.network.tanks]
        deficits = least - trial.lowest_fills()
        deficits[: DAY_S // trial.period_s] = -1
        return np.asarray(deficits)

    def faults(self, trial: Validation) -> list[Event]:
        """Its events, without the pressures that missed only these aims."""
        return [e for e in trial.log if e.kind != "low_pressure" or e.element not in self.pressures_m]

    def missed_days(self, trial: Validation) -> set[int]:
        """Those that failed, or on which a tank fell under its least fill."""
        least_m = {name: aim_m - self.spare_m for name, aim_m in self.pressures_m.items()}
        faults = (e for e in trial.log if e.kind != "low_pressure" or e.size < least_m.get(e.element, np.inf))
        low = (self.fill_deficits(trial) > 0).reshape(len(trial.complete_days), -1).any(axis=1)
        return failed_days(faults, ()).union(np.compress(low, trial.complete_days).tolist())

    def rank(self, trial: Validation) -> Rank:
        if not trial.complete_days:
            return Rank(True, 100, 1.0, 1.0)
        unmet = trial.by_day("unmet_m3").sum() / (trial.network.daily_demand_m3 * trial.days)
        broken = {day for check in trial.limit_checks if check.set_by_user and check.is_judged for day in check.days}
        missed = self.missed_days(trial)
        return Rank(bool(trial.broken_days), round(100 * unmet), len(missed) / trial.days, len(broken) / trial.days)
