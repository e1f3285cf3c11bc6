"""Sparse linear programs on HiGHS, with objectives in order of rank."""

from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from typing import Any, TypeAlias

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from networks.profile import Array
from synthesis.errors import SolverError

Matrix: TypeAlias = Any  # a SciPy sparse array
_DUAL_TOLERANCE = 1e-7
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",  # the same answer every time, and warm starts
    "presolve": "off",  # the counterpart has little to remove
    "simplex_dual_edge_weight_strategy": 1,  # Devex, which is quicker here than steepest edge
}
_PRIMAL_SIMPLEX = 4


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False)
class Linear:
    """A vector of affine expressions in an LP's variables."""

    matrix: Matrix
    constant: Array
    magnitude: "Linear | None" = None  # an upper bound on the absolute value, where one comes free

    @classmethod
    def of(cls, values: ArrayLike) -> "Linear":
        constant = np.asarray(values, dtype=float).ravel()
        return cls(_no_variables(len(constant)), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Linear") -> "Linear":
        if not other.matrix.nnz:
            return Linear(self.matrix, self.constant + other.constant)
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear(self.widened(columns) + other.widened(columns), self.constant + other.constant)

    def __neg__(self) -> "Linear":
        return Linear(-self.matrix, -self.constant)

    def __sub__(self, other: "Linear") -> "Linear":
        if not other.matrix.nnz:
            return Linear(self.matrix, self.constant - other.constant)
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear(self.widened(columns) - other.widened(columns), self.constant - other.constant)

    def mapped(self, by: Matrix) -> "Linear":
        return Linear(by @ self.matrix, by @ self.constant)

    def times(self, factor: float) -> "Linear":
        return Linear(self.matrix * factor, self.constant * factor)

    def take(self, entries: NDArray[np.int64]) -> "Linear":
        return Linear(self.matrix[entries], self.constant[entries])

    def summed(self, into: NDArray[np.int64], count: int) -> "Linear":
        """`count` sums, with each entry in the one that `into` names."""
        return self.mapped(sparse.csr_array((np.ones(len(self)), (into, np.arange(len(self)))), (count, len(self))))

    def sums(self, count: int) -> "Linear":
        """The sums of `count` equal runs of entries."""
        ends = np.arange(count + 1) * (len(self) // count)
        return self.mapped(sparse.csr_array((np.ones(len(self)), np.arange(len(self)), ends), (count, len(self))))

    def widened(self, columns: int) -> Matrix:
        matrix = self.matrix
        if matrix.shape[1] == columns:
            return matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns))

    @property
    def nonzero(self) -> NDArray[np.bool_]:
        return np.asarray((np.diff(self.matrix.indptr) > 0) | (self.constant != 0))


@lru_cache(64)
def _no_variables(rows: int) -> Matrix:
    return sparse.csr_array((rows, 0))


class Program:
    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # its stubs lack calls that it has
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._columns = self._rows = 0
        self._values = self._column_duals = self._row_values = self._row_duals = np.zeros(0)

    def variables(self, where: NDArray[np.bool_] | int, lower: float = -np.inf, upper: float = np.inf) -> Linear:
        """A new variable at each true place, and zero at the others."""
        mask = np.ones(where, dtype=bool) if isinstance(where, int) else where.ravel()
        count = int(mask.sum())
        self._highs.addVars(count, np.full(count, lower), np.full(count, upper))
        columns = np.arange(self._columns, self._columns + count)
        self._columns += count
        starts = np.concatenate([[0], np.cumsum(mask)])
        matrix = sparse.csr_array((np.ones(count), columns, starts), (len(mask), self._columns))
        return Linear(matrix, np.zeros(len(mask)))

    def signed_variables(self, where: NDArray[np.bool_]) -> Linear:
        """Free variables split into positive and negative parts, so that their magnitude needs no rows."""
        if not where.any():
            zero = Linear.of(np.zeros(where.size))
            return Linear(zero.matrix, zero.constant, zero)
        positive, negative = self.variables(where, lower=0), self.variables(where, lower=0)
        difference = positive - negative
        return Linear(difference.matrix, difference.constant, Linear(abs(difference.matrix), difference.constant))

    def magnitude(self, expression: Linear) -> Linear:
        """An upper bound on each absolute value, which an objective or a limit can press down to it."""
        if expression.magnitude is None:
            split = self.signed_variables(expression.nonzero)
            self.require_zero(expression - split)
            expression = split
        assert expression.magnitude is not None
        return expression.magnitude

    def named(self, amount: Linear) -> Linear:
        """Variables equal to these non-negative expressions, so that a long sum stands in one row only."""
        variables = self.variables(amount.nonzero, lower=0)
        self.require_zero(amount - variables)
        return variables

    def require_zero(self, expression: Linear) -> None:
        kept = expression.nonzero
        self._add_rows(expression, kept, -expression.constant[kept])

    def require_nonpositive(self, expression: Linear) -> slice:
        """Returns the rows' place, for `binds`."""
        self._add_rows(expression, slice(None), np.full(len(expression), -np.inf))
        return slice(self._rows - len(expression), self._rows)

    def _add_rows(self, expression: Linear, kept: NDArray[np.bool_] | slice, lower: Array) -> None:
        """lower ≤ the variable part ≤ −constant. Rows that are not kept must be empty."""
        matrix, upper = expression.matrix, -expression.constant[kept]
        starts = matrix.indptr[:-1][kept]
        status = self._highs.addRows(len(lower), lower, upper, matrix.nnz, starts, matrix.indices, matrix.data)
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model. Check it for numbers of very different sizes.")
        self._rows += len(lower)

    def minimise(self, objective: Linear) -> Status:
        """Minimise the sum of the entries."""
        matrix = objective.matrix
        costs = np.bincount(matrix.indices, matrix.data, self._columns)
        self._highs.changeColsCost(self._columns, np.arange(self._columns), costs)
        self._highs.run()
        status, kinds = self._highs.getModelStatus(), highspy.HighsModelStatus
        if status in (kinds.kInfeasible, kinds.kUnboundedOrInfeasible):  # no objective here is unbounded
            return Status.INFEASIBLE
        if status != kinds.kOptimal:
            raise SolverError(f"HiGHS stopped with '{self._highs.modelStatusToString(status)}'.")
        solution = self._highs.getSolution()
        self._values, self._column_duals = np.array(solution.col_value), np.array(solution.col_dual)
        self._row_values, self._row_duals = np.array(solution.row_value), np.array(solution.row_dual)
        return Status.OPTIMAL

    def keep_optimal(self) -> None:
        """Leave only the solutions that are as good as the last, for the next objective to choose among.

        By complementary slackness those are the ones at every bound that has a price. Fixing these
        bounds needs no tolerance on the objective, and leaves a smaller program.
        """
        columns = np.flatnonzero(np.abs(self._column_duals) > _DUAL_TOLERANCE)
        self._highs.changeColsBounds(len(columns), columns, self._values[columns], self._values[columns])
        rows = np.flatnonzero(np.abs(self._row_duals) > _DUAL_TOLERANCE)
        self._highs.changeRowsBounds(len(rows), rows, self._row_values[rows], self._row_values[rows])
        self._highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)  # the last solution is still feasible

    def value(self, expression: Linear) -> Array:
        return np.asarray(expression.matrix @ self._values[: expression.matrix.shape[1]] + expression.constant)

    def binds(self, rows: slice) -> NDArray[np.bool_]:
        """Which of these rows hold the objective back."""
        return np.asarray(np.abs(self._row_duals[rows]) > _DUAL_TOLERANCE)
