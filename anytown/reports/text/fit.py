"""A fit in words and tables, for the screen and the report."""

import textwrap
from typing import TYPE_CHECKING

from anytown.commands.fit.outcome import FitOutcome, forecast_figures
from anytown.reports.text import sections
from anytown.reports.text.sections import Section
from networks.support.display import VOLUME
from networks.support.words import fine_percent, number

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    "Held out is the share of the later days that lie wholly in the set. Hour is how far the set lets an hour stray "
    "from nominal, on average, and day how far a weekday's total."
)


FORECAST_COLUMNS = (
    "All figures are of the later days. Held is the share that lay wholly in their band, and band its mean width. "
    "Error is the forecast's mean absolute error as a share of demand, and last week that of the day a week before."
)


def as_text(fit: FitOutcome) -> str:
    title, table, legend = f"The {fit.kind} set", districts(fit, fit.kind), COLUMNS
    if fit.uncertainty.has_forecasts:
        title, table, legend = "Day-ahead forecasts", forecasts(fit), FORECAST_COLUMNS
    body = textwrap.indent(f"{table.to_string(index=False)}\n{textwrap.fill(legend, 98)}", "  ")
    return f"{sections.as_text([readings(fit), losses(fit)])}\n\n{title}\n{body}"


def readings(fit: FitOutcome) -> Section:
    coverage, fitted = fit.summary()["coverage"], fit.uncertainty
    what = "a band about each day's forecast" if fitted.has_forecasts else f"a {fit.kind} set"
    names: dict[str, list[str]] = {}
    for record in fit.meters.records:
        names.setdefault(record.reading, []).append(record.name)
    units = [text if len(names) == 1 else f"{', '.join(each)}: {text}" for text, each in names.items()]
    return f"Meter readings: {fit.meters.name}", [
        ("Districts", f"{len(fitted.districts)} fitted" + (f", {len(fit.left_out)} left out" if fit.left_out else "")),
        ("Read as", "; ".join(units)),
        ("Asked for", f"{what} that holds {100 * coverage['asked']:g} % of whole days"),
        ("Held out", f"it holds {fine_percent(coverage['held_out'])} of the later days, which the fit did not see"),
    ]


def losses(fit: FitOutcome) -> Section:
    return "Dropped or mended", list(fit.losses.items())


def forecasts(fit: FitOutcome) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for each in fit.uncertainty.everything:
        held, width, error, last_week = map(fine_percent, forecast_figures(each).values())
        rows.append(
            (
                each.name,
                len(each.dates) - each.fitted_days,
                held,
                f"±{width}",
                error,
                last_week.replace("nan %", "none"),
            )
        )
    return pd.DataFrame(rows, columns=["District", "Later days", "Held", "Band", "Error", "Last week"])


def districts(fit: FitOutcome, kind: str) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for each in fit.uncertainty.everything:
        inside, days = each.held_out(kind)
        widths = (f"±{fine_percent(width)}" for width in each.reach(kind))
        rows.append(
            (
                each.name,
                number(VOLUME(each.nominal_m3h[0].sum())),
                each.fitted_days,
                days,
                fine_percent(inside / days),
                *widths,
            )
        )
    return pd.DataFrame(
        rows, columns=["District", f"Weekday, {VOLUME.unit}", "Fitted days", "Later days", "Held out", "Hour", "Day"]
    )
