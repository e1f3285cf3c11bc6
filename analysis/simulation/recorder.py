"""Collects what the loop writes down, and has it audited in batches so that memory stays flat."""

from collections.abc import Mapping, Sequence

import numpy as np

from analysis.simulation.audit import Audit, DayLog
from analysis.simulation.events import Event
from analysis.simulation.plant import Plant
from analysis.simulation.validation import Script, Validation
from networks.profile import DAY_S, Array, Profile
from networks.tariffs.charges import DemandCharge

_BATCH_BYTES = 500_000


class Recorder:
    def __init__(
        self,
        plant: Plant,
        patterns: Sequence[tuple[Profile, int]],
        required_m: Mapping[str, float],
        period_s: int,
        days: int,
    ) -> None:
        self._plant, self._patterns, self._required_m = plant, patterns, required_m
        self._period_s, self._days_asked = period_s, days
        self.steps = 0
        self.flipping: tuple[str, ...] | None = None  # once the steps have run out
        self._batch: list[DayLog] = []
        self._complete: list[int] = []
        self._broken: list[int] = []
        self._events: list[Event] = []
        self._series: dict[str, Array] = {}
        self._links: list[dict[str, str | float]] = []
        self._commands, self._runs = [np.zeros((0, 2 + len(plant.names)))], [np.zeros((0, 4))]
        self._last_lifts_m = np.array([injector.lift_m for injector in plant.injectors])
        self._last_running = np.ones(len(plant.names), dtype=bool)

    def add(self, log: DayLog) -> None:
        self._batch.append(log)
        self._events += [Event(log.day + 1, time_s, "recovered", "", np.nan, 0) for time_s in log.recovered_s]
        if len(self._batch) * len(log.gauges) > _BATCH_BYTES:
            self._audit()

    def add_breakdown(self, log: DayLog, reason: str) -> None:
        """Nothing else of such a day is kept."""
        self._broken.append(log.day + 1)
        self._events.append(Event(log.day + 1, sum(log.seconds), "breakdown", "", np.nan, 0, reason))

    def finish(self, restart_days: int | None) -> Validation:
        self._audit()
        rows = len(self._complete) * (DAY_S // self._period_s)
        hydraulics, series = self._plant.hydraulics, {key: values[:rows] for key, values in self._series.items()}
        if "charged_kw" in series:
            series["demand_charge"] = _bills(
                hydraulics.network.demand_charges, self._complete, series.pop("charged_kw")
            )
            series["cost"] += series["demand_charge"]
        return Validation(
            network=hydraulics.network,
            period_s=self._period_s,
            days_asked=self._days_asked,
            continuous=restart_days is None,
            switches_pumps=not self._plant.injecting,
            sources=tuple(self._plant.names),
            monitored=tuple(self._required_m),
            complete_days=tuple(self._complete),
            broken_days=tuple(self._broken),
            series=series,
            log=tuple(sorted(self._events, key=lambda event: event[:4])),
            runs=np.vstack(self._runs),
            steps=self.steps,
            flipping=self.flipping or (),
            script=Script(
                hydraulics.drive, hydraulics.scheduled, np.vstack(self._commands), tuple(self._links), restart_days
            ),
        )

    def _audit(self) -> None:
        if not self._batch:
            return
        audit = Audit(self._plant, self._batch, self._period_s)
        per_day = DAY_S // self._period_s
        series = {
            **audit.water(self._patterns),
            **audit.pressures(self._required_m),
            **audit.energy(self._last_lifts_m, self._last_running),
        }
        if self._plant.ages:
            series["ages_h"] = np.concatenate([log.ages_h for log in self._batch], dtype=np.float32)
        first = len(self._complete) * per_day
        for key, values in series.items():
            if key not in self._series:
                self._series[key] = np.empty((self._days_asked * per_day, *values.shape[1:]), values.dtype)
            self._series[key][first : first + len(values)] = values
        self._events += audit.events
        self._complete += [log.day + 1 for log in self._batch]
        self._links += [log.links for log in self._batch]
        self._commands.append(audit.commands())
        self._runs.append(audit.runs())
        self._batch = []


def _bills(charges: Sequence[DemandCharge], days: Sequence[int], charged_kw: Array) -> Array:
    """For each period, its even share of the charge on the peak that its bill's simulated days reached."""
    costs = np.zeros(len(days))
    for charge, peaks_kw in zip(charges, charged_kw.reshape(len(days), -1, len(charges)).max(axis=1).T, strict=True):
        bills, lengths = np.transpose([charge.bill(day - 1) for day in days])
        highest_kw = np.zeros(bills.max() + 1)
        np.maximum.at(highest_kw, bills, peaks_kw)
        costs += charge.price_per_kw * highest_kw[bills] / lengths
    per_day = len(charged_kw) // len(days)
    return np.repeat(costs / per_day, per_day)
