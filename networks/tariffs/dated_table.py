"""A table of dated market prices, as a tariff."""

import math
from datetime import timedelta

import numpy as np

from networks.profile import DAY_S, HOUR_S, Array, stretches
from networks.support.errors import InputError
from networks.support.sizes import MAX_PATTERN_VALUES, check_limit
from networks.tables.table import Table
from networks.tables.timestamps import EPOCH
from networks.tariffs.intervals import Intervals, may_change_clock, read_intervals
from networks.tariffs.price_columns import price_columns, read_prices
from networks.tariffs.prices import DatedTariff
from networks.tariffs.unused_columns import unused_columns

_LONGEST_GAP_DAYS = 7
_HELD_S = 2 * HOUR_S  # in a gap up to this long the last price holds; a longer one takes the day before's


def read_dated(
    table: Table,
    unit: str | None,
    chosen: str | None,
    day_first: bool | None,
    timezone: str | None,
    ending: bool | None,
    notes: list[str],
) -> DatedTariff:
    column, peaks = price_columns(table, chosen)
    prices = read_prices(table, column, unit)
    others = [(row, each.per) for row, each in enumerate(prices.units) if each and each.per != "kWh"]
    for row, per in [*others, *((0, "kW") for _ in peaks)]:
        raise table.refuse(row, f"a price for a {per} cannot go with dated prices. Give prices for energy alone.")
    currency = prices.currency(table)
    given = read_intervals(table, column, day_first, timezone, ending, notes)
    notes += unused_columns(table)
    rows = np.flatnonzero(~np.isnan(prices.values))
    if not len(rows):
        raise InputError(f"{table.source}: there are no prices in {table.names[column]!r}. Fill them in.")
    given = Intervals(given.start_s[rows], given.length_s[rows], given.offset_s[rows])
    table, start_s = table.only(rows.tolist()), int(given.start_s.min())
    for row in np.flatnonzero((given.start_s % 60 != 0) | (given.length_s % 60 != 0)).tolist():
        raise table.refuse(row, "a price should start and end on a whole minute. Correct the time.")
    step_s = math.gcd(DAY_S, int(np.gcd.reduce(given.start_s - start_s)), int(np.gcd.reduce(given.length_s)))
    grid = _on_grid(table, given, prices.values[rows], step_s, notes)
    filled = _filled(table.source, grid, start_s, step_s, notes)
    return DatedTariff(EPOCH + timedelta(seconds=start_s), step_s // 60, tuple(filled), currency, tuple(notes))


def _moment(seconds: int) -> str:
    return f"{EPOCH + timedelta(seconds=int(seconds)):%Y-%m-%d %H:%M}"


def _on_grid(table: Table, given: Intervals, values: Array, step_s: int, notes: list[str]) -> Array:
    """A price or NaN for each step. Only the hour that a clock change repeats may have two, and takes their mean."""
    start_s, counts = int(given.start_s.min()), given.length_s // step_s
    first = (given.start_s - start_s) // step_s
    size = max(int((first + counts).max()), int(counts.sum()))
    check_limit(size, MAX_PATTERN_VALUES, "steps of time", table.source, "Check its dates, or give fewer years.")
    rows = np.repeat(np.arange(len(first)), counts)
    slots = first[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    order = np.argsort(slots, kind="stable")
    rows, slots = rows[order], slots[order]
    grid = np.full(slots[-1] + 1, np.nan)
    grid[slots] = values[rows]
    doubled = np.flatnonzero((np.diff(slots) == 0) & (np.diff(values[rows]) != 0))
    times_s = start_s + slots[doubled] * step_s
    shift_s = given.offset_s[rows[doubled]] - given.offset_s[rows[doubled + 1]]
    changed = np.where(np.isnan(shift_s), may_change_clock(times_s), shift_s != 0)
    # Once a season, for an hour.
    recent = times_s - times_s[np.searchsorted(times_s, times_s - 90 * DAY_S)]
    changed &= (recent < HOUR_S) & (np.diff(times_s, prepend=times_s[:1] - 1) > 0)
    for at in np.flatnonzero(~changed).tolist():
        earlier, later = rows[doubled[at]], rows[doubled[at] + 1]
        problem = f"{_moment(times_s[at])} has another price in row {table.lines[earlier]}."
        raise table.refuse(int(later), f"{problem} Give one price for each time, for one area and one auction.")
    if len(doubled):
        grid[slots[doubled]] = (values[rows[doubled]] + values[rows[doubled + 1]]) / 2
        notes.append(f"An hour that a clock change repeats has the mean of its prices, first on {_moment(times_s[0])}.")
    return grid


def _filled(source: str, grid: Array, start_s: int, step_s: int, notes: list[str]) -> list[float]:
    """Whole days without gaps."""
    per_day, missing = DAY_S // step_s, np.isnan(grid)
    if len(grid) < per_day:
        hours = len(grid) * step_s / HOUR_S
        raise InputError(f"{source}: the prices span {hours:g} hours. Give at least 24.")
    gaps = stretches(missing).tolist()
    for first, end in gaps:
        if end - first > _LONGEST_GAP_DAYS * per_day or 4 * missing.sum() > len(grid):
            first, end = max(gaps, key=lambda gap: gap[1] - gap[0])
            raise InputError(
                f"{source}: too many prices are missing, as from {_moment(start_s + first * step_s)} to "
                f"{_moment(start_s + end * step_s)}. Check the dates there, or give the part without that gap."
            )
    prices: list[float] = grid.tolist()
    for first, end in gaps:
        for at in range(first, end):
            prices[at] = prices[at - (per_day if (end - first) * step_s > _HELD_S and at >= per_day else 1)]
    if gaps:
        notes.append(
            f"The tariff has no price for {missing.sum() * step_s / HOUR_S:g} h in all, first on "
            f"{_moment(start_s + gaps[0][0] * step_s)}. In a gap of up to {_HELD_S // HOUR_S} h, as a clock change "
            "leaves, the last price holds; a longer one has the prices of the day before."
        )
    if short := -len(prices) % per_day:
        prices += prices[-per_day:][:short]
        notes.append(f"The tariff's last day lacks {short * step_s / HOUR_S:g} h, which have the day before's prices.")
    return prices
