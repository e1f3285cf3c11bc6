"""Peak power. A bill counts the highest moment, which duty fractions do not show, so combinations are barred."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from networks.profile import Array, Mask
from synthesis.mpc.design import MpcDesign

Charge = tuple[Mask, float]
"""The periods of the day in which power counts, and the price of a kW for a day."""


def peaks_kw(design: MpcDesign) -> Array:
    """For each period, the most that the pumps may draw together."""
    model, periods = design.model, zip(design.linear.power_kw, design.avoided, strict=True)
    return np.array([_peak_kw(power_kw, avoided, model.spans) + model.other_peak_kw for power_kw, avoided in periods])


def capped(design: MpcDesign, caps_kw: Array) -> MpcDesign:
    """With combinations barred until no period can pass its cap. What the reference makes least use of goes first."""
    model, avoided = design.model, design.avoided.copy()
    for t, cap_kw in enumerate(caps_kw - model.other_peak_kw):
        power_kw, barred = design.linear.power_kw[t], []
        # Among unused ones, that which the earlier periods have been allowed most.
        order = np.lexsort((-power_kw, avoided[:t].sum(axis=0), design.reference.duties[t].round(1))).tolist()
        while _peak_kw(power_kw, avoided[t], model.spans) > cap_kw and (
            tops := _tops(power_kw, avoided[t], model.spans)
        ):
            barred.append(min(tops, key=order.index))
            avoided[t, barred[-1]] = True
        for k in reversed(barred):  # a later bar may have made room for an earlier one
            avoided[t, k] = False
            avoided[t, k] = _peak_kw(power_kw, avoided[t], model.spans) > cap_kw
    return replace(design, avoided=avoided)


def within_power_cap(design: MpcDesign) -> MpcDesign:
    """For `max_power_kw`. If that differs from day to day, the least of each period holds."""
    if design.limits.max_power_kw is None:
        return design
    model = design.model
    periods = np.arange(max(len(design.limits.max_power_kw), model.per_day)).reshape(-1, model.per_day)
    return capped(design, design.limits.caps_kw(periods, model.period_s).min(axis=0)).settled()


def halfway(design: MpcDesign, candidate: MpcDesign, charges: Sequence[Charge]) -> MpcDesign:
    """With caps between the design's own peaks and the candidate's."""
    for window, _ in charges:
        cap_kw = (peaks_kw(design)[window].max() + peaks_kw(candidate)[window].max()) / 2
        design = capped(design, np.where(window, cap_kw, np.inf))
    return design.settled()


def _peak_kw(power_kw: Array, avoided: Mask, spans: Sequence[slice]) -> float:
    return float(sum(power_kw[span][~avoided[span]].max(initial=0) for span in spans))


def _tops(power_kw: Array, avoided: Mask, spans: Sequence[slice]) -> list[int]:
    """The strongest combination of each group that has a choice left."""
    allowed_kw = np.where(avoided, -1, power_kw)
    return [span.start + int(allowed_kw[span].argmax()) for span in spans if (~avoided[span]).sum() > 1]


def with_charges(design: MpcDesign, charges: Sequence[Charge], extra_m3: Array) -> MpcDesign:
    """With the cap in each charge's window that makes a day with this much more demand cheapest, charges and all."""

    def cost(candidate: MpcDesign) -> float:
        highest_kw = peaks_kw(candidate)
        plan = candidate.repeating_day(extra_m3)
        return plan.objective + sum(price * highest_kw[window].max() for window, price in charges)

    for window, _ in sorted(charges, key=lambda charge: -charge[1]):
        best, least = design, cost(design)
        candidate = design
        highest_kw, lowest_kw = peaks_kw(design)[window].max(), design.model.other_peak_kw
        for cap_kw in np.linspace(highest_kw, lowest_kw, design.parameters.caps_tried + 1)[1:-1]:
            candidate = capped(candidate, np.where(window, cap_kw, np.inf)).settled()
            if (found := cost(candidate)) < least:
                best, least = candidate, found
        design = best
    return design
