"""What a user should know before relying on a fit."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from anytown.commands.fit.outcome import later_days
from networks.support.words import count, fine_percent, percent, some
from synthesis.uncertainty.district import FittedDistrict
from synthesis.uncertainty.estimation import DAY_KINDS, DayGrid, days_needed, fit_set
from synthesis.uncertainty.fitted import FittedUncertainty

_YEAR_DAYS = 330  # near enough to have met every season
_HIGH = 3  # times nominal
_ODD_DAYS = 3  # at most, that are tried as the cause of a wide set
_NARROWER = 0.7


def names_of(districts: Sequence[FittedDistrict]) -> str:
    return ", ".join(each.name for each in districts)


def set_cautions(fitted: FittedUncertainty) -> Iterator[str]:
    everything, asked = fitted.everything, fitted.districts[0].coverage
    for each in everything:
        inside, days = each.held_out()
        if inside / days < asked:
            yield (
                f"{each.name}: the set holds {inside} of the {days} later days ({fine_percent(inside / days)}), "
                f"short of the {100 * asked:g} % asked for. Expect more days outside it, or ask for a higher "
                "--coverage."
            )
        yield from _odd_days(each)

    def caution(text: str, applies: Callable[[FittedDistrict], bool]) -> Iterator[str]:
        if districts := list(filter(applies, everything)):
            yield f"{names_of(districts)}: {text}"

    yield from caution(
        f"too few days to size a set for {100 * asked:g} %, which takes {days_needed(asked):,}. The set is the one "
        "that holds them all.",
        lambda each: each.fitted_days < days_needed(asked),
    )
    yield from caution(
        "the fitted days span less than a year, so the set knows nothing of the other seasons.",
        lambda each: (each.dates[each.fitted_days - 1] - each.dates[0]).astype(int) < _YEAR_DAYS,
    )
    yield from caution(
        "the set is wider than ±100 % in some hours, so a policy for it also provides for negative demand.",
        lambda each: each.uncertainty_set().theta > 1,
    )
    yield from caution(
        f"some hours are over {_HIGH} times their nominal. They are kept, as real demand.",
        lambda each: each.errors().max() > _HIGH - 1,
    )
    for kind in DAY_KINDS:
        if unseen := [each for each in everything if kind in each.unseen_day_kinds]:
            yield f"{names_of(unseen)}: no {kind} was among the fitted days, so its nominal is the mean of other days."


def _odd_days(district: FittedDistrict) -> Iterator[str]:
    """The fewest days without which the box would be far narrower."""
    days, width = district.fitted_days, district.sets["box"].widths.mean()
    worst = np.argsort(-np.abs(district.errors()[:days]).max(axis=1), kind="stable")
    for odd in (np.sort(worst[:how_many]) for how_many in range(1, _ODD_DAYS + 1)):
        rest = np.delete(np.arange(days), odd)
        box = fit_set(district.dates[rest], district.demand_m3h[rest], "box", district.coverage, DayGrid())
        if (without := box.widths.mean()) < _NARROWER * width:
            dates = list(map(str, district.dates[odd]))
            yield (
                f"{district.name}: the width of ±{percent(width)} is set by {some(dates)}, and would otherwise be "
                f"±{percent(without)}. If that was a burst or a fault, give --leave-out {','.join(dates)}."
            )
            return


def forecast_cautions(fitted: FittedUncertainty) -> Iterator[str]:
    asked = fitted.districts[0].coverage
    for each in fitted.everything:
        forecasts, later = each.forecasts(), later_days(each)
        if (inside := forecasts.inside[later]).mean() < asked:
            yield (
                f"{each.name}: the bands hold {inside.sum()} of the {count(len(inside), 'later day')} "
                f"({fine_percent(inside.mean())}), short of the {100 * asked:g} % asked for."
            )
    if few := [each for each in fitted.everything if each.fitted_days < days_needed(asked)]:
        yield f"{names_of(few)}: too few days to size a band for {100 * asked:g} %, which takes {days_needed(asked):,}."
    if wide := [each for each in fitted.everything if each.forecasts().above[later_days(each)].max() > 1]:
        yield f"{names_of(wide)}: some bands reach over twice the forecast, which few networks have a policy for."
