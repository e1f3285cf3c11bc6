"""An affine rule followed on its own model, for any number of stores and demands."""

import numpy as np
from numpy.typing import ArrayLike

from networks.profile import Array
from networks.support.errors import InputError
from synthesis.arrays import broadcast, numbers
from synthesis.robust.affine_policy import AffinePolicy
from synthesis.robust.rule import Rule


def next_controls(policy: AffinePolicy, past_demands_m3: ArrayLike, opening_m3: ArrayLike | None) -> Array:
    model = policy.model
    past_m3 = _known_demands_m3(policy, past_demands_m3)
    given_m3 = model.initial_m3 if opening_m3 is None else opening_m3
    volumes_m3 = broadcast(given_m3, {"stores": len(model.stores)}, "opening_m3")
    rule = _first_rule(policy, volumes_m3)
    deviations_m3 = np.zeros(model.demand_m3.shape)
    for period in range(len(past_m3) + 1):
        t = period % model.periods
        if t == 0:
            rule = policy.rule if period else rule
            off_centre_m3 = volumes_m3 - rule.opening.centre_m3
            deviations_m3[:] = 0
        controls = rule.nominal[t] + rule.opening_gains[t] @ off_centre_m3
        controls += np.tensordot(rule.demand_gains[t], deviations_m3)
        controls = controls.clip(model.control_min[t], model.control_max[t])
        if period < len(past_m3):
            deviations_m3[t] = past_m3[period] - model.demand_m3[t]
            volumes_m3 = model.A @ volumes_m3 + model.B[t] @ controls - model.E @ past_m3[period] + model.c[t]
    return np.asarray(controls)


def require_within_horizon(policy: AffinePolicy, passed: int) -> None:
    if not policy.cyclic and passed >= policy.model.periods:
        raise InputError(
            f"This policy ends after {policy.model.periods} periods, and {passed} have passed. "
            "Solve a cyclic policy to go on day after day."
        )


def _known_demands_m3(policy: AffinePolicy, given: ArrayLike) -> Array:
    """Those that the lag hides, and this horizon's unmetered ones, count as nominal. The rule has no gain on them."""
    model, past_m3 = policy.model, numbers(given, "past_demands_m3")
    demands = model.E.shape[1]
    if past_m3.ndim == 1 and (demands == 1 or not past_m3.size):
        past_m3 = past_m3.reshape(-1, demands)
    if past_m3.shape[1:] != (demands,):
        raise InputError(
            f"past_demands_m3 should have a row for each period that has passed, and {demands} columns, one for each "
            f"demand. The shape given is {past_m3.shape}."
        )
    require_within_horizon(policy, len(past_m3))
    hidden = np.arange(max(len(past_m3) - policy.lag + 1, 0) if policy.lag else 0, len(past_m3))
    past_m3[hidden] = model.demand_m3[hidden % model.periods]
    today = np.arange(len(past_m3) - len(past_m3) % model.periods, len(past_m3))
    past_m3[np.ix_(today, ~model.metered)] = model.demand_m3[np.ix_(today % model.periods, ~model.metered)]
    if not np.isfinite(past_m3).all():
        row = np.isfinite(past_m3).all(axis=1).argmin()
        raise InputError(f"past_demands_m3 lacks a number in row {row}. Only those that the lag hides may be NaN.")
    return past_m3


def _first_rule(policy: AffinePolicy, opening_m3: Array) -> Rule:
    for rule in policy.rules:
        # The LP's own volumes are exact to a millionth only.
        if (np.abs(rule.opening.excess_m3(opening_m3)) <= 1e-6 * np.abs(rule.opening.high_m3).max()).all():
            return rule
    band = policy.rule.opening
    raise InputError(
        f"The stores open at {opening_m3.round(3).tolist()} m³, but the policy holds only from "
        f"{band.low_m3.round(3).tolist()} to {band.high_m3.round(3).tolist()} m³. "
        "Give such an opening_m3, or solve again with these volumes as the model's initial_m3."
    )
