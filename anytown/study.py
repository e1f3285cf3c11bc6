"""A study: one network and its settings, from reading to validation."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import asdict, fields, replace
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeAlias

from analysis.controllers import ControlFunction, Controller, FlowController, OwnControls
from analysis.health.check import HealthCheck
from analysis.scenarios.disturbances import check_names
from analysis.simulation.pressures import required_pressures_m
from anytown.commands.recommend.choice import recommended
from anytown.commands.schedule.outcome import ScheduleOutcome
from anytown.commands.stress import stressed
from anytown.commands.validate import Progress, validated
from anytown.inputs import priced, units_hint
from anytown.methods import choice, method_of
from anytown.methods.pump_notes import pump_notes
from anytown.methods.saved_policy import fit_policy, origin_of
from anytown.methods.single_tank import SingleTankMethod
from anytown.outcome import Outcome
from anytown.output.provenance import engine, fingerprint
from anytown.parallel.workers import cluster
from anytown.result import Result
from anytown.settings import unused as unused_settings
from anytown.settings.model import PathArgument, Settings, load_settings
from networks.inp.reader import NetworkSource, read_network
from networks.network import Network
from networks.schedule_table import TABLE_SUFFIXES
from networks.support.display import shown_in
from networks.support.errors import InputError
from synthesis.errors import NoPolicyError
from synthesis.identification.identify import require_pumps
from synthesis.model import LinearModel
from synthesis.model_file import read_model
from synthesis.overrides import Overrides
from synthesis.policy import AnyPolicy
from synthesis.schedule.policy import SchedulePolicy

P = ParamSpec("P")
PolicySource: TypeAlias = AnyPolicy | Result | ScheduleOutcome | PathArgument
Config: TypeAlias = PathArgument | Settings | None

_FOR_NETWORKS = (
    *Overrides.model_fields,
    "tariff",
    "keep_controls",
    "zone_theta",
    "service",
    "method",
    "variable_speed",
)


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
        self.settings = load_settings(config, **settings)
        self.keywords = set(settings)
        started = time.perf_counter()
        self._name = Path(source).name if isinstance(source, str | PathLike) else "model"
        if isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".toml":
            source = read_model(source)
        if not isinstance(source, LinearModel):
            source = read_network(source, encoding=self.settings.encoding)
        self._source, self._read_s = source, time.perf_counter() - started

    @property
    def network(self) -> Network:
        if isinstance(self._source, LinearModel):
            raise InputError(f"{self._name}: a model by hand has no pipes to simulate. Use solve, or give an INP file.")
        return self._source

    @_in_its_units
    def inspect(self) -> Result:
        """What was read, and how it would be reduced, or why it cannot be."""
        result = _with_health(self._begin("inspect", self.settings))
        with result.timing("synthesis"), _citing_health(result):
            result = choice.inspect(result)
        return _result(
            result.noting(*pump_notes(result), *unused_settings.without_validation(self.settings, self.keywords))
        )

    @_in_its_units
    def solve(self, jobs: int | None = 1, scheduler: str | None = None) -> Result:
        """`jobs` local processes, or a Dask `scheduler`, share the simulations of a search."""
        result = replace(self._begin("solve", self.settings), cluster=cluster(jobs, scheduler))
        result = self._solve(_with_health(result) if choice.needs_health(self.settings) else result)
        return _result(result.noting(*unused_settings.without_validation(self.settings, self.keywords)))

    @_in_its_units
    def run(self, progress: Progress | None = None, jobs: int | None = 1, scheduler: str | None = None) -> Result:
        """Solve, then validate. `progress` is called with the days done and the days in all."""
        _ = self.network  # refuses a model by hand before it is solved
        result = self._solve(_with_health(replace(self._begin("run", self.settings), cluster=cluster(jobs, scheduler))))
        assert result.policy is not None
        return _result(validated(result, method_of(result.policy).controller(result.policy, result), progress, jobs))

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
        network = self.network
        if policy is not None:
            policy = self.load(policy)
            settings, notes = fit_policy(policy, network, self.settings, self.keywords)
            result = replace(self._begin("validate", settings, policy), policy=policy)
            result = replace(result, model=policy.affine.model if policy.affine else None)
            method = method_of(policy)
            result = _with_health(method.adopt(policy, result))
            result = result.noting(*notes, *unused_settings.with_policy(self.settings, settings, policy, method))
            return _result(validated(result, method.controller(policy, result), progress, jobs))
        if not isinstance(controller, Controller):
            if not callable(controller) or isinstance(controller, type):
                raise InputError("controller should be a function, PumpController(function) or OwnControls().")
            controller = FlowController(controller)
        if controller.drive != "controls" and not network.pumps:
            raise InputError(f"{network.name}: there is no pump to control. Add one to [PUMPS].")
        settings = self.settings.comparing_if_asked() if isinstance(controller, OwnControls) else self.settings
        if settings.keep_controls and controller.drive == "pumps":
            require_pumps(network, settings.keep_controls)
            names = controller.scheduled or [pump.name for pump in network.pumps]
            controller = copy(controller)
            controller.scheduled = tuple(name for name in names if name not in settings.keep_controls)
        result = _with_health(replace(self._begin("validate", settings), fingerprint=None))
        result = result.noting(*unused_settings.with_controller(settings, controller))
        if controller.drive == "flows":
            result = SingleTankMethod().adopt(None, result)
        return _result(validated(result, controller, progress, jobs))

    @_in_its_units
    def recommend(self, progress: Progress | None = None, jobs: int | None = 1, scheduler: str | None = None) -> Result:
        """Try each method on the real pumps, and validate and stress-test the one that is recommended."""
        _ = self.network
        settings = self._recommending()
        base = _with_health(replace(self._begin("recommend", settings), cluster=cluster(jobs, scheduler)))
        return _result(recommended(base, self._solve, progress, jobs))

    @_in_its_units
    def stress(self, policy: PolicySource | None = None, jobs: int | None = 1, scheduler: str | None = None) -> Result:
        """Put a policy and today's controls, or those alone, through outages and model error."""
        result = replace(self._begin("stress", self.settings), mode="pumps")
        if policy is not None:
            policy = self.load(policy)
            settings, notes = fit_policy(policy, self.network, self.settings, self.keywords)
            result = replace(self._begin("stress", settings, policy), policy=policy, mode="pumps").noting(*notes)
        return _result(stressed(_with_health(replace(result, cluster=cluster(jobs, scheduler)))))

    def load(self, policy: PolicySource) -> AnyPolicy:
        """A saved policy, or a pump schedule from a table."""
        if isinstance(policy, str | PathLike) and Path(policy).suffix.lower() in TABLE_SUFFIXES:
            return SchedulePolicy.read(policy, self.network, self.settings.period_s, self.settings.encoding)
        return load_policy(policy)

    def _recommending(self) -> Settings:
        given = self.settings
        for key, allowed in (
            ("mode", "auto pumps"),
            ("baseline", "True"),
            ("cyclic", "True"),
            ("continuous", "None True"),
        ):
            if str(getattr(given, key)) not in allowed.split():
                raise InputError(f"settings: recommend compares real pumps day after day. Leave out {key}.")
        defaults = {"service": "today", "water_age": True}
        settings = load_settings(
            given, mode="pumps", **{k: v for k, v in defaults.items() if k not in given.model_fields_set}
        )
        choice.mode_of(settings)  # refuses those of the one-tank model
        return settings

    def fingerprint(self, command: str, policy: AnyPolicy | None = None) -> str:
        source = self._source
        identity = asdict(source) if isinstance(source, LinearModel) else network_identity(source)
        return fingerprint([command, identity, self.settings.table(), policy and policy.table(), engine()])

    def _begin(self, command: str, settings: Settings, policy: AnyPolicy | None = None) -> Outcome:
        seconds = {"read": self._read_s, "synthesis": 0.0, "analysis": 0.0}
        result = Outcome(command, self._name, settings, self.fingerprint(command, policy), seconds)
        if isinstance(self._source, LinearModel):
            keys = settings.changed(*_FOR_NETWORKS)
            if keys or settings.mode == "pumps":
                key = keys[0] if keys else "mode pumps"
                raise InputError(f"settings: {key} applies to a network, not to {self._name}. Leave it out.")
            return replace(result, model=self._source, mode="injection")
        network = priced(self._source, settings)
        if network.consumers:
            required_pressures_m(network, settings.min_pressure)  # a mistyped node should not wait for the LP
        for disturbance in settings.disturbances:
            check_names(network, disturbance)
        if command not in ("recommend", "stress"):
            result = result.noting(*unused_settings.without_stress(settings, self.keywords))
        return replace(result, name=network.name, network=network).noting(
            *network.notes, *units_hint(network, settings), *unused_settings.in_any_study(settings)
        )

    def _solve(self, result: Outcome) -> Outcome:
        with result.timing("synthesis"), _citing_health(result):
            result = choice.plan(result)
        assert result.policy is not None
        notes = list(pump_notes(result))
        if result.command != "recommend":  # where another method has its use for them
            notes += unused_settings.by_method(result.settings, method_of(result.policy))
        policy = result.policy.with_origin(origin_of(result)) if result.network else result.policy
        return replace(result, policy=policy).noting(*notes)


def _with_health(result: Outcome) -> Outcome:
    network, settings = result.network, result.settings
    if network is None or not network.consumers:
        return result
    require_pumps(network, settings.keep_controls)
    with result.timing("health"):
        return replace(result, health=HealthCheck(network, settings.min_pressure, settings.keep_controls).run())


@contextmanager
def _citing_health(result: Outcome) -> Iterator[None]:
    """What is wrong with the network is often why it has no policy."""
    try:
        yield
    except NoPolicyError as error:
        for finding in result.health.findings if result.health else ():
            error.add_note(f"Health: {finding.text}")
        raise


def _result(outcome: Outcome) -> Result:
    return Result(**{field.name: getattr(outcome, field.name) for field in fields(outcome)})


def load_policy(source: PolicySource) -> AnyPolicy:
    policy = source.policy if isinstance(source, Result | ScheduleOutcome) else source
    if isinstance(policy, str | PathLike):
        policy = AnyPolicy.load(Path(policy) / "policy.json" if Path(policy).is_dir() else policy)
    if not isinstance(policy, AnyPolicy):
        raise InputError("policy should be a Policy, its file, or a result of solve. A function goes in as controller.")
    return policy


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
