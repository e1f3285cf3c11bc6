"""The methods beside today's controls, on demands of their own. One that falls short steps back until it holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, pairwise
from operator import call

from analysis.judging.comparison import Comparison, Shortfall, water_price
from analysis.judging.margin import CHOICE, Margin
from analysis.judging.year import billing_periods
from analysis.simulation.faults import failed_days
from analysis.simulation.setup import Setup
from analysis.simulation.simulation import simulate
from analysis.simulation.validation import Validation, joined
from analysis.tuning.trials import FIRST_SEED
from anytown import inputs
from anytown.case import Case, timing
from anytown.commands.recommend.advice import Candidate
from anytown.commands.recommend.objections import objection
from anytown.commands.validate import setup_of
from anytown.methods import choice, method_of
from anytown.parallel.workers import Workers
from anytown.stages import Plan
from networks.support.progress import stage
from synthesis.controllers.base import OwnControls
from synthesis.policy import AnyPolicy

_LEAST_DAYS = 200  # so that a failure on one day in a hundred shows, however short the validation is
_SEED = FIRST_SEED + 300  # which no trial and no validation has
_PARTS = 4  # of the days, which run at once


@dataclass(frozen=True, eq=False)
class Entry:
    """A plan, as it did in the contest."""

    plan: Plan
    candidate: Candidate
    short_of: frozenset[str] = frozenset()  # the kinds of its shortfalls
    first: "Entry | None" = None  # as it first fell short

    @property
    def holds(self) -> bool:
        return self.candidate.rejected is None

    @property
    def saving_share(self) -> float:
        return self.candidate.saving_share or 0.0


class Contest:
    def __init__(self, case: Case, rivals: dict[bool | None, Validation] | None = None) -> None:
        self.case = case
        self._rivals = {} if rivals is None else rivals  # by their tolerance

    @property
    def days(self) -> int:
        return contest_days(self.case)

    @property
    def rival(self) -> Validation:
        return self._rival_in(self._setup(None))

    def eased(self, case: Case) -> "Contest":
        """For a case that asks for less service."""
        return Contest(case, self._rivals)

    def run(self, policy: AnyPolicy) -> Validation:
        return self._simulated(self._setup(policy), policy)

    def today(self) -> Candidate:
        return figures("today", "today's controls", self._compared(self.rival, self.rival))

    def held(self, plan: Plan, to_beat: float = 0.0, margin: Margin = CHOICE) -> Entry:
        """It steps back only while it still saves the share `to_beat`."""
        case, method = self.case, method_of(plan.policy)
        if why := method.why_idle(plan.policy):
            return Entry(plan, Candidate(method.name, method.title, why))
        first = None
        for steps in count():
            stage("Comparing %s with today's controls", method.title)
            against = self._compared(self.run(plan.policy), self._rival_in(self._setup(plan.policy)))
            found = shortfalls(case, plan, against, margin)
            why = objection(against, found)
            candidate = figures(method.name, method.title, against, why and why[0].upper() + why[1:])
            entry = Entry(plan, candidate, frozenset(each.kind for each in found), first)
            may_step = found and against.saving_share > to_beat and steps < method.most_steps_back
            if not (may_step and (nearer := stepped_back(case, plan, against, found))):
                break
            plan, first = nearer, first or entry
        return replace(entry, first=first or entry)

    def _setup(self, policy: AnyPolicy | None) -> Setup:
        case = self.case.changing(seed=_SEED, replay=False, water_age=False, days=self.days)
        setup = setup_of(case, policy.controller() if policy else OwnControls())
        later = inputs.demands(case.network, case.settings, after_days=self.case.settings.days)
        return replace(setup, kept=(), demands=later)

    def _rival_in(self, setup: Setup) -> Validation:
        if setup.fine_tolerance not in self._rivals:
            stage("Simulating today's controls")
            self._rivals[setup.fine_tolerance] = self._simulated(replace(setup, network=self.case.today), None)
        return self._rivals[setup.fine_tolerance]

    def _simulated(self, setup: Setup, policy: AnyPolicy | None) -> Validation:
        """In parts of whole weeks, unless a month's bill or a disturbance needs the days before."""
        days = len(setup.days)
        is_whole = billing_periods(setup.network, 0) or self.case.settings.disturbances
        firsts = [0] if is_whole else sorted({7 * (at * days // (7 * _PARTS)) for at in range(_PARTS)})
        parts = [
            replace(setup, days=range(first, last), most_steps=setup.most_steps * (last - first) / days)
            for first, last in pairwise([*firsts, days])
        ]
        with timing(self.case.seconds, "choice"), Workers(*self.case.cluster) as workers:
            return joined(workers.each(call, [partial(simulate_policy, part, policy) for part in parts]))

    def _compared(self, run: Validation, rival: Validation) -> Comparison:
        health, standard = self.case.health, self.case.settings.service_standard()
        return Comparison(run, rival, water_price(rival), health.standing, standard, own_service=health.own_service)


def contest_days(case: Case) -> int:
    return max(case.settings.days, _LEAST_DAYS)


def simulate_policy(setup: Setup, policy: AnyPolicy | None) -> Validation:
    """Without a policy, the network's own controls run."""
    return simulate(setup, policy.controller() if policy else OwnControls())


def shortfalls(case: Case, plan: Plan, against: Comparison, margin: Margin) -> list[Shortfall]:
    switched = method_of(plan.policy).switched_pumps(plan.policy)
    against = replace(against, rival_elsewhere_m=plan.rival_pressures_m)
    return against.shortfalls(margin, case.settings.service == "today", switched)


def stepped_back(case: Case, plan: Plan, against: Comparison, found: Sequence[Shortfall]) -> Plan | None:
    return choice.revised(case, plan, lambda method: method.stepped_back(plan, case, against, found))


def figures(method: str, title: str, against: Comparison, rejected: str | None = None) -> Candidate:
    if not against.days:
        return Candidate(method, title, rejected)
    failed = len(failed_days(against.run.log, against.standing))
    net_cost = against.summary()["net_cost"]
    return Candidate(
        method, title, rejected, net_cost, against.saving_share, failed, against.same_service, against.run.max_starts
    )
