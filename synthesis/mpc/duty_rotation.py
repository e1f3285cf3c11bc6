"""Which pumps of a group run, which is next in turn, and how many starts each has left."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from networks.profile import Array, Mask
from synthesis.identification.pump_groups import PumpGroup

_LONG_AGO_S = -1_000_000_000


class DutyRotation:
    """All pumps are off at first, unless the group always needs some."""

    def __init__(self, group: PumpGroup, max_starts: int, min_off_s: int = 0) -> None:
        self._group = group
        self._max_starts = max_starts
        self._min_off_s = min_off_s
        self._counts = np.array(group.combinations)
        self._sizes = np.array([len(kind) for kind in group.kinds])
        self.starts_between: NDArray[np.int64] = np.maximum(self._counts[None] - self._counts[:, None], 0)
        """Combinations × combinations × kinds."""
        self._all_starts_between = self.starts_between.sum(axis=2).tolist()
        self.choice = 0
        self.since_s = _LONG_AGO_S
        """When the group last switched."""
        self.running = set(group.running(group.combinations[0]))
        self._changed_s = dict.fromkeys(group.pumps, _LONG_AGO_S)
        self._out: frozenset[str] = frozenset()
        self._reluctant: frozenset[str] = frozenset()
        self.available: Mask = np.ones(len(self._counts), dtype=bool)
        """The combinations that need no pump which is out."""
        self.new_day()

    def do_without(self, out: Collection[str], reluctant: Collection[str], time_s: int) -> bool:
        """From now on the pumps that are `out` stay off, and the `reluctant` start last. Returns if that is news."""
        self._reluctant = frozenset(reluctant)
        if (ours := frozenset(out).intersection(self._group.pumps)) == self._out:
            return False
        self._out = ours
        excess = np.maximum(self._counts - [len(set(kind) - ours) for kind in self._group.kinds], 0).sum(axis=1)
        self.available = excess == excess.min()
        if self.running & ours:
            self.observe(self.running - ours, time_s)
            self.since_s = _LONG_AGO_S  # another may take over at once
        self._refresh()
        return True

    def new_day(self) -> None:
        self.starts = dict.fromkeys(self._group.pumps, 0)
        self._refresh()

    def can_follow(self, first: NDArray[np.int64], second: NDArray[np.int64]) -> Mask:
        """Whether today's starts would allow the second combination after a change to the first."""
        usable = self._fresh + np.minimum(self._spent, self._counts[first])
        return np.asarray((self._counts[second] <= usable).all(axis=-1))

    def left_while_resting(self, time_s: int) -> Mask:
        """Combinations × combinations: which could run after a change to each, until the stopped pumps have rested."""
        resting = [sum(self._ready_s(name) > time_s for name in kind) for kind in self._group.kinds]
        stopped = np.maximum(self._counts[self.choice] - self._counts, 0)
        usable = np.maximum(self._sizes - resting - stopped, self._counts)
        return np.asarray((self._counts[None] <= usable[:, None]).all(axis=-1))

    def scarcity(self, usual_starts: float, reserved: Array) -> Array:
        """For each kind, a weight that is 1 if each pump has so many unreserved starts, and grows as they run out."""
        return np.asarray((0.5 + usual_starts * self._sizes) / (np.maximum(self._left - reserved, 0) + 0.5))

    def spare_starts(
        self, volume_m3: float, rates_m3: Sequence[list[float]], floors_m3: list[float], ceilings_m3: list[float]
    ) -> float:
        """Those that would be left if the group from now on switched only at a store's limits.

        `rates_m3` has what the store gains with each combination in each of the day's remaining periods.
        """
        choice, needed = self.choice, 0
        for rates, floor_m3, ceiling_m3 in zip(rates_m3, floors_m3, ceilings_m3, strict=True):
            left = 1.0
            for _ in range(len(rates) + 1):
                rate = rates[choice]
                lasts = max(((ceiling_m3 if rate > 0 else floor_m3) - volume_m3) / (rate or 1e-12), 0)
                if lasts >= left or not (turning := [k for k, other in enumerate(rates) if other * rate < 0]):
                    break
                volume_m3, left = volume_m3 + rate * lasts, left - lasts
                gentlest = min(turning, key=lambda k: abs(rates[k]))
                choice, needed = gentlest, needed + self._all_starts_between[choice][gentlest]
            volume_m3 = min(volume_m3 + rates[choice] * left, ceiling_m3)
        return float(self._left.sum() - needed) if needed else np.inf

    def step_towards(self, choice: int, barred: Mask) -> int:
        """A combination on the way to this one that starts only one pump; or else this one."""
        starts = self.starts_between[self.choice].sum(axis=1)
        if starts[choice] < 2:
            return choice
        on_the_way = (starts == 1) & (self.starts_between[:, choice].sum(axis=1) == starts[choice] - 1)
        steps = np.flatnonzero(on_the_way & (self._counts <= self._counts[choice]).all(axis=1) & ~barred)
        return int(steps[-1]) if len(steps) else choice

    def change(self, choice: int, time_s: int) -> None:
        """Of equal pumps, the one with most starts left switches; among those, the one that has waited longest."""
        running = set(self.running)
        changes = (self._counts[choice] - self._counts[self.choice]).tolist()
        for kind, more in zip(self._group.kinds, changes, strict=True):
            able = [name for name in kind if (name in self.running) == (more < 0)]
            able.sort(key=lambda name: (self.starts[name], self._changed_s[name]))
            if more > 0:
                able.sort(key=lambda name: name in self._reluctant)
                able.sort(key=lambda name: (name in self._out, self._is_spent(name), self._ready_s(name) > time_s))
            running ^= set(able[: abs(more)])
        self._take(running, choice, time_s)

    def observe(self, running: Collection[str], time_s: int) -> None:
        """Take it that these pumps run, whatever was asked for; or the nearest to that among the combinations."""
        counts = [sum(name in running for name in kind) for kind in self._group.kinds]
        distances = np.where(self.available, np.abs(self._counts - counts).sum(axis=1), np.inf)
        choice = self.choice if distances[self.choice] == distances.min() else int(distances.argmin())
        ordered = [
            sorted(kind, key=lambda name: (name in self._out, name not in running)) for kind in self._group.kinds
        ]
        names = {name for kind, count in zip(ordered, self._counts[choice], strict=True) for name in kind[:count]}
        self._take(names, choice, time_s)

    def _take(self, running: set[str], choice: int, time_s: int) -> None:
        if choice == self.choice and running == self.running:
            return
        for name in running ^ self.running:
            self.starts[name] += name in running
            self._changed_s[name] = time_s
        self.since_s = self.since_s if running == self.running else time_s
        self.running, self.choice = running, choice
        self._refresh()

    def _is_spent(self, name: str) -> bool:
        return name not in self.running and self.starts[name] >= self._max_starts

    def _ready_s(self, name: str) -> int:
        """From when the pump may run."""
        return _LONG_AGO_S if name in self.running or not self._min_off_s else self._changed_s[name] + self._min_off_s

    def _combinations_ready_s(self) -> NDArray[np.int64]:
        ready_s = np.full(len(self._counts), _LONG_AGO_S)
        for at, kind in enumerate(self._group.kinds if self._min_off_s else ()):
            in_turn = sorted(kind, key=lambda name: (self._is_spent(name), self._ready_s(name)))
            by_count_s = np.maximum.accumulate([_LONG_AGO_S, *map(self._ready_s, in_turn)])
            ready_s = np.maximum(ready_s, by_count_s[self._counts[:, at]])
        return ready_s

    def _refresh(self) -> None:
        kinds = [[name for name in kind if name not in self._out] for kind in self._group.kinds]
        left = [{name: max(self._max_starts - self.starts[name], 0) for name in kind} for kind in kinds]
        self._left = np.array([sum(kind.values()) for kind in left])
        self._fresh = np.array([sum(count > 0 for count in kind.values()) for kind in left])
        self._spent = np.array([sum(not count and name in self.running for name, count in k.items()) for k in left])
        self.moves: NDArray[np.int64] = (self._counts - self._counts[self.choice]) ** 2
        """Combinations × kinds: the square of the number of pumps that would switch."""
        self.possible: Mask = (self._counts <= self._fresh + self._spent).all(axis=1)
        self.possible[self.choice] = True
        self.ready_s = self._combinations_ready_s()
        """For each combination, when enough of its pumps will have rested."""
        self.out_of_starts = not self.possible[self.available].all()
        self.speeds = self._group.speeds_of(self.choice, self.running - self._out)
        self.on_last_start = bool(self._spent.any())
