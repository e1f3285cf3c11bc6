"""A network with other pumps and demands, as records have shown them to be."""

from collections.abc import Mapping
from dataclasses import replace

from networks.inp.text import Sections, epanet_id, sections_of, text_of
from networks.network import Network, Pump


def with_speeds(network: Network, speeds: Mapping[str, float]) -> Network:
    """Each of these pumps gives what it would at that share of its speed, by the affinity laws."""
    rows, by_id = sections_of(network.inp), {epanet_id(name): speed for name, speed in speeds.items() if speed != 1}
    for at, row in enumerate(rows["PUMPS"]):
        if speed := by_id.get(row[0]):
            _slow_down(row, speed, rows, f"~as-recorded-{at + 1}")
    pumps = tuple(_at_speed(pump, speeds.get(pump.name, 1.0)) for pump in network.pumps)
    return replace(network, inp=text_of(rows), pumps=pumps) if by_id else network


def with_demand_factors(inp: str, factors: Mapping[str, float]) -> str:
    """The text, with the consumption of these junctions times their factors."""
    rows, by_id = sections_of(inp), {epanet_id(name): factor for name, factor in factors.items()}
    for section, place in (("JUNCTIONS", 2), ("DEMANDS", 1)):
        for row in rows[section]:
            if row[0] in by_id and len(row) > place and float(row[place]) > 0:
                row[place] = f"{float(row[place]) * by_id[row[0]]:.8g}"
    return text_of(rows)


def _slow_down(row: list[str], speed: float, rows: Sections, curve: str) -> None:
    for at in range(3, len(row) - 1, 2):
        if row[at].upper().startswith("HEAD"):
            points = [(float(each[1]), float(each[2])) for each in rows["CURVES"] if each[0] == row[at + 1]]
            rows["CURVES"] += [[curve, f"{flow * speed:.8g}", f"{head * speed**2:.8g}"] for flow, head in points]
            row[at + 1] = curve
        elif row[at].upper().startswith("POWE"):
            row[at + 1] = f"{float(row[at + 1]) * speed**3:.8g}"


def _at_speed(pump: Pump, speed: float) -> Pump:
    curve = tuple((flow_m3h * speed, head_m * speed**2) for flow_m3h, head_m in pump.curve)
    return replace(pump, curve=curve, power_kw=pump.power_kw * speed**3)
