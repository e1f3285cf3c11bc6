"""How strictly the judge looks. A search or a choice must leave room for the days that it has not met."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from analysis.judging.service import FILL_SLACK, PRESSURE_SLACK_M, Levels, Standard, asked_levels
from analysis.simulation.faults import Fault
from networks.limits import EVERYWHERE, Limits

HEADROOM_M = 0.1  # that a plan keeps above a minimum pressure


@dataclass(frozen=True)
class Margin:
    slack: float  # the share that may be used of what the same service allows
    broken_days: float  # the share of days on which a limit may be broken
    headroom: bool = False  # whether a run must stay above `floors` too
    sure: bool = False  # whether it must keep up with the rival by more than chance, in faults and in service


VERDICT = Margin(1.0, 0.01)
CHOICE = Margin(0.85, 0.01, sure=True)  # so that a choice does not rest on its last centimetre
SEARCH = Margin(0.5, 0.006, headroom=True, sure=True)  # so that other days keep a limit 99 times in 100


def floors(rival: Levels, standard: Standard, limits: Limits, standing: Collection[Fault], today: bool) -> Levels:
    """What a search keeps above. Where the user set no limit, no more is asked than the rival gives."""
    slack_m = SEARCH.slack * PRESSURE_SLACK_M
    asked = asked_levels(rival, standard)
    excused = {fault.element for fault in standing}
    pressures_m = {}
    for name, theirs_m in rival.pressures_m.items():
        if limits.has_pressure(name):
            least_m = limits.min_pressure.get(name, limits.min_pressure.get(EVERYWHERE, 0.0)) + HEADROOM_M
            pressures_m[name] = -math.inf if name in excused else least_m
        else:
            least_m = -math.inf if name in excused else min(HEADROOM_M, theirs_m - slack_m)
            pressures_m[name] = max(least_m, asked.pressures_m[name] - slack_m) if today else least_m
    fills = {}
    for name, theirs in rival.fills.items():
        if limits.is_set("reserve"):
            fills[name] = limits.reserve
        else:
            least = limits.reserve if theirs >= limits.reserve else theirs - SEARCH.slack * FILL_SLACK
            fills[name] = max(least, asked.fills[name] - SEARCH.slack * FILL_SLACK) if today else least
    return Levels(pressures_m, fills)
