"""An MPC or an affine rule on the closed loop: it sees the tanks at each period's start, and sets on and off times."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from networks.support.words import count, number
from synthesis.controllers.base import PolicyController
from synthesis.controllers.observation import Observation, last_metered_m3
from synthesis.identification.speeds import command
from synthesis.identification.tank_groups import membership
from synthesis.mpc.controller import Mpc
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.peak_power import passes
from synthesis.mpc.switcher import Decision, PumpSwitcher

FALLBACK_REASON = (
    "The tanks lost more water than any demand that the policy was solved for would draw. Look for a burst, a pump "
    "that is out or a faulty sensor. If demand has grown, solve again with that demand, or with a higher theta."
)


class SwitchingController(PolicyController):
    """`switcher` takes the design and the first period."""

    def __init__(self, design: MpcDesign, switcher: Callable[[MpcDesign, int], PumpSwitcher] = Mpc) -> None:
        self._design = design
        self._make_switcher = switcher
        self._switcher: PumpSwitcher | None = None
        self._fallback_days: list[int] = []
        self.scheduled = design.model.pumps
        self.unavailable = design.limits.unavailable
        self.reads_volumes = design.model.draws is not None
        self.fine_tolerance = design.fine_tolerance
        self.decisions: list[Decision] | None = None
        """Every period's, if this is set to a list."""

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        if now.elapsed_periods == 0 or self._switcher is None:
            self._inside = membership(self._design.model.stores, [tank.name for tank in now.network.tanks])
            self._fallback_days = [day for day in self._fallback_days if day < now.day]
            self._switcher = self._make_switcher(self._design, (now.day - 1) * self._design.model.per_day + now.period)
            self._switcher.pays(now.network.demand_charges)
            self._switcher.estimator.reads(now.delay_periods, now.level_sd_m)
        if now.period == 0 and now.forecast:
            self._switcher.foresee(now.forecast)
        draws = self._design.model.draws
        drawn_m3 = last_metered_m3(now, draws.waters) if draws else None
        decision = self._switcher.decide(np.array(list(now.tank_volumes_m3.values())) @ self._inside, drawn_m3)
        if self.decisions is not None:
            self.decisions.append(decision)
        if decision.fallback:
            self._fallback_days.append(now.day)
        self.departure_m3 = decision.shortfall_m3
        width = self.width(now.network)
        first, *self.later = [(after_s, command(now.network, speeds)[:width]) for after_s, speeds in decision.legs]
        return first[1]

    def remarks(self, run: Any) -> Iterable[str]:
        if not run.complete_days:
            return
        if days := self._fallback_days:
            yield (
                f"The MPC fell back to level control for {count(len(days), 'period')} on {count(len(set(days)), 'day')}"
                f", first on day {days[0]}. {FALLBACK_REASON}"
            )
        yield from self._passed_peaks(run)
        if learnt := self._switcher and self._switcher.learnt():
            who = "the MPC" if isinstance(self._switcher, Mpc) else "the switching"
            yield f"By the end of the run, {who} had learnt that {learnt}."

    def _passed_peaks(self, run: Any) -> Iterable[str]:
        charges = run.network.demand_charges
        for at, planned_kw in self._design.charge_caps_kw.items():
            if at >= len(charges):
                continue
            peaks_kw = run.by_day("charged_kw", np.max)[:, at]
            if (days := np.compress(passes(self._design, peaks_kw, planned_kw), run.complete_days)).size:
                yield (
                    f"For the demand charge of {number(charges[at].price_per_kw)} a kW, the policy planned a peak of "
                    f"about {planned_kw:,.0f} kW and did not keep to it. It drew more on {count(len(days), 'day')}, "
                    f"first on day {days[0]}, and up to {peaks_kw.max():,.0f} kW. The costs include that peak."
                )
