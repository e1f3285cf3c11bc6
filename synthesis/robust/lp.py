"""Sparse linear programs on HiGHS, with objectives in order of rank. With cones they go to Clarabel."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import highspy
import numpy as np

from networks.profile import Array, Mask
from synthesis.errors import SolverError, unbounded
from synthesis.highs import is_optimal, new_highs, run, set_options
from synthesis.robust.cones import Cones, solve_with_cones
from synthesis.robust.expressions import Linear, totals

_DUAL_TOLERANCE = 1e-7
_CONE_DUAL_TOLERANCE = 1e-5  # at an interior point no price is exactly 0
_OPTIONS: dict[str, Any] = {
    "simplex_dual_edge_weight_strategy": 1,  # Devex, which is quicker here than steepest edge
}
_SIMPLEX: dict[str, Any] = {
    "solver": "simplex",  # the same answer every time, and warm starts
    "presolve": "off",  # the counterpart has little to remove
    "simplex_iteration_limit": highspy.kHighsIInf,
}
# Where the interior point method stalls, HiGHS goes on with the far slower simplex method: try another path first.
_INTERIOR = tuple({"solver": "ipx", "presolve": each, "simplex_iteration_limit": 3000} for each in ("on", "off"))
# Without presolve, the simplex method can end undecided on a program that is badly scaled or only just infeasible.
_LAST_RESORTS = tuple({**_SIMPLEX, "solver": each, "presolve": "on"} for each in ("simplex", "ipx"))
_PRIMAL_SIMPLEX = 4
_SHORT_SUM = 4  # terms that are cheaper repeated than named


class Undecided(SolverError):
    """No method could tell whether the program has a solution. It is then mostly on the edge of having none."""


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False)
class Basis:
    """Where the simplex method ended, for a like program to start from."""

    columns: list[Any]
    rows: list[Any]


class Program:
    def __init__(self) -> None:
        self._highs = new_highs()
        set_options(self._highs, _OPTIONS)
        self._columns = self._rows = 0
        self._cones: list[Cones] = []
        self._values = self._column_duals = self._row_values = self._row_duals = np.zeros(0)

    @property
    def rows(self) -> int:
        return self._rows

    @property
    def has_cones(self) -> bool:
        return bool(self._cones)

    def variables(self, where: Mask | int, lower: float = -np.inf, upper: float = np.inf) -> Linear:
        """A new variable at each true place, and zero at the others."""
        mask = np.ones(where, dtype=bool) if isinstance(where, int) else where.ravel()
        places = np.flatnonzero(mask)
        if count := len(places):
            self._highs.addVars(count, np.full(count, lower), np.full(count, upper))
        self._columns += count
        return Linear((places, np.arange(self._columns - count, self._columns), np.ones(count)), np.zeros(len(mask)))

    def signed_variables(self, where: Mask | int) -> Linear:
        """Free variables split into positive and negative parts, so that their magnitude needs no rows."""
        both = self.variables(where, lower=0) - self.variables(where, lower=0)
        return Linear((both.entry, both.variable, both.weight), both.constant, split=True)

    def magnitude(self, expression: Linear) -> Linear:
        """An upper bound on each absolute value, which an objective or a limit can press down to it."""
        if (free := expression.magnitude) is not None:
            return free
        split = self.signed_variables(expression.nonzero)
        self.require_zero(expression - split)
        return self.magnitude(split)

    def lengths(self, vectors: Linear, count: int) -> Linear:
        """An upper bound on the Euclidean length of each of `count` equal runs of entries."""
        bounds = self.variables(count)
        self._cones.append(Cones(bounds, vectors))
        return bounds

    def named(self, amount: Linear) -> Linear:
        """These non-negative expressions, each long sum as a variable so that it stands in one row only."""
        long = amount.terms > _SHORT_SUM
        if not long.any():
            return amount
        variables = self.variables(long, lower=0)
        self.require_zero(amount.times(long) - variables)
        return variables + amount.times(~long)

    def require_zero(self, expression: Linear) -> None:
        kept = expression.take(np.flatnonzero(expression.nonzero))
        self._add_rows(kept, -kept.constant)

    def require_nonpositive(self, expression: Linear) -> slice:
        """Returns the rows' place, for `binds`."""
        self._add_rows(expression, np.full(len(expression), -np.inf))
        return slice(self._rows - len(expression), self._rows)

    def minimise(self, objective: Linear, *, interior: bool = False, start: Basis | None = None) -> Status:
        """Minimise the sum of the entries. The `interior` point method is the quicker one for large programs."""
        costs = totals(objective.variable, objective.weight, self._columns)
        if self._cones:
            if (found := solve_with_cones(self._highs.getLp(), costs, self._cones)) is None:
                return Status.INFEASIBLE
            self._values, self._row_duals = found
            return Status.OPTIMAL
        self._highs.changeColsCost(self._columns, np.arange(self._columns), costs)
        if start is not None:
            self._start_from(start)
        kinds = highspy.HighsModelStatus
        for method in (*(_INTERIOR if interior else ()), _SIMPLEX, *_LAST_RESORTS):
            set_options(self._highs, method)
            status = run(self._highs)
            if status == kinds.kInfeasible:  # by default, HiGHS goes on until it knows which of the two it is
                return Status.INFEASIBLE
            if status == kinds.kUnbounded:
                raise unbounded()
            if is_optimal(self._highs):
                break
            self._highs.clearSolver()
        else:
            raise Undecided(f"HiGHS stopped with '{self._highs.modelStatusToString(status)}'.")
        solution = self._highs.getSolution()
        self._values, self._column_duals = np.array(solution.col_value), np.array(solution.col_dual)
        self._row_values, self._row_duals = np.array(solution.row_value), np.array(solution.row_dual)
        return Status.OPTIMAL

    def keep_optimal(self) -> None:
        """Leave only the solutions that are as good as the last, for the next objective to choose among.

        By complementary slackness those are the ones at every bound that has a price. Fixing these
        bounds needs no tolerance on the objective, and leaves a smaller program. Not for a program with cones.
        """
        columns = np.flatnonzero(np.abs(self._column_duals) > _DUAL_TOLERANCE)
        self._highs.changeColsBounds(len(columns), columns, self._values[columns], self._values[columns])
        rows = np.flatnonzero(np.abs(self._row_duals) > _DUAL_TOLERANCE)
        self._highs.changeRowsBounds(len(rows), rows, self._row_values[rows], self._row_values[rows])
        self._highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)  # the last solution is still feasible

    def basis(self) -> Basis | None:
        basis = self._highs.getBasis()
        return Basis(basis.col_status, basis.row_status) if basis.valid else None

    def value(self, expression: Linear) -> Array:
        terms = expression.weight * self._values[expression.variable]
        return totals(expression.entry, terms, len(expression)) + expression.constant

    def binds(self, rows: slice) -> Mask:
        """Which of these rows hold the objective back."""
        return np.asarray(np.abs(self._row_duals[rows]) > (_CONE_DUAL_TOLERANCE if self._cones else _DUAL_TOLERANCE))

    def _start_from(self, start: Basis) -> None:
        """The programs may differ in their last columns and rows; HiGHS mends such an "alien" basis."""
        basis, kinds = highspy.HighsBasis(), highspy.HighsBasisStatus
        basis.col_status = (start.columns + [kinds.kLower] * self._columns)[: self._columns]
        basis.row_status = (start.rows + [kinds.kBasic] * self._rows)[: self._rows]
        basis.alien = True
        self._highs.setBasis(basis)

    def _add_rows(self, expression: Linear, lower: Array) -> None:
        """lower ≤ the variable part ≤ −constant."""
        width, count = self._columns + 1, len(expression)
        places, at = np.unique(expression.entry * width + expression.variable, return_inverse=True)
        weights, starts = totals(at, expression.weight, len(places)), places.searchsorted(np.arange(count) * width)
        status = self._highs.addRows(count, lower, -expression.constant, len(places), starts, places % width, weights)
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model. Check it for numbers of very different sizes.")
        self._rows += count
