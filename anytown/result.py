"""A study's outcome as users get it. What draws or saves it is imported when first used, as that takes a second."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anytown.outcome import Outcome
from anytown.reports.text.overview import describe
from anytown.reports.text.summary import summarise
from anytown.reports.text.verdict import verdict
from anytown.settings.model import PathArgument
from networks.support.display import shown_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Outcome):
    """`print` shows the summary for people, and `summary()` gives that for programs."""

    def __str__(self) -> str:
        with shown_in(self.settings.units):
            return describe(self)

    def __repr__(self) -> str:
        return f"<Result of {self.command} on {self.name}: {self.validation or self.policy or self.network}>"

    def _repr_html_(self) -> str:
        from anytown.reports.pages.run_page import notebook_page

        with shown_in(self.settings.units):
            return notebook_page(self).html(whole=False)

    @cached_property
    def verdict(self) -> list[str]:
        """The outcome in plain sentences, the headline first."""
        with shown_in(self.settings.units):
            return verdict(self)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        with shown_in(self.settings.units):
            return summarise(self)

    def figures(self) -> dict[str, "Figure"]:
        """The report's charts as new Matplotlib figures, by the names of their files. pyplot knows none of them."""
        from anytown.reports.pages.run_page import run_charts

        with shown_in(self.settings.units):
            return {name: chart.figure() for name, chart in run_charts(self).items()}

    def save(self, folder: PathArgument, *, overwrite: bool = False) -> Path:
        """Write the run's folder. Other results in it are replaced only with `overwrite`."""
        from anytown.output.run_folder import save_run

        with shown_in(self.settings.units):
            return save_run(self, Path(folder), overwrite)

    def export(self, day: int, path: PathArgument, *, overwrite: bool = False) -> Path:
        """Write a simulated day (the first is 1) as an INP that stock EPANET replays."""
        from anytown.output.day_export import export_result

        return export_result(self, day, Path(path), overwrite)
