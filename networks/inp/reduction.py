"""A smaller network that fills its tanks and loads its pumps as the whole one does, for the trials of a search."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from networks.inp.statements import Words
from networks.inp.text import Sections, c_number, epanet_id, sections_of, text_of
from networks.network import Demand, Junction, Link, Network
from networks.profile import HOUR_S, Profile

_MOST_LOSS_M = 0.01  # that a junction's own demand may cause, if it is to be moved to its two neighbours
# Hazen and Williams's formula, in metres and seconds.
_FRICTION = 10.667
_FLOW_POWER = 1.852
_WIDTH_POWER = 4.871


@dataclass(frozen=True, eq=False)
class Reduction:
    network: Network
    mixing: sparse.csr_array
    """Its junctions × those of the whole network: the share that each has in its demand."""


@dataclass(eq=False)
class _Pipe:
    row: Words
    length: float  # in the INP's unit
    resistance: float  # of a unit of length
    merges: bool  # whether friction is its only loss, by a formula that allows an equivalent pipe

    @property
    def ends(self) -> set[str]:
        return set(self.row[1:3])

    def other_end(self, node: str) -> str:
        (other,) = self.ends - {node}
        return other

    @property
    def whole_resistance(self) -> float:
        return self.length * self.resistance


def reduced(network: Network, keep: Collection[str]) -> Reduction:
    """Without dead ends, and with pipes in series or in parallel merged. The junctions in `keep` stay.

    Where demand depends on pressure, it cannot be moved.
    """
    reducer = _Reducer(network, [each.name for each in network.junctions] if network.pressure_driven else keep)
    reducer.reduce()
    return reducer.result()


class _Reducer:
    """Elements go by EPANET's IDs."""

    def __init__(self, network: Network, keep: Collection[str]) -> None:
        self._network = network
        self._rows = rows = sections_of(network.inp)
        self._junctions = {epanet_id(each.name): each for each in network.junctions}
        self._means_m3h = np.array([_mean_m3h(each) for each in network.junctions])
        self._peaks_m3h = np.array([_peak_m3h(each) for each in network.junctions])
        # For each junction, the shares that it has taken of the original junctions' demands, by their places.
        self._shares = {
            name: Counter({at: 1} if junction.is_consumer else {})
            for at, (name, junction) in enumerate(self._junctions.items())
        }
        naming = ("CONTROLS", "RULES", "STATUS", "EMITTERS", "LEAKAGE")
        named = {word for key in naming for row in rows[key] for word in row}
        self._fixed_pipes = [row for row in rows["PIPES"] if row[0] in named or not _is_plain(row)]
        fixed_links = (*self._fixed_pipes, *rows["PUMPS"], *rows["VALVES"])
        self._fixed = named | set(map(epanet_id, keep)) | {node for row in fixed_links for node in row[1:3]}
        self._fixed |= {name for name, each in self._junctions.items() if any(d.base_m3h < 0 for d in each.demands)}
        self._pipes_at: defaultdict[str, list[_Pipe]] = defaultdict(list)
        by_hazen_williams = _is_hazen_williams(rows)
        for row in rows["PIPES"]:
            if row[0] not in named and _is_plain(row):
                self._connect(self._pipe(row, by_hazen_williams))

    def reduce(self) -> None:
        waiting = list(self._junctions)
        while waiting:
            node = waiting.pop()
            if node not in self._shares or node in self._fixed:
                continue
            pipes = self._pipes_at[node]
            neighbours = [pipe.other_end(node) for pipe in pipes]
            if len(pipes) == 1 and self._can_take(neighbours[0], node):
                self._remove(node, {neighbours[0]: 1.0})
                waiting += neighbours
            elif len(set(neighbours)) == len(pipes) == 2 and self._merge_in_series(node, *pipes):
                waiting += neighbours

    def result(self) -> Reduction:
        network, rows = self._network, self._rows
        pipes = dict.fromkeys(pipe for each in self._pipes_at.values() for pipe in each)
        rows["PIPES"] = [*self._fixed_pipes, *([*pipe.row[:3], repr(pipe.length), *pipe.row[4:]] for pipe in pipes)]
        junctions = {name: self._with_demands(name) for name in self._shares}
        # A simulation sets every demand itself, so the text needs only a place for each.
        rows["JUNCTIONS"] = [row[:2] for row in rows["JUNCTIONS"] if row[0] in junctions]
        rows["DEMANDS"] = [[name, "0"] for name, junction in junctions.items() for _ in junction.demands]
        nodes = {
            epanet_id(n.name): n.name for each in (network.junctions, network.tanks, network.reservoirs) for n in each
        }
        ends = {row[0]: (nodes[row[1]], nodes[row[2]]) for row in (*rows["PIPES"], *rows["VALVES"])}
        links = tuple(
            Link(link.name, *ends[epanet_id(link.name)], link.always_closed)
            for link in network.links
            if epanet_id(link.name) in ends
        )
        smaller = replace(
            network,
            junctions=tuple(junctions.values()),
            links=links,
            inp=text_of(rows),
            source=b"",
            coordinates={},
            vertices={},
        )
        return Reduction(smaller, self._mixing())

    def _pipe(self, row: Words, by_hazen_williams: bool) -> _Pipe:
        units = self._network.units
        length, width, roughness = (c_number(word) or 0.0 for word in row[3:6])
        has_minor_loss = bool(row[6:] and c_number(row[6]))
        if not (by_hazen_williams and length * width * roughness > 0):
            return _Pipe(row, length, np.nan, merges=False)
        width_m = width * units.length_m / (12 if units.customary else 1000)
        resistance = _FRICTION * units.length_m / (roughness**_FLOW_POWER * width_m**_WIDTH_POWER)
        return _Pipe(row, length, resistance, merges=not has_minor_loss)

    def _connect(self, pipe: _Pipe) -> None:
        """A pipe beside another makes that one shorter instead."""
        for other in self._pipes_at[pipe.row[1]]:
            if other.ends == pipe.ends and other.merges and pipe.merges:
                conveyance = sum(each.whole_resistance ** (-1 / _FLOW_POWER) for each in (pipe, other))
                other.length = conveyance**-_FLOW_POWER / other.resistance
                return
        for node in pipe.row[1:3]:
            self._pipes_at[node].append(pipe)

    def _can_take(self, neighbour: str, node: str) -> bool:
        """Demand at a high junction that had none would make its pressure count."""
        if neighbour not in self._junctions:
            return False
        if not self._shares[node] or self._shares[neighbour]:
            return True
        return self._junctions[neighbour].elevation_m <= self._junctions[node].elevation_m

    def _merge_in_series(self, node: str, one: _Pipe, other: _Pipe) -> bool:
        near, far = one.other_end(node), other.other_end(node)
        if not (one.merges and other.merges and self._can_take(near, node) and self._can_take(far, node)):
            return False
        peak_m3s = sum(share * self._peaks_m3h[at] for at, share in self._shares[node].items()) / HOUR_S
        if min(one.whole_resistance, other.whole_resistance) * peak_m3s**_FLOW_POWER > _MOST_LOSS_M:
            return False
        resistance = one.whole_resistance + other.whole_resistance
        self._remove(node, {near: other.whole_resistance / resistance, far: one.whole_resistance / resistance})
        self._connect(replace(one, row=[one.row[0], near, far, *one.row[3:]], length=resistance / one.resistance))
        return True

    def _remove(self, node: str, takers: dict[str, float]) -> None:
        for pipe in self._pipes_at.pop(node):
            self._pipes_at[pipe.other_end(node)].remove(pipe)
        moved = self._shares.pop(node)
        for taker, part in takers.items():
            self._shares[taker].update({at: part * share for at, share in moved.items()})

    def _with_demands(self, name: str) -> Junction:
        junction = self._junctions[name]
        patterns: dict[int, Profile] = {}  # by identity, since hashing a long pattern is slow
        bases_m3h: defaultdict[int, float] = defaultdict(float)
        for at, share in self._shares[name].items():
            for demand in self._network.junctions[at].demands:
                if demand.base_m3h > 0:
                    patterns[id(demand.pattern)] = demand.pattern
                    bases_m3h[id(demand.pattern)] += share * demand.base_m3h
        inflows = (demand for demand in junction.demands if demand.base_m3h < 0)
        return replace(junction, demands=(*(Demand(bases_m3h[key], patterns[key]) for key in patterns), *inflows))

    def _mixing(self) -> sparse.csr_array:
        mixing = sparse.dok_array((len(self._shares), len(self._junctions)))
        for row, shares in enumerate(self._shares.values()):
            flows_m3h = {at: share * self._means_m3h[at] for at, share in shares.items()}
            total_m3h = sum(flows_m3h.values())
            for at, flow_m3h in flows_m3h.items() if total_m3h > 0 else ():
                mixing[row, at] = flow_m3h / total_m3h
        return mixing.tocsr()


def _is_plain(pipe: Words) -> bool:
    """Open, and no check valve."""
    return len(pipe) >= 6 and not any(word.upper().startswith(("CV", "CLOSED")) for word in pipe[6:])


def _is_hazen_williams(rows: Sections) -> bool:
    formulas = [row[1].upper() for row in rows["OPTIONS"] if row[0].upper().startswith("HEADL") and row[1:]]
    return not formulas or formulas[-1].startswith("H")


def _mean_m3h(junction: Junction) -> float:
    return sum(each.base_m3h * sum(each.pattern.values) / len(each.pattern.values) for each in _consumption(junction))


def _peak_m3h(junction: Junction) -> float:
    return sum(each.base_m3h * max(each.pattern.values) for each in _consumption(junction))


def _consumption(junction: Junction) -> list[Demand]:
    return [demand for demand in junction.demands if demand.base_m3h > 0]
