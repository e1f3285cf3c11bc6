"""The one place where power becomes money: exactly for a simulated run, and in linear form for the planners.

An interval begins so many seconds after the start of day 0. Power is in kW, with a column for each pump or station.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import mul

import numpy as np

from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Mask, Profile, Seconds
from networks.tariffs.charges import DemandCharge

_FIRST_BILL_DAYS = 28


@dataclass(frozen=True)
class Bill:
    prices: tuple[Profile, ...]  # for a kWh, of each pump or station
    charges: tuple[DemandCharge, ...] = ()

    @classmethod
    def of(cls, network: Network) -> "Bill":
        """For its pumps."""
        return cls(tuple(pump.price for pump in network.pumps), network.demand_charges)

    def mean_prices(self, starts_s: Seconds, seconds: Seconds | int) -> Array:
        """Intervals × pumps: of a kWh."""
        means = {price: price.mean(starts_s, seconds) for price in set(self.prices)}
        return np.reshape([means[price] for price in self.prices], (len(self.prices), len(starts_s))).T

    def energy_costs(self, starts_s: Seconds, seconds: Seconds, power_kw: Array) -> Array:
        """Intervals × pumps."""
        return np.asarray(self.mean_prices(starts_s, seconds) * power_kw * (seconds / HOUR_S)[:, None])

    def charged_kw(self, starts_s: Seconds, seconds: Seconds, power_kw: Array) -> Array:
        """Intervals × charges: the power that counts towards each charge's peak."""
        return np.asarray(self._counts(starts_s, seconds) * power_kw.sum(axis=1, keepdims=True))

    def demand_charges(self, days: Sequence[int], peaks_kw: Array) -> Array:
        """For each of these days, its even share of the charges on the peaks that they reached in its bills.

        `peaks_kw` is days × charges.
        """
        costs = np.zeros(len(days))
        for charge, daily_kw in zip(self.charges, peaks_kw.T, strict=True):
            bills, lengths = np.transpose([charge.bill(day) for day in days])
            highest_kw = np.zeros(bills.max() + 1)
            np.maximum.at(highest_kw, bills, daily_kw)
            costs += charge.price_per_kw * highest_kw[bills] / lengths
        return costs

    def peak_prices(self, starts_s: Seconds, seconds: Seconds | int) -> Array:
        """Intervals × charges: one day's share of the price of a kW, where the interval counts."""
        return np.asarray(self._counts(starts_s, seconds) * [_day_price(charge) for charge in self.charges])

    def peak_windows(self, period_s: int, days: int) -> list[tuple[Mask, float]]:
        """For each charge of the first bill: the periods of a horizon in which power counts, and a kW's price a day."""
        starts_s = np.arange(0, days * -(-_FIRST_BILL_DAYS // days) * DAY_S, period_s)
        horizons = self._counts(starts_s, period_s).T
        windows = [counts.reshape(-1, days * DAY_S // period_s).any(axis=0) for counts in horizons]
        priced = zip(windows, map(_day_price, self.charges), strict=True)
        return [(np.asarray(window), price) for window, price in priced if window.any() and price > 0]

    def _counts(self, starts_s: Seconds, seconds: Seconds | int) -> Mask:
        counts = [charge.window.mean(starts_s, seconds) > 0 for charge in self.charges]
        return np.reshape(counts, (len(self.charges), len(starts_s))).T.astype(bool)


@dataclass(frozen=True, eq=False)
class Account:
    """A bill while it runs up. At the end of each day, all that was added equals `Bill`'s sum for those days."""

    bill: Bill
    days: tuple[int, ...] = ()  # that have begun, where there are demand charges
    peaks_kw: Array = field(default_factory=lambda: np.zeros((0, 0)))  # days × charges
    charged: float = 0.0

    def after(self, start_s: int, seconds: Sequence[int], power_kw: Array) -> tuple["Account", float]:
        """After these intervals, which follow each other within a day; and what they added."""
        cost = 0.0
        time_s = start_s
        for length_s, row_kw in zip(seconds, power_kw.tolist(), strict=True):
            prices = [price.mean_from(time_s, length_s) for price in self.bill.prices]
            cost += sum(map(mul, prices, row_kw)) * length_s / HOUR_S
            time_s += length_s
        if not self.bill.charges:
            return self, cost
        account = self._with_peaks(start_s, np.array(seconds), power_kw)
        return account, cost + account.charged - self.charged

    def _with_peaks(self, start_s: int, seconds: Seconds, power_kw: Array) -> "Account":
        reached_kw = self.bill.charged_kw(start_s + np.cumsum(seconds) - seconds, seconds, power_kw).max(axis=0)
        day = start_s // DAY_S
        if self.days[-1:] != (day,):
            days = (*self.days, day)
            peaks_kw = np.vstack([*self.peaks_kw, reached_kw])
        elif (reached_kw > self.peaks_kw[-1]).any():
            days = self.days
            peaks_kw = np.vstack([self.peaks_kw[:-1], np.maximum(self.peaks_kw[-1], reached_kw)])
        else:
            return self
        charged = float(self.bill.demand_charges(days, peaks_kw).sum())
        return replace(self, days=days, peaks_kw=peaks_kw, charged=charged)


def _day_price(charge: DemandCharge) -> float:
    return charge.price_per_kw / charge.bill(0)[1]
