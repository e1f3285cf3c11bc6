"""What a control method provides. The front door picks one, and then asks no more about its kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, ClassVar, Generic, TypeVar

from analysis.controllers import Controller
from analysis.from_readings import History, When
from anytown.outcome import Outcome
from networks.network import Network, Tank
from networks.profile import Profile
from synthesis.errors import SolverError
from synthesis.policy import Policy
from synthesis.robust.solve import ideal_cost
from synthesis.uncertainty.daily_sets import DailySet
from synthesis.uncertainty.sets import Box

P = TypeVar("P", bound=Policy)


class Method(ABC, Generic[P]):
    name: ClassVar[str]  # for `--method` and the summary
    mode: ClassVar[str]  # "pumps" if it switches real pumps, "injection" if it sets flows
    policy_class: type[P]  # its `kind` leads from a saved policy back to this method
    remembered: ClassVar[tuple[str, ...]] = ()  # the settings that a policy keeps, besides those of every method
    unused: ClassVar[tuple[str, ...]] = ()  # the settings that mean nothing to it
    rule_role: ClassVar[str] = ""  # a sentence on what the affine rule is for, if it does not itself set the flows

    @abstractmethod
    def inspect(self, outcome: Outcome) -> Outcome:
        """With the method's model of the network."""

    @abstractmethod
    def plan(self, outcome: Outcome) -> tuple[Outcome, float]:
        """With a policy, solved and tuned; and the share of days that failed in its last trial."""

    @abstractmethod
    def check(self, policy: P, network: Network) -> dict[str, Any]:
        """Refuse a saved policy that does not suit the network. Returns the settings that the policy fixes."""

    @abstractmethod
    def adopt(self, policy: P, outcome: Outcome) -> Outcome:
        """With all that the validation of a saved policy needs."""

    @abstractmethod
    def controller(self, policy: P, outcome: Outcome) -> Controller:
        """What runs the policy in EPANET."""

    @abstractmethod
    def fixed_schedule(self, policy: P, network: Network, start_m3: Sequence[float] | None) -> Controller | None:
        """The schedule that is optimal for the forecast, if there is one."""

    @abstractmethod
    def to_read(self, policy: P, network: Network | None) -> tuple[list[Tank], Sequence[str]]:
        """The tanks, and the pumps or stations, that an operator's readings name."""

    @abstractmethod
    def next_setting(
        self, policy: P, history: History, price: Profile | None, when: When
    ) -> tuple[dict[str, Any], list[str]]:
        """The `flows_m3h` or the `runs` of the coming period, and warnings."""

    @abstractmethod
    def describe(self, summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
        """Labelled sentences on the policy that has this summary."""

    def summary(self, policy: P, days: float) -> dict[str, Any]:
        """Costs are for a day, of which the policy's horizon has `days`."""
        opening = policy.rule.opening
        return {
            "theta": policy.theta,
            "set": policy.demands.table()["kind"] if isinstance(policy.demands, Box | DailySet) else None,
            "lag": policy.lag,
            "cyclic": policy.cyclic,
            "worst_cost": policy.worst_cost / days,
            "expected_cost": policy.expected_cost / days,
            "ideal_cost": _ideal_cost(policy) / days,
            "horizon_hours": policy.model.horizon_hours,
            "opening_m3": [opening.low_m3.sum(), opening.high_m3.sum()],
            "closing_m3": policy.certificate.volumes_m3.nominal[-1].sum(),
        }


@lru_cache(1)
def _ideal_cost(policy: Policy) -> float:
    with suppress(SolverError):  # a figure on the side is not worth a finished run
        return ideal_cost(policy.model, cyclic=policy.cyclic)
    return math.nan
