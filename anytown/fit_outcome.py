"""What a fit to meter readings found, as plain data."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from networks.files import FORMAT, plain
from networks.meters.demand_record import DemandRecord
from networks.meters.districts import Meters
from networks.words import count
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
