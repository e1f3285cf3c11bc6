"""What a backtest found."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.backtest.recorded import Recorded
from analysis.backtest.runs import LevelFit, level_fits, levels_m
from analysis.backtest.zones import Zone
from analysis.judging.comparison import Comparison
from analysis.simulation.validation import Validation
from anytown.settings.model import Settings
from networks.epanet.engines import engine_version
from networks.network import Network
from networks.profile import DAY_S, HOUR_S
from networks.support.files import FORMAT, plain
from synthesis.policy import AnyPolicy

if TYPE_CHECKING:
    import pandas as pd

MOST_LEVEL_ERROR = 0.05  # of a tank's range, which is the reserve that a plan keeps by default
MOST_FLOW_ERROR = 0.05
_METER_ERROR = 0.02  # of a flow, as the classes of water meters allow


@dataclass(frozen=True, eq=False, repr=False)
class BacktestOutcome:
    """Costs are for a day. They are those of the model with its pumps fitted to the records."""

    network: Network
    settings: Settings
    recorded: Recorded
    start: datetime  # of the records' first day
    as_modelled: Validation  # the pumps as they ran, in the INP as it is; on a sample of the days if there are many
    as_recorded: Validation  # the same with the fitted pumps, on all days
    own_controls: Comparison | None  # of that with the INP's controls
    policy: AnyPolicy | None
    comparison: Comparison | None  # of the policy with the pumps as they ran
    notes: tuple[str, ...]
    fingerprint: str
    inputs: frozenset[Path] = frozenset()  # the files that were read, which no result may replace

    @property
    def demand_factor(self) -> float:
        """Recorded over modelled demand, in all zones whose demand is known."""
        return self.recorded.demand_factor()

    @property
    def recorded_cost(self) -> float:
        return self.as_recorded.mean_cost

    @property
    def policy_cost(self) -> float | None:
        return self.comparison.run.mean_cost if self.comparison else None

    @cached_property
    def level_fits(self) -> Mapping[str, LevelFit]:
        return level_fits(self.recorded, self.as_modelled)

    @property
    def poor_tanks(self) -> list[str]:
        return self._beyond_meters(self.level_fits)

    @property
    def poorly_fitted_tanks(self) -> list[str]:
        """Those that do not agree even with the pumps fitted."""
        return self._beyond_meters(level_fits(self.recorded, self.as_recorded))

    def _beyond_meters(self, fits: Mapping[str, LevelFit]) -> list[str]:
        """Where much water passes a small tank, a meter's own error moves its level far in half a day."""
        recorded, tanks = self.recorded, self.network.tanks
        allowed: dict[str, float] = {}
        for zone in recorded.zones:
            inflow_m3h = sum(abs(recorded.balance.flows_m3h[meter][recorded.counted].mean()) for meter in zone.inflows)
            drift = _METER_ERROR * 12 * inflow_m3h / (sum(tanks[at].usable_m3 for at in zone.tanks) or np.inf)
            allowed |= {tanks[at].name: MOST_LEVEL_ERROR + drift for at in zone.tanks}
        return [name for name, fit in fits.items() if fit.share > allowed[name]]

    @property
    def poor_meters(self) -> list[tuple[str, ...]]:
        checks = self.recorded.pumping.checks
        return [meter for meter, check in checks.items() if abs(check.flow_factor - 1) > MOST_FLOW_ERROR]

    @property
    def poor_zones(self) -> list[Zone]:
        """Those whose demand is out for good by over half of the band that a policy allows for."""
        recorded = self.recorded
        errors = {zone: (abs(recorded.demand_factor(zone) - 1), recorded.shape_error(zone)) for zone in recorded.known}
        return [zone for zone, each in errors.items() if max(each) > self.settings.theta / 2]

    @property
    def good_model(self) -> bool | None:
        """Whether it is good enough to plan on. None where nothing is against it, but a zone could not be checked."""
        if self.poor_tanks or self.poor_meters or self.poor_zones or self.as_modelled.broken_days:
            return False
        return None if any(zone.unknown and zone.tanks for zone in self.recorded.zones) else True

    @cached_property
    def demands_m3h(self) -> "pd.DataFrame":
        """Each zone's, by period. It is missing where the records have a gap."""
        recorded, period_s = self.recorded, self.settings.period_s
        per_period = period_s // recorded.grid.step_s
        gaps = np.where(recorded.counted & recorded.balance.is_known, 0, np.nan)
        by_zone = {zone.name: demands_m3 + gaps for zone, demands_m3 in recorded.balance.demands_m3.items()}
        columns = {name: each.reshape(-1, per_period).sum(axis=1) * HOUR_S / period_s for name, each in by_zone.items()}
        return self._frame(columns, np.arange(0, recorded.grid.days * DAY_S, period_s))

    @cached_property
    def tank_levels_m(self) -> "pd.DataFrame":
        """Recorded, and simulated in the INP as it is, at the end of each period."""
        days, recorded_m, simulated_m = levels_m(self.recorded, self.as_modelled)
        columns: dict[str, Any] = {}
        for at, tank in enumerate(self.network.tanks):
            columns |= {f"{tank.name} recorded": recorded_m[:, at], f"{tank.name} simulated": simulated_m[:, at]}
        return self._frame(columns, np.round(days * DAY_S))

    @cached_property
    def daily(self) -> "pd.DataFrame":
        """What each day cost as the pumps ran, under the INP's controls, and under the policy."""
        import pandas as pd

        runs = {"recorded_cost": self.as_recorded, "own_controls_cost": self.own_controls and self.own_controls.rival}
        runs["policy_cost"] = self.comparison and self.comparison.run
        table = pd.DataFrame({key: run.daily["cost"] for key, run in runs.items() if run and run.complete_days})
        return self._frame(table.to_dict("list"), (table.index.to_numpy() - 1 - self.recorded.first_day) * DAY_S)

    @cached_property
    def pumps(self) -> dict[str, dict[str, Any]]:
        """Pumps that share a meter share its factors."""
        pumping, recorded = self.recorded.pumping, self.recorded
        meters = {name: meter for meter in pumping.checks for name in meter}
        found = {}
        for at, pump in enumerate(self.network.pumps):
            check = pumping.checks.get(meters.get(pump.name, ()))
            hours = 24 * pumping.shares[recorded.counted, at].mean() if pump.name in recorded.logged else None
            found[pump.name] = {
                "flow_factor": check.flow_factor if check and hours else None,
                "speed_factor": check.speed if check else None,
                "hours": hours,
                "meter": "+".join(meters[pump.name]) if check else None,
            }
        return dict(plain(found))

    def summary(self) -> dict[str, Any]:
        recorded, own, against = self.recorded, self.own_controls, self.comparison
        zones = {
            zone.name: {
                "demand_factor": None if zone.unknown else recorded.demand_factor(zone),
                "shape_error": None if zone.unknown else recorded.shape_error(zone),
                "unknown": zone.unknown,
            }
            for zone in recorded.zones
        }
        table = {
            "format": FORMAT,
            "network": self.network.name,
            "engine": engine_version(self.network),
            "from": f"{self.start:%Y-%m-%d %H:%M}",
            "days": int(recorded.usable.sum()),
            "days_left_out": int((~recorded.usable).sum()),
            "good_model": self.good_model,
            "demand_factor": self.demand_factor,
            "zones": zones,
            "pumps": self.pumps,
            "tanks": {name: fit._asdict() for name, fit in self.level_fits.items()},
            "controls": [each._asdict() for each in recorded.contradictions],
            "recorded_cost": self.recorded_cost,
            "own_controls_cost": own and own.rival.mean_cost,
            "against_own_controls": own and own.summary(),
            "policy_cost": self.policy_cost,
            "validation": against and against.run.summary(),
            "comparison": against and against.summary(),
            "flows": recorded.balance.kind,
            "columns": recorded.grid.read.columns,
            "notes": self.notes,
        }
        return dict(plain(table))

    def _frame(self, columns: Mapping[str, Any], seconds: Any) -> "pd.DataFrame":
        import pandas as pd

        times = pd.DatetimeIndex([self.start + timedelta(seconds=int(each)) for each in seconds], name="time")
        return pd.DataFrame(dict(columns), index=times)
