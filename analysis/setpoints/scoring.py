"""How a simulation went for one zone: a score that guides the search, and its part of what the judge found."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from analysis.judging import service
from analysis.judging.comparison import Comparison, Shortfall
from analysis.judging.margin import HEADROOM_M, SEARCH, floors
from analysis.setpoints.trials import Tally
from analysis.setpoints.zones import Zone
from analysis.simulation.faults import Fault
from analysis.simulation.limit_audit import AUDITS, LimitCheck
from networks.limits import Limits
from networks.network import Network

# A shortfall counts as so large a share of the zone's cost, which puts safety before any saving that is in reach.
_PER_METRE, _PER_FILL, _PER_FAULT, _PER_START = 0.5, 5.0, 2.0, 0.5
_PER_FULL_DAY = 0.02  # a full tank shuts its inlet on a running pump
_PER_DAY_AT_LIMIT = 0.01  # a pump that often uses all its starts will at times need one more
_LEAST_SAVING = 0.002  # of a zone's cost
_DRY = ("negative_pressure", "low_pressure", "unmet_demand", "water_appears")
_OF_SWITCHING = {
    "max_starts": "they started a pump too often",
    "min_run_minutes": "they ran a pump too briefly",
    "min_off_minutes": "they rested a pump too briefly",
}


@dataclass(frozen=True)
class Requirements:
    standard: service.Standard
    today: bool  # whether today's service is to be kept, besides the user's own limits
    limits: Limits
    standing: Collection[Fault]
    rival_works: bool = True  # if not, its cost is nothing to beat


class Objection(NamedTuple):
    text: str
    lack: Literal["water", "band", ""] = ""  # whether higher levels or wider bands would help


class Scoring:
    """It learns from each long trial how far the worst day lies below the usual, and asks for that much margin."""

    def __init__(
        self, network: Network, zone: Zone, others: Sequence[Zone], asked: Requirements, rival: Tally, window: int
    ) -> None:
        self._asked, self._rival, self._window = asked, rival, window
        self._required_m = asked.limits.pressures_m(network)
        foreign = frozenset().union(*(other.nodes for other in others)) - zone.nodes - zone.suction
        ends = [(pump.name, pump.discharge) for pump in network.pumps] + [(k.name, k.end) for k in network.links]
        self._foreign_nodes, self._foreign_links = foreign, {name for name, end in ends if end in foreign}
        self._junctions = np.array([name not in foreign for name in self._required_m])
        self._tanks = np.array([tank.name not in foreign and tank.usable_m3 > 0 for tank in network.tanks])
        self._stores = np.array([tank.name in zone.stores for tank in network.tanks])
        self._pumps = np.array([pump.name in zone.pumps for pump in network.pumps])
        self._names = [pump.name for pump in network.pumps]
        followed = {pump.tank.name for pump in zone.spaces[0].pumps}
        self._followed = np.array([tank.name in followed for tank in network.tanks])
        self._scale = abs(self._paid(rival)) / len(rival.days) or 1.0
        self._rows = {day: at for at, day in enumerate(rival.days.tolist())}
        assert rival.run is not None
        least = floors(service.lowest([rival.run]), asked.standard, asked.limits, asked.standing, asked.today)
        self._least_m = np.array([least.pressures_m[name] for name in self._required_m])
        self._least_fills = np.array([least.fills.get(tank.name, 0.0) for tank in network.tanks])
        # That today's controls empty a tank on some days is no reason to plan for it.
        usual = np.median(rival.lowest_fills, axis=0)
        self._aimed_fills = np.maximum(self._least_fills, np.minimum(asked.limits.reserve, usual))
        self._margins_m, self._margins = np.zeros(len(self._junctions)), np.zeros(len(self._tanks))
        self._at_limit, self._drawn_low = _PER_DAY_AT_LIMIT, np.zeros(len(self._tanks), dtype=bool)
        self.reprice(rival)
        self.learn(rival, ())

    @property
    def least_fill(self) -> float:
        return float(self._aimed_fills[self._followed].max())

    def reprice(self, tally: Tally) -> None:
        """Water in storage is worth what this run paid for a m³."""
        self._price = tally.costs[:, self._pumps].sum() / (tally.pumped_m3[:, self._pumps].sum() or np.inf)

    def cost(self, tally: Tally) -> float:
        """For a day, with stored water priced, as a share of what the zone costs today."""
        net = self._paid(tally) - self._price * tally.gains_m3[:, self._stores].sum()
        return float(net / max(len(tally.days), 1) / self._scale)

    def saves(self, trial: Tally, rival: Tally) -> bool:
        if not self._asked.rival_works or rival.excess.any():  # nor is the cost of breaking a limit one to beat
            return True
        return self.cost(trial) < self.cost(rival) - _LEAST_SAVING

    def score(self, tally: Tally, tuned: Collection[str]) -> float:
        """Of a short simulation. Less is better."""
        if tally.lost_days:
            return 100.0 * tally.lost_days
        rows, ours = [self._rows[day] for day in tally.days.tolist()], np.isin(self._names, list(tuned))
        # Beyond the limit itself, no more margin is asked for than today's controls have on the same days.
        wanted_m = np.clip(self._rival.pressures_m[rows].min(axis=0), self._least_m, self._least_m + self._margins_m)
        short_m = (wanted_m - tally.pressures_m.min(axis=0))[self._junctions].max(initial=0)
        most_fills = np.maximum(self._rival.lowest_fills[rows].min(axis=0), self._aimed_fills + service.FILL_SLACK)
        wanted = np.where(self._aimed_fills > 0, np.minimum(self._aimed_fills + self._margins, most_fills), 0)
        short = np.maximum(wanted - tally.lowest_fills.min(axis=0), 0)[self._tanks].sum()
        starts, most = tally.starts[:, ours], self._asked.limits.max_starts
        by_day = _PER_START * (np.maximum(starts - most, 0) + tally.short_runs[:, ours]).clip(max=10).sum()
        by_day += self._at_limit * (starts >= most).sum() + _PER_FULL_DAY * tally.filled[:, self._followed].sum()
        by_day += _PER_FAULT * (len(self._new_fault_days(tally, self._rival)) + tally.excess.sum())
        return float(self.cost(tally) + _PER_METRE * min(short_m, 10) + _PER_FILL * short + by_day / len(rows))

    def objection(self, trial: Tally, rival: Tally, tuned: Collection[str]) -> Objection | None:
        """The first thing that the judge has against a long trial in this zone, beside today's controls."""
        assert trial.run is not None
        assert rival.run is not None
        asked = self._asked
        against = Comparison(trial.run, rival.run, self._price, asked.standing, asked.standard)
        ours = (each for each in against.shortfalls(SEARCH, asked.today, tuned) if self._answers_for(each, tuned))
        return next(map(_objection, ours), None)

    def learn(self, trial: Tally, tuned: Collection[str]) -> None:
        settled = trial.settled > 0
        if settled.sum() < self._window:
            return
        for values, margins in ((trial.pressures_m, self._margins_m), (trial.lowest_fills, self._margins)):
            windows = np.lib.stride_tricks.sliding_window_view(values[settled].clip(max=1e4), self._window, axis=0)
            lowest = windows.min(axis=2)
            margins[:] = np.maximum(np.median(lowest, axis=0) - lowest.min(axis=0), margins / 2)
        self._drawn_low = self._tanks & (trial.lowest_fills[settled].min(axis=0) < self._least_fills)
        if (trial.starts[:, np.isin(self._names, list(tuned))] > self._asked.limits.max_starts).any():
            self._at_limit *= 3

    def widen(self) -> bool:
        """Ask for more margin in the tanks that the last trial drew too low. Returns whether there were any.

        An empty tank falls no further, so a trial that empties one understates the margin that it needs.
        """
        self._margins += self._drawn_low * np.maximum(self._margins, self._asked.limits.reserve + service.FILL_SLACK)
        return bool(self._drawn_low.any())

    def hard_days(self, trial: Tally, tuned: Collection[str]) -> list[int]:
        """Those with a new fault or too many starts, and the one that came nearest to each kind of limit."""
        settled, ours = trial.settled > 0, np.isin(self._names, list(tuned))
        days = trial.days[settled].astype(int)
        over = (trial.starts[settled][:, ours] > self._asked.limits.max_starts).any(axis=1)
        spare_m = (trial.pressures_m[settled] - self._least_m)[:, self._junctions].min(axis=1, initial=np.inf)
        spare = (trial.lowest_fills[settled] - self._least_fills)[:, self._tanks].min(axis=1, initial=np.inf)
        nearest = [*days[(spare_m < HEADROOM_M) | (spare <= 0)][:5], *days[np.argsort(spare, kind="stable")[:2]]]
        return [*sorted(self._new_fault_days(trial, self._rival)), *days[over].tolist(), *map(int, nearest)]

    def _answers_for(self, shortfall: Shortfall, tuned: Collection[str]) -> bool:
        if isinstance(shortfall.detail, Fault):
            return self._is_ours(shortfall.detail)
        if isinstance(shortfall.detail, LimitCheck) and AUDITS[shortfall.detail.kind].element == "pump":
            return shortfall.element not in self._foreign_links
        if isinstance(shortfall.detail, LimitCheck) and AUDITS[shortfall.detail.kind].element != "tank":
            return bool(tuned)
        return shortfall.element not in self._foreign_nodes

    def _paid(self, tally: Tally) -> float:
        return float(tally.costs[:, self._pumps].sum() + tally.charges.sum())

    def _is_ours(self, fault: Fault) -> bool:
        foreign = self._foreign_links if fault.kind == "epanet_warning" else self._foreign_nodes
        return fault not in self._asked.standing and fault.element not in foreign

    def _new_fault_days(self, tally: Tally, rival: Tally) -> set[int]:
        ours = ((fault, days) for fault, days in tally.faults.items() if self._is_ours(fault))
        return set().union(*(days - rival.faults.get(fault, set()) for fault, days in ours))


def _objection(shortfall: Shortfall) -> Objection:
    detail = shortfall.detail
    if isinstance(detail, Fault):
        return Objection(
            f"they had a fault more often than today's controls: {detail}", "water" if detail.kind in _DRY else ""
        )
    if isinstance(detail, LimitCheck):
        return (
            Objection(_OF_SWITCHING[detail.kind], "band")
            if detail.kind in _OF_SWITCHING
            else Objection(f"they broke {detail}", "water" if detail.kind == "min_level_m" else "")
        )
    return {
        "unfinished": Objection("EPANET could not finish their trial"),
        "pressure": Objection("they let a pressure fall too low", "water"),
        "storage": Objection("they drew a tank too low", "water"),
        "less_safe": Objection("they failed more often than today's controls", "water"),
    }[shortfall.kind]
