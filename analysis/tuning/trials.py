"""Trials in EPANET before the validation, on demands of their own, from which a plan's limits are tightened."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from analysis.judging.margin import HEADROOM_M
from analysis.judging.trial import Aims
from analysis.scenarios.demands import Demands
from analysis.scenarios.sensors import Sensors
from analysis.simulation.setup import Setup, Start
from analysis.simulation.simulation import simulate
from analysis.simulation.validation import Validation
from networks.limits import Limits
from networks.network import Network, Tank
from networks.profile import DAY_S, Array, Mask
from synthesis.controllers.base import Controller
from synthesis.single_tank.aggregate import Injector

FIRST_SEED = 2**63  # above any that a user can set
_WORK = 12_000  # days × junctions in a trial
_FEWEST_DAYS, _MOST_DAYS = 4, 28


@dataclass(frozen=True, eq=False)
class Trials:
    network: Network
    demands: Callable[[int], Demands]  # for a seed
    limits: Limits
    start: Start = field(default_factory=Start)
    restart_days: int | None = None
    fine_tolerance: bool | None = None
    aims: Aims = field(default_factory=Aims)
    sensors: Sensors = field(default_factory=Sensors)
    length: int = 1  # in ordinary trials

    @property
    def days(self) -> int:
        return self.length * trial_days(self.network)

    @property
    def min_pressure_m(self) -> dict[str, float]:
        return {**self.aims.pressures_m, **self.limits.min_pressure}

    def run(self, controller: Controller, number: int, injectors: tuple[Injector, ...] = ()) -> Validation:
        """Trials of one number have the same demands."""
        setup = Setup(
            self.network,
            self.demands(FIRST_SEED + number),
            range(self.days),
            self._aimed_limits,
            self.start,
            self.restart_days,
            injectors=injectors,
            fine_tolerance=self.fine_tolerance,
            sensors=self.sensors,
        )
        return simulate(setup.as_trial(), controller)

    def kept_m3(self, tanks: Iterable[Tank]) -> float:
        """What these tanks are to hold, above their least volumes."""
        return sum(self.aims.min_fill.get(tank.name, 0) * tank.usable_m3 for tank in tanks)

    def deficits_m(self, trial: Validation) -> Array:
        """Periods × junctions: by how much the pressure missed its minimum and a margin; negative where it did not."""
        required_m = np.array(list(self._aimed_limits.pressures_m(self.network).values()))
        return np.asarray(np.nan_to_num(required_m + HEADROOM_M - trial.series["pressures_m"], nan=-1.0))

    @property
    def _aimed_limits(self) -> Limits:
        return self.limits.model_copy(update={"min_pressure": self.min_pressure_m})


def trial_days(network: Network) -> int:
    """Fewer for a large network; whole weeks where there is time."""
    days = int(np.clip(_WORK // len(network.junctions), _FEWEST_DAYS, _MOST_DAYS))
    return days if days < 7 else days // 7 * 7


def periods_with(
    trial: Validation, kinds: set[str], names: tuple[str, ...] | None = None, throughout: bool = False
) -> Mask:
    """Periods × names: where an event of these kinds begins, or else lasts. Without names, one column for all."""
    per_day, first_rows = DAY_S // trial.period_s, {day: at for at, day in enumerate(trial.complete_days)}
    found = np.zeros((len(first_rows) * per_day, len(names) if names else 1), dtype=bool)
    for event in trial.log:
        if event.kind in kinds and event.day in first_rows and (names is None or event.element in names):
            start_s = first_rows[event.day] * DAY_S + event.time_s
            last_s = start_s + max(event.duration_s - 1, 0) if throughout else start_s
            column = names.index(event.element) if names else 0
            found[start_s // trial.period_s : last_s // trial.period_s + 1, column] = True
    return found
