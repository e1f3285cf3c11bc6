"""What a setting's definition says besides its type. Its flag, its checks and the notes on it all follow from this."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from networks.support.display import Quantity

Mode = Literal["injection", "pumps"]
Stage = Literal["reading", "prices", "study", "limit", "planning", "plant", "policy", "validation", "stress"]
"""Where a setting acts.

reading: on the files and on what is shown. prices: on how a tariff's file is read. study: throughout.
limit: on every plan and on the audit of every run. planning: only while a policy is found.
plant: on the simulated network. policy: on a policy while it runs. validation, stress: only in those runs.
"""


@dataclass(frozen=True)
class Flag:
    groups: str | tuple[str, ...]  # each command takes the flags of some groups
    kind: Any  # the type that the command line reads; `list[str]` repeats
    form: str  # what the value looks like, or both spellings of a switch
    help: str

    @property
    def all_groups(self) -> tuple[str, ...]:
        return (self.groups,) if isinstance(self.groups, str) else self.groups


@dataclass(frozen=True)
class ByName:
    """For a table by element, whose flag is NAME=VALUE."""

    example: str  # completes "give ..."
    quantity: Quantity | None = None  # for a number that may have a unit
    read: Callable[[str], Any] = float  # raises ValueError
    bare: bool = False  # whether a value without a name stands for all elements


@dataclass(frozen=True)
class About:
    stage: Stage
    flag: Flag | None = None
    methods: tuple[str, ...] | None = None  # the only ones that use it
    needs: Mode | None = None  # it selects this mode, and is refused in the other
    prefers_pumps: bool = False  # it selects real pumps, unless something else decides the mode
    needs_network: bool = False  # it is refused for a model by hand
    remembered: bool = False  # a saved policy keeps it for its validations
    names: Literal["junction", "reservoir", "tank", "pump"] | None = None  # what its items or keys must be
    by_name: ByName | None = None
    is_word: bool = False  # one of a few words, in any case

    def is_for(self, method: str) -> bool:
        return self.methods is None or method in self.methods
