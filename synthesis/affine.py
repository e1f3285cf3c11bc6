"""Quantities that are affine in the uncertainty, with coefficients that an LP chooses."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from synthesis.lp import Linear, Matrix, Program
from synthesis.uncertainty import Box, UncertaintySet


@dataclass(frozen=True, eq=False)
class Affine:
    """Entry i is nominal[i] + by_demand[i, :] z + by_opening[i, :] ζ.

    z places the demands in their set and ζ the opening volumes in their band. Slopes are stored row by row.
    """

    nominal: Linear
    by_demand: Linear
    by_opening: Linear

    def __iter__(self) -> Iterator[Linear]:
        return iter((self.nominal, self.by_demand, self.by_opening))

    def __len__(self) -> int:
        return len(self.nominal)

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def __sub__(self, other: "Affine") -> "Affine":
        return Affine(*(mine - theirs for mine, theirs in zip(self, other, strict=True)))

    def mapped(self, by: Matrix) -> "Affine":
        """The matrix times this vector."""
        return Affine(*(_map_rows(by, part, len(part) // len(self)) for part in self))

    def extremes(self, lp: Program, demands: UncertaintySet) -> tuple[Linear, Linear]:
        """The least and the most of each entry. Every robust inequality is a bound on one of these."""
        lowest = highest = self.nominal
        for slopes, factors in ((self.by_demand, demands), (self.by_opening, Box(1))):
            if slopes.nonzero.any():
                rise, fall = factors.bound_reach(lp, slopes, len(self))
                lowest, highest = lowest - fall, highest + rise
        return lowest, highest


def _map_rows(by: Matrix, part: Linear, width: int) -> Linear:
    """The matrix `by`, in coordinate form, times a matrix of expressions that is stored row by row."""
    if not part.nonzero.any():
        return Linear.of(np.zeros(by.shape[0] * width))
    rows, columns = ((index[:, None] * width + np.arange(width)).ravel() for index in by.coords)
    return part.mapped(sparse.csr_array((by.data.repeat(width), (rows, columns)), (by.shape[0] * width, len(part))))
