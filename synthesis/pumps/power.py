"""Peak power. A bill counts the highest moment, which shares of a period do not show, so combinations are barred."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from networks.profile import Array
from synthesis.pumps.strategy import Strategy

_CAPS_TRIED = 10

Charge = tuple[NDArray[np.bool_], float]
"""The periods of the day in which power counts, and the price of a kW for a day."""


def peaks_kw(strategy: Strategy) -> Array:
    """For each period, the most that the pumps may draw together."""
    power_kw = np.where(strategy.avoided, 0, strategy.tangent.power_kw)
    return np.asarray(
        sum(power_kw[:, span].max(axis=1) for span in strategy.model.spans) + strategy.model.other_peak_kw
    )


def capped(strategy: Strategy, caps_kw: Array) -> Strategy:
    """With combinations barred until no period can pass its cap. What the course makes least use of goes first."""
    model, power_kw, avoided = strategy.model, strategy.tangent.power_kw, strategy.avoided.copy()
    shares = strategy.course.shares
    for t, cap_kw in enumerate(caps_kw):
        while True:
            ranked = [
                [k for k in span.start + np.argsort(power_kw[t, span]) if not avoided[t, k]] for span in model.spans
            ]
            tops = [each[-1] for each in ranked if len(each) > 1]
            if not tops or sum(power_kw[t, each[-1]] for each in ranked) + model.other_peak_kw <= cap_kw:
                break
            # Among unused ones, that which the other periods have been allowed most.
            avoided[t, min(tops, key=lambda k: (round(shares[t, k], 1), avoided[:t, k].sum(), -power_kw[t, k]))] = True
    return replace(strategy, avoided=avoided)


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
