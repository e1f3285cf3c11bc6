"""The summary that a person reads, on the screen and in the report."""

import math
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from analysis.audit import VACUUM_M
from analysis.events import FAILURES

if TYPE_CHECKING:
    from anytown.result import Result

Section = tuple[str, list[tuple[str, str]]]


def as_text(result: "Result") -> str:
    blocks = []
    for title, rows in sections(result):
        lines = [
            textwrap.fill(text, 100, initial_indent=f"  {label:<16} ", subsequent_indent=" " * 19)
            for label, text in rows
        ]
        blocks.append("\n".join([title, *lines]))
    return "\n\n".join(blocks)


def sections(result: "Result") -> list[Section]:
    summary = result.summary()
    found = []
    if summary["network"]:
        found.append(_network(summary["network"]))
    if summary["reduction"]:
        found.append(_reduction(summary["reduction"]))
    if summary["policy"]:
        found.append(_policy(summary["policy"], by_day=bool(summary["network"])))
    if summary["validation"]:
        found.append(_validation(result, summary))
    if summary["baseline"]:
        rows = _outcome(summary["baseline"], summary["network"]["daily_demand_m3"])
        if summary["validation"]["failed_days"]:
            beyond = _count(summary["validation"]["failed_days_beyond_baseline"], "failed day")
            rows.append(("Apart from these", f"{beyond} above with a fault that the baseline never has at that place"))
        if summary["mode"] == "injection":
            rows.append(("Compare with care", "these are real pumps; an injection delivers any flow at one efficiency"))
        found.append(("Baseline: the INP's own controls on the same demands", rows))
    return found


def number(value: float | None) -> str:
    """To about four figures."""
    if value is None or not math.isfinite(value):
        return "unknown"
    value = round(value, 9) + 0.0  # no rounding noise, and no minus zero
    return f"{value:,.{min(max(3 - math.floor(math.log10(abs(value) or 1000)), 0), 6)}f}"


def _percent(share: float) -> str:
    return f"{100 * share:g} %"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _range(values: Iterable[float]) -> str:
    return " to ".join(dict.fromkeys(number(pick(values)) for pick in (min, max)))


def _network(network: dict[str, Any]) -> Section:
    counts = ", ".join(_count(network[key], key[:-1]) for key in ("junctions", "tanks", "pumps", "reservoirs"))
    return f"Network {network['name']}", [
        ("Elements", counts),
        ("Demand", f"{number(network['daily_demand_m3'])} m³ a day, from {network['day_starts']}"),
        ("Usable storage", f"{number(network['usable_storage_m3'])} m³"),
    ]


def _reduction(model: dict[str, Any]) -> Section:
    if not model["fair"]:
        return "It cannot be reduced to one tank", [("Because", reason) for reason in model["reasons"]]
    rows = [("Storage", f"{_range([model['min_m3'], model['max_m3']])} m³, at first {number(model['initial_m3'])}")]
    for name, station in model["stations"].items():
        text = f"{name}: up to {_range(station['max_flow_m3h'])} m³/h, at {_range(station['cost_per_m3'])} a m³"
        if "lift_m" in station:
            text += f" (lift {station['lift_m']:.1f} m, efficiency {100 * station['efficiency']:.0f} %)"
        rows.append(("Station", text))
    return f"As one tank, in {_count(len(model['demand_m3']), 'period')} of {model['period_hours']:g} h", rows


def _policy(policy: dict[str, Any], by_day: bool) -> Section:
    basis = "a fixed schedule" if policy["lag"] is None else f"lag {policy['lag']}"
    span = "day after day" if policy["cyclic"] else "once, from the initial volume"
    rows = [
        (
            "Cost a day" if by_day else "Cost",
            f"{number(policy['expected_cost'])} expected, {number(policy['worst_cost'])} at worst; "
            f"{number(policy['ideal_cost'])} if demand were certain",
        )
    ]
    if policy["cyclic"]:
        rows.append(("Opens and closes", f"with {_range(policy['opening_m3'])} m³ in store"))
    else:
        opening, closing = number(policy["opening_m3"][0]), number(policy["closing_m3"])
        rows.append(("Storage", f"goes from {opening} to {closing} m³; water drawn from it costs nothing"))
    return f"Policy for demand within ±{_percent(policy['theta'])}: {basis}, {span}", rows


def _validation(result: "Result", summary: dict[str, Any]) -> Section:
    run, mode = summary["validation"], summary["mode"]
    scenario = result.settings.scenario()
    demand = f"±{_percent(scenario.temporal)} by period, ±{_percent(scenario.spatial)} by junction"
    if scenario.shock_prob:
        demand += f", ±{_percent(scenario.shock_size)} in {_percent(scenario.shock_prob)} of periods"
    rows = [("Demand", f"{demand}; seed {scenario.seed}"), *_outcome(run, summary["network"]["daily_demand_m3"])]
    if run["failed_days"] and not result.baseline:
        rows.append(("Next", "events.csv has each fault; --baseline shows if the INP's own controls fail too"))
    days = _count(run["days_asked"], "continuous day" if run["continuous"] else "separate day")
    return (f"EPANET: {days}, {'with real pumps' if mode == 'pumps' else 'flows injected at the stations'}", rows)


def _outcome(run: dict[str, Any], daily_demand_m3: float) -> list[tuple[str, str]]:
    events = run["days_by_event"]
    rows = [
        (
            "Verdict",
            f"FAILED on {run['failed_days']} of {_count(run['days'], 'day')}"
            if run["failed_days"]
            else "no failed day",
        )
    ]
    if run["failed_days"]:
        rows.append(
            ("Days by fault", "; ".join(f"{text}: {events[kind]}" for kind, text in FAILURES.items() if kind in events))
        )
    if broke := run["breakdown"]:
        rest = (
            f" {_count(run['days_asked'] - run['days'], 'day')} did not run." if run["days"] < run["days_asked"] else ""
        )
        rows.append(
            (
                "BROKE DOWN",
                f"on day {broke['day']} at {broke['time']}: {broke['reason']}. No figure includes such a day.{rest}",
            )
        )
    if run["unmet_m3"]:
        rows.append(("Unmet demand", f"{number(run['unmet_m3'])} m³ in all"))
    rows.append(("Curtailed", _count(run["curtailed_days"], "day")))
    rows.append(
        (
            "Storage",
            ", ".join(f"{state} on {_count(events.get(f'storage_{state}', 0), 'day')}" for state in ("empty", "full")),
        )
    )
    if run["mean_cost"] is not None:
        rows.append(
            (
                "Cost a day",
                f"{number(run['mean_cost'])} mean, {number(run['max_cost'])} at most, at the simulated heads",
            )
        )
        if abs(gain_m3 := run["mean_storage_gain_m3"]) > 0.01 * daily_demand_m3:
            change = "includes filling the tanks by" if gain_m3 > 0 else "leaves out drawing the tanks down by"
            rows.append(("", f"that {change} {number(abs(gain_m3))} m³ a day"))
        rows.append(("Energy", f"{number(run['mean_energy_kwh'])} kWh a day, peak {number(run['peak_kw'])} kW"))
    if at := run["lowest_pressure_at"]:
        vacuum = " (vacuum: the main drains)" if run["min_pressure_m"] <= VACUUM_M else ""
        place = f"junction {at['node']}, day {at['day']}, period from {at['period_from']}"
        rows.append(("Lowest pressure", f"{run['min_pressure_m']:.1f} m{vacuum} at {place}"))
    if run["max_starts"] is not None:
        rows.append(("Pump starts", f"at most {run['max_starts']} for a pump in a day"))
    return rows
