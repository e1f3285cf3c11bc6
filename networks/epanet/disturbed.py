"""A network in EPANET whose pumps can fail or wear, whose level sensors can stick, and from which a fire can draw."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from networks.epanet.codes import RULE_ABOVE, RULE_BELOW, RULE_LEVELS, RULE_NODE, Count, Link, Node, State
from networks.epanet.hydraulics import Hydraulics
from networks.inp.statements import parts, split_rules
from networks.inp.text import epanet_id

_FAR = 1e9  # beyond any level


class DisturbedHydraulics(Hydraulics):
    """The controls of each pump act on a stand-in, which lies outside the network, and the pump copies its speed.

    So they go on while the pump is out, as a PLC does, and it comes back in the state that they ask for.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.solve = self._solve_with_copies
        self._shares = [1.0] * len(self.network.pumps)
        self._copied: dict[int, float] = {}
        self._draws: dict[str, Callable[[float], object]] = {}
        indices = map(self._link, self._stand_ins.values())
        wanted = [(index, what) for index in indices for what in (Link.STATE, Link.SETTING)]
        self._read_commands, self._commands = self._project.reader("getlinkvalue", wanted)

    def allow_draws(self, junctions: Sequence[str]) -> None:
        """Before the first day is loaded."""
        self._draws = {name: self._patterns.steady_demand(self._node(name)) for name in junctions}

    def draw(self, junction: str, flow_m3h: float) -> None:
        self._draws[junction](flow_m3h / self.network.units.flow_m3h)

    def limit_pumps(self, shares: Sequence[float]) -> None:
        """From now on, each pump gives this share of the speed that it is asked for."""
        self._shares = list(shares)
        self.switch(self._speeds)

    def freeze_level(self, tank: str) -> None:
        """For good, controls and rules take the tank's level to be what it is now."""
        project, node = self._project, self._node(tank)
        for control in range(project.integer("getcount", Count.CONTROLS), 0, -1):
            if project.get("getcontrol", control, returns="iidid")[3] == node:
                project.call("deletecontrol", control)  # what it last did stays in force
        head = project.number("getnodevalue", node, Node.HEAD)
        floor, pressure = (project.number("getnodevalue", node, what) for what in (Node.ELEVATION, Node.PRESSURE))
        readings = dict(zip(RULE_LEVELS, (head, head, head - floor, pressure), strict=True))
        for rule in range(1, project.integer("getcount", Count.RULES) + 1):
            for at in range(1, project.get("getrule", rule, returns="iiid")[0] + 1):
                _, kind, index, what, test, _, value = project.get("getpremise", rule, at, returns="iiiiiid")
                if (kind, index) == (RULE_NODE, node) and what in readings and test in (*RULE_BELOW, *RULE_ABOVE):
                    project.call("setpremisevalue", rule, at, _FAR if value > readings[what] else -_FAR)

    def restart(self, volumes_m3: Sequence[float] | None = None) -> None:
        super().restart(volumes_m3)
        self._copied.clear()

    def resume(self, day: int, links: Mapping[str, str | float]) -> None:
        ids = {epanet_id(self.network.pumps[at].name): name for at, name in self._stand_ins.items()}
        super().resume(day, {ids.get(name, name): state for name, state in links.items()})

    def _set_speed(self, at: int, speed: float) -> None:
        super()._set_speed(at, speed * self._shares[at])

    def _solve_with_copies(self) -> int:
        """EPANET applies simple controls as it solves, so a pump that they have switched takes a second solve."""
        code, changed = self._project.solve(), False
        self._read_commands()
        for at, state, speed in zip(self._stand_ins, self._commands[::2], self._commands[1::2], strict=True):
            asked = 0.0 if state == State.CLOSED else speed
            if self._copied.get(at) != asked * self._shares[at]:
                self._copied[at], changed = asked * self._shares[at], True
                self._set_speed(at, asked)
        return self._project.solve() if changed else code

    def _add_rows(self) -> None:
        super()._add_rows()
        rows, pumps = self._rows, self.network.pumps
        self._stand_ins = {at: f"~command{at}" for at in range(len(pumps)) if at not in self.switched}
        ids = {epanet_id(pumps[at].name): name for at, name in self._stand_ins.items()}
        rows["RESERVOIRS"] += [["~from", "0"], ["~to", "0.001"]] if ids else []
        rows["CURVES"].append(["~curve", "0.001", "1"])
        for row in [row for row in rows["PUMPS"] if row[0] in ids]:
            pairs = [row[at : at + 2] for at in range(3, len(row), 2)]
            speed = [pair for pair in pairs if pair[0].upper().startswith(("SPEE", "PATT"))]
            row[3:] = [word for pair in pairs if pair not in speed for word in pair]
            rows["PUMPS"].append([ids[row[0]], "~from", "~to", "HEAD", "~curve", *(w for pair in speed for w in pair)])
        acting = [row for rule in split_rules(rows["RULES"]) for part, row in parts(rule) if part in ("THEN", "ELSE")]
        for place, statements in ((0, rows["STATUS"]), (1, rows["CONTROLS"]), (2, acting)):
            for row in statements:
                row[place] = ids.get(row[place], row[place])
