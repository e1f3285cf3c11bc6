"""A pump schedule from a user's table: a row for each run, or a grid of pumps and times."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations, pairwise
from os import PathLike

import numpy as np

from networks.network import MAX_SPEED, Network
from networks.profile import DAY_S, HOUR_S, clock
from networks.schedule import PumpSchedule, Run, joined
from networks.support.errors import InputError
from networks.support.words import some
from networks.tables.numerals import read_numbers
from networks.tables.sheets import is_value
from networks.tables.states import state_of
from networks.tables.table import Table, is_missing, read_table
from networks.tables.timestamps import WEEKDAYS, is_date, time_of_day_s
from networks.tariffs.band_times import read_weekdays

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")

_FORM = "Write the columns pump, from and to, with a row for each run; or time, and a column of 1 and 0 for each pump."
_PUMP = r"^(pumps?|link|id)([ _]?(id|name))?$"
_START, _STOP = r"^(start|from|on|begin)(?![a-z])", r"^(stop|end|to|off|until)(?![a-z])"
_PERIOD, _TIME = r"^(period|step|slot|interval|index)s?$", rf"time|^(hour|hr|h|t|clock|elapsed)s?(?![a-z\d])|{_START}"
_UNITS_S = {
    r"[_(\[ ](s|sec|seconds)[)\]]?$": 1,
    r"[_(\[ ](min|minutes)[)\]]?$": 60,
    r"[_(\[ ](h|hours)[)\]]?$|elapsed": HOUR_S,
}
_STATE, _SPEED = r"^(pump[ _]?)?(status|state|running)$", r"^(pump[ _]?|relative[ _])?(speed|setting)( ?\(.*\))?$"
_DAYS = r"^((week ?)?days?|dow|day[ _]of[ _]week)$"

Spell = tuple[int, int, float]
"""From when until when a pump has a speed, which is 0 for off. It may begin before the day or end after it."""


def read_schedule(
    path: str | PathLike[str], network: Network, encoding: str | None = None
) -> tuple[PumpSchedule, list[str]]:
    """With notes on what was assumed."""

    def is_header(cells: list[str]) -> bool:
        timed = any(re.search(f"{_TIME}|{_PERIOD}", cell, re.IGNORECASE) for cell in cells)
        timed |= not (is_value(cells[0]) or _pump(network, cells[0]))  # in any language
        return any(re.search(_PUMP, cell, re.IGNORECASE) or (timed and _pump(network, _bare(cell))) for cell in cells)

    table = read_table(path, encoding=encoding, is_header=is_header, form=_FORM)
    notes, pumps = list(table.notes), table.find(_PUMP)
    for at in (at for at in range(len(table.names)) if is_date(table.text(at)[0]) and ":" in table.text(at)[0]):
        raise table.refuse(0, f"column {table.names[at]!r} has dates, so this is a log. Give it to `anytown backtest`.")
    weekdays = _weekdays(table)
    if pumps and table.find(_START) and table.find(_STOP):
        spells = _listed(table, pumps[0], network, weekdays, notes)
    elif pumps and table.names[0] and not table.find(f"{_TIME}|{_PERIOD}"):
        spells = _by_day(table, weekdays, lambda day: _grid(_turned(day, pumps[0], network), network, notes))
    else:
        spells = _by_day(table, weekdays, lambda day: _grid(day, network, notes))
    if others := [pump.name for pump in network.pumps if pump.name not in spells]:
        notes.append(f"{table.source} does not name pump {some(others)}, which keeps the INP's own controls.")
    if idle := [WEEKDAYS[day].title() for day in range(7) if weekdays and not any(day in each for each in weekdays)]:
        notes.append(f"{table.source} has no row for {some(idle)}, so no pump that it names starts then.")
    ordered = {pump.name: spells[pump.name] for pump in network.switchable if pump.name in spells}
    return _schedule(ordered, 7 if weekdays else 1, table.source), [*dict.fromkeys(notes), *table.unused_notes()]


def _weekdays(table: Table) -> list[tuple[int, ...]]:
    """For each row; none if all are for every day."""
    if not (columns := table.find(_DAYS)):
        return []
    table.use(columns[0])
    weekdays = read_weekdays(replace(table, names=("day",), columns=(table.columns[columns[0]],), used=set()), [])
    return [] if {len(each) for each in weekdays} == {7} else weekdays


def _by_day(
    table: Table, weekdays: list[tuple[int, ...]], read: Callable[[Table], dict[str, list[Spell]]]
) -> dict[str, list[Spell]]:
    if not weekdays:
        return read(table)
    rows = {day: [row for row, each in enumerate(weekdays) if day in each] for day in range(7)}
    days = {day: read(table.only(own)) for day, own in rows.items() if own}
    spells: dict[str, list[Spell]] = {}
    for day, found in days.items():
        for name, (*earlier, (start_s, stop_s, speed)) in found.items():
            following = days.get((day + 1) % 7, {}).get(name)  # the last row holds until the next day's first
            own = [*earlier, (start_s, max(DAY_S + following[0][0], start_s) if following else stop_s, speed)]
            spells.setdefault(name, []).extend((a + day * DAY_S, b + day * DAY_S, each) for a, b, each in own)
    return spells


def _schedule(spells: dict[str, list[Spell]], days: int, source: str) -> PumpSchedule:
    runs, speeds = {}, {}
    for name, own in spells.items():
        parts = sorted(
            (*part, speed) for a, b, speed in own for part in _within(a, b, days * DAY_S) if part[0] < part[1]
        )
        for (start_s, stop_s, speed), other in combinations(parts if len({each[2] for each in parts}) > 1 else (), 2):
            if speed != other[2] and other[0] < stop_s and start_s < other[1]:
                raise InputError(
                    f"{source}: two rows give pump {name} different states or speeds at one time. Keep one."
                )
        runs[name] = joined((a, b) for a, b, speed in parts if speed)
        if {speed for _, _, speed in parts} - {0, 1}:
            speeds[name] = tuple(dict.fromkeys((a, speed) for a, _, speed in parts if speed))
    return PumpSchedule(runs, days, speeds)


def _speeds(table: Table, column: int, network: Network, pumps: Sequence[str]) -> list[float]:
    """As multiples of each row's pump's normal speed. An empty cell stands for that."""
    rated = read_numbers(table, column, what="speed") / (100 if "%" in table.names[column] else 1)
    normal = {pump.name: pump.speed for pump in network.pumps}
    for row in np.flatnonzero((rated < 0) | (rated > MAX_SPEED)).tolist():
        raise table.refuse(
            row, "a speed is a share of the rated one, such as 0.9. For percent, name the column speed (%)."
        )
    for row in (row for row, name in enumerate(pumps) if name not in normal and 0 < rated[row] != 1):
        raise table.refuse(row, f"{pumps[row]} is a valve, which has no speed. Leave the cell empty.")
    return [
        1.0 if np.isnan(each) else float(each) / normal.get(name, 1.0) for name, each in zip(pumps, rated, strict=True)
    ]


def _states(table: Table, column: int, pumps: Sequence[str], hint: str = "") -> list[float]:
    states = []
    for row, (name, text) in enumerate(zip(pumps, table.take(column), strict=True)):
        if (state := state_of(text)) is None:
            raise table.refuse(row, f"{text[:40]!r} does not say whether pump {name} runs. Write 1 or 0{hint}.")
        states.append(float(state))
    return states


def _bare(name: str) -> str:
    return re.sub(r"[ _]\(?speed\)?( ?\(%\))?$", "", name, flags=re.IGNORECASE)


def _pump(network: Network, text: str) -> str | None:
    names, text = [pump.name for pump in network.switchable], text.removeprefix("'")
    if text not in names and re.fullmatch(r"\d+(\.\d+)?([eE]\+\d\d)?", text, re.ASCII):  # a spreadsheet's 111.0
        text = f"{float(text):.15g}"
    bare = re.sub(r"^pump[ _]*", "", text, flags=re.IGNORECASE)
    alike = [name for name in names if name.casefold() in (text.casefold(), bare.casefold())]
    return text if text in names else alike[0] if len(alike) == 1 else None


def _pumps_in(table: Table, column: int, network: Network) -> list[str]:
    names = []
    for row, text in enumerate(table.take(column)):
        if (name := _pump(network, text)) is None:
            known = some((pump.name for pump in network.pumps), 20)
            raise table.refuse(row, f"{network.name} has no pump {text[:40]!r}. Its pumps are: {known}.")
        names.append(name)
    return names


def _listed(
    table: Table, pumps: int, network: Network, weekdays: list[tuple[int, ...]], notes: list[str]
) -> dict[str, list[Spell]]:
    """A row without times, or from hour 0 to hour 0, names a pump that does not run."""
    names = _pumps_in(table, pumps, network)
    runs: dict[str, list[Spell]] = {name: [] for name in names}
    for note in table.notes:  # a last row with a name alone looks like a remark
        if name := _pump(network, note.rpartition(": ")[2]):
            runs.setdefault(name, [])
            notes.remove(note)
    starts, stops = (sorted(table.find(name), key=lambda at: ":" in table.text(at)[0]) for name in (_START, _STOP))
    timed = [row for row in range(len(table)) if not all(is_missing(table.columns[at][row]) for at in starts + stops)]
    table, names = table.only(timed), [names[row] for row in timed]
    first_s, last_s = ([_times_s(table, at, network, notes) for at in columns] for columns in (starts, stops))
    speeds = np.ones(len(names))
    for at in table.find(_STATE)[:1]:
        speeds *= _states(table, at, names)
    for at in table.find(_SPEED)[:1]:
        speeds *= _speeds(table, at, network, names)
    for row, name in enumerate(names):
        # Our own file has both hours and clock times, of which someone may have edited one.
        if any(30 < (each[row] - kind[0][row]) % DAY_S < DAY_S - 30 for kind in (first_s, last_s) for each in kind):
            raise table.refuse(row, "its columns give different times. Make them agree, or keep one pair of them.")
        if first_s[0][row] != last_s[0][row]:
            length_s = (last_s[0][row] - first_s[0][row]) % DAY_S or DAY_S
            starts_s = [first_s[0][row] + day * DAY_S for day in (weekdays[timed[row]] if weekdays else [0])]
            runs[name] += [(start_s, start_s + length_s, float(speeds[row])) for start_s in starts_s]
        elif ":" in table.text(starts[0])[row]:
            raise table.refuse(row, "the run stops when it starts. For the whole day, write 00:00 and 24:00.")
    return runs


def _turned(table: Table, pumps: int, network: Network) -> Table:
    """A table with a row for each pump, as one with a column for each."""
    others = [at for at in range(len(table.names)) if at != pumps and at not in table.find(_DAYS)]
    table.use(*others)
    times = tuple(table.names[at] for at in others)
    if not times or not all(time[:1].isdigit() for time in times):
        raise InputError(f"{table.source}: its columns are {some(table.names)}. {_FORM}")
    counted = all(map(str.isdigit, times)) and set(np.diff(list(map(int, times)))) == {1}
    names = ("period" if counted else "time", *_pumps_in(table, pumps, network))
    columns = (times, *zip(*(table.columns[at] for at in others), strict=True))
    return replace(table, names=names, columns=columns, lines=table.lines[:1] * len(times), used=set())


def _grid(table: Table, network: Network, notes: list[str]) -> dict[str, list[Spell]]:
    """Each row holds until the next."""
    named = (_pump(network, text) or _pump(network, _bare(text)) for text in table.names)
    pumps = {at: name for at, name in enumerate(named) if name}
    if len(set(pumps.values())) < len(pumps):
        raise InputError(f"{table.source}: a pump has two columns. Keep one for each.")
    first = [0] * (not table.names[0] or all(":" in text for text in table.text(0)))
    time = next((at for at in (*table.find(_TIME), *table.find(_PERIOD), *first) if at not in pumps), None)
    if time is None or not pumps:
        raise InputError(f"{table.source}: its columns are {some(table.names)}. {_FORM}")
    for at in (at for at in range(len(table.names)) if at != time and at not in pumps):
        is_switch = all(state_of(text) is not None for text in table.text(at))
        if is_switch and not re.search(r"peak|tariff|price", table.names[at], re.IGNORECASE):
            known = some((pump.name for pump in network.pumps), 20)
            problem = f"the column {table.names[at]!r} is on and off, but names no pump"
            raise InputError(f"{table.source}: {problem}. The pumps are: {known}.")
    times_s = _row_times_s(table, time, network, notes)
    spans_s = list(pairwise([*times_s, times_s[0] + DAY_S]))
    spells = {}
    for at, name in pumps.items():
        if _pump(network, table.names[at]):
            speeds = _states(table, at, [name] * len(table), f", or for speeds name the column '{name} speed'")
        else:
            speeds = _speeds(table, at, network, [name] * len(table))
        spells[name] = [
            (*span_s, speed) for span_s, speed in zip(spans_s, speeds, strict=True) if span_s[0] < span_s[1]
        ]
    return spells


def _row_times_s(table: Table, column: int, network: Network, notes: list[str]) -> list[int]:
    """They rise, and span a day at most."""
    if column in table.find(_PERIOD) and not any(":" in text for text in table.text(column)):
        periods = read_numbers(table, column, what="period's number", required=True)
        if periods[0] not in (0, 1) or (np.diff(periods) != 1).any() or DAY_S // 60 % len(periods):
            raise InputError(
                f"{table.source}: its {len(periods)} periods should be numbered in turn, and divide a day."
            )
        notes.append(f"{table.source}: its {len(periods)} periods were taken to divide the INP's day equally.")
        return list(range(0, DAY_S, DAY_S // len(periods)))
    times_s = _times_s(table, column, network, notes)
    if times_s == list(range(HOUR_S, DAY_S + 1, HOUR_S)):
        notes.append(f"{table.source}: its hours go from 1 to 24, so each was taken as the end of its hour.")
        return list(range(0, DAY_S, HOUR_S))
    for row in range(1, len(times_s)):
        times_s[row] += DAY_S * (times_s[row] < times_s[row - 1])
        if not times_s[row - 1] < times_s[row] <= times_s[0] + DAY_S:
            raise table.refuse(row, "this time does not follow the one before. Give one day, in order.")
    if len(gaps_s := set(np.diff(times_s))) == 1 and times_s[0] + DAY_S - times_s[-1] > max(gaps_s):
        notes.append(f"{table.source}: its rows stop early, so the last one holds for the rest of the day.")
    return times_s


def _times_s(table: Table, column: int, network: Network, notes: list[str]) -> list[int]:
    """From the start of the simulation. A time of day goes by the INP's clock, and a number counts hours."""
    texts, start_s = table.take(column), network.clock_start_s
    unit_s = next((seconds for name, seconds in _UNITS_S.items() if column in table.find(name)), None)
    if any(re.search(r"[:a-df-z]", text.removesuffix(" h"), re.IGNORECASE) for text in texts):
        times_s = []
        for row, text in enumerate(texts):
            if (time_s := time_of_day_s(re.split(r" ?[-\u2013] ?(?=\d)", text)[0])) is None:
                raise table.refuse(row, f"{text[:40]!r} is not a time of day. Write it as 07:30.")
            times_s.append(time_s if unit_s else time_s - start_s)
        kind = "the time since then" if unit_s else "times on that clock"
    else:
        numbers = read_numbers(table, column, what="time", required=True)
        if not unit_s and (numbers % 1).any() and numbers.max() <= 1:
            raise table.refuse(0, "these times may be hours or fractions of a day. Write them as 07:30.")
        if not table.names[column] and numbers.max() > 24 and not (numbers % 60).any():
            unit_s = 1  # the index of WNTR's results
        minutes = (numbers % 1).round(6)
        for row in np.flatnonzero(minutes % 0.25 * (not unit_s and minutes.max() < 0.6)).tolist():
            raise table.refuse(row, f"{texts[row]} may be hours, or hours and minutes. Write it as 07:30.")
        times_s, kind = np.rint(numbers * (unit_s or HOUR_S)).astype(int).tolist(), "the time since then"
        for row in (row for row, time_s in enumerate(times_s) if not 0 <= time_s <= DAY_S):
            raise table.refuse(
                row, f"{texts[row]} is outside the day. Give hours from 0 to 24, or times such as 07:30."
            )
    if start_s:
        notes.append(f"The INP's day starts at {clock(start_s)}, and column {table.names[column]} was read as {kind}.")
    return times_s


def _within(start_s: int, stop_s: int, cycle_s: int) -> list[Run]:
    """A run that passes the end of the day or the week goes on at its start."""
    length_s, start_s = stop_s - start_s, start_s % cycle_s
    return [(start_s, min(start_s + length_s, cycle_s)), (0, start_s + length_s - cycle_s)]
