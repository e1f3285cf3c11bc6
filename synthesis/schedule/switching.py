"""The rules on switching. A pump's day is an integer, whose bit i is set if it runs in cell i of the grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from networks.epanet.known_day import Switches
from networks.profile import DAY_S
from networks.schedule import PumpSchedule

Days = tuple[int, ...]  # one for each scheduled pump


@dataclass(frozen=True)
class SwitchingRules:
    """They hold round midnight too, so that the day can be repeated."""

    grid_s: int
    max_starts: int
    min_run_s: int
    min_off_s: int

    @cached_property
    def cells(self) -> int:
        return DAY_S // self.grid_s

    @cached_property
    def all_day(self) -> int:
        return (1 << self.cells) - 1

    @cached_property
    def least_cells(self) -> tuple[int, int]:
        """Of a rest and of a run."""
        return -(-self.min_off_s // self.grid_s), -(-self.min_run_s // self.grid_s)

    def changes(self, day: int) -> int:
        """The cells in which the pump does not do what it did in the cell before."""
        return (day ^ (day << 1 | day >> self.cells - 1)) & self.all_day

    def allows(self, day: int) -> bool:
        changes = self.changes(day)
        if changes.bit_count() > 2 * self.max_starts:
            return False
        least, before = self.least_cells, changes.bit_length() - 1 - self.cells
        for cell in set_bits(changes) if max(least) > 1 else ():
            if cell - before < least[not day >> cell & 1]:
                return False
            before = cell
        return True

    def nearest(self, day: int) -> int:
        """An allowed day like this one: its shortest stretches are turned over until it keeps the rules."""
        while not self.allows(day):
            cells = list(set_bits(self.changes(day)))
            length, first = min(((b - a) % self.cells, a) for a, b in zip(cells, [*cells[1:], cells[0]], strict=True))
            bits = (1 << length) - 1 << first
            day ^= (bits | bits >> self.cells) & self.all_day
        return day

    def switches(self, days: Days) -> Switches:
        changes = 1
        for day in days:
            changes |= self.changes(day)
        return [(cell * self.grid_s, combination_at(days, cell)) for cell in set_bits(changes)]

    def schedule(self, pumps: Sequence[str], days: Days) -> PumpSchedule:
        runs = {}
        for name, day in zip(pumps, days, strict=True):
            times_s = [cell * self.grid_s for cell in set_bits(day ^ day << 1)]
            runs[name] = tuple(zip(times_s[::2], times_s[1::2], strict=True))
        return PumpSchedule(runs)


def set_bits(number: int) -> Iterator[int]:
    while number:
        lowest = number & -number
        yield lowest.bit_length() - 1
        number ^= lowest


def combination_at(days: Days, cell: int) -> int:
    return sum((day >> cell & 1) << at for at, day in enumerate(days))
