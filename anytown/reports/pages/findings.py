"""What opens a run's report: the finding, how sure it is, what failed, and what was assumed."""

import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from analysis.judging.intervals import rate_interval
from analysis.judging.rivals import RIVALS
from analysis.simulation.events import FAILURES
from analysis.simulation.limit_audit import AUDITS
from analysis.simulation.validation import Validation
from anytown.methods import method_of
from anytown.methods.protocol import no_guarantee
from anytown.outcome import Outcome
from anytown.reports.charts.day_charts import prices_on
from anytown.reports.charts.outcome_charts import contenders, cost_label, day_costs
from anytown.reports.pages import advice_parts
from anytown.reports.pages.page import Block, Facts, Note, Part, Tone
from anytown.reports.text.advice import age_cautions
from anytown.reports.text.limits import shown_checks
from anytown.reports.text.overview import IDEAL_PUMPS, demand_scenario
from anytown.reports.text.summary import summarise
from anytown.reports.text.tables import Table
from anytown.reports.text.verdict import further_findings, verdict
from networks.limits import EVERYWHERE
from networks.support.display import LENGTH, PRESSURE, VOLUME
from networks.support.words import count, number, percent, some, span
from synthesis.policy import Policy
from synthesis.uncertainty.sets import Box

_MOST_LOWER = 10
_MOST_LIMITS = 60


def finding(result: Outcome) -> tuple[list[str], Tone]:
    run, against, policy = result.validation, result.fair_comparison, result.affine
    if result.recommendation and not result.policy:
        return verdict(result), "bad" if result.health and result.health.own_flaw else "plain"
    if run and not run.limits_kept:
        return verdict(result), "bad"
    if result.stress:
        risky = any(each.is_worse for each in result.stress) or any(age_cautions(result))
        risky |= bool(run and not run.fit_for_service(result.health.standing if result.health else ()))
        return verdict(result), "mixed" if risky else "good" if result.policy else "plain"
    if run and not run.fit_for_service(result.health.standing if result.health else ()):
        return verdict(result), "bad"
    if run and against and run.switches_pumps:
        sure = not run.failed_days and against.saves_surely and against.same_service
        return verdict(result), ("good" if sure else "mixed") if against.better else "bad"
    if run:
        compared = (run.own_controls and not result.policy) or result.baseline
        alone = [] if compared else ["It was not compared with the INP's own controls, so no saving is known."]
        return verdict(result) + alone, "mixed" if run.failed_days or (result.baseline and not against) else "good"
    if policy:
        planned, lowered = summarise(result)["policy"], len(_lowered(policy))
        headline = f"There is a policy for demand within {_band(policy)}"
        if lowered:
            headline = f"There is a policy, but it guarantees less than was asked for {count(lowered, 'store')}"
        costs = (
            f"On its linear model {'a day' if result.network else 'the horizon'} costs "
            f"{number(planned['expected_cost'])} at forecast demand, and {number(planned['worst_cost'])} at worst."
        )
        untested = ["It has not been tested in EPANET: anytown validate does that."] if result.network else []
        return [f"{headline}.", costs, *untested], "mixed" if lowered else "plain"
    if result.policy:
        tested = "It has held in trials, but has not been validated: anytown validate does that."
        return [f"There is a policy of {method_of(result.policy).title}.", tested], "plain"
    if result.measured:
        stores, groups = count(len(result.measured["stores"]), "store"), count(len(result.measured["groups"]), "group")
        headline = f"{result.name} can be modelled as {stores} and {groups} of real pumps."
    elif result.model:
        headline = f"{result.name} can be modelled as one tank." if result.network else f"{result.name} can be read."
    elif result.mode:
        headline = f"{result.name} can be read."
    else:
        headline = f"{result.name} can be read, but no model of it was found."
        return [headline, *(f"{why}." for why in result.unfit)], "bad"
    return [headline, "Nothing has been solved or tested yet."], "plain"


def opening(result: Outcome) -> list[Part]:
    rows = list(_assumptions(result))
    assumed = [Facts(rows)] if rows else []
    health = Part("The network's health", [Note(each.text) for each in result.health.findings] if result.health else [])
    stress = Part("Stress tests", list(advice_parts.stress(result)))
    if result.validation is None:
        return [health, stress, Part("What was assumed", assumed)]
    return [
        Part("Further findings", further_findings(result)),
        health,
        Part("The candidates", list(advice_parts.candidates(result))),
        Part("Options that save more", list(advice_parts.options(result))),
        Part("The saving in a year", list(advice_parts.year(result))),
        Part("The figures", [*_figures(result), *_sureness(result, result.validation)]),
        Part("The limits", list(_limits(result))),
        Part("What service was given up", list(_service(result))),
        Part("What failed", list(_failures(result))),
        stress,
        Part("Water age", list(advice_parts.water_age(result))),
        Part("What was assumed", assumed),
    ]


def _figures(result: Outcome) -> Iterator[Block]:
    runs, cost = contenders(result), cost_label(result)

    def mean(key: str, scale: float = 1) -> Callable[[Validation], str]:
        return lambda run: number(scale * run.by_day(key).sum() / len(run.complete_days))

    measures: dict[str, Callable[[Validation], str]] = {f"{cost}, as paid": mean("cost")}
    if result.network and result.network.demand_charges:
        measures["of which for peak power"] = mean("demand_charge")
    if result.comparison:
        measures[f"{cost}, with stored water priced"] = lambda run: number(day_costs(result, run).mean())
    measures["Energy a day, kWh"] = mean("energy_kwh")
    measures[f"Lowest pressure, {PRESSURE.unit}"] = lambda run: f"{PRESSURE(run.min_pressure_m):.1f}"
    if any(run.by_day("unmet_m3").any() for run in runs.values()):
        measures[f"Unmet demand a day, {VOLUME.unit}"] = mean("unmet_m3", VOLUME(1.0))
    if any(run.switches_pumps for run in runs.values()):
        measures["Most starts of a pump in a day"] = lambda run: str(run.max_starts) if run.switches_pumps else "n/a"
    rows = [["Failed days", *(f"{run.failed_days} of {run.days}" for run in runs.values())]]
    rows += [
        [name, *(of(run) if run.complete_days else "n/a" for run in runs.values())] for name, of in measures.items()
    ]
    yield Table(["", *runs], rows, ["text", *("number" for _ in runs)])
    if result.fixed_schedule:
        text = "The fixed schedule is the cheapest for the forecast, played every day whatever the demand."
        ours, fixed = result.validation, result.fixed_schedule
        if ours and ours.complete_days and not fixed.failed_days:
            cheaper = day_costs(result, fixed).mean() < day_costs(result, ours).mean()
            text += " On these days it held, and cost less; but it has no guarantee." if cheaper else ""
        yield text


def _sureness(result: Outcome, run: Validation) -> Iterator[Block]:
    rows, against, standing = [], result.fair_comparison, result.health.standing if result.health else ()
    if against and run.switches_pumps and run.fit_for_service(standing) and math.isfinite(against.saving_share):
        low, high = (100 * end for end in against.saving_share_interval)
        text = f"{low:.1f} to {high:.1f} % with 95 % confidence, from {count(against.days, 'day')} on the same demands."
        if not math.isfinite(low):
            text = "These days are too few to say how sure the difference in cost is."
        elif high < 0:
            text = f"None: it costs {-high:.1f} to {-low:.1f} % more, with 95 % confidence."
        elif low <= 0:
            text += " That includes no saving at all."
        rows.append(("Saving", text + ("" if against.as_safe else " Cost is no merit here, as it is less safe.")))
    if run.days and not run.broken_days:
        low, high = rate_interval(run.failed_days, run.days)
        text = f"{count(run.days, 'day')} cannot rule out that up to {100 * high:.1f} % fail in the long run"
        if run.failed_days:
            text = f"In the long run, {100 * low:.1f} to {100 * high:.1f} % of such days fail"
        rows.append(("Failures", f"{text} (95 % confidence, taking days as independent)."))
    if rows:
        yield Facts([*rows, ("Not covered", "Any way in which the real system differs from its INP.")], "How sure")


def _limits(result: Outcome) -> Iterator[Block]:
    run, against = result.validation, result.fair_comparison
    if not (run and (checks := shown_checks(run))):
        return
    theirs = {(check.kind, check.element): check for check in against.rival.limit_checks} if against else {}
    rows = []
    for check in checks[:_MOST_LIMITS]:
        audit = AUDITS[check.kind]
        limit = audit.show(check.limit) + ("" if check.set_by_user else " (default)")
        worst = "n/a" if check.worst is None else audit.show(check.worst)
        rival = theirs.get((check.kind, check.element))
        row = [
            audit.title.capitalize(),
            f"{audit.element} {check.element}".strip() or "all pumps",
            limit,
            worst,
            str(check.days_broken),
        ]
        rows.append([*row, str(rival.days_broken) if rival else "n/a"] if against else row)
    yield "These are the limits that were broken, and the tightest of each other kind. summary.json has them all."
    columns = ["Limit", "Where", "Set at", "Worst", "Days broken", *(["Under the rival"] if against else [])]
    yield Table(columns, rows, ["text", "text", *("number" for _ in columns[2:])])
    if len(checks) > _MOST_LIMITS:
        yield f"{len(checks) - _MOST_LIMITS} more rows are left out."


def _service(result: Outcome) -> Iterator[Block]:
    against = result.fair_comparison
    if against is None or against.same_service or not against.days:
        return
    yield (
        f"After the first day, these fell clearly lower than under {RIVALS[result.against or '']}."
        + (" --service today plans to keep them up." if result.policy and result.settings.service == "limits" else "")
    )
    for what, lower, unit, scale in (
        ("Consumer", against.consumers_lower, f"pressure, {PRESSURE.unit}", PRESSURE(1.0)),
        ("Tank", against.tanks_lower, "fill, %", 100),
    ):
        rows = [[name, f"{scale * ours:.1f}", f"{scale * theirs:.1f}"] for name, ours, theirs in lower[:_MOST_LOWER]]
        if rows:
            yield Table([what, f"Lowest {unit}", "Under the rival"], rows, ["text", "number", "number"])
        if rest := lower[_MOST_LOWER:]:
            yield f"Also lower: {some((each.name for each in rest), 500)}."


def _failures(result: Outcome) -> Iterator[Block]:
    runs = contenders(result)
    first, run = next(iter(runs.items()))
    if not run.failed_days:
        yield f"{first}: no EPANET warning, low pressure, unmet demand or lost water."
    for name, each in runs.items():
        if broke := each.broken_days and each.summary()["breakdown"]:
            ran = f"{len(each.complete_days)} of {count(each.days_asked, 'day')} ran to their end"
            yield Note(f"{name}: broke down on day {broke['day']} at {broke['time']} ({broke['reason']}); {ran}.")
    rows = []
    for kind, text in FAILURES.items():
        if any(days := [len(each.days_with([kind])) for each in runs.values()]):
            places = Counter(
                place for place, _ in sorted({(e.element or e.detail, e.day) for e in run.log if e.kind == kind})
            )
            rows.append([text, *map(str, days), some((place for place, _ in places.most_common() if place), 4)])
    if rows:
        width = len(runs) + (2 if any(row[-1] for row in rows) else 1)
        columns = ["Days by fault", *runs, f"Where or what ({first})"][:width]
        yield Table(columns, [row[:width] for row in rows], ["text", *("number" for _ in runs), "text"])
    if result.baseline and run.failed_days and (shared := run.failed_days - run.failed_days_beyond(result.baseline)):
        yield f"On {shared} of its failed days, it had only faults that the INP's own controls have there too."
    if run.curtailed_days:
        yield f"On {count(run.curtailed_days, 'day')} a flow was curtailed, to stay inside a flow or tank limit."


def _band(policy: Policy) -> str:
    return f"±{percent(policy.theta)}" if isinstance(policy.demands, Box) else "its uncertainty set"


def _lowered(policy: Policy) -> dict[str, float | None]:
    stores = zip(policy.model.stores, policy.guaranteed_share, policy.guaranteed_theta, strict=True)
    return {name: theta for name, share, theta in stores if share is None or share < 0.999}


def cautions(result: Outcome) -> Iterator[str]:
    """All that qualifies the finding."""
    if result.mode == "pumps" and (against := result.fair_comparison) and against.better and not against.saves_surely:
        yield "The saving is not sure: over these days, it may be chance. Simulate more with --days."
    yield from result.notes
    yield from age_cautions(result)
    policy, scenario = result.affine, result.settings.scenario()
    if result.validation and policy and isinstance(policy.demands, Box) and not result.settings.uncertainty:
        widest = max(scenario.temporal, scenario.shock_size if scenario.shock_prob else 0)
        widest = (1 + widest) * (1 + scenario.day_spread) - 1 if scenario.day_spread else widest
        if widest > policy.theta and not result.settings.demands:
            yield f"Demand was varied by up to ±{percent(widest)}, beyond the {_band(policy)} that the policy is for."
    lowered = _lowered(policy) if policy else {}
    if less := [f"±{percent(theta)} for {name}" for name, theta in lowered.items() if theta is not None]:
        yield f"θ was lowered. The guarantee covers demand within only {some(less, 12)}."
    yield from no_guarantee(policy.unguaranteed if policy else {})


def _assumptions(result: Outcome) -> Iterator[tuple[str, str]]:
    run, policy, network, settings = result.validation, result.affine, result.network, result.settings
    if run:
        days = "Each day starts where the last ended." if run.continuous else "The tanks are reset after each horizon."
        yield "Demand", f"The INP's, varied: {demand_scenario(settings)}. {days}"
        if sensors := settings.sensors:
            errors = LENGTH.text(sensors.level_sd_m, ".3g"), PRESSURE.text(sensors.pressure_sd_m, ".3g")
            late = count(sensors.delay_periods, "period")
            yield (
                "Sensors",
                f"Levels err by {errors[0]} and pressures by {errors[1]}, and all readings are {late} late.",
            )
        if settings.plant:
            yield "Plant", f"{settings.plant.name} was simulated, while the controller knew only {result.name}."
        for each in settings.disturbances:
            yield "Disturbance", ", ".join(f"{k} {v}" for k, v in each.model_dump(exclude_none=True).items() if v != ())
    if network and network.pumps:
        profiles, simulated = {pump.price for pump in network.pumps}, run and run.complete_days
        prices = np.concatenate([prices_on(each, simulated).ravel() if simulated else each.values for each in profiles])
        text = span([prices.min(), prices.max()], "{:.4g}".format)
        charge = "and a charge" if network.demand_charges else "with no charge"
        source = ", from the tariff that was given," if settings.tariff else ","
        yield "Prices", f"{' '.join(filter(None, [text, network.currency]))} for a kWh{source} {charge} on peak power."
    if policy:
        stores, lowered = len(policy.model.stores), len(_lowered(policy))
        text = f"On the linear model, storage keeps its limits for all demand within {_band(policy)}"
        text += "" if policy.cyclic else ", for one horizon from the initial volume"
        text += f", in {stores - lowered} of {stores} stores; the others are noted above." if lowered else "."
        text = "Less than was asked for, as noted above." if lowered == stores else text
        yield "Guarantee", text + method_of(policy).rule_role
    elif result.policy:
        yield "Guarantee", "There is none. The policy was tuned and tested in EPANET, which is evidence and no proof."
    if network and (policy or run) and result.mode == "injection":
        yield "Pumps", IDEAL_PUMPS
    elif network and result.policy:
        limits = f"at most {count(settings.max_starts, 'start')} a day, for {settings.min_run_minutes} min or more"
        yield "Pumps", f"The INP's real pumps, each planned for {limits}."
    if result.measured and (kept := result.measured["unscheduled"]):
        yield "Pumps", f"Left to the INP's own controls: {some(kept, 12)}."
    if result.measured and (left := result.measured["unmodelled"]):
        yield "Tanks", f"Not planned for: {some(f'{name} ({why})' for name, why in left.items())}."
    if run:
        own = [
            f"{PRESSURE.text(m, '.4g')} at {name}" for name, m in settings.min_pressure.items() if name != EVERYWHERE
        ]
        text = f"A day fails below {PRESSURE.text(settings.min_pressure.get(EVERYWHERE, 0), '.4g')} at any consumer"
        text += f", but {some(own)}." if own else "."
        yield "Pressure", text + ("" if settings.min_pressure else " No service minimum was set (--min-pressure).")
