"""Which column of a tariff's table holds the prices, and in what unit."""

import re
from dataclasses import dataclass

import numpy as np

from networks.profile import Array
from networks.support.errors import InputError
from networks.support.sizes import MAX_PRICE
from networks.tables.numerals import read_numbers
from networks.tables.table import Table

PRICE_NAME = (
    r"price|(?<![a-z])(rates?|tariff?|costs?|charges?|value|lmp|rrp|prix|prijs|precio|prezzo|cena)(?![a-z])|preis"
)
_NOT_A_PRICE = r"limit|threshold|export|feed.?in|sell|standing|fixed|(?<![a-z])(name|type|units?|code|id|area|zone)$"
_SYMBOLS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "pounds": "GBP", "dollars": "$", "元": "CNY"}
_SYMBOLS |= {"zł": "PLN", "₹": "INR", "円": "JPY", "¥": "¥", "kr": "kr"}
_CODES = "eur gbp usd cad aud nzd chf sek nok dkk pln czk huf ron bgn jpy cny inr brl mxn zar"
_HUNDREDTHS = dict.fromkeys(("c", "¢", "ct", "cts", "cent", "cents", "öre", "øre", "ore"))
_HUNDREDTHS |= {"p": "GBP", "pence": "GBP", "gbx": "GBP", "eurocent": "EUR", "eurocents": "EUR", "c€": "EUR"}
_PER = re.compile(r"(.*?)(/|(?<![a-z])(?:per|pro|par)(?![a-z]))?[ _]*(?<![a-z])([km]) ?(wh|w|va)(?![a-z])(.*)", re.I)
_ASK = "Write it in the header, as in 'price (EUR/MWh)', or give it with --price-unit, such as EUR/MWh or p/kWh."


@dataclass(frozen=True)
class PriceUnit:
    divisor: int  # from a price in this unit to whole money for a kWh or a kW
    currency: str | None = None
    per: str = "kWh"  # or kW; anything else is as it was written


def parse_unit(text: str) -> PriceUnit | None:
    """The unit in a text such as 'Price [EUR/MWh]' or 'p/kWh'. None unless every part of it is known."""
    if not (found := _PER.fullmatch(text[:200])):
        return None
    words = re.findall(r"[^\W_]*[$€£¢¥₹][^\W_]*|[^\W_]+", found[1])
    lower = [word.lower() for word in words]
    small = [word for word in lower if word in _HUNDREDTHS]
    currency = next(filter(None, (*map(_currency, reversed(words)), *map(_HUNDREDTHS.get, small))), None)
    if words and not (_currency(words[-1]) or lower[-1] in small):
        if found[2] and re.fullmatch("[A-Z]{3}", words[-1]) and not re.fullmatch(f"{PRICE_NAME}|vat", lower[-1]):
            currency = words[-1]
        elif not re.fullmatch(PRICE_NAME, lower[-1]):
            return None
    after = re.findall(r"[^\W\d_]+|[$€£¢]", found[5].lower())  # as in 'price per kWh (pence)'
    small += [word for word in after if word in _HUNDREDTHS]
    currency = currency or next(filter(None, (*map(_currency, after), *map(_HUNDREDTHS.get, small))), None)
    per = {"wh": "kWh", "w": "kW", "va": "kVA"}[found[4].lower()]
    if per == "kW" and (span := re.search(r"(?<![a-z])(day|d|year|yr|a|annum|week|h|hour)(?![a-z])", found[5], re.I)):
        per += f" and {span[1]}"
    return PriceUnit((100 if small else 1) * (1000 if found[3].lower() == "m" else 1), currency, per)


def _currency(word: str) -> str | None:
    if word.lower() in _CODES.split() or re.fullmatch(r"(us|a|au|c|ca|nz|r|s|hk)?\$", word, re.IGNORECASE):
        return word.upper()
    return _SYMBOLS.get(word.lower())


def is_price_name(name: str) -> bool:
    return bool(re.search(PRICE_NAME, name, re.IGNORECASE)) or getattr(parse_unit(name), "currency", None) is not None


def price_columns(table: Table, chosen: str | None) -> tuple[int, list[int]]:
    """The column of prices, and any whose header gives a price for a kW."""
    priced = [
        at
        for at in range(len(table.names))
        if (is_price_name(table.names[at]) or parse_unit(table.names[at])) and at not in table.find(_NOT_A_PRICE)
    ]
    # Names of bands may stand under 'tariff' or 'rate', and an export may have columns that are empty.
    priced = [at for at in priced if any(re.match(r"\W*\d", text) for text in table.text(at))] or priced
    peaks = [at for at in priced if getattr(parse_unit(table.names[at]), "per", "kWh") != "kWh"]
    peaks += [at for at in priced if at in table.find("demand|capacity") and not parse_unit(table.names[at])]
    found = [at for at in priced if at not in peaks]
    if chosen is not None:
        named = table.find(f"^{re.escape(chosen)}$") or table.find(re.escape(chosen))
        if len(named) == 1:
            return named[0], [at for at in peaks if at != named[0]]
        names = ", ".join(map(repr, table.names))
        raise InputError(f"{table.source}: --price-column {chosen!r} should pick one of the columns {names}.")
    if len(found) > 1 and (named := [at for at in found if at in table.find("week(day|end)|summer|winter")]):
        raise InputError(
            f"{table.source}: the column {table.names[named[0]]!r} holds prices for some days only. Put all prices "
            "in one column, and say when each holds in the columns days and months."
        )
    for best in (r"\(metric\)", "^(price|rate|tariff)$"):
        if len(found) > 1 and len(preferred := [at for at in found if at in table.find(best)]) == 1:
            found = preferred
    if not found:
        raise InputError(f"{table.source}: there are no prices under the header. Fill in a column named price.")
    if len(found) > 1:
        names = ", ".join(repr(table.names[at]) for at in found)
        raise InputError(f"{table.source}: the columns {names} all hold prices. Choose one with --price-column.")
    return found[0], peaks


@dataclass(frozen=True)
class Prices:
    values: Array  # in whole money for a kWh or a kW; NaN where missing
    units: list[PriceUnit | None]  # None where there is no price, or it is plain

    def currency(self, table: Table) -> str | None:
        named = [(row, unit.currency) for row, unit in enumerate(self.units) if unit and unit.currency]
        for row, currency in named:
            if currency != named[0][1]:
                raise table.refuse(row, f"the prices are in both {named[0][1]} and {currency}. Use one currency.")
        return named[0][1] if named else None


def read_prices(table: Table, column: int, told: str | None, *, plain: bool = False, required: bool = False) -> Prices:
    """The unit stands beside the number, in a units column, in the header or a title, or is `told`.

    Only `plain` prices may have none, and are then for a kWh.
    """
    asked = parse_unit(told) if told is not None else None
    if told is not None and (asked is None or asked.per != "kWh"):
        raise InputError(f"--price-unit {told!r} is not a unit of energy prices. Write it as EUR/MWh or p/kWh.")
    table, beside = _without_units(table, column)
    values = read_numbers(table, column, what="price", required=required)
    name = table.names[column]
    labels = [table.take(at) for at in table.find(r"^((price|rate|charge)[ _]?)?(units?|uom|currency)$")]
    titled = {unit for title in table.titles if (unit := parse_unit(title)) and unit.per == "kWh"}
    if plain and told is None and any(unit.divisor != 1 for unit in titled):
        raise InputError(f"{table.source}: the title names a unit of price, but the header does not. {_ASK}")
    default = asked or (titled.pop() if len(titled) == 1 and not plain else None)
    units: list[PriceUnit | None] = []
    known: dict[tuple[str, ...], PriceUnit | None] = {}
    for row, texts in enumerate(zip(beside, *labels, strict=True)):
        if np.isnan(values[row]):
            units.append(None)
            continue
        if texts not in known:
            known[texts] = _unit(table, row, [*texts, name], asked, default, plain=plain)
        units.append(known[texts])
    for row, unit in enumerate(units):
        if unit and unit.divisor != 1:
            values[row] = float(f"{values[row] / unit.divisor:.14g}")  # without the last digits that division leaves
        if abs(values[row]) > MAX_PRICE:
            raise table.refuse(row, f"the price is over the limit of {MAX_PRICE:,}. Correct it.")
    return Prices(values, units)


def _unit(
    table: Table, row: int, texts: list[str], asked: PriceUnit | None, default: PriceUnit | None, *, plain: bool
) -> PriceUnit | None:
    """`texts` say what they can about one price. The first stood beside it, and the last is the header."""
    written = [unit for unit in map(parse_unit, texts) if unit]
    if written and written[0].per != "kWh":
        return written[0]
    stated = [*written, *([asked] if asked else [])] or ([default] if default else [])
    labels = [text for text in texts[:-1] if text and not parse_unit(text)]
    moneys = [_currency(text) or (text if re.fullmatch("[A-Z]{3}", text) else None) for text in labels]
    if None in moneys and not asked:
        raise table.refuse(row, f"the unit {labels[moneys.index(None)][:40]!r} is not known. {_ASK}")
    if not stated and not plain:
        raise table.refuse(row, f"the unit of the prices in {texts[-1]!r} is not given, or not known. {_ASK}")
    if not stated and not labels:
        return None
    currencies = set(filter(None, (*(unit.currency for unit in stated), *moneys)))
    if any(re.fullmatch(r".+\$|USD|CAD|AUD|NZD", currency) for currency in currencies):
        currencies.discard("$")
    divisors = {unit.divisor for unit in stated} or {1}
    whole_or_cents = _currency(texts[0]) and not divisors <= {1, 1000}  # £40 under p/kWh
    if len(divisors) > 1 or len(currencies) > 1 or whole_or_cents or any(unit.per != "kWh" for unit in stated):
        which = "--price-unit and the file" if asked else "the header and this row"
        raise table.refuse(row, f"{which} give different units. Keep the one that is right.")
    return PriceUnit(divisors.pop(), max(currencies, default=None))


def _without_units(table: Table, column: int) -> tuple[Table, list[str]]:
    """Part '$0.35' or '35 p/kWh' into the number and the rest."""
    table.use(column)
    cells, beside = list(table.columns[column]), [""] * len(table)
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and (found := re.fullmatch(r"(-?)([$€£]?) ?([-+]?[\d.,]+) ?(\D*)", cell[:100])):
            unit = found[2] + found[4]
            if _currency(unit) or parse_unit(unit):
                cells[row], beside[row] = found[1] + found[3], unit
    return table.with_column(column, cells), beside
