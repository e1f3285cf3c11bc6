"""Disturbances, applied to a running network at their times."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from analysis.scenarios.disturbances import Disturbance, FireFlow, PumpOutage, PumpWear, StuckSensor
from networks.epanet.hydraulics import Hydraulics
from networks.network import Network
from networks.profile import DAY_S, Array, Seconds


class Timeline:
    """A surge is no part of it, since the day's demands have that in them."""

    def __init__(self, hydraulics: Hydraulics, disturbances: Sequence[Disturbance]) -> None:
        self._hydraulics = hydraulics
        self._disturbances = disturbances
        self._fires = [each for each in disturbances if isinstance(each, FireFlow)]
        self.junctions = list(dict.fromkeys(fire.junction for fire in self._fires))
        self._draws = {name: hydraulics.extra_demand(name) for name in self.junctions}
        self._efficiencies: list[tuple[int, float]] = []  # of the worn pumps, by their places
        self.stuck_m3: dict[int, float] = {}
        self.rewind({})

    def rewind(self, stuck_m3: Mapping[int, float]) -> None:
        """Any time may come next. By then, the sensors of the tanks in these places have stuck."""
        self._next_s = 0.0
        for at, volume_m3 in stuck_m3.items():
            self._stick(at, volume_m3)

    def apply(self, time_s: int) -> int:
        """Returns the seconds for which all stays as it is now, up to a day."""
        if time_s >= self._next_s:
            self._change([each for each in self._disturbances if each.span_s[0] <= time_s < each.span_s[1]])
            edges_s = (edge_s for each in self._disturbances for edge_s in each.span_s if edge_s > time_s)
            self._next_s = min(edges_s, default=math.inf)
        return int(min(self._next_s - time_s, DAY_S))

    def readings_m3(self, volumes_m3: Sequence[float]) -> list[float]:
        """What the tanks' sensors show."""
        return [self.stuck_m3.get(at, volume_m3) for at, volume_m3 in enumerate(volumes_m3)]

    def add_losses(self, powers_kw: Any) -> None:
        """To each pump's power, in place."""
        for at, efficiency in self._efficiencies:
            powers_kw[at] /= efficiency

    def drawn_m3h(self, times_s: Seconds) -> Array:
        """By all fires."""
        flows = (fire.flow_m3h * (fire.span_s[0] <= times_s) * (times_s < fire.span_s[1]) for fire in self._fires)
        return np.asarray(sum(flows, np.zeros(len(times_s))))

    def _change(self, active: Sequence[Disturbance]) -> None:
        network = self._hydraulics.network
        speeds, efficiencies = np.ones((2, len(network.pumps)))
        tanks = [tank.name for tank in network.tanks]
        for each in active:
            if isinstance(each, PumpOutage):
                speeds[each.strikes(network)] = 0
            elif isinstance(each, PumpWear):
                speeds[each.strikes(network)] *= each.speed
                efficiencies[each.strikes(network)] *= each.efficiency
            elif isinstance(each, StuckSensor) and (at := tanks.index(each.tank)) not in self.stuck_m3:
                self._stick(at, float(self._hydraulics.tank_gauges().values()[at]))
        self._hydraulics.limit_pumps(speeds.tolist())
        self._efficiencies = [(at, share) for at, share in enumerate(efficiencies.tolist()) if share < 1]
        for name, draw in self._draws.items():
            draw(sum(fire.flow_m3h for fire in self._fires if fire in active and fire.junction == name))

    def _stick(self, at: int, volume_m3: float) -> None:
        tank = self._hydraulics.network.tanks[at]
        self.stuck_m3[at] = volume_m3
        self._hydraulics.freeze_level(tank, float(tank.level_m(volume_m3)))


def slowed_pumps(network: Network, disturbances: Sequence[Disturbance]) -> set[str]:
    """Those that will at some time not give the speed that is asked of them."""
    slowing = (e for e in disturbances if isinstance(e, PumpOutage) or (isinstance(e, PumpWear) and e.speed < 1))
    return {network.pumps[at].name for each in slowing for at in each.strikes(network)}
