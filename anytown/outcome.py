"""What all stages of a study found, gathered for the reports. No stage reads it."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from analysis.health.check import Health
from analysis.judging.comparison import Comparison
from analysis.judging.guarantee import audited
from analysis.judging.rivals import RIVAL_KEYS, compared, fair_rival
from analysis.simulation.validation import Validation
from analysis.simulation.water_age import WaterAge
from anytown.case import timing
from anytown.commands.recommend.advice import Recommendation, StressResult
from anytown.settings.model import Settings
from anytown.stages import Modelled, Plan, Validated
from networks.network import Network
from synthesis.model import LinearModel
from synthesis.policy import AnyPolicy, Policy
from synthesis.single_tank.aggregate import Injector


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """A stage that did not run leaves None."""

    command: str
    name: str
    settings: Settings
    fingerprint: str | None  # of all inputs; None for a user's controller, whose code we cannot see
    seconds: dict[str, float]
    network: Network | None = None
    model: LinearModel | None = None
    injectors: tuple[Injector, ...] = ()
    unfit: tuple[str, ...] = ()  # why the single-tank model is not valid
    policy: AnyPolicy | None = None
    validation: Validation | None = None
    baseline: Validation | None = None
    notes: tuple[str, ...] = ()
    mode: str | None = None  # injection or pumps
    mode_reason: str | None = None
    measured: Mapping[str, Any] | None = None  # the stores, the pump groups and the error of the measured model
    fixed_schedule: Validation | None = None
    health: Health | None = None
    reference: Validation | None = None  # of tank-level controls, where the INP's own will not do as a rival
    recommendation: Recommendation | None = None
    alternative: "Outcome | None" = None  # what a PLC can run, where the recommended policy needs a computer
    stress: tuple[StressResult, ...] = ()
    cluster: tuple[int | None, str | None] = (1, None)  # the local processes or the Dask scheduler that it may use
    options: "tuple[Outcome, ...]" = ()  # the validation of each of the recommendation's options
    inputs: frozenset[Path] = frozenset()  # the files that were read, which no result may replace

    @property
    def affine(self) -> Policy | None:
        """The policy, if it is an affine rule."""
        return self.policy.affine if self.policy else None

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)

    def timing(self, stage: str) -> AbstractContextManager[None]:
        return timing(self.seconds, stage)

    @cached_property
    def comparison(self) -> Comparison | None:
        """With the INP's own controls."""
        return self.comparisons.get("baseline")

    @cached_property
    def against(self) -> str | None:
        """The rival that the verdict uses: baseline, reference, or None where neither is a working system."""
        return fair_rival(self.comparisons)

    @property
    def fair_comparison(self) -> Comparison | None:
        """With the rival that the verdict uses."""
        return self.comparisons.get(self.against or "")

    @cached_property
    def water_ages(self) -> tuple[WaterAge | None, WaterAge | None]:
        """Under the policy, and under the rival that the verdict uses."""
        ours, against = self.validation, self.fair_comparison
        return WaterAge.of(ours) if ours else None, WaterAge.of(against.rival) if against else None

    @cached_property
    def comparisons(self) -> dict[str, Comparison]:
        rivals = {key: run for key in RIVAL_KEYS if (run := getattr(self, key))}
        if self.validation is None:
            return {}
        return compared(self.validation, rivals, self.health or Health(), self.settings.service_standard())


def with_model(outcome: Outcome, modelled: Modelled) -> Outcome:
    values = {field.name: getattr(modelled, field.name) for field in fields(modelled) if field.name != "notes"}
    return replace(outcome, **values).noting(*modelled.notes)


def with_plan(outcome: Outcome, plan: Plan) -> Outcome:
    return replace(with_model(outcome, plan.modelled), policy=plan.policy)


def with_runs(outcome: Outcome, validated: Validated) -> Outcome:
    rivals: dict[str, Any] = dict(validated.rivals)
    mode = "pumps" if validated.run.switches_pumps else "injection"
    outcome = replace(outcome, validation=validated.run, health=validated.health, mode=mode, **rivals)
    if isinstance(outcome.policy, Policy) and not (outcome.settings.disturbances or outcome.settings.misleads):
        outcome = replace(outcome, policy=audited(outcome.policy, validated.run))
    return outcome.noting(*validated.notes)
