"""An estimate of the most that any control could save."""

from contextlib import suppress

import numpy as np

from analysis.judging.comparison import net_costs, water_price
from analysis.simulation.validation import Validation
from anytown.case import Case, timing
from anytown.methods.measuring import measured
from networks.bill import Bill
from networks.profile import DAY_S
from networks.support.errors import InputError
from synthesis.errors import NoPolicyError, SolverError
from synthesis.mpc.ceiling import least_day_cost

_DAY_STEP = 15  # between the days whose prices are tried, so that they meet every weekday and every month


def ceiling_share(case: Case, rival: Validation) -> float:
    """Of the rival's cost. Where the network cannot be measured, all its energy is moved to the cheapest hour."""
    cost = float(net_costs(rival, water_price(rival)).mean())
    days = [day - 1 for day in rival.complete_days[::_DAY_STEP]]
    least = _at_cheapest_price(case, rival, days)
    with suppress(NoPolicyError, SolverError, InputError), timing(case.seconds, "synthesis"):
        found = measured(case, case.settings.variable_speed)
        charges = Bill.of(case.network).peak_windows(case.settings.period_s, 1)
        tiers = rival.by_day("tier_cost").mean() if "tier_cost" in rival.series else 0.0
        least = least_day_cost(found.model, case.limits, charges, days) + found.fit.other_cost + tiers
    return max(1 - least / cost, 0.0) if cost > 0 else 0.0


def _at_cheapest_price(case: Case, rival: Validation, days: list[int]) -> float:
    period_s = case.settings.period_s
    bill = Bill.of(case.network)
    prices = [bill.mean_prices(day * DAY_S + np.arange(0, DAY_S, period_s), period_s).min() for day in days]
    return float(np.mean(prices) * rival.by_day("energy_kwh").mean())
