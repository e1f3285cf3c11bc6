"""Which EPANET runs a network: WNTR's 2.2, or the optimised 2.3."""

from dataclasses import replace

import numpy as np

from networks.epanet.binding import epanet_version, library, library_23, require_23
from networks.inp.text import epanet_id, sections_of, text_of
from networks.network import Engine, Network, Pump
from networks.stations import MAX_LIFT_M
from networks.support.errors import InputError

_LIFTS_M = np.geomspace(MAX_LIFT_M, 0.5, 100)  # between two of these, a straight line is out by under 0.2 %


def on_engine(network: Network, engine: Engine | None) -> Network:
    """With None, it stays on 2.2 unless it needs 2.3."""
    if engine == "2.2" and network.needs_23:
        raise InputError(f"{network.name}: EPANET 2.2 cannot simulate its {network.needs_23}. Leave out --engine.")
    if engine == "2.3":
        require_23("--engine 2.3")
    network = replace(network, engine=engine) if engine and engine != network.engine else network
    by_power = [pump.name for pump in network.pumps if not pump.curve]
    note = (
        "EPANET 2.3 may stop a pump of constant power for good, and overrates it in SI units, so pump "
        f"{', '.join(by_power)} ran on a head curve of that power. Plain EPANET 2.3 may give other figures."
    )
    is_news = network.engine == "2.3" and by_power and note not in network.notes
    return replace(network, notes=(*network.notes, note)) if is_news else network


def engine_version(network: Network) -> str:
    return epanet_version(network.runs_in_23)


def optimised(network: Network) -> Network | None:
    """For the trials of a search. None where that library is not installed."""
    return None if library_23() is library() else replace(network, fast=True)


def with_power_curves(inp: str, network: Network) -> str:
    """EPANET 2.3 shuts a pump of constant power once its flow has stopped, where 2.2 runs it. So each gets a curve."""
    if all(pump.curve for pump in network.pumps):
        return inp
    rows = sections_of(inp)
    by_power = {epanet_id(pump.name): pump for pump in network.pumps if not pump.curve}
    for at, row in enumerate(rows["PUMPS"]):
        if row[0] in by_power:
            pairs = zip(row[3::2], row[4::2], strict=False)
            others = [word for pair in pairs if pair[0].upper().startswith(("SPEE", "PATT")) for word in pair]
            row[3:] = ["HEAD", f"~power{at}", *others]
            rows["CURVES"] += [[f"~power{at}", *point] for point in _curve(by_power[row[0]], network)]
    return text_of(rows)


def _curve(pump: Pump, network: Network) -> list[tuple[str, str]]:
    flows = replace(pump, speed=1.0).flow_m3h(_LIFTS_M) / network.units.flow_m3h
    heads = _LIFTS_M / network.units.length_m
    # EPANET starts from the mean of the first and last flows, and on this shape it converges only from a low one.
    # So the first stretch is drawn on into negative flows, where no pump works.
    first_flow = 2 * flows[0] - flows[-1]
    first_head = heads[0] + (first_flow - flows[0]) * (heads[1] - heads[0]) / (flows[1] - flows[0])
    points = [(first_flow, first_head), *zip(flows, heads, strict=True)]
    return [(f"{flow:.10g}", f"{head:.10g}") for flow, head in points]
