"""What every controller of real pumps shares: each group's pumps and starts, and the switches of a period."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from networks.profile import Array, Mask
from networks.tariffs.charges import DemandCharge
from synthesis.identification.speeds import Speeds
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.duty_rotation import DutyRotation
from synthesis.mpc.estimator import Estimator
from synthesis.mpc.switch_times import TICK_S
from synthesis.mpc.switching import SwitchingLogic
from synthesis.mpc.volume_budget import VolumeBudget
from synthesis.uncertainty.forecasts import DayForecast

Leg = tuple[int, Speeds]
"""From so many seconds into the period, these pumps run."""


@dataclass(frozen=True, eq=False)
class Decision:
    legs: list[Leg]
    duties: Array  # of the period, for each combination
    expected_m3: Array  # in each store at the period's end
    shortfall_m3: float  # by which the stores are expected to end the period under their least volumes
    out_of_starts: list[bool]  # groups of which a pump is out of starts
    replanned: bool  # whether an LP was solved for it
    fallback: bool  # whether level control took the place of the plan
    excess: Array  # see `Estimator.excess`


class PumpSwitcher(ABC):
    """Call `decide` at the start of each period. Periods are counted from the start of the first day."""

    def __init__(self, design: MpcDesign, first_period: int) -> None:
        self.design, self.model, self.period = design, design.model, first_period
        limits = design.limits
        self.rotations = [DutyRotation(group, limits.max_starts, limits.min_off_s) for group in design.model.groups]
        self._replanned, self._fallback, self._excess = False, False, np.zeros(len(self.model.stores))
        self._foreseen = np.zeros((self.model.per_day, len(self.model.stores)))  # demand beyond the nominal, as a share
        self._duties = np.zeros(self.model.spans[-1].stop)
        self._closing_m3 = np.zeros(len(self.model.stores))  # of the last period, before any tank shuts
        self._run_share = max(limits.min_run_s, TICK_S) / self.model.period_s
        self._budget = VolumeBudget(design) if design.day_draws and design.day_draws.limited.any() else None
        self._avoided = design.avoided.copy()  # for the coming 24 hours
        self.estimator, groups = Estimator(design), range(len(self.model.groups))
        self._logics = [SwitchingLogic(design, at, self.estimator, self._foreseen, self._avoided) for at in groups]
        self._group_of = np.repeat(groups, [span.stop - span.start for span in self.model.spans])

    def decide(self, readings_m3: Array, drawn_m3: Array | None = None) -> Decision:
        """A reading that is NaN is replaced by what the model expects. `drawn_m3` was metered in the last period."""
        if self._budget:
            self._budget.count(self._duties, drawn_m3)
            self._budget.open(self.period, readings_m3, self._run_share)
        t = self.period % self.model.per_day
        if t == 0:
            for rotation in self.rotations:
                rotation.new_day()
        self._settings: list[list[Leg]] = [[(0, rotation.speeds)] for rotation in self.rotations]
        self._duties = np.zeros(self.model.spans[-1].stop)
        self._duties[self._running()] = 1
        self._starved = [False] * len(self.rotations)
        expected_m3, opening_m3 = self._operate(t, readings_m3)
        self.period += 1
        short_m3 = np.maximum(np.minimum(self.design.min_m3[t], opening_m3) - expected_m3, 0).sum()
        state = self._starved, self._replanned, self._fallback, self._excess
        return Decision(self._legs(), self._duties, expected_m3, float(short_m3), *state)

    def correct(self, change: Array) -> None:
        """In the last period each combination ran for this much more of it than was decided."""
        self._duties = self._duties + change
        self._closing_m3 = self._closing_m3 + self._rates_m3 @ change
        self.estimator.expect(self._closing_m3, self.period - 1, self._modelled_m3[:, 1:] * self._duties)

    def do_without(self, out: Collection[str], reluctant: Collection[str] = ()) -> bool:
        """From now on the pumps that are `out` stay off, and the `reluctant` start last. Returns if that is news."""
        news = [each.do_without(out, reluctant, self.period * self.model.period_s) for each in self.rotations]
        return any(news)

    def foresee(self, forecast: DayForecast) -> None:
        """Of the day that begins. Only a controller that plans has a use for it."""
        stores = self.model.stores
        factors = [
            next((forecast.by_tank[t.name] for t in s.tanks if t.name in forecast.by_tank), forecast.factors)
            for s in stores
        ]
        self._foreseen[:] = np.transpose(factors) - 1

    def pays(self, charges: Sequence[DemandCharge]) -> None:
        """The run's demand charges, with their calendar. Only a controller that plans has a use for them."""
        return

    def learnt(self) -> str:
        """A clause on how the network has turned out to differ from its model, or nothing."""
        return self.estimator.learnt()

    @abstractmethod
    def _operate(self, t: int, readings_m3: Array) -> tuple[Array, Array]:
        """Make the period's switches. Returns the stores' closing and opening volumes."""

    def _estimated(self, t: int, readings_m3: Array) -> tuple[Array, Array, Array]:
        """The stores' volumes, what they gain with no pump, and what each combination adds, with the learnt bias."""
        model, estimator = self.model, self.estimator
        volumes_m3 = estimator.volumes_m3(readings_m3, self.period)
        self._modelled_m3 = model.rates_m3(volumes_m3, self.period)
        demand_m3 = model.demand_m3[self.period % len(model.demand_m3)]
        unpumped_m3 = self._modelled_m3[:, 0] - (estimator.demand_bias + self._foreseen[t]) * demand_m3
        self._rates_m3 = self._modelled_m3[:, 1:] * (1 + estimator.output_bias[self._group_of])
        return volumes_m3, unpumped_m3, self._rates_m3

    def _expect(self, closing_m3: Array) -> Array:
        self._closing_m3 = closing_m3
        self.estimator.expect(closing_m3, self.period, self._modelled_m3[:, 1:] * self._duties)
        return closing_m3

    def _carry_out(
        self,
        at: int,
        volumes_m3: Array,
        others_m3: Array,
        effects_m3: Array,
        duties: Array,
        then: int,
        offered: Mask | None = None,
    ) -> None:
        rotation, logic = self.rotations[at], self._logics[at]
        locked_s = self._locked_s(at)
        legs = logic.legs(rotation, self.period, volumes_m3, others_m3, effects_m3, duties, then, locked_s, offered)
        self._switch(at, legs.first, 0)
        self._switch(at, legs.second, legs.first_s)

    def _running(self) -> list[int]:
        return [span.start + each.choice for span, each in zip(self.model.spans, self.rotations, strict=True)]

    def _others_m3(self, span: slice, unpumped_m3: Array, effects_m3: Array, duties: Array) -> Array:
        """What the stores come to with all but the group whose combinations are in `span`."""
        return np.asarray(unpumped_m3 + effects_m3 @ duties - effects_m3[:, span] @ duties[span])

    def _locked_s(self, group: int) -> int:
        """How long into the period the least running time holds the group as it is."""
        return self.rotations[group].since_s + self.design.limits.min_run_s - self.period * self.model.period_s

    def _switch(self, group: int, choice: int, after_s: int) -> int | None:
        """As soon from then on as the group may. Returns when that is, or None if it is not in this period."""
        if self._budget and choice != self.rotations[group].choice:
            self._keep_volumes(group, after_s)
            choice = self._nearest_affordable(group, choice, after_s)
        return self._change(group, choice, after_s)

    def _keep_volumes(self, group: int, until_s: int) -> None:
        """Leave the combination that runs, if it would use up a source's or a station's volume before then."""
        if self._budget is None:
            return
        choice = self.rotations[group].choice
        extra_m3 = self._budget.extra_m3[:, self.model.spans[group].start + choice]
        over_m3 = self._budget.extra_m3 @ self._duties - self._budget.spare_m3
        if (ending := (over_m3 > 0) & (extra_m3 > 0)).any():
            lasts_s = self.model.period_s * max(1 - (over_m3[ending] / extra_m3[ending]).max(), 0)
            if (at_s := int(lasts_s // TICK_S * TICK_S)) < until_s:
                self._change(group, self._nearest_affordable(group, choice, at_s), at_s)

    def _nearest_affordable(self, group: int, choice: int, after_s: int) -> int:
        """This combination, unless the volumes that are left then would not last for its shortest run."""
        budget, rotation, span = self._budget, self.rotations[group], self.model.spans[group]
        assert budget is not None
        unused_m3 = budget.extra_m3[:, span.start + rotation.choice] * max(1 - after_s / self.model.period_s, 0)
        left_m3 = budget.spare_m3 - budget.extra_m3 @ self._duties + unused_m3
        options = budget.affordable(left_m3, self._run_share)[span] & rotation.possible
        if options[choice] or not options.any():
            return choice
        counts = np.array(self.model.groups[group].combinations)
        barred = self._avoided[self.period % self.model.per_day, span]
        return int(np.lexsort((np.abs(counts - counts[choice]).sum(axis=1), barred, ~options))[0])

    def _change(self, group: int, choice: int, after_s: int) -> int | None:
        rotation, span, period_s = self.rotations[group], self.model.spans[group], self.model.period_s
        if choice == rotation.choice or not rotation.possible[choice]:
            return None
        rested_s = int(rotation.ready_s[choice]) - self.period * period_s
        after_s = max(after_s, self._locked_s(group), rested_s, self._settings[group][-1][0])
        if after_s >= period_s:
            return None
        barred = self._avoided[self.period % self.model.per_day, span]
        # One start at a time: it spares the mains a surge, and EPANET converges.
        while rotation.choice != choice:
            has_time = after_s + TICK_S < period_s and not barred[rotation.choice]
            step = rotation.step_towards(choice, barred) if has_time else choice
            self._duties[span.start + rotation.choice] -= 1 - after_s / period_s
            self._duties[span.start + step] += 1 - after_s / period_s
            rotation.change(step, self.period * period_s + after_s)
            self._settings[group].append((after_s, rotation.speeds))
            after_s += TICK_S
        return after_s - TICK_S

    def _legs(self) -> list[Leg]:
        legs: list[Leg] = []
        for after_s in sorted({at_s for each in self._settings for at_s, _ in each}):
            now = (next(speeds for at_s, speeds in reversed(each) if at_s <= after_s) for each in self._settings)
            legs.append((after_s, {name: speed for speeds in now for name, speed in speeds.items()}))
        return legs
