"""What the single-tank rule makes of an operator's readings."""

import numpy as np

from analysis.readings.history import METER, History, When
from networks.profile import DAY_S, Array
from networks.support.display import VOLUME
from networks.support.errors import InputError
from networks.support.words import number, percent, some
from synthesis.controllers.single_tank import daily_policies
from synthesis.policy import Policy
from synthesis.robust.affine_policy import AffinePolicy
from synthesis.robust.controller import AffineController
from synthesis.single_tank.daily_prices import DailyPolicies


def flows_from_readings(
    policy: Policy, history: History, daily: DailyPolicies | None, when: When
) -> tuple[Array, Array, list[str]]:
    """For a day from the coming period: the stations' flows, and the storage at each period's edge; and warnings."""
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
    slack_m3 = METER * np.ptp([model.volume_min_m3, model.volume_max_m3])
    opening_m3, astray, was_read = stored_m3, set(), True
    for period, reading_m3, pumped_m3h in zip(range(start, history.last), storages_m3[1:], actual_m3h, strict=False):
        t, nominal_m3 = period % periods, float(controller.policy.model.demand_m3[period % periods, 0])
        gained_m3 = (
            controller.implied_demand_m3(0) - nominal_m3 if np.isnan(reading_m3) else float(reading_m3) - stored_m3
        )
        stored_m3, demand_m3 = stored_m3 + gained_m3, controller.implied_demand_m3(gained_m3)
        controller.observe(demand_m3)
        # A reading after a gap, or late in its period, does not say in which period the water went.
        is_timely = was_read and not (history.late_s and period == history.last - 1)
        beyond_m3 = np.sign(demand_m3 - nominal_m3) * max(abs(demand_m3 - nominal_m3) - slack_m3, 0)
        errors[t] = is_timely * beyond_m3 / (nominal_m3 or 1e-9)
        was_read = bool(np.isfinite(reading_m3))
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
    return *_ahead(controller, flows_m3h, stored_m3, history), warnings


def _ahead(
    controller: AffineController, flows_m3h: list[float], stored_m3: float, history: History
) -> tuple[Array, Array]:
    """If demand is nominal. A policy for a single horizon ends with that."""
    flows, storages_m3, periods = [flows_m3h], [stored_m3], controller.policy.model.periods
    for period in range(history.last, history.last + DAY_S // history.period_s):
        nominal_m3 = float(controller.policy.model.demand_m3[period % periods, 0])
        storages_m3.append(storages_m3[-1] + controller.implied_demand_m3(0) - nominal_m3)
        if len(flows) == DAY_S // history.period_s or not (controller.policy.cyclic or (period + 1) % periods):
            break
        controller.observe(nominal_m3)
        flows.append(controller.decide())
    return np.array(flows), np.array(storages_m3)


def _inside(policy: AffinePolicy, errors: Array) -> bool:
    if contains := getattr(policy.demands, "contains", None):
        return bool(contains(errors.reshape(max(policy.model.horizon_days, 1), -1)).all())
    return bool(np.abs(errors).max() <= policy.theta)
