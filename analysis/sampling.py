"""A policy on its own linear model, without EPANET, beside the ideal cost of the same demands."""

from dataclasses import dataclass

import numpy as np

from analysis.scenarios.demands import Scenario
from networks.profile import Array
from synthesis.policy import Policy
from synthesis.robust.controller import AffineController
from synthesis.robust.solve import ideal_cost


@dataclass(frozen=True, eq=False)
class ModelRuns:
    """A row for each horizon."""

    demand_m3: Array  # horizons × periods
    flows_m3h: Array  # horizons × periods × sources
    volumes_m3: Array  # horizons × period boundaries
    cost: Array
    ideal_cost: Array  # NaN where no schedule meets the demand
    curtailed: Array
    failed: Array  # the volume left the model's limits


def sample(policy: Policy, scenario: Scenario, horizons: int, *, continuous: bool, safeguard: bool = True) -> ModelRuns:
    """The demands are those that EPANET gets from the same scenario. The horizon must be whole days."""
    model = policy.model
    days = model.horizon_days
    factors = [scenario.draw(day, model.periods // days)[0] for day in range(horizons * days)]
    demands_m3 = np.reshape(factors, (horizons, -1)) * model.demand_m3[:, 0]
    flows = np.zeros((horizons, *model.cost.shape))
    volumes_m3, curtailed = np.zeros((horizons, model.periods + 1)), np.zeros(horizons, dtype=bool)
    for at, demand_m3 in enumerate(demands_m3):
        if at == 0 or not continuous:
            controller, volume_m3 = AffineController(policy, safeguard=safeguard), model.initial_m3[0]
        volumes_m3[at, 0] = volume_m3
        for t in range(model.periods):
            flows[at, t] = controller.decide()
            controller.observe(float(demand_m3[t]))
            curtailed[at] |= controller.departure_m3 > 0
            volume_m3 = volume_m3 + model.B[t, 0] @ flows[at, t] + model.c[t, 0] - demand_m3[t]
            volumes_m3[at, t + 1] = volume_m3
    ends_m3, slack_m3 = volumes_m3[:, 1:], 1e-6 * model.volume_max_m3.max()
    outside = (ends_m3 < model.volume_min_m3[:, 0] - slack_m3) | (ends_m3 > model.volume_max_m3[:, 0] + slack_m3)
    ideal = np.array([ideal_cost(model, demand_m3, cyclic=policy.cyclic) for demand_m3 in demands_m3])
    costs = np.array([model.cost_of(each) for each in flows])
    return ModelRuns(demands_m3, flows, volumes_m3, costs, ideal, curtailed, outside.any(axis=1))
