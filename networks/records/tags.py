"""What a tag's name says: the quantity that it holds, and its unit."""

import re
from typing import Literal

from networks.meters.units import parse_unit, split_unit
from networks.units import FOOT_M

Quantity = Literal["level", "volume", "flow", "state", "pressure", "other"]

_LEVELS_M = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT_M, "feet": FOOT_M}
# The first that fits counts, so a level's alarm is no level.
_WORDS: dict[Quantity, str] = {
    "other": (
        "temp|temperature|chlorine|cl2|power|kwh?|energy|current|amps?|speed|rpm|hz|freq|frequency|setpoint|sp|alarm"
        "|runtime|hours|starts|min|max|limit|total|totali[sz]er|quality|qual|flags?|valid|validity"
    ),
    "pressure": "pressures?|press|head",
    "state": "status|states?|running|run|onoff",
    "flow": "flows?|flowrate|inflow|outflow|discharge",
    "volume": "volumes?|vol|storage",
    "level": "levels?|lvl|lev|depth",
}
# As a tag's first or last part, or with a number, as in L_T1, T1.LT or LIT101. They follow ISA's letters.
_LETTERS: dict[Quantity, str] = {"level": "l|li?t|li", "flow": "f|q|fi?t|fi", "state": "s|xs", "pressure": "p|pi?t|pi"}
_FILLERS = "tanks?|pumps?|pumping|stations?|valve|reservoir|water|pv|value|mean|avg|raw|in"


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def quantity_of(name: str, surely: bool = False) -> Quantity | None:
    """With `surely`, only a tag's first letters count, and no word that could be part of a place's name."""
    text, unit = split_unit(name)
    words = words_of(re.sub(r"[(\[].*?[)\]]", " ", text))
    for quantity, form in _WORDS.items():
        if not surely and any(re.fullmatch(form, word) for word in words):
            return "volume" if quantity == "level" and unit and not unit.is_flow else quantity
    if unit:
        return "flow" if unit.is_flow else "volume"
    for quantity, form in _LETTERS.items():
        if surely and re.match(rf"({form})_\w", text, re.IGNORECASE):
            return quantity
        if not surely and any(re.fullmatch(rf"({form})(\d{{3,}})?", word) for word in (*words[:1], *words[-1:])):
            return quantity
    return None


def says_nothing(name: str) -> bool:
    """Whether it has no word but those that go with any tank or pump, and a unit."""
    words = words_of(re.sub(r"[(\[].*?[)\]]", " ", split_unit(name)[0]))
    return all(re.fullmatch(_FILLERS, word) or word in _LEVELS_M for word in words)


def unit_text(name: str) -> str:
    """What stands in its brackets, or else a unit at its end. It is empty if there is none."""
    if unit := split_unit(name)[1]:
        return unit.text.removesuffix(" (US)")
    if bracketed := re.findall(r"[(\[]([^()\[\]]*)[)\]]", name):
        return str(bracketed[-1]).strip()
    return "%" if "%" in name else next((word for word in words_of(name)[-1:] if word in _LEVELS_M), "")


def worth_of(unit: str, quantity: Quantity) -> float | None:
    """In m, m³ or m³/h. None for a unit that is unknown, or not of that quantity."""
    if not unit or quantity == "state":
        return 1.0
    if quantity == "level":
        return _LEVELS_M.get(unit.lower())
    parsed = parse_unit(unit)
    return parsed.worth if parsed and parsed.is_flow == (quantity == "flow") else None
