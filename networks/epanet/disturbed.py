"""What lets pumps fail or wear, and level sensors stick or err, under an INP's own controls."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from networks.epanet.codes import RULE_ABOVE, RULE_BELOW, RULE_LEVELS, RULE_NODE, Count, Link, State
from networks.epanet.model import Model
from networks.inp.statements import parts, split_rules
from networks.inp.text import Sections, epanet_id
from networks.network import Network, Tank

_FAR = 1e9  # beyond any level


class StandIns:
    """The controls of each of these pumps act on a stand-in outside the network, and the pump copies its speed.

    So they go on while the pump is out, as a PLC does, and it comes back in the state that they ask for.
    """

    def __init__(self, pumps: Mapping[int, str]) -> None:
        """The pumps' names, by their places."""
        self.places = list(pumps)
        self.ids = {epanet_id(name): f"~command{at}" for at, name in pumps.items()}
        """Of each pump's stand-in, by the pump's own."""

    def add_to(self, rows: Sections) -> None:
        if not self.ids:
            return
        rows["RESERVOIRS"] += [["~from", "0"], ["~to", "1"]]
        # On a straight curve, one iteration is exact. So a stand-in stays on it at any speed, and draws no warning.
        rows["CURVES"] += [["~curve", "0", "10000"], ["~curve", "0.001", "0"]]
        for row in [row for row in rows["PUMPS"] if row[0] in self.ids]:
            pairs = [row[at : at + 2] for at in range(3, len(row), 2)]
            of_speed = [pair for pair in pairs if pair[0].upper().startswith(("SPEE", "PATT"))]
            row[3:] = [word for pair in pairs if pair not in of_speed for word in pair]
            speed = [word for pair in of_speed for word in pair]
            rows["PUMPS"].append([self.ids[row[0]], "~from", "~to", "HEAD", "~curve", *speed])
        acting = [row for rule in split_rules(rows["RULES"]) for part, row in parts(rule) if part in ("THEN", "ELSE")]
        for place, statements in ((0, rows["STATUS"]), (1, rows["CONTROLS"]), (2, acting)):
            for row in statements:
                row[place] = self.ids.get(row[place], row[place])

    def connect(self, model: Model) -> None:
        wanted = [(model.link(name), what) for name in self.ids.values() for what in (Link.STATE, Link.SETTING)]
        self._read, self._commands = model.reader("getlinkvalue", wanted)

    def speeds(self) -> Iterator[tuple[int, float]]:
        """Each pump's place, and the speed that its controls ask for."""
        self._read()
        for at, state, speed in zip(self.places, self._commands[::2], self._commands[1::2], strict=True):
            yield at, 0.0 if state == State.CLOSED else speed


def freeze_level(model: Model, network: Network, tank: Tank, level_m: float) -> None:
    """For as long as the model is open, controls and rules take the tank to have this level."""
    node = model.node(tank.name)
    for control in range(model.integer("getcount", Count.CONTROLS), 0, -1):
        if model.get("getcontrol", control, returns="iidid")[3] == node:
            model.call("deletecontrol", control)  # what it last did stays in force
    head = (tank.floor_m + level_m) / network.units.length_m
    level = level_m / network.units.length_m
    pressure = level_m * network.specific_gravity / network.units.pressure_m
    readings = dict(zip(RULE_LEVELS, (head, head, level, pressure), strict=True))
    for rule in range(1, model.integer("getcount", Count.RULES) + 1):
        for at in range(1, model.get("getrule", rule, returns="iiid")[0] + 1):
            _, kind, index, what, test, _, value = model.get("getpremise", rule, at, returns="iiiiiid")
            if (kind, index) == (RULE_NODE, node) and what in readings and test in (*RULE_BELOW, *RULE_ABOVE):
                model.call("setpremisevalue", rule, at, _FAR if value > readings[what] else -_FAR)


class LevelShifter:
    """The controls and rules that act on these links take each tank's level to be higher by a given error."""

    def __init__(self, model: Model, network: Network, links: Collection[int]) -> None:
        self._model, self._length_m = model, network.units.length_m
        tanks = {model.node(tank.name): at for at, tank in enumerate(network.tanks)}
        self._controls, self._premises = [], []
        for control in range(1, model.integer("getcount", Count.CONTROLS) + 1):
            kind, link, setting, node, level = model.get("getcontrol", control, returns="iidid")
            if link in links and node in tanks:
                self._controls.append(((control, kind, link, setting, node), level, tanks[node]))
        for rule in range(1, model.integer("getcount", Count.RULES) + 1):
            if model.get("getthenaction", rule, 1, returns="iid")[0] not in links:
                continue
            for at in range(1, model.get("getrule", rule, returns="iiid")[0] + 1):
                _, kind, node, what, _, _, level = model.get("getpremise", rule, at, returns="iiiiiid")
                if kind == RULE_NODE and node in tanks and what in RULE_LEVELS[:3]:
                    self._premises.append(((rule, at), level, tanks[node]))

    def __call__(self, errors_m: Sequence[float]) -> None:
        for function, found in (("setcontrol", self._controls), ("setpremisevalue", self._premises)):
            for place, level, tank in found:
                self._model.call(function, *place, level - errors_m[tank] / self._length_m)
