"""What a controller sees, and the controllers that run on the closed loop."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.scenario import Demands
from networks.errors import InputError
from networks.hydraulics import Drive
from networks.network import Network
from networks.profile import DAY_S, HOUR_S
from synthesis.follower import Follower
from synthesis.policy import Policy


@dataclass
class Meters:
    """Readings since the tanks were last set to their starting levels, one for each period."""

    network: Network
    names: list[str]  # of the stations or pumps that a controller sets
    period_s: int
    periods: int = 0
    pumped_m3: list[list[float]] = field(default_factory=list)
    demand_m3: list[float] = field(default_factory=list)


class Observation:
    """What an operator sees at the start of a period."""

    __slots__ = ("_meters", "_volumes_m3", "day", "elapsed_periods", "period")

    def __init__(self, day: int, period: int, volumes_m3: list[float], meters: Meters) -> None:
        self.day = day
        """The first is 1."""
        self.period = period
        """Of the day; the first is 0."""
        self.elapsed_periods = meters.periods
        """0 whenever the tanks have just been set to their starting levels."""
        self._volumes_m3, self._meters = volumes_m3, meters

    @property
    def clock_hour(self) -> float:
        return (self._meters.network.clock_start_s + self.period * self._meters.period_s) % DAY_S / HOUR_S

    @property
    def storage_m3(self) -> float:
        """In all tanks together."""
        return sum(self._volumes_m3)

    @property
    def tank_volumes_m3(self) -> dict[str, float]:
        return {tank.name: m3 for tank, m3 in zip(self._meters.network.tanks, self._volumes_m3, strict=True)}

    @property
    def tank_levels_m(self) -> dict[str, float]:
        """Above each tank's floor."""
        tanks = self._meters.network.tanks
        return {tank.name: float(tank.level_m(m3)) for tank, m3 in zip(tanks, self._volumes_m3, strict=True)}

    @property
    def past_demands_m3(self) -> list[float]:
        """For each elapsed period, the water that entered the network less the water that the tanks gained."""
        return self._meters.demand_m3[: self.elapsed_periods]

    @property
    def past_pumped_m3(self) -> dict[str, list[float]]:
        rows = self._meters.pumped_m3[: self.elapsed_periods]
        return {name: [row[at] for row in rows] for at, name in enumerate(self._meters.names)}


ControlFunction = Callable[[Observation], float | Sequence[float] | Mapping[str, float]]


class Controller:
    drive: Drive
    reads_meters = False  # keeping them takes time
    departure_m3 = 0.0  # of the last decision from the controller's own plan

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        raise NotImplementedError


class OwnControls(Controller):
    """The INP's own controls, rules and speed patterns, on the real pumps."""

    drive: Drive = "controls"

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        return []


class FlowController(Controller):
    """A function that returns each station's flow in m³/h."""

    drive: Drive = "flows"
    reads_meters = True
    _wanted = "a flow in m³/h, 0 or more (to switch pumps, use anytown.PumpController), for each station"
    _most = math.inf

    def __init__(self, function: ControlFunction) -> None:
        self._function = function

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        answer: Any = self._function(now)
        try:
            ordered = [answer[name] for name in names] if hasattr(answer, "keys") else answer
            values: list[float] = np.asarray(ordered, dtype=float).ravel().tolist()
            switched = self.drive == "flows" and np.asarray(ordered).dtype == bool
            if switched or (hasattr(answer, "keys") and len(answer) != len(names)):
                values = []
        except (KeyError, TypeError, ValueError):
            values = []
        if len(values) != len(names) or not all(0 <= v <= self._most and math.isfinite(v) for v in values):
            raise InputError(
                f"The controller returned {answer!r} on day {now.day}, period {now.period}. "
                f"Return {self._wanted}, in order or by name: {', '.join(names)}."
            )
        return values


class PumpController(FlowController):
    """A function that switches the real pumps: for each, False or 0 is off, True or 1 its normal speed."""

    drive: Drive = "pumps"
    _wanted = "True, False or a multiple of its normal speed, up to 2, for each pump"
    _most = 2.0


class PolicyController(Controller):
    """A policy, which learns past demand from the tanks' volumes, and only after its lag.

    With `told`, it learns the consumers' true demand instead, as in the paper, and never sees the tanks again.
    """

    drive: Drive = "flows"

    def __init__(self, policy: Policy, safeguard: bool = True, told: Demands | None = None) -> None:
        self._policy, self._safeguard, self._told = policy, safeguard, told
        self._storage_m3 = 0.0
        self._true_m3: list[float] = []

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        storage_m3 = now.storage_m3
        if now.elapsed_periods == 0:
            self._follower = Follower(self._policy, storage_m3, self._safeguard)
            controls = self._policy.model.controls
            self._order = [controls.index(name) for name in names] if set(names) == set(controls) else None
        elif self._told:
            self._follower.observe(self._true_m3[now.period - 1])
        else:
            # What a station was asked for and could not deliver counts as demand, so it is made up.
            self._follower.observe(self._follower.implied_demand_m3(storage_m3 - self._storage_m3))
        if self._told and now.period == 0:
            self._true_m3 = self._told.totals_m3(now.day - 1).tolist()
        self._storage_m3 = storage_m3
        flows = self._follower.decide()
        self.departure_m3 = self._follower.departure_m3
        return flows if self._order is None else [flows[at] for at in self._order]
