"""The one place where power and water become money: exactly for a simulated run, and in linear form for the planners.

An interval begins so many seconds after the start of day 0. Power is in kW, with a column for each pump or station.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import mul
from typing import NamedTuple

import numpy as np

from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array, Mask, Profile, Seconds
from networks.stations import Station
from networks.tariffs.charges import DemandCharge, EnergyTier

_FIRST_BILL_DAYS = 28


class PeakWindow(NamedTuple):
    """A demand charge as a planner sees it."""

    window: Mask  # the periods of a horizon in which power counts
    price: float  # of a kW, for a day
    pumps: tuple[str, ...] | None  # on its meter; None for all
    number: int  # its place among the network's charges


@dataclass(frozen=True)
class Bill:
    prices: tuple[Profile, ...]  # for a kWh, of each pump or station: that of the last kWh of a month
    charges: tuple[DemandCharge, ...] = ()
    tiers: tuple[EnergyTier, ...] = ()
    water_prices: tuple[float, ...] = ()  # for a m³ from each reservoir; empty where all are free
    pumps: tuple[str, ...] = ()  # of each column, the pump or one of the station's

    @classmethod
    def of(cls, network: Network, stations: Sequence[Station] | None = None) -> "Bill":
        """For its pumps, or else for these stations."""
        pumps = network.pumps if stations is None else [station.pumps[0] for station in stations]
        water_prices = tuple(reservoir.cost_per_m3 for reservoir in network.reservoirs)
        return cls(
            tuple(pump.price for pump in pumps),
            network.demand_charges,
            network.energy_tiers,
            water_prices if any(water_prices) else (),
            tuple(pump.name for pump in pumps),
        )

    def mean_prices(self, starts_s: Seconds, seconds: Seconds | int) -> Array:
        """Intervals × pumps: of a kWh."""
        means = {price: price.mean(starts_s, seconds) for price in set(self.prices)}
        return np.reshape([means[price] for price in self.prices], (len(self.prices), len(starts_s))).T

    def energy_costs(self, starts_s: Seconds, seconds: Seconds, power_kw: Array) -> Array:
        """Intervals × pumps."""
        return np.asarray(self.mean_prices(starts_s, seconds) * power_kw * (seconds / HOUR_S)[:, None])

    def water_costs(self, drawn_m3: Array) -> Array:
        """The last axis is of reservoirs, and is summed."""
        return drawn_m3 @ self.water_prices if self.water_prices else np.zeros(drawn_m3.shape[:-1])

    def metered_kw(self, power_kw: Array) -> Array:
        """Intervals × charges: the power on each one's meter."""
        return power_kw @ self._charge_meters

    def charged_kw(self, starts_s: Seconds, seconds: Seconds, power_kw: Array) -> Array:
        """Intervals × charges: the power that counts towards each charge's peak."""
        return np.asarray(self._counts(starts_s, seconds) * self.metered_kw(power_kw))

    def tiered_kwh(self, starts_s: Seconds, seconds: Seconds, power_kw: Array) -> Array:
        """Intervals × tiers: the energy that counts towards each threshold."""
        shares = np.reshape(
            [tier.window.mean(starts_s, seconds) for tier in self.tiers], (len(self.tiers), len(starts_s))
        ).T
        return np.asarray(shares * (power_kw @ self._meters(self.tiers)) * (seconds / HOUR_S)[:, None])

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

    def tier_costs(self, days: Sequence[int], energy_kwh: Array) -> Array:
        """For each of these days, its even share of what the tiers add to the energy at `prices`. It may be negative.

        `energy_kwh` is days × tiers. A part of a month has its share of each threshold.
        """
        costs = np.zeros(len(days))
        for tier, daily_kwh in zip(self.tiers, energy_kwh.T, strict=True):
            bills, lengths = np.transpose([tier.bill(day) for day in days])
            mean_kwh = np.bincount(bills, daily_kwh)[bills] / np.bincount(bills)[bills]
            beyond_kwh = np.maximum(mean_kwh - tier.above_kwh / lengths, 0)
            costs += tier.change_per_kwh * (beyond_kwh - tier.in_price * mean_kwh)
        return costs

    def peak_prices(self, starts_s: Seconds, seconds: Seconds | int) -> Array:
        """Intervals × charges: one day's share of the price of a kW, where the interval counts."""
        return np.asarray(self._counts(starts_s, seconds) * [_day_price(charge) for charge in self.charges])

    def peak_windows(self, period_s: int, days: int) -> list[PeakWindow]:
        """For each charge of the first bill, on a horizon of so many days."""
        starts_s = np.arange(0, days * -(-_FIRST_BILL_DAYS // days) * DAY_S, period_s)
        horizons = self._counts(starts_s, period_s).T
        windows = (np.asarray(counts.reshape(-1, days * DAY_S // period_s).any(axis=0)) for counts in horizons)
        found = (
            PeakWindow(window, _day_price(charge), charge.pumps, number)
            for number, (window, charge) in enumerate(zip(windows, self.charges, strict=True))
        )
        return [each for each in found if each.window.any() and each.price > 0]

    @cached_property
    def _charge_meters(self) -> Array:
        return self._meters(self.charges)

    def _meters(self, charges: Sequence[DemandCharge | EnergyTier]) -> Array:
        """Pumps × charges: 1 where the pump is on the charge's meter."""
        every = np.ones(len(self.prices))
        on_meter = [every if each.pumps is None else np.isin(self.pumps, each.pumps) for each in charges]
        return np.reshape(on_meter, (len(charges), len(every))).T.astype(float)

    def _counts(self, starts_s: Seconds, seconds: Seconds | int) -> Mask:
        counts = [charge.window.mean(starts_s, seconds) > 0 for charge in self.charges]
        return np.reshape(counts, (len(self.charges), len(starts_s))).T.astype(bool)


@dataclass(frozen=True, eq=False)
class Account:
    """A bill while it runs up. At the end of each day, all that was added equals `Bill`'s sum for those days."""

    bill: Bill
    days: tuple[int, ...] = ()  # that have begun, where there are demand charges or tiers
    peaks_kw: Array = field(default_factory=lambda: np.zeros((0, 0)))  # days × charges
    tiered_kwh: Array = field(default_factory=lambda: np.zeros((0, 0)))  # days × tiers
    charged: float = 0.0

    def after(self, start_s: int, seconds: Sequence[int], power_kw: Array) -> tuple["Account", float]:
        """After these intervals, which follow each other within a day; and what their electricity added."""
        cost = 0.0
        time_s = start_s
        for length_s, row_kw in zip(seconds, power_kw.tolist(), strict=True):
            prices = [price.mean_from(time_s, length_s) for price in self.bill.prices]
            cost += sum(map(mul, prices, row_kw)) * length_s / HOUR_S
            time_s += length_s
        if not (self.bill.charges or self.bill.tiers):
            return self, cost
        account = self._with_charges(start_s, np.array(seconds), power_kw)
        return account, cost + account.charged - self.charged

    def _with_charges(self, start_s: int, seconds: Seconds, power_kw: Array) -> "Account":
        bill = self.bill
        intervals = start_s + np.cumsum(seconds) - seconds, seconds, power_kw
        reached_kw = bill.charged_kw(*intervals).max(axis=0)
        used_kwh = bill.tiered_kwh(*intervals).sum(axis=0) if bill.tiers else np.zeros(0)
        day = start_s // DAY_S
        if self.days[-1:] != (day,):
            days = (*self.days, day)
            peaks_kw = np.vstack([*self.peaks_kw, reached_kw])
            tiered_kwh = np.vstack([*self.tiered_kwh, used_kwh])
        elif (reached_kw > self.peaks_kw[-1]).any() or used_kwh.any():
            days = self.days
            peaks_kw = np.vstack([self.peaks_kw[:-1], np.maximum(self.peaks_kw[-1], reached_kw)])
            tiered_kwh = np.vstack([self.tiered_kwh[:-1], self.tiered_kwh[-1] + used_kwh])
        else:
            return self
        charged = float(bill.demand_charges(days, peaks_kw).sum() + bill.tier_costs(days, tiered_kwh).sum())
        return replace(self, days=days, peaks_kw=peaks_kw, tiered_kwh=tiered_kwh, charged=charged)


def _day_price(charge: DemandCharge) -> float:
    return charge.price_per_kw / charge.bill(0)[1]
