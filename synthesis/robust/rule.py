"""The affine decision rules for one horizon."""

from dataclasses import dataclass

import numpy as np

from networks.profile import Array, Mask


@dataclass(frozen=True, eq=False)
class VolumeBand:
    """A range of volumes for each store."""

    low_m3: Array
    high_m3: Array

    @property
    def centre_m3(self) -> Array:
        return (self.low_m3 + self.high_m3) / 2

    @property
    def half_width_m3(self) -> Array:
        return (self.high_m3 - self.low_m3) / 2

    def holds(self, volumes_m3: Array) -> bool:
        """But for rounding."""
        return bool((np.abs(self.excess_m3(volumes_m3)) <= 1e-9 * np.abs(self.high_m3)).all())

    def excess_m3(self, volumes_m3: Array) -> Array:
        """How far above (positive) or below the band each volume is."""
        return volumes_m3 - np.clip(volumes_m3, self.low_m3, self.high_m3)


@dataclass(frozen=True, eq=False)
class Rule:
    """u(t) = nominal[t] + demand_gains[t] (d − nominal d) + opening_gains[t] (opening − centre of its band)."""

    opening: VolumeBand
    nominal: Array  # periods × controls
    demand_gains: Array  # periods × controls × periods × demands
    opening_gains: Array  # periods × controls × stores


def visibility(periods: int, lag: int | None) -> tuple[Mask, Mask]:
    """Whether period t may use the demand of period r, and whether it may use the opening volume.

    The opening volume is the outcome of the period before the first, and the lag applies to it as such.
    """
    if lag is None:
        sees = np.zeros((periods, periods + 1), dtype=bool)
    else:
        sees = np.tri(periods, periods + 1, k=1 - lag, dtype=bool)
    return sees[:, 1:], sees[:, 0]
