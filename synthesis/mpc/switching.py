"""The switching logic of one pump group: what a switch costs it, and how its duty fractions become on and off."""

from collections.abc import Collection

import numpy as np

from networks.profile import Array
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.duty_rotation import DutyRotation
from synthesis.mpc.switch_times import TICK_S, Outlook, choose_legs


class SwitchingLogic:
    def __init__(self, design: MpcDesign, at: int) -> None:
        model, self._parameters = design.model, design.parameters
        self._design, self._period_s, self._per_day = design, model.period_s, model.per_day
        self.span, self.rotation = (
            model.spans[at],
            DutyRotation(model.groups[at], design.max_starts, design.parameters.most_switches),
        )
        self._switch_penalty, self._run_cost = float(design.switch_penalty[at]), design.run_costs[at]
        effects_m3 = design.linear.B[..., self.span]
        reach_m3 = np.ptp(effects_m3.mean(axis=0), axis=1)
        pumps = np.sum(model.groups[at].combinations, axis=1)
        self._pump_m3 = float(np.abs(effects_m3.mean(axis=0)).sum() / pumps.sum())
        self._moved = np.flatnonzero(reach_m3 >= self._parameters.least_effect * reach_m3.max())
        self._lower_m3 = np.stack([design.floors_m3, design.min_m3], axis=1)[..., self._moved]
        self._upper_m3 = np.stack([design.ceilings_m3, design.max_m3], axis=1)[..., self._moved]
        # The store that it moves most, in a spell of high demand, with the other groups on the reference.
        main = self._main = int((reach_m3 / model.ranges_m3).argmax())
        self._gains_m3 = effects_m3[:, main] + (design.gains_m3 - design.planned_m3(self.span))[:, main, None]
        self._day_ahead = [
            each.tolist() for each in (self._gains_m3, design.floors_m3[:, main], design.ceilings_m3[:, main])
        ]
        self._weights = np.zeros(0)

    def locked_s(self, period: int) -> int:
        """How long into the period the least running time holds the group as it is."""
        return self.rotation.since_s + self._design.min_run_s - period * self._period_s

    def switch_costs(self, t: int, volumes_m3: Array) -> Array:
        """A cost on each combination other than the one that runs. An LP cannot count starts; this stands in."""
        spare = self.rotation.spare_starts(float(volumes_m3[self._main]), *(each[t:] for each in self._day_ahead))
        factors = self._parameters.scarcity_factors
        scarcity = factors[max(int(spare) + 1, 0)] if spare + 1 < len(factors) else 1.0
        self._weights = scarcity * self._switch_penalty * self.rotation.scarcity(1 - t / self._per_day)
        return np.asarray(
            self._run_cost * np.minimum(self.rotation.moves @ self._weights, self._parameters.most_switch_cost)
        )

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
        rotation, t, moved, period_s = self.rotation, period % self._per_day, self._moved, self._period_s
        if planned[rotation.choice] > 1 - 1e-6:
            return planned, []
        outlook = Outlook(
            volumes_m3[moved],
            others_m3[moved],
            effects_m3[moved].T,
            self._lower_m3[t],
            self._upper_m3[t],
            self._design.full_penalty[moved],
            self._needed_m3(t),
            self._design.avoided[t, self.span],
            self._design.avoided[(t + 1) % self._per_day, self.span],
            planned,
            int(later.argmax()),
        )
        tuning, locked_s = self._parameters, self.locked_s(period)
        start_m3 = np.minimum(tuning.start_weight * self._weights, tuning.most_start_weight) * self._pump_m3
        last_start_m3 = start_m3 + self._pump_m3 * np.where(rotation.nearly_spent, 100, 1)
        first, second, first_s = choose_legs(
            outlook, rotation, start_m3, last_start_m3, period_s, locked_s, self._design.min_run_s, tuning
        )
        duties, switched, last_s = np.zeros(len(planned)), [], 0
        for choice, after_s in ((first, 0), (second, first_s)):
            if choice == rotation.choice or not rotation.possible[choice]:
                continue
            after_s = max(after_s, self.locked_s(period))
            while after_s in taken and not outlook.avoided[rotation.choice]:
                after_s += TICK_S
            if after_s >= period_s:
                break
            before = rotation.running
            duties[rotation.choice], last_s = duties[rotation.choice] + (after_s - last_s) / period_s, after_s
            rotation.change(choice, period * period_s + after_s)
            switched.append((after_s, before ^ rotation.running))
        duties[rotation.choice] += 1 - last_s / period_s
        return duties, switched

    def _needed_m3(self, t: int) -> Array:
        """A pump that stops with no start left cannot come back today, so the store must last without it."""
        rotation, every = self.rotation, np.arange(self.span.stop - self.span.start)
        needed_m3 = np.full((len(every), len(self._moved)), -np.inf)
        if rotation.on_last_start and t + 1 < self._per_day:
            left = rotation.can_follow(every[:, None], every[None])
            gains_m3 = np.where(left, self._gains_m3[t + 1 :, None], -np.inf).max(axis=2)
            least_m3 = (self._design.floors_m3[t + 1 :, self._main, None] - gains_m3.cumsum(axis=0)).max(axis=0)
            loses = (left < rotation.possible).any(axis=1)
            needed_m3[np.ix_(loses, self._moved == self._main)] = least_m3[loses, None]
        return needed_m3
