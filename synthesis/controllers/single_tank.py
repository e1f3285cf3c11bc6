"""The single-tank rule at work."""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from networks.profile import Array, Profile
from networks.support.errors import InputError
from networks.support.words import count, percent
from synthesis.controllers.base import PolicyController
from synthesis.controllers.observation import Observation
from synthesis.policy import Policy
from synthesis.robust.controller import AffineController
from synthesis.single_tank.daily_prices import DailyPolicies, DailyPrices


class SingleTankController(PolicyController):
    """A policy, which learns past demand from the tanks' volumes, and only after its lag.

    With `told`, it learns each day's true demand from that instead, as in the paper, and never sees the tanks again.
    """

    drive = "flows"

    def __init__(
        self,
        policy: Policy,
        safeguard: bool = True,
        told: Callable[[int], Array] | None = None,
        daily: DailyPolicies | None = None,
    ) -> None:
        self._policy = policy
        self._safeguard = safeguard
        self._told = told
        self.daily = daily
        self._storage_m3 = 0.0
        self._true_m3: list[float] = []

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        if now.elapsed_periods == 0:
            self._unseen_m3: deque[float] = deque(maxlen=now.delay_periods)
        storage_m3 = now.storage_m3 + sum(self._unseen_m3)  # what late readings lack is taken at nominal demand
        if now.period == 0:
            self._forecast = now.forecast if self._policy.model.horizon_days == 1 else None
        if now.elapsed_periods == 0:
            first = (now.day - 1) // self._policy.model.horizon_days
            if self._forecast and not self.daily:
                self.daily = daily_policies(self._policy, forecasting=True)
            repriced = partial(self._of_horizon, self.daily, first, storage_m3) if self.daily else None
            self._affine = AffineController(self._policy, storage_m3, self._safeguard, repriced)
            controls = self._policy.model.controls
            reordered = set(names) == set(controls) and tuple(names) != controls
            self._order = [controls.index(name) for name in names] if reordered else None
        elif self._told:
            self._affine.observe(self._true_m3[now.period - 1])
        else:
            # What a station was asked for and could not deliver counts as demand, so it is made up.
            self._affine.observe(self._affine.implied_demand_m3(storage_m3 - self._storage_m3))
        if self._told and now.period == 0:
            self._true_m3 = self._told(now.day - 1).tolist()
        self._storage_m3 = storage_m3
        flows = self._affine.decide()
        if self._unseen_m3.maxlen:
            model = self._policy.model
            t = now.elapsed_periods % model.periods
            self._unseen_m3.append(float(model.B[t, 0] @ flows + model.c[t, 0] - model.demand_m3[t, 0]))
        self.departure_m3 = self._affine.departure_m3
        return flows if self._order is None else [flows[at] for at in self._order]

    def _of_horizon(self, daily: DailyPolicies, first: int, opening_m3: float, later: int) -> Policy:
        return daily.from_horizon(first, later, self._forecast, opening_m3)

    def remarks(self, run: Any) -> Iterable[str]:
        if self.daily and (days := self.daily.unsolved):
            yield f"On {days} day(s) the solver failed, so the policy for the mean prices ran, which is as safe."
        shares = list(self.daily.for_forecasts.shares.values()) if self.daily else []
        if narrowed := [share for share in shares if share is not None and share < 1]:
            yield (
                f"On {count(len(narrowed), 'day')} no rule could hold for the forecast's whole band, so one for a "
                f"part of it ran, down to {percent(min(narrowed))} of its width."
            )
        if days := shares.count(None):
            yield f"On {count(days, 'day')} not even the forecast had a rule, so the usual day's ran with no guarantee."


def daily_policies(policy: Policy, price: Profile | None = None, forecasting: bool = False) -> DailyPolicies | None:
    """At the prices that the policy remembers, or at this one. None where every horizon has the same rule."""
    if price is None:
        prices = DailyPrices.from_table(policy.origin.get("daily_prices", {}))
    elif "kwh_per_m3" not in policy.origin:
        raise InputError("This policy does not know its stations' energy, so it takes no other tariff. Solve it again.")
    else:
        prices = DailyPrices({name: price.scaled(kwh) for name, kwh in policy.origin["kwh_per_m3"].items()})
    if not (prices.costs or forecasting):
        return None
    settings = policy.origin.get("settings", {})
    return DailyPolicies(policy, prices, settings.get("objective", "worst"), settings.get("smooth", True))


def controller_of(policy: Policy) -> SingleTankController:
    return SingleTankController(policy, daily=daily_policies(policy)).of(policy)
