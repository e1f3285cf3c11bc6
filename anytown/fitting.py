"""From meter readings to fitted uncertainty, and what the fit found."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from networks.errors import InputError
from networks.files import FORMAT, plain
from networks.meters.demand_record import DemandRecord
from networks.meters.districts import Meters, read_meters
from networks.words import count, fine_percent
from synthesis.fitted.sets import DAY_KINDS, SET_KINDS, SetKind, days_needed
from synthesis.fitted.uncertainty import LEAST_DAYS, FittedDistrict, FittedUncertainty, set_kind

if TYPE_CHECKING:
    import pandas as pd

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
            losses = _losses(record)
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


def _tally(record: DemandRecord) -> list[dict[str, Any]]:
    counts: Counter[tuple[str, str, str]] = Counter()
    for finding in record.findings:
        counts[finding.action, finding.of, finding.reason] += finding.count
    return [
        {"action": action, "count": total, "of": of, "reason": reason}
        for (action, of, reason), total in sorted(counts.items())
    ]


def _losses(record: DemandRecord) -> str:
    return "; ".join(
        f"{count(row['count'], row['of'].removesuffix('s'))} {row['action']}: {row['reason']}" for row in _tally(record)
    )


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


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`print` shows the summary for people, `summary()` that for programs."""

    meters: Meters
    uncertainty: FittedUncertainty
    left_out: dict[str, str]  # why, for each district that was not fitted
    notes: tuple[str, ...]

    def __str__(self) -> str:
        from anytown.reports.fit_text import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return f"<Fit of {self.meters.name}: {', '.join(self.uncertainty.names)}>"

    def _repr_html_(self) -> str:
        from anytown.reports.fit_page import fit_page

        return fit_page(self).html(whole=False)

    @property
    def kind(self) -> SetKind:
        return self.uncertainty.districts[0].kind

    @cached_property
    def losses(self) -> dict[str, str]:
        """In words, what was dropped or mended in each district."""
        return {record.name: _losses(record) or "nothing dropped" for record in self.meters.records}

    @cached_property
    def nominal_m3h(self) -> "pd.DataFrame":
        """A row for each kind of day and hour, and a column for each district."""
        import pandas as pd

        everything = self.uncertainty.everything
        return pd.DataFrame(
            np.column_stack([each.nominal_m3h.ravel() for each in everything]),
            pd.MultiIndex.from_product([DAY_KINDS, range(24)], names=["day", "hour"]),
            [each.name for each in everything],
        )

    @cached_property
    def dropped(self) -> "pd.DataFrame":
        """A row for each stretch that was dropped or mended."""
        import pandas as pd

        columns = ["first", "last", "count", "of", "action", "reason"]
        rows = [
            (record.name, *(getattr(finding, column) for column in columns))
            for record in self.meters.records
            for finding in record.findings
        ]
        return pd.DataFrame(rows, columns=["district", *columns])

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        fitted, records = self.uncertainty, {record.name: record for record in self.meters.records}
        table = {
            "format": FORMAT,
            "coverage": fitted.coverage(),
            "set": self.kind,
            "districts": {
                each.name: _figures(each)
                | {"read_as": records[each.name].reading, "dropped": _tally(records[each.name])}
                for each in fitted.districts
            },
            "total": fitted.total and _figures(fitted.total),
            "left_out": self.left_out,
            "notes": self.notes,
        }
        return dict(plain(table))

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> Path:
        """Write the fit's folder. Other results in it are replaced only with `overwrite`."""
        from anytown.fit_folder import save_fit

        return save_fit(self, Path(folder), overwrite)


def _figures(district: FittedDistrict) -> dict[str, Any]:
    sets = {}
    for kind in SET_KINDS:
        (inside, days), (hour, day) = district.held_out(kind), district.reach(kind)
        sets[kind] = {"held_out": inside / days, "hour_width": hour, "day_width": day}
    earlier, later = np.split(district.dates, [district.fitted_days])
    return {
        "coverage": {"asked": district.coverage, "held_out": sets[district.kind]["held_out"]},
        **{
            name: {"days": len(dates), "first": str(dates[0]), "last": str(dates[-1])}
            for name, dates in (("fitted", earlier), ("later", later))
        },
        "daily_demand_m3": dict(zip(DAY_KINDS, district.nominal_m3h.sum(axis=1), strict=True)),
        "sets": sets,
        "drift": {"share": district.process.drift_share, "days": district.process.drift_days},
    }
