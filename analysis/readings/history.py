"""An operator's readings, period by period."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from networks.network import Network, Tank
from networks.profile import DAY_S, Array, Seconds
from networks.records.readings import Readings
from networks.records.series import Series
from networks.support.errors import InputError
from synthesis.uncertainty.forecasts import DayForecast

When = Callable[[float], str]
"""The date and time so many periods after the first day's start."""

ON_TIME = 0.2  # of a period, within which a reading counts as taken at its start
METER = 0.01  # of a store's range, by which readings may be out

_LONGEST_DAYS = 63  # of readings that are gone through


@dataclass(frozen=True, eq=False)
class History:
    """A row for each period from `first` to the coming one, with NaN for what was not read."""

    first: int
    tanks: tuple[str, ...]
    volumes_m3: Array  # of each tank, at the period's start
    storage_m3: Array
    flows_m3h: Array  # of each pump or station, in the period
    states: Array  # of each of those, at the period's start: 1 if it runs
    period_s: int
    shared_m3h: Mapping[tuple[str, ...], Array] = field(default_factory=dict)  # of the pumps that have one meter
    late_s: int = 0  # by which the last row's levels were read after its start
    forecasts: Callable[[int], DayForecast] | None = None  # for each day
    unavailable: tuple[str, ...] = ()  # pumps that may not run from now on
    network: Network | None = None

    @property
    def last(self) -> int:
        return self.first + len(self.storage_m3) - 1

    def extended(self, later: int = 0, earlier: int = 0) -> "History":
        """By so many periods without readings. A negative number of `earlier` ones is cut off."""

        def padded(rows: Array) -> Array:
            widths = [(max(earlier, 0), later), (0, 0)][: rows.ndim]
            return np.pad(rows[max(-earlier, 0) :], widths, constant_values=np.nan)

        return replace(
            self,
            first=self.first - earlier,
            volumes_m3=padded(self.volumes_m3),
            storage_m3=padded(self.storage_m3),
            flows_m3h=padded(self.flows_m3h),
            states=padded(self.states),
            shared_m3h={pumps: padded(flows) for pumps, flows in self.shared_m3h.items()},
            late_s=0 if later else self.late_s,
        )


def history_of(
    read: Readings, zero_s: int, tanks: Sequence[Tank], sources: Sequence[str], period_s: int, horizon: int
) -> History:
    """`zero_s` is the first day's start, in the readings' time."""
    levels = read.volumes_m3.values()
    first_s = min(series.seconds[0] for series in levels) - zero_s
    last_s = max(series.seconds[-1] for series in (*levels, *read.flows_m3h.values(), *read.states.values())) - zero_s
    last = int(np.floor(last_s / period_s + ON_TIME))
    earliest = (last - _LONGEST_DAYS * DAY_S // period_s) // horizon * horizon
    first = max(int(np.ceil(first_s / period_s - ON_TIME)), earliest)
    if first > last:
        raise InputError(
            f"{read.source}: no level was read at the start of a period. Read the tanks each {period_s // 60} min."
        )
    edges_s = zero_s + period_s * np.arange(first, last + 2)
    by_tank = {name: _at_starts(series, edges_s[:-1], period_s) for name, series in read.volumes_m3.items()}
    late_s = 0
    for name, series in read.volumes_m3.items():
        if len(series.known.seconds) and series.known.seconds[-1] > edges_s[-2] + ON_TIME * period_s:
            by_tank[name][-1] = series.known.values[-1]
            late_s = max(late_s, int(series.known.seconds[-1] - edges_s[-2]))
    unread = np.full(last - first + 1, np.nan)
    volumes_m3 = np.reshape([by_tank.get(tank.name, unread) for tank in tanks], (len(tanks), len(unread))).T
    flows_m3h = {pumps: _in_periods(series, edges_s, read.ending) for pumps, series in read.flows_m3h.items()}
    states = {name: _at_starts(series, edges_s[:-1], period_s).round() for name, series in read.states.items()}
    for name in read.states.keys() - {name for pumps in flows_m3h for name in pumps}:
        states[name][-1] = _in_periods(read.states[name], edges_s, False)[-1]
    return History(
        first,
        tuple(tank.name for tank in tanks),
        volumes_m3,
        by_tank.get("", volumes_m3.sum(axis=1)),
        np.transpose([_flow_of(name, flows_m3h, unread) for name in sources]),
        np.transpose([states.get(name, unread) for name in sources]),
        period_s,
        {pumps: flows for pumps, flows in flows_m3h.items() if len(pumps) > 1},
        late_s,
    )


def stored_m3(volumes_m3: Array, tanks: Sequence[Tank]) -> Array:
    """In these tanks together, for each row. One that was not read is taken to be as full as the others."""
    lows_m3, ranges_m3 = np.transpose([(tank.min_m3, tank.usable_m3) for tank in tanks])
    read_range_m3 = np.isfinite(volumes_m3) @ ranges_m3
    fills = np.nansum(volumes_m3 - lows_m3, axis=1) / np.where(read_range_m3 > 0, read_range_m3, np.nan)
    filled_in_m3 = np.where(np.isfinite(volumes_m3), volumes_m3, lows_m3 + np.outer(fills, ranges_m3))
    return np.asarray(filled_in_m3.sum(axis=1))


def levels_holding(volumes_m3: Array, tanks: Sequence[Tank]) -> dict[str, list[float]]:
    """Of tanks that together hold these volumes, and are equally full."""
    lows_m3, ranges_m3 = np.transpose([(tank.min_m3, tank.usable_m3) for tank in tanks])
    fills = (volumes_m3 - lows_m3.sum()) / (ranges_m3.sum() or 1.0)
    return {tank.name: tank.level_m(tank.min_m3 + fills * tank.usable_m3).round(3).tolist() for tank in tanks}


def _at_starts(series: Series, starts_s: Seconds, period_s: int) -> Array:
    near = series.nearest(starts_s, ON_TIME * period_s)
    return np.where(np.isnan(near), series.between(starts_s, 0, period_s), near)


def _in_periods(series: Series, edges_s: Seconds, ending: bool) -> Array:
    """The means. The coming period has only begun, so it gets its latest reading."""
    means = (series.shifted(-series.step_s) if ending else series).means(edges_s)
    is_current = not ending and series.seconds[-1] >= edges_s[-2] - ON_TIME * (edges_s[-1] - edges_s[-2])
    means[-1] = series.values[-1] if is_current or series.on_change else np.nan
    return means


def _flow_of(source: str, flows_m3h: Mapping[tuple[str, ...], Array], unread: Array) -> Array:
    """A station's is the sum of its pumps' meters."""
    if (source,) in flows_m3h:
        return flows_m3h[source,]
    pumps = set(source.split("+"))
    inside = [meter for meter in flows_m3h if pumps.issuperset(meter)]
    return np.sum([flows_m3h[meter] for meter in inside], axis=0) if sum(map(len, inside)) == len(pumps) else unread
