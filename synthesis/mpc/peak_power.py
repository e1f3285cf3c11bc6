"""Peak power. A bill counts the highest moment, which duty fractions do not show, so combinations are barred."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from networks.bill import PeakWindow
from networks.profile import Array, Mask
from synthesis.mpc.design import MpcDesign

Meter = Collection[str] | None
"""The pumps on one electricity meter. None stands for all."""


def on_meter(design: MpcDesign, meter: Meter) -> tuple[Array, float]:
    """Periods × combinations: their power on this meter. Then that of its pumps with their own controls."""
    model = design.model
    has_others = meter is None or not set(meter) <= set(model.pumps)
    return design.linear.power_kw * model.share_of(meter), model.other_peak_kw * has_others


def peaks_kw(design: MpcDesign, meter: Meter = None) -> Array:
    """For each period, the most that these pumps may draw together."""
    power_kw, others_kw = on_meter(design, meter)
    periods = zip(power_kw, design.avoided, strict=True)
    return np.array([peak_kw(row_kw, avoided, design.model.spans) + others_kw for row_kw, avoided in periods])


def charged_peak_kw(design: MpcDesign, charge: PeakWindow) -> float:
    return float(peaks_kw(design, charge.pumps)[charge.window].max())


def passes(design: MpcDesign, peaks_kw: Array, planned_kw: float) -> Mask:
    """By over half of the weakest pump's power, which is more than another lift would explain."""
    power_kw = design.linear.power_kw.mean(axis=0)
    return np.asarray(peaks_kw > planned_kw + power_kw[power_kw > 0].min(initial=np.inf) / 2)


def capped(design: MpcDesign, caps_kw: Array, meter: Meter = None) -> MpcDesign:
    """With combinations barred until no period can pass its cap."""
    avoided = design.avoided.copy()
    power_kw, others_kw = on_meter(design, meter)
    for t, cap_kw in enumerate(caps_kw - others_kw):
        bar_above(design, avoided, t, power_kw[t], cap_kw)
    return replace(design, avoided=avoided)


def bar_above(design: MpcDesign, avoided: Mask, t: int, power_kw: Array, cap_kw: float) -> None:
    """In row `t` of `avoided`. What the reference makes least use of goes first."""
    spans, barred = design.model.spans, []
    # Among unused ones, that which the earlier periods have been allowed most.
    order = np.lexsort((-power_kw, avoided[:t].sum(axis=0), design.reference.duties[t].round(1))).tolist()
    while peak_kw(power_kw, avoided[t], spans) > cap_kw and (tops := _tops(power_kw, avoided[t], spans)):
        barred.append(min(tops, key=order.index))
        avoided[t, barred[-1]] = True
    for k in reversed(barred):  # a later bar may have made room for an earlier one
        avoided[t, k] = False
        avoided[t, k] = peak_kw(power_kw, avoided[t], spans) > cap_kw


def within_power_caps(design: MpcDesign, dated_too: bool) -> MpcDesign:
    """If the caps differ from day to day, the least of each period holds."""
    caps_kw = design.limits.daily_caps_kw(design.model.period_s, dated_too)
    return capped(design, caps_kw).settled() if np.isfinite(caps_kw).any() else design


def halfway(design: MpcDesign, candidate: MpcDesign, charges: Sequence[PeakWindow]) -> MpcDesign:
    """With caps between the design's own peaks and the candidate's."""
    uncapped = design
    for charge in charges:
        cap_kw = (charged_peak_kw(design, charge) + charged_peak_kw(candidate, charge)) / 2
        design = capped(design, np.where(charge.window, cap_kw, np.inf), charge.pumps)
    return _knowing_its_caps(design.settled(), uncapped, charges)


def peak_kw(power_kw: Array, avoided: Mask, spans: Sequence[slice]) -> float:
    return float(sum(power_kw[span][~avoided[span]].max(initial=0) for span in spans))


def _tops(power_kw: Array, avoided: Mask, spans: Sequence[slice]) -> list[int]:
    """The strongest combination of each group that has a choice left."""
    allowed_kw = np.where(avoided, -1, power_kw)
    return [span.start + int(allowed_kw[span].argmax()) for span in spans if (~avoided[span]).sum() > 1]


def with_charges(design: MpcDesign, charges: Sequence[PeakWindow], extra_m3: Array) -> MpcDesign:
    """With the cap in each charge's window that makes a day with this much more demand cheapest, charges and all."""

    def cost(candidate: MpcDesign) -> float:
        plan = candidate.repeating_day(extra_m3)
        return plan.objective + sum(charge.price * charged_peak_kw(candidate, charge) for charge in charges)

    uncapped = design
    for charge in sorted(charges, key=lambda charge: -charge.price):
        best, least = design, cost(design)
        candidate = design
        highest_kw, lowest_kw = charged_peak_kw(design, charge), on_meter(design, charge.pumps)[1]
        for cap_kw in np.linspace(highest_kw, lowest_kw, design.parameters.caps_tried + 1)[1:-1]:
            candidate = capped(candidate, np.where(charge.window, cap_kw, np.inf), charge.pumps).settled()
            if (found := cost(candidate)) < least:
                best, least = candidate, found
        design = best
    return _knowing_its_caps(design, uncapped, charges)


def _knowing_its_caps(design: MpcDesign, uncapped: MpcDesign, charges: Sequence[PeakWindow]) -> MpcDesign:
    if not charges:
        return design
    caps_kw = {charge.number: charged_peak_kw(design, charge) for charge in charges}
    return replace(design, peak_bars=design.avoided & ~uncapped.avoided, charge_caps_kw=caps_kw)
