"""Vectors of affine expressions in the variables of an LP."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from networks.profile import Array

Matrix: TypeAlias = Any  # a SciPy sparse array
Index: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Linear:
    matrix: Matrix  # entries × variables, by rows
    constant: Array
    split: bool = False  # each entry is a multiple of a positive part less a negative part, or zero

    @classmethod
    def of(cls, values: ArrayLike) -> "Linear":
        constant = np.asarray(values, dtype=float).ravel()
        return cls(_no_variables(len(constant)), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Linear") -> "Linear":
        if not other.matrix.nnz or not self.matrix.nnz:
            return Linear(self.matrix if self.matrix.nnz else other.matrix, self.constant + other.constant)
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear(self.widened(columns) + other.widened(columns), self.constant + other.constant)

    def __neg__(self) -> "Linear":
        return Linear(-self.matrix if self.matrix.nnz else self.matrix, -self.constant)

    def __sub__(self, other: "Linear") -> "Linear":
        if not other.matrix.nnz or not self.matrix.nnz:
            return self + -other
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear(self.widened(columns) - other.widened(columns), self.constant - other.constant)

    def mapped(self, by: Matrix) -> "Linear":
        if not self.matrix.nnz:
            return Linear.of(by @ self.constant)
        return Linear(by.tocsr() @ self.matrix, by @ self.constant)

    def times(self, factors: ArrayLike) -> "Linear":
        """Each entry times its factor, or all times one."""
        matrix, each = self.matrix.copy(), np.broadcast_to(np.asarray(factors, dtype=float), len(self))
        matrix.data *= each.repeat(np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        return Linear(matrix, self.constant * each, self.split)

    def take(self, entries: Index) -> "Linear":
        matrix = self.matrix[entries] if self.matrix.nnz else _no_variables(len(entries))
        return Linear(matrix, self.constant[entries], self.split)

    def summed(self, into: Index, count: int) -> "Linear":
        """`count` sums, with each entry in the one that `into` names."""
        if not self.matrix.nnz:
            return Linear.of(np.bincount(into, self.constant, count))
        return self.mapped(matrix_of(np.ones(len(self)), into, np.arange(len(self)), (count, len(self))))

    def placed(self, places: Index, count: int) -> "Linear":
        """`count` entries: these at their places, which all differ, and zero elsewhere."""
        wider = self.summed(places, count)
        return Linear(wider.matrix, wider.constant, self.split)

    def sums(self, count: int) -> "Linear":
        """The sums of `count` equal runs of entries."""
        return self.summed(np.arange(count).repeat(len(self) // count), count)

    def widened(self, columns: int) -> Matrix:
        matrix = self.matrix
        if matrix.shape[1] == columns:
            return matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns))

    @property
    def magnitude(self) -> "Linear | None":
        """An upper bound on each absolute value, where one comes free."""
        if not self.matrix.nnz:
            return Linear.of(np.abs(self.constant))
        return Linear(abs(self.matrix), self.constant) if self.split else None

    @property
    def nonzero(self) -> Mask:
        return np.asarray((np.diff(self.matrix.indptr) > 0) | (self.constant != 0))


def matrix_of(values: Array, rows: Index, columns: Index, shape: tuple[int, int]) -> Matrix:
    """Stored by rows. Several times quicker than SciPy's own way from coordinates, for small matrices."""
    order = np.argsort(rows, kind="stable")
    starts = np.concatenate([[0], np.bincount(rows, minlength=shape[0]).cumsum()])
    return sparse.csr_array((values[order], columns[order], starts), shape)


def blocks(each: Array) -> Matrix:
    """A matrix with these blocks on its diagonal."""
    count, height, width = each.shape
    at, row, column = np.nonzero(each)
    return matrix_of(each[at, row, column], at * height + row, at * width + column, (count * height, count * width))


@lru_cache(64)
def _no_variables(rows: int) -> Matrix:
    return sparse.csr_array((rows, 0))
