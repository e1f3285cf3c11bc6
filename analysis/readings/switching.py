"""What the MPC and the affine rule make of an operator's readings: their controller, taken through those in turn."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.readings.history import METER, History, When, stored_m3
from analysis.readings.pump_log import PumpLog, Setting, StallWatch
from networks.profile import DAY_S, Array, Mask, Profile
from networks.support.display import VOLUME
from networks.support.words import some
from synthesis.controllers.switching import FALLBACK_REASON
from synthesis.identification.tank_groups import membership
from synthesis.mpc.duty_rotation import DutyRotation
from synthesis.mpc.policy import PumpPolicy
from synthesis.mpc.switcher import Decision

_STEADY = 0.3  # of what demand can do to a store in a period: the most by which pumps that ran on may be in doubt


class Followed(NamedTuple):
    decisions: list[Decision]  # for a day from the coming period, if demand is as expected
    volumes_m3: Array  # of each store, at the edges of those periods
    out: list[str]  # pumps that the plan does without
    warnings: list[str]
    notes: list[str]


def switching_from_readings(policy: PumpPolicy, history: History, price: Profile | None, when: When) -> Followed:
    # From a day's start, so that readings of only the last few days give the same past settings all day long.
    per_day = policy.design.model.per_day
    known_from = history.last - (history.first - 1) % per_day
    if (skipped := -history.first % per_day) < history.last - history.first:
        history = history.extended(earlier=-skipped)
    replay = _Replay(policy, history, price, when, known_from)
    for row in range(history.last - history.first):
        replay.through(row)
    return replay.ahead()


class _Replay:
    def __init__(
        self, policy: PumpPolicy, history: History, price: Profile | None, when: When, known_from: int
    ) -> None:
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
        self._watch = StallWatch(model, known_from)
        self._allowed_m3 = np.maximum(policy.spread.radius_m3, design.disturbance_m3) + METER * model.ranges_m3
        self._group_of_pump = np.repeat(range(len(model.groups)), [len(group.pumps) for group in model.groups])
        self._ran_as_set = True  # in all periods so far, as far as can be told
        self._is_telling = np.zeros(len(model.stores), dtype=bool)  # the last period, of each store's demand
        self._last_beyond_m3 = np.zeros(len(model.stores))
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
        log.take_station_meters(row, setting, decision)
        missed, unasked = log.astray(row, setting)
        astray = missed | unasked
        stalled = missed & self._has_room(row) & log.is_own(row)
        self._watch.note(period, setting, log.shares[row], (stalled, unasked), self._proven(row))
        if astray.any():
            self._take_states(rotations, row, setting, astray)

        self._is_telling = self._is_sure[row] & self._is_sure[row + 1]
        was_surprising = self._beyond_m3(row, self._design.disturbance_m3).any()
        if astray.any():
            self._tell_astray(row, astray, not was_surprising and self._is_large(row, decision))
        # While all runs as set, the setting says more than the flows do, and the controller is left just as it was.
        self._ran_as_set &= not (astray.any() or (was_surprising and log.differs(row, setting, decision)))
        if not self._ran_as_set:
            self._take_flows(row, decision)
        self._tell_demand(row)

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
        if row:
            unread_m3 = np.maximum(switcher.estimator.expected_m3 - self._design.spell_m3[t - 1], self._model.lows_m3)
        else:
            unread_m3 = self._design.reference.volumes_m3[t]
        self._opening_m3 = np.where(np.isnan(readings_m3), unread_m3, readings_m3)
        switcher.estimator.take_as_known(np.where(self._is_telling, np.nan, self._opening_m3))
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

    def _beyond_m3(self, row: int, allowed_m3: Array) -> Array:
        """What each store holds more than was expected, where that is beyond what is allowed in the period."""
        off_m3 = self._readings_m3[row + 1] - self._switcher.estimator.expected_m3
        is_beyond = np.abs(off_m3) > allowed_m3[(self._history.first + row) % self._model.per_day]
        is_shut = self._is_full[row : row + 2].any(axis=0)  # the model does not hold there
        return np.where(is_beyond & self._is_telling & ~is_shut, off_m3, 0.0)

    def _tell_astray(self, row: int, astray: Mask, against_levels: bool) -> None:
        period, is_doubtful = self._history.first + row, against_levels and self._is_telling.all()
        doubt = ", by its flow, although the levels moved as if it had" if is_doubtful else ""
        text = f"Pump {some(np.compress(astray, self._model.pumps))} did not run as set from {self._when(period)}"
        (self._warnings if is_doubtful else self._notes)["astray"] = period, f"{text}{doubt}."

    def _tell_demand(self, row: int) -> None:
        period, beyond_m3 = self._history.first + row, self._beyond_m3(row, self._allowed_m3)
        lasts = beyond_m3 * self._last_beyond_m3 > 0
        self._last_beyond_m3 = beyond_m3
        if self._log.may_be_spot.any() and not self._ran_as_set:
            # Spot values miss a short run or pause, so one odd period is no evidence.
            self._is_telling &= (beyond_m3 == 0) | lasts
        doubt = "" if np.isfinite(self._log.shares[row]).all() else ", unless other pumps ran than were set"
        for store, off_m3 in zip(self._model.stores, beyond_m3 * self._is_telling, strict=True):
            if off_m3:
                amount = f"{VOLUME.text(abs(off_m3))} {'more' if off_m3 < 0 else 'less'} than expected"
                text = f"Demand on {store.name} was outside the guarantee from {self._when(period)}: {amount}{doubt}."
                self._warnings[store.name] = period, text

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

    def _take_flows(self, row: int, decision: Decision) -> None:
        """The pumps ran as their flows say. It is not known just when one switched, so that period teaches nothing."""
        model, t = self._model, (self._history.first + row) % self._model.per_day
        unsteady_m3 = self._log.unsteady_m3h(row) * model.hours
        duties = decision.duties.copy()
        for at, span in enumerate(model.spans):
            own = self._group_of_pump == at
            effects_m3 = np.abs(self._design.linear.B[t, :, span]).max(axis=1)
            doubts_m3 = unsteady_m3[own].sum() * effects_m3 / (effects_m3.max() or 1.0)
            is_steady = doubts_m3 <= _STEADY * self._design.disturbance_m3[t]
            if np.isfinite(self._log.shares[row, own]).all():
                duties[span] = self._log.duties(row, at, bool(is_steady.all()))
                self._is_telling &= is_steady & ((duties[span].max() == 1) | ~self._design.filled[:, at])
        self._is_telling &= ~self._is_full[row : row + 2].any(axis=0)
        self._switcher.correct(duties - decision.duties)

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
