"""Which pumps disturb each other, and which of their combinations are worth running."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from networks.network import Network
from networks.profile import Array
from networks.stations import find_zones
from networks.support.display import LENGTH
from synthesis.identification.bench import AT_LIMIT, Snapshot, TestBench
from synthesis.identification.speeds import LEVELS, SpeedRanges, Speeds, command, speed_at

_EQUAL = 0.03  # pumps that differ less in every measured effect are rotated
_DISTURBS = 0.08  # the share by which one pump changes another's flow
_STORED = 0.1  # the least share of a pump's flow that tanks take up, for them to stand in for it
_NO_FLOW_M3H = 0.05
_MOST_KEPT = 16  # combinations of a group; pumps of different stations join only within this
_MOST_TRIED = 128
NO_TANK = "no tank can stand in for it"
_OFF_CURVE = "it works off its curve, or gives no water, at the usual levels"


@dataclass(frozen=True)
class PumpGroup:
    """`kinds` lists equal pumps together. A combination says how many of each kind run."""

    kinds: tuple[tuple[str, ...], ...]
    combinations: tuple[tuple[int, ...], ...]
    speeds: tuple[tuple[float | None, ...], ...] = ()  # combinations × kinds, as in `Speeds`; empty if none varies

    @property
    def pumps(self) -> tuple[str, ...]:
        return tuple(itertools.chain(*self.kinds))

    def speeds_of(self, at: int, running: Collection[str] | None = None) -> Speeds:
        """Of the pumps that run in a combination, which are the first of each kind unless they are named."""
        running = self.running(self.combinations[at]) if running is None else running
        speeds = self.speeds[at] if self.speeds else [None] * len(self.kinds)
        return {name: speed for kind, speed in zip(self.kinds, speeds, strict=True) for name in kind if name in running}

    def label(self, at: int) -> str:
        return "+".join(name + (f" at {speed:g}" if speed else "") for name, speed in self.speeds_of(at).items())

    def only(self, kept: Sequence[int]) -> "PumpGroup":
        speeds = tuple(self.speeds[at] for at in kept) if self.speeds else ()
        return PumpGroup(self.kinds, tuple(self.combinations[at] for at in kept), speeds)

    def running(self, combination: Sequence[int]) -> list[str]:
        """With the first pumps of each kind standing for any."""
        return [name for kind, count in zip(self.kinds, combination, strict=True) for name in kind[:count]]


@dataclass(frozen=True, eq=False)
class Grouping:
    groups: tuple[PumpGroup, ...]
    effects_m3h: tuple[Array, ...]  # for each group, combinations × tanks: the inflow beyond that of the first
    unscheduled: dict[str, str]  # pumps that keep their own controls, and why


class Experiments:
    """Snapshots at one state of the tanks, at the least and the most demand of the day."""

    def __init__(self, bench: TestBench, volumes_m3: Array, periods: Sequence[int], ranges: SpeedRanges) -> None:
        self._bench, self._volumes_m3, self._periods, self.ranges = bench, volumes_m3.tolist(), periods, ranges
        self.places = {pump.name: at for at, pump in enumerate(bench.network.switchable)}

    def fastest(self, *names: str) -> Speeds:
        return {name: self.ranges[name][1] if name in self.ranges else None for name in names}

    def off_curve(self, group: PumpGroup) -> str:
        """Why these pumps are of no use. A tank whose top was left open-ended has no usual level."""
        network = self._bench.network
        zones = find_zones(network)
        for pump in (pump for pump in network.pumps if pump.name in group.pumps and pump.curve):
            for tank in (tank for tank in network.tanks if tank.name in zones[pump.discharge]):
                if not pump.flow_m3h(np.ptp(tank.levels_m, keepdims=True) / 2).any():
                    top = LENGTH.text(tank.levels_m[-1], ",.0f")
                    return f"it cannot lift to the middle of tank {tank.name}, whose top is at {top}. Give its real top"
        return _OFF_CURVE

    def solve(self, cases: Sequence[Speeds], periods: int = 1) -> list[list[Snapshot]]:
        """For each case, in which these pumps run and no other of ours, a snapshot at each level of demand."""
        by_period = [self._solve(cases, period, self._volumes_m3) for period in self._periods[:periods]]
        return [list(snapshots) for snapshots in zip(*by_period, strict=True)]

    def deliver(self, cases: Sequence[Speeds]) -> list[bool]:
        """Whether the pumps of each case all give water against the highest lift: full tanks, and the least demand."""
        volumes_m3 = self._bench.lows_m3 + (1 - AT_LIMIT) * self._bench.ranges_m3
        found = []
        for case, snapshot in zip(cases, self._solve(cases, self._periods[1], volumes_m3.tolist()), strict=True):
            places = [self.places[name] for name in case]
            found.append(snapshot.solved and bool((snapshot.flows_m3h[places] > _NO_FLOW_M3H).all()))
        return found

    def _solve(self, cases: Sequence[Speeds], period: int, volumes_m3: list[float]) -> list[Snapshot]:
        hydraulics, period_s, snapshots = self._bench.hydraulics, self._bench.period_s, []
        hydraulics.hold(period * period_s, period_s)
        for speeds in cases:
            hydraulics.restart(volumes_m3)
            self._bench.switch(command(self._bench.network, speeds))
            snapshots.append(self._bench.solve())
        return snapshots


def find_groups(
    network: Network, experiments: Experiments, candidates: Sequence[str], zones: Mapping[str, frozenset[str]]
) -> Grouping:
    singles = experiments.solve([experiments.fastest(name) for name in candidates])
    alone = {name: snapshots[0] for name, snapshots in zip(candidates, singles, strict=True)}
    kinds = _equal_pumps(network, experiments, alone, zones)
    groups, effects, unscheduled = [], [], dict[str, str]()
    for members in _cluster(network, experiments, kinds, alone, zones):
        group, effect, left = _useful(experiments, members)
        unscheduled |= {name: why if reaches_tank(network, zones, name) else NO_TANK for name, why in left.items()}
        if len(group.combinations) > 1:
            groups.append(group)
            effects.append(effect)
    return Grouping(tuple(groups), tuple(effects), unscheduled)


def reaches_tank(network: Network, zones: Mapping[str, frozenset[str]], name: str) -> bool:
    """Whether the pump's water can get to a tank, if need be through other pumps."""
    nodes = {node for pump in network.switchable if pump.name == name for node in zones[pump.discharge]}
    for _ in network.switchable:
        nodes = nodes.union(*(zones[pump.discharge] for pump in network.switchable if pump.suction in nodes))
    return any(tank.name in nodes for tank in network.tanks)


def _equal_pumps(
    network: Network, experiments: Experiments, alone: Mapping[str, Snapshot], zones: Mapping[str, frozenset[str]]
) -> list[tuple[str, ...]]:
    places = experiments.places
    heads = {reservoir.name: reservoir.head_m for reservoir in network.reservoirs}

    def make(name: str) -> object:
        pump = network.switchable[places[name]]
        ends = heads.get(pump.suction, zones[pump.suction]), zones[pump.discharge]
        span = experiments.ranges.get(name)
        return replace(pump, name="", suction="", discharge="", speed=0 if span else pump.speed), ends, span

    def equal(one: str, other: str) -> bool:
        a, b = alone[one], alone[other]
        flow_m3h, power_kw = a.flows_m3h[places[one]], a.powers_kw[places[one]]
        return bool(
            make(one) == make(other)
            and abs(flow_m3h - b.flows_m3h[places[other]]) <= _EQUAL * flow_m3h + _NO_FLOW_M3H
            and abs(power_kw - b.powers_kw[places[other]]) <= _EQUAL * power_kw + 1e-3
            and np.abs(a.inflows_m3h - b.inflows_m3h).max() <= _EQUAL * flow_m3h + _NO_FLOW_M3H
        )

    kinds: list[list[str]] = []
    for name in alone:
        if same := next((kind for kind in kinds if equal(kind[0], name)), None):
            same.append(name)
        else:
            kinds.append([name])
    return [tuple(kind) for kind in kinds]


def _cluster(
    network: Network,
    experiments: Experiments,
    kinds: Sequence[tuple[str, ...]],
    alone: Mapping[str, Snapshot],
    zones: Mapping[str, frozenset[str]],
) -> list[list[tuple[str, ...]]]:
    """Pumps with no storage between them always go together; the others in the order of their disturbance."""
    places = experiments.places
    fixed = {node.name for nodes in (network.tanks, network.reservoirs) for node in nodes}
    pumps = [network.switchable[places[kind[0]]] for kind in kinds]
    touched = [{zones[pump.suction], zones[pump.discharge]} for pump in pumps]
    pairs = [(a, b) for a, b in itertools.combinations(range(len(kinds)), 2) if touched[a] & touched[b]]
    strengths = []
    together = experiments.solve([experiments.fastest(kinds[a][0], kinds[b][0]) for a, b in pairs])
    for (a, b), (both,) in zip(pairs, together, strict=True):
        names = kinds[a][0], kinds[b][0]
        single, paired = np.array([(alone[n].flows_m3h[places[n]], both.flows_m3h[places[n]]) for n in names]).T
        change = np.abs(paired - single) / np.maximum(np.maximum(single, paired), 20 * _NO_FLOW_M3H)
        in_series = any(not zone & fixed for zone in touched[a] & touched[b])
        strengths.append(math.inf if in_series else float(change.max()))
    clusters = [[at] for at in range(len(kinds))]
    for strength, (a, b) in sorted(zip(strengths, pairs, strict=True), reverse=True):
        one, other = (next(cluster for cluster in clusters if at in cluster) for at in (a, b))
        size = math.prod(len(kinds[at]) + 1 for at in one + other)
        most = _MOST_TRIED if touched[a] == touched[b] and len(touched[a]) > 1 else _MOST_KEPT
        if one is not other and strength > _DISTURBS and (size <= most or strength == math.inf):
            clusters.remove(other)
            one += other
    return [[kinds[at] for at in sorted(cluster)] for cluster in clusters]


def _useful(experiments: Experiments, kinds: Sequence[tuple[str, ...]]) -> tuple[PumpGroup, Array, dict[str, str]]:
    group = _with_speeds(experiments, PumpGroup(tuple(kinds), _some_combinations([len(kind) for kind in kinds])))
    snapshots = experiments.solve([group.speeds_of(at) for at in range(len(group.combinations))], periods=3)
    on = np.array([[name in group.running(each) for name in experiments.places] for each in group.combinations])
    flows_m3h = np.array([[s.flows_m3h for s in case] for case in snapshots])
    strained = np.array([[s.strained for s in case] for case in snapshots]) | (flows_m3h < _NO_FLOW_M3H)
    works = ~(strained & on[:, None]).any(axis=(1, 2)) & np.array([all(s.solved for s in case) for case in snapshots])
    # A combination that leaves a consumer dry even at the least demand is of no use at any hour.
    dry = np.array([case[1].pressures_m < 0 for case in snapshots])
    serves = ~(dry & ~dry[works].all(axis=0)).any(axis=1)
    valid = np.flatnonzero(works & serves if (works & serves).any() else works)

    inflows_m3h = np.array([case[0].inflows_m3h for case in snapshots])[valid]
    effects_m3h = inflows_m3h - inflows_m3h[:1]
    powers_kw = np.array([case[0].powers_kw for case in snapshots])[valid]
    pumped_m3h = (flows_m3h[:, 0] * on)[valid].max(initial=0)
    if np.abs(effects_m3h).max(initial=0) <= _STORED * pumped_m3h:
        ran = on[works].any()
        return group.only(()), effects_m3h, dict.fromkeys(group.pumps, NO_TANK if ran else experiments.off_curve(group))
    kept = _least_wasteful(effects_m3h, (powers_kw * on[valid]).sum(axis=1))
    return group.only(valid[kept].tolist()), effects_m3h[kept], {}


def _with_speeds(experiments: Experiments, group: PumpGroup) -> PumpGroup:
    """Each combination at even steps from the highest speed down towards the lowest at which it still delivers.

    Its variable-speed pumps move through their ranges together.
    """
    spans = [experiments.ranges.get(kind[0]) for kind in group.kinds]
    if not any(spans):
        return group

    def speeds(counts: tuple[int, ...], level: float) -> tuple[float | None, ...]:
        return tuple(
            speed_at(span, level) if span and count else None for span, count in zip(spans, counts, strict=True)
        )

    found, fine = [], np.linspace(0, 1, 4 * LEVELS + 1)
    for counts in group.combinations:
        tried = PumpGroup(group.kinds, (counts,) * len(fine), tuple(speeds(counts, level) for level in fine))
        failing = fine[np.logical_not(experiments.deliver([tried.speeds_of(at) for at in range(len(fine))]))]
        # At the speed at which a pump just fails it only heats the water, so the slowest is a step above that.
        levels = np.linspace(1, failing.max(initial=0), LEVELS, endpoint=not failing.size)
        found += [(counts, each) for each in dict.fromkeys(speeds(counts, level) for level in levels)]
    return PumpGroup(group.kinds, *zip(*found, strict=True))


def _some_combinations(counts: Sequence[int]) -> tuple[tuple[int, ...], ...]:
    """All of them, fewest pumps first; or, where they are too many, a fixed sample."""
    if math.prod(count + 1 for count in counts) <= _MOST_TRIED:
        found = set(itertools.product(*(range(count + 1) for count in counts)))
    else:
        random = np.random.default_rng(0)
        drawn = random.binomial(counts, np.linspace(0, 1, _MOST_TRIED)[:, None])
        found = set(map(tuple, drawn.tolist()))
    return tuple(sorted(found, key=lambda each: (sum(each), [-count for count in each])))


def _least_wasteful(effects_m3h: Array, powers_kw: Array) -> NDArray[np.int64]:
    """Drop, one by one, the combination that a mixture of the others replaces best."""
    from scipy.optimize import linprog

    kept = list(range(len(powers_kw)))
    effects = effects_m3h[:, np.abs(effects_m3h).max(axis=0) > 0.02 * np.abs(effects_m3h).max()]
    effects, powers = effects / np.abs(effects).max(), powers_kw / (powers_kw.max() or 1.0)
    misses = np.hstack([np.eye(effects.shape[1]), -np.eye(effects.shape[1])])

    def loss(at: int) -> float:
        others = [other for other in kept if other != at]
        rows = np.block([[effects[others].T, misses], [np.ones(len(others)), np.zeros(misses.shape[1])]])
        costs = np.append(powers[others], np.full(misses.shape[1], 2.0))
        return float(linprog(costs, A_eq=rows, b_eq=np.append(effects[at], 1)).fun - powers[at])

    while len(kept) > _MOST_KEPT:
        ranked = sorted(kept[1:], key=loss)
        for at in ranked[: -(-(len(kept) - _MOST_KEPT) // 3)]:
            kept.remove(at)
    return np.array(kept)
