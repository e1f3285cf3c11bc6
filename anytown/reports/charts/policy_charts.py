"""The affine rule on its linear model: how it answers demand, and what it guarantees."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import FigureBase

from anytown.methods import method_of
from anytown.reports.charts.chart import (
    BLUE,
    GREY,
    LIMIT,
    RED,
    Chart,
    grid_height_in,
    grid_of,
    legend,
    panels,
    short,
    time_axis,
    time_ticks,
)
from networks.profile import Array
from networks.support.display import FLOW, VOLUME
from networks.support.words import percent
from synthesis.policy import Policy

_MOST_PANELS = 16
_LESS_TO_MORE = LinearSegmentedColormap.from_list("gains", [RED, "white", "#004c7a"], N=255)


def water_gains(policy: Policy) -> Array:
    """Demands × periods × (1 + periods): the m³ more that a period pumps to where a demand draws.

    The first column is for a m³ that is missing at the opening, and the others for a m³ more demand in each period.
    """
    model, rule = policy.model, policy.rule
    drawn = model.E / np.maximum((model.E**2).sum(axis=0), 1e-12)
    delivers = np.einsum("sd,tsk->dtk", drawn, model.B)
    opening = -np.einsum("dtk,tkd->dt", delivers, rule.opening_gains @ model.E)
    return np.concatenate([opening[..., None], np.einsum("dtk,tkrd->dtr", delivers, rule.demand_gains)], axis=2)


def gains(policy: Policy) -> Chart | None:
    """None for a rule that answers nothing."""
    model, every = policy.model, water_gains(policy)
    shown = np.flatnonzero(np.abs(every).max(axis=(1, 2)) > 1e-6)[:_MOST_PANELS]
    if not len(shown):
        return None
    names = model.stores if len(model.stores) == len(every) else [f"demand {at + 1}" for at in range(len(every))]
    sizes = np.abs(every[shown])
    most, hours, (rows, columns) = np.quantile(sizes[sizes > 1e-6], 0.98), model.horizon_hours, grid_of(len(shown))

    def paint(figure: FigureBase) -> None:
        grid, gap = panels(figure, len(shown), "Pumping at"), hours / 24
        ticks, labels = time_ticks(model.clock_start_h, hours, 8 if columns == 1 else 4 if columns < 3 else 2)
        for place, (axes, at) in enumerate(zip(grid, shown, strict=True)):
            for part, (left, right) in ((every[at, :, :1], (-2 * gap, -gap)), (every[at, :, 1:], (0, hours))):
                image = axes.imshow(
                    part,
                    _LESS_TO_MORE,
                    vmin=-most,
                    vmax=most,
                    aspect="auto",
                    extent=(left, right, hours, 0),
                    interpolation="none",
                )
            axes.set_xticks(ticks, labels)
            axes.set_yticks(ticks, labels)
            axes.axvline(-gap / 2, color=GREY, linewidth=0.6)
            axes.set(xlim=(-2 * gap, hours), title=short(names[at]) if len(every) > 1 else "")
            axes.set_xlabel("Extra demand at" if place + columns >= len(shown) else "")
        extend = "both" if sizes.max() > 1.001 * most else "neither"
        figure.colorbar(
            image,
            ax=grid,
            label=f"{VOLUME.unit} pumped for a {VOLUME.unit} more",
            extend=extend,
            shrink=min(1, 2 / rows),
            pad=0.02,
        )

    caption = (
        f"Read down a column: a {VOLUME.unit} more demand at that time is made up by pumping at the times in blue; "
        f"orange is less pumping. The strip on the left is for a {VOLUME.unit} that is missing from storage at the "
        "start. Above the diagonal all is blank, as no period knows a later demand."
    )
    caption += method_of(policy).rule_role
    if len(shown) < len(every):
        caption += f" Shown are {len(shown)} of {len(every)} stores, of those whose demand the rule answers."
    return Chart("gains", "How the policy answers demand", caption, paint, 3.8 if rows == 1 else 0.8 + 1.8 * rows)


def guarantee(policy: Policy) -> Chart:
    model, opening = policy.model, policy.rule.opening
    flows, volumes = policy.certificate.controls, policy.certificate.volumes_m3
    controls = [] if method_of(policy).rule_role else range(len(model.controls))[:_MOST_PANELS]
    stores = range(len(model.stores))[:_MOST_PANELS]
    edges = np.linspace(0.0, model.horizon_hours, model.periods + 1)

    def paint(figure: FigureBase) -> None:
        grid = panels(figure, len(controls) + len(stores), VOLUME.unit)
        for axes, at in zip(grid, controls, strict=False):
            parts = (flows.low, flows.nominal, flows.high, model.control_min, model.control_max)
            _envelope(axes, edges.repeat(2)[1:-1], *(FLOW(part[:, at].repeat(2)) for part in parts))
            axes.set(title=f"Flow of {short(model.controls[at], 16)}", ylabel=FLOW.unit)
        starts = (opening.low_m3, opening.centre_m3, opening.high_m3, model.volume_min_m3[-1], model.volume_max_m3[-1])
        ends = (volumes.low, volumes.nominal, volumes.high, model.volume_min_m3, model.volume_max_m3)
        for axes, at in zip(grid[len(controls) :], stores, strict=True):
            _envelope(axes, edges, *(VOLUME(np.append(a[at], b[:, at])) for a, b in zip(starts, ends, strict=True)))
            theta = policy.guaranteed_theta[at]
            holds = "no guarantee" if theta is None else f"±{percent(theta)}"
            axes.set_title(f"{short(model.stores[at], 14)}: {holds}" if policy.tolerance else "Storage")
            if controls:
                axes.set_ylabel(VOLUME.unit)
        for axes in grid:
            time_axis(axes, model.clock_start_h, model.horizon_hours)
        legend(figure)

    caption = "On the linear model, not in EPANET: the course at forecast demand, and how far any demand that the "
    caption += "guarantee covers can take it."
    if len(stores) < len(model.stores):
        caption += f" These are the first {len(stores)} of {len(model.stores)} stores."
    return Chart("policy", "The guarantee", caption, paint, grid_height_in(len(controls) + len(stores)))


def _envelope(axes: Axes, hours: Array, low: Array, nominal: Array, high: Array, least: Array, most: Array) -> None:
    axes.plot(hours, nominal, color=BLUE, label="at forecast demand")
    axes.fill_between(hours, low, high, color=BLUE, alpha=0.2, linewidth=0, label="range")
    for limit in (least, most):
        axes.plot(hours, limit, label="limits", **LIMIT)
    axes.locator_params(axis="y", nbins=4)
