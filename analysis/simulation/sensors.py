"""How a controller learns of the plant. All that it sees passes through here."""

from dataclasses import replace
from itertools import repeat
from operator import mul

import numpy as np

from analysis.scenarios.demands import Demands
from analysis.simulation.day_log import DayLog
from analysis.simulation.plant import Plant
from analysis.simulation.setup import Setup
from analysis.simulation.solved import VACUUM_M
from networks.epanet.codes import Node
from networks.profile import DAY_S, HOUR_S, Array
from networks.stations import MAX_LIFT_M
from synthesis.controllers.observation import Meters, Observation, Readings


class Instruments:
    """Without `metered`, only the tanks are read, which is quicker."""

    def __init__(self, plant: Plant, metered: bool, setup: Setup) -> None:
        self._plant = plant
        self._sensors, self._model = setup.sensors, setup.model
        self.exact = setup.sensors.exact and setup.model is None
        self._noise: tuple[Demands, int, Array, Array] | None = None
        self.metered = metered
        if metered:
            network = plant.hydraulics.network
            self._junctions = [junction.name for junction in network.junctions]
            self._links = [link.name for links in (network.pumps, network.links) for link in links]
            self._heads = plant.hydraulics.node_gauges((Node.HEAD, self._junctions))
            self._to_m = self._heads.scale * network.specific_gravity
            self._elevations_m = np.array([node.elevation_m for node in network.junctions]) * network.specific_gravity
            self._flows = plant.hydraulics.flow_gauges(self._links)
        intakes = plant.columns["intake"]
        self._intakes = list(zip(intakes, plant.gauges.scale[intakes].tolist(), strict=True))

    def tanks_m3(self, volumes_m3: list[float]) -> list[float]:
        """What the level sensors make of these volumes."""
        timeline = self._plant.timeline
        return timeline.readings_m3(volumes_m3) if timeline else volumes_m3

    def received(
        self, meters: Meters, demands: Demands, day: int, period: int, volumes_m3: list[float], *solved: Readings
    ) -> tuple[list[float], tuple[Readings, ...]]:
        """What arrives at the start of a period at which the sensors have these true values.

        A controller knows a tank's volume only from its level, by its own model of that tank.
        """
        network, sensors = self._plant.hydraulics.network, self._sensors
        levels_m = np.array([tank.level_m(m3) for tank, m3 in zip(network.tanks, volumes_m3, strict=True)])
        level_errors, pressure_errors = self._errors(demands, day)
        read_m = levels_m + sensors.level_sd_m * level_errors[period]
        if solved and sensors.pressure_sd_m:
            solved = (
                replace(solved[0], zero=solved[0].zero - sensors.pressure_sd_m * pressure_errors[period]),
                solved[1],
            )
        meters.under_way = (*meters.under_way, (read_m, solved))[-1 - sensors.delay_periods :]
        read_m, solved = meters.under_way[0]
        meters.level_errors_m = (read_m - levels_m).tolist()
        tanks = (self._model or network).tanks
        return [tank.volume_m3(level_m) for tank, level_m in zip(tanks, read_m.tolist(), strict=True)], solved

    def _errors(self, demands: Demands, day: int) -> tuple[Array, Array]:
        """Standard normal: periods × tanks, and periods × junctions. Every controller meets the same."""
        if self._noise is None or self._noise[0] is not demands or self._noise[1] != day:
            network, random = self._plant.hydraulics.network, demands.sensor_noise(day)
            periods, junctions = DAY_S // demands.period_s, len(network.junctions) * self.metered
            levels = random.standard_normal((periods, len(network.tanks)))
            self._noise = demands, day, levels, random.standard_normal((periods, junctions))
        return self._noise[2:]

    def solved(self) -> tuple[Readings, Readings]:
        """The pressures and the flows of the last solve."""
        self._heads.read()
        self._flows.read()
        heads = bytes(self._heads.raw)
        flows = bytes(self._flows.raw)
        return (
            Readings(self._junctions, heads, self._to_m, self._elevations_m, (VACUUM_M, MAX_LIFT_M)),
            Readings(self._links, flows, self._flows.scale),
        )

    def meter(
        self, meters: Meters, log: DayLog, first_step: int, opening: Observation, closing_m3: list[float]
    ) -> None:
        """Add the period that began with this step. Demand is what came in, less what the tanks seem to have gained."""
        plant = self._plant
        pumped_m3 = log.pumped_m3(first_step)
        seconds = log.seconds[first_step:]
        rows = memoryview(log.gauges[first_step * plant.gauges.raw.nbytes :]).cast("d")
        width = len(plant.gauges.raw)
        intake_m3 = -sum(scale * sum(map(mul, rows[at::width], seconds)) for at, scale in self._intakes) / HOUR_S
        supplied_m3 = intake_m3 + sum(map(mul, pumped_m3, plant.from_reservoir))
        drawn_m3 = [
            -scale * sum(map(mul, map(min, rows[at::width], repeat(0.0)), seconds)) / HOUR_S
            for at, scale in self._intakes
        ]
        meters.drawn_m3.append((drawn_m3 + pumped_m3 @ plant.injected_from).tolist() if plant.injecting else drawn_m3)
        meters.pumped_m3.append(pumped_m3)
        if meters.delay_periods:  # so that it is set against the levels of its own period
            waiting_m3 = (*(meters.supplied_m3 or (0.0,) * meters.delay_periods), supplied_m3)
            supplied_m3, meters.supplied_m3 = waiting_m3[0], waiting_m3[1:]
        meters.demand_m3.append(supplied_m3 - sum(closing_m3) + opening.storage_m3)
