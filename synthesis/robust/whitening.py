"""Correlated demands as uncorrelated factors in the unit ball, which keeps the counterpart's cones sparse.

A factor is what one error adds to those before it, so a rule that may see the errors may see the factors too.
The errors of metered demands come first, in order of time, and the others after them all.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from networks.profile import Array, Mask
from synthesis.robust.affine import Slopes
from synthesis.robust.expressions import Linear
from synthesis.robust.spread import Spread
from synthesis.uncertainty.daily_sets import Ellipsoid

_WIDENING = 1e-6  # of each variance: a singular covariance would ask for gains that rounding ruins


@dataclass(frozen=True, eq=False)
class Whitening:
    triangle: Array  # z of the spread, by the factors
    radius_m3: Array
    metered: Mask  # factors that are used, and that a rule may see

    @classmethod
    def of(cls, spread: Spread, metered: Mask) -> "Whitening | None":
        """None unless the set is an ellipsoid over several demands, with no error of the model on top."""
        demands = spread.demands
        if not isinstance(demands, Ellipsoid) or not demands.is_joint(spread.set_m3) or spread.error_m3.any():
            return None
        # A rule learns nothing from the error of a demand of 0, so the factors are those of the other errors.
        varies, read = spread.set_m3.ravel() > 0, np.tile(metered, len(spread.set_m3))
        order = np.append(np.flatnonzero(varies & read), np.flatnonzero(varies & ~read))
        covariance, triangle = demands.covariance[np.ix_(order, order)], np.zeros(demands.covariance.shape)
        deviations = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(deviations, deviations)
        triangle[np.ix_(order, order)] = np.linalg.cholesky(correlation + _WIDENING * np.eye(len(correlation)))
        return cls(triangle * spread.signs.reshape(-1, 1), spread.radius_m3, varies & read)

    @property
    def used(self) -> Mask:
        return np.asarray(np.diag(self.triangle) != 0)

    @property
    def ball(self) -> Spread:
        """The set of the factors."""
        ones = np.ones(self.radius_m3.shape)
        return Spread(Ellipsoid(np.eye(ones.size), 1), ones, 0 * ones, ones)

    @property
    def demand_slopes(self) -> Slopes:
        slopes_m3 = self.triangle * self.radius_m3.reshape(-1, 1)
        entry, factor = np.nonzero(slopes_m3)
        return Slopes(len(slopes_m3), entry, factor, Linear.of(slopes_m3[entry, factor]))

    def by_error(self, by_factor: Array) -> Array:
        """The slopes by z that give these slopes by the factors, which run along the last axis."""
        flat, used = by_factor.reshape(-1, len(self.triangle)), self.metered
        found = np.zeros(flat.shape)
        found[:, used] = solve_triangular(self.triangle[np.ix_(used, used)], flat[:, used].T, trans="T", lower=True).T
        return found.reshape(by_factor.shape)
