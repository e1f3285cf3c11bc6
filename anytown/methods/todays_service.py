"""The limits that keep today's service, taken from trials of the rival."""

from dataclasses import replace
from functools import partial

from analysis.controllers import OwnControls
from analysis.judging import service
from analysis.simulation.pressures import EVERYWHERE
from analysis.tuning.trials import Trials
from anytown import inputs
from anytown.outcome import Outcome
from networks.support import progress

_RIVAL_TRIALS = range(100, 104)  # other numbers than those of the policy's trials
# Of the slack that the same service allows, the rest is left for days that no trial has met. Pressures scatter more.
_USED_PRESSURE_SLACK, _USED_FILL_SLACK = 0.5, 0.6


def service_trials(outcome: Outcome, restart_days: int | None = None) -> tuple[Outcome, Trials]:
    """The trials of a policy. If the settings say so, they ask for today's pressures and tank levels too."""
    network, settings, health = outcome.network, outcome.settings, outcome.health
    assert network is not None
    trials = inputs.trials(network, settings, restart_days)
    if settings.service == "limits" or health is None:
        return outcome, trials
    progress.stage("Finding today's service")
    rival = health.reference.network if health.reference else network

    ordinary = partial(inputs.ordinary_demands, network, settings)
    numbers = () if health.own_flaw and not health.reference else _RIVAL_TRIALS
    runs = [replace(trials, network=rival, demands=ordinary).run(OwnControls(), number) for number in numbers]
    if not (runs := [run for run in runs if run.complete_days]):
        return outcome.noting("No controls that work were found, so there is no service of today to keep."), trials
    if not settings.trials:
        outcome = outcome.noting("Without trials, today's tank levels are planned for, but today's pressures are not.")
    asked = service.limits(service.lowest(runs), settings.service_standard())
    slack_m = _USED_PRESSURE_SLACK * service.PRESSURE_SLACK_M
    fills = {name: max(fill - _USED_FILL_SLACK * service.FILL_SLACK, 0) for name, fill in asked.fills.items()}
    given_m = settings.min_pressure
    own_m = {
        name: max(m - slack_m, 0) for name, m in asked.pressures_m.items() if not given_m.keys() & {name, EVERYWHERE}
    }
    spare_m = dict.fromkeys(own_m, service.PRESSURE_SLACK_M - slack_m)
    return outcome, replace(trials, min_pressure_m=own_m | given_m, min_fill=fills, spare_m=spare_m)
