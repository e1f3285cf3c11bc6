"""A saved settings file lists every setting, so it must say which of the limits the user really set."""

from collections.abc import Mapping
from typing import Any

from networks.limits import Limits
from networks.support.errors import InputError

LIMITS_SET = "limits_set"
# The first saved files lack that key. They are known by these, which nobody writes all together by hand.
_ALWAYS_SAVED = {"smooth", "keep_total", "metered", "safeguard", "interlock", "shock_size", "stations", "zone_theta"}


def without_listed_limits(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without the limits that a saved file has only for the record. One that was edited since then stays."""
    table = dict(values)
    if LIMITS_SET not in table and not table.keys() >= _ALWAYS_SAVED:
        return table
    given = table.pop(LIMITS_SET, ())
    if not isinstance(given, list | tuple):
        raise InputError(f'settings: {LIMITS_SET} should be a list of limits, such as ["max_starts"]. Or remove it.')
    if isinstance(table.get("tank"), Mapping):
        table["tank"] = dict(table["tank"])
    for key, default in Limits().model_dump().items():
        holder = table.get("tank") if key == "reserve" else table
        if (
            isinstance(holder, dict)
            and key not in given
            and isinstance(holder.get(key), type(default))
            and holder.get(key) == default
        ):
            holder.pop(key, None)
    return table
