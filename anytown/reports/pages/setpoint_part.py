"""Set points in a report: drawn through the day, and as the table for the PLC."""

from itertools import pairwise

import numpy as np
from matplotlib.figure import FigureBase

from anytown.outcome import Outcome
from anytown.output.setpoint_files import setpoint_table
from anytown.reports.charts.chart import (
    BLUE,
    GREEN,
    LIMIT,
    RED,
    Chart,
    grid_height_in,
    legend,
    panels,
    short,
    time_axis,
)
from anytown.reports.charts.day_charts import shade_dear_hours
from anytown.reports.pages.page import Block
from anytown.reports.text.tables import Table
from networks.network import Network
from networks.profile import HOUR_S
from networks.setpoints import PumpControls
from networks.support.display import LENGTH
from networks.units import FOOT_M
from synthesis.setpoints.levels import LAST_MINUTES

_MOST_PANELS = 24
_DEARNESS = {"middle": 0.4, "before peak": 0.4, "peak": 1.0}
_HEADINGS = {"on_below": "Starts below", "off_above": "Stops above"}


def setpoint_chart(controls: PumpControls, network: Network) -> Chart | None:
    cases = list(dict.fromkeys((each.pump, each.tank, each.day_kind) for each in controls.setpoints))
    shown, tanks = cases[:_MOST_PANELS], {tank.name: tank for tank in network.tanks}

    def paint(figure: FigureBase) -> None:
        for axes, (pump, tank, kind) in zip(panels(figure, len(shown), LENGTH.unit), shown, strict=True):
            parts = [each for each in controls.setpoints if (each.pump, each.day_kind) == (pump, kind)]
            edges = np.array([0, *(each.end_s for each in parts)])
            on, off = LENGTH(np.transpose([(each.on_below_m, each.off_above_m) for each in parts]))
            axes.stairs(off, edges / HOUR_S, baseline=on, fill=True, color=BLUE, alpha=0.12)
            axes.stairs(off, edges / HOUR_S, baseline=None, color=RED, linestyle="--", lw=1.5, label="stops above")
            axes.stairs(on, edges / HOUR_S, baseline=None, color=GREEN, lw=1.8, label="starts below")
            for level_m in (tanks[tank].levels_m[0], tanks[tank].levels_m[-1]):
                axes.axhline(LENGTH(level_m), label="empty and full", **LIMIT)
            named = [before if each.part == LAST_MINUTES else each for before, each in pairwise([parts[-1], *parts])]
            shade_dear_hours(axes, np.repeat([_DEARNESS.get(each.part, 0.0) for each in named], np.diff(edges) // 60))
            days = f"\n{short(controls.calendar.label(kind), 34)}" if controls.calendar.kind_count > 1 else ""
            axes.set_title(f"{short(pump, 12)} by tank {short(tank, 10)}{days}")
            axes.locator_params(axis="y", nbins=4)
            time_axis(axes, 0)
        legend(figure)

    caption = "Between its two levels a pump stays as it is. The greyer the ground, the dearer the hour."
    caption += f" These are the first {len(shown)} of {len(cases)}." if len(shown) < len(cases) else ""
    return Chart("setpoints", "Set points", caption, paint, grid_height_in(len(shown))) if shown else None


def level_controls(result: Outcome) -> PumpControls | None:
    """The policy's, or those of its alternative."""
    policy = (result.alternative or result).policy
    return policy.level_controls if policy and result.command != "stress" else None


def setpoint_blocks(result: Outcome) -> list[Block]:
    controls, network = level_controls(result), result.network
    if not (controls and network and controls.pumps):
        return []
    table = setpoint_table(controls, network)
    units = dict.fromkeys([LENGTH.unit, "ft" if network.units.customary else "m"])  # the PLC will have the INP's
    table = table.assign(
        **{f"{key}_ft": (table[f"{key}_m"] / FOOT_M).round(2) for key in _HEADINGS if f"{key}_ft" not in table}
    )
    levels = {f"{key}_{unit}": f"{text}, {unit}" for unit in units for key, text in _HEADINGS.items()}
    shown = Table.of(table[[*table.columns[:6], *levels]]).headed()
    text = (
        "Levels are above the tank's floor. setpoints.csv has this table, and controls.inp is your INP with these "
        "levels as EPANET's rules. The controls that they replace stay in it as comments, so check whether any of "
        "those was an interlock that the PLC must keep. That file keeps your INP's own prices, and not those of "
        "--tariff. Even at the right prices, EPANET's energy report shows too low a cost for it, "
        "often by 5 % or more, since it loses each step in which a rule stops a pump."
    )
    text = "These are the alternative for a PLC, and not the policy of this report. " * bool(result.alternative) + text
    return [text, Table([*shown.columns[:6], *levels.values()], shown.rows, shown.kinds)]
