"""What a control method provides. The front door picks one, and then asks no more about its kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from analysis.judging.comparison import Comparison, Shortfall
from analysis.readings.history import History, When
from analysis.simulation.setup import Start
from anytown.case import Case
from anytown.settings import unused
from anytown.settings.model import Settings
from anytown.stages import Modelled, Plan
from networks.network import Network, Tank
from networks.profile import Profile
from networks.support.about import Mode
from networks.support.errors import InputError
from networks.support.words import number, percent, some
from synthesis.controllers.base import Controller
from synthesis.errors import SolverError
from synthesis.policy import AnyPolicy, Policy
from synthesis.robust.solve import ideal_cost
from synthesis.uncertainty.daily_sets import DailySet
from synthesis.uncertainty.sets import Box

if TYPE_CHECKING:
    import pandas as pd

P = TypeVar("P", bound=AnyPolicy)
A = TypeVar("A", bound=Policy)


class Method(ABC, Generic[P]):
    name: ClassVar[str]  # for `--method` and the summary
    title: ClassVar[str]  # as a sentence names it
    family: ClassVar[str] = ""  # the name by which a setting's definition says that it is for this method
    mode: ClassVar[Mode]  # "pumps" if it switches real pumps, "injection" if it sets flows
    policy_class: type[P]  # its `kind` leads from a saved policy back to this method
    remembered: ClassVar[tuple[str, ...]] = ()  # settings that its policies keep, though those of others do not
    needs_health: ClassVar[bool] = False  # whether its planning starts from today's controls
    needs_computer: ClassVar[bool] = True  # to run it in service, where a PLC will not do
    forecasts: ClassVar[bool] = False  # whether it plans on each day's forecast, where there is one
    reacts: ClassVar[bool] = True  # to the tanks or the demand; what does not is never recommended
    trails: ClassVar[str] = ""  # a method that nearly always does better; this one is tried only if that one leads
    most_steps_back: ClassVar[int] = 3  # in one contest, since each takes a long run
    no_readings: ClassVar[str] = "This policy does not react to readings, so there is no next setting."
    rule_role: ClassVar[str] = ""  # a sentence on what the affine rule is for, if it does not itself set the flows

    @abstractmethod
    def plan(self, case: Case) -> Plan:
        """A policy for `case.limits`, solved and tuned."""

    @abstractmethod
    def check(self, policy: P, network: Network) -> dict[str, Any]:
        """Refuse a saved policy that does not suit the network. Returns the settings that the policy fixes."""

    @abstractmethod
    def summary(self, policy: P, days: float) -> dict[str, Any]:
        """Costs are for a day, of which the policy's horizon has `days`."""

    @abstractmethod
    def heading(self, summary: dict[str, Any]) -> str:
        """Of the section on the policy that has this summary."""

    @abstractmethod
    def describe(self, summary: dict[str, Any], by_day: bool) -> Iterator[tuple[str, str]]:
        """That section's labelled sentences."""

    def draft(self, case: Case) -> Plan:
        """A plan without its last trial, for a caller that tries it and has it stepped back."""
        return self.plan(case)

    def stepped_back(self, plan: Plan, case: Case, against: Comparison, shortfalls: Sequence[Shortfall]) -> Plan | None:
        """A plan that is nearer to today's controls where this one fell short, if there is one."""
        return None

    def eased(self, plan: Plan, case: Case, least_saving: float) -> Plan | None:
        """For a case that asks for less service. None if it would not save that share of today's cost."""
        return self.draft(case)

    def todays(self, plan: Plan, case: Case) -> Plan | None:
        """Today's controls as a plan, if this method can express them."""
        return None

    def simple_rule(self, plan: Plan, case: Case) -> Plan | None:
        """What an engineer would set in five minutes, if this method started from that."""
        return None

    def inspect(self, case: Case) -> Modelled:
        """Its model of the network."""
        return Modelled()

    def adopt(self, policy: P, case: Case) -> Modelled:
        """What the validation of a saved policy needs, and its report shows."""
        return Modelled()

    def controller(self, plan: Plan, case: Case) -> Controller:
        return plan.policy.controller()

    def fixed_schedule(self, policy: P, network: Network, start: Start) -> Controller | None:
        """The schedule that is optimal for the forecast, if there is one."""
        return None

    def to_read(self, policy: P, network: Network | None) -> tuple[list[Tank], Sequence[str]]:
        """The tanks, and the pumps or stations, that an operator's readings name."""
        raise InputError(self.no_readings)

    def stations(self, policy: P) -> Mapping[str, tuple[str, ...]]:
        """For each pump, all that may share a flow meter with it, as far as the policy knows."""
        return {}

    def next_setting(
        self, policy: P, history: History, price: Profile | None, when: When
    ) -> tuple[dict[str, Any], list[str]]:
        """Fields of `NextSetting`, such as the `flows_m3h` or the `runs` of the coming period; and warnings."""
        raise InputError(self.no_readings)

    def unused_notes(self, settings: Settings) -> Iterator[str]:
        yield from unused.by_method(settings, self.name, self.family, self.mode)
        if settings.forecasting and not self.forecasts:
            yield f"The {self.name} method does not plan on forecasts, so it has to hold for the demand of all seasons."

    def switched_pumps(self, policy: P) -> Sequence[str]:
        """Those whose starts it answers for."""
        return self.to_read(policy, None)[1]

    def why_idle(self, policy: P) -> str | None:
        """Why the policy changes nothing, if that is so."""
        return None

    def what_to_install(self, policy: P, network: Network) -> str:
        return (
            f"It switches {named_links(self.switched_pumps(policy), network)}, which needs a computer that reads the "
            "tanks' levels at the start of each period and passes on what `anytown next` gives."
        )

    def files(self, policy: P, network: Network, days: int) -> "Mapping[str, bytes | pd.DataFrame]":
        """What a run's folder has for this method alone, by file name."""
        return {}


class AffineMethod(Method[A]):
    """One whose policy has an affine rule."""

    def heading(self, summary: dict[str, Any]) -> str:
        basis = "a fixed schedule" if summary["lag"] is None else f"lag {summary['lag']}"
        extent = "day after day" if summary["cyclic"] else "once, from the initial volume"
        within = f"±{percent(summary['theta'])}"
        if summary["set"] not in ("box", None):
            within = f"a set ({summary['set'].replace('_', ' ')}) of up to {within}"
        return f"Policy for demand within {within}: {basis}, {extent}"

    def describe(self, summary: dict[str, Any], by_day: bool) -> Iterator[tuple[str, str]]:
        ideal = "" if summary["ideal_cost"] is None else f" Known demand would cost {number(summary['ideal_cost'])}."
        costs = f"is expected to cost {number(summary['expected_cost'])}, and {number(summary['worst_cost'])} at worst"
        yield "Affine rule", f"On its model {'a day' if by_day else 'the horizon'} {costs}.{ideal}"

    def summary(self, policy: A, days: float) -> dict[str, Any]:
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


def no_guarantee(reasons: Mapping[str, str]) -> Iterator[str]:
    """A sentence for each reason why stores have none."""
    for why in dict.fromkeys(reasons.values()):
        names = [name for name in reasons if reasons[name] == why]
        yield f"There is no guarantee for {'any of ' * (len(names) > 1)}{some(names, 12)}: {why}."


def named_links(links: Sequence[str], network: Network) -> str:
    """Such as "pumps 1, 2 and valve V1". In a sentence, a bare ID reads as a count."""
    pumps = {pump.name for pump in network.pumps}
    by_kind = {
        "pump": [name for name in links if name in pumps],
        "valve": [name for name in links if name not in pumps],
    }
    return " and ".join(f"{kind}{'s' * (len(names) > 1)} {some(names, 12)}" for kind, names in by_kind.items() if names)


def check_elements(network: Network, pumps: Iterable[str], tanks: Iterable[Tank]) -> None:
    """Refuse a policy for pumps or tanks that the network does not have."""
    remedy, own = f"Solve a policy for {network.name}.", {tank.name: tank for tank in network.tanks}
    known = {each.name for each in network.switchable}
    if missing := [name for name in pumps if name not in known]:
        raise InputError(f"The policy switches pump {some(missing)}, which {network.name} does not have. {remedy}")
    for tank in tanks:
        same = own.get(tank.name)
        if same is None or max(abs(same.min_m3 - tank.min_m3), abs(same.max_m3 - tank.max_m3)) > 0.01 * tank.max_m3:
            raise InputError(
                f"The policy is for a tank {tank.name} of {tank.min_m3:,.1f} to {tank.max_m3:,.1f} m³, which "
                f"{network.name} does not have. {remedy}"
            )


@lru_cache(1)
def _ideal_cost(policy: Policy) -> float:
    with suppress(SolverError):  # a figure on the side is not worth a finished run
        return ideal_cost(policy.model, cyclic=policy.cyclic)
    return math.nan
