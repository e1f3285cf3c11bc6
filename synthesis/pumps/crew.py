"""One pump group under a dispatcher: how loath it is to switch, and how it carries out its part of a plan."""

from collections.abc import Collection

import numpy as np

from networks.profile import Array
from synthesis.pumps.roster import Roster
from synthesis.pumps.strategy import Strategy
from synthesis.pumps.tracker import TICK_S, Outlook, choose_legs

_THRIFT = (30.0, 6.0, 2.0)  # the factor on the reluctance to switch with too few starts, none to spare, and one
_MOST_RELUCTANCE = 10.0  # in costs of running a pump for a period: never enough to let a store run low
_START = 1.5  # a start's weight in the tracker, over that of a switch in the plan
_MOST_START = 2.0  # in periods of one pump's flow
_MOVED = 0.02  # of the group's greatest effect


class Crew:
    def __init__(self, strategy: Strategy, at: int) -> None:
        model = strategy.model
        self._strategy, self._period_s, self._per_day = strategy, model.period_s, model.per_day
        self.span, self.roster = model.spans[at], Roster(model.groups[at], strategy.max_starts)
        self._patience, self._run_cost = float(strategy.patience[at]), strategy.run_costs[at]
        effects_m3 = strategy.tangent.B[..., self.span]
        reach_m3 = np.ptp(effects_m3.mean(axis=0), axis=1)
        pumps = np.sum(model.groups[at].combinations, axis=1)
        self._pump_m3 = float(np.abs(effects_m3.mean(axis=0)).sum() / pumps.sum())
        self._moved = np.flatnonzero(reach_m3 >= _MOVED * reach_m3.max())
        self._lower_m3 = np.stack([strategy.floors_m3, strategy.min_m3], axis=1)[..., self._moved]
        self._upper_m3 = np.stack([strategy.ceilings_m3, strategy.max_m3], axis=1)[..., self._moved]
        # The store that it moves most, in a spell of high demand, with the other groups on their course.
        main = self._main = int((reach_m3 / model.ranges_m3).argmax())
        self._gains_m3 = effects_m3[:, main] + (strategy.gains_m3 - strategy.planned_m3(self.span))[:, main, None]
        self._day_ahead = [
            each.tolist() for each in (self._gains_m3, strategy.floors_m3[:, main], strategy.ceilings_m3[:, main])
        ]
        self._weights = np.zeros(0)

    def locked_s(self, period: int) -> int:
        """How long into the period the least running time holds the group as it is."""
        return self.roster.since_s + self._strategy.min_run_s - period * self._period_s

    def reluctance(self, t: int, volumes_m3: Array) -> Array:
        """A cost on each combination other than the one that runs. An LP cannot count starts; this stands in."""
        spare = self.roster.spare_starts(float(volumes_m3[self._main]), *(each[t:] for each in self._day_ahead))
        thrift = _THRIFT[max(int(spare) + 1, 0)] if spare + 1 < len(_THRIFT) else 1.0
        self._weights = thrift * self._patience * self.roster.scarcity(1 - t / self._per_day)
        return np.asarray(self._run_cost * np.minimum(self.roster.moves @ self._weights, _MOST_RELUCTANCE))

    def follow(
        self,
        period: int,
        volumes_m3: Array,
        others_m3: Array,
        effects_m3: Array,
        planned: Array,
        later: Array,
        taken: Collection[int],
    ) -> tuple[Array, list[tuple[int, set[str]]]]:
        """The share that each combination gets, and after how many seconds which pumps switch: at none `taken`."""
        roster, t, moved, period_s = self.roster, period % self._per_day, self._moved, self._period_s
        if planned[roster.choice] > 1 - 1e-6:
            return planned, []
        outlook = Outlook(
            volumes_m3[moved],
            others_m3[moved],
            effects_m3[moved].T,
            self._lower_m3[t],
            self._upper_m3[t],
            self._strategy.harm[moved],
            self._needed_m3(t),
            self._strategy.avoided[t, self.span],
            self._strategy.avoided[(t + 1) % self._per_day, self.span],
            planned,
            int(later.argmax()),
        )
        start_m3 = np.minimum(_START * self._weights, _MOST_START) * self._pump_m3
        first, second, first_s = choose_legs(
            outlook,
            roster,
            start_m3,
            start_m3 + self._pump_m3 * np.where(roster.nearly_spent, 100, 1),
            period_s,
            self.locked_s(period),
            self._strategy.min_run_s,
        )
        shares, switched, last_s = np.zeros(len(planned)), [], 0
        for choice, after_s in ((first, 0), (second, first_s)):
            if choice == roster.choice or not roster.possible[choice]:
                continue
            after_s = max(after_s, self.locked_s(period))
            while after_s in taken and not outlook.avoided[roster.choice]:
                after_s += TICK_S
            if after_s >= period_s:
                break
            before = roster.running
            shares[roster.choice], last_s = shares[roster.choice] + (after_s - last_s) / period_s, after_s
            roster.change(choice, period * period_s + after_s)
            switched.append((after_s, before ^ roster.running))
        shares[roster.choice] += 1 - last_s / period_s
        return shares, switched

    def _needed_m3(self, t: int) -> Array:
        """A pump that stops with no start left cannot come back today, so the store must last without it."""
        roster, every = self.roster, np.arange(self.span.stop - self.span.start)
        needed_m3 = np.full((len(every), len(self._moved)), -np.inf)
        if roster.on_last_start and t + 1 < self._per_day:
            left = roster.can_follow(every[:, None], every[None])
            gains_m3 = np.where(left, self._gains_m3[t + 1 :, None], -np.inf).max(axis=2)
            least_m3 = (self._strategy.floors_m3[t + 1 :, self._main, None] - gains_m3.cumsum(axis=0)).max(axis=0)
            loses = (left < roster.possible).any(axis=1)
            needed_m3[np.ix_(loses, self._moved == self._main)] = least_m3[loses, None]
        return needed_m3
