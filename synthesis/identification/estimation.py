"""From the excitation to a surrogate model, with its error on the samples that it was not fitted to."""

from dataclasses import dataclass, replace

import numpy as np

from networks.bill import Bill
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, Array
from synthesis.identification.excitation import Excitation
from synthesis.identification.forecast import Forecast
from synthesis.identification.pump_groups import PumpGroup
from synthesis.identification.regression import Samples, features_of, fit_each, fit_stores
from synthesis.identification.surrogate import PumpModel, spans_of
from synthesis.identification.tank_groups import Store, membership

HELD_OUT = 4  # every fourth day
ERROR_QUANTILE = 0.95
_FEWEST = 50  # samples of a store


@dataclass(frozen=True, eq=False)
class ModelFit:
    excitation: Excitation
    samples: Samples
    volumes_m3: Array  # samples × stores
    errors_m3: Array  # samples × stores, in a period; NaN where the sample was fitted to, or the store at a limit
    power_error: float  # root mean square, as a share of the mean power
    other_cost: float  # of the pumps with their own controls, for a day

    @property
    def held_out(self) -> int:
        return int(np.isfinite(self.errors_m3).any(axis=1).sum())


def error_bound_m3(errors_m3: Array) -> Array:
    return np.asarray(np.nanquantile(np.abs(errors_m3), ERROR_QUANTILE, axis=0))


def fit_model(
    network: Network,
    period_s: int,
    groups: tuple[PumpGroup, ...],
    stores: tuple[Store, ...],
    forecast: Forecast,
    excitation: Excitation,
) -> tuple[PumpModel, ModelFit]:
    spans, per_day, names = spans_of(groups), DAY_S // period_s, [pump.name for pump in network.switchable]
    inside = membership(stores, [tank.name for tank in network.tanks])
    rates_m3h, volumes_m3 = excitation.rates_m3h @ inside, excitation.opening_m3 @ inside
    fills = (volumes_m3 - [store.min_m3 for store in stores]) / [store.usable_m3 for store in stores]
    running = np.zeros((len(excitation), spans[-1].stop))
    np.put_along_axis(running, excitation.choices + np.array([span.start for span in spans]), 1.0, axis=1)
    samples, on_the_day, nominal = (
        Samples(excitation.period, running, features_of(fills, forecast.signals(excitation.period, demands_m3h)))
        for demands_m3h in (excitation.demands_m3h, excitation.days_demands_m3h, None)
    )
    shared, unseen = 1 + len(stores) + forecast.shared, (excitation.day % HELD_OUT == HELD_OUT - 1)[:, None]

    free = ((~excitation.full) @ inside > 0) & ((~excitation.emptied) @ inside > 0)
    free |= np.minimum((free & unseen).sum(axis=0) * HELD_OUT, free.sum(axis=0)) < _FEWEST
    inflows = fit_stores(samples, rates_m3h, free & ~unseen, spans, shared, per_day)
    errors_m3 = np.where(free & unseen, (rates_m3h - inflows.predict(samples)) * period_s / HOUR_S, np.nan)
    foreseen_m3h = inflows.predict(nominal)
    moved_m3 = (inflows.predict(on_the_day) - foreseen_m3h) * period_s / HOUR_S

    members = np.array([[name in group.pumps for group in groups] for name in names], dtype=float)
    powers_kw = excitation.powers_kw @ members
    delivers = (excitation.strained @ members == 0).repeat([len(group.combinations) for group in groups], axis=1)
    delivers |= (running * delivers * ~unseen).sum(axis=0) == 0
    power_terms = fit_each(samples, powers_kw, delivers & ~unseen, spans, shared)
    misses_kw = powers_kw.sum(axis=1) - ((running @ power_terms) * samples.features).sum(axis=1)

    places = [names.index(name) for group in groups for name in group.pumps]
    on = np.array([[names[at] in g.running(each) for at in places] for g in groups for each in g.combinations])
    ran = (running * delivers).T / np.maximum((running * delivers).sum(axis=0), 1)[:, None]
    pump_kw = ran @ excitation.powers_kw[:, places] * on
    others_kw = excitation.powers_kw * (members.sum(axis=1) == 0)
    prices = Bill.of(network).mean_prices(excitation.period * period_s, period_s)
    model = PumpModel(
        period_s=period_s,
        clock_start_s=network.clock_start_s,
        groups=groups,
        stores=stores,
        forecast=forecast,
        inflows=inflows,
        power_terms=power_terms,
        power_shares=pump_kw / np.maximum(pump_kw.sum(axis=1, keepdims=True), 1e-12),
        flows_m3h=ran @ excitation.flows_m3h[:, places] * on,
        prices=tuple(network.switchable[at].price for at in places),
        other_peak_kw=float(np.quantile(others_kw.sum(axis=1), ERROR_QUANTILE)),
        error_m3=error_bound_m3(errors_m3),
        spread=np.zeros(len(stores)),
        initial_m3=np.array([tank.initial_m3 for tank in network.tanks]) @ inside,
    )
    power_error = np.sqrt(np.mean(misses_kw[unseen[:, 0]] ** 2)) / (powers_kw.sum(axis=1).mean() or 1.0)
    other_cost = 24 * (others_kw[:, : len(network.pumps)] * prices).sum(axis=1).mean()
    fit = ModelFit(excitation, samples, volumes_m3, errors_m3, float(power_error), float(other_cost))
    demand_m3 = model.demand_m3[excitation.period % len(model.demand_m3)]
    shares = np.abs(moved_m3) / np.maximum(demand_m3, 0.1 * demand_m3.mean(axis=0) + 1e-9)
    return replace(model, spread=np.minimum(np.quantile(shares, ERROR_QUANTILE, axis=0), 1)), fit
