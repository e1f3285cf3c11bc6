"""A policy solved again for prices that change from one horizon to the next."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from networks.support.errors import InputError
from synthesis.arrays import numbers
from synthesis.errors import SolverError
from synthesis.model import LinearModel
from synthesis.policy import Policy
from synthesis.robust.counterpart import Counterpart, Problem
from synthesis.robust.lp import Basis
from synthesis.robust.objectives import Objective, ranked
from synthesis.robust.ranking import first_basis
from synthesis.robust.rule import Rule
from synthesis.robust.solve import best_rule, checked

_KEPT_BYTES = 200e6  # of solved rules; beyond it the one longest unused is forgotten


class Repricer:
    """Every rule opens and closes in the base policy's band, so horizons join safely in any order.

    `objective` and `smooth` are those that the base policy was solved with. Each solve starts from the optimum at
    the base prices, so a rule does not depend on which prices were asked for before.
    """

    def __init__(self, policy: Policy, objective: Objective = "worst", smooth: bool = True) -> None:
        if not isinstance(policy, Policy):
            raise InputError(f"policy should be a Policy, as solve_policy gives it, not a {type(policy).__name__}.")
        self._base, self._goals = policy, ranked(objective, smooth and policy.tolerance is None)
        slack_m3 = policy.tolerance.slack_m3 if policy.tolerance else None
        band = policy.rule.opening if policy.cyclic else None
        self._problem = Problem(
            policy.model, policy.spread, policy.lag, "cyclic" if band else "single", policy.memory, slack_m3, band
        )
        self._solved = {(_prices(policy.model), lead_in): policy for lead_in in (False, True)}
        self.unsolved = 0
        """How often the solver gave no certified rule, so that the base rule stood in. It is safe at any price."""

    def rule(self, cost: ArrayLike, peak_prices: Sequence[float] | None = None) -> Rule:
        return self.policy(cost, peak_prices).rule

    def policy(self, cost: ArrayLike, peak_prices: Sequence[float] | None = None, *, lead_in: bool = False) -> Policy:
        """The certified policy for the model's `cost` (periods × controls) and a price for each of its peak charges.

        With `lead_in`, the first horizon's rule is solved again too; else it stays the base policy's.
        """
        model, charges = self._base.model, self._base.model.peak_charges
        if peak_prices is not None:
            if len(peak_prices) != len(charges):
                raise InputError(f"Give {len(charges)} peak prices, one for each of the model's peak charges.")
            charges = tuple(replace(each, price_per_kw=price) for each, price in zip(charges, peak_prices, strict=True))
        model = replace(model, cost=numbers(cost, "cost"), peak_charges=charges)
        key = (_prices(model), lead_in and self._base.lead_in is not None)
        self._solved[key] = found = self._solved.pop(key, None) or self._solve(model, key[1])
        if len(self._solved) > max(2, _KEPT_BYTES / found.rule.demand_gains.nbytes):
            del self._solved[next(iter(self._solved))]
        return found

    def _solve(self, model: LinearModel, lead_in: bool) -> Policy:
        problem, band = replace(self._problem, model=model), self._base.rule.opening
        if lead_in:
            known = self.policy(model.cost, [charge.price_per_kw for charge in model.peak_charges])
        else:
            known = replace(self._base, model=model)
        with suppress(SolverError):
            if lead_in and (rule := best_rule(replace(problem, ends=band, band=None), self._goals)):
                return checked(replace(known, lead_in=rule))
            if not lead_in and (rule := best_rule(problem, self._goals, lambda: self._start)):
                return checked(replace(known, rule=replace(rule, opening=band)))
        self.unsolved += 1
        return known

    @cached_property
    def _start(self) -> Basis | None:
        return first_basis(Counterpart(self._problem), self._goals[0])


def _prices(model: LinearModel) -> bytes:
    return (np.append(model.cost, [charge.price_per_kw for charge in model.peak_charges]) + 0.0).tobytes()
