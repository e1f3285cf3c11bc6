"""What one period cost, and what happened in it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import mul

from analysis.scenarios.demands import Demands
from analysis.simulation.audit import Audit
from analysis.simulation.day_log import DayLog
from analysis.simulation.events import FAILURES, Event
from analysis.simulation.plant import Plant
from analysis.simulation.solved import Solved
from networks.bill import Account
from networks.profile import DAY_S, HOUR_S, Array


@dataclass(frozen=True, eq=False)
class Step:
    cost: float  # of the energy and the water, and what the demand charges and tiers so far rose by
    energy_kwh: float
    _audit: Callable[[], list[Event]] = field(repr=False)

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """The audit takes several times as long as EPANET's own work on a small network, so it waits to be asked."""
        return tuple(sorted(self._audit(), key=lambda event: event[:4]))

    @property
    def failed(self) -> bool:
        """Whether any of its events fails the day."""
        return any(event.kind in FAILURES for event in self.events)


@dataclass(frozen=True, eq=False)
class StepMeter:
    """What the price of the next step depends on."""

    account: Account
    last_lifts_m: Array

    def after(self, plant: Plant, part: DayLog, demands: Demands) -> tuple["StepMeter", Step]:
        solved = Solved(plant, [part], self.last_lifts_m)
        account, cost = self.account.after(part.day * DAY_S + part.start_s, part.seconds, solved.power_kw)
        if plant.bill.water_prices:
            cost += float(plant.bill.water_costs(part.seconds @ solved.drawn_m3h / HOUR_S))
        energy_kwh = sum(map(mul, map(sum, solved.power_kw.tolist()), part.seconds)) / HOUR_S
        step = Step(cost, energy_kwh, partial(_events, plant, part, demands, solved))
        return StepMeter(account, solved.last_lifts_m), step


def _events(plant: Plant, part: DayLog, demands: Demands, solved: Solved) -> list[Event]:
    audit = Audit(plant, [part], demands.period_s, solved)
    audit.water(demands.patterns)
    audit.pressures()
    return audit.events
