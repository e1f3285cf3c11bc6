"""`anytown schedule`: the cheapest schedule for one day of known demand."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anytown import inputs
from anytown.commands.schedule.outcome import ScheduleOutcome
from anytown.commands.schedule.search import find_schedule
from anytown.commands.validate import Progress
from anytown.methods.saved_policy import origin_of
from anytown.outcome import Outcome
from anytown.reports.text.schedule import describe, notes_on
from anytown.settings import unused as unused_settings
from anytown.settings.model import PathArgument
from anytown.study import Config, Study
from networks.inp.reader import NetworkSource
from networks.support.display import shown_in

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
    network = inputs.priced(study.network, settings)
    with shown_in(settings.units):
        found = find_schedule(network, settings, (jobs, scheduler), progress)
        notes = (*network.notes, *inputs.units_hint(network, settings), *notes_on(found))
    origin = origin_of(Outcome("schedule", network.name, settings, None, {}, network=network, policy=found.policy))
    unused = (*unused_settings.in_any_study(settings), *unused_settings.by_schedule(settings))
    values = {field.name: getattr(found, field.name) for field in fields(found)}
    values |= {"policy": found.policy.with_origin(origin), "notes": (*notes, *unused)}
    # An interrupted search must not take the place of a finished one unasked.
    values["fingerprint"] = None if found.interrupted else study.fingerprint("schedule")
    return Schedule(**values)
