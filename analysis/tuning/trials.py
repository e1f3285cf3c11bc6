"""Trials in EPANET before the validation, on demands of their own, from which a plan's limits are tightened."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from analysis.controllers import Controller
from analysis.scenarios.demands import Demands
from analysis.simulation.faults import failed_days
from analysis.simulation.loop import simulate_trial
from analysis.simulation.pressures import required_pressures_m
from analysis.simulation.validation import Validation
from networks.network import Network, Tank
from networks.profile import DAY_S, Array, Mask
from synthesis.single_tank.aggregate import Injector

FIRST_SEED = 2**63  # above any that a user can set
_WORK = 12_000  # days × junctions in a trial
_FEWEST_DAYS, _MOST_DAYS = 4, 28
_PRESSURE_MARGIN_M = 0.1


@dataclass(frozen=True, eq=False)
class Trials:
    network: Network
    demands: Callable[[int], Demands]  # for a seed
    min_pressure_m: Mapping[str, float]
    start_m3: list[float] | None = None
    restart_days: int | None = None
    min_fill: Mapping[str, float] = field(default_factory=dict)  # by tank, as a share of its usable volume
    spare_m: Mapping[str, float] = field(default_factory=dict)  # by which a junction may miss its minimum

    @property
    def days(self) -> int:
        return trial_days(self.network)

    def run(self, controller: Controller, number: int, injectors: tuple[Injector, ...] = ()) -> Validation:
        """Trials of one number have the same demands."""
        demands = self.demands(FIRST_SEED + number)
        options = {"restart_days": self.restart_days, "start_m3": self.start_m3, "min_pressure_m": self.min_pressure_m}
        return simulate_trial(self.network, controller, demands, self.days, injectors=injectors, **options)

    def fill_deficits(self, trial: Validation) -> Array:
        """Periods × tanks: by what share of its volume each was under its least fill, after the first day."""
        tanks = self.network.tanks
        fills = (trial.series["lowest_m3"] - [tank.min_m3 for tank in tanks]) / [
            tank.usable_m3 or 1.0 for tank in tanks
        ]
        deficits = [self.min_fill.get(tank.name, 0) for tank in tanks] - np.maximum(fills, 0)
        deficits[: DAY_S // trial.period_s] = -1
        return np.asarray(deficits)

    def missed_days(self, trial: Validation) -> set[int]:
        """Those that failed, or on which a tank fell under its least fill."""
        least_m = {name: self.min_pressure_m[name] - spare_m for name, spare_m in self.spare_m.items()}
        faults = (e for e in trial.log if e.kind != "low_pressure" or e.size < least_m.get(e.element, np.inf))
        low = (self.fill_deficits(trial) > 0).reshape(len(trial.complete_days), -1).any(axis=1)
        return failed_days(faults, ()).union(np.compress(low, trial.complete_days).tolist())

    def kept_m3(self, tanks: Iterable[Tank]) -> float:
        """What these tanks are to hold, above their least volumes."""
        return sum(self.min_fill.get(tank.name, 0) * tank.usable_m3 for tank in tanks)

    def deficits_m(self, trial: Validation) -> Array:
        """Periods × junctions: by how much the pressure missed its minimum and a margin; negative where it did not."""
        required_m = np.array(list(required_pressures_m(self.network, self.min_pressure_m).values()))
        return np.asarray(np.nan_to_num(required_m + _PRESSURE_MARGIN_M - trial.series["pressures_m"], nan=-1.0))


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
