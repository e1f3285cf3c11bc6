"""Prices that do not repeat with a policy's horizon, and the policy for each horizon's prices and forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from networks.profile import Profile
from synthesis.policy import Policy
from synthesis.robust.objectives import Objective
from synthesis.robust.reprice import Repricer
from synthesis.single_tank.daily_forecasts import ForecastPolicies
from synthesis.uncertainty.forecasts import DayForecast


@dataclass(frozen=True)
class DailyPrices:
    """The cost of a m³ from each source, by name, in simulation time."""

    costs: Mapping[str, Profile]

    def table(self) -> dict[str, Any]:
        return {name: asdict(cost) for name, cost in self.costs.items()}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "DailyPrices":
        return cls(
            {name: Profile(tuple(map(float, each["values"])), int(each["step_s"])) for name, each in table.items()}
        )

    @classmethod
    def varying(cls, names: Sequence[str], costs: Sequence[Profile], horizon_s: int) -> "DailyPrices":
        """Those of these costs that differ from one horizon to the next."""
        return cls({name: cost for name, cost in zip(names, costs, strict=True) if horizon_s % cost.cycle_s})


class DailyPolicies:
    """Horizons are numbered from 0, at the start of the simulation's first day."""

    def __init__(
        self, policy: Policy, prices: DailyPrices, objective: Objective = "worst", smooth: bool = True
    ) -> None:
        self._model, self._prices, self._repricer = policy.model, prices, Repricer(policy, objective, smooth)
        self.for_forecasts = ForecastPolicies(policy, objective, smooth)

    @property
    def unsolved(self) -> int:
        return self._repricer.unsolved

    def from_horizon(self, first: int, later: int, forecast: DayForecast | None, opening_m3: float) -> Policy:
        """The policy of the horizon that comes so many after the first of a run, which opened with this volume."""
        model, period_s = self._model, self._model.period_s
        starts_s = ((first + later) * model.periods + np.arange(model.periods)) * period_s
        cost = model.cost.copy()
        for at, name in enumerate(model.controls):
            if name in self._prices.costs:
                cost[:, at] = self._prices.costs[name].mean(starts_s, period_s) * model.period_hours
        if forecast:
            return self.for_forecasts.policy(first + later, forecast, cost, None if later else opening_m3)
        return self._repricer.policy(cost, lead_in=later == 0)
