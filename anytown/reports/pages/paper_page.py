"""The report on the paper: its tables beside ours, and its Figures 3 to 7."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import FigureBase

from analysis.sampling import sample
from anytown.commands.paper import printed
from anytown.commands.paper.tables import CAPTIONS, GLANCE
from anytown.reports.charts.chart import GREY, LIMIT, MARKERS, Chart, legend, time_axis
from anytown.reports.charts.day_charts import over_days, tank_levels
from anytown.reports.pages.page import Command, Page, Part
from anytown.reports.text.tables import Table
from anytown.result import Result
from networks.profile import HOUR_S
from networks.support.words import count, percent

_FIGURE_7_SIZES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7)


def paper_page(
    tables: Mapping[str, pd.DataFrame], scale_note: str, day: Result, bases: pd.DataFrame, shocks: pd.DataFrame
) -> Page:
    """`day` is one day of the policy for θ = 20 % in EPANET."""
    assert day.validation is not None
    days = int(shocks["days"].max())
    one_day = "One random day at θ = 20 %, on the linear model."
    means = "Lines are our expected costs, and crosses the paper's means."
    shocked = f"Mean cost of {count(days, 'day')} in EPANET, with 95 % intervals."
    levels = tank_levels(day, day.validation)
    charts = [
        Chart("figure3", "Figure 3. Demand and tariff", "Of the nominal day.", partial(_inputs, day)),
        Chart("figure4", "Figure 4. A day of the policy", one_day, partial(_realisation, day)),
        Chart("figure5", "Figure 5. Cost against uncertainty", means, partial(_costs, bases), 4.0),
        replace(levels, name="figure6", title="Figure 6. Tank levels in EPANET, on the day of Figure 4"),
        Chart("figure7", "Figure 7. Cost against large fluctuations", shocked, partial(_shocks, shocks), 4.0),
    ]
    stand_in = "The paper does not print its network; AnyTown Modified stands in."
    parts = [Part("What was assumed", [stand_in, scale_note.replace("_", " ")])]
    for name, (title, text) in CAPTIONS.items():
        table = Table.of(tables[name][GLANCE[name]].round(2)).headed()
        parts.append(Part(title, [*filter(None, [text.replace("`", "").replace("_", " ")]), table]))
    command = Command(f"anytown paper --days {days} --seed {day.settings.seed}")
    parts += [Part("Figures", charts), Part("Repeat this run", [command, "Each table's CSV file has more columns."])]
    return Page("anytown paper: Goryashko and Nemirovski, redone", _finding(tables, days), "plain", [], parts)


def _finding(tables: Mapping[str, pd.DataFrame], days: int) -> list[str]:
    cases = pd.concat([tables[f"table{number}"] for number in (1, 2, 3)]).drop_duplicates(["theta", "lag"])
    agreed = int((cases["status"] == cases["paper_status"]).sum())
    off = cases.assign(off=cases["difference_percent"].abs()).dropna(subset="off").sort_values("off")
    worst, shocks = off.iloc[-1], tables["table4"]
    ours = shocks["negative_pressure_days"].sum() / shocks["days"].sum()
    theirs = shocks["paper_days"].mean() / printed.TABLE_4_DAYS
    sentences = [
        f"We agree with the paper on whether a policy exists in {agreed} of {len(cases)} cases, and on its cost to "
        f"{off['off'].iloc[-2]:.1f} % in all but one.",
        f"That one is θ = {worst['theta']:g} at lag {worst['lag']}, which differs by {worst['off']:.1f} %. "
        "Costs are compared after scaling by one factor.",
        f"Under the large fluctuations of Table 4, {percent(ours)} of our days have negative pressure, against the "
        f"paper's {percent(theirs)}.",
    ]
    if days != printed.TABLE_4_DAYS:
        sentences.append(
            f"Our runs have {count(days, 'day')}, and the paper's {printed.TABLE_4_DAYS}; differences are at its rate."
        )
    return sentences


def _inputs(day: Result, figure: FigureBase) -> None:
    assert day.model is not None
    assert day.network is not None
    demand, prices = figure.subplots(1, 2)
    demand.stairs(day.model.demand_m3[:, 0], baseline=None, linewidth=1.5)
    prices.stairs(over_days(day.network.pumps[0].price, [1], HOUR_S)[0], baseline=None, linewidth=1.5)
    for axes, title, unit in ((demand, "Demand", "m³/h"), (prices, "Tariff", "$ for a kWh")):
        axes.set(title=title, ylabel=unit, ylim=(0, 1.1 * axes.dataLim.y1))
        time_axis(axes, 0)


def _realisation(day: Result, figure: FigureBase) -> None:
    flows, storage = figure.subplots(1, 2)
    assert day.affine is not None
    model, drawn = day.affine.model, sample(day.affine, day.settings.scenario(), 1, continuous=False)
    flows.stairs(drawn.flows_m3h[0, :, 0], baseline=None, linewidth=1.5, label="pumped")
    flows.stairs(drawn.demand_m3[0], baseline=None, linewidth=1.5, linestyle="--", label="demand")
    flows.set(ylabel="m³/h", ylim=(0, None))
    storage.plot(drawn.volumes_m3[0], color="C2", label="stored")
    storage.hlines([model.volume_min_m3.min(), model.volume_max_m3.max()], 0, 24, label="limits", **LIMIT)
    storage.set(ylabel="Storage, m³")
    time_axis(storage, 0)
    time_axis(flows, 0)
    legend(figure)


def _costs(bases: pd.DataFrame, figure: FigureBase) -> None:
    axes = figure.subplots()
    means = {(theta, 1): row[0] for theta, row in printed.TABLE_1.items()}
    means |= {key: pair[0] for key, pair in (printed.TABLE_2 | printed.TABLE_3).items() if pair and key not in means}
    for at, (lag, rows) in enumerate(bases.groupby("lag", sort=False)):
        axes.plot(100 * rows["theta"], rows["expected_cost"], f"{MARKERS[at]}-", color=f"C{at}", label=f"lag {lag}")
        thetas, costs = np.transpose([(100 * theta, mean) for (theta, each), mean in means.items() if each == lag])
        axes.plot(thetas, costs, "x", color=f"C{at}", markersize=8)
    standard = bases[bases["lag"] == 1]
    axes.plot(100 * standard["theta"], standard["mean_ideal_cost"], "^--", color=GREY, label="ideal")
    axes.set(xlabel="θ, %", ylabel="Cost, on the paper's scale")
    legend(figure)


def _shocks(shocks: pd.DataFrame, figure: FigureBase) -> None:
    axes = figure.subplots()
    for at, size in enumerate(_FIGURE_7_SIZES):
        rows = shocks[shocks["shock_size"] == size]
        shares = rows["shock_prob"] + 0.004 * (at - 2.5)  # the bars would hide each other
        axes.plot(shares, rows["mean_cost"], f"{MARKERS[at]}-", color=f"C{at}", label=f"κ = {size}")
        axes.vlines(shares, rows["mean_cost_low"], rows["mean_cost_high"], color=f"C{at}", alpha=0.5)
    axes.set(xlabel="ε, the share of periods with a fluctuation of ±κ", ylabel="Cost, on the paper's scale")
    legend(figure)
