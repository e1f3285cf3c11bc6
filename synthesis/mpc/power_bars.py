"""The combinations that the MPC avoids in the coming 24 hours, by the calendar and by the peaks already paid for."""

from collections.abc import Sequence

import numpy as np

from networks.profile import Array, Mask
from networks.tariffs.charges import DemandCharge
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.peak_power import bar_above, on_meter, peak_kw

_ROUNDING_KW = 1e-6


class PowerBars:
    """A design's bars are those of a day on which every charge applies and none has been paid yet."""

    def __init__(self, design: MpcDesign, charges: Sequence[DemandCharge]) -> None:
        self._design = design
        self._planned_kw = design.charge_caps_kw if charges else {}
        self._charges = {number: charges[number] for number in self._planned_kw}
        self._meters = {number: on_meter(design, charge.pumps) for number, charge in self._charges.items()}
        self._paid_kw: dict[tuple[int, int], float] = {}  # by charge and bill
        self._days: dict[int, Mask] = {}
        self._rows: dict[tuple[float, ...], Mask] = {}

    def update(self, avoided: Mask, period: int) -> bool:
        """Write the bars into this ring of periods. Returns whether any changed."""
        day, t = divmod(period, len(avoided))
        coming = np.vstack([self._of_day(day + 1)[:t], self._of_day(day)[t:]])
        changed = not np.array_equal(coming, avoided)
        avoided[:] = coming
        return changed

    def note(self, ran: Mask, avoided: Mask, period: int) -> None:
        """If a barred combination ran, its peak is paid for until the bill ends."""
        if not (ran & avoided).any():
            return
        model = self._design.model
        day, t = divmod(period, model.per_day)
        for number, charge in self._charges.items():
            if self._counts(charge, day)[t]:
                power_kw, others_kw = self._meters[number]
                reached_kw = peak_kw(power_kw.max(axis=0), ~ran, model.spans) + others_kw
                key = number, charge.bill(day)[0]
                if reached_kw > self._paid_kw.get(key, 0.0):
                    self._paid_kw[key] = reached_kw
                    self._days.clear()

    def _counts(self, charge: DemandCharge, day: int) -> Mask:
        model = self._design.model
        return charge.window.mean((day * model.per_day + np.arange(model.per_day)) * model.period_s, model.period_s) > 0

    def _of_day(self, day: int) -> Mask:
        if day not in self._days:
            model = self._design.model
            periods = day * model.per_day + np.arange(model.per_day)
            caps_kw = [self._design.limits.dated_caps_kw(periods, model.period_s)]
            for number, charge in self._charges.items():
                allowed_kw = max(self._planned_kw[number], self._paid_kw.get((number, charge.bill(day)[0]), 0.0))
                caps_kw.append(np.where(self._counts(charge, day), allowed_kw, np.inf))
            self._days.pop(day - 2, None)
            self._days[day] = np.array([self._row(t, row_kw) for t, row_kw in enumerate(np.transpose(caps_kw))])
        return self._days[day]

    def _row(self, t: int, caps_kw: Array) -> Mask:
        """The first cap is the dated one, and the others are the charges'."""
        key = (t, *caps_kw.tolist())
        if key not in self._rows:
            design = self._design
            avoided = design.avoided.copy()
            lifted = (
                np.flatnonzero(design.peak_bars[t]).tolist() if self._charges and design.peak_bars is not None else []
            )
            for k in sorted(lifted, key=design.linear.power_kw[t].__getitem__):
                avoided[t, k] = False
                avoided[t, k] = self._passes(t, avoided[t], caps_kw[1:])
            bar_above(design, avoided, t, design.linear.power_kw[t], caps_kw[0] - design.model.other_peak_kw)
            self._rows[key] = avoided[t]
        return self._rows[key]

    def _passes(self, t: int, avoided: Mask, caps_kw: Array) -> bool:
        spans = self._design.model.spans
        return any(
            peak_kw(power_kw[t], avoided, spans) + others_kw > cap_kw + _ROUNDING_KW
            for (power_kw, others_kw), cap_kw in zip(self._meters.values(), caps_kw, strict=True)
        )
