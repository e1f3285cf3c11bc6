"""Whether a policy that was solved earlier suits a network, and the settings that go with it."""

from collections.abc import Collection
from dataclasses import asdict
from typing import Any

from anytown.result import Result
from anytown.settings import Settings, load_settings, merged
from networks.errors import InputError
from networks.files import plain
from networks.network import Network
from networks.profile import clock
from networks.stations import find_stations
from networks.words import some
from synthesis.injection.aggregate import daily_prices
from synthesis.injection.layout import storage_zone
from synthesis.injection.measure import Duty
from synthesis.overrides import Overrides
from synthesis.policy import Policy
from synthesis.pumps.policy import PumpPolicy
from synthesis.uncertainty import Box

_REMEMBERED = (
    *Overrides.model_fields,
    "tariff",
    "start_date",
    "objective",
    "smooth",
    "uncertainty",
    "district",
    "set",
    "service",
    "service_pressure_m",
    "service_fill",
)
_FOR_PUMPS = ("max_starts", "min_run_minutes", "keep_controls", "zone_theta", "min_pressure")


def origin_of(result: Result) -> dict[str, Any]:
    """What a later validation needs to treat the network as the policy's own run did, and `next` to read its tanks."""
    network, policy, given = result.network, result.policy, result.settings.table(only_given=True)
    assert network is not None
    assert policy is not None
    keys = (*_REMEMBERED, *_FOR_PUMPS) if isinstance(policy, PumpPolicy) else _REMEMBERED
    origin: dict[str, Any] = {
        "network": network.name,
        "sha256": network.sha256,
        "settings": {k: given[k] for k in keys if k in given},
    }
    origin["tanks"] = [asdict(tank) for tank in network.tanks]
    if network.start_date:
        origin["start_date"] = network.start_date.isoformat()
    if result.injectors:
        origin["duties"] = {each.station.name: [each.lift_m, each.efficiency] for each in result.injectors}
        origin["kwh_per_m3"] = {e.station.name: e.kwh_per_m3(network.specific_gravity) for e in result.injectors}
        if (prices := daily_prices(network, result.injectors, result.settings, policy.model.horizon_days)).costs:
            origin["daily_prices"] = prices.table()
    return dict(plain(origin))


def known_duties(policy: Policy | None, network: Network) -> dict[str, Duty]:
    """The stations' lift and efficiency, where the policy was solved for this very file."""
    if policy is None or policy.origin.get("sha256") != network.sha256:
        return {}
    try:
        duties = {name: Duty(float(lift_m), float(share)) for name, (lift_m, share) in policy.origin["duties"].items()}
    except (KeyError, TypeError, ValueError, AttributeError):
        return {}
    return {name: duty for name, duty in duties.items() if duty.lift_m > 0 and 0 < duty.efficiency <= 1}


def fit_policy(
    policy: Policy, network: Network, given: Settings, keywords: Collection[str]
) -> tuple[Settings, list[str]]:
    """The settings to validate with, and notes. Those that were given win over those that the policy remembers."""
    model, origin, notes = policy.model, policy.origin, []
    own: dict[str, Any] = {"lag": policy.lag, "cyclic": policy.cyclic, "period_hours": model.period_hours}
    if isinstance(policy.demands, Box):
        own |= {} if given.uncertainty else {"theta": policy.theta}  # with fitted days, θ has no part in the run
    elif "theta" in keywords:
        raise InputError(
            "settings: the policy was solved for a set, not for a theta. To vary the demand, set temporal."
        )
    if isinstance(policy, PumpPolicy):
        _check_pumps(policy, network)
        own |= {"max_starts": policy.strategy.max_starts, "min_run_minutes": policy.strategy.min_run_s // 60}
    else:
        _check_suits(policy, network)
    mode = "pumps" if isinstance(policy, PumpPolicy) else "injection"
    if given.mode not in ("auto", mode):
        raise InputError(f"settings: the policy was solved for mode {mode}. Solve again to change it.")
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
    if model.clock_start_s != network.clock_start_s:
        starts = clock(model.clock_start_s), clock(network.clock_start_s)
        notes.append(
            "The policy's first period is at {}, and runs here at {}, where the INP's day starts.".format(*starts)
        )
    return load_settings(None, **merged(merged(remembered, table), own)), notes


def _check_pumps(policy: PumpPolicy, network: Network) -> None:
    model, remedy = policy.strategy.model, f"Solve a policy for {network.name}."
    if missing := [name for name in model.pumps if name not in {pump.name for pump in network.pumps}]:
        raise InputError(f"The policy switches pump {some(missing)}, which {network.name} does not have. {remedy}")
    tanks = {tank.name: tank for tank in network.tanks}
    for tank in (tank for store in model.stores for tank in store.tanks):
        theirs = tanks.get(tank.name)
        if (
            theirs is None
            or max(abs(theirs.min_m3 - tank.min_m3), abs(theirs.max_m3 - tank.max_m3)) > 0.01 * tank.max_m3
        ):
            raise InputError(
                f"The policy is for a tank {tank.name} of {tank.min_m3:,.1f} to {tank.max_m3:,.1f} m³, which "
                f"{network.name} does not have. {remedy}"
            )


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
