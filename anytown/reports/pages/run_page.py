"""The report of one run, whole or as a notebook shows it."""

import shlex
from collections.abc import Iterator

import pandas as pd

from analysis.simulation.events import FAILURES
from analysis.simulation.validation import Validation
from anytown.outcome import Outcome
from anytown.reports.charts import day_charts, outcome_charts, policy_charts
from anytown.reports.charts.chart import Chart
from anytown.reports.charts.network_map import network_map
from anytown.reports.pages.findings import cautions, finding, opening
from anytown.reports.pages.page import Block, Command, Facts, Page, Part
from anytown.reports.pages.setpoint_part import level_controls, setpoint_blocks, setpoint_chart
from anytown.reports.text.changes import change_table
from anytown.reports.text.overview import sections
from anytown.reports.text.tables import Table
from networks.inp.reader import bundled_networks
from networks.support.display import PRESSURE, VOLUME
from networks.support.words import count, number

_MOST_EVENTS = 20
_MOST_FAILED_DAYS = 5


def run_charts(result: Outcome) -> dict[str, Chart]:
    """By name. Nothing is drawn until it is asked for."""
    network, run, policy = result.network, result.validation, result.affine
    charts: list[Chart | None] = []
    if network:
        charts.append(network_map(network, run))
        if network.pumps:
            charts.append(day_charts.tariff(network, (run and run.complete_days) or [1]))
    if run and run.complete_days:
        charts += [day_charts.pressures(result, run), day_charts.demand(result, run)]
        charts.append(day_charts.flows(result, run) if run.sources else None)
        charts.append(day_charts.tank_levels(result, run) if run.network.tanks else None)
        charts += [outcome_charts.pump_times(result), outcome_charts.cost_distribution(result)]
        charts.append(outcome_charts.day_by_day(result))
    if network and (controls := level_controls(result)):
        charts.append(setpoint_chart(controls, network))
    if policy:
        charts += [policy_charts.gains(policy), policy_charts.guarantee(policy)]
    return {chart.name: chart for chart in charts if chart}


def run_page(result: Outcome) -> Page:
    charts, run = run_charts(result), result.validation

    def drawn(*names: str) -> list[Block]:
        return [charts[name] for name in names if name in charts]

    first = opening(result)
    first.insert(5 if run else 1, Part("Set points", [*drawn("setpoints"), *setpoint_blocks(result)]))
    unanswering = ["The rule is a fixed schedule: it does not answer demand."] if result.affine else []
    parts = [
        Part("What changes", [table] if (table := change_table(result)) else []),
        Part("Map", drawn("map", "pressures")),
        Part("Through the day", drawn("tariff", "demand", "flows", "tank_levels")),
        Part("Pump times", drawn("pump_times")),
        Part("Costs", drawn("cost_distribution", "cost")),
        Part("Gains", drawn("gains") or unanswering),
        Part("The worst days", list(_worst_days(run)) if run else []),
        Part("Repeat this run", list(_repeat(result))),
        Part("Details", [*drawn("policy"), *(Facts(rows, title) for title, rows in sections(result, in_report=True))]),
        Part("Events", list(_events(run)) if run else []),
    ]
    return Page(_subject(result), *finding(result), list(cautions(result)), [*first, *parts], result.network)


def notebook_page(result: Outcome) -> Page:
    """The opening and a few charts, so that a cell is quick and its notebook small."""
    charts = run_charts(result)
    names = ["policy" if result.affine else "setpoints" if "setpoints" in charts else "map"]
    if "cost" in charts:
        names = ["tank_levels", "cost_distribution"]
    rest = f"save(folder) writes the whole report, and figures() gives its charts: {', '.join(charts)}."
    glance: list[Block] = [*(charts[name] for name in names if name in charts), rest]
    parts = [*opening(result), Part("At a glance", glance if charts else [])]
    return Page(_subject(result), *finding(result), list(cautions(result)), parts)


def _subject(result: Outcome) -> str:
    subject = f"anytown {result.command}: {result.name}"
    if run := result.validation:
        how = "real pumps" if run.switches_pumps else "flows injected at the stations"
        subject += f", {count(run.days, 'day')} in EPANET with {how}"
    return subject


def _faults(run: Validation) -> pd.DataFrame:
    return run.events[run.events["kind"].isin(list(FAILURES))]


def _worst_days(run: Validation) -> Iterator[Block]:
    faults = _faults(run)
    days = run.daily.assign(fault_h=faults.groupby("day")["duration_h"].sum())
    failed = days[days["failed"]].sort_values(["broke_down", "unmet_m3", "fault_h"], ascending=False, kind="stable")
    why: dict[int, list[str]] = {day: [] for day in failed.index[:_MOST_FAILED_DAYS]}
    extremes = {"the lowest pressure": -days["min_pressure_m"], "the highest cost": days["cost"]}
    if run.network.tanks:
        extremes["the least water in store"] = -run.periods.groupby("day")["closing_m3"].min()
    for text, values in extremes.items():
        if values.notna().any():
            tied = values.index[values == values.max()]
            why.setdefault(next((day for day in why if day in tied), tied[0]), []).append(text)
    rows = []
    for day, texts in why.items():
        row, kinds = days.loc[day], set(faults.loc[faults["day"] == day, "kind"])
        named = FAILURES | {"unmet_demand": f"{VOLUME.text(row['unmet_m3'])} unmet"}
        shown = [
            number(row["cost"]),
            f"{PRESSURE(row['min_pressure_m']):.1f}",
            f"anytown export . --day {day} -o day-{day}.inp",
        ]
        if row["broke_down"]:
            shown, texts = ["", "", ""], ["so it cannot be exported"]
        rows.append([str(day), ", ".join([text for kind, text in named.items() if kind in kinds] + texts), *shown])
    text = "In this report's folder, each command writes its day as an INP that EPANET replays."
    if len(failed) > _MOST_FAILED_DAYS:
        text += (
            f" Of {len(failed)} failed days, the first five here had the most unmet demand, then the longest faults."
        )
    yield text
    columns = ["Day", "Why", "Cost", f"Pressure, {PRESSURE.unit}", "Command"]
    yield Table(columns, rows, ["number", "text", "number", "number", "command"])


def _repeat(result: Outcome) -> Iterator[Block]:
    name = f"./{result.name}" if result.name.startswith("-") else result.name
    bundled = result.name in bundled_networks()
    yield "In this report's folder" + (":" if bundled else f", with the path to {result.name} in place of its name:")
    if result.command == "stress":
        yield Command(shlex.join(["anytown", "stress", ".", "--network", name]))
    elif result.validation and not (result.policy or result.recommendation):
        own = result.validation.own_controls
        controller = "anytown.OwnControls()" if own else "your_controller"
        yield Command(f"anytown.validate({name!r}, controller={controller}, config='settings.toml')")
        yield "That is Python." + ("" if own else " A controller's code is not saved with its results.")
    else:
        policy = ["--policy", "policy.json"] if result.command == "validate" else []
        first_seed = result.recommendation and result.recommendation.first_seed
        seed = [] if first_seed is None else ["--seed", str(first_seed)]
        yield Command(shlex.join(["anytown", result.command, name, *policy, "--config", "settings.toml", *seed]))
    rows = [("Settings", "settings.toml has them all, with any tariff and the seed.")]
    yield Facts([*rows, ("INP's SHA-256", result.network.sha256)] if result.network else rows)


def _events(run: Validation) -> Iterator[Block]:
    if len(faults := _faults(run)):
        shown = f"The first {_MOST_EVENTS} of {len(faults):,} faults" if len(faults) > _MOST_EVENTS else "All faults"
        units = f"{PRESSURE.unit} or {VOLUME.unit}"
        yield f"{shown}; events.csv has every event. Sizes are in {units}, or a warning's code."
        scales = {"epanet_warning": 1.0, "breakdown": 1.0} | dict.fromkeys(
            ("negative_pressure", "low_pressure"), PRESSURE(1.0)
        )
        first = faults.head(_MOST_EVENTS)
        yield Table.of(
            first.assign(size=first["size"] * [scales.get(kind, VOLUME(1.0)) for kind in first["kind"]])
        ).headed()
