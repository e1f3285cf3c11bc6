"""A network with some of its pumps put under ordinary tank-level controls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from networks.epanet.hydraulics import IDLE_LINK
from networks.inp.statements import controls_for_day, rules_for_day
from networks.inp.text import epanet_id, sections_of
from networks.network import Network


@dataclass(frozen=True)
class LevelControl:
    """Levels are above the tank's floor."""

    pump: str
    tank: str
    on_below_m: float
    off_above_m: float | None  # None for a further tank that may only start the pump


def with_level_controls(network: Network, controls: Sequence[LevelControl], always_on: Sequence[str] = ()) -> Network:
    """These take the place of all that acted on their pumps, and on the valves that switch with those."""
    pumps = {pump.name: pump for pump in network.pumps if pump.name in {*always_on, *(c.pump for c in controls)}}
    valves = [valve for valve in network.linked_valves if pumps.keys() >= set(valve.pumps)]
    released = {epanet_id(name) for name in (*pumps, *(valve.name for valve in valves))}
    rows = sections_of(network.inp)
    for row in rows["PUMPS"]:
        if row[0] in released:
            drop_speed_pattern(row)
    rows["RULES"] = list(rules_for_day(rows["RULES"], released, 0, IDLE_LINK))
    if any(IDLE_LINK in row for row in rows["RULES"]):
        ends = map(epanet_id, (network.pumps[0].suction, network.pumps[0].discharge))
        rows["PIPES"].append([IDLE_LINK, *ends, "1", "24", "1", "0", "CLOSED"])
    rows["CONTROLS"] = list(controls_for_day(rows["CONTROLS"], released, 0))

    def states(pump: str, running: bool) -> list[list[str]]:
        linked = [(valve.name, valve.running if running else valve.resting) for valve in valves if pump in valve.pumps]
        return [[epanet_id(name), str(state)] for name, state in [(pump, pumps[pump].speed * running), *linked]]

    # Of two controls that hold at once the later wins, so a tank that needs water overrules one that is full.
    for running, side in ((False, "ABOVE"), (True, "BELOW")):
        for each in controls:
            if (level_m := each.on_below_m if running else each.off_above_m) is not None:
                when = ["IF", "NODE", epanet_id(each.tank), side, repr(level_m / network.units.length_m)]
                rows["CONTROLS"] += [["LINK", *state, *when] for state in states(each.pump, running)]
        rows["STATUS"] += [state for name in pumps if (name in always_on) == running for state in states(name, running)]
    text = "".join(f"[{name}]\n" + "".join(" ".join(row) + "\n" for row in each) for name, each in rows.items())
    return replace(network, inp=text)


def drop_speed_pattern(row: list[str]) -> None:
    """From a row of [PUMPS]."""
    pairs = zip(row[3::2], row[4::2], strict=False)
    row[3:] = [word for pair in pairs if not pair[0].upper().startswith("PATT") for word in pair]
