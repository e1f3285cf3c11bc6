"""The horizon LP. The cheapest duty fractions for the coming 24 hours: one LP, solved again and again, warm.

Its periods form a ring, one for each period of the day. Cutting the ring at the present period and fixing the volumes
there moves the horizon on by changing bounds alone, so the last solution's basis still serves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from networks.profile import Array
from synthesis.errors import SolverError
from synthesis.highs import is_optimal, new_highs, run, set_options
from synthesis.identification.surrogate import Linearisation, PumpModel
from synthesis.mpc.parameters import MpcParameters

_OPTIONS: dict[str, Any] = {
    "solver": "simplex",
    "presolve": "off",
    "simplex_scale_strategy": 0,  # it is scaled already
    "simplex_dual_edge_weight_strategy": 2,  # steepest edge, whose weights last from one period to the next
}


@dataclass(frozen=True, eq=False)
class Plan:
    duties: Array  # periods of the day × combinations
    closing_m3: Array  # periods of the day × stores
    objective: float
    missing_m3: Array  # stores: the water from nowhere
    overdrawn_m3: Array  # for each metered water, beyond its limit


class HorizonLp:
    """Columns: duty fractions; and for each store its opening, its closing within limits, its shortfall and its spill.

    Last comes water from nowhere, dearest of all, so that a day can repeat where the pumps are too small.
    """

    def __init__(
        self,
        model: PumpModel,
        linear: Linearisation,
        scale: float,
        cost_per_m3: float,
        full_penalty: Array,
        parameters: MpcParameters,
    ) -> None:
        """`scale` is a typical cost of a combination for a period, and `cost_per_m3` that of water at its dearest."""
        self._scale = scale
        periods, stores, combinations = linear.B.shape
        self._periods, self._stores = periods, stores
        self._x, self._v = periods * combinations, periods * stores
        units_m3 = self._units_m3 = np.maximum(
            np.abs(linear.B).max(axis=(0, 2)), parameters.least_headroom / 2 * model.ranges_m3
        )
        one, before = sparse.eye_array(self._v), sparse.kron(np.roll(np.eye(periods), 1, axis=0), np.eye(stores))
        members = sparse.block_diag([np.ones((1, span.stop - span.start)) for span in model.spans])
        a = sparse.block_diag(linear.A * units_m3 / units_m3[:, None])
        b = sparse.block_diag(linear.B / units_m3[:, None])
        matrix = sparse.block_array(
            [
                [-b, -a, one, -one, one, -sparse.eye_array(self._v, stores)],  # the balance
                [None, one, -before, before, None, None],  # a period opens as the last closed
                [sparse.kron(np.eye(periods), members), None, None, None, None, None],  # duty fractions add up to 1
            ],
            format="csr",
        )
        matrix.data[np.abs(matrix.data) < 1e-8] = 0
        matrix.eliminate_zeros()
        rows, columns = matrix.shape
        self._highs = new_highs()
        set_options(self._highs, _OPTIONS)
        self._highs.addVars(columns, np.zeros(columns), np.full(columns, np.inf))
        self._highs.addRows(
            rows, np.ones(rows), np.ones(rows), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        self._index = np.arange(max(rows, columns), dtype=np.int32)
        penalty = cost_per_m3 * units_m3 / scale
        spill = 1e-4 + parameters.spill_penalty * full_penalty * penalty
        costs = np.concatenate(
            [
                np.tile(parameters.shortfall_penalty * penalty, periods),
                np.tile(spill, periods),
                2 * periods * parameters.shortfall_penalty * penalty,
            ]
        )
        self._highs.changeColsCost(len(costs), self._index[self._x + 2 * self._v :][: len(costs)], costs)
        self._columns = columns
        self._rows = rows
        self._overdraft_cost = periods * parameters.shortfall_penalty * cost_per_m3 / scale  # more than any floor's
        self._draw_units_m3 = np.zeros(0)

    def add_draws(self, extra_m3: Array, by_volume: Array, reference_m3: Array) -> None:
        """Rows for what each water gives from each period on, and before each. Only those of the cut get a bound."""
        periods, waters, _ = extra_m3.shape
        units_m3 = self._draw_units_m3 = np.maximum(extra_m3.max(axis=(0, 2)), 1e-6)
        blocks = extra_m3 / units_m3[:, None], by_volume * self._units_m3 / units_m3[:, None]
        onwards = np.triu(np.ones((periods, periods)))
        spans = np.vstack([onwards, 1 - onwards])
        sums = sparse.kron(spans, np.eye(waters)) @ sparse.hstack([sparse.block_diag(each) for each in blocks])
        self._on_reference_m3 = (spans @ np.einsum("tws,ts->tw", by_volume, reference_m3)).reshape(2, periods, waters)
        overdrafts = sparse.kron(np.eye(2).repeat(periods, axis=0), -np.eye(waters))
        between = sparse.csr_array((sums.shape[0], self._columns - self._x - self._v))
        matrix = sparse.hstack([sums, between, overdrafts], format="csr")
        matrix.data[np.abs(matrix.data) < 1e-8] = 0
        matrix.eliminate_zeros()
        added = np.arange(2 * waters, dtype=np.int32) + self._columns
        self._highs.addVars(len(added), np.zeros(len(added)), np.full(len(added), np.inf))
        self._highs.changeColsCost(len(added), added, np.tile(self._overdraft_cost * units_m3, 2))
        free = np.full(matrix.shape[0], np.inf)
        self._highs.addRows(len(free), -free, free, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def set_draws(self, now: int, today_m3: Array, tomorrow_m3: Array) -> None:
        """What each water may give from this period on, and in tomorrow's periods before it."""
        most = np.full((2, self._periods, len(today_m3)), np.inf)
        most[:, now] = (self._on_reference_m3[:, now] + [today_m3, tomorrow_m3]) / self._draw_units_m3
        rows = np.arange(most.size, dtype=np.int32) + self._rows
        self._highs.changeRowsBounds(most.size, rows, np.full(most.size, -np.inf), most.ravel())

    def set_costs(self, of_duties: Array, of_volumes: Array) -> None:
        costs = np.concatenate([of_duties.ravel(), (of_volumes * self._units_m3).ravel()]) / self._scale
        self._highs.changeColsCost(len(costs), self._index[: len(costs)], costs)

    def set_duties(self, least: Array, most: Array) -> None:
        self._highs.changeColsBounds(self._x, self._index[: self._x], least.ravel(), most.ravel())

    def set_stores(self, c: Array, floors_m3: Array, ceilings_m3: Array, now: tuple[int, Array] | None = None) -> None:
        """`now` is the period at which the ring is cut and the volumes there; without it the day repeats."""
        units_m3, shape = self._units_m3, (2, self._periods, self._stores)
        columns_low, columns_high = np.full(shape, -np.inf), np.full(shape, np.inf)
        columns_low[1], columns_high[1] = floors_m3 / units_m3, ceilings_m3 / units_m3
        rows_low = np.zeros(shape)
        rows_low[0] = c / units_m3
        rows_high = rows_low.copy()
        if now is not None:
            columns_low[0, now[0]] = columns_high[0, now[0]] = now[1] / units_m3
            rows_low[1, now[0]], rows_high[1, now[0]] = -np.inf, np.inf
        count = 2 * self._v
        self._highs.changeColsBounds(count, self._index[self._x :][:count], columns_low.ravel(), columns_high.ravel())
        self._highs.changeRowsBounds(count, self._index[:count], rows_low.ravel(), rows_high.ravel())

    def solve(self) -> Plan:
        highs = self._highs
        run(highs)
        if not is_optimal(highs):
            self._solve_cold()
        values = np.array(highs.getSolution().col_value)
        within, short = values[self._x + self._v :][: 2 * self._v].reshape(2, self._periods, -1) * self._units_m3
        duties = values[: self._x].reshape(self._periods, -1)
        missing_m3 = values[self._columns - self._stores : self._columns] * self._units_m3
        overdrawn_m3 = values[self._columns :][: len(self._draw_units_m3)] * self._draw_units_m3
        return Plan(duties, within - short, highs.getObjectiveValue() * self._scale, missing_m3, overdrawn_m3)

    def _solve_cold(self) -> None:
        """A warm basis can be too ill-conditioned."""
        highs = self._highs
        for solver in ("simplex", "ipm"):
            highs.clearSolver()
            set_options(self._highs, {"solver": solver, "presolve": "on"})
            run(highs)
            set_options(self._highs, _OPTIONS)
            if is_optimal(highs):
                return
        status = highs.modelStatusToString(highs.getModelStatus())
        raise SolverError(f"HiGHS stopped with '{status}' while planning the pumps.")
