"""All that a run meets, whoever controls it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from analysis.scenarios.demands import Demands
from analysis.scenarios.sensors import Sensors
from networks.inp.statements import LinkState
from networks.limits import Limits
from networks.network import Network
from networks.profile import DAY_S
from synthesis.single_tank.aggregate import Injector

_ORDINARY_STEPS = 600
STEP_ITERATIONS = 8  # more than a step takes where EPANET converges readily


@dataclass(frozen=True)
class Start:
    volumes_m3: Sequence[float] | None = None  # None for the INP's own
    links: Mapping[str, LinkState] = field(default_factory=dict)  # as a run's script has them for a day's start


@dataclass(frozen=True, eq=False)
class Setup:
    """One continuous run, or a new one from the same start after every `restart_days`.

    A breakdown ends the run that it happens in. No further day begins once EPANET has taken `most_steps`, and a day
    that alone takes more, or over `most_day_steps`, is given up. Where EPANET converges slowly, each
    `STEP_ITERATIONS` count as a step.
    """

    network: Network
    demands: Demands
    days: range  # the first of all is 0
    limits: Limits = field(default_factory=Limits)
    start: Start = field(default_factory=Start)
    restart_days: int | None = None
    kept: tuple[str, ...] = ()  # pumps that keep their own controls, whatever the controller asks
    injectors: Sequence[Injector] = ()  # for a controller that sets flows
    interlock: bool = True
    water_age: bool = False
    fine_tolerance: bool | None = None  # None leaves it to the controller
    persist: bool = False  # whether a step that does not converge is no breakdown
    most_steps: float = math.inf
    most_day_steps: float = math.inf
    warm_up_days: int = 0  # that are simulated first, and of which only the closing state is kept
    warm_up_demands: Demands | None = None
    sensors: Sensors = field(default_factory=Sensors)
    model: Network | None = None  # what the controller takes the network to be, if the simulated one differs
    records_steps: bool = False
    openings: Mapping[int, Start] = field(default_factory=dict)  # of days that do not go on from the day before

    def as_trial(self, steps_a_day: float | None = None) -> "Setup":
        """It goes on past a step that does not converge, and gives up where EPANET hardly advances."""
        return replace(self, persist=True, most_steps=len(self.days) * (steps_a_day or ordinary_steps(self.network)))


def ordinary_steps(network: Network) -> int:
    """More hydraulic steps than a day takes, unless a link flips open and shut."""
    return max(_ORDINARY_STEPS, 4 * DAY_S // network.hydraulic_step_s)
