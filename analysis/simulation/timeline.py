"""Disturbances, applied to a running network at their times."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.scenarios.disturbances import Disturbance, FireFlow, PumpOutage, PumpWear, StuckSensor
from networks.epanet.disturbed import DisturbedHydraulics
from networks.profile import DAY_S, Array, Seconds


class Timeline:
    """A surge is no part of it, since the day's demands have that in them."""

    def __init__(self, hydraulics: DisturbedHydraulics, disturbances: Sequence[Disturbance]) -> None:
        self._hydraulics, self._disturbances = hydraulics, disturbances
        self._fires = [each for each in disturbances if isinstance(each, FireFlow)]
        self.junctions = list(dict.fromkeys(fire.junction for fire in self._fires))
        hydraulics.allow_draws(self.junctions)
        self._next_s = 0.0
        self._stuck_m3: dict[int, float] = {}

    def apply(self, time_s: int) -> int:
        """Returns the seconds for which all stays as it is now, up to a day."""
        if time_s >= self._next_s:
            self._change([each for each in self._disturbances if each.span_s[0] <= time_s < each.span_s[1]])
            edges_s = (edge_s for each in self._disturbances for edge_s in each.span_s if edge_s > time_s)
            self._next_s = min(edges_s, default=math.inf)
        return int(min(self._next_s - time_s, DAY_S))

    def readings_m3(self, volumes_m3: Sequence[float]) -> list[float]:
        """What the tanks' sensors show."""
        return [self._stuck_m3.get(at, volume_m3) for at, volume_m3 in enumerate(volumes_m3)]

    def drawn_m3h(self, times_s: Seconds) -> Array:
        """By all fires."""
        flows = (fire.flow_m3h * (fire.span_s[0] <= times_s) * (times_s < fire.span_s[1]) for fire in self._fires)
        return np.asarray(sum(flows, np.zeros(len(times_s))))

    def _change(self, active: Sequence[Disturbance]) -> None:
        hydraulics, network = self._hydraulics, self._hydraulics.network
        shares, tanks = np.ones(len(network.pumps)), [tank.name for tank in network.tanks]
        for each in active:
            if isinstance(each, PumpOutage | PumpWear):
                struck = [not each.pumps or pump.name in each.pumps for pump in network.pumps]
                shares[struck] *= each.speed if isinstance(each, PumpWear) else 0
            elif isinstance(each, StuckSensor) and (at := tanks.index(each.tank)) not in self._stuck_m3:
                self._stuck_m3[at] = float(hydraulics.tank_gauges().values()[at])
                hydraulics.freeze_level(each.tank)
        hydraulics.limit_pumps(shares.tolist())
        for name in self.junctions:
            hydraulics.draw(name, sum(f.flow_m3h for f in self._fires if f in active and f.junction == name))
