"""Whether a network is laid out as the paper's: sources, pumping stations, and one zone with tanks."""

from networks.network import Network
from networks.stations import find_zones
from networks.support.display import VOLUME
from networks.support.words import some
from synthesis.errors import UnfitNetworkError

REMEDY = "Use --mode pumps, which measures any network and switches its real pumps."


def require_pump_and_tank(network: Network) -> None:
    lacks = []
    if not network.pumps:
        lacks.append("it has no pump, so there is nothing to schedule")
    if not network.stores_water:
        lacks.append("it has no tank with room to store water, so pumping cannot move to cheaper hours")
        lacks += [
            f"tank {tank.name} holds only {VOLUME.text(tank.usable_m3, '.3g')}, against "
            f"{VOLUME.text(network.daily_demand_m3, ',.0f')} a day"
            for tank in network.tanks[:6]
        ]
        lacks += [
            f"tank {node.name} has a diameter of 0, which makes it a reservoir in EPANET, even with a volume curve"
            for node in network.reservoirs
            if node.listed_as_tank
        ]
    if lacks:
        remedy = (
            "Add what is missing to [PUMPS] or [TANKS]. A tank needs a diameter above 0, and each point of a volume "
            "curve gives the level first and then the volume."
        )
        raise UnfitNetworkError(network.name, tuple(lacks), remedy, "has nothing to schedule")


def storage_zone(network: Network) -> frozenset[str]:
    """The nodes that the tanks serve. Raises `UnfitNetworkError` with every reason why there is no such zone."""
    require_pump_and_tank(network)
    zones = find_zones(network)
    reservoirs = {reservoir.name for reservoir in network.reservoirs}
    tanks_by_zone: dict[frozenset[str], list[str]] = {}
    for tank in network.tanks:
        tanks_by_zone.setdefault(zones[tank.name], []).append(tank.name)
    stored = frozenset().union(*tanks_by_zone)
    boosters = [p.name for p in network.pumps if p.suction in stored - reservoirs or not zones[p.suction] & reservoirs]
    aside = [p.name for p in network.pumps if p.name not in boosters and p.discharge not in stored - reservoirs]

    reasons = []
    if len(tanks_by_zone) > 1:
        groups = some(f"({some(names)})" for names in tanks_by_zone.values())
        reasons.append(f"its tanks lie in {len(tanks_by_zone)} zones that pipes alone do not join: {groups}")
    if gravity := stored & reservoirs:
        reasons.append(f"a pipe or valve joins the tanks' zone to a reservoir, past any pump: {some(sorted(gravity))}")
    if boosters:
        reasons.append(f"pumps draw from the tanks' zone or from other pumps, not from a source: {some(boosters)}")
    if aside:
        reasons.append(f"pumps deliver where there is no tank: {some(aside)}")
    if network.rules_watching_pumps:
        reasons.append(
            "rules move pipes or valves on the state of a pump, which an injected flow does not have: "
            + some(network.rules_watching_pumps)
        )
    if not any(consumer.name in stored for consumer in network.consumers):
        reasons.append("no junction with a demand is connected to a tank")
    if reasons:
        raise UnfitNetworkError(network.name, tuple(reasons), REMEDY)
    return stored
