"""A network running in EPANET, stepped by its caller, in m, m³ and m³/h."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, Self

import numpy as np

from networks import rules
from networks.codes import Count, Link, Node, Option, Time
from networks.epanet import Project
from networks.epanet import epanet_version as epanet_version
from networks.inp import epanet_id
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Profile
from networks.reader import read_pattern
from networks.stations import Station, find_stations

Drive = Literal["flows", "pumps", "controls"]
"""What moves the water: injected flows, pumps that the caller switches, or the INP's own controls."""

_FOREVER_S = 2**31 - 2 * DAY_S  # EPANET's clock is a 32-bit long on Windows
_IDLE_LINK = "~idle"
# Within EPANET's head tolerance (0.15 mm) of a full tank's surface, the tank flips between open and shut and draws
# the warning "unstable", about once in 1,000 days of AnyTown. An INP's own HTOL comes later, and wins. Real pumps
# keep EPANET's value, which acts as a dead band that stops them from cycling each second against a full tank.
_FINE_TOLERANCE = "[OPTIONS]\nHTOL 0.000001\n"


class Gauges:
    """A fixed list of EPANET's results. `read()` refreshes `raw`; times `scale` they are in our units."""

    def __init__(self, reader: tuple[Callable[[], object], memoryview], scale: Iterable[float]) -> None:
        self.read, self.raw = reader
        self.scale: Array = np.array(list(scale), dtype=float)

    def values(self) -> Array:
        self.read()
        return np.asarray(self.raw, dtype=np.float64) * self.scale


class Hydraulics:
    """Every pattern is rewritten a day at a time, so any day can follow any other, and Pattern Start is 0."""

    def __init__(self, network: Network, drive: Drive, period_s: int, max_step_s: int = DAY_S) -> None:
        self.network, self.drive = network, drive
        self.stations = find_stations(network) if drive == "flows" else ()
        self._taps = [_taps(network, station, at) for at, station in enumerate(self.stations)]
        self._project = Project((_FINE_TOLERANCE if drive == "flows" else "") + network.inp + self._additions())
        self.solve = self._project.solve
        try:
            self._set_up(period_s, max_step_s)
        except BaseException:
            self._project.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._project.close()

    def load_day(self, day: int, by_period: Array | None = None, by_junction: Array | None = None) -> None:
        """Load the patterns of a day (the first is 0), with consumption multiplied as given."""
        times_s = day * DAY_S + np.arange(0, DAY_S, self._pattern_step_s)
        factor = 1.0 if by_period is None else np.repeat(by_period, len(times_s) // len(by_period))
        for index, profile, consumption in self._patterns:
            self._project.set_pattern(index, (profile.at(times_s) * (factor if consumption else 1.0)).tolist())
        if by_junction is not None:
            factors = by_junction.tolist()
            for at, base, set_base in self._consumption:
                set_base(base * factors[at])

    def hold(self, start_s: int, length_s: int) -> None:
        """Keep every pattern at its mean over an interval."""
        for index, profile, _ in self._patterns:
            self._project.set_pattern(index, profile.mean(np.array([start_s]), length_s).tolist())

    def restart(self, volumes_m3: Sequence[float] | None = None) -> None:
        """Set the clock to 0, from these tank volumes or else from those last set."""
        if volumes_m3 is not None:
            self.set_volumes(volumes_m3)
        self._project.restart()
        if self.drive != "controls":
            self.switch([0.0] * len(self._pumps))  # a state set before the restart would be lost

    def set_volumes(self, volumes_m3: Sequence[float]) -> None:
        for tank, volume_m3 in zip(self.network.tanks, volumes_m3, strict=True):
            if tank.usable_m3 > 0:
                # EPANET refuses a level that rounding has put past a limit.
                level_m = min(max(float(tank.level_m(volume_m3)), tank.levels_m[0] + 1e-9), tank.levels_m[-1] - 1e-9)
                level = level_m / self.network.units.length_m
                self._project.call("setnodevalue", self._node(tank.name), Node.INITIAL_LEVEL, level)

    def switch(self, speeds: Sequence[float]) -> None:
        """Run each pump at a share of its normal speed; 0 is off."""
        for index, pump, speed in zip(self._pumps, self.network.pumps, speeds, strict=True):
            self._project.call("setlinkvalue", index, Link.SETTING, speed * pump.speed)

    def inject(self, flows_m3h: Sequence[float]) -> None:
        for station, scale, set_base in self._injections:
            set_base(flows_m3h[station] * scale)

    def advance(self, tanks: Gauges, max_s: int = DAY_S) -> int:
        """Move on to the next event, given gauges that start as `tank_gauges()` does. Returns the seconds passed.

        EPANET overlooks a tank less than half a second from its limit, and lets it give or take water
        for a whole step. A step of one second takes it to the limit instead.
        """
        raw = tanks.raw
        for volume, inflow, low, high in self._limits:
            change = raw[inflow] * self._volume_per_instant
            if change < -1e-6:
                if low < raw[volume] < low - change:
                    max_s = 1
            elif change > 1e-6 and high - change < raw[volume] < high:
                max_s = 1
        if max_s >= self._step_s:
            return self._project.advance()
        self._project.set_time_s(Time.HYDRAULIC_STEP, max_s)
        seconds = self._project.advance()
        self._project.set_time_s(Time.HYDRAULIC_STEP, self._step_s)
        return seconds

    def tank_gauges(self) -> Gauges:
        """Every tank's volume, then every tank's inflow."""
        names = [tank.name for tank in self.network.tanks]
        return self.node_gauges((Node.VOLUME, names), (Node.DEMAND, names))

    def node_gauges(self, *groups: tuple[Node, Iterable[str]]) -> Gauges:
        units = self.network.units
        scales = {Node.HEAD: units.length_m, Node.VOLUME: units.volume_m3}
        wanted = [(self._node(name), what) for what, names in groups for name in names]
        return Gauges(
            self._project.reader("getnodevalue", wanted), (scales.get(what, units.flow_m3h) for _, what in wanted)
        )

    def pump_gauges(self) -> Gauges:
        """Every pump's flow, then every pump's power."""
        wanted = [(index, what) for what in (Link.FLOW, Link.POWER_KW) for index in self._pumps]
        scale = (self.network.units.flow_m3h if what == Link.FLOW else 1.0 for _, what in wanted)
        return Gauges(self._project.reader("getlinkvalue", wanted), scale)

    @property
    def outlets(self) -> list[str]:
        """The node at which each station's flow enters."""
        return [outlet for outlet, _ in self._taps]

    def _node(self, name: str) -> int:
        return self._project.integer("getnodeindex", epanet_id(name).encode())

    def _link(self, name: str) -> int:
        return self._project.integer("getlinkindex", epanet_id(name).encode())

    def _additions(self) -> str:
        """Junctions for the stations that need them, and a closed pipe for `rules.release_pumps`.

        Given as text, since adding a junction through the toolkit shifts the tanks' indices.
        """
        network = self.network
        stubs = [
            (tap, node)
            for station, taps in zip(self.stations, self._taps, strict=True)
            for tap, node in zip(taps, (station.discharge, station.suction), strict=True)
            if tap is not None and tap != node
        ]
        # Short and wide. A roughness of 1 is valid in every headloss formula; `_set_up` sets a fitting one.
        pipe = f"1 {24 if network.units.customary else 600} 1"
        # Far below ground, so that a low suction head draws no warning and cuts no pressure-driven flow.
        lines = ["[JUNCTIONS]", *(f"{tap} -10000" for tap, _ in stubs), "[PIPES]"]
        lines += [f"{tap} {tap} {epanet_id(node)} {pipe}" for tap, node in stubs]
        if self.drive != "controls" and network.pumps and "[RULES]\n[" not in network.inp:
            ends = (epanet_id(network.pumps[0].suction), epanet_id(network.pumps[0].discharge))
            lines.append(f"{_IDLE_LINK} {' '.join(ends)} {pipe} 0 CLOSED")
        self._added_pipes = [line.split()[0] for line in lines[lines.index("[PIPES]") + 1 :]]
        return "\n".join([*lines, ""])

    def _set_up(self, period_s: int, max_step_s: int) -> None:
        project, network, units = self._project, self.network, self.network.units
        self._pumps = [self._link(pump.name) for pump in network.pumps]
        roughness = (140.0, 0.01, 0.01)[int(project.number("getoption", Option.HEADLOSS_FORMULA))]
        for name in self._added_pipes:
            project.call("setlinkvalue", self._link(name), Link.ROUGHNESS, roughness)
        if self.drive != "controls":
            idle = self._link(_IDLE_LINK) if _IDLE_LINK in self._added_pipes else 0
            rules.release_pumps(project, set(self._pumps), idle)
        if network.stops_if_unbalanced:
            # EPANET would end the run as if it had finished. The caller sees the warning and decides.
            project.call("setoption", Option.EXTRA_TRIALS, 0.0)
        self._take_patterns()
        self._pattern_step_s = math.gcd(period_s, *(profile.step_s for _, profile, _ in self._patterns))
        self._step_s = min(network.hydraulic_step_s, self._pattern_step_s, max_step_s)
        for parameter, seconds in (
            (Time.DURATION, _FOREVER_S),
            (Time.PATTERN_START, 0),
            (Time.PATTERN_STEP, self._pattern_step_s),
            (Time.REPORT_STEP, period_s),
            (Time.HYDRAULIC_STEP, self._step_s),
        ):
            project.set_time_s(parameter, seconds)
        count = len(network.tanks)
        self._volume_per_instant = 0.6 * units.flow_m3h / HOUR_S / units.volume_m3
        # Drawn in by rounding error, so that a tank on its limit does not count as short of it.
        self._limits = [
            (at, count + at, (tank.min_m3 + 1e-6) / units.volume_m3, (tank.max_m3 - 1e-6) / units.volume_m3)
            for at, tank in enumerate(network.tanks)
        ]

    def _take_patterns(self) -> None:
        project, network = self._project, self.network
        self._patterns: list[tuple[int, Profile, bool]] = []
        for index in sorted(self._other_patterns()):
            self._patterns.append((index, read_pattern(project, index), False))
        added: dict[tuple[int, bool], int] = {}

        def pattern(profile: Profile, consumption: bool) -> int:
            if (id(profile), consumption) not in added:
                project.call("addpattern", f"~pattern{len(added)}".encode())
                added[id(profile), consumption] = index = project.integer("getcount", Count.PATTERNS)
                self._patterns.append((index, profile, consumption))
            return added[id(profile), consumption]

        # The multiplier is in the base demands already, and would scale the injections too.
        project.call("setoption", Option.DEMAND_MULTIPLIER, 1.0)
        self._consumption = []
        for at, junction in enumerate(network.junctions):
            for category, demand in enumerate(junction.demands, 1):
                if base := demand.base_m3h / network.units.flow_m3h:
                    project.call("setbasedemand", at + 1, category, base)
                    project.call("setdemandpattern", at + 1, category, pattern(demand.pattern, base > 0))
                    if base > 0:
                        self._consumption.append((at, base, project.demand_setter(at + 1, category)))
        self._injections = []
        flat = Profile((1.0,))
        for at, taps in enumerate(self._taps):
            for tap, sign in zip(taps, (-1, 1), strict=True):
                if tap is not None:
                    node = self._node(tap)
                    project.call("adddemand", node, 0.0, b"", b"")
                    category = project.integer("getnumdemands", node)
                    project.call("setdemandpattern", node, category, pattern(flat, False))
                    self._injections.append((at, sign / network.units.flow_m3h, project.demand_setter(node, category)))

    def _other_patterns(self) -> set[int]:
        """Those of reservoir heads and pump speeds."""
        number = self._project.number
        heads = (number("getnodevalue", self._node(node.name), Node.PATTERN) for node in self.network.reservoirs)
        speeds = (number("getlinkvalue", pump, Link.SPEED_PATTERN) for pump in self._pumps)
        return {int(index) for index in (*heads, *speeds)} - {0}


def _taps(network: Network, station: Station, at: int) -> tuple[str, str | None]:
    """The junctions where a station's flow enters, and where it is drawn unless that is a reservoir."""
    into_junction = any(junction.name == station.discharge for junction in network.junctions)
    from_reservoir = any(reservoir.name == station.suction for reservoir in network.reservoirs)
    return station.discharge if into_junction else f"~outlet{at}", None if from_reservoir else f"~intake{at}"
