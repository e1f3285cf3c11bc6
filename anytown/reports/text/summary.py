"""The summary for programs."""

from dataclasses import asdict
from typing import Any

from analysis.judging.rivals import RIVAL_KEYS
from anytown.methods import method_of
from anytown.outcome import Outcome
from anytown.reports.text.advice import age_cautions, yearly_saving
from anytown.reports.text.verdict import further_findings, policy_summary, verdict
from networks.epanet.engines import engine_version
from networks.profile import clock
from networks.support.files import FORMAT, plain


def summarise(result: Outcome) -> dict[str, Any]:
    """The content of summary.json."""
    validation = result.validation and result.validation.summary()
    if validation and result.validation and result.baseline:
        validation["failed_days_beyond_baseline"] = result.validation.failed_days_beyond(result.baseline)
    table = {
        "format": FORMAT,
        "verdict": " ".join(verdict(result)) or None,
        "mode": result.mode,
        "method": result.policy and method_of(result.policy).name,
        "mode_reason": result.mode_reason,
        "engine": result.network and engine_version(result.network),
        "network": _network(result),
        "health": result.health and result.health.summary(),
        "reduction": _reduction(result),
        "measured": result.measured,
        "policy": policy_summary(result),
        "validation": validation,
        "baseline": result.baseline and result.baseline.summary(),
        "reference": result.reference and result.reference.summary(),
        "reference_controls": _reference_controls(result),
        "fixed_schedule": result.fixed_schedule and result.fixed_schedule.summary(),
        "comparison": _comparison(result),
        "water_age": _water_age(result),
        "recommendation": result.recommendation
        and result.recommendation.summary()
        | {"yearly_saving": yearly_saving(result), "findings": further_findings(result)},
        "stress": [each.summary() for each in result.stress] or None,
        "seconds": {stage: s for stage, s in result.seconds.items() if stage not in ("comparison", "health")},
        "notes": [*result.notes, *age_cautions(result)],
    }
    return dict(plain(table))


def _comparison(result: Outcome) -> dict[str, Any] | None:
    if result.comparison is None:
        return None
    rivals = {key: (each := result.comparisons.get(key)) and each.summary() for key in RIVAL_KEYS}
    price, seconds = result.comparison.water_price, result.seconds.get("comparison")
    return {"water_price": price, "against": result.against, **rivals, "seconds": seconds}


def _water_age(result: Outcome) -> dict[str, Any] | None:
    ours, theirs = result.water_ages
    if ours is None:
        return None
    tanks, consumers = ours.older_than(theirs) if theirs else ([], [])
    ages = {"validation": ours.summary(), "today": theirs and theirs.summary()}
    return ages | {"tanks_older": tanks, "consumers_older": len(consumers)}


def _reference_controls(result: Outcome) -> dict[str, Any] | None:
    if not ((result.reference or result.recommendation) and result.health and (found := result.health.reference)):
        return None
    return {"levels": [asdict(control) for control in found.controls], "always_on": found.always_on}


def _network(result: Outcome) -> dict[str, Any] | None:
    network = result.network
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


def _reduction(result: Outcome) -> dict[str, Any] | None:
    model = result.model
    if model is None or result.measured:
        return {"fair": False, "reasons": result.unfit} if result.unfit else None
    sources: dict[str, dict[str, Any]] = {
        name: {"max_flow_m3h": model.control_max[:, at], "cost_per_m3": model.cost[:, at] / model.period_hours}
        for at, name in enumerate(model.controls)
    }
    names = [each.station.name for each in result.injectors]
    for name, each in zip(names if set(names) == set(sources) else sources, result.injectors, strict=False):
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
