"""A robust pumping policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from networks.errors import InputError
from synthesis.certificate import Certificate, certify
from synthesis.follower import Follower
from synthesis.model import LinearModel
from synthesis.rule import Rule
from synthesis.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """Each period's flows as an affine function of past demand. Costs are for the model's horizon."""

    model: LinearModel
    demands: UncertaintySet
    lag: int | None
    cyclic: bool
    rule: Rule
    lead_in: Rule | None = None  # from the initial volumes into the band in which `rule` opens
    origin: Mapping[str, Any] = field(default_factory=dict)  # the network and the overrides behind the model

    def __repr__(self) -> str:
        return (
            f"<Policy θ={self.theta:g} lag={self.lag} cyclic={self.cyclic}: "
            f"expected cost {self.expected_cost:.6g}, worst {self.worst_cost:.6g}>"
        )

    @property
    def theta(self) -> float:
        return self.demands.theta

    @property
    def worst_cost(self) -> float:
        return self.certificate.worst_cost

    @property
    def expected_cost(self) -> float:
        """For any demands whose mean is nominal, since the cost is affine in them."""
        return self.certificate.expected_cost

    @property
    def rules(self) -> tuple[Rule, ...]:
        return (self.rule,) if self.lead_in is None else (self.rule, self.lead_in)

    @cached_property
    def certificate(self) -> Certificate:
        """The range of every flow and volume over the uncertainty set."""
        return self._certify(self.rule)

    @property
    def violations(self) -> tuple[str, ...]:
        """What the closed-form check finds wrong; nothing, for a policy that was solved or loaded."""
        lead_in = self._certify(self.lead_in).violations if self.lead_in else ()
        return self.certificate.violations + tuple(f"on the first day {violation}" for violation in lead_in)

    def _certify(self, rule: Rule) -> Certificate:
        return certify(self.model, self.demands, self.lag, rule, self.rule.opening if self.cyclic else None)

    def next_flows(self, past_demands_m3: Sequence[float] = (), opening_m3: float | None = None) -> dict[str, float]:
        """Each source's flow in m³/h for the coming period.

        `past_demands_m3` has the demand of every period since the tanks held `opening_m3` (by default the
        model's initial volume) at the start of a horizon. Those that the lag hides may be NaN.
        """
        past = np.asarray(past_demands_m3, dtype=float)
        visible = past[: max(len(past) - self.lag + 1, 0)] if self.lag and past.ndim == 1 else np.zeros(0)
        if past.ndim != 1 or not np.isfinite([*visible, opening_m3 or 0.0]).all():
            raise InputError("Give the past demands as one finite number for each period, and a finite opening volume.")
        if not self.cyclic and len(past) >= self.model.periods:
            raise InputError(
                f"This policy ends after {self.model.periods} periods, and {len(past)} have passed. "
                "Solve a cyclic policy to go on day after day."
            )
        follower = Follower(self, opening_m3)
        for demand_m3 in past.tolist():
            follower.decide()
            follower.observe(demand_m3)
        return dict(zip(self.model.controls, follower.decide(), strict=True))

    def save(self, path: str | PathLike[str]) -> None:
        from synthesis.policy_file import write_policy

        write_policy(self, path)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Policy":
        """Read a saved policy, and check its guarantee again."""
        from synthesis.policy_file import read_policy

        return read_policy(path)
