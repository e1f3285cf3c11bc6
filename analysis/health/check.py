"""Whether a network works as its INP has it, judged on a week of nominal demand; and if not, what does."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

from analysis.health.reference import Reference, candidates
from analysis.health.symptoms import MATERIAL, Symptom, places, symptoms, unserved_m3, volumes_m3
from analysis.judging.service import Levels, Standard, lowest, served_worse
from analysis.scenarios.demands import Demands, Scenario
from analysis.simulation.faults import Fault, days_by_fault, failed_days
from analysis.simulation.setup import Setup, ordinary_steps
from analysis.simulation.simulation import simulate
from analysis.simulation.validation import Validation
from analysis.tuning.trials import FIRST_SEED, trial_days
from networks.epanet.codes import PUMP_WARNING, VALVE_WARNING, WARNINGS
from networks.limits import Limits
from networks.network import Network
from networks.profile import HOUR_S
from networks.support import progress
from networks.support.display import VOLUME
from networks.support.words import percent, some
from synthesis.controllers.base import Controller, OwnControls, PumpController

_DAYS = 7
_SEED = FIRST_SEED + 400  # which no other trial has
_HARSH = Scenario(_SEED, shock_prob=0.5, shock_size=Scenario.temporal)  # at the band's edges in half of the hours
_NOMINAL = Scenario(temporal=0, spatial=0)
_WASTEFUL = ("pumps_against_full_tanks", "water_vanishes")  # controls with only these still serve their consumers
_SEARCH_WORK = 40_000_000  # see `Record.work`; after it no further reference controls are tried
_PRESSURE_DRIVEN = "[OPTIONS]\nDEMAND MODEL PDA\nMINIMUM PRESSURE 0\nREQUIRED PRESSURE 1\n"
_NEVER_STANDING = ("breakdown", "unmet_demand", "water_appears")  # a network with these cannot supply its demand
_REMEDIES = {
    WARNINGS[VALVE_WARNING]: "Lower the valve's setting to what passes through it, or make it an open valve.",
    WARNINGS[PUMP_WARNING]: "Check the pump's curve against the head that it works at.",
    "negative_pressure": "Check the junctions' elevations, and whether they should have a demand.",
    "low_pressure": "Give these junctions a lower minimum with --min-pressure NODE=M, or check their elevations.",
    "overflow": "Add a valve with controls that stops the inflow.",
    "water_vanishes": "Add a valve with controls that stops the inflow.",
}


@dataclass(frozen=True)
class Finding:
    kind: str
    elements: tuple[str, ...]
    text: str


@dataclass(frozen=True, eq=False)
class Health:
    findings: tuple[Finding, ...] = ()
    standing: frozenset[Fault] = frozenset()  # faults that no pump setting removes
    own_flaw: str | None = None  # why the INP's own controls are no working system; completes "Under them, ..."
    controlled: bool = True  # whether the INP has any pump controls
    reference: Reference | None = None  # where the INP's own controls will not do as a rival, and these work
    own_service: Levels | None = None  # what the INP's own controls give, if they only waste energy

    @property
    def has_rival(self) -> bool:
        """Whether any controls are known that work."""
        return bool(self.reference or not self.own_flaw)

    @property
    def cannot_supply(self) -> Finding | None:
        return next((finding for finding in self.findings if finding.kind == "cannot_supply"), None)

    def summary(self) -> dict[str, Any]:
        return {"sound": not self.findings, "findings": [asdict(finding) for finding in self.findings]}


class _Rank(NamedTuple):
    """Of reference controls. Less is better."""

    is_flawed: bool  # with a symptom, or failing on most harsh days
    failed_days: int  # on nominal demand
    failed_harsh_days: int
    served_worse: int  # consumers and tanks, than under the INP's own controls
    unserved_m3: int


class HealthCheck:
    """The pumps in `keep` keep their own controls in the reference controls too."""

    def __init__(self, network: Network, limits: Limits, keep: Collection[str] = ()) -> None:
        self._network = network
        self._limits = limits
        self._keep = keep
        self._work = 0.0
        self._own_service: Levels | None = None
        self._all_on = PumpController(lambda _: [1.0] * len(network.pumps))
        self._all_on.reads_meters = False

    def run(self) -> Health:
        network = self._network
        progress.stage("Checking the network's health")
        if network.usable_storage_m3 and not network.stores_water:  # EPANET's results would be artefacts of that
            names = tuple(tank.name for tank in network.tanks)
            what = f"all tanks together ({some(names)}) hold only {VOLUME.text(network.usable_storage_m3, '.3g')}"
            remedy = "Check their diameters, and that each point of a volume curve gives the level first."
            return Health((Finding("no_storage", names, f"In this INP, {what}. {remedy}"),), own_flaw=what)
        own = self._week(network, OwnControls())
        flaws, controlled = symptoms(own), any(pump.controlled for pump in network.pumps) or not network.pumps
        if controlled and not flaws and not own.failed_days:
            return Health(tuple(_empty_tanks(own)))
        if (flaws or not controlled) and all(flaw.kind in _WASTEFUL for flaw in flaws):
            harsh = self._harsh_days(network)
            self._own_service = lowest([harsh]) if harsh.complete_days else None
        all_on = self._week(network, self._all_on) if network.pumps else own
        reference, by_levels = self.reference(days_by_fault(all_on.log))
        runs = [own, all_on, *([by_levels] if by_levels else [])]
        findings = list(self._cannot_supply(runs))
        standing = frozenset[Fault]() if findings else _standing(runs)
        if not controlled:
            names = tuple(pump.name for pump in network.pumps)
            text = (
                f"No control, rule or speed pattern acts on any pump ({some(names)}), so each stays as it begins. "
                "Add the controls that the utility uses to [CONTROLS]."
            )
            findings.append(Finding("no_pump_controls", names, text))
        findings += [_finding(flaw) for flaw in flaws]
        findings += _standing_findings(standing)
        findings += [] if flaws else _empty_tanks(own)
        own_flaw = flaws[0].what if flaws else None
        needed = flaws or not controlled
        return Health(tuple(findings), standing, own_flaw, controlled, reference if needed else None, self._own_service)

    def reference(self, excused: Collection[Fault]) -> tuple[Reference | None, Validation | None]:
        """The first reference controls with nothing against them, else the best that work; and the best week."""
        progress.stage("Setting up reference controls")
        tried = []
        for candidate in candidates(self._network, self._keep) if self._network.tanks else ():
            week = self._week(candidate.network, OwnControls())
            tried.append((self._rank(candidate, week, excused), candidate, week))
            if not any(tried[-1][0][:-1]) or (len(tried) > 1 and self._work > _SEARCH_WORK):
                break
        if not tried:
            return None, None
        rank, best, week = min(tried, key=lambda each: each[0])
        return None if rank.is_flawed else best, week

    def _rank(self, candidate: Reference, week: Validation, excused: Collection[Fault]) -> _Rank:
        if candidate.always_on:  # such a pump may be what overfills a tank
            excused = [fault for fault in excused if fault.kind != "water_vanishes"]
        unserved = round(unserved_m3(week) if week.complete_days else self._network.daily_demand_m3)
        failed = len(failed_days(week.log, excused))
        if symptoms(week):
            return _Rank(True, failed, 0, 0, unserved)
        harsh = self._harsh_days(candidate.network)
        lower = 0
        if self._own_service and harsh.complete_days:
            lower = sum(map(len, served_worse(lowest([harsh]), self._own_service, Standard())))
        failed_harsh = len(failed_days(harsh.log, excused)) + harsh.days_asked - len(harsh.complete_days)
        return _Rank(2 * failed_harsh > harsh.days_asked, failed, failed_harsh, lower, unserved)

    def _week(self, network: Network, controller: Controller) -> Validation:
        return self._simulate(network, controller, _NOMINAL, _DAYS)

    def _harsh_days(self, network: Network) -> Validation:
        return self._simulate(network, OwnControls(), _HARSH, trial_days(network))

    def _simulate(self, network: Network, controller: Controller, scenario: Scenario, days: int) -> Validation:
        setup = Setup(network, Demands(network, scenario, HOUR_S), range(days), self._limits).as_trial()
        run = simulate(replace(setup, most_day_steps=2 * ordinary_steps(network)), controller)
        self._work += run.work
        return run

    def _cannot_supply(self, runs: Sequence[Validation]) -> Iterator[Finding]:
        """EPANET meets any demand, at negative pressure if need be, so the shortfall is measured pressure-driven."""
        network, (_, all_on, *_) = self._network, runs
        least_m3 = MATERIAL * network.daily_demand_m3
        if not all_on.complete_days or any(run.complete_days and _short_m3(run) <= least_m3 for run in runs):
            return
        driven = all_on
        if not network.pressure_driven:
            driven = self._week(pressure_driven(network), self._all_on)
            driven = driven if driven.days == len(driven.complete_days) == _DAYS else all_on
        if (short_m3 := min(_short_m3(driven, by_pressure=driven is all_on), _short_m3(all_on))) <= least_m3:
            return
        tanks, junctions = places(all_on, "tank_empty"), places(all_on, "negative_pressure")
        where = f" Tank {some(tanks)} runs empty." * bool(tanks)
        where += f" Junction {some(junctions)} loses all pressure." * bool(junctions)
        text = (
            f"This INP cannot supply its own demand: with every pump on, it is short of {VOLUME.text(short_m3)} a day, "
            f"or {percent(short_m3 / network.daily_demand_m3)} of the demand.{where} Check the demands and their "
            "units, the pumps' curves, and any closed pipes or valves."
        )
        yield Finding("cannot_supply", tanks + junctions[:20], text)


def health_of(network: Network, limits: Limits, keep: tuple[str, ...]) -> Health:
    """Sweeps and users' scripts validate one network again and again, and its check can take minutes."""
    return _remembered(network, tuple(limits.min_pressure.items()), keep, VOLUME.unit)


@lru_cache(2)
def _remembered(
    network: Network, pressures_m: tuple[tuple[str, float], ...], keep: tuple[str, ...], _unit: str
) -> Health:
    """The findings are sentences, so their unit is part of the key."""
    return HealthCheck(network, Limits(min_pressure=dict(pressures_m)), keep).run()


def pressure_driven(network: Network) -> Network:
    """With consumers that get less than their demand under 1 m of pressure, unless the INP has its own such model."""
    if network.pressure_driven:
        return network
    return replace(network, inp=network.inp + _PRESSURE_DRIVEN, pressure_driven=True)


def _short_m3(run: Validation, by_pressure: bool = True) -> float:
    unmet_m3 = unserved_m3(run) if by_pressure else volumes_m3(run, "unmet_demand").total()
    return unmet_m3 + (volumes_m3(run, "water_appears") - volumes_m3(run, "water_vanishes")).total()


def _empty_tanks(own: Validation) -> Iterator[Finding]:
    if tanks := places(own, "tank_empty"):
        text = (
            f"Under the INP's own controls, tank {some(tanks)} runs empty even on nominal demand, so it holds no "
            "reserve. Raise the level at which its pump starts, or check the tank's elevation."
        )
        yield Finding("tank_runs_empty", tanks, text)


def _finding(flaw: Symptom) -> Finding:
    return Finding(flaw.kind, flaw.elements, f"Under the INP's own controls, {flaw.what}. {flaw.remedy}")


def _standing(runs: Sequence[Validation]) -> frozenset[Fault]:
    """The faults that every way of running the pumps has, on most days after the first."""
    found = []
    for run in runs:
        if days := set(run.complete_days[1:]):
            found.append({fault for fault, on in days_by_fault(run.log).items() if 2 * len(on & days) > len(days)})
    shared = set.intersection(*found) if len(found) > 1 else set()
    return frozenset(fault for fault in shared if fault.kind not in _NEVER_STANDING)


def _standing_findings(standing: Collection[Fault]) -> Iterator[Finding]:
    for kind, detail in sorted({(fault.kind, fault.detail) for fault in standing}):
        names = tuple(sorted(f.element for f in standing if (f.kind, f.detail) == (kind, detail) and f.element))
        remedy = _REMEDIES.get(detail) or _REMEDIES.get(
            kind, "Raise Trials in [OPTIONS], and see EPANET's status report."
        )
        text = f"There is a standing fault that no pump setting removes: {Fault(kind, some(names), detail)}. {remedy}"
        yield Finding("standing_fault", names, text)
