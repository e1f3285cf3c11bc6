"""What a rule is chosen for. Each objective is an expression of a counterpart's LP, whose sum is to be least."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from networks.support.errors import InputError
from synthesis.robust.affine import Affine
from synthesis.robust.counterpart import Counterpart
from synthesis.robust.expressions import Linear, blocks

Objective = Literal["worst", "nominal"]
Goal = Callable[[Counterpart], Linear]


def ranked(objective: Objective, smooth: bool) -> list[Goal]:
    if objective not in ("worst", "nominal"):
        raise InputError(f"objective is {objective!r}, but it should be 'worst' or 'nominal'.")
    costs: list[Goal] = [worst_cost, nominal_cost] if objective == "worst" else [nominal_cost, worst_cost]
    return [*costs, peak, variation] if smooth else costs


def worst_cost(counterpart: Counterpart) -> Linear:
    """The worst cost of energy, plus the worst of each peak charge."""
    return _cost(counterpart, counterpart.controls)


def nominal_cost(counterpart: Counterpart) -> Linear:
    return _cost(counterpart, Affine.certain(counterpart.controls.nominal))


def energy_cost(counterpart: Counterpart, controls: Affine) -> Affine:
    costs = counterpart.model.cost * counterpart.control / _cost_scale(counterpart)
    return controls.mapped(blocks(costs.reshape(1, 1, -1)))


def _cost_scale(counterpart: Counterpart) -> float:
    """The money in one unit of the LP's costs."""
    model = counterpart.model
    peaks = sum(charge.price_per_kw * np.abs(charge.power_kw) for charge in model.peak_charges)
    return float(((np.abs(model.cost) + peaks / model.periods) * counterpart.control).mean()) or 1.0


def peak(counterpart: Counterpart) -> Linear:
    """The most that each control is ever asked for."""
    lp, (periods, count) = counterpart.lp, counterpart.model.cost.shape
    most = lp.variables(count, lower=0)
    lp.require_nonpositive(counterpart.most_control - most.take(np.tile(np.arange(count), periods)))
    return most


def variation(counterpart: Counterpart) -> Linear:
    """The room that each control needs around its nominal value, and how both change from period to period.

    The worst case of the change itself would double the LP and take several times as long.
    """
    lp, nominal, count = counterpart.lp, counterpart.controls.nominal, len(counterpart.model.controls)
    before = np.arange(len(nominal) - count)
    room = counterpart.most_control - nominal
    steps, widening = (lp.magnitude(each.take(before + count) - each.take(before)) for each in (nominal, room))
    return (steps + widening).sums(1) + room.sums(1)


def detour(counterpart: Counterpart) -> Linear:
    """How far the opening band's centre is from the initial volumes."""
    initial = Linear.of(counterpart.model.initial_m3 / counterpart.volume_m3)
    return counterpart.lp.magnitude(counterpart.opening[0] - initial)


def _cost(counterpart: Counterpart, controls: Affine) -> Linear:
    lp, model, scale = counterpart.lp, counterpart.model, counterpart.control / _cost_scale(counterpart)
    _, cost = counterpart.extremes(energy_cost(counterpart, controls))
    for charge in model.peak_charges:
        if charge.price_per_kw > 0:
            _, each = counterpart.extremes(
                controls.mapped(blocks((charge.price_per_kw * charge.power_kw * scale)[:, None]))
            )
            most = lp.variables(1, lower=0)
            lp.require_nonpositive(each - most.take(np.zeros(model.periods, int)))
            cost = cost + most
    return cost
