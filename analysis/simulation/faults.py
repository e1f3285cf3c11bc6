"""Faults by kind and place, so that one which is always there hides no other."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from analysis.simulation.events import FAILURES, Event
from networks.epanet.codes import PRESSURE_WARNING, WARNINGS


class Fault(NamedTuple):
    kind: str  # one of `FAILURES`
    element: str  # empty where the whole network has it
    detail: str

    def __str__(self) -> str:
        detail = f" ({self.detail})" if self.detail else ""
        return FAILURES[self.kind] + detail + (f" at {self.element}" if self.element else "")


def days_by_fault(events: Iterable[Event]) -> dict[Fault, set[int]]:
    days: defaultdict[Fault, set[int]] = defaultdict(set)
    for event in events:
        if event.kind in FAILURES:
            days[Fault(event.kind, event.element, event.detail)].add(event.day)
    # EPANET's warning names no junction. It counts only on a day on which we found none.
    warning = Fault("epanet_warning", "", WARNINGS[PRESSURE_WARNING])
    days[warning].difference_update(*(each for fault, each in days.items() if fault.kind == "negative_pressure"))
    return {fault: each for fault, each in days.items() if each}


def failed_days(events: Iterable[Event], apart_from: Collection[Fault]) -> set[int]:
    return set().union(*(days for fault, days in days_by_fault(events).items() if fault not in apart_from))
