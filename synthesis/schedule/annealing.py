"""Simulated annealing of a schedule, which walks on the linear model and lets EPANET judge where it ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random
from typing import NamedTuple

import numpy as np

from networks.profile import Array, Mask
from synthesis.schedule.effort import Effort
from synthesis.schedule.moves import Moves
from synthesis.schedule.problem import Problem
from synthesis.schedule.response import Response
from synthesis.schedule.score import Score, Scorer
from synthesis.schedule.switching import Days

_SHORTEST_WALK = 8  # moves
_LONGER, _SHORTER = 1.3, 0.8  # on a walk's length, when EPANET accepts or rejects where it ends
_WALKS_A_MODEL = 30
_WALKING = 0.15  # the share of the effort for walks where tanks may shut, of which the model knows nothing
_REPAIRED, _REPAIR_MOVES = 0.5, 100  # the share of the other moves that get a repair if they make things worse
_STIFFER, _SOFTER = 1.08, 0.97  # on a limit's weight, which settles where the limit is kept about 70 % of the time
_STIFFNESS = 0.1, 1e4
_MISS_FACTOR = 5  # on the first weights, when chains are compared
_DRAWS = 200  # of a move that keeps the rules, before there is taken to be none


@dataclass(frozen=True, eq=False)
class Chain:
    """Where one line of the search stands."""

    days: Days
    stiffness: Array  # each limit's weight over its first
    avoids_full: bool  # even if the rules allow full tanks, since the model is far better where none shuts
    walk: float = math.inf  # moves


@dataclass(frozen=True, order=True)
class Found:
    """The better of two is the less. A schedule that keeps every limit has no miss."""

    miss: float
    cost: float
    days: Days


@dataclass(frozen=True, eq=False)
class Setup:
    problem: Problem
    must_empty: Mask  # the tanks that run empty even with all pumps on
    must_fill: Mask  # and those that fill with all pumps off
    weights: Array  # the first of each limit, in money


@dataclass(frozen=True, eq=False)
class Leg:
    """A chain's work in one round."""

    chain: Chain
    seed: str
    effort: float
    temperature: float
    to_beat: float  # the cost of the best schedule so far


class Arrival(NamedTuple):
    chain: Chain
    best: Found
    merit: float  # the least cost with misses priced in, by which chains are compared


def anneal(setup: Setup, leg: Leg) -> Arrival:
    may_fill = setup.must_fill | (not leg.chain.avoids_full)
    with setup.problem.open() as day:
        return _Annealing(Scorer(setup.problem, day, setup.must_empty, may_fill), setup.weights, leg).run()


class _Annealing:
    def __init__(self, scorer: Scorer, weights: Array, leg: Leg) -> None:
        self._scorer, self._first_weights, self._leg, self._effort = scorer, weights, leg, Effort(scorer.problem)
        self._random = Random(leg.seed).random
        self._moves = Moves(scorer.problem.rules, self._random)
        self._scores: dict[Days, Score] = {}
        self._best, self._merit, self._spent = Found(math.inf, math.inf, leg.chain.days), math.inf, 0.0

    def run(self) -> Arrival:
        chain, longest = self._leg.chain, self._effort.longest_walk
        now, stiffness, length = self._score(chain.days), chain.stiffness, min(chain.walk, longest)
        model, walks, on_walks = None, 0, 0.0
        while (spent := self._spent) < self._leg.effort:
            weights, days, foreseen = self._first_weights * stiffness, now.days, 0.0
            if walking := bool(now.moments) and (chain.avoids_full or on_walks < _WALKING * spent):
                model = model if model and walks % _WALKS_A_MODEL else Response(self._scorer, now)
                days, foreseen = self._walk(model, now, weights, round(length), self._tolerance)
            stayed = days == now.days
            new = self._score(self._any_neighbour(days) if stayed else days)
            worse = new.merit(weights) > now.merit(weights)
            if worse and not walking and model and new.moments and self._random() < _REPAIRED:
                # One move rarely leaves the closing levels right. Only clear gains may follow it.
                new = self._score(self._walk(model, new, weights, _REPAIR_MOVES, lambda: -self._leg.temperature)[0])
            # A walk has already been charged for the rise that the model foresaw.
            if accepted := new.merit(weights) <= now.merit(weights) + max(foreseen, 0) + self._tolerance():
                now = new
            if walking:
                length = min(max(length * (_LONGER if accepted or stayed else _SHORTER), _SHORTEST_WALK), longest)
                walks, on_walks = walks + 1, on_walks + self._spent - spent
            if walking or accepted:
                stiffness = np.clip(stiffness * np.where(now.excess > 0, _STIFFER, _SOFTER), *_STIFFNESS)
        return Arrival(replace(chain, days=now.days, stiffness=stiffness, walk=length), self._best, self._merit)

    def _walk(
        self, model: Response, start: Score, weights: Array, moves: int, tolerance: Callable[[], float]
    ) -> tuple[Days, float]:
        """Where it ends, and the rise in merit by the model. The best record on the way is simulated."""
        cost_of, neighbour, penalties = self._scorer.cost, self._moves.neighbour, self._scorer.penalties(weights)
        days, vector, parts, zeros = start.days, start.vector, dict[int, Array](), np.zeros(len(penalties))
        merit, record = start.merit(weights), None
        record_cost = min(self._leg.to_beat, math.inf if self._best.miss else self._best.cost)
        for _ in range(moves):
            if (moved := neighbour(days)) is None:
                continue
            new, new_parts = vector.copy(), {}
            for slot in model.changed_slots(days, moved):
                if slot not in parts:
                    parts[slot] = model.part(slot, days)
                new_parts[slot] = model.part(slot, moved)
                new += new_parts[slot]
                new -= parts[slot]
            cost, penalty = cost_of(new), float(penalties.dot(np.maximum(new, zeros)))
            if penalty < 1e-12 and cost < record_cost and moved not in self._scores:
                record, record_cost = moved, cost
            if cost + penalty - merit < tolerance():
                days, vector, merit = moved, new, cost + penalty
                parts.update(new_parts)
        self._spent += self._effort.of(moves=moves, snapshots=model.snapshots)
        model.snapshots = 0
        if record:
            self._score(record)
        return days, merit - start.merit(weights)

    def _tolerance(self) -> float:
        """Metropolis's rule: the rise that is accepted this time."""
        return -self._leg.temperature * math.log(1 - self._random())

    def _any_neighbour(self, days: Days) -> Days:
        return next(filter(None, (self._moves.neighbour(days) for _ in range(_DRAWS))), days)

    def _score(self, days: Days) -> Score:
        self._spent += self._effort.of(days=1)
        if days not in self._scores:
            score = self._scores[days] = self._scorer.score(days)
            self._spent += self._effort.of(steps=self._scorer.day.steps)
            miss = float(self._first_weights @ score.excess)
            self._best = min(self._best, Found(miss, score.cost, days))
            self._merit = min(self._merit, score.cost + _MISS_FACTOR * miss)
        return self._scores[days]
