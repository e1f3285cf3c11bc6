"""Why no policy exists, and the widest band for which one does."""

import math

import numpy as np

from synthesis.counterpart import Counterpart, Ends
from synthesis.errors import InfeasibleError, SolverError
from synthesis.lp import Status
from synthesis.model import LinearModel
from synthesis.rule import Band
from synthesis.uncertainty import Box, UncertaintySet


def diagnose(model: LinearModel, demands: UncertaintySet, lag: int | None, ends: Ends) -> InfeasibleError:
    """The set's size enters the counterpart linearly, so one LP finds the largest; its prices name the limits."""
    problem = Counterpart(model, demands, lag, ends, relax="uncertainty")
    if problem.lp.minimise(-problem.size) is Status.OPTIMAL:
        # Rounded down, so that the figure can be used as it is printed.
        largest = math.floor(demands.theta * float(problem.lp.value(problem.size)[0]) * 1e4 + 1e-5) / 1e4
        basis = "as a fixed schedule" if lag is None else f"at lag {lag}"
        shown = f"about {largest:.3f}" if round(largest, 3) < demands.theta else f"{largest:g}"
        cause = f"No policy holds for θ = {demands.theta:g} {basis}. The largest θ that has one is {shown}."
        remedies = [f"use --theta {largest:g}"]
        if lag != 1:
            remedies.append("shorten --lag")
        if ends == "cyclic":
            remedies.append("ask for a single day with --no-cyclic")
            if lag is None:
                cause += " Day after day, the errors of a schedule that never adapts add up without end."
    else:
        problem = Counterpart(model, Box(0), lag, ends, relax="limits")
        assert problem.excess is not None
        if problem.lp.minimise(problem.excess) is not Status.OPTIMAL:
            raise SolverError("The model's flow limits contradict each other: a least flow is above a capacity.")
        largest, remedies = None, []
        cause = "No policy holds at any θ: not even the nominal demand can be met within the limits."
    if ends == "single" and not Band(model.volume_min_m3[0], model.volume_max_m3[0]).holds(model.initial_m3):
        cause += " The initial volume is itself outside the limits."
        remedies.append("start inside them (for a network, see tank.initial_m3 and tank.reserve)")
    binding = _binding(problem)
    lines = [f"- {name}: {model.describe_periods(periods)}" for name, periods in binding.items()]
    remedy = ", or ".join([*remedies, "ease one of these limits"])
    message = "\n".join([cause, "The limits that bind:", *lines, f"To go on, {remedy}."])
    return InfeasibleError(message, largest, binding)


def _binding(problem: Counterpart) -> dict[str, tuple[int, ...]]:
    found: dict[str, set[int]] = {}
    for rows in problem.rows:
        if (periods := rows.periods[problem.lp.binds(rows.place)]).size:
            found.setdefault(rows.name, set()).update(np.ravel(periods).tolist())
    return {name: tuple(sorted(periods)) for name, periods in found.items()}
