"""The paper's experiments, as three sweeps."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from analysis.simulation.simulation import Progress
from anytown.commands.paper import printed, tables as paper_tables
from anytown.commands.sweep.batch import Batch
from anytown.commands.sweep.grid import Grid
from anytown.output.folder import csv_bytes
from anytown.parallel.workers import Workers
from anytown.settings.loading import load_settings
from anytown.settings.model import PathArgument
from anytown.study import Study
from networks.inp.reader import read_network
from synthesis.robust.solve import ideal_cost

if TYPE_CHECKING:
    import pandas as pd

_FIGURES = tuple(f"figure{number}.png" for number in range(3, 8))
_SAMPLED_DAYS = 100
_VARY: dict[str, dict[str, Any]] = {
    "bases": {"theta": list(printed.TABLE_1), "lag": [1, 2, 3, 4, 6, 8, "none"]},
    "temporal": {"temporal": [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]},
    "shocks": {
        "shock_prob": [0.01, 0.1, 0.2, 0.4, 0.6, 1.0],
        "shock_size": [0.2, 0.3, 0.4, 0.45, 0.5, 0.6, 0.7, 0.8, 0.9],
    },
}


@dataclass(frozen=True, eq=False)
class Reproduction:
    """`tables` has table1 to table4, table4_silent and temporal; `sweeps` has the rows behind them.

    Costs in `tables` are ours times `scale`, which makes the nominal day's ideal cost the paper's.
    """

    scale: float
    tables: dict[str, "pd.DataFrame"]
    sweeps: dict[str, "pd.DataFrame"]

    @property
    def scale_note(self) -> str:
        return (
            f"Every cost is ours in $ times {self.scale:.5f}, which puts the ideal cost of the nominal day at the "
            f"paper's {printed.IDEAL_COST}. expected_cost is exact; mean_cost is that of the sampled days."
        )


def paper(
    *,
    out: PathArgument | None = None,
    overwrite: bool = False,
    days: int = 200,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Redo Goryashko and Nemirovski's tables, and with `out` their figures. `days` is for each EPANET run."""
    experiments = Experiments(days, seed)
    with Workers(jobs, scheduler) as workers:
        experiments.batch.open(out, overwrite)
        return experiments.run(workers, progress)


class Experiments:
    def __init__(self, days: int, seed: int) -> None:
        self._network = read_network("anytown")
        self._settings = load_settings(None, **printed.SETTINGS, days=days, seed=seed)
        sampled = load_settings(self._settings, days=_SAMPLED_DAYS)
        self.grids = {
            "shocks": Grid(self._network, self._settings, _VARY["shocks"]),  # the longest cells first
            "temporal": Grid(self._network, self._settings, _VARY["temporal"]),
            "bases": Grid(self._network, sampled, _VARY["bases"], on="model"),
        }
        files = [f"{name}.csv" for name in (*paper_tables.CAPTIONS, *(f"sweep_{name}" for name in self.grids))]
        record = {"command": "paper", **{name: grid.record for name, grid in self.grids.items()}}
        cells = [cell for grid in self.grids.values() for cell in grid.cells]
        self.batch = Batch(cells, [*files, *_FIGURES, "report.html"], record)

    def run(self, workers: Workers, progress: Progress | None) -> Reproduction:
        self.batch.compute(workers, progress)
        sweeps = {name: grid.table(self.batch.outcomes) for name, grid in self.grids.items()}
        day = Study(self._network, self._settings, days=1, baseline=False).run()
        assert day.model is not None
        scale = printed.IDEAL_COST / ideal_cost(day.model)
        bases, shocks, temporal = (
            paper_tables.on_scale(sweeps[name], scale) for name in ("bases", "shocks", "temporal")
        )
        tables = {
            "table1": paper_tables.table1(bases),
            "table2": paper_tables.cost_table(bases, printed.TABLE_2),
            "table3": paper_tables.cost_table(bases, printed.TABLE_3),
            "table4": paper_tables.table4(shocks),
            "table4_silent": paper_tables.table4_silent(shocks),
            "temporal": paper_tables.temporal(temporal),
        }
        found = Reproduction(scale, tables, sweeps)
        if self.batch.folder:
            from anytown.reports.pages.paper_page import paper_page

            named = tables | {f"sweep_{name}": table for name, table in sweeps.items()}
            files = {f"{name}.csv": csv_bytes(table) for name, table in named.items()}
            self.batch.save(files | paper_page(tables, found.scale_note, day, bases, shocks).files())
        return found
