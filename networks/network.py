"""A water network as it was read, in m, m³, m³/h and kW."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from networks.profile import DAY_S, Array, Profile
from networks.support.errors import InputError
from networks.support.words import some
from networks.tariffs.charges import DemandCharge, EnergyTier
from networks.tariffs.prices import AnyTariff
from networks.units import KWH_PER_M3_PER_M, Units

Point = tuple[float, float]
Element = Literal["junction", "reservoir", "tank", "pump"]
Engine = Literal["2.2", "2.3"]
MAX_SPEED = 2.0  # of the rated speed; a higher setting is a percentage or a mistake


@dataclass(frozen=True)
class Demand:
    """One demand category of a junction. The base includes the INP's demand multiplier."""

    base_m3h: float
    pattern: Profile


@dataclass(frozen=True)
class Junction:
    name: str
    elevation_m: float
    demands: tuple[Demand, ...]
    has_emitter: bool  # or is the end of a pipe that leaks: its outflow depends on its pressure

    @property
    def is_consumer(self) -> bool:
        return any(demand.base_m3h > 0 for demand in self.demands)


@dataclass(frozen=True)
class Reservoir:
    name: str
    head_m: Profile
    listed_as_tank: bool = False  # EPANET takes a tank of diameter 0 as a reservoir
    cost_per_m3: float = 0.0


@dataclass(frozen=True)
class Tank:
    """`levels_m` and `volumes_m3` run from the least to the most that the tank may hold."""

    name: str
    floor_m: float
    initial_level_m: float
    levels_m: tuple[float, ...]
    volumes_m3: tuple[float, ...]
    can_overflow: bool

    @property
    def min_m3(self) -> float:
        return self.volumes_m3[0]

    @property
    def max_m3(self) -> float:
        return self.volumes_m3[-1]

    @property
    def usable_m3(self) -> float:
        return self.max_m3 - self.min_m3

    @property
    def millimetre_m3(self) -> float:
        """A millimetre of level. EPANET shuts a tank a little before its limit."""
        return 1e-3 * self.usable_m3 / max(self.levels_m[-1] - self.levels_m[0], 1e-3)

    @property
    def initial_m3(self) -> float:
        return self.volume_m3(self.initial_level_m)

    def volume_m3(self, level_m: float) -> float:
        return float(np.interp(level_m, self.levels_m, self.volumes_m3))

    def level_m(self, volume_m3: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(volume_m3, dtype=float), self.volumes_m3, self.levels_m))


@dataclass(frozen=True)
class Pump:
    name: str
    suction: str
    discharge: str
    speed: float  # when it runs
    curve: tuple[tuple[float, float], ...]  # (m³/h, m); empty for a pump of constant power
    power_kw: float
    price: Profile  # for a kWh
    controlled: bool = False  # by a control, a rule or a speed pattern
    starts_closed: bool = False
    slowest: float | None = field(default=None, compare=False)  # if the INP also runs it under its working speed

    @property
    def never_runs(self) -> bool:
        """Under the INP's own controls. It may be a standby, or out of service."""
        return self.starts_closed and not self.controlled

    def flow_m3h(self, lift_m: Array) -> Array:
        """What the pump delivers against each lift, by EPANET's reading of its curve."""
        lift_m = lift_m / self.speed**2
        if not self.curve:
            return self.speed * self.power_kw / (KWH_PER_M3_PER_M * lift_m)
        points = self.curve
        if len(points) == 1:
            ((flow, head),) = points
            points = ((0.0, 1.33334 * head), (flow, head), (2 * flow, 0.0))
        flows, heads = np.array(points).T
        if len(points) == 3 and flows[0] == 0:
            power = math.log((heads[0] - heads[2]) / (heads[0] - heads[1])) / math.log(flows[2] / flows[1])
            drop = np.maximum(heads[0] - lift_m, 0) / (heads[0] - heads[1])
            return np.asarray(self.speed * flows[1] * drop ** (1 / power))
        # EPANET carries the last segment on, and shuts the pump above the first point's head.
        runout = flows[-1] + heads[-1] * (flows[-1] - flows[-2]) / (heads[-2] - heads[-1])
        return np.asarray(self.speed * np.interp(lift_m, [0, *heads[::-1]], [runout, *flows[::-1]], right=0))


@dataclass(frozen=True)
class Link:
    """A pipe or a valve."""

    name: str
    start: str
    end: str
    always_closed: bool


@dataclass(frozen=True)
class LinkedValve:
    """A valve or pipe that switches with pumps. Its states are OPEN, CLOSED or a setting in the INP's units."""

    name: str
    pumps: tuple[str, ...]
    running: str | float  # while any of the pumps runs
    resting: str | float


@dataclass(frozen=True)
class FillingValve:
    """A valve or pipe that opens when its tank is low, and closes when that is high. Its states are as above."""

    name: str
    tank: str
    running: str | float

    def state(self, is_open: object) -> str | float:
        return self.running if is_open else "CLOSED"


@dataclass(frozen=True, repr=False)
class Network:
    """It carries its own INP text, so it can be simulated where the file is not."""

    name: str
    sha256: str
    junctions: tuple[Junction, ...]
    reservoirs: tuple[Reservoir, ...]
    tanks: tuple[Tank, ...]
    pumps: tuple[Pump, ...]
    links: tuple[Link, ...]
    clock_start_s: int
    hydraulic_step_s: int
    accuracy: float  # at which EPANET takes a solution as converged
    specific_gravity: float
    pressure_driven: bool
    stops_if_unbalanced: bool
    rules_watching_pumps: tuple[str, ...]  # rules that move a pipe or valve on a pump's state
    units: Units
    inp: str
    notes: tuple[str, ...] = ()
    demand_charges: tuple[DemandCharge, ...] = ()
    # For a map, in the file's own units. Any node or link may be missing.
    coordinates: Mapping[str, Point] = field(default_factory=dict, hash=False)
    vertices: Mapping[str, tuple[Point, ...]] = field(default_factory=dict, hash=False)  # a link's bends, in order
    start_date: date | None = None  # of day 0, where a tariff needs or gives one
    currency: str | None = None  # of the prices, where a tariff names it
    valves: tuple[str, ...] = ()  # which of the links are
    linked_valves: tuple[LinkedValve, ...] = ()
    timer_cycle_days: int = 0  # after which timers and SYSTEM TIME rules repeat; 0 where there are none
    # For each tank that is not fully mixed: EPANET's number for its model, and the share of its inlet compartment.
    mixing: Mapping[str, tuple[int, float]] = field(default_factory=dict, hash=False)
    source: bytes = field(default=b"", compare=False)  # the file as it was read
    encoding: str | None = None  # of the file, where that was given or found
    energy_tiers: tuple[EnergyTier, ...] = ()
    carbon: Profile | None = None  # in g of CO₂ for a kWh
    filling_valves: tuple[FillingValve, ...] = ()
    fast: bool = False  # whether it runs in the optimised EPANET, which only a search may use
    engine: Engine = "2.2"  # the EPANET that runs it
    needs_23: str | None = None  # what it has that EPANET 2.2 lacks

    def __repr__(self) -> str:
        counts = f"{len(self.junctions)} junctions, {len(self.tanks)} tanks, {len(self.pumps)} pumps"
        return f"<Network {self.name}: {counts}>"

    @property
    def runs_in_23(self) -> bool:
        return self.fast or self.engine == "2.3"

    @cached_property
    def consumers(self) -> tuple[Junction, ...]:
        return tuple(junction for junction in self.junctions if junction.is_consumer)

    @property
    def usable_storage_m3(self) -> float:
        return sum(tank.usable_m3 for tank in self.tanks)

    @property
    def stores_water(self) -> bool:
        """Whether the tanks together hold more than a minute of the mean demand."""
        return self.usable_storage_m3 > self.daily_demand_m3 * 60 / DAY_S

    @property
    def storage_range_m3(self) -> tuple[float, float]:
        return sum(tank.min_m3 for tank in self.tanks), sum(tank.max_m3 for tank in self.tanks)

    @property
    def daily_demand_m3(self) -> float:
        """Of the mean day, where patterns differ from day to day."""
        bases = self.base_demands_m3h().items()
        return 24 * sum(float(base.sum() * np.mean(pattern.values)) for pattern, base in bases)

    @property
    def cycle_days(self) -> int:
        """After how many days demands and prices repeat."""
        return math.lcm(self.demand_cycle_days * DAY_S, *(pump.price.cycle_s for pump in self.pumps)) // DAY_S

    @property
    def demand_cycle_days(self) -> int:
        """After how many days demands repeat."""
        profiles = [*self.base_demands_m3h(), *self.base_demands_m3h(inflows=True)]
        return math.lcm(DAY_S, *(profile.cycle_s for profile in profiles)) // DAY_S

    def base_demands_m3h(self, *, inflows: bool = False) -> dict[Profile, Array]:
        """For each pattern, every junction's base demand; with `inflows`, the negative ones as positive."""
        bases: dict[int, tuple[Profile, Array]] = {}  # by identity first: hashing a long pattern is slow
        for at, junction in enumerate(self.junctions):
            for demand in junction.demands:
                base = -demand.base_m3h if inflows else demand.base_m3h
                if base > 0:
                    if id(demand.pattern) not in bases:
                        bases[id(demand.pattern)] = (demand.pattern, np.zeros(len(self.junctions)))
                    bases[id(demand.pattern)][1][at] += base
        merged: dict[Profile, Array] = {}
        for pattern, column in bases.values():
            merged[pattern] = merged.get(pattern, 0) + column
        return merged

    @cached_property
    def switchable(self) -> tuple[Pump, ...]:
        """What a plan switches on and off: the pumps, and then each filling valve as a pump that uses no power."""
        ends = {link.name: (link.start, link.end) for link in self.links}
        free = Profile((0.0,))
        valves = (
            Pump(each.name, *ends[each.name], 1.0, (), 0.0, free, controlled=True) for each in self.filling_valves
        )
        return (*self.pumps, *valves)

    def require(self, kind: Element, names: Iterable[str], setting: str) -> None:
        """Refuse a name that no such element has."""
        known = [each.name for each in getattr(self, f"{kind}s")]
        valves = [valve.name for valve in self.filling_valves if setting == "keep_controls"]
        if unknown := [name for name in names if name not in (*known, *valves)]:
            raise InputError(
                f"{setting}: {self.name} has no {kind} {unknown[0]!r}. Its {kind}s are: {some(known, 12)}."
            )

    def valves_following(self, pumps: Collection[str]) -> list[LinkedValve]:
        """A valve that also serves another pump keeps its own controls."""
        return [valve for valve in self.linked_valves if set(pumps).issuperset(valve.pumps)]

    def can_hold(self, storage_m3: float) -> bool:
        """Allowing for a limit that was copied from a message, to one decimal."""
        low_m3, high_m3 = self.storage_range_m3
        return low_m3 - 0.05 <= storage_m3 <= high_m3 + 0.05

    def volumes_holding(self, storage_m3: float) -> list[float]:
        """Tank volumes that add up to `storage_m3`, with all tanks equally full."""
        share = (storage_m3 - self.storage_range_m3[0]) / (self.usable_storage_m3 or 1.0)
        return [tank.min_m3 + share * tank.usable_m3 for tank in self.tanks]

    def with_tariff(self, tariff: AnyTariff, start_date: date | None = None) -> "Network":
        """Every pump at the tariff's prices, with day 0 on `start_date`. What was assumed is added to the notes."""
        if start_date is not None and not 1900 <= start_date.year < 2200:
            raise InputError(f"The start date {start_date} should lie in the years 1900 to 2199.")
        pricing = tariff.pricing(self.clock_start_s, start_date and date.fromordinal(start_date.toordinal()))
        charges, notes = pricing.demand_charges, pricing.notes
        if charges is not None and self.demand_charges:
            notes += ("The tariff replaces the INP's prices, and so the INP's demand charge is left out.",)
        return replace(
            self,
            pumps=tuple(replace(pump, price=pricing.price) for pump in self.pumps),
            demand_charges=self.demand_charges if charges is None else charges,
            energy_tiers=pricing.tiers,
            start_date=pricing.start_date,
            currency=tariff.currency,
            notes=self.notes + notes,
        )
