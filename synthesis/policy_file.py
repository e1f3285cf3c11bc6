"""A policy as JSON."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from networks.profile import Array
from networks.support.errors import InputError
from synthesis.arrays import frozen_array
from synthesis.model import UNBOUNDED, Limit, LinearModel, PeakCharge
from synthesis.robust.affine_policy import AffinePolicy
from synthesis.robust.relaxation import Relaxation
from synthesis.robust.rule import Rule, VolumeBand
from synthesis.uncertainty.daily_sets import DailySet
from synthesis.uncertainty.set_file import set_from_table
from synthesis.uncertainty.sets import Box

P = TypeVar("P", bound=AffinePolicy)
_MODEL_KEYS = (
    *("period_hours", "stores", "controls", "A", "B", "E", "c", "demand_m3", "cost"),
    *("control_min", "control_max", "volume_min_m3", "volume_max_m3", "initial_m3", "clock_start_h"),
)
_CHARGE_KEYS, _RELAXATION_KEYS = ("power_kw", "price_per_kw"), ("error_m3", "scales", "shares", "slack_m3")
_REMEDY = "Use a policy.json as `anytown solve` wrote it."


def policy_table(policy: AffinePolicy) -> dict[str, Any]:
    if not isinstance(policy.demands, Box | DailySet):
        raise InputError(
            f"A policy for a {type(policy.demands).__name__} cannot be saved, only one for anytown's sets."
        )
    table = {
        "kind": "policy",
        "uncertainty": policy.demands.table(),
        "lag": policy.lag,
        "cyclic": policy.cyclic,
        "worst_cost": policy.worst_cost,
        "expected_cost": policy.expected_cost,
        "origin": dict(policy.origin),
        "model": _model_table(policy.model, compact=policy.tolerance is not None),
        "rule": _rule_table(policy.rule, compact=policy.tolerance is not None),
        "lead_in": _rule_table(policy.lead_in, compact=False) if policy.lead_in else None,
    }
    if policy.tolerance:
        table |= {"memory": policy.memory, "tolerance": keyed(policy.tolerance, *_RELAXATION_KEYS)}
    if policy.withdrawn:
        table["withdrawn"] = dict(policy.withdrawn)
    return table


@contextmanager
def naming_damage(source: object) -> Iterator[None]:
    """Whatever a damaged table raises becomes an error that names its file."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{source}: the entry {error} is missing. {_REMEDY}") from None
    except (TypeError, ValueError, IndexError, OverflowError, ZeroDivisionError) as error:
        raise InputError(f"{source}: the policy is damaged: {str(error).rstrip('.')}. {_REMEDY}") from None


def policy_from_table(table: Mapping[str, Any], source: object, kind: type[P]) -> P:
    """The policy of a `policy_table`, with its guarantee checked again. Errors name `source`."""
    if not isinstance(table, Mapping) or table.get("kind") != "policy":
        raise InputError(f"{source}: this is not a policy. {_REMEDY}")
    with naming_damage(source):
        policy = _policy(table, kind)
        violations = policy.violations
    if violations:
        raise InputError(f"{source}: the policy does not keep its guarantee: {'; '.join(violations)}. {_REMEDY}")
    return policy


def keyed(value: object, *keys: str) -> dict[str, Any]:
    """These attributes under their own names. A file's keys are listed, so that no rename or new field changes them."""
    return {key: getattr(value, key) for key in keys}


def _model_table(model: LinearModel, compact: bool) -> dict[str, Any]:
    table = keyed(model, *_MODEL_KEYS) | {"B": sparse_table(model.B) if compact else model.B}
    table |= {key: _bounds(getattr(model, key)) for key in UNBOUNDED}
    table["limits"] = [
        {
            "name": each.name,
            "weights": sparse_table(each.weights) if compact else each.weights,
            "bounds": _bounds(each.bounds),
        }
        for each in model.limits
    ]
    if not model.metered.all():
        table["metered"] = model.metered.tolist()
    charges = [keyed(charge, *_CHARGE_KEYS) for charge in model.peak_charges]
    return table | {"peak_charges": charges} if charges else table


def _bounds(bounds: Array) -> Any:
    """JSON has no infinity, so that is written as the text "inf" or "-inf"."""
    finite = np.isfinite(bounds)
    return bounds if finite.all() else np.where(finite, bounds.astype(object), bounds.astype(str)).tolist()


def _rule_table(rule: Rule, compact: bool) -> dict[str, Any]:
    gains = {"demand_gains": rule.demand_gains, "opening_gains": rule.opening_gains}
    saved = {key: sparse_table(values) if compact else values for key, values in gains.items()}
    return {"opening": keyed(rule.opening, "low_m3", "high_m3"), "nominal": rule.nominal, **saved}


def sparse_table(array: Array) -> dict[str, Any]:
    """The entries that are not zero, and their places counted row by row."""
    places = np.flatnonzero(array)
    return {"at": places.tolist(), "values": np.ravel(array)[places]}


def read_array(saved: Any, shape: tuple[int, ...], what: str) -> Array:
    if not isinstance(saved, Mapping):
        return frozen_array(saved, shape, what)
    array = np.zeros(shape)
    array.put(saved["at"], frozen_array(saved["values"], (len(saved["at"]),), what))
    array.flags.writeable = False
    return array


def _policy(table: Mapping[str, Any], kind: type[P]) -> P:
    lag, cyclic, memory = table["lag"], table["cyclic"], table.get("memory")
    if not (lag is None or (type(lag) is int and lag >= 1)) or not isinstance(cyclic, bool):
        raise ValueError("lag should be null or 1 or more, and cyclic true or false")
    if not (memory is None or (type(memory) is int and memory >= (lag or 1))):
        raise ValueError("memory should be null or at least the lag")
    demands, model = set_from_table(table["uncertainty"], "uncertainty"), _model(table["model"])
    lead_in = _rule(table["lead_in"], model) if table["lead_in"] else None
    tolerance = _tolerance(table["tolerance"], model) if "tolerance" in table else None
    rule = _rule(table["rule"], model)
    withdrawn = dict(table.get("withdrawn", {}))
    if not all(name in model.stores and isinstance(why, str) for name, why in withdrawn.items()):
        raise ValueError("withdrawn should give a reason for each of some stores")
    return kind(model, demands, lag, cyclic, rule, lead_in, dict(table["origin"]), memory, tolerance, withdrawn)


def _model(table: dict[str, Any]) -> LinearModel:
    stores, controls, periods = tuple(table["stores"]), tuple(table["controls"]), len(table["demand_m3"])
    limits = tuple(
        Limit(
            each["name"],
            read_array(each["weights"], (periods, len(controls)), "weights"),
            np.array(each["bounds"], float),
        )
        for each in table["limits"]
    )
    read: dict[str, Any] = {
        "stores": stores,
        "controls": controls,
        "B": read_array(table["B"], (periods, len(stores), len(controls)), "The model's B"),
        "limits": limits,
        "peak_charges": tuple(PeakCharge(**each) for each in table.get("peak_charges", ())),
    }
    given = {key: table[key] for key in _MODEL_KEYS if key != "clock_start_h"} | table | read
    model = LinearModel(**given)
    # A file has every array in full, so one that had to be broadcast is damaged.
    for key in _MODEL_KEYS:
        if np.shape(given.get(key, 0.0)) != np.shape(getattr(model, key)):
            raise ValueError(f"the model's {key} should have the shape {np.shape(getattr(model, key))}")
    return model


def _rule(table: dict[str, Any], model: LinearModel) -> Rule:
    each, stores = model.cost.shape, model.initial_m3.shape
    shapes = {"nominal": each, "demand_gains": each + model.demand_m3.shape, "opening_gains": each + stores}
    band = VolumeBand(*(frozen_array(table["opening"][key], stores, key) for key in ("low_m3", "high_m3")))
    return Rule(band, **{key: read_array(table[key], shape, key) for key, shape in shapes.items()})


def _tolerance(table: dict[str, Any], model: LinearModel) -> Relaxation:
    stores = model.initial_m3.shape
    shapes = dict.fromkeys(("error_m3", "scales", "shares"), stores) | {"slack_m3": (2, model.periods + 2, *stores)}
    arrays = {key: frozen_array(table[key], shape, key) for key, shape in shapes.items()}
    if min(array.min() for array in arrays.values()) < 0:
        raise ValueError("the numbers of its tolerance should be from 0 up")
    return Relaxation(**arrays)
