"""What can go wrong in service, as data. Times are hours from the start of the first simulated day."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from networks.network import Network
from networks.profile import HOUR_S
from networks.support.schema import Amount, Number, Schema

_Positive = Annotated[Number, Field(gt=0)]
_Share = Annotated[_Positive, Field(le=1)]


class _Timed(Schema):
    start_h: Amount = 0.0
    hours: _Positive | None = None  # None is until the run ends

    @property
    def span_s(self) -> tuple[int, float]:
        start_s = round(self.start_h * HOUR_S)
        return start_s, math.inf if self.hours is None else start_s + round(self.hours * HOUR_S)


class _OfPumps(_Timed):
    pumps: tuple[str, ...] = ()

    def strikes(self, network: Network) -> list[int]:
        """The places of its pumps, which are all if none is named."""
        return [at for at, pump in enumerate(network.pumps) if not self.pumps or pump.name in self.pumps]


class PumpOutage(_OfPumps):
    """These pumps give no water, whatever their controls ask. With none named, it is a power cut to all."""

    kind: Literal["pump_outage"] = "pump_outage"


class PumpWear(_OfPumps):
    """These pumps, or all, deliver as they would at this share of their speed, with this share of their efficiency.

    The default wear lowers both. If `speed` is given, the efficiency stays unless that is given too.
    """

    kind: Literal["pump_wear"] = "pump_wear"
    speed: _Share = 0.96
    efficiency: _Share = 0.88  # about 0.96³: it then draws the power that it drew when new

    @model_validator(mode="before")
    @classmethod
    def _speed_alone(cls, values: Any) -> Any:
        return {"efficiency": 1.0, **values} if isinstance(values, Mapping) and "speed" in values else values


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
    if isinstance(disturbance, _OfPumps):
        network.require("pump", disturbance.pumps, "disturbances")
    elif isinstance(disturbance, FireFlow):
        network.require("junction", [disturbance.junction], "disturbances")
    elif isinstance(disturbance, StuckSensor):
        network.require("tank", [disturbance.tank], "disturbances")
