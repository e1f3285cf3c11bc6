"""The fixed schedule of real pumps that is optimal for the forecast, to hold an MPC against."""

from dataclasses import replace

import numpy as np

from analysis.scenarios.demands import Demands, Scenario
from analysis.simulation.setup import Setup, Start
from analysis.simulation.simulation import simulate
from analysis.tuning.trials import trial_days
from networks.network import Network
from synthesis.controllers.switching import SwitchingController
from synthesis.controllers.timetable import Timetable
from synthesis.identification.speeds import command
from synthesis.identification.tank_groups import membership
from synthesis.mpc.design import MpcDesign


def timetable(design: MpcDesign, network: Network, start: Start) -> Timetable | None:
    """What the MPC does in EPANET when demand is certain: its first days, then the most nearly closed cycle."""
    model = design.model
    certain = replace(design, model=replace(model, spread=0 * model.spread), radius_m3=0 * design.radius_m3)
    certain = replace(certain, fine_tolerance=False, reserves_m3=None, allowed_excess=None)
    cycle = network.demand_cycle_days if network.demand_cycle_days <= 7 else 1
    demands = Demands(network, Scenario(temporal=0, spatial=0), model.period_s)
    days = cycle + trial_days(network)
    setup = Setup(network, demands, range(days), start=start)
    controller = SwitchingController(certain.settled())
    controller.decisions = []
    run = simulate(setup.as_trial(), controller)
    if len(run.complete_days) < days:
        return None
    inside = membership(model.stores, [tank.name for tank in network.tanks])
    gains_m3 = (run.by_day("closing_m3") - run.by_day("opening_m3")) @ inside
    drift = np.abs(np.lib.stride_tricks.sliding_window_view(gains_m3, cycle, axis=0).sum(axis=2) / model.ranges_m3)
    first = 1 + int(drift[1:].max(axis=1).argmin())
    places = [[each.name for each in network.switchable].index(name) for name in model.pumps]
    rows = np.array(
        [
            [period * model.period_s + after_s, *np.take(command(network, speeds), places)]
            for period, decision in enumerate(controller.decisions[: (first + cycle) * model.per_day])
            for after_s, speeds in decision.legs
        ]
    )
    fixed = Timetable(rows, model.period_s, first, model.pumps)
    fixed.unavailable = design.limits.unavailable
    return fixed
