"""The least that a day could cost on the measured model: demand is known, all storage is used, and starts are free."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from networks.bill import PeakWindow
from networks.limits import Limits
from synthesis.identification.surrogate import PumpModel
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.parameters import MpcParameters
from synthesis.mpc.peak_power import charged_peak_kw, with_charges, within_power_caps


def least_day_cost(model: PumpModel, limits: Limits, charges: Sequence[PeakWindow], days: Sequence[int]) -> float:
    """The mean at the prices of these days, without the energy of the pumps that keep their own controls."""
    nothing = np.zeros(len(model.stores))
    model = replace(model, spread=nothing, error_m3=nothing)
    no_radius_m3 = np.zeros((model.per_day, len(nothing)))
    design = MpcDesign.first(model, no_radius_m3, 0.0, limits, 1, MpcParameters())
    design = with_charges(within_power_caps(design, dated_too=False), charges, no_radius_m3)
    fixed = sum(charge.price * charged_peak_kw(design, charge) for charge in charges)
    fixed += design.day_draws.fixed_cost if design.day_draws else 0.0
    return float(fixed + np.mean([_running_cost(design, day) for day in days]))


def _running_cost(design: MpcDesign, day: int) -> float:
    periods = day * design.model.per_day + np.arange(design.model.per_day)
    plan = design.repeating_day(periods=periods)
    of_duties, of_volumes = design.costs(periods)
    above_reference_m3 = np.roll(plan.closing_m3, 1, axis=0) - design.reference.volumes_m3
    return float((of_duties * plan.duties).sum() + (of_volumes * above_reference_m3).sum())
