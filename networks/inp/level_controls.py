"""A network with some of its pumps put under ordinary tank-level controls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from networks.inp.statements import release
from networks.inp.text import epanet_id, sections_of, text_of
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
    valves, rows = network.valves_following(pumps), sections_of(network.inp)
    release(rows, {epanet_id(name) for name in (*pumps, *(valve.name for valve in valves))})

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
    return replace(network, inp=text_of(rows))
