"""A linear model of how a day's score responds to other switching, measured in EPANET along one simulated day."""

from bisect import bisect
from collections.abc import Iterator

import numpy as np

from networks.profile import HOUR_S, Array
from networks.support.errors import EpanetError
from synthesis.schedule.score import COST, FAULT_HOURS, LEAST_FAULT_H, Score, Scorer
from synthesis.schedule.switching import Days, combination_at, set_bits

_PROBE_MM = 30  # of level: well above the noise of EPANET's accuracy


class Response:
    """A score's vector is a constant plus one part for each slot, which depends on the switching in that slot alone.

    Each combination of pumps is solved when a slot first needs it, so pumps need not add up. Volumes act linearly.
    """

    def __init__(self, scorer: Scorer, around: Score) -> None:
        assert around.moments is not None
        assert around.volumes_m3 is not None
        problem, self._scorer, self.snapshots = scorer.problem, scorer, 0
        self._grid_s, self._slot_s, edges_s = problem.rules.grid_s, scorer.slot_s, scorer.edges_s
        self._prices, self._charged = problem.prices(self._slot_s), problem.bill.peak_prices(edges_s[:-1], self._slot_s)
        moments = np.searchsorted(around.moments.times_s, edges_s[:-1], "right") - 1
        self._closed = around.moments.closed[moments].tolist()
        (lowest_m3, highest_m3), margin_m3 = problem.limits_m3, problem.millimetre_m3
        # A tank stays shut only in the slots that it spends on a limit from start to end.
        on_limit = (
            np.minimum(np.abs(around.volumes_m3 - lowest_m3), np.abs(around.volumes_m3 - highest_m3)) <= margin_m3
        )
        self._shut = on_limit[:-1] & on_limit[1:]
        inside_m3 = np.clip(around.volumes_m3[:-1], lowest_m3 + margin_m3, highest_m3 - margin_m3)
        self._volumes_m3 = np.where(self._shut, around.volumes_m3[:-1], inside_m3)
        self._firsts = (edges_s[:-1] // self._grid_s).tolist()
        self._ends = (-(-edges_s[1:] // self._grid_s)).tolist()
        self._bits = [(1 << end - first) - 1 for first, end in zip(self._firsts, self._ends, strict=True)]
        self._rates: dict[tuple[int, int], Array] = {}
        self._parts: dict[tuple[int, ...], Array] = {}
        # Where each rate stands, after the tanks' inflows.
        self._cost = len(problem.opening_m3)
        self._fault = self._cost + 1
        self._deficit = self._fault + 1 + len(problem.waters)
        self._effects = self._propagate(around.days)

    def part(self, slot: int, days: Days) -> Array:
        first, bits = self._firsts[slot], self._bits[slot]
        key = (slot, *[day >> first & bits for day in days])
        if (part := self._parts.get(key)) is None:
            part = self._parts[key] = self._part(slot, key[1:])
        return part

    def changed_slots(self, days: Days, others: Days) -> Iterator[int]:
        cells, slot = 0, -1
        for day, other in zip(days, others, strict=True):
            cells |= day ^ other
        while cells:
            slot = max(slot + 1, bisect(self._ends, (cells & -cells).bit_length() - 1))
            yield slot
            following = self._firsts[slot + 1] if slot + 1 < len(self._firsts) else self._ends[slot]
            cells = cells >> following << following

    def _part(self, slot: int, days: Days) -> Array:
        changes, start_s = 1, slot * self._slot_s
        for day in days:
            changes |= (day ^ day << 1) & self._bits[slot]
        cells = list(set_bits(changes))
        times_s = [max((self._firsts[slot] + cell) * self._grid_s - start_s, 0) for cell in cells] + [self._slot_s]
        total, worst = 0 * (first := self._rates_of(slot, combination_at(days, 0))), first
        for at, cell in enumerate(cells):
            rates = self._rates_of(slot, combination_at(days, cell))
            total, worst = total + rates * ((times_s[at + 1] - times_s[at]) / HOUR_S), np.maximum(worst, rates)
        part = total[: self._deficit] @ self._effects[slot]
        part[FAULT_HOURS] += LEAST_FAULT_H * worst[self._fault]
        part[self._scorer.deficit[slot]] += worst[self._deficit]
        if self._charged.size:
            part[self._scorer.charges[slot]] = self._charged[slot] * worst[self._deficit + 1 :]
        return np.asarray(part)

    def _rates_of(self, slot: int, combination: int) -> Array:
        if (slot, combination) not in self._rates:
            self._rates[slot, combination] = self._measure(slot, combination, self._volumes_m3[slot])
        return self._rates[slot, combination]

    def _measure(self, slot: int, combination: int, volumes_m3: Array) -> Array:
        """Each tank's inflow, the cost of an hour, 1 for a fault, the metered flows, the pressure deficit, and the
        power on each demand charge's meter.
        """
        scorer, middle_s = self._scorer, slot * self._slot_s + self._slot_s // 2
        self.snapshots += 1
        try:
            moment = scorer.day.snapshot(middle_s, volumes_m3.tolist(), self._closed[slot], combination)
        except EpanetError:
            moment = None
        if moment is None or moment.warnings[0] == 1 or not np.isfinite(power_kw := moment.power_kw[0]).all():
            return np.asarray(np.eye(self._deficit + 1 + self._charged.shape[1])[self._fault])
        metered_m3h = moment.metered_m3h[0]
        cost = power_kw @ self._prices[slot] + metered_m3h @ scorer.problem.water_prices
        charged_kw = scorer.problem.bill.metered_kw(power_kw)
        faulty = scorer.faulty(moment)
        return np.concatenate(
            [moment.inflows_m3h[0], [cost], faulty, metered_m3h, scorer.deficits_m(moment), charged_kw]
        )

    def _propagate(self, days: Days) -> list[Array]:
        """For each slot, the effects on a vector of a m³ more in each tank, and of a unit of each rate that adds up."""
        scorer, hours = self._scorer, self._slot_s / HOUR_S
        tanks = np.arange(self._volumes_m3.shape[1])
        later, effects = np.zeros((len(tanks), scorer.size)), []
        later[tanks, scorer.closing] = -1
        direct = np.equal.outer([COST, FAULT_HOURS, *scorer.drawn], np.arange(scorer.size))
        for slot in reversed(range(scorer.slots)):
            later[tanks, scorer.under[slot]], later[tanks, scorer.over[slot]] = -1, 1
            effects.append(np.vstack([later, direct]))
            slopes = self._slopes(slot, combination_at(days, self._firsts[slot]))
            exchange = slopes[:, tanks] * hours
            # Tanks that level out within the slot would make this step overshoot.
            exchange /= max(1, np.abs(np.diag(exchange)).max(initial=0))
            later = later + exchange @ later
            later[:, COST] += slopes[:, self._cost] * hours
            later[:, scorer.drawn] += slopes[:, self._fault + 1 : self._deficit] * hours
            later[:, scorer.deficit[slot]] += slopes[:, self._deficit]
        return effects[::-1]

    def _slopes(self, slot: int, combination: int) -> Array:
        """Tanks × rates: how those change with a m³ more."""
        problem, volumes_m3, rates = self._scorer.problem, self._volumes_m3[slot], self._rates_of(slot, combination)
        slopes, (lowest_m3, highest_m3) = np.zeros((len(volumes_m3), len(rates))), problem.limits_m3
        for tank in np.flatnonzero(~self._shut[slot]):
            probe_m3 = np.zeros(len(volumes_m3))
            upwards = 2 * volumes_m3[tank] < lowest_m3[tank] + highest_m3[tank]
            probe_m3[tank] = (1 if upwards else -1) * _PROBE_MM * problem.millimetre_m3[tank]
            change = self._measure(slot, combination, volumes_m3 + probe_m3) - rates
            # A fault that comes or goes, or a control that acts, is a jump and no slope.
            if not change[self._fault] and change[tank] * probe_m3[tank] <= 0:
                slopes[tank] = change / probe_m3[tank]
        return slopes
