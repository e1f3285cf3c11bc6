"""The affine rule at work: period after period, and back to its plan after a demand that it was not built for."""

from collections import deque
from collections.abc import Callable
from operator import mul, sub

import numpy as np

from networks.profile import HOUR_S
from networks.support.errors import InputError
from synthesis.model import LinearModel
from synthesis.robust.affine_policy import AffinePolicy
from synthesis.robust.certificate import demand_slopes, volumes_of
from synthesis.robust.rule import Rule

_NOISE_S = 10  # EPANET rounds tank events to the second; a departure under this much of mean demand is that


class AffineController:
    """Call `decide` at the start of each period and `observe` at its end. For one store and one demand.

    While demand stays in the set, the flows are the rule's. Otherwise they are kept within the flow limits, and
    the safeguard changes them as little as keeps the tank within its limits, then makes up the difference.
    Plain floats throughout: this runs in every period of a validation.

    `repriced` gives the policy for each horizon (the first is 0) at that horizon's prices and forecast.
    """

    def __init__(
        self,
        policy: AffinePolicy,
        opening_m3: float | None = None,
        safeguard: bool = True,
        repriced: Callable[[int], AffinePolicy] | None = None,
    ) -> None:
        model = policy.model
        if model.E.shape != (1, 1) or model.A[0, 0] != 1 or model.E[0, 0] != 1 or (model.B <= 0).any():
            raise InputError("Only a policy for one tank, one demand and sources that fill the tank can be followed.")
        self._policy, self._periods, self._repriced = policy, model.periods, repriced
        self._safeguard = safeguard and policy.lag is not None
        self._sources = len(model.controls)
        self._effect = model.B[:, 0].tolist()
        self._inflow_m3 = model.c[:, 0].tolist()
        self._least, self._most = model.control_min.tolist(), model.control_max.tolist()
        self._floor_m3, self._ceiling_m3 = model.volume_min_m3[:, 0].tolist(), model.volume_max_m3[:, 0].tolist()
        self._limits = [(limit.span, limit.weights.tolist(), limit.bounds.tolist()) for limit in model.limits]
        self._noise_m3 = _NOISE_S * float(model.demand_m3.mean()) / (model.period_hours * HOUR_S) + 1e-9
        self._rounding_m3 = 1e-6 * self._noise_m3

        self._step = self._seen = 0  # periods decided, and periods whose demand the lag has let through
        self._unseen: deque[float] = deque()
        # For each period that is not seen yet: the water that it added, and its nominal demand and radius.
        self._pending_m3: deque[tuple[float, float, float]] = deque()
        self._known_m3 = float(model.initial_m3[0]) if opening_m3 is None else opening_m3
        self._expected_m3, self._doubt_m3 = self._known_m3, 0.0
        self._terms = np.ones(2 + self._periods)  # the deviation of the opening volume and of each demand, then 1
        self._left = [0.0] * len(self._limits)
        self._owed_m3 = 0.0
        self._adopted: tuple[AffinePolicy, Rule] | None = None

        self.policy = policy
        """That of the present horizon."""
        self.departure_m3 = 0.0
        """By how much the last decision departed from the rule; 0 if it did not."""

    def observe(self, demand_m3: float) -> None:
        self._unseen.append(demand_m3)

    def decide(self) -> list[float]:
        """Each source's flow for the coming period."""
        t = self._step % self._periods
        if t == 0:
            self._begin_horizon()
        self._catch_up(self._step - t)
        values: list[float] = self._table[t].dot(self._terms).tolist()
        planned, pumped_m3 = values[: self._sources], values[self._sources]
        inside = min(values[self._sources + 1 :]) >= 0
        planned_m3, effect = pumped_m3, self._effect[t]

        self._expected_m3 += self._inflow_m3[t] - self._nominal_m3[t]
        self._doubt_m3 += self._radius_m3[t]
        change_m3 = 0.0
        if self._safeguard:
            ahead_m3 = self._expected_m3 + planned_m3
            if self._owed_m3 or not self._lowest_m3[t] <= ahead_m3 <= self._highest_m3[t]:
                least_m3 = min(self._floor_m3[t] + self._doubt_m3, self._lowest_m3[t]) - ahead_m3
                most_m3 = max(self._ceiling_m3[t] - self._doubt_m3, self._highest_m3[t]) - ahead_m3
                change_m3 = max(least_m3, min(most_m3, self._owed_m3))
        flows, self.departure_m3 = planned, 0.0
        if self._limits or not inside or abs(change_m3) > self._rounding_m3:
            flows = self._within_limits(t, planned, planned_m3 + change_m3 if self._safeguard else None)
            pumped_m3 = sum(map(mul, effect, flows))
            self._owed_m3 += planned_m3 - pumped_m3
            departure_m3 = sum(map(mul, effect, map(abs, map(sub, flows, planned))))
            self.departure_m3 = departure_m3 if departure_m3 > self._noise_m3 else 0.0
        self._expected_m3 += pumped_m3
        self._pending_m3.append((pumped_m3 + self._inflow_m3[t], self._nominal_m3[t], self._radius_m3[t]))
        self._step += 1
        return flows

    def implied_demand_m3(self, stored_m3: float) -> float:
        """The last period's demand, given what the tanks gained in it: water pumped less water stored."""
        return self._pending_m3[-1][0] - stored_m3

    def _begin_horizon(self) -> None:
        policy = self._repriced(self._step // self._periods) if self._repriced else self._policy
        rule = policy.rule
        if not self._step:
            rule = min(policy.rules, key=lambda rule: abs(rule.opening.excess_m3(np.array([self._known_m3]))[0]))
        if self._adopted != (policy, rule):
            self._adopt(policy, rule)
        self._terms[:-1] = 0
        self._owed_m3 = 0.0
        self._opening_seen = False

    def _adopt(self, policy: AffinePolicy, rule: Rule) -> None:
        self._adopted, self._rule, self._table = (policy, rule), rule, _table(rule, policy.model)
        self.policy = policy
        band = rule.opening
        self._opening_m3 = float(band.low_m3[0]), float(band.centre_m3[0]), float(band.high_m3[0])
        self._nominal_m3: list[float] = policy.model.demand_m3[:, 0].tolist()
        self._radius_m3: list[float] = policy.spread.radius_m3[:, 0].tolist()
        self._cheapest = np.argsort(policy.model.cost / policy.model.B[:, 0], kind="stable").tolist()
        self._lowest_m3, self._highest_m3 = _expected_range(policy, rule)

    def _catch_up(self, horizon_start: int) -> None:
        """Take in the demands that the lag allows by now."""
        lag = self._policy.lag
        while True:
            if self._seen == horizon_start and not self._opening_seen:
                low_m3, centre_m3, high_m3 = self._opening_m3
                inside_m3 = min(max(self._known_m3, low_m3), high_m3)
                self._terms[0] = inside_m3 - centre_m3
                self._owed_m3 += inside_m3 - self._known_m3
                self._opening_seen = True
            if lag is None or self._seen > self._step - lag:
                return
            t, demand_m3 = self._seen % self._periods, self._unseen.popleft()
            added_m3, nominal_m3, radius_m3 = self._pending_m3.popleft()
            self._known_m3 += added_m3 - demand_m3
            self._expected_m3 += nominal_m3 - demand_m3
            self._doubt_m3 -= radius_m3
            if self._seen >= horizon_start:
                self._terms[1 + t] = demand_m3 - nominal_m3
            self._seen += 1

    def _within_limits(self, t: int, planned: list[float], wanted_m3: float | None) -> list[float]:
        """The flows nearest to the plan that keep their limits and, if they can, add up to `wanted_m3`."""
        least, most, effect = self._least[t], self._most[t], self._effect[t]
        flows = list(map(min, map(max, planned, least), most))
        left = self._left
        for at, (span, weights, bounds) in enumerate(self._limits):
            left[at] = (left[at] if t % span else bounds[t // span]) - sum(map(mul, weights[t], flows))

        def change(source: int, by: float) -> None:
            by = max(by, least[source] - flows[source])
            if by > 0:
                room = (left[at] / w for at, limit in enumerate(self._limits) if (w := limit[1][t][source]) > 0)
                by = max(0.0, min(by, most[source] - flows[source], *room))
            flows[source] += by
            for at, (_, weights, _) in enumerate(self._limits):
                left[at] -= weights[t][source] * by

        for at, (_, weights, _) in enumerate(self._limits):
            for source in reversed(self._cheapest[t]):
                if left[at] < 0 < weights[t][source]:
                    change(source, left[at] / weights[t][source])
        if wanted_m3 is not None and abs(short_m3 := wanted_m3 - sum(map(mul, effect, flows))) > self._rounding_m3:
            for source in self._cheapest[t][:: 1 if short_m3 > 0 else -1]:
                change(source, (wanted_m3 - sum(map(mul, effect, flows))) / effect[source])
        return flows


def _expected_range(policy: AffinePolicy, rule: Rule) -> tuple[list[float], list[float]]:
    """Where demands in the set can put each period's closing volume, if those not yet seen count as nominal.

    The safeguard keeps room for every unseen demand at its extreme. Only a rule for a box does the same, so for
    other sets it must let this range pass.
    """
    model, spread, lag = policy.model, policy.spread, policy.lag
    if lag is None or (spread.is_box and policy.tolerance is None):
        return [np.inf] * model.periods, [-np.inf] * model.periods
    drawn_m3 = (model.demand_m3 - model.c)[..., None]
    nominal_m3 = volumes_of(model, rule.opening.centre_m3[:, None], rule.nominal[..., None], drawn_m3).ravel()
    room_m3 = (
        np.abs(volumes_of(model, np.eye(1), rule.opening_gains, 0 * drawn_m3)).ravel() * rule.opening.half_width_m3
    )
    for t in range(min(lag - 1, model.periods)):  # the last demands of the horizon before are not seen yet
        room_m3[t] += spread.radius_m3.take(np.arange(t + 1 - lag, 0), mode="wrap").sum()
    slopes = demand_slopes(model, rule, spread.radius_m3, slice(None))[1][:, 0]
    rise, fall = spread.reach(np.tril(slopes, -lag), slice(None))
    return (nominal_m3 - room_m3 - fall).tolist(), (nominal_m3 + room_m3 + rise).tolist()


def _table(rule: Rule, model: LinearModel) -> list[np.ndarray]:
    """For each period, rows for the flows, the volume that they add, and their room above and under their limits.

    A row has the gains on the opening volume and on each demand, then the nominal value.
    """
    flows = np.concatenate([rule.opening_gains, rule.demand_gains[..., 0], rule.nominal[..., None]], axis=-1)
    above, under = flows.copy(), -flows
    above[..., -1] -= model.control_min
    under[..., -1] += model.control_max
    return list(np.concatenate([flows, model.B @ flows, above, under], axis=1))
