"""A fixed schedule as a control method, so that it can be run under demand that it was not made for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from analysis.controllers import Controller, Timetable
from analysis.readings.planned import History, When
from anytown.commands.schedule.outcome import runs_table
from anytown.commands.schedule.search import find_schedule
from anytown.methods.protocol import Method, check_elements
from anytown.outcome import Outcome
from anytown.reports.text.schedule import times_of
from networks.network import Network, Tank
from networks.profile import Profile, clock
from networks.support.errors import InputError
from networks.support.words import number
from synthesis.schedule.policy import SchedulePolicy

if TYPE_CHECKING:
    import pandas as pd

_NO_READINGS = (
    "A fixed schedule does not react to readings, so there is no next setting. Its times are in schedule.csv."
)


class ScheduleMethod(Method[SchedulePolicy]):
    name, mode, policy_class, title = "schedule", "pumps", SchedulePolicy, "a fixed schedule"
    remembered = (
        *("max_starts", "min_run_minutes", "keep_controls", "min_pressure", "effort"),
        *("grid_minutes", "min_off_minutes", "no_full_tanks", "closing_level"),
    )
    unused = (
        *("lag", "cyclic", "objective", "smooth", "memory", "trials", "variable_speed", "service", "max_power_kw"),
        *("tank.reserve", "metered", "safeguard", "interlock", "stations"),
    )
    needs_computer, reacts = False, False

    def inspect(self, outcome: Outcome) -> Outcome:
        return outcome

    def plan(self, outcome: Outcome) -> tuple[Outcome, float]:
        assert outcome.network is not None
        found = find_schedule(outcome.network, outcome.settings, outcome.cluster)
        if found.interrupted:
            raise KeyboardInterrupt
        return replace(outcome, policy=found.policy), 0.0

    def check(self, policy: SchedulePolicy, network: Network) -> dict[str, Any]:
        check_elements(network, policy.schedule.runs, ())
        if policy.clock_start_s != network.clock_start_s:
            raise InputError(
                f"The schedule's day starts at {clock(policy.clock_start_s)}, and that of {network.name} at "
                f"{clock(network.clock_start_s)}. Give the schedule as a table of clock times."
            )
        return {}

    def adopt(self, policy: SchedulePolicy, outcome: Outcome) -> Outcome:
        return outcome.noting(*policy.notes)

    def controller(self, policy: SchedulePolicy, outcome: Outcome) -> Controller:
        assert outcome.network is not None
        return Timetable(policy.schedule.commands(outcome.network), policy.period_s, 0, tuple(policy.schedule.runs))

    def fixed_schedule(self, policy: SchedulePolicy, network: Network, start_m3: Sequence[float] | None) -> None:
        return None

    def switched_pumps(self, policy: SchedulePolicy) -> Sequence[str]:
        return list(policy.schedule.runs)

    def to_read(self, policy: SchedulePolicy, network: Network | None) -> tuple[list[Tank], Sequence[str]]:
        raise InputError(_NO_READINGS)

    def next_setting(
        self, policy: SchedulePolicy, history: History, price: Profile | None, when: When
    ) -> tuple[dict[str, Any], list[str]]:
        raise InputError(_NO_READINGS)

    def summary(self, policy: SchedulePolicy, days: float) -> dict[str, Any]:
        return {
            **dict.fromkeys(("theta", "worst_cost", "ideal_cost")),
            "cyclic": True,
            "expected_cost": policy.nominal_cost,
            "times": {name: times_of(policy.schedule, name, policy.clock_start_s) for name in policy.schedule.runs},
        }

    def heading(self, summary: dict[str, Any]) -> str:
        return "A fixed schedule, the same on every day"

    def describe(self, summary: dict[str, Any], by_day: bool) -> Iterator[tuple[str, str]]:
        if summary["expected_cost"] is not None:
            yield "Known demand", f"The day that it was made for costs {number(summary['expected_cost'])}."
        yield from (("Times", f"Pump {name} {times}.") for name, times in summary["times"].items())

    def files(self, policy: SchedulePolicy, outcome: Outcome) -> "Mapping[str, bytes | pd.DataFrame]":
        return {"schedule.csv": runs_table(policy.schedule, policy.clock_start_s)}
