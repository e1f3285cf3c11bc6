"""Levels that a long trial never exercised, set by rule."""

from dataclasses import replace

import numpy as np

from analysis.simulation.validation import Validation
from networks.profile import DAY_S, Mask
from networks.setpoints import Calendar
from synthesis.setpoints.day_parts import PARTS, DayParts
from synthesis.setpoints.levels import Candidate


def with_unreached_by_rule(candidate: Candidate, trial: Validation, calendar: Calendar) -> Candidate:
    """It does in that trial just what the candidate did."""
    pumps = candidate.space.pumps
    tanks = [tank.name for tank in trial.network.tanks]
    settled = np.isin(trial.complete_days, trial.opening_days, invert=True).repeat(DAY_S // trial.period_s)
    if not settled.any():
        return candidate
    lowest, highest, ran = np.zeros((3, len(pumps), len(PARTS)))
    for at, pump in enumerate(pumps):
        during = _during(pump.parts, candidate, trial, calendar) & settled[:, None]
        low_m3, high_m3 = (
            trial.series[key][:, tanks.index(pump.tank.name), None] for key in ("lowest_m3", "highest_m3")
        )
        lowest[at] = (np.where(during, low_m3, np.inf).min(axis=0) - pump.tank.min_m3) / pump.tank.usable_m3
        highest[at] = (np.where(during, high_m3, -np.inf).max(axis=0) - pump.tank.min_m3) / pump.tank.usable_m3
        running = True if pump.is_valve else trial.series["flows_m3h"][:, trial.sources.index(pump.name), None] > 0
        ran[at] = (during & running).any(axis=0)
    return replace(candidate, vector=candidate.space.by_rule_where_unreached(candidate.vector, lowest, highest, ran))


def _during(parts: DayParts, candidate: Candidate, trial: Validation, calendar: Calendar) -> Mask:
    """Periods × parts: where the two overlap."""
    network = trial.network
    calendar = replace(calendar, first_day=network.start_date or calendar.first_day)
    days, starts_s = np.divmod(network.clock_start_s + trial.period_numbers() * trial.period_s, DAY_S)
    during = np.zeros((len(days), len(PARTS)), dtype=bool)
    for later in (0, 1):  # a period may pass midnight
        kinds = np.array([calendar.kind(day) for day in range(days.max() + 2)])[days + later]
        from_s = starts_s - later * DAY_S
        for kind in range(len(parts.classes)):
            for start_s, end_s, part in parts.of(kind, candidate.vector[-2:].tolist()):
                during[:, part] |= (kinds == kind) & (from_s < end_s) & (from_s + trial.period_s > start_s)
    return during
