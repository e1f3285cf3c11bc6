"""From meter readings to fitted uncertainty, and what the fit found."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from numbers import Real
from os import PathLike
from pathlib import Path

import numpy as np

from anytown.fit_outcome import FitOutcome, losses_of
from networks.errors import InputError
from networks.meters.demand_record import DemandRecord
from networks.meters.districts import read_meters
from networks.words import fine_percent
from synthesis.uncertainty.district import LEAST_DAYS, FittedDistrict, set_kind
from synthesis.uncertainty.estimation import DAY_KINDS, days_needed
from synthesis.uncertainty.fitted import FittedUncertainty

TOTAL = "all districts"
_SUMS = {TOTAL, "total", "sum", "all", "grand total"}
_YEAR_DAYS = 330  # near enough to have met every season
_HIGH = 3  # times nominal


def fit(
    meters: str | PathLike[str],
    *,
    coverage: float = 0.95,
    kind: str = "box",
    unit: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> "Fit":
    """Nominal demand and sets that hold `coverage` of whole days, from the earlier three quarters of the readings.

    The last quarter checks them. All three kinds of set are fitted; `kind` is the one to use where none is named.
    `unit` is for columns whose header has none, and `day_first` for dates that could be read either way.
    """
    if not isinstance(coverage, Real) or not 0 < coverage < 1:
        raise InputError(f"coverage is {coverage!r}, but it should be above 0 and under 1 (0.95 is 95 % of days).")
    coverage, chosen = float(coverage), set_kind(kind)
    readings = read_meters(meters, unit=unit, day_first=day_first, sheet=sheet, encoding=encoding)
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
        parts = [each for each in districts if each.name.casefold() not in _SUMS] or districts
        if len(parts) < len(districts) or left_out:
            notes.append(f'The total, "{TOTAL}", is that of {_names(parts)} alone.')
        try:
            total = FittedDistrict.fit(_total(parts), coverage, chosen)
        except InputError as error:
            notes.append(f"The districts' total is left out: {error}. A run must name one district.")
    fitted = FittedUncertainty(tuple(districts), total)
    return Fit(readings, fitted, left_out, (*notes, *_cautions(fitted)))


def _total(districts: Sequence[FittedDistrict]) -> DemandRecord:
    dates = reduce(np.intersect1d, (each.dates for each in districts))
    return DemandRecord(TOTAL, dates, np.sum([each.demand_m3h[np.isin(each.dates, dates)] for each in districts], 0))


def _names(districts: Sequence[FittedDistrict]) -> str:
    return ", ".join(each.name for each in districts)


def _cautions(fitted: FittedUncertainty) -> Iterator[str]:
    everything, asked = fitted.everything, fitted.districts[0].coverage
    for each in everything:
        inside, days = each.held_out()
        if inside / days < asked:
            yield (
                f"{each.name}: the set holds {inside} of the {days} later days ({fine_percent(inside / days)}), "
                f"short of the {100 * asked:g} % asked for. Expect more days outside it, or ask for a higher "
                "--coverage."
            )

    def caution(text: str, applies: Callable[[FittedDistrict], bool]) -> Iterator[str]:
        if districts := list(filter(applies, everything)):
            yield f"{_names(districts)}: {text}"

    yield from caution(
        f"too few days to size a set for {100 * asked:g} %, which takes {days_needed(asked):,}. The set is the one "
        "that holds them all.",
        lambda each: each.fitted_days < days_needed(asked),
    )
    yield from caution(
        "the fitted days span less than a year, so the set knows nothing of the other seasons.",
        lambda each: (each.dates[each.fitted_days - 1] - each.dates[0]).astype(int) < _YEAR_DAYS,
    )
    yield from caution(
        "the set is wider than ±100 % in some hours, so a policy for it also provides for negative demand.",
        lambda each: each.uncertainty_set().theta > 1,
    )
    yield from caution(
        f"some hours are over {_HIGH} times their nominal. They are kept, as real demand.",
        lambda each: each.errors().max() > _HIGH - 1,
    )
    for kind in DAY_KINDS:
        if unseen := [each for each in everything if kind in each.unseen_day_kinds]:
            yield f"{_names(unseen)}: no {kind} was among the fitted days, so its nominal is the mean of other days."


class Fit(FitOutcome):
    """`print` shows the summary for people, and `summary()` gives that for programs."""

    def __str__(self) -> str:
        from anytown.reports.fit_text import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return f"<Fit of {self.meters.name}: {', '.join(self.uncertainty.names)}>"

    def _repr_html_(self) -> str:
        from anytown.reports.fit_page import fit_page

        return fit_page(self).html(whole=False)

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> Path:
        """Write the fit's folder. Other results in it are replaced only with `overwrite`."""
        from anytown.output.fit_folder import save_fit

        return save_fit(self, Path(folder), overwrite)
