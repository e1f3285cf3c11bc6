"""A fixed schedule as a control method, so that it can be run under demand that it was not made for."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from anytown.case import Case
from anytown.commands.schedule.outcome import runs_table
from anytown.commands.schedule.search import find_schedule
from anytown.methods.protocol import Method, check_elements
from anytown.reports.text.schedule import times_of
from anytown.stages import Modelled, Plan
from networks.network import Network
from networks.profile import clock
from networks.support.errors import InputError
from networks.support.words import number
from synthesis.schedule.policy import SchedulePolicy

if TYPE_CHECKING:
    import pandas as pd


class ScheduleMethod(Method[SchedulePolicy]):
    name = family = "schedule"
    title = "a fixed schedule"
    mode = "pumps"
    policy_class = SchedulePolicy
    needs_computer = False
    reacts = False
    no_readings = (
        "A fixed schedule does not react to readings, so there is no next setting. Its times are in schedule.csv."
    )

    def plan(self, case: Case) -> Plan:
        found = find_schedule(case)
        if found.interrupted:
            raise KeyboardInterrupt
        return Plan(found.policy)

    def check(self, policy: SchedulePolicy, network: Network) -> dict[str, Any]:
        check_elements(network, policy.schedule.runs, ())
        if policy.clock_start_s != network.clock_start_s:
            raise InputError(
                f"The schedule's day starts at {clock(policy.clock_start_s)}, and that of {network.name} at "
                f"{clock(network.clock_start_s)}. Give the schedule as a table of clock times."
            )
        return {}

    def adopt(self, policy: SchedulePolicy, case: Case) -> Modelled:
        return Modelled(notes=policy.notes)

    def switched_pumps(self, policy: SchedulePolicy) -> Sequence[str]:
        return list(policy.schedule.runs)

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

    def files(self, policy: SchedulePolicy, network: Network, days: int) -> "Mapping[str, bytes | pd.DataFrame]":
        return {"schedule.csv": runs_table(policy.schedule, policy.clock_start_s)}
