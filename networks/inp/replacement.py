"""New controls for some pumps as EPANET's statements, and a network that runs on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from networks.inp.statements import LinkState, Words, actions, is_timed, release
from networks.inp.text import Sections, epanet_id, sections_of, text_of
from networks.network import LinkedValve, Network
from networks.profile import DAY_S, HOUR_S
from networks.setpoints import Calendar, PumpControls, SetPoint


@dataclass(frozen=True)
class Replacement:
    """With EPANET's IDs."""

    released: frozenset[str]  # the links whose own controls go
    rows: dict[str, list[Words]]  # to add, by section


def with_controls(network: Network, controls: PumpControls, days: range = range(1)) -> Network:
    """These take the place of all that acted on their pumps, and on the valves that switch with those.

    Set points that go by the calendar are written out for these simulated days.
    """
    new, rows = replacement(network, controls, days), sections_of(network.inp)
    release(rows, new.released)
    cycle_days = network.timer_cycle_days if has_timers(rows) else 0
    for section, added in new.rows.items():
        rows[section] += added
    return replace(network, inp=text_of(rows), timer_cycle_days=cycle_days)


def without_pumps(network: Network, names: Sequence[str]) -> Network:
    """These pumps are closed, and nothing opens them."""
    if not names:
        return network
    closed = with_controls(network, PumpControls(always_off=tuple(names)))
    pumps = (replace(p, controlled=False, starts_closed=True) if p.name in names else p for p in network.pumps)
    return replace(closed, pumps=tuple(pumps))


def has_timers(rows: Sections) -> bool:
    timers = (action.trigger.kind == "TIME" for action in actions(rows["CONTROLS"], []))
    return any(timers) or any(map(is_timed, rows["RULES"]))


def replacement(network: Network, controls: PumpControls, days: range) -> Replacement:
    idle = [pump.name for pump in network.pumps if pump.never_runs]
    following = network.valves_following([*controls.pumps, *idle])
    valves = [valve for valve in following if set(valve.pumps) & set(controls.pumps)]
    writer = _Writer(network, controls, valves)
    rows = {"STATUS": list(writer.status()), "CONTROLS": list(writer.controls()), "RULES": list(writer.rules(days))}
    return Replacement(frozenset(map(epanet_id, [*controls.pumps, *(valve.name for valve in valves)])), rows)


class _Writer:
    def __init__(self, network: Network, controls: PumpControls, valves: Sequence[LinkedValve]) -> None:
        self._network, self._controls, self._valves = network, controls, valves
        self._pumps = {pump.name: pump for pump in network.pumps}
        self._filling = {valve.name: valve for valve in network.filling_valves}
        self._tuned = list(dict.fromkeys(each.pump for each in controls.setpoints))

    def status(self) -> Iterator[Words]:
        constant = [name for name in self._pumps if name in self._controls.pumps and name not in self._tuned]
        for running in (False, True):
            for name in (name for name in constant if (name in self._controls.always_on) == running):
                yield from ([epanet_id(link), str(state)] for link, state in self._states(name, running))
        # A rule that sets a speed acts only if the speed differs, and CLOSED in [STATUS] leaves the speed as it is.
        for pump in (self._pumps[name] for name in self._tuned if name in self._pumps):
            if pump.speed != 1 and pump.starts_closed:
                yield [epanet_id(pump.name), "0"]

    def controls(self) -> Iterator[Words]:
        """Of two that hold at once the later wins, so a tank that needs water overrules one that is full."""
        for running, side in ((False, "ABOVE"), (True, "BELOW")):
            for each in self._controls.constant:
                if (level_m := each.on_below_m if running else each.off_above_m) is not None:
                    when = ["IF", "NODE", epanet_id(each.tank), side, repr(level_m / self._network.units.length_m)]
                    yield from (["LINK", epanet_id(k), str(v), *when] for k, v in self._states(each.pump, running))

    def rules(self, days: range) -> Iterator[Words]:
        """Of two that hold at once the earlier wins, so the rules that close shared valves come last."""
        calendar, clock_start_s = self._controls.calendar, self._network.clock_start_s
        dates = [list(_date_premises(calendar, kind, days, clock_start_s)) for kind in range(calendar.kind_count)]
        simulated = {calendar.kind(day) for day in range(days.start, days.stop + 1)}
        rules = [
            [*self._premises(each, running), *dates[each.day_kind], *self._actions(self._switched(each.pump, running))]
            for each in self._controls.setpoints
            if each.day_kind in simulated
            for running in (True, False)[each.is_locked_out :]
        ]
        for valve in self._valves:
            if len(valve.pumps) > 1 and set(valve.pumps) & set(self._tuned):
                resting = [["AND", "PUMP", epanet_id(name), "STATUS", "IS", "CLOSED"] for name in valve.pumps]
                rules.append([["IF", *resting[0][1:]], *resting[1:], *self._actions([(valve.name, valve.resting)])])
        prefix = "SetPoint"
        while f"RULE {prefix}".upper() in self._network.inp.upper() if rules else False:
            prefix = "New" + prefix
        for number, rule in enumerate(rules, 1):
            yield from [["RULE", f"{prefix}{number}"], *rule]

    def _states(self, pump: str, running: bool) -> list[tuple[str, LinkState]]:
        linked = [(v.name, v.running if running else v.resting) for v in self._valves if pump in v.pumps]
        return [(pump, self._pumps[pump].speed * running), *linked]

    def _switched(self, pump: str, running: bool) -> list[tuple[str, LinkState]]:
        if pump in self._filling:
            return [(pump, self._filling[pump].state(running))]
        (_, speed), *linked = self._states(pump, running)
        shared = {valve.name for valve in self._valves if len(valve.pumps) > 1 and not running}
        state = ("OPEN" if running else "CLOSED") if self._pumps[pump].speed == 1 else speed
        return [(pump, state), *(each for each in linked if each[0] not in shared)]

    def _premises(self, each: SetPoint, running: bool) -> Iterator[Words]:
        level = (each.on_below_m if running else each.off_above_m) / self._network.units.length_m
        if each.is_locked_out:
            yield ["IF", "SYSTEM", "TIME", ">=", "0"]
        else:
            yield ["IF", "TANK", epanet_id(each.tank), "LEVEL", "BELOW" if running else "ABOVE", f"{round(level, 3):g}"]
        for relation, time_s in ((">=", each.start_s), ("<", each.end_s)):
            if time_s % DAY_S:
                hour, minute = divmod(time_s // 60, 60)
                clock = [f"{(hour - 1) % 12 + 1}:{minute:02}", "AM" if hour < 12 else "PM"]
                yield ["AND", "SYSTEM", "CLOCKTIME", relation, *clock]

    def _actions(self, states: Sequence[tuple[str, LinkState]]) -> Iterator[Words]:
        for at, (link, state) in enumerate(states):
            kind = "PUMP" if link in self._pumps else "VALVE" if link in self._network.valves else "PIPE"
            what = ["STATUS", "IS", state] if isinstance(state, str) else ["SETTING", "IS", repr(state)]
            yield ["AND" if at else "THEN", kind, epanet_id(link), *what]


def _date_premises(calendar: Calendar, kind: int, days: range, clock_start_s: int) -> Iterator[Words]:
    """EPANET knows no dates, so each stretch of other days is ruled out by the hours since the simulation began.

    It takes OR before AND. Past these days, the last day's kind holds on.
    """
    last = days.stop
    for ours, stretch in groupby(range(days.start, last + 1), lambda day: calendar.kind(day) == kind):
        if not ours:
            first, *_, final = [*stretch] * 2
            ends = [("<", first)] * (first > days.start) + [(">=", final + 1)] * (final < last)
            for word, (relation, day) in zip(("AND", "OR"), ends, strict=False):
                yield [word, "SYSTEM", "TIME", relation, f"{(day * DAY_S - clock_start_s) / HOUR_S:.10g}"]
