"""The one reader of measured levels, flows and states, for `next` and `backtest`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from networks.network import Tank
from networks.profile import Array, Mask, Seconds
from networks.records.columns import (
    Elements,
    GivenColumns,
    Meaning,
    given_columns,
    is_called,
    meaning_as_told,
    meaning_of,
)
from networks.records.export import NAMING, UNITS, mostly, naming_column, readings_in, rows_by_name, sample
from networks.records.quality import QUALITY, flagged
from networks.records.screening import MARKED, false_flows, false_levels
from networks.records.series import Series
from networks.records.tags import quantity_of, worth_of
from networks.records.times import TIME, Clock, Times, find_times
from networks.support.display import LENGTH
from networks.support.errors import InputError
from networks.support.words import count, some
from networks.tables.states import state_of
from networks.tables.table import NoHeader, Table, as_text, is_missing, read_table

_ERROR_CODE = -999  # and anything under it
_MOST_STATES = 4  # ways to write 0 and 1 in one column
_VALUE = r"^(value|val|reading|pv|wert|valeur|result)s?\b"


class Doubt(NamedTuple):
    """Readings that were set aside."""

    meaning: Meaning
    why: str
    seconds: Seconds


@dataclass(frozen=True, eq=False)
class Readings:
    """Times are from 1970 on the network's clock if `dated`, and else from the first day's start."""

    source: str
    dated: bool
    ending: bool  # whether the file shows that a time ends its interval
    volumes_m3: dict[str, Series] = field(default_factory=dict)  # by tank; "" stands for all of them together
    flows_m3h: dict[tuple[str, ...], Series] = field(default_factory=dict)  # by the links that share a meter
    states: dict[str, Series] = field(default_factory=dict)  # 1 while a pump runs
    columns: dict[str, str] = field(default_factory=dict)  # what each was taken for
    unused: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    clashes_s: list[int] = field(default_factory=list)  # times that have different levels, of which the later counts
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Tag:
    name: str
    group: str
    table: Table  # of its own rows
    column: int
    rows: NDArray[np.intp]  # in the whole table

    @cached_property
    def is_state(self) -> bool:
        texts = sample(self.table, self.column)
        in_words = mostly(state_of(text) is not None and not text[0].isdigit() for text in texts)
        if in_words or len(self.filled) > _MOST_STATES:
            return in_words
        return {state_of(as_text(cell)) for cell in self.filled} in ({True}, {True, False})

    @property
    def is_switch(self) -> bool:
        """As `is_state`, but it may be off throughout, as a flow may too."""
        return self.is_state or all(state_of(text) is False for text in sample(self.table, self.column))

    @cached_property
    def filled(self) -> set[str | float]:
        return {cell for cell in set(self.table.columns[self.column]) if not is_missing(cell)}


def read_readings(
    path: str | PathLike[str],
    elements: Elements,
    clock: Clock,
    *,
    column: GivenColumns = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Readings:
    """Impossible, frozen and flagged readings are missing. The notes say what each column was taken for."""
    form = form_for(elements.tanks)
    table = _read(path, sheet, encoding, form)
    notes = list(table.notes)
    times = find_times(table, clock, form, notes)
    read = Readings(table.source, times.dated, times.ending, notes=notes)
    tags, is_long = _tags(table, times, read)
    meanings = _meanings(tags, given_columns(column), elements, read)
    bad = flagged(table, sorted({tag.column for tag in meanings}), notes)
    for tag, meaning in meanings.items():
        series = _series(tag, meaning, times.seconds[tag.rows], bad[tag.column][tag.rows], clock, read)
        _keep(_on_change(series, meaning) if is_long else series, tag, meaning, elements, read)
    table.use(*(tag.column for tag in (tags if is_long else meanings)))
    read.unused.extend(tag.name for tag in tags if is_long and tag not in meanings)
    read.unused.extend(table.names[at] or f"column {at + 1}" for at in table.unused())
    notes += _account(read, meanings.values())
    return read


def form_for(tanks: Sequence[Tank]) -> str:
    if tanks:
        return f"Write a column time, and one for each tank's level above its floor, such as '{tanks[0].name} (m)'."
    return "Write a column time, and storage_m3; or name the policy's INP with --network, and give each tank's level."


def _read(path: str | PathLike[str], sheet: str | None, encoding: str | None, form: str) -> Table:
    """The header names the time, or else it is the row above the values."""

    def names_the_time(names: list[str]) -> bool:
        return len(names) > 1 and any(re.search(TIME, name, re.IGNORECASE) for name in names)

    try:
        return read_table(path, sheet=sheet, encoding=encoding, is_header=names_the_time, form=form, rows="readings")
    except NoHeader:
        return read_table(path, sheet=sheet, encoding=encoding, form=form, rows="readings")


def _tags(table: Table, times: Times, read: Readings) -> tuple[list[_Tag], bool]:
    """The columns of a wide table, or the tags of a long one; and which it is."""
    units = table.find(UNITS)
    free = [at for at in range(len(table.names)) if at not in (*times.columns, *units)]
    is_long = table.find(NAMING) or len(np.unique(times.seconds)) < len(table)
    texts = [at for at in free if not mostly(state_of(text) is not None for text in sample(table, at))]
    key = naming_column(table, times.seconds, texts, least_rows=1) if is_long and len(free) > 1 else None
    others = [at for at in free if at != key and at not in table.find(QUALITY)]
    if key is None or not others:
        return [_Tag(table.names[at], table.group(at), table, at, np.arange(len(table))) for at in free], False
    values = [at for at in others if at in table.find(_VALUE)] or [at for at in free if at != key]
    tags = []
    for name, rows in rows_by_name(table.take(key)).items():
        own = table.only(rows)
        stated = {text for at in units for text in set(own.take(at)) if not is_missing(text)}
        if len(stated) > 1:
            raise InputError(f"{table.source}: the tag {name!r} has several units: {some(sorted(stated))}. Keep one.")
        for at in values:
            heading = "" if at in table.find(_VALUE) else table.names[at]
            whole = " ".join(filter(None, [name, heading, *(f"({unit})" for unit in stated)]))
            tag = _Tag(whole, "" if heading else table.names[at], own, at, np.array(rows))
            tags += [tag] if tag.filled else []
    return tags, True


def _meanings(tags: list[_Tag], told: dict[str, str], elements: Elements, read: Readings) -> dict[_Tag, Meaning]:
    if absent := [name for name in told if not any(is_called(name, tag.name, tag.group) for tag in tags)]:
        names = some((repr(tag.name) for tag in tags), 30)
        raise InputError(f"{read.source}: --column names {absent[0]!r}, but its columns are: {names}.")
    found: dict[_Tag, Meaning] = {}
    named = set()
    for tag in tags:
        element = next((told[name] for name in told if is_called(name, tag.name, tag.group)), None)
        is_flag = bool(re.search(QUALITY, tag.name, re.IGNORECASE)) and not tag.is_switch
        if element:
            found[tag] = meaning_as_told(tag.name, tag.group, element, elements, tag.is_state, read.source)
            named.add(tag)
        elif element is None and not is_flag:
            meaning = meaning_of(tag.name, tag.group, elements, tag.is_state, read.source)
            found |= {tag: meaning} if meaning else {}
    metered = {name for each in found.values() if each.quantity == "flow" for name in each.elements}
    for tag in named:
        station = elements.stations.get(found[tag].elements[0], ())
        if found[tag].quantity == "flow" and len(found[tag].elements) == len(metered.intersection(station)) == 1:
            found[tag] = found[tag]._replace(elements=station)
    _refuse_repeats(found, read.source)
    return found


def _refuse_repeats(found: dict[_Tag, Meaning], source: str) -> None:
    taken: dict[tuple[str, str], str] = {}
    for tag, meaning in found.items():
        for element in meaning.elements or ("",):
            key = "level" if meaning.quantity == "volume" else meaning.quantity, element
            if key in taken:
                raise InputError(
                    f"{source}: the column {tag.name!r} repeats another, {taken[key]!r}. Keep one of them, or leave "
                    f'one out with --column "{tag.name}=".'
                )
            taken[key] = tag.name


def _series(tag: _Tag, meaning: Meaning, seconds: Seconds, bad: Mask, clock: Clock, read: Readings) -> Series:
    """In the order of time, and in m, m³ or m³/h. Of two rows for one time, the newer counts."""
    cells = tag.table.columns[tag.column]
    if meaning.quantity == "state":
        states = {cell: state_of(as_text(cell)) for cell in set(cells)}
        values: Array = np.array([states[cell] for cell in cells], dtype=float)
    else:
        values = readings_in(tag.table, tag.column)
    filled = tag.filled
    bad = bad | (values <= _ERROR_CODE) | (np.isnan(values) & np.array([cell in filled for cell in cells]))
    if bad.any():
        read.doubts.append(Doubt(meaning, MARKED, seconds[bad]))
    values = np.where(bad, np.nan, values) * (worth_of(meaning.unit, meaning.quantity) or 1.0)
    rows = np.arange(len(seconds))[:: -1 if seconds[0] > seconds[-1] else 1]
    rows = rows[np.lexsort((np.isfinite(values[rows]), seconds[rows]))]
    repeated = np.append(np.diff(seconds[rows]) == 0, False)
    if meaning.quantity in ("level", "volume"):
        read.clashes_s.extend(seconds[rows][repeated & (np.abs(np.diff(values[rows], append=0)) > 0)].tolist())
    return Series(seconds[rows[~repeated]], values[rows[~repeated]], clock.period_s)


def _on_change(series: Series, meaning: Meaning) -> Series:
    """A historian may log a pump only when it changes. Then it is never seen off twice in a row."""
    off = series.values == 0
    is_sparse = off.sum() > 1 and not (off[:-1] & off[1:]).any()
    return replace(series, on_change=bool(meaning.quantity in ("flow", "state") and is_sparse))


def _keep(series: Series, tag: _Tag, meaning: Meaning, elements: Elements, read: Readings) -> None:
    def screened(findings: Iterable[tuple[str, Mask]]) -> Series:
        false = np.zeros(len(series.values), dtype=bool)
        for why, rows in findings:
            read.doubts.extend([Doubt(meaning, why, series.seconds[rows])] * bool(rows.any()))
            false |= rows
        return series.without(false)

    read.columns[tag.name] = str(meaning)
    if meaning.quantity == "state":
        read.states[meaning.elements[0]] = series
    elif meaning.quantity == "flow":
        read.flows_m3h[meaning.elements] = screened(false_flows(series, meaning.elements[0] in elements.pumps))
    elif not meaning.elements:
        low_m3, high_m3 = np.sum([(0, 0), *((tank.min_m3, tank.max_m3) for tank in elements.tanks)], axis=0)
        read.volumes_m3[""] = screened(false_levels(series, low_m3, high_m3) if elements.tanks else ())
    else:
        tank = next(tank for tank in elements.tanks if tank.name == meaning.elements[0])
        scale = tank.volumes_m3 if meaning.quantity == "volume" else tank.levels_m
        sound = screened(false_levels(series, scale[0], scale[-1]))
        _refuse_other_unit(series, sound, tag, tank, meaning, scale)
        read.volumes_m3[tank.name] = replace(sound, values=np.interp(sound.values, scale, tank.volumes_m3))


def _refuse_other_unit(
    series: Series, sound: Series, tag: _Tag, tank: Tank, meaning: Meaning, scale: Sequence[float]
) -> None:
    """A dead sensor shows one value. Most readings over the top, and all different, are in another unit."""
    over = series.values[np.isnan(sound.values) & (series.values > scale[-1])]
    if 2 * len(np.unique(over)) > len(series.known.values):
        holds = f"{scale[0]:.4g} to {scale[-1]:.4g} {'m³' if meaning.quantity == 'volume' else 'm above its floor'}"
        remedy = f"Check the reading, name its unit as in '{tank.name} (ft)', or leave the cell empty."
        values = readings_in(tag.table, tag.column)
        row = int(np.nanargmax(values))
        raise tag.table.refuse(row, f"tank {tank.name} holds from {holds}, and cannot read {values[row]:.6g}. {remedy}")


def _account(read: Readings, meanings: Iterable[Meaning]) -> Iterator[str]:
    taken = "; ".join(f"{name!r} as {meaning}" for name, meaning in read.columns.items())
    yield from [f"{read.source}: took {taken}."] * bool(taken)
    if read.unused:
        is_usable = any(quantity_of(name) not in ("other", "pressure") for name in read.unused)
        hint = " To use one, name its element with --column." * is_usable
        yield f"{read.source}: not used: {some(map(repr, read.unused), 100)}.{hint}"
    if LENGTH.unit != LENGTH.si and any(not each.unit and each.quantity != "state" for each in meanings):
        yield f"{read.source}: a column without a unit is in m or m³/h, even with --units us. Add (ft) or (gpm)."
    for meaning, why, seconds in read.doubts:
        left_out = f"{count(len(seconds), 'reading')} of {meaning._replace(unit='')}"
        yield f"{read.source}: left out {left_out}, as being {why}."
