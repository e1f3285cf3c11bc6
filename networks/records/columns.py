"""Which element of the network each tag belongs to."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from networks.network import Tank
from networks.records.tags import Quantity, quantity_of, says_nothing, unit_text, words_of, worth_of
from networks.support.errors import InputError
from networks.support.words import some

GivenColumns: TypeAlias = Mapping[str, str] | Iterable[str] | str | None

_OF_TANKS: tuple[Quantity, ...] = ("level", "volume")
_OF_PUMPS: tuple[Quantity, ...] = ("flow", "state")
_EXAMPLE = '--column "LT101=T1", or for one meter on several pumps --column "S1=PU1+PU2"'


@dataclass(frozen=True)
class Elements:
    """What readings may be of."""

    tanks: Sequence[Tank]
    pumps: Sequence[str]  # and whatever else is switched on and off
    links: Sequence[str] = ()  # the other pipes and valves
    stations: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # for each pump, all in parallel with it


class Meaning(NamedTuple):
    quantity: Quantity
    elements: tuple[str, ...]  # several pumps may share a flow meter; no tank stands for all of them
    unit: str

    def __str__(self) -> str:
        whose = "+".join(self.elements) or "all tanks"
        return f"the {self.quantity} of {whose}" + f" in {self.unit}" * bool(self.unit and self.quantity != "state")


def given_columns(given: GivenColumns) -> dict[str, str]:
    if isinstance(given, Mapping):
        return {
            str(tag): "+".join(map(str, to)) if isinstance(to, list | tuple) else str(to) for tag, to in given.items()
        }
    pairs = [str(text).rpartition("=") for text in ([given] if isinstance(given, str) else given or ())]
    if wrong := [element for tag, _, element in pairs if not tag.strip()]:
        raise InputError(f"--column {wrong[0]}: give a column and its element, as in {_EXAMPLE}.")
    return {tag.strip(): element.strip() for tag, _, element in pairs}


def is_called(tag: str, name: str, group: str) -> bool:
    """With or without its unit and its group, in any letter case."""
    bare = re.sub(r"[(\[].*?[)\]]", " ", name)
    return words_of(tag) in [words_of(each) for each in (name, bare, f"{group} {name}")]


def meaning_of(name: str, group: str, elements: Elements, is_state: bool, source: str) -> Meaning | None:
    """By the column's own name. `is_state` says that its values are those of a switch."""
    if re.fullmatch(r"storage\W*_?m[3³]\W*", name, re.IGNORECASE):
        return Meaning("volume", (), "m3")
    found = []
    for element, quantities in _candidates(elements, name):
        if (rest := _without(name, element)) is None:
            continue
        stated = quantity_of(rest) or (quantity_of(group) if says_nothing(rest) else None)
        if stated in quantities or (stated is None and says_nothing(rest) and len(quantities) > 1):
            unit = unit_text(rest) or unit_text(group)
            parts = (element,) if element in elements.pumps or "+" not in element else tuple(element.split("+"))
            found.append(Meaning(_quantity(stated, quantities, unit, is_state), parts, unit))
    known = [each for each in found if worth_of(each.unit, each.quantity)]
    if found and not known:
        raise _unknown_unit(name, source)
    longest = max((len("+".join(each.elements)) for each in known), default=0)
    known = [each for each in known if len("+".join(each.elements)) == longest]
    known = [each for each in known if each.elements[0] not in elements.links or each.quantity != "flow"] or known
    if len(set(known)) > 1:
        raise InputError(
            f"{source}: the column {name!r} may be {' or '.join(map(str, known))}. Say which, as in "
            f'--column "{name}={known[0].elements[0]} {known[0].quantity}".'
        )
    return known[0] if known else None


def meaning_as_told(name: str, group: str, told: str, elements: Elements, is_state: bool, source: str) -> Meaning:
    """`told` is an element, or pumps joined by +. A quantity or a unit may follow."""
    tanks = [tank.name for tank in elements.tanks]
    spelled = {each.casefold(): each for each in (*elements.links, *elements.pumps, *tanks)}
    spelled |= {each: each for each in (*elements.links, *elements.pumps, *tanks)}
    words = told.split(" ")
    for length in range(len(words), 0, -1):
        text, rest = " ".join(words[:length]), " ".join(words[length:])
        parts = [text] if text in spelled else [part.strip() for part in re.split("[+,]", text)]
        if all(names := [spelled.get(part) or spelled.get(part.casefold(), "") for part in parts]):
            break
    else:
        raise InputError(
            f"--column {name}={told}: there is no such element. The tanks are {some(tanks, 12) or 'unknown'}, and "
            f"the pumps are {some(elements.pumps, 12)}."
        )
    stated = quantity_of(rest) or quantity_of(name) or quantity_of(group)
    is_tank = names[0] in tanks and len(names) == 1 and not (stated in _OF_PUMPS and names[0] in elements.pumps)
    quantities = _OF_TANKS if is_tank else _OF_PUMPS if names[0] in elements.pumps and not names[1:] else _OF_PUMPS[:1]
    unit = unit_text(rest) or unit_text(name) or unit_text(group)
    quantity = _quantity(stated if stated in quantities else None, quantities, unit, is_state)
    if not worth_of(unit, quantity):
        raise _unknown_unit(name, source)
    return Meaning(quantity, tuple(names), unit)


def asking(unused: Sequence[str]) -> str:
    """A sentence on the columns whose elements could not be told."""
    names = some(map(repr, unused), 12)
    return f" No element was found for {names}. Name it, as in {_EXAMPLE}." if unused else ""


def _candidates(elements: Elements, name: str) -> Iterable[tuple[str, tuple[Quantity, ...]]]:
    """A pipe must be said to be a flow, since so many names are those of some pipe."""
    yield from ((tank.name, ("level", "volume")) for tank in elements.tanks)
    yield from ((pump, ("flow", "state")) for pump in elements.pumps)
    for joined in re.findall(r"[^\s()+]+(?:\+[^\s()+]+)+", name.lstrip("'")):
        if set(joined.split("+")) <= set(elements.pumps):
            yield joined, ("flow", "flow")
    folded = name.casefold()
    yield from ((link, ("flow",)) for link in elements.links if link.casefold() in folded)


def _without(name: str, element: str) -> str | None:
    """What a column's name says besides the element's; None if it does not name the element."""
    found = re.search(rf"(?<![^\W_])'?{re.escape(element)}(?![^\W_])", name, re.IGNORECASE)
    return f"{name[: found.start()]} {name[found.end() :]}".strip() if found else None


def _quantity(stated: Quantity | None, possible: Sequence[Quantity], unit: str, is_state: bool) -> Quantity:
    if "state" in possible and is_state and not unit and stated != "flow":
        return "state"
    return stated or next((each for each in possible if each != "state" and worth_of(unit, each)), possible[0])


def _unknown_unit(name: str, source: str) -> InputError:
    return InputError(
        f"{source}: the unit of {name!r} is not known. Use m, cm, ft or m3, and m3/h, L/s or gpm. To leave the column "
        f'out, give --column "{name}=".'
    )
