"""A network that is open in EPANET, with its elements by name and its tanks by volume."""

from collections.abc import Sequence
from ctypes import create_string_buffer

from networks.epanet.binding import Project
from networks.epanet.codes import Count, Link, Node, Option, Time
from networks.epanet.engines import with_power_curves
from networks.inp.statements import LinkState, Words, split_rules
from networks.inp.text import epanet_id
from networks.network import Network, Tank


class Model(Project):
    """`inp` is the network's text, or one that was derived from it."""

    def __init__(self, network: Network, inp: str) -> None:
        super().__init__(with_power_curves(inp, network) if network.runs_in_23 else inp, network.runs_in_23)
        self._length_m = network.units.length_m
        if network.stops_if_unbalanced:
            # EPANET would end the run as if it had finished. The caller sees the warning and decides.
            self.call("setoption", Option.EXTRA_TRIALS, 0.0)

    def node(self, name: str) -> int:
        return self.integer("getnodeindex", epanet_id(name).encode())

    def link(self, name: str) -> int:
        return self.integer("getlinkindex", epanet_id(name).encode())

    def set_link(self, index: int, state: LinkState, initial: bool = False) -> None:
        status, setting = (Link.INITIAL_STATUS, Link.INITIAL_SETTING) if initial else (Link.STATUS, Link.SETTING)
        if isinstance(state, str):
            self.call("setlinkvalue", index, status, float(state != "CLOSED"))
        else:
            self.call("setlinkvalue", index, setting, float(state))

    def replace_rules(self, kept: int, rules: Sequence[Words]) -> None:
        """These take the place of all but the first so many."""
        for index in range(self.integer("getcount", Count.RULES), kept, -1):
            self.call("deleterule", index)
        for rule in filter(None, split_rules(rules)):
            # EPANET writes into the text as it parses.
            self.call("addrule", create_string_buffer("\n".join(map(" ".join, rule)).encode("ascii")))

    def set_volume(self, index: int, tank: Tank, volume_m3: float, inset_m: float) -> None:
        """Now and for every restart. EPANET refuses a level that rounding has put past a limit, hence `inset_m`."""
        if tank.usable_m3 > 0:
            level_m = min(max(float(tank.level_m(volume_m3)), tank.levels_m[0] + inset_m), tank.levels_m[-1] - inset_m)
            self.call("setnodevalue", index, Node.INITIAL_LEVEL, level_m / self._length_m)

    def advance_within(self, most_s: int, step_s: int) -> int:
        """As `advance`, but for no longer than `most_s`. The hydraulic step is `step_s` again afterwards."""
        if most_s >= step_s:
            return self.advance()
        self.set_time_s(Time.HYDRAULIC_STEP, most_s)
        seconds = self.advance()
        self.set_time_s(Time.HYDRAULIC_STEP, step_s)
        return seconds
