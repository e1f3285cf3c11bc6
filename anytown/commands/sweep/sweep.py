"""A grid of studies, into one table and a plot."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from analysis.simulation.simulation import Progress
from anytown.commands.sweep.batch import Batch
from anytown.commands.sweep.cells import On
from anytown.commands.sweep.grid import Grid
from anytown.output.folder import csv_bytes
from anytown.parallel.workers import Workers
from anytown.settings.loading import Config, load_settings
from anytown.settings.model import PathArgument
from networks.inp.reader import NetworkSource
from networks.support.errors import InputError
from networks.support.text import files_read

if TYPE_CHECKING:
    import pandas as pd

    from anytown.reports.pages.page import Tone

FILES = ("sweep.csv", "sweep.png", "report.html")


def sweep(
    network: NetworkSource = "anytown",
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    on: On = "epanet",
    out: PathArgument | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    config: Config = None,
    progress: Progress | None = None,
    **settings: Any,
) -> "pd.DataFrame":
    """Run every combination of the values in `vary`, and return a row for each.

    `on="model"` samples days on the linear model, beside their ideal cost, in place of EPANET.
    With `out`, each cell is saved as it finishes, and the same call goes on where it stopped.
    """
    with files_read() as inputs:
        job = Sweep(Grid(network, load_settings(config, **settings), vary or {}, on))
    with Workers(jobs, scheduler) as workers:
        job.batch.open(out, overwrite, inputs)
        return job.run(workers, progress)


class Sweep:
    def __init__(self, grid: Grid) -> None:
        if not grid.keys:
            raise InputError("A sweep needs something to vary, such as --vary theta=0.1,0.2.")
        self.grid = grid
        spares = [cell.at_usual_tolerance for cell in grid.cells if grid.on == "epanet"]
        self.batch = Batch(grid.cells, FILES, {"command": "sweep", **grid.record}, spares)
        self._retoleranced = False

    def run(self, workers: Workers, progress: Progress | None) -> "pd.DataFrame":
        self.batch.compute(workers, progress)
        if cells := self.grid.use_one_tolerance(self.batch.outcomes):
            self._retoleranced = True
            self.batch.compute(workers, progress, cells)
        table = self.grid.table(self.batch.outcomes)
        if (table["status"] == "invalid").all():
            raise InputError(table["reason"].iloc[0])
        save_sweep(self.batch, self.grid, table, self.notes)
        return table

    @property
    def notes(self) -> list[str]:
        notes = self.batch.notes
        if "theta" in self.grid.keys and any(cell.settings.temporal is None for cell in self.grid.cells):
            notes.append("The simulated spread follows each θ. To compare θ on the same demands, set --temporal.")
        if self._retoleranced:
            notes.append(
                "The methods chose different head tolerances in EPANET, so all ran with its usual one "
                "(fine_tolerance = false). A single run may differ a little from its row."
            )
        return notes


def save_sweep(
    batch: Batch, grid: Grid, table: "pd.DataFrame", notes: Sequence[str], found: "tuple[list[str], Tone] | None" = None
) -> None:
    if batch.folder is not None:
        from anytown.reports.pages.sweep_page import sweep_page

        batch.save({"sweep.csv": csv_bytes(table), **sweep_page(batch.command, grid, table, notes, found).files()})


def brief(table: "pd.DataFrame", keys: Sequence[str]) -> "pd.DataFrame":
    """The columns for a glance."""
    figures = ["expected_cost", "mean_cost", "mean_cost_low", "mean_cost_high", "failed_days", "curtailed_days"]
    return table[[*keys, "status", *figures]]
