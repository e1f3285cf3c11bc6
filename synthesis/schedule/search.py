"""The search for a schedule: several chains cool side by side, and the worst take over from the best."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from networks.profile import DAY_S, HOUR_S
from networks.support.errors import EpanetError
from synthesis.schedule.annealing import Arrival, Chain, Found, Leg, Setup, anneal
from synthesis.schedule.problem import Problem
from synthesis.schedule.switching import Days

CHAINS = 8  # whatever the cores, so that the result does not depend on the machine
_ROUNDS = 24
_FEWEST_ROUNDS = 12  # a small effort has fewer chains instead
_SHORTEST_LEG = 40  # simulations: a leg begins by measuring its model
_HOTTEST, _COLDEST = 5e-3, 1.5e-4  # of the cost of running all pumps all day
_APART = 0.7  # the share of the rounds in which chains that avoid full tanks and the others do not compete

Run = Callable[[Callable[[Leg], Arrival], Sequence[Leg]], Iterator[tuple[int, Arrival]]]
"""Does the legs in any order, and gives each one's place with its result."""


@dataclass
class Search:
    """What it has found stays here if it is interrupted."""

    problem: Problem
    effort: int
    seed: int
    found: list[Found] = field(default_factory=list)  # the best of each leg
    history: list[tuple[int, Found]] = field(default_factory=list)  # the effort so far, and the best by then
    spent: float = 0

    def run(self, run: Run, progress: Callable[[int, int], object] | None = None) -> None:
        setup, scale = _set_up(self.problem)
        width = min(2 * max(self.effort // (2 * _FEWEST_ROUNDS * _SHORTEST_LEG), 1), CHAINS)
        rounds = min(max(self.effort // (width * _SHORTEST_LEG), 1), _ROUNDS)
        effort, starts = self.effort / (rounds * width), _starts(self.problem)
        kinds = [self.problem.no_full_tanks or at % 2 == 0 for at in range(width)]
        chains = [Chain(starts[at // 2 % len(starts)], np.ones(len(setup.weights)), kinds[at]) for at in range(width)]
        for number, temperature in enumerate(np.geomspace(_COLDEST, _HOTTEST, rounds)[::-1] * scale):
            best = min((each for each in self.found if not each.miss), default=None)
            if best and number >= _APART * rounds:
                chains[-1] = replace(chains[0], days=best.days, avoids_full=self.problem.no_full_tanks)
            to_beat, arrivals = best.cost if best else math.inf, {}
            legs = [
                Leg(each, f"{self.seed} {number} {at}", effort, temperature, to_beat) for at, each in enumerate(chains)
            ]
            for at, arrival in run(partial(anneal, setup), legs):
                arrivals[at], self.spent = arrival, self.spent + effort
                self.found.append(arrival.best)
                if progress:
                    progress(round(self.spent), self.effort)
            self.history.append((round(self.spent), min(self.found)))
            ranked = sorted((arrivals[at] for at in range(width)), key=lambda each: each.merit)
            chains = _survivors([each.chain for each in ranked], apart=number < _APART * rounds)


def _survivors(ranked: list[Chain], apart: bool) -> list[Chain]:
    """The worst quarter of each kind become copies of its best."""
    kinds = [[each for each in ranked if each.avoids_full == kind] for kind in (True, False)] if apart else [ranked]
    return [chain for kind in kinds for chain in (*kind[: len(kind) - len(kind) // 4], *kind[: len(kind) // 4])]


def _starts(problem: Problem) -> list[Days]:
    """What the INP's own controls do on this day, as nearly as the rules allow; and all pumps on."""
    network, rules = problem.network, problem.rules
    starts = [(rules.all_day,) * len(problem.pumps)]
    if any(pump.controlled for pump in network.pumps):
        with replace(problem, pumps=()).open() as day, suppress(EpanetError):
            own = day.run()
            steps = np.searchsorted(own.times_s, (np.arange(rules.cells) + 0.5) * rules.grid_s) - 1
            running = dict(zip((pump.name for pump in network.pumps), own.power_kw[steps].T > 0, strict=True))
            filling = dict(zip((tank.name for tank in network.tanks), own.inflows_m3h[steps].T > 0, strict=True))
            running |= {valve.name: filling[valve.tank] for valve in network.filling_valves}
            days = (sum(1 << cell for cell in np.flatnonzero(running[name]).tolist()) for name in problem.pumps)
            starts.insert(0, tuple(map(rules.nearest, days)))
    return starts


def _set_up(problem: Problem) -> tuple[Setup, float]:
    """From a day on which all pumps run. Its cost is the scale of the temperatures and of the weights."""
    network, empty_m3 = problem.network, problem.limits_m3[0] + 2 * problem.millimetre_m3
    must_empty, power_kw = problem.opening_m3 <= empty_m3, np.ones(len(network.pumps))
    full_m3 = problem.limits_m3[1] - 2 * problem.millimetre_m3
    must_fill = problem.opening_m3 >= full_m3
    with problem.open() as day, suppress(EpanetError):
        all_on = (1 << len(problem.pumps)) - 1
        power_kw = np.nan_to_num(day.snapshot(0, problem.opening_m3.tolist(), None, all_on).power_kw[0])
        must_empty |= (day.run([(0, all_on)]).volumes_m3 <= empty_m3).any(axis=0)
        must_fill |= (day.run([(0, 0)]).volumes_m3 >= full_m3).any(axis=0)
    charges = problem.bill.peak_prices(np.zeros(1, dtype=int), DAY_S).sum()
    scale = float((np.abs(problem.prices(HOUR_S)).sum(axis=0) + charges) @ power_kw) or 1.0
    scale += problem.water_prices.max(initial=0) * network.daily_demand_m3
    per_m3 = scale / (network.daily_demand_m3 or 1.0)
    weights = [*[per_m3] * len(network.tanks), scale / 100, scale / 24, *[per_m3] * len(problem.waters)]
    return Setup(problem, must_empty, must_fill, np.array(weights)), scale
