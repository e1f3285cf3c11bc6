"""A run's limits in sentences and in rows, from the audit's own entries."""

from collections.abc import Collection, Iterable, Iterator

from analysis.simulation.limit_audit import AUDITS, LimitCheck
from analysis.simulation.validation import Validation
from networks.support.words import count, some


def broken_limits(run: Validation) -> Iterator[str]:
    """Those that the user set. A low pressure is told with the failed days."""
    yield from _sentences("It", (check for check in run.limit_checks if check.set_by_user and check.is_judged))


def notes_on_limits(run: Validation, switched: Collection[str]) -> Iterator[str]:
    """For a policy: the defaults that it planned for and broke, and why it may have broken any limit."""
    broken = [check for check in run.limit_checks if check.is_judged and check.days]
    of_pumps = [check for check in broken if AUDITS[check.kind].element == "pump"]
    yield from _sentences("The policy", (e for e in of_pumps if not e.set_by_user and e.element in switched))
    if names := dict.fromkeys(check.element for check in of_pumps if check.element not in switched):
        yield f"Pump {some(names)} keeps today's controls, under which it breaks a limit on starts, runs or rests."
    days = {day for check in of_pumps if check.element in switched for day in check.days}
    if days & run.days_with(["tank_full"]):
        yield "A full tank stops a pump whatever its controller asks, which may be why it broke a limit on switching."
    yield from dict.fromkeys(AUDITS[check.kind].hint for check in broken if AUDITS[check.kind].hint)


def shown_checks(run: Validation) -> list[LimitCheck]:
    """All that were broken, and of each other kind the tightest."""
    shown = []
    for kind in AUDITS:
        checks = sorted((check for check in run.limit_checks if check.kind == kind), key=lambda check: -check.excess)
        shown += [check for check in checks if check.days] or checks[:1]
    return shown


def limit_rows(run: Validation) -> Iterator[tuple[str, str]]:
    for kind in AUDITS:
        if checks := [check for check in shown_checks(run) if check.kind == kind]:
            worst = checks[0]
            days = len({day for check in checks for day in check.days})
            outcome = f"was BROKEN on {count(days, 'day')}" if days else "was kept"
            outcome = f"was passed on {count(days, 'day')}" if days and not worst.set_by_user else outcome
            where = f" at {worst.place}" if worst.element else ""
            value = "" if worst.worst is None else f" The worst was {AUDITS[kind].show(worst.worst)}{where}."
            limit = f"{AUDITS[kind].title} of {AUDITS[kind].show(worst.limit)}"
            yield "Limit", f"The {limit}{'' if worst.set_by_user else ', a default,'} {outcome}.{value}"


def _sentences(subject: str, checks: Iterable[LimitCheck]) -> Iterator[str]:
    broken = sorted((check for check in checks if check.days), key=lambda check: -check.excess)
    for kind, audit in AUDITS.items():
        if ours := [check for check in broken if check.kind == kind]:
            worst = ours[0]
            days = count(len({day for check in ours for day in check.days}), "day")
            others = f", and at {some(check.element for check in ours[1:])}," if ours[1:] else ""
            yield f"{subject} broke {worst}{others} on {days}; the worst was {audit.show(worst.worst or 0.0)} ({kind})."
