"""A study: one network and its settings, from reading to validation."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from analysis.controllers import ControlFunction, Controller, FlowController, OwnControls, PolicyController
from analysis.loop import required_pressures_m, simulate
from analysis.scenario import Demands
from analysis.validation import Validation
from anytown.matching import fit_policy, origin_of
from anytown.provenance import engine, fingerprint
from anytown.result import Result
from anytown.settings import PathArgument, Settings, load_settings
from networks.errors import InputError
from networks.network import Network
from networks.reader import NetworkSource, read_network
from networks.tariff import ANYTOWN_TARIFF
from synthesis.aggregate import Injector, aggregate, find_injectors, initial_storage_m3
from synthesis.errors import UnfitNetworkError
from synthesis.model import LinearModel
from synthesis.model_file import read_model
from synthesis.overrides import Overrides
from synthesis.policy import Policy
from synthesis.policy_file import policy_table
from synthesis.solve import solve_policy
from synthesis.uncertainty import Box

Progress: TypeAlias = Callable[[int, int], object]
PolicySource: TypeAlias = Policy | Result | PathArgument
Config: TypeAlias = PathArgument | Settings | None


class Study:
    """`source` is a network (a path, a bundled name, a WNTR model) or, for `solve` alone, a linear model.

    `config` is a TOML file of settings, and keywords win over it.
    """

    def __init__(
        self, source: "NetworkSource | LinearModel" = "anytown", config: Config = None, **settings: Any
    ) -> None:
        self.settings = load_settings(config, **settings)
        self._keywords = set(settings)
        started = time.perf_counter()
        self._name = Path(source).name if isinstance(source, str | PathLike) else "model"
        if isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".toml":
            source = read_model(source)
        self._source = source if isinstance(source, LinearModel) else read_network(source)
        self._read_s = time.perf_counter() - started

    @property
    def network(self) -> Network:
        if isinstance(self._source, LinearModel):
            raise InputError(f"{self._name}: a model by hand has no pipes to simulate. Use solve, or give an INP file.")
        return self._source

    def inspect(self) -> Result:
        """What was read, and how it would be reduced, or why it cannot be."""
        result = self._begin("inspect", self.settings)
        try:
            return self._reduce(result)
        except UnfitNetworkError as error:
            return replace(result, unfit=error.reasons)

    def solve(self) -> Result:
        return self._solve(self._begin("solve", self.settings))

    def run(self, progress: Progress | None = None) -> Result:
        """Solve, then validate. `progress` is called with the days done and the days in all."""
        network, result = self.network, self._begin("run", self.settings)
        if network.consumers:
            required_pressures_m(network, self.settings.min_pressure)  # a mistyped node should not wait for the LP
        result = self._solve(result)
        return _simulate(result, _policy_controller(result), progress)

    def validate(
        self,
        policy: PolicySource | None = None,
        controller: ControlFunction | Controller | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Run a policy, or else a controller, against EPANET."""
        if (policy is None) == (controller is None):
            raise InputError("Give validate either a policy or a controller.")
        network = self.network
        if policy is not None:
            policy = load_policy(policy)
            settings, notes = fit_policy(policy, network, self.settings, self._keywords)
            result = replace(self._begin("validate", settings, policy), policy=policy, model=policy.model).noting(
                *notes
            )
            controller = _policy_controller(result)
        else:
            result = replace(self._begin("validate", self.settings), fingerprint=None)
            if not isinstance(controller, Controller):
                if not callable(controller) or isinstance(controller, type):
                    raise InputError("controller should be a function, PumpController(function) or OwnControls().")
                controller = FlowController(controller)
        if controller.drive != "controls" and not network.pumps:
            raise InputError(f"{network.name}: there is no pump to control. Add one to [PUMPS].")
        if controller.drive == "flows":
            assert result.network is not None
            result = replace(result, injectors=find_injectors(result.network, result.settings))
        return _simulate(result, controller, progress)

    def _fingerprint(self, command: str, policy: Policy | None = None) -> str:
        source = self._source
        identity = asdict(source) if isinstance(source, LinearModel) else network_identity(source)
        return fingerprint([command, identity, self.settings.table(), policy and policy_table(policy), engine()])

    def _begin(self, command: str, settings: Settings, policy: Policy | None = None) -> Result:
        seconds = {"read": self._read_s, "synthesis": 0.0, "analysis": 0.0}
        result = Result(command, self._name, settings, self._fingerprint(command, policy), seconds)
        if isinstance(self._source, LinearModel):
            for key in (*Overrides.model_fields, "tariff"):
                if getattr(settings, key) != getattr(Settings(), key):
                    raise InputError(f"settings: {key} applies to a network, not to {self._name}. Leave it out.")
            return replace(result, model=self._source)
        network, notes = _priced(self._source, settings)
        return replace(result, name=network.name, network=network).noting(*network.notes, *notes)

    def _reduce(self, result: Result) -> Result:
        if result.network is None:
            return result
        with _timed(result, "synthesis"):
            reduction = aggregate(result.network, result.settings)
        return replace(result, model=reduction.model, injectors=reduction.injectors).noting(*reduction.notes)

    def _solve(self, result: Result) -> Result:
        result, settings = self._reduce(result), result.settings
        assert result.model is not None
        with _timed(result, "synthesis"):
            policy = solve_policy(
                result.model,
                Box(settings.theta),
                lag=settings.lag,
                cyclic=settings.cyclic,
                objective=settings.objective,
                smooth=settings.smooth,
            )
        if policy.lead_in is None and not policy.rule.opening.holds(policy.model.initial_m3):
            result = result.noting(
                "No first day leads from the initial volume into the opening band for every demand. The controller "
                "steers there as fast as the limits allow; until it arrives, the guarantee does not hold."
            )
        if result.network is not None:
            policy = replace(policy, origin=origin_of(result.network, settings))
        return replace(result, policy=policy)


def load_policy(source: PolicySource) -> Policy:
    policy = source.policy if isinstance(source, Result) else source
    if isinstance(policy, str | PathLike):
        return Policy.load(policy)
    if not isinstance(policy, Policy):
        raise InputError("policy should be a Policy, its file, or a result of solve. A function goes in as controller.")
    return policy


def network_identity(network: Network) -> list[Any]:
    return [network.name, network.sha256, [(pump.price.values, pump.price.step_s) for pump in network.pumps]]


def is_continuous(settings: Settings, policy: Policy | None) -> bool:
    return (policy is None or policy.cyclic) if settings.continuous is None else settings.continuous


def _priced(network: Network, settings: Settings) -> tuple[Network, list[str]]:
    if settings.tariff is not None:
        return network.with_tariff(settings.tariff), []
    free = [pump.name for pump in network.pumps if not any(pump.price.values)]
    if free and len(free) == len(network.pumps):
        note = "The INP has no energy price, so costs use AnyTown's tariff, in $. Give your own with --tariff."
        return network.with_tariff(ANYTOWN_TARIFF), [note]
    if free:
        return network, [f"The INP gives no energy price for pump {', '.join(free)}, which therefore runs at no cost."]
    if network.pumps and all(len(pump.price.values) == 1 for pump in network.pumps):
        return network, ["The INP's energy price is flat, so no hour is cheaper. Give a tariff with --tariff."]
    return network, []


def _policy_controller(result: Result) -> Controller:
    settings = result.settings
    assert result.policy is not None
    assert result.network is not None
    told = None if settings.metered else Demands(result.network, settings.scenario(), settings.period_s)
    return PolicyController(result.policy, settings.safeguard, told)


def _simulate(result: Result, controller: Controller, progress: Progress | None) -> Result:
    network, settings, policy = result.network, result.settings, result.policy
    assert network is not None
    continuous = is_continuous(settings, policy)
    horizon_days = policy.model.horizon_days if policy else 1
    set_start = settings.tank.initial_m3 is not None
    runs = 2 if settings.baseline else 1

    def against_epanet(controller: Controller, injectors: tuple[Injector, ...], run: int) -> Validation:
        return simulate(
            network,
            controller,
            settings.scenario(),
            days=settings.days,
            period_s=settings.period_s,
            injectors=injectors,
            interlock=settings.interlock,
            restart_days=None if continuous else horizon_days,
            start_m3=network.volumes_holding(initial_storage_m3(network, settings)) if set_start else None,
            min_pressure_m=settings.min_pressure,
            progress=progress and (lambda done, days: progress(run * days + done, runs * days)),
        )

    with _timed(result, "analysis"):
        validation = against_epanet(controller, result.injectors, 0)
        baseline = against_epanet(OwnControls(), (), 1) if settings.baseline else None
    return replace(result, validation=validation, baseline=baseline).noting(*_remarks(settings, validation))


def _remarks(settings: Settings, validation: Validation) -> Iterator[str]:
    if (settings.shock_prob or settings.shock_size) and not {"shock_prob", "shock_size"} <= settings.model_fields_set:
        yield "Shocks need both shock_prob and shock_size, and one of them is not set."
    if settings.max_power_kw and validation.complete_days:
        peaks_kw = validation.series["peak_kw"]
        if (over := peaks_kw > 1.001 * np.resize(settings.max_power_kw, len(peaks_kw))).any():
            yield (
                f"Power passed max_power_kw in {over.sum()} periods, with up to {peaks_kw[over].max():.4g} kW. "
                "The policy keeps the cap at the mean lift; lower it to allow for higher lifts."
            )


@contextmanager
def _timed(result: Result, stage: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    result.seconds[stage] += time.perf_counter() - started


def inspect(network: "NetworkSource | LinearModel" = "anytown", *, config: Config = None, **settings: Any) -> Result:
    """Read a network and reduce it to one tank. `result.unfit` has the reasons where that is no fair picture."""
    return Study(network, config, **settings).inspect()


def solve(network: "NetworkSource | LinearModel" = "anytown", *, config: Config = None, **settings: Any) -> Result:
    """Find the robust policy, `result.policy`, for a network or for a model (a TOML file or a `LinearModel`)."""
    return Study(network, config, **settings).solve()


def run(
    network: NetworkSource = "anytown", *, config: Config = None, progress: Progress | None = None, **settings: Any
) -> Result:
    """Find the robust policy and validate it in EPANET."""
    return Study(network, config, **settings).run(progress)


def validate(
    network: NetworkSource = "anytown",
    policy: PolicySource | None = None,
    *,
    controller: ControlFunction | Controller | None = None,
    config: Config = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Run a policy or a controller against EPANET. A plain function sets each station's flow in m³/h."""
    return Study(network, config, **settings).validate(policy, controller, progress)
