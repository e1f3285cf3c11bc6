"""What an operator's flows and states say that each pump did, beside what it was set to do."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.readings.history import History
from networks.profile import Array, Mask
from synthesis.identification.surrogate import PumpModel
from synthesis.mpc.switcher import Decision

MOSTLY = 0.4  # of a period: a pump that runs for so long cannot be overlooked
_NO_FLOW, _SOME_FLOW = 0.02, 0.1  # of a pump's usual flow
_VARYING = 0.15  # of that flow, by which it varies with the levels and the demand
_FOLLOWED = 0.75  # of the switches that were set or made, those that were both
_WATCHED_DAYS = 2


class Setting(NamedTuple):
    """Of each pump, in a period."""

    shares: Array
    before: Mask  # whether it ran as the period before ended
    first: Mask
    last: Mask

    @classmethod
    def of(cls, model: PumpModel, decision: Decision, before: set[str]) -> "Setting":
        seconds = np.diff([*(after_s for after_s, _ in decision.legs), model.period_s])
        running = np.array([[name in speeds for name in model.pumps] for _, speeds in decision.legs])
        return cls(seconds @ running / model.period_s, np.isin(model.pumps, list(before)), running[0], running[-1])


class PumpLog:
    """A flow may be the mean of its period or the value at its start, so a period with a switch is never certain."""

    def __init__(self, model: PumpModel, history: History) -> None:
        self._model, self._history = model, history
        most_m3h = dict(zip(model.pumps, model.flows_m3h.max(axis=0), strict=True))
        kinds = [kind for group in model.groups for kind in group.kinds]
        self.usual_m3h = np.array([max(1e-9, *(most_m3h[name] for name in kind)) for kind in kinds for _ in kind])
        running = [np.isin(model.pumps, each.running(counts)) for each in model.groups for counts in each.combinations]
        self._combined_m3h = model.flows_m3h * running
        flows = history.flows_m3h / self.usual_m3h
        self.shares = np.where(np.isnan(flows), history.states, flows)
        """Periods × pumps: about how much of each period it ran. NaN where nothing shows that."""
        # The coming period can have no mean yet.
        shared = (np.isin(model.pumps, pumps) for pumps, each in history.shared_m3h.items() if np.isfinite(each[-1]))
        by_states = np.isnan(flows).all(axis=0) & np.isfinite(history.states).any(axis=0)
        self.may_be_spot = np.any([by_states, np.isfinite(flows[-1]), *shared], axis=0)

    def take_station_meters(self, row: int, setting: Setting, decision: Decision) -> None:
        """Share each one's flow out, first to the pumps that were set to run."""
        for pumps, flows_m3h in self._history.shared_m3h.items():
            places = np.flatnonzero(np.isin(self._model.pumps, pumps))
            if len(places) < len(pumps) or np.isfinite(self._history.states[row, places]).all():
                continue
            in_turn = places[np.lexsort((~setting.before[places], -setting.shares[places]))]
            for ahead, flow_m3h in enumerate(flows_m3h[row : row + 2]):
                running = np.interp(flow_m3h, self._station_m3h(places), np.arange(len(places) + 1))
                running = running.round() if abs(running - running.round()) < MOSTLY / 2 * running else running
                self.shares[row + ahead, in_turn] = np.clip(running - np.arange(len(places)), 0, 1)
            planned_m3h = decision.duties @ self._combined_m3h[:, places].sum(axis=1)
            if abs(flows_m3h[row] - planned_m3h) < _VARYING * max(planned_m3h, self.usual_m3h[places].min()):
                weights = setting.shares[places]
                self.shares[row, places] = weights * flows_m3h[row] / (weights @ self.usual_m3h[places] or np.inf)

    def is_own(self, row: int) -> Mask:
        """Whether the readings are of that very pump. A station's meter is so only while it shows nothing."""
        shared = [name for pumps, each in self._history.shared_m3h.items() if each[row] > 0 for name in pumps]
        return np.asarray(~np.isin(self._model.pumps, shared) | np.isfinite(self._history.states[row]))

    def astray(self, row: int, setting: Setting) -> tuple[Mask, Mask]:
        """The pumps that were set to run and gave nothing, and those that ran unasked."""
        now, then = self.shares[row : row + 2]
        opened_as_set = ((now > _SOME_FLOW) == setting.before) | ((now > _SOME_FLOW) == setting.first)
        as_spot_values = opened_as_set & np.isfinite(then) & ((then > _SOME_FLOW) == setting.last)
        missed = (now < _NO_FLOW) & (setting.shares > MOSTLY)
        unasked = (now > _SOME_FLOW) & (setting.shares == 0)
        as_spot_values &= self.may_be_spot
        return missed & ~as_spot_values, unasked & ~as_spot_values

    def unsteady_m3h(self, row: int) -> Array:
        """By how much each pump's flow differs from that of the periods before and after. It is 0 if it ran on."""
        around = self.shares[max(row - 1, 0) : row + 2]
        return np.asarray(np.fmax.reduce(np.abs(around - self.shares[row]), initial=0) * self.usual_m3h)

    def differs(self, row: int, setting: Setting, decision: Decision) -> bool:
        """Whether any pumps gave other water than was planned, or went on in another state."""
        then, excess_m3h = self.shares[row + 1], self.excess_m3h(row, decision)
        owns = [np.isin(self._model.pumps, group.pumps) for group in self._model.groups]
        is_other = any(abs(excess_m3h[own].sum()) > _VARYING * self.usual_m3h[own].max() for own in owns)
        return bool(is_other or (np.isfinite(then) & ((then > _SOME_FLOW) != setting.last)).any())

    def duties(self, row: int, at: int, is_steady: bool) -> Array:
        """Of a group's combinations, by its pumps' flows: the nearest one, or else a mix of that and a lesser one."""
        group, span = self._model.groups[at], self._model.spans[at]
        in_kind = np.array([np.isin(self._model.pumps, kind) for kind in group.kinds], dtype=int)
        counts, shares = np.array(group.combinations), np.nan_to_num(self.shares[row])
        totals_m3h, ran_m3h = self._combined_m3h[span].sum(axis=1), (shares * self.usual_m3h) @ in_kind.any(axis=0)
        apart = np.abs(counts - in_kind @ (shares > _NO_FLOW)).sum(axis=1)
        most = int(np.lexsort((np.abs(totals_m3h - ran_m3h), apart))[0])
        duties, lesser = np.eye(len(counts))[most], np.flatnonzero(totals_m3h < min(ran_m3h, totals_m3h[most]))
        if (is_steady and ran_m3h > (1 - _VARYING) * totals_m3h[most]) or not len(lesser):
            return np.asarray(duties)
        least = lesser[totals_m3h[lesser].argmax()]
        duties[most] = min((ran_m3h - totals_m3h[least]) / (totals_m3h[most] - totals_m3h[least]), 1)
        duties[least] = 1 - duties[most]
        return np.asarray(duties)

    def excess_m3h(self, row: int, decision: Decision) -> Array:
        """Beyond the plan. Only a sum over equal pumps means anything."""
        return np.asarray(self.shares[row] * self.usual_m3h - decision.duties @ self._combined_m3h)

    def ends_running(self, row: int, setting: Setting) -> Mask:
        """As the period ends."""
        now, then = self.shares[row : row + 2]
        started_late = (now > _NO_FLOW) & ~setting.before
        runs_on = (then > _NO_FLOW) & ((now > _NO_FLOW) | (then > MOSTLY))
        by_flows = np.where(np.isfinite(then), runs_on, (now > MOSTLY) | started_late)
        states = self._history.states[row + 1]
        return np.asarray(np.where(np.isfinite(states), (states > 0) & ~(then < _NO_FLOW), by_flows))

    def _station_m3h(self, places: NDArray[np.intp]) -> list[float]:
        """With none of these pumps running, with one, and so on."""
        model = self._model
        at = next(at for at, each in enumerate(model.groups) if model.pumps[places[0]] in each.pumps)
        group = model.groups[at]
        by_count: dict[int, list[float]] = {}
        for choice, flows_m3h in zip(group.combinations, model.flows_m3h[model.spans[at]], strict=True):
            running = np.isin(model.pumps, group.running(choice))[places]
            by_count.setdefault(int(running.sum()), []).append(float(flows_m3h[places] @ running))
        totals_m3h = [0.0]
        for count in range(1, len(places) + 1):
            one_more_m3h = totals_m3h[-1] + self.usual_m3h[places].min()
            totals_m3h.append(float(np.mean(by_count.get(count, [one_more_m3h]))))
        return totals_m3h


@dataclass
class _Stall:
    since: int  # the first period in which it gave nothing
    misses: int = 0
    is_sure: bool = False


class StallWatch:
    """A pump that gives nothing is out only if the other settings are followed. Else it may be nobody's turn to run.

    Past settings are worked out again from the readings. That is exact from `known_from`. For earlier periods it is
    so only if the readings still begin where they began then, which shows in a record without any difference.
    """

    def __init__(self, model: PumpModel, known_from: int) -> None:
        self._model = model
        self._known_from = known_from
        self._stalls: dict[str, _Stall] = {}
        # For each period, how many switches were set and made, and how many only one of the two.
        self._switches: deque[tuple[int, int]] = deque(maxlen=_WATCHED_DAYS * model.per_day)
        self._is_exact = True

    @property
    def out(self) -> dict[str, int]:
        """For each pump that is taken to be out, since which period."""
        stalls = self._stalls.items()
        return {name: each.since for name, each in stalls if each.is_sure or (self._is_exact and each.misses > 1)}

    @property
    def doubtful(self) -> dict[str, int]:
        """Those that have not run since they were first set to in vain."""
        return {name: each.since for name, each in self._stalls.items()}

    def note(self, period: int, setting: Setting, ran: Array, astray: tuple[Mask, Mask], proven: Mask) -> None:
        """`proven` pumps would run under any control: their state says so, or their store is running out."""
        missed, unasked = astray
        both, apart = np.sum([(0, 0), *self._switches], axis=0)
        is_followed = both > 1 and both >= _FOLLOWED * (both + apart)
        is_followed = is_followed and not any(each for _, each in list(self._switches)[-self._model.per_day // 4 :])
        is_telling = is_followed and not unasked.any() and (self._is_exact or period >= self._known_from)
        for at, name in enumerate(self._model.pumps):
            if ran[at] > _NO_FLOW:
                self._is_exact &= self._stalls.pop(name, None) is None
            elif missed[at]:
                stall = self._stalls.setdefault(name, _Stall(period))
                stall.misses += 1
                stall.is_sure |= bool(proven[at] or is_telling)
        as_set = (setting.before != setting.last) & ~missed & ~unasked & np.isfinite(ran)
        self._switches.append((int(as_set.sum()), int(unasked.sum() + missed.sum())))
        self._is_exact &= not unasked.any()
