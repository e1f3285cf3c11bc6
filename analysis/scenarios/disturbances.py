"""What can go wrong in service, as data. Times are hours from the start of the first simulated day."""

import math
from typing import Annotated, Literal

from pydantic import Field

from networks.network import Network
from networks.profile import HOUR_S
from networks.support.errors import InputError
from networks.support.schema import Amount, Number, Schema
from networks.support.words import some

_Positive = Annotated[Number, Field(gt=0)]


class _Timed(Schema):
    start_h: Amount = 0.0
    hours: _Positive | None = None  # None is until the run ends

    @property
    def span_s(self) -> tuple[int, float]:
        start_s = round(self.start_h * HOUR_S)
        return start_s, math.inf if self.hours is None else start_s + round(self.hours * HOUR_S)


class PumpOutage(_Timed):
    """These pumps give no water, whatever their controls ask. With none named, it is a power cut to all."""

    kind: Literal["pump_outage"] = "pump_outage"
    pumps: tuple[str, ...] = ()


class PumpWear(_Timed):
    """These pumps, or all, deliver as they would at this share of their speed."""

    kind: Literal["pump_wear"] = "pump_wear"
    speed: Annotated[_Positive, Field(le=1)] = 0.96
    pumps: tuple[str, ...] = ()


class FireFlow(_Timed):
    kind: Literal["fire_flow"] = "fire_flow"
    junction: str
    flow_m3h: _Positive


class DemandSurge(_Timed):
    """All consumers ask for this multiple of their demand."""

    kind: Literal["demand_surge"] = "demand_surge"
    factor: Amount = 1.2


class StuckSensor(Schema):
    """Until the run ends, the tank's level reads as it did at this time."""

    kind: Literal["stuck_sensor"] = "stuck_sensor"
    tank: str
    start_h: Amount = 0.0

    @property
    def span_s(self) -> tuple[int, float]:
        return round(self.start_h * HOUR_S), math.inf


Disturbance = Annotated[PumpOutage | PumpWear | FireFlow | DemandSurge | StuckSensor, Field(discriminator="kind")]


def check_names(network: Network, disturbance: Disturbance) -> None:
    for key, elements in (("pumps", network.pumps), ("junction", network.junctions), ("tank", network.tanks)):
        given, known = getattr(disturbance, key, ()), [each.name for each in elements]
        for name in [given] if isinstance(given, str) else given:
            if name not in known:
                noun = key.removesuffix("s")
                raise InputError(
                    f"{network.name} has no {noun} {name!r} to disturb. Its {noun}s are: {some(known, 12)}."
                )
