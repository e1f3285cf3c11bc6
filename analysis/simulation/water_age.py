"""How old the water is in each tank and at the consumers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.simulation.validation import Validation
from networks.profile import DAY_S

NOTABLE_RISE = 0.2
_NOTABLE_H = 1.0  # a rise of less is within the accuracy of the routing
_UNSETTLED = 0.1  # the share by which the last quarter of a run may differ from the one before


@dataclass(frozen=True)
class WaterAge:
    """Mean hours over the later half of a run, since all water begins with an age of 0."""

    tanks_h: dict[str, float]
    consumers_h: dict[str, float]
    delivered_h: float  # the consumers' mean, weighted by their mean demand
    settled: bool  # whether the age had stopped rising

    @classmethod
    def of(cls, run: Validation) -> "WaterAge | None":
        if "ages_h" not in run.series:
            return None
        network, per_day = run.network, DAY_S // run.period_s
        later = run.series["ages_h"][len(run.complete_days) // 2 * per_day :].astype(float)
        tanks_h, consumers_h = np.split(later.mean(axis=0), [len(network.tanks)])
        weights = [
            sum(each.base_m3h * np.mean(each.pattern.values) for each in node.demands if each.base_m3h > 0)
            for node in network.consumers
        ]
        shares = np.append(np.zeros(len(tanks_h)), weights) / (sum(weights) or 1.0)
        third, fourth = (part.sum(axis=0) @ shares / max(len(part), 1) for part in np.array_split(later, 2))
        return cls(
            dict(zip((tank.name for tank in network.tanks), tanks_h.tolist(), strict=True)),
            dict(zip((node.name for node in network.consumers), consumers_h.tolist(), strict=True)),
            float(later.mean(axis=0) @ shares),
            len(run.complete_days) >= 4 and bool(fourth <= (1 + _UNSETTLED) * third),
        )

    def older_than(self, rival: "WaterAge") -> tuple[list[str], list[str]]:
        """The tanks and the consumers whose water is over a fifth older, the greatest rise first."""

        def older(ours: dict[str, float], theirs: dict[str, float]) -> list[str]:
            rises = {name: hours - theirs[name] for name, hours in ours.items()}
            names = (name for name, rise in rises.items() if rise > max(NOTABLE_RISE * theirs[name], _NOTABLE_H))
            return sorted(names, key=lambda name: -rises[name])

        return older(self.tanks_h, rival.tanks_h), older(self.consumers_h, rival.consumers_h)

    def summary(self) -> dict[str, Any]:
        oldest = max(self.consumers_h, key=self.consumers_h.__getitem__)
        return {
            "tanks_h": self.tanks_h,
            "delivered_h": self.delivered_h,
            "oldest_consumer": oldest,
            "oldest_consumer_h": self.consumers_h[oldest],
            "settled": self.settled,
        }
