"""The validation of what was chosen. A choice that it contradicts steps back, and is validated on a fresh seed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from analysis.judging.margin import VERDICT
from analysis.simulation.simulation import Progress
from anytown.case import Case
from anytown.commands.recommend.contest import Contest, Entry, shortfalls, stepped_back
from anytown.commands.recommend.objections import objection
from anytown.commands.validate import setup_of, validated
from anytown.stages import Plan, Validated

_MOST_SEEDS = 3
_MOST_STEPS = 4  # on one seed, each of which takes a validation
_SEED_STEP = 1000  # well clear of the next seeds, which a user will try
_SEEDS = 2**63


class Confirmed(NamedTuple):
    case: Case  # with the seed of its validation, and the health that this found
    plan: Plan
    validated: Validated


@dataclass(frozen=True, eq=False)
class Confirmation:
    """The rivals' runs serve every validation that has their seed and their tolerance."""

    progress: Progress | None
    earlier: list[Confirmed]

    def of(self, contest: Contest, entry: Entry, seed: int, is_advice: bool = False) -> tuple[Entry, Confirmed | None]:
        """The entry as far as it had to step back, or with the reason for withdrawing it.

        The water's age takes EPANET several times as long as the rest, so it is tracked for the advice alone.
        """
        water_age = is_advice and contest.case.settings.water_age
        for turn in range(_MOST_SEEDS):
            case = contest.case.changing(seed=(seed + turn * _SEED_STEP) % _SEEDS, water_age=water_age)
            done = self.validated(case, entry.plan)
            if (against := done.validated.fair_comparison) is None:
                why = "today's controls did not work on the same demands, so there was nothing to compare it with."
                break
            found = shortfalls(case, entry.plan, against, VERDICT)
            if not (objected := objection(against, found)):
                return entry, done
            why = objected
            if not (entry.first and entry.first.short_of):
                entry = replace(entry, first=replace(entry, short_of=frozenset(each.kind for each in found)))
            nearer = self._stepped_back(done) if found and turn + 1 < _MOST_SEEDS else None
            if not (nearer and (again := contest.held(nearer)).holds):
                break
            entry = replace(again, first=entry.first)
        rejected = f"It held when the methods were compared, but {why}"
        return replace(entry, candidate=replace(entry.candidate, rejected=rejected)), None

    def validated(self, case: Case, plan: Plan) -> Confirmed:
        controller = plan.policy.controller()
        setup = setup_of(case, controller, plan.policy)
        known = None
        for other, _, runs in self.earlier:
            same_tolerance = runs.run.conditions and runs.run.conditions.fine_tolerance == setup.fine_tolerance
            has_ages = other.settings.water_age or not case.settings.water_age
            if same_tolerance and has_ages and other.settings.seed == case.settings.seed:
                case, known = replace(case, health=runs.health), runs.rivals
        runs = validated(case, setup, controller, self.progress, known=known)
        done = Confirmed(replace(case, health=runs.health), plan, runs)
        if known is None:
            self.earlier.append(done)
        return done

    def _stepped_back(self, done: Confirmed) -> Plan | None:
        """Until it holds on the demands that contradicted it."""
        case, plan = done.case.changing(water_age=False), done.plan
        against = done.validated.fair_comparison
        steps = 0
        while against and (found := shortfalls(case, plan, against, VERDICT)):
            if steps == _MOST_STEPS or not (nearer := stepped_back(case, plan, against, found)):
                return None
            plan, steps = nearer, steps + 1
            against = self.validated(case, plan).validated.fair_comparison
        return plan
