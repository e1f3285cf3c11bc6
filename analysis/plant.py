"""The network as a controller acts on it: its gauges, and the interlock of its stations."""

from collections.abc import Sequence

import numpy as np

from networks.codes import Node
from networks.hydraulics import Hydraulics
from networks.network import Tank
from networks.stations import MAX_LIFT_M
from synthesis.aggregate import Injector

_CURVE_TOLERANCE = 0.02  # of the flow: capacities are measured at nominal demand
_HALVINGS = 10


def level_margin_m3(tank: Tank) -> float:
    """A millimetre of level. EPANET shuts a tank a little before its limit."""
    return 1e-3 * tank.usable_m3 / max(tank.levels_m[-1] - tank.levels_m[0], 1e-3)


class Plant:
    """One row of gauges, read after every solve; `columns` says where each group is in it."""

    def __init__(self, hydraulics: Hydraulics, injectors: Sequence[Injector], monitored: Sequence[str]) -> None:
        network = hydraulics.network
        self.hydraulics, self.injectors = hydraulics, injectors
        self.injecting = hydraulics.drive == "flows"
        self.names = [each.name for each in (hydraulics.stations if self.injecting else network.pumps)]
        tanks, junctions = [tank.name for tank in network.tanks], [node.name for node in network.junctions]
        self.measures_outflow = network.pressure_driven or any(node.has_emitter for node in network.junctions)
        groups = {
            "volume": (Node.VOLUME, tanks),  # volumes and inflows first, as `Hydraulics.advance` needs them
            "inflow": (Node.DEMAND, tanks),
            "intake": (Node.DEMAND, [reservoir.name for reservoir in network.reservoirs]),
            "head": (Node.HEAD, monitored),
            "discharge": (Node.HEAD, hydraulics.outlets if self.injecting else [p.discharge for p in network.pumps]),
            "suction": (Node.HEAD, [e.suction for e in (hydraulics.stations if self.injecting else network.pumps)]),
            "outflow": (Node.DEMAND, junctions if self.measures_outflow else []),
            "deficit": (Node.DEFICIT, [node.name for node in network.consumers] if network.pressure_driven else []),
        }
        ends = np.cumsum([0, *(len(names) for _, names in groups.values())]).tolist()
        self.columns = {key: slice(*span) for key, *span in zip(groups, ends, ends[1:], strict=False)}
        self.gauges = hydraulics.node_gauges(*groups.values())
        self.volumes = hydraulics.node_gauges(groups["volume"])
        self.pumps = hydraulics.pump_gauges()
        reservoirs = {reservoir.name for reservoir in network.reservoirs}
        self.from_reservoir = [each.station.suction in reservoirs for each in injectors]
        self.into_junction = [each.station.discharge in junctions for each in injectors]
        self.springs_m3h = network.base_demands_m3h(inflows=True)

        self.flows_m3h = [0.0] * len(injectors)
        self.throttled_by = ""
        self._lifts: list[tuple[int, int, int, float]] = []
        self._full = [
            (at, len(tanks) + at, (tank.max_m3 - level_margin_m3(tank)) / network.units.volume_m3)
            for at, tank in enumerate(network.tanks)
        ]
        self._overflowing = [limit for limit, tank in zip(self._full, network.tanks, strict=True) if tank.can_overflow]

    def command(self, values: list[float]) -> None:
        self.throttled_by = ""
        if self.injecting:
            self._inject(values)
        elif self.hydraulics.drive == "pumps":
            self.hydraulics.switch(values)

    def settle(self) -> int:
        """Solve the present moment and read the gauges. Returns EPANET's warning code.

        EPANET would force any injection in, at heads of 10⁸ m if need be. A real station cannot: it throttles
        when storage is full or the lift is beyond its pumps, here for the rest of the period.
        """
        code = self.hydraulics.solve()
        self.gauges.read()
        if not self.injecting:
            self.pumps.read()
        elif blocked := self._blocked():
            code = self._throttle(blocked)
        return code

    def _inject(self, flows_m3h: list[float]) -> None:
        self.flows_m3h = flows_m3h
        self.hydraulics.inject(flows_m3h)
        discharge, suction = self.columns["discharge"].start, self.columns["suction"].start
        length_m = self.hydraulics.network.units.length_m
        self._lifts = [
            (at, discharge + at, suction + at, _max_lift_m(injector, flow) / length_m)
            for at, (injector, flow) in enumerate(zip(self.injectors, flows_m3h, strict=True))
            if flow > 0
        ]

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
        """The running stations that cannot deliver their flow."""
        raw, full = self.gauges.raw, self._storage_full()
        return [at for at, discharge, suction, most in self._lifts if full or raw[discharge] - raw[suction] > most]

    def _throttle(self, blocked: list[int]) -> int:
        self.throttled_by = "storage full" if self._storage_full() else "lift beyond the pumps"
        for _ in self.injectors:  # cutting some stations back may not clear the others
            asked, low, high = self.flows_m3h, 0.0, 1.0
            for halving in range(_HALVINGS + 1):
                share = (low + high) / 2 if halving < _HALVINGS else low
                self._inject([flow * share if at in blocked else flow for at, flow in enumerate(asked)])
                code = self.hydraulics.solve()
                self.gauges.read()
                low, high = (low, share) if set(self._blocked()) & set(blocked) else (share, high)
            if not (blocked := self._blocked()):
                break
        return code


def _max_lift_m(injector: Injector, flow_m3h: float) -> float:
    if not injector.on_curve:
        return MAX_LIFT_M
    # Past the pumps' runout no lift is low enough.
    return float(np.interp(flow_m3h * (1 - _CURVE_TOLERANCE), *injector.station.curve, right=-np.inf))
