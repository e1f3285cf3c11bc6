"""An uncertainty set as a saved file has it."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from networks.support.errors import InputError
from synthesis.uncertainty.daily_sets import Budget, Ellipsoid, PeriodBox, amount
from synthesis.uncertainty.polytope import Polytope
from synthesis.uncertainty.sets import Box

KnownSet = Box | PeriodBox | Budget | Ellipsoid | Polytope
_KINDS: dict[str, type[KnownSet]] = {"box": Box} | {
    kind.kind: kind for kind in (PeriodBox, Budget, Ellipsoid, Polytope)
}


def set_from_table(table: Mapping[str, Any], source: object = "the table") -> KnownSet:
    """The set whose `table()` this is. Errors name `source`."""
    kind = table.get("kind") if isinstance(table, Mapping) else None
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"{source}: the uncertainty set {kind!r} is not known. Use one of: {', '.join(_KINDS)}.")
    try:
        entries = {entry.name: table[entry.name] for entry in fields(_KINDS[kind])}
        return Box(amount(entries["theta"], "theta")) if kind == "box" else _KINDS[kind](**entries)
    except KeyError as error:
        raise InputError(f"{source}: the uncertainty set lacks {error}. Use the file as it was saved.") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
