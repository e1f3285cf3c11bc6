"""Which pumps get set points, which tank each follows, and which of them are tuned together."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.health.reference import tanks_fed
from networks.inp.statements import level_tests
from networks.inp.text import epanet_id, sections_of
from networks.network import FillingValve, Network, Pump, Tank
from networks.stations import find_zones
from synthesis.identification.pump_groups import NO_TANK
from synthesis.setpoints.day_parts import DayParts
from synthesis.setpoints.levels import LevelSpace, TunedPump

_FAR_LARGER = 3


@dataclass(frozen=True, eq=False)
class Zone:
    """The pumps that deliver to one pressure zone, with those in series before them."""

    spaces: tuple[LevelSpace, ...]  # the choices of pumps to tune and tanks to follow; the first has every pump
    pumps: frozenset[str]  # all whose cost it answers for, tuned or not
    nodes: frozenset[str]  # that it serves
    suction: frozenset[str]  # the junctions that it draws from, whose pressure it can lower
    stores: frozenset[str]  # the tanks that its water can reach
    links: frozenset[str]  # its pumps and valves, by EPANET's IDs


def tuning_zones(
    network: Network, rival: Network, parts: Mapping[str, DayParts], keep: Collection[str], standby: Collection[str]
) -> tuple[list[Zone], dict[str, str]]:
    """The zones, and why each other pump keeps its controls. `rival` is the network under today's controls."""
    kept = dict.fromkeys(standby, "it is closed in the INP and no control opens it, so it may be out of service")
    kept |= dict.fromkeys(keep, "the settings say so")
    free = [pump for pump in network.pumps if pump.name not in kept]
    fed, kwh_per_m3 = tanks_fed(network, [pump.name for pump in free])
    own, tuned = _own_levels(rival), []
    for pump in free:
        tank, fills = own.get(pump.name) or (next((network.tanks[at] for at in fed[pump.name]), None), None)
        if tank is None:
            kept[pump.name] = NO_TANK
        else:
            tuned.append(TunedPump(pump.name, tank, parts[pump.name], fills))
    # A pump that no level controls today is one that runs more or less all the time.
    tuned.sort(key=lambda each: (-each.own_fills[0] if each.own_fills else -1, kwh_per_m3.get(each.name, np.inf)))
    zones, found = find_zones(network), []
    tanks = {tank.name for tank in network.tanks}
    for pumps, nodes in _together(network, zones, {each.name: each.tank.name for each in tuned}):
        ours = tuple(each for each in tuned if each.name in {pump.name for pump in pumps})
        largest = tuple(_by_largest_tank(each, [network.tanks[at] for at in fed[each.name]]) for each in ours)
        valves = tuple(
            TunedPump(valve.name, own[valve.name][0], parts[pumps[0].name], own[valve.name][1], is_valve=True)
            for valve in network.filling_valves
            if valve.tank in nodes and valve.name in own and valve.name not in keep
        )
        ours += valves
        largest += valves
        choices = dict.fromkeys([ours, tuple(each for each in ours if each.own_fills), largest])
        reached = nodes
        for _ in network.pumps:
            reached = reached.union(*(zones[pump.discharge] for pump in network.pumps if pump.suction in reached))
        suction = frozenset().union(*(zones[pump.suction] for pump in pumps)) - nodes - tanks
        spaces = tuple(LevelSpace(each) for each in choices if each)
        names = frozenset(pump.name for pump in pumps)
        moved = (valve.name for each in (network.valves_following(names), valves) for valve in each)
        links = frozenset(map(epanet_id, [*names, *moved]))
        found.append(Zone(spaces, names, nodes, suction, reached & tanks, links))
    return [zone for zone in found if zone.spaces], kept


def _by_largest_tank(pump: TunedPump, fed: Sequence[Tank]) -> TunedPump:
    """A tank that is small beside another of the pump's says little about the water in store."""
    largest = max([pump.tank, *fed], key=lambda tank: tank.usable_m3)
    return (
        replace(pump, tank=largest, own_fills=None) if largest.usable_m3 > _FAR_LARGER * pump.tank.usable_m3 else pump
    )


def _together(
    network: Network, zones: Mapping[str, frozenset[str]], followed: Mapping[str, str]
) -> list[tuple[list[Pump], frozenset[str]]]:
    """Pumps go together if they share the zone that they deliver to or the tank that they follow.

    A zone without storage cannot part the pumps on its two sides.
    """
    sources = {reservoir.name for reservoir in network.reservoirs}
    stored = sources | {tank.name for tank in network.tanks}
    groups: list[tuple[list[Pump], frozenset[str]]] = []
    for pump in network.pumps:
        nodes = zones[pump.discharge] | zones[followed.get(pump.name, pump.discharge)]
        nodes = (nodes if zones[pump.suction] & stored else nodes | zones[pump.suction]) - sources
        joined = [group for group in groups if group[1] & nodes]
        groups = [group for group in groups if not group[1] & nodes]
        groups.append(([*(p for pumps, _ in joined for p in pumps), pump], nodes.union(*(n for _, n in joined))))
    return groups


def _own_levels(rival: Network) -> dict[str, tuple[Tank, tuple[float, float]]]:
    """For each pump or valve that a falling tank starts: that tank, and the mean fills at which it starts and stops."""
    rows, found = sections_of(rival.inp), {}
    tests = list(level_tests(rows["CONTROLS"], rows["RULES"]))
    switched: list[Pump | FillingValve] = [*rival.pumps, *rival.filling_valves]
    for pump, tank in ((pump, tank) for pump in switched for tank in rival.tanks if tank.usable_m3 > 0):
        levels: dict[tuple[str, bool], list[float]] = {}
        for link, state, (side, subject, level) in tests:
            if (link, subject) == (epanet_id(pump.name), epanet_id(tank.name)) and isinstance(level, float):
                levels.setdefault((side, state not in ("CLOSED", 0)), []).append(level * rival.units.length_m)
        starts, stops = levels.get(("BELOW", True)), levels.get(("ABOVE", False))
        if starts and (stops or pump.name not in found):
            volumes_m3 = np.interp([np.mean(starts), np.mean(stops or np.inf)], tank.levels_m, tank.volumes_m3)
            on, off = ((volumes_m3 - tank.min_m3) / tank.usable_m3).tolist()
            found[pump.name] = tank, (on, off)
    return found
