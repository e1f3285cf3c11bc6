"""Every setting of a study, checked, from a TOML file and from keywords."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, field_validator

from analysis.loop import EVERYWHERE
from analysis.scenario import Scenario
from networks.files import plain
from networks.schema import Amount, Number
from networks.tariff import Tariff, read_tariff
from networks.text import read_toml
from synthesis.overrides import Overrides
from synthesis.solve import Objective


def _no_truth(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a whole number")
    return value


Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_no_truth)]
PathArgument = str | PathLike[str]


class Settings(Overrides):
    """The settings page of the docs describes each."""

    theta: Share = 0.2
    lag: Annotated[Whole, Field(ge=1)] | None = 1
    cyclic: StrictBool = True
    objective: Objective = "worst"
    smooth: StrictBool = True
    mode: Literal["auto", "injection"] = "auto"
    tariff: Tariff | None = None

    days: Annotated[Whole, Field(ge=1, le=20_000)] = 200  # EPANET's clock ends near 24,000 on Windows
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    temporal: Share | None = None
    spatial: Share = 0.4
    shock_prob: Share = 0.0
    shock_size: Share = 0.0
    keep_total: StrictBool = True
    continuous: StrictBool | None = None
    min_pressure: dict[str, Amount] = Field(default_factory=dict)
    metered: StrictBool = True
    safeguard: StrictBool = True
    interlock: StrictBool = True
    baseline: StrictBool = False

    @field_validator("lag", mode="before")
    @classmethod
    def _none_by_name(cls, lag: Any) -> Any:
        if isinstance(lag, str) and not lag.strip().lstrip("-").isdigit():
            if lag.lower() != "none":
                raise ValueError("it should be a whole number of periods, or none")
            return None
        return lag

    @field_validator("tariff", mode="before")
    @classmethod
    def _from_file(cls, tariff: Any) -> Any:
        if isinstance(tariff, str | PathLike):
            return read_tariff(tariff)
        if isinstance(tariff, Tariff | None) or (isinstance(tariff, Mapping) and "prices" in tariff):
            return tariff
        raise ValueError("it should be a CSV file's path, or Tariff(start_hours=(7, 21), prices=(0.35, 0.18))")

    @field_validator("min_pressure", mode="before")
    @classmethod
    def _by_node(cls, pressure: Any) -> Any:
        return {str(node): m for node, m in _pressures(pressure).items()}

    def scenario(self) -> Scenario:
        temporal = self.theta if self.temporal is None else self.temporal
        return Scenario(self.seed, temporal, self.spatial, self.shock_prob, self.shock_size, self.keep_total)

    def table(self, *, only_given: bool = False) -> dict[str, Any]:
        """As a settings file has them."""
        table: dict[str, Any] = plain(self.model_dump(exclude_none=True, exclude_unset=only_given))
        return {**table, "lag": "none"} if self.lag is None else table


def load_settings(config: "PathArgument | Settings | None" = None, /, **given: Any) -> Settings:
    """Keywords win over the file."""
    table: dict[str, Any] = {}
    if isinstance(config, Settings):
        table = config.table(only_given=True)
    elif config is not None:
        table = {key.replace("-", "_"): value for key, value in read_toml(Path(config)).items()}
        if isinstance(table.get("tariff"), str):
            table["tariff"] = Path(config).parent / table["tariff"]
    given = {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}
    from_file = set() if isinstance(config, Settings) else set(table) - set(given)
    return Settings.check(merged(table, given), lambda key: str(config) if key in from_file else "settings")


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key."""
    table = dict(base)
    for key, value in changes.items():
        if key == "min_pressure" and key in table:
            value = _pressures(table[key]) | _pressures(value)
        elif isinstance(value, Mapping) and isinstance(table.get(key), Mapping):
            value = merged(table[key], value)
        table[key] = value
    return table


def _pressures(given: Any) -> dict[Any, Any]:
    return dict(given) if isinstance(given, Mapping) else {EVERYWHERE: given}
