"""A fit's report."""

from functools import partial

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import FigureBase

from anytown.commands.fit.outcome import FitOutcome, forecast_figures
from anytown.reports.charts.chart import BLUE, RED, Chart, legend, short, time_axis
from anytown.reports.charts.forecast_charts import forecast_charts
from anytown.reports.pages.page import Command, Facts, Page, Part, Tone
from anytown.reports.text.fit import COLUMNS, FORECAST_COLUMNS, districts, forecasts, losses, readings
from anytown.reports.text.tables import Table
from networks.profile import DAY_S
from networks.support.display import FLOW
from networks.support.words import count, fine_percent
from synthesis.uncertainty.district import FittedDistrict
from synthesis.uncertainty.estimation import DAY_KINDS, SET_KINDS

_MOST_PANELS = 12


def fit_page(fit: FitOutcome) -> Page:
    def table(shown: Table) -> Table:
        return Table(shown.columns, shown.rows, ["text", *("number" for _ in shown.columns[1:])])

    if fit.uncertainty.has_forecasts:
        use = "In this report's folder. That replays the recorded days, and the controller gets each day's forecast."
        main = [Part("The forecasts", [table(Table.of(forecasts(fit))), FORECAST_COLUMNS, *forecast_charts(fit)])]
    else:
        use = "In this report's folder. --district chooses a district, and --set another kind of set."
        main = [Part(f"The {fit.kind} set", [table(Table.of(districts(fit, fit.kind))), COLUMNS, *_charts(fit)])]
        main += [
            Part(f"The {kind} set", [table(Table.of(districts(fit, kind)))]) for kind in SET_KINDS if kind != fit.kind
        ]
    parts = [
        Part("What was read", [Facts(readings(fit)[1])]),
        *main,
        Part("Dropped or mended", [Facts(losses(fit)[1]), "dropped.csv has each stretch."]),
        Part("Use it", [Command("anytown run NETWORK --uncertainty uncertainty.json"), use]),
    ]
    return Page(f"anytown fit: {fit.meters.name}", *_finding(fit), fit.notes, parts)


def _finding(fit: FitOutcome) -> tuple[list[str], Tone]:
    fitted, coverage = fit.uncertainty, fit.summary()["coverage"]
    main = fitted.total or fitted.districts[0]
    tone: Tone = "good" if coverage["held_out"] >= coverage["asked"] and not fit.notes else "mixed"
    if fitted.has_forecasts:
        figures = forecast_figures(main)
        error, last_week = figures["error"], figures["last_week_error"]
        beside = f", against {fine_percent(last_week)} for the same day last week" if last_week >= 0 else ""
        return [
            f"The forecasts' bands held {fine_percent(coverage['held_out'])} of the later days; "
            f"{100 * coverage['asked']:g} % was asked for.",
            f"For {main.name}, the band is ±{fine_percent(figures['hour_width'])} on average.",
            f"Its forecast errs by {fine_percent(error)}{beside}.",
        ], tone
    hour, day = main.reach(fit.kind)
    sentences = [
        f"The {fit.kind} set holds {fine_percent(coverage['held_out'])} of the days that the fit did not see; "
        f"{100 * coverage['asked']:g} % was asked for.",
        f"For {main.name}, an hour may stray ±{fine_percent(hour)} on average, "
        f"and a weekday's total ±{fine_percent(day)}.",
    ]
    if len(fitted.districts) > 1:
        worst = min(fitted.districts, key=_held_out_share)
        inside, days = worst.held_out()
        sentences.append(
            f"Of {len(fitted.districts)} districts it does worst for {worst.name}: {inside} of {days} days."
        )
    if fit.left_out:
        sentences.append(f"{count(len(fit.left_out), 'district')} could not be fitted.")
    return sentences, tone


def _held_out_share(district: FittedDistrict) -> float:
    inside, days = district.held_out()
    return inside / days


def _charts(fit: FitOutcome) -> list[Chart]:
    fitted = fit.uncertainty
    main = fitted.total or fitted.districts[0]
    # Where not all can be shown, those that need a look.
    worst = sorted(fitted.everything, key=_held_out_share)[:_MOST_PANELS]
    shown = [each for each in fitted.everything if each in worst]
    days = "Each day's total against its nominal. The days on grey were held out."
    if len(shown) < len(fitted.everything):
        days += f" These are the {len(shown)} districts with the lowest coverage."
    hours = "Nominal demand, and the later days within the furthest that the set lets each hour go."
    return [
        Chart("nominal", f"Demand through the day: {short(main.name, 40)}", hours, partial(_hours, main), 5.0),
        Chart("days", "Day by day", days, partial(_days, shown), 1.2 + 1.15 * len(shown)),
    ]


def _hours(district: FittedDistrict, figure: FigureBase) -> None:
    nominal, errors = figure.subplots(2, sharex=True)
    edges, demands = np.arange(25), district.uncertainty_set()
    for at, (kind, flows_m3h) in enumerate(zip(DAY_KINDS, FLOW(district.nominal_m3h), strict=True)):
        nominal.stairs(
            flows_m3h,
            edges,
            baseline=None,
            linewidth=1.5,
            color=f"C{at + 1}",
            linestyle=("-", "--", ":")[at % 3],
            label=kind,
        )
    nominal.set(title="Nominal demand", ylabel=FLOW.unit, ylim=(0, 1.1 * FLOW(district.nominal_m3h).max()))
    errors.stairs(
        100 * demands.widths, edges, baseline=-100 * demands.widths, fill=True, color=BLUE, alpha=0.15, label="the set"
    )
    later = district.errors()[district.fitted_days :]
    inside = demands.contains(later)
    for days, colour, label in ((later[inside], BLUE, "day inside"), (later[~inside], RED, "day outside")):
        if len(days):
            lines = errors.plot(edges[1:] - 0.5, 100 * days.T, color=colour, linewidth=0.5, alpha=0.5)
            lines[0].set_label(label)
    errors.set(title=f"The later days and the {district.kind} set", ylabel="Error, %")
    time_axis(errors, 0)
    legend(figure)


def _days(shown: list[FittedDistrict], figure: FigureBase) -> None:
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for district, axes in zip(shown, panels, strict=True):
        dates, inside = district.dates, district.uncertainty_set().contains(district.errors())
        totals = 100 * district.errors(period_s=DAY_S)[:, 0]
        axes.axvspan(dates[district.fitted_days], dates[-1], color="0.92", zorder=0, label="held out")
        axes.plot(dates[inside], totals[inside], ".", markersize=3, label="inside the set")
        axes.plot(dates[~inside], totals[~inside], "x", color=RED, markersize=4, label="outside")
        axes.set(title=short(district.name, 60), ylabel="Error, %")
    panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(panels[-1].xaxis.get_major_locator()))
    legend(figure)
