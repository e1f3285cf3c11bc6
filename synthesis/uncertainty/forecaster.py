"""Each day's hourly demand from the days before it, and a band from the errors before it."""

import math
from collections.abc import Collection
from datetime import date

import numpy as np

from networks.meters.demand_record import Dates
from networks.profile import DAY, Array
from synthesis.uncertainty.estimation import DAY_KINDS, day_kinds

_SUNDAY = len(DAY_KINDS) - 1
# The weight of the newest day in each running mean.
_LEVEL_WEIGHT, _ERROR_WEIGHT = 0.25, 0.03
_SHAPE_WEIGHTS = 0.08, 0.2, 0.2  # by kind of day; weekends come round less often
_OUTLYING = 3  # usual errors, beyond which an hour teaches no more: a burst should not move next week's forecast
_FAR_OUT = 8  # usual errors, beyond which an hour widens the band no more
_KEPT, _RIDGE = 0.995, 50  # of the regression's evidence from day to day; and the hours of evidence for no correction
_FADING = np.exp(-np.arange(24) / 8)  # of last evening's error through the day
_WEEKS = 4
_LEARNING_DAYS = 14  # in which each kind of day is new. Their errors are later forgotten, or they would set the scale
_UNREST_WEIGHT = 0.15  # of the newest day, in how large the errors have lately been for their scale
_SIDE_QUANTILE, _LEAST_SIDE = 0.9, 0.3
_BAND_DAYS = 365
_BLEND = 0.1  # of the whole day's error in each period's scale. That and its neighbours' errors even out chance
_FIRST_ERROR, _LEAST_ERROR = 0.2, 1e-3
_LEAST_FORECAST = 0.02  # of the day's mean, so that an hour that is usually nil has a relative error


def forecasts_m3h(dates: Dates, demand_m3h: Array, holidays: Collection[date], days: int) -> Array:
    """A row for each of so many calendar days from the first: its 24 hours and the next day's, as seen at its start.

    The base is a level times the shape of that kind of day, both weighted to the recent days. A regression then
    corrects it by the base's latest errors. Holidays count as Sundays. The first day has no forecast.
    """
    calendar = dates[0] + DAY * np.arange(days + 1)
    kinds = np.where(np.isin(calendar, np.array(list(holidays), dtype="datetime64[D]")), _SUNDAY, day_kinds(calendar))
    recorded = dict(zip((dates - dates[0]).astype(int).tolist(), demand_m3h, strict=True))
    level = max(float(demand_m3h[0].mean()), 1e-9)
    shapes, seen = np.tile(demand_m3h[0] / level, (len(DAY_KINDS), 1)), np.zeros(len(DAY_KINDS))
    errors = np.zeros((days + 7 * _WEEKS, 24))  # of the base; the spare rows stand for the days before the first
    usual, weights = np.full(24, _FIRST_ERROR), np.zeros(_features(errors, 0).shape[1])
    gram, moments, found = np.zeros((len(weights), len(weights))), 0 * weights, np.full((days, 48), np.nan)
    for day, kind in enumerate(kinds[:-1]):
        base, later = (level * np.maximum(shapes[each], _LEAST_FORECAST) for each in kinds[day : day + 2])
        features = _features(errors, day)
        if day:
            corrected = base * (1 + features @ weights), later * (1 + _features(errors, day + 1) @ weights)
            found[day] = np.maximum(np.concatenate(corrected), _LEAST_FORECAST * level)
        if (actual := recorded.get(day)) is None:
            continue
        error = actual / base - 1
        errors[day] = np.clip(error, -_OUTLYING * usual, _OUTLYING * usual)
        usual = _updated(usual, error, int(seen.sum()))
        scaled = features / usual[:, None]
        gram, moments = _KEPT * gram + scaled.T @ scaled, _KEPT * moments + scaled.T @ (errors[day] / usual)
        weights = np.linalg.solve(gram + _RIDGE * np.eye(len(weights)), moments)
        taught = base * (1 + errors[day]) if seen[kind] > 1 else actual
        level *= 1 + _LEVEL_WEIGHT * (taught.sum() / base.sum() - 1) * bool(seen[kind])
        seen[kind] += 1
        shapes[kind] += max(_SHAPE_WEIGHTS[kind], 1 / seen[kind]) * (taught / level - shapes[kind])
        shapes[seen == 0] = shapes[kind]
    return found


def bands(errors: Array, coverage: float) -> Array:
    """Below and above × days × periods: how far the band reaches, as a share of the forecast.

    Each day's band, and that of the day after the last, comes from the relative errors (days × periods) before it.
    A period's scale is its recent root mean square error. The size is the conformal quantile of the sizes that the
    recent days would have needed to lie wholly inside, each at the scale that it was given in advance.
    """
    days, window = len(errors), max(_BAND_DAYS, round(5 / (1 - coverage)))
    found, needed = np.zeros((2, days + 1, errors.shape[1])), np.ones((2, days + 1))
    usual, unrest = np.full(errors.shape[1], _FIRST_ERROR), 1.0
    for day in range(days + 1):
        squares = usual**2 / 2 + (np.roll(usual, 1) ** 2 + np.roll(usual, -1) ** 2) / 4
        slow = np.sqrt((1 - _BLEND) * squares + _BLEND * squares.mean())
        scale, recent = (
            slow * np.sqrt(unrest),
            needed[:, max(day - window, min(_LEARNING_DAYS, day // 2)) : max(day, 1)],
        )
        # Demand leaps up more readily than down, so each side has its own share of the size.
        sides = np.sort(recent)[:, int(_SIDE_QUANTILE * (recent.shape[1] - 1))].clip(min=_LEAST_ERROR)
        sides = np.maximum(sides / sides.max(), _LEAST_SIDE)[:, None]
        sizes = np.sort((recent / sides).max(axis=0))
        found[:, day] = (
            sides * scale * max(sizes[min(math.ceil(coverage * (len(sizes) + 1) - 1e-9), len(sizes)) - 1], 0)
        )
        if day < days:
            needed[:, day] = (-errors[day] / scale).max(), (errors[day] / scale).max()
            unrest += _UNREST_WEIGHT * (np.clip(np.sqrt(((errors[day] / slow) ** 2).mean()), 0.1, _OUTLYING) - unrest)
            usual = _updated(usual, errors[day], day - _LEARNING_DAYS * (day >= _LEARNING_DAYS))
    found[0] = np.minimum(found[0], 1)
    return found


def _updated(usual: Array, error: Array, days_seen: int) -> Array:
    """The running root mean square, which is a plain one at first."""
    weight = max(_ERROR_WEIGHT, 1 / (days_seen + 1) if days_seen else 0.9)
    squares = (1 - weight) * usual**2 + weight * np.minimum(np.abs(error), _FAR_OUT * usual) ** 2
    return np.asarray(np.maximum(np.sqrt(squares), _LEAST_ERROR))


def _features(errors: Array, day: int) -> Array:
    """Hours × features. A day that was not recorded has no errors."""
    yesterday = errors[day - 1]
    columns = (
        np.convolve(np.concatenate([yesterday[:1], yesterday, yesterday[-1:]]), [0.25, 0.5, 0.25], "valid"),
        yesterday[-3:].mean() * _FADING,
        errors[day - np.arange(2, 5)].mean(axis=0),
        errors[day - 7 * np.arange(1, _WEEKS + 1)].mean(axis=0),
        np.full(24, yesterday.mean()),
        np.full(24, errors[day - 2].mean()),
    )
    return np.column_stack(columns)
