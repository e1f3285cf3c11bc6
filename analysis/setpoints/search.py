"""Search for set points: random starts, then CMA-ES in stages, then acceptance on demands of their own.

Every simulation tries one candidate for each zone at once, and each zone is judged by its own cost and service.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from analysis.setpoints.scoring import Objection, Requirements, Scoring
from analysis.setpoints.trials import Run, Tally, Task
from analysis.setpoints.zones import Zone
from analysis.simulation.setup import Start, ordinary_steps
from networks.network import Network
from networks.profile import DAY_S, Array
from networks.setpoints import PumpControls
from networks.support import progress
from synthesis.setpoints.levels import LevelSpace

SEARCH, ACCEPTANCE = 0, 1  # the demands of each

_WINDOW_DAYS = 3
POPULATION = 12
_STAGES = ((0.33, 0.08), (0.24, 0.05), (0.18, 0.03))  # each one's share of the effort, and its step in fill
_AVERAGED = 3  # generations
_FINALISTS = 6  # of the random starts, which take the rest of the effort
_EFFORT_A_LEVEL = 28  # simulations for each number that the largest zone has to tune
_WORK = 70_000_000  # hydraulic steps × junctions that a search may take by default
_LEAST_EFFORT = 150
_TRIAL_WORK = 6_000_000  # hydraulic steps × junctions in a trial for acceptance; those of the search take half
_MOST_WEEKS = 13  # in each quarter
_FLIPPING = 3  # times the hydraulic steps of today's controls
_QUARTERS = (0, 91, 182, 273)  # the days on which the parts of a long trial begin, so that it meets every season
# What acceptance tries in turn: the rise of the levels, the least band, and the share of the way to today's levels.
_REPAIRS = ((0.03, 0.1, 0.15), (0.06, 0.16, 0.25), (0.12, 0.22, 0.35), (0.2, 0.3, 0.5))
_NEARLY_AS_CHEAP = 0.01  # of a zone's cost; a repair loses about as much


@dataclass(frozen=True, eq=False)
class Candidate:
    space: LevelSpace
    vector: Array

    @property
    def pumps(self) -> list[str]:
        return [pump.name for pump in self.space.pumps]


@dataclass(frozen=True)
class Found:
    controls: PumpControls
    rejected: dict[str, str]  # why each pump that was tuned keeps today's controls after all
    simulations: int
    trial_days: int


@dataclass(eq=False)
class _Progress:
    """Of one zone."""

    extent: Zone
    scoring: Scoring
    best: Candidate
    held: list[tuple[float, Candidate]] = field(default_factory=list)  # those that kept the limits, with their costs
    queue: list[Candidate] = field(default_factory=list)  # for acceptance; empty once it keeps today's controls
    repairs: int = 0

    def next_queue(self, objection: Objection) -> list[Candidate]:
        """Without the candidate that fell short. The last one is repaired instead, a few times."""
        if len(self.queue) > 1 or self.repairs == len(_REPAIRS):
            return self.queue[1:]
        (rise, band, back), space, vector = _REPAIRS[self.repairs], self.queue[0].space, self.queue[0].vector
        self.repairs += 1
        today = np.append(space.constant(self.scoring.least_fill)[:-2], vector[-2:])
        repaired = {"water": space.fuller(vector, rise), "band": space.wider(vector, band)}
        return [Candidate(space, repaired.get(objection.lack, vector + back * (today - vector)))]


class Search:
    """`today` has the controls that a pump keeps if it gets no set points; for the INP's own it is empty."""

    def __init__(self, network: Network, today: PumpControls, start: Start, run: Run) -> None:
        self._network, self._today, self._start, self._run_tasks = network, today, start, run
        self._random, self._simulations = np.random.default_rng(0), 0
        work_a_day = len(network.junctions) * (DAY_S / network.hydraulic_step_s + 10)
        weeks = np.clip(_TRIAL_WORK / work_a_day / 7 / len(_QUARTERS), 1, _MOST_WEEKS)
        self._weeks = {SEARCH: max(int(weeks / 2), 1), ACCEPTANCE: int(weeks)}
        self._steps_a_day: float = ordinary_steps(network)

    def run(self, zones: Sequence[Zone], asked: Requirements, effort: int | None) -> Found:
        """`effort` is the number of short simulations. By default it follows from the work that each takes."""
        self._min_run_s = asked.limits.min_run_s
        self._hard: list[int] = []
        progress.stage("Simulating today's controls")
        rival = self._trial([], SEARCH)
        days = rival.days.astype(int).tolist()
        self._firsts = [day for day in days if day - 1 in days and day + _WINDOW_DAYS - 1 in days]
        if not self._firsts:
            names = [pump.name for zone in zones for pump in zone.spaces[0].pumps]
            why = "EPANET cannot simulate today's controls for long enough to compare set points with them"
            return Found(self._today, dict.fromkeys(names, why), self._simulations, len(days))
        self._steps_a_day = _FLIPPING * rival.steps / len(days)
        affordable = _WORK * len(days) / (rival.steps * _WINDOW_DAYS * len(self._network.junctions))
        needed = _EFFORT_A_LEVEL * max(len(zone.spaces[0].constant(0)) for zone in zones)
        effort = effort or int(max(min(needed, affordable), _LEAST_EFFORT))
        scorings = [Scoring(self._network, zone, zones, asked, rival, _WINDOW_DAYS) for zone in zones]
        self._state = rival.last_start
        starts = self._random_starts(zones, scorings, round(effort * (1 - sum(share for share, _ in _STAGES))))
        self._zones = [_Progress(*each) for each in zip(zones, scorings, starts, strict=True)]
        for number, (share, step) in enumerate(_STAGES, 1):
            self._evolve(max(round(effort * share / POPULATION), 1), step, f"stage {number} of {len(_STAGES)}")
            self._review(rival)
        if wanting := [zone for zone in self._zones if not zone.held and zone.scoring.widen()]:
            settled = [(zone, zone.best) for zone in self._zones if zone not in wanting]
            self._evolve(max(round(effort * _STAGES[1][0] / POPULATION), 1), _STAGES[0][1], "a further stage")
            for zone, best in settled:
                zone.best = best
            self._review(rival)
        progress.stage("Trying the set points on new demands")
        chosen, rejected = self._accept()
        return Found(self._controls(chosen), rejected, self._simulations, len(days))

    def _random_starts(self, zones: Sequence[Zone], scorings: Sequence[Scoring], effort: int) -> list[Candidate]:
        """For each zone, the best of today's levels and of random ones. The best few are tried twice more."""
        progress.stage("Trying random set points")
        entries = []
        for zone, scoring in zip(zones, scorings, strict=True):
            spaces = [zone.spaces[at % len(zone.spaces)] for at in range(max(effort - 2 * _FINALISTS, _FINALISTS))]
            drawn = [Candidate(each, each.drawn(scoring.least_fill, self._random)) for each in spaces]
            entries.append([*(Candidate(each, each.constant(scoring.least_fill)) for each in spaces[:2]), *drawn[2:]])
        totals = np.zeros((len(zones), len(entries[0])))
        for _ in range(3):
            totals += self._scores(entries, scorings)[0]
            best = np.argsort(totals, kind="stable")[:, :_FINALISTS]
            entries = [[each[at] for at in places] for each, places in zip(entries, best, strict=True)]
            totals = np.take_along_axis(totals, best, axis=1)
        return [each[0] for each in entries]

    def _evolve(self, generations: int, step: float, stage: str) -> None:
        from cmaes import CMA

        seeds = self._random.integers(2**31, size=len(self._zones)).tolist()
        strategies = [
            CMA(zone.best.vector.copy(), step, seed=seed, population_size=POPULATION)
            for zone, seed in zip(self._zones, seeds, strict=True)
        ]
        means = []
        for generation in range(generations):
            progress.stage("Searching for set points in %s, generation %d of %d", stage, generation + 1, generations)
            entries = [
                [replace(zone.best, vector=strategy.ask()) for _ in range(POPULATION)]
                for zone, strategy in zip(self._zones, strategies, strict=True)
            ]
            scores, tallies = self._scores(entries, [zone.scoring for zone in self._zones])
            for strategy, candidates, row in zip(strategies, entries, scores, strict=True):
                # Outside the tank all levels act alike, and the search would lose its way there.
                outside = [np.square(each.vector - each.space.repaired(each.vector)).sum() for each in candidates]
                strategy.tell([(c.vector, x + 0.1 * far) for c, x, far in zip(candidates, row, outside, strict=True)])
            self._go_on_from([tallies[at] for at in scores.argmin(axis=1)])
            means.append([strategy.mean.copy() for strategy in strategies])
        # Each generation leans towards the few days that it met, which the mean of the last ones evens out.
        for zone, last in zip(self._zones, zip(*means[-_AVERAGED:], strict=True), strict=True):
            zone.best = replace(zone.best, vector=zone.best.space.repaired(np.mean(last, axis=0)))

    def _go_on_from(self, best: Sequence[Tally]) -> None:
        """The next simulations begin as each zone's best one ended, so that no day is spent on settling."""
        if any(tally.lost_days for tally in best):
            return
        volumes_m3, links = np.array(best[0].last_start.volumes_m3), dict(best[0].last_start.links or {})
        for zone, tally in zip(self._zones, best, strict=True):
            zone.scoring.reprice(tally)
            inside = [tank.name in zone.extent.nodes for tank in self._network.tanks]
            volumes_m3 = np.where(inside, tally.last_start.volumes_m3 or 0, volumes_m3)
            links |= {key: state for key, state in (tally.last_start.links or {}).items() if key in zone.extent.links}
        self._state = Start(volumes_m3.tolist(), links)

    def _review(self, rival: Tally) -> None:
        trial = self._trial([zone.best for zone in self._zones], SEARCH)
        for zone in self._zones:
            if zone.scoring.objection(trial, rival, zone.best.pumps) is None:
                zone.held.append((zone.scoring.cost(trial), zone.best))
            zone.scoring.learn(trial, zone.best.pumps)
            self._hard += [day - 1 for day in zone.scoring.hard_days(trial, zone.best.pumps) if day - 1 in self._firsts]

    def _accept(self) -> tuple[list[Candidate], dict[str, str]]:
        """A zone that falls short takes its next candidate, and in the end today's controls, until all hold."""
        rival, zones, rejected = self._trial([], ACCEPTANCE), self._zones, dict[str, str]()
        for zone in zones:
            held = sorted(zone.held, key=lambda each: each[0])[:2]
            zone.queue = [candidate for cost, candidate in held if cost < held[0][0] + _NEARLY_AS_CHEAP] or [zone.best]
        while any(zone.queue for zone in zones):
            trial = self._trial([zone.queue[0] for zone in zones if zone.queue], ACCEPTANCE)
            found = [zone.scoring.objection(trial, rival, zone.queue[0].pumps if zone.queue else ()) for zone in zones]
            if any(found) and not any(each and zone.queue for each, zone in zip(found, zones, strict=True)):
                found = [Objection(f"in another zone {next(filter(None, found)).text}")] * len(found)
            moved = False
            for zone, objection in zip(zones, found, strict=True):
                saves = zone.scoring.saves(trial, rival)
                if zone.queue and (objection or not saves):
                    why = objection.text if objection else "those that kept the limits saved nothing"
                    rejected |= dict.fromkeys(zone.best.pumps, f"set points were tried, but {why}")
                    zone.queue, moved = zone.next_queue(objection) if objection and saves else [], True
            if not moved:
                break
        chosen = [zone.queue[0] for zone in zones if zone.queue]
        tuned = {name for each in chosen for name in each.pumps}
        for name in (pump.name for zone in zones for pump in zone.extent.spaces[0].pumps):
            rejected.setdefault(name, "its zone did better without set points for it")
        return chosen, {name: why for name, why in rejected.items() if name not in tuned}

    def _scores(self, entries: Sequence[Sequence[Candidate]], scorings: Sequence[Scoring]) -> tuple[Array, list[Tally]]:
        """Zones × candidates. All run on the same few days, which half of the time hold one that proved hard."""
        first = int(self._random.choice(self._hard if self._hard and self._random.random() < 0.5 else self._firsts))
        days = range(first, first + _WINDOW_DAYS)
        tallies = self._run(
            [
                Task(self._controls(each), SEARCH, days, self._state, self._steps_a_day)
                for each in zip(*entries, strict=True)
            ]
        )
        scores = [
            [scoring.score(tally, each.pumps) for each, tally in zip(candidates, tallies, strict=True)]
            for scoring, candidates in zip(scorings, entries, strict=True)
        ]
        return np.array(scores), tallies

    def _trial(self, candidates: Sequence[Candidate], demands: int) -> Tally:
        controls = self._controls(candidates)
        quarters = [range(first, first + 7 * self._weeks[demands]) for first in _QUARTERS]
        return Tally.joined(
            self._run([Task(controls, demands, days, self._start, self._steps_a_day, judged=True) for days in quarters])
        )

    def _run(self, tasks: Sequence[Task]) -> list[Tally]:
        self._simulations += len(tasks)
        return self._run_tasks(tasks)

    def _controls(self, candidates: Sequence[Candidate]) -> PumpControls:
        today, length_m = self._today, self._network.units.length_m
        tuned = {name for each in candidates for name in each.pumps}
        return PumpControls(
            tuple(
                point for each in candidates for point in each.space.setpoints(each.vector, length_m, self._min_run_s)
            ),
            today.calendar,
            tuple(control for control in today.constant if control.pump not in tuned),
            tuple(name for name in today.always_on if name not in tuned),
            today.always_off,
        )
