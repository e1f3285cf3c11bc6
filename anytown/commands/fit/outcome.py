"""What a fit to meter readings found, as plain data."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from networks.meters.demand_record import DemandRecord
from networks.meters.districts import Meters
from networks.profile import DAY, Mask
from networks.support.display import System
from networks.support.files import FORMAT, plain
from networks.support.words import count
from synthesis.uncertainty.district import FittedDistrict
from synthesis.uncertainty.estimation import DAY_KINDS, SET_KINDS, SetKind
from synthesis.uncertainty.fitted import FittedUncertainty

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class FitOutcome:
    meters: Meters
    uncertainty: FittedUncertainty
    left_out: dict[str, str]  # why, for each district that was not fitted
    notes: tuple[str, ...]
    units: System = "si"  # of what people read
    inputs: frozenset[Path] = frozenset()  # the files that were read, which no result may replace

    @property
    def kind(self) -> SetKind:
        return self.uncertainty.districts[0].kind

    @cached_property
    def losses(self) -> dict[str, str]:
        """In words, what was dropped or mended in each district."""
        return {record.name: losses_of(record) or "nothing dropped" for record in self.meters.records}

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

    @cached_property
    def forecasts(self) -> "pd.DataFrame | None":
        """A row for each hour of each district's later days, if the fit has forecasts."""
        import pandas as pd

        if not self.uncertainty.has_forecasts:
            return None
        return pd.concat([pd.DataFrame(_hours(each)) for each in self.uncertainty.districts], ignore_index=True)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        fitted, records = self.uncertainty, {record.name: record for record in self.meters.records}
        table = {
            "format": FORMAT,
            "coverage": _forecast_coverage(fitted) if fitted.has_forecasts else fitted.coverage(),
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


def later_days(district: FittedDistrict) -> Mask:
    """Which of its forecasts are for the last quarter of its days."""
    return np.asarray(district.forecasts().dates >= district.dates[district.fitted_days])


def forecast_figures(district: FittedDistrict) -> dict[str, float]:
    """Of the later days. Both errors are mean absolute ones over the mean demand, on days that have a last week."""
    forecasts, later = district.forecasts(), later_days(district)
    paired = later & np.isin(forecasts.dates - 7 * DAY, district.dates)
    last_week_m3h = district.demand_m3h[np.searchsorted(district.dates, forecasts.dates[paired] - 7 * DAY)]
    rows = paired if paired.any() else later
    total_m3h = forecasts.actual_m3h[rows].sum() or np.nan
    return {
        "held_out": float(forecasts.inside[later].mean()),
        "hour_width": float(forecasts.widths[later].mean()),
        "error": float(np.abs(forecasts.forecast_m3h - forecasts.actual_m3h)[rows].sum() / total_m3h),
        "last_week_error": float(np.abs(last_week_m3h - forecasts.actual_m3h[paired]).sum() / total_m3h)
        if paired.any()
        else np.nan,
    }


def _forecast_coverage(fitted: FittedUncertainty) -> dict[str, float]:
    inside = np.concatenate([each.forecasts().inside[later_days(each)] for each in fitted.districts])
    return {"asked": fitted.districts[0].coverage, "held_out": float(inside.mean())}


def _hours(district: FittedDistrict) -> dict[str, Any]:
    forecasts, later = district.forecasts(), later_days(district)
    forecast_m3h = forecasts.forecast_m3h[later].ravel()
    return {
        "district": district.name,
        "time": (forecasts.dates[later, None] + np.arange(24).astype("timedelta64[h]")).ravel().astype("datetime64[s]"),
        "actual_m3h": forecasts.actual_m3h[later].ravel(),
        "forecast_m3h": forecast_m3h,
        "low_m3h": forecast_m3h * (1 - forecasts.below[later].ravel()),
        "high_m3h": forecast_m3h * (1 + forecasts.above[later].ravel()),
    }


def _tally(record: DemandRecord) -> list[dict[str, Any]]:
    counts: Counter[tuple[str, str, str]] = Counter()
    for finding in record.findings:
        counts[finding.action, finding.of, finding.reason] += finding.count
    return [
        {"action": action, "count": total, "of": of, "reason": reason}
        for (action, of, reason), total in sorted(counts.items())
    ]


def losses_of(record: DemandRecord) -> str:
    return "; ".join(
        f"{count(row['count'], row['of'].removesuffix('s'))} {row['action']}: {row['reason']}" for row in _tally(record)
    )


def _figures(district: FittedDistrict) -> dict[str, Any]:
    sets = {}
    for kind in SET_KINDS:
        (inside, days), (hour, day) = district.held_out(kind), district.reach(kind)
        sets[kind] = {"held_out": inside / days, "hour_width": hour, "day_width": day}
    earlier, later = np.split(district.dates, [district.fitted_days])
    forecast = None if district.holidays is None else forecast_figures(district)
    return {
        "coverage": {"asked": district.coverage, "held_out": (forecast or sets[district.kind])["held_out"]},
        **({"forecast": forecast} if forecast else {}),
        **{
            name: {"days": len(dates), "first": str(dates[0]), "last": str(dates[-1])}
            for name, dates in (("fitted", earlier), ("later", later))
        },
        "daily_demand_m3": dict(zip(DAY_KINDS, district.nominal_m3h.sum(axis=1), strict=True)),
        "sets": sets,
        "drift": {"share": district.process.drift_share, "days": district.process.drift_days},
    }
