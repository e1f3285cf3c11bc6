"""The summary that a person reads, on the screen and in the report."""

import textwrap
from collections.abc import Iterable
from typing import Any

from analysis.simulation.audit import VACUUM_M
from analysis.simulation.events import FAILURES
from anytown.methods import method_of
from anytown.methods.protocol import Method
from anytown.outcome import Outcome
from anytown.reports.summary import summarise
from anytown.reports.verdict import verdict
from anytown.settings import Settings
from networks.words import count, number, percent, span

Section = tuple[str, list[tuple[str, str]]]

IDEAL_PUMPS = "Ideal: a station delivers any flow under its curve, at one efficiency."

_FLIPPING = 48  # starts in a day
_RIVALS = {
    "baseline": "Baseline: the INP's own controls on the same demands",
    "reference": "Reference: tank-level controls that ignore the tariff, on the same demands",
    "fixed_schedule": "The fixed schedule that is optimal for the forecast, on the same demands",
}


def as_text(blocks: Iterable[Section]) -> str:
    texts = []
    for title, rows in blocks:
        lines = [
            textwrap.fill(text, 100, initial_indent=f"  {label:<16} ", subsequent_indent=" " * 19)
            for label, text in rows
        ]
        texts.append("\n".join([title, *lines]))
    return "\n\n".join(texts)


def describe(result: Outcome) -> str:
    opening = textwrap.fill(" ".join(verdict(result)), 100)
    return "\n\n".join(filter(None, [opening, as_text(sections(result))]))


def sections(result: Outcome) -> list[Section]:
    summary = summarise(result)
    found = []
    if summary["health"]:
        found.append(_health(summary["health"]))
    if summary["network"]:
        title, rows = _network(summary["network"])
        if result.mode_reason:
            rows.append(("Mode", f"{result.mode}: {result.mode_reason}"))
        found.append((title, rows))
    if summary["reduction"] and not (summary["measured"] and summary["policy"]):
        found.append(_reduction(summary["reduction"]))
    if summary["measured"]:
        found.append(_measured(summary["measured"]))
    if result.policy:
        found.append(_policy(method_of(result.policy), summary["policy"], by_day=bool(summary["network"])))
    if summary["validation"]:
        found.append(_validation(result, summary))
    for key, title in _RIVALS.items():
        if summary[key]:
            found.append((title, _rival(summary, key)))
    return found


def _rival(summary: dict[str, Any], key: str) -> list[tuple[str, str]]:
    rows, against = _outcome(summary[key], summary["network"]["daily_demand_m3"]), summary["comparison"][key]
    rows = [row for row in rows if row[0] != "Curtailed"]
    if against["days"]:
        rows.append(
            ("With storage", f"{number(against['their_net_cost'])} a day, against {number(against['net_cost'])} above")
        )
        lower = f"{count(against['consumers_lower'], 'consumer')} and {count(against['tanks_lower'], 'tank')}"
        rows.append(("Service", "the same above" if against["same_service"] else f"lower above, at {lower}"))
    if against["rival_flaw"]:
        rows.append(("No fair rival", f"under these controls, {against['rival_flaw']}"))
    if key == "reference":
        for each in summary["reference_controls"]["levels"]:
            stop = "" if each["off_above_m"] is None else f" and stops above {each['off_above_m']:.2f} m"
            rows.append(
                ("Control", f"pump {each['pump']} starts below {each['on_below_m']:.2f} m{stop} in {each['tank']}")
            )
        rows += [("Control", f"pump {name} always runs") for name in summary["reference_controls"]["always_on"]]
    if key == "baseline" and summary["validation"]["failed_days"]:
        beyond = count(summary["validation"]["failed_days_beyond_baseline"], "failed day")
        rows.append(("Apart from these", f"{beyond} above with a fault that the baseline never has at that place"))
    return rows


def _health(health: dict[str, Any]) -> Section:
    rows = [("Finding", finding["text"]) for finding in health["findings"]]
    return "Health, from a week of nominal demand", rows or [("Sound", "The check found nothing wrong with the INP.")]


def _measured(model: dict[str, Any]) -> Section:
    rows = [
        (
            "Store",
            f"{store['name']}: {number(store['usable_m3'])} m³; demand takes "
            f"{number(store['daily_demand_m3'])} m³ a day from it; error "
            f"{store['rms_error_m3'] / store['usable_m3']:.1%} of its range in a period",
        )
        for store in model["stores"]
    ]
    rows += [("In no store", f"tank {name}: {why}") for name, why in model["unmodelled"].items()]
    for group in model["groups"]:
        equal = "".join(f"; {', '.join(kind)} take turns" for kind in group["equal"])
        rows.append(
            ("Pump group", f"{', '.join(group['pumps'])}: {count(len(group['combinations']), 'combination')}{equal}")
        )
    rows += [("Own controls", f"pump {name}: {why}") for name, why in model["unscheduled"].items()]
    error = model["error"]
    basis = f"root mean square, on {error['held_out']:,} of {error['samples']:,} samples that the fit did not see"
    rows.append(("Errors", f"{basis}; that of power is {error['power_share']:.1%}"))
    return "As measured in EPANET", rows


def _network(network: dict[str, Any]) -> Section:
    counts = ", ".join(count(network[key], key[:-1]) for key in ("junctions", "tanks", "pumps", "reservoirs"))
    return f"Network {network['name']}", [
        ("Elements", counts),
        ("Demand", f"{number(network['daily_demand_m3'])} m³ a day, from {network['day_starts']}"),
        ("Usable storage", f"{number(network['usable_storage_m3'])} m³"),
        *(
            (
                "Linked valve",
                f"{each['name']} is {each['running']} while {' or '.join(each['pumps'])} runs, "
                f"and {each['resting']} otherwise",
            )
            for each in network["linked_valves"]
        ),
    ]


def _reduction(model: dict[str, Any]) -> Section:
    if not model["fair"]:
        return "It cannot be reduced to one tank", [("Because", reason) for reason in model["reasons"]]
    limits = span([model["min_m3"], model["max_m3"]])
    rows = [("Storage", f"to be kept within {limits} m³; the tanks start with {number(model['initial_m3'])}")]
    for name, station in model["stations"].items():
        text = f"{name}: up to {span(station['max_flow_m3h'])} m³/h, at {span(station['cost_per_m3'])} a m³"
        if "lift_m" in station:
            text += f" (lift {station['lift_m']:.1f} m, efficiency {100 * station['efficiency']:.0f} %)"
        rows.append(("Station", text))
    return f"As one tank, in {count(len(model['demand_m3']), 'period')} of {model['period_hours']:g} h", rows


def _policy(method: Method[Any], policy: dict[str, Any], by_day: bool) -> Section:
    basis = "a fixed schedule" if policy["lag"] is None else f"lag {policy['lag']}"
    extent = "day after day" if policy["cyclic"] else "once, from the initial volume"
    ideal = "" if policy["ideal_cost"] is None else f" Known demand would cost {number(policy['ideal_cost'])}."
    costs = f"is expected to cost {number(policy['expected_cost'])}, and {number(policy['worst_cost'])} at worst"
    rows = [
        ("Affine rule", f"On its model {'a day' if by_day else 'the horizon'} {costs}.{ideal}"),
        *method.describe(policy),
    ]
    within = f"±{percent(policy['theta'])}"
    if policy["set"] not in ("box", None):
        within = f"a set ({policy['set'].replace('_', ' ')}) of up to {within}"
    return f"Policy for demand within {within}: {basis}, {extent}", rows


def demand_scenario(settings: Settings) -> str:
    scenario = settings.scenario()
    demand = f"±{percent(scenario.temporal)} by period"
    for tank, theta in settings.zone_theta.items():
        demand += f" (±{percent(scenario.temporal * theta / settings.theta)} in the zone of {tank})"
    if settings.uncertainty and settings.temporal is None:
        district = settings.uncertainty.district(settings.district).name
        demand = f"{'the recorded days' if settings.replay else 'drawn from the fitted errors'} of {district}"
    demand += f", ±{percent(scenario.spatial)} by junction"
    if scenario.shock_prob:
        demand += f", ±{percent(scenario.shock_size)} in {percent(scenario.shock_prob)} of periods"
    return f"{demand}; seed {scenario.seed}"


def _validation(result: Outcome, summary: dict[str, Any]) -> Section:
    run, mode = summary["validation"], summary["mode"]
    rows = [("Demand", demand_scenario(result.settings)), *_outcome(run, summary["network"]["daily_demand_m3"])]
    if run["failed_days"]:
        rows.append(("Next", "events.csv has each fault, and `anytown export` opens any day in EPANET"))
    days = count(run["days_asked"], "continuous day" if run["continuous"] else "separate day")
    return (f"EPANET: {days}, {'with real pumps' if mode == 'pumps' else 'flows injected at the stations'}", rows)


def _outcome(run: dict[str, Any], daily_demand_m3: float) -> list[tuple[str, str]]:
    events = run["days_by_event"]
    rows = [("Verdict", "no failed day")]
    if run["failed_days"]:
        faults = "; ".join(f"{text}: {events[kind]}" for kind, text in FAILURES.items() if kind in events)
        failed = f"FAILED on {run['failed_days']} of {count(run['days'], 'day')}"
        rows = [("Verdict", failed), ("Days by fault", faults)]
    if broke := run["breakdown"]:
        text = f"on day {broke['day']} at {broke['time']}: {broke['reason']}. No figure includes such a day."
        if run["days"] < run["days_asked"]:
            text += f" {count(run['days_asked'] - run['days'], 'day')} did not run."
        rows.append(("BROKE DOWN", text))
    if run["unmet_m3"]:
        rows.append(("Unmet demand", f"{number(run['unmet_m3'])} m³ in all"))
    rows.append(("Curtailed", count(run["curtailed_days"], "day")))
    for label, kind in (("Some tank", "tank"), ("All storage", "storage")):
        empty, full = (count(events.get(f"{kind}_{state}", 0), "day") for state in ("empty", "full"))
        rows.append((label, f"empty on {empty}, full on {full}"))
    if run["mean_cost"] is not None:
        mean, most = number(run["mean_cost"]), number(run["max_cost"])
        rows.append(("Cost a day", f"{mean} mean, {most} at most, at the simulated heads"))
        if run["mean_demand_charge"]:
            rows.append(("", f"of which {number(run['mean_demand_charge'])} is the charge on peak power"))
        if abs(gain_m3 := run["mean_storage_gain_m3"]) > 0.01 * daily_demand_m3:
            change = "includes filling the tanks by" if gain_m3 > 0 else "leaves out drawing the tanks down by"
            rows.append(("", f"that {change} {number(abs(gain_m3))} m³ a day"))
        rows.append(("Energy", f"{number(run['mean_energy_kwh'])} kWh a day, peak {number(run['peak_kw'])} kW"))
    if at := run["lowest_pressure_at"]:
        vacuum = " (vacuum: the main drains)" if run["min_pressure_m"] <= VACUUM_M else ""
        place = f"junction {at['node']}, day {at['day']}, period from {at['period_from']}"
        rows.append(("Lowest pressure", f"{run['min_pressure_m']:.1f} m{vacuum} at {place}"))
    if run["max_starts"] is not None:
        starts = f"{run['mean_starts']:.1f} a day in all, at most {run['max_starts']} for one pump"
        flipping = run["max_starts"] > _FLIPPING and "tank_full" in events
        rows.append(("Pump starts", f"{starts}, which a full tank stops again and again" if flipping else starts))
    return rows
