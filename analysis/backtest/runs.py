"""The recorded days in EPANET, and how the levels there agree with the recorded ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.backtest.as_ran import AsTheyRan
from analysis.backtest.recorded import Recorded
from analysis.simulation.setup import Setup, Start
from analysis.simulation.simulation import simulate
from analysis.simulation.validation import Validation, joined
from networks.profile import DAY_S, Array
from synthesis.controllers.base import Controller


class LevelFit(NamedTuple):
    """Simulated less recorded."""

    rms_m: float
    mean_m: float
    share: float  # the former, of the tank's range


def as_they_ran(recorded: Recorded, setup: Setup, stretches: Sequence[range]) -> Validation:
    """Each day starts from its recorded levels, or small errors would add up."""
    shares, step_s = recorded.pumping.shares, recorded.grid.step_s
    controller = AsTheyRan(setup.network, recorded.logged, shares, step_s, recorded.first_day, setup.demands.period_s)
    return under(controller, replace(setup, openings=recorded.openings), recorded.openings, stretches)


def under(
    controller: Controller, setup: Setup, openings: Mapping[int, Start], stretches: Sequence[range]
) -> Validation:
    """Each stretch of days is one run, from its recorded levels."""
    setups = (replace(setup, days=days, start=openings[days.start]).as_trial() for days in stretches)
    return joined([simulate(each, controller) for each in setups])


def levels_m(recorded: Recorded, run: Validation) -> tuple[Array, Array, Array]:
    """At the end of each of the run's periods: the days from the records' start, and periods × tanks twice.

    The first levels are the recorded ones, and the second the simulated.
    """
    grid, tanks = recorded.grid, run.network.tanks
    ends_s = (run.period_numbers() + 1) * run.period_s - recorded.first_day * DAY_S
    simulated_m3 = run.series["closing_m3"] if run.complete_days else np.zeros((0, len(tanks)))
    recorded_m, simulated_m = (
        np.transpose([tank.level_m(volumes_m3) for tank, volumes_m3 in zip(tanks, each.T, strict=True)])
        for each in (grid.volumes_m3[ends_s // grid.step_s], simulated_m3)
    )
    return ends_s / DAY_S, recorded_m, simulated_m


def level_fits(recorded: Recorded, run: Validation) -> dict[str, LevelFit]:
    """Of the tanks that were read."""
    _, recorded_m, simulated_m = levels_m(recorded, run)
    fits = {}
    for tank, errors_m in zip(run.network.tanks, (simulated_m - recorded_m).T, strict=True):
        if len(known_m := errors_m[np.isfinite(errors_m)]):
            rms_m = float(np.sqrt(np.square(known_m).mean()))
            fits[tank.name] = LevelFit(rms_m, float(known_m.mean()), rms_m / (np.ptp(tank.levels_m) or np.inf))
    return fits
