"""Where the records contradict the INP's level controls."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from analysis.backtest.grid import Grid
from networks.inp.statements import actions
from networks.inp.text import epanet_id, sections_of
from networks.network import Network
from networks.profile import HOUR_S, Array

_CLEARLY = 0.02  # of a tank's range
_OFTEN = 0.01  # of the recorded time


class Contradiction(NamedTuple):
    pump: str
    tank: str
    starts: bool  # whether the control starts the pump, or stops it
    level_m: float
    reached_m: float  # to which the tank went on
    hours: float


def contradictions(network: Network, grid: Grid, shares: Array, logged: Sequence[str]) -> Iterator[Contradiction]:
    """Of the pumps and valves that nothing acts on but one level that starts them and one that stops them."""
    rows = sections_of(network.inp)
    found = actions(rows["CONTROLS"], rows["RULES"])
    counts = Counter(action.link for action in found)
    links = {epanet_id(each.name): at for at, each in enumerate(network.switchable) if each.name in logged}
    tanks = {epanet_id(tank.name): at for at, tank in enumerate(network.tanks)}
    for link, state, (side, subject, level) in found:
        if link not in links or subject not in tanks or counts[link] > 2 or side not in ("BELOW", "ABOVE"):
            continue
        tank, level_m = network.tanks[tanks[subject]], float(level) * network.units.length_m
        levels_m, sign = tank.level_m(grid.volumes_m3[:, tanks[subject]]), 1 if side == "ABOVE" else -1
        past = sign * (levels_m - level_m) > _CLEARLY * (tank.levels_m[-1] - tank.levels_m[0])
        starts = state not in ("CLOSED", 0.0)
        # A row counts if the pump was in the other state up to it, and for a while after it.
        running = shares[:, links[link]]
        before, after = (1 - each if starts else each for each in (running[:-1], running[1:]))
        contrary = past[1:-1] & (before == 1) & (after > 0)
        if contrary.sum() > max(_OFTEN * len(running), 1):
            name = network.switchable[links[link]].name
            reached_m = float(np.quantile(levels_m[1:-1][contrary], 0.5 + 0.45 * sign))
            yield Contradiction(name, tank.name, starts, level_m, reached_m, contrary.sum() * grid.step_s / HOUR_S)
