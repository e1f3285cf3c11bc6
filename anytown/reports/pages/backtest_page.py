"""A backtest's report."""

from functools import partial

import numpy as np
from matplotlib.figure import FigureBase

from analysis.backtest.runs import levels_m
from anytown.commands.backtest.outcome import BacktestOutcome
from anytown.reports.charts.chart import (
    BLUE,
    GREY,
    INK,
    LIMIT,
    ORANGE,
    Chart,
    grid_height_in,
    legend,
    panels,
    short,
    time_axis,
    titled,
)
from anytown.reports.pages.page import Block, Command, Facts, Page, Part, Tone
from anytown.reports.text.backtest import finding, sections
from networks.profile import HOUR_S
from networks.support.display import FLOW, LENGTH

_MOST_PANELS = 12
_SHOWN_DAYS = 7


def backtest_page(found: BacktestOutcome) -> Page:
    charts = _charts(found)
    parts = [Part(title, [*charts.get(title, ()), Facts(rows)]) for title, rows in sections(found)]
    commands = "anytown fit demands.csv --out fit\nanytown recommend adjusted.inp --uncertainty fit/uncertainty.json"
    use = (
        "In this report's folder, the first command learns from the recorded demands how much they vary, which takes "
        "some weeks of records. The second plans on the network with the recorded pumps and demands."
    )
    parts += [Part("What to do next", [Command(commands), use]), Part("Notes", found.notes)]
    tone: Tone = "bad" if found.good_model is False else "good" if found.good_model else "mixed"
    tone = "mixed" if tone == "good" and found.recorded.contradictions else tone
    return Page(f"anytown backtest: {found.network.name}", finding(found), tone, (), parts, found.network)


def _charts(found: BacktestOutcome) -> dict[str, list[Block]]:
    recorded = found.recorded
    tanks = min(len(found.level_fits), _MOST_PANELS)
    meters = min(sum(len(each.recorded_m3h) > 0 for each in recorded.pumping.checks.values()), _MOST_PANELS)
    zones = min(len(recorded.known), _MOST_PANELS)
    levels = (
        "The INP as it is, with the recorded demand and the pumps as they ran. Each day starts from its recorded "
        "level. The tanks that agree least come first, and levels.csv has more days."
    )
    flows = "Each point is a recorded flow, and what the INP's curve gives at the same levels and demand."
    charts: dict[str, list[Block]] = {"Cost of a day": []}
    if tanks:
        paint = partial(_levels, found, tanks)
        charts["Levels"] = [Chart("levels", "Recorded and simulated levels", levels, paint, 1.1 + 1.25 * tanks)]
    if meters:
        paint = partial(_flows, found, meters)
        charts["Pumps"] = [Chart("flows", "The pumps against their curves", flows, paint, grid_height_in(meters) + 0.4)]
    if zones:
        paint, caption = partial(_demands, found, zones), "What each zone takes on the mean day."
        charts["Demand"] = [Chart("demands", "Recorded and modelled demand", caption, paint, grid_height_in(zones))]
    if len(found.daily) > 1:
        caption = "What was paid on each day. It swings with the water that a day leaves in the tanks."
        charts["Cost of a day"] = [Chart("costs", "The cost of each day", caption, partial(_costs, found))]
    return charts


def _levels(found: BacktestOutcome, shown: int, figure: FigureBase) -> None:
    days, recorded_m, simulated_m = levels_m(found.recorded, found.as_modelled)
    first = days <= np.floor(days[0]) + _SHOWN_DAYS
    names = sorted(found.level_fits, key=lambda name: -found.level_fits[name].share)
    column = figure.subplots(shown, sharex=True, squeeze=False)[:, 0]
    for name, axes in zip(names, column, strict=False):
        at, tank = next((at, tank) for at, tank in enumerate(found.network.tanks) if tank.name == name)
        axes.plot(days[first], LENGTH(simulated_m[first, at]), color=BLUE, linewidth=1.2, label="simulated")
        axes.plot(days[first], LENGTH(recorded_m[first, at]), ".", color=INK, markersize=2.5, label="recorded")
        axes.set(title=titled("Tank", name), ylabel=LENGTH.unit)
        axes.set_ylim(LENGTH(np.array(tank.levels_m)[[0, -1]] + [-0.1, 0.1]).tolist())
    column[-1].set(xlabel=f"Days from {found.start:%Y-%m-%d %H:%M}")
    legend(figure)


def _flows(found: BacktestOutcome, shown: int, figure: FigureBase) -> None:
    checks = [each for each in found.recorded.pumping.checks.items() if len(each[1].recorded_m3h)]
    for (meter, check), axes in zip(checks, panels(figure, shown, f"Recorded, {FLOW.unit}"), strict=False):
        ends = FLOW(np.quantile([check.modelled_m3h, check.recorded_m3h], [0, 1]) * [0.97, 1.03])
        axes.plot(ends, ends, label="on the INP's curve", **LIMIT)
        axes.plot(FLOW(check.modelled_m3h), FLOW(check.recorded_m3h), ".", color=BLUE, label="recorded")
        axes.set(title=titled("Pump", "+".join(meter)), xlabel=f"In the INP, {FLOW.unit}")
    legend(figure)


def _demands(found: BacktestOutcome, shown: int, figure: FigureBase) -> None:
    for zone, axes in zip(found.recorded.known, panels(figure, shown, FLOW.unit), strict=False):
        recorded_m3h, modelled_m3h = found.recorded.mean_day_m3h(zone)
        hours = np.linspace(0, 24, len(recorded_m3h) + 1)
        axes.stairs(FLOW(modelled_m3h), hours, fill=True, color=GREY, alpha=0.3, label="in the INP")
        axes.stairs(FLOW(recorded_m3h), hours, color=BLUE, linewidth=1.5, baseline=None, label="recorded")
        axes.set(title=short(f"Zone of {zone.name}"), ylim=(0, None))
        time_axis(axes, found.network.clock_start_s / HOUR_S)
    legend(figure)


def _costs(found: BacktestOutcome, figure: FigureBase) -> None:
    axes, days = figure.subplots(), (found.daily.index - found.start).days + 1
    looks = {
        "recorded_cost": ("as the pumps ran", INK, "o"),
        "own_controls_cost": ("the INP's controls", ORANGE, "s"),
        "policy_cost": ("the policy", BLUE, "^"),
    }
    for key, costs in found.daily.items():
        label, colour, marker = looks[key]
        axes.plot(days, costs, marker, color=colour, label=label, markersize=4 if len(days) < 60 else 2)
    axes.set(xlabel="Recorded day", ylabel=found.network.currency or "Cost", ylim=(0, None))
    legend(figure)
