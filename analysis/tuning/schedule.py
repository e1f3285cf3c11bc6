"""A schedule is found for known demand. A trial on random demand shows what room it must leave under its limits."""

from typing import Any

import numpy as np

from analysis.simulation.validation import Validation
from networks.limits import Limits
from networks.profile import DAY_S, Array
from networks.site_limits import YEAR_DAYS

_NARROWEST = 0.05  # of a tank's range, between its limits


def tighter(planned: Limits, trial: Validation) -> dict[str, Any]:
    """The settings that would have kept the trial one standard deviation inside its limits. Empty if it was."""
    changes: dict[str, Any] = {"sources": {}, "stations": {}, "tanks": {}}
    for water, plan in zip(trial.limits.metered(trial.network), planned.metered(trial.network), strict=True):
        daily_m3 = trial.daily_m3(water)
        over_day_m3 = daily_m3.max() - (np.inf if water.max_daily_m3 is None else water.max_daily_m3)
        over_year_m3 = daily_m3.mean() - (np.inf if water.max_yearly_m3 is None else water.max_yearly_m3) / YEAR_DAYS
        if (over_m3 := max(over_day_m3, over_year_m3) + daily_m3.std()) > 0 and daily_m3.any():
            most_m3 = max(min(plan.daily_m3, daily_m3.mean()) - over_m3, 0)
            changes[f"{water.of}s"][water.name] = {"max_daily_m3": float(most_m3)}
    for at, tank in enumerate(trial.network.tanks):
        least_m, most_m = trial.limits.levels_m(tank, trial.period_s)
        bottom_m, top_m = tank.levels_m[0], tank.levels_m[-1]
        under_m = _beyond(least_m - tank.level_m(_by_day(trial, "lowest_m3", at)), least_m > bottom_m)
        over_m = _beyond(tank.level_m(_by_day(trial, "highest_m3", at)) - most_m, most_m < top_m)
        if under_m.any() or over_m.any():
            low_m, high_m = np.clip(planned.levels_m(tank, trial.period_s), bottom_m, top_m)
            room_m = _NARROWEST * (top_m - bottom_m)
            low_m = np.maximum(low_m, np.minimum(low_m + under_m, high_m - room_m))
            high_m = np.minimum(high_m, np.maximum(high_m - over_m, low_m + room_m))
            changes["tanks"][tank.name] = {"min_level_m": low_m.tolist(), "max_level_m": high_m.tolist()}
    return {key: table for key, table in changes.items() if table}


def _by_day(trial: Validation, key: str, tank: int) -> Array:
    """Days × periods, without the first day."""
    return trial.series[key][:, tank].reshape(-1, DAY_S // trial.period_s)[1:]


def _beyond(excess_m: Array, binding: Any) -> Array:
    excess_m = np.where(binding, excess_m, 0)
    worst_m = excess_m.max(axis=0)
    return np.asarray(np.where(worst_m > -excess_m.std(axis=0), worst_m + excess_m.std(axis=0), 0))
