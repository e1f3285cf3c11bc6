"""The one audit of any run against its limits, whoever drove the pumps.

A limit needs a function that measures it, and an entry in `AUDITS`. The summary, the report, the verdict, `--strict`
and the judge all work from those entries.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.simulation.record import Record
from networks.limits import EVERYWHERE
from networks.profile import DAY_S, Array
from networks.support.display import PRESSURE
from networks.support.words import count, fine_percent, number


class Measured(NamedTuple):
    """A value for each period, day, run or rest. NaN stands for one that does not count."""

    element: str  # empty for the whole network
    days: NDArray[np.int64]
    values: Array
    limit: ArrayLike  # one number, or one for each value
    allowance: float = 0.0  # for rounding


@dataclass(frozen=True)
class LimitAudit:
    measure: Callable[[Record], Iterator[Measured]]
    title: str  # a sentence calls it "the ..."
    element: str  # what it applies to
    show: Callable[[float], str]
    is_most: bool = False  # whether it is an upper limit
    fails_a_day: bool = False  # whether a breach is a fault too, and is judged as that
    hint: str = ""  # for a policy that broke it


@dataclass(frozen=True)
class LimitCheck:
    kind: str  # the limit's setting
    element: str
    limit: float  # where it changes with time, that of the worst moment
    worst: float | None  # None if there was nothing to measure
    days: Mapping[int, float]  # on which it was broken, each with by how much
    set_by_user: bool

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
        return f"the {audit.title} of {audit.show(self.limit)}" + f" at {audit.element} {self.element}" * bool(
            self.element
        )


def audit_limits(run: Record, kinds: Iterable[str]) -> Iterator[LimitCheck]:
    for kind in kinds if run.complete_days else ():
        audit = AUDITS[kind]
        for element, days, values, limit, allowance in audit.measure(run):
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
            yield LimitCheck(kind, element, bound, worst, broken, run.limits.is_set(kind))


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
    """A tank that opens under its reserve has that day to reach it, as long as it does not fall."""
    per_day = DAY_S // run.period_s
    fills = run.lowest_fills()
    days = np.repeat(run.complete_days, per_day)
    opening_rows = np.flatnonzero(np.isin(run.complete_days, run.opening_days)) * per_day
    for at, tank in enumerate(run.network.tanks):
        if tank.usable_m3 <= 0:
            continue
        rounding = tank.millimetre_m3 / tank.usable_m3
        openings = (run.series["opening_m3"][opening_rows, at] - tank.min_m3) / tank.usable_m3
        for row, opening in zip(opening_rows.tolist(), openings.tolist(), strict=True):
            day = fills[row : row + per_day, at]
            day[np.logical_and.accumulate(day < run.limits.reserve - rounding) & (day >= opening - rounding)] = np.nan
        yield Measured(tank.name, days, fills[:, at], run.limits.reserve, rounding)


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
        per_day = DAY_S // run.period_s
        days = np.repeat(run.complete_days, per_day)
        caps_kw = run.limits.caps_kw((days - 1) * per_day + np.arange(len(days)) % per_day, run.period_s)
        yield Measured("", days, run.series["peak_kw"], caps_kw, 1e-3 * caps_kw.max())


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
        lambda kw: f"{number(kw)} kW",
        is_most=True,
        hint="The policy keeps max_power_kw at the usual lift; lower it to allow for other lifts.",
    ),
}
