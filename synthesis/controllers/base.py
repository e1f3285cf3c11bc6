"""What a controller is, and those that wrap a user's function."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

from networks.epanet.hydraulics import Drive
from networks.inp.replacement import without_pumps
from networks.network import Network
from networks.support.errors import InputError
from synthesis.controllers.observation import Observation

ControlFunction = Callable[[Observation], float | Sequence[float] | Mapping[str, float]]
Action = Mapping[str, bool | float | str]
"""Settings by the names of links. A link that is left out stays as it is."""


class Controller:
    """Subclass it for a controller that keeps state, or that switches pumps within a period."""

    drive: Drive = "pumps"  # or "flows", to set each station's flow in m³/h
    later: Sequence[tuple[int, Any]] = ()  # the last decision's further settings, and after how many seconds
    scheduled: tuple[str, ...] | None = None  # the pumps that it switches, if the others keep their own controls
    reads_meters = True  # ours do not, and their settings are not checked, as both take time
    reads_volumes = False  # whether the water meters are read even without `reads_meters`
    reading_links: tuple[str, ...] = ()  # whose controls and rules in EPANET go by the sensors, and not the true levels
    departure_m3 = 0.0  # of the last decision from the controller's own plan
    fine_tolerance = False

    def decide(self, now: Observation, names: list[str]) -> Any:
        """The setting of each of these pumps or stations, in order or by name, from the start of the period."""
        raise NotImplementedError

    def installed(self, network: Network, days: range, continuous: bool) -> Network:
        """The network to simulate on these days, for a controller that works through EPANET's own statements."""
        return network

    def remarks(self, run: Any) -> Iterable[str]:
        """Notes on how it ran, given its `Validation`."""
        return ()


class PolicyController(Controller):
    """One of ours."""

    reads_meters = False
    policy: Any = None  # where it came from a policy's `controller()`
    unavailable: tuple[str, ...] = ()  # pumps that it keeps off

    def installed(self, network: Network, days: range, continuous: bool) -> Network:
        return without_pumps(network, self.unavailable)

    def width(self, network: Network) -> int:
        """Of its settings. They list the filling valves after the pumps, if it switches any."""
        has_valves = any(valve.name in (self.scheduled or ()) for valve in network.filling_valves)
        return len(network.switchable if has_valves else network.pumps)

    def of(self, policy: object) -> Self:
        self.policy = policy
        return self


class OwnControls(Controller):
    """The INP's own controls, rules and speed patterns, on the real pumps."""

    drive = "controls"
    reads_meters = False

    def decide(self, now: Observation, names: list[str]) -> list[float]:
        return []


class FlowController(Controller):
    """A function that returns each station's flow in m³/h."""

    drive: Drive = "flows"

    def __init__(self, function: ControlFunction) -> None:
        self._function = function

    def decide(self, now: Observation, names: list[str]) -> Any:
        return self._function(now)


class PumpController(FlowController):
    """A function that switches the real pumps: for each, False or 0 is off, True or 1 its normal speed."""

    drive = "pumps"


class LinkController(Controller):
    """A function that sets the pumps, valves and pipes in `sets`, by name. The other links keep their own controls."""

    def __init__(self, function: Callable[[Observation], Action | None], sets: Iterable[str]) -> None:
        if not isinstance(sets, Iterable) or not (function is None or callable(function)):
            raise InputError(f'sets is {sets!r}. Give it after the function, as a list of links such as ["9"].')
        self._function = function
        self.sets = (sets,) if isinstance(sets, str) else tuple(dict.fromkeys(map(str, sets)))

    def decide(self, now: Observation, names: list[str]) -> Action | None:
        return self._function(now)
