"""A grid of settings: its cells, and the tidy table of their outcomes."""

import itertools
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.judging.intervals import mean_interval, rate_interval
from anytown.commands.sweep.cells import Cell, CellOutcome, On
from anytown.settings.loading import load_settings, merged
from anytown.settings.model import Settings, keys_where
from networks.inp.reader import NetworkSource, read_network
from networks.support.errors import InputError
from networks.support.files import plain
from networks.support.sizes import MAX_SWEEP_CELLS
from synthesis.policy import AnyPolicy

if TYPE_CHECKING:
    import pandas as pd

_LEADING = (
    *("status", "worst_cost", "expected_cost", "ideal_cost", "days", "failed_days", "curtailed_days"),
    *("mean_cost", "mean_cost_low", "mean_cost_high", "std_cost", "max_cost"),
    *("failure_rate", "failure_rate_low", "failure_rate_high"),
    *("compared_with", "cost_difference", "cost_difference_low", "cost_difference_high"),
)


class Grid:
    """Every combination of the values in `vary`. A key is `network`, a setting, or a path such as `tank.reserve`."""

    def __init__(
        self,
        network: NetworkSource,
        base: Settings,
        vary: Mapping[str, Iterable[Any]],
        on: On = "epanet",
        policy: AnyPolicy | None = None,
    ) -> None:
        if on not in ("epanet", "model"):
            raise InputError(f"on is {on!r}, but it should be 'epanet' or 'model'.")
        axes = {_normal(key): _values(key, values) for key, values in vary.items()}
        if len(axes) < len(vary):
            raise InputError("vary: a setting is given twice. Give all its values in one list.")
        if np.prod([float(len(values)) for values in axes.values()]) > MAX_SWEEP_CELLS:
            raise InputError(f"vary: that makes more than {MAX_SWEEP_CELLS:,} cells. Give fewer values.")
        if (
            base.mode == "auto"
            and on == "epanet"
            and "mode" not in axes
            and axes.keys() & set(keys_where(lambda about: about.prefers_pumps))
        ):
            base = load_settings(base, mode="pumps")  # or the cells at the default value would inject flows
        self.keys, self.on, self.base = list(axes), on, base
        sources = axes.get("network", [network])
        networks = [read_network(source, encoding=base.encoding) for source in sources]
        names = [
            str(source) if isinstance(source, str | PathLike) else read.name
            for source, read in zip(sources, networks, strict=True)
        ]
        axes = {"network": list(zip(names, networks, strict=True)), **{k: v for k, v in axes.items() if k != "network"}}
        self.labels: list[dict[str, Any]] = []
        self.cells: list[Cell] = []
        for (name, read), *values in itertools.product(*axes.values()):
            chosen = dict(zip(list(axes)[1:], values, strict=True))
            changes: dict[str, Any] = {}
            for key, value in chosen.items():
                changes = merged(changes, _nested(key, value))
            self.cells.append(Cell(read, load_settings(base, **changes), on, policy))
            self.labels.append({"network": name, **{key: _label(value) for key, value in chosen.items()}})

    @property
    def record(self) -> dict[str, Any]:
        """What it takes to repeat the sweep."""
        return {
            "on": self.on,
            "settings": self.base.table(),
            "vary": {key: list(dict.fromkeys(label[key] for label in self.labels)) for key in self.keys},
            "sha256": {
                label["network"]: cell.network.sha256 for label, cell in zip(self.labels, self.cells, strict=True)
            },
        }

    def use_one_tolerance(self, outcomes: Mapping[str, CellOutcome]) -> list[Cell]:
        """Where a network's cells chose different tolerances, all get EPANET's usual one. Returns those that change."""
        fine = [
            outcomes[cell.key].get("fine_tolerance") if cell.settings.fine_tolerance is None else None
            for cell in self.cells
        ]
        usual = {cell.network.sha256 for cell, is_fine in zip(self.cells, fine, strict=True) if is_fine is False}
        places = [at for at, cell in enumerate(self.cells) if fine[at] and cell.network.sha256 in usual]
        for at in places:
            self.cells[at] = self.cells[at].at_usual_tolerance
        return [self.cells[at] for at in places]

    def table(self, outcomes: Mapping[str, CellOutcome]) -> "pd.DataFrame":
        """A row for each cell that is done, in the grid's order."""
        import pandas as pd

        rows: list[dict[str, Any]] = []
        references: dict[str, tuple[int, CellOutcome]] = {}
        for label, cell in zip(self.labels, self.cells, strict=True):
            if outcome := outcomes.get(cell.key):
                row = {"cell": len(rows) + 1, **label, **outcome["row"]}
                if "costs" in outcome:
                    row |= _statistics(outcome)
                    number, reference = references.setdefault(outcome["demands"], (row["cell"], outcome))
                    if number != row["cell"]:
                        row |= {"compared_with": number, **_difference(outcome, reference)}
                rows.append(row)
        leading = ["cell", *self.labels[0], *_LEADING]
        others = [key for row in rows for key in row if key not in ("largest_theta", "reason")]
        table = pd.DataFrame(rows, columns=list(dict.fromkeys([*leading, *others, "largest_theta", "reason"])))
        for column in table.columns.difference(["cell", "status", "mode_used", "against", "reason", *self.labels[0]]):
            counted = column.endswith("days") or column == "compared_with"
            yes_or_no = column in ("better", "same_service", "limits_kept")
            table[column] = table[column].astype("Int64" if counted else "boolean" if yes_or_no else float)
        return table


def _normal(key: str) -> str:
    first, dot, rest = key.partition(".")
    return first.replace("-", "_") + dot + rest


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or not (listed := list(values)):
        raise InputError(f"vary: {key} needs a list of values, such as [0.1, 0.2].")
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


def _nested(key: str, value: Any) -> dict[str, Any]:
    """A station's or a node's name may hold dots of its own."""
    first, _, rest = key.partition(".")
    if first == "stations" and "." in rest:
        name, _, field = rest.rpartition(".")
        return {first: {name: {field: value}}}
    return {first: {rest: value} if rest else value}


def _label(value: Any) -> Any:
    return "none" if value is None else value if isinstance(value, int | float | str) else str(plain(value))


def _mean(name: str, values: Any, serial: bool) -> dict[str, float]:
    known = values[np.isfinite(values)]
    low, high = mean_interval(known, serial=serial)
    return {name: known.mean() if len(known) else np.nan, f"{name}_low": low, f"{name}_high": high}


def _std(values: Any) -> float:
    known = values[np.isfinite(values)]
    return float(known.std(ddof=1)) if len(known) > 1 else np.nan


def _statistics(outcome: CellOutcome) -> dict[str, float]:
    costs = np.array(outcome["costs"], dtype=float)
    failed, days = outcome["row"]["failed_days"], outcome["row"]["days"]
    low, high = rate_interval(failed, days)
    figures = {**_mean("mean_cost", costs, outcome["serial"]), "std_cost": _std(costs)}
    figures |= {"failure_rate": failed / days if days else np.nan, "failure_rate_low": low, "failure_rate_high": high}
    if "ideal_costs" in outcome:
        ideals = np.array(outcome["ideal_costs"], dtype=float)
        figures |= {**_mean("mean_ideal_cost", ideals, False), "std_ideal_cost": _std(ideals)}
        figures |= _mean("cost_over_ideal", costs - ideals, outcome["serial"])
    return figures


def _difference(outcome: CellOutcome, reference: CellOutcome) -> dict[str, float]:
    """Day by day on the same demands, which cancels most of the noise."""
    differences = np.array(outcome["costs"], dtype=float) - np.array(reference["costs"], dtype=float)
    return _mean("cost_difference", differences, outcome["serial"] or reference["serial"])
