"""Why no policy exists, and the widest band for which one does."""

import math
from dataclasses import replace

import numpy as np

from synthesis.errors import InfeasibleError, SolverError
from synthesis.robust.counterpart import Counterpart, Problem, Relaxation
from synthesis.robust.lp import Status
from synthesis.robust.rule import VolumeBand
from synthesis.uncertainty.sets import Box


def diagnose(problem: Problem) -> InfeasibleError:
    """The set's size enters the counterpart linearly, so one LP finds the largest; its prices name the limits."""
    model, demands, lag, ends = problem.model, problem.spread.demands, problem.lag, problem.ends
    certain = replace(problem, spread=replace(problem.spread, set_m3=0 * problem.spread.set_m3))
    counterpart = Counterpart(certain, Relaxation(growth_m3=problem.spread.set_m3))
    size, uncertain = counterpart.lp.variables(1, 0, 1), np.flatnonzero(counterpart.size.nonzero)
    counterpart.lp.require_zero(counterpart.size.take(uncertain) - size.take(0 * uncertain))
    if counterpart.lp.minimise(-size) is Status.OPTIMAL:
        # Rounded down, so that the figure can be used as it is printed.
        share = max(float(counterpart.lp.value(size)[0]), 0.0)
        largest = math.floor(demands.theta * share * 1e4 + 1e-5) / 1e4
        basis = "as a fixed schedule" if lag is None else f"at lag {lag}"
        shown = f"about {largest:.3f}" if round(largest, 3) < demands.theta else f"{largest:g}"
        cause = f"No policy holds for θ = {demands.theta:g} {basis}. The largest θ that has one is {shown}."
        smaller = f"take a set {math.floor(share * 100)} % as wide, demands.scaled({math.floor(share * 100) / 100:g})"
        remedies = {"demands": f"use Box({largest:g})" if isinstance(demands, Box) else smaller}
        if lag != 1:
            remedies["lag"] = "give a shorter lag"
        if ends == "cyclic":
            remedies["cyclic"] = "ask for a single horizon with cyclic=False"
            if lag is None:
                cause += " Day after day, the errors of a schedule that never adapts add up without end."
    else:
        counterpart = Counterpart(certain, Relaxation(stores=np.ones(len(model.stores), dtype=bool), totals=True))
        if counterpart.lp.minimise(counterpart.slack.sums(1) + counterpart.overdraft.sums(1)) is not Status.OPTIMAL:
            raise SolverError("The model's flow limits contradict each other: a control_min is above its control_max.")
        largest, remedies = None, {}
        cause = "No policy holds at any θ: not even the nominal demand can be met within the limits."
    if ends == "single" and not VolumeBand(model.volume_min_m3[0], model.volume_max_m3[0]).holds(model.initial_m3):
        cause += " The initial volume is itself outside the limits."
        remedies["initial_m3"] = "give the model an initial_m3 inside them"
    binding = _binding(counterpart)
    lines = [f"- {name}: {model.describe_periods(periods)}" for name, periods in binding.items()]
    remedies["model"] = "ease one of these limits"
    return InfeasibleError("\n".join([cause, "The limits that bind:", *lines]), largest, binding, remedies)


def _binding(counterpart: Counterpart) -> dict[str, tuple[int, ...]]:
    found: dict[str, set[int]] = {}
    for rows in counterpart.rows:
        if (periods := rows.periods[counterpart.lp.binds(rows.place)]).size:
            found.setdefault(rows.name, set()).update(np.ravel(periods).tolist())
    return {name: tuple(sorted(periods)) for name, periods in found.items()}
