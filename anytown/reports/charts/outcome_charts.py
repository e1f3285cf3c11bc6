"""When the pumps ran and what the days cost, beside the baselines."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import FigureBase
from matplotlib.ticker import PercentFormatter

from analysis.judging.comparison import net_costs
from analysis.simulation.validation import Validation
from anytown.outcome import Outcome
from anytown.reports.charts.chart import BLUE, GREEN, INK, ORANGE, RED, Chart, legend, short, time_axis
from anytown.reports.charts.day_charts import OWN, REFERENCE, dearness
from networks.profile import HOUR_S, Array
from networks.support.display import PRESSURE, water_price
from networks.support.words import count, number

_MOST_PUMPS = 64
_MINUTES = 24 * 60
_ON = LinearSegmentedColormap.from_list("on", ["#f3f7fa", "#3d97c9"])
_LOOKS = {OWN: (ORANGE, "--"), REFERENCE: (INK, "-."), "Fixed schedule": (GREEN, ":")}


def contenders(result: Outcome) -> dict[str, Validation]:
    """All that ran on the same demands, the subject of the report first and the verdict's rival next."""
    first = "Policy" if result.policy else "Controller"
    if result.validation and result.validation.own_controls and not (result.baseline or result.policy):
        first = OWN
    runs = [(first, result.validation), (OWN, result.baseline), ("Fixed schedule", result.fixed_schedule)]
    runs.insert(1 if result.against == "reference" else 2, (REFERENCE, result.reference))
    return {name: run for name, run in runs if run}


def day_costs(result: Outcome, run: Validation) -> Array:
    """As the verdict has them: with stored water priced, where there is a comparison."""
    return net_costs(run, result.comparison.water_price if result.comparison else 0.0)


def running_shares(run: Validation) -> Array:
    """Pumps × minutes of the day: the share of that minute, over all days, for which each ran."""
    changes = np.zeros((len(run.sources), 60 * _MINUTES + 1))
    _, pumps, starts_s, stops_s = run.runs.astype(int).T
    np.add.at(changes, (pumps, starts_s), 1)
    np.add.at(changes, (pumps, stops_s), -1)
    return np.asarray(changes.cumsum(axis=1)[:, :-1].reshape(-1, _MINUTES, 60).mean(axis=2) / len(run.complete_days))


def pump_times(result: Outcome) -> Chart | None:
    runs = {name: run for name, run in list(contenders(result).items())[:2] if run.switches_pumps and run.complete_days}
    if not runs or not (first := next(iter(runs.values()))).sources:
        return None
    shares = [running_shares(run) for run in runs.values()]
    shown = sorted(np.argsort(-np.sum(shares, axis=(0, 2)), kind="stable")[:_MOST_PUMPS])
    day = first.complete_days[np.argsort(first.by_day("cost"), kind="stable")[len(first.complete_days) // 2]]
    dear = dearness(first)

    def paint(figure: FigureBase) -> None:
        grid = figure.subplots(1, len(runs), sharey=True, squeeze=False)[0]
        for axes, (name, run), share in zip(grid, runs.items(), shares, strict=True):
            image = axes.imshow(
                share[shown], _ON, vmin=0, vmax=1, aspect="auto", extent=(0, 24, len(shown), 0), interpolation="nearest"
            )
            axes.hlines(range(len(shown) + 1), 0, 24, "white", linewidth=3 if len(shown) < 20 else 1)
            _, pumps, starts_s, stops_s = run.runs[(run.runs[:, 0] == day) & np.isin(run.runs[:, 1], shown)].T
            rows = np.searchsorted(shown, pumps) + 0.5
            axes.hlines(rows, starts_s / HOUR_S, stops_s / HOUR_S, INK, linewidth=2.5, label=f"running on day {day}")
            if dear.any():
                axes.stairs(-0.1 - dear * 0.8, np.linspace(0, 24, len(dear) + 1), baseline=0, fill=True, color="0.7")
            axes.set(title=name, ylim=(len(shown), -1 if dear.any() else 0))
            axes.grid(False)
            axes.tick_params(axis="y", length=0, labelsize=9 if len(shown) < 20 else 7.5)
            axes.spines["left"].set_visible(False)
            time_axis(axes, run.network.clock_start_s / HOUR_S)
        ticks = [(-0.5, "price")] if dear.any() else []
        ticks += [(row + 0.5, short(first.sources[at])) for row, at in enumerate(shown)]
        grid[0].set_yticks(*zip(*ticks, strict=True))
        shrink = min(1.0, 10 / len(shown))
        figure.colorbar(image, ax=grid, label="Days on", format=PercentFormatter(1), shrink=shrink, pad=0.02)
        legend(figure)

    caption = (
        f"The shade is the share of days on which a pump ran at that time. The bars are day {day}, of median cost."
    )
    if result.policy and result.measured and any(group["equal"] for group in result.measured["groups"]):
        caption += " Equal pumps take turns, so each is paler than their work together."
    if first is not result.validation:
        caption += " Only its rival is shown: this run sets flows, and switches no pump."
    if len(shown) < len(first.sources):
        caption += f" These {len(shown)} of {len(first.sources)} pumps ran longest."
    height_in = 1.6 + len(shown) * (0.28 if len(shown) < 20 else 0.14)
    return Chart("pump_times", "When each pump runs", caption, paint, height_in)


def cost_distribution(result: Outcome) -> Chart:
    runs = {name: run for name, run in contenders(result).items() if run.complete_days}
    costs = [day_costs(result, run) for run in runs.values()]

    def paint(figure: FigureBase) -> None:
        grid = figure.subplots(len(runs), sharex=True, squeeze=False)[:, 0]
        every = np.concatenate(costs)
        half = max(0.52 * np.ptp(every), 0.01 * np.abs(every).max()) or 1
        edges = (every.min() + every.max()) / 2 + np.linspace(-half, half, 71)
        for axes, (name, run), values in zip(grid, runs.items(), costs, strict=True):
            counts, failed = np.histogram(values, edges)[0], run.daily.loc[list(run.complete_days), "failed"].to_numpy()
            axes.stairs(counts, edges, fill=True, color=_LOOKS.get(name, (BLUE,))[0], alpha=0.75)
            if failed.any():
                hatched = np.histogram(values[failed], edges)[0]
                axes.stairs(hatched, edges, hatch="/////", edgecolor=INK, linewidth=0, label="failed days")
            axes.axvline(values.mean(), color=INK, linewidth=1.2, label="mean")
            failures = (
                f"failed on {run.failed_days} of {count(run.days, 'day')}" if run.failed_days else "no failed day"
            )
            axes.set(title=f"{name}: mean {number(values.mean())}, {failures}", ylabel="Days")
            axes.locator_params(axis="y", nbins=2, integer=True)
        grid[-1].set_xlabel(cost_label(result))
        legend(figure)

    caption = "All ran on the same demands. " if len(runs) > 1 else ""
    if result.comparison:
        price, volume = water_price(result.comparison.water_price)
        caption += (
            "Water that a day adds to the tanks is credited, and water that it takes from them is charged, at "
            f"{number(price)} for {volume}."
        )
    else:
        caption += "What was paid for each day, whatever it left in the tanks."
    if any(run.failed_days for run in runs.values()):
        caption += " A failed day can be cheap because it did not deliver."
    return Chart("cost_distribution", "What a day costs", caption, paint, 1.2 + 0.95 * len(runs))


def day_by_day(result: Outcome) -> Chart:
    def paint(figure: FigureBase) -> None:
        cost, pressure = figure.subplots(2, sharex=True)
        for axes, column in ((cost, "cost"), (pressure, "min_pressure_m")):
            for name, run in list(contenders(result).items())[:2]:
                _days(axes, name, run, column, subject=run is result.validation)
        cost.set(ylabel=cost_label(result))
        pressure.set(ylabel=f"Lowest pressure, {PRESSURE.unit}", xlabel="Day")
        pressure.locator_params(axis="x", integer=True, min_n_ticks=1)
        legend(figure)

    caption = "What was paid on each day, with stored water not priced, and its lowest pressure at any consumer."
    return Chart("cost", "Day by day", caption, paint, 4.0)


def _days(axes: Axes, name: str, run: Validation, column: str, *, subject: bool) -> None:
    colour, dashes = _LOOKS.get(name, (BLUE, "-"))
    values = run.daily[column] * (PRESSURE(1.0) if column == "min_pressure_m" else 1)
    marker = "." if run.days <= 60 else ""
    axes.plot(values, marker + dashes, color=colour, linewidth=1, label=name, zorder=3 if subject else 2)
    if subject and run.failed_days:
        axes.plot(values[run.daily["failed"]], "x", color=RED, markersize=5, zorder=4, label="its failed days")


def cost_label(result: Outcome) -> str:
    currency = result.network and result.network.currency
    return f"Cost a day, {currency}" if currency else "Cost a day"
