"""The stress tests of a policy, beside today's controls."""

from dataclasses import replace

from analysis.controllers import Controller, OwnControls
from analysis.scenarios.disturbances import FireFlow, check_names
from analysis.setpoints.trials import State
from analysis.stress.impacts import Subject, standard_cases, worst_impacts
from anytown import inputs
from anytown.commands.recommend.advice import StressResult
from anytown.methods import method_of
from anytown.outcome import Outcome
from anytown.parallel.workers import Workers
from anytown.settings.model import Settings
from networks.network import Network
from networks.support.errors import InputError

_HOURS = 24  # that a case is tried at, all at once


def fires(network: Network, settings: Settings) -> list[FireFlow]:
    found = [
        FireFlow(junction=name, flow_m3h=m3h, hours=settings.fire_hours) for name, m3h in settings.fire_flow.items()
    ]
    for fire in found:
        check_names(network, fire)
    return found


def stressed(result: Outcome) -> Outcome:
    network, settings, policy, health = result.network, result.settings, result.policy, result.health
    assert network is not None
    if policy and method_of(policy).mode != "pumps":
        raise InputError("Stress tests need real pumps, and this policy injects flows. Run again with --mode pumps.")
    rival = health.reference.network if health and health.reference else network
    cases = standard_cases(network, fires(network, settings))
    start = State(inputs.start_volumes_m3(network, settings))

    def subject(network: Network, controller: Controller) -> Subject:
        return Subject(network, controller, settings.period_s, settings.min_pressure, start)

    with result.timing("stress"), Workers(*result.cluster, width=_HOURS) as workers:
        theirs, ours = worst_impacts(subject(rival, OwnControls()), cases, workers.each), None
        if policy:
            ours = worst_impacts(subject(network, method_of(policy).controller(policy, result)), cases, workers.each)
    found = (StressResult(case, ours[at] if ours else None, theirs[at]) for at, case in enumerate(cases))
    return replace(result, stress=tuple(found))
