"""What each stage of a study gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from analysis.health.check import Health
from analysis.judging.comparison import Comparison
from analysis.judging.rivals import compared, fair_rival
from analysis.judging.service import Standard
from analysis.simulation.validation import Validation
from synthesis.model import LinearModel
from synthesis.policy import AnyPolicy
from synthesis.single_tank.aggregate import Injector


@dataclass(frozen=True, eq=False)
class Modelled:
    """What a method made of the network. One that searches on EPANET itself has no model."""

    mode: str | None = None  # None where no mode suits
    mode_reason: str | None = None
    model: LinearModel | None = None
    injectors: tuple[Injector, ...] = ()
    measured: Mapping[str, Any] | None = None  # the stores, the pump groups and the error of the surrogate model
    unfit: tuple[str, ...] = ()  # why the single-tank model is not valid
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)


@dataclass(frozen=True, eq=False)
class Plan:
    policy: AnyPolicy
    modelled: Modelled = field(default_factory=Modelled)
    failed_share: float = 0.0  # of the days of its last trial
    workings: Any = None  # what its method needs to revise it
    hindrance: str | None = None  # a sentence on what a bolder plan would have saved, and why it was not taken
    rival_pressures_m: Mapping[str, float] = field(default_factory=dict)  # the lowest, in the method's own trials

    def noting(self, *notes: str) -> Self:
        return replace(self, modelled=self.modelled.noting(*notes))


@dataclass(frozen=True, eq=False)
class Validated:
    run: Validation
    rivals: Mapping[str, Validation]  # on the same demands and at the same tolerance
    health: Health  # with any reference controls that turned out to be needed
    standard: Standard
    notes: tuple[str, ...] = ()

    @cached_property
    def fair_comparison(self) -> Comparison | None:
        comparisons = compared(self.run, self.rivals, self.health, self.standard)
        return comparisons.get(fair_rival(comparisons) or "")
