"""What a study found."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.comparison import Comparison, water_price
from analysis.health import Health
from analysis.symptoms import flaw
from analysis.validation import Validation
from anytown.settings import PathArgument, Settings
from networks.files import FORMAT, plain
from networks.network import Network
from networks.profile import clock
from synthesis.daily_sets import DailySet
from synthesis.errors import SolverError
from synthesis.injection.aggregate import Injector
from synthesis.model import LinearModel
from synthesis.policy import Policy
from synthesis.pumps.policy import PumpPolicy
from synthesis.solve import ideal_cost
from synthesis.uncertainty import Box

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RIVAL_KEYS = ("baseline", "reference", "fixed_schedule")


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
    mode: str | None = None  # injection or pumps
    mode_reason: str | None = None
    measured: Mapping[str, Any] | None = None  # the stores, the pump groups and the error of the measured model
    fixed_schedule: Validation | None = None
    health: Health | None = None
    reference: Validation | None = None  # of tank-level controls, where the INP's own will not do as a rival

    def __str__(self) -> str:
        from anytown.reports.overview import describe

        return describe(self)

    def __repr__(self) -> str:
        return f"<Result of {self.command} on {self.name}: {self.validation or self.policy or self.network}>"

    def _repr_html_(self) -> str:
        from anytown.reports.run_page import notebook_page

        return notebook_page(self).html(whole=False)

    def noting(self, *notes: str) -> "Result":
        return replace(self, notes=self.notes + notes)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - started

    @cached_property
    def comparison(self) -> Comparison | None:
        """With the INP's own controls."""
        return self._comparisons.get("baseline")

    @cached_property
    def against(self) -> str | None:
        """The rival that the verdict uses: baseline, reference, or None where neither is a working system."""
        working = [key for key, each in self._comparisons.items() if each.rival_flaw is None]
        return next((key for key in ("reference", "baseline") if key in working), None)

    @property
    def fair_comparison(self) -> Comparison | None:
        """With the rival that the verdict uses."""
        return self._comparisons.get(self.against or "")

    @cached_property
    def verdict(self) -> list[str]:
        """The outcome in plain sentences, the headline first."""
        from anytown.verdict import verdict

        return verdict(self)

    @cached_property
    def _comparisons(self) -> dict[str, Comparison]:
        rivals = {key: run for key in RIVAL_KEYS if (run := getattr(self, key))}
        if self.validation is None:
            return {}
        health, standard = self.health or Health(), self.settings.service_standard()
        flaws = {key: flaw(run) for key, run in rivals.items() if key != "fixed_schedule"}
        flaws["baseline"] = health.own_flaw or flaws.get("baseline")
        # What a rival pays to push against full tanks says nothing about the worth of water.
        price = water_price(self.validation, *(run for key, run in rivals.items() if not flaws.get(key)))
        price = price or water_price(*rivals.values())
        return {
            key: Comparison(self.validation, run, price, health.standing, standard, flaws.get(key))
            for key, run in rivals.items()
        }

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        validation = self.validation and self.validation.summary()
        if validation and self.validation and self.baseline:
            validation["failed_days_beyond_baseline"] = self.validation.failed_days_beyond(self.baseline)
        table = {
            "format": FORMAT,
            "verdict": " ".join(self.verdict) or None,
            "mode": self.mode,
            "mode_reason": self.mode_reason,
            "network": self._network(),
            "health": self.health and self.health.summary(),
            "reduction": self._reduction(),
            "measured": self.measured,
            "policy": self.planned,
            "validation": validation,
            "baseline": self.baseline and self.baseline.summary(),
            "reference": self.reference and self.reference.summary(),
            "reference_controls": self._reference_controls(),
            "fixed_schedule": self.fixed_schedule and self.fixed_schedule.summary(),
            "comparison": self._comparison(),
            "seconds": {stage: s for stage, s in self.seconds.items() if stage not in ("comparison", "health")},
            "notes": self.notes,
        }
        return dict(plain(table))

    def figures(self) -> dict[str, "Figure"]:
        """The report's charts as new Matplotlib figures, by the names of their files. pyplot knows none of them."""
        from anytown.reports.run_page import run_charts

        return {name: chart.figure() for name, chart in run_charts(self).items()}

    def save(self, folder: PathArgument, *, overwrite: bool = False) -> Path:
        """Write the run's folder. Other results in it are replaced only with `overwrite`."""
        from anytown.run_folder import save_run

        return save_run(self, Path(folder), overwrite)

    def export(self, day: int, path: PathArgument, *, overwrite: bool = False) -> Path:
        """Write a simulated day (the first is 1) as an INP that stock EPANET replays."""
        from anytown.exporting import export_result

        return export_result(self, day, Path(path), overwrite)

    def _comparison(self) -> dict[str, Any] | None:
        if self.comparison is None:
            return None
        rivals = {key: (each := self._comparisons.get(key)) and each.summary() for key in RIVAL_KEYS}
        price, seconds = self.comparison.water_price, self.seconds.get("comparison")
        return {"water_price": price, "against": self.against, **rivals, "seconds": seconds}

    def _reference_controls(self) -> dict[str, Any] | None:
        if not (self.reference and self.health and (found := self.health.reference)):
            return None
        return {"levels": [asdict(control) for control in found.controls], "always_on": found.always_on}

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
            "currency": network.currency,
            "linked_valves": [asdict(valve) for valve in network.linked_valves],
        }

    def _reduction(self) -> dict[str, Any] | None:
        model = self.model
        if model is None or self.measured:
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
    def planned(self) -> dict[str, Any] | None:
        """The policy's part of the summary."""
        policy = self.policy
        if policy is None:
            return None
        days = policy.model.horizon_hours / 24 if self.network else 1
        opening, ideal = policy.rule.opening, math.nan
        with suppress(SolverError):  # a figure on the side is not worth a finished run
            ideal = ideal_cost(policy.model, cyclic=policy.cyclic)
        for_pumps = {}
        if isinstance(policy, PumpPolicy):
            ideal += policy.fixed_cost
            for_pumps = {
                "guaranteed_theta": dict(zip(policy.model.stores, policy.guaranteed_theta, strict=True)),
                "memory": policy.memory,
                "max_starts": policy.strategy.max_starts,
                "min_run_minutes": policy.strategy.min_run_s // 60,
            }
        return {
            "theta": policy.theta,
            "set": policy.demands.table()["kind"] if isinstance(policy.demands, Box | DailySet) else None,
            "lag": policy.lag,
            "cyclic": policy.cyclic,
            "worst_cost": policy.worst_cost / days,
            "expected_cost": policy.expected_cost / days,
            "ideal_cost": ideal / days,
            "horizon_hours": policy.model.horizon_hours,
            "opening_m3": [opening.low_m3.sum(), opening.high_m3.sum()],
            "closing_m3": policy.certificate.volumes_m3.nominal[-1].sum(),
            **for_pumps,
        }
