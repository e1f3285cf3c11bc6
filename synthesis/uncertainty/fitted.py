"""Uncertainty learnt from meter readings, for all districts of a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from networks.support.errors import InputError
from networks.support.files import read_json, write_json
from synthesis.uncertainty.district import FittedDistrict, coverage_of
from synthesis.uncertainty.fitted_file import districts_from_table, districts_table


@dataclass(frozen=True, eq=False, repr=False)
class FittedUncertainty:
    """What uncertainty.json holds. All districts have one coverage and one default kind of set."""

    districts: tuple[FittedDistrict, ...]
    total: FittedDistrict | None = None  # of several districts, if they share enough whole days

    def __repr__(self) -> str:
        return f"<FittedUncertainty of {', '.join(self.names)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FittedUncertainty) and self.table() == other.table()

    def __hash__(self) -> int:
        return hash(self.names)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(district.name for district in self.districts)

    @property
    def everything(self) -> tuple[FittedDistrict, ...]:
        return (*self.districts, self.total) if self.total else self.districts

    def district(self, name: str | None = None) -> FittedDistrict:
        """With no name: the only district, or else the total."""
        if name is None:
            problem = "The districts share too few whole days to have a total"
            found = [self.total] if self.total else list(self.districts)
        else:
            problem, words = f"No district {name!r} was fitted", name.casefold().split()
            exact = [each for each in self.everything if each.name == name]
            found = exact[:1] or [each for each in self.everything if each.name.casefold().split() == words]
        if len(found) != 1:
            raise InputError(f"{problem}. Name one with --district: {', '.join(self.names)}.")
        return found[0]

    @property
    def has_forecasts(self) -> bool:
        return self.districts[0].holidays is not None

    def only(self, name: str | None = None, others: Iterable[str] = ()) -> "FittedUncertainty":
        """That district and these others, which is all that a run needs to keep. The first stays the default."""
        main = self.district(name)
        rest = tuple(each for each in dict.fromkeys(map(self.district, others)) if each is not main)
        return FittedUncertainty(rest, main) if rest else FittedUncertainty((main,))

    def coverage(self) -> dict[str, float]:
        return coverage_of(self.districts)

    def table(self) -> dict[str, Any]:
        """In the types that JSON and TOML share."""
        return districts_table(self.districts, self.total)

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: str = "uncertainty") -> "FittedUncertainty":
        return cls(*districts_from_table(table, source))

    def save(self, path: str | PathLike[str]) -> None:
        write_json(Path(path), self.table())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "FittedUncertainty":
        """From uncertainty.json, or the folder that holds it."""
        file = Path(path) / "uncertainty.json" if Path(path).is_dir() else Path(path)
        return cls.from_table(read_json(file), str(file))
