"""The network, coloured by lowest pressure, with the places that failed."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import FigureBase
from matplotlib.patheffects import withStroke

from analysis.simulation.events import FAILURES
from analysis.simulation.solved import VACUUM_M
from analysis.simulation.validation import Validation
from anytown.reports.charts.chart import INK, RED, Chart, legend, short
from anytown.reports.charts.layout import Layout, lay_out
from networks.network import Network
from networks.profile import Array
from networks.support.display import LENGTH, PRESSURE
from networks.support.words import count

_MOST_NAMES = 30
_PIPES = "#aab2ba"
_AT_JUNCTIONS = ("negative_pressure", "low_pressure")


def network_map(network: Network, run: Validation | None) -> Chart:
    layout = lay_out(network)
    if run and run.complete_days:
        title, unit = "Lowest pressure at each consumer", f"Lowest pressure, {PRESSURE.unit}"
        values = dict(
            zip(run.monitored, PRESSURE(np.fmin.reduce(run.series["pressures_m"]).astype(float)).tolist(), strict=True)
        )
        caption = f"The lowest at any moment of {count(len(run.complete_days), 'day')}; dark is low."
        if run.min_pressure_m <= VACUUM_M:
            caption += f" {PRESSURE.text(VACUUM_M, '.3g')} stands for a vacuum: the main drains."
        if any(event.kind in FAILURES and not event.element for event in run.log):
            caption += " Faults of the whole system, such as an EPANET warning, have no place on the map."
    else:
        title, unit, run = "The network", f"Elevation, {LENGTH.unit}", None
        values = {junction.name: LENGTH(junction.elevation_m) for junction in network.junctions}
        caption = "No day was simulated to its end, so the colours are the junctions' elevations."
    if len(layout.guessed) == len(layout.places):
        caption += " The INP has too few coordinates: this is a diagram of what is linked to what, not to scale."
    elif layout.guessed:
        caption += f" Drawn between their neighbours, for want of coordinates: {count(len(layout.guessed), 'node')}."
    width, height = np.ptp(list(layout.places.values()), axis=0)
    height_in = float(np.clip(1 + 7 * height / (width or 1), 3, 5 if len(layout.places) < 100 else 7.5))
    return Chart("map", title, caption, partial(_paint, network, run, layout, values, unit), height_in)


def _paint(
    network: Network, run: Validation | None, layout: Layout, values: dict[str, float], unit: str, figure: FigureBase
) -> None:
    axes, places = figure.subplots(), layout.places
    size = float(np.clip(9000 / len(places), 7, 90))
    symbol = float(np.clip(1.6 * size, 30, 80))

    def mark(points: Sequence[Array], label: str, marker: str, **style: Any) -> None:
        if points:
            usual: dict[str, Any] = {"s": symbol, "color": "white", "edgecolors": INK, "linewidths": 1.0, "zorder": 4}
            axes.scatter(*np.transpose(points), marker=marker, label=label, **usual | style)

    ends = [(link.name, link.start, link.end) for link in network.links]
    ends += [(pump.name, pump.suction, pump.discharge) for pump in network.pumps]
    paths = {
        name: np.array([places[a], *(() if {a, b} & layout.guessed else network.vertices.get(name, ())), places[b]])
        for name, a, b in ends
    }
    axes.add_collection(LineCollection(list(paths.values()), colors=_PIPES, linewidths=0.5 + size / 90, zorder=1))
    names = sorted((name for name in values if np.isfinite(values[name])), key=lambda name: -values[name])
    if names:  # the lowest come last, and lie on top
        shades = np.array([values[name] for name in names])
        low, high = shades.min(), np.quantile(shades, 0.95, method="higher")  # a few high ones would flatten the rest
        x, y = np.transpose([places[name] for name in names])
        dots = axes.scatter(x, y, size, shades, vmin=low, vmax=max(high, low + 10), linewidths=0, zorder=3)
        figure.colorbar(
            dots, label=unit, shrink=0.7, aspect=25, extend="max" if shades.max() > max(high, low + 10) else "neither"
        )
    plain = [places[junction.name] for junction in network.junctions if junction.name not in values]
    mark(plain, "no demand", "o", s=size / 4, color=_PIPES, linewidths=0, zorder=2)
    pumps = {pump.name: _middle(paths[pump.name]) for pump in network.pumps}
    mark([places[tank.name] for tank in network.tanks], "tank", "s")
    mark([places[reservoir.name] for reservoir in network.reservoirs], "reservoir", "v")
    mark(list(pumps.values()), "pump", "D", s=symbol / 2.5, color=INK, edgecolors="white", linewidths=0.5)

    if run:
        faults = {(event.kind, event.element) for event in run.log if event.kind in FAILURES and event.element}
        low_at = sorted({name for kind, name in faults if kind in _AT_JUNCTIONS})
        others = {(kind == "epanet_warning", name) for kind, name in faults if kind not in _AT_JUNCTIONS}
        ring = {"color": "none", "edgecolors": RED, "s": 2.2 * size + 14, "linewidths": 0.7 + size / 70, "zorder": 3}
        mark([places[name] for name in low_at], f"pressure failed at {count(len(low_at), 'junction')}", "o", **ring)
        spots = [_middle(paths[name]) if at_link else places[name] for at_link, name in sorted(others)]
        mark(spots, "fault at a tank, pump or valve", "X", color=RED, edgecolors="white", linewidths=0.5, zorder=5)
        if names and values[names[-1]] > PRESSURE(VACUUM_M):
            lowest = f"lowest: {short(names[-1])}, {values[names[-1]]:.1f} {PRESSURE.unit}"
            mark([places[names[-1]]], lowest, "o", s=3 * size + 110, color="none", linewidths=1.6, zorder=6)
    named = places if len(places) <= _MOST_NAMES else [tank.name for tank in network.tanks]
    for name in named if len(named) <= _MOST_NAMES else ():
        halo = [withStroke(linewidth=2, foreground="white")]
        axes.annotate(short(name), tuple(places[name]), (8, 6), textcoords="offset points", size=8, path_effects=halo)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.07)
    axes.set_axis_off()
    legend(figure)


def _middle(path: Array) -> Array:
    return np.asarray((path[len(path) // 2] + path[(len(path) - 1) // 2]) / 2)
