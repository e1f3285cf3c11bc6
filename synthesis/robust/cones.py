"""A linear program with second-order cones, on Clarabel."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from networks.profile import Array
from synthesis.errors import SolverError, unbounded
from synthesis.robust.expressions import Linear, totals

_RESIDUAL = 1e-7
_SETTINGS: dict[str, Any] = {
    "verbose": False,
    "max_threads": 1,
    "iterative_refinement_max_iter": 30,
    "iterative_refinement_stop_ratio": 1.5,
}
# Many slopes end at the tip of their cone, where the last digits depend on the path taken.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"tol_feas": 1e-10},
    {"tol_feas": 1e-10, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-7},
    {"equilibrate_enable": False},
    {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "max_step_fraction": 0.8},
)


@dataclass(frozen=True, eq=False)
class Cones:
    """Each bound is at least the length of its run of the vectors' entries."""

    bounds: Linear
    vectors: Linear


def solve_with_cones(lp: Any, costs: Array, cones: list[Cones]) -> tuple[Array, Array] | None:
    """The values of the variables and the prices of the rows, for an LP as HiGHS holds it. None if infeasible."""
    import clarabel

    stored, rows, columns = lp.a_matrix_, lp.num_row_, lp.num_col_
    layout = sparse.csc_array if stored.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    matrix = layout((stored.value_, stored.index_, stored.start_), (rows, columns))
    bounded = sparse.vstack([matrix, sparse.eye_array(columns)], format="csr")
    lower, upper = np.concatenate([lp.row_lower_, lp.col_lower_]), np.concatenate([lp.row_upper_, lp.col_upper_])
    fixed = lower == upper
    equal, under, over = (
        np.flatnonzero(kept) for kept in (fixed, ~fixed & (upper < np.inf), ~fixed & (lower > -np.inf))
    )

    # Clarabel's form: right − left × x lies in each cone in turn.
    left, right = [bounded[equal], bounded[under], -bounded[over]], [upper[equal], upper[under], -lower[over]]
    kinds = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(under) + len(over))]
    for each in cones:
        count = len(each.bounds)
        order = np.column_stack([np.arange(count), count + np.arange(len(each.vectors)).reshape(count, -1)])
        parts = sparse.vstack([each.bounds.widened(columns), each.vectors.widened(columns)], format="csr")
        left.append(-parts[order.ravel()])
        right.append(np.concatenate([each.bounds.constant, each.vectors.constant])[order.ravel()])
        kinds += [clarabel.SecondOrderConeT(order.shape[1])] * count

    left_side, right_side = sparse.vstack(left, format="csc"), np.concatenate(right)
    no_squares, status = sparse.csc_array((columns, columns)), clarabel.SolverStatus
    found: list[tuple[float, Any]] = []
    almost_infeasible = False
    for attempt in _ATTEMPTS:
        settings = clarabel.DefaultSettings()
        for name, value in (_SETTINGS | attempt).items():
            setattr(settings, name, value)
        solution = clarabel.DefaultSolver(no_squares, costs, left_side, right_side, kinds, settings).solve()
        if solution.status == status.PrimalInfeasible and not found:
            return None
        if solution.status == status.DualInfeasible and not found:
            raise unbounded()
        # That is a proof to a looser tolerance only, so a later attempt may still find a solution.
        almost_infeasible |= solution.status == status.AlmostPrimalInfeasible
        # Clarabel's own residuals are relative to the largest number, and "almost" lets them be 1e-4.
        if solution.status in (status.Solved, status.AlmostSolved):
            found.append((np.abs(right_side - left_side @ solution.x - solution.s).max(), solution))
            if found[-1][0] < _RESIDUAL:
                break
    if not found and almost_infeasible:
        return None
    if not found:
        raise SolverError(f"Clarabel stopped with '{solution.status}'. Try a slightly smaller set, or a budget set.")
    _, best = min(found, key=lambda each: each[0])  # the certificate has the last word
    priced = np.concatenate([equal, under, over])
    return np.array(best.x), totals(priced, np.array(best.z[: len(priced)]), len(lower))[:rows]
