"""Records on one grid of times, in whole days of the network's clock."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from networks.network import Network
from networks.profile import DAY_S, Array, Seconds
from networks.records.readings import Readings
from networks.records.series import Series
from networks.support.errors import InputError
from networks.support.sizes import MAX_DAYS

FlowKind = Literal["starting", "ending", "spot"]
"""A flow is the mean of the interval that its time starts or ends, or the value at that time."""
Meter = tuple[str, ...]
"""The links whose flows a column adds up."""

_FINEST_S = 300  # in a shorter time, a level moves by less than its noise


@dataclass(frozen=True, eq=False)
class Grid:
    """A row is a time, and an interval lies between two rows. NaN is not known."""

    read: Readings
    start_s: int  # of the first day, in the readings' time
    step_s: int
    days: int
    volumes_m3: Array  # rows × the network's tanks
    states: dict[str, Array]  # for each row

    @classmethod
    def of(cls, read: Readings, network: Network, period_s: int) -> "Grid":
        levels = [read.volumes_m3[tank.name] for tank in network.tanks if tank.name in read.volumes_m3]
        regular = [each for each in (*levels, *read.flows_m3h.values()) if not each.on_change]
        wanted_s = max(0.9 * np.median([each.step_s for each in regular]), _FINEST_S)
        step_s = next((each for each in range(60, period_s, 60) if each >= wanted_s and not period_s % each), period_s)
        offset_s = network.clock_start_s if read.dated else 0
        first, last = (pick(each.seconds[end] for each in levels) - offset_s for pick, end in ((min, 0), (max, -1)))
        first_day, days = first // DAY_S, -(-last // DAY_S) - first // DAY_S
        if not 0 < days <= MAX_DAYS // 4:
            raise InputError(f"{read.source}: its levels span {days:,} days. Give from one day to a few years.")
        start_s = int(first_day * DAY_S + offset_s)
        times_s = start_s + np.arange(0, days * DAY_S + 1, step_s)

        def at_rows(series: Series | None) -> Array:
            if series is None:
                return np.full(len(times_s), np.nan)
            return series.between(times_s, step_s / 5, 1.5 * max(series.step_s, step_s))

        volumes_m3 = np.transpose([at_rows(read.volumes_m3.get(tank.name)) for tank in network.tanks])
        states = {name: each.nearest(times_s, max(each.step_s, step_s) / 2) for name, each in read.states.items()}
        return cls(read, start_s, step_s, int(days), volumes_m3, states)

    @property
    def per_day(self) -> int:
        return DAY_S // self.step_s

    @property
    def intervals(self) -> int:
        return self.days * self.per_day

    @property
    def times_s(self) -> Seconds:
        return self.start_s + self.step_s * np.arange(self.intervals + 1)

    def ends_m3h(self, meter: Meter, kind: FlowKind) -> Array:
        """Intervals × 2: the flow as each begins and ends. A mean stands for both."""
        series = self.read.flows_m3h[meter]
        if kind == "spot" and self.is_coarse(meter):
            spots_m3h = series.nearest(self.times_s, series.step_s / 2)
            return np.column_stack([spots_m3h[:-1], spots_m3h[1:]])
        earlier_s = (
            0 if series.on_change else {"starting": 0, "spot": series.step_s // 2, "ending": series.step_s}[kind]
        )
        return series.shifted(-earlier_s).means(self.times_s)[:, None].repeat(2, axis=1)

    def is_coarse(self, meter: Meter) -> bool:
        """Whether it is read no more than once in an interval."""
        series = self.read.flows_m3h[meter]
        return not series.on_change and series.step_s > self.step_s / 2

    def bridged_m3(self, network: Network) -> Array:
        """The volumes with every gap closed by a straight line. A tank that was never read stays as the INP has it."""
        rows, columns = np.arange(len(self.volumes_m3)), []
        for tank, volumes_m3 in zip(network.tanks, self.volumes_m3.T, strict=True):
            known = np.isfinite(volumes_m3)
            columns.append(
                np.interp(rows, rows[known], volumes_m3[known]) if known.any() else 0 * rows + tank.initial_m3
            )
        return np.transpose(columns)
