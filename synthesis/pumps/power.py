"""Peak power. A bill counts the highest moment, which shares of a period do not show, so combinations are barred."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from networks.profile import Array, Mask
from synthesis.pumps.strategy import Strategy

_CAPS_TRIED = 10

Charge = tuple[Mask, float]
"""The periods of the day in which power counts, and the price of a kW for a day."""


def peaks_kw(strategy: Strategy) -> Array:
    """For each period, the most that the pumps may draw together."""
    model, periods = strategy.model, zip(strategy.tangent.power_kw, strategy.avoided, strict=True)
    return np.array([_peak_kw(power_kw, avoided, model.spans) + model.other_peak_kw for power_kw, avoided in periods])


def capped(strategy: Strategy, caps_kw: Array) -> Strategy:
    """With combinations barred until no period can pass its cap. What the course makes least use of goes first."""
    model, avoided = strategy.model, strategy.avoided.copy()
    for t, cap_kw in enumerate(caps_kw - model.other_peak_kw):
        power_kw, barred = strategy.tangent.power_kw[t], []
        # Among unused ones, that which the earlier periods have been allowed most.
        order = np.lexsort((-power_kw, avoided[:t].sum(axis=0), strategy.course.shares[t].round(1))).tolist()
        while _peak_kw(power_kw, avoided[t], model.spans) > cap_kw and (
            tops := _tops(power_kw, avoided[t], model.spans)
        ):
            barred.append(min(tops, key=order.index))
            avoided[t, barred[-1]] = True
        for k in reversed(barred):  # a later bar may have made room for an earlier one
            avoided[t, k] = False
            avoided[t, k] = _peak_kw(power_kw, avoided[t], model.spans) > cap_kw
    return replace(strategy, avoided=avoided)


def halfway(strategy: Strategy, candidate: Strategy, charges: Sequence[Charge]) -> Strategy:
    """With caps between the strategy's own peaks and the candidate's."""
    for window, _ in charges:
        cap_kw = (peaks_kw(strategy)[window].max() + peaks_kw(candidate)[window].max()) / 2
        strategy = capped(strategy, np.where(window, cap_kw, np.inf))
    return strategy.settled()


def _peak_kw(power_kw: Array, avoided: Mask, spans: Sequence[slice]) -> float:
    return float(sum(power_kw[span][~avoided[span]].max(initial=0) for span in spans))


def _tops(power_kw: Array, avoided: Mask, spans: Sequence[slice]) -> list[int]:
    """The strongest combination of each group that has a choice left."""
    allowed_kw = np.where(avoided, -1, power_kw)
    return [span.start + int(allowed_kw[span].argmax()) for span in spans if (~avoided[span]).sum() > 1]


def with_charges(strategy: Strategy, charges: Sequence[Charge], extra_m3: Array) -> Strategy:
    """With the cap in each charge's window that makes a day with this much more demand cheapest, charges and all."""

    def cost(candidate: Strategy) -> float:
        highest_kw = peaks_kw(candidate)
        plan = candidate.repeating_day(extra_m3)
        return plan.objective + sum(price * highest_kw[window].max() for window, price in charges)

    for window, _ in sorted(charges, key=lambda charge: -charge[1]):
        best, least = strategy, cost(strategy)
        candidate = strategy
        for cap_kw in np.linspace(peaks_kw(strategy)[window].max(), strategy.model.other_peak_kw, _CAPS_TRIED + 1)[
            1:-1
        ]:
            candidate = capped(candidate, np.where(window, cap_kw, np.inf)).settled()
            if (found := cost(candidate)) < least:
                best, least = candidate, found
        strategy = best
    return strategy
