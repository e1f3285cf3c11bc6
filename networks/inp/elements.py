"""The elements of a model that EPANET has opened, as a `Network` in our units."""

import math
import re
from collections.abc import Iterator

import numpy as np

from networks.epanet import codes
from networks.epanet.binding import Project
from networks.epanet.codes import Count, LinkType, Node, NodeType, Option, Time
from networks.inp.pump_controls import with_pump_controls
from networks.inp.statements import actions, split_rules, watched
from networks.inp.text import LINKS, Inp, Row, c_number
from networks.inp.timers import cycle_days
from networks.network import Demand, Junction, Link, Network, Point, Pump, Reservoir, Tank
from networks.profile import DAY_S, Profile
from networks.support.errors import EpanetError
from networks.support.sizes import MAX_DAYS, MAX_PATTERN_VALUES, check_limit
from networks.tariffs.charges import DemandCharge
from networks.units import FLOW_M3H, HORSEPOWER_KW, Units


def read_elements(project: Project, inp: Inp, name: str, sha256: str) -> Network:
    return with_pump_controls(_Elements(project, inp).network(name, sha256), inp)


def read_pattern(project: Project, at: int) -> Profile:
    steps = range(1, project.integer("getpatternlen", at) + 1)
    values = [project.number("getpatternvalue", at, step) for step in steps] or [1.0]
    return Profile.starting_at(values, project.time_s(Time.PATTERN_STEP), project.time_s(Time.PATTERN_START))


class _Elements:
    def __init__(self, project: Project, inp: Inp) -> None:
        self.project, self.inp, self.names = project, inp, inp.names()
        self.units = Units(list(FLOW_M3H)[project.integer("getflowunits")])
        leaks = {row.words[0] for row in inp.sections["LEAKAGE"]}
        self.leaking = {node for row in inp.sections["PIPES"] if row.words[0] in leaks for node in row.words[1:3]}
        self._check_times()
        self.patterns = [Profile((1.0,)), *(read_pattern(project, at) for at in self._indices(Count.PATTERNS))]
        self.multiplier = self._option(Option.DEMAND_MULTIPLIER)
        try:
            self.default_pattern = int(self._option(Option.DEFAULT_PATTERN))
        except EpanetError:
            self.default_pattern = 0  # EPANET 2.2 has given it to each demand already

    def network(self, name: str, sha256: str) -> Network:
        project = self.project
        nodes = [(at, project.integer("getnodetype", at)) for at in self._indices(Count.NODES)]
        links = self._indices(Count.LINKS)
        pumps = {at for at in links if project.integer("getlinktype", at) == LinkType.PUMP}
        controls, rules = self.inp.statements()
        switched, pump_names = {action.link for action in actions(controls, rules)}, set(map(self._link_name, pumps))
        watching = (rule for rule in split_rules(rules) if watched(rule, ("LINK", "PUMP")) & pump_names)
        mixing = dict(self._mixing())
        charge = self._option(Option.DEMAND_CHARGE)
        fixed = {self._node_name(at) for at, kind in nodes if kind == NodeType.RESERVOIR}
        self.inp.notes += [
            f"{self.inp.source}, line {row.line}: EPANET takes tank {row.words[0]} as a reservoir without end, since "
            "its diameter is 0. A tank needs a diameter above 0, even with a volume curve."
            for row in self.inp.sections["TANKS"]
            if row.words[0] in fixed and len(row.words) > 3
        ]
        return Network(
            name=name,
            sha256=sha256,
            junctions=tuple(self._junction(at) for at, kind in nodes if kind == NodeType.JUNCTION),
            reservoirs=tuple(self._reservoir(at) for at, kind in nodes if kind == NodeType.RESERVOIR),
            tanks=tuple(self._tank(at) for at, kind in nodes if kind == NodeType.TANK),
            pumps=tuple(map(self._pump, sorted(pumps))),
            links=tuple(self._link(at, self._link_name(at) in switched) for at in links if at not in pumps),
            clock_start_s=project.time_s(Time.CLOCK_START),
            hydraulic_step_s=project.time_s(Time.HYDRAULIC_STEP),
            accuracy=self._option(Option.ACCURACY),
            specific_gravity=self._option(Option.SPECIFIC_GRAVITY),
            pressure_driven=project.get("getdemandmodel", returns="iddd")[0] == 1,
            stops_if_unbalanced=self._option(Option.EXTRA_TRIALS) < 0,
            rules_watching_pumps=tuple(r[0][1] for r in watching if {a.link for a in actions([], r)} - pump_names),
            units=self.units,
            inp=self.inp.text(),
            notes=tuple(self.inp.notes),
            demand_charges=(DemandCharge(charge),) if charge > 0 else (),
            coordinates=dict(self.inp.points("COORDINATES", {self._node_name(at) for at, _ in nodes})),
            vertices=self._vertices(),
            valves=tuple(row.words[0] for row in self.inp.sections["VALVES"]),
            mixing=mixing,
            timer_cycle_days=cycle_days(self.inp),
        )

    def _check_times(self) -> None:
        project, inp = self.project, self.inp
        step_s, start_s = project.time_s(Time.PATTERN_STEP), project.time_s(Time.PATTERN_START)
        clock_s = project.time_s(Time.CLOCK_START)
        for key, seconds in (("PATT\\w* TIME", step_s), ("PATT\\w* STAR", start_s), ("STAR", clock_s)):
            for row in reversed(inp.sections["TIMES"]):
                if re.match(key, row.upper) and not 0 <= seconds <= MAX_DAYS * DAY_S:
                    raise inp.refuse(row.line, f"this time should lie from 0 to {MAX_DAYS:,} days. Correct it.")
        if project.time_s(Time.RULE_STEP) < 1:  # a tenth of a short step, by which EPANET would divide
            inp.sections["TIMES"].append(Row(inp.headers["TIMES"], ["RULE", "TIMESTEP", "0:00:01"]))
        # A start between steps cuts every step into parts.
        parts = step_s // math.gcd(step_s, start_s)
        sizes = [parts * project.integer("getpatternlen", at) for at in self._indices(Count.PATTERNS)]
        remedy = "Shorten the patterns, or make Pattern Start a multiple of Pattern Timestep."
        check_limit(max(sizes, default=0), MAX_PATTERN_VALUES, "steps in one pattern", inp.source, remedy)
        check_limit(sum(sizes), 10 * MAX_PATTERN_VALUES, "steps in all its patterns", inp.source, remedy)

    def _mixing(self) -> Iterator[tuple[str, tuple[int, float]]]:
        """It bears on water age alone, so a faulty row is no reason to refuse a file."""
        tanks = {row.words[0] for row in self.inp.sections["TANKS"]}
        for row in self.inp.sections["MIXING"]:
            name, model, share = [*row.words, "", ""][:3]
            known = [at for at, each in enumerate(codes.MIXING_MODELS) if model.upper().startswith(each)]
            if name not in tanks or not known or not 0 <= (size := c_number(share) or 0) <= 1:
                self.inp.skip(row.line, "a row of [MIXING] that names no tank, model or share from 0 to 1")
            elif known[0]:
                yield name, (known[0], size or 1.0)

    def _vertices(self) -> dict[str, tuple[Point, ...]]:
        links = {row.words[0] for section in LINKS for row in self.inp.sections[section]}
        bends: dict[str, list[Point]] = {}
        for name, point in self.inp.points("VERTICES", links):
            bends.setdefault(name, []).append(point)
        return {name: tuple(points) for name, points in bends.items()}

    def _indices(self, what: Count) -> range:
        return range(1, self.project.integer("getcount", what) + 1)

    def _option(self, option: Option) -> float:
        return self.project.number("getoption", option)

    def _node(self, at: int, what: Node) -> float:
        return self.project.number("getnodevalue", at, what)

    def _node_name(self, at: int) -> str:
        return self.names[self.project.name("getnodeid", at)]

    def _link_value(self, at: int, what: codes.Link) -> float:
        return self.project.number("getlinkvalue", at, what)

    def _link_name(self, at: int) -> str:
        return self.names[self.project.name("getlinkid", at)]

    def _link_names(self, at: int) -> tuple[str, str, str]:
        start, end = self.project.get("getlinknodes", at, returns="ii")
        return self._link_name(at), self._node_name(start), self._node_name(end)

    def _curve(self, at: float, x_scale: float, y_scale: float) -> tuple[tuple[float, float], ...]:
        steps = range(1, self.project.integer("getcurvelen", int(at)) + 1) if at else ()
        points = (self.project.get("getcurvevalue", int(at), step, returns="dd") for step in steps)
        return tuple((x * x_scale, y * y_scale) for x, y in points)

    def _junction(self, at: int) -> Junction:
        demands = tuple(
            Demand(
                self.project.number("getbasedemand", at, category) * self.units.flow_m3h * self.multiplier,
                self.patterns[self.project.integer("getdemandpattern", at, category) or self.default_pattern],
            )
            for category in range(1, self.project.integer("getnumdemands", at) + 1)
        )
        elevation_m = self._node(at, Node.ELEVATION) * self.units.length_m
        name = self._node_name(at)
        return Junction(name, elevation_m, demands, self._node(at, Node.EMITTER) > 0 or name in self.leaking)

    def _reservoir(self, at: int) -> Reservoir:
        head_m = (self._node(at, Node.ELEVATION) + self._node(at, Node.INITIAL_LEVEL)) * self.units.length_m
        name, pattern = self._node_name(at), self.patterns[int(self._node(at, Node.PATTERN))]
        as_tank = any(row.words[0] == name and len(row.words) > 3 for row in self.inp.sections["TANKS"])
        return Reservoir(name, pattern.scaled(head_m), as_tank)

    def _tank(self, at: int) -> Tank:
        length, volume = self.units.length_m, self.units.volume_m3
        floor, initial, low, high = (
            self._node(at, what) * length
            for what in (Node.ELEVATION, Node.INITIAL_LEVEL, Node.MIN_LEVEL, Node.MAX_LEVEL)
        )
        levels = [low, high]
        volumes = [self._node(at, what) * volume for what in (Node.MIN_VOLUME, Node.MAX_VOLUME)]
        if curve := self._curve(self._node(at, Node.VOLUME_CURVE), length, volume):
            levels[1:1] = [level for level, _ in curve if low < level < high]
            volumes = np.interp(levels, *np.transpose(curve)).tolist()
        overflows = self._node(at, Node.CAN_OVERFLOW) > 0
        return Tank(self._node_name(at), floor, initial, tuple(levels), tuple(volumes), overflows)

    def _pump(self, at: int) -> Pump:
        what = codes.Link
        speeds = int(self._link_value(at, what.SPEED_PATTERN))
        speed = max(self.patterns[speeds].values) if speeds else self._link_value(at, what.INITIAL_SETTING)
        slower = [each for each in self.patterns[speeds].values if 0 < each < speed] if speeds else []
        price = self._link_value(at, what.PRICE)
        pattern = int(self._link_value(at, what.PRICE_PATTERN) or self._option(Option.PRICE_PATTERN))
        return Pump(
            *self._link_names(at),
            speed=speed if speed > 0 else 1.0,
            curve=self._curve(self._link_value(at, what.HEAD_CURVE), self.units.flow_m3h, self.units.length_m),
            power_kw=self._link_value(at, what.RATED_POWER) * (HORSEPOWER_KW if self.units.customary else 1.0),
            price=self.patterns[pattern].scaled(price if price > 0 else self._option(Option.PRICE)),
            controlled=bool(speeds),
            starts_closed=self._link_value(at, what.INITIAL_STATUS) == 0 or speed == 0,
            slowest=min(slower, default=None),
        )

    def _link(self, at: int, switched: bool) -> Link:
        closed = self._link_value(at, codes.Link.INITIAL_STATUS) == 0
        return Link(*self._link_names(at), always_closed=closed and not switched)
