"""Electricity tariffs: from a user's table, and to and from a table of settings."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, TypeAdapter

from networks.support.errors import InputError
from networks.support.words import some
from networks.tables.sheets import is_value
from networks.tables.table import Table, read_table
from networks.tariffs.band_table import read_bands
from networks.tariffs.band_times import ENDS, FORM, STARTS, TIMES
from networks.tariffs.dated_table import read_dated
from networks.tariffs.intervals import date_columns, find_zone
from networks.tariffs.price_columns import is_price_name, parse_unit
from networks.tariffs.prices import AnyTariff, BandTariff, DatedTariff, Tariff as Tariff
from networks.tariffs.tiers import THRESHOLDS
from networks.tariffs.unsupported import unsupported
from networks.tariffs.unused_columns import CARBON

ANYTOWN_TARIFF = Tariff((0, 7, 17, 21), (0.1814, 0.3528, 0.8097, 0.1814))
_KINDS: dict[str, type[AnyTariff]] = {"bands": BandTariff, "step_minutes": DatedTariff, "prices": Tariff}  # by a key


def read_tariff(
    path: str | PathLike[str],
    *,
    unit: str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    ending: bool | None = None,
) -> AnyTariff:
    """Read prices by hour, bands by time of use or dated prices, from CSV or xlsx.

    The keywords say what the file leaves open: the prices' `unit`, such as "EUR/MWh"; the order of day and month;
    the `timezone` of the network's clock, such as "Europe/London"; which `column` and `sheet` hold the prices;
    and whether each dated time is the `ending` of its interval.
    """
    if timezone is not None:
        find_zone(timezone)
    try:
        return _read(_table(path, sheet, column), unit, day_first, timezone, column, ending)
    except InputError as error:
        raise unsupported(Path(path), sheet, str(error)) or error from None


def _table(path: str | PathLike[str], sheet: str | None, column: str | None) -> Table:
    """Where no column is named as prices, as with the areas of a market, the error lists the columns."""
    read = partial(read_table, path, sheet=sheet, form=FORM, rows="prices")
    try:
        return read(is_header=lambda names: _is_header(names, column))
    except InputError as error:
        problem = str(error)
    with suppress(InputError):
        table = read(is_header=lambda names: 0 < len(_timed(names)) < len(names) and not any(map(is_value, names)))
        others = some((repr(name) for at, name in enumerate(table.names) if at not in _timed(list(table.names))), 30)
        if "no line names" in problem and others:
            problem = f"{table.source}: no column is named price. Choose one of {others} with --price-column. {FORM}"
    raise InputError(problem)


def _read(
    table: Table,
    unit: str | None,
    day_first: bool | None,
    timezone: str | None,
    column: str | None,
    ending: bool | None,
) -> AnyTariff:
    # Without the path, so that the same prices are the same settings wherever their file lies.
    notes = ["The tariff" + note.removeprefix(table.source) for note in table.notes]
    if date_columns(table):
        return read_dated(table, unit, column, day_first, timezone, ending, notes)
    return read_bands(table, unit, column, notes)


def _is_header(names: list[str], column: str | None) -> bool:
    priced = [
        at
        for at, name in enumerate(names)
        if is_price_name(name) or parse_unit(name) or (column and column.lower() in name.lower())
    ]
    timed = _timed(names)
    return bool(priced and timed) and len({*priced, *timed}) > 1 and not any(map(is_value, names))


def _timed(names: list[str]) -> list[int]:
    timed = [
        at
        for at, name in enumerate(names)
        if re.search(f"{STARTS}|{ENDS}|{TIMES}|utc|{THRESHOLDS}", name, re.IGNORECASE)
    ]
    return timed + [0] * (names[0] == "")  # a data frame's index


def read_carbon(path: str | PathLike[str]) -> AnyTariff:
    """Carbon intensities in any form that prices may have, as a tariff whose prices are g of CO₂ for a kWh."""
    form = "Write the columns start and gCO2/kWh, with rows such as 07:00,210."

    def is_header(names: list[str]) -> bool:
        return bool(_timed(names)) and any(re.search(CARBON, name, re.IGNORECASE) for name in names)

    table = read_table(path, is_header=is_header, form=form, rows="intensities")
    columns = [at for at in table.find(CARBON) if any(map(is_value, table.columns[at]))]
    if len(columns) != 1:
        raise InputError(f"{table.source}: {len(columns)} columns hold carbon intensities. Keep one. {form}")
    name = table.names[columns[0]]
    if re.search(r"(?<![a-z])(lbs?|t|tons?|tonnes?)(co|[ /_])|kg.*kwh|(?<!k)g.*mwh", name, re.IGNORECASE):
        raise InputError(f"{table.source}: the column {name!r} should be in gCO2/kWh, or in kg/MWh. Convert it.")
    kept = [at for at in range(len(table.names)) if at in _timed(list(table.names)) or at in table.find("day|month")]
    kept = [at for at in kept if at != columns[0]]
    names = (*(table.names[at] for at in kept), "price")
    table.use(*kept, *columns)
    priced = replace(table, names=names, columns=tuple(table.columns[at] for at in (*kept, *columns)), used=set())
    carbon = _read(replace(priced, titles=()), "$/kWh", None, None, None, None)
    carbon = replace(carbon, notes=(*carbon.notes, *table.unused_notes("The carbon table's")))
    return carbon if isinstance(carbon, Tariff) else replace(carbon, currency=None)


def _as_table(value: Any) -> Any:
    """A tariff in the types of TOML and JSON, without what has its default value."""
    if is_dataclass(value):
        pairs = ((field, getattr(value, field.name)) for field in fields(value))
        return {field.name: _as_table(item) for field, item in pairs if item != field.default}
    if isinstance(value, tuple | list):
        return [_as_table(item) for item in value] if value and is_dataclass(value[0]) else list(value)
    return value.isoformat() if isinstance(value, datetime) else value


def _from_setting(value: Any) -> AnyTariff:
    if isinstance(value, AnyTariff):
        return value
    if isinstance(value, str | PathLike):
        return read_tariff(value)
    for key, kind in _KINDS.items():
        if isinstance(value, Mapping) and key in value:
            tariff: AnyTariff = TypeAdapter(kind).validate_python(dict(value))
            return tariff
    raise ValueError("it should be a CSV or xlsx file's path, or Tariff(start_hours=(7, 21), prices=(0.35, 0.18))")


TariffSetting = Annotated[AnyTariff, BeforeValidator(_from_setting), PlainSerializer(_as_table)]
"""For a pydantic field: takes a tariff, its table or a file's path, and dumps to the table."""


def _from_carbon_setting(value: Any) -> AnyTariff:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Tariff((0,), (float(value),))
    if isinstance(value, str | PathLike):
        return read_carbon(value)
    if isinstance(value, AnyTariff | Mapping):
        return _from_setting(value)
    raise ValueError("it should be a number of gCO2/kWh, or the path of a CSV or xlsx file that has them by time")


CarbonSetting = Annotated[AnyTariff, BeforeValidator(_from_carbon_setting), PlainSerializer(_as_table)]
