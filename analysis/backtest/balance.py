"""Each zone's real demand: what was pumped in, less what was pumped out and what its tanks gained."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from analysis.backtest.grid import FlowKind, Grid, Meter
from analysis.backtest.zones import Zone
from networks.network import Network
from networks.profile import HOUR_S, Array, Mask, stretches

_NEARBY_S = 6 * HOUR_S  # over which the demand of other intervals stands in for one that is not known
_LONGEST_SPAN_S = 3 * HOUR_S  # between two readings of the levels, for the demand between them to count as known
_SHORT_GAP = 3  # intervals
_SWITCH = 0.2  # of a meter's usual flow: a greater change between two spot values is a pump's start or stop


@dataclass(frozen=True, eq=False)
class Balance:
    """For each interval."""

    kind: FlowKind
    flows_m3h: Mapping[Meter, Array]  # the means, with the gaps filled from the balance
    demands_m3: Mapping[Zone, Array]  # of the zones whose demand is known; never negative
    modelled_m3: Mapping[Zone, Array]  # of all zones
    is_known: Mask  # whether all meters and tanks were read about then


@dataclass(eq=False)
class _Pumped:
    """Through a meter, in each interval."""

    likely_m3: Array
    least_m3: Array
    most_m3: Array
    is_read: Mask

    @classmethod
    def of(cls, grid: Grid, meter: Meter, kind: FlowKind) -> "_Pumped":
        ends_m3 = grid.ends_m3h(meter, kind) * grid.step_s / HOUR_S
        known_m3 = grid.read.flows_m3h[meter].known.values * grid.step_s / HOUR_S
        is_read = np.asarray(np.isfinite(ends_m3).all(axis=1))
        # A short gap hides one switch at most, and a long one anything.
        for first, end in stretches(~is_read):
            is_short = first > 0 and end < len(is_read) and end - first <= _SHORT_GAP
            ends_m3[first:end] = (ends_m3[first - 1, 1], ends_m3[end, 0]) if is_short else np.nan
        is_long = np.isnan(ends_m3[:, 0])
        likely_m3 = np.where(is_long, known_m3.mean() if len(known_m3) else 0.0, ends_m3.mean(axis=1))
        ends_m3[is_long] = known_m3.min(initial=0), known_m3.max(initial=0)
        is_open = np.ptp(ends_m3, axis=1) > _SWITCH * np.abs(known_m3).max(initial=0)
        least_m3, most_m3 = np.where(is_open, np.sort(ends_m3).T, likely_m3)
        return cls(likely_m3, least_m3, most_m3, is_read)


def water_balance(
    grid: Grid,
    network: Network,
    zones: Sequence[Zone],
    first_day_s: int,
    kind: FlowKind,
    lost_m3h: Mapping[Zone, float],
) -> Balance:
    """The records' first day begins `first_day_s` into the INP's patterns. Emitters and leaks take `lost_m3h`."""
    starts_s = first_day_s + grid.step_s * np.arange(grid.intervals)
    pumped = {meter: _Pumped.of(grid, meter, kind) for meter in grid.read.flows_m3h}
    modelled_m3 = {zone: zone.modelled_m3(network, starts_s, grid.step_s) for zone in zones}
    demands_m3, is_known = {}, np.ones(grid.intervals, dtype=bool)
    for zone in (zone for zone in zones if zone.unknown is None):
        gained_m3 = zone.modelled_m3(network, starts_s, grid.step_s, springs=True)
        gained_m3 -= lost_m3h.get(zone, 0.0) * grid.step_s / HOUR_S
        gained_m3 -= sum(pumped[meter].likely_m3 for meter in zone.outflows)
        inflows = [pumped[meter] for meter in zone.inflows]
        demands_m3[zone], was_read = _demand_m3(grid, zone, inflows, gained_m3, modelled_m3[zone])
        is_known &= was_read
    for each in pumped.values():
        is_known &= each.is_read | _is_brief(~each.is_read, grid.step_s)
    flows_m3h = {meter: each.likely_m3 * HOUR_S / grid.step_s for meter, each in pumped.items()}
    return Balance(kind, flows_m3h, demands_m3, modelled_m3, is_known)


def likeliest_kind(grid: Grid, zones: Sequence[Zone]) -> FlowKind:
    """That under which demand leaps least from one interval to the next. A wrong one makes it leap at each switch."""
    roughness: dict[FlowKind, float] = dict.fromkeys(get_args(FlowKind), 0.0)
    for zone in (zone for zone in zones if zone.unknown is None):
        stored_m3h = np.diff(grid.volumes_m3[:, zone.tanks].sum(axis=1)) * HOUR_S / grid.step_s
        leaps = []
        for kind in roughness:
            inflows_m3h = sum(grid.ends_m3h(meter, kind).mean(axis=1) for meter in zone.inflows)
            outflows_m3h = sum(grid.ends_m3h(meter, kind).mean(axis=1) for meter in zone.outflows)
            leaps.append(np.diff(inflows_m3h - outflows_m3h - stored_m3h) ** 2)
        sums = np.compress(np.isfinite(leaps).all(axis=0), leaps, axis=1).sum(axis=1)
        for kind, share in zip(roughness, sums / (sums.sum() or 1.0), strict=True):
            roughness[kind] += share
    return min(roughness, key=roughness.__getitem__)


def _is_brief(gaps: Mask, step_s: int) -> Mask:
    """For each interval, whether the gap that it lies in is short enough to bridge."""
    brief = np.ones(len(gaps), dtype=bool)
    for first, end in stretches(gaps):
        brief[first:end] = (end - first) * step_s < _LONGEST_SPAN_S
    return brief


def _demand_m3(
    grid: Grid, zone: Zone, inflows: list[_Pumped], other_m3: Array, modelled_m3: Array
) -> tuple[Array, Mask]:
    """And whether the levels were read about then. It settles the inflows that were open.

    A span runs from one reading of all the zone's tanks to the next. Where it is not known when a pump switched, the
    demand is taken to be as in the spans around, and the switch is placed so that the water balances.
    """
    stored_m3 = grid.volumes_m3[:, zone.tanks].sum(axis=1)
    rows = np.flatnonzero(np.isfinite(stored_m3))
    span_of = np.searchsorted(rows, np.arange(grid.intervals), side="right")  # the first and the last are open

    def by_span(values: Array | Mask) -> Array:
        return np.asarray(np.bincount(span_of, values, len(rows) + 1), dtype=float)

    gains_m3 = np.diff(stored_m3[rows], prepend=np.nan, append=np.nan) if len(rows) else np.full(1, np.nan)
    taken_m3 = by_span(other_m3 + sum(each.likely_m3 for each in inflows)) - gains_m3
    is_open = by_span(sum((each.most_m3 - each.least_m3 for each in inflows), 0 * other_m3)) > 0
    shape = modelled_m3 + 1e-6 * (modelled_m3.mean() or 1.0)
    shares = shape / by_span(shape)[span_of]
    is_sure = (np.isfinite(taken_m3) & ~is_open)[span_of]
    usual_m3 = by_span(_as_nearby(np.nan_to_num(taken_m3)[span_of] * shares, shape, is_sure, grid.step_s))

    short_m3 = np.nan_to_num(usual_m3 - taken_m3)[span_of]
    rooms_m3 = [np.where(short_m3 > 0, each.most_m3, each.least_m3) - each.likely_m3 for each in inflows]
    room_m3 = by_span(sum(rooms_m3, 0 * other_m3))
    used = np.divide(short_m3, room_m3[span_of], out=0 * short_m3, where=room_m3[span_of] != 0).clip(0, 1)
    for each, own_m3 in zip(inflows, rooms_m3, strict=True):
        each.likely_m3 = each.likely_m3 + used * own_m3
        taken_m3 += by_span(used * own_m3)
    demands_m3 = np.where(np.isnan(taken_m3), usual_m3, taken_m3)[span_of] * shares
    # Noise in a level can make a demand negative. That is set against its neighbours, so that the total stays.
    totals_m3 = isotonic_regression(np.cumsum(np.append(0.0, demands_m3))).x
    lengths_s = by_span(np.ones(grid.intervals)) * grid.step_s
    return np.diff(totals_m3).clip(0), (lengths_s <= _LONGEST_SPAN_S)[span_of]


def _as_nearby(demands_m3: Array, shape_m3: Array, is_sure: Mask, step_s: int) -> Array:
    """The INP's demand, times what the sure intervals around took over theirs. That leans to the factor of all."""
    overall = demands_m3 @ is_sure / (shape_m3 @ is_sure) if is_sure.any() else 1.0
    width = _NEARBY_S // step_s + 1
    taken_m3, asked_m3 = (uniform_filter1d(each * is_sure, width) for each in (demands_m3, shape_m3))
    weight_m3 = shape_m3.mean() / 4
    return np.asarray(shape_m3 * (taken_m3 + overall * weight_m3) / (asked_m3 + weight_m3))
