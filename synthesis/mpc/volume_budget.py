"""What is left of each source's and station's volume for the day, as a controller's totalisers count it."""

import numpy as np

from networks.profile import Array, Mask
from networks.site_limits import YEAR_DAYS
from synthesis.mpc.design import MpcDesign

_NOTHING_M3 = 1e-6


class VolumeBudget:
    """A year's volume accrues day by day, and what a day leaves unused is kept until the year ends."""

    def __init__(self, design: MpcDesign) -> None:
        assert design.model.draws is not None
        assert design.day_draws is not None
        self._design = design
        self._draws = design.model.draws
        self._day = design.day_draws
        waters = self._draws.waters
        self._daily_m3 = np.array([np.inf if w.max_daily_m3 is None else w.max_daily_m3 for w in waters])
        self._yearly_m3 = np.array([np.inf if w.max_yearly_m3 is None else w.max_yearly_m3 for w in waters])
        self._today_m3 = np.zeros(len(waters))
        self._year_m3 = np.zeros(len(waters))
        self._days = 0
        self._least_m3 = np.zeros(len(waters))
        on_reference_m3 = np.einsum("twk,tk->tw", self._day.extra_m3, design.reference.duties)
        self.tomorrow_m3 = np.maximum(self._day.spare_m3 - on_reference_m3[::-1].cumsum(axis=0)[::-1], 0)
        """Periods × waters: the extra that tomorrow may draw before each period, and still end as the reference."""
        self.extra_m3 = self._day.extra_m3[0]
        """Waters × combinations, in the present period."""
        self.planned_m3 = self._day.spare_m3
        """What a plan may add in the rest of the day. It is negative if only fuller stores can hold a source back."""
        self.spare_m3 = self._day.spare_m3
        """The same for the waters that stop with their pumps, and infinite for the others."""

    @property
    def is_guarded(self) -> bool:
        """Whether stopping pumps keeps every limit. If not, only planning again in each period does."""
        return bool(self._draws.pumped[self._day.limited].all())

    def count(self, duties: Array, metered_m3: Array | None) -> None:
        """Add the period that has ended. Where no meter was read, the model stands in."""
        drawn_m3 = self._least_m3 + self.extra_m3 @ duties if metered_m3 is None else metered_m3
        self._today_m3 += drawn_m3
        self._year_m3 += drawn_m3

    def open(self, period: int, volumes_m3: Array, run_share: float) -> None:
        """`run_share` is the shortest run, as a share of a period."""
        model = self._design.model
        t = period % model.per_day
        if t == 0 or not self._days:
            self._today_m3[:] = 0
            self._year_m3 *= self._days % YEAR_DAYS > 0
            self._days = self._days % YEAR_DAYS + 1
        volumes_m3 = np.where(np.isnan(volumes_m3), self._design.reference.volumes_m3[t], volumes_m3)
        self._least_m3, self.extra_m3 = model.drawn_m3(volumes_m3, model.signals[period % len(model.signals)], period)
        accrued_m3 = self._yearly_m3 * self._days / YEAR_DAYS
        left_m3 = np.minimum(self._daily_m3 - self._today_m3, accrued_m3 - self._year_m3)
        self.planned_m3 = left_m3 - self._day.least_m3[t:].sum(axis=0) - self._day.kept_m3[t]
        self.spare_m3 = np.where(self._draws.pumped, np.maximum(self.planned_m3, 0), np.inf)
        if self._runs_dry(period, volumes_m3, self.affordable(self.spare_m3, run_share)):
            self.spare_m3 = self.planned_m3 = np.full(len(left_m3), np.inf)

    def affordable(self, left_m3: Array, run_share: float) -> Mask:
        """The combinations that could run for this share of a period."""
        return np.asarray((self.extra_m3 * run_share <= np.maximum(left_m3, _NOTHING_M3)[:, None]).all(axis=0))

    def _runs_dry(self, period: int, volumes_m3: Array, affordable: Mask) -> bool:
        """Whether a store may empty in this period for want of the other combinations. Supply comes before a limit."""
        if affordable.all():
            return False
        model = self._design.model
        rates_m3 = model.rates_m3(volumes_m3, period)
        allowed_m3 = np.where(affordable, rates_m3[:, 1:], -np.inf)
        best_m3 = sum(allowed_m3[:, span].max(axis=1) for span in model.spans)
        helped = sum(rates_m3[:, 1:][:, span].max(axis=1) for span in model.spans) > best_m3
        closing_m3 = volumes_m3 + rates_m3[:, 0] + best_m3 - self._design.disturbance_m3[period % model.per_day]
        return bool((helped & (closing_m3 < model.lows_m3)).any())
