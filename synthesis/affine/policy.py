"""A policy whose affine rule itself switches the real pumps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from networks.profile import Array
from synthesis.affine.controller import RuleSwitcher
from synthesis.arrays import frozen_array
from synthesis.model import LinearModel
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.policy import PumpPolicy
from synthesis.mpc.switcher import PumpSwitcher
from synthesis.policy import Policy
from synthesis.policy_file import naming_damage

_LEAST_EFFECT = 0.02  # of a group's greatest ripple: smaller ones are the regression's noise


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SwitchedRulePolicy(PumpPolicy):
    kind: ClassVar[str] = "affine pump policy"
    ripple_m3: Array | None = None  # stores × groups: by how much its switching lets a store differ from the rule

    def switcher(self, design: MpcDesign, first_period: int) -> PumpSwitcher:
        assert self.ripple_m3 is not None
        return RuleSwitcher(design, self, self.ripple_m3, first_period)

    @staticmethod
    def rule_for(model: LinearModel, error_m3: Array, design: MpcDesign, solve: Callable[..., Policy]) -> Policy:
        """Where a store cannot take the model's error in every period, the error is left to the recovery instead.

        Eased limits would have the rule plan to empty that store. The rule plans for the demand that lasts, and keeps
        room for the rest for one lag. What the recovery makes up counts as error of the stores that it is drawn from.
        """
        rule, tuning = solve(model, error_m3=error_m3), design.parameters
        assert rule.tolerance is not None
        scales, left_m3 = rule.tolerance.scales, error_m3 + (1 - tuning.lasting_demand) * design.radius_m3
        room_m3 = tuning.widest_margin * (model.volume_max_m3 - model.volume_min_m3).clip(0)
        reasons: dict[str, str] = {}
        while rule.unguaranteed.keys() - reasons:
            reasons = rule.unguaranteed | reasons
            fed_back = np.isin(model.stores, list(reasons))
            margin_m3 = np.minimum(left_m3 * (design.lag or 1), room_m3) * fed_back
            drawn_m3 = (left_m3.max(axis=0) * fed_back) @ model.draws_on
            rule = solve(
                replace(model, volume_min_m3=model.volume_min_m3 + margin_m3),
                error_m3=(error_m3 + drawn_m3) * ~fed_back,
                scales=np.where(fed_back, tuning.lasting_demand * scales, scales),
            )
        return replace(rule, withdrawn=reasons)

    def table(self) -> dict[str, Any]:
        return super().table() | {"ripple_m3": self.ripple_m3}

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: object) -> Self:
        policy = super().from_table(table, source)
        with naming_damage(source):
            model = policy.design.model
            ripple_m3 = frozen_array(table["ripple_m3"], (len(model.stores), len(model.groups)), "ripple_m3")
            if ripple_m3.min() < 0 or not ripple_m3.any(axis=0).all():
                raise ValueError("each group should have a ripple_m3 above 0")
        return replace(policy, ripple_m3=ripple_m3)


def ripple_of(design: MpcDesign) -> Array:
    """Stores × groups. Like the size of a batch, it grows with the square root of what a start is worth."""
    tuning = design.parameters
    ripple_m3 = design.cycling_m3 / 2 * np.sqrt(design.switch_penalty / tuning.switch_penalty)
    shares = ripple_m3 / (design.max_m3 - design.min_m3).min(axis=0)[:, None].clip(1e-9)
    ripple_m3 *= np.minimum(tuning.widest_margin / shares.max(axis=0), 1)
    return np.asarray(ripple_m3 * (ripple_m3 > _LEAST_EFFECT * ripple_m3.max(axis=0)))
