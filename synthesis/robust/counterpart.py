"""The affinely adjustable robust counterpart: the paper's (9) and (10), for any `LinearModel`.

The volumes stay variables, each affine in the uncertainty, so the LP grows with T² where (10) grows with T³.
With a memory it grows with T.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from networks.profile import Array, Mask
from synthesis.model import LinearModel
from synthesis.robust.affine import Affine, Slopes
from synthesis.robust.expressions import Index, Linear, Matrix, blocks, totals
from synthesis.robust.information_pattern import InformationPattern, Places, unfold
from synthesis.robust.lp import Program
from synthesis.robust.rule import Rule, VolumeBand
from synthesis.robust.spread import Spread
from synthesis.robust.whitening import Whitening
from synthesis.uncertainty.daily_sets import Ellipsoid

Ends = Literal["single", "cyclic"] | VolumeBand
"""From the initial volumes to anywhere; from a band into the same band; or from the initial volumes into a band."""

_NOISE = 1e-9  # in a scaled slope


@dataclass(frozen=True, eq=False)
class Problem:
    """What a rule has to do."""

    model: LinearModel
    spread: Spread
    lag: int | None
    ends: Ends
    memory: int | None = None
    slack_m3: Array | None = None  # as in `Tolerance`
    band: VolumeBand | None = None  # of a cyclic rule, where the LP is not to choose it


@dataclass(frozen=True, eq=False)
class Relaxation:
    """What is left to the LP, to find out how much of a problem can be solved."""

    growth_m3: Array | None = None  # periods × demands: each radius grows by its demand's `size` times this
    stores: Mask | None = None  # whose `slack` is free
    totals: bool = False  # whether the model's limits may be passed, by `overdraft`


@dataclass(frozen=True)
class Rows:
    """The rows of one limit, and the periods that each concerns."""

    name: str
    place: slice
    periods: Index  # rows × periods in a row


class Counterpart:
    """Each store's volumes are scaled to its mean demand of a period, and each control to its largest effect."""

    def __init__(self, problem: Problem, relax: Relaxation | None = None) -> None:
        self.problem, self.model, self.lp = problem, problem.model, Program()
        self.rows: list[Rows] = []
        self._relax, self._cyclic = relax or Relaxation(), problem.ends == "cyclic"
        self._set_scales()
        self._set_freedoms()

        self.band = self._band()
        self.controls = self._adjustable(
            self.model.cost.size, self._information.of_controls()
        )  # the decision rules (8)
        self.volumes = self._adjustable(self.model.c.size, self._information.of_volumes())
        self._balance_water()
        self._limit_controls()
        self._limit_volumes()
        self._limit_totals()
        self._close_in_band()

    def extremes(self, quantity: Affine) -> tuple[Linear, Linear]:
        """The least and the most of each entry. Every robust inequality (9) is a bound on one of these."""
        rise, fall = self._factors.bound_reach(self.lp, quantity.by_demand)
        either = quantity.by_opening.box_reach(self.lp)
        return quantity.nominal - (fall + either), quantity.nominal + (rise + either)

    def rule(self) -> Rule:
        """The solved decision rules, in the model's units."""
        lp = self.lp
        periods, controls = self.model.cost.shape
        stores, demands = self.model.E.shape
        centre, half_width = (lp.value(part) for part in self.opening)
        half_width = np.where(half_width > 1e-7, half_width, 0.0)
        per_demand = self.controls.by_demand.solved(lp, periods * demands).reshape(periods, controls, -1)
        per_opening = self.controls.by_opening.solved(lp, stores).reshape(periods, controls, stores)
        if self._whitening:
            per_demand = self._whitening.by_error(per_demand)
        if memory := self.problem.memory:
            carried = self.volumes.by_opening.solved(lp, stores).reshape(periods, stores, stores)
            dropped = self._dropped.solved(lp, demands).reshape(periods, stores, demands)
            widths = lp.value(self._remainders).reshape(periods, stores)
            per_opening = unfold(per_demand, per_opening, carried, dropped, widths, memory)
        for gains, radius_m3 in (
            (per_demand, self.problem.spread.radius_m3),
            (per_opening, half_width * self.volume_m3),
        ):
            gains[(gains < _NOISE) & (gains > -_NOISE)] = 0
            gains *= self.control[:, None] * _reciprocal(radius_m3).ravel()
        return Rule(
            opening=VolumeBand((centre - half_width) * self.volume_m3, (centre + half_width) * self.volume_m3),
            nominal=lp.value(self.controls.nominal).reshape(periods, controls) * self.control,
            demand_gains=per_demand.reshape(periods, controls, periods, demands),
            opening_gains=per_opening,
        )

    @property
    def opening(self) -> tuple[Linear, Linear]:
        """The centre and the half-width of the band in which the horizon opens."""
        if self.band and self._cyclic:
            return self.band
        return self._volume(self.model.initial_m3), Linear.of(np.zeros(len(self.model.stores)))

    def _set_scales(self) -> None:
        model = self.model
        drawn_m3 = np.abs(model.demand_m3 @ model.E.T).mean(axis=0)
        largest_m3 = np.abs(model.volume_max_m3).max(where=np.isfinite(model.volume_max_m3), initial=0)
        typical_m3 = float(drawn_m3.mean()) or float(largest_m3) or 1.0
        self.volume_m3: Array = np.where(drawn_m3 > 0, np.maximum(drawn_m3, typical_m3 / 100), typical_m3)
        effect = (np.abs(model.B).max(axis=0) / self.volume_m3[:, None]).max(axis=0)
        self.control: Array = 1 / np.where(effect > 0, effect, 1.0)

    def _set_freedoms(self) -> None:
        problem, model, relax = self.problem, self.model, self._relax
        growth_m3 = np.zeros_like(model.demand_m3) if relax.growth_m3 is None else relax.growth_m3
        self.size = self.lp.variables(growth_m3.max(axis=0) > 0, 0, 1)
        each_size = self.size.take(np.tile(np.arange(len(self.size)), model.periods))
        self._radius_m3 = Linear.of(problem.spread.radius_m3) + each_size.times(growth_m3.ravel())
        uncertain = problem.spread.radius_m3 + growth_m3 > 0
        banded = self._cyclic and (problem.lag is not None or problem.band is not None or bool(uncertain.any()))
        self._whitening = None if problem.memory or growth_m3.any() else Whitening.of(problem.spread, model.metered)
        self._factors = self._whitening.ball if self._whitening else problem.spread
        if self._whitening:  # each factor then moves every demand
            model = replace(model, E=model.E.any(axis=1, keepdims=True).astype(float))
            uncertain = self._whitening.used.reshape(uncertain.shape)
        foreknown = bool(self._whitening and not model.metered.all())
        self._information = InformationPattern(model, problem.lag, problem.memory, uncertain, banded, foreknown)

        shape = (2, model.periods + 2, len(model.stores))
        self.slack = self._volume(np.zeros(shape) if problem.slack_m3 is None else problem.slack_m3)
        if relax.stores is not None:
            self.slack = self.lp.variables(np.broadcast_to(relax.stores, shape), lower=0)
        self.overdraft = self.lp.variables(np.full(len(model.limit_rows[1]), relax.totals), lower=0)

    def _band(self) -> tuple[Linear, Linear] | None:
        """The centre and the half-width of the band in which the horizon must close."""
        given, stores = self.problem.band or self.problem.ends, len(self.model.stores)
        if isinstance(given, VolumeBand):
            return self._volume(given.centre_m3), self._volume(given.half_width_m3)
        if not self._cyclic:
            return None
        return self.lp.variables(stores), self.lp.variables(np.full(stores, self._information.banded), lower=0)

    def _adjustable(self, count: int, places: tuple[Places, Places]) -> Affine:
        """`count` unknowns, each affine in the uncertainty, with slopes at these places."""
        lp, (demands, openings) = self.lp, places
        # In a cone, nothing would hold a slope's two parts from growing together.
        free = isinstance(self.problem.spread.demands, Ellipsoid) and not self.problem.spread.error_m3.any()
        by_demand = (lp.variables if free else lp.signed_variables)(len(demands[0]))
        by_opening = lp.signed_variables(len(openings[0]))
        return Affine(lp.variables(count), Slopes(count, *demands, by_demand), Slopes(count, *openings, by_opening))

    def _balance_water(self) -> None:
        """v(t+1) = A v(t) + B(t) u(t) − E d(t) + c(t), for the nominal part and for each slope."""
        model, scale = self.model, self.volume_m3[:, None]
        factors = np.arange(model.demand_m3.size)
        demand = Slopes(len(factors), factors, factors, self._radius_m3).where(self._information.uncertain.ravel())
        demand = self._whitening.demand_slopes if self._whitening else demand
        demands = Affine(Linear.of(model.demand_m3), demand, Slopes.none(len(factors)))

        carried = self._starts().mapped(blocks(np.tile(model.A * scale.T / scale, (model.periods, 1, 1))))
        pumped = self.controls.mapped(blocks(model.B * self.control / scale))
        drawn = demands.mapped(blocks(np.tile(model.E / scale, (model.periods, 1, 1))))
        balance = carried + pumped - (drawn + self.volumes)
        for part in (balance.nominal + self._volume(model.c), balance.by_demand.values, balance.by_opening.values):
            self.lp.require_zero(part)

    def _starts(self) -> Affine:
        """v(t) of each period: the opening volumes, and then those at the end of the period before."""
        volumes, memory = self.volumes, self.problem.memory
        stores, demands = self.model.E.shape
        count, entries = len(volumes), np.arange(len(volumes))
        later = Matrix(entries[stores:], entries[:-stores], np.ones(count - stores), (count, count))
        centre, widths = (part.placed(entries[:stores], count) for part in self.opening)
        if memory:
            by_demand, by_opening = volumes.by_demand, volumes.by_opening
            old = by_demand.entry // stores - by_demand.factor // demands == memory - 1
            self._dropped = by_demand.where(old)
            self._remainders = by_opening.box_reach(self.lp) + self._dropped.box_reach(self.lp)
            widths = widths + self._remainders.mapped(later)
            volumes = Affine(volumes.nominal, by_demand.where(~old), Slopes.none(count))
        opened = Slopes(count, entries, entries, widths).where(widths.nonzero)
        return volumes.mapped(later) + Affine(centre, Slopes.none(count), opened)

    def _limit_controls(self) -> None:
        model = self.model
        least, self.most_control = self.extremes(self.controls)
        below = Linear.of(model.control_min / self.control) - least
        above = self.most_control - Linear.of(model.control_max / self.control)
        self._require_each(below, [f"the least flow of {name}" for name in model.controls])
        self._require_each(above, [f"the capacity of {name}" for name in model.controls])

    def _limit_volumes(self) -> None:
        model = self.model
        least, most = self._volume_range = self.extremes(self.volumes)
        under, over = self._slack(slice(model.periods))
        self._floor, self._ceiling = self._volume(model.volume_min_m3) - under, self._volume(model.volume_max_m3) + over
        self._require_each(self._floor - least, [f"the minimum volume of {name}" for name in model.stores])
        self._require_each(most - self._ceiling, [f"the maximum volume of {name}" for name in model.stores])

    def _limit_totals(self) -> None:
        model = self.model
        weights, bounds = model.limit_rows
        row, col = weights.row.astype(np.int64), weights.col.astype(np.int64)
        # A limit that the controls' own bounds imply needs no slopes.
        extreme = np.where(weights.data > 0, model.control_max.flat[col], model.control_min.flat[col])
        needed = totals(row, weights.data * extreme, len(bounds)) > bounds
        scaled, largest = weights.data * self.control[col % len(self.control)], np.zeros(len(bounds))
        np.maximum.at(largest, row, np.abs(scaled))
        scale, kept = needed / np.where(largest > 0, largest, 1.0), needed[row]
        sums = self.controls.mapped(Matrix(row[kept], col[kept], (scaled * scale[row])[kept], weights.shape))
        if not self._relax.totals:
            sums = self._held_equal(sums)
        start = self.lp.require_nonpositive(self.extremes(sums)[1] - Linear.of(bounds * scale) - self.overdraft).start
        for limit in model.limits:
            periods = np.arange(model.periods).reshape(len(limit.bounds), -1)
            self.rows.append(Rows(limit.name, slice(start, start + len(periods)), periods))
            start += len(periods)

    def _held_equal(self, sums: Affine) -> Affine:
        """Two opposite limits make an equation, whose slopes are 0. As inequalities they would leave no interior."""
        if not (equal := self.model.equations).any():
            return sums
        by_demand, by_opening = sums.by_demand, sums.by_opening
        for slopes in (by_demand, by_opening):
            self.lp.require_zero(slopes.where(equal[slopes.entry] > 0).values)
        return Affine(sums.nominal, *(each.where(equal[each.entry] == 0) for each in (by_demand, by_opening)))

    def _close_in_band(self) -> None:
        """Closing in the opening band, nominally at its centre, makes the guarantee hold for ever by induction."""
        if self.band is None:
            return
        model = self.model
        centre, half_width = self.band
        low, high = centre - half_width, centre + half_width
        last = np.arange(model.c.size)[-len(model.stores) :]
        least, most = (part.take(last) for part in self._volume_range)
        under, over = self._slack(model.periods)
        excesses = [low - least - under, most - high - over]
        if self._cyclic:
            drift = self.volumes.nominal.take(last) - centre
            under, over = self._slack(model.periods + 1)
            excesses += [drift - over, -drift - under]
            # No wider than the tank, or a wide band would excuse any closing volume.
            excesses += [self._floor.take(last) - low, high - self._ceiling.take(last)]
        periods = np.full((len(model.stores), 1), model.periods - 1)
        for excess in excesses:
            self.rows.append(Rows("the return to the opening volume", self.lp.require_nonpositive(excess), periods))

    def _volume(self, volumes_m3: Array) -> Linear:
        return Linear.of(volumes_m3 / self.volume_m3)

    def _slack(self, rows: slice | int) -> tuple[Linear, Linear]:
        under, over = np.arange(len(self.slack)).reshape(2, -1, len(self.model.stores))[:, rows]
        return self.slack.take(under.ravel()), self.slack.take(over.ravel())

    def _require_each(self, excess: Linear, names: list[str]) -> None:
        place, periods = self.lp.require_nonpositive(excess), np.arange(self.model.periods)[:, None]
        for at, name in enumerate(names):
            self.rows.append(Rows(name, slice(place.start + at, place.stop, len(names)), periods))


def _reciprocal(values: Array) -> Array:
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=values > 0))
