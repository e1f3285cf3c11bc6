"""One simulated day as an INP that stock EPANET replays: the user's own rows, with that day's demands and commands."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from networks.epanet.binding import Project
from networks.epanet.codes import Node
from networks.epanet.hydraulics import Drive, Hydraulics
from networks.inp.statements import release
from networks.inp.text import STAND_IN, epanet_id, sections_of, text_of
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Profile

_FINEST_S = 60  # of the pattern that carries a flow which changed within a period
_ID_BYTES = 31


@dataclass(frozen=True, eq=False)
class Day:
    number: int  # the first is 0
    elapsed: int  # days since EPANET's clock was last at 0, from which timers count
    period_s: int
    drive: Drive
    scheduled: Sequence[str] | None
    volumes_m3: Sequence[float]  # of each tank, at its start
    links: Mapping[str, str | float]  # as controls had left them
    commands: Array  # rows of a second, and each station's flow or each pump's speed from then on
    districts: Sequence[int]
    by_period: Array
    by_junction: Array
    driven: Sequence[str] = ()  # the valves and pipes that a controller set
    link_changes: Sequence[tuple[int, str, str | float]] = ()  # the second, one of those, and its state from then on


def day_as_inp(network: Network, day: Day) -> str:
    """With EPANET's IDs; `with_names` gives the user's back."""
    with Hydraulics(
        network, day.drive, day.period_s, scheduled=day.scheduled, links=day.driven, districts=day.districts
    ) as hydraulics:
        writer = _Writer(hydraulics, day)
        writer.demands()
        writer.levels()
        writer.switching()
        writer.prices()
        writer.times()
    return text_of(writer.rows).replace("\n[", "\n\n[") + "\n"


def with_names(inp: str, names: Mapping[str, str], title: Sequence[str], places: Mapping[str, Sequence[str]]) -> str:
    """The finished file. A name that EPANET cannot read keeps its stand-in, and a comment says whose that is.

    `places` has the rows of the map's sections.
    """
    usable = {
        key: name for key, name in names.items() if re.fullmatch(r'[^\s;"\[][^\s;"]*', name) and name.isprintable()
    }
    usable = {key: name for key, name in usable.items() if len(name.encode()) <= _ID_BYTES}
    body = inp + "".join(
        f"[{section}]\n" + "".join(f"{row}\n" for row in rows) + "\n" for section, rows in places.items()
    )
    body = STAND_IN.sub(lambda alias: usable.get(alias[0], alias[0]), body)
    legend = [f"; {key} is {' '.join(name.split())[:200]}" for key, name in names.items() if key not in usable]
    return "\n".join(
        ["[TITLE]", *(" ".join(line.split()).replace(";", ",") for line in title), *legend, "", body, "[END]\n"]
    )


def stand_ins(network: Network) -> dict[str, str]:
    """The user's name for each of EPANET's IDs that differs from it."""
    elements = (network.junctions, network.reservoirs, network.tanks, network.pumps, network.links)
    return {epanet_id(e.name): e.name for each in elements for e in each if epanet_id(e.name) != e.name}


def map_rows(network: Network) -> dict[str, list[str]]:
    nodes = {node.name for nodes in (network.junctions, network.reservoirs, network.tanks) for node in nodes}
    links = {link.name for links in (network.links, network.pumps) for link in links}
    places = [(name, point) for name, point in network.coordinates.items() if name in nodes]
    bends = [(name, point) for name, points in network.vertices.items() if name in links for point in points]
    sections = {"COORDINATES": places, "VERTICES": bends}
    return {key: [f"{epanet_id(name)} {x!r} {y!r}" for name, (x, y) in rows] for key, rows in sections.items()}


def closing_levels_m(inp: str, network: Network) -> Array:
    """Of each tank, after EPANET has run the text as it is."""
    with Project(inp, network.runs_in_23) as project:
        project.restart()
        while project.solve() >= 0 and project.advance():
            pass
        nodes = [project.integer("getnodeindex", epanet_id(tank.name).encode()) for tank in network.tanks]
        heads = np.array([project.number("getnodevalue", node, Node.HEAD) for node in nodes])
    return np.asarray(heads * network.units.length_m - [tank.floor_m for tank in network.tanks])


def _time(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def _word(state: str | float) -> str:
    return state if isinstance(state, str) else repr(state)


class _Writer:
    def __init__(self, hydraulics: Hydraulics, day: Day) -> None:
        self._hydraulics, self._network, self._day = hydraulics, hydraulics.network, day
        self.rows = sections_of(hydraulics.inp)
        self._step_s = hydraulics.pattern_step_s
        if day.drive == "flows" and (day.commands[:, 0] % self._step_s).any():
            self._step_s = int(np.gcd(self._step_s, _FINEST_S))
        self._starts_s = np.arange(0, DAY_S, self._step_s)
        self._patterns: dict[tuple[float, ...], str] = {}
        self.rows["PATTERNS"] = []
        for name, profile in hydraulics.other_patterns().items():
            self._write_pattern(name, self._today(profile))

    def demands(self) -> None:
        day, flow_m3h = self._day, self._network.units.flow_m3h
        self._drop("OPTIONS", "PATT|DEMAND MULT")
        self.rows["JUNCTIONS"] = [row[:2] for row in self.rows["JUNCTIONS"]]
        rows = self.rows["DEMANDS"] = []
        factors = day.by_period[:, self._starts_s // day.period_s]
        for junction, district, share in zip(self._network.junctions, day.districts, day.by_junction, strict=True):
            for demand in junction.demands:
                base, values = demand.base_m3h / flow_m3h, self._today(demand.pattern)
                if base > 0:
                    base, values = base * share, values * factors[district]
                if base:
                    rows.append([epanet_id(junction.name), f"{base:.12g}", self._pattern("demand", values)])
        for at, taps in enumerate(self._hydraulics.taps):
            seconds = np.append(day.commands[:, 0], DAY_S)
            totals = np.append(0, np.cumsum(day.commands[:, 1 + at] * np.diff(seconds)))
            flows_m3h = np.diff(np.interp(np.append(self._starts_s, DAY_S), seconds, totals)) / self._step_s
            pattern = self._pattern("injected", flows_m3h / flow_m3h)
            rows += [[epanet_id(tap), sign, pattern] for tap, sign in zip(taps, ("-1", "1"), strict=True) if tap]

    def levels(self) -> None:
        tanks = zip(self._network.tanks, self._day.volumes_m3, strict=True)
        levels = {epanet_id(tank.name): float(tank.level_m(m3)) / self._network.units.length_m for tank, m3 in tanks}
        for row in self.rows["TANKS"]:
            if row[0] in levels:
                row[2] = repr(min(max(round(levels[row[0]], 9), float(row[3])), float(row[4])))

    def switching(self) -> None:
        day, pumps = self._day, self._network.pumps
        release(self.rows, (), day.elapsed)
        opening = {name: _word(state) for name, state in day.links.items()}
        # At any other speed, EPANET 2.2 would not let a junction's pressure start a closed pump.
        opening |= {name: "0" for pump in pumps if opening.get(name := epanet_id(pump.name)) == "CLOSED"}
        before: dict[str, str] = {}
        for second, *values in day.commands.tolist():
            states = self._states(values)
            if second == 0:
                opening |= states
            else:
                changed = [(link, state) for link, state in states.items() if state != before[link]]
                self.rows["CONTROLS"] += [["LINK", link, state, "AT", "TIME", _time(second)] for link, state in changed]
            before = states
        for second, link, state in day.link_changes:
            self.rows["CONTROLS"].append(["LINK", epanet_id(link), _word(state), "AT", "TIME", _time(second)])
        kept = [row for row in self.rows["STATUS"] if len(row) > 2 or row[0] not in opening]
        self.rows["STATUS"] = [*kept, *map(list, opening.items())]

    def prices(self) -> None:
        self._drop("ENERGY", r"GLOB\S* (PRICE|PATT)|PUMP \S+ (PRICE|PATT)|DEMAND")
        for pump in self._network.pumps:
            prices = pump.price.mean(self._day.number * DAY_S + self._starts_s, self._step_s)
            name, pattern = epanet_id(pump.name), self._pattern("price", prices)
            self.rows["ENERGY"] += [["PUMP", name, "PRICE", "1"], ["PUMP", name, "PATTERN", pattern]]
        for charge in self._network.demand_charges:
            if charge.monthly_from is None:
                self.rows["ENERGY"].append(["DEMAND", "CHARGE", repr(charge.price_per_kw)])

    def times(self) -> None:
        hour, rest_s = divmod(self._network.clock_start_s, HOUR_S)
        clock = _time(((hour - 1) % 12 + 1) * HOUR_S + rest_s) + (" AM" if hour < 12 else " PM")
        self.rows["TIMES"] = [
            ["DURATION", _time(DAY_S)],
            ["HYDRAULIC TIMESTEP", _time(min(self._hydraulics.step_s, self._step_s))],
            ["PATTERN TIMESTEP", _time(self._step_s)],
            ["REPORT TIMESTEP", _time(self._day.period_s)],
            ["RULE TIMESTEP", _time(self._hydraulics.rule_step_s)],
            ["START CLOCKTIME", clock],
        ]
        self.rows["REPORT"] = [["ENERGY", "YES"]]

    def _states(self, command: Sequence[float]) -> dict[str, str]:
        """Of the switched pumps and their linked valves."""
        pumps, injecting = self._network.pumps, self._day.drive == "flows"
        running = self._hydraulics.pumps_injected(command) if injecting else [speed > 0 for speed in command]
        states = self._hydraulics.valve_states(running)
        for at in self._hydraulics.switched:
            speed = 0.0 if injecting else command[at] * pumps[at].speed
            states[pumps[at].name] = {0.0: "CLOSED", 1.0: "OPEN"}.get(speed) or speed
        return {epanet_id(name): _word(state) for name, state in states.items()}

    def _today(self, profile: Profile) -> Array:
        return profile.at(self._day.number * DAY_S + self._starts_s)

    def _pattern(self, kind: str, values: Array) -> str:
        key = tuple(values.tolist())
        if key not in self._patterns:
            self._patterns[key] = f"~{kind}{len(self._patterns) + 1}"
            self._write_pattern(self._patterns[key], values)
        return self._patterns[key]

    def _write_pattern(self, name: str, values: Array) -> None:
        words = [f"{value:.12g}" for value in values]
        self.rows["PATTERNS"] += [[name, *words[at : at + 6]] for at in range(0, len(words), 6)]

    def _drop(self, section: str, pattern: str) -> None:
        self.rows[section] = [row for row in self.rows[section] if not re.match(pattern, " ".join(row).upper())]
