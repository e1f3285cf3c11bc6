"""Each method's entry in the contest. One that needs a computer is planned only if it has a chance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from analysis.judging.margin import VERDICT
from anytown.case import Case
from anytown.commands.recommend.advice import Candidate
from anytown.commands.recommend.contest import Contest, Entry
from anytown.methods import METHODS, choice
from anytown.methods.protocol import Method
from anytown.parallel.workers import ClusterError
from anytown.settings.model import Settings
from anytown.stages import Plan
from networks.support.errors import InputError
from networks.support.words import fine_percent
from synthesis.errors import NoPolicyError, SolverError

COMPUTER_GAIN = 0.02  # of today's cost, by which a method that needs a computer must beat one that a PLC can run


@dataclass(frozen=True, eq=False)
class Entries:
    by_method: dict[str, Entry]
    absent: dict[str, Candidate]  # the methods that have no plan, and why
    simple_rule: Entry | None

    @property
    def ranked(self) -> list[Entry]:
        """Those that hold, in the order of preference."""
        holding = (entry for entry in self.by_method.values() if entry.holds)
        return sorted(holding, key=lambda entry: preference(entry.candidate))

    @property
    def last_resorts(self) -> list[Entry]:
        """Those that gave today's service in the contest, though without the margin. The validation may confirm it."""
        narrow = [
            each for each in self.by_method.values() if each.short_of and each.short_of <= {"pressure", "storage"}
        ]
        found = [each for each in narrow if each.candidate.same_service and each.saving_share > 0]
        if self.simple_rule and self.simple_rule.holds:
            found.append(self.simple_rule)
        cleared = (replace(each, candidate=replace(each.candidate, rejected=None)) for each in found)
        return sorted(cleared, key=lambda entry: preference(entry.candidate))


def methods(settings: Settings) -> list[Method[Any]]:
    offered = [method for method in METHODS if method.mode == "pumps" and method.reacts]
    if not (named := [method for method in offered if settings.method in (None, method.name)]):
        names = ", ".join(method.name for method in offered)
        raise InputError(f"settings: there is no method {settings.method!r} to try. Name one of: {names}.")
    return named


def preference(candidate: Candidate) -> float:
    """Less is better."""
    needs_computer = next(method.needs_computer for method in METHODS if method.name == candidate.method)
    return COMPUTER_GAIN * needs_computer - (candidate.saving_share or 0)


def entered(contest: Contest, ceiling_share: float) -> Entries:
    """What a PLC can run comes first, since it sets the mark for the others."""
    found = Entries({}, {}, None)
    errors: list[Exception] = []
    tried = sorted(methods(contest.case.settings), key=lambda method: method.needs_computer)
    for method in tried:
        if why := _why_not_tried(method, found, ceiling_share):
            found.absent[method.name] = Candidate(method.name, method.title, why)
        elif isinstance(plan := drafted(contest.case, method), Exception):
            errors.append(plan)
            found.absent[method.name] = Candidate(method.name, method.title, one_line(plan))
        else:
            found = _with_entry(found, contest, method, plan)
    if len(errors) == len(tried) and all(isinstance(error, InputError) for error in errors):
        raise errors[0]  # bad input is no reason to keep anything
    return found


def drafted(case: Case, method: Method[Any]) -> Plan | Exception:
    """Or else why the method has no plan."""
    try:
        return choice.draft(case.changing(method=method.name), method)
    except ClusterError:
        raise  # that says nothing about the method
    except (NoPolicyError, SolverError, InputError) as error:
        return error


def one_line(error: Exception) -> str:
    lines: Sequence[str] = [line.removeprefix("- ") for line in str(error).splitlines()]
    return " ".join(line if line.endswith((".", ":")) else f"{line}." for line in lines)


def _mark(method: Method[Any], found: Entries) -> float:
    """The share that it must save to be preferred."""
    best = min((preference(entry.candidate) for entry in found.ranked), default=None)
    return 0.0 if best is None else COMPUTER_GAIN * method.needs_computer - best


def _why_not_tried(method: Method[Any], found: Entries, ceiling_share: float) -> str | None:
    if found.ranked and method.needs_computer and ceiling_share < _mark(method, found):
        most = fine_percent(max(ceiling_share, found.ranked[0].saving_share))
        return f"It was not tried, as no control is likely to save more than {most}, and it needs a computer."
    leader = found.by_method.get(method.trails) or found.absent.get(method.trails)
    if leader and leader not in found.ranked[:1]:
        title = (leader.candidate if isinstance(leader, Entry) else leader).title
        return f"It was not tried, as it seldom does better than {title}, which did not come first."
    return None


def _with_entry(found: Entries, contest: Contest, method: Method[Any], plan: Plan) -> Entries:
    """The simple rule takes the place of what started from it, if it does better."""
    case = contest.case
    for earlier in found.by_method.values():
        plan = replace(plan, rival_pressures_m=plan.rival_pressures_m or earlier.plan.rival_pressures_m)
    entry = contest.held(plan, _mark(method, found))
    simple = None
    if rule := choice.revised(case, plan, lambda each: each.simple_rule(plan, case)):
        to_beat = entry.saving_share if entry.holds else 0.0
        simple = contest.held(rule, to_beat, VERDICT)
        if simple.holds and simple.saving_share > to_beat:
            simple = contest.held(simple.plan, to_beat)
            if simple.holds and simple.saving_share > to_beat:
                entry = replace(simple, plan=replace(simple.plan, hindrance=entry.plan.hindrance), first=entry.first)
    return Entries(found.by_method | {method.name: entry}, found.absent, simple or found.simple_rule)
