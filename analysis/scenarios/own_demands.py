"""The user's own factors on the INP's demand, in place of random ones."""

import base64
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from networks.stations import find_zones
from networks.support.errors import InputError
from networks.support.words import count, some
from networks.tables.numerals import read_numbers
from networks.tables.table import read_table

_TIME = re.compile(r"(|time|date|datetime|timestamp|day|hour|period|index|unnamed: 0)([ _]\(?[a-z]{1,3}\)?)?", re.I)
_FORM = "Write a row of column names, and under it a row of factors for each period."


@dataclass(frozen=True, eq=False)
class OwnDemands:
    factors: Array  # periods × columns, from the start of the first day
    columns: tuple[str, ...] = ("",)  # each a junction, or a tank for its zone; a single other name stands for all
    source: str = "demands"
    per_day: int = 0  # if they were given as days × periods
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "OwnDemands":
        """From a file, a frame, an array of days × periods, a series, or a `table()`."""
        if isinstance(given, OwnDemands):
            return given
        if isinstance(given, str | PathLike):
            return _from_file(given)
        if isinstance(given, Mapping) and "float64" in given:
            return _from_table(given)
        if hasattr(given, "columns") or isinstance(given, Mapping):
            return _from_frame(given)
        factors = _numbers(given)
        if factors.ndim not in (1, 2):
            raise InputError(f"demands has the shape {factors.shape}, but an array should be days × periods.")
        return cls(factors.reshape(-1, 1), per_day=factors.shape[1] if factors.ndim == 2 else 0)

    def __post_init__(self) -> None:
        if not self.factors.size:
            raise InputError(f"{self.source}: there are no factors. {_FORM}")
        if (wrong := np.argwhere(~np.isfinite(self.factors) | (self.factors < 0))).size:
            row, column = wrong[0]
            place = f"period {row + 1}" + f" of column {self.columns[column]!r}" * bool(self.columns[column])
            raise InputError(
                f"{self.source}: {place} has {self.factors[row, column]:g}. "
                "Give a factor from 0 up, where 1 is the INP's own demand."
            )
        if twice := [name for at, name in enumerate(self.columns) if name in self.columns[:at]]:
            raise InputError(f"{self.source}: there are two columns {twice[0]!r}. Leave one of them out.")

    def __repr__(self) -> str:
        return f"<OwnDemands: {count(len(self.factors), 'period')}, {count(len(self.columns), 'column')}>"

    def __eq__(self, other: object) -> bool:
        same_columns = isinstance(other, OwnDemands) and self.columns == other.columns
        return same_columns and np.array_equal(self.factors, getattr(other, "factors", ()))

    def __hash__(self) -> int:
        return hash((self.columns, self.factors.shape))

    def table(self) -> dict[str, Any]:
        """The factors are Base64 of little-endian doubles, row by row. A million numbers as text would take seconds."""
        packed = base64.b64encode(self.factors.astype("<f8").tobytes()).decode()
        named = {"source": self.source, "columns": list(self.columns), "notes": list(self.notes)}
        return named | {"per_day": self.per_day, "float64": packed}

    def by_day(self, period_s: int) -> Array:
        """Days × columns × periods."""
        per_day = DAY_S // period_s
        if self.per_day not in (0, per_day) or len(self.factors) % per_day:
            has = f"{self.per_day} periods in each day" if self.per_day else count(len(self.factors), "period")
            raise InputError(
                f"{self.source}: it has {has}, but a day has {per_day} periods of {period_s / HOUR_S:g} h. "
                "Give whole days of those, or another period_hours."
            )
        return self.factors.reshape(-1, per_day, len(self.columns)).transpose(0, 2, 1)

    def column_of_junctions(self, network: Network) -> list[int]:
        """For each junction, its own or else its zone's; -1 where it has neither, and keeps the INP's demand."""
        junctions, tanks = [each.name for each in network.junctions], {tank.name for tank in network.tanks}
        known = {*junctions, *tanks}
        if len(self.columns) == 1 and self.columns[0] not in known:
            return [0] * len(junctions)
        if unknown := [name for name in self.columns if name not in known]:
            raise InputError(
                f"{self.source}: column {some(map(repr, unknown))} is no junction or tank of {network.name}. "
                "Name each column after a junction, or after a tank for its whole zone, or give only one column."
            )
        # Equal columns are taken as one, since each costs EPANET a pattern.
        equal: dict[bytes, int] = {}
        places = {name: equal.setdefault(self.factors[:, at].tobytes(), at) for at, name in enumerate(self.columns)}
        zones = find_zones(network)
        by_zone: dict[frozenset[str], str] = {}
        for name in (name for name in self.columns if name in tanks):
            if (first := by_zone.setdefault(zones[name], name)) != name:
                raise InputError(f"{self.source}: tanks {first} and {name} share a zone. Leave one out.")
        return [places.get(name, places.get(by_zone.get(zones[name], name), -1)) for name in junctions]


def _numbers(values: Any) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "demands should be numbers: an array of days × periods, or a frame or a file with a row for each period."
        ) from None


def _without_times(names: Sequence[str], source: str) -> tuple[list[int], tuple[str, ...]]:
    """The columns of factors, and a note on the others."""
    times = [at for at, name in enumerate(names) if _TIME.fullmatch(name) and (name or len(names) > 1)]
    left = some(repr(names[at]) for at in times)
    note = f"{source}: column {left} was not used. The rows are taken as periods in their order, from the first."
    return [at for at in range(len(names)) if at not in times], (note,) * bool(times)


def _from_frame(frame: Any) -> OwnDemands:
    import pandas as pd

    try:
        frame = pd.DataFrame(frame)
    except ValueError:
        raise InputError("demands: each column should have one factor for each period.") from None
    names = [""] if list(frame.columns) == [0] else list(map(str, frame.columns))
    kept, notes = _without_times(names, "demands")
    return OwnDemands(_numbers(frame.iloc[:, kept]), tuple(names[at] for at in kept), notes=notes)


def _from_file(path: str | PathLike[str]) -> OwnDemands:
    # Junctions may be named by numbers, so the header cannot be told by its words.
    table = read_table(path, is_header=lambda _: True, form=_FORM)
    if len(table.names) == 1 and re.fullmatch(r"\d*[.,]\d+", table.names[0]):
        raise InputError(f"{table.source}: its first line is a factor, and no name. {_FORM}")
    kept, notes = _without_times(table.names, table.source)
    columns = [read_numbers(table, at, what="factor", required=True) for at in kept]
    return OwnDemands(
        np.transpose(columns), tuple(table.names[at] for at in kept), table.source, 0, table.notes + notes
    )


def _from_table(table: Mapping[str, Any]) -> OwnDemands:
    try:
        columns = tuple(map(str, table["columns"]))
        factors = np.frombuffer(base64.b64decode(table["float64"]), "<f8").reshape(-1, len(columns))
        described = str(table["source"]), int(table["per_day"]), tuple(table["notes"])
    except (KeyError, TypeError, ValueError):
        raise InputError("settings: the saved demands are damaged. Give their file again with --demands.") from None
    return OwnDemands(factors, columns, *described)
