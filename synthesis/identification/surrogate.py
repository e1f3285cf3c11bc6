"""The surrogate model of a network, and its linearisation about a reference trajectory."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from networks.bill import Bill
from networks.profile import DAY_S, HOUR_S, Array, Mask, Profile
from networks.site_limits import MeteredWater
from synthesis.identification.forecast import Forecast
from synthesis.identification.pump_groups import PumpGroup
from synthesis.identification.regression import Regression, features_of
from synthesis.identification.tank_groups import Store


def spans_of(groups: tuple[PumpGroup, ...]) -> list[slice]:
    """Where each group's combinations are among those of all."""
    return [slice(*ends) for ends in pairwise(accumulate((len(group.combinations) for group in groups), initial=0))]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A day that repeats."""

    volumes_m3: Array  # periods × stores, at each period's start
    duties: Array  # periods × combinations


@dataclass(frozen=True, eq=False)
class Linearisation:
    """v(t+1) = A(t) v(t) + B(t) x(t) + c(t) at nominal demand, where x is each combination's share of the period."""

    A: Array  # periods of a day × stores × stores
    B: Array  # periods of a day × stores × combinations
    c: Array  # periods of the forecast × stores
    power_kw: Array  # periods of a day × combinations
    power_by_volume: Array  # periods of a day × combinations × stores: kW for a m³ more, at the reference's duties


@dataclass(frozen=True, eq=False)
class Draws:
    waters: tuple[MeteredWater, ...]
    outflows: Regression  # of each, in m³/h
    error_m3: Array  # waters: the fit's, in a period

    @property
    def pumped(self) -> Mask:
        return np.array([bool(water.pumps) for water in self.waters])

    @property
    def costs_per_m3(self) -> Array:
        return np.array([water.cost_per_m3 for water in self.waters])


@dataclass(frozen=True, eq=False)
class PumpModel:
    period_s: int
    clock_start_s: int
    groups: tuple[PumpGroup, ...]
    stores: tuple[Store, ...]
    forecast: Forecast
    inflows: Regression  # of each store, in m³/h
    power_terms: Array  # combinations × features, in kW
    power_shares: Array  # combinations × pumps
    flows_m3h: Array  # combinations × pumps: the usual flow of one pump that runs
    prices: tuple[Profile, ...]  # of each pump, for a kWh
    other_peak_kw: float  # of the pumps that keep their own controls
    error_m3: Array  # stores: the fit's, in a period
    spread: Array  # stores: the share by which its demand differs on a day, as demand moves between junctions
    initial_m3: Array
    persistence: Array | None = None  # stores: unused, but a policy that was saved with it keeps it
    draws: Draws | None = None

    @property
    def per_day(self) -> int:
        return DAY_S // self.period_s

    @property
    def hours(self) -> float:
        return self.period_s / HOUR_S

    @cached_property
    def pumps(self) -> tuple[str, ...]:
        return tuple(name for group in self.groups for name in group.pumps)

    @cached_property
    def spans(self) -> list[slice]:
        return spans_of(self.groups)

    @cached_property
    def lows_m3(self) -> Array:
        return np.array([store.min_m3 for store in self.stores])

    @cached_property
    def ranges_m3(self) -> Array:
        return np.array([store.usable_m3 for store in self.stores])

    @cached_property
    def tops_m3(self) -> Array:
        return self.lows_m3 + self.ranges_m3

    @cached_property
    def signals(self) -> Array:
        """A row for each period of the forecast."""
        return self.forecast.signals(np.arange(len(self.forecast.demands_m3h)))

    @cached_property
    def demand_m3(self) -> Array:
        """Periods of the forecast × stores: how much less a store holds for the nominal demand."""
        periods = np.arange(len(self.signals))
        change = self.forecast.signals(periods, 2 * self.forecast.demands_m3h) - self.signals
        by_signal = self.inflows.terms[:, :, 1 + len(self.stores) :]
        return np.asarray(np.abs(change @ np.einsum("skf,k->fs", by_signal, self._typical)) * self.hours)

    @cached_property
    def exchange(self) -> Array:
        """Stores × stores: what each row's gains in a period for a m³ more in each column's."""
        by_fill = self.inflows.terms[:, :, 1 : 1 + len(self.stores)]
        return np.asarray(np.einsum("skr,k->sr", by_fill, self._typical) * self.hours / self.ranges_m3)

    @cached_property
    def _typical(self) -> Array:
        """Weights on the terms, for each combination running as often as the others of its group."""
        return np.concatenate([[1.0], *(np.full(s.stop - s.start, 1 / (s.stop - s.start)) for s in self.spans)])

    def damped(self) -> "PumpModel":
        """A store that settles within a period keeps its opening rate for only a part of it."""
        duties = 1 / np.maximum(-np.diag(self.exchange), 1)
        inflows = Regression(self.inflows.terms * duties[:, None, None], self.inflows.by_period * duties)
        return replace(self, inflows=inflows)

    @cached_property
    def sampled_periods(self) -> NDArray[np.int64]:
        """Those of the days until prices repeat, or of the first four weeks."""
        days = math.lcm(DAY_S, *(price.cycle_s for price in self.prices)) // DAY_S
        return np.arange(min(days, 28) * self.per_day)

    def mean_day(self, series: Array) -> Array:
        """Of a series with a row for each period of some whole days."""
        return np.asarray(series.reshape(-1, self.per_day, series.shape[1]).mean(axis=0))

    def fills(self, volumes_m3: Array) -> Array:
        """From 0 for empty to 1 for full."""
        return (volumes_m3 - self.lows_m3) / self.ranges_m3

    def features(self, volumes_m3: Array, signals: Array) -> Array:
        return features_of(self.fills(volumes_m3), signals)

    def rates_m3(self, volumes_m3: Array, period: int) -> Array:
        """Stores × (1 + combinations): what a store gains in the period, and what each combination adds to that."""
        features = self.features(volumes_m3, self.signals[period % len(self.signals)])
        return self.inflows.at(features, period) * self.hours

    def drawn_m3(self, volumes_m3: Array, signals: Array, period: int) -> tuple[Array, Array]:
        """In a period: the least that each metered water gives, and what each combination adds to that."""
        assert self.draws is not None
        rates_m3 = self.draws.outflows.at(self.features(volumes_m3, signals), period) * self.hours
        least_m3 = np.minimum.reduceat(rates_m3[:, 1:], [span.start for span in self.spans], axis=1)
        extra_m3 = rates_m3[:, 1:] - least_m3.repeat([len(group.combinations) for group in self.groups], axis=1)
        return np.maximum(rates_m3[:, 0] + least_m3.sum(axis=1), 0), extra_m3

    def share_of(self, pumps: Collection[str] | None) -> Array:
        """Of each combination's power, what these pumps draw. None stands for all."""
        return (
            np.ones(len(self.power_shares)) if pumps is None else self.power_shares @ np.isin(self.pumps, list(pumps))
        )

    def self_filling(self) -> Mask:
        """Which stores go on filling with the pumps at rest."""
        at_rest = [0, *(1 + span.start for span in self.spans)]
        gains_m3 = [self.rates_m3(self.tops_m3, period)[:, at_rest].sum(axis=1) for period in range(len(self.signals))]
        return np.asarray(np.max(gains_m3, axis=0) > self.error_m3)

    def prices_at(self, periods: NDArray[np.int64]) -> Array:
        """Periods × combinations: the price of the kWh that each uses."""
        prices = Bill(self.prices).mean_prices(periods * self.period_s, self.period_s)
        return np.asarray(prices @ self.power_shares.T)

    def linearised(self, reference: Trajectory) -> Linearisation:
        stores, per_day = len(self.stores), self.per_day
        by_day = self.signals.reshape(-1, per_day, self.signals.shape[1])
        features = self.features(reference.volumes_m3, by_day.mean(axis=0))
        weights = np.column_stack([np.ones(per_day), reference.duties])
        slopes = np.einsum("skf,tk->tsf", self.inflows.terms, weights, optimize=True) * self.hours
        by_volume = slopes[..., 1 : 1 + stores] / self.ranges_m3
        # No store draws water in by being full. A fit may say so, by noise, and a plan would exploit it.
        by_volume[:, range(stores), range(stores)] -= np.maximum(by_volume.sum(axis=1), 0)
        by_volume /= np.maximum(np.abs(by_volume).sum(axis=1, keepdims=True) / 2, 1)  # nor gives more than it has
        rates = np.array([self.inflows.at(features[t], t) for t in range(per_day)]) * self.hours
        c = rates[..., 0] - np.einsum("tsr,tr->ts", by_volume, reference.volumes_m3)
        other_days = np.einsum("tsf,dtf->dts", slopes[..., 1 + stores :], by_day - by_day.mean(axis=0))
        return Linearisation(
            A=np.eye(stores) + by_volume,
            B=rates[..., 1:],
            c=(c + other_days).reshape(-1, stores),
            power_kw=np.maximum(features @ self.power_terms.T, 0),
            power_by_volume=reference.duties[..., None] * self.power_terms[:, 1 : 1 + stores] / self.ranges_m3,
        )
