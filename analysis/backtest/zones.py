"""The parts of a network whose water can be balanced: every link into each has a meter."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.backtest.grid import Meter
from networks.network import Link, Network
from networks.profile import HOUR_S, Array, Seconds
from networks.records.readings import Readings
from networks.stations import find_zones
from networks.support.words import some


@dataclass(frozen=True, eq=False)
class Zone:
    name: str  # of its tanks, or of its first consumer
    nodes: frozenset[str]
    tanks: list[int]  # their places in the network
    inflows: tuple[Meter, ...]
    outflows: tuple[Meter, ...]
    unknown: str | None  # why its demand cannot be worked out

    def modelled_m3(self, network: Network, starts_s: Seconds, step_s: int, springs: bool = False) -> Array:
        """The INP's demand in each interval; or what its negative demands bring in."""
        inside = np.array([junction.name in self.nodes for junction in network.junctions])
        total_m3h = np.zeros(len(starts_s))
        for pattern, bases_m3h in network.base_demands_m3h(inflows=springs).items():
            if base_m3h := bases_m3h @ inside:
                total_m3h += base_m3h * pattern.mean(starts_s, step_s)
        return total_m3h * step_s / HOUR_S


def balance_zones(network: Network, read: Readings) -> list[Zone]:
    """Each before those that feed it."""
    metered = {name for meter in read.flows_m3h for name in meter}
    # A pump without a meter joins its two sides as a pipe does.
    running = [pump for pump in network.pumps if pump.name in read.states or not pump.never_runs]
    joining = [Link(pump.name, pump.suction, pump.discharge, False) for pump in running if pump.name not in metered]
    links = [link for link in network.links if link.name not in metered]
    parts = find_zones(replace(network, links=(*links, *joining)))
    ends = {link.name: (link.start, link.end) for link in network.links}
    ends |= {pump.name: (pump.suction, pump.discharge) for pump in network.pumps}
    starting, ending = ({m: {parts[ends[name][side]] for name in m} for m in read.flows_m3h} for side in (0, 1))
    zones = []
    for nodes in dict.fromkeys(parts[node.name] for each in (network.tanks, network.consumers) for node in each):
        tanks = {at: tank.name for at, tank in enumerate(network.tanks) if tank.name in nodes}
        consumers = [junction.name for junction in network.consumers if junction.name in nodes]
        inflows = tuple(meter for meter in ending if nodes in ending[meter] - starting[meter])
        outflows = tuple(meter for meter in ending if nodes in starting[meter] - ending[meter])
        shared = [*(m for m in inflows if len(ending[m]) > 1), *(m for m in outflows if len(starting[m]) > 1)]
        unknown = None
        if sources := [each.name for each in network.reservoirs if each.name in nodes]:
            pumps = some(link.name for link in joining if link.end in nodes)
            unknown = f"no meter has what {some(sources)} gives" + f", nor the flow of pump {pumps}" * bool(pumps)
        elif unread := [name for name in tanks.values() if name not in read.volumes_m3]:
            unknown = f"there is no level of tank {some(unread)}"
        elif shared:
            unknown = f"the meter of {'+'.join(shared[0])} has the water of another zone too"
        elif not consumers:
            unknown = "it has no consumer in the INP"
        name = "+".join(tanks.values()) or f"around {consumers[0]}"
        zones.append(Zone(name, nodes, list(tanks), inflows, outflows, unknown))
    return _downstream_first(zones)


def _downstream_first(zones: list[Zone]) -> list[Zone]:
    ordered: list[Zone] = []
    while waiting := [zone for zone in zones if zone not in ordered]:
        fed = {meter for zone in waiting for meter in zone.inflows}
        ordered.append(next((zone for zone in waiting if fed.isdisjoint(zone.outflows)), waiting[0]))
    return ordered
