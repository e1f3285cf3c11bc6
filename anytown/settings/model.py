"""The settings of a study, checked against each other, and what follows from them."""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from os import PathLike
from typing import Any, Self

from pydantic import (
    field_validator,
    model_validator,
)

from analysis.judging.service import Standard
from analysis.scenarios.demands import Scenario
from anytown.settings.definitions import Definitions
from anytown.settings.plant import plant_table
from anytown.settings.saved import LIMITS_SET, without_listed_limits
from networks.limits import Limits, LimitSettings
from networks.profile import DAY_S, HOUR_S
from networks.support.about import About
from networks.support.files import plain
from networks.support.sizes import MAX_DAYS
from networks.tariff import read_tariff
from synthesis.overrides import TankOverrides

TARIFF_OPTIONS = {  # the setting for each keyword of `read_tariff`
    "unit": "price_unit",
    "column": "price_column",
    "sheet": "sheet",
    "day_first": "day_first",
    "timezone": "timezone",
    "ending": "interval_ending",
}

PathArgument = str | PathLike[str]


class Settings(Definitions):
    """The settings page of the docs describes each."""

    @field_validator("lag", mode="before")
    @classmethod
    def _none_by_name(cls, lag: Any) -> Any:
        if isinstance(lag, str) and not lag.strip().lstrip("-").isdigit():
            if lag.lower() != "none":
                raise ValueError("it should be a whole number of periods, or none")
            return None
        return lag

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, values: Any) -> Any:
        """Words may have any case, and a name may be a number."""
        if not isinstance(values, Mapping):
            return values
        table = without_listed_limits(values)
        for key, about in abouts().items():
            if about.is_word and isinstance(table.get(key), str):
                table[key] = table[key].strip().lower()
            elif (about.by_name or about.names or key == "stations") and isinstance(table.get(key), Mapping):
                table[key] = {str(name): value for name, value in table[key].items()}
        return table

    @model_validator(mode="before")
    @classmethod
    def _read_tariff(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and isinstance(values.get("tariff"), str | PathLike):
            options = {name: values.get(key) for name, key in TARIFF_OPTIONS.items()}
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
        if self.carbon_price and self.carbon is None:
            raise ValueError("carbon_price needs the grid's intensity. Give carbon too, as a number or a file")
        if both := [name for name in self.unavailable if name in (*self.keep_controls, *self.variable_speed)]:
            raise ValueError(f"pump {both[0]} is unavailable, and yet in keep_controls or variable_speed. Choose one")
        for name, (lowest, highest) in self.variable_speed.items():
            if lowest > highest:
                raise ValueError(
                    f"variable_speed gives pump {name} its higher speed first. Give {highest:g}:{lowest:g}"
                )
            if name in self.keep_controls:
                raise ValueError(f"pump {name} is in both keep_controls and variable_speed. Leave it out of one")
        return self

    @model_validator(mode="after")
    def _fits_the_periods(self) -> Self:
        if self.temporal_hours and (self._temporal_s % self.period_s or DAY_S % self._temporal_s):
            raise ValueError("temporal_hours should be a whole number of periods, and divide a day")
        if self.demands and "days" not in self.model_fields_set:  # as many as there are, which stays a default
            vars(self)["days"] = min(max(len(self.demands.factors) * self.period_s // DAY_S, 1), MAX_DAYS)
        return self

    @property
    def _temporal_s(self) -> int:
        return max(round((self.temporal_hours or 0) * HOUR_S), 1)

    @property
    def draws_a_day(self) -> int | None:
        return DAY_S // self._temporal_s if self.temporal_hours else None

    @property
    def misleads(self) -> bool:
        """Whether a policy's readings, or its model, are wrong on purpose."""
        return bool(self.plant or (self.sensors and not self.sensors.exact))

    @property
    def forecasting(self) -> bool:
        """Whether a controller gets each day's forecast."""
        return self.forecast and self.uncertainty is not None and self.uncertainty.has_forecasts

    @property
    def min_run_s(self) -> int:
        return self.limits.min_run_s

    @property
    def limits(self) -> Limits:
        given = {key: getattr(self, key) for key in LimitSettings.model_fields if key in self.model_fields_set}
        if "reserve" in self.tank.model_fields_set:
            given["reserve"] = self.tank.reserve
        daily_m3 = {name: station.max_daily_m3 for name, station in self.stations.items()}
        given["station_daily_m3"] = {name: m3 for name, m3 in daily_m3.items() if m3 is not None}
        return Limits.model_construct(**{key: value for key, value in given.items() if value not in (None, {}, ())})

    def changed(self, *keys: str) -> list[str]:
        """Those of these that differ from their defaults."""
        return [key for key in keys if value_of(self, key) != value_of(_defaults(), key)]

    def comparing_if_asked(self) -> "Settings":
        """For work of which the comparison is no part, unless it was asked for by name."""
        return self if "baseline" in self.model_fields_set else self.model_copy(update={"baseline": False})

    def service_standard(self) -> Standard:
        reserve = self.tank.reserve if self.limits.is_set("reserve") else None
        return Standard(self.service_pressure_m, self.service_fill, self.min_pressure, reserve)

    def scenario(self) -> Scenario:
        temporal = self.theta if self.temporal is None else self.temporal
        return Scenario(
            self.seed,
            temporal,
            self.spatial,
            self.shock_prob,
            self.shock_size,
            self.keep_total,
            self.disturbances,
            self.day_spread,
            self.draws_a_day,
        )

    def table(self, *, only_given: bool = False) -> dict[str, Any]:
        """As a settings file has them."""
        table: dict[str, Any] = plain(
            self.model_dump(exclude_none=True, exclude_unset=only_given, exclude={"uncertainty", "demands", "plant"})
        )
        if not only_given:
            table[LIMITS_SET] = sorted(self.limits.model_fields_set)
        if self.disturbances:  # each needs its kind, though that was not given
            table["disturbances"] = [plain(each.model_dump(exclude_none=True)) for each in self.disturbances]
        if self.demands:
            table["demands"] = self.demands.table()
        if self.plant:
            table["plant"] = plant_table(self.plant)
        if self.start_date is not None:
            table["start_date"] = self.start_date.isoformat()
        if self.uncertainty is not None:
            table["uncertainty"] = self.uncertainty.only(self.district, self.zone_district.values()).table()
        return {**table, "lag": "none"} if self.lag is None else table


@cache
def abouts() -> dict[str, About]:
    """For every setting. Those in the table `tank` have keys such as tank.reserve."""
    fields = Settings.model_fields | {f"tank.{key}": each for key, each in TankOverrides.model_fields.items()}
    return {key: about for key, each in fields.items() for about in each.metadata if isinstance(about, About)}


def keys_where(test: Callable[[About], object]) -> list[str]:
    return [key for key, about in abouts().items() if test(about)]


def value_of(settings: Settings, key: str) -> Any:
    return reduce(getattr, key.split("."), settings)


@cache
def _defaults() -> Settings:
    return Settings.model_construct()
