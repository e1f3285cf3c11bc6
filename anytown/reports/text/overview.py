"""The summary that a person reads, on the screen and in the report."""

import textwrap
from collections.abc import Iterator
from typing import Any

from analysis.health.symptoms import CHATTER
from analysis.simulation.events import FAILURES
from analysis.simulation.solved import VACUUM_M
from anytown.commands.recommend.advice import Recommendation
from anytown.methods import method_of
from anytown.outcome import Outcome
from anytown.reports.text.advice import impact_text
from anytown.reports.text.limits import limit_rows
from anytown.reports.text.sections import Section, as_text
from anytown.reports.text.summary import summarise
from anytown.reports.text.verdict import further_findings, verdict
from anytown.settings.model import Settings
from networks.support.display import FLOW, LENGTH, PRESSURE, VOLUME, water_price
from networks.support.words import count, number, percent, some, span

Rows = Iterator[tuple[str, str]]

IDEAL_PUMPS = "They are ideal: a station delivers any flow under its curve, at one efficiency."

_RIVALS = {
    "baseline": "Baseline: the INP's own controls on the same demands",
    "reference": "Reference: tank-level controls that ignore the tariff, on the same demands",
    "fixed_schedule": "The fixed schedule that is optimal for the forecast, on the same demands",
}


def describe(result: Outcome) -> str:
    opening = textwrap.fill(" ".join(verdict(result)), 100)
    return "\n\n".join(filter(None, [opening, as_text(sections(result))]))


def sections(result: Outcome, in_report: bool = False) -> list[Section]:
    """A report has tables of its own for some of them."""
    summary = summarise(result)
    found: list[Section] = []
    if not in_report and (findings := further_findings(result)):
        found.append(("Further findings", [("Finding", each) for each in findings]))
    if (advice := result.recommendation) and advice.candidates and not in_report:
        found.append(("The candidates", list(_candidates(advice))))
    if result.health:
        rows = [("Finding", each.text) for each in result.health.findings]
        found.append(("Health, from a week of nominal demand", rows or [("Sound", "The check found nothing wrong.")]))
    if summary["network"]:
        mode = [("Mode", f"It is {result.mode}, because {result.mode_reason}.")] if result.mode_reason else []
        engine = "Engine", f"It ran in EPANET {summary['engine']}."
        found.append((f"Network {result.name}", [*_network(summary["network"]), engine, *mode]))
    if summary["reduction"] and not (summary["measured"] and summary["policy"]):
        found.append(_reduction(summary["reduction"]))
    if summary["measured"]:
        found.append(("The surrogate model, as identified in EPANET", list(_measured(summary["measured"]))))
    if result.policy:
        method, policy = method_of(result.policy), summary["policy"]
        found.append((method.heading(policy), list(method.describe(policy, by_day=bool(summary["network"])))))
    if summary["validation"]:
        found.append(_validation(result, summary, in_report))
    for key, title in _RIVALS.items():
        if summary[key]:
            found.append((title, list(_rival(summary, key))))
    if summary["reference_controls"] and not summary["reference"]:
        found.append(("Ordinary tank-level controls that work", list(_reference_controls(summary))))
    if summary["water_age"] and not in_report:
        found.append(("Water age, as the mean of the later half of the days", list(_water_age(summary["water_age"]))))
    if result.stress and not in_report:
        found.append(("Stress tests, on nominal demand", list(_stress(result))))
    return found


def _candidates(advice: Recommendation) -> Rows:
    if rule := advice.simple_rule:
        yield "simple rule", rule.rejected or f"A day costs {number(rule.net_cost)}. It holds."
    for each in advice.candidates:
        cost = "" if each.net_cost is None else f"A day costs {number(each.net_cost)}. "
        yield each.method, cost + (each.rejected or "It is recommended.")


def _water_age(ages: dict[str, Any]) -> Rows:
    for label, age in (("This run", ages["validation"]), ("Today", ages["today"])):
        if age:
            tanks = some(f"{hours:.0f} h in tank {name}" for name, hours in age["tanks_h"].items())
            yield label, f"It is {age['delivered_h']:.0f} h at the consumers" + (f", and {tanks}." if tanks else ".")


def _stress(result: Outcome) -> Rows:
    for each in result.stress:
        ours = f"Policy: {impact_text(each.policy)} " if each.policy else ""
        yield "Worse" if each.is_worse else "Test", f"{each.case.title}. {ours}Today: {impact_text(each.today)}"


def _reference_controls(summary: dict[str, Any]) -> Rows:
    for each in summary["reference_controls"]["levels"]:
        stop = "" if each["off_above_m"] is None else f" and stops above {LENGTH.text(each['off_above_m'], '.2f')}"
        start = LENGTH.text(each["on_below_m"], ".2f")
        yield "Control", f"Pump {each['pump']} starts below {start}{stop} in {each['tank']}."
    yield from (("Control", f"Pump {name} always runs.") for name in summary["reference_controls"]["always_on"])


def _rival(summary: dict[str, Any], key: str) -> Rows:
    against = summary["comparison"][key]
    yield from _outcome(summary[key], summary["network"]["daily_demand_m3"])
    if against["days"]:
        theirs, ours = number(against["their_net_cost"]), number(against["net_cost"])
        yield "Net cost", f"With stored water priced, a day costs {theirs} here and {ours} in the run above."
        lower = f"less to {count(against['consumers_lower'], 'consumer')} and {count(against['tanks_lower'], 'tank')}"
        yield "Service", f"The run above gives {'the same service' if against['same_service'] else lower}."
    if against["rival_flaw"]:
        yield "No fair rival", f"Under these controls, {against['rival_flaw']}."
    if key == "reference":
        yield from _reference_controls(summary)
    if key == "baseline" and summary["validation"]["failed_days"]:
        beyond = count(summary["validation"]["failed_days_beyond_baseline"], "day")
        yield "New faults", f"On {beyond}, the run above had a fault that the baseline never has at that place."


def _measured(model: dict[str, Any]) -> Rows:
    for store in model["stores"]:
        held, supplied = VOLUME.text(store["usable_m3"]), number(VOLUME(store["daily_demand_m3"]))
        text = f"{store['name']} holds {held} and supplies {supplied} a day."
        error = store["rms_error_m3"] / store["usable_m3"]
        yield "Store", f"{text} The model errs by {error:.1%} of its range in a period."
    yield from (("In no store", f"Tank {name} is left out, as {why}.") for name, why in model["unmodelled"].items())
    for group in model["groups"]:
        equal = "".join(f" {', '.join(kind)} take turns." for kind in group["equal"])
        speeds = sorted({speed for each in group.get("speeds", ()) for speed in each.values() if speed})
        ways = count(len(group["combinations"]), "way")
        ways += f", at speeds from {speeds[0]:g} to {speeds[-1]:g}" if speeds else ""
        yield "Pump group", f"{', '.join(group['pumps'])} can run in {ways}.{equal}"
    yield from (("Own controls", f"Pump {name} keeps them, as {why}.") for name, why in model["unscheduled"].items())
    error = model["error"]
    basis = f"the root mean square on {error['held_out']:,} of {error['samples']:,} samples that the fit did not see"
    yield "Errors", f"Each is {basis}. That of the power is {error['power_share']:.1%}."


def _network(network: dict[str, Any]) -> Rows:
    yield "Elements", ", ".join(count(network[key], key[:-1]) for key in ("junctions", "tanks", "pumps", "reservoirs"))
    yield (
        "Demand",
        f"It is {VOLUME.text(network['daily_demand_m3'])} a day, and a day begins at {network['day_starts']}.",
    )
    yield "Storage", f"The tanks can use {VOLUME.text(network['usable_storage_m3'])}."
    for each in network["linked_valves"]:
        pumps = " or ".join(each["pumps"])
        yield "Linked valve", f"{each['name']} is {each['running']} while {pumps} runs, and else {each['resting']}."


def _reduction(model: dict[str, Any]) -> Section:
    if not model["fair"]:
        return "The single-tank model is not valid", [("Because", reason) for reason in model["reasons"]]
    limits, initial = span([VOLUME(model["min_m3"]), VOLUME(model["max_m3"])]), number(VOLUME(model["initial_m3"]))
    rows = [("Storage", f"It is kept within {limits} {VOLUME.unit}, and the tanks start with {initial}.")]
    for name, station in model["stations"].items():
        prices, volumes = zip(*map(water_price, station["cost_per_m3"]), strict=True)
        flows = span(list(map(FLOW, station["max_flow_m3h"])))
        text = f"{name} delivers up to {flows} {FLOW.unit}, at {span(prices)} for {volumes[0]}."
        if "lift_m" in station:
            lift = LENGTH.text(station["lift_m"], ".1f")
            text += f" It lifts {lift} at an efficiency of {100 * station['efficiency']:.0f} %."
        rows.append(("Station", text))
    return f"The single-tank model, in {count(len(model['demand_m3']), 'period')} of {model['period_hours']:g} h", rows


def demand_scenario(settings: Settings) -> str:
    if settings.demands:
        return "by your own factors"
    scenario = settings.scenario()
    step = f"every {settings.temporal_hours:g} h" if settings.temporal_hours else "by period"
    demand = f"±{percent(scenario.temporal)} {step}"
    for tank, theta in settings.zone_theta.items():
        demand += f" (±{percent(scenario.temporal * theta / settings.theta)} in the zone of {tank})"
    if settings.uncertainty and settings.temporal is None:
        district = settings.uncertainty.district(settings.district).name
        recorded = settings.replay or settings.uncertainty.has_forecasts
        demand = f"{'the recorded days' if recorded else 'drawn from the fitted errors'} of {district}"
        demand += "".join(f" (of {name} in the zone of {tank})" for tank, name in settings.zone_district.items())
        demand += ", each with its forecast" * settings.forecasting
    demand += f", ±{percent(scenario.spatial)} by junction"
    if scenario.day_spread:
        demand += f", ±{percent(scenario.day_spread)} by day"
    if scenario.shock_prob:
        demand += f", ±{percent(scenario.shock_size)} in {percent(scenario.shock_prob)} of periods"
    return f"{demand}; seed {scenario.seed}"


def _validation(result: Outcome, summary: dict[str, Any], in_report: bool) -> Section:
    run, mode = summary["validation"], summary["mode"]
    rows = [("Demand", demand_scenario(result.settings)), *_outcome(run, summary["network"]["daily_demand_m3"])]
    if result.validation and not in_report:
        rows += limit_rows(result.validation)
    if run["failed_days"]:
        rows.append(("Next", "events.csv has each fault, and `anytown export` opens any day in EPANET."))
    days = count(run["days_asked"], "continuous day" if run["continuous"] else "separate day")
    return (f"EPANET: {days}, {'with real pumps' if mode == 'pumps' else 'flows injected at the stations'}", rows)


def _outcome(run: dict[str, Any], daily_demand_m3: float) -> Rows:
    events, failed = run["days_by_event"], f"It FAILED on {run['failed_days']} of {count(run['days'], 'day')}."
    yield "Verdict", failed if run["failed_days"] else "There was no failed day."
    if run["failed_days"]:
        yield "Days by fault", "; ".join(f"{text}: {events[kind]}" for kind, text in FAILURES.items() if kind in events)
    if broke := run["breakdown"]:
        left = f"No figure includes such a day, and {count(run['days_asked'] - run['days'], 'day')} did not run."
        yield "BROKE DOWN", f"That was on day {broke['day']} at {broke['time']}: {broke['reason']}. {left}"
    if run["unmet_m3"]:
        yield "Unmet demand", f"In all, {VOLUME.text(run['unmet_m3'])} were not delivered."
    if run["curtailed_days"]:
        yield "Curtailed", f"On {count(run['curtailed_days'], 'day')} it departed from its plan to keep a limit."
    for subject, kind in (("Some tank was", "tank"), ("All tanks were", "storage")):
        empty, full = (count(events.get(f"{kind}_{state}", 0), "day") for state in ("empty", "full"))
        yield "Tanks" * (kind == "tank"), f"{subject} empty on {empty}, and full on {full}."
    if run["mean_cost"] is not None:
        yield "Cost", f"A day cost {number(run['mean_cost'])} on average, and {number(run['max_cost'])} at most."
        if run["mean_demand_charge"]:
            yield "", f"Of that, {number(run['mean_demand_charge'])} is the charge on peak power."
        if run["mean_water_cost"]:
            yield "", f"The water itself cost {number(run['mean_water_cost'])} of it."
        if abs(gain_m3 := run["mean_storage_gain_m3"]) > 0.01 * daily_demand_m3:
            change = "includes filling the tanks by" if gain_m3 > 0 else "leaves out drawing the tanks down by"
            yield "", f"That {change} {VOLUME.text(abs(gain_m3))} a day."
        energy, peak = number(run["mean_energy_kwh"]), number(run["peak_kw"])
        yield "Energy", f"A day took {energy} kWh, and the peak was {peak} kW."
    if run["mean_carbon_kg"] is not None:
        yield "Carbon", f"A day's energy gave off {number(run['mean_carbon_kg'])} kg of CO₂."
    if len(run["sources"]) > 1:
        drawn = (f"{VOLUME.text(each['mean_daily_m3'])} from {name}" for name, each in run["sources"].items())
        yield "Sources", f"A day took {some(drawn, 12)}."
    if at := run["lowest_pressure_at"]:
        vacuum = " That is a vacuum, so the main drains." if run["min_pressure_m"] <= VACUUM_M else ""
        place = f"junction {at['node']}, on day {at['day']} in the period from {at['period_from']}"
        yield "Lowest pressure", f"It was {PRESSURE.text(run['min_pressure_m'], '.1f')} at {place}.{vacuum}"
    if run["max_starts"] is not None:
        starts = f"There were {run['mean_starts']:.1f} a day in all, and at most {run['max_starts']} for one pump."
        flipping = run["max_starts"] > CHATTER and "tank_full" in events
        yield "Pump starts", starts + " A full tank stops it again and again." * flipping
