"""What a study found, as plain data."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from analysis.health.check import Health
from analysis.health.symptoms import flaw
from analysis.judging.comparison import Comparison, water_price
from analysis.simulation.validation import Validation
from analysis.simulation.water_age import WaterAge
from anytown.commands.recommend.advice import Recommendation, StressResult
from anytown.settings.model import Settings
from networks.network import Network
from synthesis.model import LinearModel
from synthesis.policy import AnyPolicy, Policy
from synthesis.single_tank.aggregate import Injector

RIVAL_KEYS = ("baseline", "reference", "fixed_schedule")
RIVALS = {"baseline": "the INP's own controls", "reference": "the reference controls"}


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

    @property
    def affine(self) -> Policy | None:
        """The policy, if it is an affine rule."""
        return self.policy.affine if self.policy else None

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - started

    @cached_property
    def comparison(self) -> Comparison | None:
        """With the INP's own controls."""
        return self.comparisons.get("baseline")

    @cached_property
    def against(self) -> str | None:
        """The rival that the verdict uses: baseline, reference, or None where neither is a working system."""
        working = [key for key, each in self.comparisons.items() if each.rival_flaw is None]
        return next((key for key in ("reference", "baseline") if key in working), None)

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
        health, standard = self.health or Health(), self.settings.service_standard()
        flaws = {key: flaw(run) for key, run in rivals.items() if key in RIVALS}
        flaws["baseline"] = health.own_flaw or flaws.get("baseline")
        # What a rival pays to push against full tanks says nothing about the worth of water.
        price = water_price(self.validation, *(run for key, run in rivals.items() if not flaws.get(key)))
        price = price or water_price(*rivals.values())
        return {
            key: Comparison(self.validation, run, price, health.standing, standard, flaws.get(key))
            for key, run in rivals.items()
        }
