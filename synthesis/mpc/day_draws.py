"""What the metered sources and stations give on a design's reference day, and what that costs."""

from dataclasses import dataclass

import numpy as np

from networks.profile import Array, Mask
from synthesis.identification.surrogate import PumpModel, Trajectory


@dataclass(frozen=True, eq=False)
class DayDraws:
    least_m3: Array  # periods × waters: whatever the pumps do
    extra_m3: Array  # periods × waters × combinations: what each adds to that
    by_volume: Array  # periods × waters × stores: what a m³ more in store than on the reference adds
    kept_m3: Array  # periods × waters: what the model's error may add from each period on
    spare_m3: Array  # waters: what a day may add to the least and to that error; it may be negative or infinite
    costs: Array  # periods × combinations: of the extra
    volume_costs: Array  # periods × stores: of a m³ more in store, which holds back a source that flows by gravity
    fixed_cost: float  # of the least, for a day

    @classmethod
    def on(cls, model: PumpModel, reference: Trajectory) -> "DayDraws":
        draws = model.draws
        assert draws is not None
        signals = model.mean_day(model.signals)
        by_period = [model.drawn_m3(reference.volumes_m3[t], signals[t], t) for t in range(model.per_day)]
        least_m3, extra_m3 = map(np.array, zip(*by_period, strict=True))
        allowed_m3 = np.array([water.daily_m3 for water in draws.waters])
        weights = np.column_stack([np.ones(model.per_day), reference.duties])
        by_fill = draws.outflows.terms[..., 1 : 1 + len(model.stores)] * model.hours
        by_volume = np.einsum("wks,tk->tws", by_fill, weights) / model.ranges_m3
        # A pump is stopped at its limit, so only its last period's error counts. Gravity goes on all day.
        periods_left = np.arange(model.per_day, 0, -1)[:, None]
        kept_m3 = draws.error_m3 * np.where(draws.pumped, 1, np.sqrt(periods_left))
        return cls(
            least_m3,
            extra_m3,
            by_volume,
            kept_m3,
            allowed_m3 - least_m3.sum(axis=0) - kept_m3[0],
            draws.costs_per_m3 @ extra_m3,
            draws.costs_per_m3 @ by_volume,
            float(least_m3.sum(axis=0) @ draws.costs_per_m3),
        )

    @property
    def limited(self) -> Mask:
        return np.isfinite(self.spare_m3)
