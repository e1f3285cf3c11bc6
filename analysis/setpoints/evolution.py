"""The optimiser: CMA-ES on short simulations. Each tries one candidate in every zone, and each zone has its score."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.setpoints.scoring import WINDOW_DAYS, Scoring
from analysis.setpoints.tally import Tally
from analysis.setpoints.trials import Trials
from analysis.setpoints.zones import Zone
from analysis.simulation.setup import Start
from networks.profile import Array
from networks.support import progress
from synthesis.setpoints.levels import Candidate

POPULATION = 12
_AVERAGED = 3  # generations
_FINALISTS = 6


class Evolution:
    """Simulations begin on one of `days`, from `start` at first."""

    def __init__(
        self, trials: Trials, zones: Sequence[Zone], scorings: Sequence[Scoring], days: Sequence[int], start: Start
    ) -> None:
        self._trials = trials
        self._zones = zones
        self._scorings = scorings
        self._firsts = [day for day in days if day - 1 in days and day + WINDOW_DAYS - 1 in days]
        self._start = start
        self._random = np.random.default_rng(0)
        self._hard: list[int] = []

    def note_hard(self, days: Sequence[int]) -> None:
        """Half of the later generations meet one of these."""
        self._hard += [day - 1 for day in days if day - 1 in self._firsts]

    def best_start(self, given: Sequence[Sequence[Candidate]], effort: int) -> list[Candidate]:
        """For each zone, the best of its given candidates and of random ones. The best few are tried twice more.

        There are none if EPANET finishes no simulation.
        """
        progress.stage("Trying set points to start from")
        count = max(effort - 2 * _FINALISTS, _FINALISTS, *map(len, given))
        entries = []
        for zone, scoring, own in zip(self._zones, self._scorings, given, strict=True):
            spaces = [zone.spaces[at % len(zone.spaces)] for at in range(len(own), count)]
            entries.append([*own, *(Candidate(each, each.drawn(scoring.least_fill, self._random)) for each in spaces)])
        totals = np.zeros((len(entries), count))
        for _ in range(3):
            scores, tallies = self._scores(entries)
            if not totals.any() and all(tally.lost_days for tally in tallies):
                return []
            totals += scores
            best = np.argsort(totals, kind="stable")[:, :_FINALISTS]
            entries = [[each[at] for at in places] for each, places in zip(entries, best, strict=True)]
            totals = np.take_along_axis(totals, best, axis=1)
        return [each[0] for each in entries]

    def improved(self, starts: Sequence[Candidate], step: float, effort: int, most_work: float) -> list[Candidate]:
        """After so many simulations, or fewer if they take too much work. `step` is in fill."""
        from cmaes import CMA

        seeds = self._random.integers(2**31, size=len(starts)).tolist()
        strategies = [
            CMA(start.vector.copy(), step, seed=seed, population_size=POPULATION)
            for start, seed in zip(starts, seeds, strict=True)
        ]
        generations = max(round(effort / POPULATION), 1)
        last_work = self._trials.work + most_work
        means: list[list[Array]] = []
        while len(means) < generations and not (means and self._trials.work > last_work):
            progress.step("generation %d of at most %d", len(means) + 1, generations)
            entries = [
                [replace(start, vector=strategy.ask()) for _ in range(POPULATION)]
                for start, strategy in zip(starts, strategies, strict=True)
            ]
            scores, tallies = self._scores(entries)
            for strategy, candidates, row in zip(strategies, entries, scores, strict=True):
                # Outside the tank all levels act alike, and the search would lose its way there.
                outside = [np.square(each.vector - each.space.repaired(each.vector)).sum() for each in candidates]
                strategy.tell([(c.vector, x + 0.1 * far) for c, x, far in zip(candidates, row, outside, strict=True)])
            self._go_on_from([tallies[at] for at in scores.argmin(axis=1)])
            means.append([strategy.mean.copy() for strategy in strategies])
        # Each generation leans towards the few days that it met, which the mean of the last ones evens out.
        lasts = zip(*means[-_AVERAGED:], strict=True)
        return [
            replace(start, vector=start.space.repaired(np.mean(last, axis=0)))
            for start, last in zip(starts, lasts, strict=True)
        ]

    def _scores(self, entries: Sequence[Sequence[Candidate]]) -> tuple[Array, list[Tally]]:
        """Zones × candidates. All run on the same few days."""
        first = int(self._random.choice(self._hard if self._hard and self._random.random() < 0.5 else self._firsts))
        tallies = self._trials.short(list(zip(*entries, strict=True)), range(first, first + WINDOW_DAYS), self._start)
        scores = [
            [scoring.score(tally, each.pumps) for each, tally in zip(candidates, tallies, strict=True)]
            for scoring, candidates in zip(self._scorings, entries, strict=True)
        ]
        return np.array(scores), tallies

    def _go_on_from(self, best: Sequence[Tally]) -> None:
        """The next simulations begin as each zone's best one ended, so that no day is spent on settling."""
        if any(tally.lost_days for tally in best):
            return
        volumes_m3 = np.array(best[0].last_start.volumes_m3)
        links = dict(best[0].last_start.links)
        for zone, scoring, tally in zip(self._zones, self._scorings, best, strict=True):
            scoring.reprice(tally)
            inside = [tank.name in zone.nodes for tank in self._trials.network.tanks]
            volumes_m3 = np.where(inside, tally.last_start.volumes_m3 or 0, volumes_m3)
            links |= {key: state for key, state in tally.last_start.links.items() if key in zone.links}
        self._start = Start(volumes_m3.tolist(), links)
