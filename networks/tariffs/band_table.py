"""A table of prices by hour, or of bands by time of use, as a tariff."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from networks.errors import InputError
from networks.limits import MAX_BANDS, check_limit
from networks.profile import DAY_S, HOUR_S, clock
from networks.tables.numerals import read_numbers
from networks.tables.table import Table, is_missing
from networks.tables.timestamps import MONTHS, WEEKDAYS, is_date, time_of_day_s
from networks.tariffs.price_columns import Prices, price_columns, read_prices
from networks.tariffs.prices import EVERY_DAY, EVERY_MONTH, Band, BandError, BandTariff, PeakCharge, Tariff, price_grid

STARTS = r"(?<![a-z])(start|from|begin|von)|start$"
ENDS = r"(?<![a-z])(end|ends|ending|to|until|till|bis|he)(?![a-z])|end$|^end(time|date)"
TIMES = r"time|hour|period|interval|mtu|dat[eu]|zeit|stunde|heure|hora|^day$"
FORM = "Write the columns start and price, with rows such as 07:00,0.35."

_WEEKDAY, _MONTH = r"(?<![a-z])(week ?)?days?(?![a-z])|^dow$|daytype", "month|season"
_ALL = r"(all|any|every|each)( ?(days?|week|year|months?))?|daily|annual|year[- ]round|\*|"
_GROUPS = {"weekday": "mon-fri", "workday": "mon-fri", "working day": "mon-fri", "weekend": "sat-sun"}
_KINDS = {"energy": "energy|usage|consumption", "demand": "demand|capacity|power"}
_KINDS |= {"fixed": "customer|fixed|standing|service|meter", "export": "export|feed"}


def read_bands(table: Table, unit: str | None, chosen: str | None, notes: list[str]) -> Tariff | BandTariff:
    check_limit(len(table), MAX_BANDS, "bands", table.source, "Join bands of one price, or give each price its date.")
    footnotes = len(notes)
    table, kinds = _billed_rows(table, notes)
    _refuse_other_terms(table, notes)
    column, peak_columns = price_columns(table, chosen)
    weekdays = _calendar(table, _WEEKDAY, WEEKDAYS, EVERY_DAY, notes)
    months = _calendar(table, _MONTH, MONTHS, EVERY_MONTH, notes)
    daily = {*weekdays} == {EVERY_DAY} and {*months} == {EVERY_MONTH} and not peak_columns and "demand" not in kinds
    # The first form that anytown read, whose prices are for a kWh.
    plain = daily and bool(table.find("^(start|from|time|hour)$")) and column in table.find("^(price|rate|tariff)$")
    prices = read_prices(table, column, unit, plain=plain, required=not peak_columns)
    hours = _hours(table, [column, *peak_columns], list(zip(kinds, weekdays, months, strict=True)), notes)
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
    bands = _covering(table, energy, notes)
    if plain and not (unit or peaks or notes[footnotes:]) and all(each.divisor == 1 for each in units if each):
        return _by_hour(bands)
    currency = Prices(prices.values, units).currency(table)
    return BandTariff(bands, _charges(table, peaks, notes), currency, tuple(dict.fromkeys(notes)))


def _words(table: Table, name: str) -> list[str]:
    """The column of this name in lower case, or blanks."""
    columns = table.find(f"^({name})$")
    return [text.lower() for text in table.text(columns[0])] if columns else [""] * len(table)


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
        notes.append(f"The tariff's column {table.names[at]!r} is left out, since no way of pumping changes it.")
    return table.only(kept), [kinds[row] if kinds[row] != "fixed" else "" for row in kept]


def _refuse_other_terms(table: Table, notes: list[str]) -> None:
    for at in table.find(r"limit|threshold|(min|max|up to)[ _(]*kwh?|^(tier|block)s?$"):
        texts = table.text(at)
        if at in table.find("^(tier|block)s?$"):
            continue  # may be a band's name; real tiers overlap, and are refused for that
        for row in np.flatnonzero(read_numbers(table, at) > 0).tolist():
            problem = f"this price holds in a tier of consumption ({table.names[at]} is {texts[row]})"
            raise table.refuse(row, f"{problem}, and tiers are not supported. Keep the tier that the pumps reach.")
    for at, name in enumerate(table.names):
        texts = table.text(at)
        if is_date(texts[0]) and at in table.find(f"effective|valid|{STARTS}|{ENDS}"):
            for row in (row for row, text in enumerate(texts) if text != texts[0]):
                raise table.refuse(row, f"the bands hold for different dates ({name}). Keep one span, or give months.")
            notes.append(f"The tariff's column {name!r} is not used: its bands hold on every date.")


def _calendar(
    table: Table, name: str, names: Sequence[str], every: tuple[int, ...], notes: list[str]
) -> list[tuple[int, ...]]:
    """Each row's weekdays or months, from one column or from a first and a last."""
    columns = [at for at in table.find(name) if at not in table.find("time|hour|price|rate|charge|ahead|/")]
    ends = [[at for at in columns if at in table.find(side)] for side in (f"{STARTS}|first", f"{ENDS}|last")]
    if all(ends):
        pairs = zip(table.text(ends[0][0]), table.text(ends[1][0]), strict=True)
        texts = [f"{first}-{last}" if first or last else "" for first, last in pairs]
    elif columns:
        texts = table.text(min(columns, key=lambda at: at in table.find("season")))
    else:
        return [every] * len(table)
    # Only in weekday_start is it settled that 0 is Monday.
    numbered = every == EVERY_MONTH or bool(table.find("^weekday[ _]start$"))
    found = []
    for row, text in enumerate(texts):
        wanted, holidays = re.subn(r"(,|&|\+|/| and) ?(public |bank )?holidays?", "", text.lower())
        if holidays:
            notes.append("Holidays are priced as the weekdays that they fall on.")
        if (members := _members(wanted.strip(), names, every, numbered=numbered)) is None:
            form = "months, such as Jun-Aug or 11-3" if every == EVERY_MONTH else "days, such as Mon-Fri or Sat, Sun"
            raise table.refuse(row, f"{text!r} is not understood. Name the {form}.")
        found.append(members)
    return found


def _members(text: str, names: Sequence[str], every: tuple[int, ...], *, numbered: bool) -> tuple[int, ...] | None:
    if re.fullmatch(_ALL, text):
        return every
    text = re.sub(f"({'|'.join(_GROUPS)})s?", lambda group: _GROUPS[group[1]], text)
    places = {name[:length]: at for at, name in enumerate(names) for length in range(3, 10)}
    places |= {name[:2]: at for at, name in enumerate(names) if every == EVERY_DAY}
    places |= {f"{name}s": at for at, name in enumerate(names)}
    places |= {form.format(n): at for at, n in enumerate(every) for form in ("{}", "{:02}", "{}.0") if numbered}
    members = set()
    for part in re.split(r"(?: and |[,;&+/ ])+", re.sub(r" ?(-|—|\bto\b|\bthrough\b) ?", "-", text)):
        ends = [places.get(word.rstrip("."), -1) for word in part.split("-")]
        if len(ends) > 2 or -1 in ends:
            return None
        members |= {every[(ends[0] + step) % len(every)] for step in range((ends[-1] - ends[0]) % len(every) + 1)}
    return tuple(sorted(members))


def _hours(table: Table, priced: list[int], groups: Sequence[object], notes: list[str]) -> list[tuple[float, float]]:
    """Each row's start and end. Without ends, a price holds until the next of its group."""
    other = {*priced, *table.find(f"{_MONTH}|date|effective")}
    other |= set(table.find(_WEEKDAY)) - set(table.find("time|hour"))
    usable = [at for at in table.find(f"{STARTS}|{ENDS}|{TIMES}") if at not in other and not is_date(table.text(at)[0])]
    # 'period' may hold the bands' names.
    usable = [at for at in usable if any(text[:1].isdigit() for text in table.text(at))] or usable
    ends = [at for at in usable if at in table.find(ENDS) and at not in table.find(STARTS)]
    starts = [at for at in usable if at in table.find(STARTS)] or [at for at in usable if at not in ends]
    if not starts and not ends:
        raise InputError(f"{table.source}: no column gives the times at which the prices hold. {FORM}")
    texts = table.text((starts or ends)[0])
    if starts and (ends or any("-" in text[1:] or " to " in text for text in texts)):
        pairs = zip(texts, table.text(ends[0]), strict=True) if ends else (_split(text) for text in texts)
        return _spans(table, list(pairs))
    times_s = [_seconds(table, row, text) for row, text in enumerate(texts)]
    counted = all(text.isdigit() for text in texts) and set(times_s) == set(range(HOUR_S, DAY_S + 1, HOUR_S))
    if counted and starts:
        notes.append("The tariff's hours run from 1 to 24, so hour 1 is taken as 00:00 to 01:00.")
    return _until_next(table, times_s, groups, ending=counted or not starts)


def _split(text: str) -> tuple[str, str]:
    start, _, end = text.replace(" to ", "-").partition("-")
    return ("", "") if re.fullmatch(_ALL, text.lower()) else (start.strip(), end.strip())


def _seconds(table: Table, row: int, text: str) -> int:
    seconds = time_of_day_s(text)
    if seconds is None and text.endswith(".0"):
        seconds = time_of_day_s(text[:-2])
    if seconds is None or seconds % 60 not in (0, 59):
        raise table.refuse(row, f"{text[:40]!r} is not a time of day. Write it as 07:00, from 00:00 to 24:00.")
    return seconds + seconds % 60 // 59


def _spans(table: Table, pairs: list[tuple[str, str]]) -> list[tuple[float, float]]:
    spans = [
        (_seconds(table, row, start) % DAY_S, _seconds(table, row, end)) if start or end else (0, DAY_S)
        for row, (start, end) in enumerate(pairs)
    ]
    starts = {start for start, _ in spans}
    # 06:59 is a band's last minute, unless another starts on it.
    spans = [(start, end + 60 * (end % 300 == 240 and end not in starts)) for start, end in spans]
    return [(start / HOUR_S, end / HOUR_S) for start, end in spans]


def _until_next(
    table: Table, times_s: list[int], groups: Sequence[object], *, ending: bool
) -> list[tuple[float, float]]:
    rows: defaultdict[object, dict[int, int]] = defaultdict(dict)
    for row, (group, time_s) in enumerate(zip(groups, times_s, strict=True)):
        if time_s in rows[group]:  # 24:00 may repeat 00:00; the overlap is refused if their prices differ
            raise table.refuse(row, f"{clock(time_s)} has a price already. Give each time once, or name its days.")
        rows[group][time_s] = row
    spans = [(0.0, 0.0)] * len(table)
    for group_rows in rows.values():
        edges = sorted({time_s % DAY_S for time_s in group_rows})
        beside = dict(zip(edges, np.roll(edges, 1 if ending else -1).tolist(), strict=True))
        for time_s, row in group_rows.items():
            here, there = (_hour(edge) for edge in (time_s % DAY_S, beside[time_s % DAY_S]))
            spans[row] = (there, here) if ending else (here, there)
    return spans


def _hour(seconds: int) -> float:
    return seconds // HOUR_S + seconds % HOUR_S // 60 / 60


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
            remedy = "Give one whole price for each time, with its days and months; tiers are not supported."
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
    return Tariff(tuple(_hour(60 * minute) for minute in minutes), tuple(grid[minutes].tolist()))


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
