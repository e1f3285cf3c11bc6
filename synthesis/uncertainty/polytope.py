"""An uncertainty set that is given by linear inequalities."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from networks.profile import Array, Mask
from networks.support.errors import InputError
from synthesis.errors import SolverError
from synthesis.highs import is_optimal, new_highs, run, set_options
from synthesis.robust.expressions import Linear
from synthesis.robust.lp import Program
from synthesis.uncertainty.daily_sets import DailySet, finite
from synthesis.uncertainty.sets import ROUNDING


@dataclass(frozen=True, eq=False)
class Polytope(DailySet):
    """All relative errors z with G z ≤ h, where z runs over the model's periods and, within each, its demands.

    It must be bounded, and contain the nominal demand, z = 0. It need not be symmetric.
    """

    kind = "polytope"
    G: Array
    h: Array

    def __post_init__(self) -> None:
        given: Any = self.G
        G, h = finite(given.toarray() if sparse.issparse(given) else given, "G"), finite(self.h, "h")
        if G.ndim != 2 or h.shape != G.shape[:1]:
            raise InputError(
                f"G should be a table, and h should have a number for each of its rows. "
                f"The shapes given are {G.shape} and {h.shape}."
            )
        if h.min() < 0:
            raise InputError(
                f"h[{h.argmin()}] is {h.min():g}, so the polytope leaves out the nominal demand, z = 0, or is empty. "
                "Choose a nominal demand inside the set, so that every h is 0 or more."
            )
        object.__setattr__(self, "G", G)
        object.__setattr__(self, "h", h)
        each = np.eye(G.shape[1])
        widths = np.maximum(self._support(each), self._support(-each))
        if np.isinf(widths).any():
            raise InputError(
                f"The polytope is unbounded in z[{np.isinf(widths).argmax()}]. "
                "Add rows to G and h that limit this error from both sides."
            )
        object.__setattr__(self, "widths", widths * (widths > ROUNDING))

    def is_joint(self, nominal_m3: Array) -> bool:
        if self.periods != nominal_m3.size:
            raise InputError(
                f"The polytope's G has {self.periods} columns, but it needs {nominal_m3.size}: one for each of the "
                f"model's {len(nominal_m3)} periods and, within each, for each of its demands."
            )
        return True

    def contains(self, errors: ArrayLike) -> Mask:
        """Whether each row of relative errors, laid out as z is, lies in the set."""
        z, boxed = self._placed(errors)
        within = (z * self.widths) @ self.G.T <= self.h + ROUNDING * np.abs(self.G).sum(axis=1)
        return np.asarray(boxed & within.all(axis=-1))

    def scaled(self, factor: float) -> Self:
        return replace(self, h=self.h * factor)

    def bound_reach(self, lp: Program, slopes: Linear, count: int) -> tuple[Linear, Linear]:
        """By duality, the least h·y over all y ≥ 0 with G' y equal to the slopes."""
        rows, bounds = self._scaled_rows
        for_each = sparse.kron(sparse.eye_array(count), rows.T, format="coo")

        def most(slopes: Linear) -> Linear:
            prices = lp.variables(count * len(bounds), lower=0)
            lp.require_zero(prices.mapped(for_each) - slopes.times(np.tile(self.widths > 0, count)))
            return lp.named(prices.times(np.tile(bounds, count)).sums(count))

        return most(slopes), most(-slopes)

    def reach(self, slopes: Array) -> tuple[Array, Array]:
        """A polytope has no closed form, so each slope takes a small LP over the errors themselves."""
        by_error = np.divide(slopes, self.widths, out=np.zeros(slopes.shape), where=self.widths > 0)
        flat = by_error.reshape(-1, self.periods)
        return self._support(flat).reshape(slopes.shape[:-1]), self._support(-flat).reshape(slopes.shape[:-1])

    @cached_property
    def _scaled_rows(self) -> tuple[Any, Array]:
        """G and h for errors that are counted in their widths, with each row's largest entry 1."""
        rows = self.G * self.widths
        sizes = np.abs(rows).max(axis=1)
        sizes[sizes == 0] = 1
        return sparse.coo_array(rows / sizes[:, None]), self.h / sizes

    def _support(self, directions: Array) -> Array:
        """The most that each row times z can be."""
        sizes = np.abs(self.G).max(axis=1).clip(np.finfo(float).tiny)
        rows, columns = sparse.csr_array(self.G / sizes[:, None]), np.arange(self.G.shape[1])
        free = np.full(len(columns), np.inf)
        highs = new_highs()
        set_options(highs, {"presolve": "off", "primal_feasibility_tolerance": ROUNDING})
        highs.addVars(len(columns), -free, free)
        bounds = self.h / np.where(self.G.any(axis=1), sizes, 1)
        highs.addRows(len(bounds), bounds - np.inf, bounds, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        kinds, most = highspy.HighsModelStatus, np.zeros(len(directions))
        for at in np.flatnonzero(directions.any(axis=1)):
            size = np.abs(directions[at]).max()
            highs.changeColsCost(len(columns), columns, -directions[at] / size)
            run(highs)
            if highs.getModelStatus() in (kinds.kUnbounded, kinds.kUnboundedOrInfeasible):
                most[at] = np.inf
            elif is_optimal(highs):
                most[at] = max(-highs.getObjectiveValue() * size, 0)
            else:
                status = highs.modelStatusToString(highs.getModelStatus())
                raise SolverError(f"HiGHS stopped with '{status}' on the polytope. Check G for very different sizes.")
        return most
