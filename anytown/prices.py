"""A network at a run's prices: its tariffs, its water and its carbon."""

import calendar
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.scenarios.demands import Demands, Scenario
from analysis.simulation.setup import Setup
from analysis.simulation.simulation import simulate
from anytown.settings.model import Settings
from networks.bill import Bill
from networks.epanet.engines import on_engine
from networks.metering import at_marginal_prices, with_carbon, with_meter, with_water_prices
from networks.network import Network
from networks.profile import HOUR_S
from networks.stations import find_stations, station_named
from networks.support.words import some
from networks.tariff import ANYTOWN_TARIFF
from synthesis.controllers.base import OwnControls

_WEEKS = 52
_NO_PRICE = "The INP has no energy price"


def priced(network: Network, settings: Settings) -> Network:
    """On the settings' engine, since a tariff's tiers take a simulation. With notes on the prices."""
    network = on_engine(network, settings.engine)
    stations = find_stations(network)
    meters = {
        name: ([pump.name for pump in station_named(stations, name).pumps], own.tariff)
        for name, own in settings.stations.items()
        if own.tariff is not None
    }
    if settings.tariff is not None:
        network = network.with_tariff(settings.tariff, settings.start_date)
    elif not meters or sum(len(pumps) for pumps, _ in meters.values()) < len(network.pumps):
        network = _at_own_prices(network, [name for pumps, _ in meters.values() for name in pumps])
    for name, (pumps, tariff) in meters.items():
        network = with_meter(network, name, pumps, tariff, settings.start_date)
    if costs := {name: own.cost_per_m3 for name, own in settings.sources.items() if own.cost_per_m3}:
        network = with_water_prices(network, costs)
    if settings.carbon is not None:
        network = with_carbon(network, settings.carbon, settings.carbon_price, settings.start_date)
    if network.energy_tiers:
        network = _planned_at_the_margin(network)
    return _noting_weekday(network)


def _at_own_prices(network: Network, metered: list[str]) -> Network:
    """The `metered` pumps are to get a tariff of their own."""
    others = [pump for pump in network.pumps if pump.name not in metered]
    free, note = [pump.name for pump in others if not any(pump.price.values)], None
    if free and len(free) == len(others):
        whose = f"the costs of pump {some(free)}" if metered else "costs"
        note = f"{_NO_PRICE}, so {whose} use AnyTown's tariff, in $. Give your own with --tariff."
        network = replace(network.with_tariff(ANYTOWN_TARIFF), currency="$")
    elif free:
        note = f"The INP gives no energy price for pump {', '.join(free)}, which therefore runs at no cost."
    elif network.pumps and is_flat(network) and not metered:
        note = "The INP's energy price is flat, so no hour is cheaper. Give a tariff with --tariff."
    return replace(network, notes=(*network.notes, note)) if note else network


def _planned_at_the_margin(network: Network) -> Network:
    reached = list(_tiers_reached(network))
    thresholds = some(dict.fromkeys(f"{network.energy_tiers[at].above_kwh:,.0f}" for at in reached))
    tier = f"pass the threshold of {thresholds} kWh" if reached else "stay in the first tier"
    note = (
        f"In a usual month under the INP's own controls, the pumps {tier}. Plans use the price of that last kWh, and "
        "costs are billed tier by tier."
    )
    return replace(at_marginal_prices(network, reached), notes=(*network.notes, note))


def _tiers_reached(network: Network) -> Iterator[int]:
    """Those that the INP's own controls pass in most months, if every week were their first one of nominal demand."""
    if not network.consumers:
        return
    demands = Demands(network, Scenario(temporal=0, spatial=0), HOUR_S)
    week = simulate(Setup(network, demands, range(7)).as_trial(), OwnControls())
    if not week.complete_days:
        return
    starts_s = np.arange(_WEEKS * 7 * 24) * HOUR_S
    power_kw = np.resize(week.series["pump_kwh"], (len(starts_s), len(network.pumps)))
    hourly_kwh = Bill.of(network).tiered_kwh(starts_s, np.full(len(starts_s), HOUR_S), power_kw)
    for at, tier in enumerate(network.energy_tiers):
        months = [tier.bill(day)[0] for day in range(_WEEKS * 7)]
        monthly_kwh = np.bincount(months, hourly_kwh[:, at].reshape(-1, 24).sum(axis=1))
        if monthly_kwh.any() and np.median(monthly_kwh[monthly_kwh > 0]) > tier.above_kwh:
            yield at


def _noting_weekday(network: Network) -> Network:
    first = network.start_date
    if first is None or first.weekday() == 0 or network.demand_cycle_days % 7:
        return network
    note = (
        f"The INP's week of demand begins with the first day, which is a {calendar.day_name[first.weekday()]}. If its "
        "patterns begin on another weekday, its weekends fall on the wrong prices: give a --start-date on that weekday."
    )
    return replace(network, notes=(*network.notes, note))


def notes_on_borrowing(network: Network) -> list[str]:
    """For a table of savings, which shows no other note."""
    return [note for note in network.notes if note.startswith(_NO_PRICE)]


def is_flat(network: Network) -> bool:
    return all(len(pump.price.values) == 1 for pump in network.pumps)
