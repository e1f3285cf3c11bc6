"""From one district's raw readings to whole days of hourly demand, with an account of what was dropped."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from networks.profile import DAY_S, HOUR_S, Array, Mask, Seconds, stretches
from networks.support.errors import InputError

Dates = NDArray[np.datetime64]

Quantity = Literal["flow", "volume", "register"]
Counted = Literal["readings", "hours", "days"]
Action = Literal["dropped", "averaged", "interpolated"]

_ABSURD = 20  # times the high readings. Bursts and fires stay far below it
_ERROR_CODES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 32767, 65535, 99999, 999999)
_HUGE = 1e30  # keeps sums finite until the absurd is dropped
_FURTHEST_YEARS = 15  # a logger that loses its clock goes back to 1970 or 2000
_STEP_WINDOW = 49  # readings
_WORDS = {"flow": "a flow", "volume": "a volume", "register": "a cumulative register"}
_LEAST_SHARE_OF_HOUR = 0.7
_MOST_BRIDGED_HOURS = 2
_STUCK_HOURS, _SURELY_STUCK_HOURS, _STUCK_CHANCE = 4, 72, 1e-4
_RARE_ZERO = 0.1


@dataclass(frozen=True)
class Finding:
    """Consecutive readings, hours or days that met one fate."""

    first: np.datetime64
    last: np.datetime64
    count: int
    of: Counted
    reason: str
    action: Action


@dataclass(frozen=True, eq=False)
class DemandRecord:
    """The whole days of one district, in order."""

    name: str
    dates: Dates
    demand_m3h: Array  # days × hours of the clock
    findings: tuple[Finding, ...] = ()
    reading: str = ""  # how the file's numbers were understood


def weekdays(dates: Dates) -> NDArray[np.int64]:
    """Monday is 0."""
    return (dates.astype(np.int64) + 3) % 7


def is_register(times_s: Seconds, values: Array) -> bool:
    """Demand goes up and down. A register climbs from day to day, or all day until it is reset."""
    known = np.isfinite(values)
    times_s, first = np.unique(times_s[known], return_index=True)
    values = values[known][first]

    def climbs(changes: Array) -> bool:
        return bool((changes > 0).sum() > max(3 * (changes < 0).sum(), 12))

    if not climbs(np.diff(values)):
        return False
    falls = np.flatnonzero(np.diff(values) < 0)
    resets = len(falls) > 0 and np.median(values[falls + 1]) < 0.1 * np.median(values[falls])
    return bool(resets or climbs(np.interp(times_s + DAY_S, times_s, values) - values))


def demand_record(
    name: str,
    times_s: Seconds,
    values: Array,
    worth: Array | float,
    quantity: Quantity,
    ends: bool,
    causal: bool = False,
) -> DemandRecord:
    """`worth` turns the values, NaN where there is none, into m³/h or m³. A time starts its interval or `ends` it.

    Times are of the local clock, from 1970. With `causal`, each reading is judged by those up to its own day alone.
    Raises InputError, with the reason alone, if these are no readings from which hours can be had.
    """
    log, known = _Log(), np.isfinite(values)
    if len(distinct_s := np.unique(times_s[known])) < 2:
        raise InputError("it has no readings" if not known.any() else "all its readings are for one time")
    step_s = int(np.median(np.diff(distinct_s)))
    stray = known & (np.abs(times_s - np.median(distinct_s)) > _FURTHEST_YEARS * 365 * DAY_S)
    coded = _error_codes(values, times_s if causal else None) & ~stray & (quantity != "register")
    log.add(times_s[~known], step_s, "readings", "empty or not a number")
    log.add(times_s[stray], step_s, "readings", f"dated over {_FURTHEST_YEARS} years from the rest")
    log.add(times_s[coded], step_s, "readings", "a logger's error code")
    kept = known & ~stray & ~coded
    times_s, low, high = _one_for_each_time(times_s[kept], (values.clip(-_HUGE, _HUGE) * worth)[kept], step_s, log)
    if len(times_s) < max(2, len(distinct_s) / 4):
        raise InputError("most of its times have several different values, with no column that tells the meters apart")

    # A logger's step may be changed, so each reading goes by those around it.
    gaps_s = np.diff(times_s)
    gaps_s = np.append(gaps_s[0], gaps_s) if ends and quantity != "register" else np.append(gaps_s, gaps_s[-1])
    steps_s = median_filter(gaps_s, min(_STEP_WINDOW, len(gaps_s)), mode="mirror")
    coarse = steps_s > 1.05 * HOUR_S
    if coarse.all():
        raise InputError(f"its readings are {step_s / HOUR_S:g} hours apart, and a fit needs one each hour or more")
    log.add(times_s[coarse], int(steps_s.max()), "readings", "over an hour apart")
    lengths_s = np.where(gaps_s < 1.5 * steps_s, gaps_s, steps_s)
    if quantity == "register":
        # Over a longer gap the volume is known, but not the hours in which it was drawn.
        usable = np.append(gaps_s[:-1] < np.maximum(1.5 * steps_s[:-1], 0.6 * HOUR_S), False) & ~coarse
        flows_m3h, lengths_s = np.append(_register_volumes(low, high), 0) * HOUR_S / gaps_s, gaps_s
    else:
        usable, flows_m3h = ~coarse, (low + high) / 2 * (HOUR_S / steps_s if quantity == "volume" else 1)
        times_s = times_s - lengths_s if ends else times_s

    negative, absurd = (
        usable & (flows_m3h < 0),
        usable & (flows_m3h > _ABSURD * _high(flows_m3h * usable, times_s if causal else None)),
    )
    log.add(times_s[negative], step_s, "readings", "the register fell" if quantity == "register" else "negative")
    log.add(times_s[absurd], step_s, "readings", f"over {_ABSURD} times the meter's high readings")
    good = usable & ~negative & ~absurd
    hours_s = np.arange(times_s[0] // DAY_S * DAY_S, (times_s[-1] // DAY_S + 1) * DAY_S, HOUR_S)
    hourly_m3h = _hourly(hours_s, times_s[good], lengths_s[good], flows_m3h[good], log)
    _drop_stalls(hours_s, hourly_m3h, quantity, causal, log)
    _bridge(hours_s, hourly_m3h, causal, log)
    by_day, days_s = hourly_m3h.reshape(-1, 24), hours_s[::24]
    whole, empty = np.isfinite(by_day).all(axis=1), np.isnan(by_day).all(axis=1)
    log.add(days_s[empty], DAY_S, "days", "no usable reading")
    log.add(days_s[~whole & ~empty], DAY_S, "days", "hours missing")
    findings = tuple(sorted(log.findings, key=lambda finding: finding.first))
    minutes, counts = np.unique((steps_s[~coarse] / 60).round(1), return_counts=True)
    usual = minutes[counts >= 0.1 * counts.max()]
    reading = f"{_WORDS[quantity]} every {' or '.join(f'{each:g}' for each in usual)} min"
    return DemandRecord(name, (days_s[whole] // DAY_S).astype("datetime64[D]"), by_day[whole], findings, reading)


def _high(values: Array, times_s: Seconds | None) -> Array | float:
    """Of the positive values. With their times, of the earlier days for each, brought up to date as those double."""
    if times_s is None:
        return float(np.quantile(values[values > 0], 0.9)) if (values > 0).any() else np.inf
    days = np.unique(times_s // DAY_S, return_inverse=True)[1]
    known = 2 ** np.log2(days.clip(min=1)).astype(int)
    return np.array([_high(values[days < each], None) for each in np.unique(known)])[
        np.unique(known, return_inverse=True)[1]
    ]


def _error_codes(values: Array, times_s: Seconds | None) -> Mask:
    """What loggers write for no value, where that is also far above what the meter reads otherwise."""
    coded = np.isin(values, _ERROR_CODES)
    return np.asarray(coded & (values > 3 * _high(np.where(coded, 0, values), times_s)))


class _Log:
    def __init__(self) -> None:
        self.findings: list[Finding] = []

    def add(self, times_s: Seconds, step_s: int, of: Counted, reason: str, action: Action = "dropped") -> None:
        times_s = np.sort(times_s)
        for run in np.split(times_s, np.flatnonzero(np.diff(times_s) > 1.5 * step_s) + 1) if len(times_s) else ():
            first, last = run[[0, -1]].astype("datetime64[s]")
            self.findings.append(Finding(first, last, len(run), of, reason, action))


def _one_for_each_time(times_s: Seconds, values: Array, step_s: int, log: _Log) -> tuple[Seconds, Array, Array]:
    """The times in order, each with its lower and higher value. These differ only in the hour that a clock repeats."""
    order = np.lexsort((values, times_s))
    times_s, values = times_s[order], values[order]
    again = np.zeros(len(times_s), dtype=bool)
    again[1:] = (np.diff(times_s) == 0) & (np.diff(values) == 0)
    log.add(times_s[again], step_s, "readings", "the same row again")
    values = values[~again]
    times_s, at, counts = np.unique(times_s[~again], return_index=True, return_counts=True)

    # Clocks go back by one hour, at night.
    several, days = counts > 1, times_s // DAY_S
    crowded, times_on_day = np.unique(days[several], return_counts=True)
    at_night = (times_s % DAY_S // HOUR_S + 1) % 24 <= 4
    doubled = (counts == 2) & at_night & ~np.isin(days, crowded[times_on_day * step_s > HOUR_S])
    log.add(times_s[doubled], step_s, "readings", "an hour read twice, as when clocks go back", "averaged")
    log.add(np.repeat(times_s, counts * (several & ~doubled)), step_s, "readings", "different values for one time")
    kept = ~several | doubled
    return times_s[kept], values[at][kept], values[at + counts - 1][kept]


def _register_volumes(low_m3: Array, high_m3: Array) -> Array:
    doubled = high_m3 > low_m3
    return np.where(doubled[1:] & doubled[:-1], np.diff(low_m3 + high_m3) / 2, low_m3[1:] - high_m3[:-1])


def _hourly(hours_s: Seconds, starts_s: Seconds, lengths_s: Seconds, flows_m3h: Array, log: _Log) -> Array:
    """Means by time. An interval may reach into the next two hours."""
    covered_s, sums = np.zeros((2, len(hours_s)))
    for later in range(3):
        hours = (starts_s - hours_s[0]) // HOUR_S + later
        begins_s = hours_s[0] + hours * HOUR_S
        shared_s = (np.minimum(starts_s + lengths_s, begins_s + HOUR_S) - np.maximum(starts_s, begins_s)).clip(min=0)
        covered_s += np.bincount(hours, shared_s, len(hours_s))[: len(hours_s)]
        sums += np.bincount(hours, shared_s * flows_m3h, len(hours_s))[: len(hours_s)]
    enough = covered_s >= _LEAST_SHARE_OF_HOUR * HOUR_S
    log.add(hours_s[~enough & (covered_s > 0)], HOUR_S, "hours", "too few readings in the hour")
    return np.asarray(np.divide(sums, covered_s, out=np.full(len(hours_s), np.nan), where=enough))


def _drop_stalls(hours_s: Seconds, hourly_m3h: Array, quantity: Quantity, causal: bool, log: _Log) -> None:
    """A coarse meter repeats itself every night, and a factory's reads zero. So each is held to its own habits."""
    weekend = weekdays((hours_s // DAY_S).astype("datetime64[D]")) >= 5
    slots = hours_s % DAY_S // HOUR_S + 24 * weekend

    def habit(happens: Mask, counted: Mask, but: int = 0) -> Array:
        """For each hour, how often this happens at that time of day, `but` for so many times."""
        if causal:
            kinds = weekend[::24, None] == np.array([False, True])
            so_far = (
                (each.reshape(-1, 1, 24) * kinds[..., None]).cumsum(axis=0)[kinds].ravel()
                for each in (happens & counted, counted)
            )
            return np.asarray((next(so_far) - but) / next(so_far).clip(min=1))
        return np.asarray(
            ((np.bincount(slots, happens & counted) - but) / np.bincount(slots, counted).clip(min=1))[slots]
        )

    repeats = np.append(False, np.isclose(hourly_m3h[1:], hourly_m3h[:-1], rtol=1e-9, atol=0))
    # A run is held to what it had been by the end of each day, if later days must not count.
    runs = [
        (start - 1, max(start - 1, (until - 1) // 24 * 24) if causal else start - 1, until)
        for start, end in stretches(repeats)
        for until in [*(range(start // 24 * 24 + 24, end, 24) if causal else ()), end]
        if until - start + 1 >= _STUCK_HOURS
    ]
    stuck = np.zeros(len(hours_s), dtype=bool)
    for start, first, end in runs:
        stuck[first:end] |= end - start >= _SURELY_STUCK_HOURS
    chances = habit(repeats, np.isfinite(hourly_m3h) & ~stuck)
    for start, first, end in runs:
        stuck[first:end] |= chances[start + 1 : end].prod() < _STUCK_CHANCE
    zero = hourly_m3h == 0
    outage = zero & ~stuck & (habit(zero, np.isfinite(hourly_m3h) & ~stuck, but=1) < _RARE_ZERO)
    log.add(hours_s[stuck], HOUR_S, "hours", "stuck meter")
    log.add(hours_s[outage], HOUR_S, "hours", "zero, where the meter rarely is")
    dropped = stuck | outage
    if quantity == "register":
        catching_up = np.append(False, (dropped & zero)[:-1]) & ~dropped & np.isfinite(hourly_m3h)
        log.add(hours_s[catching_up], HOUR_S, "hours", "the register may be catching up after a stall")
        dropped |= catching_up
    hourly_m3h[dropped] = np.nan


def _bridge(hours_s: Seconds, hourly_m3h: Array, causal: bool, log: _Log) -> None:
    """Fill short gaps, as when clocks go forward, on the days that this makes whole."""
    missing = np.isnan(hourly_m3h)
    short = np.zeros(len(missing), dtype=bool)
    for start, end in stretches(missing):
        short[start:end] = start > 0 and end < len(missing) and end - start <= _MOST_BRIDGED_HOURS
        short[start : end // 24 * 24] &= not causal  # that would take the next day's first reading
    missing_by_day, short_by_day = missing.reshape(-1, 24).sum(axis=1), short.reshape(-1, 24).sum(axis=1)
    short &= np.repeat((missing_by_day == short_by_day) & (missing_by_day <= _MOST_BRIDGED_HOURS), 24)
    if short.any():
        hourly_m3h[short] = np.interp(hours_s[short], hours_s[~missing], hourly_m3h[~missing])
        log.add(hours_s[short], HOUR_S, "hours", "a short gap", "interpolated")
