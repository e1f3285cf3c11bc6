"""The speeds among which a variable-speed pump may choose."""

from collections.abc import Mapping

import numpy as np

from networks.network import Network
from networks.support.errors import InputError

SpeedRanges = Mapping[str, tuple[float, float]]
"""For each variable-speed pump, its lowest and highest speed, as multiples of that of its curve."""

Speeds = Mapping[str, float | None]
"""The pumps that run, each with such a speed, or with None if it runs at the INP's working speed."""

LEVELS = 8  # speeds that are measured; a plan reaches those between by running two in turn


def require_curves(network: Network, ranges: SpeedRanges) -> None:
    pumps = {pump.name: pump for pump in network.pumps}
    for name in ranges:
        if not pumps[name].curve:
            raise InputError(
                f"variable_speed: pump {name} of {network.name} has a constant power and no curve, so the affinity "
                "laws do not apply. Give it a head curve in [PUMPS], or leave it out."
            )


def speed_at(span: tuple[float, float], level: float) -> float:
    """From the lowest at level 0 to the highest at 1, in the thousandths to which a drive can be set."""
    return float(np.clip(round(span[0] + level * (span[1] - span[0]), 3), *span))


def command(network: Network, speeds: Speeds) -> list[float]:
    """For each of the network's pumps, the multiple of its working speed; and then 1 for each open filling valve."""
    return [(speeds[p.name] or p.speed) / p.speed if p.name in speeds else 0.0 for p in network.switchable]
