"""A pump schedule from a user's table: a row for each run, or a grid of pumps and times."""

import re
from dataclasses import replace
from itertools import pairwise
from os import PathLike

import numpy as np

from networks.network import Network
from networks.profile import DAY_S, HOUR_S, clock
from networks.schedule import PumpSchedule, Run, joined
from networks.support.errors import InputError
from networks.support.words import some
from networks.tables.numerals import read_numbers
from networks.tables.sheets import is_value
from networks.tables.table import Table, as_text, is_missing, read_table
from networks.tables.timestamps import time_of_day_s

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_FORM = "Write the columns pump, from and to, with a row for each run; or time, and a column of 1 and 0 for each pump."
_PUMP = r"^(pumps?|link|id)([ _]?(id|name))?$"
_START, _STOP = r"^(start|from|on|begin)(?![a-z])", r"^(stop|end|to|off|until)(?![a-z])"
_PERIOD, _TIME = r"^(period|step|slot|interval|index)s?$", rf"time|^(hour|hr|h|t|clock|elapsed)s?(?![a-z\d])|{_START}"
_UNITS_S = {
    r"[_(\[ ](s|sec|seconds)[)\]]?$": 1,
    r"[_(\[ ](min|minutes)[)\]]?$": 60,
    r"[_(\[ ](h|hours)[)\]]?$|elapsed": HOUR_S,
}
_STATES = dict.fromkeys(("1", "on", "open", "true", "yes"), True) | dict.fromkeys(
    ("0", "off", "closed", "false", "no"), False
)


def read_schedule(
    path: str | PathLike[str], network: Network, encoding: str | None = None
) -> tuple[PumpSchedule, list[str]]:
    """With notes on what was assumed."""

    def is_header(cells: list[str]) -> bool:
        timed = any(re.search(f"{_TIME}|{_PERIOD}", cell, re.IGNORECASE) for cell in cells)
        timed |= not (is_value(cells[0]) or _pump(network, cells[0]))  # in any language
        return any(re.search(_PUMP, cell, re.IGNORECASE) or (timed and _pump(network, cell)) for cell in cells)

    table = read_table(path, encoding=encoding, is_header=is_header, form=_FORM)
    notes, pumps = list(table.notes), table.find(_PUMP)
    if pumps and table.find(_START) and table.find(_STOP):
        runs = _listed(table, pumps[0], network, notes)
    else:
        by_pump = pumps and not table.find(f"{_TIME}|{_PERIOD}")
        runs = _grid(_turned(table, pumps[0], network) if by_pump else table, network, notes)
    if others := [pump.name for pump in network.pumps if pump.name not in runs]:
        notes.append(f"{table.source} does not name pump {some(others)}, which keeps the INP's own controls.")
    ordered = {pump.name: joined(runs[pump.name]) for pump in network.switchable if pump.name in runs}
    return PumpSchedule(ordered), list(dict.fromkeys(notes))


def _pump(network: Network, text: str) -> str | None:
    names, text = [pump.name for pump in network.switchable], text.removeprefix("'")
    if text not in names and re.fullmatch(r"\d+(\.\d+)?([eE]\+\d\d)?", text, re.ASCII):  # a spreadsheet's 111.0
        text = f"{float(text):.15g}"
    bare = re.sub(r"^pump[ _]*", "", text, flags=re.IGNORECASE)
    alike = [name for name in names if name.casefold() in (text.casefold(), bare.casefold())]
    return text if text in names else alike[0] if len(alike) == 1 else None


def _pumps_in(table: Table, column: int, network: Network) -> list[str]:
    names = []
    for row, text in enumerate(table.text(column)):
        if (name := _pump(network, text)) is None:
            known = some((pump.name for pump in network.pumps), 20)
            raise table.refuse(row, f"{network.name} has no pump {text[:40]!r}. Its pumps are: {known}.")
        names.append(name)
    return names


def _listed(table: Table, pumps: int, network: Network, notes: list[str]) -> dict[str, list[Run]]:
    """A row without times, or from hour 0 to hour 0, names a pump that does not run."""
    names = _pumps_in(table, pumps, network)
    runs: dict[str, list[Run]] = {name: [] for name in names}
    for note in table.notes:  # a last row with a name alone looks like a remark
        if name := _pump(network, note.rpartition(": ")[2]):
            runs.setdefault(name, [])
            notes.remove(note)
    starts, stops = (sorted(table.find(name), key=lambda at: ":" in table.text(at)[0]) for name in (_START, _STOP))
    timed = [row for row in range(len(table)) if not all(is_missing(table.columns[at][row]) for at in starts + stops)]
    table, names = table.only(timed), [names[row] for row in timed]
    first_s, last_s = ([_times_s(table, at, network, notes) for at in columns] for columns in (starts, stops))
    for row, name in enumerate(names):
        # Our own file has both hours and clock times, of which someone may have edited one.
        if any(30 < (each[row] - kind[0][row]) % DAY_S < DAY_S - 30 for kind in (first_s, last_s) for each in kind):
            raise table.refuse(row, "its columns give different times. Make them agree, or keep one pair of them.")
        if first_s[0][row] != last_s[0][row]:
            runs[name] += _within_day(first_s[0][row], last_s[0][row])
        elif ":" in table.text(starts[0])[row]:
            raise table.refuse(row, "the run stops when it starts. For the whole day, write 00:00 and 24:00.")
    return runs


def _turned(table: Table, pumps: int, network: Network) -> Table:
    """A table with a row for each pump, as one with a column for each."""
    others = [at for at in range(len(table.names)) if at != pumps]
    times = tuple(table.names[at] for at in others)
    if not times or not all(time[:1].isdigit() for time in times):
        raise InputError(f"{table.source}: its columns are {some(table.names)}. {_FORM}")
    counted = all(map(str.isdigit, times)) and set(np.diff(list(map(int, times)))) == {1}
    names = ("period" if counted else "time", *_pumps_in(table, pumps, network))
    columns = (times, *zip(*(table.columns[at] for at in others), strict=True))
    return replace(table, names=names, columns=columns, lines=table.lines[:1] * len(times))


def _grid(table: Table, network: Network, notes: list[str]) -> dict[str, list[Run]]:
    """Each row holds until the next."""
    pumps = {at: name for at, text in enumerate(table.names) if (name := _pump(network, text))}
    if len(set(pumps.values())) < len(pumps):
        raise InputError(f"{table.source}: a pump has two columns. Keep one for each.")
    clocks = [0] * all(":" in text for text in table.text(0))
    time = next((at for at in (*table.find(_TIME), *table.find(_PERIOD), *clocks) if at not in pumps), None)
    if time is None or not pumps:
        raise InputError(f"{table.source}: its columns are {some(table.names)}. {_FORM}")
    for at in (at for at in range(len(table.names)) if at != time and at not in pumps):
        if all(text.lower() in _STATES for text in table.text(at)) and not re.search(
            r"peak|tariff|price", table.names[at], re.IGNORECASE
        ):
            known = some((pump.name for pump in network.pumps), 20)
            problem = f"the column {table.names[at]!r} is on and off, but names no pump"
            raise InputError(f"{table.source}: {problem}. The pumps are: {known}.")
    if unread := [name for at, name in enumerate(table.names) if name and at != time and at not in pumps]:
        notes.append(f"{table.source}: column {some(unread)} was left out, as {network.name} has no pump of that name.")
    times_s = _row_times_s(table, time, network, notes)
    runs: dict[str, list[Run]] = {name: [] for name in pumps.values()}
    for at, name in pumps.items():
        for row, (start_s, stop_s) in enumerate(pairwise([*times_s, times_s[0] + DAY_S])):
            text = as_text(table.columns[at][row])
            if (on := _STATES.get(re.sub(r"([.,]0+)?(e\+00)?$", "", text.lower()))) is None:
                raise table.refuse(row, f"{text[:40]!r} does not say whether pump {name} runs. Write 1 or 0.")
            runs[name] += _within_day(start_s, stop_s) if on and start_s < stop_s else []
    return runs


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
    texts, start_s = table.text(column), network.clock_start_s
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
        times_s, kind = np.rint(numbers * (unit_s or HOUR_S)).astype(int).tolist(), "the time since then"
        for row in (row for row, time_s in enumerate(times_s) if not 0 <= time_s <= DAY_S):
            raise table.refuse(
                row, f"{texts[row]} is outside the day. Give hours from 0 to 24, or times such as 07:30."
            )
    if start_s:
        notes.append(f"The INP's day starts at {clock(start_s)}, and column {table.names[column]} was read as {kind}.")
    return times_s


def _within_day(start_s: int, stop_s: int) -> list[Run]:
    """A run that passes the end of the day goes on at its start."""
    length_s, start_s = (stop_s - start_s) % DAY_S or DAY_S, start_s % DAY_S
    return [(start_s, min(start_s + length_s, DAY_S)), (0, start_s + length_s - DAY_S)]
