"""What a user may set in place of the numbers derived from a network."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from networks.limits import DEFAULT_RESERVE, LimitSettings, Reserve
from networks.profile import DAY_S, HOUR_S
from networks.site_limits import Volume
from networks.stations import Station, station_named
from networks.support.about import About, Flag
from networks.support.display import FLOW, LENGTH
from networks.support.errors import InputError
from networks.support.schema import Amount, Amounts, Number, Schema, listed
from networks.tariff import TariffSetting

_Volumes = Annotated[tuple[Volume, ...], BeforeValidator(listed)]
_Flows = Annotated[tuple[Annotated[Amount, BeforeValidator(FLOW.read)], ...], BeforeValidator(listed)]


_OF_NETWORK: dict[str, Any] = {"needs_network": True, "remembered": True}
_OF_ONE_TANK = About("planning", needs="injection", **_OF_NETWORK)


class TankOverrides(Schema):
    """All tanks together."""

    min_m3: Annotated[_Volumes | None, _OF_ONE_TANK] = None
    max_m3: Annotated[_Volumes | None, _OF_ONE_TANK] = None
    initial_m3: Annotated[Volume | None, About("study")] = None
    reserve: Annotated[Reserve, About("limit")] = DEFAULT_RESERVE


class StationOverrides(Schema):
    max_flow_m3h: _Flows | None = None
    min_flow_m3h: _Flows | None = None
    max_daily_m3: Volume | None = None
    lift_m: Annotated[Number, Field(gt=0), BeforeValidator(LENGTH.read)] | None = None
    efficiency: Annotated[Number, Field(gt=0, le=1)] | None = None
    cost_per_m3: Amounts | None = None
    tariff: TariffSetting | None = None

    @property
    def for_injection(self) -> list[str]:
        """The keys that were given and describe an ideal station. Real pumps have their own curves."""
        return [key for key, value in self if value is not None and key not in ("max_daily_m3", "tariff")]


class Overrides(LimitSettings):
    period_hours: Annotated[
        Number,
        Field(gt=0, le=24),
        About("study", Flag("Policy", float, "H", "The length of a period. Default 1."), **_OF_NETWORK),
    ] = 1.0
    horizon_days: Annotated[Annotated[int, Field(ge=1, le=31, strict=True)] | None, _OF_ONE_TANK] = None
    demand_m3: Annotated[_Volumes | None, _OF_ONE_TANK] = None
    tank: Annotated[TankOverrides, About("study", **_OF_NETWORK)] = TankOverrides()
    stations: Annotated[dict[str, StationOverrides], About("study", **_OF_NETWORK)] = Field(default_factory=dict)

    @field_validator("period_hours")
    @classmethod
    def _divides_a_day(cls, hours: float) -> float:
        seconds = round(hours * HOUR_S)
        if seconds < 60 or DAY_S % seconds or abs(seconds - hours * HOUR_S) > 0.5:
            raise ValueError("it should divide a day into equal periods of a minute or more, as 0.25, 1 and 2 do")
        return seconds / HOUR_S

    @property
    def period_s(self) -> int:
        return round(self.period_hours * HOUR_S)

    def for_stations(self, stations: tuple[Station, ...]) -> list[StationOverrides]:
        found: dict[int, StationOverrides] = {}
        for name, given in self.stations.items():
            at = stations.index(station_named(stations, name))
            if at in found:
                raise InputError(f"settings: the station {name!r} is set twice, under two names. Keep one.")
            found[at] = given
        return [found.get(at, StationOverrides()) for at in range(len(stations))]
