"""Run the network through many states, with the pumps switched half at random, and write down each period."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from networks.profile import DAY_S, HOUR_S, Array, Mask
from networks.support import progress
from synthesis.identification.bench import AT_LIMIT, TestBench, Usual
from synthesis.identification.forecast import ZoneDemands
from synthesis.identification.pump_groups import Grouping
from synthesis.identification.speeds import command

_SPREAD = 0.25  # of each zone's demand
_AT_RANDOM = 0.25  # the share of choices that ignore the tanks
_SHORTEST_S = 60
_STEPS_A_PERIOD = 40  # on average; more is EPANET flipping a link
_WORK = 50_000_000  # hydraulic steps × junctions that the excitation may take in any case


@dataclass(frozen=True, eq=False)
class Excitation:
    """A row for each sample: a period or, where a tank is too small for that, a part of one."""

    day: NDArray[np.int64]
    period: NDArray[np.int64]  # counted from the first day's start
    choices: NDArray[np.int64]  # samples × groups: the combination that ran
    demands_m3h: Array  # samples × zones
    days_demands_m3h: Array  # the same without the changes from period to period
    opening_m3: Array  # samples × tanks
    rates_m3h: Array
    full: Mask  # samples × tanks: throughout
    emptied: Mask
    powers_kw: Array  # samples × pumps
    flows_m3h: Array
    drawn_m3h: Array  # samples × reservoirs
    strained: Mask
    pressures_m: Array  # samples × watched junctions: the lowest
    sound: Mask  # EPANET converged, and no tank made or lost water

    def __len__(self) -> int:
        return len(self.day)

    def rows(self, kept: Mask) -> "Excitation":
        return Excitation(*(getattr(self, field.name)[kept] for field in fields(self)))


def excite(
    bench: TestBench, grouping: Grouping, usual: Usual, zone_of_tank: Sequence[int], days: int, spatial: float
) -> Excitation:
    """The pumps steer loosely to levels that wander over the range, so the tanks stand as they can in service."""
    hydraulics, period_s, random = bench.hydraulics, bench.period_s, np.random.default_rng(0)
    per_day, zones = DAY_S // period_s, ZoneDemands(bench.network, period_s)
    speeds = [
        np.array([command(bench.network, group.speeds_of(at)) for at in range(len(group.combinations))])
        for group in grouping.groups
    ]
    pushes = [effect / bench.ranges_m3 for effect in grouping.effects_m3h]
    afloat = ~usual.dry & (bench.fills(usual.volumes_m3) < 0.95)
    rows, targets, sound = [], np.zeros(len(usual.dry)), True
    steps_a_period = max(_STEPS_A_PERIOD, 2 * period_s / hydraulics.step_s)
    most_solves = max(days * per_day * steps_a_period, _WORK / len(bench.network.junctions))
    for day in range(days):
        progress.step("day %d of %d", day + 1, days)
        starts_s = np.arange(day * DAY_S, (day + 1) * DAY_S, period_s)
        by_junction = 1 + spatial * random.uniform(-1, 1, len(bench.network.junctions))
        by_junction *= zones.m3h(starts_s).sum() / (zones.m3h(starts_s, by_junction).sum() or 1.0)
        days_m3h = zones.m3h(starts_s, by_junction)
        multipliers = 1 + _SPREAD * random.uniform(-1, 1, days_m3h.shape)
        hydraulics.load_day(day, multipliers.T, by_junction)
        if day == 0:
            hydraulics.restart(usual.volumes_m3.tolist())
        for period in range(per_day):
            if period % max(per_day // 2, 1) == 0:
                targets = random.uniform(0.15, 0.95) + random.uniform(-0.15, 0.15, len(usual.dry))
            left_s = period_s
            while left_s and bench.solves < most_solves:
                _rescue(bench, usual, zone_of_tank, sound, random)
                opening_m3 = bench.volumes_m3()
                wanted = _wanted(bench.fills(opening_m3), targets) * ~usual.dry
                choices = [_choose(push @ wanted, random) for push in pushes]
                bench.switch(np.sum([each[at] for each, at in zip(speeds, choices, strict=True)], axis=0).tolist())
                seconds, measured = _sample(bench, opening_m3, left_s, afloat)
                left_s, sound = left_s - seconds, bool(measured[-1])
                if seconds >= _SHORTEST_S:
                    demands_m3h = days_m3h[period] * multipliers[period], days_m3h[period]
                    rows.append((day, day * per_day + period, choices, *demands_m3h, opening_m3, *measured))
    return Excitation(*map(np.array, zip(*rows, strict=True)))


def _rescue(
    bench: TestBench, usual: Usual, zone_of_tank: Sequence[int], sound: bool, random: np.random.Generator
) -> None:
    """Put back a tank that has run empty and a zone that is full, where there is nothing more to learn."""
    fills, usual_fills = bench.fills(bench.volumes_m3()), bench.fills(usual.volumes_m3)
    zone_has_room = np.bincount(zone_of_tank, fills < 1 - AT_LIMIT)[list(zone_of_tank)] > 0
    lost = ((fills < AT_LIMIT) & ~usual.dry) | ~zone_has_room | (not sound)
    if lost.any():
        fills = np.where(lost, usual_fills * np.where(zone_has_room, 1, random.uniform(0.5, 1)), fills)
        bench.hydraulics.set_volumes((bench.lows_m3 + fills * bench.ranges_m3).tolist())


def _wanted(fills: Array, targets: Array) -> Array:
    """How much each tank wants water. One that is full asks for nothing, lest it hold its neighbours down."""
    return np.asarray(np.where(fills > 1 - AT_LIMIT, -0.05, targets - fills) + 4 * np.maximum(0.15 - fills, 0))


def _choose(scores: Array, random: np.random.Generator) -> int:
    if random.random() < _AT_RANDOM:
        return int(random.integers(len(scores)))
    return int((scores + random.gumbel(size=len(scores)) * 0.3 * np.ptp(scores)).argmax())


def _sample(bench: TestBench, opening_m3: Array, most_s: int, afloat: Mask) -> tuple[int, tuple[object, ...]]:
    """It ends early where a tank that is usually `afloat` between its limits reaches one."""
    before = bench.fills(opening_m3)
    full, empty = before > 1 - AT_LIMIT, before < AT_LIMIT
    steps = []
    for step in bench.steps(most_s):
        steps.append(step)
        fills = bench.fills(closing_m3 := bench.volumes_m3())
        arrived = ((fills > 1 - AT_LIMIT) & ~full) | ((fills < AT_LIMIT) & ~empty)
        if (arrived[afloat].any() or not step[0].solved) and sum(seconds for _, seconds in steps) >= _SHORTEST_S:
            break
    seconds = sum(seconds for _, seconds in steps)
    shares = np.array([each for _, each in steps]) / seconds
    inflows_m3h, powers_kw, flows_m3h, drawn_m3h = (
        shares @ np.array([getattr(snapshot, key) for snapshot, _ in steps])
        for key in ("inflows_m3h", "powers_kw", "flows_m3h", "drawn_m3h")
    )
    rates_m3h = (closing_m3 - opening_m3) * HOUR_S / seconds
    balanced = np.abs(rates_m3h - inflows_m3h).sum() <= 0.05 * np.abs(inflows_m3h).sum() + 0.1
    return seconds, (
        rates_m3h,
        full & (fills > 1 - AT_LIMIT),
        fills < AT_LIMIT,
        powers_kw,
        flows_m3h,
        drawn_m3h,
        np.any([snapshot.strained for snapshot, _ in steps], axis=0),
        np.min([snapshot.pressures_m for snapshot, _ in steps], axis=0).astype(np.float32),
        balanced and all(snapshot.solved for snapshot, _ in steps),
    )
