"""What an INP's controls and rules say about its pumps: their working speeds, and the valves that work with them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from networks.inp.statements import Action, LinkState, Trigger, actions, link_state
from networks.inp.text import Inp, Row
from networks.network import MAX_SPEED, FillingValve, Link, LinkedValve, Network, Pump
from networks.stations import find_zones
from networks.support.words import some

States = Mapping[Trigger, LinkState]


def start_by_pressure(inp: Inp) -> None:
    """EPANET 2.2 lets a junction's pressure start a pump only from speed 0, and CLOSED in [STATUS] leaves it at 1."""
    junctions, pumps = ({row.words[0] for row in inp.sections[name]} for name in ("JUNCTIONS", "PUMPS"))
    watching = {each.link for each in actions(inp.statements()[0], []) if each.trigger.subject in junctions} & pumps
    last = {row.words[0]: row for row in inp.sections["STATUS"] if len(row.words) == 2 and row.words[0] in watching}
    inp.sections["STATUS"] += [
        Row(row.line, [name, "0"]) for name, row in last.items() if link_state(row.words[1]) == "CLOSED"
    ]


def with_pump_controls(network: Network, inp: Inp) -> Network:
    """With each pump's working speed and its linked valves, and notes on what a reader would not expect."""
    states = _states_by_link(actions(*inp.statements()))
    pumps = tuple(
        pump if pump.controlled else _as_controlled(pump, states.get(pump.name, {})) for pump in network.pumps
    )
    network = replace(network, pumps=pumps)
    linked = tuple(found for link in network.links if link.name in states for found in _linked(network, link, states))
    notes = list(_odd_speeds(inp.source, pumps, states))
    if linked:
        pairs = some(f"{each.name} with {', '.join(each.pumps)}" for each in linked)
        notes.append(
            f"{inp.source}: its controls switch a valve or pipe together with a pump ({pairs}). Wherever anytown "
            "switches that pump, the valve or pipe follows it."
        )
    apart = [link for link in network.links if link.name in states.keys() - {valve.name for valve in linked}]
    filling = tuple(found for link in apart for found in _filling(network, link, states[link.name]))
    return replace(network, linked_valves=linked, filling_valves=filling, notes=(*network.notes, *notes))


def _states_by_link(found: Sequence[Action]) -> dict[str, States]:
    """Of two actions with one trigger, the later wins."""
    states: defaultdict[str, dict[Trigger, LinkState]] = defaultdict(dict)
    for link, state, trigger in found:
        states[link][trigger] = state
    return dict(states)


def _speed(state: LinkState) -> float:
    return state if isinstance(state, float) else float(state == "OPEN")


def _as_controlled(pump: Pump, states: States) -> Pump:
    speeds = [speed for speed in map(_speed, states.values()) if 0 < speed <= MAX_SPEED]
    slowest = min(speeds) if len(set(speeds)) > 1 else None
    return replace(pump, speed=max(speeds, default=pump.speed), controlled=bool(states), slowest=slowest)


def _odd_speeds(source: str, pumps: Sequence[Pump], states: Mapping[str, States]) -> Iterator[str]:
    for pump in pumps:
        if (fastest := max(map(_speed, states.get(pump.name, {}).values()), default=0)) > MAX_SPEED:
            yield (
                f"{source}: a control runs pump {pump.name} at {fastest:g} times its rated speed. The INP's own "
                f"controls are simulated as written, but a policy runs it at speed {pump.speed:g}. If "
                f"{fastest:g} % was meant, write {fastest / 100:g}."
            )


def _linked(network: Network, link: Link, states: Mapping[str, States]) -> Iterator[LinkedValve]:
    """A link follows the pumps whose starts and stops each put it into one state.

    Equal triggers are enough, unless they are times of day, which unrelated links often share. A link in line
    with a pump or across it may also have further controls, or switch at slightly different levels.
    """
    own, served = states[link.name], None
    followed: dict[str, tuple[LinkState, LinkState]] = {}
    for pump in network.pumps:
        running = {trigger: _speed(state) > 0 for trigger, state in states.get(pump.name, {}).items()}
        running |= {Trigger("STATUS", pump.name, "OPEN"): True, Trigger("STATUS", pump.name, "CLOSED"): False}
        exact = _pair([(running[trigger], state) for trigger, state in own.items() if trigger in running])
        levels = {trigger[:2]: runs for trigger, runs in running.items() if trigger.kind in ("BELOW", "ABOVE")}
        pair = exact or _pair([(levels[trigger[:2]], state) for trigger, state in own.items() if trigger[:2] in levels])
        if pair is None:
            continue
        served = _served_pumps(network, link) if served is None else served
        by_clock = all("TIME" in trigger.kind or "TIME" in trigger.subject for trigger in own)
        if pump.name in served or (exact and own.keys() <= running.keys() and not by_clock):
            followed[pump.name] = pair
    if followed:
        first, pair = next(iter(followed.items()))
        names = {name for name in followed if followed[name] == pair}
        names |= served if served and first in served else set()
        yield LinkedValve(link.name, tuple(pump.name for pump in network.pumps if pump.name in names), *pair)


def _filling(network: Network, link: Link, own: States) -> Iterator[FillingValve]:
    """Nothing acts on it but one level that opens it and a higher one, in the same tank, that closes it."""
    by_side = {trigger.kind: trigger for trigger in own}
    if len(own) != 2 or by_side.keys() != {"BELOW", "ABOVE"}:
        return
    low, high = by_side["BELOW"], by_side["ABOVE"]
    by_one_tank = any(low.subject == high.subject == tank.name for tank in network.tanks if tank.usable_m3 > 0)
    if by_one_tank and own[high] == "CLOSED" and own[low] not in ("CLOSED", "ACTIVE"):
        yield FillingValve(link.name, low.subject, own[low])


def _pair(seen: Sequence[tuple[bool, LinkState]]) -> tuple[LinkState, LinkState] | None:
    """The link's one state while the pump runs, and its one other state while it rests."""
    running, resting = ({state for runs, state in seen if runs == wanted} for wanted in (True, False))
    return (running.pop(), resting.pop()) if len(running) == len(resting) == 1 and running != resting else None


def _served_pumps(network: Network, link: Link) -> set[str]:
    """The pumps that cannot deliver without the link, or that it bypasses."""
    zones = find_zones(replace(network, links=tuple(other for other in network.links if other is not link)))
    ends = {node.name for nodes in (network.tanks, network.reservoirs, network.consumers) for node in nodes}
    served = set()
    for pump in network.pumps:
        suction, discharge = zones[pump.suction], zones[pump.discharge]
        in_line = any(not zone & ends and zone & {link.start, link.end} for zone in (suction, discharge))
        across = any(a in suction and b in discharge for a, b in ((link.start, link.end), (link.end, link.start)))
        if in_line or (across and suction != discharge):
            served.add(pump.name)
    return served
