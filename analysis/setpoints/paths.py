"""For each zone, a path from its boldest set points back to today's controls, and the steps back along it."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from analysis.judging.blame import emptied_tanks, pressure_lost_m
from analysis.judging.comparison import Comparison, Shortfall
from analysis.setpoints.zones import Zone
from analysis.simulation.faults import Fault
from analysis.simulation.limit_audit import AUDITS, LimitCheck
from networks.support.words import fine_percent
from synthesis.setpoints.levels import Candidate

_MOST_TRACED = 6  # shortfalls of one trial; the others mostly follow them
_PATIENCE = 8  # steps back, after which each further one passes over a candidate


@dataclass(frozen=True, eq=False)
class Paths:
    zones: Sequence[Zone]
    ahead: tuple[tuple[Candidate, ...], ...]  # for each zone; where none is left, it keeps today's controls
    reasons: Mapping[int, str] = field(default_factory=dict)  # for each zone's last step back
    steps: int = 0
    hindrance: str | None = None  # a sentence on what the first step back gave up, and why

    @classmethod
    def none(cls, zones: Sequence[Zone]) -> "Paths":
        return cls(zones, ((),) * len(zones))

    @property
    def candidates(self) -> list[Candidate]:
        return [path[0] for path in self.ahead if path]

    @property
    def tuned(self) -> list[str]:
        return [name for each in self.candidates for name in each.pumps]

    @property
    def left_out(self) -> dict[str, str]:
        """Why each pump that could have had set points has none."""
        reasons: dict[str, str] = {}
        for at, (zone, path) in enumerate(zip(self.zones, self.ahead, strict=True)):
            why = f"set points were tried, but {self.reasons.get(at, 'those that kept the limits saved nothing')}"
            why = "its zone did better without set points for it" if path else why
            reasons |= {pump.name: why for pump in zone.spaces[0].pumps if pump.name not in self.tuned}
        return reasons

    def stepped_back(self, against: Comparison, shortfalls: Sequence[Shortfall]) -> "Paths":
        """In the zones that these come from. At least one zone must have set points."""
        reasons: dict[int, str] = {}
        for shortfall in _representative(shortfalls):
            reasons = dict.fromkeys(self._at_fault(against, shortfall), _reason(shortfall)) | reasons
        stride = 1 + self.steps // _PATIENCE
        ahead = tuple(path[stride:] if at in reasons else path for at, path in enumerate(self.ahead))
        hindrance = self.hindrance
        if not hindrance and against.saves:
            saved = fine_percent(against.saving_share)
            hindrance = f"Set points were found that save {saved}, but {_reason(shortfalls[0])}."
        return Paths(self.zones, ahead, {**self.reasons, **reasons}, self.steps + 1, hindrance)

    def _at_fault(self, against: Comparison, shortfall: Shortfall) -> list[int]:
        changed = [at for at, path in enumerate(self.ahead) if path]
        if tanks := emptied_tanks(against, shortfall):
            return self._nearest(tanks, changed)
        lost_m = defaultdict[int, float](float)
        for (kind, name), metres in pressure_lost_m(against, shortfall).items():
            for at in changed:
                lost_m[at] += metres * (name in (self.zones[at].pumps if kind == "pump" else self.zones[at].nodes))
        if max(lost_m.values(), default=0) > 0:
            return [max(lost_m, key=lost_m.__getitem__)]
        return self._nearest(_places(against, shortfall), changed)

    def _nearest(self, nodes: Collection[str], changed: list[int]) -> list[int]:
        """Of the changed zones: those that serve these nodes, or else those that draw from them, or else all."""
        served = frozenset(nodes).union(*(zone.nodes for zone in self.zones if zone.nodes.intersection(nodes)))
        serving = [at for at in changed if self.zones[at].nodes.intersection(nodes)]
        drawing = [at for at in changed if self.zones[at].suction & served]
        return serving or drawing or changed


def _representative(shortfalls: Sequence[Shortfall]) -> list[Shortfall]:
    """A few of those at junctions, and all others."""
    at_junctions = [each for each in shortfalls if each.kind == "pressure" or _is_dry_junction(each)]
    traced = at_junctions[:: -(-len(at_junctions) // _MOST_TRACED) or 1]
    return [*traced, *(each for each in shortfalls if each.kind != "pressure" and not _is_dry_junction(each))]


def _is_dry_junction(shortfall: Shortfall) -> bool:
    return isinstance(shortfall.detail, Fault) and shortfall.detail.kind in ("negative_pressure", "low_pressure")


def _places(against: Comparison, shortfall: Shortfall) -> list[str]:
    """The nodes at which it shows. There are none where the whole network has it."""
    network, detail = against.run.network, shortfall.detail
    of_pump = isinstance(detail, LimitCheck) and AUDITS[detail.kind].element == "pump"
    if of_pump or (isinstance(detail, Fault) and detail.kind == "epanet_warning"):
        ends = {link.name: link.end for link in network.links} | {pump.name: pump.discharge for pump in network.pumps}
        return [ends[shortfall.element]] if shortfall.element in ends else []
    if isinstance(detail, LimitCheck):
        waters = (water for water in against.run.limits.metered(network) if water.name == shortfall.element)
        drawing = {name for water in waters for name in water.pumps}
        return [pump.discharge for pump in network.pumps if pump.name in drawing] or [shortfall.element]
    return [shortfall.element]


def _reason(shortfall: Shortfall) -> str:
    if isinstance(shortfall.detail, Fault):
        return f"they were not surely as safe as today's controls: {shortfall.detail}"
    if isinstance(shortfall.detail, LimitCheck):
        return f"they broke {shortfall.detail}"
    return {
        "unfinished": "EPANET could not finish their trial",
        "pressure": f"they let the pressure at {shortfall.element} fall too low",
        "storage": f"they drew tank {shortfall.element} too low",
        "less_safe": "they failed more often than today's controls",
    }[shortfall.kind]
