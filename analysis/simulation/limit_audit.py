"""The one audit of any run against its limits, whoever drove the pumps.

A limit needs a function that measures it, and an entry in `AUDITS`. The summary, the report, the verdict, `--strict`
and the judge all work from those entries.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.simulation.record import Record
from networks.limits import EVERYWHERE
from networks.profile import DAY_S, Array
from networks.site_limits import YEAR_DAYS
from networks.support.display import LENGTH, PRESSURE, VOLUME
from networks.support.words import count, fine_percent, number

_MILLIMETRE_M = 1e-3
_ROUNDING_M3 = 0.05


class Measured(NamedTuple):
    """A value for each period, day, run or rest. NaN stands for one that does not count."""

    element: str  # empty for the whole network
    days: NDArray[np.int64]
    values: Array
    limit: ArrayLike  # one number, or one for each value
    allowance: float = 0.0  # for rounding
    of: str = ""  # what the element is, if not what the audit says


@dataclass(frozen=True)
class LimitAudit:
    measure: Callable[[Record], Iterator[Measured]]
    title: str  # a sentence calls it "the ..."
    element: str  # what it applies to
    show: Callable[[float], str]
    is_most: bool = False  # whether it is an upper limit
    fails_a_day: bool = False  # whether a breach is a fault too, and is judged as that
    has_default: bool = True  # without one, it is measured only where the user set it
    hint: str = ""  # for a policy that broke it


@dataclass(frozen=True)
class LimitCheck:
    kind: str  # the limit's setting
    element: str
    limit: float  # where it changes with time, that of the worst moment
    worst: float | None  # None if there was nothing to measure
    days: Mapping[int, float]  # on which it was broken, each with by how much
    set_by_user: bool
    of: str = ""

    @property
    def place(self) -> str:
        """Such as "tank T1". It is empty for the whole network."""
        return f"{self.of or AUDITS[self.kind].element} {self.element}" if self.element else ""

    @property
    def days_broken(self) -> int:
        return len(self.days)

    @property
    def is_judged(self) -> bool:
        """Whether a breach stands against a policy as a broken limit. The default reserve is only a plan's margin."""
        audit = AUDITS[self.kind]
        return not audit.fails_a_day and (self.set_by_user or audit.element == "pump")

    @property
    def excess(self) -> float:
        """Of the worst value beyond the limit; negative where that was kept."""
        if self.worst is None:
            return -np.inf
        return self.worst - self.limit if AUDITS[self.kind].is_most else self.limit - self.worst

    def summary(self) -> dict[str, Any]:
        keys = ("kind", "element", "limit", "worst", "days_broken", "set_by_user")
        return {key: getattr(self, key) for key in keys}

    def __str__(self) -> str:
        audit = AUDITS[self.kind]
        return f"the {audit.title} of {audit.show(self.limit)}" + f" at {self.place}" * bool(self.place)


def audit_limits(run: Record, kinds: Iterable[str]) -> Iterator[LimitCheck]:
    for kind in kinds if run.complete_days else ():
        audit = AUDITS[kind]
        for element, days, values, limit, allowance, of in audit.measure(run):
            limits = np.asarray(limit, dtype=float)
            excess = values - limits if audit.is_most else limits - values
            excess = np.where(np.isnan(excess), -np.inf, excess)
            if excess.max(initial=-np.inf) > -np.inf:
                at = int(excess.argmax())
                bound, worst = float(limits[at] if limits.ndim else limits), float(values[at])
            else:
                bound, worst = float(limits.flat[0]), None
            rows = np.flatnonzero(excess > allowance)
            rows = rows[np.argsort(excess[rows])]  # so that each day keeps its greatest
            broken = dict(zip(days[rows].tolist(), excess[rows].tolist(), strict=True))
            set_by_user = not audit.has_default or run.limits.is_set(kind)
            yield LimitCheck(kind, element, bound, worst, broken, set_by_user, of)


def _pressures(run: Record) -> Iterator[Measured]:
    """Each junction that has a minimum of its own, and the lowest of the others."""
    given_m = run.limits.min_pressure
    days = np.array(run.complete_days)
    pressures_m = run.by_day("pressures_m", np.fmin.reduce).astype(float)
    stored_m = 1e-4  # pressures are kept in single precision
    named = np.isin(run.monitored, list(given_m))
    for at in np.flatnonzero(named).tolist():
        yield Measured(run.monitored[at], days, pressures_m[:, at], given_m[run.monitored[at]], stored_m)
    if not named.all():
        others_m = np.where(named | np.isnan(pressures_m), np.inf, pressures_m)
        lowest = run.monitored[int(others_m.min(axis=0).argmin())]
        yield Measured(lowest, days, others_m.min(axis=1), given_m.get(EVERYWHERE, 0.0), stored_m)


def _reserves(run: Record) -> Iterator[Measured]:
    fills = run.lowest_fills()
    for at, tank in enumerate(run.network.tanks):
        if tank.usable_m3 > 0:
            rounding = tank.millimetre_m3 / tank.usable_m3
            openings = (run.series["opening_m3"][:, at] - tank.min_m3) / tank.usable_m3
            counted = _once_reached(run, fills[:, at], openings, run.limits.reserve, rounding)
            yield Measured(tank.name, _days_of_periods(run), counted, run.limits.reserve, rounding)


def _levels(run: Record, is_most: bool) -> Iterator[Measured]:
    sign = -1 if is_most else 1
    for at, tank in enumerate(run.network.tanks):
        limits_m = np.tile(run.limits.levels_m(tank, run.period_s)[is_most], len(run.complete_days))
        if np.isfinite(limits_m).any():
            levels_m = tank.level_m(run.series["highest_m3" if is_most else "lowest_m3"][:, at])
            openings_m = tank.level_m(run.series["opening_m3"][:, at])
            counted_m = sign * _once_reached(run, sign * levels_m, sign * openings_m, sign * limits_m, _MILLIMETRE_M)
            yield Measured(tank.name, _days_of_periods(run), counted_m, limits_m, _MILLIMETRE_M)


def _once_reached(run: Record, lowest: Array, openings: Array, least: ArrayLike, rounding: float) -> Array:
    """A tank that opens under its limit has that day to reach it, as long as it does not fall."""
    per_day = DAY_S // run.period_s
    counted = lowest.copy()
    under = lowest < np.asarray(least) - rounding
    for row in np.flatnonzero(np.isin(run.complete_days, run.opening_days)) * per_day:
        day = slice(row, row + per_day)
        counted[day][np.logical_and.accumulate(under[day]) & (lowest[day] >= openings[row] - rounding)] = np.nan
    return counted


def _daily_volumes(run: Record) -> Iterator[Measured]:
    for water in run.limits.metered(run.network):
        if (most_m3 := water.max_daily_m3) is not None:
            yield Measured(
                water.name, np.array(run.complete_days), run.daily_m3(water), most_m3, _ROUNDING_M3, water.of
            )


def _yearly_volumes(run: Record) -> Iterator[Measured]:
    """Each day has the volume of its year. A part of a year counts at its own mean rate."""
    days = np.array(run.complete_days)
    _, years = np.unique((days - days[0]) // YEAR_DAYS, return_inverse=True)
    for water in run.limits.metered(run.network):
        if water.max_yearly_m3 is not None:
            yearly_m3 = YEAR_DAYS * np.bincount(years, run.daily_m3(water)) / np.bincount(years)
            yield Measured(water.name, days, yearly_m3[years], water.max_yearly_m3, YEAR_DAYS * _ROUNDING_M3)


def _unavailable(run: Record) -> Iterator[Measured]:
    for name in run.limits.unavailable if run.switches_pumps else ():
        yield Measured(name, np.array(run.complete_days), run.running_h()[:, run.sources.index(name)], 0.0)


def _days_of_periods(run: Record) -> NDArray[np.int64]:
    return np.repeat(run.complete_days, DAY_S // run.period_s)


def _starts(run: Record) -> Iterator[Measured]:
    for name, starts in zip(run.sources, run.by_day("starts").T, strict=True) if run.switches_pumps else ():
        yield Measured(name, np.array(run.complete_days), starts, run.limits.max_starts)


def _runs(run: Record) -> Iterator[Measured]:
    for at, name in enumerate(run.sources if run.switches_pumps else ()):
        yield Measured(name, *spells_minutes(run, at, running=True), run.limits.min_run_minutes)


def _rests(run: Record) -> Iterator[Measured]:
    for at, name in enumerate(run.sources if run.switches_pumps and run.limits.is_set("min_off_minutes") else ()):
        yield Measured(name, *spells_minutes(run, at, running=False), run.limits.min_off_minutes)


def _power(run: Record) -> Iterator[Measured]:
    if run.limits.max_power_kw is not None:
        caps_kw = run.limits.caps_kw(run.period_numbers(), run.period_s)
        yield Measured("", _days_of_periods(run), run.series["peak_kw"], caps_kw, 1e-3 * caps_kw.max())


def _dated_power(run: Record) -> Iterator[Measured]:
    if caps := run.limits.power_caps:
        caps_kw = run.limits.dated_caps_kw(run.period_numbers(), run.period_s)
        peaks_kw = np.where(np.isfinite(caps_kw), run.series["peak_kw"], np.nan)
        most_kw = max(cap.max_kw for cap in caps)
        yield Measured("", _days_of_periods(run), peaks_kw, np.minimum(caps_kw, most_kw), 1e-3 * max(most_kw, 1))


def spells_minutes(run: Record, pump: int, running: bool) -> tuple[NDArray[np.int64], Array]:
    """The day on which each run or rest of a pump ended, and its length.

    One may pass midnight. Those that the simulation's start or end cut short are left out.
    """
    days, _, on_s, off_s = run.runs[run.runs[:, 1] == pump].astype(np.int64).T
    edges_s = (np.column_stack([on_s, off_s]) + DAY_S * (days[:, None] - 1)).ravel()
    complete = set(run.complete_days)
    follows = {day for day in complete - set(run.opening_days) if day - 1 in complete}
    firsts = {day - 1 for day in complete - follows}
    lasts = {day for day in complete if day + 1 not in follows}
    cuts_s = DAY_S * np.array(sorted(firsts | lasts))
    is_start = np.arange(len(edges_s)) % 2 == 0
    # A run that goes on at midnight has an edge there twice.
    twice = np.diff(edges_s) == 0
    real = ~(
        np.append(twice, False)[: len(edges_s)] | np.append(False, twice)[: len(edges_s)] | np.isin(edges_s, cuts_s)
    )
    edges_s, is_start = edges_s[real], is_start[real]
    stretch = np.searchsorted(cuts_s, edges_s)
    whole = (is_start[:-1] == running) & (stretch[:-1] == stretch[1:])
    return (edges_s[1:][whole] - 1) // DAY_S + 1, np.diff(edges_s)[whole] / 60


def _minutes(minutes: float) -> str:
    return f"{minutes:,.0f} min" if minutes % 1 == 0 or minutes >= 100 else f"{minutes:.2f} min"


def _kilowatts(kw: float) -> str:
    return f"{number(kw)} kW"


def _volume(m3: float) -> str:
    return VOLUME.text(m3, ",.0f")


def _level(metres: float) -> str:
    return LENGTH.text(metres, ".2f")


AUDITS = {
    "min_pressure": LimitAudit(
        _pressures, "minimum pressure", "junction", lambda m: PRESSURE.text(m, ".4g"), fails_a_day=True
    ),
    "reserve": LimitAudit(_reserves, "reserve", "tank", fine_percent),
    "max_starts": LimitAudit(
        _starts, "daily limit", "pump", lambda starts: count(round(starts), "start"), is_most=True
    ),
    "min_run_minutes": LimitAudit(_runs, "shortest run", "pump", _minutes),
    "min_off_minutes": LimitAudit(_rests, "shortest rest", "pump", _minutes),
    "max_power_kw": LimitAudit(
        _power,
        "power cap",
        "",
        _kilowatts,
        is_most=True,
        hint="The policy keeps max_power_kw at the usual lift; lower it to allow for other lifts.",
    ),
    "power_caps": LimitAudit(_dated_power, "dated power cap", "", _kilowatts, is_most=True),
    "max_daily_m3": LimitAudit(_daily_volumes, "daily volume", "source", _volume, is_most=True, has_default=False),
    "max_yearly_m3": LimitAudit(_yearly_volumes, "yearly volume", "source", _volume, is_most=True, has_default=False),
    "min_level_m": LimitAudit(partial(_levels, is_most=False), "least level", "tank", _level, has_default=False),
    "max_level_m": LimitAudit(
        partial(_levels, is_most=True), "greatest level", "tank", _level, is_most=True, has_default=False
    ),
    "unavailable": LimitAudit(_unavailable, "running time", "unavailable pump", "{:.3g} h".format, is_most=True),
}
