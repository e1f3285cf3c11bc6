"""Which of the user's limits cannot all be met, even on a day of nominal demand with no margin at all."""

from collections.abc import Collection

import numpy as np

from networks.limits import Limits
from networks.profile import Array, Mask
from synthesis.identification.surrogate import PumpModel
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.parameters import MpcParameters
from synthesis.mpc.tank_limits import store_limits_m3


def conflicting_limits(model: PumpModel, limits: Limits) -> list[str]:
    """The settings of a set that is in conflict, of which none can be left out. It is empty if there is none."""
    days = _Days(model, limits)
    names = days.names()
    if days.has_plan(names) or not days.has_plan(()):
        return []
    for name in list(names):
        if not days.has_plan(others := [each for each in names if each != name]):
            names = others
    return names


class _Days:
    """Every doubt is settled in favour of a plan, so that the model's error causes no refusal."""

    def __init__(self, model: PumpModel, limits: Limits) -> None:
        self._model = model
        self._limits = limits
        self._design = MpcDesign.first(model, 0 * model.mean_day(model.demand_m3), 0.0, limits, 1, MpcParameters())
        self._waters = [
            f"{w.of}s.{w.name}.max_{'daily' if w.daily_m3 == w.max_daily_m3 else 'yearly'}_m3"
            for w in (model.draws.waters if model.draws else ())
        ]

    def names(self) -> list[str]:
        limits, draws = self._limits, self._design.day_draws
        names = np.compress(draws.limited, self._waters).tolist() if draws else []
        names += [f"tanks.{name}.{key}" for name, given in limits.tanks.items() for key, levels in given if levels]
        return names + ["max_power_kw"] * (limits.max_power_kw is not None)

    def has_plan(self, names: Collection[str]) -> bool:
        model, design = self._model, self._design
        horizon_lp = design.horizon_lp()
        lows_m3, highs_m3 = self._stores_m3(names)
        horizon_lp.set_stores(model.mean_day(design.linear.c), lows_m3, np.maximum(highs_m3, lows_m3))
        horizon_lp.set_duties(np.zeros(design.avoided.shape), np.where(self._barred(names), 0.0, 1.0))
        if model.draws and (day := design.day_draws) and day.limited.any():
            doubt_m3 = model.draws.error_m3 * np.where(model.draws.pumped, np.sqrt(model.per_day), model.per_day)
            daily_m3 = np.array([water.daily_m3 for water in model.draws.waters])
            spare_m3 = np.where(np.isin(self._waters, list(names)), daily_m3 - day.least_m3.sum(axis=0), np.inf)
            horizon_lp.set_draws(0, spare_m3 + doubt_m3, np.full(len(spare_m3), np.inf))
        plan = horizon_lp.solve()
        doubt_m3 = model.error_m3 * np.sqrt(model.per_day) + 1e-3 * model.ranges_m3
        short = (lows_m3 - plan.closing_m3 > doubt_m3).any() or (plan.missing_m3 > doubt_m3).any()
        return not (short or (plan.overdrawn_m3 > 1e-6 * model.ranges_m3.sum()).any())

    def _stores_m3(self, names: Collection[str]) -> tuple[Array, Array]:
        tanks = {
            name: given.model_copy(update={key: None for key, _ in given if f"tanks.{name}.{key}" not in names})
            for name, given in self._limits.tanks.items()
        }
        return store_limits_m3(self._model, self._limits.model_copy(update={"tanks": tanks}))

    def _barred(self, names: Collection[str]) -> Mask:
        """Only those that pass the cap by themselves. A group's weakest combination is always left."""
        power_kw = self._design.linear.power_kw
        caps_kw = self._limits.daily_caps_kw(self._model.period_s, dated_too=False)
        barred = (power_kw > caps_kw[:, None]) & ("max_power_kw" in names)
        for span in self._model.spans:
            barred[:, span] &= power_kw[:, span] > power_kw[:, span].min(axis=1, keepdims=True)
        return np.asarray(barred)
