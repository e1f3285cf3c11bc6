"""Logged steps as arrays, and the power that they drew. No figure that is only EPANET's arithmetic is paid for."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from analysis.simulation.day_log import DayLog
from analysis.simulation.plant import Plant
from networks.epanet.codes import UNBALANCED
from networks.profile import Array
from networks.stations import MAX_LIFT_M
from networks.units import KWH_PER_M3_PER_M

VACUUM_M = -10.0  # water boils at about this pressure; what EPANET reports below it is arithmetic
_LIFTS_M = np.geomspace(0.1, MAX_LIFT_M, 200)  # at which a pump's curve is read
_CURVE_MARGIN = 1.1


class Solved:
    """Arrays have a row for each hydraulic step. `last_lifts_m` has each station's last real lift before them."""

    def __init__(self, plant: Plant, logs: Sequence[DayLog], last_lifts_m: Array) -> None:
        self._plant = plant
        self.codes = list(chain.from_iterable(log.codes for log in logs))
        steps = len(self.codes)
        self._table = np.frombuffer(b"".join([log.gauges for log in logs])).reshape(steps, -1) * plant.gauges.scale
        flows = chain.from_iterable(chain.from_iterable(log.flows_m3h for log in logs))
        self.flows_m3h = np.fromiter(flows, float).reshape(steps, -1)
        self.last_lifts_m = last_lifts_m
        self.has_power = np.ones((steps, 0), dtype=bool)
        """For real pumps, whether EPANET gave a number."""
        lifts_m = self.read("discharge") - self.read("suction")
        if plant.injecting:
            self.power_kw = self._injected_kw(lifts_m)
            return
        power_kw = np.frombuffer(b"".join([log.pumps for log in logs])).reshape(steps, -1)[:, len(plant.names) :]
        if UNBALANCED in self.codes:
            power_kw = self._without_impossible_duties(power_kw, lifts_m)
        self.has_power = np.isfinite(power_kw)
        self.power_kw = np.where(self.has_power & (np.abs(lifts_m) < MAX_LIFT_M), power_kw, 0)

    def read(self, group: str) -> Array:
        """One of the plant's groups of gauges."""
        return self._table.take(self._plant.columns[group], axis=1)

    @property
    def drawn_m3h(self) -> Array:
        """From each reservoir, through pumps, by gravity or as injected flow. Water that flows back is not set off."""
        drawn_m3h = np.maximum(-self.read("intake"), 0)
        return (
            np.asarray(drawn_m3h + self.flows_m3h @ self._plant.injected_from) if self._plant.injecting else drawn_m3h
        )

    def _injected_kw(self, lifts_m: Array) -> Array:
        plant = self._plant
        ground_m = plant.elevations_m.min() + VACUUM_M
        converged = np.not_equal(self.codes, UNBALANCED)[:, None]
        valid = (lifts_m < MAX_LIFT_M) & (self.read("discharge") > ground_m) & converged
        # Where the network has run dry EPANET has no head to give; the last real lift stands in.
        rows = np.maximum.accumulate(np.where(valid, np.arange(1, len(valid) + 1)[:, None], 0))
        lifts_m = np.take_along_axis(np.vstack([self.last_lifts_m, lifts_m]), rows, axis=0)
        self.last_lifts_m = lifts_m[-1]
        kwh_per_m3 = KWH_PER_M3_PER_M * plant.hydraulics.network.specific_gravity * np.maximum(lifts_m, 0)
        return np.asarray(kwh_per_m3 * self.flows_m3h / [injector.efficiency for injector in plant.injectors])

    def _without_impossible_duties(self, power_kw: Array, lifts_m: Array) -> Array:
        """A step that did not converge can have a pump do a million times what its curve allows."""
        pumps = self._plant.hydraulics.network.pumps
        curves_m3h = np.reshape([pump.flow_m3h(_LIFTS_M) for pump in pumps], (-1, len(_LIFTS_M))).T * _CURVE_MARGIN
        most_m3h = curves_m3h[0]
        most_work = (curves_m3h * _LIFTS_M[:, None]).max(axis=0)
        beyond = (self.flows_m3h > most_m3h) | (np.abs(self.flows_m3h * lifts_m) > most_work)
        impossible = np.equal(self.codes, UNBALANCED)[:, None] & beyond
        self.flows_m3h = np.where(impossible, np.minimum(self.flows_m3h, most_m3h), self.flows_m3h)
        return np.where(impossible, 0, power_kw)
