"""Pumping stations, and the zones that pumps separate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from networks.network import Network, Pump
from networks.profile import Array, Profile
from networks.support.errors import InputError

MAX_LIFT_M = 2000.0  # no water pump lifts more: beyond it a head is EPANET's arithmetic, not physics


@dataclass(frozen=True)
class Station:
    """Pumps in parallel: they lift from the same head into the same node, at the same price."""

    pumps: tuple[Pump, ...]

    @property
    def name(self) -> str:
        return "+".join(pump.name for pump in self.pumps)

    @property
    def suction(self) -> str:
        return self.pumps[0].suction

    @property
    def discharge(self) -> str:
        return self.pumps[0].discharge

    @property
    def price(self) -> Profile:
        return self.pumps[0].price

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        """Flows, rising, and the lift up to which all pumps together deliver each."""
        lifts_m = np.geomspace(MAX_LIFT_M, 0.1, 5000)
        return np.sum([pump.flow_m3h(lifts_m) for pump in self.pumps], axis=0), lifts_m


def find_stations(network: Network) -> tuple[Station, ...]:
    heads = {reservoir.name: reservoir.head_m for reservoir in network.reservoirs}
    groups: dict[object, list[Pump]] = {}
    for pump in network.pumps:
        groups.setdefault((heads.get(pump.suction, pump.suction), pump.discharge, pump.price), []).append(pump)
    return tuple(Station(tuple(pumps)) for pumps in groups.values())


def station_named(stations: Sequence[Station], name: str) -> Station:
    """A station goes by its own name or by that of any of its pumps."""
    for station in stations:
        if name in (station.name, *(pump.name for pump in station.pumps)):
            return station
    known = ", ".join(station.name for station in stations)
    raise InputError(f"settings: the station {name!r} is not in this network. Its stations are: {known}.")


def pumps_drawing(network: Network, reservoir: str) -> tuple[str, ...]:
    """The pumps through which all of a reservoir's water leaves it. There are none if some leaves by gravity."""
    near = frozenset().union(*(zone for zone in find_zones(network).values() if reservoir in zone))
    ends = {node.name for nodes in (network.consumers, network.tanks, network.reservoirs) for node in nodes}
    if near & ends != {reservoir}:
        return ()
    return tuple(pump.name for pump in network.pumps if pump.suction in near)


def find_zones(network: Network) -> dict[str, frozenset[str]]:
    """For each node, the nodes that it reaches without passing a pump or a reservoir.

    A zone includes the reservoirs at its edge; a reservoir's own zone is itself.
    """
    import networkx as nx

    reservoirs = {reservoir.name for reservoir in network.reservoirs}
    graph = nx.Graph()
    graph.add_nodes_from(node.name for nodes in (network.junctions, network.tanks) for node in nodes)
    graph.add_edges_from((link.start, link.end) for link in network.links if not link.always_closed)
    zones = {name: frozenset([name]) for name in reservoirs}
    for inner in nx.connected_components(graph.subgraph(set(graph) - reservoirs)):
        zones.update(dict.fromkeys(inner, frozenset(inner | nx.node_boundary(graph, inner))))
    return zones


def tanks_drawn(network: Network) -> dict[str, set[str]]:
    """For each pump, the tanks that it depends on: those of the nearest zones upstream that have no reservoir."""
    zones, reservoirs = find_zones(network), {reservoir.name for reservoir in network.reservoirs}
    tanks, found = {tank.name for tank in network.tanks}, {}
    for pump in network.pumps:
        reached, waiting = {zones[pump.suction]}, [zones[pump.suction]]
        while waiting:
            if not (zone := waiting.pop()) & (tanks | reservoirs):
                upstream = {zones[other.suction] for other in network.pumps if other.discharge in zone} - reached
                reached |= upstream
                waiting += upstream
        found[pump.name] = {name for zone in reached if not zone & reservoirs for name in zone & tanks}
    return found


def parallel_pumps(network: Network) -> dict[str, tuple[str, ...]]:
    """For each pump, all that lift from its zone into the same other zone, so that one meter may have their flow."""
    zones = find_zones(network)
    sides = {pump.name: (zones[pump.suction], zones[pump.discharge]) for pump in network.pumps}
    return {name: tuple(other for other in sides if sides[other] == sides[name]) for name in sides}
