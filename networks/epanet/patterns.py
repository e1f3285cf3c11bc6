"""An open model's patterns and demands, rewritten a day at a time so that any day can follow any other."""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from networks.epanet.binding import Project
from networks.epanet.codes import Count, Option
from networks.inp.elements import read_pattern
from networks.network import Network
from networks.profile import DAY_S, Array, Profile

_FLAT = Profile((1.0,))


class Patterns:
    """`others` are the indices of the patterns of reservoir heads and pump speeds."""

    def __init__(self, project: Project, network: Network, districts: Sequence[int], others: Collection[int]) -> None:
        self._project = project
        # Each with its district, if it is one of consumption.
        self._patterns: list[tuple[int, Profile, int | None]] = [(i, read_pattern(project, i), None) for i in others]
        self.others = {project.name("getpatternid", index): profile for index, profile, _ in self._patterns}
        self._day_values: dict[int, Array] = {}  # of the last day, before any random factor
        self._added: dict[tuple[int, int | None], int] = {}
        # The multiplier is in the base demands already, and would scale the injections too.
        project.call("setoption", Option.DEMAND_MULTIPLIER, 1.0)
        self._consumption = []
        for at, junction in enumerate(network.junctions):
            for category, demand in enumerate(junction.demands, 1):
                if base := demand.base_m3h / network.units.flow_m3h:
                    project.call("setbasedemand", at + 1, category, base)
                    district = districts[at] if base > 0 else None
                    project.call("setdemandpattern", at + 1, category, self._index(demand.pattern, district))
                    if base > 0:
                        self._consumption.append((at, base, project.demand_setter(at + 1, category)))

    @property
    def step_s(self) -> int:
        """The longest in which all of them can be written."""
        return math.gcd(DAY_S, *(profile.step_s for _, profile, _ in self._patterns))

    def steady_demand(self, node: int) -> Callable[[float], object]:
        """Give a junction a further demand with no pattern. Returns what sets it, in the INP's unit."""
        self._project.call("adddemand", node, 0.0, b"", b"")
        category = self._project.integer("getnumdemands", node)
        self._project.call("setdemandpattern", node, category, self._index(_FLAT, None))
        return self._project.demand_setter(node, category)

    def load_day(self, day: int, step_s: int, by_period: Array | None, by_junction: Array | None) -> None:
        factors = None if by_period is None else by_period.repeat(DAY_S // step_s // by_period.shape[1], axis=1)
        today: dict[int, Array] = {}  # many districts may share one profile
        for index, profile, district in self._patterns:
            if id(profile) not in today:
                is_known = DAY_S % profile.cycle_s == 0 and index in self._day_values
                if is_known and district is None:
                    continue  # it is as it was
                times_s = day * DAY_S + np.arange(0, DAY_S, step_s)
                today[id(profile)] = self._day_values[index] if is_known else profile.at(times_s)
            values = self._day_values[index] = today[id(profile)]
            self._project.set_pattern(
                index, values if district is None or factors is None else values * factors[district]
            )
        if by_junction is not None:
            shares = by_junction.tolist()
            for at, base, set_base in self._consumption:
                set_base(base * shares[at])

    def hold(self, start_s: int, length_s: int) -> None:
        """Keep every pattern at its mean over an interval."""
        self._day_values.clear()
        for index, profile, _ in self._patterns:
            self._project.set_pattern(index, profile.mean(np.array([start_s]), length_s))

    def _index(self, profile: Profile, district: int | None) -> int:
        if (id(profile), district) not in self._added:
            self._project.call("addpattern", f"~pattern{len(self._added)}".encode())
            self._added[id(profile), district] = index = self._project.integer("getcount", Count.PATTERNS)
            self._patterns.append((index, profile, district))
        return self._added[id(profile), district]
