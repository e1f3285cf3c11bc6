"""The plain data of a run in EPANET."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.scenarios.disturbances import Disturbance
from analysis.simulation.events import Event
from analysis.simulation.steps import Steps
from networks.epanet.hydraulics import Drive
from networks.inp.statements import LinkState
from networks.limits import Limits
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from networks.site_limits import MeteredWater

_NO_STEPS = Steps()
_FAST_GAIN = 2.5  # of the optimised EPANET
_STEP_WORK = 200  # of what the simulation does around each solve


@dataclass(frozen=True, eq=False)
class Script:
    """What was done to the network, so that any day can be played again without its controller."""

    drive: Drive
    scheduled: Sequence[str] | None
    commands: Array  # see `Audit.commands`
    links: Sequence[Mapping[str, str | float]]  # for each complete day
    restart_days: int | None = None
    driven: Sequence[str] = ()  # the valves and pipes that the controller set
    link_changes: Sequence[Sequence[tuple[int, str, LinkState]]] = ()  # of those, for each complete day

    def elapsed_days(self, day: int, timer_cycle_days: int) -> int:
        """What EPANET's clock showed at the start of a day (the first is 0)."""
        since_restart = day % self.restart_days if self.restart_days else day
        return since_restart % timer_cycle_days if timer_cycle_days else since_restart


@dataclass(frozen=True)
class Conditions:
    """What a rival must have met too, besides the network and each period's demand."""

    draws: Mapping[int, int]  # by day, a checksum of how the demand was spread over the junctions
    disturbances: tuple[Disturbance, ...]
    fine_tolerance: bool


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A series has a row for each period of the complete days. The first day is 1."""

    network: Network
    period_s: int
    days_asked: int
    continuous: bool
    switches_pumps: bool
    sources: tuple[str, ...]
    monitored: tuple[str, ...]
    complete_days: tuple[int, ...]
    broken_days: tuple[int, ...]
    series: Mapping[str, Array]
    log: tuple[Event, ...]
    runs: Array = field(default_factory=lambda: np.zeros((0, 4)))  # see `Audit.runs`
    script: Script | None = None
    steps: Steps = _NO_STEPS  # that EPANET took
    flipping: tuple[str, ...] = ()  # the pumps and tanks at fault, where it was cut short
    limits: Limits = field(default_factory=Limits)
    opening_days: tuple[int, ...] = ()  # those that began from set levels, and not as the day before ended
    conditions: Conditions | None = None
    iterations: float = 0.0  # of all steps

    @property
    def work(self) -> float:
        """What it took, in units of one iteration at one junction in WNTR's EPANET. No clock enters a result."""
        solving = self.iterations * len(self.network.junctions) / (_FAST_GAIN if self.network.runs_in_23 else 1)
        return solving + _STEP_WORK * self.steps

    def by_day(self, key: str, combine: Any = np.sum) -> Array:
        """A series combined over each complete day."""
        if not self.complete_days:
            return np.zeros(0)
        values = self.series[key]
        return np.asarray(
            combine(values.reshape(len(self.complete_days), DAY_S // self.period_s, *values.shape[1:]), axis=1)
        )

    def period_numbers(self) -> NDArray[np.int64]:
        """For each row of a series, counted from the start of the first day of all."""
        per_day = DAY_S // self.period_s
        firsts = per_day * (np.array(self.complete_days, dtype=int) - 1)
        return np.ravel(np.add.outer(firsts, np.arange(per_day)))

    def running_h(self) -> Array:
        """Complete days × pumps."""
        hours = np.zeros((len(self.complete_days), len(self.sources)))
        days, pumps, on_s, off_s = self.runs.astype(np.int64).T
        np.add.at(hours, (np.searchsorted(self.complete_days, days), pumps), (off_s - on_s) / HOUR_S)
        return hours

    def daily_m3(self, water: MeteredWater) -> Array:
        """For each complete day."""
        if water.of == "source":
            return self.by_day("drawn_m3")[:, [each.name for each in self.network.reservoirs].index(water.name)]
        inside = np.isin(self.sources, water.pumps if self.switches_pumps else ["+".join(water.pumps)])
        return np.asarray(self.by_day("flows_m3h") @ inside * self.period_s / HOUR_S)

    def lowest_fills(self) -> Array:
        """Periods × tanks: as shares of their usable volumes."""
        tanks = self.network.tanks
        above_m3 = self.series["lowest_m3"] - [tank.min_m3 for tank in tanks]
        return np.asarray(np.maximum(above_m3, 0) / [tank.usable_m3 or 1.0 for tank in tanks])
