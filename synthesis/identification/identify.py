"""Measure a network in EPANET: its pump groups, its stores, and how the one moves the other."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from networks.network import Network
from networks.profile import DAY_S, Mask
from networks.site_limits import MeteredWater
from networks.stations import find_zones
from networks.support import progress
from networks.support.files import plain
from synthesis.errors import NoPolicyError
from synthesis.identification.bench import open_bench, usual_state
from synthesis.identification.draws import with_draws
from synthesis.identification.estimation import HELD_OUT, ModelFit, fit_model
from synthesis.identification.excitation import excite
from synthesis.identification.forecast import forecast, number_zones
from synthesis.identification.pump_groups import NO_TANK, Experiments, find_groups, reaches_tank
from synthesis.identification.speeds import SpeedRanges
from synthesis.identification.surrogate import PumpModel
from synthesis.identification.tank_groups import find_stores, levelled

_EXCITED_PERIODS = 960
_EXCITATION_WORK = 2_500_000  # periods × junctions, beyond which the excitation is shorter


@dataclass(frozen=True, eq=False)
class Identification:
    model: PumpModel
    fit: ModelFit
    unscheduled: dict[str, str]  # pumps that keep their own controls, and why
    unmodelled: dict[str, str]  # tanks in no store, and why
    dry: Mask  # tanks that the INP's own controls leave empty
    emptied: Mask  # and those that they nearly empty at times

    def summary(self) -> dict[str, Any]:
        """Errors are those of the samples that the model was not fitted to."""
        model, fit = self.model, self.fit
        rms_m3 = np.sqrt(np.nanmean(fit.errors_m3**2, axis=0))
        stores = [
            {
                "name": store.name,
                "tanks": [tank.name for tank in store.tanks],
                "usable_m3": store.usable_m3,
                "daily_demand_m3": model.mean_day(model.demand_m3)[:, at].sum(),
                "rms_error_m3": rms_m3[at],
                "error_bound_m3": model.error_m3[at],
            }
            for at, store in enumerate(model.stores)
        ]
        groups = [
            {"pumps": group.pumps, "equal": [kind for kind in group.kinds if len(kind) > 1]}
            | {"combinations": [group.running(each) for each in group.combinations]}
            | ({"speeds": [group.speeds_of(at) for at in range(len(group.speeds))]} if group.speeds else {})
            for group in model.groups
        ]
        error = {
            "samples": len(fit.excitation),
            "held_out": fit.held_out,
            "worst_share_of_range": (rms_m3 / model.ranges_m3).max(),
            "power_share": fit.power_error,
        }
        parts = {"stores": stores, "groups": groups, "unscheduled": self.unscheduled, "unmodelled": self.unmodelled}
        return dict(plain({**parts, "error": error}))


def identify(
    network: Network,
    period_s: int,
    watched: Sequence[str],
    spatial: float,
    keep: Collection[str] = (),
    speed_ranges: SpeedRanges | None = None,
    waters: Sequence[MeteredWater] = (),
) -> Identification:
    """`watched` are the junctions whose pressures matter, and the pumps in `keep` are left to their own controls."""
    names = [pump.name for pump in network.switchable]
    progress.stage("Measuring what the pumps do to the tanks")
    known, (zone_of_junction, zone_of_tank) = forecast(network, period_s), number_zones(network)
    usual = usual_state(network, period_s, zone_of_tank)
    order = np.argsort(known.demands_m3h.sum(axis=1), kind="stable").tolist()
    unscheduled, zones = dict.fromkeys(keep, "the settings say so"), find_zones(network)
    while True:
        candidates = [name for name in names if name not in unscheduled]
        with open_bench(network, period_s, watched, candidates) as bench:
            demands = [order[len(order) // 2], order[0], order[-1]]
            experiments = Experiments(bench, usual.volumes_m3, demands, speed_ranges or {})
            grouping = find_groups(network, experiments, candidates, zones)
        # A booster that was off in these experiments may have cut its consumers off, and spoilt those on other pumps.
        left = grouping.unscheduled
        boosters = [name for name in left if not reaches_tank(network, zones, name)]
        boosters = boosters or [name for name, why in left.items() if why == NO_TANK]
        if len(boosters) in (0, len(left)):
            break
        unscheduled |= dict.fromkeys(boosters, NO_TANK)
    unscheduled |= grouping.unscheduled
    if not grouping.groups:
        reasons = [f"- pump {name} keeps its own controls: {why}" for name, why in unscheduled.items()]
        remedy = "Only a pump that fills a tank can move to cheaper hours. Check the tanks, and keep_controls."
        raise NoPolicyError("\n".join([f"{network.name} has no pump to schedule:", *reasons, remedy]))

    scheduled = [name for group in grouping.groups for name in group.pumps]
    with open_bench(network, period_s, watched, scheduled, zone_of_junction) as bench:
        periods = min(_EXCITED_PERIODS, _EXCITATION_WORK // len(network.junctions))
        days = max(periods * period_s // DAY_S, 4 * HELD_OUT)
        excitation = excite(bench, grouping, usual, zone_of_tank, days, spatial)
        regulating = bench.hydraulics.regulating_tanks()
    if excitation.sound.mean() < 0.1:
        raise NoPolicyError(
            f"{network.name} cannot be measured: EPANET finds no valid solution in "
            f"{1 - excitation.sound.mean():.0%} of the states tried. "
            "Check that it runs in EPANET as it is, and raise Trials in [OPTIONS]."
        )
    excitation = excitation.rows(excitation.sound)
    stores, unmodelled = find_stores(network.tanks, zone_of_tank, regulating, usual.dry.tolist(), grouping, excitation)
    if not stores:
        reasons = [f"- tank {name}: {why}" for name, why in unmodelled.items()]
        raise NoPolicyError("\n".join([f"{network.name} has no storage to plan with:", *reasons, "Check the tanks."]))
    while True:
        model, fit = fit_model(network, period_s, grouping.groups, stores, known, excitation)
        if (stores := levelled(model.stores, model.exchange)) is model.stores:
            model = with_draws(network, model.damped(), fit, waters)
            return Identification(model, fit, unscheduled, unmodelled, usual.dry, usual.emptied)
