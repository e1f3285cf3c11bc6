"""What one trial's empty, low and full tanks ask of a design: higher floors, lower ceilings and fewer starts."""

from dataclasses import replace

import numpy as np

from analysis.simulation.validation import Validation
from analysis.tuning.trials import periods_with
from networks.profile import Array, Mask
from synthesis.identification.forecast import number_zones
from synthesis.identification.tank_groups import membership
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.switcher import Decision

_SAME = 1e-3  # in a fill or a switch penalty


class Tightening:
    """Volumes here are fills, from 0 to 1. A row is a period of the trial."""

    def __init__(self, design: MpcDesign, trial: Validation, decisions: list[Decision], left_dry: Mask) -> None:
        model, network = design.model, trial.network
        self.old, self.trial, self._model, self._tuning = design, trial, model, design.parameters
        self._tanks = tuple(tank.name for tank in network.tanks)
        self._inside = membership(model.stores, self._tanks)
        self.was_low, self._was_high = model.fills(design.min_m3), model.fills(design.max_m3)
        self._low, self._high = self.was_low.copy(), self._was_high.copy()
        self.avoided, self._switch_penalty = design.avoided.copy(), design.switch_penalty.copy()
        self._full_penalty = design.full_penalty.copy()
        ends = [model.fills(trial.series[key] @ self._inside) for key in ("opening_m3", "closing_m3")]
        self.least, self._most = np.minimum(*ends), np.maximum(*ends)
        self.ran = np.array([decision.duties for decision in decisions]) > 0
        self._out_of_starts = np.array([decision.out_of_starts for decision in decisions])
        _, self._zone_of_tank = number_zones(network)
        empty, self._full = self._tanks_at("tank_empty"), self._tanks_at("tank_full")
        # No floor helps a tank that is empty even while its store stands above the highest floor.
        high = (self.least > self._tuning.highest_least_fill) @ self._inside.T > 0
        self._left_dry = left_dry
        self.dry = empty & ~left_dry & ((empty & high).sum(axis=0) <= high.sum(axis=0) / 2)
        # A tank that the INP starts empty, or a store that it starts under the floor, is no fault of the plan.
        self.settled = np.arange(len(self.least)) >= model.per_day // 2
        self.troubled = np.zeros(self.least.shape, dtype=bool)

    @property
    def changed(self) -> bool:
        old = self.old
        pairs = (self._low, self.was_low), (self._high, self._was_high), (self._switch_penalty, old.switch_penalty)
        return any(np.abs(new - was).max() > _SAME for new, was in pairs) or bool((self.avoided != old.avoided).any())

    def design(self) -> MpcDesign:
        model = self._model
        low, high = (model.lows_m3 + fills * model.ranges_m3 for fills in (self._low, self._high))
        limited = replace(self.old, min_m3=low, max_m3=high, avoided=self.avoided)
        return replace(limited, switch_penalty=self._switch_penalty, full_penalty=self._full_penalty).settled()

    def empty_tanks(self) -> None:
        """The tank's store gets a floor above the volume at which that happened; or, if it has none, its zone's do."""
        began = periods_with(self.trial, {"tank_empty"}, self._tanks) & self.settled[:, None]
        began[1:] &= ~self.dry[:-1]
        for tank in np.flatnonzero(self.dry[self.settled].any(axis=0)).tolist():
            rows = began[:, tank] if began[:, tank].any() else self.dry[:, tank] & self.settled
            for store in self._stores_of(tank):
                if (blamed := self._blame_floor(store, rows)).any():
                    emptied_at = max(self.least[blamed, store].max(), self.was_low[:, store].min())
                    self.raise_floor(store, slice(None), emptied_at + self._tuning.step)

    def low_tanks(self, deficits: Array) -> None:
        """A tank that fell under its least fill raises its store's floor by as much."""
        model, low = self._model, (deficits > 0) & self.settled[:, None]
        # The plan keeps a margin above the least volume, and that margin rises with it.
        margins = np.resize(model.fills(self.old.floors_m3) - self.was_low, self.least.shape)
        least = model.fills(self.trial.series["lowest_m3"] @ self._inside) - margins
        for tank in np.flatnonzero(low.any(axis=0)).tolist():
            for store in self._stores_of(tank):
                if (rows := self._blame_floor(store, low[:, tank])).any():
                    needed = np.maximum(least[rows, store], self.was_low[:, store].min()) + deficits[rows, tank]
                    self.raise_floor(store, slice(None), float(needed.max()))

    def lagging_tanks(self) -> None:
        """A tank that shares its store is to stay a step above the reserve, as it scatters more than the store does."""
        shares = self._inside @ (self._inside.sum(axis=0) > 1) > 0
        deficits = self.trial.limits.reserve + self._tuning.step - self.trial.lowest_fills()
        deficits[: self._model.per_day] = 0
        self.low_tanks(deficits * (shares & ~self._left_dry))

    def levels(self) -> bool:
        """A tank that came near a limit on its level moves its store's limit, in those periods. Returns if none did."""
        model, trial = self._model, self.trial
        room = self._tuning.least_headroom
        held = True
        for at, tank in enumerate(trial.network.tanks):
            if tank.name not in trial.limits.tanks:
                continue
            least_m, most_m = trial.limits.levels_m(tank, model.period_s)
            lowest_m, highest_m = (tank.level_m(trial.series[key][:, at]) for key in ("lowest_m3", "highest_m3"))
            span_m = tank.levels_m[-1] - tank.levels_m[0]
            under = self._by_period((np.resize(least_m, len(lowest_m)) - lowest_m) / span_m + room)
            over = self._by_period((highest_m - np.resize(most_m, len(highest_m))) / span_m + room)
            under *= np.maximum(least_m, np.roll(least_m, -1)) > tank.levels_m[0]
            over *= np.minimum(most_m, np.roll(most_m, -1)) < tank.levels_m[-1]
            held &= max(under.max(), over.max()) <= room
            for store in self._stores_of(at):
                low, high = self._low[:, store], self._high[:, store]
                low[:] = np.maximum(low, np.minimum(self.was_low[:, store] + under, high - 2 * room))
                high[:] = np.minimum(high, np.maximum(self._was_high[:, store] - over, low + 2 * room))
        return held

    def _by_period(self, excess: Array) -> Array:
        """After the first day, the most at each period's end. A limit holds at both ends of its period."""
        worst = excess.reshape(-1, self._model.per_day)[1:].max(axis=0, initial=0)
        return np.asarray(np.maximum(worst, np.roll(worst, -1)))

    def full_tanks(self) -> None:
        """A warning, lost water or a stopped pump beside a full tank lowers its store's ceiling."""
        trial, model, tuning = self.trial, self._model, self._tuning
        warned = replace(trial, log=tuple(e for e in trial.log if e.detail != "negative pressures"))
        rows = periods_with(warned, {"epanet_warning", "water_vanishes", "overflow"})[:, 0] & ~self.dry.any(axis=1)
        rows &= self.settled
        mostly_full = self._full.mean(axis=0) > 0.5
        full = (self._full & ~mostly_full) @ self._inside > 0
        starts = trial.by_day("starts")[:, np.isin(trial.sources, model.pumps)]
        if (starts > self.old.limits.max_starts).any():
            rows |= full.any(axis=1) & (self._most > 1 - tuning.least_headroom / 2).any(axis=1)
        for store in np.flatnonzero(full[rows].any(axis=0)):
            self.troubled[rows & full[:, store], store] = True
            self._full_penalty[store] = np.clip(2 * self._full_penalty[store], 1, tuning.most_full_penalty)
            was, step = self._was_high[:, store].max(), tuning.step
            ceiling = max(min(self._most[rows & full[:, store], store].min(), was) - step / 2, was - 2 * step)
            # One of several tanks may be full long before its store is.
            ceiling = max(ceiling, tuning.lowest_ceiling if len(model.stores[store].tanks) == 1 else 0)
            ceiling = max(ceiling, self._low[:, store].max() + tuning.narrowest_band)
            is_limited = any(tank.name in trial.limits.tanks for tank in model.stores[store].tanks)
            self._high[:, store] = np.minimum(ceiling, self._high[:, store]) if is_limited else ceiling

    def groups_out_of_starts(self, in_trouble: bool = True) -> None:
        """A group that was out of starts, by default while its store was in trouble, is to switch less readily."""
        mattered = self.troubled @ self.old.filled if in_trouble else True
        factors = np.where((mattered & self._out_of_starts).any(axis=0), 2, 1)
        self._switch_penalty = np.minimum(self._switch_penalty * factors, self._tuning.most_switch_penalty)

    def cheap_margins(self) -> None:
        """A store's tanks drift further apart in a long run than in a trial. Allow for that where it is cheap."""
        model = self._model

        def cost() -> float:
            return replace(self.old, min_m3=model.lows_m3 + self._low * model.ranges_m3).repeating_day().objective

        least = cost()
        for store, t in np.ndindex(len(model.stores), model.per_day):
            if len(model.stores[store].tanks) > 1:
                was = float(self._low[t, store])
                self.raise_floor(store, slice(t, t + 1), min(was + self._tuning.step, self._tuning.highest_cheap_fill))
                if cost() - least > self._tuning.cheap_margin * abs(least):
                    self._low[t, store] = was

    def raise_floor(self, store: int, periods: Mask | slice, floor: float) -> None:
        floor = min(floor, self._tuning.highest_least_fill, self._high[:, store].min() - self._tuning.narrowest_band)
        self._low[periods, store] = np.maximum(self._low[periods, store], floor)

    def _blame_floor(self, store: int, rows: Mask) -> Mask:
        """Note the store's trouble in these rows, and return those that did not follow from a want of starts.

        For the others, a higher floor would leave less room to cycle in, and take still more starts.
        """
        self.troubled[rows, store] = True
        can_slow = self._switch_penalty < self._tuning.most_switch_penalty
        starved = self._out_of_starts @ (self.old.filled[store] & can_slow)
        for row in np.flatnonzero(rows[1:]) + 1:  # the store stays low for a while after its starts come back
            starved[row] |= starved[row - 1] and rows[row - 1]
        return np.asarray(rows & ~starved)

    def _stores_of(self, tank: int) -> list[int]:
        near = np.equal(self._zone_of_tank, self._zone_of_tank[tank])
        own = self._inside[tank] if self._inside[tank].any() else self._inside[near].any(axis=0)
        return list(np.flatnonzero(own).tolist())

    def _tanks_at(self, kind: str) -> Mask:
        return periods_with(self.trial, {kind}, self._tanks, throughout=True)
