"""Electricity prices by time of day."""

import csv
import math
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from networks.errors import InputError
from networks.profile import DAY_S, HOUR_S, Profile
from networks.text import read_text

_TIME = re.compile(r"(\d{1,2})(?::(\d\d)(?::00)?)?\s*([ap]m)?", re.IGNORECASE)
_HEADERS = ({"start", "from", "time", "hour"}, {"price", "rate", "tariff"})
_FORM = "Write the columns start and price, with rows such as 07:00,0.35."


@dataclass(frozen=True)
class Tariff:
    """Each price, for a kWh, holds from its clock hour until the next; the last runs on past midnight."""

    start_hours: tuple[float, ...]
    prices: tuple[float, ...]

    def __post_init__(self) -> None:
        hours = self.start_hours
        if not hours or len(hours) != len(self.prices) or not np.isfinite([*hours, *self.prices]).all():
            raise InputError("A tariff needs one finite price for each start hour, and at least one.")
        if hours[0] < 0 or hours[-1] >= 24 or (np.diff(hours) <= 0).any():
            raise InputError(f"A tariff's start hours must rise from 0 to below 24, but they are {hours}.")

    def profile(self, clock_start_s: int) -> Profile:
        """The prices in simulation time, for a day that starts at the given clock time."""
        starts_s = [round(hour * HOUR_S) for hour in self.start_hours]
        step_s = math.gcd(DAY_S, *starts_s)
        rows = np.searchsorted(starts_s, np.arange(0, DAY_S, step_s), side="right") - 1
        return Profile.starting_at([self.prices[row] for row in rows], step_s, clock_start_s)


ANYTOWN_TARIFF = Tariff((0, 7, 17, 21), (0.1814, 0.3528, 0.8097, 0.1814))


def read_tariff(path: str | PathLike[str]) -> Tariff:
    """Read a CSV file with the columns `start` (clock time) and `price` (for a kWh)."""
    lines = read_text(Path(path)).split("\n")
    header, delimiter, columns = _find_header(lines, str(path))
    width = len(_cells(lines[header], delimiter))
    prices: dict[float, float] = {}
    for number, line in enumerate(lines[header + 1 :], header + 2):
        cells = _cells(line, delimiter)
        if not any(cells) or line.lstrip().startswith("#"):
            continue
        place = f"{path}, line {number}"
        if len(cells) <= max(columns) or any(cells[width:]):
            raise InputError(f"{place}: {line.strip()!r} does not fit the header's columns. {_FORM}")
        hour = _hour(cells[columns[0]], place)
        if hour in prices:
            raise InputError(f"{place}: {cells[columns[0]]} has a price already. Give one day, each time once.")
        prices[hour] = _price(cells[columns[1]], place)
    if not prices:
        raise InputError(f"{path}: there are no prices under the header. {_FORM}")
    return Tariff(tuple(sorted(prices)), tuple(prices[hour] for hour in sorted(prices)))


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _find_header(lines: list[str], source: str) -> tuple[int, str, list[int]]:
    for index, line in enumerate(lines):
        for delimiter in ",;\t|":
            names = [cell.lower() for cell in _cells(line, delimiter)]
            columns = [[at for at, name in enumerate(names) if name in known] for known in _HEADERS]
            if all(len(found) == 1 for found in columns):
                return index, delimiter, [found[0] for found in columns]
    raise InputError(f"{source}: no line names the columns start and price. {_FORM}")


def _hour(text: str, place: str) -> float:
    if match := _TIME.fullmatch(text):
        hour, minute, half = int(match[1]), int(match[2] or 0), (match[3] or "").lower()
        if minute < 60 and (1 <= hour <= 12 if half else hour < 24):
            return (hour % 12 + 12 * (half == "pm") if half else hour) + minute / 60
    raise InputError(f"{place}: {text!r} is not a time of day. Write it as 07:00, from 00:00 to 23:59.")


def _price(text: str, place: str) -> float:
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{place}: the comma in {text!r} could mark decimals or thousands. Write a point or none.")
    number = text.replace(",", ".").replace("−", "-")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", number, re.IGNORECASE):
        raise InputError(f"{place}: {text!r} is not a price. Write a plain number for a kWh, such as 0.35.")
    return float(number)
