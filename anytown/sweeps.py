"""A grid of studies, into one table and a plot."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from anytown.batch import Batch
from anytown.cells import On
from anytown.executors import Workers
from anytown.folder import write_csv
from anytown.grid import Grid
from anytown.report import draw, html_table, legend, write_report
from anytown.running import Progress
from anytown.settings import PathArgument, load_settings
from anytown.study import Config
from networks.errors import InputError
from networks.reader import NetworkSource

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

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
    job = Sweep(Grid(network, load_settings(config, **settings), vary or {}, on))
    with Workers(jobs, scheduler) as workers:
        job.batch.open(out, overwrite)
        return job.run(workers, progress)


class Sweep:
    def __init__(self, grid: Grid) -> None:
        if not grid.keys:
            raise InputError("A sweep needs something to vary, such as --vary theta=0.1,0.2.")
        self.grid, self.batch = grid, Batch(grid.cells, FILES, {"command": "sweep", **grid.record})

    def run(self, workers: Workers, progress: Progress | None) -> "pd.DataFrame":
        self.batch.compute(workers, progress)
        table = self.grid.table(self.batch.outcomes)
        if (table["status"] == "invalid").all():
            raise InputError(table["reason"].iloc[0])
        save_sweep(self.batch, table, self.grid.keys, "anytown sweep", self.notes)
        return table

    @property
    def notes(self) -> list[str]:
        notes = self.batch.notes
        if "theta" in self.grid.keys and any(cell.settings.temporal is None for cell in self.grid.cells):
            notes.append("The simulated spread follows each θ. To compare θ on the same demands, set --temporal.")
        return notes


def save_sweep(batch: Batch, table: "pd.DataFrame", keys: Sequence[str], title: str, notes: Sequence[str]) -> None:
    if batch.folder is not None:
        caption = "Mean cost a day and share of failed days, with 95 % intervals. Cells without a policy are left out."
        picture = draw("sweep.png", caption, partial(_plot, table, keys), panels=2)
        write_report(batch.folder, title, [], notes, [picture], [html_table("Cells", brief(table, keys))])
        write_csv(batch.folder / "sweep.csv", table)


def brief(table: "pd.DataFrame", keys: Sequence[str]) -> "pd.DataFrame":
    """The columns for a glance."""
    figures = ["expected_cost", "mean_cost", "mean_cost_low", "mean_cost_high", "failed_days", "curtailed_days"]
    return table[[*keys, "status", *figures]]


def _plot(table: "pd.DataFrame", keys: Sequence[str], cost: "Axes", failures: "Axes") -> None:
    """The setting with the most values runs along the axis, and the others make the lines."""
    import pandas as pd

    along = max(keys, key=lambda key: (key != "seed", table[key].nunique()))
    others = [key for key in keys if key != along]
    numeric = pd.api.types.is_numeric_dtype(table[along]) and not pd.api.types.is_bool_dtype(table[along])
    places = list(dict.fromkeys(table[along].astype(str)))
    table = table.assign(place=table[along] if numeric else table[along].astype(str).map(places.index))
    lines = table.groupby([table[key].astype(str) for key in others], sort=False) if others else [((), table)]
    for at, (values, rows) in enumerate(lines):
        rows = rows.sort_values("place")
        label = ", ".join(f"{key} {value}" for key, value in zip(others, values, strict=True)) or "_nolegend_"
        for axes, column, scale in ((cost, "mean_cost", 1), (failures, "failure_rate", 100)):
            axes.plot(
                rows["place"], rows[column] * scale, "o-" if numeric else "o", color=f"C{at}", markersize=4, label=label
            )
            axes.vlines(rows["place"], rows[f"{column}_low"] * scale, rows[f"{column}_high"] * scale, color=f"C{at}")
    if not numeric:
        failures.set_xticks(range(len(places)), places)
    cost.set(ylabel="Mean cost a day")
    failures.set(ylabel="Failed days, %", xlabel=along)
    legend(cost)
