"""How a short simulation went for one zone, as a score that guides the search. It accepts nothing; the judge does."""

from collections.abc import Collection, Sequence

import numpy as np

from analysis.judging.comparison import Shortfall
from analysis.judging.margin import HEADROOM_M
from analysis.judging.service import FILL_SLACK, PRESSURE_SLACK_M, RARE
from analysis.setpoints.requirements import Requirements
from analysis.setpoints.tally import Tally, tally_of
from analysis.setpoints.zones import Zone
from analysis.simulation.faults import Fault
from analysis.simulation.limit_audit import AUDITS, LimitCheck
from analysis.simulation.solved import VACUUM_M
from analysis.simulation.validation import Validation
from networks.network import Network
from networks.profile import Array

WINDOW_DAYS = 3  # of a short simulation

# A shortfall counts as so large a share of the zone's cost, which puts safety before any saving that is in reach.
_PER_METRE, _PER_FILL, _PER_FAULT, _PER_START, _PER_UNMET = 0.5, 5.0, 2.0, 0.5, 20.0
_PER_FULL_DAY = 0.02  # a full tank shuts its inlet on a running pump
_PER_DAY_AT_LIMIT = 0.01  # a pump that often uses all its starts will at times need one more


class Scoring:
    """It learns from each long trial how far the worst day lies below the usual, and asks for that much margin.

    `today` is a long trial of today's controls. Unless they work, it only gives the zone's cost its scale.
    """

    def __init__(
        self, network: Network, zone: Zone, others: Sequence[Zone], asked: Requirements, today: Validation, works: bool
    ) -> None:
        self._asked = asked
        self._daily_m3 = network.daily_demand_m3
        monitored = list(asked.limits.pressures_m(network))
        foreign = frozenset().union(*(other.nodes for other in others)) - zone.nodes - zone.suction
        ends = [(pump.name, pump.discharge) for pump in network.pumps] + [(k.name, k.end) for k in network.links]
        self._foreign_nodes = foreign
        self._foreign_links = {name for name, end in ends if end in foreign}
        self._junctions = np.array([name not in foreign for name in monitored])
        self._tanks = np.array([tank.name not in foreign and tank.usable_m3 > 0 for tank in network.tanks])
        self._stores = np.array([tank.name in zone.stores for tank in network.tanks])
        self._pumps = np.array([pump.name in zone.pumps for pump in network.pumps])
        self._names = [pump.name for pump in network.pumps]
        followed = {pump.tank.name for pump in zone.spaces[0].pumps}
        self._followed = np.array([tank.name in followed for tank in network.tanks])

        least = asked.least(network, today if works else None)
        self._least_m = np.array([least.pressures_m[name] for name in monitored])
        self._least_fills = np.array([least.fills.get(tank.name, 0.0) for tank in network.tanks])
        usual = asked.least(network, today if works else None, but_for=RARE)
        self._usual_m = np.array([usual.pressures_m[name] for name in monitored])
        self._usual_fills = np.array([usual.fills.get(tank.name, 0.0) for tank in network.tanks])
        self._margins_m = np.zeros(len(monitored))
        self._above_rival_m = np.zeros(len(monitored))
        self._margins = np.zeros(len(network.tanks))
        self._drawn_low = np.zeros(len(network.tanks), dtype=bool)
        self._most_starts = np.full(len(network.pumps), asked.limits.max_starts)
        self._at_limit = _PER_DAY_AT_LIMIT
        self._excused = set(asked.standing)
        tally = tally_of(today)
        self._rival = tally if works else None
        self._scale = abs(self._paid(tally)) / max(len(tally.days), 1) or 1.0
        self.reprice(tally)
        if works:
            self._go_by(tally)

    @property
    def least_fill(self) -> float:
        return float(self._least_fills[self._followed].max())

    @property
    def asks_more_pressure(self) -> bool:
        """Than today's controls give, at a junction of this zone."""
        return bool(self._above_rival_m[self._junctions].max(initial=0) > PRESSURE_SLACK_M)

    @property
    def rival_falls_short(self) -> bool:
        """Whether today's controls have a fault here or break a limit, so that their cost is not one to beat."""
        return self._rival is None or bool(self._fault_days(self._rival) or self._rival.excess.any())

    def reprice(self, tally: Tally) -> None:
        """Water in storage is worth what this run paid for a m³."""
        self._price = tally.costs[:, self._pumps].sum() / (tally.pumped_m3[:, self._pumps].sum() or np.inf)

    def cost(self, tally: Tally) -> float:
        """For a day, with stored water priced, as a share of what the zone costs today."""
        net = self._paid(tally) - self._price * tally.gains_m3[:, self._stores].sum()
        return float(net / max(len(tally.days), 1) / self._scale)

    def score(self, tally: Tally, tuned: Collection[str]) -> float:
        """Less is better."""
        if tally.lost_days:
            return 100.0 * tally.lost_days
        wanted_m, wanted_fills = self._wanted(tally)
        short_m = (wanted_m - tally.pressures_m.min(axis=0))[self._junctions].max(initial=0)
        short = np.maximum(wanted_fills - tally.lowest_fills.min(axis=0), 0)[self._tanks].sum()
        ours = np.isin(self._names, list(tuned))
        spare_starts = (self._most_starts - tally.starts)[:, ours]
        short_runs = tally.short_runs[:, ours]
        by_day = _PER_START * (np.maximum(-spare_starts, 0) + short_runs).clip(max=10).sum()
        by_day += self._at_limit * (spare_starts <= 0).sum()
        by_day += _PER_FULL_DAY * tally.filled[:, self._followed].sum()
        by_day += _PER_FAULT * (len(self._fault_days(tally)) + tally.excess.sum())
        by_day += _PER_UNMET * tally.unmet_m3.sum() / self._daily_m3
        return float(self.cost(tally) + _PER_METRE * min(short_m, 10) + _PER_FILL * short + by_day / len(tally.days))

    def learn(self, trial: Tally, tuned: Collection[str]) -> None:
        settled = trial.settled > 0
        if settled.sum() < WINDOW_DAYS:
            return
        fills = trial.lowest_fills[settled]
        # A day on which a consumer ran dry says nothing about the scatter of its pressure.
        pressures_m = trial.pressures_m[settled].clip(max=1e4)
        pressures_m = np.where(pressures_m > VACUUM_M, pressures_m, np.median(pressures_m, axis=0))
        self._margins_m = np.maximum(_scatter(pressures_m), self._margins_m / 2)
        # The lowest pressure of many days is a matter of chance, so only doing better than today keeps it for sure.
        if tuned:
            is_near = pressures_m.min(axis=0) < np.maximum(self._least_m, self._usual_m) + PRESSURE_SLACK_M
            self._above_rival_m += is_near * np.minimum(self._margins_m / 4, PRESSURE_SLACK_M)
        self._margins = np.maximum(_scatter(fills), self._margins / 2)
        # An empty tank falls no further, so a trial that empties one understates the margin that it needs.
        self._drawn_low |= self._tanks & (fills.min(axis=0) < self._least_fills)
        self._margins += FILL_SLACK * (self._drawn_low & (fills.min(axis=0) <= 0))
        if (trial.starts > self._most_starts)[:, np.isin(self._names, list(tuned))].any():
            self._at_limit *= 3

    def hard_days(self, trial: Tally, tuned: Collection[str]) -> list[int]:
        """Those with a fault or too many starts, and those that came nearest to each kind of limit."""
        settled = trial.settled > 0
        days = trial.days[settled].astype(int)
        over = (trial.starts[settled] > self._most_starts)[:, np.isin(self._names, list(tuned))].any(axis=1)
        spare_m = (trial.pressures_m[settled] - np.maximum(self._least_m, self._usual_m))[:, self._junctions].min(
            axis=1, initial=np.inf
        )
        spare = (trial.lowest_fills[settled] - self._least_fills)[:, self._tanks].min(axis=1, initial=np.inf)
        nearest = [*days[(spare_m < HEADROOM_M) | (spare <= 0)][:5], *days[np.argsort(spare, kind="stable")[:2]]]
        return [*sorted(self._fault_days(trial)), *days[over].tolist(), *map(int, nearest)]

    def answers_for(self, shortfall: Shortfall) -> bool:
        """Whether it lies in this zone, on its suction side or in the whole network."""
        if isinstance(shortfall.detail, Fault):
            return self._is_ours(shortfall.detail)
        if isinstance(shortfall.detail, LimitCheck) and AUDITS[shortfall.detail.kind].element == "pump":
            return shortfall.element not in self._foreign_links
        return shortfall.element not in self._foreign_nodes

    def _go_by(self, rival: Tally) -> None:
        """A fault that today's controls have every day is let be. One that they have on some days must be cured."""
        limits = self._asked.limits
        self._rows = {day: at for at, day in enumerate(rival.days.tolist())}
        settled = set(rival.days[rival.settled > 0].astype(int).tolist())
        self._excused |= {fault for fault, days in rival.faults.items() if days >= settled}
        curable = np.isfinite(self._least_m) & (rival.pressures_m.max(axis=0) > HEADROOM_M)
        self._least_m = np.where(curable, np.maximum(self._least_m, HEADROOM_M), self._least_m)
        median_fills = np.median(rival.lowest_fills, axis=0)
        self._least_fills = np.maximum(self._least_fills, np.minimum(limits.reserve, median_fills))
        if not limits.is_set("max_starts"):
            self._most_starts = np.maximum(self._most_starts, np.median(rival.starts, axis=0))
        self.learn(rival, ())

    def _wanted(self, tally: Tally) -> tuple[Array, Array]:
        """Pressures and fills. No more margin is asked for than today's controls have, unless a trial needed it."""
        wanted_m = np.maximum(self._least_m, self._usual_m) + self._margins_m
        least_fills = np.maximum(self._least_fills, self._usual_fills)
        wanted_fills = np.where(least_fills > 0, least_fills + self._margins, 0)
        if self._rival is None:
            return wanted_m, wanted_fills
        rows = [self._rows[day] for day in tally.days.tolist()]
        wanted_m = np.clip(self._rival.pressures_m[rows].min(axis=0) + self._above_rival_m, self._least_m, wanted_m)
        their_fills = np.maximum(self._rival.lowest_fills[rows].min(axis=0), self._least_fills + FILL_SLACK)
        return wanted_m, np.where(self._drawn_low, wanted_fills, np.minimum(wanted_fills, their_fills))

    def _paid(self, tally: Tally) -> float:
        return float(tally.costs[:, self._pumps].sum() + tally.charges.sum())

    def _is_ours(self, fault: Fault) -> bool:
        foreign = self._foreign_links if fault.kind == "epanet_warning" else self._foreign_nodes
        return fault not in self._excused and fault.element not in foreign

    def _fault_days(self, tally: Tally) -> set[int]:
        return set().union(*(days for fault, days in tally.faults.items() if self._is_ours(fault)))


def _scatter(daily_lowest: Array) -> Array:
    """By how much the lowest of all days lies under that of a usual short simulation."""
    lowest = np.lib.stride_tricks.sliding_window_view(daily_lowest, WINDOW_DAYS, axis=0).min(axis=2)
    return np.asarray(np.median(lowest, axis=0) - lowest.min(axis=0))
