"""The switching logic of one pump group: what a switch costs it, and how its duty fractions become on and off."""

import numpy as np

from networks.profile import Array, Mask
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.duty_rotation import DutyRotation
from synthesis.mpc.estimator import Estimator
from synthesis.mpc.switch_times import Legs, Outlook, choose_legs


class SwitchingLogic:
    def __init__(
        self,
        design: MpcDesign,
        at: int,
        estimator: Estimator,
        foreseen: Array | None = None,
        avoided: Mask | None = None,
    ) -> None:
        """The caller updates `avoided`, and `foreseen`: periods × stores, the forecast over the nominal, less 1."""
        self._avoided = design.avoided if avoided is None else avoided
        self._foreseen = 0 * design.min_m3 if foreseen is None else foreseen
        model, self._parameters, self._estimator = design.model, design.parameters, estimator
        self._design, self._period_s, self._per_day = design, model.period_s, model.per_day
        self.span = model.spans[at]
        self._switch_penalty, self._run_cost = float(design.switch_penalty[at]), design.run_costs[at]
        effects_m3 = design.linear.B[..., self.span]
        self._pump_m3 = float(np.abs(effects_m3.mean(axis=0)).sum() / np.sum(model.groups[at].combinations))
        self._lower_m3 = np.stack([design.floors_m3, design.min_m3], axis=1)
        self._upper_m3 = np.stack([design.ceilings_m3, design.max_m3], axis=1)
        self.guarded = [int((np.ptp(effects_m3.mean(axis=0), axis=1) / model.ranges_m3).argmax())]
        """The stores for which it keeps starts back: by default, that which it moves most."""
        # In a spell of high demand, with the other groups on the reference.
        self._unbiased_m3 = effects_m3 + (design.gains_m3 - design.planned_m3(self.span))[..., None]
        self._demand_m3 = model.mean_day(model.demand_m3)
        self._floors_m3, self._ceilings_m3 = design.floors_m3.T.tolist(), design.ceilings_m3.T.tolist()
        self._reserved = reserved_starts(
            design.reference.duties[:, self.span] @ np.array(model.groups[at].combinations),
            model.mean_day(model.prices_at(model.sampled_periods))[:, self.span].max(axis=1),
        )
        self._weights = np.zeros(0)

    def weigh_starts(self, rotation: DutyRotation, t: int, volumes_m3: Array) -> float:
        """A start weighs more as they run out, and steeply so if the store needs them. Returns how many are spare.

        Each period begins with this.
        """
        tuning, spare = self._parameters, np.inf
        for store in self.guarded:
            limits_m3 = self._floors_m3[store][t:], self._ceilings_m3[store][t:]
            gains_m3 = self._gains_m3(store, t).tolist()
            spare = min(spare, rotation.spare_starts(float(volumes_m3[store]), gains_m3, *limits_m3))
        scarcity = rotation.scarcity(tuning.usual_starts * (1 - t / self._per_day), self._reserved[t])
        self._weights = tuning.scarcity_factor ** (2 - min(max(spare, -1), 2)) * self._switch_penalty * scarcity
        return spare

    def switch_costs(self, rotation: DutyRotation) -> Array:
        """A cost on each combination other than the one that runs. An LP cannot count starts; this stands in."""
        return np.asarray(self._run_cost * rotation.moves @ self._weights)

    def legs(
        self,
        rotation: DutyRotation,
        period: int,
        volumes_m3: Array,
        others_m3: Array,
        effects_m3: Array,
        planned: Array,
        then: int,
        locked_s: int,
        offered: Mask | None = None,
    ) -> Legs:
        """For the planned duty fractions, after which the combination `then` is to run."""
        design = self._design
        t = period % self._per_day
        needed_m3 = self._needed_m3(rotation, t)
        for store in self.guarded if design.limits.min_off_s else ():
            needed_m3[:, store] = np.maximum(needed_m3[:, store], self._needed_to_rest_m3(rotation, store, period))
        outlook = Outlook(
            volumes_m3,
            others_m3,
            effects_m3.T,
            self._lower_m3[t],
            self._upper_m3[t],
            design.full_penalty,
            needed_m3,
            self._avoided[t, self.span],
            self._avoided[(t + 1) % self._per_day, self.span],
            planned,
            then,
            rotation.ready_s - period * self._period_s,
            offered,
        )
        start_m3 = self._weights * self._pump_m3
        return choose_legs(
            outlook, rotation, start_m3, self._pump_m3, self._period_s, locked_s, design.limits, self._parameters
        )

    def _gains_m3(self, store: int, t: int) -> Array:
        """The rest of the day from period `t` × combinations."""
        more = self._estimator.demand_bias[store] + self._foreseen[t:, store, None]
        return np.asarray(self._unbiased_m3[t:, store] - more * self._demand_m3[t:, store, None])

    def _needed_m3(self, rotation: DutyRotation, t: int) -> Array:
        """A pump that stops with no start left cannot come back today, so the store must last without it."""
        every = np.arange(self.span.stop - self.span.start)
        needed_m3 = np.full((len(every), len(self._design.model.stores)), -np.inf)
        if rotation.on_last_start and t + 1 < self._per_day:
            left = rotation.can_follow(every[:, None], every[None])
            loses = (left < rotation.possible).any(axis=1)
            for store in self.guarded:
                gains_m3 = np.where(left, self._gains_m3(store, t + 1)[:, None], -np.inf).max(axis=2)
                least_m3 = (self._design.floors_m3[t + 1 :, store, None] - gains_m3.cumsum(axis=0)).max(axis=0)
                needed_m3[loses, store] = least_m3[loses]
        return needed_m3

    def _needed_to_rest_m3(self, rotation: DutyRotation, store: int, period: int) -> Array:
        """For each combination: a pump that it stops cannot come back before it has rested."""
        rest = self._design.limits.min_off_s / self._period_s
        shares = np.minimum(rest - np.arange(np.ceil(rest)), 1)[:, None]
        ahead = (period + 1 + np.arange(len(shares))) % self._per_day
        left = rotation.left_while_resting((period + 1) * self._period_s)
        gains_m3 = np.where(left, self._gains_m3(store, 0)[ahead, None], -np.inf).max(axis=2) * shares
        least_m3 = (self._design.floors_m3[ahead, store, None] - gains_m3.cumsum(axis=0)).max(axis=0)
        stops = rotation.starts_between[:, rotation.choice].any(axis=1)
        return np.where(stops, least_m3, -np.inf)


def reserved_starts(running: Array, prices: Array) -> Array:
    """Periods × kinds: the starts that it takes to pause for the dear hours that begin later in the day.

    `running` is periods × kinds: how many pumps run on the reference trajectory.
    """
    more, dearer = np.diff(running, axis=0), np.diff(prices)[:, None]
    stops, starts = (np.maximum(-more, 0) * (dearer > 0))[::-1], (np.maximum(more, 0) * (dearer < 0))[::-1]
    return np.vstack([np.minimum(stops.cumsum(axis=0), starts.cumsum(axis=0))[::-1].round(), 0 * running[:1]])
