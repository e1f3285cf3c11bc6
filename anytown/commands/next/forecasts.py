"""Forecasts for an operator, from the days that a policy was fitted to and the meter readings since."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from anytown import inputs
from anytown.commands.fit.meter_fit import TOTAL, is_sum, total_of
from anytown.settings.model import PathArgument, Settings
from networks.meters.demand_record import DemandRecord
from networks.meters.districts import Meters, read_meters
from networks.profile import DAY
from networks.support.errors import InputError
from networks.support.words import count, some
from synthesis.policy import AnyPolicy
from synthesis.uncertainty.district import FittedDistrict
from synthesis.uncertainty.forecasts import DayForecast, Forecasts

_STALE_DAYS = 3  # since the last whole day of readings
_UNLIKE = 2  # times the saved days' mean, or as much less


def recent_forecasts(
    solved: Settings,
    meters: PathArgument | None,
    unit: str | None,
    given: Settings,
    policy: AnyPolicy,
    first_day: date,
    today: int,
) -> tuple[Callable[[int], DayForecast], list[str]]:
    """The forecast of each day, counted from `first_day`; and warnings about that of `today`."""
    assert solved.uncertainty is not None
    read = None
    if meters is not None:
        read = read_meters(meters, unit=unit, day_first=given.day_first, ending=given.interval_ending, causal=True)
    districts = [(None, solved.uncertainty.district(solved.district)), *inputs.zone_districts(solved).items()]
    zero, warnings, forecasts = np.datetime64(first_day), list[str](), dict[str | None, Forecasts]()
    this_date = zero + today * DAY
    for tank, district in districts:
        forecasts[tank] = district.forecasts(policy.period_s, policy.clock_start_s)
        if read:
            record = _record_of(district, read)
            forecasts[tank] = _extended(forecasts[tank], record)
            warnings += _doubts(district, record, read.name)
        earlier = forecasts[tank].recorded[forecasts[tank].recorded < this_date]
        if not len(earlier):
            raise InputError(
                f"The readings are of {this_date}, before any meter reading of {district.name}. Check the dates."
            )
        if (days := int((this_date - earlier[-1]).astype(int))) > _STALE_DAYS:
            warnings.append(
                f"The forecast for {district.name} is stale: its last whole day of meter readings is {earlier[-1]}, "
                f"{count(days, 'day')} ago. Give recent ones with --meters."
            )

    weekdays_m3 = np.array(policy.origin.get("weekdays_m3", [0.0]))

    @cache
    def forecast(day: int) -> DayForecast:
        found = {tank: each.on(max(zero + day * DAY, each.recorded[0] + DAY)) for tank, each in forecasts.items()}
        by_tank = {tank: each.factors for tank, each in found.items() if tank is not None}
        return replace(found[None], by_tank=by_tank, weekday_m3=weekdays_m3[day % len(weekdays_m3)])

    return forecast, list(dict.fromkeys(warnings))


def _record_of(district: FittedDistrict, meters: Meters) -> DemandRecord:
    words = district.name.casefold().split()
    if named := [each for each in meters.records if each.name.casefold().split() == words]:
        return named[0]
    records = {each.name: each for each in meters.records if not is_sum(each.name)}
    missing = [name for name in district.parts if name not in records]
    if district.name == TOTAL and not missing:
        return total_of([records[name] for name in district.parts or records])
    why = f" ({meters.left_out[name]})" if (name := (missing or [district.name])[0]) in meters.left_out else ""
    raise InputError(
        f"{meters.name}: the policy needs the readings of {name}{why}, and the file has those of "
        f"{some(each.name for each in meters.records) or 'no district'}. Name its columns as they were in the fit."
    )


def _extended(forecasts: Forecasts, record: DemandRecord) -> Forecasts:
    """A day that is in both counts as it is now read."""
    dates, rows = np.unique(np.concatenate([record.dates, forecasts.recorded]), return_index=True)
    return replace(forecasts, recorded=dates, recorded_m3h=np.vstack([record.demand_m3h, forecasts.recorded_m3h])[rows])


def _doubts(district: FittedDistrict, record: DemandRecord, source: str) -> Iterator[str]:
    if not len(record.dates):
        yield f"{source} has no whole day of usable readings for {district.name}."
    elif not 1 / _UNLIKE < (ratio := record.demand_m3h.mean() / district.demand_m3h.mean()) < _UNLIKE:
        yield f"In {source}, {district.name} uses {ratio:.2g} times as much water as in the fit. Check its unit."
