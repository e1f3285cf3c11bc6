"""A fit for people to read, and its folder."""

import textwrap
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from anytown import overview
from anytown.fitting import Fit, percent
from anytown.folder import claim_folder, write_csv
from anytown.overview import Section
from anytown.provenance import engine, fingerprint
from anytown.report import Picture, draw, html_table, legend, write_report
from networks.files import write_json
from networks.words import number
from synthesis.fit_sets import DAY_KINDS, SET_KINDS
from synthesis.fitted import FittedDistrict

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_PANELS = 12
_COLUMNS = (
    "Held out is the share of the later days that lie wholly in the set. Hour is how far the set lets an hour stray "
    "from nominal, on average, and day how far a weekday's total."
)


def as_text(fit: Fit) -> str:
    blocks = [overview.as_text([_overview(fit), _losses(fit)])]
    table = textwrap.indent(_districts(fit, fit.kind).to_string(index=False), "  ")
    return "\n\n".join([*blocks, f"The {fit.kind} set\n{table}\n{textwrap.indent(textwrap.fill(_COLUMNS, 98), '  ')}"])


def _overview(fit: Fit) -> Section:
    coverage, fitted = fit.uncertainty.coverage(), fit.uncertainty
    names: dict[str, list[str]] = {}
    for record in fit.meters.records:
        names.setdefault(record.reading, []).append(record.name)
    readings = [text if len(names) == 1 else f"{', '.join(each)}: {text}" for text, each in names.items()]
    return f"Meter readings: {fit.meters.name}", [
        ("Districts", f"{len(fitted.districts)} fitted" + (f", {len(fit.left_out)} left out" if fit.left_out else "")),
        ("Read as", "; ".join(readings)),
        ("Asked for", f"a {fit.kind} set that holds {100 * coverage['asked']:g} % of whole days"),
        ("Held out", f"it holds {percent(coverage['held_out'])} of the later days, which the fit did not see"),
    ]


def _losses(fit: Fit) -> Section:
    return "Dropped or mended", list(fit.losses.items())


def _districts(fit: Fit, kind: str) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for each in fit.uncertainty.everything:
        inside, days = each.held_out(kind)
        widths = (f"±{percent(width)}" for width in each.reach(kind))
        rows.append(
            (each.name, number(each.nominal_m3h[0].sum()), each.fitted_days, days, percent(inside / days), *widths)
        )
    return pd.DataFrame(
        rows, columns=["District", "Weekday, m³", "Fitted days", "Later days", "Held out", "Hour", "Day"]
    )


def save_fit(fit: Fit, folder: Path, overwrite: bool) -> Path:
    pictures = _figures(fit)
    tables = {"nominal_m3h.csv": fit.nominal_m3h, "dropped.csv": fit.dropped}
    files = ["uncertainty.json", "summary.json", "report.html", *tables, *(picture.file for picture in pictures)]
    summary = fit.summary()
    record = {"command": "fit", "input": fit.meters.name, "sha256": fit.meters.sha256}
    claim_folder(folder, fingerprint([record, summary, engine()]), files, overwrite, record)

    fit.uncertainty.save(folder / "uncertainty.json")
    for name, table in tables.items():
        write_csv(folder / name, table, index=table is fit.nominal_m3h)
    shown = [
        html_table(f"The {kind} set", _districts(fit, kind), _COLUMNS if kind == fit.kind else "")
        for kind in sorted(SET_KINDS, key=lambda kind: kind != fit.kind)
    ]
    write_report(folder, f"anytown fit: {fit.meters.name}", [_overview(fit), _losses(fit)], fit.notes, pictures, shown)
    write_json(folder / "summary.json", summary)  # last: it marks the folder as complete
    return folder


def _figures(fit: Fit) -> list[Picture]:
    fitted = fit.uncertainty
    main = fitted.total or fitted.districts[0]
    # Where not all can be shown, those that need a look.
    worst = sorted(fitted.everything, key=lambda each: np.divide(*each.held_out()))[:_MOST_PANELS]
    shown = [each for each in fitted.everything if each in worst]
    days = "Each day's total against its nominal. The days on grey were held out."
    if len(shown) < len(fitted.everything):
        days += f" These are the {len(shown)} districts with the lowest coverage."
    hours = "Nominal demand, and the later days within the furthest that the set lets each hour go."
    return [
        draw("nominal.png", hours, partial(_hours, main), panels=2),
        draw("days.png", days, partial(_days, shown), panels=len(shown)),
    ]


def _hours(district: FittedDistrict, nominal: "Axes", errors: "Axes") -> None:
    edges, demands = np.arange(25), district.uncertainty_set()
    for kind, flows_m3h in zip(DAY_KINDS, district.nominal_m3h, strict=True):
        nominal.stairs(flows_m3h, edges, baseline=None, linewidth=1.5, label=kind)
    nominal.set(title=f"Nominal demand: {district.name}", ylabel="m³/h", ylim=(0, 1.1 * district.nominal_m3h.max()))
    errors.stairs(100 * demands.widths, edges, baseline=-100 * demands.widths, fill=True, alpha=0.15, label="the set")
    later = district.errors()[district.fitted_days :]
    inside = demands.contains(later)
    for days, colour, label in ((later[inside], "C0", "day inside"), (later[~inside], "C3", "day outside")):
        if len(days):
            lines = errors.plot(edges[1:] - 0.5, 100 * days.T, color=colour, linewidth=0.5, alpha=0.5)
            lines[0].set_label(label)
    errors.set(title=f"The later days and the {district.kind} set", ylabel="Error, %", xlabel="Hour of the day")
    errors.set(xlim=(0, 24), xticks=edges[::3])
    legend(nominal)
    legend(errors)


def _days(districts: list[FittedDistrict], *panels: "Axes") -> None:
    from matplotlib.dates import ConciseDateFormatter

    for district, axes in zip(districts, panels, strict=True):
        dates, inside = district.dates, district.uncertainty_set().contains(district.errors())
        totals = 100 * district.errors(period_s=86400)[:, 0]
        axes.axvspan(dates[district.fitted_days], dates[-1], color="0.92", zorder=0, label="held out")
        axes.plot(dates[inside], totals[inside], ".", markersize=3, label="inside the set")
        axes.plot(dates[~inside], totals[~inside], "x", color="C3", markersize=4, label="outside")
        axes.set(title=district.name, ylabel="Error, %")
    panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(panels[-1].xaxis.get_major_locator()))
    legend(panels[0])
