"""A simulated day as one vector: its cost, and how far it is beyond each limit in each slot of time."""

from dataclasses import dataclass

import numpy as np

from networks.epanet.known_day import KnownDay, Moments
from networks.profile import DAY_S, HOUR_S, Array, Mask
from networks.support.errors import EpanetError
from synthesis.schedule.problem import Problem
from synthesis.schedule.switching import Days

COST, FAULT_HOURS = 0, 1  # the first two entries of a vector
LEAST_FAULT_H = 0.1  # so that a fault of seconds still counts
MOST_DEFICIT_M = 10.0  # beyond it a pressure tells nothing more, and may be EPANET's arithmetic

_SHORTEST_SLOT_S = 1800
_SPARE_M = 1e-4  # on closing levels and pressures, so that they hold when the INP's figures are rounded otherwise
_SPARE_SHARE = 1e-4  # on a volume, likewise


@dataclass(frozen=True, eq=False)
class Score:
    days: Days
    vector: Array
    cost: float  # with demand charges
    excess: Array  # for each tank, the pressures, the faults and each metered water; 0 where the limits are kept
    moments: Moments | None = None  # None if EPANET broke down
    volumes_m3: Array | None = None  # at the start of each slot, and at the end of the day

    def merit(self, weights: Array) -> float:
        """The cost, with a penalty for each excess."""
        return self.cost + float(weights @ self.excess)


class Scorer:
    """`under`, `over`, `closing`, `deficit`, `drawn` and `charges` say where each figure stands in a vector.

    A tank that may not empty or fill passes its limit in the simulation, so that the excess can be measured.
    """

    def __init__(self, problem: Problem, day: KnownDay, may_empty: Mask, may_fill: Mask) -> None:
        self.problem, self.day = problem, day
        self.slot_s = max(day.step_s, _SHORTEST_SLOT_S)
        slots, tanks = DAY_S // self.slot_s, len(problem.opening_m3)
        self.slots, self.edges_s = slots, np.arange(slots + 1) * self.slot_s
        waters = len(problem.waters)
        shapes = [(slots, tanks), (slots, tanks), (tanks,), (slots,), (waters,), (slots, len(problem.bill.charges))]
        ends = np.cumsum([2, *map(np.prod, shapes)])
        rows = [np.arange(a, b).reshape(shape) for a, b, shape in zip(ends, ends[1:], shapes, strict=False)]
        self.under, self.over, self.closing, self.deficit, self.drawn, self.charges = rows
        self.size, self._limits = int(ends[-1]), slice(FAULT_HOURS, int(ends[-2]))
        # Limits × entries. An hour beyond a limit weighs as much as ending the day beyond it.
        self._members = np.zeros((tanks + 2 + waters, self.size))
        for entries, weight in (
            (self.under, self.slot_s / HOUR_S),
            (self.over, self.slot_s / HOUR_S),
            (self.closing, 1),
        ):
            self._members[np.arange(tanks), entries] = weight
        self._members[tanks, self.deficit], self._members[tanks + 1, FAULT_HOURS] = self.slot_s / HOUR_S, 1
        self._members[tanks + 2 + np.arange(waters), self.drawn] = [np.isfinite(w.daily_m3) for w in problem.waters]
        self._daily_m3 = np.nan_to_num([water.daily_m3 for water in problem.waters], posinf=0) * (1 - _SPARE_SHARE)
        self._cuts_s = self.edges_s
        if problem.limits.tanks:
            self._cuts_s = np.union1d(self.edges_s, np.arange(0, DAY_S, problem.period_s))
        self._is_capped = bool(np.isfinite(problem.caps_kw).any())

        (lowest_m3, highest_m3), margin_m3 = problem.limits_m3, problem.millimetre_m3
        no_full, no_empty = problem.no_full_tanks | ~may_fill, problem.no_full_tanks | ~may_empty
        no_empty |= problem.reserves_m3 > 0
        self.low_m3 = lowest_m3 + np.where(no_empty, np.maximum(problem.reserves_m3, 1.1 * margin_m3), -1)
        self.high_m3 = highest_m3 - np.where(no_full, 1.1 * margin_m3, -0.1 * margin_m3 - 1e-6)
        closing_m3 = np.minimum(problem.closing_m3 + 1e3 * _SPARE_M * margin_m3, highest_m3 - 1e-4 * margin_m3)
        self._closing_m3 = np.where(problem.closing_m3 > lowest_m3, closing_m3, lowest_m3 - 1)
        bounds_m3 = np.where([no_empty, no_full], [self.low_m3, self.high_m3], [[-np.inf], [np.inf]]).T.tolist()
        self._passable_m3 = {
            at: bounds_m3[at] for at in np.flatnonzero((no_empty | no_full) & (margin_m3 > 0)).tolist()
        }
        self._least_m = np.array(list(problem.watched.values())) + _SPARE_M
        self._prices = problem.prices(day.pattern_step_s)

    def score(self, days: Days) -> Score:
        problem, vector = self.problem, np.zeros(self.size)
        try:
            moments = self.day.run(problem.rules.switches(days), self._passable_m3)
        except EpanetError:
            return Score(days, vector, np.inf, np.full(len(self._members), np.inf))
        times_s, seconds = moments.times_s, np.diff(moments.times_s)
        power_kw = np.nan_to_num(moments.power_kw[:-1], posinf=0) * (moments.warnings[:-1, None] != 1)
        vector[COST] = (power_kw * self._prices[times_s[:-1] // self.day.pattern_step_s]).sum(axis=1) @ seconds / HOUR_S
        if problem.waters:
            drawn_m3 = seconds @ moments.metered_m3h[:-1] / HOUR_S
            vector[self.drawn] = drawn_m3 - self._daily_m3
            vector[COST] += drawn_m3 @ problem.water_prices
        faulty = self.faulty(moments)
        faulty[:-1] |= problem.imbalance_m3(moments).any(axis=1)
        vector[FAULT_HOURS] = seconds @ faulty[:-1] / HOUR_S + LEAST_FAULT_H * faulty.any()

        # The day is cut at every step and at every slot's edge. Volumes are those at each piece's end.
        cuts_s = np.union1d(times_s, self._cuts_s)
        steps, firsts = np.searchsorted(times_s, cuts_s[:-1], "right") - 1, np.searchsorted(cuts_s, self.edges_s)
        shares = ((cuts_s[1:] - times_s[steps]) / seconds[steps])[:, None]
        volumes_m3 = (1 - shares) * moments.volumes_m3[steps] + shares * moments.volumes_m3[steps + 1]
        vector[self.under] = self.low_m3 - np.minimum.reduceat(volumes_m3, firsts[:-1])
        vector[self.over] = np.maximum.reduceat(volumes_m3, firsts[:-1]) - self.high_m3
        if problem.limits.tanks:
            beyond_m3 = np.maximum.reduceat(problem.beyond_levels_m3(cuts_s[1:], volumes_m3), firsts[:-1], axis=1)
            for entries, by_slot_m3 in zip((self.under, self.over), beyond_m3, strict=True):
                vector[entries] = np.maximum(vector[entries], by_slot_m3)
        vector[self.closing] = self._closing_m3 - volumes_m3[-1]
        deficits_m = self.deficits_m(moments)
        vector[self.deficit] = np.maximum.reduceat(deficits_m[steps], firsts[:-1])
        vector[self.deficit[-1]] = max(vector[self.deficit[-1]], deficits_m[-1])
        if self.charges.size:
            charged = problem.bill.peak_prices(times_s[:-1], seconds) * problem.bill.metered_kw(power_kw)
            vector[self.charges] = np.maximum.reduceat(charged[steps], firsts[:-1])
        at_edges_m3 = np.vstack([problem.opening_m3, volumes_m3[firsts[1:] - 1]])
        return Score(days, vector, self.cost(vector), self._members @ np.maximum(vector, 0), moments, at_edges_m3)

    def faulty(self, moments: Moments) -> Mask:
        faulty = (moments.warnings > 0) | self.problem.unmet(moments)
        return faulty | self.problem.over_cap(moments) if self._is_capped else faulty

    def deficits_m(self, moments: Moments) -> Array:
        """At each moment, of the junction that is worst off."""
        worst_m = (self._least_m - moments.pressures_m).max(axis=1, initial=-np.inf)
        return np.asarray(np.clip(worst_m, -MOST_DEFICIT_M, MOST_DEFICIT_M))

    def cost(self, vector: Array) -> float:
        return float(vector[COST] + vector[self.charges].max(axis=0).sum() if self.charges.size else vector[COST])

    def penalties(self, weights: Array) -> Array:
        """For each entry of a vector, given a weight for each entry of `Score.excess`."""
        return weights @ self._members
