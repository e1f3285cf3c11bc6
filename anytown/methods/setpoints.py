"""Set points by tariff period, tuned by search on EPANET, and delivered as a table and as an INP."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from analysis.judging.comparison import Comparison, Shortfall
from analysis.judging.margin import CHOICE
from analysis.readings.history import History, When
from analysis.readings.setpoints import setpoint_plan, states_from_readings
from analysis.scenarios.demands import Demands
from analysis.setpoints.evolution import POPULATION
from analysis.setpoints.limited import what_the_plc_needs, within_limits
from analysis.setpoints.model import search_setup
from analysis.setpoints.paths import Paths
from analysis.setpoints.requirements import Requirements
from analysis.setpoints.search import Search
from analysis.setpoints.trials import Trials
from analysis.setpoints.zones import Zone, tuning_zones
from analysis.simulation.setup import Setup
from analysis.tuning.trials import FIRST_SEED
from anytown import inputs
from anytown.case import Case
from anytown.methods.measuring import model_for_limits
from anytown.methods.protocol import Method, check_elements, named_links
from anytown.output.setpoint_files import controls_inp, setpoint_rows, setpoint_table
from anytown.parallel.workers import Workers
from anytown.stages import Modelled, Plan
from networks.inp.replacement import with_controls
from networks.network import Network, Tank
from networks.profile import DAY_S, Profile
from networks.setpoints import PumpControls
from networks.support import progress
from networks.support.words import count, percent, some
from synthesis.controllers.setpoints import dated
from synthesis.errors import NoPolicyError
from synthesis.setpoints.day_parts import day_parts
from synthesis.setpoints.policy import SetpointPolicy
from synthesis.single_tank.layout import require_pump_and_tank

if TYPE_CHECKING:
    import pandas as pd

_SEARCH_SEED = FIRST_SEED + 200  # which no other trial and no validation has
_ACCEPTANCE_SEED = _SEARCH_SEED + 1
_LONG_WORK = 12_000_000  # of a long trial in the search; see `Record.work`
_ACCEPTANCE_WORK = 30_000_000
_EASED_SHARE = 0.3  # of the effort, for a search that goes on from another


@dataclass(frozen=True, eq=False)
class _Found:
    search: Search
    paths: Paths
    kept: Mapping[str, str]  # why each pump that was not searched keeps its controls


class SetpointMethod(Method[SetpointPolicy]):
    name = family = "setpoints"
    title = "set points"
    mode = "pumps"
    policy_class = SetpointPolicy
    remembered = ("theta",)
    needs_health = True
    needs_computer = False
    most_steps_back = 12

    def inspect(self, case: Case) -> Modelled:
        require_pump_and_tank(case.network)
        return Modelled()

    def plan(self, case: Case) -> Plan:
        """WNTR's EPANET has the last word, on the whole network and on other demands."""
        with Workers(*case.cluster, width=POPULATION) as workers:
            found: _Found = self.draft(case).workings
            progress.stage("Trying the set points on the whole network")
            whole = Trials(_setup(case, _ACCEPTANCE_SEED), found.search.model.today, workers, _ACCEPTANCE_WORK)
            return _plan(case, replace(found, paths=found.search.held(found.paths, whole, CHOICE)))

    def draft(self, case: Case) -> Plan:
        network = case.network
        require_pump_and_tank(network)
        if not network.consumers or not network.stores_water:
            raise NoPolicyError(f"{network.name} has no demand or no storage to tune set points for. Check the INP.")
        today, zones, kept = _zones(case)
        asked = _requirements(case)
        setup = search_setup(_setup(case, _SEARCH_SEED), partial(_demands, case, _SEARCH_SEED), today, asked.standard)
        with Workers(*case.cluster, width=POPULATION) as workers:
            trials = Trials(setup, today, workers, _LONG_WORK)
            search = Search(trials, zones, asked, case.health.has_rival, case.settings.effort)
            return _plan(case, _Found(search, search.best(), kept))

    def stepped_back(self, plan: Plan, case: Case, against: Comparison, shortfalls: Sequence[Shortfall]) -> Plan | None:
        found: _Found = plan.workings
        paths = found.paths.stepped_back(against, shortfalls)
        return _plan(case, replace(found, paths=paths)) if paths.candidates else None

    def eased(self, plan: Plan, case: Case, least_saving: float) -> Plan | None:
        found: _Found = plan.workings
        search = replace(
            found.search, model=found.search.model.briefer(), asked=_requirements(case), share=_EASED_SHARE
        )
        paths = search.best(found.paths, least_saving)
        return _plan(case, replace(found, search=search, paths=paths)) if paths.candidates else None

    def todays(self, plan: Plan, case: Case) -> Plan | None:
        found: _Found = plan.workings
        return _plan(case, replace(found, paths=Paths.none(found.paths.zones)))

    def simple_rule(self, plan: Plan, case: Case) -> Plan | None:
        found: _Found = plan.workings
        paths = found.search.simple_rule
        return _plan(case, replace(found, paths=paths)) if paths.candidates else None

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
        setting: dict[str, Any] = {"runs": runs, "setpoints": levels, "fallback": levels}
        if history.network is None:
            return setting | {
                "notes": ["For a plan of the coming day, give the policy's INP with --network."]
            }, warnings
        return setting | {"plan": setpoint_plan(policy, history, history.network, when)}, warnings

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
        reasons = "; ".join(f"for pump {some(names)}, {why}" for why, names in by_reason.items())
        return f"None were found: {reasons}."

    def what_to_install(self, policy: SetpointPolicy, network: Network) -> str:
        others = [name for name in policy.kept if name not in policy.controls.pumps]
        kept = f"; the present controls stay for {named_links(others, network)}" if others else ""
        timers = any(each.is_locked_out for each in policy.controls.setpoints)
        what = "the levels and the lock-outs" if timers else "the levels"
        return f"Type {what} of setpoints.csv into the PLC, for {named_links(policy.controls.pumps, network)}{kept}."

    def files(self, policy: SetpointPolicy, network: Network, days: int) -> "Mapping[str, bytes | pd.DataFrame]":
        controls = dated(policy.controls, network)
        return {
            "setpoints.csv": setpoint_table(controls, network),
            "controls.inp": controls_inp(controls, network, days),
        }


def _zones(case: Case) -> tuple[PumpControls, list[Zone], dict[str, str]]:
    """Today's controls where they are not the INP's own, the zones to tune, and why each other pump is left out."""
    network, settings, reference = case.network, case.settings, case.health.reference
    today = PumpControls(constant=reference.controls, always_on=reference.always_on) if reference else PumpControls()
    today = _without(today, settings.unavailable)
    # Timers set EPANET's clock back, and the rules need that clock to tell the date.
    calendar, parts = day_parts(network, settings.continuous is not False and not network.timer_cycle_days)
    standby = [p.name for p in network.pumps if p.never_runs and p.name not in today.pumps and case.health.has_rival]
    left_out = (*settings.keep_controls, *settings.unavailable)
    zones, kept = tuning_zones(network, with_controls(network, today), parts, left_out, standby)
    kept |= dict.fromkeys(settings.unavailable, "it is unavailable, and stays off")
    if not zones:
        reasons = [f"- pump {name} keeps its own controls: {why}" for name, why in kept.items()]
        remedy = "Only a pump that fills a tank can move to cheaper hours. Check the tanks, and keep_controls."
        raise NoPolicyError("\n".join([f"{network.name} has no pump to give set points:", *reasons, remedy]))
    model = model_for_limits(case)
    zones = [within_limits(zone, network, case.limits, settings.period_s, model) for zone in zones]
    return replace(today, calendar=calendar), zones, kept


def _requirements(case: Case) -> Requirements:
    settings, health = case.settings, case.health
    today = settings.service == "today"
    return Requirements(settings.service_standard(), today, case.limits, health.standing, health.own_service)


def _demands(case: Case, seed: int, network: Network) -> Demands:
    """Today's service is what today's controls give on ordinary days, so those decide whether it is kept."""
    if case.settings.service == "today":
        return inputs.ordinary_demands(network, case.settings, seed)
    return inputs.trials(network, case.settings).demands(seed)


def _setup(case: Case, seed: int) -> Setup:
    network, settings = case.network, case.settings
    start = inputs.start(network, settings)
    return Setup(
        network, _demands(case, seed, network), range(0), case.limits, start, fine_tolerance=settings.fine_tolerance
    )


def _plan(case: Case, found: _Found) -> Plan:
    network, settings, search = case.network, case.settings, found.search
    controls = search.model.controls(found.paths.candidates)
    followed = {each.tank for each in controls.setpoints} | {each.tank for each in controls.constant}
    policy = SetpointPolicy(
        controls,
        tuple(tank for tank in network.tanks if tank.name in followed),
        settings.period_s,
        network.clock_start_s,
        inputs.uncertainty_set(settings, settings.period_s, network.clock_start_s).theta,
        settings.max_starts,
        settings.min_run_s,
        search.model.simulations,
        {**found.kept, **found.paths.left_out},
    )
    plan = Plan(
        policy, workings=found, hindrance=found.paths.hindrance, rival_pressures_m=search.rival_pressures_m
    ).noting(*what_the_plc_needs(controls, network, case.limits))
    if not policy.tuned:
        return plan.noting("No set points were found that keep the limits and save, so no pump has any.")
    if controls.calendar.kind_count == 1 and any(pump.price.cycle_s > DAY_S for pump in network.pumps):
        return plan.noting("The prices differ from day to day, and the set points follow their mean day.")
    return plan


def _without(today: PumpControls, unavailable: tuple[str, ...]) -> PumpControls:
    return PumpControls(
        constant=tuple(control for control in today.constant if control.pump not in unavailable),
        always_on=tuple(name for name in today.always_on if name not in unavailable),
        always_off=unavailable,
    )
