"""The report's parts on the candidates, the year's saving, the stress tests and the water's age."""

from collections.abc import Callable, Iterator
from typing import Any

from analysis.stress.impacts import NO_PRESSURE_M, Impact
from anytown.commands.recommend.advice import Candidate
from anytown.outcome import Outcome
from anytown.reports.pages.page import Block, Facts
from anytown.reports.text.advice import money, rival_name, yearly_saving
from anytown.reports.text.tables import Table
from networks.support.display import PRESSURE, VOLUME
from networks.support.words import count, fine_percent, number

_PARTS = {
    "cheaper_hours": "Pumping in cheaper hours",
    "less_energy": "Using less energy",
    "lower_peaks": "Lower peaks",
    "cheaper_water": "Cheaper water",
}
_SIMPLE_RULE = "It raises today's levels in the cheap hours and before the peak, and stops each pump early in the peak."


def candidates(result: Outcome) -> Iterator[Block]:
    advice = result.recommendation
    if not (advice and advice.today):
        return
    columns = [advice.today, *filter(None, [advice.simple_rule]), *advice.candidates]
    measures: dict[str, tuple[str, Callable[[Any], str]]] = {
        "Cost a day, with stored water priced": ("net_cost", number),
        "Saving": ("saving_share", fine_percent),
        "Failed days": ("failed_days", str),
        "Same service": ("same_service", lambda same: "yes" if same else "no"),
        "Most starts of a pump in a day": ("max_starts", str),
    }
    rows = [
        [name, *("n/a" if (value := getattr(each, key)) is None else show(value) for each in columns)]
        for name, (key, show) in measures.items()
    ]
    yield (
        f"The methods were compared on {count(advice.days or result.settings.days, 'day')} of their own, so these "
        f"figures differ a little from those of the validation. Today's controls are {rival_name(result)}."
    )
    yield Table(["", *map(_title, columns)], rows, ["text", *("number" for _ in columns)])
    facts = [(_title(each), each.rejected or "It is recommended.") for each in advice.candidates]
    if rule := advice.simple_rule:
        facts.insert(0, (_title(rule), f"{_SIMPLE_RULE} {rule.rejected or 'It holds.'}"))
    yield Facts(facts)


def options(result: Outcome) -> Iterator[Block]:
    advice = result.recommendation
    if not (advice and advice.options):
        return
    yield (
        "Each option is as safe as today's controls, but gives less service. It was validated as the advice was, and "
        "its folder has its policy and its own report. Where it names several places, the figures are the worst one's."
    )
    rows = [
        [each.folder, fine_percent(each.saving_share), money(result, each.yearly_saving), f"{_capital(each.gives_up)}."]
        for each in advice.options
    ]
    yield Table(["Folder", "Saving", "Saved in a year", "What it gives up"], rows, ["text", "number", "number", "text"])


def _title(candidate: Candidate) -> str:
    return _capital(candidate.title)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def year(result: Outcome) -> Iterator[Block]:
    if not (saved := yearly_saving(result)):
        return
    rows = [[text, money(result, saved[key])] for key, text in _PARTS.items() if key in saved]
    yield Table(["From", "Saved in a year"], [*rows, ["In all", money(result, saved["total"])]], ["text", "number"])
    billed = result.recommendation and result.recommendation.year
    basis = f"from {billed.months} whole billing periods" if billed else "365 times the mean day of the validation"
    yield (
        f"That is {basis}, and from {money(result, saved['low'])} to {money(result, saved['high'])} with 95 % "
        "confidence. A negative part is a cost. It takes the INP's demand to hold all year."
    )


def stress(result: Outcome) -> Iterator[Block]:
    if not result.stress:
        return
    step = result.stress[0].case.every_h
    yield (
        "Each test runs on nominal demand, and begins at the hour that is worst for those controls. A consumer has "
        f"lost pressure under {PRESSURE.text(NO_PRESSURE_M, '.2g')}, or under the minimum that you set. The tank is "
        f"the one that the event leaves lowest. Today's controls are {rival_name(result)}."
        + (f" For its size, this network was tried only from every {step} hours." if step > 1 else "")
        + ("" if result.settings.fire_flow else " To test a fire, give --fire-flow JUNCTION=M3H.")
    )
    rows = []
    for each in result.stress:
        if each.policy:
            rows.append([each.case.title, "Policy, worse" if each.is_worse else "Policy", *_cells(each.policy)])
        rows.append(["" if each.policy else each.case.title, "Today", *_cells(each.today)])
    columns = ["Event", "Controls", "From", "Pressure lost after", "First at", f"Unmet, {VOLUME.unit}", "Lowest tank"]
    yield Table(columns, rows, ["text", "text", "number", "number", "text", "number", "number"])


def _cells(impact: Impact) -> list[str]:
    lost = "not lost" if impact.simulated else "unknown"
    return [
        impact.starts,
        lost if impact.hours_to_loss is None else f"{impact.hours_to_loss:.1f} h",
        impact.consumer or "",
        ("" if impact.simulated else "at least ") + (number(VOLUME(impact.unmet_m3)) if impact.unmet_m3 else "0"),
        "" if impact.lowest_fill is None else f"{impact.tank}: {100 * impact.lowest_fill:.0f} %",
    ]


def water_age(result: Outcome) -> Iterator[Block]:
    ours, theirs = result.water_ages
    if ours is None:
        return
    ages = [each for each in (ours, theirs) if each]
    oldest = ours.summary()["oldest_consumer"]
    places = {f"Tank {name}": [each.tanks_h[name] for each in ages] for name in ours.tanks_h}
    places["All consumers, by their demand"] = [each.delivered_h for each in ages]
    places[f"Consumer {oldest}, the oldest"] = [each.consumers_h[oldest] for each in ages]
    older = ours.older_than(theirs)[1] if theirs else []
    if older and older[0] != oldest:  # the caution names it
        places[f"Consumer {older[0]}, which ages most"] = [each.consumers_h[older[0]] for each in ages]
    rows = [
        [place, *(f"{h:.1f}" for h in hours), *(f"{100 * (hours[0] / (h or 1) - 1):+.0f} %" for h in hours[1:])]
        for place, hours in places.items()
    ]
    yield "These are EPANET's mean ages over the later half of the days, in hours since the water left its source."
    columns = ["", "Policy" if result.policy else "Age", "Today", "Change"][: len(rows[0])]
    yield Table(columns, rows, ["text", "number", "number", "number"])
