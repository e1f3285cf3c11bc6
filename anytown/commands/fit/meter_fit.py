"""From meter readings to fitted uncertainty, and what the fit found."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import reduce
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import get_args

import numpy as np

from anytown.commands.fit.cautions import forecast_cautions, names_of, set_cautions
from anytown.commands.fit.outcome import FitOutcome, losses_of
from networks.meters.demand_record import DemandRecord, Finding
from networks.meters.districts import read_meters
from networks.support.display import System, shown_in
from networks.support.errors import InputError
from networks.support.text import files_read
from networks.support.words import some
from networks.tables.dates import Given, read_dates
from synthesis.uncertainty.district import LEAST_DAYS, FittedDistrict, set_kind
from synthesis.uncertainty.fitted import FittedUncertainty

TOTAL = "all districts"
_SUMS = {TOTAL, "total", "sum", "all", "grand total"}


def fit(
    meters: str | PathLike[str],
    *,
    coverage: float = 0.95,
    kind: str = "box",
    unit: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    interval_ending: bool | None = None,
    forecast: bool = False,
    holidays: Given | Iterable[Given] = (),
    leave_out: Given | Iterable[Given] = (),
    units: System = "si",
) -> "Fit":
    """Nominal demand and sets that hold `coverage` of whole days, from the earlier three quarters of the readings.

    The last quarter checks them. All three kinds of set are fitted; `kind` is the one to use where none is named.
    `unit` is for columns whose header has none, and `day_first` for dates that could be read either way.
    With `forecast`, each day also gets a forecast and a band from the days before it. `holidays` and `leave_out` are
    dates, or files of them.
    """
    if units not in get_args(System):
        raise InputError(f"units is {units!r}, but it should be si or us.")
    with files_read() as inputs:
        free_days = read_dates(holidays, "holidays", day_first)
        unwanted = read_dates(leave_out, "leave_out", day_first)
    if free_days and not forecast:
        raise InputError("Holidays are for forecasts. Add --forecast, or give those days to --leave-out.")
    if forecast and kind != "box":
        raise InputError(f"A forecast's band is a box, and no {kind}. Leave out --set.")
    if not isinstance(coverage, Real) or not 0 < coverage < 1:
        raise InputError(f"coverage is {coverage!r}, but it should be above 0 and under 1 (0.95 is 95 % of days).")
    coverage, chosen = float(coverage), set_kind(kind)
    readings = read_meters(
        meters, unit=unit, day_first=day_first, sheet=sheet, encoding=encoding, ending=interval_ending, causal=forecast
    )
    readings = replace(readings, records=tuple(_without(record, unwanted) for record in readings.records))
    districts, left_out = [], dict(readings.left_out)
    for record in readings.records:
        try:
            districts.append(FittedDistrict.fit(record, coverage, chosen))
        except InputError as error:
            losses = losses_of(record)
            left_out[record.name] = f"{error} ({losses})" if losses else str(error)
    if not districts:
        reasons = [f"- {name}: {reason}" for name, reason in list(left_out.items())[:20]]
        remedy = f"Give at least {LEAST_DAYS} whole days of readings, and a year or more if you can."
        raise InputError("\n".join([f"{meters}: no district can be fitted.", *reasons, remedy]))
    notes = [*readings.notes, *(f"{name} is left out: {reason}." for name, reason in left_out.items())]
    total = None
    if len(districts) > 1:
        parts = [each for each in districts if not is_sum(each.name)] or districts
        if len(parts) < len(districts) or left_out:
            notes.append(f'The total, "{TOTAL}", is that of {names_of(parts)} alone.')
        try:
            total = FittedDistrict.fit(total_of(parts), coverage, chosen)
            total = replace(total, holidays=free_days, parts=tuple(each.name for each in parts)) if forecast else total
        except InputError as error:
            notes.append(f"The districts' total is left out: {error}. A run must name one district.")
    if idle := set(unwanted) - {f.first.astype("datetime64[D]").item() for r in readings.records for f in r.findings}:
        notes.append(
            f"No district has a whole day of readings on {some(map(str, sorted(idle)))}, so none was left out."
        )
    fitted = FittedUncertainty(
        tuple(replace(each, holidays=free_days if forecast else None) for each in districts), total
    )
    cautions = forecast_cautions(fitted) if forecast else set_cautions(fitted)
    return Fit(readings, fitted, left_out, (*notes, *cautions), units, frozenset(inputs | {Path(meters).resolve()}))


def is_sum(name: str) -> bool:
    return name.casefold() in _SUMS


def _without(record: DemandRecord, days: Sequence[date]) -> DemandRecord:
    gone = np.isin(record.dates, np.array(days, dtype="datetime64[D]"))
    found = (
        Finding(day, day, 1, "days", "you left it out", "dropped") for day in record.dates[gone].astype("datetime64[s]")
    )
    return replace(
        record, dates=record.dates[~gone], demand_m3h=record.demand_m3h[~gone], findings=(*record.findings, *found)
    )


def total_of(districts: Sequence[FittedDistrict | DemandRecord]) -> DemandRecord:
    dates = reduce(np.intersect1d, (each.dates for each in districts))
    return DemandRecord(TOTAL, dates, np.sum([each.demand_m3h[np.isin(each.dates, dates)] for each in districts], 0))


class Fit(FitOutcome):
    """`print` shows the summary for people, and `summary()` gives that for programs."""

    def __str__(self) -> str:
        from anytown.reports.text.fit import as_text

        with shown_in(self.units):
            return as_text(self)

    def __repr__(self) -> str:
        return f"<Fit of {self.meters.name}: {', '.join(self.uncertainty.names)}>"

    def _repr_html_(self) -> str:
        from anytown.reports.pages.fit_page import fit_page

        with shown_in(self.units):
            return fit_page(self).html(whole=False)

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> Path:
        """Write the fit's folder. Other results in it are replaced only with `overwrite`."""
        from anytown.output.fit_folder import save_fit

        with shown_in(self.units):
            return save_fit(self, Path(folder), overwrite)
