"""A network made ready for the optimised EPANET 2.3, in which a search runs its trials."""

from dataclasses import replace

import numpy as np

from networks.epanet.binding import fast_library, library
from networks.inp.text import epanet_id, sections_of, text_of
from networks.network import Network, Pump
from networks.stations import MAX_LIFT_M

_LIFTS_M = np.geomspace(MAX_LIFT_M, 0.5, 100)  # between two of these, a straight line is out by under 0.2 %


def optimised(network: Network) -> Network | None:
    """None where that library is not installed.

    EPANET 2.3 shuts a pump of constant power once its flow has stopped, where 2.2 runs it. So each gets its power as a
    head curve.
    """
    if fast_library() is library():
        return None
    rows = sections_of(network.inp)
    by_power = {epanet_id(pump.name): pump for pump in network.pumps if not pump.curve}
    for at, row in enumerate(rows["PUMPS"]):
        if row[0] in by_power:
            pairs = zip(row[3::2], row[4::2], strict=False)
            others = [word for pair in pairs if pair[0].upper().startswith(("SPEE", "PATT")) for word in pair]
            row[3:] = ["HEAD", f"~power{at}", *others]
            rows["CURVES"] += [[f"~power{at}", *point] for point in _curve(by_power[row[0]], network)]
    return replace(network, inp=text_of(rows), fast=True)


def _curve(pump: Pump, network: Network) -> list[tuple[str, str]]:
    flows = replace(pump, speed=1.0).flow_m3h(_LIFTS_M) / network.units.flow_m3h
    heads = _LIFTS_M / network.units.length_m
    return [(f"{flow:.8g}", f"{head:.8g}") for flow, head in zip(flows, heads, strict=True)]
