"""A policy for real pumps: an affine rule with its guarantee, and the MPC that switches the pumps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from networks.bill import PeakWindow
from networks.profile import Array
from networks.support.errors import InputError
from synthesis.arrays import frozen_array
from synthesis.controllers.base import Controller
from synthesis.controllers.switching import SwitchingController
from synthesis.identification.estimation import ModelFit, error_bound_m3
from synthesis.model import LinearModel
from synthesis.mpc.controller import Mpc
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.linear_model import linear_model, split_controls
from synthesis.mpc.peak_power import charged_peak_kw
from synthesis.mpc.policy_file import MeasuredTable, design_from_table, design_table
from synthesis.mpc.switcher import PumpSwitcher
from synthesis.policy import Policy
from synthesis.policy_file import keyed, naming_damage, policy_from_table, policy_table
from synthesis.robust.certificate import demand_slopes
from synthesis.robust.objectives import Objective
from synthesis.robust.relaxed import solve_tolerant
from synthesis.uncertainty.sets import UncertaintySet


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PumpPolicy(Policy):
    """The rule's controls are duty fractions: the share of a period for which each combination of pumps runs."""

    kind: ClassVar[str] = "pump policy"
    design: MpcDesign
    fixed_cost: float  # of a day, whatever the rule does: pumps that always run or keep their controls, and charges
    measured: Mapping[str, Any]  # see `Identification.summary`

    @property
    def worst_cost(self) -> float:
        return self.certificate.worst_cost + self.fixed_cost

    @property
    def expected_cost(self) -> float:
        return self.certificate.expected_cost + self.fixed_cost

    def switcher(self, design: MpcDesign, first_period: int) -> PumpSwitcher:
        """What runs the pumps from this period on. `design` is the policy's own, or that with other prices."""
        return Mpc(design, first_period)

    @staticmethod
    def rule_for(model: LinearModel, error_m3: Array, design: MpcDesign, solve: Callable[..., Policy]) -> Policy:
        """`solve` takes a model and its `error_m3`."""
        return solve(model, error_m3=error_m3)

    def controller(self) -> Controller:
        return SwitchingController(self.design, self.switcher).of(self)

    def next_flows(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "This policy switches real pumps and sets no flows. Use anytown.next_setting(policy, readings)."
        )

    def table(self) -> dict[str, Any]:
        costs = keyed(self, "kind", "worst_cost", "expected_cost", "fixed_cost")
        return costs | {
            "measured": dict(self.measured),
            "affine": policy_table(self),
            "strategy": design_table(self.design),
        }

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: object) -> Self:
        with naming_damage(source):
            saved = table["affine"]
        affine = policy_from_table(saved, source, Policy)
        with naming_damage(source):
            design = design_from_table(table["strategy"])
            if affine.model.stores != tuple(store.name for store in design.model.stores):
                raise ValueError("its rule and its MPC name different stores")
            fixed_cost = float(frozen_array(table["fixed_cost"], (), "fixed_cost"))
            return cls.around(
                affine,
                design,
                fixed_cost,
                MeasuredTable.check(table["measured"], "measured").model_dump(exclude_unset=True),
            )

    @classmethod
    def around(cls, affine: Policy, design: MpcDesign, fixed_cost: float, measured: Mapping[str, Any]) -> Self:
        inherited = {field.name: getattr(affine, field.name) for field in fields(affine)}
        return cls(**inherited, design=design, fixed_cost=fixed_cost, measured=measured)


def solve_pump_policy(
    design: MpcDesign,
    ripple_m3: Array | float = 0.0,
    *,
    kind: type[PumpPolicy],
    fit: ModelFit,
    demands: UncertaintySet,
    scales: Array,
    cyclic: bool,
    objective: Objective,
    memory: int | None,
    charges: Sequence[PeakWindow],
    measured: Mapping[str, Any],
) -> PumpPolicy:
    """The robust counterpart of the MPC's model and limits. The MPC takes its reserves from the rule."""
    model = linear_model(design, ripple_m3)
    solve = partial(
        solve_tolerant,
        demands=demands,
        scales=scales,
        lag=design.lag,
        cyclic=cyclic,
        objective=objective,
        memory=memory,
    )
    rule = kind.rule_for(model, _linear_error_m3(design, model, fit), design, solve)
    _, resting = split_controls(design.model)
    fixed_cost = float(design.mean_costs[:, resting].sum()) + fit.other_cost
    fixed_cost += sum(charge.price * charged_peak_kw(design, charge) for charge in charges)
    fixed_cost += design.day_draws.fixed_cost if design.day_draws else 0.0
    return kind.around(rule, replace(design, reserves_m3=_reserves_m3(rule)), fixed_cost, measured)


def _linear_error_m3(design: MpcDesign, model: LinearModel, fit: ModelFit) -> Array:
    """On the held-out samples. To the fit's error it adds what the linear form and the mean day leave out."""
    pumps, samples, t = design.model, fit.samples, fit.samples.period % model.periods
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
    holds = ~policy.tolerance.relaxed if policy.tolerance else True
    return np.asarray((by_period_m3[t, :, (t - age) % periods] * (age <= t)[..., None]).cumsum(axis=0) * holds)
