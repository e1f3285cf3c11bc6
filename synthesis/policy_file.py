"""A policy as JSON."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from networks.errors import InputError
from networks.files import read_json, write_json
from synthesis.model import Limit, LinearModel, frozen_array
from synthesis.policy import Policy
from synthesis.rule import Band, Rule
from synthesis.uncertainty import Box


def policy_table(policy: Policy) -> dict[str, Any]:
    if not isinstance(policy.demands, Box):
        raise InputError(f"A policy for a {type(policy.demands).__name__} cannot be saved, only one for a Box.")
    return {
        "kind": "policy",
        "uncertainty": {"kind": "box", "theta": policy.theta},
        "lag": policy.lag,
        "cyclic": policy.cyclic,
        "worst_cost": policy.worst_cost,
        "expected_cost": policy.expected_cost,
        "origin": dict(policy.origin),
        "model": asdict(policy.model),
        "rule": asdict(policy.rule),
        "lead_in": asdict(policy.lead_in) if policy.lead_in else None,
    }


def write_policy(policy: Policy, path: str | PathLike[str]) -> None:
    write_json(Path(path), policy_table(policy))


def read_policy(path: str | PathLike[str]) -> Policy:
    table = read_json(Path(path))
    remedy = "Use a policy.json as `anytown solve` wrote it."
    if table.get("kind") != "policy":
        raise InputError(f"{path}: this is not a policy. {remedy}")
    try:
        policy = _policy(table)
        violations = policy.violations
    except KeyError as error:
        raise InputError(f"{path}: the entry {error} is missing. {remedy}") from None
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path}: the policy is damaged: {str(error).rstrip('.')}. {remedy}") from None
    if violations:
        raise InputError(f"{path}: the policy does not keep its guarantee: {'; '.join(violations)}. {remedy}")
    return policy


def _policy(table: dict[str, Any]) -> Policy:
    lag, cyclic, entries = table["lag"], table["cyclic"], table["model"]
    if not (lag is None or (type(lag) is int and lag >= 1)) or not isinstance(cyclic, bool):
        raise ValueError("lag should be null or 1 or more, and cyclic true or false")
    if table["uncertainty"]["kind"] != "box":
        raise ValueError(f"the uncertainty set {table['uncertainty']['kind']!r} is not known")
    limits = tuple(
        Limit(limit["name"], np.array(limit["weights"], dtype=float), np.array(limit["bounds"], dtype=float))
        for limit in entries["limits"]
    )
    names = {key: tuple(entries[key]) for key in ("stores", "controls")}
    model = LinearModel(**{**entries, **names, "limits": limits})
    lead_in = _rule(table["lead_in"], model) if table["lead_in"] else None
    demands = Box(table["uncertainty"]["theta"])
    return Policy(model, demands, lag, cyclic, _rule(table["rule"], model), lead_in, dict(table["origin"]))


def _rule(table: dict[str, Any], model: LinearModel) -> Rule:
    each, stores = model.cost.shape, model.initial_m3.shape
    shapes = {"nominal": each, "demand_gains": each + model.demand_m3.shape, "opening_gains": each + stores}
    band = Band(*(frozen_array(table["opening"][key], stores, key) for key in ("low_m3", "high_m3")))
    return Rule(band, **{key: frozen_array(table[key], shape, key) for key, shape in shapes.items()})
