"""Rewrite what EPANET 2.3 added to the INP format in the terms of 2.2, as far as 2.2 can simulate it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from networks.inp.statements import split_rules
from networks.inp.text import Inp, Row
from networks.units import FOOT_M, Units

# What a foot of head is in each unit, with EPANET's constants. The first three grow with specific gravity.
_PER_FOOT = {"PSI": 0.4333, "KPA": 0.4333 * 6.895, "BAR": 0.4333 * 0.068948, "METERS": FOOT_M, "FEET": 1.0}

Cell = tuple[Row, int]


def downgrade(inp: Inp) -> str | None:
    """Returns what is left that only EPANET 2.3 can simulate."""
    leaks = inp.sections["LEAKAGE"]
    leaks[:] = [row for row in leaks if not all(re.fullmatch(r"[0.]+", word) for word in row.words[1:])]
    no_backflow = _option(inp, "BACKFLOW.* NO$") and inp.sections["EMITTERS"]
    new = {"pipe leakage": leaks, "positional valves": _valves(inp, "PCV"), "emitters without backflow": no_backflow}
    needs_23 = " and ".join(what for what, rows in new.items() if rows) or None
    _drop_disabled(inp)
    units, pressure = _option(inp, "UNIT"), _option(inp, "PRESSURE (?!EXP)")
    flow_unit = units.words[-1].upper() if units else "GPM"
    backflow = _option(inp, "BACKFLOW")
    if pressure:
        unit, native = pressure.words[-1].upper(), "PSI" if Units(flow_unit).customary else "METERS"
        as_23 = "LEAKAGE" in inp.headers or bool(backflow or needs_23) or flow_unit == "CMS" or unit in ("BAR", "FEET")
        _note_pressure_unit(inp, pressure, native, as_23)
        if as_23:
            _convert_pressures(inp, pressure, native, for_23=bool(needs_23))
    if units and flow_unit == "CMS":
        _scale(_flows(inp), 1000)
        units.words[-1] = "LPS"
    if backflow and not no_backflow:
        inp.sections["OPTIONS"] = [row for row in inp.sections["OPTIONS"] if not row.upper.startswith("BACKFLOW")]
    return needs_23


def _option(inp: Inp, pattern: str) -> Row | None:
    return next((row for row in reversed(inp.sections["OPTIONS"]) if re.match(pattern, row.upper)), None)


def _drop_disabled(inp: Inp) -> None:
    left = iter(inp.sections["RULES"])
    rules = [list(islice(left, len(rule))) for rule in split_rules(inp.statements()[1])]
    for section, statements in (("CONTROLS", [[row] for row in inp.sections["CONTROLS"]]), ("RULES", rules)):
        inp.sections[section] = []
        for rows in statements:
            if any(row.words[-1].upper() == "DISABLED" and row.words[0].upper() != "RULE" for row in rows):
                inp.skip(rows[0].line, f"a disabled {section[:-1].lower()}")
            else:
                inp.sections[section] += rows


def _note_pressure_unit(inp: Inp, option: Row, native: str, as_23: bool) -> None:
    """EPANET 2.2 ignores a pressure unit that is foreign to the flow unit, and 2.3 obeys it."""
    unit = option.words[-1].upper()
    disputed = unit.startswith(("METER", "KPA")) if native == "PSI" else unit.startswith("PSI")
    if disputed and any(_pressures(inp)):
        old = f"EPANET 2.2 reads them in {'psi' if native == 'PSI' else 'metres'}"
        taken = f"in {unit}, as EPANET 2.3 does, because the file is in its format. {old}"
        if not as_23:
            taken = (
                f"as EPANET 2.2 does. {old}, and EPANET 2.3 in {unit}. To have {unit}, add an empty [LEAKAGE] section"
            )
        inp.notes.append(f"{inp.source}, line {option.line}: valve settings and other pressures were read {taken}.")
    if disputed and not as_23:
        option.words[-1] = native  # so that both engines read it so


def _convert_pressures(inp: Inp, option: Row, native: str, for_23: bool) -> None:
    unit = option.words[-1].upper()
    if unit not in _PER_FOOT:
        raise inp.refuse(option.line, f"the pressure unit should be one of {', '.join(_PER_FOOT)}.")
    gravity = 1.0
    if row := _option(inp, "SPEC"):
        with suppress(ValueError):
            gravity = float(row.words[-1]) or 1.0
    # EPANET 2.2 scales metres by specific gravity too; 2.3 takes them as head.
    given = _PER_FOOT[unit] * (1.0 if unit in ("METERS", "FEET") else gravity)
    wanted = _PER_FOOT[native] * (1.0 if for_23 and native == "METERS" else gravity)
    _scale(_pressures(inp), wanted / given)
    option.words[-1] = native


def _scale(cells: Iterator[Cell], factor: float) -> None:
    for row, at in cells:
        with suppress(ValueError, IndexError):  # OPEN and CLOSED stay; EPANET reports bad numbers
            row.words[at] = repr(float(row.words[at]) * factor)


def _valves(inp: Inp, *kinds: str) -> list[Row]:
    return [row for row in inp.sections["VALVES"] if len(row.words) > 4 and row.words[4].upper() in kinds]


def _settings(inp: Inp, *kinds: str) -> Iterator[Cell]:
    """Every place that holds a setting of these kinds of valve."""
    valves = _valves(inp, *kinds)
    names = {row.words[0] for row in valves}
    yield from ((row, 5) for row in valves)
    yield from ((row, 1) for row in inp.sections["STATUS"] if row.words[0] in names)
    yield from ((row, 2) for row in inp.sections["CONTROLS"] if names.intersection(row.words[1:2]))
    yield from ((row, at) for row, at in _clauses(inp, "SETTING") if row.words[2] in names)


def _clauses(inp: Inp, *attributes: str) -> Iterator[Cell]:
    return ((row, -1) for row in inp.sections["RULES"] if len(row.words) > 4 and row.words[-3].upper() in attributes)


def _pressures(inp: Inp) -> Iterator[Cell]:
    junctions = {row.words[0] for row in inp.sections["JUNCTIONS"]}
    yield from _settings(inp, "PRV", "PSV", "PBV")
    yield from _clauses(inp, "PRESSURE")
    for row in inp.sections["CONTROLS"]:
        if len(row.words) > 7 and row.words[3].upper() == "IF" and row.words[5] in junctions:
            yield row, 7
    yield from ((row, -1) for row in inp.sections["OPTIONS"] if row.upper.startswith(("MINI", "REQ")))


def _flows(inp: Inp) -> Iterator[Cell]:
    curves = set().union(*inp.flow_curves())
    yield from ((row, 1) for row in inp.sections["CURVES"] if row.words[0] in curves)
    yield from ((row, 2) for row in inp.sections["JUNCTIONS"])
    yield from ((row, 1) for row in inp.sections["DEMANDS"] if row.words[0].upper() != "MULTIPLY")
    yield from ((row, 1) for row in inp.sections["EMITTERS"])
    yield from _settings(inp, "FCV")
    yield from _clauses(inp, "FLOW", "DEMAND")
    yield from ((row, -1) for row in inp.sections["OPTIONS"] if row.upper.startswith("FLOWCHANGE"))
