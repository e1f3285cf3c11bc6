"""The paper's tables from the tables of sweeps, each beside the printed figures."""

from typing import TYPE_CHECKING

import numpy as np

from anytown.commands.paper import printed

if TYPE_CHECKING:
    import pandas as pd

CAPTIONS = {
    "table1": (
        "Table 1. Cost against uncertainty",
        "The paper's 893.1 at 30 % contradicts its own 7.0 % over 862.8, which is 923.2. Its price of reliability is "
        "over the fixed 864.6, not over each row's ideal cost. Its standard deviations are about two thirds of ours.",
    ),
    "table2": ("Table 2. Information bases at θ = 20 %", "A period may use demands up to `lag` periods before it."),
    "table3": ("Table 3. Poor information bases", ""),
    "table4": (
        "Table 4. Days with negative pressure",
        "A period's demand is ±shock_size (κ) with probability shock_prob (ε). Here pressures turn negative when the "
        "tanks run empty, which depends on both; the paper saw a threshold in κ alone.",
    ),
    "table4_silent": (
        "Table 4, companion. Failures of which EPANET gives no warning",
        "When full tanks meet an injection, water vanishes and EPANET reports success. "
        "silently_failed_days failed with no warning all day.",
    ),
    "temporal": ("EPANET runs with hourly demand within ±temporal (δ), for the policy of θ = 20 %", ""),
}

_CASE = ["theta", "lag", "status", "paper_status"]
_COSTS = [*_CASE, "expected_cost", "paper_mean", "difference_percent", "std_cost", "paper_std"]
GLANCE = {
    "table1": ["theta", *_COSTS[4:], "ideal_mean", "paper_ideal_mean"],
    "table2": _COSTS,
    "table3": _COSTS,
    "table4": ["shock_prob", "shock_size", "negative_pressure_days", "paper_days", "difference", "mean_cost"],
    "table4_silent": ["shock_prob", "shock_size", "failed_days", "water_vanishes_days", "silently_failed_days"],
    "temporal": ["temporal", "failed_days", "epanet_warning_days", "curtailed_days", "min_pressure_m", "mean_cost"],
}


def on_scale(table: "pd.DataFrame", scale: float) -> "pd.DataFrame":
    return table.assign(**{column: table[column] * scale for column in table.columns if "cost" in column})


def cost_table(bases: "pd.DataFrame", costs: printed.Costs) -> "pd.DataFrame":
    """Tables 2 and 3, and the first columns of Table 1."""
    import pandas as pd

    figures = ["expected_cost", "worst_cost", "mean_cost", "mean_cost_low", "mean_cost_high", "std_cost"]
    theirs = pd.DataFrame(
        [(*key, "ok" if pair else "infeasible", *(pair or (np.nan, np.nan))) for key, pair in costs.items()],
        columns=["theta", "lag", "paper_status", "paper_mean", "paper_std"],
    ).astype({"lag": object})
    table = theirs.merge(bases[["theta", "lag", "status", *figures]], on=["theta", "lag"], how="left")
    table["difference"] = table["expected_cost"] - table["paper_mean"]
    table["difference_percent"] = 100 * table["difference"] / table["paper_mean"]
    table["std_difference"] = table["std_cost"] - table["paper_std"]
    leading = [*_COSTS[:6], "difference", "difference_percent"]
    return table[[*leading, *figures[1:], "paper_std", "std_difference"]]


def table1(bases: "pd.DataFrame") -> "pd.DataFrame":
    table = cost_table(bases, {(theta, 1): row[:2] for theta, row in printed.TABLE_1.items()})
    ours = bases[bases["lag"] == 1].set_index("theta").loc[list(printed.TABLE_1)].reset_index()
    _, _, ideal_mean, ideal_std, price = np.transpose(list(printed.TABLE_1.values()))
    for name, figure, theirs in (
        ("ideal_mean", ours["mean_ideal_cost"], ideal_mean),
        ("ideal_std", ours["std_ideal_cost"], ideal_std),
        ("price_percent", 100 * (ours["mean_cost"] / ours["mean_ideal_cost"] - 1), price),
    ):
        table = table.assign(**{name: figure, f"paper_{name}": theirs, f"{name}_difference": figure - theirs})
    return table


def table4(shocks: "pd.DataFrame") -> "pd.DataFrame":
    table = _printed_cells(shocks)[["shock_prob", "shock_size", "status", "days", "negative_pressure_days"]]
    table = table.assign(paper_days=list(printed.TABLE_4.values()))
    # A shorter or longer run is compared at the paper's rate.
    table["difference"] = table["negative_pressure_days"] - table["paper_days"] * table["days"] / printed.TABLE_4_DAYS
    return table.join(_printed_cells(shocks)[["mean_cost", "mean_cost_low", "mean_cost_high"]])


def table4_silent(shocks: "pd.DataFrame") -> "pd.DataFrame":
    counts = ["days", "failed_days", "epanet_warning_days", "water_vanishes_days", "silently_failed_days"]
    return _printed_cells(shocks)[["shock_prob", "shock_size", *counts, "failure_rate_low", "failure_rate_high"]]


def temporal(runs: "pd.DataFrame") -> "pd.DataFrame":
    faults = ["epanet_warning_days", "negative_pressure_days", "water_vanishes_days"]
    counts = ["days", "failed_days", *faults, "curtailed_days"]
    return runs[["temporal", "status", *counts, "min_pressure_m", "mean_cost", "mean_cost_low", "mean_cost_high"]]


def _printed_cells(shocks: "pd.DataFrame") -> "pd.DataFrame":
    return shocks.set_index(["shock_prob", "shock_size"]).loc[list(printed.TABLE_4)].reset_index()
