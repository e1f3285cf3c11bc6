"""Why a run is no ground for a recommendation: what the judge found, in words."""

from collections.abc import Collection, Iterator

from analysis.judging.comparison import Comparison
from analysis.judging.margin import Margin
from analysis.judging.service import Lower
from analysis.simulation.faults import failed_days
from analysis.simulation.limit_audit import LimitCheck
from anytown.reports.text import causes
from networks.support.display import PRESSURE
from networks.support.words import count, fine_percent


def objection(against: Comparison | None, margin: Margin, today: bool, switched: Collection[str]) -> str | None:
    """The weightiest, as a sentence that begins in lower case."""
    if against is None:
        return "today's controls did not work on the same demands, so there was nothing to compare it with."
    return next(_objections(against, margin, today, switched), None)


def _objections(against: Comparison, margin: Margin, today: bool, switched: Collection[str]) -> Iterator[str]:
    run, rival = against.run, against.rival
    if len(run.complete_days) < run.days_asked:
        why = " ".join(causes.why_failed(run, against.standing, against, planned=True))
        yield f"only {len(run.complete_days)} of its {count(run.days_asked, 'day')} could be simulated. {why}"
    if not (run.fit_for_service(against.standing) and against.as_safe):
        ours, theirs = (len(failed_days(each.log, against.standing)) for each in (run, rival))
        text = f"it failed on {ours} of {count(run.days, 'day')}, and today's controls on {theirs} of {rival.days}."
        yield " ".join([text, *causes.faults(run, against.standing)])
    for kind, name, detail in against.shortfalls(margin, today, switched):
        if isinstance(detail, LimitCheck):
            yield f"it broke {detail} ({detail.kind}) on {detail.days_broken} of {count(run.days, 'day')}."
        elif isinstance(detail, Lower) and kind == "pressure":
            now, before = (PRESSURE.text(metres, ".1f") for metres in (detail.ours, detail.theirs))
            yield f"it let the pressure at {name} fall to {now}, against {before} today."
        elif isinstance(detail, Lower):
            now, before = fine_percent(detail.ours), fine_percent(detail.theirs)
            yield f"it drew tank {name} down to {now}, against {before} today."
    if not against.better:
        yield " ".join(
            [f"it cost {fine_percent(abs(against.saving_share))} more.", *list(causes.why_dearer(against))[1:]]
        )
    if not against.saves_surely:
        yield f"its saving of {fine_percent(against.saving_share)} may be chance."
