"""A model of several stores, as measured for real pumps, and a policy followed on its own model."""

import numpy as np

from synthesis import Limit, LinearModel, PeakCharge
from synthesis.robust.controller import AffineController


def zones(count, *, tanks=2, combinations=3, periods=24, seed=0, hours_stored=10.0, peak_price=0.0):
    """A tree of zones, each with coupled tanks and a pump group that draws from the zone before it."""
    random, stores = np.random.default_rng(seed), count * tanks
    hours = np.arange(periods) * 24 / min(periods, 24) % 24
    mean_m3 = random.uniform(20, 200, stores)
    demand_m3 = np.outer(1 + 0.4 * np.sin((hours - 8) * np.pi / 12), mean_m3)
    tariff = np.where((hours < 7) | (hours >= 21), 0.06, np.where(hours >= 17, 0.25, 0.12))
    served_m3, parents = mean_m3.reshape(count, tanks).sum(axis=1), [(zone - 1) // 3 for zone in range(count)]
    for zone in range(count - 1, 0, -1):
        served_m3[parents[zone]] += served_m3[zone]
    effect, power_kw = np.zeros((count, tanks, count, combinations)), np.zeros((count, combinations))
    for zone, parent in enumerate(parents):
        lifted_m3 = 2.2 * served_m3[zone] * np.linspace(1, 0.4, combinations)
        effect[zone, :, zone] = np.outer(random.dirichlet([20] * tanks), lifted_m3)
        if parent >= 0:
            effect[parent, :, zone] = -np.outer(random.dirichlet([20] * tanks), lifted_m3)
        power_kw[zone] = 0.2 * lifted_m3 * np.linspace(1.2, 1, combinations)
    each, groups = np.ones((periods, 1)), np.kron(np.eye(count), np.ones(combinations))
    room_m3 = hours_stored * np.repeat(served_m3, tanks) / tanks * random.uniform(0.8, 1.2, stores)
    return LinearModel(
        period_hours=24 / min(periods, 24),
        stores=tuple(f"tank {at}" for at in range(stores)),
        controls=tuple(f"combination {at}" for at in range(count * combinations)),
        A=np.kron(np.eye(count), 0.7 * np.eye(tanks) + 0.29 / tanks),
        B=each[..., None] * effect.reshape(stores, -1),
        E=np.eye(stores),
        c=each * 0.005 * room_m3,
        demand_m3=demand_m3,
        cost=np.outer(tariff, power_kw),
        control_min=0 * each * power_kw.ravel(),
        control_max=each * np.ones(power_kw.size),
        volume_min_m3=0 * each * room_m3,
        volume_max_m3=each * room_m3,
        initial_m3=room_m3 / 2,
        limits=tuple(Limit(f"group {at}", each * group, np.ones(periods)) for at, group in enumerate(groups)),
        peak_charges=(PeakCharge(each * power_kw.ravel(), peak_price),) if peak_price else (),
    )


def follow(policy, demands, opening=None, **options):
    controller, rows = AffineController(policy, opening, **options), []
    volume = policy.model.initial_m3[0] if opening is None else opening
    for demand in demands:
        flow = sum(controller.decide())
        controller.observe(demand)
        volume += flow - demand
        rows.append((flow, volume, controller.departure_m3))
    return np.transpose(rows)
