"""Vectors of affine expressions in the variables of an LP.

They are plain lists of terms, since building a small LP from SciPy's sparse arrays is far slower than solving it.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from networks.profile import Array, Mask

Index: TypeAlias = NDArray[np.int64]

_NO_INDEX: Index = np.zeros(0, dtype=np.int64)


class Matrix(NamedTuple):
    """A sparse matrix by coordinates."""

    row: Index
    col: Index
    data: Array
    shape: tuple[int, int]


class Linear:
    """Each entry is its constant plus its terms. Term k adds `weight[k]` × `variable[k]` to `entry[k]`."""

    entry: Index
    variable: Index
    weight: Array

    def __init__(self, terms: Any, constant: Array, *, split: bool = False) -> None:
        """`terms` is the three arrays, or a SciPy matrix of entries × variables, as a user's own set may give."""
        if not isinstance(terms, tuple):
            matrix = sparse.coo_array(terms)
            terms = (matrix.row.astype(np.int64), matrix.col.astype(np.int64), matrix.data)
        (self.entry, self.variable, self.weight), self.constant = terms, constant
        self.split = split  # each entry is a multiple of a positive part less a negative part, or zero

    @classmethod
    def of(cls, values: ArrayLike) -> "Linear":
        return cls((_NO_INDEX, _NO_INDEX, np.zeros(0)), np.asarray(values, dtype=float).ravel())

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Linear") -> "Linear":
        pairs = ((self.entry, other.entry), (self.variable, other.variable), (self.weight, other.weight))
        return Linear(tuple(map(np.concatenate, pairs)), self.constant + other.constant)

    def __neg__(self) -> "Linear":
        return Linear((self.entry, self.variable, -self.weight), -self.constant, split=self.split)

    def __sub__(self, other: "Linear") -> "Linear":
        return self + -other

    def times(self, factors: ArrayLike) -> "Linear":
        """Each entry times its factor, or all times one."""
        each = np.full(len(self), factors, dtype=float)
        weight = self.weight * each[self.entry]
        kept = weight != 0
        return Linear((self.entry[kept], self.variable[kept], weight[kept]), self.constant * each, split=self.split)

    def take(self, entries: Index) -> "Linear":
        entry, term = matches(entries, self.entry, len(self))
        return Linear((entry, self.variable[term], self.weight[term]), self.constant[entries], split=self.split)

    def summed(self, into: Index, count: int) -> "Linear":
        """`count` sums, with each entry in the one that `into` names."""
        return Linear((into[self.entry], self.variable, self.weight), totals(into, self.constant, count))

    def placed(self, places: Index, count: int) -> "Linear":
        """`count` entries: these at their places, which all differ, and zero elsewhere."""
        constant = totals(places, self.constant, count)
        return Linear((places[self.entry], self.variable, self.weight), constant, split=self.split)

    def sums(self, count: int) -> "Linear":
        """The sums of `count` equal runs of entries."""
        return self.summed(np.arange(count).repeat(len(self) // count), count)

    def mapped(self, by: Any) -> "Linear":
        """A `Matrix`, or one of SciPy's, times this vector."""
        matrix = by if isinstance(by, Matrix) else sparse.coo_array(by)
        return self.take(matrix.col).times(matrix.data).summed(matrix.row.astype(np.int64), matrix.shape[0])

    @property
    def matrix(self) -> Any:
        return self.widened(int(self.variable.max(initial=-1)) + 1)

    def widened(self, variables: int) -> Any:
        """The terms as a SciPy matrix of entries × variables."""
        matrix = sparse.csr_array((self.weight, (self.entry, self.variable)), (len(self), variables))
        matrix.eliminate_zeros()
        return matrix

    @property
    def magnitude(self) -> "Linear | None":
        """An upper bound on each absolute value, where one comes free."""
        free = self.split or not len(self.entry)
        return Linear((self.entry, self.variable, np.abs(self.weight)), np.abs(self.constant)) if free else None

    @property
    def terms(self) -> Index:
        """How many each entry has."""
        return np.bincount(self.entry, minlength=len(self))

    @property
    def nonzero(self) -> Mask:
        return np.asarray((self.terms > 0) | (self.constant != 0))


def matches(wanted: Index, keys: Index, size: int) -> tuple[Index, Index]:
    """Every i and k with wanted[i] == keys[k], for numbers under `size`."""
    counts = np.bincount(keys, minlength=size)
    found = counts[wanted]
    which = np.arange(len(wanted)).repeat(found)
    shift = counts.cumsum()[wanted] - found.cumsum()  # from a match's place among all matches to that in sorted keys
    return which, keys.argsort(kind="stable")[np.arange(len(which)) + shift[which]]


def totals(into: Index, values: Array, count: int) -> Array:
    return np.bincount(into, values, count).astype(float, copy=False)


def blocks(each: Array) -> Matrix:
    """A matrix with these blocks on its diagonal."""
    count, height, width = each.shape
    at, row, column = np.nonzero(each)
    return Matrix(at * height + row, at * width + column, each[at, row, column], (count * height, count * width))
