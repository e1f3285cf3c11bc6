"""Reference controls: ordinary tank-level controls that ignore the tariff, as a utility would set them."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from networks.inp.replacement import with_controls
from networks.network import Network, Pump
from networks.profile import HOUR_S
from networks.setpoints import LevelControl, PumpControls
from networks.stations import find_zones
from synthesis.identification.bench import open_bench
from synthesis.identification.pump_groups import Experiments

# The fills at which a duty pump starts and stops. The second band is for a network that the first leaves short.
_BANDS = ((0.5, 0.9), (0.75, 0.95))
_ASSIST = 0.05  # each further pump of a tank starts and stops this much lower
_LOWEST_START = 0.25
_FEEDS = 0.1  # the least share of a pump's flow that a tank takes up, to control that pump


@dataclass(frozen=True, eq=False)
class Reference:
    network: Network  # with these controls in place of the pumps' own
    controls: tuple[LevelControl, ...]
    always_on: tuple[str, ...]


def candidates(network: Network, keep: Collection[str]) -> Iterator[Reference]:
    """From the least change to the INP to the most. The pumps in `keep` are left as they are.

    First only the running pumps without controls get some, then all that ever run, then the standby pumps too.
    Last, each pump without controls in turn is left running, as it may be what keeps a high consumer's pressure.
    """
    free = [pump for pump in network.pumps if pump.name not in keep]
    fed, kwh_per_m3 = tanks_fed(network, [pump.name for pump in free])
    filling = sorted(
        (pump for pump in free if fed[pump.name]), key=lambda pump: (pump.never_runs, kwh_per_m3[pump.name])
    )
    in_service = [pump for pump in filling if not pump.never_runs]
    boosters = tuple(pump.name for pump in free if pump.never_runs and not fed[pump.name])
    seen = set()
    plans = [
        ([pump for pump in in_service if not pump.controlled], _BANDS[0], False, ()),
        (in_service, _BANDS[0], False, ()),
        (in_service, _BANDS[1], False, ()),
        (filling, _BANDS[0], False, ()),
        (filling, _BANDS[0], True, boosters),
        (filling, _BANDS[1], True, boosters),
    ]
    for base in (pump for pump in in_service if not pump.controlled):
        plans.append(([pump for pump in in_service if pump is not base], _BANDS[0], False, (base.name,)))
    for pumps, band, every_tank, always_on in plans:
        controls = tuple(_level_controls(network, pumps, fed, band, every_tank))
        if controls and (controls, always_on) not in seen:
            seen.add((controls, always_on))
            controlled = with_controls(network, PumpControls(constant=controls, always_on=always_on))
            yield Reference(controlled, controls, always_on)


def _level_controls(
    network: Network, pumps: Sequence[Pump], fed: Mapping[str, list[int]], band: tuple[float, float], every_tank: bool
) -> Iterator[LevelControl]:
    """A pump follows the tank that it fills most. With `every_tank`, the others that it fills may start it too.

    `pumps` are in the order in which they start: the one that uses least energy first.
    """
    zones, ranks = find_zones(network), Counter[object]()
    stored = {node.name for nodes in (network.tanks, network.reservoirs) for node in nodes}
    for pump in pumps:
        # The pumps of one tank start one after another, but those in series must start together.
        ends = zones[pump.suction], zones[pump.discharge]
        station = fed[pump.name][0], None if all(zone & stored for zone in ends) else ends
        lower = min(_ASSIST * ranks[station], band[0] - _LOWEST_START)
        ranks[station] += 1
        lead, *others = (network.tanks[at] for at in fed[pump.name])
        on_m, off_m = lead.level_m([lead.min_m3 + (fill - lower) * lead.usable_m3 for fill in band]).tolist()
        yield LevelControl(pump.name, lead.name, on_m, off_m)
        for tank in others if every_tank else ():
            yield LevelControl(
                pump.name, tank.name, float(tank.level_m(tank.min_m3 + _LOWEST_START * tank.usable_m3)), None
            )


def tanks_fed(network: Network, names: Sequence[str]) -> tuple[dict[str, list[int]], dict[str, float]]:
    """For each pump, the half-full tanks that gain most by it: when it runs alone, or else when it joins all others.

    With them comes its energy for a m³, to two figures so that equal pumps keep their order.
    """
    half_m3 = np.array([tank.min_m3 + tank.usable_m3 / 2 for tank in network.tanks])
    has_room = np.array([tank.usable_m3 > 0 for tank in network.tanks], dtype=bool)
    with open_bench(network, 24 * HOUR_S, (), names) as bench:
        experiments = Experiments(bench, half_m3, [0], {})
        (none,), (every,) = experiments.solve([{}, experiments.fastest(*names)])
        fed, kwh_per_m3 = {}, {}
        for name in names:
            others = (other for other in names if other != name)
            (alone,), (without,) = experiments.solve([experiments.fastest(name), experiments.fastest(*others)])
            for on, off in ((alone, none), (every, without)):
                flow_m3h = on.flows_m3h[experiments.places[name]]
                gains_m3h = (on.inflows_m3h - off.inflows_m3h) * has_room * (flow_m3h > 0.05)
                fed[name] = [at for at in np.argsort(-gains_m3h).tolist() if gains_m3h[at] > _FEEDS * abs(flow_m3h)]
                if fed[name]:
                    kwh_per_m3[name] = float(f"{on.powers_kw[experiments.places[name]] / flow_m3h:.2g}")
                    break
    return fed, kwh_per_m3
