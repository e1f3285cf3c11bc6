"""What a trial's low pressures ask of a design: more water in a store, or a bar on a combination of pumps."""

from typing import Any

import numpy as np

from analysis.simulation.solved import VACUUM_M
from analysis.tuning.tightening import Tightening
from analysis.tuning.trials import Trials
from networks.profile import Array
from synthesis.identification.forecast import number_zones
from synthesis.identification.identify import Identification

_CUT_OFF_M = 10 * VACUUM_M  # EPANET gives a junction that is cut off any pressure under this


class PressureLimits:
    """It remembers, over all trials, on how many days each junction has missed its minimum."""

    def __init__(self, identified: Identification, trials: Trials) -> None:
        self._fit, self._model, self._trials = identified.fit, identified.model, trials
        self._misses = np.zeros(1)
        zone_of_junction, self._zone_of_tank = number_zones(trials.network)
        self._zones = dict(zip((each.name for each in trials.network.junctions), zone_of_junction, strict=True))

    def tighten(self, limits: Tightening) -> None:
        """More water in the store that bears on the junction, if that is enough; else another combination.

        Under today's service, a combination is barred wherever it would have failed, whether it ran there or not.
        """
        model, tuning, deficits_m = self._model, limits.old.parameters, self._deficits_m(limits)
        demand_m3, rows = model.mean_day(model.demand_m3), np.arange(len(deficits_m)).reshape(-1, model.per_day)
        worst_m, most_fill = deficits_m.max(axis=0), tuning.fill_for_pressure
        tightest = min((worst_m > -tuning.near_m).sum(), tuning.most_junctions)
        for junction in np.argsort(-worst_m, kind="stable")[:tightest].tolist():
            by_store, by_combination = self._slopes_m(junction)
            store, deficit_m = int(by_store.argmax()), deficits_m[:, junction]
            # The fill at which the pressure would just have held, also where it came near to failing.
            needed = limits.least[:, store] + deficit_m / max(by_store[store], 1e-9)
            needed[(deficit_m <= -tuning.near_m) | ((deficit_m <= 0) & (needed > most_fill))] = -1
            all_day = self._trials.aims.min_fill and deficit_m.max() > 0 and needed.max() >= most_fill
            if all_day and self._avoid_all_day(limits, deficit_m, by_combination, by_store[store]):
                continue
            for t, row in enumerate(rows[needed[rows].argmax(axis=0), range(model.per_day)].tolist()):
                if needed[row] > most_fill and self._avoid(limits, row, by_combination, deficit_m[row]):
                    continue
                least = limits.was_low[t, store] + tuning.least_headroom / 2
                if needed[row] < tuning.highest_least_fill and (deficit_m[row] > 0 or needed[row] > least):
                    limits.troubled[row, store] |= deficit_m[row] > 0
                    busier = demand_m3[:, store] >= (1 - 1e-3) * demand_m3[t, store]
                    limits.raise_floor(store, busier | np.roll(busier, -1), max(needed[row], least))

    def _deficits_m(self, limits: Tightening) -> Array:
        """Rows × junctions, without what a dry tank in the junction's zone explains."""
        trial, trials = limits.trial, self._trials
        deficits_m = trials.deficits_m(trial)
        by_day = (deficits_m > 0).reshape(trial.days, -1, len(trial.monitored)).any(axis=1)
        self._misses = self._misses + by_day.sum(axis=0)
        # One harsh day under today's pressure, in all trials so far, is not worth a pump that runs at every peak.
        excused = (self._misses < 2) & np.isin(trial.monitored, list(trials.aims.pressures_m))
        deficits_m[:, excused] = np.minimum(deficits_m[:, excused], 0)
        zone_dry = limits.dry @ np.equal.outer(self._zone_of_tank, [self._zones[name] for name in trial.monitored])
        deficits_m[zone_dry & (deficits_m > 2 * limits.old.parameters.near_m)] = -np.inf
        deficits_m[~limits.settled] = -np.inf
        return deficits_m

    def _slopes_m(self, junction: int) -> tuple[Array, Array]:
        """Of its pressure, fitted to the excitation: for each store from empty to full, and for each combination."""
        samples, pressures_m = self._fit.samples, self._fit.excitation.pressures_m[:, junction]
        rows = (pressures_m > _CUT_OFF_M) & ~self._fit.excitation.emptied.any(axis=1)
        rows = rows if rows.sum() > 2 * samples.features.shape[1] else np.ones_like(rows)
        design = np.hstack([samples.features, samples.running])[rows]
        target = np.maximum(pressures_m[rows], _CUT_OFF_M)
        values: Any = np.linalg.solve(design.T @ design + 1e-4 * np.eye(design.shape[1]), design.T @ target)
        return values[1 : 1 + len(self._model.stores)], values[samples.features.shape[1] :]

    def _avoid(self, limits: Tightening, row: int, by_combination: Array, deficit_m: float) -> bool:
        """In this period, bar what ran and what is no better, in the group whose change gives the most pressure."""
        avoided, options = limits.avoided[row % self._model.per_day], []
        for span in self._model.spans:
            slopes_m = by_combination[span]
            worst_m = slopes_m[limits.ran[row, span]].min()
            options.append((slopes_m[~avoided[span]].max() - worst_m, worst_m, span))
        gain_m, worst_m, span = max(options, key=lambda option: option[0])
        if gain_m < deficit_m / 2:
            return False
        avoided[span] |= by_combination[span] <= worst_m + min(deficit_m, gain_m) / 2
        return True

    def _avoid_all_day(self, limits: Tightening, deficit_m: Array, by_combination: Array, by_store_m: float) -> bool:
        """In the group whose change gives the most pressure, reckon each period again with each combination.

        Returns False, and bars nothing, where filling the store would give more.
        """
        worst, per_day, near_m, options = int(deficit_m.argmax()), self._model.per_day, limits.old.parameters.near_m, []
        for span in self._model.spans:
            slopes_m = by_combination[span]
            ran_m = np.where(limits.ran[:, span], slopes_m, np.inf).min(axis=1)
            options.append((slopes_m[~limits.avoided[worst % per_day, span]].max() - ran_m[worst], ran_m, span))
        gain_m, ran_m, span = max(options, key=lambda option: option[0])
        if gain_m < max(deficit_m[worst] / 2, by_store_m):
            return False
        needed_m = (deficit_m + ran_m).reshape(-1, per_day).max(axis=0) + near_m
        best_m = np.where(limits.avoided[:, span], -np.inf, by_combination[span]).max(axis=1)
        limits.avoided[:, span] |= (
            by_combination[span] < np.minimum(needed_m, best_m - min(near_m, gain_m / 2))[:, None]
        )
        return True
