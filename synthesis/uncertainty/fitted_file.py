"""Fitted uncertainty as a plain table, and the checks on one that is read back."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from networks.support.errors import InputError
from networks.support.files import plain
from networks.support.schema import Amount, Number, Schema
from synthesis.uncertainty.daily_sets import Budget, Ellipsoid, PeriodBox
from synthesis.uncertainty.district import FittedDistrict, coverage_of
from synthesis.uncertainty.estimation import DAY_KINDS, SET_KINDS, FittedSet, SetKind, nominal_demand
from synthesis.uncertainty.set_file import set_from_table

_REMEDY = "Use an uncertainty.json as `anytown fit` wrote it."
_CLASSES: dict[SetKind, type[FittedSet]] = {"box": PeriodBox, "budget": Budget, "ellipsoid": Ellipsoid}
_Count = Annotated[int, Field(ge=0)]
_Hours = Annotated[tuple[Annotated[Amount, Field(le=1e15)], ...], Field(min_length=24, max_length=24)]


class _Forecast(Schema):
    method: Literal[1]  # forecasts are made again from the recorded days, so another method needs another number
    holidays: tuple[date, ...]
    parts: tuple[str, ...]


class _District(Schema):
    name: Annotated[str, Field(min_length=1)]
    nominal_m3h: dict[str, _Hours]
    sets: dict[SetKind, dict[str, Any]]
    fitted_days: Annotated[_Count, Field(ge=1)]
    later_days_inside: dict[SetKind, _Count]
    recorded_m3h: dict[str, _Hours]
    forecast: _Forecast | None = None


class _Coverage(Schema):
    asked: Annotated[Number, Field(gt=0, lt=1)]
    held_out: Number


class _Fitted(Schema):
    coverage: _Coverage
    set: SetKind
    districts: Annotated[tuple[_District, ...], Field(min_length=1)]
    total: _District | None = None


def districts_table(districts: tuple[FittedDistrict, ...], total: FittedDistrict | None) -> dict[str, Any]:
    return {
        "kind": "uncertainty",
        "coverage": coverage_of(districts),
        "set": districts[0].kind,
        "districts": [_district_table(district) for district in districts],
        **({"total": _district_table(total)} if total else {}),
    }


def _district_table(district: FittedDistrict) -> dict[str, Any]:
    forecast = {"method": 1, "holidays": list(map(str, district.holidays or ())), "parts": list(district.parts)}
    return {
        "name": district.name,
        "nominal_m3h": dict(zip(DAY_KINDS, plain(district.nominal_m3h), strict=True)),
        "sets": {kind: district.sets[kind].table() for kind in SET_KINDS},
        "fitted_days": district.fitted_days,
        "later_days_inside": {kind: district.held_out(kind)[0] for kind in SET_KINDS},
        "recorded_m3h": dict(zip(map(str, district.dates), plain(district.demand_m3h), strict=True)),
        **({} if district.holidays is None else {"forecast": forecast}),
    }


def districts_from_table(
    table: Mapping[str, Any], source: str
) -> tuple[tuple[FittedDistrict, ...], FittedDistrict | None]:
    if not isinstance(table, Mapping) or table.get("kind") != "uncertainty":
        raise InputError(f"{source}: this is not a fitted uncertainty. {_REMEDY}")
    try:
        saved = _Fitted.check({key: table[key] for key in table if key not in ("kind", "format")}, source)
    except InputError as error:
        first = str(error).splitlines()[0]
        raise InputError(f"{first if len(first) < 400 else f'{first[:250]} ... {first[-120:]}'} {_REMEDY}") from None
    districts = tuple(_district(each, saved, source) for each in saved.districts)
    if len({each.name for each in districts}) < len(districts):
        raise InputError(f"{source}: two districts have one name. {_REMEDY}")
    if abs(coverage_of(districts)["held_out"] - saved.coverage.held_out) > 1e-6:
        raise InputError(f"{source}: coverage.held_out is not that of the districts in the file. {_REMEDY}")
    return districts, _district(saved.total, saved, source) if saved.total else None


def _district(entry: _District, saved: _Fitted, source: str) -> FittedDistrict:
    def damaged(problem: str) -> InputError:
        return InputError(f"{source}, district {entry.name}: {problem}. {_REMEDY}")

    if set(entry.nominal_m3h) != set(DAY_KINDS):
        raise damaged(f"nominal_m3h should hold {', '.join(DAY_KINDS)}")
    if not 0 < entry.fitted_days < len(entry.recorded_m3h):
        raise damaged(f"fitted_days is {entry.fitted_days}, but {len(entry.recorded_m3h)} days are recorded")
    sets: dict[SetKind, FittedSet] = {}
    for kind, expected in _CLASSES.items():
        found = set_from_table(entry.sets[kind], f"{source}, district {entry.name}") if kind in entry.sets else None
        if not isinstance(found, expected) or found.periods != 24 or found.theta > 1e6:
            raise damaged(f"sets.{kind} should be a set of that kind for 24 hours")
        sets[kind] = found
    try:
        recorded = {date.fromisoformat(day): hours for day, hours in entry.recorded_m3h.items()}
    except ValueError as error:
        raise damaged(f"a recorded day has no date ({error})") from None
    dates = np.array(sorted(recorded), dtype="datetime64[D]")
    demand_m3h = np.array([recorded[day] for day in sorted(recorded)])
    nominal_m3h, days = np.array([entry.nominal_m3h[kind] for kind in DAY_KINDS]), entry.fitted_days
    if not nominal_m3h.any() or not np.allclose(nominal_m3h, nominal_demand(dates[:days], demand_m3h[:days]), 1e-7):
        raise damaged("nominal_m3h is not the mean of the fitted days")
    district = FittedDistrict(entry.name, saved.coverage.asked, saved.set, dates, demand_m3h, days, nominal_m3h, sets)
    if entry.forecast:
        district = replace(district, holidays=entry.forecast.holidays, parts=entry.forecast.parts)
    for kind in SET_KINDS:
        if district.held_out(kind)[0] != entry.later_days_inside.get(kind):
            raise damaged(f"the {kind} does not hold as many of the later days as later_days_inside says")
    return district
