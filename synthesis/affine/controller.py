"""The affine rule at work on real pumps: its duty fractions, and the switching that delivers their water.

The rule steers the volumes that its duty fractions would give. The real ones differ from those by the water that each
group is behind with, its backlog. A group switches when that would pass its ripple. Where a store leaves the rule's
range, the water that would bring it back is added to the backlog of a group that fills it.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from networks.profile import Array, Mask
from synthesis.affine.recovery import Recovery
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.linear_model import split_controls
from synthesis.mpc.switch_times import TICK_S
from synthesis.mpc.switcher import PumpSwitcher
from synthesis.policy import Policy

_ROUNDING = 1e-3  # in a duty fraction
_SPARE_STARTS = 2  # one for the switch in hand, and one for demand beyond what is foreseen
_FAR = 1.5  # in ripples: from such a backlog, the quickest way back comes before a long run


class RuleSwitcher(PumpSwitcher):
    """`ripple_m3` is stores × groups."""

    def __init__(self, design: MpcDesign, policy: Policy, ripple_m3: Array, first_period: int = 0) -> None:
        super().__init__(design, first_period)
        model, self._linear, self._rule = self.model, policy.model, policy.rule
        self._controls, self._resting = split_controls(model)
        self._effects_m3 = np.zeros((model.per_day, len(model.stores), model.spans[-1].stop))
        self._effects_m3[..., self._controls] = self._linear.B
        self._nominal = np.array([self._with_rest(each) for each in self._rule.nominal])
        # A group that draws on a store goes before the one that fills it, which then knows what is drawn.
        self._order = np.argsort(design.filled.T @ self._linear.draws_on.sum(axis=0), kind="stable").tolist()
        self._recovery = Recovery(design, policy, self._effects_m3, ripple_m3)
        for logic, own in zip(self._logics, self._recovery.fills, strict=True):
            logic.guarded = np.flatnonzero(own).tolist() or logic.guarded
        self._ripple_m3 = np.where(self._recovery.fills, ripple_m3.T, np.inf)
        self._effects, self._rates = [], []  # for each group: periods × combinations × stores
        for span, ripples_m3 in zip(model.spans, self._ripple_m3, strict=True):
            effects = self._effects_m3[..., span].transpose(0, 2, 1) / ripples_m3
            self._effects.append(effects)
            self._rates.append(np.tile(self._nominal[:, None, span] @ effects - effects, (2, 1, 1)))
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
        linear, effects_m3 = self._linear, self._effects_m3[t]
        volumes_m3, unpumped_m3, rates_m3 = self._estimated(t, readings_m3)
        if self.estimator.delay:  # the rule is shown the volumes that are predicted across it
            readings_m3 = volumes_m3
        read_m3 = np.where(np.isnan(readings_m3), self._expected_m3, readings_m3)
        wanted = self._ruled(t, read_m3)
        self._backlog_m3 = self._backlog_m3 @ linear.A.T
        for group in self._order:
            span = self.model.spans[group]
            others_m3 = self._others_m3(span, unpumped_m3, rates_m3, self._duties)
            self._deliver(group, t, wanted[span], volumes_m3, others_m3, rates_m3[:, span])
            self._keep_volumes(group, self.model.period_s)
            self._backlog_m3[group] += effects_m3[:, span] @ (wanted[span] - self._duties[span])
        self._expect(volumes_m3 + unpumped_m3 + rates_m3 @ self._duties)
        self._expected_m3 = linear.A @ read_m3 + linear.c[t] - linear.demand_m3[t] + effects_m3 @ self._duties
        return self._expected_m3, read_m3

    def _deliver(self, group: int, t: int, wanted: Array, volumes_m3: Array, others_m3: Array, rates_m3: Array) -> None:
        """Switch a group as its backlog asks, unless a store's limits call for something else."""
        rotation = self.rotations[group]
        count_spare = partial(self._logics[group].weigh_starts, rotation, t, volumes_m3)
        spare_starts = cache(count_spare)
        planned, then = self._delivery(group, t, wanted, spare_starts)
        closing_m3 = (volumes_m3 + others_m3)[:, None] + rates_m3
        offered = self._safeguards(group, t, closing_m3, planned)
        if offered.any() and self._recovery.fills[group].sum() > 1:
            clear = self._clear_of_empty(group, t, closing_m3)
            offered = offered & clear if (offered & clear).any() else clear
            if not clear[rotation.choice]:
                self._switch(group, int(np.where(offered, rotation.moves.sum(axis=1), np.inf).argmin()), 0)
                return
            if not clear[then]:
                planned, then = np.eye(len(planned))[rotation.choice], rotation.choice
        if planned[rotation.choice] >= 1 and not offered.any():
            return
        # The switching logic looks ahead for a pump that cannot come back at once, but has coarser times.
        is_tight = rotation.on_last_start or self.design.limits.min_off_s
        if is_tight or (offered.any() and self._past_limits(group, t, closing_m3 @ planned[:, None])):
            spare_starts()
            self._carry_out(group, volumes_m3, others_m3, rates_m3, planned, then, offered)
        else:
            self._switch(group, then, round(planned[rotation.choice] * self.model.period_s))
        if not self.design.limits.min_off_s:  # a second switch does not look ahead
            self._switch_again(group, t, wanted, count_spare, closing_m3)

    def _switch_again(
        self, group: int, t: int, wanted: Array, spare_starts: Callable[[], float], closing_m3: Array
    ) -> None:
        """In a long period, the backlog may cross its whole ripple after a switch."""
        rotation, span, period_s = self.rotations[group], self.model.spans[group], self.model.period_s
        switched_s = rotation.since_s - self.period * period_s
        while 0 <= switched_s < period_s:
            planned, then = self._delivery(group, t, wanted, spare_starts, switched_s / period_s)
            at_s = max(round(planned[rotation.choice] * period_s), switched_s + TICK_S)
            gained_m3 = (closing_m3[:, then] - closing_m3[:, rotation.choice]) * (1 - at_s / period_s)
            ending_m3 = closing_m3 @ self._duties[span] + gained_m3
            if at_s >= period_s or self._past_limits(group, t, ending_m3[:, None]):
                return
            switched_s = self._switch(group, then, at_s) or period_s

    def _safeguards(self, group: int, t: int, closing_m3: Array, planned: Array) -> Mask:
        """The combinations that may take the place of those planned, which would take a store past its limits.

        `closing_m3` is stores × combinations. A bar gives way to a store that is running out.
        """
        design, own = self.design, self._recovery.fills[group]
        allowed = ~design.avoided[t, self.model.spans[group]]
        best_m3 = closing_m3[own][:, allowed].max(axis=1, initial=-np.inf)
        running_out = (best_m3 - design.spell_m3[t, own] < design.min_m3[t, own]).any()
        return np.asarray((allowed | running_out) & self._past_limits(group, t, closing_m3[:, planned > 0]))

    def _past_limits(self, group: int, t: int, closing_m3: Array) -> bool:
        """Whether any column has one of the group's stores under its floor or over its ceiling."""
        design, own = self.design, self._recovery.fills[group]
        under = closing_m3[own].min(axis=1) < design.floors_m3[t, own]
        over = (closing_m3[own].max(axis=1) > design.ceilings_m3[t, own]) & (design.full_penalty[own] > 0)
        return bool((under | over).any())

    def _clear_of_empty(self, group: int, t: int, closing_m3: Array) -> Mask:
        """The combinations that leave none of the group's stores near empty, or else the one that comes closest.

        The switching weighs each m³ under a floor alike, so it could let one store run dry to lift another.
        """
        own, possible = self._recovery.fills[group], self.rotations[group].possible
        spare_m3 = closing_m3[own] - (self.model.lows_m3 + self.design.disturbance_m3[t])[own, None]
        least_m3 = np.where(possible, spare_m3.min(axis=0), -np.inf)
        return np.asarray(least_m3 >= min(least_m3.max(), 0))

    def _ruled(self, t: int, volumes_m3: Array) -> Array:
        """The rule's duty fractions. It is not shown the demand that the recovery makes up."""
        rule, deviation_m3 = self._rule, self._expected_m3 - volumes_m3
        made_up_m3 = self._recovery.change_m3(t, volumes_m3, deviation_m3, self._backlog_m3)
        self._backlog_m3 += made_up_m3
        if t:  # the rule's gains are 0 on what its lag hides
            self._deviations_m3[t - 1] = deviation_m3 - made_up_m3.sum(axis=0)
        else:
            self._deviations_m3[:] = 0
            self._opening_m3 = volumes_m3 + self._backlog_m3.sum(axis=0) - rule.opening.centre_m3
        controls = rule.nominal[t] + rule.opening_gains[t] @ self._opening_m3
        return self._with_rest(controls + np.tensordot(rule.demand_gains[t], self._deviations_m3))

    def _with_rest(self, controls: Array) -> Array:
        """Each group's first combination runs for the rest of the period."""
        duties = np.zeros(self.model.spans[-1].stop)
        duties[self._controls] = controls
        duties[self._resting] = 1 - np.add.reduceat(duties, self._resting)
        return duties

    def _delivery(
        self, group: int, t: int, wanted: Array, spare_starts: Callable[[], float], elapsed: float = 0.0
    ) -> tuple[Array, int]:
        """The duty fractions that keep the backlog within its ripple, and the combination that is to run after them.

        Backlogs are counted in ripples here, so they are to stay between -1 and 1, and times are in periods. What
        runs after `elapsed` of the period is counted as if it had run from the start.
        """
        span, rotation, period_s = self.model.spans[group], self.rotations[group], self.model.period_s
        rates, effects = self._rates[group][t : t + self.model.per_day].copy(), self._effects[group][t]
        rates[0] = wanted @ effects - effects
        backlog, choice = self._backlog_m3[group] / self._ripple_m3[group], rotation.choice
        barred, each = self.design.avoided[t, span], np.eye(len(wanted))
        if elapsed:
            backlog = backlog + elapsed * rates[0, choice] + (each[choice] - self._duties[span]) @ effects
        repriced = self._repriced[t, span].any() and not elapsed
        if not (repriced or barred[choice]) and np.abs([backlog, backlog + rates[0, choice] * (1 - elapsed)]).max() < 1:
            return each[choice], choice
        counts = np.array(self.model.groups[group].combinations)
        mixed = counts[wanted > _ROUNDING]
        used = ((counts >= mixed.min(axis=0)) & (counts <= mixed.max(axis=0))).all(axis=1)
        lasts = periods_within(backlog, rates, elapsed)
        # A new price is the one reason to leave a combination early, and only if the rule has done with it.
        done = repriced and not used[choice] and (lasts[used] > 0).any()
        wait_s = 0 if done or barred[choice] else lasts[choice] * period_s // TICK_S * TICK_S
        held = max(elapsed + wait_s / period_s, self._locked_s(group) / period_s)
        if held >= 1:
            return each[choice], choice
        then = backlog + rates[0, choice] * (held - elapsed)
        lasts, switched = periods_within(then, rates, held), np.abs(counts - counts[choice]).sum(axis=1)
        lasting = ~barred & (lasts * period_s > max(self.design.limits.min_run_s, TICK_S))
        # The longest run for each pump switched, of the rule's own if one will do; else the quickest way back.
        worth = np.where(lasting, lasts / np.maximum(switched, 0.5), 0)
        order = np.lexsort((rates[0] @ then, -worth, ~(lasting & used), barred))
        able = rotation.possible & ~self._strands(group, then, rates[: self.model.per_day - t])
        if spare_starts() < _SPARE_STARTS and not barred[choice]:  # a stop would use up a start that a store needs
            able &= (counts >= counts[choice]).all(axis=1)
        best = int(order[able[order].argmax()])
        self._starved[group] = not (best == order[0] or lasting[best])
        return held * each[choice] + (1 - held) * each[best], best

    def _strands(self, group: int, backlog: Array, rates: Array) -> Mask:
        """Which combinations stop a pump that has no start left, and that the rule needs for the rest of the day."""
        rotation, every = self.rotations[group], np.arange(rates.shape[1])
        left = rotation.can_follow(every[:, None], every[None])
        stranded = np.asarray((left < rotation.possible).any(axis=1))
        for choice in np.flatnonzero(stranded):
            stranded[choice] = (backlog + rates[:, left[choice]].min(axis=1).cumsum(axis=0) > 1).any()
        return stranded


def periods_within(backlog: Array, rates: Array, elapsed: float) -> Array:
    """For each combination, how long the backlog would stay within ±1 in every store, or else shrink towards that."""
    lengths = np.append(1 - elapsed, np.ones(len(rates) - 1))[:, None, None]
    closing = backlog + np.cumsum(rates * lengths, axis=0)
    opening = closing - rates * lengths
    leaves = (np.abs(closing) > 1) & (closing * rates > 0)
    within = np.divide(np.sign(closing) - opening, rates, out=np.full(rates.shape, np.inf), where=leaves).clip(0)
    lasts = (np.cumsum(lengths, axis=0) - lengths + within).min(axis=(0, 2)).clip(max=len(rates))
    return np.asarray(lasts * (np.abs(backlog).max() < _FAR))
