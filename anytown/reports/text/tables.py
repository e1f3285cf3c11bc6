"""Tables with their cells as text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from networks.support.words import number

if TYPE_CHECKING:
    import pandas as pd


_HEADINGS = {
    "theta": "θ",
    "mean_cost_low": "95 % from",
    "mean_cost_high": "to",
    "min_pressure_m": "Lowest pressure, m",
    "min_pressure_psi": "Lowest pressure, psi",
    "duration_h": "Hours",
    "difference_percent": "Difference, %",
    "epanet_warning_days": "EPANET warning days",
}


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    kinds: Sequence[str]  # of each column: text, number or command

    @classmethod
    def of(cls, frame: "pd.DataFrame") -> "Table":
        import pandas as pd

        rows = [["" if pd.isna(value) else _cell(value) for value in row] for row in frame.astype(object).to_numpy()]
        return cls(list(frame.columns), rows, ["number" if each.kind in "iuf" else "text" for each in frame.dtypes])

    def headed(self) -> "Table":
        """With words in place of the names that a CSV file's columns have."""
        return replace(
            self, columns=[_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in self.columns]
        )

    def __str__(self) -> str:
        rows = [self.columns, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "".join("  ".join(map(str.rjust, row, widths)).rstrip() + "\n" for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        value = round(value, 9) + 0.0  # no rounding noise, and no minus zero
        return f"{value:g}" if value == round(value, 3) and abs(value) < 1000 else number(value)
    return str(value)
