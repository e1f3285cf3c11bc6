"""Options that save more by giving up some pressure or some stored water. Each is validated as the advice is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from analysis.judging.comparison import Comparison
from analysis.judging.service import FILL_SLACK, PRESSURE_SLACK_M, lowest
from anytown.case import Case
from anytown.commands.recommend.advice import Option
from anytown.commands.recommend.confirmation import Confirmation, Confirmed
from anytown.commands.recommend.contest import Contest, Entry
from anytown.commands.recommend.year import simulated_year
from anytown.methods import choice, method_of
from networks.site_limits import YEAR_DAYS
from networks.support.display import PRESSURE
from networks.support.words import some

LEAST_GAIN = 0.01  # of today's cost, by which an option must beat the advice
_EASED = {"pressure": ("service_pressure_m", 0.7), "storage": ("service_fill", 0.5)}  # by default to 20 psi and 15 %


def options(
    contest: Contest, entries: Sequence[Entry], confirmation: Confirmation, advised: Confirmed | None
) -> list[tuple[Option, Confirmed]]:
    """One for each limit that is worth easing, the limit that costs most first. `entries` are those to go on from."""
    case = advised.case if advised else contest.case
    against = advised and advised.validated.fair_comparison
    mark = LEAST_GAIN + (against.saving_share if against else 0.0)
    found: list[tuple[Option, Confirmed]] = []
    for limit in _binding(contest, against):
        eased, best = _as_drafted(contest, entries, limit, mark) or _searched(contest, entries, limit, mark)
        if best and best.saving_share > mark and (done := confirmation.of(eased, best, case.settings.seed)[1]):
            found += _priced(case, done, limit, mark)
    found.sort(key=lambda each: -each[0].saving_share)
    return [(replace(option, folder=f"option-{at}"), done) for at, (option, done) in enumerate(found, 1)]


def _binding(contest: Contest, advised: Comparison | None) -> Iterator[str]:
    """The limits that easing would move, at a place that comes near them. The user's own are not eased."""
    settings = contest.case.settings
    if settings.service != "today":
        return
    theirs = lowest([contest.rival]).at_least(contest.case.health.own_service)
    ours = lowest([advised.run]) if advised else None
    standard = settings.service_standard()
    least_m = _EASED["pressure"][1] * standard.pressure_m + PRESSURE_SLACK_M
    free = [name for name, m in theirs.pressures_m.items() if m > least_m and not settings.limits.has_pressure(name)]
    if any(ours is None or ours.pressures_m[name] < standard.pressure_m + PRESSURE_SLACK_M for name in free):
        yield "pressure"
    least = _EASED["storage"][1] * standard.fill + FILL_SLACK
    free = [name for name, fill in theirs.fills.items() if fill > least and standard.reserve is None]
    if any(ours is None or ours.fills[name] < standard.fill + 2 * FILL_SLACK for name in free):
        yield "storage"


def _as_drafted(contest: Contest, entries: Sequence[Entry], limit: str, mark: float) -> tuple[Contest, Entry] | None:
    """A plan that gave today's service in its own trials, and lost its saving to this limit on other days."""
    eased = contest.eased(contest.case.changing(service="limits"))
    for first in (entry.first for entry in entries if entry.first):
        lost = first.saving_share > 2 * mark and first.short_of == {limit}
        if lost and (best := eased.held(first.plan, mark)).holds:
            return eased, best
    return None


def _searched(contest: Contest, entries: Sequence[Entry], limit: str, mark: float) -> tuple[Contest, Entry | None]:
    key, share = _EASED[limit]
    eased = contest.eased(contest.case.changing(**{key: share * getattr(contest.case.settings, key)}))
    tried = [each for entry in entries if (each := _eased(contest.case, eased, entry, mark))]
    return eased, max((each for each in tried if each.holds), key=lambda each: each.saving_share, default=None)


def _eased(case: Case, eased: Contest, entry: Entry, mark: float) -> Entry | None:
    """It remembers the service that the user asked for, so that a later validation tells what it gives up."""
    plan = choice.revised(case, entry.plan, lambda method: method.eased(entry.plan, eased.case, mark))
    return eased.held(plan, mark) if plan else None


def _priced(case: Case, done: Confirmed, limit: str, mark: float) -> Iterator[tuple[Option, Confirmed]]:
    """Beside the service that the user asked for."""
    case = replace(case, health=done.case.health).changing(seed=done.case.settings.seed, water_age=False)
    runs = replace(done.validated, standard=case.settings.service_standard())
    against = runs.fair_comparison
    if against and against.saving_share > mark:
        plan = choice.finished(case, done.plan)
        year = simulated_year(case, plan.policy, against)
        yearly = year.saving["total"] if year else YEAR_DAYS * against.saving
        option = Option(limit, _gives_up(against), against.saving_share, yearly, method_of(plan.policy).name)
        yield option, Confirmed(case, plan, runs)


def _gives_up(against: Comparison) -> str:
    clauses = []
    if consumers := against.consumers_lower:
        names = some((each.name for each in consumers), 3)
        worst = consumers[0]
        fall = f"from {PRESSURE(worst.theirs):.1f} to {PRESSURE.text(worst.ours, '.1f')}"
        clauses.append(f"the lowest pressure at {names} falls {fall}")
    if tanks := against.tanks_lower:
        names = some((each.name for each in tanks), 3)
        worst = tanks[0]
        clauses.append(
            f"the lowest fill of tank {names} falls from {100 * worst.theirs:.0f} to {100 * worst.ours:.0f} %"
        )
    return ", and ".join(clauses) or "no margin is left for keeping today's service on rare days"
