"""A network running in EPANET, stepped by its caller, in m, m³ and m³/h."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np

from networks.epanet.binding import epanet_version as epanet_version
from networks.epanet.codes import PUMP_WARNING, VALVE_WARNING, Count, Link, LinkType, Node, State, Time
from networks.epanet.disturbed import LevelShifter, StandIns, freeze_level
from networks.epanet.model import Model
from networks.epanet.patterns import Patterns
from networks.epanet.water_age import AgeRouting
from networks.inp.statements import IDLE_LINK, LinkState, Words, actions, release, split_rules, watched
from networks.inp.text import epanet_id, sections_of, text_of
from networks.network import Network, Tank
from networks.profile import DAY_S, HOUR_S, Array, Profile
from networks.stations import Station, find_stations

Drive = Literal["flows", "pumps", "controls"]
"""What moves the water: injected flows, pumps that the caller switches, or the INP's own controls."""

_FOREVER_S = 2**31 - 2 * DAY_S  # EPANET's clock is a 32-bit long on Windows
_WIDE_M = 0.5
_FINEST_PRICE_S = 900
# Within EPANET's head tolerance (0.15 mm) of a full tank's surface, the tank flips between open and shut and draws
# the warning "unstable", about once in 1,000 days of AnyTown. An INP's own HTOL comes later, and wins. But the
# tolerance is also a dead band, without which some real pumps cycle each second against a full tank.
_FINE_TOLERANCE = "[OPTIONS]\nHTOL 0.000001\n"
_WARNING_BY_STATE: dict[float, int] = {
    State.NO_HEAD: PUMP_WARNING,
    State.PAST_CURVE: PUMP_WARNING,
    State.UNDER_FLOW: VALVE_WARNING,
    State.UNDER_PRESSURE: VALVE_WARNING,
}


class Gauges:
    """A fixed list of EPANET's results. `read()` refreshes `raw`; times `scale` they are in our units."""

    def __init__(self, reader: tuple[Callable[[], object], memoryview], scale: Iterable[float]) -> None:
        self.read, self.raw = reader
        self.scale: Array = np.array(list(scale), dtype=float)

    def values(self) -> Array:
        self.read()
        return np.asarray(self.raw, dtype=np.float64) * self.scale


class Moment(NamedTuple):
    """All that EPANET carries from one step to the next, but for the flows that it starts a solve from."""

    elapsed_s: int
    volumes_m3: Sequence[float]
    links: Mapping[str, LinkState]
    speeds: Sequence[float]  # of the pumps that the caller switches


class Hydraulics:
    """Every pattern is rewritten a day at a time, so any day can follow any other, and Pattern Start is 0.

    With `scheduled`, the caller switches only those pumps and their linked valves, and the others keep their controls.
    It sets the valves and pipes in `links` too. `disturbed` names the pumps that `limit_pumps` may hold back.
    `districts` numbers each junction from 0, for demand that varies in time by district.
    """

    def __init__(
        self,
        network: Network,
        drive: Drive,
        period_s: int,
        max_step_s: int = DAY_S,
        *,
        scheduled: Sequence[str] | None = None,
        links: Sequence[str] = (),
        disturbed: Collection[str] = (),
        districts: Sequence[int] | None = None,
        fine_tolerance: bool = False,
    ) -> None:
        self.network = network
        self.drive = drive
        self.scheduled = scheduled
        self.links = links
        self.fine_tolerance = fine_tolerance
        self.altered = False
        """Whether the model has been changed in a way that no restart undoes."""
        self.stations = find_stations(network) if drive == "flows" else ()
        self.taps = [_taps(network, station, at) for at, station in enumerate(self.stations)]
        self._districts = districts or [0] * len(network.junctions)
        self._opening_m3: Sequence[float] | None = None
        self.speeds: Sequence[float] = [0.0] * len(network.pumps)
        self._shares: Sequence[float] = [1.0] * len(network.pumps)
        self._copied: dict[int, float] = {}  # from the stand-ins

        ours = {p.name for p in network.pumps if drive != "controls" and (scheduled is None or p.name in scheduled)}
        self.switched = [at for at, pump in enumerate(network.pumps) if pump.name in ours]
        self.linked_valves = [valve for valve in network.valves_following(ours) if valve.name not in links]
        self._stand_ins = StandIns(
            {at: pump.name for at, pump in enumerate(network.pumps) if pump.name in disturbed and pump.name not in ours}
        )
        self._rows = sections_of(network.inp)
        release(self._rows, set(map(epanet_id, [*ours, *links, *(valve.name for valve in self.linked_valves)])))
        self._add_taps()
        self._stand_ins.add_to(self._rows)
        self.inp = text_of(self._rows)

        self._project = Model(network, _FINE_TOLERANCE * self.fine_tolerance + self.inp)
        self._project.start_afresh = self.start_afresh
        self._solve = self._project.counted_solve
        self.solve: Callable[[], int] = self._solve_with_stand_ins if self._stand_ins.ids else self._solve
        try:
            self._set_up(period_s, max_step_s)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._project.close()

    @property
    def iterations(self) -> float:
        """That EPANET has taken since the model was opened."""
        return self._project.iterations

    @property
    def rule_count(self) -> int:
        return self._project.integer("getcount", Count.RULES)

    def replace_rules(self, kept: int, rules: Sequence[Words]) -> None:
        """These take the place of all but the first so many, and must act on the same links."""
        self._project.replace_rules(kept, rules)

    def load_day(self, day: int, by_period: Array | None = None, by_junction: Array | None = None) -> None:
        """Load the patterns of a day (the first is 0). `by_period` is districts × periods."""
        self._repeat_timers()
        self._patterns.load_day(day, self.pattern_step_s, by_period, by_junction)

    def hold(self, start_s: int, length_s: int) -> None:
        self._patterns.hold(start_s, length_s)

    def track_age(self) -> Gauges:
        """The hours in each tank and at each consumer. `restart_age` must follow each `restart`."""
        mixing = {self._project.node(name): model for name, model in self.network.mixing.items()}
        self._project.advance = AgeRouting(self._project, mixing).advance  # type: ignore[method-assign]
        wanted = [
            (self._project.node(node.name), Node.QUALITY)
            for nodes in (self.network.tanks, self.network.consumers)
            for node in nodes
        ]
        return Gauges(self._project.reader("getnodevalue", wanted), [1.0] * len(wanted))

    def restart_age(self) -> None:
        self._project.restart_quality()

    def restart(self, volumes_m3: Sequence[float] | None = None) -> None:
        """Set the clock to 0, from these tank volumes or else from those last set."""
        if (volumes_m3 := self._opening_m3 if volumes_m3 is None else volumes_m3) is not None:
            self.set_volumes(volumes_m3)
        self._project.restart()
        self._valve_states.clear()
        self._copied.clear()
        if self.drive != "controls":
            self.switch([0.0] * len(self._pumps))  # a state set before the restart would be lost
            self._move_valves(self._injecting)

    def resume(self, day: int, links: Mapping[str, str | float]) -> None:
        """After a restart, go on from the start of this day, with links as `link_settings` gave them."""
        cycle_days = self.network.timer_cycle_days
        self._project.set_time_s(Time.ELAPSED, (day % cycle_days if cycle_days else day) * DAY_S)
        for index, name, _ in self._controlled:
            if name in links:
                self._project.set_link(index, links[name])

    def set_volumes(self, volumes_m3: Sequence[float]) -> None:
        self._opening_m3 = volumes_m3
        for tank, volume_m3 in zip(self.network.tanks, volumes_m3, strict=True):
            self._project.set_volume(self._project.node(tank.name), tank, volume_m3, inset_m=1e-9)

    def switch(self, speeds: Sequence[float]) -> None:
        """Run each pump at a share of its normal speed; 0 is off."""
        self.speeds = speeds
        for at in self.switched:
            self._set_speed(at, speeds[at] * self.network.pumps[at].speed)
        if self.linked_valves:
            self._move_valves([speed > 0 for speed in speeds])

    def link_type(self, name: str) -> LinkType:
        return LinkType(self._project.integer("getlinktype", self._project.link(name)))

    def set_link(self, name: str, state: LinkState) -> bool:
        """One of `links`. A valve's setting is in the INP's units. Returns False if it was last set just so."""
        if self._valve_states.get(name) == state:
            return False
        self._valve_states[name] = state
        self._project.set_link(self._project.link(name), state)
        return True

    def limit_pumps(self, shares: Sequence[float]) -> None:
        """From now on, each pump gives this share of the speed that it is asked for."""
        if shares != self._shares:
            self._shares = shares
            self.switch(self.speeds)

    def freeze_level(self, tank: Tank, level_m: float) -> None:
        self.altered = True
        freeze_level(self._project, self.network, tank, level_m)

    def level_shifter(self, pumps: Collection[str]) -> LevelShifter:
        """For the controls of these pumps or filling valves, and of the valves that switch with them."""
        names = [*pumps, *(valve.name for valve in self.network.linked_valves if set(valve.pumps) & set(pumps))]
        ids = [self._stand_ins.ids.get(epanet_id(name), name) for name in names]
        return LevelShifter(self._project, self.network, set(map(self._project.link, ids)))

    def extra_demand(self, junction: str) -> Callable[[float], object]:
        """What sets a further, steady demand in m³/h. Call it before the first day is loaded."""
        set_base = self._patterns.steady_demand(self._project.node(junction))
        return lambda flow_m3h: set_base(flow_m3h / self.network.units.flow_m3h)

    def inject(self, flows_m3h: Sequence[float]) -> None:
        for station, scale, set_base in self._injections:
            set_base(flows_m3h[station] * scale)
        if self.linked_valves:
            self._injecting = self.pumps_injected(flows_m3h)
            self._move_valves(self._injecting)

    def pumps_injected(self, flows_m3h: Sequence[float]) -> list[bool]:
        """For each pump, whether its station has a flow."""
        running = {
            pump.name for each, flow in zip(self.stations, flows_m3h, strict=True) if flow for pump in each.pumps
        }
        return [pump.name in running for pump in self.network.pumps]

    def valve_states(self, running: Sequence[bool]) -> dict[str, str | float]:
        """Of the linked valves, while these pumps run."""
        names = {pump.name for pump, runs in zip(self.network.pumps, running, strict=True) if runs}
        return {
            each.name: each.resting if names.isdisjoint(each.pumps) else each.running for each in self.linked_valves
        }

    def advance(self, tanks: Gauges, max_s: int = DAY_S) -> int:
        """Move on to the next event, given gauges that start as `tank_gauges()` does. Returns the seconds passed.

        EPANET overlooks a tank less than half a second from its limit, and lets it give or take water
        for a whole step. A step of one second takes it to the limit instead, unless it holds less than that.
        """
        raw = tanks.raw
        for volume, inflow, low, high in self._limits:
            change = raw[inflow] * self._volume_per_instant
            if low <= raw[volume] + change <= high:
                continue
            if change < -1e-6:
                if low < raw[volume] < low - change < high:
                    max_s = 1
            elif change > 1e-6 and low < high - change < raw[volume] < high:
                max_s = 1
        return self._project.advance() if max_s >= self.step_s else self._project.advance_within(max_s, self.step_s)

    def tank_gauges(self) -> Gauges:
        """Every tank's volume, then every tank's inflow."""
        names = [tank.name for tank in self.network.tanks]
        return self.node_gauges((Node.VOLUME, names), (Node.DEMAND, names))

    def node_gauges(self, *groups: tuple[Node, Iterable[str]]) -> Gauges:
        units = self.network.units
        scales = {Node.HEAD: units.length_m, Node.VOLUME: units.volume_m3}
        wanted = [(self._project.node(name), what) for what, names in groups for name in names]
        return Gauges(
            self._project.reader("getnodevalue", wanted), (scales.get(what, units.flow_m3h) for _, what in wanted)
        )

    def pump_gauges(self) -> Gauges:
        """Every pump's flow, then every pump's power."""
        wanted = [(index, what) for what in (Link.FLOW, Link.POWER_KW) for index in self._pumps]
        scale = (self.network.units.flow_m3h if what == Link.FLOW else 1.0 for _, what in wanted)
        return Gauges(self._project.reader("getlinkvalue", wanted), scale)

    def flow_gauges(self, links: Iterable[str]) -> Gauges:
        wanted = [(self._project.link(name), Link.FLOW) for name in links]
        return Gauges(self._project.reader("getlinkvalue", wanted), [self.network.units.flow_m3h] * len(wanted))

    def pump_states(self) -> Gauges:
        """Each a `State`."""
        wanted = [(index, Link.STATE) for index in self._pumps]
        return Gauges(self._project.reader("getlinkvalue", wanted), [1.0] * len(wanted))

    def struggling(self) -> list[tuple[str, int]]:
        """The pumps and valves that cannot deliver, each with EPANET's warning for that."""
        self._read_states()
        states = zip(self._pumps_and_valves, self._states, strict=True)
        return [(name, _WARNING_BY_STATE[state]) for name, state in states if state in _WARNING_BY_STATE]

    def link_settings(self) -> dict[str, str | float]:
        """What controls have made of the links that they act on, as [STATUS] would have it, by EPANET's ID."""
        settings: dict[str, str | float] = {}
        for index, name, kind in self._controlled:
            state = self._project.number("getlinkvalue", index, Link.STATE)
            settings[name] = "CLOSED" if state == State.CLOSED else "OPEN"
            if kind > LinkType.PIPE and kind != LinkType.GPV and not (kind == LinkType.PUMP and state == State.CLOSED):
                setting = self._project.number("getlinkvalue", index, Link.SETTING)
                # A valve that is fixed open or closed reads 0, and so does one that regulates to 0.
                if setting or (kind != LinkType.PUMP and state in (State.ACTIVE, State.UNDER_FLOW)):
                    settings[name] = setting
        return settings

    def regulating_tanks(self) -> list[bool]:
        """Whether a control or rule that is still in force watches each tank."""
        nodes = {action.trigger.subject for action in actions(self._rows["CONTROLS"], [])}
        nodes = nodes.union(*(watched(rule, ("NODE", "TANK", "JUNC")) for rule in split_rules(self._rows["RULES"])))
        return [epanet_id(tank.name) in nodes for tank in self.network.tanks]

    def other_patterns(self) -> dict[str, Profile]:
        """Those of reservoir heads and pump speeds that are in force, by EPANET's ID."""
        return self._patterns.others

    @property
    def outlets(self) -> list[str]:
        """The node at which each station's flow enters."""
        return [outlet for outlet, _ in self.taps]

    def _repeat_timers(self) -> None:
        """At the end of the timers' cycle, set EPANET's clock back to 0. Tanks and links stay as they are."""
        cycle_s = self.network.timer_cycle_days * DAY_S
        if cycle_s and self._project.time_s(Time.ELAPSED) == cycle_s:
            self.solve()  # for the timers at the very end
            self._project.set_time_s(Time.ELAPSED, 0)

    def _set_speed(self, at: int, speed: float) -> None:
        """A pump that a full tank holds shut ignores speed 0, and would open again at that speed."""
        speed *= self._shares[at]
        self._project.call("setlinkvalue", self._pumps[at], Link.SETTING if speed else Link.STATUS, float(speed))

    def _solve_with_stand_ins(self) -> int:
        """EPANET applies simple controls as it solves, so a pump that they have switched takes a second solve."""
        code = self._solve()
        changed = [
            (at, speed) for at, speed in self._stand_ins.speeds() if self._copied.get(at) != speed * self._shares[at]
        ]
        for at, speed in changed:
            self._copied[at] = speed * self._shares[at]
            self._set_speed(at, speed)
        return self._solve() if changed else code

    def _move_valves(self, running: Sequence[bool]) -> None:
        for name, state in self.valve_states(running).items():
            self.set_link(name, state)

    def start_afresh(self) -> None:
        """Keep the moment as it is, but forget the last solution.

        Closed links can cut off a short, wide pipe, which makes EPANET's matrix singular for as long as it starts
        from those flows and states. So a wide pipe that is shorter than its width also becomes ten widths long.
        """
        project, units = self._project, self.network.units
        for index in range(1, project.integer("getcount", Count.LINKS) + 1):
            width = project.number("getlinkvalue", index, Link.DIAMETER) / (12 if units.customary else 1000)
            is_wide = project.integer("getlinktype", index) <= LinkType.PIPE and width * units.length_m > _WIDE_M
            if is_wide and project.number("getlinkvalue", index, Link.LENGTH) < width:
                project.call("setlinkvalue", index, Link.LENGTH, 10 * width)
                self.altered = True
        self.go_to(self.moment())

    def moment(self) -> Moment:
        volumes_m3 = self.tank_gauges().values()[: len(self.network.tanks)].tolist()
        return Moment(self._project.time_s(Time.ELAPSED), volumes_m3, self.link_settings(), self.speeds)

    def go_to(self, moment: Moment) -> None:
        """The next solve starts from fresh flows. A later restart still has the volumes that it would have had."""
        opening_m3 = self._opening_m3 or [tank.initial_m3 for tank in self.network.tanks]
        self.restart(moment.volumes_m3)
        self._opening_m3 = opening_m3
        self.resume(0, moment.links)
        self._project.set_time_s(Time.ELAPSED, moment.elapsed_s)
        if self.drive == "pumps":
            self.switch(moment.speeds)

    def _add_taps(self) -> None:
        """Junctions for the stations that need them. Adding one through the toolkit would shift the tanks' indices."""
        formula = [row[1].upper() for row in self._rows["OPTIONS"] if row[0].upper().startswith("HEADL") and row[1:]]
        smooth = "0.01" if formula and not formula[-1].startswith("H") else "140"
        pipe = ["1", "24" if self.network.units.customary else "600", smooth]  # short and wide
        for station, taps in zip(self.stations, self.taps, strict=True):
            for tap, node in zip(taps, (station.discharge, station.suction), strict=True):
                if tap is not None and tap != node:
                    # Far below ground, so that a low suction head draws no warning and cuts no pressure-driven flow.
                    self._rows["JUNCTIONS"].append([tap, "-10000"])
                    self._rows["PIPES"].append([tap, tap, epanet_id(node), *pipe])

    def _set_up(self, period_s: int, max_step_s: int) -> None:
        project, network, units = self._project, self.network, self.network.units
        self._pumps = [self._project.link(pump.name) for pump in network.pumps]
        self.rule_step_s = project.time_s(Time.RULE_STEP)
        self._valve_states: dict[str, str | float] = {}
        self._injecting = [False] * len(self._pumps)
        controlled = {action.link for action in actions(self._rows["CONTROLS"], self._rows["RULES"])} - {IDLE_LINK}
        by_stand_in = {stand_in: name for name, stand_in in self._stand_ins.ids.items()}
        self._controlled = []
        for index in sorted(map(project.link, controlled | set(map(epanet_id, self.links)))):
            name = project.name("getlinkid", index)
            self._controlled.append((index, by_stand_in.get(name, name), project.integer("getlinktype", index)))
        self._stand_ins.connect(project)
        self._pumps_and_valves = [*(pump.name for pump in network.pumps), *network.valves]
        states = [(self._project.link(name), Link.STATE) for name in self._pumps_and_valves]
        self._read_states, self._states = project.reader("getlinkvalue", states)
        self._take_patterns()
        # Where a policy switches pumps, steps end where prices change, so that EPANET's own cost is the same.
        prices = [pump.price for pump in network.pumps if self.scheduled and pump.price.step_s % _FINEST_PRICE_S == 0]
        self.pattern_step_s = math.gcd(period_s, self._patterns.step_s, *(price.step_s for price in prices))
        self.step_s = min(network.hydraulic_step_s, self.pattern_step_s, max_step_s)
        for parameter, seconds in (
            (Time.DURATION, _FOREVER_S),
            (Time.PATTERN_START, 0),
            (Time.PATTERN_STEP, self.pattern_step_s),
            (Time.REPORT_STEP, period_s),
            (Time.HYDRAULIC_STEP, self.step_s),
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
        number, network = self._project.number, self.network
        heads = (number("getnodevalue", self._project.node(node.name), Node.PATTERN) for node in network.reservoirs)
        speeds = (number("getlinkvalue", self._project.link(row[0]), Link.SPEED_PATTERN) for row in self._rows["PUMPS"])
        others = sorted({int(index) for index in (*heads, *speeds)} - {0})
        self._patterns = Patterns(self._project, network, self._districts, others)
        self._injections = [
            (at, sign / network.units.flow_m3h, self._patterns.steady_demand(self._project.node(tap)))
            for at, taps in enumerate(self.taps)
            for tap, sign in zip(taps, (-1, 1), strict=True)
            if tap is not None
        ]


def _taps(network: Network, station: Station, at: int) -> tuple[str, str | None]:
    """The junctions where a station's flow enters, and where it is drawn unless that is a reservoir."""
    into_junction = any(junction.name == station.discharge for junction in network.junctions)
    from_reservoir = any(reservoir.name == station.suction for reservoir in network.reservoirs)
    return station.discharge if into_junction else f"~outlet{at}", None if from_reservoir else f"~intake{at}"
