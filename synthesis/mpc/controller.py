"""The MPC at work: from the stores' volumes to the on and off times of the coming period."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from networks.profile import Array
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.horizon_lp import Plan
from synthesis.mpc.switching import SwitchingLogic


@dataclass(frozen=True, eq=False)
class Decision:
    legs: list[tuple[int, frozenset[str]]]  # from so many seconds into the period, these pumps run
    duties: Array  # of the period, for each combination
    expected_m3: Array  # in each store at the period's end
    shortfall_m3: float  # by which the stores are expected to end the period under their least volumes
    out_of_starts: list[bool]  # groups of which a pump is out of starts


class Mpc:
    """Call `decide` at the start of each period. Periods are counted from the start of the first day."""

    def __init__(self, design: MpcDesign, first_period: int = 0) -> None:
        model = self.model = design.model
        self._design, self._lp, self.period = design, design.horizon_lp(), first_period
        self.switching = [SwitchingLogic(design, at) for at in range(len(model.groups))]
        self._ring = np.arange(model.per_day)
        self._day: int | None = None
        self._expected_m3: Array | None = None
        self._unseen: deque[Array] = deque()
        self._bias_m3 = np.zeros(len(model.stores))

    def decide(self, readings_m3: Array) -> Decision:
        """A reading that is NaN is replaced by what the model expects."""
        model, design, t = self.model, self._design, self.period % self.model.per_day
        if self.period // model.per_day != self._day:
            self._day = self.period // model.per_day
            self._costs, self._volume_costs = design.costs(np.arange(2 * model.per_day) + self._day * model.per_day)
            for logic in self.switching:
                logic.rotation.new_day()
        volumes_m3 = self._estimate(readings_m3)
        rates_m3 = model.rates_m3(volumes_m3, self.period)
        drift_m3 = model.persistence * self._bias_m3
        unpumped_m3, rates_m3 = rates_m3[:, 0] + drift_m3, rates_m3[:, 1:]

        plan = self._plan(t, volumes_m3, unpumped_m3, rates_m3, drift_m3)
        legs, duties = self._switch(plan, t, volumes_m3, unpumped_m3, rates_m3)
        expected_m3 = volumes_m3 + unpumped_m3 + rates_m3 @ duties
        self._expected_m3 = np.clip(expected_m3 - drift_m3, model.lows_m3, model.tops_m3)
        self.period += 1
        short_m3 = np.maximum(np.minimum(design.min_m3[t], volumes_m3) - expected_m3, 0).sum()
        out_of_starts = [not logic.rotation.possible.all() for logic in self.switching]
        return Decision(legs, duties, expected_m3, float(short_m3), out_of_starts)

    def correct(self, change: Array) -> None:
        """In the last period each combination ran for this much more of it than was decided."""
        effects_m3 = self._design.linear.B[(self.period - 1) % self.model.per_day]
        self._expected_m3 = None if self._expected_m3 is None else self._expected_m3 + effects_m3 @ change

    def _estimate(self, readings_m3: Array) -> Array:
        """The model's own account of the stores, put right by the latest reading that the lag lets through."""
        lag, expected_m3 = self._design.lag, self._expected_m3
        if expected_m3 is None:
            usual_m3 = self._design.reference.volumes_m3[self.period % self.model.per_day]
            return np.where(np.isnan(readings_m3), usual_m3, readings_m3)
        if lag is None:
            return expected_m3
        self._unseen.append(readings_m3 - expected_m3)
        if len(self._unseen) < lag:
            return expected_m3
        error_m3 = np.nan_to_num(self._unseen.popleft())
        for later_m3 in self._unseen:
            later_m3 -= error_m3
        self._bias_m3 += self._design.parameters.bias_weight * (error_m3 - self._bias_m3)
        return np.asarray(expected_m3 + error_m3)

    def _plan(self, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array, drift_m3: Array) -> Plan:
        model, design, horizon_lp, linear = self.model, self._design, self._lp, self._design.linear
        ahead = (self._ring - t) % model.per_day
        c = linear.c[(self.period + ahead) % len(linear.c)] + drift_m3 * design.parameters.bias_decay ** ahead[:, None]
        # The coming period's balance is the full model's, for the pumps as they run now.
        running = [logic.span.start + logic.rotation.choice for logic in self.switching]
        c[t] = volumes_m3 - linear.A[t] @ volumes_m3 + unpumped_m3 + (rates_m3 - linear.B[t])[:, running].sum(axis=1)
        horizon_lp.set_stores(c, design.floors_ahead_m3[t], design.ceilings_m3, (t, volumes_m3))

        costs = self._costs[t + ahead]
        least, most, switch_costs = np.zeros(costs.shape), np.ones(costs.shape), np.zeros(costs.shape[1])
        for logic, choice in zip(self.switching, running, strict=True):
            switch_costs[logic.span] = logic.switch_costs(t, volumes_m3)
            most[t:, logic.span] = logic.rotation.possible
            least[t, choice] = min(max(logic.locked_s(self.period) / model.period_s, 0), 1)
        if design.avoided.any():
            costs += design.avoidance * (
                1 if self._running_out(t, volumes_m3, unpumped_m3, rates_m3) else design.parameters.barred_factor
            )
        weights = np.array(design.parameters.switch_weights[: model.per_day])
        costs[(t + self._ring[: len(weights)]) % model.per_day] += weights[:, None] * switch_costs
        horizon_lp.set_duties(least, most)
        horizon_lp.set_costs(costs, self._volume_costs[t + ahead])
        return horizon_lp.solve()

    def _running_out(self, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array) -> bool:
        """Whether a store may fall under its least volume in this period, with the best that is not to be avoided."""
        design = self._design
        allowed_m3 = np.where(design.avoided[t], -np.inf, rates_m3)
        best_m3 = sum(allowed_m3[:, span].max(axis=1) for span in self.model.spans)
        return bool((volumes_m3 + unpumped_m3 + best_m3 - design.spell_m3[t] < design.min_m3[t]).any())

    def _switch(
        self, plan: Plan, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array
    ) -> tuple[list[tuple[int, frozenset[str]]], Array]:
        """Which pumps run from when, and each combination's share. Each group makes up for those before it."""
        duties, later = plan.duties[t].copy(), plan.duties[(t + 1) % self.model.per_day]
        running = frozenset().union(*(logic.rotation.running for logic in self.switching))
        changes: dict[int, set[str]] = {0: set()}
        for logic in self.switching:
            # One station at a time: it spares the mains a surge, and EPANET converges.
            span, taken = logic.span, [after_s for after_s, pumps in changes.items() if pumps]
            others_m3 = unpumped_m3 + rates_m3 @ duties - rates_m3[:, span] @ duties[span]
            duties[span], switched = logic.follow(
                self.period, volumes_m3, others_m3, rates_m3[:, span], duties[span], later[span], taken
            )
            for after_s, pumps in switched:
                changes.setdefault(after_s, set()).update(pumps)
        return [(after_s, running := running ^ changes[after_s]) for after_s in sorted(changes)], duties
