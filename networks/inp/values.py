"""Refuse the values that EPANET 2.2 would take in silence and get wrong, or crash or hang on."""

import re
from collections.abc import Iterator
from itertools import dropwhile

from networks.inp.statements import seconds
from networks.inp.text import ELEMENTS, HYDRAULIC, LARGEST, Inp, Row, c_number
from networks.profile import DAY_S
from networks.support.sizes import MAX_CURVES, MAX_DAYS, MAX_ELEMENTS, MAX_TRIALS, check_limit

_TIME = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+|(?::\d+\.?\d*){0,2}))([ap]m)?", re.ASCII | re.IGNORECASE)
_TIME_UNIT = re.compile("SEC|MIN|HOU|DAY|AM|PM", re.IGNORECASE)
_OURS = re.compile(r"~(idle|(outlet|intake|pattern)\d+)")
_SMALLEST = 1e-30  # below it, EPANET's powers of a number overflow


def check_values(inp: Inp) -> None:
    remedy = "Skeletonise the network, or give a part of it."
    check_limit(sum(len(inp.sections[name]) for name in ELEMENTS), MAX_ELEMENTS, "nodes and links", inp.source, remedy)
    curves = sum(len({row.words[0] for row in inp.sections[name]}) for name in ("PATTERNS", "CURVES"))
    check_limit(curves, MAX_CURVES, "patterns and curves", inp.source, remedy)
    _screen_optional_times(inp)
    _check_numbers(inp)
    for row, at in _times(inp):
        _check_time(inp, row, at)
    _drop_trailing_words(inp)
    for row in inp.sections["RULES"]:
        if len(row.words) == 1 and row.upper != "DISABLED":  # EPANET would read past the row's end
            raise inp.refuse(row.line, "this line of a rule is cut short. Complete or remove it.")
    _check_curves(inp)
    _cap_trials(inp)
    if not any(row.upper.startswith("UNIT") for row in inp.sections["OPTIONS"]):
        inp.notes.append(
            f"{inp.source}: [OPTIONS] has no Units line, so the file is read in GPM and feet, as EPANET does."
        )


def _check_numbers(inp: Inp) -> None:
    """A GIS export writes NaN or 3.4e38 for a gap, and EPANET takes either as a number."""
    names = set(inp.names().values())
    for row in (row for section in HYDRAULIC for row in inp.sections[section]):
        if _OURS.fullmatch(row.words[0]):
            raise inp.refuse(row.line, f"anytown needs the name {row.words[0]} for an element of its own. Rename it.")
        for at, word in enumerate(row.words):
            if word in names or (number := c_number(word)) is None or row.words[0].upper() == "RULE":
                continue
            if not abs(number) <= LARGEST:
                what = "not a number" if number != number else f"over the limit of {LARGEST:g}"
                raise inp.refuse(row.line, f"{word[:40]} is {what}. Fill in the value.")
            if len(word) > 31 or 0 < abs(number) < _SMALLEST:
                row.words[at] = repr(number if abs(number) >= _SMALLEST else 0.0)


def _times(inp: Inp) -> Iterator[tuple[Row, int]]:
    """Where a time stands."""
    for row in inp.sections["TIMES"]:
        yield row, next((at for at, word in enumerate(row.words) if not word.isalpha()), len(row.words))
    yield from ((row, 5) for row in _timed_controls(inp))
    yield from ((row, 4) for row in inp.sections["RULES"] if re.match(r"SYSTEM\S* (CLOCK)?TIME", _upper(row, 1, 3)))


def _timed_controls(inp: Inp) -> Iterator[Row]:
    return (row for row in inp.sections["CONTROLS"] if re.match("(CLOCK)?TIME", _upper(row, 4, 5)))


def _screen_optional_times(inp: Inp) -> None:
    """The duration sets how often timers repeat, and the report step caps the other steps. Neither is needed."""
    for row in [row for row in inp.sections["TIMES"] if row.upper.startswith(("DURA", "REPO"))]:
        key = ["DURATION"] if row.upper.startswith("DURA") else ["REPORT", "TIMESTEP"]
        value = list(dropwhile(str.isalpha, row.words))[:2]
        found = _TIME.fullmatch(value[0]) if value else None
        readable = (
            found and not found[2] and all(map(_TIME_UNIT.match, value[1:])) and float(value[0].split(":")[0]) < 1e9
        )
        if readable and (time_s := seconds(value)) <= MAX_DAYS * DAY_S:
            row.words = [*key, f"{time_s // 3600}:{time_s // 60 % 60:02}:{time_s % 60:02}"]
        else:
            inp.sections["TIMES"].remove(row)
            inp.skip(row.line, f"'{' '.join(row.words)[:80]}', which is not a time that can be used")


def _drop_trailing_words(inp: Inp) -> None:
    """With words after its time, EPANET 2.2 takes a control's time as 0. EPANET 2.3 ignores them."""
    for row in _timed_controls(inp):
        if len(row.words) > 7 and row.words[-1].upper() != "DISABLED":
            inp.skip(
                row.line, f"the words '{' '.join(row.words[7:])[:80]}' after the control's time, as EPANET 2.3 does"
            )
            del row.words[7:]
    for row in (row for row in inp.sections["CONTROLS"] if _upper(row, 3, 4) == "IF"):
        if len(row.words) > 8 and row.words[-1].upper() != "DISABLED":
            words = " ".join(row.words[8:])[:80]
            inp.skip(row.line, f"the words '{words}' after the control's level, as EPANET does. A rule can have both")
            del row.words[8:]


def _upper(row: Row, start: int, end: int) -> str:
    return " ".join(row.words[start:end]).upper()


def _check_time(inp: Inp, row: Row, at: int) -> None:
    """EPANET takes 1:nan for a time, and refuses 6:00PM."""
    time, unit = (*row.words[at:], "", "")[:2]
    found = _TIME.fullmatch(time)
    if not found or (unit and not _TIME_UNIT.match(unit) and unit.upper() != "DISABLED"):
        given = f"{time} {unit}".strip()[:40]
        raise inp.refuse(row.line, f"{given!r} is not a time. Write it as 1:30, 1.5, 90 MIN or 1:30 PM.")
    if found[2]:
        row.words[at : at + 1] = found[1], found[2]


def _check_curves(inp: Inp) -> None:
    """EPANET interpolates in a curve whatever its order, and divides by the step in flow of a pump's or a valve's."""
    tanks = [row.words for row in inp.sections["TANKS"] if len(row.words) > 7 and c_number(row.words[5])]
    volumes = {words[7] for words in tanks}
    sloped, efficiencies = inp.flow_curves()
    used = volumes | sloped | efficiencies
    last: dict[str, list[float]] = {}
    for row in inp.sections["CURVES"]:
        name, point = row.words[0], [number for word in row.words[1:] if (number := c_number(word)) is not None]
        if len(point) > 2:
            inp.skip(row.line, f"all but the first point on this line of curve {name}, as EPANET does")
        if name in used and len(point) >= 2:
            if name in last and (point[0] < last[name][0] or (name in sloped and point[0] == last[name][0])):
                raise inp.refuse(row.line, "a curve's x values must rise from line to line. Sort its points.")
            if name in last and name in volumes and point[1] < last[name][1]:
                raise inp.refuse(row.line, "a tank's volume must grow with its level. Correct this curve.")
            last[name] = point


def _cap_trials(inp: Inp) -> None:
    for row in inp.sections["OPTIONS"]:
        if row.upper.startswith(("TRIAL", "UNBA")) and (c_number(row.words[-1]) or 0) > MAX_TRIALS:
            inp.notes.append(f"{inp.source}, line {row.line}: a step gets {MAX_TRIALS:,} trials, not {row.words[-1]}.")
            row.words[-1] = str(MAX_TRIALS)
