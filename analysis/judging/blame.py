"""Which pumps and tanks a shortfall comes from. The pump at fault may be far from where a pressure falls."""

import numpy as np

from analysis.judging.comparison import Comparison, Shortfall
from analysis.simulation.solved import VACUUM_M
from analysis.simulation.validation import Validation
from networks.profile import DAY_S, Array

_WORST_PERIODS = 3
_RIDGE = 1e-3  # so that pumps which always run together share their effect


def pressure_lost_m(against: Comparison, shortfall: Shortfall) -> dict[tuple[str, str], float]:
    """For each ("pump", name) and ("tank", name): the pressure that it took from the junction in its worst periods.

    That is its effect, fitted to both runs, times how it differed from the rival's at that time of day. It is empty
    where the shortfall is not one of pressure.
    """
    run, rival = against.run, against.rival
    if shortfall.kind not in ("pressure", "fault") or shortfall.element not in run.monitored or not against.days:
        return {}
    column = run.monitored.index(shortfall.element)
    ours, theirs = _states(run), _states(rival)
    pressures_m = np.concatenate([each.series["pressures_m"][:, column] for each in (run, rival)])
    demands_m3 = np.concatenate([each.series["demand_m3"] for each in (run, rival)])
    real = pressures_m > VACUUM_M
    if real.sum() <= ours.shape[1]:
        return {}
    effects_m = _slopes(np.column_stack([np.vstack([ours, theirs]), demands_m3])[real], pressures_m[real])[:-1]
    per_day = DAY_S // run.period_s
    worst = np.argsort(pressures_m[: len(ours)], kind="stable")[:_WORST_PERIODS]
    usual = theirs.reshape(-1, per_day, theirs.shape[1]).mean(axis=0)
    lost_m = ((usual[worst % per_day] - ours[worst]) * effects_m).mean(axis=0)
    names = [*(("pump", name) for name in run.sources), *(("tank", tank.name) for tank in run.network.tanks)]
    return dict(zip(names, lost_m.tolist(), strict=True))


def emptied_tanks(against: Comparison, shortfall: Shortfall) -> list[str]:
    """Those that ran empty on the days of a fault, and seldom on other days."""
    run = against.run
    events = (event for event in run.log if (event.kind, event.element, event.detail) == shortfall.detail)
    days = {event.day for event in events}
    found = []
    for tank in run.network.tanks if days else ():
        empty = {event.day for event in run.log if (event.kind, event.element) == ("tank_empty", tank.name)}
        if 2 * len(empty & days) > len(days) and 2 * len(empty - days) <= run.days - len(days):
            found.append(tank.name)
    return found


def _states(run: Validation) -> Array:
    """Periods × (each pump's flow, then each tank's lowest fill)."""
    return np.hstack([run.series["flows_m3h"], run.lowest_fills()])


def _slopes(features: Array, values: Array) -> Array:
    spread = np.maximum(features.std(axis=0), 1e-9)
    scaled = (features - features.mean(axis=0)) / spread
    normal = scaled.T @ scaled / len(scaled) + _RIDGE * np.eye(len(spread))
    return np.asarray(np.linalg.solve(normal, scaled.T @ (values - values.mean()) / len(scaled)) / spread)
