"""The stress tests of a policy, beside today's controls."""

from analysis.scenarios.disturbances import FireFlow
from analysis.stress.cases import standard_cases
from analysis.stress.impacts import Subject, worst_impacts
from anytown import inputs
from anytown.case import Case, timing
from anytown.commands.recommend.advice import StressResult
from anytown.methods import method_of
from anytown.parallel.workers import Workers
from networks.network import Network
from networks.support.errors import InputError
from synthesis.controllers.base import Controller, OwnControls
from synthesis.policy import AnyPolicy

_HOURS = 24  # that a case is tried at, all at once


def stressed(case: Case, policy: AnyPolicy | None) -> tuple[StressResult, ...]:
    settings = case.settings
    if policy and method_of(policy).mode != "pumps":
        raise InputError("Stress tests need real pumps, and this policy injects flows. Run again with --mode pumps.")
    fires = [
        FireFlow(junction=name, flow_m3h=m3h, hours=settings.fire_hours) for name, m3h in settings.fire_flow.items()
    ]
    tests = standard_cases(case.network, fires)
    start = inputs.start(case.network, settings)

    def subject(network: Network, controller: Controller) -> Subject:
        return Subject(network, controller, settings.period_s, case.limits, start)

    with timing(case.seconds, "stress"), Workers(*case.cluster, width=_HOURS) as workers:
        theirs = worst_impacts(subject(case.today, OwnControls()), tests, workers.each)
        ours = worst_impacts(subject(case.network, policy.controller()), tests, workers.each) if policy else None
    return tuple(StressResult(test, ours[at] if ours else None, theirs[at]) for at, test in enumerate(tests))
