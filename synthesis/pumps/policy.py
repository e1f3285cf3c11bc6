"""A policy for real pumps: an affine rule with its guarantee, and the strategy that switches the pumps."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NoReturn

import numpy as np

from networks.errors import InputError
from networks.profile import Array
from synthesis.certificate import demand_slopes
from synthesis.model import LinearModel
from synthesis.policy import Policy
from synthesis.pumps.fitting import Fit, error_bound_m3
from synthesis.pumps.linear import linear_model, split_controls
from synthesis.pumps.strategy import Strategy
from synthesis.robust.objectives import Objective
from synthesis.robust.tolerant import solve_tolerant
from synthesis.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PumpPolicy(Policy):
    """The rule's controls are the shares of a period for which combinations of pumps run."""

    strategy: Strategy
    fixed_cost: float  # of a day, whatever the rule does: pumps that always run or keep their controls, and charges
    measured: Mapping[str, Any]  # see `Measurement.summary`

    @property
    def worst_cost(self) -> float:
        return self.certificate.worst_cost + self.fixed_cost

    @property
    def expected_cost(self) -> float:
        return self.certificate.expected_cost + self.fixed_cost

    def next_flows(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "This policy switches real pumps and sets no flows. Use anytown.next_setting(policy, readings)."
        )

    def table(self) -> dict[str, Any]:
        from synthesis.pumps.policy_file import pump_policy_table

        return pump_policy_table(self)


def solve_pump_policy(
    strategy: Strategy,
    fit: Fit,
    demands: UncertaintySet,
    *,
    scales: Array,
    cyclic: bool,
    objective: Objective,
    memory: int | None,
    charge: float,
    measured: Mapping[str, Any],
) -> PumpPolicy:
    """The robust counterpart of the strategy's model and limits. The strategy takes its reserves from the rule."""
    model = linear_model(strategy)
    rule = solve_tolerant(
        model,
        demands,
        error_m3=_linear_error_m3(strategy, model, fit),
        scales=scales,
        lag=strategy.lag,
        cyclic=cyclic,
        objective=objective,
        memory=memory,
    )
    _, resting = split_controls(strategy.model)
    return PumpPolicy(
        **{field.name: getattr(rule, field.name) for field in fields(rule)},
        strategy=replace(strategy, reserves_m3=_reserves_m3(rule)),
        fixed_cost=float(strategy.mean_costs[:, resting].sum()) + fit.other_cost + charge,
        measured=measured,
    )


def _linear_error_m3(strategy: Strategy, model: LinearModel, fit: Fit) -> Array:
    """On the held-out samples. To the fit's error it adds what the linear form and the mean day leave out."""
    pumps, samples, t = strategy.model, fit.samples, fit.samples.period % model.periods
    nominal = replace(samples, features=pumps.features(fit.volumes_m3, pumps.forecast.signals(samples.period)))
    gains_m3 = fit.volumes_m3 @ model.A.T - fit.volumes_m3 + model.c[t] - model.demand_m3[t]
    gains_m3 += np.einsum("nsk,nk->ns", model.B[t], samples.running[:, split_controls(pumps)[0]])
    return error_bound_m3(fit.errors_m3 + pumps.inflows.predict(nominal) * pumps.hours - gains_m3)


def _reserves_m3(policy: Policy) -> Array:
    """Periods ahead × periods × stores: how far demands that are still to come can take a store under the plan."""
    model, radius_m3 = policy.model, policy.spread.radius_m3
    periods, stores = model.c.shape
    _, slopes = demand_slopes(model, policy.rule, radius_m3, slice(None))
    by_period_m3 = np.abs(slopes).reshape(periods, stores, periods, stores).sum(axis=3)
    t, age = np.arange(periods), np.arange(periods)[:, None]
    holds = [share is not None for share in policy.guaranteed_share]
    return np.asarray((by_period_m3[t, :, (t - age) % periods] * (age <= t)[..., None]).cumsum(axis=0) * holds)
