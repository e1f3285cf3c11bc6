"""The coming period's setting for an operator: the validated controller, taken through the readings so far."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from analysis.readings.planned import History, When
from anytown.commands.next.forecasts import recent_forecasts
from anytown.methods import method_of
from anytown.settings.loading import load_settings
from anytown.settings.model import PathArgument, Settings
from anytown.study import PolicySource, load_policy
from networks.inp.reader import NetworkSource, read_network
from networks.meters.operator import Clock, Readings, on_clock, read_readings
from networks.network import Tank
from networks.profile import DAY_S, Profile
from networks.support.display import FLOW, LENGTH, System, shown_in
from networks.support.errors import InputError
from networks.support.files import FORMAT, plain
from networks.support.words import count, some
from networks.tables.timestamps import EPOCH
from networks.tariffs.prices import DEFAULT_START, DatedTariff
from synthesis.policy import AnyPolicy

_ON_TIME = 0.2  # of a period, within which a reading counts as taken at its start
_LONGEST_DAYS = 63  # of readings that are gone through
_OF_FORECASTS = ("uncertainty", "district", "forecast", "zone_district")
_STUCK = 4  # equal readings in a row


@dataclass(frozen=True, eq=False)
class NextSetting:
    """For a one-tank policy `flows_m3h` is filled, and for real pumps `runs`."""

    start: str
    end: str
    flows_m3h: dict[str, float] = field(default_factory=dict)
    runs: dict[str, list[tuple[str, str]]] = field(default_factory=dict)  # for each pump, from when until when
    warnings: tuple[str, ...] = ()  # readings that are missing, stale or outside the guarantee
    notes: tuple[str, ...] = ()
    setpoints: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # the levels that switch each pump
    speeds: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # of each variable-speed pump, as it runs
    units: System = "si"  # of what `print` shows

    @property
    def guaranteed(self) -> bool:
        return not self.warnings

    def __str__(self) -> str:
        with shown_in(self.units):
            return self._text()

    def _text(self) -> str:
        lines = [f"  {name}: {FLOW.text(flow)}" for name, flow in self.flows_m3h.items()]
        for name, runs in self.runs.items():
            lines.append(f"  {name}: {' and '.join(f'on from {on} to {off}' for on, off in runs) or 'off'}")
            lines += [f"    From {each['from']} its speed is {each['speed']:g}." for each in self.speeds.get(name, ())]
            for each in self.setpoints.get(name, ()):
                stop = (
                    "" if each["off_above_m"] is None else f" and stops above {LENGTH.text(each['off_above_m'], '.2f')}"
                )
                start = f"it starts below {LENGTH.text(each['on_below_m'], '.2f')}"
                lines.append(f"    From {each['from']} {start}{stop} in {each['tank']}.")
        return "\n".join([f"From {self.start} to {self.end}", *lines, *(f"Warning: {text}" for text in self.warnings)])

    def summary(self) -> dict[str, Any]:
        runs = {name: [{"on": on, "off": off} for on, off in each] for name, each in self.runs.items()}
        setting = {"mode": "pumps", "pumps": runs} if runs else {"mode": "injection", "flows_m3h": self.flows_m3h}
        setting |= {key: table for key in ("setpoints", "speeds") if (table := getattr(self, key))}
        table = {"format": FORMAT, "from": self.start, "to": self.end, **setting, "guaranteed": self.guaranteed}
        return dict(plain(table | {"warnings": self.warnings, "notes": self.notes}))


def next_setting(
    policy: PolicySource,
    readings: PathArgument,
    *,
    now: datetime | str | None = None,
    network: "NetworkSource | None" = None,
    meters: PathArgument | None = None,
    meter_unit: str | None = None,
    **settings: Any,
) -> NextSetting:
    """What to pump in the period that the last reading opens, or in that of `now` if it is up to a day later.

    Readings with dates are held against this computer's clock unless `now` is given. `network` is for a policy that
    does not know its tanks. Of the settings, those of the tariff count: it replaces the policy's prices.
    `meters` has the recent meter readings, for a policy that plans on forecasts.
    """
    given = load_settings(None, **settings)
    with shown_in(given.units):
        return _next_setting(load_policy(policy), readings, now, network, (meters, meter_unit), given)


def _next_setting(
    policy: AnyPolicy,
    readings: PathArgument,
    now: datetime | str | None,
    network: "NetworkSource | None",
    meters: tuple[PathArgument | None, str | None],
    given: Settings,
) -> NextSetting:
    period_s, start_s = policy.period_s, policy.clock_start_s
    method = method_of(policy)
    tanks, sources = method.to_read(policy, None if network is None else read_network(network))
    if not sources:
        raise InputError("This policy leaves every pump to its own controls, so there is nothing to set.")
    timing = Clock(period_s, start_s, given.day_first, given.timezone)
    read = read_readings(readings, tanks, sources, timing, sheet=given.sheet, total_serves=method.mode == "injection")
    first_day = date.fromisoformat(policy.origin.get("start_date", DEFAULT_START.isoformat()))
    zero = datetime.combine(first_day, datetime.min.time()) + timedelta(seconds=start_s)
    seconds = read.seconds - (round((zero - EPOCH).total_seconds()) if read.dated else 0)
    horizon = policy.affine.model.periods if policy.affine else DAY_S // period_s
    history, warnings = _on_periods(read, seconds, period_s, horizon)

    def when(period: int) -> str:
        at = zero + timedelta(seconds=period * period_s)
        return f"{at:%Y-%m-%d %H:%M}" if read.dated else f"day {period * period_s // DAY_S + 1} {at:%H:%M}"

    ahead = (_now(now, given.timezone) - zero).total_seconds() / period_s - history.last if read.dated else 0
    if ahead >= 1:
        late = int(ahead)
        warnings.append(f"The readings are stale: the last is of {when(history.last)}, {count(late, 'period')} ago.")
        history = history.extended(late if late * period_s <= DAY_S else 0)
    elif ahead < -_ON_TIME:
        warnings.append(
            f"The last reading, of {when(history.last)}, lies in the future. Check the clocks and --timezone."
        )
    warnings += _gaps(history, tanks, when)
    price, stale = _price(policy, given, first_day, start_s, history.last * period_s)
    remembered = policy.origin.get("settings", {})
    solved = load_settings(None, **{key: remembered[key] for key in _OF_FORECASTS if key in remembered})
    if solved.forecasting and method.forecasts:
        if not read.dated:
            raise InputError(f"{read.source}: this policy plans on each date's forecast. Give the readings with dates.")
        forecast, doubts = recent_forecasts(solved, *meters, given, policy, first_day, history.last * period_s // DAY_S)
        history, warnings = replace(history, forecasts=forecast), warnings + doubts
    elif meters[0] is not None:
        raise InputError(
            "This policy does not plan on forecasts, so it has no use for meter readings. Solve the MPC or the "
            "single-tank rule with --uncertainty, from `anytown fit --forecast`."
        )
    setting, found = method.next_setting(policy, history, price, when)
    return NextSetting(
        when(history.last),
        when(history.last + 1),
        **setting,
        warnings=(*warnings, *stale, *found),
        notes=read.notes,
        units=given.units,
    )


def _now(now: datetime | str | None, timezone: str | None) -> datetime:
    try:
        return on_clock(
            datetime.fromisoformat(now) if isinstance(now, str) else now or datetime.now().astimezone(), timezone
        )
    except ValueError:
        raise InputError(f"now is {now!r}, but it should be written as 2024-01-31 07:00.") from None


def _on_periods(read: Readings, seconds: Any, period_s: int, horizon: int) -> tuple[History, list[str]]:
    """The reading nearest to each period's start, and the mean flow within each."""
    periods = np.round(seconds / period_s).astype(int)
    off_s = np.abs(seconds - periods * period_s)
    has_level = np.isfinite(read.volumes_m3).any(axis=1) | np.isfinite(read.storage_m3)
    rows = np.flatnonzero(has_level & (off_s <= _ON_TIME * period_s))
    if not len(rows):
        raise InputError(
            f"{read.source}: no level was read at the start of a period. Read the tanks each {period_s // 60} min."
        )
    last = int(max(periods[rows[-1]], seconds[-1] // period_s))
    first = max(int(periods[rows[0]]), (last - _LONGEST_DAYS * DAY_S // period_s) // horizon * horizon)
    rows = rows[periods[rows] >= first]
    rows = rows[np.argsort(-off_s[rows], kind="stable")]
    storage_m3 = np.full(last - first + 1, np.nan)
    volumes_m3 = np.full((len(storage_m3), read.volumes_m3.shape[1]), np.nan)
    volumes_m3[periods[rows] - first], storage_m3[periods[rows] - first] = read.volumes_m3[rows], read.storage_m3[rows]
    within = np.where(off_s <= 0.02 * period_s, periods, seconds // period_s) - first
    sums, counts = np.zeros((2, len(storage_m3), read.flows_m3h.shape[1]))
    kept = (within >= 0) & (within < len(storage_m3))
    np.add.at(sums, within[kept], np.nan_to_num(read.flows_m3h[kept]))
    np.add.at(counts, within[kept], np.isfinite(read.flows_m3h[kept]))
    twice = (np.diff(seconds) == 0) & (np.abs(np.diff(read.storage_m3)) > 0) & (seconds[1:] > last * period_s - DAY_S)
    clash = f"{read.source} has different readings for one time, as when the clock goes back; the later row counts."
    flows_m3h = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    return History(first, volumes_m3, storage_m3, flows_m3h, period_s), [clash] if twice.any() else []


def _gaps(history: History, tanks: list[Tank], when: When) -> list[str]:
    """In the last day; what is older has no more bearing."""
    warnings, recent = [], np.arange(len(history.storage_m3))[-(DAY_S // history.period_s + 1) :]
    if (missing := recent[np.isnan(history.storage_m3[recent])]).size:
        times = some((when(history.first + row) for row in missing[::-1].tolist()), 3)
        warnings.append(f"Readings are missing for {times}. The model's own account stands in for them.")
    for tank, volumes_m3 in zip(tanks, history.volumes_m3[-_STUCK:].T, strict=True):
        inside = tank.min_m3 + 0.01 * tank.usable_m3 < volumes_m3[0] < tank.max_m3 - 0.01 * tank.usable_m3
        if len(volumes_m3) == _STUCK and inside and (volumes_m3 == volumes_m3[0]).all():
            warnings.append(f"The level of tank {tank.name} looks stale: its last {_STUCK} readings are the same.")
    return warnings


def _price(
    policy: AnyPolicy, given: Settings, first_day: date, start_s: int, time_s: int
) -> tuple[Profile | None, list[str]]:
    """The prices in the policy's time, if a tariff replaces its own; and a warning if dated prices have run out."""
    tariff = given.tariff or load_settings(None, tariff=policy.origin.get("settings", {}).get("tariff")).tariff
    now = datetime.combine(first_day, datetime.min.time()) + timedelta(seconds=start_s + time_s)
    warnings = []
    if isinstance(tariff, DatedTariff) and not tariff.covers(now):
        warnings.append(
            f"The prices are stale: the tariff has none for {now:%Y-%m-%d %H:%M}. Give new ones with --tariff."
        )
    if given.tariff is None or warnings:
        return None, warnings
    day = time_s // DAY_S
    price = given.tariff.pricing(start_s, first_day + timedelta(days=day)).price
    return Profile.starting_at(price.values, price.step_s, -day * DAY_S % price.cycle_s), warnings
