"""How stores and power answer to pumps, levels and demand: a least-squares fit to the excitation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from networks.profile import Array, Mask

_SIGNIFICANT = 12.0  # F ratio, for a block of terms to stay
_MATTERS = 2e-5  # and the share of the target's variance that it must explain
_RIDGE = 1e-7
_RIDGE_ON_PRODUCTS = 0.05


@dataclass(frozen=True, eq=False)
class Regression:
    """A target's value is by_period[t] + Σ x[k] terms[target, k] · features, where x[0] = 1 and x[1 + k] is the share
    of time for which combination k runs. The features are 1, each store's fill less a half, and the signals.
    """

    terms: Array  # targets × (1 + combinations) × features
    by_period: Array  # periods of a day × targets

    def at(self, features: Array, period: int) -> Array:
        """Targets × (1 + combinations)."""
        values: Array = self.terms @ features
        values[:, 0] += self.by_period[period % len(self.by_period)]
        return values

    def predict(self, samples: "Samples") -> Array:
        """Samples × targets."""
        weights = np.column_stack([np.ones(len(samples.period)), samples.running])
        values = [((weights @ terms) * samples.features).sum(axis=1) for terms in self.terms]
        return np.asarray(np.transpose(values) + self.by_period[samples.period % len(self.by_period)])


def features_of(fills: Array, signals: Array) -> Array:
    return np.concatenate([np.ones((*fills.shape[:-1], 1)), fills - 0.5, signals], axis=-1)


@dataclass(frozen=True, eq=False)
class Samples:
    period: NDArray[np.int64]
    running: Array  # samples × combinations, 0 or 1
    features: Array


def fit_stores(
    samples: Samples, targets: Array, usable: Mask, spans: Sequence[slice], shared: int, per_day: int, stores: int = 0
) -> Regression:
    """`spans` gives each group's combinations, and the first `shared` features may change what a pump delivers.

    A term stays only if the data call for it, so the model is as sparse as the network.
    Each target is a store's, unless the number of `stores` is given.
    """
    combinations, width = samples.running.shape[1], samples.features.shape[1]
    # The sum of the zones' demands, so it says something new only in a product.
    whole_demand = 1 + (stores or targets.shape[1])
    terms, by_period = np.zeros((targets.shape[1], 1 + combinations, width)), np.zeros((per_day, targets.shape[1]))
    for at, (target, rows) in enumerate(zip(targets.T, usable.T, strict=True)):
        weights = np.column_stack([np.ones(rows.sum()), samples.running[rows]])
        features = samples.features[rows]
        groups = [[(1 + k, 0) for k in range(span.start + 1, span.stop)] for span in spans]
        singles = [[(0, feature)] for feature in range(1, width) if feature != whole_demand]
        kept, _ = _select([*groups, *singles], weights, features, target[rows])
        groups = [block for block in kept if block[0][0]]
        near = {block[0][1] for block in kept if not block[0][0] and block[0][1] < shared} | {whole_demand}
        near |= set() if stores else {1 + at}
        products = [[(k, feature) for k, _ in block] for block in groups for feature in sorted(near)]
        singles = [block for block in singles if block in kept or block[0][1] in near]
        kept, values = _select([*groups, *singles, *products], weights, features, target[rows])
        k, feature = np.transpose([(0, 0), *(term for block in kept for term in block)])
        terms[at, k, feature] = values
        rest = target[rows] - (weights[:, k] * features[:, feature]) @ values
        by_period[:, at] = _period_means(samples.period[rows] % per_day, rest, per_day)
    return Regression(terms, by_period)


def fit_each(samples: Samples, targets: Array, usable: Mask, spans: Sequence[slice], shared: int) -> Array:
    """Combinations × features: a target for each group, fitted for each of its combinations apart."""
    terms = np.zeros((samples.running.shape[1], samples.features.shape[1]))
    for span, target in zip(spans, targets.T, strict=True):
        for k in range(span.start, span.stop):
            rows = (samples.running[:, k] > 0) & usable[:, k]
            features = samples.features[rows, :shared]
            ridge = np.diag([_RIDGE, *[10 * _RIDGE_ON_PRODUCTS] * (shared - 1)])
            terms[k, :shared] = np.linalg.solve(features.T @ features + ridge, features.T @ target[rows])
    return terms


def _select(
    blocks: list[list[tuple[int, int]]], weights: Array, features: Array, target: Array
) -> tuple[list[list[tuple[int, int]]], Array]:
    """Backward elimination of blocks of (weight, feature) terms. Returns those left, and their values."""
    k, feature = np.transpose([(0, 0), *(term for block in blocks for term in block)])
    design = weights[:, k] * features[:, feature]
    gram, moments = design.T @ design, design.T @ target
    gram += np.diag(np.where((k > 0) & (feature > 0), _RIDGE_ON_PRODUCTS, _RIDGE * (np.diag(gram) + 1)))
    owners = np.repeat(np.arange(-1, len(blocks)), [1, *map(len, blocks)])
    live = np.ones(len(owners), dtype=bool)
    while True:
        inverse = np.linalg.inv(gram[np.ix_(live, live)])
        values = inverse @ moments[live]
        noise = np.sum((target - design[:, live] @ values) ** 2) / max(len(target) - live.sum(), 1)
        margins = {}
        for block in np.unique(owners[live])[1:].tolist():
            own = owners[live] == block
            explained = values[own] @ np.linalg.solve(inverse[np.ix_(own, own)], values[own])
            needed = max((_SIGNIFICANT + 2 * own.sum()) * noise, _MATTERS * len(target) * target.var(), 1e-12)
            margins[block] = explained / needed
        weak = sorted((block for block in margins if margins[block] < 1), key=margins.__getitem__)
        if not weak:
            return [blocks[block] for block in margins], values
        live &= ~np.isin(owners, weak[: len(weak) // 8 + 1])  # not all at once: two terms may say the same


def _period_means(periods: NDArray[np.int64], rest: Array, per_day: int) -> Array:
    """What the clock explains, as timed valves do; shrunk to nothing where it is no more than noise."""
    counts = np.maximum(np.bincount(periods, minlength=per_day), 1)
    means = np.bincount(periods, rest, per_day) / counts
    noise = np.mean((rest - means[periods]) ** 2) * np.mean(1 / counts)
    return np.asarray(means * max(1 - 2 * noise / (np.mean(means**2) or 1.0), 0))
