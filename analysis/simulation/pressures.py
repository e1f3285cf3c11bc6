"""The least pressure that each junction must have."""

from collections.abc import Mapping

from networks.network import Network
from networks.support.errors import InputError

EVERYWHERE = "*"  # in place of a node's name: every consumer that has no minimum pressure of its own


def required_pressures_m(network: Network, given_m: Mapping[str, float]) -> dict[str, float]:
    by_node_m = dict(given_m)
    everywhere_m = by_node_m.pop(EVERYWHERE, 0.0)
    names = {junction.name for junction in network.junctions}
    if unknown := [name for name in by_node_m if name not in names]:
        raise InputError(f"min_pressure: {network.name} has no junction {unknown[0]!r}. Use an ID from [JUNCTIONS].")
    if not network.consumers:
        raise InputError(f"{network.name}: no junction has a demand, so there is nothing to validate. Add demands.")
    return {**dict.fromkeys((consumer.name for consumer in network.consumers), everywhere_m), **by_node_m}
