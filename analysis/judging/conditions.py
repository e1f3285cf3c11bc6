"""Two runs can be compared only if they met the same network, prices, demands and tolerance."""

from collections.abc import Iterator

import numpy as np

from analysis.simulation.validation import Validation
from networks.bill import Bill
from networks.inp.statements import IDLE_LINK
from networks.inp.text import sections_of
from networks.network import Network
from networks.profile import DAY_S, Array
from networks.support.errors import InputError

_AT_A_LIMIT = ("tank_full", "tank_empty")


def require_same_conditions(run: Validation, rival: Validation) -> None:
    if difference := next(_differences(run, rival), None):
        raise InputError(f"These two runs cannot be compared: {difference}")


def _differences(run: Validation, rival: Validation) -> Iterator[str]:
    """Each with its remedy."""
    if run.network is not rival.network:
        ours, theirs = _plant(run.network), _plant(rival.network)
        if parts := [part for part in ours if ours[part] != theirs[part]]:
            names = f"{run.network.name} and {rival.network.name}"
            yield f"their networks, {names}, differ in their {', '.join(parts)}. Only the controls may differ."
        if run.network.engine != rival.network.engine:
            yield "they ran in different versions of EPANET. Give both the same engine."
        if Bill.of(run.network) != Bill.of(rival.network):
            yield "they paid different prices. Give both the same tariff; a saved policy brings its own."
    if not (run.conditions and rival.conditions):
        return
    if set(run.conditions.disturbances) != set(rival.conditions.disturbances):
        yield "they met different disturbances. Give both the same."
    days = sorted(set(run.complete_days) & set(rival.complete_days))
    spread_otherwise = [day for day in days if run.conditions.draws[day] != rival.conditions.draws[day]]
    if differing := _days_of_other_demand(run, rival, days) or spread_otherwise:
        yield (
            f"they met different demands, first on day {differing[0]}. Give both the same seed, theta or temporal, "
            "spatial, shocks and period_hours."
        )
    # The tolerance acts at a tank's limit, so a run that never reached one is the same under either.
    both_reached = run.days_with(_AT_A_LIMIT) and rival.days_with(_AT_A_LIMIT)
    if both_reached and run.conditions.fine_tolerance != rival.conditions.fine_tolerance:
        yield (
            "EPANET had a different head tolerance in each, which changes what a full or empty tank does. "
            "Give both the same fine_tolerance, or compare a result's validation with its own baseline."
        )


def _plant(network: Network) -> dict[str, object]:
    """What the network is, apart from how it is run."""
    rows = sections_of(network.inp)
    return {
        "junctions": network.junctions,
        "reservoirs": network.reservoirs,
        "tanks": [(tank.name, tank.floor_m, tank.levels_m, tank.volumes_m3) for tank in network.tanks],
        "pumps": [(pump.name, pump.suction, pump.discharge, pump.curve, pump.power_kw) for pump in network.pumps],
        "pipes": [row[:6] for row in rows["PIPES"] if row[0] != IDLE_LINK],
        "valves": [row[:5] for row in rows["VALVES"]],
    }


def _days_of_other_demand(run: Validation, rival: Validation, days: list[int]) -> list[int]:
    if not days:
        return []
    by_period = run.period_s == rival.period_s

    def demands_m3(each: Validation) -> Array:
        table = each.series["demand_m3"].reshape(-1, DAY_S // each.period_s)[np.isin(each.complete_days, days)]
        return table if by_period else table.sum(axis=1, keepdims=True)

    same = np.ravel(np.isclose(demands_m3(run), demands_m3(rival), rtol=1e-6).all(axis=1))
    return [day for day, alike in zip(days, same, strict=True) if not alike]
