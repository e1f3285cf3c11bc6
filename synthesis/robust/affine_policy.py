"""An affine rule with its model and its guarantee, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

from synthesis.model import LinearModel
from synthesis.robust.certificate import Certificate, certify
from synthesis.robust.relaxation import Relaxation
from synthesis.robust.rule import Rule
from synthesis.robust.spread import Spread
from synthesis.uncertainty.sets import UncertaintySet

TOO_UNCERTAIN = "the model's error alone can break its limits"


@dataclass(frozen=True, eq=False, repr=False)
class AffinePolicy:
    """Each period's flows as an affine function of past demand. Costs are for the model's horizon."""

    model: LinearModel
    demands: UncertaintySet
    lag: int | None
    cyclic: bool
    rule: Rule
    lead_in: Rule | None = None  # from the initial volumes into the band in which `rule` opens
    origin: Mapping[str, Any] = field(default_factory=dict)  # the network and the overrides behind the model
    memory: int | None = None  # demands this many periods old count only by what they have left in each store
    tolerance: Relaxation | None = None  # where the policy may guarantee less than `demands`
    withdrawn: Mapping[str, str] = field(default_factory=dict)  # stores with no guarantee whatever the LP says, and why

    def __repr__(self) -> str:
        return (
            f"<Policy θ={self.theta:g} lag={self.lag} cyclic={self.cyclic}: "
            f"expected cost {self.expected_cost:.6g}, worst {self.worst_cost:.6g}>"
        )

    @property
    def theta(self) -> float:
        return self.demands.theta

    @property
    def guaranteed_share(self) -> tuple[float | None, ...]:
        """For each store, the share of its set that it can take on top of the whole model error, or None."""
        shares = self.tolerance.shares.tolist() if self.tolerance else [1.0] * len(self.model.stores)
        each = zip(self.model.stores, shares, strict=True)
        return tuple(None if name in self.unguaranteed else share for name, share in each)

    @cached_property
    def unguaranteed(self) -> dict[str, str]:
        """Why each store that has no guarantee has none. A store is guaranteed only if all that it draws on is."""
        stores = self.model.stores
        relaxed = compress(stores, self.tolerance.relaxed) if self.tolerance else ()
        reasons = dict.fromkeys(relaxed, TOO_UNCERTAIN) | dict(self.withdrawn)
        for _ in stores:
            for store, source in zip(*self.model.draws_on.nonzero(), strict=True):
                if stores[source] in reasons:
                    reasons.setdefault(stores[store], f"it draws on {stores[source]}, which has none")
        return {name: reasons[name] for name in stores if name in reasons}

    def withdrawing(self, reasons: Mapping[str, str]) -> Self:
        """Without the guarantees of these stores. One that has none already keeps its own reason."""
        new = {name: why for name, why in reasons.items() if name not in self.unguaranteed}
        return replace(self, withdrawn={**self.withdrawn, **new}) if new else self

    @property
    def guaranteed_theta(self) -> tuple[float | None, ...]:
        """The same as a θ: the share, times the store's scale, times the set's θ."""
        scales = self.tolerance.scales.tolist() if self.tolerance else [1.0] * len(self.model.stores)
        each = zip(self.guaranteed_share, scales, strict=True)
        return tuple(None if share is None else share * scale * self.theta for share, scale in each)

    @cached_property
    def spread(self) -> Spread:
        """The observed demands for which the certificate holds."""
        if self.tolerance is None:
            return Spread.of(self.model, self.demands)
        return Spread.of(
            self.model, self.demands, self.tolerance.scales * self.tolerance.shares, self.tolerance.error_m3
        )

    @property
    def worst_cost(self) -> float:
        """No demand in the set costs more."""
        return self.certificate.worst_cost

    @property
    def expected_cost(self) -> float:
        """The cost of the nominal demand, and the mean for any demands whose mean is nominal.

        A peak charge is not affine in the demands: with one, the mean lies between this and `worst_cost`.
        """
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
        closing = self.rule.opening if self.cyclic else None
        slack_m3 = self.tolerance.slack_m3 if self.tolerance else None
        return certify(self.model, self.spread, self.lag, rule, closing, slack_m3)
