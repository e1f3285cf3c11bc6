"""The least shock at which a policy fails."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from analysis.simulation.simulation import Progress
from anytown.commands.sweep.batch import Batch
from anytown.commands.sweep.grid import Grid
from anytown.commands.sweep.sweep import FILES, save_sweep
from anytown.methods.saved_policy import fit_policy
from anytown.parallel.workers import Workers
from anytown.settings.loading import Config, load_settings
from anytown.settings.model import PathArgument
from anytown.study import PolicySource, Study, load_policy
from networks.inp.reader import NetworkSource
from networks.support.errors import InputError
from networks.support.text import files_read
from networks.support.words import count

if TYPE_CHECKING:
    import pandas as pd

_SHOCK_PROB = 0.1
_AT_ONCE = 10


@dataclass(frozen=True, eq=False)
class BreakingPoint:
    """Sizes are the least on the grid of `step`, for these days and this seed. None if there is none up to 1."""

    shock_size: float | None  # at which a day fails
    curtailed_from: float | None  # at which a day is curtailed, if that is no later
    shock_prob: float
    step: float
    table: "pd.DataFrame"  # a sweep's rows, up to the breaking point

    def __str__(self) -> str:
        return " ".join(self._sentences())

    def _sentences(self) -> list[str]:
        failed = count(self.table.iloc[-1]["failed_days"], "day")
        setting = f"With shocks in {100 * self.shock_prob:g} % of periods, over {self.table['days'].max()} days"
        if self.shock_size is None:
            verdict = "no day fails at any shock size up to 1."
        elif self.shock_size == 0:
            verdict = f"the policy fails on {failed} even at size 0, so shocks are not the cause."
        else:
            verdict = f"the policy first fails at shock size {self.shock_size:g}, on {failed}."
        curtailed = [] if self.curtailed_from is None else [f"Days are curtailed from size {self.curtailed_from:g}."]
        return [f"{setting}, {verdict}", *curtailed, f"Sizes were tried in steps of {self.step:g}."]

    def summary(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("shock_size", "curtailed_from", "shock_prob", "step")}


def breaking_point(
    network: NetworkSource = "anytown",
    policy: PolicySource | None = None,
    *,
    step: float = 0.01,
    out: PathArgument | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    config: Config = None,
    progress: Progress | None = None,
    **settings: Any,
) -> BreakingPoint:
    """Raise the shock size from 0 until a day fails. `shock_prob` is 0.1 unless it is set."""
    with files_read() as inputs:
        search = Search(Study(network, config, **settings), policy, step)
    with Workers(jobs, scheduler) as workers:
        search.batch.open(out, overwrite, inputs)
        return search.run(workers, progress)


class Search:
    """A sweep that stops early. Bisection could miss the least size, since a larger shock need not fail too."""

    def __init__(self, study: Study, policy: PolicySource | None, step: float) -> None:
        if not 0.001 <= step <= 1:
            raise InputError(f"step is {step}, but it should be from 0.001 to 1.")
        given = study.settings
        if given.shock_size:
            raise InputError("settings: shock_size is what the search finds. Leave it out.")
        policy = load_policy(study.solve() if policy is None else policy)
        given = load_settings(given, shock_prob=given.shock_prob or _SHOCK_PROB)
        settings, _ = fit_policy(policy, study.network, given, study.keywords)
        sizes = dict.fromkeys([*(round(at * step, 9) for at in range(int(1 / step + 1e-9) + 1)), 1.0])
        self._step = step
        self._grid = Grid(study.network, settings, {"shock_size": list(sizes)}, policy=policy)
        self.batch = Batch(self._grid.cells, FILES, {"command": "breaking-point", **self._grid.record})

    def run(self, workers: Workers, progress: Progress | None) -> BreakingPoint:
        cells = self._grid.cells
        for first in range(0, len(cells), _AT_ONCE):
            self.batch.compute(workers, progress, cells[first : first + _AT_ONCE])
            table = self._grid.table(self.batch.outcomes).head(first + _AT_ONCE)
            if table["days"].isna().any():
                raise InputError(table["reason"].dropna().iloc[0])
            if (failing := table["failed_days"] > 0).any():
                table = table.loc[: failing.idxmax()]
                break

        def least(column: str) -> float | None:
            sizes = table.loc[table[column] > 0, "shock_size"]
            return float(sizes.iloc[0]) if len(sizes) else None

        sizes = least("failed_days"), least("curtailed_days")
        found = BreakingPoint(*sizes, self._grid.base.shock_prob, self._step, table)
        finding = [*found._sentences(), "A shock of size 0.5 puts a period's demand 50 % above or below its forecast."]
        save_sweep(self.batch, self._grid, table, self.batch.notes, (finding, "bad" if sizes[0] == 0 else "plain"))
        return found
