"""A recommended policy and today's controls through the billing periods that stand for a year."""

from dataclasses import replace
from functools import partial
from operator import call

from analysis.judging.comparison import Comparison
from analysis.judging.year import Year, billing_periods
from analysis.tuning.trials import FIRST_SEED
from anytown.case import Case, timing
from anytown.commands.recommend.contest import simulate_policy
from anytown.commands.validate import setup_of
from anytown.parallel.workers import Workers
from networks.support.progress import stage
from synthesis.policy import AnyPolicy

_FIRST_YEAR_SEED = FIRST_SEED + 1000  # with the user's seed added; no trial and no validation has it


def simulated_year(case: Case, policy: AnyPolicy, validated: Comparison) -> Year | None:
    """None where the validation's mean day stands for the year, or a month could not be simulated."""
    steps_a_day = max(run.steps / max(run.days, 1) for run in (validated.run, validated.rival))
    if not (months := billing_periods(case.network, steps_a_day)):
        return None
    stage("Simulating %d billing periods", len(months))
    days = max(map(len, months))
    changes = {"seed": _FIRST_YEAR_SEED + case.settings.seed, "days": days, "water_age": False, "disturbances": ()}
    setup = setup_of(case.changing(**changes), policy.controller(), policy)
    today = replace(setup, network=validated.rival.network)
    tasks = [
        partial(simulate_policy, replace(each, days=month), of)
        for month in months
        for each, of in ((setup, policy), (today, None))
    ]
    with timing(case.seconds, "analysis"), Workers(*case.cluster) as workers:
        runs = workers.each(call, tasks)
    compared = [replace(validated, run=run, rival=rival) for run, rival in zip(runs[::2], runs[1::2], strict=True)]
    whole = [each for each, month in zip(compared, months, strict=True) if each.days == len(month)]
    return Year.of(whole) if len(whole) == len(months) else None
