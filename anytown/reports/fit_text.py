"""A fit in words and tables, for the screen and the report."""

import textwrap
from typing import TYPE_CHECKING

from anytown.fit_outcome import FitOutcome
from anytown.reports import sections
from anytown.reports.sections import Section
from networks.words import fine_percent, number

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    "Held out is the share of the later days that lie wholly in the set. Hour is how far the set lets an hour stray "
    "from nominal, on average, and day how far a weekday's total."
)


def as_text(fit: FitOutcome) -> str:
    blocks = [sections.as_text([readings(fit), losses(fit)])]
    table = textwrap.indent(districts(fit, fit.kind).to_string(index=False), "  ")
    return "\n\n".join([*blocks, f"The {fit.kind} set\n{table}\n{textwrap.indent(textwrap.fill(COLUMNS, 98), '  ')}"])


def readings(fit: FitOutcome) -> Section:
    coverage, fitted = fit.uncertainty.coverage(), fit.uncertainty
    names: dict[str, list[str]] = {}
    for record in fit.meters.records:
        names.setdefault(record.reading, []).append(record.name)
    units = [text if len(names) == 1 else f"{', '.join(each)}: {text}" for text, each in names.items()]
    return f"Meter readings: {fit.meters.name}", [
        ("Districts", f"{len(fitted.districts)} fitted" + (f", {len(fit.left_out)} left out" if fit.left_out else "")),
        ("Read as", "; ".join(units)),
        ("Asked for", f"a {fit.kind} set that holds {100 * coverage['asked']:g} % of whole days"),
        ("Held out", f"it holds {fine_percent(coverage['held_out'])} of the later days, which the fit did not see"),
    ]


def losses(fit: FitOutcome) -> Section:
    return "Dropped or mended", list(fit.losses.items())


def districts(fit: FitOutcome, kind: str) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for each in fit.uncertainty.everything:
        inside, days = each.held_out(kind)
        widths = (f"±{fine_percent(width)}" for width in each.reach(kind))
        rows.append(
            (each.name, number(each.nominal_m3h[0].sum()), each.fitted_days, days, fine_percent(inside / days), *widths)
        )
    return pd.DataFrame(
        rows, columns=["District", "Weekday, m³", "Fitted days", "Later days", "Held out", "Hour", "Day"]
    )
