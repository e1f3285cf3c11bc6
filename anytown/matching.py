"""Whether a policy that was solved earlier suits a network, and the settings that go with it."""

from collections.abc import Collection
from typing import Any

from anytown.settings import Settings, load_settings, merged
from networks.errors import InputError
from networks.network import Network
from networks.profile import HOUR_S, clock
from networks.stations import find_stations
from synthesis.layout import storage_zone
from synthesis.overrides import Overrides
from synthesis.policy import Policy


def origin_of(network: Network, settings: Settings) -> dict[str, Any]:
    """What a later validation needs to treat the stations as the policy's own run did."""
    given = settings.table(only_given=True)
    kept = {key: given[key] for key in (*Overrides.model_fields, "tariff", "objective", "smooth") if key in given}
    return {"network": network.name, "sha256": network.sha256, "settings": kept}


def fit_policy(
    policy: Policy, network: Network, given: Settings, keywords: Collection[str]
) -> tuple[Settings, list[str]]:
    """The settings to validate with, and notes. Those that were given win over those that the policy remembers."""
    model, origin, notes = policy.model, policy.origin, []
    _check_suits(policy, network)
    own = {"theta": policy.theta, "lag": policy.lag, "cyclic": policy.cyclic, "period_hours": model.period_hours}
    for key, value in own.items():
        if key in keywords and getattr(given, key) != value:
            hint = " To vary the demand, set temporal." if key == "theta" else ""
            raise InputError(f"settings: the policy was solved with {key} = {value}. Solve again to change it.{hint}")
    remembered = origin.get("settings", {"tank": {"initial_m3": float(model.initial_m3[0])}})
    if not origin:
        notes.append(f"The policy comes from a model by hand; the tanks start with its {model.initial_m3[0]:,.0f} m³.")
    elif origin.get("sha256") != network.sha256:
        notes.append(f"The policy was solved for {origin.get('network')}, whose content differs from this file's.")
    table = given.table(only_given=True)
    if not origin or table.get("tariff", remembered.get("tariff")) != remembered.get("tariff"):
        notes.append("The policy's own costs are at the prices that it was solved for, not at those of this run.")
    if round(model.clock_start_h * HOUR_S) != network.clock_start_s:
        starts = clock(model.clock_start_h * HOUR_S), clock(network.clock_start_s)
        notes.append(
            "The policy's first period is at {}, and runs here at {}, where the INP's day starts.".format(*starts)
        )
    return load_settings(None, **merged(merged(remembered, table), own)), notes


def _check_suits(policy: Policy, network: Network) -> None:
    model, remedy = policy.model, f"Solve a policy for {network.name}."
    storage_zone(network)
    names = [station.name for station in find_stations(network)]
    if len(names) != len(model.controls) or (policy.origin and set(names) != set(model.controls)):
        raise InputError(
            f"The policy sets {', '.join(model.controls)}, but the stations of {network.name} are "
            f"{', '.join(names)}. {remedy}"
        )
    if model.horizon_days < 1 or abs(model.horizon_hours / 24 - model.horizon_days) > 1e-9:
        raise InputError(f"The policy spans {model.horizon_hours:g} hours, and validation needs whole days. {remedy}")
    low_m3, high_m3 = network.storage_range_m3
    if not (network.can_hold(model.volume_min_m3.min()) and network.can_hold(model.volume_max_m3.max())):
        raise InputError(
            f"The policy stores from {model.volume_min_m3.min():,.1f} to {model.volume_max_m3.max():,.1f} m³, but the "
            f"tanks of {network.name} hold from {low_m3:,.1f} to {high_m3:,.1f} m³. {remedy}"
        )
