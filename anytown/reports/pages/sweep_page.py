"""The report of a sweep, and of the search for a breaking point."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import FigureBase

from anytown.commands.sweep.grid import Grid
from anytown.reports.charts.chart import MARKERS, Chart, legend, short
from anytown.reports.pages.page import Block, Facts, Page, Part, Tone
from anytown.reports.text.overview import IDEAL_PUMPS, demand_scenario
from anytown.reports.text.tables import Table
from networks.support.words import count, number, some, span
from networks.units import PSI_M

_MOST_LINES = 16
_SCENARIO = {
    "theta",
    "temporal",
    "spatial",
    "shock_prob",
    "shock_size",
    "seed",
    "uncertainty",
    "district",
    "replay",
    "forecast",
}
_COLUMNS = ["status", "mean_cost", "mean_cost_low", "mean_cost_high", "failed_days", "curtailed_days", "min_pressure_m"]


def sweep_page(
    command: str, grid: Grid, table: pd.DataFrame, notes: Sequence[str], found: tuple[list[str], Tone] | None = None
) -> Page:
    """`found` takes the place of a sweep's own finding."""
    keys, where = grid.keys, "in EPANET" if grid.on == "epanet" else "on the linear model"
    caption = "Bars are 95 % intervals. Costs are as paid, with stored water not priced."
    caption += " Combinations without a result are left out." if table["days"].isna().any() else ""
    height_in = 4.8 if table["days"].notna().any() else 1.0
    chart = Chart("sweep", "Cost and failed days", caption, partial(_plot, table, keys), height_in)
    shown = table[[*keys, *(column for column in _COLUMNS if column in table)]]
    if grid.cells[0].settings.units == "us" and "min_pressure_m" in shown:
        shown = shown.assign(min_pressure_psi=shown["min_pressure_m"] / PSI_M).drop(columns="min_pressure_m")
    cells: list[Block] = [Table.of(shown).headed()]
    if reasons := [(_name(row, keys), row["reason"]) for _, row in table.dropna(subset="reason").iterrows()]:
        cells.append(Facts(reasons[:_MOST_LINES], "Why some have no result, or broke down"))
    repeat = "sweep.csv has more figures, and run.json every setting and each network's SHA-256."
    parts = [
        Part("What was assumed", [Facts(list(_assumptions(grid, table)))]),
        Part("Costs and failures", [chart]),
        Part("Each combination", [*cells, repeat]),
    ]
    subject = f"anytown {command}: {some(dict.fromkeys(cell.network.name for cell in grid.cells))}, {where}"
    return Page(subject, *(found or _finding(table, keys, where)), notes, parts)


def _name(row: pd.Series, keys: Sequence[str]) -> str:
    return " and ".join(f"{key} = {row[key]}" for key in keys)


def _finding(table: pd.DataFrame, keys: Sequence[str], where: str) -> tuple[list[str], Tone]:
    ran = table.dropna(subset="days")
    held, failed = ran[ran["failed_days"] == 0], ran[ran["failed_days"] > 0]
    counts = {"had failed days": len(failed), "gave no result": len(table) - len(ran)}
    rest = "".join(f"; {cells} {what}" for what, cells in counts.items() if cells)
    sentences = [f"{len(held) or 'None'} of {count(len(table), 'combination')} held on every day {where}{rest}."]
    own = [key for key in keys if key != "network"] or keys
    for network, rows in held.groupby("network", sort=False):  # the costs of two networks say nothing of each other
        best, dearest = (rows.loc[at] for at in (rows["mean_cost"].idxmin(), rows["mean_cost"].idxmax()))
        text = f"{_name(best, own)}, at {number(best['mean_cost'])} a day"
        text += f" (but curtailed on {count(best['curtailed_days'], 'day')})" if best["curtailed_days"] else ""
        if len(rows) == 1:
            sentences.append(f"It held with {text}.")
            continue
        text += f"; the dearest is {_name(dearest, own)}, at {number(dearest['mean_cost'])}."
        on_network = f" on {network}" if "network" in keys else ""
        sentences.append(f"Of those that held{on_network}, the cheapest is {text}")
        if not best["mean_cost_high"] < dearest["mean_cost_low"]:
            sentences.append("Their 95 % intervals do not set them apart; sweep.csv compares them day by day.")
    if len(failed):
        worst = failed.loc[failed["failure_rate"].idxmax()]
        sentences.append(f"The worst is {_name(worst, keys)}: {worst['failed_days']} of {worst['days']} days failed.")
    if "mode_used" in ran and ran["mode_used"].nunique() > 1:
        sentences.append("Some ran real pumps and others ideal flows, whose costs are lower for that alone.")
    return sentences, "good" if len(held) == len(table) else "mixed" if len(held) else "bad"


def _assumptions(grid: Grid, table: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for key in grid.keys:
        yield "Varied", f"{key}: {some(dict.fromkeys(table[key].astype(str)), 12)}"
    varied = [key for key in grid.keys if key in _SCENARIO and (key != "theta" or grid.base.temporal is None)]
    base = grid.base.model_copy(update={"shock_prob": 0}) if {"shock_prob", "shock_size"} & {*varied} else grid.base
    yield "Demand", demand_scenario(base) + (f"; then varied by {some(varied)}." if varied else ".")
    if len(days := table["days"].dropna()):
        yield "Days", f"{span(days.tolist(), str)} for each combination."
    if "mode_used" in table and set(table["mode_used"].dropna()) == {"injection"}:
        yield "Pumps", IDEAL_PUMPS


def _plot(table: pd.DataFrame, keys: Sequence[str], figure: FigureBase) -> None:
    """The setting with the most values runs along the axis, and the others make the lines."""
    if table["days"].isna().all():
        figure.text(0.5, 0.5, "No combination has a result.", ha="center")
        return
    cost, failures = figure.subplots(2, sharex=True)
    along = max(keys, key=lambda key: (key != "seed", table[key].nunique()))
    others = [key for key in keys if key != along]
    numeric = pd.api.types.is_numeric_dtype(table[along]) and not pd.api.types.is_bool_dtype(table[along])
    places = list(dict.fromkeys(table[along].astype(str)))
    table = table.assign(place=table[along] if numeric else table[along].astype(str).map(places.index))
    lines = list(table.groupby([table[key].astype(str) for key in others], sort=False)) if others else [((), table)]
    spacing = table["place"].drop_duplicates().sort_values().diff().min() if len(places) > 1 else 0
    for at, (values, rows) in enumerate(lines):
        rows = rows.sort_values("place")
        label = ", ".join(f"{key} {short(value)}" for key, value in zip(others, values, strict=True)) or "_nolegend_"
        label += " (no result)" if others and rows["days"].isna().all() else ""
        x = rows["place"] + 0.12 * spacing * (at - (len(lines) - 1) / 2) / len(lines)  # or equal bars would coincide
        look = MARKERS[at % len(MARKERS)] + ("-" if numeric else "")
        for axes, column, scale in ((cost, "mean_cost", 1), (failures, "failure_rate", 100)):
            axes.plot(x, rows[column] * scale, look, color=f"C{at}", label=label)
            axes.vlines(x, rows[f"{column}_low"] * scale, rows[f"{column}_high"] * scale, color=f"C{at}", alpha=0.5)
    if not numeric:
        failures.set_xticks(range(len(places)), list(map(short, places)))
        failures.set_xlim(-0.5, len(places) - 0.5)
    elif len(places) <= 10:
        failures.set_xticks(table["place"].unique(), places)
    cost.set(ylabel="Mean cost a day")
    failures.set(ylabel="Failed days, %", xlabel=along)
    legend(figure, _MOST_LINES)
