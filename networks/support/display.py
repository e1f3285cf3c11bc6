"""The units in which people read and type quantities. Inside, and in every file's figures, all stays SI."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from networks.meters.units import parse_unit
from networks.profile import Array
from networks.support.words import number
from networks.units import FLOW_M3H, FOOT_M, GALLON_M3, PSI_M

System = Literal["si", "us"]
Value = TypeVar("Value", float, Array)

_SYSTEM: ContextVar[System] = ContextVar("units", default="si")
_LENGTHS_M = {"m": 1.0, "meters?|metres?": 1.0, "cm": 0.01, "mm": 0.001, "ft|feet|foot": FOOT_M}
_KPA_M = PSI_M / 6.895  # as EPANET has it
_PRESSURES_M = {**_LENGTHS_M, "mh2o|mwc": 1.0, "psig?": PSI_M, "kpa": _KPA_M, "bar": 100 * _KPA_M, "mpa": 1000 * _KPA_M}
_TYPED = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d].*?)\s*")


@contextmanager
def shown_in(system: System) -> Iterator[None]:
    """For all sentences, tables and charts that are made within the block."""
    token = _SYSTEM.set(system)
    try:
        yield
    finally:
        _SYSTEM.reset(token)


@dataclass(frozen=True)
class Quantity:
    si: str
    us: str
    us_worth: float  # in the SI unit
    worth: Callable[[str], float | None]  # of a unit that was typed

    @property
    def unit(self) -> str:
        return self.us if _SYSTEM.get() == "us" else self.si

    def __call__(self, value: Value) -> Value:
        """From SI to the unit that is shown."""
        return value / self.us_worth if _SYSTEM.get() == "us" else value

    def text(self, value: float, form: str | None = None) -> str:
        """With its unit, to about four figures or in this format."""
        return f"{number(self(value)) if form is None else format(self(value), form)} {self.unit}"

    def read(self, given: Any) -> Any:
        """A text such as 40psi as a number in SI. Anything else is left for the caller to check."""
        if not isinstance(given, str):
            return given
        if not (typed := _TYPED.fullmatch(given[:100])) or (worth := self.worth(typed[2])) is None:
            raise ValueError(f"it should be a number in {self.si}, or a number with its unit, such as '40 {self.us}'")
        return float(typed[1]) * worth


def _among(worths: Mapping[str, float]) -> Callable[[str], float | None]:
    return lambda text: next((worth for unit, worth in worths.items() if re.fullmatch(unit, text, re.IGNORECASE)), None)


def _of_water(is_flow: bool) -> Callable[[str], float | None]:
    def worth(text: str) -> float | None:
        unit = parse_unit("mgal" if text == "MG" else text)
        return unit.worth if unit and unit.is_flow == is_flow else None

    return worth


LENGTH = Quantity("m", "ft", FOOT_M, _among(_LENGTHS_M))
PRESSURE = Quantity("m", "psi", PSI_M, _among(_PRESSURES_M))
VOLUME = Quantity("m³", "gal", GALLON_M3, _of_water(is_flow=False))
FLOW = Quantity("m³/h", "gpm", FLOW_M3H["GPM"], _of_water(is_flow=True))


def water_price(price_m3: float) -> tuple[float, str]:
    """A price for a m³ as it is shown, and what it is for. US utilities price water by the thousand gallons."""
    return (1000 * GALLON_M3 * price_m3, "1,000 gal") if _SYSTEM.get() == "us" else (price_m3, "a m³")
