"""A schedule, or the nearest miss, in plain sentences."""

import textwrap
from collections.abc import Iterator

from analysis.simulation.limit_audit import AUDITS
from anytown.commands.schedule.outcome import ScheduleOutcome, clock_times, weekday_of
from anytown.reports.text.sections import Section, as_text
from networks.profile import clock
from networks.schedule import PumpSchedule
from networks.support.display import LENGTH, PRESSURE
from networks.support.words import count, number, some, span
from synthesis.schedule.replay import Replay

_MOST_BREACHES = 8
_REMEDIES = {
    "closing_level": "allow a lower --closing-level for a tank that the pumps cannot refill",
    "tank_limit": "leave out --no-full-tanks",
    "min_pressure": "ask for a lower --min-pressure",
    "reserve": "ask for a lower tank.reserve",
    "max_power_kw": "allow a higher max_power_kw",
}


def describe(found: ScheduleOutcome) -> str:
    return f"{textwrap.fill(' '.join(finding(found)), 100)}\n\n{as_text(sections(found))}"


def finding(found: ScheduleOutcome) -> list[str]:
    """The headline first."""
    cost = f"{number(found.cost)} {found.network.currency or ''}".strip()
    return [
        f"The cheapest schedule that was found costs {cost} for the day.",
        "That is EPANET's own run of it, in which it keeps every rule.",
        "A search cannot prove that there is no cheaper one.",
        "The schedule has no margin for demand that differs from the INP's; `anytown validate` shows what that does.",
    ]


def sections(found: ScheduleOutcome) -> list[Section]:
    replay, network = found.replay, found.network
    pumps = [(name, f"It {times_of(replay.schedule, name, network.clock_start_s)}.") for name in replay.schedule.runs]
    pumps += [(name, "It keeps the INP's own controls.") for name in found.settings.keep_controls]
    unit = LENGTH.unit
    tanks = [
        (tank.name, f"It goes from {x[0]:.2f} to {x[-1]:.2f} {unit}, and stays within {x.min():.2f} to {x.max():.2f}.")
        for tank, x in zip(network.tanks, LENGTH(replay.levels_m.T), strict=True)
    ]
    day = f"The day in EPANET: {network.name}, from {clock(network.clock_start_s)}"
    listed = [(day, list(_day(found))), ("Pumps", pumps), ("Tanks", tanks), ("Rules", list(_rules(found)))]
    return [(title, rows) for title, rows in listed if rows]


def times_of(schedule: PumpSchedule, pump: str, clock_start_s: int) -> str:
    """A clause that follows the pump's name."""
    runs = list(schedule.runs[pump])
    varied = [speed for _, speed in schedule.speeds.get(pump, ())]
    speeds = f", at {span(varied, '{:g}'.format)} times its normal speed" if varied else ""
    if not schedule.starts(pump):
        return f"runs all day{speeds}" if runs else "does not run"
    if schedule.starts(pump) < len(runs):
        runs = [*runs[1:-1], (runs[-1][0], runs[0][1])]
    days = [f"on {weekday_of(run, clock_start_s)} " * (schedule.days > 1) for run in runs]
    times = ("from {} to {}".format(*clock_times(run, clock_start_s)) for run in runs)
    return f"runs {', '.join(map(str.__add__, days, times))}{speeds}"


def notes_on(found: ScheduleOutcome) -> Iterator[str]:
    replay, finer = found.replay, found.finer
    if found.interrupted:
        yield f"The search was interrupted after {count(found.simulations, 'simulation')}. This is its best so far."
    for state, moments in replay.at_limit.items():
        if names := [tank.name for at, tank in enumerate(found.network.tanks) if moments[:, at].any()]:
            yield (
                f"Tank {some(names)} gets {state}, and EPANET then shuts it. A pump that runs meanwhile may stop "
                "and start by itself, which is not counted. To rule that out, add --no-full-tanks."
            )
    if finer and finer.breaches:
        yield (
            f"The result depends on EPANET's hydraulic step of {replay.step_s / 60:g} minutes. With steps of "
            f"{finer.step_s // 60} minutes the day costs {number(finer.cost)} and breaks a rule. "
            f"{finer.breaches[0].text} For a schedule to use, shorten the INP's Hydraulic Timestep and search again."
        )


def nearest_miss(miss: Replay, simulations: int, interrupted: bool) -> str:
    network, breaches = miss.problem.network, miss.breaches
    search = f"{'before it was interrupted, after' if interrupted else 'in'} {count(simulations, 'simulation')}"
    remedies = [text for rule, text in _REMEDIES.items() if any(each.rule == rule for each in breaches)]
    remedies += ["allow more --max-starts or a finer --grid-minutes", "search longer with --effort"]
    return "\n".join(
        [
            f"{network.name}: the search found no schedule that keeps every rule {search}. The nearest miss has:",
            *(f"- {each.text}" for each in breaches[:_MOST_BREACHES]),
            *[f"- {len(breaches) - _MOST_BREACHES} more faults."] * (len(breaches) > _MOST_BREACHES),
            f"It would cost {number(miss.cost)}, with these times:",
            *(f"- Pump {name} {times_of(miss.schedule, name, network.clock_start_s)}." for name in miss.schedule.runs),
            f"You can {', or '.join(remedies)}. `anytown inspect` shows faults that no schedule removes.",
        ]
    )


def _day(found: ScheduleOutcome) -> Iterator[tuple[str, str]]:
    replay, finer = found.replay, found.finer
    if found.network.demand_charges:
        energy, charge = number(replay.energy_costs.sum()), number(replay.demand_charge)
        yield "Cost", f"The energy costs {energy}, and the day's share of the demand charge is {charge}."
    yield (
        "Energy",
        f"It takes {number(replay.energy_kwh.sum())} kWh, and the peak is {number(replay.total_kw.max())} kW.",
    )
    name, pressure_m, least_m, when = replay.tightest_pressure
    least, pressure = PRESSURE.text(least_m, ".4g"), PRESSURE.text(pressure_m, ".2f")
    yield (
        "Pressure",
        f"Junction {name} comes nearest to its minimum of {least}, with {pressure} at {when}.",
    )
    if finer:
        verdict = f"breaks {count(len(finer.breaches), 'rule')}" if finer.breaches else "keeps every rule"
        steps = f"With hydraulic steps of {finer.step_s // 60} minutes in place of {replay.step_s / 60:g}"
        yield "Finer steps", f"{steps}, the schedule costs {number(finer.cost)} and {verdict}."
    yield "Search", f"Its effort was {count(found.simulations, 'simulation')}, with seed {found.settings.seed}."


def _rules(found: ScheduleOutcome) -> Iterator[tuple[str, str]]:
    settings = found.settings
    yield (
        "Switching",
        f"Each pump has {count(settings.max_starts, 'start')}, runs for {settings.min_run_minutes} min or more, "
        f"and rests for {settings.min_off_minutes} min or more. The grid is {settings.grid_minutes} min.",
    )
    others = some(f"{name} at {LENGTH.text(level_m, '.4g')}" for name, level_m in settings.closing_level.items())
    closing = "Each ends the day no lower than it began" + (f", or than you set: {others}." if others else ".")
    yield "Tanks", closing + " None may reach its top or its bottom." * settings.no_full_tanks
    for check in found.limit_checks:
        if check.set_by_user and AUDITS[check.kind].element != "pump" and check.is_judged:
            yield "Limit", f"It {'breaks' if check.days else 'keeps'} {check}."
    yield "Supply", "Every minimum pressure is kept, all demand is met, and EPANET gives no warning."
