"""The network as a controller acts on it: its gauges, and the interlock of its stations."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from analysis.scenarios.disturbances import Disturbance
from analysis.simulation.setup import Start
from analysis.simulation.timeline import Timeline
from networks.bill import Bill
from networks.epanet.codes import UNBALANCED, Node
from networks.epanet.hydraulics import Gauges, Hydraulics
from networks.profile import HOUR_S
from networks.stations import MAX_LIFT_M, find_zones
from networks.support.errors import EpanetError
from synthesis.single_tank.aggregate import Injector

_CURVE_TOLERANCE = 0.02  # of the flow: capacities are measured at nominal demand
_PRECISION = 5e-4  # of a throttled flow
_NO_FLOW_M3H = 0.01
_FURTHER_SOLVES = 5  # of a moment that did not converge, each with the INP's Trials
_DEAD_BAND = 0.02  # of the usable storage


class Plant:
    """One row of gauges, read after every solve; `columns` says where each group is in it."""

    def __init__(
        self,
        hydraulics: Hydraulics,
        injectors: Sequence[Injector],
        required_m: Mapping[str, float],
        interlock: bool,
        disturbances: Sequence[Disturbance] = (),
        water_age: bool = False,
    ) -> None:
        network = hydraulics.network
        self.hydraulics = hydraulics
        self.injectors = injectors
        self.required_m = required_m
        monitored = list(required_m)
        self.timeline = Timeline(hydraulics, disturbances) if disturbances else None
        self.ages = hydraulics.track_age() if water_age else None
        drawing = dict.fromkeys(
            [*(n.name for n in network.consumers), *(self.timeline.junctions if self.timeline else ())]
        )
        self.injecting = hydraulics.drive == "flows"
        self.switching = hydraulics.drive == "pumps"
        self.names = [each.name for each in (hydraulics.stations if self.injecting else network.pumps)]
        self.bill = Bill.of(network, [injector.station for injector in injectors] if self.injecting else None)
        self.opening_lifts_m = np.array([injector.lift_m for injector in injectors])
        tanks = [tank.name for tank in network.tanks]
        junctions = [node.name for node in network.junctions]
        self.measures_outflow = network.pressure_driven or any(node.has_emitter for node in network.junctions)
        groups = {
            "volume": (Node.VOLUME, tanks),  # volumes and inflows first, as `Hydraulics.advance` needs them
            "inflow": (Node.DEMAND, tanks),
            "intake": (Node.DEMAND, [reservoir.name for reservoir in network.reservoirs]),
            "head": (Node.HEAD, monitored),
            "discharge": (Node.HEAD, hydraulics.outlets if self.injecting else [p.discharge for p in network.pumps]),
            "suction": (Node.HEAD, [e.suction for e in (hydraulics.stations if self.injecting else network.pumps)]),
            "outflow": (Node.DEMAND, junctions if self.measures_outflow else []),
            "deficit": (Node.DEFICIT, list(drawing) if network.pressure_driven else []),
        }
        # Each value is read once, though a station's outlet may be a consumer too.
        wanted = list(dict.fromkeys((what, name) for what, names in groups.values() for name in names))
        places = {each: at for at, each in enumerate(wanted)}
        self.columns = {key: [places[what, name] for name in names] for key, (what, names) in groups.items()}
        self.gauges = hydraulics.node_gauges(*((what, [name]) for what, name in wanted))
        self._solve_network = hydraulics.solve
        self._read_gauges = self.gauges.read
        self._volumes = hydraulics.node_gauges(groups["volume"])
        self._volume_m3 = network.units.volume_m3
        self._flow_m3h = network.units.flow_m3h
        self.pumps = hydraulics.pump_gauges()
        self.elements: Sequence[Gauges] = ()  # that are read at every step, if steps are recorded
        reservoirs = {reservoir.name for reservoir in network.reservoirs}
        self.from_reservoir = [each.station.suction in reservoirs for each in injectors]
        draws = [[each.station.suction == source.name for source in network.reservoirs] for each in injectors]
        self.injected_from = np.array(draws, dtype=float).reshape(len(injectors), len(reservoirs))
        self.into_junction = [each.station.discharge in junctions for each in injectors]
        elevations_m = {junction.name: junction.elevation_m for junction in network.junctions}
        self.elevations_m = np.array([elevations_m[name] for name in monitored])
        zones = find_zones(network)
        in_zone = [[tank in zones[pump.discharge] for pump in network.pumps] for tank in tanks]
        self.fills_tanks = np.array(in_zone, dtype=bool).reshape(len(tanks), len(network.pumps))
        self.springs_m3h = network.base_demands_m3h(inflows=True)

        self.flows_m3h = [0.0] * len(injectors)
        self.throttled_by = ""
        self._resume_m3h: list[float] | None = None
        self._lifts: list[tuple[int, int, int, float]] = []
        discharge, suction = self.columns["discharge"], self.columns["suction"]
        self._curves = [
            (at, discharge[at], suction[at], *_lift_table(injector, network.units.length_m))
            for at, injector in enumerate(injectors if interlock else ())
        ]
        self._full = [
            (at, len(tanks) + at, (tank.max_m3 - tank.millimetre_m3) / network.units.volume_m3)
            for at, tank in enumerate(network.tanks)
        ]
        self._overflowing = [limit for limit, tank in zip(self._full, network.tanks, strict=True) if tank.can_overflow]

    def volumes_m3(self) -> list[float]:
        self._volumes.read()
        raw: list[Any] = self._volumes.raw.tolist()
        return raw if self._volume_m3 == 1 else [volume * self._volume_m3 for volume in raw]

    def storage_empty(self) -> bool:
        tanks = zip(self.hydraulics.network.tanks, self.volumes_m3(), strict=True)
        return bool(self._full) and all(volume_m3 <= tank.min_m3 + tank.millimetre_m3 for tank, volume_m3 in tanks)

    def tanks_at_a_limit(self) -> list[str]:
        tanks = zip(self.hydraulics.network.tanks, self.volumes_m3(), strict=True)
        return [tank.name for tank, m3 in tanks if min(m3 - tank.min_m3, tank.max_m3 - m3) <= 10 * tank.millimetre_m3]

    def restart(self, start: Start, first_day: int, speeds: list[float] | None) -> None:
        """The pumps that a controller switches are off, unless they are given these speeds."""
        if self.injecting:
            self.command([0.0] * len(self.injectors))
        self.hydraulics.restart(start.volumes_m3)
        if self.ages:
            self.hydraulics.restart_age()
        self.hydraulics.resume(first_day, start.links)
        if speeds and self.switching:
            self.command(speeds)

    def look(self, time_s: int) -> None:
        """Solve the present moment for the sensors alone. If that fails, the run's own first step will say so."""
        if self.timeline:
            self.timeline.apply(time_s)
        with suppress(EpanetError):
            self._solve_network()

    def command(self, values: list[float]) -> None:
        self.throttled_by = ""
        self._resume_m3h = None
        if self.injecting:
            if values != self.flows_m3h:
                self._inject(values)
        elif self.switching:
            self.hydraulics.switch(values)

    def settle(self) -> int:
        """Solve the present moment and read the gauges. Returns EPANET's warning code.

        EPANET would force any injection in, at heads of 10⁸ m if need be. Real stations cannot: they
        cut out when storage is full, and deliver less when the lift is beyond their pumps.
        """
        if self._resume_m3h:
            self._inject(self._resume_m3h)
            self._resume_m3h = None
        code = self._solve_network()
        self._read_gauges()
        if not self.injecting:
            self.pumps.read()
            if self.timeline:
                self.timeline.add_losses(self.pumps.raw[len(self.names) :])
            self.flows_m3h = [flow * self._flow_m3h for flow in self.pumps.raw[: len(self.names)]]
        elif not self._lifts:
            pass  # no station runs, or the interlock is off
        elif self._storage_full():
            # Matching the demand exactly would leave EPANET flipping the full tanks open and shut.
            self.throttled_by, self._resume_m3h = "storage full", self.flows_m3h
            self._inject([0.0] * len(self.flows_m3h))
            code = self._solve()
        elif blocked := self._blocked():
            self.throttled_by = self.throttled_by or "lift beyond the pumps"
            code = self._throttle(blocked)
        return code

    def recover(self) -> int:
        """Settle a moment again that did not converge: onwards from where EPANET gave up, and then from scratch."""
        for attempt in range(2 * _FURTHER_SOLVES):
            if attempt == _FURTHER_SOLVES:
                self.hydraulics.start_afresh()
            if (code := self.settle()) != UNBALANCED:
                break
        return code

    def advance(self, max_s: int) -> int:
        """Move on to the next event, or until a cut-out has drained its dead band. Returns the seconds passed."""
        if not self._resume_m3h:
            return self.hydraulics.advance(self.gauges, max_s)
        network = self.hydraulics.network
        outflow_m3h = -sum(self.gauges.raw[at] for at in self.columns["inflow"]) * network.units.flow_m3h
        hours = _DEAD_BAND * network.usable_storage_m3 / max(outflow_m3h, 1e-6)
        return self.hydraulics.advance(self.gauges, max(round(hours * HOUR_S), 1))

    def _solve(self) -> int:
        code = self._solve_network()
        self._read_gauges()
        return code

    def _inject(self, flows_m3h: list[float]) -> None:
        self.flows_m3h = flows_m3h
        self.hydraulics.inject(flows_m3h)
        self._lifts.clear()
        for at, discharge, suction, flows, lifts in self._curves:
            if flows_m3h[at] > 0:
                self._lifts.append((at, discharge, suction, lifts[bisect(flows, flows_m3h[at])]))

    def _storage_full(self) -> bool:
        raw = self.gauges.raw
        for volume, inflow, full in self._overflowing:
            if raw[volume] >= full and raw[inflow] > 0:
                return True
        for volume, inflow, full in self._full:
            if raw[volume] < full or raw[inflow] < 0:
                return False
        return bool(self._full)

    def _blocked(self) -> list[int]:
        """The running stations whose pumps cannot lift their flow."""
        raw, blocked = self.gauges.raw, []
        for at, discharge, suction, most in self._lifts:
            if raw[discharge] - raw[suction] > most:
                blocked.append(at)
        return blocked

    def _throttle(self, blocked: list[int]) -> int:
        """Cut these stations back to what they can deliver, for the rest of the period."""
        for _ in self.injectors:  # that may leave others blocked
            asked, low, high = self.flows_m3h, 0.0, 1.0
            while (high - low) * max(asked) > max(_PRECISION * high * max(asked), _NO_FLOW_M3H):
                share = (low + high) / 2
                self._solve_cut(asked, blocked, share)
                low, high = (low, share) if set(self._blocked()) & set(blocked) else (share, high)
            code = self._solve_cut(asked, blocked, low)
            if not (blocked := self._blocked()):
                break
        return code

    def _solve_cut(self, flows_m3h: list[float], stations: list[int], share: float) -> int:
        self._inject([flow * share if at in stations else flow for at, flow in enumerate(flows_m3h)])
        return self._solve()


def _lift_table(injector: Injector, length_m: float) -> tuple[list[float], list[float]]:
    """Rising flows, and for each gap between them the most that the station lifts, in the INP's unit."""
    if not injector.on_curve:
        return [], [MAX_LIFT_M / length_m]
    flows_m3h, lifts_m = injector.station.curve
    # Past the pumps' runout no lift is low enough.
    return (flows_m3h * (1 + _CURVE_TOLERANCE)).tolist(), [*(lifts_m / length_m).tolist(), -np.inf]
