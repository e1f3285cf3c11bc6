"""How much of what was asked a relaxed policy guarantees."""

from dataclasses import dataclass

import numpy as np

from networks.profile import Array, Mask


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The policy holds for each store's `shares` of its set, plus its error, within the limits eased by `slack_m3`."""

    error_m3: Array  # stores: the model's error in a period
    scales: Array  # stores: the size of the set that was asked for
    shares: Array  # stores: from 0 to 1
    slack_m3: Array
    """(under, over) × (periods + 2) × stores. By how much the volume may pass its limits in each period;
    then the band at the close; then by how much the nominal day may close off the band's centre."""

    @property
    def relaxed(self) -> Mask:
        """The stores for which nothing is guaranteed."""
        return np.asarray(self.slack_m3.any(axis=(0, 1)))
