"""The worst case of a rule against every constraint, in closed form and apart from the LP."""

from dataclasses import dataclass

import numpy as np

from networks.profile import Array
from synthesis.model import LinearModel
from synthesis.robust.rule import Rule, VolumeBand, visibility
from synthesis.robust.spread import Spread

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
    worst_cost: float  # with peak charges a bound: the worst of each, and of energy, may come on different days
    expected_cost: float  # of the nominal demand; with peak charges, the mean cost is at least this
    violations: tuple[str, ...]


def certify(
    model: LinearModel,
    spread: Spread,
    lag: int | None,
    rule: Rule,
    closing: VolumeBand | None,
    slack_m3: Array | None = None,
) -> Certificate:
    """`slack_m3` is as in `Tolerance`."""
    flows, volumes, totals, energy, power = _envelopes(model, spread, rule)
    under, over = np.zeros((2, model.periods + 2, 1)) if slack_m3 is None else slack_m3
    effect, drawn_m3 = np.abs(model.B).max(axis=(0, 1)), np.abs(model.demand_m3).max()
    flow_size = np.maximum(np.abs(flows.high).max(axis=0), drawn_m3 / np.where(effect > 0, effect, np.inf))
    volume_size = max(np.abs(volumes.high).max(), drawn_m3)
    checks = [
        ("a least flow", model.control_min - flows.low, flow_size),
        ("a capacity", flows.high - model.control_max, flow_size),
        ("a minimum volume", model.volume_min_m3 - under[:-2] - volumes.low, volume_size),
        ("a maximum volume", volumes.high - model.volume_max_m3 - over[:-2], volume_size),
    ]
    weights, bounds = model.limit_rows
    excesses, sizes = totals.high - bounds, abs(weights.tocsr()) @ np.tile(flow_size, model.periods)
    start = 0
    for limit in model.limits:
        rows = slice(start, start + len(limit.bounds))
        start = rows.stop
        checks.append((limit.name, excesses[rows], sizes[rows]))
    if closing is not None:
        excess = np.maximum(closing.low_m3 - under[-2] - volumes.low[-1], volumes.high[-1] - closing.high_m3 - over[-2])
        checks.append(("the closing band", excess, volume_size))
    violations = [
        f"it passes {name} by {excess.max():.6g}"
        for name, excess, size in checks
        if not (excess <= _TOLERANCE * size + 1e-9).all()
    ]
    sees_demand, sees_opening = visibility(model.periods, lag)
    if np.asarray(rule.demand_gains.any(axis=(1, 3)))[~sees_demand].any() or rule.opening_gains[~sees_opening].any():
        violations.append("it uses readings that its lag does not allow")
    if rule.demand_gains[..., ~model.metered].any():
        violations.append("it uses a demand that is not metered")
    peaks = power.high.max(axis=1, initial=0) @ [charge.price_per_kw for charge in model.peak_charges]
    return Certificate(flows, volumes, float(energy.high + peaks), model.cost_of(rule.nominal), tuple(violations))


def volumes_of(model: LinearModel, opening_m3: Array, controls: Array, drawn_m3: Array) -> Array:
    """The model's dynamics, for many cases or slopes along the last axis: periods × stores × cases."""
    volumes_m3 = model.B @ controls - drawn_m3
    for t in range(model.periods):
        volumes_m3[t] += model.A @ (volumes_m3[t - 1] if t else opening_m3)
    return np.asarray(volumes_m3)


def demand_slopes(model: LinearModel, rule: Rule, radius_m3: Array, columns: slice) -> tuple[Array, Array]:
    """The controls' and the volumes' slopes by the factors z of these demands."""
    radius_m3 = radius_m3[:, columns]
    controls = (rule.demand_gains[..., columns] * radius_m3).reshape(*model.cost.shape, -1)
    drawn_m3 = model.E[:, columns] @ np.diag(radius_m3.ravel()).reshape(*radius_m3.shape, -1)
    return controls, volumes_of(model, np.zeros(drawn_m3.shape[1:]), controls, drawn_m3)


def _envelopes(model: LinearModel, spread: Spread, rule: Rule) -> list[Envelope]:
    """Of the controls, the volumes, the limits' totals, the cost of energy, and the power under each peak charge."""
    power_kw = np.reshape([charge.power_kw for charge in model.peak_charges], (-1, *model.cost.shape))
    weights = model.limit_rows[0].tocsr()
    shapes = [model.cost.shape, model.c.shape, model.limit_rows[1].shape, (), power_kw.shape[:2]]

    def quantities(controls: Array, volumes_m3: Array) -> Array:
        flat = controls.reshape(model.cost.size, -1)
        power = np.einsum("ptc,tcf->ptf", power_kw, controls)
        parts = (flat, volumes_m3, weights @ flat, model.cost.ravel() @ flat, power)
        return np.concatenate([part.reshape(-1, flat.shape[1]) for part in parts])

    # Along the last axis: the nominal value, then the slopes by opening volume.
    band = rule.opening
    controls = np.concatenate([rule.nominal[..., None], rule.opening_gains * band.half_width_m3], axis=-1)
    drawn_m3 = np.zeros((*model.c.shape, controls.shape[-1]))
    drawn_m3[..., 0] = model.demand_m3 @ model.E.T - model.c
    opening_m3 = np.column_stack([band.centre_m3, np.diag(band.half_width_m3)])
    affine = quantities(controls, volumes_of(model, opening_m3, controls, drawn_m3))
    nominal, opening = affine[:, 0], np.abs(affine[:, 1:]).sum(axis=1)
    low, high = nominal - opening, nominal + opening
    for columns in spread.columns:
        rise, fall = spread.reach(quantities(*demand_slopes(model, rule, spread.radius_m3, columns)), columns)
        low, high = low - fall, high + rise
    parts = np.split(np.array([low, nominal, high]), np.cumsum([np.prod(shape, dtype=int) for shape in shapes[:-1]]), 1)
    return [Envelope(*part.reshape(3, *shape)) for part, shape in zip(parts, shapes, strict=True)]
