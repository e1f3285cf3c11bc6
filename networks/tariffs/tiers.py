"""The rows of a table of bands whose price holds only beyond so many kWh in a month."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from networks.tables.numerals import read_numbers
from networks.tables.table import Table
from networks.tariffs.band_times import ENDS, STARTS, TIMES
from networks.tariffs.prices import Band, Tier

_LOWER = r"(min|from|above|over)[ _(]*kwh?"
_UPPER = r"(max|(up[ _])?to)[ _(]*kwh?"
THRESHOLDS = f"limit|threshold|{_LOWER}|{_UPPER}"
_WHEN = f"{STARTS}|{ENDS}|{TIMES}|day|month|season|^units?$|type|kind|component"


class Step(NamedTuple):
    """Of a row that holds for a further tier."""

    first: int  # the row of the first tier of the same hours
    below: int  # and that of the tier before it
    above_kwh: float


def tier_steps(table: Table) -> tuple[Table, dict[int, Step]]:
    """The table without its thresholds, and the rows of further tiers. Rows of the same hours belong together."""
    columns = table.find(THRESHOLDS)
    if not columns:
        return table, {}
    column = min(columns, key=lambda at: (at not in table.find(_LOWER), at not in table.find(r"\(metric\)")))
    thresholds_kwh = read_numbers(table, column)
    is_upper = bool(re.search(_UPPER, table.names[column], re.IGNORECASE))
    when = [table.text(at) for at in table.find(_WHEN) if at not in columns]
    ladders = defaultdict(list)
    for row in range(len(table)):
        ladders[tuple(texts[row] for texts in when)].append(row)
    steps: dict[int, Step] = {}
    for rows in ladders.values():
        if (thresholds_kwh[rows] > 0).any():
            steps |= _steps(table, rows, thresholds_kwh[rows].tolist(), is_upper)
    kept = [at for at in range(len(table.names)) if at not in columns]
    table = replace(table, names=tuple(table.names[at] for at in kept), columns=tuple(table.columns[at] for at in kept))
    if not table.find(f"{STARTS}|{ENDS}|{TIMES}"):
        all_day = ("00:00",) * len(table), ("24:00",) * len(table)
        table = replace(table, names=(*table.names, "start", "end"), columns=(*table.columns, *all_day))
    return table, steps


def _steps(table: Table, rows: list[int], given_kwh: list[float], is_upper: bool) -> dict[int, Step]:
    """A column that does not say which end it gives is taken for the upper one if the last tier leaves it empty."""
    is_upper = is_upper or (np.isnan(given_kwh[-1]) and 0 not in given_kwh)
    ends_kwh = np.nan_to_num(given_kwh, nan=np.inf if is_upper else 0, posinf=np.inf)
    order = np.argsort(ends_kwh, kind="stable")
    rows, ends_kwh = [rows[at] for at in order], ends_kwh[order]
    if len(set(ends_kwh.tolist())) < len(rows):
        raise table.refuse(rows[1], "two tiers of these hours have the same threshold. Give each its own.")
    if is_upper and np.isfinite(ends_kwh[-1]):
        raise table.refuse(rows[-1], "no price holds beyond this tier. Add a row for the rest, with no threshold.")
    if not is_upper and ends_kwh[0]:
        raise table.refuse(rows[0], "no price holds under this tier. Add a row of the same hours, from 0 kWh.")
    starts_kwh = ends_kwh[:-1] if is_upper else ends_kwh[1:]
    return {row: Step(rows[0], below, float(kwh)) for (below, row), kwh in zip(pairwise(rows), starts_kwh, strict=True)}


def tiers_of(
    table: Table, steps: Mapping[int, Step], bands: Mapping[int, Band], names: Sequence[str], notes: list[str]
) -> tuple[Tier, ...]:
    """`bands` has the rows for energy. Those whose first tiers have one name are counted together."""
    groups: defaultdict[tuple[object, float], list[Band]] = defaultdict(list)
    for row, (first, below, above_kwh) in steps.items():
        if row not in bands or below not in bands:
            raise table.refuse(row, "only a price for a kWh can have tiers. Keep the tier that the pumps reach.")
        group = groups[names[first] or first, above_kwh]
        group.append(replace(bands[row], price=round(bands[row].price - bands[below].price, 12)))
        if group[-1].price != group[0].price:
            problem = f"the rows named {names[first]!r} change their price by different amounts at this tier."
            raise table.refuse(row, f"{problem} Name them apart, and give each its own share of the threshold.")
    if len({name for name, _ in groups}) > 1:
        notes.append(
            "Each of the tariff's tiers counts the kWh of its own hours in a month. Rows that share one count need "
            "the same text in a column 'name'."
        )
    return tuple(Tier(tuple(group), above_kwh) for (_, above_kwh), group in groups.items())
