"""The affine rule at work on real pumps: its duty fractions, and the switching that delivers their water.

The rule steers the volumes that its duty fractions would give. The real ones differ from those by the water that each
group is behind with, its backlog. A group switches when that would pass its ripple.
"""

import numpy as np

from networks.profile import Array, Mask
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.linear_model import split_controls
from synthesis.mpc.switcher import TICK_S, PumpSwitcher
from synthesis.policy import Policy

_ROUNDING = 1e-3  # in a duty fraction
_FAR = 1.5  # in ripples: from such a backlog, the quickest way back comes before a long run


class RuleSwitcher(PumpSwitcher):
    """`ripple_m3` is stores × groups."""

    def __init__(self, design: MpcDesign, policy: Policy, ripple_m3: Array, first_period: int = 0) -> None:
        super().__init__(design, first_period)
        model, self._linear, self._rule = self.model, policy.model, policy.rule
        self._controls, resting = split_controls(model)
        self._effects_m3 = np.zeros((model.per_day, len(model.stores), model.spans[-1].stop))
        self._effects_m3[..., self._controls] = self._linear.B
        self._nominal = np.zeros((model.per_day, model.spans[-1].stop))
        self._nominal[:, self._controls] = self._rule.nominal
        self._nominal[:, resting] = 1 - np.add.reduceat(self._nominal, resting, axis=1)
        self._ripple_m3 = np.where(ripple_m3 > 0, ripple_m3, np.inf).T
        prices = model.mean_day(model.prices_at(model.sampled_periods))
        self._repriced = ~np.isclose(prices, np.roll(prices, 1, axis=0))
        self._backlog_m3 = np.zeros(ripple_m3.T.shape)
        self._deviations_m3, self._opening_m3 = np.zeros(self._linear.c.shape), np.zeros(len(model.stores))
        self._expected_m3 = policy.certificate.volumes_m3.nominal[first_period % model.per_day - 1]

    def correct(self, change: Array) -> None:
        super().correct(change)
        added_m3 = self._effects_m3[(self.period - 1) % self.model.per_day] * change
        self._expected_m3 = self._expected_m3 + added_m3.sum(axis=1)
        self._backlog_m3 -= [added_m3[:, span].sum(axis=1) for span in self.model.spans]

    def _operate(self, t: int, readings_m3: Array) -> tuple[Array, Array]:
        linear, rule, effects_m3 = self._linear, self._rule, self._effects_m3[t]
        volumes_m3 = np.where(np.isnan(readings_m3), self._expected_m3, readings_m3)
        if t:  # the rule's gains are 0 on what its lag hides
            self._deviations_m3[t - 1] = self._expected_m3 - volumes_m3
        else:
            self._deviations_m3[:] = 0
            self._opening_m3 = volumes_m3 + self._backlog_m3.sum(axis=0) - rule.opening.centre_m3
        wanted = np.zeros(effects_m3.shape[1])
        wanted[self._controls] = rule.nominal[t] + rule.opening_gains[t] @ self._opening_m3
        wanted[self._controls] += np.tensordot(rule.demand_gains[t], self._deviations_m3)
        self._backlog_m3 = self._backlog_m3 @ linear.A.T
        unpumped_m3 = linear.A @ volumes_m3 + linear.c[t] - linear.demand_m3[t]
        for group, span in enumerate(self.model.spans):
            wanted[span.start] = 1 - wanted[span].sum()
            others_m3 = self._others_m3(span, unpumped_m3, effects_m3, self._duties)
            closing_m3 = others_m3[:, None] + effects_m3[:, span]
            has_room = (closing_m3 < self.design.max_m3[t, :, None])[self.design.filled[:, group]].all(axis=0)
            self._deliver(group, t, wanted[span], has_room)
            self._keep_volumes(group, self.model.period_s)
            self._backlog_m3[group] += effects_m3[:, span] @ (wanted[span] - self._duties[span])
        self._expected_m3 = unpumped_m3 + effects_m3 @ self._duties
        return self._expected_m3, volumes_m3

    def _deliver(self, group: int, t: int, wanted: Array, has_room: Mask) -> None:
        """Backlogs are counted in ripples here, so they are to stay between -1 and 1, and times are in periods."""
        span, rotation, period_s = self.model.spans[group], self.rotations[group], self.model.period_s
        ahead = (t + np.arange(self.model.per_day)) % self.model.per_day
        effects = self._effects_m3[ahead][..., span].transpose(0, 2, 1) / self._ripple_m3[group]
        duties = np.vstack([wanted, self._nominal[ahead[1:], span]])
        rates = duties[:, None] @ effects - effects  # periods ahead × combinations × stores
        counts, barred = np.array(self.model.groups[group].combinations), self.design.avoided[t, span]
        mixed = counts[wanted > _ROUNDING]
        used = ((counts >= mixed.min(axis=0)) & (counts <= mixed.max(axis=0))).all(axis=1)
        backlog, now_s = self._backlog_m3[group] / self._ripple_m3[group], 0
        while True:
            choice, lasts = rotation.choice, periods_within(backlog, rates, now_s / period_s)
            # A new price is the one reason to leave a combination early, and only if the rule has done with it.
            done = now_s == 0 and self._repriced[t, span].any() and not used[choice] and (lasts[used] > 0).any()
            wait_s = 0 if done or barred[choice] else int(lasts[choice] * period_s // TICK_S * TICK_S)
            at_s = max(now_s + wait_s, self._locked_s(group), now_s + TICK_S * (now_s > 0))
            if at_s >= period_s:
                return
            then = backlog + rates[0, choice] * (at_s - now_s) / period_s
            lasts, switched = periods_within(then, rates, at_s / period_s), np.abs(counts - counts[choice]).sum(axis=1)
            lasting = ~barred & (lasts * period_s > max(self.design.limits.min_run_s, TICK_S))
            # The longest run for each pump switched, of the rule's own if one will do; else the quickest way back.
            worth = np.where(lasting, lasts / np.maximum(switched, 0.5), 0)
            order = np.lexsort((rates[0] @ then, -worth, ~(lasting & used), barred))
            best = int(order[rotation.possible[order].argmax()])
            stranded = self._strands(group, best, then, rates[: self.model.per_day - t])
            stranded = stranded or self._rests_too_long(group, best, then, rates)
            self._starved[group] |= stranded or not (best == order[0] or lasting[best])
            if stranded and has_room[choice] and not barred[choice]:
                return
            if (done_s := self._switch(group, best, at_s)) is None:
                return
            backlog, now_s = backlog + rates[0, choice] * (done_s - now_s) / period_s, max(done_s, 1)

    def _strands(self, group: int, choice: int, backlog: Array, rates: Array) -> bool:
        """Whether this choice stops a pump that has no start left, and that the rest of the day cannot do without."""
        rotation = self.rotations[group]
        left = rotation.can_follow(np.array(choice), np.arange(rates.shape[1]))
        if not (rotation.possible & ~left).any():
            return False
        return bool((backlog + rates[:, left].min(axis=1).cumsum(axis=0) > 1).any())

    def _rests_too_long(self, group: int, choice: int, backlog: Array, rates: Array) -> bool:
        """Whether this choice stops a pump that the rule needs again before it has rested."""
        rotation = self.rotations[group]
        rest = self.design.limits.min_off_s / self.model.period_s
        if not rest or not rotation.starts_between[choice, rotation.choice].any():
            return False
        left = rotation.left_while_resting(self.period * self.model.period_s)[choice]
        shares = np.clip(rest - np.arange(len(rates)), 0, 1)[:, None]
        return bool((backlog + (rates[:, left].min(axis=1) * shares).cumsum(axis=0) > _FAR).any())


def periods_within(backlog: Array, rates: Array, elapsed: float) -> Array:
    """For each combination, how long the backlog would stay within ±1 in every store, or else shrink towards that."""
    lengths = np.append(1 - elapsed, np.ones(len(rates) - 1))[:, None, None]
    closing = backlog + np.cumsum(rates * lengths, axis=0)
    opening = closing - rates * lengths
    leaves = (np.abs(closing) > 1) & (closing * rates > 0)
    within = np.divide(np.sign(closing) - opening, rates, out=np.full(rates.shape, np.inf), where=leaves).clip(0)
    lasts = (np.cumsum(lengths, axis=0) - lengths + within).min(axis=(0, 2)).clip(max=len(rates))
    return np.asarray(lasts * (np.abs(backlog).max() < _FAR))
