"""Policies as users hold them: of any kind, and the affine one that gives flows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from networks.setpoints import PumpControls
from networks.support.errors import InputError
from networks.support.files import read_json, write_json
from synthesis.arrays import numbers
from synthesis.controllers.base import Controller
from synthesis.policy_file import policy_from_table, policy_table
from synthesis.robust import following, frames
from synthesis.robust.affine_policy import AffinePolicy
from synthesis.robust.controller import AffineController

if TYPE_CHECKING:
    import pandas as pd

# Where the class of each kind lives. These modules import this one, so each is imported when a file needs it.
_HOMES = {
    "pump policy": "synthesis.mpc.policy",
    "affine pump policy": "synthesis.affine.policy",
    "set points": "synthesis.setpoints.policy",
    "schedule": "synthesis.schedule.policy",
}
_KINDS: dict[str, type["AnyPolicy"]] = {}


class AnyPolicy:
    """What the policies of all methods have. A subclass with a `kind` of its own is loaded by it."""

    kind: ClassVar[str]
    origin: Mapping[str, Any]  # the network and the settings behind it

    if TYPE_CHECKING:

        @property
        def period_s(self) -> int: ...
        @property
        def clock_start_s(self) -> int: ...
        @property
        def horizon_days(self) -> int: ...
        @property
        def cyclic(self) -> bool: ...

    def __init_subclass__(cls) -> None:
        if cls.kind:
            _KINDS.setdefault(cls.kind, cls)

    @property
    def affine(self) -> "Policy | None":
        """Its affine rule with the model and the guarantee, if it has one."""
        return None

    @property
    def level_controls(self) -> PumpControls | None:
        """The tank levels by which it switches pumps, if it does."""
        return None

    def controller(self) -> Controller:
        """What runs it, in `validate` or in a `Simulation`. Each call gives a new one."""
        raise NotImplementedError

    def table(self) -> dict[str, Any]:
        """As its file has it."""
        raise NotImplementedError

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: object) -> Self:
        raise NotImplementedError

    def with_origin(self, origin: Mapping[str, Any]) -> Self:
        return replace(self, origin=origin)  # type: ignore[type-var]

    def save(self, path: str | PathLike[str]) -> None:
        write_json(Path(path), self.table())

    @staticmethod
    def load(path: str | PathLike[str]) -> Any:
        """Read a saved policy of any kind, and check it again."""
        table = read_json(Path(path))
        kind = str(table.get("kind"))
        if kind in _HOMES:
            import_module(_HOMES[kind])
        return _KINDS.get(kind, Policy).from_table(table, path)


class DailyPolicy(AnyPolicy):
    """One that has no horizon of its own, and serves day after day."""

    kind: ClassVar[str] = ""

    @property
    def cyclic(self) -> bool:
        return True

    @property
    def horizon_days(self) -> int:
        return 1


class Policy(AffinePolicy, AnyPolicy):
    """Each period's flows as an affine function of past demand."""

    kind: ClassVar[str] = "policy"

    @property
    def affine(self) -> "Policy":
        return self

    @property
    def period_s(self) -> int:
        return self.model.period_s

    @property
    def clock_start_s(self) -> int:
        return self.model.clock_start_s

    @property
    def horizon_days(self) -> int:
        return self.model.horizon_days

    def controller(self) -> Controller:
        # That module solves new policies at each day's prices, and so imports this one.
        controller: Controller = import_module("synthesis.controllers.single_tank").controller_of(self)
        return controller

    @property
    def gains(self) -> "pd.DataFrame":
        """What each period's control changes by, for each m³ by which an earlier demand was above nominal."""
        return frames.gains(self.model, self.rule)

    @property
    def opening_gains(self) -> "pd.DataFrame":
        """The same for each m³ by which a store opened above the centre of the rule's band."""
        return frames.opening_gains(self.model, self.rule)

    @property
    def control_ranges(self) -> "pd.DataFrame":
        """The least, the nominal and the most of each control in each period, over the uncertainty set."""
        return frames.ranges(self.model, self.certificate.controls, self.model.controls, "control")

    @property
    def volume_ranges_m3(self) -> "pd.DataFrame":
        """The same of each store's volume at the end of each period."""
        return frames.ranges(self.model, self.certificate.volumes_m3, self.model.stores, "store")

    def next_controls(self, past_demands_m3: ArrayLike = (), opening_m3: ArrayLike | None = None) -> dict[str, float]:
        """The rule's controls for the coming period, kept within their bounds, for any number of stores.

        `past_demands_m3` has a row for every period since the stores held `opening_m3` (by default the model's
        initial volumes) at the start of a horizon, and a column for each demand. Those that the lag hides may be NaN.
        """
        controls = following.next_controls(self, past_demands_m3, opening_m3)
        return dict(zip(self.model.controls, controls.tolist(), strict=True))

    def next_flows(self, past_demands_m3: Sequence[float] = (), opening_m3: float | None = None) -> dict[str, float]:
        """Each source's flow in m³/h for the coming period.

        `past_demands_m3` has the demand of every period since the tanks held `opening_m3` (by default the
        model's initial volume) at the start of a horizon. Those that the lag hides may be NaN.
        A safeguard keeps the tank within its limits. With several stores or demands, this is `next_controls`.
        """
        if self.model.E.shape != (1, 1):
            return self.next_controls(past_demands_m3, opening_m3)
        past = numbers(past_demands_m3, "past_demands_m3")
        visible = past[: max(len(past) - self.lag + 1, 0)] if self.lag and past.ndim == 1 else np.zeros(0)
        if past.ndim != 1 or not np.isfinite([*visible, opening_m3 or 0.0]).all():
            raise InputError("Give the past demands as one finite number for each period, and a finite opening volume.")
        following.require_within_horizon(self, len(past))
        controller = AffineController(self, opening_m3)
        for demand_m3 in past.tolist():
            controller.decide()
            controller.observe(demand_m3)
        return dict(zip(self.model.controls, controller.decide(), strict=True))

    def table(self) -> dict[str, Any]:
        return policy_table(self)

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: object) -> Self:
        return policy_from_table(table, source, cls)
