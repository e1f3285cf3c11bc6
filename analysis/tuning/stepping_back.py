"""An MPC that fell short of its rival keeps more in reserve where it did, as today's controls do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.judging.blame import emptied_tanks, pressure_lost_m
from analysis.judging.comparison import Comparison, Shortfall
from analysis.judging.service import Lower
from analysis.simulation.limit_audit import AUDITS, LimitCheck
from synthesis.identification.forecast import number_zones
from synthesis.mpc.design import MpcDesign

_MOST_TRACED = 6  # shortfalls; the others mostly follow them


def stepped_back(design: MpcDesign, against: Comparison, shortfalls: Sequence[Shortfall]) -> MpcDesign | None:
    """None if the stores at fault have no room left."""
    model, tuning = design.model, design.parameters
    rises = np.zeros(len(model.stores))
    switch_penalty = design.switch_penalty.copy()
    of_tanks = [each for each in shortfalls if each.kind == "storage"]
    others = [each for each in shortfalls if each.kind != "storage"]
    for shortfall in [*of_tanks, *others[:: -(-len(others) // _MOST_TRACED) or 1]]:
        detail = shortfall.detail
        if isinstance(detail, LimitCheck) and AUDITS[detail.kind].element == "pump":
            switch_penalty[[shortfall.element in group.pumps for group in model.groups]] *= 2
            continue
        rise = 2 * tuning.step
        if shortfall.kind == "storage" and isinstance(detail, Lower):
            rise = max(min(against.standard.fill, detail.theirs) - detail.ours, tuning.step)
        stores = _stores_behind(design, against, _tanks_at_fault(against, shortfall))
        rises[stores] = np.maximum(rises[stores], rise)
    switch_penalty = np.minimum(switch_penalty, tuning.most_switch_penalty)
    low = model.fills(design.min_m3)
    highest = np.minimum(tuning.highest_least_fill, model.fills(design.max_m3) - tuning.narrowest_band)
    raised = np.maximum(np.minimum(low + rises, highest), low)
    if np.allclose(raised, low) and np.allclose(switch_penalty, design.switch_penalty):
        return None
    return replace(design, min_m3=model.lows_m3 + raised * model.ranges_m3, switch_penalty=switch_penalty).settled()


def _tanks_at_fault(against: Comparison, shortfall: Shortfall) -> list[str]:
    if shortfall.kind == "storage":
        return [shortfall.element]
    lost_m = {name: m for (kind, name), m in pressure_lost_m(against, shortfall).items() if kind == "tank" and m > 0}
    return emptied_tanks(against, shortfall) or sorted(lost_m, key=lost_m.__getitem__)[-1:]


def _stores_behind(design: MpcDesign, against: Comparison, tanks: Sequence[str]) -> list[bool]:
    """Those in the zones of these tanks, or all if there is none. A store may fill only after its neighbour."""
    network = against.run.network
    zone_of = dict(zip((tank.name for tank in network.tanks), number_zones(network)[1], strict=True))
    zones = {zone_of[name] for name in tanks}
    found = [zone_of[store.tanks[0].name] in zones for store in design.model.stores]
    return found if any(found) else [True] * len(found)
