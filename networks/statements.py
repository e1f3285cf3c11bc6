"""An INP's controls and rules as text, for one day of a longer run and without the links that were taken over."""

from collections.abc import Collection, Iterator, Sequence

_HOURS = {"SEC": 1 / 3600, "MIN": 1 / 60, "DAY": 24.0}


def controls_for_day(rows: Sequence[list[str]], released: Collection[str], day: int) -> Iterator[list[str]]:
    for row in rows:
        if row[1] in released:
            continue
        if not row[4].upper().startswith("TIME") or row[3].upper() != "AT" or not day:
            yield row
        elif (hours := _hours(row[5:]) - 24 * day) >= 0:
            yield [*row[:5], repr(hours)]


def rules_for_day(
    rows: Sequence[list[str]], released: Collection[str], day: int, idle_link: str
) -> Iterator[list[str]]:
    """An action on a released link goes to the idle pipe, as in the simulation; a rule with no other is left out."""
    for rule in _rules(rows):
        written, acting, useful = [], False, False
        for row in rule:
            acting |= row[0].upper() == "THEN"
            if acting and len(row) > 2 and row[2] in released:
                written.append([row[0], "PIPE", idle_link, "STATUS", "IS", "CLOSED"])
            else:
                useful |= acting and len(row) > 2
                written.append(row if acting or not day else _shifted(row, day))
        if useful:
            yield from written


def _rules(rows: Sequence[list[str]]) -> list[list[list[str]]]:
    rules: list[list[list[str]]] = [[]]
    for row in rows:
        if row[0].upper() == "RULE":
            rules.append([])
        rules[-1].append(row)
    return rules


def _shifted(premise: list[str], day: int) -> list[str]:
    if [word.upper() for word in premise[1:3]] != ["SYSTEM", "TIME"]:
        return premise
    if (hours := _hours(premise[4:]) - 24 * day) >= 0:
        return [*premise[:4], repr(hours)]
    past = premise[3].upper() in (">", ">=", "ABOVE", "<>", "NOT")
    return [*premise[:3], ">=" if past else "<", "0"]


def _hours(words: Sequence[str]) -> float:
    hours = sum(float(part or 0) / 60**at for at, part in enumerate(words[0].split(":")))
    unit = words[1].upper()[:3] if len(words) > 1 else ""
    return hours % 12 + 12 * (unit == "PM") if unit in ("AM", "PM") else hours * _HOURS.get(unit, 1.0)
