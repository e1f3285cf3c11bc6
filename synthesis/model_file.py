"""The paper's model, written by hand in TOML."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from networks.support.schema import Amount, Amounts, Number, Numbers, Schema
from networks.support.text import read_toml
from synthesis.model import LinearModel, Source, one_tank_model


class _Tank(Schema):
    min: Amounts
    max: Amounts
    initial: Amount


class _Source(Schema):
    name: str | None = None
    cost: Numbers
    max_flow: Amounts
    min_flow: Amounts = (0.0,)
    max_total: Amount | None = None


class _Model(Schema):
    period_hours: Annotated[Number, Field(gt=0)] = 1.0
    demand: Amounts
    tank: _Tank
    source: Annotated[list[_Source], Field(min_length=1)]

    @property
    def names(self) -> list[str]:
        return [source.name or f"source {at}" for at, source in enumerate(self.source, 1)]

    @property
    def series(self) -> dict[str, tuple[float, ...]]:
        series = {"demand": self.demand, "tank.min": self.tank.min, "tank.max": self.tank.max}
        for at, source in enumerate(self.source, 1):
            series |= {f"source[{at}].{key}": getattr(source, key) for key in ("cost", "min_flow", "max_flow")}
        return series

    @property
    def periods(self) -> int:
        return len(self.demand) if len(self.demand) > 1 else max(map(len, self.series.values()))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        series = self.series
        for key, values in series.items():
            if not values or len(values) not in (1, self.periods):
                raise ValueError(f"{key} has {len(values)} values. Give one, or one for each of {self.periods} periods")
        for low in (key for key in series if "min" in key):
            high = low.replace("min", "max")
            if (wrong := np.flatnonzero(np.subtract(series[low], series[high]) > 0)).size:
                raise ValueError(f"{low} is above {high} in period {wrong[0] + 1}. Swap or correct them")
        if self.tank.initial > max(self.tank.max):
            raise ValueError(f"tank.initial is {self.tank.initial:g}, above tank.max. Correct one of them")
        if len(set(self.names)) < len(self.names):
            raise ValueError("two sources have the same name. Rename one")
        return self


def read_model(path: str | PathLike[str]) -> LinearModel:
    table = _Model.check(read_toml(Path(path)), str(path))
    sources = [
        Source(name, source.cost, source.max_flow, source.min_flow, source.max_total)
        for name, source in zip(table.names, table.source, strict=True)
    ]
    return one_tank_model(
        np.broadcast_to(table.demand, table.periods),
        sources,
        min_m3=table.tank.min,
        max_m3=table.tank.max,
        initial_m3=table.tank.initial,
        period_hours=table.period_hours,
    )
