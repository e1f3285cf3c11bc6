"""The coming day as `next` gives it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from analysis.readings.history import History, When
from networks.setpoints import LevelControl

Runs = Mapping[str, Sequence[tuple[float, float]]]
"""For each pump, from and until how many seconds after the coming period's start."""


def plan_table(
    history: History, when: When, levels_m: Mapping[str, list[float]], periods: int, runs: Runs | None = None
) -> dict[str, Any]:
    """There is a level for each of the `times`, which are the edges of so many periods."""

    def moment(after_s: float) -> str:
        return when(history.last + after_s / history.period_s)

    table: dict[str, Any] = {"times": [when(history.last + ahead) for ahead in range(periods + 1)]}
    if runs is not None:
        table["pumps"] = {name: [{"on": moment(on), "off": moment(off)} for on, off in runs[name]] for name in runs}
    return table | {"tank_levels_m": dict(levels_m)}


def fallback_table(controls: Iterable[LevelControl]) -> dict[str, list[dict[str, Any]]]:
    table: dict[str, list[dict[str, Any]]] = {}
    for each in controls:
        row = {"tank": each.tank, "on_below_m": each.on_below_m, "off_above_m": each.off_above_m}
        table.setdefault(each.pump, []).append(row)
    return table
