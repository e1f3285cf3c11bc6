"""Fixed times at work."""

import numpy as np

from networks.profile import DAY_S, Array
from synthesis.controllers.base import PolicyController
from synthesis.controllers.observation import Observation


class Timetable(PolicyController):
    """The same switching again and again, whatever the tanks do."""

    def __init__(
        self, commands: Array, period_s: int, lead_in_days: int, scheduled: tuple[str, ...], weekday: int | None = None
    ) -> None:
        """A row of `commands` has a second and these pumps' speeds from then on. The days after the lead-in repeat.

        With the `weekday` of the first simulated day, they are a week from Monday.
        """
        self._weekday = weekday
        times_s = commands[:, 0].astype(int)
        speeds = [dict(zip(scheduled, row, strict=True)) for row in commands[:, 1:].tolist()]
        self.scheduled = scheduled
        self._per_day = DAY_S // period_s
        self._lead_in_days = lead_in_days
        self._days = int(times_s[-1] // DAY_S) + 1
        self._periods = []
        for start_s in range(0, self._days * DAY_S, period_s):
            first, last = np.searchsorted(times_s, [start_s + 1, start_s + period_s]).tolist()
            later = [(int(times_s[at]) - start_s, speeds[at]) for at in range(first, last)]
            self._periods.append([(0, speeds[first - 1]), *later])

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        day = now.elapsed_periods // self._per_day if self._weekday is None else self._weekday + now.day - 1
        if day >= self._days:
            day = self._lead_in_days + (day - self._lead_in_days) % (self._days - self._lead_in_days)
        legs = self._periods[day * self._per_day + now.period]
        names = [each.name for each in now.network.switchable[: self.width(now.network)]]
        first, *self.later = [(after_s, [speeds.get(name, 0.0) for name in names]) for after_s, speeds in legs]
        return first[1]
