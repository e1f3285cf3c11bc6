"""A table of prices by hour, or of bands by time of use, as a tariff."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from networks.support.errors import InputError
from networks.support.sizes import MAX_BANDS, check_limit
from networks.tables.table import Table, is_missing
from networks.tables.timestamps import is_date
from networks.tariffs.band_times import ENDS, FORM, STARTS, clock_hour, read_hours, read_months, read_weekdays
from networks.tariffs.price_columns import Prices, price_columns, read_prices
from networks.tariffs.prices import EVERY_DAY, EVERY_MONTH, Band, BandError, BandTariff, PeakCharge, Tariff, price_grid
from networks.tariffs.tiers import tier_steps, tiers_of
from networks.tariffs.unused_columns import unused_columns

_PLAIN = r"^(price|rate|tariff)( \([$€£]\))?$"
_KINDS = {"energy": "energy|usage|consumption", "demand": "demand|capacity|power"}
_KINDS |= {"fixed": "customer|fixed|standing|service|meter", "export": "export|feed"}


def read_bands(table: Table, unit: str | None, chosen: str | None, notes: list[str]) -> Tariff | BandTariff:
    check_limit(len(table), MAX_BANDS, "bands", table.source, "Join bands of one price, or give each price its date.")
    footnotes, whole = len(notes), table
    table, kinds = _billed_rows(table, notes)
    table, steps = tier_steps(table)
    _refuse_dated_bands(table, notes)
    column, peak_columns = price_columns(table, chosen)
    weekdays = read_weekdays(table, notes)
    months = read_months(table, notes)
    daily = {*weekdays} == {EVERY_DAY} and {*months} == {EVERY_MONTH} and not peak_columns and "demand" not in kinds
    # The first form that anytown read, whose prices are for a kWh.
    plain = daily and bool(table.find(r"^(start|from|time|hour)( \((hh:mm|h)\))?$")) and column in table.find(_PLAIN)
    prices = read_prices(table, column, unit, plain=plain, required=not peak_columns)
    firsts = [row for row in range(len(table)) if row not in steps]
    days = [(kinds[row], weekdays[row], months[row]) for row in firsts]
    hours = dict(zip(firsts, read_hours(table.only(firsts), [column, *peak_columns], days, notes), strict=True))
    hours |= {row: hours[step.first] for row, step in steps.items()}
    energy, peaks, units = {}, [], list(prices.units)
    for at in (column, *peak_columns):
        given = prices if at == column else read_prices(table, at, None)
        for row in np.flatnonzero(~np.isnan(given.values)).tolist():
            band = Band(*hours[row], float(given.values[row]), weekdays[row], months[row])
            if _is_peak(table, row, kinds[row] if at == column else "demand", given):
                peaks.append((row, band))
            else:
                energy[row] = band
            units[row] = units[row] or given.units[row]
    tiers = tiers_of(table, steps, energy, _words(table, "name") if steps else [], notes)
    bands = _covering(table, {row: band for row, band in energy.items() if row not in steps}, notes)
    if plain and not (unit or tiers or peaks or notes[footnotes:]) and all(each.divisor == 1 for each in units if each):
        return replace(_by_hour(bands), notes=tuple(unused_columns(whole)))
    currency = Prices(prices.values, units).currency(table)
    charges = _charges(table, peaks, notes) if peaks else ()
    return BandTariff(bands, charges, currency, (*dict.fromkeys(notes), *unused_columns(whole)), tiers)


def _words(table: Table, name: str) -> list[str]:
    """The column of this name in lower case, or blanks."""
    columns = table.find(f"^({name})$")
    return [text.lower() for text in table.take(columns[0])] if columns else [""] * len(table)


def _billed_rows(table: Table, notes: list[str]) -> tuple[Table, list[str]]:
    """The rows that pumping can change, and for each whether it is for energy or demand, if the table says."""
    types = _words(table, "(charge[ _])?type|kind|component")
    kinds = [next((kind for kind, words in _KINDS.items() if re.match(words, text)), "") for text in types]
    kept = []
    for row, (utility, unit) in enumerate(zip(_words(table, "utility"), _words(table, "units?"), strict=True)):
        if utility in ("gas", "water"):
            notes.append(f"The tariff's rows for {utility} are left out.")
        elif kinds[row] == "export":
            notes.append("The tariff's prices for export are left out.")
        elif re.fullmatch(r"[^/]*/ ?(day|month|year|bill)", unit) or (kinds[row] == "fixed" and types[row] != "fixed"):
            notes.append("The tariff's fixed customer charge is left out, since no way of pumping changes it.")
        else:
            kept.append(row)
    if not kept:
        raise InputError(f"{table.source}: no row gives a price for electric energy. {FORM}")
    for at in table.find("standing|fixed|customer charge"):
        table.use(at)
        notes.append(f"The tariff's column {table.names[at]!r} is left out, since no way of pumping changes it.")
    return table.only(kept), [kinds[row] if kinds[row] != "fixed" else "" for row in kept]


def _refuse_dated_bands(table: Table, notes: list[str]) -> None:
    for at, name in enumerate(table.names):
        texts = table.text(at)
        if is_date(texts[0]) and at in table.find(f"effective|valid|{STARTS}|{ENDS}"):
            for row in (row for row, text in enumerate(texts) if text != texts[0]):
                raise table.refuse(row, f"the bands hold for different dates ({name}). Keep one span, or give months.")
            table.use(at)
            notes.append(f"The tariff's column {name!r} is not used: its bands hold on every date.")


def _is_peak(table: Table, row: int, kind: str, prices: Prices) -> bool:
    unit = prices.units[row]
    per = unit.per if unit else "kWh"
    if per not in ("kWh", "kW"):
        raise table.refuse(row, f"a price for a {per} is not supported. Give it for a kW of a month's peak, as $/kW.")
    if kind and per != {"energy": "kWh", "demand": "kW"}[kind]:
        raise table.refuse(row, f"a charge for {kind} cannot be for a {per}. Give each row its unit, $/kWh or $/kW.")
    return per == "kW"


def _covering(table: Table, energy: dict[int, Band], notes: list[str]) -> tuple[Band, ...]:
    """The bands, once they give one price at every time."""
    bands, rows = tuple(energy.values()), list(energy)
    # Tables with a column 'utility' mean overlapping rows to add up, so there an overlap is never harmless.
    overlaps = not table.find("^utility$")
    nights = [band for band in bands if 0 < band.end_hour <= band.start_hour and band.weekdays != EVERY_DAY]
    try:
        price_grid(bands, overlaps=overlaps)
    except BandError as error:
        run_on = tuple(part for band in bands for part in (_run_on(band) if band in nights else [band]))
        try:
            price_grid(run_on, overlaps=overlaps)
        except BandError:
            if not error.bands:
                raise InputError(f"{table.source}: {error}. Add a band for it.") from None
            first, second = (rows[at] for at in error.bands)
            remedy = "Give one whole price for each time, with its days and months. Tiers need a column 'from kWh'."
            raise table.refuse(second, f"{error}: this one and that in row {table.lines[first]}. {remedy}") from None
        notes.append("A band that passes midnight runs on into the next day, since only so do the bands fit.")
        return run_on
    if nights:
        notes.append("A band that passes midnight holds in the morning and in the evening of each day that it names.")
    return bands


def _run_on(band: Band) -> list[Band]:
    next_days = tuple(sorted((day + 1) % 7 for day in band.weekdays))
    return [replace(band, end_hour=24.0), replace(band, start_hour=0.0, weekdays=next_days)]


def _by_hour(bands: Sequence[Band]) -> Tariff:
    grid = price_grid(bands)[0, 0]
    minutes = sorted({round(hour * 60) % len(grid) for band in bands for hour in (band.start_hour, band.end_hour)})
    return Tariff(tuple(clock_hour(60 * minute) for minute in minutes), tuple(grid[minutes].tolist()))


def _charges(table: Table, peaks: list[tuple[int, Band]], notes: list[str]) -> tuple[PeakCharge, ...]:
    """Rows of one name share a peak. A row without a name has its own."""
    names, assessed = _words(table, "name" if table.find("^name$") else "period|band"), _words(table, "assessed")
    groups: defaultdict[tuple[object, bool, float], list[Band]] = defaultdict(list)
    prices: dict[tuple[str, int], float] = {}
    for row, band in peaks:
        if assessed[row] not in ("daily", "monthly") and not is_missing(assessed[row]):
            raise table.refuse(row, f"a demand charge is assessed monthly or daily, not {assessed[row]!r}.")
        if band.price < 0:
            raise table.refuse(row, "a demand charge cannot be negative. Correct it, or remove the row.")
        if names[row] and any(
            prices.setdefault((names[row], month), band.price) != band.price for month in band.months
        ):
            raise table.refuse(row, f"the demand charge {names[row]!r} has two prices in one month. Name them apart.")
        if band.price:
            groups[names[row] or row, assessed[row] == "daily", band.price].append(band)
    if (unnamed := sum(isinstance(name, int) for name, _, _ in groups)) > 1:
        notes.append(
            f"Each of the tariff's {unnamed} rows of demand charges is billed on a peak of its own. Rows that share "
            "one peak need the same text in a column 'name' or 'period'."
        )
    return tuple(PeakCharge(tuple(bands), daily) for (_, daily, _), bands in groups.items())
