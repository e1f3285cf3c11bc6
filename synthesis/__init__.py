"""What to do: reduce a network to a linear model, build its robust counterpart, solve it."""

from synthesis.errors import InfeasibleError, NoPolicyError, UnfitNetworkError
from synthesis.model import Limit, LinearModel, PeakCharge, Source, one_tank_model
from synthesis.model_file import read_model
from synthesis.policy import Policy
from synthesis.robust.relaxed import solve_tolerant
from synthesis.robust.reprice import Repricer
from synthesis.robust.solve import ideal_cost, solve_policy
from synthesis.uncertainty.daily_sets import Budget, Ellipsoid, PeriodBox
from synthesis.uncertainty.polytope import Polytope
from synthesis.uncertainty.sets import Box

__all__ = [
    "Box",
    "Budget",
    "Ellipsoid",
    "InfeasibleError",
    "Limit",
    "LinearModel",
    "NoPolicyError",
    "PeakCharge",
    "PeriodBox",
    "Policy",
    "Polytope",
    "Repricer",
    "Source",
    "UnfitNetworkError",
    "ideal_cost",
    "one_tank_model",
    "read_model",
    "solve_policy",
    "solve_tolerant",
]
