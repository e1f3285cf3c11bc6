"""A fixed schedule as a control method, so that it can be run under demand that it was not made for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from analysis.tuning.schedule import tighter
from anytown import inputs
from anytown.case import Case
from anytown.commands.schedule.outcome import runs_table
from anytown.commands.schedule.search import find_schedule, problem_of
from anytown.methods.measuring import model_for_limits
from anytown.methods.protocol import Method, check_elements
from anytown.reports.text.schedule import times_of
from anytown.settings.loading import load_settings
from anytown.stages import Modelled, Plan
from networks.network import Network
from networks.profile import clock
from networks.support.errors import InputError
from networks.support.words import number
from networks.tariffs.prices import DEFAULT_START
from synthesis.controllers.base import Controller
from synthesis.errors import NoPolicyError
from synthesis.schedule.effort import Effort
from synthesis.schedule.policy import SchedulePolicy

if TYPE_CHECKING:
    import pandas as pd

_TRIALS = 4  # at most, each after a search with its share of the usual effort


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
        model_for_limits(case)  # which refuses limits that are in conflict
        if not case.limits.go_by_place:
            return Plan(_found(case))
        case = case.changing(effort=case.settings.effort or max(Effort(problem_of(case)).usual // _TRIALS, 1))
        policy = _found(case)
        trials = inputs.trials(case.network, case.settings)
        tried = []
        for at in range(_TRIALS):
            trial = trials.run(policy.controller(), at)
            tried.append((trials.aims.rank(trial), policy))
            if len(trial.complete_days) < 2 or not (changes := tighter(case.limits, trial)) or at + 1 == _TRIALS:
                break
            case = replace(case, settings=load_settings(case.settings, **changes))
            try:
                policy = _found(case)
            except NoPolicyError:
                break
        return Plan(min(reversed(tried), key=lambda each: each[0].broken_share)[1])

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

    def controller(self, plan: Plan, case: Case) -> Controller:
        assert isinstance(plan.policy, SchedulePolicy)
        return plan.policy.controller((case.network.start_date or case.settings.start_date or DEFAULT_START).weekday())

    def switched_pumps(self, policy: SchedulePolicy) -> Sequence[str]:
        return list(policy.schedule.runs)

    def summary(self, policy: SchedulePolicy, days: float) -> dict[str, Any]:
        return {
            **dict.fromkeys(("theta", "worst_cost", "ideal_cost")),
            "cyclic": True,
            "expected_cost": policy.nominal_cost,
            "days": policy.schedule.days,
            "times": {name: times_of(policy.schedule, name, policy.clock_start_s) for name in policy.schedule.runs},
        }

    def heading(self, summary: dict[str, Any]) -> str:
        return f"A fixed schedule, the same {'on every day' if summary['days'] == 1 else 'in every week'}"

    def describe(self, summary: dict[str, Any], by_day: bool) -> Iterator[tuple[str, str]]:
        if summary["expected_cost"] is not None:
            yield "Known demand", f"The day that it was made for costs {number(summary['expected_cost'])}."
        yield from (("Times", f"Pump {name} {times}.") for name, times in summary["times"].items())

    def files(self, policy: SchedulePolicy, network: Network, days: int) -> "Mapping[str, bytes | pd.DataFrame]":
        return {"schedule.csv": runs_table(policy.schedule, policy.clock_start_s)}


def _found(case: Case) -> SchedulePolicy:
    found = find_schedule(case)
    if found.interrupted:
        raise KeyboardInterrupt
    return found.policy
