"""Stations with an electricity meter of their own, and the prices of water, of carbon and of the last kWh."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date
from typing import TypeVar

from networks.network import Network
from networks.profile import Profile
from networks.support.errors import InputError
from networks.tariffs.charges import DemandCharge, EnergyTier
from networks.tariffs.prices import AnyTariff

Charge = TypeVar("Charge", bound=DemandCharge | EnergyTier)


def with_meter(
    network: Network, station: str, pumps: Collection[str], tariff: AnyTariff, first: date | None
) -> Network:
    """These pumps leave the meter that they were on, and pay this tariff on their own peaks and tiers."""
    try:
        own = replace(network, demand_charges=(), notes=()).with_tariff(tariff, network.start_date or first)
    except InputError as error:
        raise InputError(f"stations.{station}.tariff: {error}") from None
    if network.currency and own.currency and network.currency != own.currency:
        raise InputError(
            f"stations.{station}.tariff is in {own.currency}, but other pumps pay in {network.currency}. "
            "Give all tariffs in one currency, with --tariff for the pumps that have none of their own."
        )
    others = tuple(pump.name for pump in network.pumps if pump.name not in pumps)
    notes = (f"For station {station}: {note}" for note in own.notes if note not in network.notes)
    return replace(
        network,
        pumps=tuple(new if new.name in pumps else old for old, new in zip(network.pumps, own.pumps, strict=True)),
        demand_charges=_only(network.demand_charges, others) + _only(own.demand_charges, pumps),
        energy_tiers=_only(network.energy_tiers, others) + _only(own.energy_tiers, pumps),
        start_date=own.start_date,
        currency=network.currency or own.currency,
        notes=(*network.notes, *notes),
    )


def _only(charges: tuple[Charge, ...], pumps: Collection[str]) -> tuple[Charge, ...]:
    """With no other pumps on their meters. One that has none left is left out."""
    meters = (tuple(name for name in pumps if each.pumps is None or name in each.pumps) for each in charges)
    return tuple(replace(each, pumps=meter) for each, meter in zip(charges, meters, strict=True) if meter)


def with_water_prices(network: Network, costs_per_m3: Mapping[str, float]) -> Network:
    reservoirs = (replace(each, cost_per_m3=costs_per_m3.get(each.name, 0.0)) for each in network.reservoirs)
    return replace(network, reservoirs=tuple(reservoirs))


def with_carbon(network: Network, carbon: AnyTariff, price_per_tonne: float, first: date | None) -> Network:
    try:
        laid_out = carbon.pricing(network.clock_start_s, network.start_date or first)
    except InputError as error:
        raise InputError(f"carbon: {_of_carbon(str(error))}") from None
    notes = (*network.notes, *map(_of_carbon, laid_out.notes))
    network = replace(network, carbon=laid_out.price, notes=notes)
    return _dearer(network, laid_out.price.scaled(price_per_tonne / 1e6), None) if price_per_tonne else network


def at_marginal_prices(network: Network, reached: Collection[int]) -> Network:
    """With these of its tiers in the pumps' prices, on which every planner works. The bill stays the same."""
    tiers = list(network.energy_tiers)
    for at in reached:
        network = _dearer(network, tiers[at].window.scaled(tiers[at].change_per_kwh), tiers[at].pumps)
        tiers[at] = replace(tiers[at], in_price=True)
    return replace(network, energy_tiers=tuple(tiers))


def _dearer(network: Network, extra: Profile, pumps: Collection[str] | None) -> Network:
    prices = {price: price.plus(extra) for price in {pump.price for pump in network.pumps}}
    changed = (replace(p, price=prices[p.price]) if pumps is None or p.name in pumps else p for p in network.pumps)
    return replace(network, pumps=tuple(changed))


def _of_carbon(text: str) -> str:
    return text.replace("tariff", "carbon table").replace("prices", "intensities").replace("price", "intensity")
