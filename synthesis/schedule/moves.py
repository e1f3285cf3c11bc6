"""Small random changes to a schedule that keep the rules on switching."""

from collections.abc import Callable
from functools import lru_cache

from synthesis.schedule.switching import Days, SwitchingRules, set_bits

_CACHED = 4096


class Moves:
    """A stretch is a run or a rest. Most moves keep the running time, since the tanks need about as much water."""

    def __init__(self, rules: SwitchingRules, random: Callable[[], float]) -> None:
        self._rules, self._random, self._cells = rules, random, rules.cells
        self._longest = max(rules.cells / 4, 2)
        self._allows = lru_cache(_CACHED)(rules.allows)
        self._changes = lru_cache(_CACHED)(lambda day: tuple(set_bits(rules.changes(day))))
        self._kinds = (self._exchange, self._shift, self._move_together, *[self._transfer] * 7)

    def neighbour(self, days: Days) -> Days | None:
        """None if the move that was drawn breaks a rule or changes nothing."""
        random, new = self._random, list(days)
        self._kinds[int(random() * len(self._kinds))](new, int(random() * len(days)), int(self._longest ** random()))
        changed = False
        for old, day in zip(days, new, strict=True):
            if day != old:
                if not self._allows(day):
                    return None
                changed = True
        return tuple(new) if changed else None

    def _transfer(self, days: list[int], pump: int, cells: int) -> None:
        """Add or take away running time, and mostly make up for it at another time or with another pump."""
        random, old = self._random, days[pump]
        on, how, changes = random() < 0.5, random(), self._changes(old)
        if how < 0.2 and changes:
            first, cells = self._stretch(old, not on)
            days[pump] = self._set(old, first, cells, on)
        else:
            days[pump] = self._add(old, cells, on, anywhere=how > 0.8)
        if random() < 0.75 and (cells := (days[pump] ^ old).bit_count()):
            if random() < 0.3:
                pump, cells = int(random() * len(days)), round(cells * 2 ** (2 * random() - 1))
            days[pump] = self._add(days[pump], cells, not on, anywhere=random() < (0.6 if how < 0.2 else 0.15))

    def _shift(self, days: list[int], pump: int, cells: int) -> None:
        """Move a whole stretch."""
        if self._changes(day := days[pump]):
            on = self._random() < 0.5
            first, length = self._stretch(day, on)
            moved = first + (cells if self._random() < 0.5 else -cells)
            days[pump] = self._set(self._set(day, first, length, not on), moved, length, on)

    def _move_together(self, days: list[int], pump: int, cells: int) -> None:
        """Move a switch of all pumps that share it, as those in series must."""
        cell, later = self._cell(days[pump]), self._random() < 0.5
        for at, day in enumerate(days):
            if cell in self._changes(day):
                days[at] = self._set(day, cell if later else cell - cells, cells, bool(day >> cell & 1) != later)

    def _exchange(self, days: list[int], pump: int, _: int) -> None:
        """Two pumps do each other's work for a time."""
        other = int(self._random() * len(days))
        first, end = (self._cell(days[pump if self._random() < 0.5 else other]) for _ in range(2))
        differing = (days[pump] ^ days[other]) & self._set(0, first, (end - first - 1) % self._cells + 1, True)
        days[pump] ^= differing
        days[other] ^= differing

    def _add(self, day: int, cells: int, on: bool, anywhere: bool) -> int:
        """As a new stretch, or at one end of a stretch that is there."""
        if anywhere or not self._changes(day):
            return self._set(day, int(self._random() * self._cells), max(cells, self._rules.least_cells[on]), on)
        cell = self._cell(day)
        return self._set(day, cell - cells if day >> cell & 1 == on else cell, cells, on)

    def _cell(self, day: int) -> int:
        """One in which the pump switches, if there is any."""
        changes = self._changes(day) or range(self._cells)
        return changes[int(self._random() * len(changes))]

    def _stretch(self, day: int, on: bool) -> tuple[int, int]:
        """The first cell and the length of some run, or of some rest."""
        changes = self._changes(day)
        at = 2 * int(self._random() * len(changes) / 2) + (day >> changes[0] & 1 != on)
        return changes[at], (changes[(at + 1) % len(changes)] - changes[at]) % self._cells

    def _set(self, day: int, first: int, cells: int, on: bool) -> int:
        bits = (1 << min(cells, self._cells)) - 1 << first % self._cells
        bits = (bits | bits >> self._cells) & self._rules.all_day
        return day | bits if on else day & ~bits
