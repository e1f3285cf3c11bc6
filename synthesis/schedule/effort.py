"""What a search spends. All its work is counted in simulations of a usual day, so no clock decides the result."""

from dataclasses import dataclass
from functools import cached_property

from networks.profile import DAY_S
from synthesis.schedule.problem import Problem

# Each takes about as long as it takes EPANET to solve this many junctions once.
_STEP, _SCORE, _SNAPSHOT, _MOVE = 20, 300, 100, 25
_USUAL_SEARCH = 180_000_000
_MOST_A_CELL = 1000  # simulations for each pump and cell of the grid, beyond which a coarse grid gains nothing
_LEAST_EFFORT = 500
_LEAST_WALK = 400


@dataclass(frozen=True, eq=False)
class Effort:
    problem: Problem

    @property
    def usual(self) -> int:
        """Fewer simulations for a larger network, so that a search takes about as long."""
        cells = len(self.problem.pumps) * self.problem.rules.cells
        return max(min(_USUAL_SEARCH // self._day, _MOST_A_CELL * cells), _LEAST_EFFORT)

    @property
    def longest_walk(self) -> int:
        """The moves on the model between two simulations. The dearer those are, the more is tried before each."""
        return max(self._day // _MOVE, _LEAST_WALK)

    def of(self, *, days: int = 0, steps: int = 0, snapshots: int = 0, moves: int = 0) -> float:
        junctions = len(self.problem.network.junctions)
        return (
            days * _SCORE + steps * (junctions + _STEP) + snapshots * (junctions + _SNAPSHOT) + moves * _MOVE
        ) / self._day

    @cached_property
    def _day(self) -> int:
        network, rules = self.problem.network, self.problem.rules
        switches = min(2 * len(self.problem.pumps) * rules.max_starts, rules.cells)
        regular = DAY_S // min(network.hydraulic_step_s, DAY_S // 24)
        return (regular + switches * (rules.cells > regular)) * (len(network.junctions) + _STEP) + _SCORE
