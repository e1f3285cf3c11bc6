"""What the affine rule and the MPC make of an operator's readings."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from networks.profile import DAY_S, Array, Profile
from networks.support.display import VOLUME
from networks.support.errors import InputError
from networks.support.words import number, percent, some
from synthesis.controllers.single_tank import daily_policies
from synthesis.controllers.switching import FALLBACK_REASON
from synthesis.identification.surrogate import PumpModel
from synthesis.identification.tank_groups import membership
from synthesis.mpc.duty_rotation import DutyRotation
from synthesis.mpc.policy import PumpPolicy
from synthesis.mpc.switcher import Decision, Leg, PumpSwitcher
from synthesis.policy import Policy
from synthesis.robust.affine_policy import AffinePolicy
from synthesis.robust.controller import AffineController
from synthesis.single_tank.daily_prices import DailyPolicies
from synthesis.uncertainty.forecasts import DayForecast

When = Callable[[int], str]
_METER = 0.01  # of a store's range, by which readings may be out
_ASTRAY = 0.4  # of a period, by which a pump's running time may seem to differ from the setting


@dataclass(frozen=True, eq=False)
class History:
    """A row for each period from `first` to the coming one, with NaN for what was not read."""

    first: int
    volumes_m3: Array  # of each tank, at the period's start
    storage_m3: Array
    flows_m3h: Array  # of each pump or station, in the period
    period_s: int
    forecasts: Callable[[int], DayForecast] | None = None  # for each day

    @property
    def last(self) -> int:
        return self.first + len(self.storage_m3) - 1

    def extended(self, later: int = 0, earlier: int = 0) -> "History":
        """By so many periods without readings."""
        series = (self.volumes_m3, self.storage_m3, self.flows_m3h)
        padded = [np.pad(each, [(earlier, later), (0, 0)][: each.ndim], constant_values=np.nan) for each in series]
        return replace(
            self, first=self.first - earlier, volumes_m3=padded[0], storage_m3=padded[1], flows_m3h=padded[2]
        )


def flows_from_readings(
    policy: Policy, history: History, daily: DailyPolicies | None, when: When
) -> tuple[list[float], list[str]]:
    """Each station's flow in the coming period, and warnings."""
    model, periods, warnings = policy.model, policy.model.periods, []
    begins = history.last // periods * periods
    start = -(-history.first // periods) * periods if policy.cyclic else begins
    if min(start, begins) < history.first or start > history.last:
        start = begins
        warnings.append(
            f"Readings are missing from {when(begins)}, when the policy's horizon began, to {when(history.first)}."
        )
    if not policy.cyclic and len(history.storage_m3) > periods and np.isnan(history.storage_m3[start - history.first]):
        raise InputError(
            f"This policy is for a single horizon, and there is no reading for {when(start)}, when it began."
        )
    history = history.extended(earlier=max(history.first - start, 0))
    storages_m3, actual_m3h = history.storage_m3[start - history.first :], history.flows_m3h[start - history.first :]
    stored_m3 = float(np.nan_to_num(storages_m3[0], nan=policy.rule.opening.centre_m3[0]))
    first, first_m3, forecasts = start // periods, stored_m3, history.forecasts if model.horizon_days == 1 else None

    def of_horizon(later: int) -> Policy:
        assert daily is not None
        return daily.from_horizon(first, later, forecasts(first + later) if forecasts else None, first_m3)

    daily = daily or (daily_policies(policy, forecasting=True) if forecasts else None)
    controller = AffineController(policy, stored_m3, repriced=of_horizon if daily else None)
    flows_m3h, errors = controller.decide(), np.zeros(periods)
    slack_m3 = _METER * np.ptp([model.volume_min_m3, model.volume_max_m3])
    opening_m3, astray = stored_m3, set()
    for period, reading_m3, pumped_m3h in zip(range(start, history.last), storages_m3[1:], actual_m3h, strict=False):
        t, nominal_m3 = period % periods, float(controller.policy.model.demand_m3[period % periods, 0])
        gained_m3 = (
            controller.implied_demand_m3(0) - nominal_m3 if np.isnan(reading_m3) else float(reading_m3) - stored_m3
        )
        stored_m3, demand_m3 = stored_m3 + gained_m3, controller.implied_demand_m3(gained_m3)
        controller.observe(demand_m3)
        errors[t] = (
            np.sign(demand_m3 - nominal_m3) * max(abs(demand_m3 - nominal_m3) - slack_m3, 0) / (nominal_m3 or 1e-9)
        )
        off = np.abs(pumped_m3h - flows_m3h) * model.period_hours > 0.05 * nominal_m3 + slack_m3
        astray |= {name for name, differs in zip(model.controls, off, strict=True) if differs}
        if t == periods - 1:
            errors[:], opening_m3, astray = 0, stored_m3, set()
        flows_m3h = controller.decide()

    if daily and forecasts and (share := daily.for_forecasts.shares[begins // periods]) != 1:
        held = "has no rule" if share is None else f"has a rule for only {percent(share)} of its band"
        warnings.append(f"Today's forecast {held}, so demand within the band may be outside the guarantee.")
    if not _inside(today := controller.policy, errors):
        t = int(np.abs(errors).argmax())
        warnings.append(
            f"Demand has been outside the guarantee: about {errors[t]:+.0%} of nominal from {when(begins + t)}."
        )
    bands = [rule.opening for rule in (today.rules if start == begins else today.rules[:1])]
    if min(abs(band.excess_m3(np.array([opening_m3]))[0]) for band in bands) > slack_m3:
        band = f"{number(VOLUME(bands[0].low_m3[0]))} to {VOLUME.text(bands[0].high_m3[0])}"
        warnings.append(f"The tanks held {VOLUME.text(opening_m3)} at {when(begins)}, outside the guarantee's {band}.")
    if astray:
        warnings.append(f"Station {some(sorted(astray))} did not deliver its setting; the difference counts as demand.")
    if controller.departure_m3:
        warnings.append("This setting departs from the rule, to keep within the limits: it is outside the guarantee.")
    return flows_m3h, warnings


def _inside(policy: AffinePolicy, errors: Array) -> bool:
    if contains := getattr(policy.demands, "contains", None):
        return bool(contains(errors.reshape(max(policy.model.horizon_days, 1), -1)).all())
    return bool(np.abs(errors).max() <= policy.theta)


def switching_from_readings(
    policy: PumpPolicy, history: History, price: Profile | None, when: When
) -> tuple[list[Leg], list[str]]:
    """Which pumps run from when in the coming period, and warnings."""
    design, model = policy.design, policy.design.model
    if price is not None:
        design = replace(design, model=replace(model, prices=(price,) * len(model.prices)))
    inside = membership(model.stores, [tank.name for store in model.stores for tank in store.tanks]) > 0
    readings_m3 = np.transpose([history.volumes_m3[:, tanks].sum(axis=1) for tanks in inside.T])
    switcher, found = policy.switcher(design, history.first), dict[str, str]()
    allowed_m3 = policy.spread.radius_m3 + _METER * model.ranges_m3
    ran = _running_shares(model, history.flows_m3h)
    for row, period in enumerate(range(history.first, history.last + 1)):
        if history.forecasts and (not row or period % model.per_day == 0):
            switcher.foresee(history.forecasts(period // model.per_day))
        checked = np.isfinite(history.flows_m3h[row]).any() and period < history.last
        rotations = copy.deepcopy(switcher.rotations) if checked else []
        decision, t = switcher.decide(readings_m3[row]), period % model.per_day
        if period < history.last - model.per_day:
            found.clear()
        astray = _take_flows(switcher, rotations, decision, ran[row]) if checked else []
        if checked and not astray:
            astray = _take_volumes(switcher, decision, ran[row], readings_m3[row + 1], allowed_m3[t])
        if astray:
            found["astray"] = (
                f"Pump {some(astray)} did not run as set from {when(period)}; the flows are taken as true."
            )
        elif period < history.last:
            doubt = "" if checked else ", unless other pumps ran than were set (their flows would tell)"
            for store in np.flatnonzero(np.abs(readings_m3[row + 1] - decision.expected_m3) > allowed_m3[t]):
                off_m3 = decision.expected_m3[store] - readings_m3[row + 1, store]
                found[f"demand {store}"] = (
                    f"Demand on {model.stores[store].name} was outside the guarantee from {when(period)}: "
                    f"{VOLUME.text(abs(off_m3))} {'more' if off_m3 > 0 else 'less'} than expected{doubt}."
                )
    warnings = list(found.values())
    if decision.fallback:
        warnings.append(f"This setting comes from level control, which ignores prices. {FALLBACK_REASON}")
    if learnt := switcher.learnt():
        warnings.append(f"The readings show that {learnt}. The plan allows for that, but the guarantee does not.")
    if history.first > history.last - t:
        warnings.append(
            f"Readings are missing from {when(history.last - t)}, so today's earlier starts are not counted."
        )
    if (low := readings_m3[-1] < design.min_m3[t - 1] - _METER * model.ranges_m3).any():
        names = some(store.name for store, under in zip(model.stores, low, strict=True) if under)
        warnings.append(f"Under the least volume, and so outside the guarantee: {names}.")
    if policy.unguaranteed:
        warnings.append(f"The policy has no guarantee for {some(policy.unguaranteed)}.")
    return decision.legs, warnings


def _running_shares(model: PumpModel, flows_m3h: Array) -> Array:
    """About how much of each period each pump ran. A column of nothing but 0 and 1 is its state, not its flow."""
    most_m3h = dict(zip(model.pumps, model.flows_m3h.max(axis=0), strict=True))
    kinds = [kind for group in model.groups for kind in group.kinds]
    usual_m3h = np.array([max(most_m3h[name] for name in kind) for kind in kinds for _ in kind])
    states = (np.nan_to_num(flows_m3h).max(axis=0) <= 1) & (usual_m3h > 5)
    return np.asarray(flows_m3h / np.where(states, 1, np.maximum(usual_m3h, 1e-9)))


def _set_shares(model: PumpModel, decision: Decision) -> Array:
    seconds = np.diff([*(after_s for after_s, _ in decision.legs), model.period_s])
    running = np.array([[name in speeds for name in model.pumps] for _, speeds in decision.legs])
    return np.asarray(seconds @ running / model.period_s)


def _take_flows(switcher: PumpSwitcher, before: list[DutyRotation], decision: Decision, ran: Array) -> list[str]:
    """Where the flows show that other pumps ran than were set, put the controller right. Returns those pumps."""
    model, period, set_duties = switcher.model, switcher.period - 1, _set_shares(switcher.model, decision)
    astray = ((ran < 0.02) & (set_duties > _ASTRAY)) | ((set_duties == 0) & (ran > 0.1))
    running = {
        name for name, share in zip(model.pumps, np.where(astray, ran, set_duties), strict=True) if share > _ASTRAY
    }
    names = [name for name, off in zip(model.pumps, astray, strict=True) if off]
    duties = decision.duties.copy()
    for at, (rotation, group, span) in enumerate(zip(before, model.groups, model.spans, strict=True)):
        if set(names) & set(group.pumps):
            if period * model.period_s % DAY_S == 0:
                rotation.new_day()
            rotation.observe(running, period * model.period_s)
            switcher.rotations[at], duties[span] = rotation, np.arange(len(group.combinations)) == rotation.choice
    switcher.correct(duties - decision.duties)
    return names


def _take_volumes(
    switcher: PumpSwitcher, decision: Decision, ran: Array, readings_m3: Array, allowed_m3: Array
) -> list[str]:
    """Where pumps that ran longer or shorter than was set explain a surprising reading, put the controller right."""
    model, errors_m3 = switcher.model, readings_m3 - decision.expected_m3
    effects_m3 = switcher.design.linear.B[(switcher.period - 1) % model.per_day]
    shares, usual_m3h = _set_shares(model, decision), model.flows_m3h.max(axis=0)
    for group, span in zip(model.groups, model.spans, strict=True):
        ours = np.isin(model.pumps, group.pumps)
        planned_m3h = float(decision.duties[span] @ model.flows_m3h[span].sum(axis=1))
        if not planned_m3h or np.isnan(ran[ours]).any():
            continue
        change = np.zeros(len(decision.duties))
        change[span] = decision.duties[span] * (ran[ours] @ usual_m3h[ours] / planned_m3h - 1)
        change[span.start] -= change.sum()
        surprising = np.abs(errors_m3) > allowed_m3
        if surprising.any() and (np.abs(errors_m3 - effects_m3 @ change) <= allowed_m3)[surprising].all():
            switcher.correct(change)
            return [name for name, share in zip(model.pumps, shares * ours, strict=True) if share]
    return []
