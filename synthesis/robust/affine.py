"""Quantities that are affine in the uncertainty, with coefficients that an LP chooses."""

from dataclasses import dataclass, field, replace

import numpy as np

from networks.profile import Array, Mask
from synthesis.robust.expressions import Index, Linear, Matrix, matches
from synthesis.robust.lp import Program

_FACTORS = 1 << 32  # more than any model has


@dataclass(frozen=True, eq=False)
class Slopes:
    """How `count` quantities change with the uncertain factors: `entry[k]` by `values[k]` for a unit of `factor[k]`."""

    count: int
    entry: Index
    factor: Index
    values: Linear
    _box_reach: list[Linear] = field(default_factory=list, init=False)

    @classmethod
    def none(cls, count: int) -> "Slopes":
        return cls(count, np.zeros(0, int), np.zeros(0, int), Linear.of([]))

    def __len__(self) -> int:
        return len(self.entry)

    def __add__(self, other: "Slopes") -> "Slopes":
        if not len(self) or not len(other):
            return self if len(self) else other
        entry, factor, at = _distinct(np.append(self.entry, other.entry), np.append(self.factor, other.factor))
        mine, theirs = self.values.summed(at[: len(self)], len(entry)), other.values.summed(at[len(self) :], len(entry))
        return Slopes(self.count, entry, factor, mine + theirs)

    def __neg__(self) -> "Slopes":
        return replace(self, values=-self.values)

    def where(self, kept: Mask) -> "Slopes":
        return Slopes(self.count, self.entry[kept], self.factor[kept], self.values.take(np.flatnonzero(kept)))

    def mapped(self, by: Matrix) -> "Slopes":
        """The slopes of the matrix times the quantities."""
        if not len(self):
            return Slopes.none(by.shape[0])
        slope, term = matches(self.entry, by.col, self.count)
        entry, factor, at = _distinct(by.row[term], self.factor[slope])
        values = self.values.mapped(Matrix(at, slope, by.data[term], (len(entry), len(self))))
        return Slopes(by.shape[0], entry, factor, values)

    def box_reach(self, lp: Program) -> Linear:
        """How far each quantity can move with every factor in ±1: the sum of its slopes' magnitudes."""
        if not self._box_reach:
            self._box_reach.append(lp.named(lp.magnitude(self.values).summed(self.entry, self.count)))
        return self._box_reach[0]

    def solved(self, lp: Program, width: int) -> Array:
        """As a table of quantities × factors, with the factors counted round `width` columns."""
        table = np.zeros((self.count, width))
        table[self.entry, self.factor % width] = lp.value(self.values)
        return table


@dataclass(frozen=True, eq=False)
class Affine:
    """Each entry is its nominal value, plus slopes × z, plus slopes × ζ.

    z places the demands in their set, and ζ the opening volumes in their band.
    """

    nominal: Linear
    by_demand: Slopes
    by_opening: Slopes

    @classmethod
    def certain(cls, nominal: Linear) -> "Affine":
        return cls(nominal, Slopes.none(len(nominal)), Slopes.none(len(nominal)))

    def __len__(self) -> int:
        return len(self.nominal)

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(
            self.nominal + other.nominal, self.by_demand + other.by_demand, self.by_opening + other.by_opening
        )

    def __sub__(self, other: "Affine") -> "Affine":
        return self + Affine(-other.nominal, -other.by_demand, -other.by_opening)

    def mapped(self, by: Matrix) -> "Affine":
        """The matrix times this vector."""
        return Affine(self.nominal.mapped(by), self.by_demand.mapped(by), self.by_opening.mapped(by))


def _distinct(entry: Index, factor: Index) -> tuple[Index, Index, Index]:
    """The distinct pairs, and which of them each given pair is."""
    keys, at = np.unique(entry * _FACTORS + factor, return_inverse=True)
    return keys // _FACTORS, keys % _FACTORS, at
