"""What a study found."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from analysis.validation import Validation
from anytown.settings import PathArgument, Settings
from networks.files import FORMAT, plain
from networks.network import Network
from networks.profile import clock
from synthesis.aggregate import Injector
from synthesis.model import LinearModel
from synthesis.policy import Policy
from synthesis.solve import ideal_cost


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A stage that did not run leaves None. `print` shows the summary for people, `summary()` that for programs."""

    command: str
    name: str
    settings: Settings
    fingerprint: str | None  # of all inputs; None for a user's controller, whose code we cannot see
    seconds: dict[str, float]
    network: Network | None = None
    model: LinearModel | None = None
    injectors: tuple[Injector, ...] = ()
    unfit: tuple[str, ...] = ()  # why one tank is no fair picture
    policy: Policy | None = None
    validation: Validation | None = None
    baseline: Validation | None = None
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        from anytown.overview import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return f"<Result of {self.command} on {self.name}: {self.validation or self.policy or self.network}>"

    def noting(self, *notes: str) -> "Result":
        return replace(self, notes=self.notes + notes)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        validation = self.validation and self.validation.summary()
        if validation and self.validation and self.baseline:
            validation["failed_days_beyond_baseline"] = self.validation.failed_days_beyond(self.baseline)
        table = {
            "format": FORMAT,
            "mode": self._mode(),
            "network": self._network(),
            "reduction": self._reduction(),
            "policy": self._policy,
            "validation": validation,
            "baseline": self.baseline and self.baseline.summary(),
            "seconds": self.seconds,
            "notes": self.notes,
        }
        return dict(plain(table))

    def save(self, folder: PathArgument, *, overwrite: bool = False) -> Path:
        """Write the run's folder. Other results in it are replaced only with `overwrite`."""
        from anytown.run_folder import save_run

        return save_run(self, Path(folder), overwrite)

    def _mode(self) -> str | None:
        if self.unfit:
            return None
        return "pumps" if self.validation and self.validation.switches_pumps else "injection"

    def _network(self) -> dict[str, Any] | None:
        network = self.network
        if network is None:
            return None
        return {
            "name": network.name,
            "junctions": len(network.junctions),
            "tanks": len(network.tanks),
            "pumps": len(network.pumps),
            "reservoirs": len(network.reservoirs),
            "daily_demand_m3": network.daily_demand_m3,
            "usable_storage_m3": network.usable_storage_m3,
            "flow_units": network.units.flow,
            "day_starts": clock(network.clock_start_s),
        }

    def _reduction(self) -> dict[str, Any] | None:
        model = self.model
        if model is None:
            return {"fair": False, "reasons": self.unfit} if self.unfit else None
        sources: dict[str, dict[str, Any]] = {
            name: {"max_flow_m3h": model.control_max[:, at], "cost_per_m3": model.cost[:, at] / model.period_hours}
            for at, name in enumerate(model.controls)
        }
        names = [each.station.name for each in self.injectors]
        for name, each in zip(names if set(names) == set(sources) else sources, self.injectors, strict=False):
            sources[name] |= {"lift_m": each.lift_m, "efficiency": each.efficiency}
        return {
            "fair": True,
            "period_hours": model.period_hours,
            "demand_m3": model.demand_m3.sum(axis=1),
            "min_m3": model.volume_min_m3.sum(axis=1).min(),
            "max_m3": model.volume_max_m3.sum(axis=1).max(),
            "initial_m3": model.initial_m3.sum(),
            "stations": sources,
        }

    @cached_property
    def _policy(self) -> dict[str, Any] | None:
        policy = self.policy
        if policy is None:
            return None
        days = policy.model.horizon_hours / 24 if self.network else 1
        opening = policy.rule.opening
        return {
            "theta": policy.theta,
            "lag": policy.lag,
            "cyclic": policy.cyclic,
            "worst_cost": policy.worst_cost / days,
            "expected_cost": policy.expected_cost / days,
            "ideal_cost": ideal_cost(policy.model, cyclic=policy.cyclic) / days,
            "horizon_hours": policy.model.horizon_hours,
            "opening_m3": [opening.low_m3.sum(), opening.high_m3.sum()],
            "closing_m3": policy.certificate.volumes_m3.nominal[-1].sum(),
        }
