"""A fit's forecasts as charts."""

from functools import partial

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import FigureBase

from anytown.commands.fit.outcome import FitOutcome
from anytown.reports.charts.chart import BLUE, INK, RED, Chart, legend, short
from networks.profile import DAY
from networks.support.display import FLOW
from synthesis.uncertainty.district import FittedDistrict

_SHOWN_DAYS = 14
_MOST_PANELS = 12


def forecast_charts(fit: FitOutcome) -> list[Chart]:
    main, shown = fit.uncertainty.total or fit.uncertainty.districts[0], fit.uncertainty.everything[-_MOST_PANELS:]
    last = "The last recorded days, each with the forecast and the band that were made from the days before it."
    widths = "The band's mean width on each day. The days on grey are the later ones, which the table is about."
    return [
        Chart("forecast", f"Forecast and demand: {short(main.name, 40)}", last, partial(_last_days, main), 3.4),
        Chart("band", "The band, day by day", widths, partial(_widths, shown), 1.2 + 1.15 * len(shown)),
    ]


def _last_days(district: FittedDistrict, figure: FigureBase) -> None:
    forecasts, axes = district.forecasts(), figure.subplots()
    last = forecasts.dates > forecasts.dates[-1] - _SHOWN_DAYS * DAY
    rows = (forecasts.dates[last] - forecasts.dates[last][0]).astype(int)
    times = forecasts.dates[last][0] + np.arange(30, (rows[-1] + 1) * 1440, 60).astype("timedelta64[m]")
    actual, forecast, below, above = series = np.full((4, rows[-1] + 1, 24), np.nan)
    series[:, rows] = [
        each[last]
        for each in (FLOW(forecasts.actual_m3h), FLOW(forecasts.forecast_m3h), forecasts.below, forecasts.above)
    ]
    low, high = (forecast * (1 - below)).ravel(), (forecast * (1 + above)).ravel()
    axes.fill_between(times, low, high, color=BLUE, alpha=0.18, linewidth=0, label="band")
    axes.plot(times, forecast.ravel(), color=BLUE, linewidth=1, label="forecast")
    axes.plot(times, actual.ravel(), ".", color=INK, markersize=2, label="demand")
    axes.set(ylabel=FLOW.unit, ylim=(0, None))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    legend(figure)


def _widths(shown: tuple[FittedDistrict, ...], figure: FigureBase) -> None:
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for district, axes in zip(shown, panels, strict=True):
        forecasts = district.forecasts()
        dates, widths, outside = forecasts.dates, 100 * forecasts.widths.mean(axis=1), ~forecasts.inside
        axes.axvspan(district.dates[district.fitted_days], dates[-1], color="0.92", zorder=0, label="later days")
        axes.plot(dates, widths, color=BLUE, label="width")
        axes.plot(dates[outside], widths[outside], "x", color=RED, markersize=4, label="day outside the band")
        axes.set(title=short(district.name, 60), ylabel="± %", ylim=(0, 1.3 * np.quantile(widths, 0.95)))
    panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(panels[-1].xaxis.get_major_locator()))
    legend(figure)
