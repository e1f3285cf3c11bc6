"""The worst case of a rule against every constraint, in closed form and apart from the LP."""

from dataclasses import dataclass

import numpy as np

from networks.profile import Array
from synthesis.model import LinearModel
from synthesis.rule import Band, Rule, visibility
from synthesis.uncertainty import UncertaintySet

_TOLERANCE = 1e-6  # of a limit's size


@dataclass(frozen=True, eq=False)
class Envelope:
    """The least, the nominal and the most of a quantity over the uncertainty set."""

    low: Array
    nominal: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Certificate:
    controls: Envelope  # periods × controls
    volumes_m3: Envelope  # periods × stores, at the end of each period
    worst_cost: float
    expected_cost: float
    violations: tuple[str, ...]


def certify(
    model: LinearModel, demands: UncertaintySet, lag: int | None, rule: Rule, closing: Band | None
) -> Certificate:
    """Run the model's dynamics on the rule's coefficients, so that every quantity is affine in the uncertainty."""
    periods, stores = model.periods, len(model.stores)
    radius_m3 = demands.radius_m3(model.demand_m3)
    count, half_width_m3 = radius_m3.size, rule.opening.half_width_m3

    # Along the last axis: the nominal value, the slopes by demand, the slopes by opening volume.
    by_demand = (rule.demand_gains * radius_m3).reshape(periods, -1, count)
    controls = np.concatenate([rule.nominal[..., None], by_demand, rule.opening_gains * half_width_m3], axis=-1)
    drawn = np.hstack([model.demand_m3.reshape(-1, 1), np.diag(radius_m3.ravel()), np.zeros((count, stores))])
    volume = np.hstack([rule.opening.centre_m3[:, None], np.zeros((stores, count)), np.diag(half_width_m3)])
    history = []
    for t, demand in enumerate(np.split(drawn, periods)):
        volume = model.A @ volume + model.B[t] @ controls[t] - model.E @ demand
        volume[:, 0] += model.c[t]
        history.append(volume)

    def envelope(affine: Array) -> Envelope:
        rise, fall = demands.reach(affine[..., 1 : 1 + count])
        opening = np.abs(affine[..., 1 + count :]).sum(axis=-1)
        return Envelope(affine[..., 0] - fall - opening, affine[..., 0], affine[..., 0] + rise + opening)

    flows, volumes = envelope(controls), envelope(np.array(history))
    cost = envelope(np.einsum("tc,tcf->f", model.cost, controls))
    flow_size = max(np.abs(flows.high).max(), np.abs(model.demand_m3).max() / model.period_hours)
    volume_size = max(np.abs(volumes.high).max(), np.abs(model.demand_m3).max())
    checks = [
        ("a least flow", model.control_min - flows.low, flow_size),
        ("a capacity", flows.high - model.control_max, flow_size),
        ("a minimum volume", model.volume_min_m3 - volumes.low, volume_size),
        ("a maximum volume", volumes.high - model.volume_max_m3, volume_size),
    ]
    for limit in model.limits:
        terms = np.einsum("tc,tcf->tf", limit.weights, controls)
        totals = envelope(terms.reshape(len(limit.bounds), limit.span, -1).sum(axis=1))
        checks.append((limit.name, totals.high - limit.bounds, np.abs(limit.weights).max() * limit.span * flow_size))
    if closing is not None:
        excess = np.maximum(closing.low_m3 - volumes.low[-1], volumes.high[-1] - closing.high_m3)
        checks.append(("the closing band", excess, volume_size))
    violations = [
        f"it passes {name} by {excess.max():.6g}"
        for name, excess, size in checks
        if excess.max() > _TOLERANCE * size + 1e-9
    ]
    sees_demand, sees_opening = visibility(periods, lag)
    if rule.demand_gains.swapaxes(1, 2)[~sees_demand].any() or rule.opening_gains[~sees_opening].any():
        violations.append("it uses readings that its lag does not allow")
    return Certificate(flows, volumes, float(cost.high), float(cost.nominal), tuple(violations))
