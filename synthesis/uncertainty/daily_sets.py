"""Uncertainty sets on the relative errors of one day's periods. Each day and each demand has the set to itself.

A set with an entry for every period and demand of a model ties them all together instead. Its entries run over the
periods and, within each, the demands.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from networks.profile import Array, Mask
from networks.support.errors import InputError
from networks.support.files import plain
from synthesis.robust.expressions import Linear, blocks
from synthesis.robust.lp import Program
from synthesis.uncertainty.sets import ROUNDING, Box

_RANK_TOLERANCE = 1e-10  # an eigenvalue of a correlation matrix under this is zero


class DailySet:
    """Its slopes are those of one day and one demand; `Spread` cuts a horizon into such pieces."""

    kind: ClassVar[str]
    widths: Array  # the furthest that each period's relative error goes

    @property
    def periods(self) -> int:
        return len(self.widths)

    @property
    def theta(self) -> float:
        return float(self.widths.max())

    def is_joint(self, nominal_m3: Array) -> bool:
        """Whether it has an entry for each of several demands in each period."""
        return self.periods == nominal_m3.size > len(nominal_m3)

    def radius_m3(self, nominal_m3: Array) -> Array:
        if self.is_joint(nominal_m3):
            return self.widths.reshape(nominal_m3.shape) * np.abs(nominal_m3)
        days, rest = divmod(len(nominal_m3), self.periods)
        if rest:
            raise InputError(
                f"The uncertainty set has {self.periods} periods a day, and a horizon of {len(nominal_m3)} periods "
                "is no whole number of such days. Fit the set with the model's length of period."
            )
        return np.asarray((np.tile(self.widths, days) * np.abs(nominal_m3).T).T)

    def table(self) -> dict[str, Any]:
        """In JSON's types, for `set_from_table`."""
        return {"kind": self.kind, **{entry.name: plain(getattr(self, entry.name)) for entry in fields(self)}}  # type: ignore[arg-type]

    def _placed(self, errors: ArrayLike) -> tuple[Array, Mask]:
        """z for each day's errors, and whether the day lies in the box around the set. z is 0 where it does not."""
        given = np.asarray(errors, dtype=float)
        if given.shape[-1:] != (self.periods,):
            raise InputError(f"Give {self.periods} relative errors for each day; the shape given is {given.shape}.")
        boxed = np.asarray((np.abs(given) <= self.widths + ROUNDING).all(axis=-1))
        z = np.divide(given, self.widths, out=np.zeros_like(given), where=boxed[..., None] & (self.widths > 0))
        return z, boxed


@dataclass(frozen=True, eq=False)
class PeriodBox(DailySet):
    """Each period's relative error anywhere within ± its width, whatever the others are."""

    kind = "period box"
    widths: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "widths", _widths(self.widths))

    def contains(self, errors: ArrayLike) -> Mask:
        """Whether each day's relative errors (days × periods) lie in the set."""
        return self._placed(errors)[1]

    def scaled(self, factor: float) -> Self:
        return replace(self, widths=self.widths * factor)

    def bound_reach(self, lp: Program, slopes: Linear, count: int) -> tuple[Linear, Linear]:
        return Box(1).bound_reach(lp, slopes, count)

    def reach(self, slopes: Array) -> tuple[Array, Array]:
        return Box(1).reach(slopes)


@dataclass(frozen=True, eq=False)
class Budget(DailySet):
    """Relative errors widths × z, with |z| ≤ 1 in each period and Σ|z| ≤ budget in a day."""

    kind = "budget"
    widths: Array
    budget: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "widths", _widths(self.widths))
        object.__setattr__(self, "budget", amount(self.budget, "budget"))

    def contains(self, errors: ArrayLike) -> Mask:
        """Whether each day's relative errors (days × periods) lie in the set."""
        z, boxed = self._placed(errors)
        return np.asarray(boxed & (np.abs(z).sum(axis=-1) <= self.budget * (1 + ROUNDING)))

    def scaled(self, factor: float) -> Self:
        return replace(self, widths=self.widths * factor)

    def bound_reach(self, lp: Program, slopes: Linear, count: int) -> tuple[Linear, Linear]:
        """By duality, the least budget × level + Σ (|slope| − level)₊ over all levels from 0."""
        used = np.flatnonzero(slopes.nonzero)
        owner = used // self.periods
        level, above = lp.variables(count, lower=0), lp.variables(len(used), lower=0)
        lp.require_nonpositive(lp.magnitude(slopes).take(used) - level.take(owner) - above)
        reach = lp.named(level.times(self.budget) + above.summed(owner, count))
        return reach, reach

    def reach(self, slopes: Array) -> tuple[Array, Array]:
        """The budget goes to the steepest slopes first."""
        spent = np.clip(self.budget - np.arange(self.periods), 0, 1)
        reach = np.sort(np.abs(slopes), axis=-1) @ spent[::-1]
        return reach, reach


@dataclass(frozen=True, eq=False)
class Ellipsoid(DailySet):
    """Relative errors e with e' C⁻¹ e ≤ radius². A singular covariance C allows no error outside its range."""

    kind = "ellipsoid"
    covariance: Array
    radius: float

    def __post_init__(self) -> None:
        covariance = finite(self.covariance, "covariance")
        if covariance.ndim != 2 or len(covariance) != covariance.shape[1]:
            raise InputError("The covariance should be a square table, with a row and a column for each period.")
        noise = 1e-9 * np.abs(covariance).max()
        if np.abs(covariance - covariance.T).max() > noise or np.linalg.eigvalsh(covariance)[0] < -noise:
            raise InputError("The covariance should be symmetric, with no negative eigenvalue.")
        object.__setattr__(self, "covariance", covariance)
        object.__setattr__(self, "radius", amount(self.radius, "radius"))
        object.__setattr__(self, "widths", self.radius * self._deviations)

    @property
    def _deviations(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance).clip(0)))

    @cached_property
    def _axes(self) -> Array:
        """z = axes @ w for all w in the unit ball. The columns are orthogonal."""
        scale = np.outer(self._deviations, self._deviations)
        values, vectors = np.linalg.eigh(np.divide(self.covariance, scale, out=np.zeros_like(scale), where=scale > 0))
        kept = values > _RANK_TOLERANCE
        return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))

    def contains(self, errors: ArrayLike) -> Mask:
        """Whether each day's relative errors (days × periods) lie in the set."""
        z, boxed = self._placed(errors)
        w = z @ self._axes / (self._axes**2).sum(axis=0)
        in_range = np.abs(z - w @ self._axes.T).max(axis=-1) <= np.sqrt(_RANK_TOLERANCE)
        return np.asarray(boxed & in_range & (np.linalg.norm(w, axis=-1) <= 1 + ROUNDING))

    def scaled(self, factor: float) -> Self:
        return replace(self, radius=self.radius * factor)

    def bound_reach(self, lp: Program, slopes: Linear, count: int) -> tuple[Linear, Linear]:
        """The length of axes' × slopes. Where few periods have slopes, a small triangle gives the same length."""
        used = slopes.nonzero.reshape(count, self.periods)
        alone = used.sum(axis=1) <= 1
        single = np.flatnonzero(used & alone[:, None])
        reach = lp.magnitude(slopes.take(single)).summed(single // self.periods, count)
        patterns, which = np.unique(used[~alone], axis=0, return_inverse=True)
        for at, pattern in enumerate(patterns):
            owners = np.flatnonzero(~alone)[which.ravel() == at]
            triangle = np.asarray(np.linalg.qr(self._axes[pattern].T, mode="r"))
            own = slopes.take((owners[:, None] * self.periods + np.flatnonzero(pattern)).ravel())
            vectors = own.mapped(blocks(np.broadcast_to(triangle, (len(owners), *triangle.shape))))
            reach = reach + lp.lengths(vectors, len(owners)).summed(owners, count)
        return reach, reach

    def reach(self, slopes: Array) -> tuple[Array, Array]:
        reach = np.linalg.norm(slopes @ self._axes, axis=-1)
        return reach, reach


def finite(values: ArrayLike, name: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"The {name} of an uncertainty set should be finite numbers.")
    array.flags.writeable = False
    return array


def _widths(values: ArrayLike) -> Array:
    widths = finite(values, "widths")
    if widths.ndim != 1 or widths.min() < 0:
        raise InputError("The widths should be one number from 0 up for each period of a day (0.2 is ±20 %).")
    return widths


def amount(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{name} is {value!r}, but it should be a finite number from 0 up.")
    return float(value)
