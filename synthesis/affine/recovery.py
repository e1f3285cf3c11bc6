"""What brings a store back when it has left the range in which the rule holds it.

The rule's volume of a store is the real one plus the backlogs. Within the set that stays in its range by itself.
"""

from collections import deque

import numpy as np

from networks.profile import Array
from synthesis.mpc.design import MpcDesign
from synthesis.policy import Policy

_STEERABLE = 0.2  # of a group's greatest singular value: it cannot move its stores apart in a weaker direction


class Recovery:
    """`effects_m3` is periods × stores × combinations, and `ripple_m3` is stores × groups."""

    def __init__(self, design: MpcDesign, policy: Policy, effects_m3: Array, ripple_m3: Array) -> None:
        model, linear, ranges_m3 = design.model, policy.model, policy.certificate.volumes_m3
        by_group = [effects_m3[..., span].mean(axis=0) for span in model.spans]
        most_m3 = np.array([each.max(axis=1) for each in by_group])
        self.fills = (design.filled.T | (most_m3 == most_m3.max(axis=0))) & (most_m3 > 0) & (ripple_m3.T > 0)
        """Groups × stores: those that each answers for."""
        self._ripple_m3 = ripple_m3.T
        self._steerable = [_projection(each * own[:, None]) for each, own in zip(by_group, self.fills, strict=True)]
        low_m3, high_m3 = ranges_m3.low.copy(), ranges_m3.high.copy()
        if policy.cyclic:
            low_m3[-1], high_m3[-1] = policy.rule.opening.low_m3, policy.rule.opening.high_m3
        self._low_m3 = np.maximum(low_m3, np.minimum(linear.volume_min_m3, linear.volume_max_m3))
        self._high_m3 = np.maximum(np.minimum(high_m3, linear.volume_max_m3), self._low_m3)
        self._lag = policy.lag
        self._hidden_m3: deque[Array] = deque(maxlen=(policy.lag or 1) - 1)

    def change_m3(self, t: int, volumes_m3: Array, deviation_m3: Array, backlog_m3: Array) -> Array:
        """Groups × stores: what to add to the backlogs as period `t` opens."""
        change_m3 = self._kept_m3(backlog_m3) - backlog_m3
        if self._lag is None:
            return change_m3
        self._hidden_m3.append(deviation_m3)
        ruled_m3 = volumes_m3 + sum(self._hidden_m3) + (backlog_m3 + change_m3).sum(axis=0)
        under_m3, over_m3 = self._low_m3[t - 1] - ruled_m3, ruled_m3 - self._high_m3[t - 1]
        for group, own in enumerate(self.fills):
            # Groups that fill one store share its recovery.
            sharing = self.fills[group:, own].sum(axis=0)
            added_m3 = self._made_up_m3(group, under_m3[own] / sharing, over_m3[own] / sharing)
            change_m3[group, own] += added_m3
            under_m3[own] -= added_m3
            over_m3[own] += added_m3
        return change_m3

    def _kept_m3(self, backlog_m3: Array) -> Array:
        """Beyond its ripple, a group keeps only the backlog that it can work off. The rest counts as demand."""
        kept_m3 = backlog_m3.clip(-self._ripple_m3, self._ripple_m3)
        for group in np.flatnonzero(((kept_m3 != backlog_m3) & self.fills).any(axis=1)):
            own = self.fills[group]
            kept_m3[group, own] = (self._steerable[group] @ backlog_m3[group])[own]
        return kept_m3

    def _made_up_m3(self, group: int, under_m3: Array, over_m3: Array) -> Array:
        """The least water that lifts each of its stores into range; else the most that none of them would miss."""
        if under_m3.max(initial=0) <= 0 and over_m3.max(initial=0) <= 0:
            return np.zeros(len(under_m3))
        steerable = self._steerable[group][np.ix_(self.fills[group], self.fills[group])]
        is_low = under_m3.max() > 0
        off_m3 = (under_m3 if is_low else over_m3).clip(0)
        way_m3 = (steerable @ off_m3).clip(0) + 0.01 * off_m3
        length = (off_m3 @ off_m3) / (way_m3 @ off_m3)
        if is_low:
            return np.asarray(way_m3 * length)
        moved = way_m3 > 0
        return np.asarray(-way_m3 * min(length, (-under_m3[moved] / way_m3[moved]).min()))


def _projection(effects_m3: Array) -> Array:
    """Onto the changes of the stores that some mix of these combinations can make."""
    directions, sizes, _ = np.linalg.svd(effects_m3, full_matrices=False)
    kept = directions[:, sizes > _STEERABLE * sizes.max()]
    return np.asarray(kept @ kept.T)
