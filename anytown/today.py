"""The limits that keep today's service, taken from trials of the rival."""

from dataclasses import replace

from analysis import service
from analysis.controllers import OwnControls
from analysis.health import Health
from analysis.pressures import EVERYWHERE
from analysis.scenario import Demands
from analysis.trials import Trials
from anytown import inputs
from anytown.settings import Settings
from networks import progress
from networks.network import Network

_RIVAL_TRIALS = range(100, 104)  # other numbers than those of the policy's trials
# Of the slack that the same service allows, the rest is left for days that no trial has met. Pressures scatter more.
_USED_PRESSURE_SLACK, _USED_FILL_SLACK = 0.5, 0.9


def keeping_service(trials: Trials, network: Network, settings: Settings, health: Health) -> Trials | None:
    """The trials, asking for today's pressures and tank levels too. None where there is no working rival."""
    if health.reference is None and health.own_flaw:
        return None
    progress.stage("Finding today's service")
    rival = health.reference.network if health.reference else network

    def ordinary(seed: int) -> Demands:
        """Harsh demands would draw the rival lower than the validation will find it."""
        return inputs.demands(
            network, settings, replace(settings.scenario(), seed=seed, temporal=settings.theta, shock_prob=0)
        )

    runs = [replace(trials, network=rival, demands=ordinary).run(OwnControls(), number) for number in _RIVAL_TRIALS]
    if not (runs := [run for run in runs if run.complete_days]):
        return None
    asked = service.limits(service.lowest(runs), settings.service_standard())
    slack_m = _USED_PRESSURE_SLACK * service.PRESSURE_SLACK_M
    fills = {name: max(fill - _USED_FILL_SLACK * service.FILL_SLACK, 0) for name, fill in asked.fills.items()}
    given_m = settings.min_pressure
    own_m = {
        name: max(m - slack_m, 0) for name, m in asked.pressures_m.items() if not given_m.keys() & {name, EVERYWHERE}
    }
    spare_m = dict.fromkeys(own_m, service.PRESSURE_SLACK_M - slack_m)
    return replace(trials, min_pressure_m=own_m | given_m, min_fill=fills, spare_m=spare_m)
