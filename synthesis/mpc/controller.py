"""The MPC at work: it follows its plan while that holds, plans again when it does not, and may fall back."""

from collections.abc import Collection, Sequence

import numpy as np

from networks.profile import Array
from networks.tariffs.charges import DemandCharge
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.horizon_lp import Plan
from synthesis.mpc.level_control import LevelControl
from synthesis.mpc.power_bars import PowerBars
from synthesis.mpc.switcher import PumpSwitcher

_WHOLE = 1 - 1e-6


class Mpc(PumpSwitcher):
    def __init__(self, design: MpcDesign, first_period: int = 0) -> None:
        super().__init__(design, first_period)
        model = design.model
        self._lp = design.horizon_lp()
        self._bars = PowerBars(design, ()) if design.limits.power_caps else None
        self._levels = [LevelControl(design, at) for at in range(len(model.groups))]
        self._ring = np.arange(model.per_day)
        self._day = -1
        self._plan: Plan | None = None
        self._planned_duties = design.reference.duties

    def pays(self, charges: Sequence[DemandCharge]) -> None:
        if max(self.design.charge_caps_kw, default=len(charges)) < len(charges):
            self._bars = PowerBars(self.design, charges)

    def do_without(self, out: Collection[str], reluctant: Collection[str] = ()) -> bool:
        if news := super().do_without(out, reluctant):
            self._plan = None
        return news

    def _operate(self, t: int, readings_m3: Array) -> tuple[Array, Array]:
        model, estimator = self.model, self.estimator
        if self._bars and self._bars.update(self._avoided, self.period):
            self._plan = None
        volumes_m3, unpumped_m3, rates_m3 = self._estimated(t, readings_m3)
        held_m3 = volumes_m3 + unpumped_m3 + rates_m3 @ self._duties
        self._fallback, self._excess = self._falls_back(), estimator.excess
        self._replanned = not (self._fallback or self._plan_holds(t, volumes_m3, held_m3))
        if self._fallback or self._replanned:
            for logic, rotation in zip(self._logics, self.rotations, strict=True):
                logic.weigh_starts(rotation, t, volumes_m3)
        if self._fallback:
            self._control_levels(t, volumes_m3, unpumped_m3, rates_m3)
        elif self._replanned:
            self._follow(self._plan_again(t, volumes_m3, unpumped_m3, rates_m3), t, volumes_m3, unpumped_m3, rates_m3)
        for group in range(len(model.groups)) if self._budget else ():
            self._keep_volumes(group, model.period_s)
        if self._bars:
            self._bars.note(self._duties > 0, self._avoided[t], self.period)
        expected_m3 = self._expect(volumes_m3 + unpumped_m3 + rates_m3 @ self._duties)
        self._starved = [rotation.out_of_starts for rotation in self.rotations]
        return expected_m3, volumes_m3

    def _falls_back(self) -> bool:
        """From when the excess passes what the design allows, until it is back where the trials had it."""
        allowed, factor = self.design.allowed_excess, self.design.parameters.excess_factor if self._fallback else 1
        return allowed is not None and bool((factor * self.estimator.excess > allowed).any())

    def _plan_holds(self, t: int, volumes_m3: Array, held_m3: Array) -> bool:
        """Whether prices and pumps stay as they are, and the stores are in the plan's tube and within their limits."""
        plan, design = self._plan, self.design
        if plan is None or t == 0 or plan.duties[t] @ self._duties < _WHOLE * len(self.rotations):
            return False
        if self._repriced[t].any() or (self._budget and not self._budget.is_guarded):
            return False
        strayed = np.abs(volumes_m3 - plan.closing_m3[t - 1]) > design.disturbance_m3[t - 1]
        over = (held_m3 > design.ceilings_m3[t]) & (design.full_penalty > 0)
        return not (strayed | over | (held_m3 < design.floors_m3[t])).any()

    def _plan_again(self, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array) -> Plan:
        model, design, horizon_lp, linear = self.model, self.design, self._lp, self.design.linear
        if (day := self.period // model.per_day) != self._day:
            self._day = day
            periods = np.arange(2 * model.per_day) + day * model.per_day
            self._costs, self._volume_costs = design.costs(periods)
            self._repriced = np.diff(model.prices_at(periods), axis=0, prepend=np.nan) != 0
        ahead = (self._ring - t) % model.per_day
        rows, estimator = (self.period + ahead) % len(linear.c), self.estimator
        # The matrix stays as it is, so the pumps' bias is reckoned on the duty fractions of the last plan.
        missed = self._planned_duties * estimator.output_bias[self._group_of]
        more = estimator.demand_bias + self._foreseen  # today's forecast stands for tomorrow's early hours too
        c = linear.c[rows] - more * model.demand_m3[rows] + (linear.B @ missed[..., None])[..., 0]
        # The coming period's balance is the full model's, for the pumps as they run now.
        running = self._running()
        c[t] = volumes_m3 - linear.A[t] @ volumes_m3 + unpumped_m3 + (rates_m3 - linear.B[t])[:, running].sum(axis=1)
        horizon_lp.set_stores(c, design.floors_ahead_m3[t], design.ceilings_m3, (t, volumes_m3))

        costs = self._costs[t + ahead]
        least, most, switch_costs = np.zeros(costs.shape), np.ones(costs.shape), np.zeros(costs.shape[1])
        for at, (logic, choice) in enumerate(zip(self._logics, running, strict=True)):
            switch_costs[logic.span] = logic.switch_costs(self.rotations[at])
            most[:t, logic.span] = self.rotations[at].available
            most[t:, logic.span] = self.rotations[at].possible
            if design.limits.min_off_s:
                rested = self.period + 1 + ahead[:, None] - self.rotations[at].ready_s / model.period_s
                most[:, logic.span] *= rested.clip(0, 1)
            least[t, choice] = min(max(self._locked_s(at) / model.period_s, 0), 1)
        if self._budget:
            horizon_lp.set_draws(t, self._budget.planned_m3, self._budget.tomorrow_m3[t])
        if self._avoided.any():
            running_out = self._running_out(t, volumes_m3, unpumped_m3, rates_m3)
            costs += design.bar_costs * self._avoided * (1 if running_out else design.parameters.barred_factor)
        costs += np.maximum(1 - ahead / design.parameters.switch_periods, 0)[:, None] * switch_costs
        horizon_lp.set_duties(least, most)
        horizon_lp.set_costs(costs, self._volume_costs[t + ahead])
        self._plan = horizon_lp.solve()
        self._planned_duties = self._plan.duties
        return self._plan

    def _running_out(self, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array) -> bool:
        """Whether a store may fall under its least volume in this period, with the best that is not to be avoided."""
        design = self.design
        allowed_m3 = np.where(self._avoided[t], -np.inf, rates_m3)
        best_m3 = sum(allowed_m3[:, span].max(axis=1) for span in self.model.spans)
        only_money = design.peak_bars is not None and (design.peak_bars[t] >= self._avoided[t]).all()
        least_m3 = design.peak_floors_m3[t] if only_money else design.min_m3[t]
        return bool((volumes_m3 + unpumped_m3 + best_m3 - design.spell_m3[t] < least_m3).any())

    def _follow(self, plan: Plan, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array) -> None:
        """Each group makes up for those before it."""
        duties, later = plan.duties[t].copy(), plan.duties[(t + 1) % self.model.per_day]
        for at, span in enumerate(self.model.spans):
            if duties[span.start + self.rotations[at].choice] < _WHOLE:
                others_m3 = self._others_m3(span, unpumped_m3, rates_m3, duties)
                then = int(later[span].argmax())
                self._carry_out(at, volumes_m3, others_m3, rates_m3[:, span], duties[span], then)
            duties[span] = self._duties[span]

    def _control_levels(self, t: int, volumes_m3: Array, unpumped_m3: Array, rates_m3: Array) -> None:
        self._plan = None
        barred = self._avoided[t].any() and not self._running_out(t, volumes_m3, unpumped_m3, rates_m3)
        for at, (span, rotation) in enumerate(zip(self.model.spans, self.rotations, strict=True)):
            others_m3 = self._others_m3(span, unpumped_m3, rates_m3, self._duties)
            allowed = rotation.possible & ~(self._avoided[t, span] & barred)
            allowed, gains_m3 = allowed if allowed.any() else rotation.possible, others_m3[:, None] + rates_m3[:, span]
            duties, then = self._levels[at].duties(rotation.choice, volumes_m3, gains_m3, allowed)
            if duties[rotation.choice] < _WHOLE:
                self._carry_out(at, volumes_m3, others_m3, rates_m3[:, span], duties, then)
