"""Tighten an MPC's design until its trials hold: higher floors, lower ceilings, combinations to avoid, fewer starts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.controllers import MpcController
from analysis.simulation.audit import VACUUM_M
from analysis.simulation.validation import Validation
from analysis.tuning.trials import Trials, periods_with
from networks import progress
from networks.epanet.codes import UNBALANCED, WARNINGS
from networks.profile import Array, Mask
from synthesis.identification.forecast import number_zones
from synthesis.identification.identify import Identification
from synthesis.identification.tank_groups import membership
from synthesis.mpc.controller import Decision
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.peak_power import Charge, halfway, with_charges


def tune(design: MpcDesign, identified: Identification, trials: Trials) -> tuple[MpcDesign, Validation]:
    """The design whose trial had the fewest failed days, the latest among equals; and that trial."""
    pressures, clean, design = _Pressures(identified), 0, replace(design, fine_tolerance=True)
    tried: list[tuple[MpcDesign, Validation]] = []
    rounds = design.parameters.trials
    # Under today's service, each further group is a further way to miss a limit.
    clean_rounds = max(design.parameters.clean_trials, len(design.model.groups) if trials.min_fill else 0)
    misses = np.zeros(1)
    for number in range(rounds):
        progress.stage("Tightening the policy in trial %d of at most %d", number + 1, rounds)
        controller = MpcController(design)
        controller.decisions = []
        trial = trials.run(controller, number)
        if design.fine_tolerance and trial.cut_short:
            design = replace(design, fine_tolerance=False)
            continue
        tried.append((design, trial))
        hopeless = number >= 4 and min(each.failed_days / max(each.days, 1) for _, each in tried) > 0.7
        if not trial.complete_days or trial.broken_days or hopeless:
            break
        tightening = _Tightening(design, trial, controller.decisions[: len(trial.series["cost"])], identified.dry)
        tightening.empty_tanks()
        tightening.low_tanks(trials.fill_deficits(trial))
        if not (trials.min_fill and number == 0 and tightening.changed):  # pressures will rise with the floors
            deficits_m = trials.deficits_m(trial)
            misses = misses + (deficits_m > 0).reshape(trial.days, -1, len(trial.monitored)).any(axis=1).sum(axis=0)
            # One harsh day under today's pressure, in all trials so far, is not worth a pump that runs at every peak.
            excused = (misses < 2) & np.isin(trial.monitored, list(trials.spare_m))
            deficits_m[:, excused] = np.minimum(deficits_m[:, excused], 0)
            tightening.low_pressures(deficits_m, pressures, all_day=bool(trials.min_fill))
        tightening.other_faults()
        tightening.groups_out_of_starts()
        if trials.min_fill and number == 0:
            tightening.save_starts()
        if trials.min_fill and number == 1:
            tightening.cheap_margins()
        held = trials.min_fill and not trials.missed_days(trial)
        clean = clean + 1 if held or not tightening.changed else 0
        if clean == clean_rounds:
            break
        design = tightening.design() if tightening.changed else design
    best, trial = min(reversed(tried or [(design, trial)]), key=lambda each: _badness(each[1], trials))
    return replace(best, fine_tolerance=design.fine_tolerance), trial


def cap_power(
    design: MpcDesign, trial: Validation, charges: Sequence[Charge], trials: Trials
) -> tuple[MpcDesign, Validation]:
    """Of caps on power that allow for more and for less demand, that whose trial is cheapest and no less safe."""
    tried = [(design, trials.run(MpcController(design), design.parameters.trials))]
    proposed = [with_charges(design, charges, m3) for m3 in (design.swing_m3, design.spell_m3, 0 * design.spell_m3)]
    for candidate in (*proposed, *(halfway(design, each, charges) for each in proposed[:2])):
        if not any(np.array_equal(candidate.avoided, known.avoided) for known, _ in tried):
            tried.append((candidate, trials.run(MpcController(candidate), design.parameters.trials)))
    worst = max(_badness(trial, trials), _badness(tried[0][1], trials))
    return min((each for each in tried if _badness(each[1], trials) <= worst), key=lambda each: each[1].mean_cost)


def _badness(trial: Validation, trials: Trials) -> tuple[bool, int, float]:
    if not trial.complete_days:
        return True, 100, 1.0
    unmet = trial.by_day("unmet_m3").sum() / (trial.network.daily_demand_m3 * trial.days)
    return bool(trial.broken_days), round(100 * unmet), len(trials.missed_days(trial)) / trial.days


class _Pressures:
    """How the pressure at a junction answers to each store and each combination, fitted to the excitation."""

    def __init__(self, identified: Identification) -> None:
        self._fit, self._stores = identified.fit, len(identified.model.stores)

    def slopes(self, junction: int) -> tuple[Array, Array]:
        """In m: for each store from empty to full, and for each combination."""
        samples, pressures_m = self._fit.samples, self._fit.excitation.pressures_m[:, junction]
        rows = (pressures_m > 10 * VACUUM_M) & ~self._fit.excitation.emptied.any(axis=1)
        rows = rows if rows.sum() > 2 * samples.features.shape[1] else np.ones_like(rows)
        design = np.hstack([samples.features, samples.running])[rows]
        target = np.maximum(pressures_m[rows], 10 * VACUUM_M)
        values: Any = np.linalg.solve(design.T @ design + 1e-4 * np.eye(design.shape[1]), design.T @ target)
        return values[1 : 1 + self._stores], values[samples.features.shape[1] :]


class _Tightening:
    """Volumes here are fills, from 0 to 1. A row is a period of the trial."""

    def __init__(self, design: MpcDesign, trial: Validation, decisions: list[Decision], left_dry: Mask) -> None:
        model, network = design.model, trial.network
        self._old, self._trial, self._model, self._tuning = design, trial, model, design.parameters
        self._tanks = tuple(tank.name for tank in network.tanks)
        self._inside = membership(model.stores, self._tanks)
        self._was_low, self._was_high = model.fills(design.min_m3), model.fills(design.max_m3)
        self._low, self._high = self._was_low.copy(), self._was_high.copy()
        self._avoided, self._switch_penalty = design.avoided.copy(), design.switch_penalty.copy()
        self._full_penalty = design.full_penalty.copy()
        ends = [model.fills(trial.series[key] @ self._inside) for key in ("opening_m3", "closing_m3")]
        self._least, self._most = np.minimum(*ends), np.maximum(*ends)
        self._t = np.arange(len(self._least)) % model.per_day
        self._ran = np.array([decision.duties for decision in decisions]) > 0
        self._out_of_starts = np.array([decision.out_of_starts for decision in decisions])
        effects = np.abs(design.linear.B).mean(axis=0) / model.ranges_m3[:, None]
        by_group = np.transpose([effects[:, span].max(axis=1) for span in model.spans])
        self._moves = by_group > 0.3 * by_group.max(axis=0)  # stores × groups
        zone_of_junction, self._zone_of_tank = number_zones(network)
        zones = dict(zip((junction.name for junction in network.junctions), zone_of_junction, strict=True))
        self._zone_of_watched = np.array([zones[name] for name in trial.monitored])
        self._dry, self._full = self._tanks_at("tank_empty") & ~left_dry, self._tanks_at("tank_full")
        # A tank that the INP starts empty, or a store that it starts under the floor, is no fault of the plan.
        self._settled = np.arange(len(self._t)) >= model.per_day // 2
        for event in trial.log:  # nor is what follows from a step that did not converge
            if event.detail == WARNINGS[UNBALANCED]:
                row = (event.day - 1) * model.per_day + event.time_s // model.period_s
                self._settled[row + 1 : row + model.per_day] &= self._dry[max(row - 1, 0)].any()
        self._troubled = np.zeros(self._least.shape, dtype=bool)

    @property
    def changed(self) -> bool:
        old = self._old
        pairs = (self._low, self._was_low), (self._high, self._was_high), (self._switch_penalty, old.switch_penalty)
        return any(np.abs(new - was).max() > 1e-3 for new, was in pairs) or bool((self._avoided != old.avoided).any())

    def design(self) -> MpcDesign:
        model = self._model
        low, high = (model.lows_m3 + fills * model.ranges_m3 for fills in (self._low, self._high))
        limited = replace(self._old, min_m3=low, max_m3=high, avoided=self._avoided)
        return replace(limited, switch_penalty=self._switch_penalty, full_penalty=self._full_penalty).settled()

    def empty_tanks(self) -> None:
        """The tank's store gets a floor above the volume at which that happened; or, if it has none, its zone's do."""
        began = periods_with(self._trial, {"tank_empty"}, self._tanks) & self._settled[:, None]
        began[1:] &= ~self._dry[:-1]
        for tank in np.flatnonzero(self._dry[self._settled].any(axis=0)).tolist():
            rows = began[:, tank] if began[:, tank].any() else self._dry[:, tank] & self._settled
            for store in self._stores_of(tank):
                self._troubled[rows, store] = True
                if self._for_want_of_starts(store)[rows].all():
                    continue  # a higher floor would leave less room to cycle in, and take more starts
                emptied_at = max(np.quantile(self._least[rows, store], 0.8), self._was_low[:, store].min())
                self._raise(store, np.ones(self._model.per_day, dtype=bool), emptied_at + self._tuning.step)

    def low_tanks(self, deficits: Array) -> None:
        """A tank that fell under its least fill raises its store's floor by as much."""
        model, low = self._model, (deficits > 0) & self._settled[:, None]
        # The plan keeps a margin above the least volume, and that margin rises with it.
        margins = model.fills(self._old.floors_m3) - self._was_low
        least = model.fills(self._trial.series["lowest_m3"] @ self._inside) - margins[self._t]
        for tank in np.flatnonzero(low.any(axis=0)).tolist():
            rows = low[:, tank]
            for store in self._stores_of(tank):
                self._troubled[rows, store] = True
                if not self._for_want_of_starts(store)[rows].all():
                    needed = np.maximum(least[rows, store], self._was_low[:, store].min()) + deficits[rows, tank]
                    self._raise(store, np.ones(model.per_day, dtype=bool), float(needed.max()))

    def low_pressures(self, deficits_m: Array, pressures: _Pressures, all_day: bool) -> None:
        """More water in the store that bears on the junction, if that is enough; else another combination.

        With `all_day`, a combination is barred wherever it would have failed, whether it ran there or not.
        """
        model, step, near_m = self._model, self._tuning.step, self._tuning.near_m
        most_fill = self._tuning.fill_for_pressure
        zone_dry = self._dry @ np.equal.outer(self._zone_of_tank, range(max(self._zone_of_watched) + 1))
        deficits_m = np.where(zone_dry[:, self._zone_of_watched] & (deficits_m > 1), -np.inf, deficits_m)
        deficits_m[~self._settled] = -np.inf
        demand_m3, rows = model.mean_day(model.demand_m3), np.arange(len(deficits_m)).reshape(-1, model.per_day)
        worst_m = deficits_m.max(axis=0)
        tightest = min((worst_m > -near_m).sum(), self._tuning.most_junctions)
        for junction in np.argsort(-worst_m, kind="stable")[:tightest].tolist():
            by_store, by_combination = pressures.slopes(junction)
            store, deficit_m = int(by_store.argmax()), deficits_m[:, junction]
            # The fill at which the pressure would just have held, also where it came near to failing.
            needed = np.where(deficit_m > -near_m, self._least[:, store] + deficit_m / max(by_store[store], 1e-9), -1)
            needed[(deficit_m <= 0) & (needed > most_fill)] = -1
            # A little more water costs less than a pump that must run at the peak.
            by_storage = needed.max() < min(self._was_low[:, store].max() + 4 * step, most_fill)
            bar = all_day and deficit_m.max() > 0 and not by_storage
            if bar and self._avoid_all_day(deficit_m, by_combination, by_store[store]):
                continue
            for t, row in enumerate(rows[needed[rows].argmax(axis=0), range(model.per_day)].tolist()):
                if needed[row] > most_fill and self._avoid(t, self._ran[row], by_combination, deficit_m[row]):
                    continue
                least = self._was_low[t, store] + step / 6
                if needed[row] < self._tuning.highest_least_fill and (deficit_m[row] > 0 or needed[row] > least):
                    self._troubled[row, store] |= deficit_m[row] > 0
                    busier = demand_m3[:, store] >= 0.99 * demand_m3[t, store]
                    self._raise(store, busier | np.roll(busier, -1), max(needed[row], least))

    def other_faults(self) -> None:
        """A warning or lost water beside a full tank lowers the ceiling; one that comes with a combination bars it."""
        trial, model = self._trial, self._model
        warned = replace(trial, log=tuple(e for e in trial.log if e.detail != "negative pressures"))
        rows = periods_with(warned, {"epanet_warning", "water_vanishes", "overflow"})[:, 0] & ~self._dry.any(axis=1)
        rows &= self._settled
        usually_full = self._full.mean(axis=0) > 0.9
        full = (self._full & ~usually_full) @ self._inside > 0
        starts = trial.by_day("starts")[:, [trial.sources.index(name) for name in model.pumps]]
        if (starts > self._old.max_starts).any():
            rows |= full.any(axis=1) & (self._most > 0.99).any(axis=1)  # a full tank has been stopping a pump
        for store in np.flatnonzero(full[rows].any(axis=0)):
            self._troubled[rows & full[:, store], store] = True
            self._full_penalty[store] = min(max(2.5 * self._full_penalty[store], 1), self._tuning.most_full_penalty)
            was, step = self._was_high[:, store].max(), self._tuning.step
            ceiling = max(min(self._most[rows & full[:, store], store].min(), was) - step / 2, was - 2 * step)
            if len(model.stores[store].tanks) == 1 or self._low[:, store].max() > 0.3:
                ceiling = max(ceiling, self._tuning.lowest_ceiling)  # an empty tank is worse than a full one
            self._high[:, store] = np.maximum(ceiling, self._low[:, store].max() + self._tuning.narrowest_band)
        rows &= ~full.any(axis=1)
        if rows.any():
            suspects = self._ran[rows].mean(axis=0) >= 0.8
            rates = np.where(suspects, self._ran[rows].sum(axis=0) / np.maximum(self._ran.sum(axis=0), 1), 0)
            k = int(rates.argmax())
            span = next(span for span in model.spans if k < span.stop)
            has_choice = (~self._avoided[:, span]).sum(axis=1).min() > 2
            if k != span.start and rates[k] > max(2 * rows.mean(), 0.2) and has_choice:
                self._avoided[:, k] = True

    def groups_out_of_starts(self) -> None:
        """A group that was out of starts while its store was in trouble is to switch less readily."""
        factors = np.where(((self._troubled @ self._moves) & self._out_of_starts).any(axis=0), 2, 1)
        self._switch_penalty = np.minimum(self._switch_penalty * factors, self._tuning.most_switch_penalty)

    def cheap_margins(self) -> None:
        """A store's tanks drift further apart in a long run than in a trial. Allow for that where it is cheap."""
        model = self._model

        def cost() -> float:
            return replace(self._old, min_m3=model.lows_m3 + self._low * model.ranges_m3).repeating_day().objective

        least = cost()
        for store, t in np.ndindex(len(model.stores), model.per_day):
            if len(model.stores[store].tanks) > 1:
                was = float(self._low[t, store])
                floor = min(was + self._tuning.step, self._tuning.highest_cheap_fill)
                self._raise(store, np.arange(model.per_day) == t, floor)
                if cost() - least > self._tuning.cheap_margin * abs(least):
                    self._low[t, store] = was

    def save_starts(self) -> None:
        """Today's service leaves less room to cycle in. If any group ran out of starts, all switch less readily."""
        if self._out_of_starts.any():
            self._switch_penalty = self._tuning.service_switch_factor * self._old.switch_penalty

    def _for_want_of_starts(self, store: int) -> Mask:
        can_slow = self._switch_penalty < self._tuning.most_switch_penalty
        return np.asarray(self._out_of_starts @ (self._moves[store] & can_slow))

    def _raise(self, store: int, periods: Mask, floor: float) -> None:
        floor = min(floor, self._tuning.highest_least_fill, self._high[:, store].min() - self._tuning.narrowest_band)
        self._low[periods, store] = np.maximum(self._low[periods, store], floor)

    def _avoid(self, t: int, ran: Mask, by_combination: Array, deficit_m: float) -> bool:
        """In this period, bar what ran and what is no better, in the group whose change gives the most pressure."""
        options = []
        for span in self._model.spans:
            slopes_m, allowed = by_combination[span], ~self._avoided[t, span]
            options.append((slopes_m[allowed].max() - slopes_m[ran[span]].min(), slopes_m[ran[span]].min(), span))
        gain_m, worst_m, span = max(options, key=lambda option: option[0])
        if gain_m < 0.5 * deficit_m:
            return False
        self._avoided[t, span] |= by_combination[span] <= worst_m + min(0.5 * deficit_m, 0.9 * gain_m)
        return True

    def _avoid_all_day(self, deficit_m: Array, by_combination: Array, by_store_m: float) -> bool:
        """In the group whose change gives the most pressure, reckon each period again with each combination.

        Returns False, and bars nothing, where filling the store would give more.
        """
        worst, options = int(deficit_m.argmax()), []
        for span in self._model.spans:
            slopes_m = by_combination[span]
            ran_m = np.where(self._ran[:, span], slopes_m, np.inf).min(axis=1)
            options.append((slopes_m[~self._avoided[self._t[worst], span]].max() - ran_m[worst], ran_m, span))
        gain_m, ran_m, span = max(options, key=lambda option: option[0])
        if gain_m < max(0.5 * deficit_m[worst], by_store_m):
            return False
        needed_m = (deficit_m + ran_m).reshape(-1, self._model.per_day).max(axis=0) + self._tuning.near_m
        best_m = np.where(self._avoided[:, span], -np.inf, by_combination[span]).max(axis=1)
        self._avoided[:, span] |= by_combination[span] < np.minimum(needed_m, best_m - 0.1 * gain_m)[:, None]
        return True

    def _stores_of(self, tank: int) -> list[int]:
        near = np.equal(self._zone_of_tank, self._zone_of_tank[tank])
        own = self._inside[tank] if self._inside[tank].any() else self._inside[near].any(axis=0)
        return list(np.flatnonzero(own).tolist())

    def _tanks_at(self, kind: str) -> Mask:
        return periods_with(self._trial, {kind}, self._tanks, throughout=True)
