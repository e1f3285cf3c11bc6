"""Every setting of a study, checked, from a TOML file and from keywords."""

from collections.abc import Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from analysis.judging.service import Standard
from analysis.scenarios.demands import Scenario
from analysis.scenarios.disturbances import Disturbance
from analysis.simulation.pressures import EVERYWHERE
from networks.network import MAX_SPEED
from networks.support.display import FLOW, LENGTH, PRESSURE, System
from networks.support.errors import InputError
from networks.support.files import plain
from networks.support.schema import Amount, Number
from networks.support.sizes import MAX_DAYS
from networks.support.text import read_toml
from networks.tariff import TariffSetting, read_tariff
from synthesis.overrides import Overrides, TankOverrides
from synthesis.robust.objectives import Objective
from synthesis.uncertainty.estimation import SetKind
from synthesis.uncertainty.fitted import FittedUncertainty


def _no_truth(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a whole number")
    return value


def _names(given: Any) -> Any:
    return [str(name) for name in given] if isinstance(given, list | tuple | set) else [str(given)]


def _span(given: Any) -> Any:
    span = given.split(":") if isinstance(given, str) else given
    if not isinstance(span, list | tuple) or len(span) != 2:
        raise ValueError("it should be the lowest and the highest relative speed, as in [0.7, 1.0]")
    return span


def _fitted(given: Any) -> FittedUncertainty:
    if isinstance(given, str | PathLike):
        return FittedUncertainty.load(given)
    if isinstance(given, Mapping):
        return FittedUncertainty.from_table(given, "settings: uncertainty")
    if isinstance(fitted := getattr(given, "uncertainty", given), FittedUncertainty):
        return fitted
    raise ValueError("it should be an uncertainty.json from `anytown fit`, or a result of anytown.fit")


_FILES = ("tariff", "uncertainty")
_TARIFF_OPTIONS = {  # the setting for each keyword of `read_tariff`
    "unit": "price_unit",
    "column": "price_column",
    "sheet": "sheet",
    "day_first": "day_first",
    "timezone": "timezone",
    "ending": "interval_ending",
}

Fitted = Annotated[FittedUncertainty, PlainValidator(_fitted)]
Share = Annotated[Number, Field(ge=0, le=1)]
Speed = Annotated[Number, Field(gt=0, le=MAX_SPEED)]
Pressure = Annotated[Amount, BeforeValidator(PRESSURE.read)]
Whole = Annotated[int, BeforeValidator(_no_truth)]
PathArgument = str | PathLike[str]


class Settings(Overrides):
    """The settings page of the docs describes each."""

    theta: Share = 0.2
    lag: Annotated[Whole, Field(ge=1)] | None = 1
    cyclic: StrictBool = True
    objective: Objective = "worst"
    smooth: StrictBool = True
    mode: Literal["auto", "injection", "pumps"] = "auto"
    method: str | None = None
    trials: StrictBool = True
    service: Literal["limits", "today"] = "limits"
    service_pressure_m: Pressure = Standard.pressure_m
    service_fill: Annotated[Number, Field(ge=0, le=0.8)] = Standard.fill
    uncertainty: Fitted | None = None
    district: str | None = None
    set: SetKind | None = None
    replay: StrictBool = False
    forecast: StrictBool = True
    zone_district: dict[str, str] = Field(default_factory=dict)

    max_starts: Annotated[Whole, Field(ge=1, le=1440)] = 4
    min_run_minutes: Annotated[Whole, Field(ge=0, le=1440)] = 15
    keep_controls: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    variable_speed: dict[str, Annotated[tuple[Speed, Speed], BeforeValidator(_span)]] = Field(default_factory=dict)
    zone_theta: dict[str, Share] = Field(default_factory=dict)
    effort: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    memory: Annotated[Whole, Field(ge=1)] | None = None

    grid_minutes: Annotated[Whole, Field(ge=1, le=1440)] = 1
    min_off_minutes: Annotated[Whole, Field(ge=0, le=1440)] = 0
    no_full_tanks: StrictBool = False
    closing_level: dict[str, Annotated[Amount, BeforeValidator(LENGTH.read)]] = Field(default_factory=dict)

    units: System = "si"
    encoding: str | None = None
    tariff: TariffSetting | None = None
    price_unit: str | None = None
    price_column: str | None = None
    sheet: str | None = None
    day_first: StrictBool | None = None
    timezone: str | None = None
    interval_ending: StrictBool | None = None
    start_date: date | None = None

    days: Annotated[Whole, Field(ge=1, le=MAX_DAYS)] = 200
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    temporal: Share | None = None
    spatial: Share = 0.4
    shock_prob: Share = 0.0
    shock_size: Share = 0.0
    keep_total: StrictBool = True
    continuous: StrictBool | None = None
    min_pressure: dict[str, Pressure] = Field(default_factory=dict)
    metered: StrictBool = True
    safeguard: StrictBool = True
    interlock: StrictBool = True
    baseline: StrictBool = True
    water_age: StrictBool = False
    disturbances: tuple[Disturbance, ...] = ()
    fire_flow: dict[str, Annotated[Number, Field(gt=0), BeforeValidator(FLOW.read)]] = Field(default_factory=dict)
    fire_hours: Annotated[Number, Field(gt=0, le=24)] = 2.0

    @field_validator("lag", mode="before")
    @classmethod
    def _none_by_name(cls, lag: Any) -> Any:
        if isinstance(lag, str) and not lag.strip().lstrip("-").isdigit():
            if lag.lower() != "none":
                raise ValueError("it should be a whole number of periods, or none")
            return None
        return lag

    @field_validator("mode", "method", "objective", "set", "service", "units", mode="before")
    @classmethod
    def _any_case(cls, word: Any) -> Any:
        return word.strip().lower() if isinstance(word, str) else word

    @field_validator(
        "min_pressure", "zone_theta", "fire_flow", "variable_speed", "closing_level", "zone_district", mode="before"
    )
    @classmethod
    def _by_name(cls, given: Any, field: ValidationInfo) -> Any:
        table = _pressures(given) if field.field_name == "min_pressure" else given
        return {str(name): value for name, value in table.items()} if isinstance(table, Mapping) else table

    @model_validator(mode="before")
    @classmethod
    def _read_tariff(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and isinstance(values.get("tariff"), str | PathLike):
            options = {name: values.get(key) for name, key in _TARIFF_OPTIONS.items()}
            if all(
                isinstance(value, (bool if name in ("day_first", "ending") else str) | None)
                for name, value in options.items()
            ):
                return {**values, "tariff": read_tariff(values["tariff"], **options)}
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.uncertainty is None and (keys := self.changed("district", "set", "replay", "zone_district")):
            raise ValueError(f"{keys[0]} needs a fitted uncertainty. Give --uncertainty FILE, from `anytown fit`")
        if self.uncertainty is not None and (keys := self.changed("theta", "zone_theta")):
            raise ValueError(f"uncertainty takes the place of {keys[0]}. Leave one of them out")
        if self.uncertainty is not None:
            self.uncertainty.only(self.district, self.zone_district.values())
        if self.forecasting and self.set not in (None, "box"):
            raise ValueError(f"a forecast's band is a box, and no {self.set}. Leave out set, or give --no-forecast")
        if self.forecasting and (self.horizon_days or 1) > 1:
            raise ValueError("forecasts are for one day at a time. Leave out horizon_days, or give --no-forecast")
        if 1440 % self.grid_minutes:
            raise ValueError("grid_minutes should divide a day. Give one such as 1, 15, 30 or 60")
        if self.zone_theta and not self.theta:
            raise ValueError("zone_theta scales theta, which is 0. Give a theta above 0, and 0 to the certain zones")
        for name, (lowest, highest) in self.variable_speed.items():
            if lowest > highest:
                raise ValueError(
                    f"variable_speed gives pump {name} its higher speed first. Give {highest:g}:{lowest:g}"
                )
            if name in self.keep_controls:
                raise ValueError(f"pump {name} is in both keep_controls and variable_speed. Leave it out of one")
        return self

    @property
    def forecasting(self) -> bool:
        """Whether a controller gets each day's forecast."""
        return self.forecast and self.uncertainty is not None and self.uncertainty.has_forecasts

    @property
    def min_run_s(self) -> int:
        return 60 * self.min_run_minutes

    def changed(self, *keys: str) -> list[str]:
        """Those of these that differ from their defaults."""
        fields = type(self).model_fields
        return [key for key in keys if getattr(self, key) != fields[key].get_default(call_default_factory=True)]

    def comparing_if_asked(self) -> "Settings":
        """For work of which the comparison is no part, unless it was asked for by name."""
        return self if "baseline" in self.model_fields_set else self.model_copy(update={"baseline": False})

    def service_standard(self) -> Standard:
        """A reserve counts as the user's own where it is not the default, since a saved file lists every setting."""
        reserve = None if self.tank.reserve == TankOverrides().reserve else self.tank.reserve
        return Standard(self.service_pressure_m, self.service_fill, self.min_pressure, reserve)

    def scenario(self) -> Scenario:
        temporal = self.theta if self.temporal is None else self.temporal
        shocks = self.shock_prob, self.shock_size
        return Scenario(self.seed, temporal, self.spatial, *shocks, self.keep_total, self.disturbances)

    def table(self, *, only_given: bool = False) -> dict[str, Any]:
        """As a settings file has them."""
        table: dict[str, Any] = plain(
            self.model_dump(exclude_none=True, exclude_unset=only_given, exclude={"uncertainty"})
        )
        if self.disturbances:  # each needs its kind, though that was not given
            table["disturbances"] = [plain(each.model_dump(exclude_none=True)) for each in self.disturbances]
        if self.start_date is not None:
            table["start_date"] = self.start_date.isoformat()
        if self.uncertainty is not None:
            table["uncertainty"] = self.uncertainty.only(self.district, self.zone_district.values()).table()
        return {**table, "lag": "none"} if self.lag is None else table


def load_settings(config: "PathArgument | Settings | None" = None, /, **given: Any) -> Settings:
    """Keywords win over the file."""
    table: dict[str, Any] = {}
    if isinstance(config, Settings):
        table = config.table(only_given=True) | ({"uncertainty": config.uncertainty} if config.uncertainty else {})
    elif config is not None:
        table = {key.replace("-", "_"): value for key, value in read_toml(Path(config)).items()}
        table |= {key: Path(config).parent / table[key] for key in _FILES if isinstance(table.get(key), str)}
    given = {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}
    _refuse_reading_again(table, given)
    from_file = set() if isinstance(config, Settings) else set(table) - set(given)
    return Settings.check(merged(table, given), lambda key: str(config) if key in from_file else "settings")


def _refuse_reading_again(table: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Settings hold a tariff's prices and not its file, so another way to read it would change nothing."""
    if isinstance(table.get("tariff"), Mapping) and "tariff" not in given:
        for key in _TARIFF_OPTIONS.values():
            if given.get(key) not in (None, table.get(key)):
                raise InputError(
                    f"settings: {key} says how to read a tariff's file, but these prices have been read already. "
                    "Give the file again with it: --tariff FILE, or in a sweep --vary tariff=FILE."
                )


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key."""
    table = dict(base)
    for key, value in changes.items():
        if key == "min_pressure" and key in table:
            value = _pressures(table[key]) | _pressures(value)
        elif key not in _FILES and isinstance(value, Mapping) and isinstance(table.get(key), Mapping):
            value = merged(table[key], value)
        table[key] = value
    return table


def _pressures(given: Any) -> dict[Any, Any]:
    return dict(given) if isinstance(given, Mapping) else {EVERYWHERE: given}
