"""What the simulation writes down as it steps. The audit makes sense of it, many days at a time."""

from copy import copy
from dataclasses import dataclass, field
from operator import mul

from analysis.scenarios.demands import DayDemand
from networks.inp.statements import LinkState
from networks.profile import HOUR_S, Array


@dataclass
class DayLog:
    day: int  # the first is 0
    demand: DayDemand
    restarted: bool
    start_s: int = 0  # into the day, if this is only a part of it
    seconds: list[int] = field(default_factory=list)  # of each hydraulic step
    iterations: float = 0.0  # of all those steps
    codes: list[int] = field(default_factory=list)
    recovered_s: list[int] = field(default_factory=list)  # the moments that converged only in a further try
    struggling: list[tuple[int, str, int]] = field(default_factory=list)  # step, pump or valve, warning
    gauges: bytearray = field(default_factory=bytearray)
    pumps: bytearray = field(default_factory=bytearray)
    elements: bytearray = field(default_factory=bytearray)  # of all nodes and links, if steps are recorded
    flows_m3h: list[list[float]] = field(default_factory=list)
    volumes_m3: list[list[float]] = field(default_factory=list)  # at every period's boundary
    ages_h: list[Array] = field(default_factory=list)  # at every period's end, if water age is tracked
    curtailed: list[tuple[int, str, float, str]] = field(default_factory=list)  # period, station, m³, why
    links: dict[str, str | float] = field(default_factory=dict)  # as controls have left them, at the day's start
    speeds: list[list[float]] = field(default_factory=list)  # the second of each command to the pumps, then the command
    link_changes: list[tuple[int, str, LinkState]] = field(default_factory=list)  # second, valve or pipe, state

    def note_speeds(self, time_s: int, speeds: list[float]) -> None:
        if not self.speeds or self.speeds[-1][1:] != speeds:
            self.speeds.append([time_s, *speeds])

    def pumped_m3(self, first_step: int) -> list[float]:
        """By each pump or station, from this step on."""
        seconds = self.seconds[first_step:]
        return [sum(map(mul, flows, seconds)) / HOUR_S for flows in zip(*self.flows_m3h[first_step:], strict=True)]

    def copy(self) -> "DayLog":
        """One that can go on by itself."""
        other = copy(self)
        vars(other).update({key: copy(each) for key, each in vars(self).items() if isinstance(each, list | bytearray)})
        return other

    def part(self, period: int, period_s: int, steps: slice) -> "DayLog":
        """Of one period, which took these steps."""
        start_s = period * period_s
        return DayLog(
            self.day,
            self.demand,
            restarted=self.restarted and not period,
            start_s=start_s,
            seconds=self.seconds[steps],
            codes=self.codes[steps],
            recovered_s=[time_s for time_s in self.recovered_s if start_s <= time_s < start_s + period_s],
            struggling=[
                (step - steps.start, name, code)
                for step, name, code in self.struggling
                if steps.start <= step < steps.stop
            ],
            gauges=self._rows(self.gauges, steps),
            pumps=self._rows(self.pumps, steps),
            flows_m3h=self.flows_m3h[steps],
            volumes_m3=self.volumes_m3[period : period + 2],
            curtailed=[each for each in self.curtailed if each[0] == period],
        )

    def _rows(self, table: bytearray, steps: slice) -> bytearray:
        width = len(table) // len(self.seconds)
        return table[steps.start * width : steps.stop * width]
