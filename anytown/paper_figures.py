"""The paper's Figures 3 to 7."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from analysis.sampling import sample
from anytown import paper_data as printed
from anytown.report import Picture, draw, legend
from anytown.result import Result
from anytown.run_figures import tank_levels, tariff, time_axis

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FILES = tuple(f"figure{number}.png" for number in range(3, 8))
_FIGURE_7_SIZES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7)


def paper_figures(day: Result, bases: "pd.DataFrame", shocks: "pd.DataFrame") -> list[Picture]:
    """`day` is one day of the policy for θ = 20 % in EPANET."""
    assert day.validation is not None
    figures = [
        ("Figure 3. Nominal demand and tariff.", partial(_inputs, day), 2),
        ("Figure 4. One random day of the policy for θ = 20 %, on the linear model.", partial(_realisation, day), 2),
        ("Figure 5. Expected cost against uncertainty. Crosses are the paper's means.", partial(_costs, bases), 1),
        ("Figure 6. Tank levels in EPANET on the day of Figure 4.", partial(tank_levels, day.validation), 1),
        (
            "Figure 7. Mean energy cost in EPANET against large fluctuations, with 95 % intervals.",
            partial(_shocks, shocks),
            1,
        ),
    ]
    return [draw(file, *figure) for file, figure in zip(FILES, figures, strict=True)]


def _inputs(day: Result, demand: "Axes", prices: "Axes") -> None:
    assert day.model is not None
    demand.stairs(day.model.demand_m3[:, 0], baseline=None, linewidth=1.5)
    demand.set(title="Nominal demand", ylabel="m³/h", ylim=(0, None))
    tariff(day, prices)


def _realisation(day: Result, flows: "Axes", storage: "Axes") -> None:
    assert day.policy is not None
    model, drawn = day.policy.model, sample(day.policy, day.settings.scenario(), 1, continuous=False)
    flows.stairs(drawn.flows_m3h[0, :, 0], baseline=None, linewidth=1.5, label="pumped")
    flows.stairs(drawn.demand_m3[0], baseline=None, linewidth=1.5, label="demand")
    flows.set(title="A day of the policy", ylabel="m³/h", ylim=(0, None))
    storage.plot(drawn.volumes_m3[0], label="stored")
    storage.hlines([model.volume_min_m3.min(), model.volume_max_m3.max()], 0, 24, "grey", "dotted", label="limits")
    storage.set(ylabel="Storage, m³")
    time_axis(storage, 0)
    legend(flows)
    legend(storage)


def _costs(bases: "pd.DataFrame", axes: "Axes") -> None:
    means = {(theta, 1): row[0] for theta, row in printed.TABLE_1.items()}
    means |= {key: pair[0] for key, pair in (printed.TABLE_2 | printed.TABLE_3).items() if pair and key not in means}
    for at, (lag, rows) in enumerate(bases.groupby("lag", sort=False)):
        axes.plot(100 * rows["theta"], rows["expected_cost"], "o-", color=f"C{at}", markersize=4, label=f"lag {lag}")
        thetas, costs = np.transpose([(100 * theta, mean) for (theta, each), mean in means.items() if each == lag])
        axes.plot(thetas, costs, "x", color=f"C{at}", markersize=8)
    standard = bases[bases["lag"] == 1]
    axes.plot(100 * standard["theta"], standard["mean_ideal_cost"], "^--", color="black", markersize=4, label="ideal")
    axes.set(title="Cost against uncertainty", xlabel="θ, %", ylabel="Cost, on the paper's scale")
    legend(axes)


def _shocks(shocks: "pd.DataFrame", axes: "Axes") -> None:
    for at, size in enumerate(_FIGURE_7_SIZES):
        rows = shocks[shocks["shock_size"] == size]
        axes.plot(rows["shock_prob"], rows["mean_cost"], "o-", color=f"C{at}", markersize=4, label=f"κ = {size}")
        axes.vlines(rows["shock_prob"], rows["mean_cost_low"], rows["mean_cost_high"], color=f"C{at}", alpha=0.5)
    axes.set(title="Cost against large fluctuations", xlabel="ε", ylabel="Cost, on the paper's scale")
    legend(axes)
