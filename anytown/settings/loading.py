"""Settings from a TOML file and from keywords."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from anytown.settings.model import TARIFF_OPTIONS, PathArgument, Settings
from anytown.settings.saved import LIMITS_SET, without_listed_limits
from networks.limits import Limits, by_junction
from networks.support.errors import InputError
from networks.support.text import read_toml

Config: TypeAlias = PathArgument | Settings | None
_FILES = ("tariff", "carbon", "uncertainty", "demands", "plant")


def load_settings(config: Config = None, /, **given: Any) -> Settings:
    """Keywords win over the file."""
    table: dict[str, Any] = {}
    if isinstance(config, Settings):
        table = config.table(only_given=True) | ({"uncertainty": config.uncertainty} if config.uncertainty else {})
    elif config is not None:
        table = {key.replace("-", "_"): value for key, value in read_toml(Path(config)).items()}
        table = without_listed_limits(table)
        stations = table["stations"].values() if isinstance(table.get("stations"), dict) else ()
        for holder in (table, *(each for each in stations if isinstance(each, dict))):
            holder |= {key: Path(config).parent / holder[key] for key in _FILES if isinstance(holder.get(key), str)}
    given = {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}
    given = without_listed_limits(given)
    _refuse_reading_again(table, given)
    from_file = set() if isinstance(config, Settings) else set(table) - set(given)
    values = merged(table, given) | {LIMITS_SET: list(Limits.model_fields)}  # all that are left were set
    return Settings.check(values, lambda key: str(config) if key in from_file else "settings")


def _refuse_reading_again(table: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Settings hold a tariff's prices and not its file, so another way to read it would change nothing."""
    if isinstance(table.get("tariff"), Mapping) and "tariff" not in given:
        for key in TARIFF_OPTIONS.values():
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
            value = by_junction(table[key]) | by_junction(value)
        elif key not in _FILES and isinstance(value, Mapping) and isinstance(table.get(key), Mapping):
            value = merged(table[key], value)
        table[key] = value
    return table
