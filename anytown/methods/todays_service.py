"""The limits that keep today's service, taken from trials of the rival."""

from dataclasses import replace
from functools import partial

from analysis.judging import service
from analysis.judging.trial import Aims
from analysis.tuning.trials import Trials
from anytown import inputs
from anytown.case import Case
from networks.support import progress
from synthesis.controllers.base import OwnControls

_RIVAL_TRIALS = range(100, 104)  # other numbers than those of the policy's trials


def service_trials(case: Case, restart_days: int | None = None) -> tuple[Trials, list[str]]:
    """The trials of a policy, and notes. If the settings say so, they aim for today's pressures and tank levels too."""
    network, settings, health = case.network, case.settings, case.health
    trials = inputs.trials(network, settings, restart_days)
    if settings.service == "limits":
        return trials, []
    progress.stage("Finding today's service")
    of_rival = replace(trials, network=case.today, demands=partial(inputs.ordinary_demands, network, settings))
    numbers = _RIVAL_TRIALS if health.has_rival else ()
    runs = [of_rival.run(OwnControls(), number) for number in numbers]
    if not (runs := [run for run in runs if run.complete_days]):
        return trials, ["No controls that work were found, so there is no service of today to keep."]
    asked = service.asked_levels(service.lowest(runs).at_least(health.own_service), settings.service_standard())
    note = "Without trials, today's tank levels are planned for, but today's pressures are not."
    return replace(trials, aims=Aims.keeping(asked, case.limits)), [] if settings.trials else [note]
