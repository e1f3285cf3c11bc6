"""The disturbances that a stress test tries."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.scenarios.disturbances import DemandSurge, Disturbance, FireFlow, PumpOutage, PumpWear, StuckSensor
from networks.network import Network
from networks.profile import DAY_S
from networks.stations import find_zones
from networks.support.display import FLOW
from networks.support.words import percent

WEEK_DAYS = 7
_WORK = 40_000_000  # hydraulic steps × junctions in all tests of one controller
_FEWEST_STARTS_H = 4


@dataclass(frozen=True)
class StressCase:
    """Its disturbance starts at 0, and is moved to the test's first day."""

    name: str
    title: str
    disturbance: Disturbance
    days: int  # that are watched, from the start of the first
    every_h: int  # the hours between the starts that are tried, to find the worst


def standard_cases(network: Network, fires: Sequence[FireFlow]) -> list[StressCase]:
    """On a very large network they are tried from fewer hours of the day."""
    cases = list(_cases(network, fires, [tank.name for tank in network.tanks if tank.usable_m3 > 0]))
    days = sum(case.days * 24 / case.every_h for case in cases)
    fewer = min(math.ceil(days * DAY_S / network.hydraulic_step_s * len(network.junctions) / _WORK), _FEWEST_STARTS_H)
    return [replace(case, every_h=min(fewer * case.every_h, 24)) for case in cases]


def _cases(network: Network, fires: Sequence[FireFlow], sensors: Sequence[str]) -> Iterator[StressCase]:
    yield StressCase("power_cut", "A power cut of two hours", PumpOutage(hours=2), 2, 1)
    for name in largest_pumps(network):
        yield StressCase(f"pump_lost:{name}", f"Pump {name} lost for a day", PumpOutage(pumps=(name,), hours=24), 2, 1)
    for fire in fires:
        title = f"A fire flow of {FLOW.text(fire.flow_m3h)} at {fire.junction} for {fire.hours:g} h"
        yield StressCase(f"fire_flow:{fire.junction}", title, fire, 1 + math.ceil((fire.hours or 0) / 24), 1)
    yield StressCase("high_demand", "A week of demand 20 % higher", DemandSurge(factor=1.2), WEEK_DAYS, 24)
    wear = PumpWear()
    speed, efficiency = percent(wear.speed), percent(wear.efficiency)
    title = f"A week of pumps worn to {speed} of their speed and {efficiency} of their efficiency"
    yield StressCase("worn_pumps", title, wear, WEEK_DAYS, 24)
    for tank in sensors:
        yield StressCase(f"stuck_sensor:{tank}", f"The level sensor of tank {tank} stuck", StuckSensor(tank=tank), 3, 3)


def largest_pumps(network: Network) -> list[str]:
    """Of each station, which is the pumps that work between the same two zones: the one of most hydraulic power."""
    zones, lifts_m = find_zones(network), np.geomspace(1, 500, 200)
    sources = frozenset(reservoir.name for reservoir in network.reservoirs)
    stations: dict[object, list[tuple[float, str]]] = {}
    for pump in (pump for pump in network.pumps if not pump.never_runs):
        ends = zones[pump.suction] - sources or sources, zones[pump.discharge]
        stations.setdefault(ends, []).append((float((pump.flow_m3h(lifts_m) * lifts_m).max()), pump.name))
    return [max(pumps, key=lambda each: each[0])[1] for pumps in stations.values()]
