"""How good the sensors of an experiment are."""

from typing import Annotated

from pydantic import Field

from networks.support.schema import Amount, Schema, Whole


class Sensors(Schema):
    """Each level and pressure is read with a normal error of its own, and all readings come so many periods late."""

    level_sd_m: Amount = 0.0
    pressure_sd_m: Amount = 0.0
    delay_periods: Annotated[Whole, Field(ge=0, le=1440)] = 0

    @property
    def exact(self) -> bool:
        return not (self.level_sd_m or self.pressure_sd_m or self.delay_periods)
