"""A strategy at work: from the stores' volumes to the on and off times of the coming period."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from networks.profile import Array
from synthesis.pumps.crew import Crew
from synthesis.pumps.fitting import RECENCY
from synthesis.pumps.planner import Plan
from synthesis.pumps.strategy import BARRED, Strategy

_FADING = 0.85  # of a surprise, from one period to the next
_RELUCTANCE = np.array([1.0, 0.7, 0.5, 0.3])  # to switch, in the coming periods


@dataclass(frozen=True, eq=False)
class Decision:
    legs: list[tuple[int, frozenset[str]]]  # from so many seconds into the period, these pumps run
    shares: Array  # of the period, for each combination
    expected_m3: Array  # in each store at the period's end
    shortfall_m3: float  # by which the stores are expected to end the period under their least volumes
    stranded: list[bool]  # groups of which a pump is out of starts


class Dispatcher:
    """Call `decide` at the start of each period. Periods are counted from the start of the first day."""

    def __init__(self, strategy: Strategy, first_period: int = 0) -> None:
        model = self.model = strategy.model
        self._strategy, self._planner, self.period = strategy, strategy.planner(), first_period
        self.crews = [Crew(strategy, at) for at in range(len(model.groups))]
        self._ring = np.arange(model.per_day)
        self._day: int | None = None
        self._expected_m3: Array | None = None
        self._unseen: deque[Array] = deque()
        self._surprise_m3 = np.zeros(len(model.stores))

    def decide(self, readings_m3: Array) -> Decision:
        """A reading that is NaN is replaced by what the model expects."""
        model, strategy, t = self.model, self._strategy, self.period % self.model.per_day
        if self.period // model.per_day != self._day:
            self._day = self.period // model.per_day
            self._costs, self._volume_costs = strategy.costs(np.arange(2 * model.per_day) + self._day * model.per_day)
            for crew in self.crews:
                crew.roster.new_day()
        volumes_m3 = self._estimate(readings_m3)
        rates_m3 = model.rates_m3(volumes_m3, self.period)
        drift_m3 = model.persistence * self._surprise_m3
        unpumped_m3, rates_m3 = rates_m3[:, 0] + drift_m3, rates_m3[:, 1:]

        plan = self._plan(t, volumes_m3, unpumped_m3, rates_m3, drift_m3)
        legs, shares = self._switch(plan, t, volumes_m3, unpumped_m3, rates_m3)
        expected_m3 = volumes_m3 + unpumped_m3 + rates_m3 @ shares
        self._expected_m3 = np.clip(expected_m3 - drift_m3, model.lows_m3, model.tops_m3)
        self.period += 1
        short_m3 = np.maximum(np.minimum(strategy.min_m3[t], volumes_m3) - expected_m3, 0).sum()
        stranded = [not crew.roster.possible.all() for crew in self.crews]
        return Decision(legs, shares, expected_m3, float(short_m3), stranded)

    def correct(self, change: Array) -> None:
        """In the last period each combination ran for this much more of it than was decided."""
        effects_m3 = self._strategy.tangent.B[(self.period - 1) % self.model.per_day]
        self._expected_m3 = None if self._expected_m3 is None else self._expected_m3 + effects_m3 @ change

    def _estimate(self, readings_m3: Array) -> Array:
        """The model's own account of the stores, put right by the latest reading that the lag lets through."""
        lag, expected_m3 = self._strategy.lag, self._expected_m3
        if expected_m3 is None:
            usual_m3 = self._strategy.course.volumes_m3[self.period % self.model.per_day]
            return np.where(np.isnan(readings_m3), usual_m3, readings_m3)
        if lag is None:
            return expected_m3
        self._unseen.append(readings_m3 - expected_m3)
        if len(self._unseen) < lag:
            return expected_m3
        surprise_m3 = np.nan_to_num(self._unseen.popleft())
        for later_m3 in self._unseen:
            later_m3 -= surprise_m3
        self._surprise_m3 += RECENCY * (surprise_m3 - self._surprise_m3)
        return np.asarray(expected_m3 + surprise_m3)

    def _plan(self, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array, drift_m3: Array) -> Plan:
        model, strategy, planner, tangent = self.model, self._strategy, self._planner, self._strategy.tangent
        ahead = (self._ring - t) % model.per_day
        c = tangent.c[(self.period + ahead) % len(tangent.c)] + drift_m3 * _FADING ** ahead[:, None]
        # The coming period's balance is the full model's, for the pumps as they run now.
        running = [crew.span.start + crew.roster.choice for crew in self.crews]
        c[t] = volumes_m3 - tangent.A[t] @ volumes_m3 + unpumped_m3 + (rates_m3 - tangent.B[t])[:, running].sum(axis=1)
        planner.set_stores(c, strategy.floors_ahead_m3[t], strategy.ceilings_m3, (t, volumes_m3))

        costs = self._costs[t + ahead]
        least, most, reluctance = np.zeros(costs.shape), np.ones(costs.shape), np.zeros(costs.shape[1])
        for crew, choice in zip(self.crews, running, strict=True):
            reluctance[crew.span] = crew.reluctance(t, volumes_m3)
            most[t:, crew.span] = crew.roster.possible
            least[t, choice] = min(max(crew.locked_s(self.period) / model.period_s, 0), 1)
        if strategy.avoided.any():
            costs += strategy.avoidance * (1 if self._running_out(t, volumes_m3, unpumped_m3, rates_m3) else BARRED)
        weights = _RELUCTANCE[: model.per_day]
        costs[(t + self._ring[: len(weights)]) % model.per_day] += weights[:, None] * reluctance
        planner.set_shares(least, most)
        planner.set_costs(costs, self._volume_costs[t + ahead])
        return planner.solve()

    def _running_out(self, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array) -> bool:
        """Whether a store may fall under its least volume in this period, with the best that is not to be avoided."""
        strategy = self._strategy
        allowed_m3 = np.where(strategy.avoided[t], -np.inf, rates_m3)
        best_m3 = sum(allowed_m3[:, span].max(axis=1) for span in self.model.spans)
        return bool((volumes_m3 + unpumped_m3 + best_m3 - strategy.spell_m3[t] < strategy.min_m3[t]).any())

    def _switch(
        self, plan: Plan, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array
    ) -> tuple[list[tuple[int, frozenset[str]]], Array]:
        """Which pumps run from when, and each combination's share. Each group makes up for those before it."""
        shares, later = plan.shares[t].copy(), plan.shares[(t + 1) % self.model.per_day]
        running = frozenset().union(*(crew.roster.running for crew in self.crews))
        changes: dict[int, set[str]] = {0: set()}
        for crew in self.crews:
            # One station at a time: it spares the mains a surge, and EPANET converges.
            span, taken = crew.span, [after_s for after_s, pumps in changes.items() if pumps]
            others_m3 = unpumped_m3 + rates_m3 @ shares - rates_m3[:, span] @ shares[span]
            shares[span], switched = crew.follow(
                self.period, volumes_m3, others_m3, rates_m3[:, span], shares[span], later[span], taken
            )
            for after_s, pumps in switched:
                changes.setdefault(after_s, set()).update(pumps)
        return [(after_s, running := running ^ changes[after_s]) for after_s in sorted(changes)], shares
