"""The affinely adjustable robust counterpart: the paper's (9) and (10), for any `LinearModel`.

The volumes stay variables, each affine in the uncertainty, so the LP grows with T² where (10) grows with T³.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from networks.profile import Array
from synthesis.affine import Affine
from synthesis.lp import Linear, Matrix, Program
from synthesis.model import LinearModel
from synthesis.rule import Band, Rule, visibility
from synthesis.uncertainty import UncertaintySet

Ends = Literal["single", "cyclic"] | Band
"""From the initial volumes to anywhere; from a band into the same band; or from the initial volumes into a band."""


@dataclass(frozen=True)
class Rows:
    """The rows of one limit, and the periods that each concerns."""

    name: str
    place: slice
    periods: NDArray[np.int64]  # rows × periods in a row


class Counterpart:
    """Volumes and controls are scaled to the mean demand of a period, and costs to their mean.

    To find out why there is no policy, `relax` frees either the size of the uncertainty set or the limits.
    """

    def __init__(
        self,
        model: LinearModel,
        demands: UncertaintySet,
        lag: int | None,
        ends: Ends,
        relax: Literal["uncertainty", "limits"] | None = None,
    ) -> None:
        self.model, self.demands, self.lp = model, demands, Program()
        self.rows: list[Rows] = []
        self._cyclic = ends == "cyclic"
        self._set_scales()
        self.size = self.lp.variables(1, 0, 1) if relax == "uncertainty" else Linear.of(1.0)
        self.excess = Linear.of(0.0) if relax == "limits" else None

        self.band = self._band(ends)
        self.opening = self._opening()
        self.controls = self._adjustable(len(model.controls), lag)  # the decision rules (8)
        self.volumes = self._adjustable(len(model.stores), lag=0)
        self._balance_water()
        self._limit_controls()
        self._limit_volumes()
        self._limit_totals()
        self._close_in_band()

    def worst_cost(self) -> Linear:
        return self._cost.extremes(self.lp, self.demands)[1]

    def nominal_cost(self) -> Linear:
        return self._cost.nominal

    def peak(self) -> Linear:
        """The most that each control is ever asked for."""
        count = len(self.model.controls)
        peak = self.lp.variables(count, lower=0)
        every_period = sparse.csr_array(np.tile(np.eye(count), (self.model.periods, 1)))
        self.lp.require_nonpositive(self._most_control - peak.mapped(every_period))
        return peak

    def variation(self) -> Linear:
        """The room that each control needs around its nominal value, and how both change from period to period.

        The worst case of the change itself would double the LP and take several times as long.
        """
        count, entries = len(self.model.controls), len(self.controls)
        steps = (sparse.eye_array(entries, k=count, format="csr") - sparse.eye_array(entries, format="csr"))[:-count]
        nominal, room = self.controls.nominal, self._most_control - self.controls.nominal
        changes = self.lp.magnitude(nominal.mapped(steps)) + self.lp.magnitude(room.mapped(steps))
        return changes.sums(1) + room.sums(1)

    def detour(self) -> Linear:
        """How far the opening band's centre is from the initial volumes."""
        return self.lp.magnitude(self.opening.nominal - Linear.of(self.model.initial_m3 / self._volume_m3))

    def rule(self) -> Rule:
        """The solved decision rules, in the model's units."""
        model, value = self.model, self.lp.value
        shape = (model.periods, len(model.controls))
        centre, half_width = (value(part) * self._volume_m3 for part in (self.opening.nominal, self.opening.by_opening))
        half_width = np.diag(half_width.reshape(len(centre), -1)) if self._cyclic else np.zeros_like(centre)
        half_width = np.where(half_width > 1e-7 * self._volume_m3, half_width, 0.0)
        per_demand = value(self.controls.by_demand).reshape(*shape, *self._radius_m3.shape)
        per_opening = value(self.controls.by_opening).reshape(*shape, -1)
        return Rule(
            opening=Band(centre - half_width, centre + half_width),
            nominal=value(self.controls.nominal).reshape(shape) * self._control,
            demand_gains=per_demand * self._control[:, None, None] * _reciprocal(self._radius_m3),
            opening_gains=per_opening * self._control[:, None] * _reciprocal(half_width),
        )

    def _set_scales(self) -> None:
        model = self.model
        self._radius_m3 = self.demands.radius_m3(model.demand_m3)
        self._volume_m3 = float(np.abs(model.demand_m3).mean()) or float(np.abs(model.volume_max_m3).max()) or 1.0
        effect = np.abs(model.B).max(axis=(0, 1))
        self._control = self._volume_m3 / np.where(effect > 0, effect, self._volume_m3)

    def _band(self, ends: Ends) -> tuple[Linear, Linear] | None:
        """The centre and the half-width of the band in which the horizon must close."""
        if isinstance(ends, Band):
            return Linear.of(ends.centre_m3 / self._volume_m3), Linear.of(ends.half_width_m3 / self._volume_m3)
        stores = len(self.model.stores)
        return (self.lp.variables(stores), self.lp.variables(stores, lower=0)) if self._cyclic else None

    def _opening(self) -> Affine:
        stores = len(self.model.stores)
        certain = Linear.of(np.zeros(stores * self._radius_m3.size))
        if self.band is None or not self._cyclic:
            return Affine(Linear.of(self.model.initial_m3 / self._volume_m3), certain, Linear.of(np.zeros(stores**2)))
        centre, half_width = self.band
        return Affine(centre, certain, half_width.mapped(_onto_diagonal(stores)))

    def _adjustable(self, count: int, lag: int | None) -> Affine:
        """`count` unknowns for each period, each affine in what happened at least `lag` periods before."""
        periods, stores = self.model.periods, len(self.model.stores)
        sees_demand, sees_opening = visibility(periods, lag)
        demands = sees_demand[:, None, :, None] & (self._radius_m3 > 0) & np.ones((count, 1, 1), dtype=bool)
        openings = np.repeat(sees_opening & self._cyclic, count * stores)
        return Affine(
            self.lp.variables(periods * count), self.lp.signed_variables(demands), self.lp.signed_variables(openings)
        )

    def _balance_water(self) -> None:
        """v(t+1) = A v(t) + B(t) u(t) − E d(t) + c(t), for the nominal part and for each slope."""
        model, scale = self.model, self._volume_m3
        periods, stores = model.periods, len(model.stores)
        carried = self.volumes.mapped(_blocks(np.tile(model.A, (periods, 1, 1)), below=1))
        opened = self.opening.mapped(sparse.coo_array(np.eye(periods * stores, stores) @ model.A))
        pumped = self.controls.mapped(_blocks(model.B * self._control / scale))
        swings = _blocks(model.E * self._radius_m3[:, None, :] / scale)
        drawn = Affine(
            Linear.of((model.demand_m3 @ model.E.T - model.c) / scale),
            self.size.mapped(sparse.csr_array(swings.reshape(-1, 1))),
            Linear.of(np.zeros(periods * stores**2)),
        )
        for part in carried + opened + pumped - drawn - self.volumes:
            self.lp.require_zero(part)

    def _limit_controls(self) -> None:
        model = self.model
        least, self._most_control = self.controls.extremes(self.lp, self.demands)
        below = Linear.of(model.control_min / self._control) - least
        above = self._most_control - Linear.of(model.control_max / self._control)
        self._require_each(below, [f"the least flow of {name}" for name in model.controls], firm=True)
        self._require_each(above, [f"the capacity of {name}" for name in model.controls], firm=True)

    def _limit_volumes(self) -> None:
        model = self.model
        least, most = self._volume_range = self.volumes.extremes(self.lp, self.demands)
        below = Linear.of(model.volume_min_m3 / self._volume_m3) - least
        above = most - Linear.of(model.volume_max_m3 / self._volume_m3)
        self._require_each(below, [f"the minimum volume of {name}" for name in model.stores])
        self._require_each(above, [f"the maximum volume of {name}" for name in model.stores])

    def _limit_totals(self) -> None:
        for limit in self.model.limits:
            weights = limit.weights * self._control
            scale = np.abs(weights).max() or 1.0
            totals = self.controls.mapped(_blocks(weights.reshape(len(limit.bounds), 1, -1) / scale))
            _, most = totals.extremes(self.lp, self.demands)
            periods = np.arange(self.model.periods).reshape(len(limit.bounds), -1)
            self.rows.append(Rows(limit.name, self._require(most - Linear.of(limit.bounds / scale)), periods))

    def _close_in_band(self) -> None:
        """Closing in the opening band, nominally at its centre, makes the guarantee hold for ever by induction."""
        if self.band is None:
            return
        (centre, half_width), model = self.band, self.model
        last = sparse.eye_array(len(self.volumes), format="csr")[-len(model.stores) :]
        least, most, nominal = (part.mapped(last) for part in (*self._volume_range, self.volumes.nominal))
        periods = np.full((len(model.stores), 1), model.periods - 1)
        excesses = [centre - half_width - least, most - centre - half_width]
        if self._cyclic:
            excesses += [nominal - centre, centre - nominal]
            # No wider than the tank, or a wide band would excuse any closing volume.
            excesses.append(Linear.of(model.volume_min_m3[-1] / self._volume_m3) - centre + half_width)
            excesses.append(centre + half_width - Linear.of(model.volume_max_m3[-1] / self._volume_m3))
        for excess in excesses:
            self.rows.append(Rows("the return to the opening volume", self._require(excess), periods))

    @cached_property
    def _cost(self) -> Affine:
        costs = self.model.cost * self._control
        return self.controls.mapped(_blocks(costs.reshape(1, 1, -1) / (np.abs(costs).mean() or 1.0)))

    def _require_each(self, excess: Linear, names: list[str], firm: bool = False) -> None:
        place, periods = self._require(excess, firm), np.arange(self.model.periods)[:, None]
        for at, name in enumerate(names):
            self.rows.append(Rows(name, slice(place.start + at, place.stop, len(names)), periods))

    def _require(self, excess: Linear, firm: bool = False) -> slice:
        if self.excess is not None and not firm:
            allowed = self.lp.variables(len(excess), lower=0)
            self.excess, excess = self.excess + allowed.sums(1), excess - allowed
        return self.lp.require_nonpositive(excess)


def _blocks(blocks: Array, below: int = 0) -> Matrix:
    """A matrix with these blocks on its diagonal, or so many blocks below it."""
    count, height, width = blocks.shape
    at, row, column = np.nonzero(blocks[below:])
    places = ((at + below) * height + row, at * width + column)
    return sparse.coo_array((blocks[below:][at, row, column], places), (count * height, count * width))


def _onto_diagonal(size: int) -> Matrix:
    """Maps a vector to the diagonal matrix of it, stored row by row."""
    return sparse.csr_array((np.ones(size), (np.arange(size) * (size + 1), np.arange(size))), (size**2, size))


def _reciprocal(values: Array) -> Array:
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=values > 0))
