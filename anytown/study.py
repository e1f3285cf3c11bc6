"""A study: one network and its settings, from reading to validation."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, fields, replace
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeAlias

from analysis.simulation.simulation import Progress
from anytown.case import Case
from anytown.commands.recommend.choice import recommended, recommending
from anytown.commands.recommend.confirmation import Confirmed
from anytown.commands.schedule.outcome import ScheduleOutcome
from anytown.commands.stress import stressed
from anytown.commands.validate import setup_of, validated
from anytown.inputs import units_hint
from anytown.methods import choice, method_of
from anytown.methods.saved_policy import fit_policy
from anytown.methods.single_tank import plan_by_hand
from anytown.outcome import Outcome, with_model, with_plan, with_runs
from anytown.output.folder import edited_files
from anytown.output.provenance import engine, fingerprint
from anytown.parallel.workers import cluster
from anytown.result import Result
from anytown.settings import unused
from anytown.settings.loading import Config, load_settings
from anytown.settings.model import PathArgument, Settings, keys_where
from anytown.stages import Modelled
from anytown.subject import subject_of
from networks.inp.reader import NetworkSource, read_network
from networks.network import Network
from networks.schedule_table import TABLE_SUFFIXES
from networks.support.display import shown_in
from networks.support.errors import InputError
from networks.support.text import files_read
from synthesis.controllers.base import ControlFunction, Controller
from synthesis.model import LinearModel
from synthesis.model_file import read_model
from synthesis.policy import AnyPolicy
from synthesis.schedule.policy import SchedulePolicy

P = ParamSpec("P")
PolicySource: TypeAlias = AnyPolicy | Result | ScheduleOutcome | PathArgument


def _in_its_units(method: Callable[Concatenate["Study", P], Result]) -> Callable[Concatenate["Study", P], Result]:
    """Findings and notes are put into words while a study runs."""

    @wraps(method)
    def within(study: "Study", /, *arguments: P.args, **keywords: P.kwargs) -> Result:
        with shown_in(study.settings.units):
            return method(study, *arguments, **keywords)

    return within


class Study:
    """`source` is a network (a path, a bundled name, a WNTR model) or, for `solve` alone, a linear model.

    `config` is a TOML file of settings, and keywords win over it.
    """

    def __init__(
        self, source: "NetworkSource | LinearModel" = "anytown", config: Config = None, **settings: Any
    ) -> None:
        self.inputs: set[Path] = set()
        """The files that it has read."""
        with files_read(self.inputs):
            self._read(source, config, settings)

    def _read(self, source: "NetworkSource | LinearModel", config: Config, settings: dict[str, Any]) -> None:
        self.settings = load_settings(config, **settings)
        self.keywords = set(settings)
        started = time.perf_counter()
        self._name = Path(source).name if isinstance(source, str | PathLike) else "model"
        if isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".toml":
            source = read_model(source)
        if not isinstance(source, LinearModel):
            source = read_network(source, encoding=self.settings.encoding)
        self._source = source
        self._read_s = time.perf_counter() - started

    @property
    def network(self) -> Network:
        if isinstance(self._source, LinearModel):
            raise InputError(f"{self._name}: a model by hand has no pipes to simulate. Use solve, or give an INP file.")
        return self._source

    @_in_its_units
    def inspect(self) -> Result:
        """What was read, and how it would be reduced, or why it cannot be."""
        if isinstance(self._source, LinearModel):
            outcome = with_model(self._by_hand("inspect"), Modelled("injection", model=self._source))
        else:
            case = self._case(self.settings).checked()
            outcome = with_model(self._outcome("inspect", case), choice.inspect(case))
        return _result(outcome.noting(*unused.without_validation(self.settings, self.keywords)))

    @_in_its_units
    def solve(self, jobs: int | None = 1, scheduler: str | None = None) -> Result:
        """`jobs` local processes, or a Dask `scheduler`, share the simulations of a search."""
        if isinstance(self._source, LinearModel):
            outcome = self._by_hand("solve")
            with outcome.timing("synthesis"):
                plan = plan_by_hand(self._source, self.settings)
        else:
            checks = choice.needs_health(self.settings)
            case = self._case(self.settings, jobs, scheduler)
            case = case.checked() if checks else case
            plan = choice.plan(case)
            outcome = self._outcome("solve", case, checked=checks)
        outcome = with_plan(outcome, plan).noting(*method_of(plan.policy).unused_notes(self.settings))
        return _result(outcome.noting(*unused.without_validation(self.settings, self.keywords)))

    @_in_its_units
    def run(self, progress: Progress | None = None, jobs: int | None = 1, scheduler: str | None = None) -> Result:
        """Solve, then validate. `progress` is called with the days done and the days in all."""
        case = self._case(self.settings, jobs, scheduler).checked()
        plan = choice.plan(case)
        method = method_of(plan.policy)
        controller = method.controller(plan, case)
        setup = setup_of(case, controller, plan.policy, plan.modelled.injectors)
        runs = validated(case, setup, controller, progress, fixed_schedule_of=plan.policy)
        outcome = with_plan(self._outcome("run", case), plan).noting(*method.unused_notes(case.settings))
        return _result(with_runs(outcome, runs))

    @_in_its_units
    def validate(
        self,
        policy: PolicySource | None = None,
        controller: ControlFunction | Controller | None = None,
        progress: Progress | None = None,
        jobs: int | None = 1,
    ) -> Result:
        """Run a policy, or else a controller, against EPANET."""
        if (policy is None) == (controller is None):
            raise InputError("Give validate either a policy or a controller.")
        subject = subject_of(
            self.network, self.settings, self.keywords, controller if policy is None else self.load(policy)
        )
        case = replace(subject.case, cluster=cluster(jobs, None), seconds=self._seconds()).checked()
        runs = validated(case, subject.setup(), subject.controller, progress, fixed_schedule_of=subject.policy)
        outcome = replace(self._outcome("validate", case, subject.policy), policy=subject.policy)
        outcome = outcome if policy is not None else replace(outcome, fingerprint=None)
        return _result(with_runs(with_model(outcome, subject.modelled), runs))

    @_in_its_units
    def recommend(self, progress: Progress | None = None, jobs: int | None = 1, scheduler: str | None = None) -> Result:
        """Try each method on the real pumps, and validate and stress-test the one that is recommended."""
        found = recommended(self._case(recommending(self.settings), jobs, scheduler).checked(), progress)
        base = replace(self._outcome("recommend", found.case), mode="pumps").noting(*found.notes)
        outcome = _of_confirmed(base, found.advised) if found.advised else base
        outcome = with_runs(outcome, found.kept) if found.kept else outcome
        return _result(
            replace(
                outcome,
                recommendation=found.advice,
                alternative=found.alternative and _of_confirmed(base, found.alternative),
                options=tuple(
                    _result(_of_confirmed(replace(base, command="validate"), each)) for each in found.options
                ),
                stress=found.stress,
            )
        )

    @_in_its_units
    def stress(self, policy: PolicySource | None = None, jobs: int | None = 1, scheduler: str | None = None) -> Result:
        """Put a policy and today's controls, or those alone, through outages and model error."""
        loaded = None if policy is None else self.load(policy)
        settings, notes = (
            fit_policy(loaded, self.network, self.settings, self.keywords) if loaded else (self.settings, [])
        )
        case = self._case(settings, jobs, scheduler).checked()
        outcome = replace(self._outcome("stress", case, loaded), policy=loaded, mode="pumps").noting(*notes)
        return _result(replace(outcome, stress=stressed(case, loaded)))

    def load(self, policy: PolicySource) -> AnyPolicy:
        """A saved policy, or a pump schedule from a table."""
        if isinstance(policy, str | PathLike) and "schedule.csv" in _edited(Path(policy)):
            policy = Path(policy, "schedule.csv")
        with files_read(self.inputs):
            if isinstance(policy, str | PathLike) and Path(policy).suffix.lower() in TABLE_SUFFIXES:
                return SchedulePolicy.read(policy, self.network, self.settings.period_s, self.settings.encoding)
            return load_policy(policy)

    def fingerprint(self, command: str, policy: AnyPolicy | None = None) -> str:
        source = self._source
        identity = asdict(source) if isinstance(source, LinearModel) else network_identity(source)
        return fingerprint([command, identity, self.settings.table(), policy and policy.table(), engine()])

    def _seconds(self) -> dict[str, float]:
        return {"read": self._read_s, "synthesis": 0.0, "analysis": 0.0}

    def _case(self, settings: Settings, jobs: int | None = 1, scheduler: str | None = None) -> Case:
        return replace(Case.of(self.network, settings), cluster=cluster(jobs, scheduler), seconds=self._seconds())

    def _outcome(self, command: str, case: Case, policy: AnyPolicy | None = None, checked: bool = True) -> Outcome:
        """Before any stage's findings."""
        network, settings = case.network, case.settings
        notes = [*network.notes, *units_hint(network, settings), *unused.in_any_study(settings)]
        if command not in ("recommend", "stress"):
            notes += unused.without_stress(settings, self.keywords)
        return Outcome(
            command,
            network.name,
            settings,
            self.fingerprint(command, policy),
            case.seconds,
            network,
            notes=tuple(notes),
            health=case.health if checked and network.consumers else None,
            cluster=case.cluster,
            inputs=frozenset(self.inputs),
        )

    def _by_hand(self, command: str) -> Outcome:
        keys = self.settings.changed(*keys_where(lambda about: about.needs_network))
        if keys or self.settings.mode == "pumps":
            key = keys[0] if keys else "mode pumps"
            raise InputError(f"settings: {key} applies to a network, not to {self._name}. Leave it out.")
        outcome = Outcome(command, self._name, self.settings, self.fingerprint(command), self._seconds())
        return replace(outcome, inputs=frozenset(self.inputs))


def _of_confirmed(base: Outcome, confirmed: Confirmed) -> Outcome:
    case, plan, runs = confirmed
    return with_runs(with_plan(replace(base, settings=case.settings), plan), runs)


def _result(outcome: Outcome) -> Result:
    return Result(**{field.name: getattr(outcome, field.name) for field in fields(outcome)})


def load_policy(source: PolicySource) -> AnyPolicy:
    policy = source.policy if isinstance(source, Result | ScheduleOutcome) else source
    if isinstance(policy, str | PathLike):
        if edited := [name for name in _edited(Path(policy)) if name in ("setpoints.csv", "controls.inp")]:
            raise InputError(
                f"{Path(policy, edited[0])}: it has been edited, but the policy is read from policy.json. Make the "
                f"change there, and name that file: {Path(policy, 'policy.json')}."
            )
        policy = AnyPolicy.load(Path(policy) / "policy.json" if Path(policy).is_dir() else policy)
    if not isinstance(policy, AnyPolicy):
        raise InputError("policy should be a Policy, its file, or a result of solve. A function goes in as controller.")
    return policy


def _edited(path: Path) -> list[str]:
    with suppress(InputError):  # a policy needs no manifest
        return edited_files(path) if path.is_dir() else []
    return []


def network_identity(network: Network) -> list[Any]:
    prices = [(price.values, price.step_s) for price in dict.fromkeys(pump.price for pump in network.pumps)]
    return [network.name, network.sha256, prices, repr(network.demand_charges)]


def inspect(network: "NetworkSource | LinearModel" = "anytown", *, config: Config = None, **settings: Any) -> Result:
    """Read a network, and reduce it to one tank or measure it. `result.unfit` says why the former is not valid."""
    return Study(network, config, **settings).inspect()


def solve(
    network: "NetworkSource | LinearModel" = "anytown",
    *,
    config: Config = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **settings: Any,
) -> Result:
    """Find the robust policy, `result.policy`, for a network or for a model (a TOML file or a `LinearModel`)."""
    return Study(network, config, **settings).solve(jobs, scheduler)


def run(
    network: NetworkSource = "anytown",
    *,
    config: Config = None,
    progress: Progress | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **settings: Any,
) -> Result:
    """Find the robust policy, and validate it in EPANET beside the INP's own controls and a fixed schedule."""
    return Study(network, config, **settings).run(progress, jobs, scheduler)


def validate(
    network: NetworkSource = "anytown",
    policy: PolicySource | None = None,
    *,
    controller: ControlFunction | Controller | None = None,
    config: Config = None,
    progress: Progress | None = None,
    jobs: int | None = 1,
    **settings: Any,
) -> Result:
    """Run a policy or a controller against EPANET. A plain function sets each station's flow in m³/h."""
    return Study(network, config, **settings).validate(policy, controller, progress, jobs)
