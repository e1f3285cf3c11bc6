"""The course of a day, as bands over all simulated days, against its limits."""

import math
import warnings
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import FigureBase

from analysis.simulation.validation import Validation
from anytown.outcome import Outcome
from anytown.reports.charts.chart import (
    BLUE,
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
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Profile
from networks.stations import find_stations
from networks.support.display import FLOW, LENGTH, PRESSURE
from networks.support.words import count, percent, some
from synthesis.uncertainty.sets import Box

OWN, REFERENCE = "INP's own controls", "Reference controls"

_MOST_TANKS = 32
_MOST_FLOWS = 16
_LOWEST_NODES = 3
_PRICE_STEP_S = 300
_GROUND = " The greyer the ground, the dearer the hour."


def over_days(profile: Profile, days: Iterable[int], step_s: int = _PRICE_STEP_S) -> Array:
    """Its means, as days × steps. The first day is 1."""
    return profile.mean(np.add.outer((np.array(list(days)) - 1) * DAY_S, np.arange(0, DAY_S, step_s)), step_s)


def prices_on(price: Profile, days: Iterable[int]) -> Array:
    """Days × steps so short that no price is blurred."""
    return over_days(price, days, max(math.gcd(price.step_s, HOUR_S), 60))


def dearness(run: Validation) -> Array:
    """Through the mean day, from 0 at the lowest price to 1 at the highest. All 0 where the price is flat."""
    profiles = dict.fromkeys(pump.price for pump in run.network.pumps)
    mean = sum((over_days(each, run.complete_days).mean(axis=0) for each in profiles), np.zeros(DAY_S // _PRICE_STEP_S))
    return np.asarray((mean - mean.min()) / np.ptp(mean)) if np.ptp(mean) > 1e-9 else 0 * mean


def shade_dear_hours(axes: Axes, dear: Array) -> None:
    edges = np.flatnonzero(np.diff(dear.round(2), prepend=-1, append=-1))
    hours = edges * 24 / len(dear)
    boxes = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in pairwise(hours)]
    colours = [(0, 0, 0, 0.13 * share) for share in dear[edges[:-1]]]
    ground = PolyCollection(boxes, facecolors=colours, linewidths=0, zorder=0, transform=axes.get_xaxis_transform())
    axes.add_collection(ground, autolim=False)


def tariff(network: Network, days: Sequence[int]) -> Chart:
    users: dict[Profile, list[str]] = {}
    for pump in network.pumps:
        users.setdefault(pump.price, []).append(pump.name)
    shown = list(users)[:_MOST_FLOWS]
    by_day = [prices_on(each, days) for each in shown]
    varies = any(np.ptp(each, axis=0).max() > 1e-9 for each in by_day)

    def paint(figure: FigureBase) -> None:
        unit = f"{network.currency or 'Price'} for a kWh"
        for axes, price, values in zip(panels(figure, len(shown), unit), shown, by_day, strict=True):
            _band(axes, network, values if varies else values[:1])
            axes.set_title(titled("Pump", some(users[price], 3)) if len(users) > 1 else "")
            _from_zero(axes)
        if varies:
            legend(figure)

    caption = f"Prices differ among the {len(days)} days." if varies else "The price of energy on every simulated day."
    caption = caption if len(days) > 1 else "The price of energy on the first day."
    caption += f" These are the first {len(shown)} of {len(users)} tariffs." if len(shown) < len(users) else ""
    caption += " A charge on peak power comes on top." if network.demand_charges else ""
    return Chart("tariff", "Tariff", caption, paint, grid_height_in(len(shown)) - (0.8 if len(shown) == 1 else 0))


def demand(result: Outcome, run: Validation) -> Chart:
    network, policy = run.network, result.affine
    is_band = policy and isinstance(policy.demands, Box) and not result.settings.changed("zone_theta", "demand_m3")
    theta = policy.theta if policy and is_band else None

    def paint(figure: FigureBase) -> None:
        (axes,) = panels(figure, 1, FLOW.unit)
        _band(axes, network, FLOW(_by_day(run, run.series["demand_m3"]) * HOUR_S / run.period_s))
        if theta is not None:
            bases = network.base_demands_m3h().items()
            nominal = np.sum([base.sum() * over_days(each, run.complete_days, run.period_s) for each, base in bases], 0)
            for edge in ((1 - theta) * nominal.min(axis=0), (1 + theta) * nominal.max(axis=0)):
                _limit(axes, FLOW(edge), f"forecast ±{percent(theta)}")
        _from_zero(axes)
        legend(figure)

    caption = "What all consumers asked for."
    caption += " The policy was asked to hold between the dotted lines." if theta is not None else ""
    return Chart("demand", "Demand", caption, paint)


def flows(result: Outcome, run: Validation) -> Chart:
    """Pumps that work side by side are added up: where equal ones take turns, the flow of one says nothing."""
    groups, rival, dear = _pump_groups(result, run), _rival(result), dearness(run)

    def together(of: Validation, pumps: Sequence[str]) -> Array:
        return FLOW(_by_day(of, of.series["flows_m3h"][:, np.isin(of.sources, pumps)].sum(axis=1)))

    by_group = [together(run, pumps if run.switches_pumps else [run.sources[at]]) for at, pumps in enumerate(groups)]
    shown = sorted(np.argsort([-each.sum() for each in by_group], kind="stable")[:_MOST_FLOWS])
    model = None if run.switches_pumps else result.model

    def paint(figure: FigureBase) -> None:
        for axes, at in zip(panels(figure, len(shown), FLOW.unit), shown, strict=True):
            _band(axes, run.network, by_group[at], dear)
            if rival:
                _theirs(axes, result, together(rival, groups[at]))
            if model:
                _limit(
                    axes, FLOW(model.control_max[:, at]).reshape(model.horizon_days, -1).max(axis=0), "most it may pump"
                )
            first, *others = groups[at]
            name = "+".join(groups[at])
            axes.set_title(
                titled("Pumps" if others else "Pump", name)
                if len(name) <= 18 or not others
                else f"{short(first, 12)} and {len(others)} more"
            )
            _from_zero(axes)
        legend(figure)

    caption = f"The mean flow in each period of {run.period_s / HOUR_S:g} h."
    caption += " Pumps that work together are added up." if any(len(pumps) > 1 for pumps in groups) else ""
    caption += _GROUND if dear.any() else ""
    if len(shown) < len(groups):
        caption += f" These {len(shown)} of {len(groups)} stations moved the most; flows_m3h.csv has all."
    return Chart("flows", "Pumped flows", caption, paint, grid_height_in(len(shown)))


def _pump_groups(result: Outcome, run: Validation) -> list[list[str]]:
    if run.switches_pumps and result.measured:
        groups = [group["pumps"] for group in result.measured["groups"]]
        return groups + [[name] for name in run.sources if not any(name in group for group in groups)]
    stations = find_stations(run.network) if run.switches_pumps else [each.station for each in result.injectors]
    return [[pump.name for pump in station.pumps] for station in stations]


def tank_levels(result: Outcome, run: Validation) -> Chart:
    tanks, rival, dear = run.network.tanks, _rival(result), dearness(run)
    room = (run.series["closing_m3"].min(axis=0) - [t.min_m3 for t in tanks]) / [t.usable_m3 or 1 for t in tanks]
    shown = sorted(np.argsort(room, kind="stable")[:_MOST_TANKS])
    emptied = {(event.element, event.day) for event in run.log if event.kind == "tank_empty"}

    def levels(of: Validation, at: int) -> Array:
        opening, closing = (_by_day(of, of.series[key][:, at]) for key in ("opening_m3", "closing_m3"))
        return LENGTH(tanks[at].level_m(np.hstack([opening, closing[:, -1:]])))

    def paint(figure: FigureBase) -> None:
        for axes, at in zip(panels(figure, len(shown), LENGTH.unit), shown, strict=True):
            _band(axes, run.network, levels(run, at), dear, steps=False)
            if rival:
                _theirs(axes, result, levels(rival, at), steps=False)
            for level_m in (tanks[at].levels_m[0], tanks[at].levels_m[-1]):
                _limit(axes, np.array([LENGTH(level_m)]), "empty and full")
            if days := sum(name == tanks[at].name for name, _ in emptied):
                axes.set_title(f"{short(tanks[at].name, 10)}: empty on {count(days, 'day')}", weight="bold", size=8.5)
            else:
                axes.set_title(titled("Tank", tanks[at].name))
        legend(figure)

    caption = "Water above each tank's floor, at the ends of the periods."
    caption += _GROUND if dear.any() else ""
    if len(shown) < len(tanks):
        caption += f" These {len(shown)} of {len(tanks)} tanks came nearest to empty; tank_levels_m.csv has all."
    return Chart("tank_levels", "Tank levels", caption, paint, grid_height_in(len(shown)))


def pressures(result: Outcome, run: Validation) -> Chart:
    pressures_m, rival = run.series["pressures_m"], _rival(result)
    required_m = run.limits.pressures_m(run.network)
    margins_m = np.fmin.reduce(pressures_m) - [required_m[name] for name in run.monitored]
    shown = np.lexsort((pressures_m.mean(axis=0), margins_m))[:_LOWEST_NODES]

    def paint(figure: FigureBase) -> None:
        for axes, at in zip(panels(figure, len(shown), PRESSURE.unit), shown, strict=True):
            _band(axes, run.network, PRESSURE(_by_day(run, pressures_m[:, at])))
            if rival:
                _theirs(axes, result, PRESSURE(_by_day(rival, rival.series["pressures_m"][:, at])))
            _limit(axes, np.array([PRESSURE(required_m[run.monitored[at]])]), "minimum")
            axes.set_title(titled("Junction", run.monitored[at]))
        legend(figure)

    caption = "The lowest pressure in each period, where it came nearest to its minimum or fell furthest below it."
    return Chart("pressures", "The tightest pressures", caption, paint)


def _rival(result: Outcome) -> Validation | None:
    rival = result.reference if result.against == "reference" else result.baseline
    return rival if rival and rival.complete_days else None


def _by_day(run: Validation, values: Array) -> Array:
    return values.reshape(len(run.complete_days), -1)


def _course(by_day: Array, steps: bool) -> tuple[Array, Array]:
    """Hours and values to join with straight lines, of values for periods (`steps`) or for their ends."""
    if not steps:
        return np.linspace(0, 24, by_day.shape[-1]), by_day
    return np.linspace(0, 24, by_day.shape[-1] + 1).repeat(2)[1:-1], by_day.repeat(2, axis=-1)


def _band(axes: Axes, network: Network, by_day: Array, dear: Array | None = None, *, steps: bool = True) -> None:
    hours, values = _course(by_day, steps)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a junction that is cut off has no pressure
        least, low, high, most = np.nanquantile(values, [0, 0.1, 0.9, 1], axis=0)
        axes.plot(hours, np.nanmean(values, axis=0), color=BLUE, label="mean" if len(values) > 1 else "the day")
    if len(values) >= 10:
        axes.fill_between(hours, low, high, color="#8cc0df", alpha=0.8, linewidth=0, zorder=1.2, label="8 days in 10")
    if len(values) > 1:
        axes.fill_between(hours, least, most, color="#bcdaec", alpha=0.6, linewidth=0, label=f"all {len(values)} days")
    if dear is not None:
        shade_dear_hours(axes, dear)
    axes.locator_params(axis="y", nbins=4)
    time_axis(axes, network.clock_start_s / HOUR_S)


def _theirs(axes: Axes, result: Outcome, by_day: Array, *, steps: bool = True) -> None:
    name = REFERENCE if result.against == "reference" else OWN
    axes.plot(*_course(by_day.mean(axis=0), steps), "--", color=ORANGE, linewidth=1.4, label=f"{name}, mean")


def _limit(axes: Axes, values: Array, label: str) -> None:
    axes.plot(*_course(values, steps=True), label=label, **LIMIT)


def _from_zero(axes: Axes) -> None:
    low, high = min(0, axes.dataLim.y0), max(0, axes.dataLim.y1)
    axes.set_ylim(low - 0.02 * (high - low), high + (0.08 * (high - low) or 1))
