"""The coming period's setting for an operator: the validated controller, taken through the readings so far."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Any

from analysis.readings.history import ON_TIME, History, history_of
from anytown.commands.next.doubts import doubts
from anytown.commands.next.forecasts import recent_forecasts
from anytown.commands.next.outcome import NextSetting
from anytown.methods import method_of
from anytown.methods.protocol import check_elements
from anytown.output.saved_run import network_of_policy
from anytown.settings.loading import load_settings
from anytown.settings.model import PathArgument, Settings
from anytown.study import PolicySource, load_policy
from networks.inp.reader import NetworkSource, read_network
from networks.network import Network
from networks.profile import DAY_S, Profile
from networks.records.columns import Elements, GivenColumns, asking
from networks.records.readings import Readings, form_for, read_readings
from networks.records.times import Clock, on_clock
from networks.support.display import shown_in
from networks.support.errors import InputError
from networks.support.words import count, some
from networks.tables.timestamps import EPOCH
from networks.tariffs.prices import DEFAULT_START, DatedTariff
from synthesis.policy import AnyPolicy

_OF_FORECASTS = ("uncertainty", "district", "forecast", "zone_district")


def next_setting(
    policy: PolicySource,
    readings: PathArgument,
    *,
    now: datetime | str | None = None,
    network: "NetworkSource | None" = None,
    meters: PathArgument | None = None,
    meter_unit: str | None = None,
    column: GivenColumns = None,
    **settings: Any,
) -> NextSetting:
    """What to pump in the period that the last reading opens, or in that of `now` if it is up to a day later.

    Readings with dates are held against this computer's clock unless `now` is given. `network` is for a policy that
    does not know its tanks. Of the settings, `unavailable` counts, and those of the tariff, which replaces the policy's
    prices. `meters` has the recent meter readings, for a policy that plans on forecasts. `column` names the elements
    of tags, as in {"LT101": "T1"}.
    """
    given = load_settings(None, **settings)
    with shown_in(given.units):
        loaded = load_policy(policy)
        model = _network(loaded, policy, network, given)
        read, history = _read(loaded, readings, model, column, given)
        return _next_setting(loaded, read, history, now, (meters, meter_unit), given)


def _network(policy: AnyPolicy, source: PolicySource, named: "NetworkSource | None", given: Settings) -> Network | None:
    """The one that was named, if the policy suits it; or else, for set points, one that is known to be the policy's."""
    method = method_of(policy)
    if named is None:
        return None if method.needs_computer else network_of_policy(policy, source)
    network = read_network(named, encoding=given.encoding)
    method.check(policy, network)
    check_elements(network, (), method.to_read(policy, None)[0])
    return network


def _first_day(policy: AnyPolicy) -> date:
    return date.fromisoformat(policy.origin.get("start_date", DEFAULT_START.isoformat()))


def _zero(policy: AnyPolicy) -> datetime:
    return datetime.combine(_first_day(policy), datetime.min.time()) + timedelta(seconds=policy.clock_start_s)


def _zero_s(policy: AnyPolicy, read: Readings) -> int:
    """The first day's start, in the readings' time."""
    return round((_zero(policy) - EPOCH).total_seconds()) if read.dated else 0


def _read(
    policy: AnyPolicy, path: PathArgument, network: Network | None, column: GivenColumns, given: Settings
) -> tuple[Readings, History]:
    method, period_s = method_of(policy), policy.period_s
    tanks, sources = method.to_read(policy, network)
    if not sources:
        raise InputError("This policy leaves every pump to its own controls, so there is nothing to set.")
    pumps = [name for source in sources for name in (source.split("+") if method.mode == "injection" else [source])]
    if unknown := [name for name in given.unavailable if name not in pumps]:
        raise InputError(
            f"unavailable: the policy does not switch pump {some(unknown)}. It switches {some(pumps, 12)}."
        )
    elements = Elements(tanks, pumps, stations=method.stations(policy))
    timing = Clock(period_s, policy.clock_start_s, given.day_first, given.timezone)
    read = read_readings(path, elements, timing, column=column, sheet=given.sheet, encoding=given.encoding)
    read = read if given.interval_ending is None else replace(read, ending=given.interval_ending)
    absent = [tank.name for tank in tanks if tank.name not in read.volumes_m3]
    if (absent or not tanks) and not (method.mode == "injection" and "" in read.volumes_m3):
        wanted = f"tank {some(absent)}" if tanks else "storage_m3"
        raise InputError(f"{read.source}: there is no column for {wanted}. {form_for(tanks)}{asking(read.unused)}")
    horizon = policy.affine.model.periods if policy.affine else DAY_S // period_s
    history = history_of(read, _zero_s(policy, read), tanks, sources, period_s, horizon)
    return read, replace(history, unavailable=given.unavailable, network=network)


def _next_setting(
    policy: AnyPolicy,
    read: Readings,
    history: History,
    now: datetime | str | None,
    meters: tuple[PathArgument | None, str | None],
    given: Settings,
) -> NextSetting:
    method, period_s, start_s = method_of(policy), policy.period_s, policy.clock_start_s
    first_day, zero, warnings = _first_day(policy), _zero(policy), []

    def when(period: float) -> str:
        seconds = round(period * period_s)
        at = zero + timedelta(seconds=seconds)
        return f"{at:%Y-%m-%d %H:%M}" if read.dated else f"day {seconds // DAY_S + 1} {at:%H:%M}"

    ahead = (_now(now, given.timezone) - zero).total_seconds() / period_s - history.last if read.dated else 0
    if ahead >= 1:
        late = int(ahead)
        warnings.append(f"The readings are stale: the last is of {when(history.last)}, {count(late, 'period')} ago.")
        history = history.extended(late if late * period_s <= DAY_S else 0)
    elif ahead < -ON_TIME:
        warnings.append(
            f"The last reading, of {when(history.last)}, lies in the future. Check the clocks and --timezone."
        )
    warnings += doubts(read, history, _zero_s(policy, read), when)
    price, stale = _price(policy, given, first_day, start_s, history.last * period_s)
    remembered = policy.origin.get("settings", {})
    solved = load_settings(None, **{key: remembered[key] for key in _OF_FORECASTS if key in remembered})
    if solved.forecasting and method.forecasts:
        if not read.dated:
            raise InputError(f"{read.source}: this policy plans on each date's forecast. Give the readings with dates.")
        forecast, found = recent_forecasts(solved, *meters, given, policy, first_day, history.last * period_s // DAY_S)
        history, warnings = replace(history, forecasts=forecast), warnings + found
    elif meters[0] is not None:
        raise InputError(
            "This policy does not plan on forecasts, so it has no use for meter readings. Solve the MPC or the "
            "single-tank rule with --uncertainty, from `anytown fit --forecast`."
        )
    setting, found = method.next_setting(policy, history, price, when)
    notes = [*read.notes, *setting.pop("notes", ())]
    if history.late_s:
        latest = when(history.last + history.late_s / period_s)
        notes.append(f"The levels of {latest} are taken for those of {when(history.last)}, as they are newer.")
    if history.unavailable:
        warnings.append(f"Pump {some(history.unavailable)} is unavailable, and the policy's guarantee counted on it.")
    return NextSetting(
        when(history.last),
        when(history.last + 1),
        **setting,
        warnings=(*warnings, *stale, *found),
        notes=tuple(notes),
        columns=read.columns,
        units=given.units,
    )


def _now(now: datetime | str | None, timezone: str | None) -> datetime:
    try:
        return on_clock(
            datetime.fromisoformat(now) if isinstance(now, str) else now or datetime.now().astimezone(), timezone
        )
    except ValueError:
        raise InputError(f"now is {now!r}, but it should be written as 2024-01-31 07:00.") from None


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
