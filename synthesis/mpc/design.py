"""The design of an MPC: its surrogate model, the limits that it keeps, and what a pump's start is worth."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from networks.limits import Limits
from networks.profile import Array, Mask
from synthesis.identification.surrogate import Linearisation, PumpModel, Trajectory
from synthesis.mpc.day_draws import DayDraws
from synthesis.mpc.horizon_lp import HorizonLp, Plan
from synthesis.mpc.parameters import MpcParameters
from synthesis.mpc.tank_limits import store_limits_m3


@dataclass(frozen=True, eq=False)
class MpcDesign:
    """Arrays have a row for each period of the day, and volumes are those at its end."""

    model: PumpModel
    reference: Trajectory  # the cheapest day, about which the model is made linear
    min_m3: Array  # periods × stores
    max_m3: Array
    radius_m3: Array  # how far demand may move a store in a period
    avoided: Mask  # periods × combinations, for the pressure or the power that they would cause
    full_penalty: Array  # stores: of standing full; 0 where gravity fills one, and over 1 where trials found faults
    switch_penalty: Array  # groups: what a switch weighs, as a share of running a pump for a cheap period
    limits: Limits
    lag: int | None
    parameters: MpcParameters
    reserves_m3: Array | None = None  # periods ahead × periods × stores: what the affine rule needs above its plan
    allowed_excess: Array | None = None  # stores: of the estimator's `excess`, beyond which the MPC falls back
    fine_tolerance: bool = False  # see `Hydraulics`; a trial shows whether the network takes it
    peak_bars: Mask | None = None  # those of `avoided` that are there only for a demand charge
    charge_caps_kw: Mapping[int, float] = field(default_factory=dict)  # the peak that it plans, by demand charge
    peak_depth: float = 0.0  # in fill: how far a store may fall under `min_m3` before a peak is given away

    @classmethod
    def first(
        cls,
        model: PumpModel,
        radius_m3: Array,
        reserve: float | Array,
        limits: Limits,
        lag: int | None,
        parameters: MpcParameters,
    ) -> "MpcDesign":
        """Before any trial. `reserve` is the share of each store that is kept for emergencies."""
        each = np.ones((model.per_day, 1))
        duties = np.concatenate([np.full(span.stop - span.start, 1 / (span.stop - span.start)) for span in model.spans])
        lows_m3, highs_m3 = store_limits_m3(model, limits)
        reserves_m3 = each * (model.lows_m3 + reserve * model.ranges_m3)
        capped = highs_m3 < model.tops_m3
        # A reserve that is only a margin gives way to a greatest level.
        under_cap_m3 = np.maximum(highs_m3 - parameters.narrowest_band * model.ranges_m3, model.lows_m3)
        reserves_m3 = np.where(capped, np.minimum(reserves_m3, under_cap_m3), reserves_m3)
        return cls(
            model,
            Trajectory(each * (model.lows_m3 + model.ranges_m3 / 2), each * duties),
            np.minimum(np.maximum(reserves_m3, lows_m3), highs_m3),
            highs_m3,
            radius_m3,
            np.zeros((model.per_day, len(duties)), dtype=bool),
            np.where(capped.any(axis=0), parameters.most_full_penalty, ~model.self_filling()),
            np.full(len(model.groups), parameters.switch_penalty),
            limits,
            lag,
            parameters,
        ).settled()

    @cached_property
    def linear(self) -> Linearisation:
        return self.model.linearised(self.reference)

    @cached_property
    def day_draws(self) -> DayDraws | None:
        return DayDraws.on(self.model, self.reference) if self.model.draws else None

    @cached_property
    def swing_m3(self) -> Array:
        """By how much demand may be higher in a period: by its radius, and by what moves between junctions."""
        return self.radius_m3 + self.model.spread * self.model.mean_day(self.model.demand_m3)

    @cached_property
    def disturbance_m3(self) -> Array:
        """How far demand and the model's error can move a store in a period."""
        return self.swing_m3 + self.model.error_m3

    @cached_property
    def cycling_m3(self) -> Array:
        """Stores × groups: how far a store swings to either side if a pump runs half the time on all its starts."""
        effects_m3, found = self.linear.B.mean(axis=0), []
        for group, span in zip(self.model.groups, self.model.spans, strict=True):
            counts = np.array(group.combinations)
            changes = np.abs(counts[:, None] - counts[None])
            # Of a change between neighbouring combinations, the starts that its scarcest kind of pump has.
            fewest = changes.sum(axis=2) == changes.sum(axis=2)[changes.any(axis=2)].min(initial=len(group.pumps))
            starts = self.limits.max_starts * np.where(changes > 0, list(map(len, group.kinds)), np.inf).min(axis=2)
            steps_m3 = np.abs(effects_m3[:, span, None] - effects_m3[:, None, span])
            found.append((steps_m3 * fewest / starts).max(axis=(1, 2)))
        # Half of a step goes into the store for half of a cycle, and half of that is to either side.
        return np.asarray(np.transpose(found) * self.model.per_day / 2 / 2 / 2)

    @cached_property
    def filled(self) -> Mask:
        """Stores × groups: those that a group raises by a good part of the most that it raises any."""
        effects = self.linear.B.mean(axis=0) / self.model.ranges_m3[:, None]
        by_group = np.transpose([effects[:, span].max(axis=1) for span in self.model.spans])
        return np.asarray(by_group >= self.parameters.main_effect * by_group.max(axis=0))

    @cached_property
    def spell_m3(self) -> Array:
        """By how much demand may be higher for hours on end."""
        return self.swing_m3 - (1 - self.parameters.lasting_demand) * self.radius_m3

    @cached_property
    def gains_m3(self) -> Array:
        """What the stores would gain on the reference trajectory, in such a spell."""
        linear, volumes_m3 = self.linear, self.reference.volumes_m3
        carried_m3 = np.einsum("tsr,tr->ts", linear.A, volumes_m3) - volumes_m3
        return np.asarray(carried_m3 + self.model.mean_day(linear.c) + self.planned_m3(slice(None)) - self.spell_m3)

    def planned_m3(self, combinations: slice) -> Array:
        """What these add to the stores on the reference trajectory."""
        return np.asarray(
            np.einsum("tsk,tk->ts", self.linear.B[..., combinations], self.reference.duties[:, combinations])
        )

    @cached_property
    def _margins_m3(self) -> Array:
        """What demand and model error can do before the next reading; but a small store must keep room to cycle."""
        wanted_m3 = self.disturbance_m3 * (self.lag or 1)
        return np.asarray(np.minimum(wanted_m3, self.parameters.widest_margin * (self.max_m3 - self.min_m3)))

    @cached_property
    def floors_m3(self) -> Array:
        """High enough that the pumps can still hold each store through a spell of high demand."""
        gains_m3 = self.gains_m3.copy()
        for span in self.model.spans:
            effects_m3 = self.linear.B[..., span]
            fills = effects_m3.max(axis=(0, 2)) > -effects_m3.min(axis=(0, 2))
            best_m3 = np.where(self.avoided[:, None, span], -np.inf, effects_m3).max(axis=2)
            gains_m3 += np.where(fills & np.isfinite(best_m3), best_m3 - self.planned_m3(span), 0)
        floors_m3 = self.min_m3 + self._margins_m3
        highest_m3 = self.min_m3 + self.parameters.highest_floor * (self.max_m3 - self.min_m3)
        for t in 2 * list(reversed(range(len(floors_m3)))):
            floors_m3[t - 1] = np.clip(floors_m3[t] - gains_m3[t], floors_m3[t - 1], highest_m3[t - 1])
        return np.asarray(floors_m3)

    @cached_property
    def own_min_m3(self) -> Array:
        """What the user's limits ask for, without any margin."""
        model = self.model
        reserves_m3 = model.lows_m3 + self.limits.reserve * model.ranges_m3
        return np.asarray(np.maximum(store_limits_m3(model, self.limits)[0], reserves_m3))

    @cached_property
    def peak_floors_m3(self) -> Array:
        """Under these, a bar that only saves a demand charge gives way. The user's own limits stay above them."""
        depth_m3 = self.peak_depth * self.model.ranges_m3
        return np.asarray(self.min_m3 - np.clip(self.min_m3 - self.own_min_m3, 0, depth_m3))

    @cached_property
    def ceilings_m3(self) -> Array:
        duties = np.minimum(self.parameters.first_headroom * np.maximum(self.full_penalty, 1), 1)
        headroom_m3 = np.maximum(
            self._margins_m3 * duties, self.parameters.least_headroom * (self.max_m3 - self.min_m3)
        )
        return np.asarray(self.max_m3 - headroom_m3)

    @cached_property
    def floors_ahead_m3(self) -> Array:
        """Now × periods × stores. The horizon ends no lower than the reference, so no plan lives off its storage."""
        per_day = self.model.per_day
        now, ahead = np.indices((per_day, per_day))
        floors_m3 = np.tile(self.floors_m3, (per_day, 1, 1))
        if self.reserves_m3 is not None:
            floors_m3 = np.maximum(floors_m3, self.min_m3 + self.reserves_m3[(ahead - now) % per_day, ahead])
        last = np.arange(per_day) - 1
        floors_m3[last + 1, last] = np.maximum(floors_m3[last + 1, last], self.reference.volumes_m3)
        return np.asarray(np.minimum(floors_m3, self.ceilings_m3))

    @cached_property
    def run_costs(self) -> list[float]:
        """For each group, of one pump in a cheap period."""
        quantile = self.parameters.cheap_quantile
        cheap = [np.quantile(self._usual_costs[:, span].sum(axis=1), quantile) for span in self.model.spans]
        pumps = [np.sum(group.combinations) for group in self.model.groups]
        return list((np.maximum(cheap, 1e-3 * self._scale) / pumps).tolist())

    def costs(self, periods: NDArray[np.int64]) -> tuple[Array, Array]:
        """In these periods, counted from the first day: of each combination, and of each m³ more in a store."""
        prices, t = self.model.prices_at(periods) * self.model.hours, periods % self.model.per_day
        of_duties = prices * self.linear.power_kw[t]
        of_volumes = np.einsum("tk,tks->ts", prices, self.linear.power_by_volume[t])
        if self.day_draws is None:
            return of_duties, of_volumes
        return of_duties + self.day_draws.costs[t], of_volumes + self.day_draws.volume_costs[t]

    @cached_property
    def mean_costs(self) -> Array:
        """Periods × combinations: of running each for the whole period, at the mean day's prices."""
        return self._running_costs(self.model.prices_at(self.model.sampled_periods))

    def _running_costs(self, prices: Array) -> Array:
        energy = self.model.mean_day(prices) * self.linear.power_kw * self.model.hours
        return energy + self.day_draws.costs if self.day_draws else energy

    def horizon_lp(self) -> HorizonLp:
        effects_m3 = np.abs(self.linear.B).mean(axis=0).max(axis=0)
        dearest = self._usual_costs.max(axis=0)
        by_group = [dearest[span].sum() / max(effects_m3[span].sum(), 1e-9) for span in self.model.spans]
        # Water may pass several groups on its way to a store.
        cost_per_m3 = sum(by_group) or 1 / max(float(effects_m3.max()), 1e-9)
        horizon_lp = HorizonLp(self.model, self.linear, self._scale, cost_per_m3, self.full_penalty, self.parameters)
        if self.day_draws and self.day_draws.limited.any():
            horizon_lp.add_draws(self.day_draws.extra_m3, self.day_draws.by_volume, self.reference.volumes_m3)
            horizon_lp.set_draws(0, self.day_draws.spare_m3, np.full(len(self.day_draws.spare_m3), np.inf))
        return horizon_lp

    def repeating_day(self, extra_m3: Array | float = 0.0, periods: NDArray[np.int64] | None = None) -> Plan:
        """The cheapest day that ends as it began, with this much more demand, at the mean prices of these periods."""
        horizon_lp, model = self.horizon_lp(), self.model
        of_duties, of_volumes = self.costs(model.sampled_periods if periods is None else periods)
        horizon_lp.set_costs(
            model.mean_day(of_duties) + self.parameters.barred_factor * self.bar_costs * self.avoided,
            model.mean_day(of_volumes),
        )
        horizon_lp.set_stores(model.mean_day(self.linear.c) - extra_m3, self.floors_m3, self.ceilings_m3)
        return horizon_lp.solve()

    def settled(self) -> "MpcDesign":
        """With a reference trajectory on which the cheapest day and the linear model agree."""
        design, model = self, self.model
        for weight in 1 / (1 + np.arange(self.parameters.linearisations)):
            plan, old = design.repeating_day(), design.reference
            volumes_m3 = np.clip(np.roll(plan.closing_m3, 1, axis=0), model.lows_m3, model.tops_m3)
            volumes_m3 = old.volumes_m3 + weight * (volumes_m3 - old.volumes_m3)
            design = replace(design, reference=Trajectory(volumes_m3, old.duties + weight * (plan.duties - old.duties)))
        return design

    @cached_property
    def _usual_costs(self) -> Array:
        return self._running_costs(np.abs(self.model.prices_at(self.model.sampled_periods)))

    @cached_property
    def _scale(self) -> float:
        return float(self._usual_costs.mean()) or 1.0

    @cached_property
    def bar_costs(self) -> Array:
        """Of running a barred combination. They grow faster than power, so that a cap is passed by little if at all."""
        costs = []
        for span in self.model.spans:
            dearest = self._usual_costs[:, span].max(axis=0)
            costs.append(max(dearest.max(), self._scale) * ((1 + dearest / (dearest.max() or 1.0)) / 2) ** 2)
        return np.asarray(self.parameters.barred_cost * np.concatenate(costs))
