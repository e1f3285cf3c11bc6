"""The rule solved again for each day's forecast and band."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from networks.profile import Array
from synthesis.errors import SolverError
from synthesis.policy import Policy
from synthesis.robust.counterpart import Problem
from synthesis.robust.objectives import Objective, ranked
from synthesis.robust.solve import best_rule, checked
from synthesis.robust.spread import Spread
from synthesis.uncertainty.daily_sets import PeriodBox
from synthesis.uncertainty.forecasts import DayForecast

_SHARES = (1.0, 0.8, 0.6, 0.4, 0.2, 0.0)  # of a day's band, tried in turn


class ForecastPolicies:
    """Every day's rule opens and closes in the base policy's band of volumes, so the days join in any order."""

    def __init__(self, policy: Policy, objective: Objective, smooth: bool) -> None:
        self._base, self._goals = policy, ranked(objective, smooth)
        self.shares: dict[int, float | None] = {}
        """For each day that was solved, the share of its band that the rule holds for; None if it has no rule."""

    def policy(self, day: int, forecast: DayForecast, cost: Array, opening_m3: float | None) -> Policy:
        """`cost` is the model's for that day. With `opening_m3`, the policy also leads from there into the band."""
        base, band = self._base, self._base.rule.opening
        demand_m3 = (base.model.demand_m3[:, 0] + forecast.weekday_m3) * forecast.factors
        model = replace(base.model, demand_m3=demand_m3[:, None], cost=cost)
        model = model if opening_m3 is None else replace(model, initial_m3=np.array([opening_m3]))
        for share in _SHARES:
            demands = PeriodBox(share * forecast.widths)
            problem = Problem(model, Spread.of(model, demands), base.lag, "single")
            with suppress(SolverError):
                if rule := best_rule(
                    replace(problem, ends="cyclic", band=band) if base.cyclic else problem, self._goals
                ):
                    arriving = base.cyclic and opening_m3 is not None and not band.holds(model.initial_m3)
                    lead_in = best_rule(replace(problem, ends=band), self._goals) if arriving else None
                    rule = replace(rule, opening=band) if base.cyclic else rule
                    found = checked(replace(base, model=model, demands=demands, rule=rule, lead_in=lead_in))
                    self.shares[day] = share
                    return found
        self.shares[day] = None
        return replace(base, model=model)
