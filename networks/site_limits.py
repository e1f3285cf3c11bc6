"""The limits of single sources, stations, tanks and dates, as a settings file has them."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PlainSerializer, model_validator

from networks.support.display import LENGTH, VOLUME
from networks.support.schema import Amount, Schema, listed

YEAR_DAYS = 365


def _moment(given: Any) -> datetime:
    try:
        moment = given if isinstance(given, datetime) else datetime.fromisoformat(given)
    except (TypeError, ValueError):
        raise ValueError('it should be a date and a time, as in "2026-07-14 16:00"') from None
    if moment.tzinfo:
        raise ValueError("it should be by the network's clock, with no time zone")
    return moment


Moment = Annotated[datetime, BeforeValidator(_moment), PlainSerializer(lambda moment: moment.isoformat(" "))]
Volume = Annotated[Amount, BeforeValidator(VOLUME.read)]
_Levels = Annotated[tuple[Annotated[Amount, BeforeValidator(LENGTH.read)], ...], BeforeValidator(listed)]


class SourceSettings(Schema):
    """Of a reservoir, however its water leaves it."""

    max_daily_m3: Volume | None = None
    max_yearly_m3: Volume | None = None
    cost_per_m3: Amount | None = None


class TankLevels(Schema):
    """Above the tank's floor: one number, or one for each period of the day."""

    min_level_m: _Levels | None = None
    max_level_m: _Levels | None = None


class PowerCap(Schema):
    """On all pumps together."""

    start: Moment
    end: Moment
    max_kw: Amount

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("a power cap should end after it starts")
        return self


@dataclass(frozen=True)
class MeteredWater:
    """The water of a source or a station, where it has a limit or a price."""

    of: Literal["source", "station"]
    name: str
    pumps: tuple[str, ...]  # through which all of it passes; there are none if some leaves by gravity
    max_daily_m3: float | None = None
    max_yearly_m3: float | None = None
    cost_per_m3: float = 0.0

    @property
    def daily_m3(self) -> float:
        """What each day may draw if all days are to draw alike. It is infinite where there is no limit."""
        daily_m3 = math.inf if self.max_daily_m3 is None else self.max_daily_m3
        return daily_m3 if self.max_yearly_m3 is None else min(daily_m3, self.max_yearly_m3 / YEAR_DAYS)
