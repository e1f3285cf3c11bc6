"""`anytown schedule`: the cheapest schedule for one day of known demand."""

from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.scenarios.demands import Demands, Scenario
from analysis.simulation.setup import Setup
from analysis.simulation.simulation import Progress, simulate
from analysis.simulation.validation import Validation
from anytown import inputs
from anytown.case import Case
from anytown.commands.schedule.outcome import ScheduleOutcome
from anytown.commands.schedule.search import find_schedule
from anytown.methods import method_of
from anytown.methods.saved_policy import origin_of
from anytown.parallel.workers import Cluster
from anytown.reports.text.limits import broken_limits
from anytown.reports.text.schedule import describe, notes_on
from anytown.settings import unused as unused_settings
from anytown.settings.loading import Config
from anytown.settings.model import PathArgument
from anytown.stages import Plan
from anytown.study import Study
from networks.inp.reader import NetworkSource
from networks.support.display import shown_in
from synthesis.schedule.policy import SchedulePolicy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCHEDULE_FILES = ("schedule.csv", "schedule.inp", "policy.json", "settings.toml", "summary.json", "report.html")


class Schedule(ScheduleOutcome):
    """`print` shows the summary for people, and `summary()` that for programs. `validate` takes it as a policy."""

    def __str__(self) -> str:
        with shown_in(self.settings.units):
            return describe(self)

    def __repr__(self) -> str:
        return f"<Schedule for {self.network.name}, which costs {self.cost:.6g}>"

    def _repr_html_(self) -> str:
        from anytown.reports.pages.schedule_page import schedule_page

        with shown_in(self.settings.units):
            return schedule_page(self).html(whole=False)

    def figures(self) -> dict[str, "Figure"]:
        """The report's charts as new Matplotlib figures, by the names of their files."""
        from anytown.reports.pages.schedule_page import schedule_page

        with shown_in(self.settings.units):
            return {chart.name: chart.figure() for chart in schedule_page(self).charts}

    def save(self, folder: PathArgument, *, overwrite: bool = False) -> Path:
        """Write schedule.csv, schedule.inp and the report. Other results there are replaced only with `overwrite`."""
        from anytown.output.schedule_folder import save_schedule

        with shown_in(self.settings.units):
            return save_schedule(self, Path(folder), overwrite)


def schedule(
    network: NetworkSource = "anytown",
    *,
    config: Config = None,
    progress: Progress | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Schedule:
    """Find the cheapest schedule for the INP's first day. Raises `NoPolicyError` if none was found within the rules."""
    return schedule_of(Study(network, config, **settings), progress, jobs, scheduler)


def schedule_of(study: Study, progress: Progress | None, jobs: int | None, scheduler: str | None) -> Schedule:
    settings = study.settings
    case = replace(Case.of(study.network, settings), cluster=Cluster(jobs, scheduler))
    network = case.network
    with shown_in(settings.units):
        found = find_schedule(case, progress)
        day = _simulated(case, found.policy)
        notes = (*network.notes, *inputs.units_hint(network, settings), *notes_on(found))
        notes += tuple(f"When the day is simulated: {sentence}" for sentence in broken_limits(day))
    origin = origin_of(case, method_of(found.policy), Plan(found.policy))
    notes += (*unused_settings.in_any_study(settings), *unused_settings.by_schedule(settings))
    values = {field.name: getattr(found, field.name) for field in fields(found)}
    values |= {"policy": found.policy.with_origin(origin), "notes": notes, "limit_checks": day.limit_checks}
    # An interrupted search must not take the place of a finished one unasked.
    values["fingerprint"] = None if found.interrupted else study.fingerprint("schedule")
    values["inputs"] = frozenset(study.inputs)
    return Schedule(**values)


def _simulated(case: Case, policy: SchedulePolicy) -> Validation:
    """Its own day on the closed loop, where the audit sees what the pumps really did."""
    known = Demands(case.network, Scenario(temporal=0, spatial=0), policy.period_s)
    return simulate(Setup(case.network, known, range(1), case.limits).as_trial(), policy.controller())
