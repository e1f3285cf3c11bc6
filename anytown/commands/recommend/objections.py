"""Why a run is no ground for a recommendation: what the judge found, in words."""

from collections.abc import Iterator, Sequence

from analysis.judging.comparison import Comparison, Shortfall
from analysis.judging.service import Lower
from analysis.simulation.faults import Fault, failed_days
from analysis.simulation.limit_audit import LimitCheck
from anytown.reports.text import causes
from networks.support.display import PRESSURE
from networks.support.words import count, fine_percent


def objection(against: Comparison, shortfalls: Sequence[Shortfall], must_save: bool = True) -> str | None:
    """The weightiest, as a sentence that begins in lower case. A run may fail if it is as safe as its rival."""
    why = next(_against_service(against, shortfalls), None)
    return why or (next(_against_cost(against), None) if must_save else None)


def _against_service(against: Comparison, shortfalls: Sequence[Shortfall]) -> Iterator[str]:
    run, rival = against.run, against.rival
    if len(run.complete_days) < run.days_asked:
        why = " ".join(causes.why_failed(run, against.standing, against, planned=True))
        yield f"only {len(run.complete_days)} of its {count(run.days_asked, 'day')} could be simulated. {why}"
    if not against.as_safe:
        ours, theirs = (len(failed_days(each.log, against.standing)) for each in (run, rival))
        text = f"it failed on {ours} of {count(run.days, 'day')}, and today's controls on {theirs} of {rival.days}."
        yield " ".join([text, *causes.faults(run, against.standing)])
    for kind, name, detail in shortfalls:
        if isinstance(detail, LimitCheck):
            yield f"it broke {detail} ({detail.kind}) on {detail.days_broken} of {count(run.days, 'day')}."
        elif isinstance(detail, Lower) and kind == "pressure":
            now, before = (PRESSURE.text(metres, ".1f") for metres in (detail.ours, detail.theirs))
            yield f"it let the pressure at {name} fall to {now}, against {before} today."
        elif isinstance(detail, Lower):
            now, before = fine_percent(detail.ours), fine_percent(detail.theirs)
            yield f"it drew tank {name} down to {now}, against {before} today."
        elif isinstance(detail, Fault):
            yield f"it had a fault ({detail}) on other days than today's controls, and not on clearly fewer."


def _against_cost(against: Comparison) -> Iterator[str]:
    if not against.saves:
        more = fine_percent(abs(against.saving_share))
        yield " ".join([f"it cost {more} more.", *list(causes.why_dearer(against))[1:]])
    if not against.saves_surely:
        yield f"its saving of {fine_percent(against.saving_share)} may be chance."
