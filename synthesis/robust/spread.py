"""An uncertainty set laid over a model's horizon, with the model's own error on top."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from networks.profile import Array
from networks.support.errors import InputError
from synthesis.model import LinearModel
from synthesis.robust.affine import Slopes
from synthesis.robust.expressions import Linear
from synthesis.robust.lp import Program
from synthesis.uncertainty.daily_sets import DailySet, PeriodBox
from synthesis.uncertainty.sets import Box, UncertaintySet


@dataclass(frozen=True, eq=False)
class Spread:
    """An observed demand is nominal + set_m3 × a point of the set + error_m3 × a point of the unit box.

    That is nominal + radius_m3 × z. The factor z of period t and demand j has the number t × demands + j.
    """

    demands: UncertaintySet
    set_m3: Array  # periods × demands
    error_m3: Array
    signs: Array  # of the nominal demands, since the set is one of relative errors

    @classmethod
    def of(
        cls, model: LinearModel, demands: UncertaintySet, sizes: ArrayLike = 1.0, error_m3: ArrayLike = 0.0
    ) -> "Spread":
        """`sizes` and `error_m3` are one number, or one for each demand."""
        if (
            isinstance(demands, DailySet)
            and not demands.is_joint(model.demand_m3)
            and demands.periods != model.periods
            and not np.isclose(demands.periods * model.period_hours, 24)
        ):
            raise InputError(
                f"The uncertainty set has {demands.periods} periods a day, but the model's periods last "
                f"{model.period_hours:g} h. Fit the set with that length of period. A set that ties all demands "
                f"together needs {model.demand_m3.size} entries, one for each period and demand."
            )
        set_m3 = demands.radius_m3(model.demand_m3) * np.asarray(sizes, dtype=float)
        error_m3 = np.broadcast_to(np.asarray(error_m3, dtype=float), set_m3.shape)
        # A set of the user's own is one of z itself.
        signs = np.where((model.demand_m3 < 0) & isinstance(demands, DailySet), -1.0, 1.0)
        return cls(demands, set_m3, error_m3, signs)

    @cached_property
    def radius_m3(self) -> Array:
        return self.set_m3 + self.error_m3

    @property
    def is_box(self) -> bool:
        return type(self.demands) in (Box, PeriodBox) or not self._share.any()

    @property
    def columns(self) -> list[slice]:
        """The groups of demands that move apart from each other."""
        apart = self.is_box or self._day
        return [slice(at, at + 1) for at in range(self.set_m3.shape[1])] if apart else [slice(None)]

    @cached_property
    def _day(self) -> int | None:
        """The periods for which each demand has the set to itself. None if the set ties all of them together."""
        if isinstance(self.demands, DailySet) and not self.demands.is_joint(self.set_m3):
            return self.demands.periods
        return None

    @cached_property
    def _share(self) -> Array:
        """The set's part of each radius."""
        return np.asarray(
            np.divide(self.set_m3, self.radius_m3, out=np.ones_like(self.set_m3), where=self.error_m3 > 0)
        )

    def bound_reach(self, lp: Program, slopes: Slopes) -> tuple[Linear, Linear]:
        """How far each quantity can rise and fall, as expressions of the LP."""
        if self.is_box or not len(slopes):
            return slopes.box_reach(lp), slopes.box_reach(lp)
        (periods, demands), share = self.set_m3.shape, self._share.ravel()[slopes.factor]
        if self._day:
            width, (period, demand) = self._day, np.divmod(slopes.factor, demands)
            piece, place = period // width * demands + demand, period % width
        else:
            width, piece, place = periods * demands, np.zeros_like(slopes.factor), slopes.factor
        # The set is asked once for each quantity and piece that has slopes.
        asked, at = np.unique(slopes.entry * self.set_m3.size + piece, return_inverse=True)
        signed = share * self.signs.ravel()[slopes.factor]
        laid_out = slopes.values.times(signed).placed(at * width + place, len(asked) * width)
        rise, fall = self.demands.bound_reach(lp, laid_out, len(asked))
        error = Slopes(slopes.count, slopes.entry, slopes.factor, slopes.values.times(1 - share)).box_reach(lp)
        owner = asked // self.set_m3.size
        return rise.summed(owner, slopes.count) + error, fall.summed(owner, slopes.count) + error

    def reach(self, slopes: Array, columns: slice) -> tuple[Array, Array]:
        """The same in closed form, for quantities × the factors of one of the `columns`."""
        if self.is_box:
            return Box(1).reach(slopes)
        share = self._share[:, columns].ravel()
        width, signed = self._day or len(share), share * self.signs[:, columns].ravel()
        rise, fall = self.demands.reach((slopes * signed).reshape(len(slopes), len(share) // width, width))
        error = np.abs(slopes) @ (1 - share)
        return rise.sum(axis=1) + error, fall.sum(axis=1) + error
