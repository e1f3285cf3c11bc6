"""Robust policies by RSOME and by cutting planes, sharing nothing with our counterpart. The benchmark uses RSOME."""

import itertools
import warnings

import numpy as np
from rsome import lpg_solver, ro
from scipy.optimize import linprog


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
    kept = model.A[0, 0] ** np.abs(np.subtract.outer(np.arange(periods), np.arange(periods))) * np.tri(periods)
    pumped = sum(flow * model.B[:, 0, at] for at, flow in enumerate(flows))
    volume = kept @ (pumped - demand + model.c[:, 0]) + opening * (kept[:, 0] * model.A[0, 0])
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


def rsome_general_cost(model, within, lag=1, objective="worst"):
    """The least cost of one horizon of any model, or None. `within(z)` gives the constraints on the relative errors."""
    (periods, controls), demands = model.cost.shape, model.E.shape[1]
    peer = ro.Model()
    z = peer.rvar(periods * demands)
    flows = peer.ldr((periods, controls))
    for t, demand in itertools.product(range(lag or periods, periods), np.flatnonzero(model.metered).tolist()):
        flows[t].adapt(z[demand : (t - lag + 1) * demands : demands])
    volume, robust = model.initial_m3, []
    for t in range(periods):
        drawn = model.E @ (model.demand_m3[t] * (1 + z[t * demands : (t + 1) * demands]))
        volume = model.A @ volume + model.B[t] @ flows[t] - drawn + model.c[t]
        robust += [volume >= model.volume_min_m3[t], volume <= model.volume_max_m3[t]]
    robust += [flows >= model.control_min, flows <= model.control_max]
    for limit in model.limits:
        spans = np.kron(np.eye(len(limit.bounds)), np.ones(limit.span))
        robust.append(spans @ (limit.weights * flows).sum(axis=1) <= limit.bounds)
    errors = within(z)
    peer.minmax((model.cost * flows).sum(), errors if objective == "worst" else z == 0)
    for constraint in robust:
        peer.st(_for_all(constraint, errors))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer.solve(lpg_solver, display=False)
    return peer.get() if peer.optimal() else None


def _for_all(constraint, uncertainty):
    """A constraint on flows that never adapt has nothing uncertain in it."""
    return constraint.forall(uncertainty) if hasattr(constraint, "forall") else constraint


def worst_errors(table):
    """For a set's table: the function from slopes by one day's relative errors to the errors that raise them most."""
    if table["kind"] == "ellipsoid":
        covariance = np.array(table["covariance"])
        return lambda a: table["radius"] * covariance @ a / np.sqrt(max(a @ covariance @ a, 1e-30))
    budget = table.get("budget", np.inf)
    steps = {-1, 0, 1} | ({budget % 1, -(budget % 1)} if budget < np.inf else set())
    grid = np.array(list(itertools.product(steps, repeat=len(table["widths"]))))
    vertices = grid[np.abs(grid).sum(axis=1) <= budget + 1e-12] * table["widths"]
    return lambda a: vertices[np.argmax(vertices @ a)]


def cutting_plane_cost(model, table, day, lag=1, cyclic=False, objective="worst", error_m3=0.0):
    """The least cost of an affine policy for any model, or None: add each limit's worst demand until none is passed.

    A quantity is an array of its terms (1, each opening volume, each demand's deviation) × (1, each unknown).
    """
    (periods, controls), (stores, demands) = model.cost.shape, model.E.shape
    terms = 1 + stores + periods * demands
    age = np.arange(periods)[:, None] - np.concatenate([[-lag], [-1] * stores, np.arange(periods).repeat(demands)])
    seen = np.repeat((age >= lag)[:, None], controls, axis=1)
    seen[..., 1 : 1 + stores] &= cyclic
    unknowns = np.eye(1 + seen.sum() + 2 * stores + 1 + len(model.peak_charges))
    gains, centre, width, bounds = np.split(unknowns[1:], np.cumsum([seen.sum(), stores, stores]))
    flows = np.zeros((*seen.shape, len(unknowns)))
    flows[seen] = gains

    def certain(values):
        return np.eye(terms)[0][:, None] * np.asarray(values)[..., None, :]

    def number(values):
        return certain(np.multiply.outer(values, unknowns[0]))

    volume = number(model.initial_m3)
    if cyclic:
        volume = certain(centre) + np.eye(stores, terms, 1)[..., None] * width[:, None]
    excesses = [number(model.control_min) - flows, flows - number(model.control_max)]
    for t in range(periods):
        drawn = number(model.demand_m3[t]) + np.eye(demands, terms, 1 + stores + t * demands)[..., None] * unknowns[0]
        volume = np.tensordot(model.A, volume, 1) + np.tensordot(model.B[t], flows[t], 1) + number(model.c[t])
        volume -= np.tensordot(model.E, drawn, 1)
        excesses += [number(model.volume_min_m3[t]) - volume, volume - number(model.volume_max_m3[t])]
    for limit in model.limits:
        each = np.einsum("tc,tcfx->tfx", limit.weights, flows)
        excesses.append(each.reshape(-1, limit.span, *each.shape[1:]).sum(axis=1) - number(limit.bounds))
    if cyclic:
        low, high, drift = certain(centre - width), certain(centre + width), certain(volume[:, 0] - centre)
        excesses += [low - volume, volume - high, drift, -drift, certain(-width)]
        excesses += [number(model.volume_min_m3[-1]) - low, high - number(model.volume_max_m3[-1])]
    priced = flows if objective == "worst" else certain(flows[..., 0, :])
    excesses.append(np.tensordot(model.cost, priced) - certain(bounds[0]))
    for charge, bound in zip(model.peak_charges, bounds[1:], strict=True):
        excesses.append(np.einsum("tc,tcfx->tfx", charge.price_per_kw * charge.power_kw, priced) - certain(bound))
    excesses = np.concatenate([np.reshape(excess, (-1, terms, len(unknowns))) for excess in excesses])

    worst, cuts = worst_errors(table), list(excesses[:, 0])
    while True:
        program = bounds.sum(axis=0)[1:], np.array(cuts)[:, 1:], -np.array(cuts)[:, 0]
        found = linprog(*program, bounds=(-1e5, 1e5))
        if found.status == 4:  # an older HiGHS's simplex method can stall on nearly equal cuts
            found = linprog(*program, bounds=(-1e5, 1e5), method="highs-ipm")
        if found.status == 2:
            return None
        before = len(cuts)
        for excess in excesses:
            values = excess @ np.append(1, found.x)
            slopes = values[1 + stores :].reshape(periods, demands)
            errors = np.apply_along_axis(worst, 1, (slopes * model.demand_m3).reshape(-1, day, demands))
            deviation = errors.reshape(periods, demands) * model.demand_m3 + np.sign(slopes) * error_m3
            point = np.concatenate([[1], np.sign(values[1 : 1 + stores]), deviation.ravel()])
            if point @ values > 1e-4:
                cuts.append(point @ excess)
        if len(cuts) == before:
            return found.fun
