"""One day of known demand, which EPANET runs again and again under different pump schedules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from networks.epanet.codes import Link, LinkType, Node, State, Time
from networks.epanet.model import Model
from networks.inp.statements import LinkState, actions
from networks.inp.text import sections_of
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Mask, Seconds
from networks.site_limits import MeteredWater
from networks.support.errors import EpanetError

Switches = Sequence[tuple[int, int]]
"""Each second at which pumps switch, and from then on a combination: bit i is set if scheduled pump i runs."""

_MOST_STEPS = 20  # times the day's regular steps and switches; beyond that a link is flipping open and shut


@dataclass(frozen=True, eq=False)
class Moments:
    """A row for each moment that EPANET solved. A day's last is at 24 hours."""

    times_s: Seconds
    warnings: NDArray[np.int64]  # EPANET's codes
    volumes_m3: Array
    inflows_m3h: Array
    power_kw: Array  # of every pump
    pressures_m: Array  # of the watched junctions
    unmet_m3h: Array  # under pressure-driven demand
    closed: Mask  # pipes and pumps on which the INP's own controls still act
    metered_m3h: Array  # of each metered source or station


class KnownDay:
    """`inp` is an exported day. The scheduled pumps take their linked valves along."""

    def __init__(
        self,
        network: Network,
        inp: str,
        scheduled: Sequence[str],
        watched: Sequence[str],
        waters: Sequence[MeteredWater] = (),
    ) -> None:
        self._network, self._scheduled = network, scheduled
        project = self._project = Model(network, inp)
        self.step_s, self.pattern_step_s = project.time_s(Time.HYDRAULIC_STEP), project.time_s(Time.PATTERN_STEP)
        self._tanks = [self._project.node(tank.name) for tank in network.tanks]
        self._opening_m3, self._moved = [tank.initial_m3 for tank in network.tanks], False
        rows = sections_of(inp)
        self._controls = len(rows["CONTROLS"])
        controlled = sorted({action.link for action in actions(rows["CONTROLS"], rows["RULES"])})
        indices = [project.integer("getlinkindex", name.encode()) for name in controlled]
        self._controlled = [index for index in indices if project.integer("getlinktype", index) <= LinkType.PUMP]
        consumers = [node.name for node in network.consumers if network.pressure_driven]
        nodes = [(index, what) for what in (Node.VOLUME, Node.DEMAND) for index in self._tanks]
        nodes += [(self._project.node(name), Node.HEAD) for name in watched]
        nodes += [(self._project.node(name), Node.DEFICIT) for name in consumers]
        links = [(self._project.link(pump.name), Link.POWER_KW) for pump in network.pumps]
        self._meter_nodes = len(nodes)
        self._meter_links = len(links) + len(self._controlled)
        sources = [water.name for water in waters if water.of == "source"]
        pumps = [name for water in waters if water.of == "station" for name in water.pumps]
        nodes += [(project.node(name), Node.DEMAND) for name in sources]
        links += [(index, Link.STATE) for index in self._controlled]
        links += [(project.link(name), Link.FLOW) for name in pumps]
        counted = [[water.of == "source" and water.name == name for water in waters] for name in sources]
        counted += [[water.of == "station" and name in water.pumps for water in waters] for name in pumps]
        self._counted = np.reshape(counted, (len(counted), len(waters))).astype(float)
        self._read_nodes, self._nodes = project.reader("getnodevalue", nodes)
        self._read_links, self._links = project.reader("getlinkvalue", links)
        elevations_m = {junction.name: junction.elevation_m for junction in network.junctions}
        self._elevations_m = np.array([elevations_m[name] for name in watched])
        self._states: dict[int, dict[int, LinkState]] = {}
        self._combination, self._warned = 0, True
        self.steps = 0  # of the last run

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._project.close()

    def run(self, switches: Switches = (), passable_m3: Mapping[int, Sequence[float]] | None = None) -> Moments:
        """From the opening levels, just as EPANET would run these switches as timers.

        `passable_m3` has limits for some tanks, by their place. Such a tank is held within them, and what it would
        have gained or lost beyond them is counted in its volume. A search can then tell a near miss from a far one.
        """
        project, nodes, count, units = self._project, self._nodes, len(self._tanks), self._network.units
        if self._moved:
            self._set_volumes(self._opening_m3)
            self._moved = False
        for index, state in self._states_of(switches[0][1]).items() if switches else ():
            self._project.set_link(index, state, initial=True)
        project.restart()
        self._combination, self._warned = switches[0][1] if switches else 0, True
        coming = [(DAY_S, -1), *reversed(switches[1:])]
        limits = [(at, low, high) for at, (low, high) in (passable_m3 or {}).items()]
        beyond_m3, to_m3, to_m3s = [0.0] * count, units.volume_m3, units.flow_m3h / HOUR_S
        times_s, warnings, node_rows, link_rows, time_s = [], [], bytearray(), bytearray(), 0
        for step in range(_MOST_STEPS * (DAY_S // self.step_s + self._controls + len(switches[1:]))):
            self.steps = step + 1
            warnings.append(project.solve())
            self._read_nodes()
            self._read_links()
            most_s = min(self.step_s, coming[-1][0] - time_s, self.pattern_step_s - time_s % self.pattern_step_s)
            for at, low, high in limits:
                volume_m3, change_m3 = nodes[at] * to_m3 + beyond_m3[at], nodes[count + at] * to_m3s * most_s
                if beyond_m3[at] or not low <= volume_m3 + change_m3 <= high:
                    held_m3 = self._set_volume(at, min(max(volume_m3 + change_m3, low), high) - change_m3)
                    np.asarray(nodes)[at] = volume_m3 / to_m3
                    beyond_m3[at] = volume_m3 - held_m3 if abs(volume_m3 - held_m3) > 1e-9 else 0.0
            times_s.append(time_s)
            node_rows += nodes
            link_rows += self._links
            if time_s >= DAY_S:
                return self._moments(times_s, warnings, node_rows, link_rows)
            time_s += project.advance_within(coming[-1][0] - time_s, self.step_s)
            if time_s == coming[-1][0] < DAY_S:
                self._switch(coming.pop()[1])
        raise EpanetError("EPANET takes the day in steps of seconds, as it does where a link flips open and shut")

    def snapshot(
        self, time_s: int, volumes_m3: Sequence[float], closed: Sequence[bool] | None, combination: int
    ) -> Moments:
        """One moment, solved from the last one's flows unless those drew a warning."""
        self._set_volumes(volumes_m3)
        if self._warned:
            self._project.restart()
            self._combination = -1
        self._project.set_time_s(Time.ELAPSED, time_s)
        for index, shut in zip(self._controlled, closed or (), strict=False):
            if shut != (self._project.number("getlinkvalue", index, Link.STATE) == State.CLOSED):
                self._project.set_link(index, "CLOSED" if shut else "OPEN")
        self._switch(combination)
        self._warned = True
        warning = self._project.solve()
        self._warned = bool(warning)
        self._read_nodes()
        self._read_links()
        return self._moments([time_s], [warning], bytearray(self._nodes), bytearray(self._links))

    def _moments(self, times_s: list[int], warnings: list[int], node_rows: bytearray, link_rows: bytearray) -> Moments:
        network, units, tanks = self._network, self._network.units, len(self._tanks)
        nodes, links = (np.frombuffer(rows).reshape(len(times_s), -1) for rows in (node_rows, link_rows))
        heads_end = 2 * tanks + len(self._elevations_m)
        outflows = np.hstack([-nodes[:, self._meter_nodes :], links[:, self._meter_links :]])
        return Moments(
            np.array(times_s),
            np.array(warnings),
            nodes[:, :tanks] * units.volume_m3,
            nodes[:, tanks : 2 * tanks] * units.flow_m3h,
            links[:, : len(network.pumps)],
            (nodes[:, 2 * tanks : heads_end] * units.length_m - self._elevations_m) * network.specific_gravity,
            nodes[:, heads_end : self._meter_nodes].sum(axis=1) * units.flow_m3h,
            links[:, len(network.pumps) : self._meter_links] == State.CLOSED.value,
            np.maximum(outflows, 0) @ self._counted * units.flow_m3h,
        )

    def _states_of(self, combination: int) -> dict[int, LinkState]:
        if combination not in self._states:
            running = {name for at, name in enumerate(self._scheduled) if combination >> at & 1}
            states: dict[str, LinkState] = {
                valve.name: valve.resting if running.isdisjoint(valve.pumps) else valve.running
                for valve in self._network.valves_following(self._scheduled)
            }
            for pump in (pump for pump in self._network.pumps if pump.name in self._scheduled):
                states[pump.name] = "CLOSED" if pump.name not in running else "OPEN" if pump.speed == 1 else pump.speed
            valves = (valve for valve in self._network.filling_valves if valve.name in self._scheduled)
            states |= {valve.name: valve.state(valve.name in running) for valve in valves}
            self._states[combination] = {self._project.link(name): state for name, state in states.items()}
        return self._states[combination]

    def _switch(self, combination: int) -> None:
        before = self._states_of(self._combination) if self._combination >= 0 else {}
        for index, state in self._states_of(combination).items():
            if before.get(index) != state:
                self._project.set_link(index, state)
        self._combination = combination

    def _set_volumes(self, volumes_m3: Sequence[float]) -> None:
        for at, volume_m3 in enumerate(volumes_m3):
            self._set_volume(at, volume_m3)

    def _set_volume(self, at: int, volume_m3: float) -> float:
        """Returns the volume that the tank can hold of it."""
        tank = self._network.tanks[at]
        self._moved = True
        self._project.set_volume(self._tanks[at], tank, volume_m3, inset_m=1e-11)
        return min(max(volume_m3, tank.min_m3), tank.max_m3)
