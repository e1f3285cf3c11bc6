"""A year's saving, the stress tests and the water's age in plain sentences."""

from collections.abc import Iterator
from typing import Any

from analysis.judging.rivals import RIVALS
from analysis.simulation.water_age import NOTABLE_RISE
from analysis.stress.impacts import Impact
from anytown.commands.recommend.advice import StressResult
from anytown.outcome import Outcome
from networks.epanet.codes import MIXING_MODELS
from networks.site_limits import YEAR_DAYS
from networks.support.display import VOLUME
from networks.support.words import count, percent, some


def yearly_saving(result: Outcome) -> dict[str, Any] | None:
    """Of a recommended policy: from whole billing periods, or else from the validation's mean day."""
    against = result.fair_comparison
    if not (against and result.policy and result.recommendation and result.recommendation.claims_saving):
        return None
    if year := result.recommendation.year:
        return dict(year.saving)
    low, high = against.saving_interval
    by_day = {"total": against.saving, "low": low, "high": high, **against.saving_parts}
    return {key: YEAR_DAYS * value for key, value in by_day.items()}


def money(result: Outcome, amount: float) -> str:
    """To three figures, which is all that a model can support."""
    currency = result.network and result.network.currency
    return f"{float(f'{amount:.3g}'):z,.{0 if abs(amount) >= 100 or abs(amount) < 0.05 else 1}f}" + (
        f" {currency}" if currency else ""
    )


def rival_name(result: Outcome) -> str:
    return RIVALS["reference" if result.health and result.health.reference else "baseline"]


def stress_verdict(result: Outcome) -> Iterator[str]:
    cases, rival = result.stress, rival_name(result)
    worse = [each for each in cases if each.is_worse]
    if not result.policy:
        losses = sum(each.today.hours_to_loss is not None for each in cases)
        yield f"Under {rival}, a consumer loses pressure in {losses} of {count(len(cases), 'stress test')}."
    elif worse:
        yield f"In {len(worse)} of {count(len(cases), 'stress test')}, consumers fare worse than under {rival}."
        first = min(worse, key=lambda each: (each.today.hours_to_loss is not None, _hours(each)))
        yield f"{first.case.title}: {impact_text(first.policy)} Today: {impact_text(first.today)}"
    else:
        yield f"In none of {count(len(cases), 'stress test')} do consumers fare clearly worse than under {rival}."
    if unknown := [e for e in cases if not e.today.simulated or (e.policy and not e.policy.simulated)]:
        yield f"EPANET could not finish {len(unknown)} of the tests, so those may be worse than shown."


def _hours(result: StressResult) -> float:
    return (result.policy and result.policy.hours_to_loss) or 0.0


def impact_text(impact: Impact | None) -> str:
    if impact is None or impact.hours_to_loss is None:
        return "no consumer loses pressure." if impact and impact.simulated else "EPANET could not finish the test."
    return f"pressure is lost after {impact.hours_to_loss:.1f} h, and {VOLUME.text(impact.unmet_m3)} go unmet."


def age_cautions(result: Outcome) -> Iterator[str]:
    ours, theirs = result.water_ages
    if ours and theirs:
        tanks, consumers = ours.older_than(theirs)
        listed = some((f"{n} from {theirs.tanks_h[n]:.0f} to {ours.tanks_h[n]:.0f} h" for n in tanks), 3)
        places = [f"in {count(len(tanks), 'tank')} ({listed})"] * bool(tanks)
        for name in consumers[:1]:
            most = f"most at {name}, from {theirs.consumers_h[name]:.0f} to {ours.consumers_h[name]:.0f} h"
            places.append(f"at {count(len(consumers), 'consumer')} ({most})")
        if places:
            yield f"The water gets over {percent(NOTABLE_RISE)} older {' and '.join(places)}. Check the disinfectant."
    if ours and result.network and result.network.engine == "2.2":
        layered = [name for name, (model, _) in result.network.mixing.items() if MIXING_MODELS[model] != "FIFO"]
        if layered:
            yield (
                f"EPANET 2.2 can give as little as half the true age for tank {some(layered)}, which is mixed as 2COMP "
                "or LIFO. For the right age, give --engine 2.3."
            )
    if ours and not ours.settled:
        yield "The water was still getting older when the run ended, so its true age is higher. Simulate more --days."
