"""One cell of a sweep: all its inputs, and its outcome as plain data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from analysis.sampling import sample
from analysis.simulation.events import FAILURES
from analysis.simulation.validation import Validation
from anytown.commands.validate import is_continuous
from anytown.inputs import zone_scales
from anytown.output.provenance import engine, fingerprint
from anytown.result import Result
from anytown.settings.model import Settings
from anytown.study import Study, network_identity
from networks.network import Network
from networks.support.errors import InputError
from networks.support.files import plain
from synthesis.errors import InfeasibleError, NoPolicyError, SolverError
from synthesis.policy import AnyPolicy

On = Literal["epanet", "model"]
CellOutcome = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """It holds its network and tariff, not their paths, so a worker needs no shared disk."""

    network: Network
    settings: Settings
    on: On
    policy: AnyPolicy | None = None  # solved anew if there is none

    @cached_property
    def at_usual_tolerance(self) -> "Cell":
        return replace(self, settings=self.settings.model_copy(update={"fine_tolerance": False}))

    @cached_property
    def key(self) -> str:
        policy = self.policy and [self.policy.table(), sorted(self.settings.model_fields_set)]
        settings = self.settings.comparing_if_asked().table()
        return fingerprint([network_identity(self.network), settings, self.on, policy, engine()])[:24]


def evaluate(cell: Cell) -> CellOutcome:
    """`row` has single figures; `costs`, for intervals and comparisons, has one for each day."""
    try:
        study = Study(
            cell.network, cell.settings.comparing_if_asked(), **({"mode": "injection"} if cell.on == "model" else {})
        )
        if cell.on == "model":
            outcome = _on_model(study.solve())
        else:
            outcome = _on_epanet(study.validate(cell.policy) if cell.policy else study.run())
    except InfeasibleError as error:
        outcome = _without_policy("infeasible", error, largest_theta=error.largest_theta)
    except NoPolicyError as error:
        outcome = _without_policy("unfit", error)
    except InputError as error:
        outcome = _without_policy("invalid", error)
    except SolverError as error:
        outcome = _without_policy("unsolved", error)
    return dict(plain(outcome))


def _without_policy(status: str, error: Exception, **figures: Any) -> CellOutcome:
    return {"row": {"status": status, **figures, "reason": " ".join(str(error).split("\n"))}}


def _outcome(result: Result, row: dict[str, Any], costs: Any, serial: bool) -> CellOutcome:
    settings, policy = result.settings, result.summary()["policy"]
    assert result.network is not None
    demands = [result.network.sha256, repr(settings.scenario()), settings.period_s, len(costs)]
    demands.append(zone_scales(result.network, settings))
    if settings.uncertainty is not None and settings.temporal is None:
        demands += [settings.table()["uncertainty"], settings.replay, *settings.zone_district.items()]
    if settings.demands:
        demands.append(settings.demands.table())
    planned = {key: policy[key] for key in ("worst_cost", "expected_cost", "ideal_cost")}
    row = {"status": "ok", **planned, **row, "mode_used": result.mode}
    return {"row": row, "costs": costs, "serial": serial, "demands": fingerprint(demands), "notes": result.notes}


def _on_epanet(result: Result) -> CellOutcome:
    run = result.validation
    assert run is not None
    summary = run.summary()
    keys = ("days", "failed_days", "silently_failed_days", "curtailed_days", "broken_days", "max_cost")
    row = {key: summary[key] for key in (*keys, "min_pressure_m", "mean_energy_kwh", "unmet_m3", "max_starts")}
    row["mean_storage_gain_m3"] = run.mean_storage_gain_m3
    row |= {f"{kind}_days": len(run.days_with([kind])) for kind in FAILURES if kind != "breakdown"}
    if age := result.water_ages[0]:
        row["water_age_h"] = age.delivered_h
    if run.broken_days:
        row |= {"status": "broke_down", "reason": "day {day} at {time}: {reason}".format(**summary["breakdown"])}
    if result.baseline:
        row |= {f"baseline_{key}": getattr(result.baseline, key) for key in ("days", "failed_days", "mean_cost")}
        fair = result.fair_comparison
        row |= {"saving_share": fair and fair.saving_share, "against": result.against}
        row |= {"better": fair and fair.better, "same_service": fair and fair.same_service}
    row["limits_kept"] = run.limits_kept
    fine_tolerance = run.conditions and run.conditions.fine_tolerance
    return _outcome(result, row, _daily_costs(run), run.continuous) | {"fine_tolerance": fine_tolerance}


def _daily_costs(run: Validation) -> Any:
    costs = np.full(run.days_asked, np.nan)
    costs[np.array(run.complete_days, dtype=int) - 1] = run.by_day("cost")
    return costs


def _on_model(result: Result) -> CellOutcome:
    policy, settings = result.affine, result.settings
    assert policy is not None
    if settings.uncertainty is not None or "daily_prices" in policy.origin:
        raise InputError("A sweep on the model draws uniform demands at one day's prices. Use --on epanet.")
    days = policy.model.horizon_days
    continuous = is_continuous(settings, policy)
    samples = sample(
        policy, settings.scenario(), -(-settings.days // days), continuous=continuous, safeguard=settings.safeguard
    )
    costs, ideals = samples.cost / days, samples.ideal_cost / days
    row = {
        "days": len(costs),
        "failed_days": samples.failed.sum(),
        "curtailed_days": samples.curtailed.sum(),
        "max_cost": costs.max(),
    }
    return {**_outcome(result, row, costs, continuous), "ideal_costs": ideals}
