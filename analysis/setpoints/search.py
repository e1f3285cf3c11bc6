"""The search for set points: the simple rule, the optimiser from there, and steps back until the judge agrees."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from analysis.health.symptoms import symptoms
from analysis.judging.comparison import Shortfall
from analysis.judging.margin import SEARCH, VERDICT, Margin
from analysis.judging.service import lowest
from analysis.setpoints.evolution import Evolution
from analysis.setpoints.paths import Paths
from analysis.setpoints.requirements import Requirements
from analysis.setpoints.scoring import WINDOW_DAYS, Scoring
from analysis.setpoints.tally import Tally, tally_of
from analysis.setpoints.trials import Trials
from analysis.setpoints.unreached import with_unreached_by_rule
from analysis.setpoints.zones import Zone
from analysis.simulation.faults import failed_days
from analysis.simulation.setup import Start
from analysis.simulation.validation import Validation
from networks.support import progress
from synthesis.setpoints.levels import Candidate, LevelSpace

_BANDS = (1 / 8, 1 / 4)  # of the simple rule, in fill; the narrower saves more, and takes more starts
_STARTING = 0.2  # of the effort
_STAGES = ((0.3, 0.08), (0.2, 0.05), (0.15, 0.04), (0.15, 0.03))  # each one's share of the effort, and its step in fill
_EFFORT_A_LEVEL = 32  # simulations for each number that the largest zone has to tune
_WORK = 150_000_000  # that the short simulations may take by default
_LEAST_EFFORT = 60
_BACK = (1 / 8, 1 / 4, 1 / 2, 3 / 4)  # of the way from the optimiser's set points to the simple rule
_TELLING_DAYS = 100
_LEAST_SAVING = 0.002  # of a zone's cost


class _Stage(NamedTuple):
    """A candidate for each zone, and how they did together in a long trial."""

    candidates: list[Candidate]
    tally: Tally
    saving_share: float
    shortfalls: list[Shortfall]


@dataclass(frozen=True, eq=False)
class Search:
    """`model` runs its trials."""

    model: Trials
    zones: Sequence[Zone]
    asked: Requirements
    rival_works: bool
    effort: int | None  # short simulations; by default it follows from the zones and from the work that each takes
    share: float = 1.0  # of that effort, for a search that goes on from another

    @cached_property
    def has_rival(self) -> bool:
        """Whether there are controls to compare with."""
        if not self.rival_works:
            return False
        progress.stage("Simulating today's controls")
        return self._today.complete_days[: 2 * WINDOW_DAYS] == tuple(range(1, 2 * WINDOW_DAYS + 1))

    @cached_property
    def simple_rule(self) -> Paths:
        """As far as it holds in a brief trial, with no margin for other days. A pump without levels stays as it is."""
        ahead = tuple(tuple(self._simple_path(zone)) if self.has_rival else () for zone in self.zones)
        progress.stage("Trying the simple rule")
        whole = Paths(self.zones, ahead)
        held = self.held(whole, self.model.briefer(), VERDICT)
        # Today's controls know nothing of the user's limits. The rule has their lock-outs, and is the better start.
        return whole if self.has_rival and not self._today.limits_kept and not held.candidates else held

    def best(self, earlier: Paths | None = None, least_saving: float = -math.inf) -> Paths:
        """As far as it holds on the model. `earlier` is a search's result to go on from.

        There are none if no stage saves that share of today's cost.
        """
        if not self.has_rival:
            return self._working()
        anchors = earlier or self.simple_rule
        anchor_trial = self.model.long(anchors.candidates)
        stages = [self._judged(*each) for each in (*self._without_peaks(), *self._stages(anchors, anchor_trial))]
        if not any(stage.saving_share > least_saving for stage in stages):
            return Paths.none(self.zones)
        ahead = tuple(self._path(at, anchors.ahead[at], anchor_trial, stages) for at in range(len(self.zones)))
        progress.stage("Stepping back until the set points hold")
        return self.held(Paths(self.zones, ahead), self.model)

    def held(self, paths: Paths, trials: Trials, margin: Margin = SEARCH) -> Paths:
        """Stepped back until nothing stands against it in these trials."""
        while paths.candidates and self.has_rival:
            against = self.asked.compared(trials.long(paths.candidates), trials.long([]))
            if not (shortfalls := self.asked.shortfalls(against, paths.tuned, margin)):
                break
            paths = paths.stepped_back(against, shortfalls)
        return paths

    @property
    def rival_pressures_m(self) -> Mapping[str, float]:
        """The lowest under today's controls, if the search has seen them for long enough to tell."""
        is_long = self.has_rival and self.asked.today and self._today.days >= _TELLING_DAYS
        return lowest([self._today]).pressures_m if is_long else {}

    @cached_property
    def _today(self) -> Validation:
        return self.model.long([])

    @cached_property
    def _scorings(self) -> list[Scoring]:
        network = self.model.network
        return [Scoring(network, zone, self.zones, self.asked, self._today, self.has_rival) for zone in self.zones]

    def _simple_path(self, zone: Zone) -> Iterator[Candidate]:
        if space := _by_tariff(zone):
            rules = [Candidate(space, space.simple_rule(band)) for band in _BANDS]
            yield from (*rules, rules[-1].towards(None, 1 / 2))

    def _without_peaks(self) -> Iterator[tuple[list[Candidate], Validation]]:
        """One start in a month decides a demand charge, and short simulations seldom meet it. So a long trial tells."""
        if self.model.network.demand_charges:
            spaces = [_by_tariff(zone) or zone.spaces[0] for zone in self.zones]
            candidates = [Candidate(space, space.full_until_peak()) for space in spaces]
            yield candidates, self.model.long(candidates)

    def _stages(self, anchors: Paths, anchor_trial: Validation) -> Iterator[tuple[list[Candidate], Validation]]:
        """The optimiser's candidates after each stage, with their long trial."""
        effort, most_work = self._budget()
        days = [day - 1 for day in self._today.complete_days]
        days = days if self.has_rival else [day for quarter in self.model.quarters for day in quarter]
        evolution = Evolution(self.model, self.zones, self._scorings, days, _last_start(anchor_trial))
        given = [
            [*path[:1], *(Candidate(space, space.constant(scoring.least_fill)) for space in zone.spaces[:2])]
            for zone, scoring, path in zip(self.zones, self._scorings, anchors.ahead, strict=True)
        ]
        tally = tally_of(anchor_trial)
        for scoring in self._scorings if anchors.candidates else ():
            scoring.learn(tally, anchors.tuned)
        if not (best := evolution.best_start(given, round(_STARTING * effort))):
            return
        stages = _STAGES if self.share == 1 else _STAGES[::2]
        for number, (part, step) in enumerate(stages, 1):
            progress.stage("Searching for set points in stage %d of %d", number, len(stages))
            part *= (1 - _STARTING) / sum(each for each, _ in stages)
            best = evolution.improved(best, step, round(part * effort), part * most_work)
            trial = self.model.long(best)
            tally = tally_of(trial)
            for scoring, candidate in zip(self._scorings, best, strict=True):
                scoring.learn(tally, candidate.pumps)
                evolution.note_hard(scoring.hard_days(tally, candidate.pumps))
            yield [with_unreached_by_rule(each, trial, self.model.today.calendar) for each in best], trial

    def _budget(self) -> tuple[int, float]:
        """Of short simulations, and of their work."""
        if self.effort:
            return round(self.share * self.effort), math.inf
        needed = _EFFORT_A_LEVEL * max(len(zone.spaces[0].constant(0)) for zone in self.zones)
        affordable = _WORK / (WINDOW_DAYS * self._today.work / max(self._today.days, 1))
        return round(self.share * max(min(needed, affordable), _LEAST_EFFORT)), self.share * _WORK

    def _judged(self, candidates: list[Candidate], trial: Validation) -> _Stage:
        against = self.asked.compared(trial, self._today)
        tuned = [name for each in candidates for name in each.pumps]
        return _Stage(candidates, tally_of(trial), against.saving_share, self.asked.shortfalls(against, tuned))

    def _path(
        self, at: int, anchors: tuple[Candidate, ...], anchor_trial: Validation, stages: Sequence[_Stage]
    ) -> tuple[Candidate, ...]:
        """Of one zone, the cheapest first: what held in a stage, the way back from the last, and then its anchors."""
        scoring = self._scorings[at]
        anchor_cost = scoring.cost(tally_of(anchor_trial))
        if scoring.asks_more_pressure:
            # These set points pay for the margin that other zones' savings rest on, so their own cost is no guide.
            last = stages[-1].candidates[at]
            return last, *(last.towards(next(iter(anchors), None), back) for back in _BACK), *anchors
        priced = [
            (scoring.cost(stage.tally), stage.candidates[at])
            for stage in stages
            if len(stage.tally.days) and (stage is stages[-1] or not any(map(scoring.answers_for, stage.shortfalls)))
        ]
        if priced:
            last_cost, last = priced[-1]
            goal = next(iter(anchors), None)
            priced += [(last_cost + back * (anchor_cost - last_cost), last.towards(goal, back)) for back in _BACK]
        priced.sort(key=lambda each: each[0])
        today_cost = scoring.cost(tally_of(self._today))
        cheaper = [each for cost, each in priced if cost < min(anchor_cost, today_cost - _LEAST_SAVING)]
        dearer = [each for _, each in priced[len(cheaper) :]]
        if priced and anchors and not anchor_trial.limits_kept:  # so the way to them is no way back
            return (*cheaper, *anchors, *dearer, *(last.towards(None, back) for back in _BACK))
        if scoring.rival_falls_short:  # then dearer set points may be the only ones that hold
            return (*cheaper, *anchors, *dearer)
        return (*cheaper, *anchors) if anchor_cost < today_cost - _LEAST_SAVING else tuple(cheaper)

    def _working(self) -> Paths:
        """With no rival to keep up with: the stage whose trial was nearest to a working system, and then cheapest."""

        def rank(stage: tuple[list[Candidate], Validation]) -> tuple[float, ...]:
            trial = stage[1]
            failed = len(failed_days(trial.log, self.asked.standing))
            return -len(trial.complete_days), len(symptoms(trial)), failed, trial.mean_cost

        none = Paths.none(self.zones)
        best = min(self._stages(none, self._today), key=rank, default=None)
        return Paths(self.zones, tuple((each,) for each in best[0])) if best else none


def _by_tariff(zone: Zone) -> LevelSpace | None:
    """Of the pumps that have levels today, if their price changes during the day."""
    space = next((space for space in zone.spaces if all(pump.own_fills for pump in space.pumps)), None)
    return space if space and any(len(pump.parts.used) > 1 for pump in space.pumps) else None


def _last_start(run: Validation) -> Start:
    """The tanks as they ended, or else as the INP starts them. The links find their states within a step."""
    tanks = run.network.tanks
    return Start(run.series["closing_m3"][-1].tolist() if run.complete_days else [tank.initial_m3 for tank in tanks])
