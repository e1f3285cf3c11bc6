"""The paper's model written out for RSOME, sharing nothing with our counterpart. The benchmark uses it too."""

import warnings

import numpy as np
from rsome import lpg_solver, ro


def rsome_costs(model, theta, lag, cyclic=False, objective="worst"):
    """(worst, nominal) cost of the best affine policy for a one-tank model, or None if there is none."""
    first = _solve(model, theta, lag, cyclic, objective, None)
    if first is None:
        return None
    second = _solve(model, theta, lag, cyclic, "nominal" if objective == "worst" else "worst", first)
    return (first, second) if objective == "worst" else (second, first)


def _solve(model, theta, lag, cyclic, objective, other_at_most):
    periods, sources = model.cost.shape
    peer = ro.Model()
    z = peer.rvar(periods + cyclic)  # with the opening volume first, if that is uncertain
    sets = {"worst": abs(z) <= 1, "nominal": z == 0}
    flows = [peer.ldr(periods) for _ in range(sources)]
    for flow in flows:
        for t in range(periods):
            if lag is not None and (seen := t - lag + 1 + cyclic) > 0:
                flow[t].adapt(z[:seen])
    centre, width = (peer.dvar(), peer.dvar()) if cyclic else (model.initial_m3[0], 0)

    opening = centre + width * z[0] if cyclic else centre
    demand = model.demand_m3[:, 0] * (1 + theta * z[int(cyclic) :])
    volume = np.tri(periods) @ (sum(flows) * model.period_hours - demand) + opening
    cost = sum(model.cost[:, at] @ flow for at, flow in enumerate(flows))
    peer.minmax(cost, sets[objective])
    robust = [volume >= model.volume_min_m3[:, 0], volume <= model.volume_max_m3[:, 0]]
    for at, flow in enumerate(flows):
        robust += [flow >= model.control_min[:, at], flow <= model.control_max[:, at]]
    for limit in model.limits:
        spans = np.kron(np.eye(len(limit.bounds)), np.ones(limit.span))
        robust.append(sum((spans * limit.weights[:, at]) @ flow for at, flow in enumerate(flows)) <= limit.bounds)
    if cyclic:
        robust += [volume[-1] - centre - width <= 0, volume[-1] - centre + width >= 0]
        peer.st(width >= 0, centre - width >= model.volume_min_m3[-1, 0], centre + width <= model.volume_max_m3[-1, 0])
        peer.st((volume[-1] - centre <= 0).forall(sets["nominal"]), (volume[-1] - centre >= 0).forall(sets["nominal"]))
    for constraint in robust:
        peer.st(_for_all(constraint, sets["worst"]))
    if other_at_most is not None:
        other = "nominal" if objective == "worst" else "worst"
        peer.st(_for_all(cost <= other_at_most + 1e-9 * abs(other_at_most) + 1e-9, sets[other]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer.solve(lpg_solver, display=False)
    return peer.get() if peer.optimal() else None


def _for_all(constraint, uncertainty):
    """A constraint on flows that never adapt has nothing uncertain in it."""
    return constraint.forall(uncertainty) if hasattr(constraint, "forall") else constraint
