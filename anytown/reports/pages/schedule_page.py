"""A schedule's report."""

from functools import partial

import numpy as np
from matplotlib.figure import FigureBase

from anytown.commands.schedule.outcome import ScheduleOutcome
from anytown.reports.charts.chart import (
    BLUE,
    GREY,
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
from anytown.reports.pages.page import Command, Facts, Page, Part, Tone
from anytown.reports.text.schedule import finding, sections
from networks.profile import HOUR_S
from networks.support.display import LENGTH

_MOST_TANKS = 24


def schedule_page(found: ScheduleOutcome) -> Page:
    pumps, tanks = len(found.replay.schedule.runs), min(len(found.network.tanks), _MOST_TANKS)
    runs = "The bars are the pumps' runs. Above them are the mean price of all pumps, and their power together."
    levels = "A tank's levels in EPANET, between its limits."
    if tanks < len(found.network.tanks):
        levels += f" These are the first {tanks} tanks, and tank_levels_m.csv has all."
    search = "The cheapest schedule within the rules after each round. If it still falls at the end, raise --effort."
    charts = {
        "Pumps": Chart("pumps", "When each pump runs", runs, partial(_pumps, found), 3.0 + 0.24 * pumps),
        "Tanks": Chart(
            "tank_levels", "Tank levels", levels, partial(_levels, found, tanks), grid_height_in(tanks or 1)
        ),
    }
    parts = [
        Part(title, [charts[title], Facts(rows)] if title in charts else [Facts(rows)])
        for title, rows in sections(found)
    ]
    use = "In this report's folder, that runs the schedule on days of random demand. schedule.inp opens in EPANET."
    parts += [
        Part("The search", [Chart("search", "The search's progress", search, partial(_progress, found), 2.4)]),
        Part("Try it", [Command("anytown validate NETWORK --policy policy.json"), use]),
    ]
    tone: Tone = "mixed" if found.interrupted or (found.finer and found.finer.breaches) else "good"
    return Page(f"anytown schedule: {found.network.name}", finding(found), tone, found.notes, parts, found.network)


def _pumps(found: ScheduleOutcome, figure: FigureBase) -> None:
    replay, runs = found.replay, found.replay.schedule.runs
    price, power, bars = figure.subplots(3, sharex=True, height_ratios=[1, 1, 0.5 + 0.3 * len(runs)])
    hours = replay.moments.times_s / HOUR_S
    price.stairs(replay.prices.mean(axis=1), hours, fill=True, color=ORANGE, alpha=0.6)
    power.stairs(replay.total_kw, hours, fill=True, color=GREY, alpha=0.6)
    price.set(ylabel=f"{found.network.currency or 'Price'}/kWh")
    power.set(ylabel="kW")
    for row, each in enumerate(runs.values()):
        bars.broken_barh([(a / HOUR_S, (b - a) / HOUR_S) for a, b in each], (row - 0.35, 0.7), color=BLUE)
    bars.set_yticks(range(len(runs)), list(map(short, runs)))
    bars.set_ylim(len(runs) - 0.5, -0.5)
    time_axis(bars, found.network.clock_start_s / HOUR_S)


def _levels(found: ScheduleOutcome, shown: int, figure: FigureBase) -> None:
    replay, network = found.replay, found.network
    for at, (tank, axes) in enumerate(zip(network.tanks, panels(figure, shown, f"Level, {LENGTH.unit}"), strict=False)):
        axes.plot(replay.moments.times_s / HOUR_S, LENGTH(replay.levels_m[:, at]), color=BLUE, label="level")
        axes.hlines([LENGTH(tank.levels_m[0]), LENGTH(tank.levels_m[-1])], 0, 24, label="limits", **LIMIT)
        closing_m = tank.level_m(replay.problem.closing_m3[at])
        axes.plot([24], [LENGTH(closing_m)], "<", color=ORANGE, clip_on=False, label="least closing level")
        axes.set(title=titled("Tank", tank.name))
        time_axis(axes, network.clock_start_s / HOUR_S)
    legend(figure)


def _progress(found: ScheduleOutcome, figure: FigureBase) -> None:
    simulations, costs = np.transpose(found.history)
    axes = figure.subplots()
    axes.step(simulations, costs, "o-", where="post", color=BLUE, clip_on=False)
    axes.set(xlabel="Simulations", ylabel="Cost of the day", xlim=(0, max(found.simulations, 1)))
