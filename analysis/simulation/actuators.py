"""What a controller drives, and its answers as checked commands."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from networks.epanet.codes import LinkType
from networks.epanet.hydraulics import Drive, Hydraulics
from networks.inp.statements import LinkState
from networks.network import MAX_SPEED, Network
from networks.support.errors import InputError
from networks.support.words import some
from synthesis.controllers.base import Controller, LinkController, PolicyController
from synthesis.controllers.observation import Observation

Command = tuple[int, list[float], Mapping[str, LinkState]]
"""From so many seconds into the period: each pump's speed or each station's flow, and the other links that change."""

_NO_LINKS: Mapping[str, LinkState] = {}
_SPEED = f"True, False or a multiple of its normal speed, up to {MAX_SPEED:g}"
_SETTINGS = {
    "flows": (math.inf, "a flow in m³/h, 0 or more (to switch pumps, use anytown.PumpController), for each station"),
    "pumps": (MAX_SPEED, f"{_SPEED}, for each pump"),
}
_PRESSURE_VALVES = (LinkType.PRV, LinkType.PSV, LinkType.PBV)
_VALVE_SETTINGS = {
    **dict.fromkeys(_PRESSURE_VALVES, "a pressure in m"),
    LinkType.FCV: "a flow in m³/h",
    LinkType.TCV: "a loss coefficient",
    LinkType.PCV: "how many percent it is open",
}


class Actuators:
    """The pumps in `kept` stay with their own controls."""

    def __init__(self, network: Network, controller: Controller, kept: Sequence[str]) -> None:
        pumps = [pump.name for pump in network.pumps]
        self.drive: Drive = controller.drive
        self.scheduled = controller.scheduled
        self.links: tuple[str, ...] = ()
        """The valves and pipes."""
        self.by_name = isinstance(controller, LinkController)
        self.opening_speeds = [float(not pump.starts_closed) for pump in network.pumps]
        self._checks = controller.reads_meters
        self._places = {name: at for at, name in enumerate(pumps)}
        if isinstance(controller, LinkController):
            _check_sets(network, controller.sets, kept)
            self.scheduled = tuple(name for name in controller.sets if name in pumps)
            self.links = tuple(name for name in controller.sets if name not in pumps)
            self.drive = "pumps" if self.scheduled else "controls"
        elif kept and self.drive == "pumps":
            self.scheduled = tuple(name for name in self.scheduled or pumps if name not in kept)
        self._valves = network.filling_valves
        if isinstance(controller, PolicyController) and self.drive == "pumps" and self.scheduled:
            self.links = tuple(valve.name for valve in self._valves if valve.name in self.scheduled)
            self.scheduled = tuple(name for name in self.scheduled if name not in self.links)

    def connect(self, hydraulics: Hydraulics) -> None:
        self._hydraulics = hydraulics
        self._types = {name: hydraulics.link_type(name) for name in self.links}
        if names := [name for name, kind in self._types.items() if kind == LinkType.CHECK_VALVE]:
            raise InputError(f"sets: pipe {names[0]} is a check valve, which EPANET lets nobody switch. Leave it out.")

    def commands(
        self, answer: Any, later: Iterable[tuple[int, Any]], now: Observation, names: list[str], period_s: int
    ) -> list[Command]:
        """In the order of time. A bad answer is refused before any of it is carried out."""
        if not (self._checks or self.by_name):
            commands: list[Command] = [(0, answer, _NO_LINKS)]
            for after_s, speeds in later:
                commands.append((after_s, speeds, _NO_LINKS))
            return list(map(self._with_valves, commands)) if self.links else commands
        later = _pairs(later) if self.drive != "flows" else []
        if later and any(b <= a or b % 1 for a, b in pairwise([0, *(after_s for after_s, _ in later), period_s])):
            raise InputError(f"The controller's later settings need whole seconds that rise from 1 to {period_s - 1}.")
        commands = []
        speeds = list(self._hydraulics.speeds)
        for after_s, setting in ((0, answer), *later):
            if self.by_name:
                speeds, links = self._named(setting, speeds, now)
                commands.append((int(after_s), speeds, links))
            elif self.drive == "controls":
                commands.append((int(after_s), [], _NO_LINKS))
            else:
                commands.append((int(after_s), self._listed(setting, now, names), _NO_LINKS))
        return commands

    def _with_valves(self, command: Command) -> Command:
        """Our own policies list the filling valves after the pumps."""
        after_s, values, _ = command
        pumps = len(self._places)
        given = zip(self._valves, values[pumps:], strict=True)
        return after_s, values[:pumps], {each.name: each.state(on) for each, on in given if each.name in self.links}

    def _listed(self, answer: Any, now: Observation, names: list[str]) -> list[float]:
        by_name = hasattr(answer, "keys")
        try:
            ordered = [answer[name] for name in names] if by_name else answer
            values: list[float] = np.asarray(ordered, dtype=float).ravel().tolist()
            switched = self.drive == "flows" and np.asarray(ordered).dtype == bool
            if switched or (by_name and len(answer) != len(names)):
                values = []
        except (KeyError, TypeError, ValueError):
            values = []
        most, wanted = _SETTINGS[self.drive]
        if len(values) != len(names) or not all(0 <= value <= most and math.isfinite(value) for value in values):
            raise InputError(
                f"The controller returned {answer!r} on day {now.day}, period {now.period}. "
                f"Return {wanted}, in order or by name: {', '.join(names)}."
            )
        return values

    def _named(self, action: Any, speeds: list[float], now: Observation) -> tuple[list[float], dict[str, LinkState]]:
        action = {} if action is None else action
        if not hasattr(action, "items"):
            raise _refusal(now, f"is {action!r}. Give a dictionary of settings by the names of links")
        speeds = list(speeds)
        links = {}
        for name, value in action.items():
            if not isinstance(name, str):
                raise _refusal(now, f'names {name!r}. The name of a link is text, as in "{name}"')
            if name in self._types:
                links[name] = self._link_state(name, value, now)
            elif name not in (self.scheduled or ()):
                driven = some([*(self.scheduled or ()), *self.links], 20) or "none"
                raise _refusal(now, f"names {name!r}, which is not in sets. Add it there, or name only these: {driven}")
            elif isinstance(value, Real | np.bool_) and 0 <= float(value) <= MAX_SPEED:
                speeds[self._places[name]] = float(value)
            else:
                raise _refusal(now, f"gives pump {name} {value!r}. Give {_SPEED}")
        return speeds, links

    def _link_state(self, name: str, value: Any, now: Observation) -> LinkState:
        kind = self._types[name]
        units = self._hydraulics.network.units
        if isinstance(value, str) and value.upper() in ("OPEN", "CLOSED"):
            return value.upper()
        if isinstance(value, bool | np.bool_) or (
            kind == LinkType.PIPE and isinstance(value, Real) and value in (0, 1)
        ):
            return "OPEN" if value else "CLOSED"
        if kind in _VALVE_SETTINGS and isinstance(value, Real) and 0 <= float(value) < math.inf:
            unit = units.pressure_m if kind in _PRESSURE_VALVES else units.flow_m3h if kind == LinkType.FCV else 1.0
            return float(value) / unit
        if kind == LinkType.PIPE:
            raise _refusal(now, f"gives pipe {name} {value!r}. Give True to open it, or False to close it")
        setting = f", or {_VALVE_SETTINGS[kind]}, 0 or more" if kind in _VALVE_SETTINGS else ""
        raise _refusal(now, f'gives valve {name} {value!r}. Give "open" or "closed"{setting}')


def _pairs(later: Any) -> list[tuple[int, Any]]:
    with suppress(TypeError, ValueError):
        pairs = [(after_s, setting) for after_s, setting in later or ()]
        if all(isinstance(after_s, Real) for after_s, _ in pairs):
            return pairs
    raise InputError(f"later is {later!r}. Give a list of pairs, each with its second and its setting.")


def _check_sets(network: Network, sets: Sequence[str], kept: Sequence[str]) -> None:
    pumps = [pump.name for pump in network.pumps]
    known = {*pumps, *(link.name for link in network.links)}
    if unknown := [name for name in sets if name not in known]:
        others = some([*pumps, *network.valves], 20) or "none"
        raise InputError(
            f"sets: {network.name} has no pump, valve or pipe {unknown[0]!r}. Its pumps and valves are: {others}."
        )
    if both := [name for name in sets if name in kept]:
        raise InputError(f"Pump {both[0]} is in both sets and keep_controls. Leave it out of one.")


def _refusal(now: Observation, problem: str) -> InputError:
    return InputError(f"The action on day {now.day}, period {now.period} {problem}.")
