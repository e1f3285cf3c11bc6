"""A policy's guarantee, held against what EPANET did."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from analysis.simulation.validation import Validation
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Mask
from networks.stations import tanks_drawn
from networks.support.words import count, some
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.policy import PumpPolicy
from synthesis.policy import Policy

P = TypeVar("P", bound=Policy)
_ROUNDING = 1e-4  # of a period's demand


def audited(policy: P, run: Validation, where: str = "in EPANET") -> P:
    """Without the guarantee of each store that ran empty while the network's demand was inside that store's set."""
    if not run.complete_days or run.period_s != policy.period_s:
        return policy
    reasons, errors = {}, _demand_errors(run)
    opening_m3 = run.series["opening_m3"][:: DAY_S // run.period_s]
    names = [tank.name for tank in run.network.tanks]
    each = zip(policy.model.stores, policy.guaranteed_theta, _stores(policy, run), strict=True)
    for store, theta, (tanks, empty_days, least_m3) in each:
        if theta is None or not empty_days:
            continue
        inside = _inside(policy, errors, theta)
        # A store that opens too low has a day to come back.
        opened = opening_m3[:, np.isin(names, tanks)].sum(axis=1) >= least_m3
        covered = inside & (opened | np.append(False, inside[:-1]))
        if days := sorted(empty_days.intersection(np.compress(covered, run.complete_days).tolist())):
            reasons[store] = (
                f"it ran empty {where} on {count(len(days), 'day')}, first on day {days[0]}, "
                "although demand was inside the set"
            )
    return policy.withdrawing(reasons)


def on_tanks_left_out(network: Network, design: MpcDesign) -> dict[str, str]:
    """The stores whose pumps draw on a tank that the model does not have, with that as a reason."""
    model, drawn, reasons = design.model, tanks_drawn(network), {}
    modelled = {tank.name for store in model.stores for tank in store.tanks}
    for store, group in zip(*design.filled.nonzero(), strict=True):
        if tanks := sorted({tank for pump in model.groups[group].pumps for tank in drawn.get(pump, ())} - modelled):
            reasons[model.stores[store].name] = f"it draws on tank {some(tanks)}, which the policy does not control"
    return reasons


def _stores(policy: Policy, run: Validation) -> Iterator[tuple[list[str], set[int], float]]:
    """Of each: its tanks, the days on which it ran empty, and the least volume with which a day may open."""
    lows_m3 = policy.rule.opening.low_m3
    if not isinstance(policy, PumpPolicy):
        yield [tank.name for tank in run.network.tanks], run.days_with(["storage_empty"]), float(lows_m3.sum())
        return
    lows_m3 = lows_m3 - (policy.model.volume_min_m3 - policy.design.min_m3)[-1]
    for store, low_m3 in zip(policy.design.model.stores, lows_m3.tolist(), strict=True):
        tanks = [tank.name for tank in store.tanks]
        yield tanks, {each.day for each in run.log if each.kind == "tank_empty" and each.element in tanks}, low_m3


def _demand_errors(run: Validation) -> Array:
    """Days × periods: of the whole network, as shares of nominal."""
    starts_s = run.period_numbers() * run.period_s
    by_pattern = run.network.base_demands_m3h().items()
    nominal_m3h = sum(pattern.mean(starts_s, run.period_s) * bases.sum() for pattern, bases in by_pattern)
    nominal_m3 = np.asarray(nominal_m3h) * run.period_s / HOUR_S
    off_m3 = run.series["demand_m3"] - nominal_m3
    errors: Array = np.divide(off_m3, nominal_m3, out=0 * off_m3, where=nominal_m3 > 0)
    return errors.reshape(len(run.complete_days), -1)


def _inside(policy: Policy, errors: Array, theta: float) -> Mask:
    """Which days lie in the policy's set, scaled to this θ."""
    errors = np.sign(errors) * (np.abs(errors) - _ROUNDING).clip(0)
    boxed = np.abs(errors).max(axis=1) <= theta
    contains = getattr(policy.demands, "contains", None)
    if contains and theta and getattr(policy.demands, "periods", None) == errors.shape[1]:
        return np.asarray(contains(errors * policy.theta / theta))
    return np.asarray(boxed)
