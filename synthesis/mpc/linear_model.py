"""The measured model in the one linear form, for the robust counterpart."""

import numpy as np
from numpy.typing import NDArray

from networks.profile import HOUR_S, Array
from synthesis.identification.surrogate import PumpModel
from synthesis.model import Limit, LinearModel
from synthesis.mpc.design import MpcDesign


def split_controls(model: PumpModel) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The combinations that are controls, and each group's first, which runs for the rest of a period."""
    resting = np.array([span.start for span in model.spans])
    return np.setdiff1d(np.arange(model.spans[-1].stop), resting), resting


def linear_model(design: MpcDesign, ripple_m3: Array | float = 0.0) -> LinearModel:
    """For the mean day. A control is the share of a period in which a combination replaces its group's first."""
    model, linear, reference, avoided = design.model, design.linear, design.reference, design.avoided
    per_day, stores, (controls, resting) = model.per_day, len(model.stores), split_controls(model)
    firsts = resting.repeat([len(group.combinations) for group in model.groups])
    demand_m3 = model.mean_day(model.demand_m3)
    carried = linear.A.mean(axis=0)
    c = model.mean_day(linear.c) + demand_m3 + linear.B[..., resting].sum(axis=-1)
    cost = design.mean_costs
    limits = []
    for group, first in zip(model.groups, resting, strict=True):
        members, name = np.tile(firsts[controls] == first, (per_day, 1)).astype(float), "+".join(group.pumps)
        if members[0].sum() > 1:
            limits.append(Limit(f"the time of {name}", members, np.ones(per_day)))
        if avoided[:, first].any():
            limits.append(Limit(f"the pressure that needs {name}", -members, -avoided[:, first].astype(float)))
    if model.draws and (day := design.day_draws):
        for at in np.flatnonzero(day.limited):
            water, extra_m3 = model.draws.waters[at], day.extra_m3[:, at]
            bound_m3 = max(day.spare_m3[at], 0) - extra_m3[:, resting].sum()
            weights_m3 = (extra_m3 - extra_m3[:, firsts])[:, controls]
            limits.append(Limit(f"the volume of {water.of} {water.name}", weights_m3, np.array([bound_m3])))
    names = [group.label(at) for group in model.groups for at in range(len(group.combinations))]
    return LinearModel(
        period_hours=model.hours,
        stores=tuple(store.name for store in model.stores),
        controls=tuple(names[at] for at in controls),
        A=carried,
        B=(linear.B - linear.B[..., firsts])[..., controls],
        E=np.eye(stores),
        c=c + np.einsum("tsr,tr->ts", linear.A - carried, reference.volumes_m3),
        demand_m3=demand_m3,
        cost=(cost - cost[:, firsts])[:, controls],
        control_min=np.zeros((per_day, len(controls))),
        control_max=(~avoided[:, controls]).astype(float),
        volume_min_m3=design.min_m3 + ripple_m3,
        volume_max_m3=design.max_m3 - ripple_m3,
        initial_m3=model.initial_m3,
        limits=tuple(limits),
        clock_start_h=model.clock_start_s / HOUR_S,
    )
