"""How much each combination of pumps draws from the sources and stations whose water has a limit or a price."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from networks.network import Network
from networks.profile import Array
from networks.site_limits import MeteredWater
from synthesis.identification.estimation import HELD_OUT, ModelFit
from synthesis.identification.regression import fit_each, fit_stores
from synthesis.identification.surrogate import Draws, PumpModel

_ERROR_QUANTILE = 0.99  # a limit is to hold on 99 days in 100, and it is met in about one period of each


def with_draws(network: Network, model: PumpModel, fit: ModelFit, waters: Sequence[MeteredWater]) -> PumpModel:
    if not waters:
        return model
    excitation, samples = fit.excitation, fit.samples
    pumps = [pump.name for pump in network.switchable]
    reservoirs = [reservoir.name for reservoir in network.reservoirs]

    def pumped_m3h(names: Sequence[str]) -> Array:
        return np.asarray(excitation.flows_m3h @ np.isin(pumps, names))

    measured_m3h = np.transpose(
        [pumped_m3h(w.pumps) if w.pumps else excitation.drawn_m3h[:, reservoirs.index(w.name)] for w in waters]
    )
    seen = (excitation.day % HELD_OUT < HELD_OUT - 1)[:, None]
    stores = len(model.stores)
    shared = 1 + stores + model.forecast.shared
    usable = np.broadcast_to(seen, measured_m3h.shape)
    outflows = fit_stores(samples, measured_m3h, usable, model.spans, shared, model.per_day, stores)
    for at, water in enumerate(waters):
        switched = [name for name in water.pumps if name in model.pumps]
        if switched and np.allclose(pumped_m3h(switched), measured_m3h[:, at]):
            # Fitted for each combination apart, a pump that is off draws exactly nothing.
            by_group = np.transpose([pumped_m3h([n for n in switched if n in group.pumps]) for group in model.groups])
            outflows.terms[at, 0] = 0
            outflows.by_period[:, at] = 0
            outflows.terms[at, 1:] = fit_each(samples, by_group, seen & (samples.running > 0), model.spans, shared)
    errors_m3 = np.abs(measured_m3h - outflows.predict(samples))[~seen[:, 0]] * model.hours
    return replace(model, draws=Draws(tuple(waters), outflows, np.quantile(errors_m3, _ERROR_QUANTILE, axis=0)))
