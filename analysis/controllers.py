"""What a controller sees, and the controllers that run on the closed loop."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from analysis.scenarios.demands import Demands
from analysis.simulation.validation import Validation
from networks.epanet.hydraulics import Drive
from networks.inp.replacement import with_controls
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from networks.setpoints import PumpControls
from networks.support.errors import InputError
from networks.support.words import count, percent
from synthesis.policy import Policy
from synthesis.robust.controller import AffineController
from synthesis.single_tank.daily_prices import DailyPolicies, DailyPrices
from synthesis.uncertainty.forecasts import DayForecast


@dataclass
class Meters:
    """Readings since the tanks were last set to their starting levels, one for each period."""

    network: Network
    names: list[str]  # of the stations or pumps that a controller sets
    period_s: int
    periods: int = 0
    pumped_m3: list[list[float]] = field(default_factory=list)
    demand_m3: list[float] = field(default_factory=list)
    forecast: DayForecast | None = None  # of the present day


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
    def forecast(self) -> DayForecast | None:
        """Of today's demand, in a run on a fit with forecasts."""
        return self._meters.forecast

    def prices(self, hours: float = 24) -> dict[str, list[float]]:
        """For each pump, the mean price of a kWh in this period and in each that begins within so many hours."""
        period_s, pumps = self._meters.period_s, self._meters.network.pumps
        starts_s = (self.day - 1) * DAY_S + self.period * period_s + np.arange(0, round(hours * HOUR_S), period_s)
        return {pump.name: pump.price.mean(starts_s, period_s).tolist() for pump in pumps}

    @property
    def past_demands_m3(self) -> list[float]:
        """For each elapsed period, the water that entered the network less the water that the tanks gained."""
        return self._meters.demand_m3[: self.elapsed_periods]

    @property
    def past_pumped_m3(self) -> dict[str, list[float]]:
        rows = self._meters.pumped_m3[: self.elapsed_periods]
        return {name: [row[at] for row in rows] for at, name in enumerate(self._meters.names)}


_SETTINGS = {
    "flows": (math.inf, "a flow in m³/h, 0 or more (to switch pumps, use anytown.PumpController), for each station"),
    "pumps": (2.0, "True, False or a multiple of its normal speed, up to 2, for each pump"),
}
ControlFunction = Callable[[Observation], float | Sequence[float] | Mapping[str, float]]


class Controller:
    """Subclass it for a controller that keeps state, or that switches pumps within a period."""

    drive: Drive = "pumps"  # or "flows", to set each station's flow in m³/h
    later: Sequence[tuple[int, list[float]]] = ()  # the last decision's further settings, and after how many seconds
    scheduled: tuple[str, ...] | None = None  # the pumps that it switches, if the others keep their own controls
    reads_meters = True  # ours do not, and their settings are not checked, as both take time
    departure_m3 = 0.0  # of the last decision from the controller's own plan
    fine_tolerance = False

    def decide(self, now: Observation, names: list[str]) -> Any:
        """The setting of each of these pumps or stations, in order or by name, from the start of the period."""
        raise NotImplementedError

    def installed(self, network: Network, days: range, continuous: bool) -> Network:
        """The network to simulate on these days, for a controller that works through EPANET's own statements."""
        return network

    def remarks(self, run: Validation) -> Iterable[str]:
        """Notes on how it ran."""
        return ()


def checked_setting(answer: Any, now: Observation, names: list[str], drive: Drive) -> list[float]:
    try:
        ordered = [answer[name] for name in names] if hasattr(answer, "keys") else answer
        values: list[float] = np.asarray(ordered, dtype=float).ravel().tolist()
        switched = drive == "flows" and np.asarray(ordered).dtype == bool
        if switched or (hasattr(answer, "keys") and len(answer) != len(names)):
            values = []
    except (KeyError, TypeError, ValueError):
        values = []
    most, wanted = _SETTINGS[drive]
    if len(values) != len(names) or not all(0 <= value <= most and math.isfinite(value) for value in values):
        raise InputError(
            f"The controller returned {answer!r} on day {now.day}, period {now.period}. "
            f"Return {wanted}, in order or by name: {', '.join(names)}."
        )
    return values


class OwnControls(Controller):
    """The INP's own controls, rules and speed patterns, on the real pumps."""

    drive, reads_meters = "controls", False

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        return []


class SetpointController(OwnControls):
    """Set points, as EPANET's rules in place of the own controls of their pumps."""

    def __init__(self, controls: PumpControls, max_starts: float = math.inf) -> None:
        self._controls, self._max_starts = controls, max_starts

    def installed(self, network: Network, days: range, continuous: bool) -> Network:
        installed = with_controls(network, self._controls, days)
        if self._controls.calendar.kind_count > 1 and (installed.timer_cycle_days or not continuous):
            why = "the INP's timers start again" if continuous else "each day is simulated separately"
            raise InputError(
                f"These set points go by the calendar, which EPANET's clock cannot follow where {why}. "
                "Solve them again with this network and these settings."
            )
        return installed

    def remarks(self, run: Validation) -> Iterable[str]:
        over = (run.by_day("starts") > self._max_starts).sum(axis=0) if run.complete_days else ()
        tuned = {each.pump for each in self._controls.setpoints}
        for name, days in zip(run.sources, over, strict=False):
            if days:
                why = "" if name in tuned else " It keeps today's controls."
                yield f"Pump {name} started more than max_starts times on {count(days, 'day')}.{why}"


class FlowController(Controller):
    """A function that returns each station's flow in m³/h."""

    drive: Drive = "flows"

    def __init__(self, function: ControlFunction) -> None:
        self._function = function

    def decide(self, now: Observation, names: list[str]) -> Any:
        return self._function(now)


class PumpController(FlowController):
    """A function that switches the real pumps: for each, False or 0 is off, True or 1 its normal speed."""

    drive = "pumps"


class SingleTankController(Controller):
    """A policy, which learns past demand from the tanks' volumes, and only after its lag.

    With `told`, it learns the consumers' true demand instead, as in the paper, and never sees the tanks again.
    """

    drive, reads_meters = "flows", False

    def __init__(
        self, policy: Policy, safeguard: bool = True, told: Demands | None = None, daily: DailyPolicies | None = None
    ) -> None:
        self._policy, self._safeguard, self._told, self.daily = policy, safeguard, told, daily
        self._storage_m3 = 0.0
        self._true_m3: list[float] = []

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        storage_m3 = now.storage_m3
        if now.period == 0:
            self._forecast = now.forecast if self._policy.model.horizon_days == 1 else None
        if now.elapsed_periods == 0:
            first = (now.day - 1) // self._policy.model.horizon_days
            if self._forecast and not self.daily:
                self.daily = DailyPolicies(self._policy, DailyPrices({}))
            repriced = partial(self._of_horizon, self.daily, first, storage_m3) if self.daily else None
            self._affine = AffineController(self._policy, storage_m3, self._safeguard, repriced)
            controls = self._policy.model.controls
            self._order = [controls.index(name) for name in names] if set(names) == set(controls) else None
        elif self._told:
            self._affine.observe(self._true_m3[now.period - 1])
        else:
            # What a station was asked for and could not deliver counts as demand, so it is made up.
            self._affine.observe(self._affine.implied_demand_m3(storage_m3 - self._storage_m3))
        if self._told and now.period == 0:
            self._true_m3 = self._told.totals_m3(now.day - 1).tolist()
        self._storage_m3 = storage_m3
        flows = self._affine.decide()
        self.departure_m3 = self._affine.departure_m3
        return flows if self._order is None else [flows[at] for at in self._order]

    def _of_horizon(self, daily: DailyPolicies, first: int, opening_m3: float, later: int) -> Policy:
        return daily.from_horizon(first, later, self._forecast, opening_m3)

    def remarks(self, run: Validation) -> Iterable[str]:
        if self.daily and (days := self.daily.unsolved):
            yield f"On {days} day(s) the solver failed, so the policy for the mean prices ran, which is as safe."
        shares = list(self.daily.for_forecasts.shares.values()) if self.daily else []
        if narrowed := [share for share in shares if share is not None and share < 1]:
            yield (
                f"On {count(len(narrowed), 'day')} no rule could hold for the forecast's whole band, so one for a "
                f"part of it ran, down to {percent(min(narrowed))} of its width."
            )
        if days := shares.count(None):
            yield f"On {count(days, 'day')} not even the forecast had a rule, so the usual day's ran with no guarantee."


class Timetable(Controller):
    """The same switching again and again, whatever the tanks do."""

    reads_meters = False

    def __init__(self, commands: Array, period_s: int, lead_in_days: int, scheduled: tuple[str, ...]) -> None:
        """A row of `commands` has a second and the pumps' speeds from then on. The days after the lead-in repeat."""
        times_s = commands[:, 0].astype(int)
        self.scheduled, self._per_day = scheduled, DAY_S // period_s
        self._lead_in_days, self._days = lead_in_days, int(times_s[-1] // DAY_S) + 1
        self._periods = []
        for start_s in range(0, self._days * DAY_S, period_s):
            first, last = np.searchsorted(times_s, [start_s + 1, start_s + period_s]).tolist()
            later = [(int(times_s[at]) - start_s, commands[at, 1:].tolist()) for at in range(first, last)]
            self._periods.append((commands[first - 1, 1:].tolist(), later))

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        day = now.elapsed_periods // self._per_day
        if day >= self._days:
            day = self._lead_in_days + (day - self._lead_in_days) % (self._days - self._lead_in_days)
        first, self.later = self._periods[day * self._per_day + now.period]
        return list(first)
