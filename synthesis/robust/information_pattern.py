"""What a rule may look at, and so which slopes are unknowns of the counterpart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from networks.profile import Array, Mask
from synthesis.model import LinearModel
from synthesis.robust.expressions import Index
from synthesis.robust.rule import visibility

Places = tuple[Index, Index]  # of slopes: the entry and the factor of each
_APPRECIABLE = 0.05  # of the largest effect
_MOST_WATCHED = 6  # stores for each control


@dataclass(frozen=True, eq=False)
class InformationPattern:
    """With no `memory`, a rule sees the horizon's opening volumes and every demand that its lag allows.

    With one, demands of `memory` periods ago and more count only by what they have left in each store. That
    remainder lies in a band, and opens the next period as the opening volume opens the horizon. A control then
    looks only at the stores that it moves most. The factor ζ of period t and store s has the number t × stores + s.
    """

    model: LinearModel
    lag: int | None
    memory: int | None
    uncertain: Mask  # periods × demands
    banded: bool  # whether the horizon opens anywhere in a band
    foreknown: bool = False  # whether a factor may move the demands of earlier periods too

    def of_controls(self) -> tuple[Places, Places]:
        """The slopes by demand, and by opening volume."""
        model = self.model
        sees_demand, sees_opening = visibility(model.periods, self.lag)
        free = (model.control_max != model.control_min).ravel()
        demands = self._by_demand(sees_demand, np.where(self._watched_demands, 0, np.inf))
        openings = self._by_opening(sees_opening, self._watched)
        kept, also_kept = free[demands[0]], free[openings[0]]
        return (demands[0][kept], demands[1][kept]), (openings[0][also_kept], openings[1][also_kept])

    def of_volumes(self) -> tuple[Places, Places]:
        model = self.model
        flows, pumps = model.A != 0, (model.B != 0).any(axis=0)
        least_age = -model.periods if self.foreknown else 0
        first_age = np.where(model.E != 0, least_age, np.inf)  # at which each demand reaches each store
        if self.lag is not None:
            first_age = np.minimum(first_age, np.where(pumps @ self._watched_demands, self.lag, np.inf))
        for _ in model.stores[1:]:
            first_age = np.minimum(first_age, np.where(flows[..., None], first_age + 1, np.inf).min(axis=1))
        reached = flows | (pumps @ self._watched) | (self.memory is None)
        periods = np.tri(model.periods, dtype=bool)
        return self._by_demand(periods | self.foreknown, first_age), self._by_opening(periods[:, 0], reached)

    @cached_property
    def _watched(self) -> Mask:
        """Controls × stores. Besides those that a control moves most, a store is watched by those that move it most."""
        effect = np.abs(self.model.B).max(axis=0).T
        if self.memory is None:
            return np.ones(effect.shape, dtype=bool)
        rank = np.argsort(np.argsort(-effect, axis=1, kind="stable"), axis=1)
        watched = (effect >= _APPRECIABLE * effect.max(axis=1, keepdims=True)) & (rank < _MOST_WATCHED)
        neglected = (effect * watched).max(axis=0) < _APPRECIABLE * effect.max(axis=0)
        return np.asarray((watched | (neglected & (effect >= _APPRECIABLE * effect.max(axis=0)))) & (effect > 0))

    @cached_property
    def _watched_demands(self) -> Mask:
        return np.asarray(self._watched @ (self.model.E != 0) & self.model.metered)

    def _by_demand(self, sees: Mask, first_age: Array) -> Places:
        (rows, demands), (row, demand) = first_age.shape, np.nonzero(np.isfinite(first_age))
        period, past = np.nonzero(np.triu(sees, 1 - self.memory) if self.memory else sees)
        kept = ((period - past)[:, None] >= first_age[row, demand]) & self.uncertain[past[:, None], demand]
        return (period[:, None] * rows + row)[kept], (past[:, None] * demands + demand)[kept]

    def _by_opening(self, sees: Mask, reached: Mask) -> Places:
        (rows, stores), (row, store) = reached.shape, np.nonzero(reached)
        first = 0 if self.banded else self.memory or len(sees)
        period = first + np.flatnonzero(sees[first:])[:, None]
        return (period * rows + row).ravel(), (period * stores * bool(self.memory) + store).ravel()


def unfold(by_demand: Array, gains: Array, carried: Array, dropped: Array, widths: Array, memory: int) -> Array:
    """Write each remainder out as the demands that it came from, adding its gains to the controls' `by_demand`.

    For each period: `gains` are the controls' slopes by the remainders, `carried` and `dropped` are the slopes
    of the next remainders by these and by the demands that drop out, and `widths` is their bands' half-width.
    Returns the controls' slopes by the horizon's opening volumes.
    """
    periods, stores, demands = dropped.shape
    # But for rounding, this changes nothing.
    widths = np.maximum(widths, np.abs(carried).sum(axis=2) + np.abs(dropped).sum(axis=2))
    remainder = np.eye(stores, stores + periods * demands)  # ζ by the opening volumes and the demands
    by_opening = np.zeros_like(gains)
    for t in range(periods):
        slopes = gains[t] @ remainder
        by_opening[t] = slopes[:, :stores]
        by_demand[t] += slopes[:, stores:]
        remainder = carried[t] @ remainder
        if (oldest := t + 1 - memory) >= 0:
            remainder[:, stores + oldest * demands : stores + (oldest + 1) * demands] = dropped[t]
        remainder /= np.where(widths[t] > 0, widths[t], 1.0)[:, None]
    return by_opening
