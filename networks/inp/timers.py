"""Timers and SYSTEM TIME rules count from the start of a simulation. Ours is longer than the INP's, so they repeat."""

from collections import defaultdict

from networks.inp.statements import actions, control_action, is_timed, link_state, seconds
from networks.inp.text import Inp, Row
from networks.profile import DAY_S
from networks.support.words import count, some


def close_schedule(inp: Inp) -> None:
    """Rewrite the timers so that the schedule can follow itself.

    A link's only timer, if at time 0, is its initial state. A link whose first timer does what its last one did
    relies on its initial state, and gets a timer at time 0 that restores it.
    """
    timers: defaultdict[str, list[Row]] = defaultdict(list)
    for row in inp.sections["CONTROLS"]:
        if control_action(row.words).trigger.kind == "TIME":
            timers[row.words[1]].append(row)
    by_others = {action.link for action in actions(*inp.statements()) if action.trigger.kind != "TIME"}
    pipes, cycle_s = {row.words[0] for row in inp.sections["PIPES"]}, DAY_S * cycle_days(inp)
    for link, rows in timers.items():
        first, last = (sorted(rows, key=_time_s)[at] for at in (0, -1))
        if _time_s(last) == 0 and link not in _timed_by_rules(inp):
            inp.sections["CONTROLS"] = [row for row in inp.sections["CONTROLS"] if row not in rows]
            state = link_state(last.words[2])
            word = ("OPEN" if state else "CLOSED") if link in pipes and isinstance(state, float) else last.words[2]
            inp.sections["STATUS"].append(Row(last.line, [link, word]))
        elif link not in by_others and _relies_on_initial_state(first, last, cycle_s):
            restoring = ["LINK", link, _initial_state(inp, link), "AT", "TIME", "0"]
            inp.sections["CONTROLS"].append(Row(first.line, restoring))
    if days := cycle_days(inp):
        timed = {action.link for action in actions(*inp.statements()) if action.trigger.kind == "TIME"}
        inp.notes.append(
            f"{inp.source}: the timers and SYSTEM TIME rules of {some(sorted(timed | _timed_by_rules(inp)))} repeat "
            f"every {count(24 * days, 'hour')}, the length of the INP's schedule. In EPANET they act only once."
        )


def cycle_days(inp: Inp) -> int:
    """The whole days of the INP's duration, or more if its timers need more. It is 0 where there is no schedule."""
    controls, rules = inp.statements()
    times_s = [seconds(row[5:]) for row in controls if control_action(row).trigger.kind == "TIME"]
    if not (last_s := max(times_s + [seconds(row[4:]) for row in rules if is_timed(row)], default=0)):
        return 0
    durations_s = [seconds(row.words[1:]) for row in inp.sections["TIMES"] if row.words[0] == "DURATION"]
    return max(-(-last_s // DAY_S), durations_s[-1] // DAY_S if durations_s else 0)


def _relies_on_initial_state(first: Row, last: Row, cycle_s: int) -> bool:
    return _time_s(first) > 0 and _time_s(last) < cycle_s and link_state(first.words[2]) == link_state(last.words[2])


def _time_s(row: Row) -> int:
    return seconds(row.words[5:])


def _timed_by_rules(inp: Inp) -> set[str]:
    found = actions([], inp.statements()[1])
    return {link for link, _, trigger in found if trigger.kind == "TIME" or "SYSTEM TIME" in trigger.subject}


def _initial_state(inp: Inp, link: str) -> str:
    def words(section: str) -> list[str]:
        return next((row.words for row in reversed(inp.sections[section]) if row.words[0] == link), [])

    if status := words("STATUS"):
        return status[-1]
    if valve := words("VALVES"):
        return "OPEN" if valve[4].upper() == "GPV" else valve[5]
    if pump := words("PUMPS"):
        pairs = zip(pump[3::2], pump[4::2], strict=False)
        return next((speed for key, speed in pairs if key.upper().startswith("SPEE")), "OPEN")
    return "CLOSED" if words("PIPES")[-1].upper() == "CLOSED" else "OPEN"
