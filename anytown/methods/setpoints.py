"""Set points by tariff period, tuned by search on EPANET, and delivered as a table and as an INP."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from analysis.readings.planned import History, When
from analysis.readings.setpoints import states_from_readings
from analysis.setpoints.limited import what_the_plc_needs, within_limits
from analysis.setpoints.scoring import Requirements
from analysis.setpoints.search import ACCEPTANCE, POPULATION, SEARCH, Search
from analysis.setpoints.trials import run_task
from analysis.setpoints.zones import tuning_zones
from analysis.simulation.setup import Setup
from analysis.tuning.trials import FIRST_SEED
from anytown import inputs
from anytown.case import Case
from anytown.methods.measuring import model_for_limits
from anytown.methods.protocol import Method, check_elements
from anytown.output.setpoint_files import controls_inp, setpoint_rows, setpoint_table
from anytown.parallel.workers import Workers
from anytown.stages import Modelled, Plan
from networks.inp.replacement import with_controls
from networks.network import Network, Tank
from networks.profile import DAY_S, Profile
from networks.setpoints import PumpControls
from networks.support.words import count, percent, some
from synthesis.controllers.setpoints import dated
from synthesis.errors import NoPolicyError
from synthesis.setpoints.day_parts import day_parts
from synthesis.setpoints.policy import SetpointPolicy
from synthesis.single_tank.layout import require_pump_and_tank

if TYPE_CHECKING:
    import pandas as pd

_FIRST_SEED = FIRST_SEED + 200  # which no other trial and no validation has


class SetpointMethod(Method[SetpointPolicy]):
    name = family = "setpoints"
    title = "set points"
    mode = "pumps"
    policy_class = SetpointPolicy
    remembered = ("theta",)
    needs_health = True
    needs_computer = False

    def inspect(self, case: Case) -> Modelled:
        require_pump_and_tank(case.network)
        return Modelled()

    def plan(self, case: Case) -> Plan:
        network, settings, health = case.network, case.settings, case.health
        require_pump_and_tank(network)
        if not network.consumers or not network.stores_water:
            raise NoPolicyError(f"{network.name} has no demand or no storage to tune set points for. Check the INP.")
        reference = health.reference
        today = (
            PumpControls(constant=reference.controls, always_on=reference.always_on) if reference else PumpControls()
        )
        today = _without(today, settings.unavailable)
        # Timers set EPANET's clock back, and the rules need that clock to tell the date.
        calendar, parts = day_parts(network, settings.continuous is not False and not network.timer_cycle_days)
        standby = [pump.name for pump in network.pumps if pump.never_runs and pump.name not in today.pumps]
        left_out = (*settings.keep_controls, *settings.unavailable)
        zones, kept = tuning_zones(network, with_controls(network, today), parts, left_out, standby)
        kept |= dict.fromkeys(settings.unavailable, "it is unavailable, and stays off")
        if not zones:
            reasons = [f"- pump {name} keeps its own controls: {why}" for name, why in kept.items()]
            remedy = "Only a pump that fills a tank can move to cheaper hours. Check the tanks, and keep_controls."
            raise NoPolicyError("\n".join([f"{network.name} has no pump to give set points:", *reasons, remedy]))
        model = model_for_limits(case)
        zones = [within_limits(zone, network, case.limits, settings.period_s, model) for zone in zones]
        trials = inputs.trials(network, settings)
        same_service = settings.service == "today"
        # Today's service is what today's controls give on ordinary days, so those decide whether it is kept.
        accepting = partial(inputs.ordinary_demands, network, settings) if same_service else trials.demands
        demands = trials.demands(_FIRST_SEED + SEARCH), accepting(_FIRST_SEED + ACCEPTANCE)
        setups = [
            Setup(network, each, range(0), case.limits, fine_tolerance=settings.fine_tolerance) for each in demands
        ]
        rival_works = bool(reference or not health.own_flaw)
        asked = Requirements(settings.service_standard(), same_service, case.limits, health.standing, rival_works)
        with Workers(*case.cluster, width=POPULATION) as workers:
            run = partial(workers.each, partial(run_task, pickle.dumps(setups)))
            search = Search(network, replace(today, calendar=calendar), trials.start, run)
            found = search.run(zones, asked, settings.effort)
        followed = {each.tank for each in found.controls.setpoints} | {each.tank for each in found.controls.constant}
        policy = SetpointPolicy(
            found.controls,
            tuple(tank for tank in network.tanks if tank.name in followed),
            settings.period_s,
            network.clock_start_s,
            inputs.uncertainty_set(settings, settings.period_s, network.clock_start_s).theta,
            settings.max_starts,
            settings.min_run_s,
            found.simulations,
            kept | found.rejected,
        )
        plan = Plan(policy).noting(*what_the_plc_needs(found.controls, network, case.limits))
        if not policy.tuned:
            return plan.noting("No set points were found that keep the limits and save, so no pump has any.")
        if calendar.kind_count == 1 and any(pump.price.cycle_s > DAY_S for pump in network.pumps):
            return plan.noting("The prices differ from day to day, and the set points follow their mean day.")
        return plan

    def check(self, policy: SetpointPolicy, network: Network) -> dict[str, Any]:
        check_elements(network, policy.controls.pumps, policy.tanks)
        return {"max_starts": policy.max_starts, "min_run_minutes": policy.min_run_s // 60}

    def to_read(self, policy: SetpointPolicy, network: Network | None) -> tuple[list[Tank], Sequence[str]]:
        return list(policy.tanks), policy.controls.pumps

    def next_setting(
        self, policy: SetpointPolicy, history: History, price: Profile | None, when: When
    ) -> tuple[dict[str, Any], list[str]]:
        runs, levels, warnings = states_from_readings(policy, history)
        if price is not None:
            warnings.append("Set points do not follow a new tariff. Solve them again with it.")
        return {"runs": runs, "setpoints": levels}, warnings

    def summary(self, policy: SetpointPolicy, days: float) -> dict[str, Any]:
        return {
            "theta": policy.theta,
            "cyclic": True,
            **dict.fromkeys(("worst_cost", "expected_cost", "ideal_cost")),
            "max_starts": policy.max_starts,
            "min_run_minutes": policy.min_run_s // 60,
            "simulations": policy.simulations,
            "tuned": policy.tuned,
            "kept": dict(policy.kept),
            "setpoints": list(setpoint_rows(policy.controls)),
        }

    def heading(self, summary: dict[str, Any]) -> str:
        return f"Set points by tariff period, tuned for demand within ±{percent(summary['theta'])}"

    def describe(self, summary: dict[str, Any], by_day: bool) -> Iterator[tuple[str, str]]:
        if summary["tuned"]:
            yield "Set points", f"Pump {some(summary['tuned'], 12)} gets levels that change with the tariff."
            yield "Files", "setpoints.csv has the levels, and controls.inp is your INP with them as EPANET's rules."
        yield from (("No set points", f"Pump {name} has none, as {why}.") for name, why in summary["kept"].items())
        yield "Search", f"It took {count(summary['simulations'], 'simulation')} in EPANET."

    def switched_pumps(self, policy: SetpointPolicy) -> Sequence[str]:
        return policy.tuned

    def why_idle(self, policy: SetpointPolicy) -> str | None:
        if policy.tuned:
            return None
        by_reason = {why: [name for name in policy.kept if policy.kept[name] == why] for why in policy.kept.values()}
        return " ".join(["None were found.", *(f"For pump {some(names)}, {why}." for why, names in by_reason.items())])

    def what_to_install(self, policy: SetpointPolicy) -> str:
        others = [name for name in policy.kept if name not in policy.controls.pumps]
        kept = f" Pump {some(others, 12)} keeps its present controls." if others else ""
        timers = any(each.is_locked_out for each in policy.controls.setpoints)
        what = "the levels and the lock-outs" if timers else "the levels"
        return f"Type {what} of setpoints.csv into the PLC, for pump {some(policy.controls.pumps, 12)}.{kept}"

    def files(self, policy: SetpointPolicy, network: Network, days: int) -> "Mapping[str, bytes | pd.DataFrame]":
        controls = dated(policy.controls, network)
        return {
            "setpoints.csv": setpoint_table(controls, network),
            "controls.inp": controls_inp(controls, network, days),
        }


def _without(today: PumpControls, unavailable: tuple[str, ...]) -> PumpControls:
    return PumpControls(
        constant=tuple(control for control in today.constant if control.pump not in unavailable),
        always_on=tuple(name for name in today.always_on if name not in unavailable),
        always_off=unavailable,
    )
