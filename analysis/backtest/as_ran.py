"""A controller that switches the pumps as the records say that they ran."""

from collections.abc import Sequence

import numpy as np

from networks.network import Network
from networks.profile import DAY_S, Array
from synthesis.controllers.base import PolicyController
from synthesis.controllers.observation import Observation


def switches_of(shares: Array, step_s: int) -> list[tuple[int, bool]]:
    """From which second a pump is on or off, given how much of each interval it ran.

    A part of an interval joins the run before it, or else the one after it.
    """
    switches, is_on = [(0, False)], False
    later = np.append(shares[1:], 0)
    for row in np.flatnonzero((np.diff(shares, prepend=0) != 0) | (shares % 1 > 0)).tolist():
        start_s, on_s = row * step_s, round(shares[row] * step_s)
        if on_s in (0, step_s):
            parts = [(0, on_s > 0)]
        elif is_on and later[row] == 1:
            parts = [(on_s // 2, False), (step_s - on_s + on_s // 2, True)]
        elif is_on:
            parts = [(on_s, False)]
        elif later[row] > 0:
            parts = [(step_s - on_s, True)]
        else:
            parts = [((step_s - on_s) // 2, True), ((step_s + on_s) // 2, False)]
        for after_s, state in parts:
            switches += [(start_s + after_s, state)] * (state != is_on)
            is_on = state
    return switches


class AsTheyRan(PolicyController):
    """`shares` is intervals × what is switchable, from the start of `first_day`. The others keep their controls."""

    def __init__(
        self, network: Network, logged: Sequence[str], shares: Array, step_s: int, first_day: int, period_s: int
    ) -> None:
        self.scheduled = tuple(logged)
        self._zero_s, self._period_s = first_day * DAY_S, period_s
        switches = [np.array(switches_of(each, step_s)) for each in shares.T]
        self._times_s = np.unique(np.concatenate([each[:, 0] for each in switches]))
        states = [each[np.searchsorted(each[:, 0], self._times_s, side="right") - 1, 1] for each in switches]
        self._settings = np.transpose(states)[:, : self.width(network)].astype(float).tolist()

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        start_s = (now.day - 1) * DAY_S + now.period * self._period_s - self._zero_s
        first, end = np.searchsorted(self._times_s, [start_s + 1, start_s + self._period_s]).tolist()
        self.later = [(int(self._times_s[at]) - start_s, self._settings[at]) for at in range(first, end)]
        setting: list[float] = self._settings[first - 1]
        return setting
