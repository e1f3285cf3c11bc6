"""The setting `plant`: a network that is simulated in place of the one that the policies know."""

import base64
from collections.abc import Mapping
from typing import Any

from networks.inp.reader import read_inp_bytes, read_network
from networks.network import Network
from networks.support.errors import InputError
from networks.support.words import some


def read_plant(given: Any) -> Network:
    """From anything that names a network, or from a `plant_table`."""
    if not isinstance(given, Mapping):
        return read_network(given)
    try:
        data, name = base64.b64decode(given["inp_base64"]), str(given["name"])
    except (KeyError, TypeError, ValueError):
        raise InputError("settings: the saved plant is damaged. Give its INP again with --plant.") from None
    return read_inp_bytes(data, name, given.get("encoding"))


def plant_table(plant: Network) -> dict[str, str]:
    table = {"name": plant.name, "inp_base64": base64.b64encode(plant.source).decode()}
    return table | {"encoding": plant.encoding} if plant.encoding else table


def require_same_elements(plant: Network, model: Network) -> None:
    for kind in ("junctions", "reservoirs", "tanks", "pumps", "links"):
        ours, theirs = ([each.name for each in getattr(network, kind)] for network in (plant, model))
        if ours != theirs:
            odd = sorted(set(ours) ^ set(theirs))
            how = f"only one of them has {some(odd)}" if odd else "their order differs"
            raise InputError(
                f"plant: {plant.name} and {model.name} differ in their {kind}, as {how}. "
                "Make the plant from a copy of the model, and change only its figures and its controls."
            )
    if plant.clock_start_s != model.clock_start_s:
        raise InputError(f"plant: {plant.name} and {model.name} start at different clock times. Give both the same.")
