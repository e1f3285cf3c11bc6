"""Whether a policy that was solved earlier suits a network, and the settings that go with it."""

from collections.abc import Collection
from typing import Any

from anytown import inputs
from anytown.case import Case
from anytown.methods import method_of
from anytown.methods.protocol import Method
from anytown.settings.loading import load_settings, merged
from anytown.settings.model import Settings, keys_where
from anytown.stages import Plan
from networks.limits import Limits
from networks.network import Network
from networks.profile import HOUR_S, clock
from networks.support.display import VOLUME
from networks.support.errors import InputError
from networks.support.files import plain
from synthesis.mpc.policy_file import tank_table
from synthesis.policy import AnyPolicy
from synthesis.single_tank.aggregate import daily_prices
from synthesis.uncertainty.sets import Box


def origin_of(case: Case, method: Method[Any], plan: Plan) -> dict[str, Any]:
    """What a later validation needs to treat the network as the policy's own run did, and `next` to read its tanks."""
    network, settings, injectors = case.network, case.settings, plan.modelled.injectors
    given = settings.table(only_given=True)
    keys = [*keys_where(lambda about: about.remembered and about.is_for(method.family)), *method.remembered]
    origin: dict[str, Any] = {"network": network.name, "sha256": network.sha256}
    origin["settings"] = {key: given[key] for key in keys if key in given}
    origin["tanks"] = [tank_table(tank) for tank in network.tanks]
    if first_day := network.start_date or (settings.forecasting and settings.start_date):
        origin["start_date"] = first_day.isoformat()
    if settings.forecasting and network.demand_cycle_days > 1:
        origin["weekdays_m3"] = inputs.demands(network, settings).weekdays_m3
    if injectors:
        origin["duties"] = {each.station.name: [each.lift_m, each.efficiency] for each in injectors}
        origin["kwh_per_m3"] = {each.station.name: each.kwh_per_m3(network.specific_gravity) for each in injectors}
        if (prices := daily_prices(network, injectors, settings, plan.policy.horizon_days)).costs:
            origin["daily_prices"] = prices.table()
    return dict(plain(origin))


def fit_policy(
    policy: AnyPolicy, network: Network, given: Settings, keywords: Collection[str]
) -> tuple[Settings, list[str]]:
    """The settings to validate with, and notes. Those that were given win over those that the policy remembers."""
    rule, origin, notes = policy.affine, policy.origin, []
    own: dict[str, Any] = {"period_hours": policy.period_s / HOUR_S}
    own |= {"lag": rule.lag, "cyclic": rule.cyclic} if rule else {}
    if rule and isinstance(rule.demands, Box):
        own |= {} if given.uncertainty else {"theta": rule.theta}  # with fitted days, θ has no part in the run
    elif rule and "theta" in keywords:
        raise InputError(
            "settings: the policy was solved for a set, not for a theta. To vary the demand, set temporal."
        )
    method = method_of(policy)
    own |= method.check(policy, network)
    if given.mode not in ("auto", method.mode) or given.method not in (None, method.name):
        raise InputError(
            f"settings: the policy was solved for mode {method.mode}, by {method.name}. Solve again to change it."
        )
    for key, value in own.items():
        if key in keywords and getattr(given, key) != value:
            hint = " To vary the demand, set temporal." if key == "theta" else ""
            raise InputError(f"settings: the policy was solved with {key} = {value}. Solve again to change it.{hint}")
    remembered = origin.get("settings", {"tank": {"initial_m3": float(rule.model.initial_m3[0])}} if rule else {})
    if rule and not origin:
        initial_m3 = rule.model.initial_m3[0]
        notes.append(
            f"The policy comes from a model by hand; the tanks start with its {VOLUME.text(initial_m3, ',.0f')}."
        )
    elif origin.get("sha256") != network.sha256:
        notes.append(f"The policy was solved for {origin.get('network')}, whose content differs from this file's.")
    table = given.table(only_given=True)
    if not origin or table.get("tariff", remembered.get("tariff")) != remembered.get("tariff"):
        made = "The policy's own costs are at" if rule else "The policy follows"
        notes.append(f"{made} the prices that it was solved for, not{' at' * bool(rule)} those of this run.")
    if rule and policy.clock_start_s != network.clock_start_s:
        starts = clock(policy.clock_start_s), clock(network.clock_start_s)
        notes.append(
            "The policy's first period is at {}, and runs here at {}, where the INP's day starts.".format(*starts)
        )
    table = merged(remembered, table)
    defaults = Limits().model_dump()  # that a policy was solved with one does not make it the user's own limit
    fixed = {key: value for key, value in own.items() if key in table or key not in defaults or value != defaults[key]}
    return load_settings(None, **merged(table, fixed)), notes
