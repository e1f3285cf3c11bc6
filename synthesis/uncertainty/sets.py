"""Sets of demands, and how each turns a robust inequality into rows."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from networks.profile import Array, Mask
from networks.support.errors import InputError
from synthesis.robust.expressions import Linear
from synthesis.robust.lp import Program

ROUNDING = 1e-9  # by which an error on a set's boundary may seem to lie outside


class UncertaintySet(Protocol):
    """The demands nominal + radius × z, for all z in a convex part of the unit box that contains 0."""

    @property
    def theta(self) -> float:
        """The set's size, to which every radius is proportional."""

    def radius_m3(self, nominal_m3: Array) -> Array:
        """The furthest that each demand may be from nominal."""

    def bound_reach(self, lp: Program, slopes: Linear, count: int) -> tuple[Linear, Linear]:
        """How far each of `count` linear functions of z can rise and fall, as expressions of the LP."""

    def reach(self, slopes: Array) -> tuple[Array, Array]:
        """The same in closed form, for slopes along the last axis."""


@dataclass(frozen=True)
class Box:
    """The paper's band (7): each demand anywhere within ±theta of nominal, whatever the others are."""

    theta: float

    def __post_init__(self) -> None:
        if not isinstance(self.theta, Real | np.ndarray) or np.ndim(self.theta):
            raise InputError(f"theta should be one number, not {self.theta!r}. For one a period, use PeriodBox.")
        if not 0 <= self.theta <= 1:
            raise InputError(f"theta is {self.theta}, but it should be from 0 to 1 (0.2 is ±20 %).")

    def radius_m3(self, nominal_m3: Array) -> Array:
        return self.theta * np.abs(nominal_m3)

    def bound_reach(self, lp: Program, slopes: Linear, count: int) -> tuple[Linear, Linear]:
        reach = lp.named(lp.magnitude(slopes).sums(count))
        return reach, reach

    def reach(self, slopes: Array) -> tuple[Array, Array]:
        reach = np.abs(slopes).sum(axis=-1)
        return reach, reach

    def contains(self, errors: ArrayLike) -> Mask:
        """Whether each day's relative errors (days × periods) lie in the set."""
        return np.asarray((np.abs(errors) <= self.theta + ROUNDING).all(axis=-1))

    def scaled(self, factor: float) -> "Box":
        return Box(self.theta * factor)

    def table(self) -> dict[str, Any]:
        return {"kind": "box", "theta": self.theta}
