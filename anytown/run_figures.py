"""The figures of one run."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from analysis.validation import Validation
from anytown.report import Picture, draw, legend
from anytown.result import Result
from networks.profile import DAY_S, HOUR_S, Array, Profile, clock
from synthesis.policy import Policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPREAD = "The line is the mean of all days, and the shade their range."
_LOWEST_NODES = 3


def run_figures(result: Result) -> list[Picture]:
    pictures = []
    run = result.validation
    if run and run.complete_days:
        pictures += [
            draw("demand.png", f"Demand of all consumers. {_SPREAD}", partial(_demand, run)),
            draw("flows.png", f"Pumped flows. {_SPREAD}", partial(_flows, run)),
            draw("tank_levels.png", f"Water above each tank's floor. {_SPREAD}", partial(tank_levels, run)),
            draw("pressures.png", f"The consumers with the lowest pressures. {_SPREAD}", partial(_pressures, run)),
            draw("cost.png", "Each day's energy cost and lowest pressure.", partial(_days, run), panels=2),
        ]
    if result.network and result.network.pumps:
        pictures.insert(1, draw("tariff.png", "The price of energy on the first day.", partial(tariff, result)))
    if result.policy:
        caption = "The guarantee on the linear model: the nominal course, and its range over every demand in the band."
        pictures.append(draw("policy.png", caption, partial(_policy, result.policy), panels=2))
    return pictures


def time_axis(axes: "Axes", start_h: float, hours: float = 24) -> None:
    axes.set_xlim(0, hours)
    if hours > 48:
        axes.set_xlabel(f"Hours from {clock(start_h * HOUR_S)} on the first day")
        return
    ticks = np.arange(0, hours + 1e-9, max(round(hours / 8), 1))
    axes.set_xticks(ticks, [clock((start_h + tick) * HOUR_S) for tick in ticks])
    axes.set_xlabel("Time of day")


def _spread(axes: "Axes", run: Validation, values: Array, at: int, label: str = "_nolegend_") -> None:
    by_day, edges = values.reshape(len(run.complete_days), -1), np.arange(0, DAY_S + 1, run.period_s) / HOUR_S
    masked = np.ma.masked_invalid(by_day)
    low, mean, high = (np.ma.filled(pick(axis=0), np.nan) for pick in (masked.min, masked.mean, masked.max))
    _stairs(axes, edges, (low, mean, high), at, label)
    time_axis(axes, run.network.clock_start_s / HOUR_S)


def _stairs(axes: "Axes", edges: Array, course: tuple[Array, Array, Array], at: int, label: str) -> None:
    low, middle, high = (np.append(values, values[-1]) for values in course)
    axes.fill_between(edges, low, high, step="post", color=f"C{at}", alpha=0.2, linewidth=0)
    axes.step(edges, middle, where="post", color=f"C{at}", label=label)


def _demand(run: Validation, axes: "Axes") -> None:
    _spread(axes, run, run.series["demand_m3"] * HOUR_S / run.period_s, 0)
    axes.set(title="Demand", ylabel="m³/h", ylim=(0, None))


def tariff(result: Result, axes: "Axes") -> None:
    assert result.network is not None
    users: dict[Profile, list[str]] = {}
    for pump in result.network.pumps:
        users.setdefault(pump.price, []).append(pump.name)
    minutes_s = np.arange(0, DAY_S + 1, 60).clip(max=DAY_S - 1)
    for price, names in users.items():
        label = "all pumps" if len(users) == 1 else ", ".join(names)[:30]
        axes.step(minutes_s / HOUR_S, price.at(minutes_s), where="post", label=label)
    axes.set(title="Tariff", ylabel="Price for a kWh", ylim=(min(0, axes.get_ylim()[0]), None))
    time_axis(axes, result.network.clock_start_s / HOUR_S)
    legend(axes)


def _flows(run: Validation, axes: "Axes") -> None:
    for at, name in enumerate(run.sources):
        _spread(axes, run, run.series["flows_m3h"][:, at], at, name)
    axes.set(title="Flows", ylabel="m³/h", ylim=(0, None))
    legend(axes)


def tank_levels(run: Validation, axes: "Axes") -> None:
    days, hours = len(run.complete_days), np.arange(0, DAY_S + 1, run.period_s) / HOUR_S
    for at, tank in enumerate(run.network.tanks):
        opening, closing = (run.series[key][:, at].reshape(days, -1) for key in ("opening_m3", "closing_m3"))
        levels_m = tank.level_m(np.hstack([opening, closing[:, -1:]]))
        axes.fill_between(hours, levels_m.min(axis=0), levels_m.max(axis=0), color=f"C{at}", alpha=0.15, linewidth=0)
        axes.plot(hours, levels_m.mean(axis=0), color=f"C{at}", label=tank.name)
        axes.hlines([tank.levels_m[0], tank.levels_m[-1]], 0, 24, color=f"C{at}", linestyle=":", linewidth=1)
    axes.set(title="Tank levels, and their limits", ylabel="m")
    time_axis(axes, run.network.clock_start_s / HOUR_S)
    legend(axes)


def _pressures(run: Validation, axes: "Axes") -> None:
    pressures_m = run.series["pressures_m"]
    order = np.lexsort((pressures_m.mean(axis=0), np.fmin.reduce(pressures_m)))
    for at, column in enumerate(order[:_LOWEST_NODES]):
        _spread(axes, run, pressures_m[:, column], at, run.monitored[column])
    axes.set(title="Lowest pressure in each period", ylabel="m")
    legend(axes)


def _days(run: Validation, cost: "Axes", pressure: "Axes") -> None:
    days = run.daily
    for axes, column in ((cost, "cost"), (pressure, "min_pressure_m")):
        for failed, colour, label in ((False, "C0", "held"), (True, "C3", "failed")):
            if len(values := days.loc[days["failed"] == failed, column]):
                axes.plot(values.index, values, "x" if failed else ".", color=colour, markersize=5, label=label)
    cost.set(title="Day by day", ylabel="Cost")
    pressure.set(ylabel="Lowest pressure, m", xlabel="Day")
    pressure.locator_params(axis="x", integer=True)
    legend(cost)


def _policy(policy: Policy, flows: "Axes", storage: "Axes") -> None:
    model, controls, volumes = policy.model, policy.certificate.controls, policy.certificate.volumes_m3
    edges, opening = np.linspace(0.0, model.horizon_hours, model.periods + 1), policy.rule.opening
    for at, name in enumerate(model.controls):
        _stairs(flows, edges, (controls.low[:, at], controls.nominal[:, at], controls.high[:, at]), at, name)
    flows.set(title="The policy", ylabel="Flow, m³/h", ylim=(0, None))
    legend(flows)
    low, middle, high = (
        np.vstack(parts).sum(axis=1)
        for parts in (
            (opening.low_m3, volumes.low),
            (opening.centre_m3, volumes.nominal),
            (opening.high_m3, volumes.high),
        )
    )
    storage.fill_between(edges, low, high, alpha=0.2, linewidth=0)
    storage.plot(edges, middle, label="stored")
    for limit, label in ((model.volume_min_m3, "limits"), (model.volume_max_m3, "_nolegend_")):
        storage.plot(edges, np.append(limit[0].sum(), limit.sum(axis=1)), ":", color="grey", label=label)
    storage.set(ylabel="Storage, m³")
    time_axis(storage, model.clock_start_h, model.horizon_hours)
    legend(storage)
