"""An INP's controls and rules as rows of words: what they do, when, and how to take links out of them.

The rows are ones that EPANET has accepted, and are read as EPANET reads them: keywords by their first letters.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from networks.inp.text import Sections, c_number
from networks.profile import DAY_S, HOUR_S

Words = list[str]
LinkState = str | float
"""OPEN, CLOSED, ACTIVE, or a speed or a valve's setting in the INP's units."""

IDLE_LINK = "~idle"

_HOURS = {"SEC": 1 / 3600, "MIN": 1 / 60, "DAY": 24.0}
_SIDES = {"<": "BELOW", "<=": "BELOW", "BELOW": "BELOW", ">": "ABOVE", ">=": "ABOVE", "ABOVE": "ABOVE"}
_OPPOSITE = {"OPEN": "CLOSED", "CLOSED": "OPEN"}


class Trigger(NamedTuple):
    """What sets an action off. A control and a rule that say the same have the same trigger."""

    kind: str  # TIME, CLOCKTIME, BELOW, ABOVE, STATUS; or THEN or ELSE of any other rule
    subject: str = ""  # the node or link that is watched, or the premises of another rule
    value: LinkState = 0.0


class Action(NamedTuple):
    link: str
    state: LinkState
    trigger: Trigger


def seconds(words: Sequence[str]) -> int:
    """Of a time and its unit, if it has one."""
    hours = sum(float(part or 0) / 60**at for at, part in enumerate(words[0].split(":")))
    unit = words[1].upper()[:3] if len(words) > 1 else ""
    if unit[:2] in ("AM", "PM"):
        return round(HOUR_S * (hours % 12 + 12 * unit.startswith("PM")))
    return round(HOUR_S * hours * _HOURS.get(unit, 1.0))


def link_state(word: str) -> LinkState:
    named = (state for state in ("OPEN", "CLOSED", "ACTIVE") if word.upper().startswith(state))
    return next(named, c_number(word) or 0.0)


def control_action(row: Words) -> Action:
    kind = row[4].upper()
    if kind.startswith("TIME"):
        trigger = Trigger("TIME", value=seconds(row[5:]))
    elif kind.startswith("CLOCKTIME"):
        trigger = Trigger("CLOCKTIME", value=seconds(row[5:]) % DAY_S)
    else:
        trigger = Trigger(row[6].upper()[:5], row[5], link_state(row[7]))
    return Action(row[1], link_state(row[2]), trigger)


def actions(controls: Sequence[Words], rules: Sequence[Words]) -> list[Action]:
    """All of them, in the order of the file."""
    found = [control_action(row) for row in controls]
    for rule in split_rules(rules):
        premises = [row for part, row in parts(rule) if part == "IF"]
        for part, row in parts(rule):
            if part in ("THEN", "ELSE"):
                found.append(Action(row[2], link_state(row[5]), _rule_trigger(premises, part)))
    return found


def split_rules(rows: Sequence[Words]) -> list[list[Words]]:
    rules: list[list[Words]] = [[]]
    for row in rows:
        if row[0].upper().startswith("RULE"):
            rules.append([])
        rules[-1].append(row)
    return rules


def is_timed(premise: Words) -> bool:
    """Whether a row of a rule tests the time since the simulation began."""
    return len(premise) > 4 and premise[1].upper().startswith("SYSTEM") and premise[2].upper().startswith("TIME")


def watched(rule: Sequence[Words], kinds: tuple[str, ...]) -> set[str]:
    """The elements of these kinds that a rule's premises test."""
    return {row[2] for part, row in parts(rule) if part == "IF" and row[1].upper().startswith(kinds)}


def level_tests(controls: Sequence[Words], rules: Sequence[Words]) -> Iterator[Action]:
    """Each action with each test of a node's level that it depends on, whatever else a rule asks."""
    yield from (each for each in map(control_action, controls) if each.trigger.kind in _SIDES)
    for rule in split_rules(rules):
        for premise in (row for part, row in parts(rule) if part == "IF"):
            for part, row in parts(rule):
                if part in ("THEN", "ELSE") and (trigger := _rule_trigger([premise], part)).kind in _SIDES:
                    yield Action(row[2], link_state(row[5]), trigger)


def release(rows: Sections, links: Collection[str], day: int = 0) -> None:
    """Take these links out of all speed patterns, controls and rules. Timers stand as they do after `day` days."""
    for row in (row for row in rows["PUMPS"] if row[0] in links):
        pairs = zip(row[3::2], row[4::2], strict=False)
        row[3:] = [word for pair in pairs if not pair[0].upper().startswith("PATT") for word in pair]
    rows["CONTROLS"] = list(_controls_for_day(rows["CONTROLS"], links, day))
    rows["RULES"] = list(_rules_for_day(rows["RULES"], links, day))
    if any(IDLE_LINK in row for row in rows["RULES"]) and not any(row[0] == IDLE_LINK for row in rows["PIPES"]):
        beside = (rows["PUMPS"] or rows["PIPES"] or rows["VALVES"])[0]
        rows["PIPES"].append([IDLE_LINK, *beside[1:3], "1", "24", "1", "0", "CLOSED"])


def _controls_for_day(rows: Sequence[Words], released: Collection[str], day: int) -> Iterator[Words]:
    for row in rows:
        link, _, trigger = control_action(row)
        if link in released:
            continue
        if trigger.kind != "TIME" or not day:
            yield row
        elif (left_s := seconds(row[5:]) - DAY_S * day) >= 0:
            yield [*row[:5], repr(left_s / HOUR_S)]


def _rules_for_day(rows: Sequence[Words], released: Collection[str], day: int) -> Iterator[Words]:
    """An action on a released link goes to a closed pipe, as THEN needs one; a rule with no other is left out."""
    for rule in split_rules(rows):
        written, useful = [], False
        for part, row in parts(rule):
            acting = part in ("THEN", "ELSE")
            if acting and row[2] in released:
                written.append([row[0], "PIPE", IDLE_LINK, "STATUS", "IS", "CLOSED"])
            else:
                useful |= acting
                written.append(_shifted(row, day) if day and is_timed(row) else row)
        if useful:
            yield from written


def parts(rule: Sequence[Words]) -> Iterator[tuple[str, Words]]:
    """Each row, with the part of the rule that it belongs to."""
    part = "RULE"
    for row in rule:
        part = next((key for key in ("IF", "THEN", "ELSE", "PRIORITY") if row[0].upper().startswith(key)), part)
        yield part, row


def _rule_trigger(premises: Sequence[Words], part: str) -> Trigger:
    if len(premises) == 1 and len(row := premises[0]) > 4:
        words = [word.upper() for word in row]
        if words[1].startswith("SYSTEM"):
            if part == "THEN" and words[2] in ("TIME", "CLOCKTIME") and words[3] in ("=", "IS"):
                return Trigger(words[2], value=seconds(row[4:]))
        elif words[3] == "STATUS" and words[-1] in _OPPOSITE:
            same = (words[4] in ("=", "IS")) == (part == "THEN")
            return Trigger("STATUS", row[2], words[-1] if same else _OPPOSITE[words[-1]])
        elif words[3] in ("LEVEL", "PRESSURE") and words[4] in _SIDES:
            below = (_SIDES[words[4]] == "BELOW") == (part == "THEN")
            return Trigger("BELOW" if below else "ABOVE", row[2], link_state(row[-1]))
    return Trigger(part, " ".join(word for row in premises for word in row).upper())


def _shifted(premise: Words, day: int) -> Words:
    if (left_s := seconds(premise[4:]) - DAY_S * day) >= 0:
        return [*premise[:4], repr(left_s / HOUR_S)]
    past = premise[3].upper() in (">", ">=", "ABOVE", "<>", "NOT")
    return [*premise[:3], ">=" if past else "<", "0"]
