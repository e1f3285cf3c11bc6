"""What the MPC and the affine rule make of an operator's readings: their controller, taken through those in turn."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from analysis.readings.history import METER, History, When, stored_m3
from analysis.readings.pump_log import MOSTLY, PumpLog, Setting, StallWatch
from networks.profile import DAY_S, Array, Mask, Profile
from networks.support.display import VOLUME
from networks.support.words import some
from synthesis.controllers.switching import FALLBACK_REASON
from synthesis.identification.tank_groups import membership
from synthesis.mpc.duty_rotation import DutyRotation
from synthesis.mpc.policy import PumpPolicy
from synthesis.mpc.switcher import Decision

_EXACTLY = 1e3  # the weight of a condition among least squares


class Followed(NamedTuple):
    decisions: list[Decision]  # for a day from the coming period, if demand is as expected
    volumes_m3: Array  # of each store, at the edges of those periods
    out: list[str]  # pumps that the plan does without
    warnings: list[str]
    notes: list[str]


def switching_from_readings(policy: PumpPolicy, history: History, price: Profile | None, when: When) -> Followed:
    # From a day's start, so that readings of only the last few days give the same past settings all day long.
    per_day = policy.design.model.per_day
    if (skipped := -history.first % per_day) < history.last - history.first:
        history = history.extended(earlier=-skipped)
    replay = _Replay(policy, history, price, when)
    for row in range(history.last - history.first):
        replay.through(row)
    return replay.ahead()


class _Replay:
    def __init__(self, policy: PumpPolicy, history: History, price: Profile | None, when: When) -> None:
        design, model = policy.design, policy.design.model
        if price is not None:
            design = replace(design, model=replace(model, prices=(price,) * len(model.prices)))
        self._policy, self._history, self._when = policy, history, when
        self._design, self._model = design, model
        inside = membership(model.stores, [tank.name for store in model.stores for tank in store.tanks]) > 0
        by_store = zip(model.stores, inside.T, strict=True)
        self._readings_m3 = np.transpose([stored_m3(history.volumes_m3[:, own], each.tanks) for each, own in by_store])
        self._is_sure = ~(np.isnan(history.volumes_m3) @ inside)
        tops_m3 = [tank.max_m3 - METER * tank.usable_m3 for store in model.stores for tank in store.tanks]
        self._is_full = (history.volumes_m3 > tops_m3) @ inside
        self._is_sure[-1] &= not history.late_s
        self._switcher = policy.switcher(design, history.first)
        self._log = PumpLog(model, history)
        self._watch = StallWatch(model, history.last)
        self._allowed_m3 = np.maximum(policy.spread.radius_m3, design.disturbance_m3) + METER * model.ranges_m3
        self._group_of_pump = np.repeat(range(len(model.groups)), [len(group.pumps) for group in model.groups])
        self._expected_m3: Array | None = None
        self._warnings: dict[str, tuple[int, str]] = {}  # the latest of each kind, with its period
        self._notes: dict[str, tuple[int, str]] = {}
        # The operator's word holds from when each pump last ran.
        ran = self._log.shares > 0
        self._unavailable_from = {
            name: np.flatnonzero(np.append(True, ran[:-1, model.pumps.index(name)]))[-1]
            for name in history.unavailable
            if name in model.pumps
        }

    def through(self, row: int) -> None:
        """Decide a past period, and put the controller right by what the readings show of it."""
        switcher, log, period = self._switcher, self._log, self._history.first + row
        running = set().union(*(rotation.running for rotation in switcher.rotations))
        is_logged = np.isfinite(log.shares[row]).any() or bool(self._history.shared_m3h)
        rotations = list(map(copy.deepcopy, switcher.rotations)) if is_logged else []
        decision = self._decide(row)
        setting = Setting.of(self._model, decision, running)
        log.take_station_meters(row, setting)
        missed, unasked = log.astray(row, setting)
        astray = missed | unasked
        self._watch.note(period, setting, log.shares[row], (missed & self._has_room(row), unasked), self._proven(row))
        if astray.any():
            self._take_states(rotations, row, setting, astray)

        closing_m3 = self._readings_m3[row + 1]
        comparable = self._is_sure[row] & self._is_sure[row + 1]
        expected_m3 = decision.expected_m3
        was_surprising = self._beyond_m3(closing_m3, expected_m3, period, comparable).any()
        if astray.any() or was_surprising:
            expected_m3 = self._take_volumes(row, decision, self._possible(row, decision, setting, astray))
        self._expected_m3 = expected_m3.clip(self._model.lows_m3, self._model.tops_m3)

        if astray.any():
            names = some(np.compress(astray, self._model.pumps))
            is_doubtful = comparable.all() and not was_surprising and self._is_large(row, decision)
            found = self._warnings if is_doubtful else self._notes
            doubt = ", by its flow, although the levels moved as if it had" if is_doubtful else ""
            found["astray"] = period, f"Pump {names} did not run as set from {self._when(period)}{doubt}."
        if log.may_be_spot.any() and not self._watch.knows_setting(period):
            return  # a short run between two readings is known only from its setting
        doubt = "" if np.isfinite(log.shares[row]).all() else ", unless other pumps ran than were set"
        for store, off_m3 in enumerate(self._beyond_m3(closing_m3, expected_m3, period, comparable)):
            name, more = self._model.stores[store].name, "more" if off_m3 < 0 else "less"
            text = f"Demand on {name} was outside the guarantee from {self._when(period)}"
            if off_m3:
                self._warnings[name] = period, f"{text}: {VOLUME.text(abs(off_m3))} {more} than expected{doubt}."

    def ahead(self) -> Followed:
        model, last = self._model, self._history.last
        decisions = [self._decide(last - self._history.first)]
        volumes_m3 = [self._opening_m3]
        warnings = [*self._recent(self._warnings), *self._state_warnings(decisions[0])]
        out = self._watch.out.keys() - self._history.unavailable
        notes = self._recent(self._notes) + [
            f"Pump {name} has not run since it was set to at {self._when(since)}. If it is out, give --unavailable."
            for name, since in self._watch.doubtful.items()
            if name not in (*out, *self._history.unavailable)
        ]
        for _ in range(model.per_day):
            volumes_m3.append(decisions[-1].expected_m3.clip(model.lows_m3, model.tops_m3))
            if len(decisions) < model.per_day:
                decisions.append(self._switcher.decide(volumes_m3[-1]))
        return Followed(decisions, np.array(volumes_m3), sorted({*out, *self._unavailable_from}), warnings, notes)

    def _decide(self, row: int) -> Decision:
        """A store that was not read is taken to have met a spell of high demand."""
        history, switcher, period = self._history, self._switcher, self._history.first + row
        if history.forecasts and (not row or period % self._model.per_day == 0):
            switcher.foresee(history.forecasts(period // self._model.per_day))
        told = [name for name, first_row in self._unavailable_from.items() if row >= first_row]
        switcher.do_without([*told, *self._watch.out], reluctant=self._watch.doubtful)
        readings_m3, t = self._readings_m3[row], period % self._model.per_day
        if self._expected_m3 is None:
            unread_m3 = self._design.reference.volumes_m3[t]
        else:
            unread_m3 = np.maximum(self._expected_m3 - self._design.spell_m3[t - 1], self._model.lows_m3)
        self._opening_m3 = np.where(np.isnan(readings_m3), unread_m3, readings_m3)
        comparable = self._is_sure[row - 1] & self._is_sure[row]
        switcher.estimator.take_as_known(np.where(comparable, np.nan, self._opening_m3))
        return switcher.decide(self._opening_m3)

    def _has_room(self, row: int) -> Mask:
        """For each pump, whether its stores could take its water. A full tank shuts a sound pump too."""
        highest_m3 = self._readings_m3[row : row + 2].max(axis=0)
        has_room = highest_m3 < self._model.tops_m3 - METER * self._model.ranges_m3
        return np.asarray((has_room @ self._design.filled)[self._group_of_pump])

    def _proven(self, row: int) -> Mask:
        """The pumps that would run under any control: their state says so, or a store of theirs is running out."""
        model = self._model
        is_empty = self._readings_m3[row + 1] < model.lows_m3 + METER * model.ranges_m3
        is_on = (self._history.states[row : row + 2] > 0).all(axis=0)
        return np.asarray((is_empty @ self._design.filled)[self._group_of_pump] | is_on)

    def _beyond_m3(self, readings_m3: Array, expected_m3: Array, period: int, comparable: Mask) -> Array:
        """What each store holds more than was expected, where no demand of the set explains that."""
        model = self._model
        off_m3 = readings_m3 - expected_m3.clip(model.lows_m3, model.tops_m3)
        # A full tank shuts its inlet, and the model does not hold there.
        row = period - self._history.first
        is_shut = self._is_full[row : row + 2].any(axis=0)
        is_beyond = comparable & ~is_shut & (np.abs(off_m3) > self._allowed_m3[period % model.per_day])
        return np.where(is_beyond, off_m3, 0.0)

    def _is_large(self, row: int, decision: Decision) -> bool:
        """Whether the flows differ from the setting by more water than the levels could hide."""
        off_m3h = np.nansum(self._log.excess_m3h(row, decision))
        allowed_m3 = self._allowed_m3[(self._history.first + row) % self._model.per_day].sum()
        return bool(abs(off_m3h) * self._model.hours > 2 * allowed_m3 and np.isnan(self._log.shares[row + 1]).all())

    def _take_states(self, before: list[DutyRotation], row: int, setting: Setting, astray: Mask) -> None:
        """Each group goes on from the pumps that really run."""
        model, time_s = self._model, (self._history.first + row) * self._model.period_s
        is_logged = np.isfinite(self._log.shares[row])
        running = np.compress(np.where(is_logged, self._log.ends_running(row, setting), setting.last), model.pumps)
        for at in np.unique(self._group_of_pump[astray]):
            if time_s % DAY_S == 0:
                before[at].new_day()
            before[at].observe(running.tolist(), time_s)
            self._switcher.rotations[at] = before[at]

    def _take_volumes(self, row: int, decision: Decision, options: tuple[Mask, Array]) -> Array:
        """Of all ways to run the pumps that their flows allow, take that which the levels bear out best.

        Returns what the stores are then expected to hold.
        """
        model, t = self._model, (self._history.first + row) % self._model.per_day
        effects_m3 = self._design.linear.B[t]
        possible, likeliest = options
        if not possible.any():
            return decision.expected_m3
        weights = (self._is_sure[row] & self._is_sure[row + 1]) / self._allowed_m3[t]
        in_group = np.array([np.isin(range(len(possible)), range(s.start, s.stop)) for s in model.spans])
        in_group = in_group[in_group @ possible]
        open_duties = in_group.any(axis=0)
        planned_m3 = effects_m3 @ (decision.duties * open_duties)
        needed_m3 = np.nan_to_num(self._readings_m3[row + 1] - decision.expected_m3) + planned_m3
        terms = np.vstack([effects_m3 * weights[:, None], _EXACTLY * in_group, np.eye(len(possible))])
        targets = np.concatenate([needed_m3 * weights, np.full(len(in_group), _EXACTLY), likeliest])
        duties = decision.duties * ~open_duties
        duties[possible] = nnls(terms[:, possible], targets)[0]
        self._switcher.correct(duties - decision.duties)
        return np.asarray(decision.expected_m3 + effects_m3 @ (duties - decision.duties))

    def _possible(self, row: int, decision: Decision, setting: Setting, astray: Mask) -> tuple[Mask, Array]:
        """The combinations that may have run, in the groups that switched or strayed; and the nearest to the flows."""
        model, log = self._model, self._log
        possible, likeliest = np.zeros(len(decision.duties), dtype=bool), np.zeros(len(decision.duties))
        is_steady, may_have_run = log.is_steady(row), log.may_have_run(row)
        for at, (group, span) in enumerate(zip(model.groups, model.spans, strict=True)):
            own = self._group_of_pump == at
            is_as_set = is_steady[own].all() or not log.differs(row, setting, decision, own)
            if np.isnan(log.shares[row, own]).any() or (is_as_set and not astray[own].any()):
                continue
            in_kind = np.array([np.isin(model.pumps, kind) for kind in group.kinds], dtype=int)
            counts = np.array(group.combinations)
            ran = in_kind @ (log.shares[row] > MOSTLY)
            nearest = np.abs(counts - ran).sum(axis=1).argmin()
            likeliest[span.start + nearest] = possible[span.start + nearest] = True
            if not is_steady[own].all():
                possible[span] |= (counts <= in_kind @ may_have_run).all(axis=1)
        return possible, likeliest

    def _recent(self, found: dict[str, tuple[int, str]]) -> list[str]:
        """What is over a day old has no more bearing."""
        return [text for period, text in found.values() if period >= self._history.last - self._model.per_day]

    def _state_warnings(self, decision: Decision) -> Iterator[str]:
        history, model, when = self._history, self._model, self._when
        t = history.last % model.per_day
        for name, since in self._watch.out.items():
            if name not in history.unavailable:
                yield (
                    f"Pump {name} has given no water since {when(since)}, when it was set to run. The plan does "
                    "without it until its flow shows that it runs again."
                )
        if decision.fallback:
            yield f"This setting comes from level control, which ignores prices. {FALLBACK_REASON}"
        if learnt := self._switcher.estimator.learnt(self._design.parameters.usual_bias):
            yield f"The readings show that {learnt}. The plan allows for that, but the guarantee does not."
        if history.first > history.last - t:
            yield f"Readings are missing from {when(history.last - t)}, so today's earlier starts are not counted."
        # The switching may dip under its least volume by one period's demand, but not under the user's own limits.
        least_m3 = np.maximum(self._design.min_m3 - self._design.disturbance_m3, self._design.own_min_m3)[t - 1]
        if (low := self._readings_m3[-1] < least_m3 - METER * model.ranges_m3).any():
            names = some(store.name for store, under in zip(model.stores, low, strict=True) if under)
            yield f"Under the least volume, and so outside the guarantee: {names}."
        if self._policy.unguaranteed:
            yield f"The policy has no guarantee for {some(self._policy.unguaranteed)}."
