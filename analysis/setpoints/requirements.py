"""What set points must achieve, as the one judge sees it."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from analysis.judging.comparison import Comparison, Shortfall, water_price
from analysis.judging.margin import SEARCH, Margin, floors
from analysis.judging.service import Levels, Standard, lowest
from analysis.simulation.faults import Fault
from analysis.simulation.validation import Validation
from networks.limits import Limits
from networks.network import Network


@dataclass(frozen=True)
class Requirements:
    standard: Standard
    today: bool  # whether today's service is to be kept, besides the user's own limits
    limits: Limits
    standing: Collection[Fault]
    own_service: Levels | None = None  # see `Health`

    def compared(self, run: Validation, rival: Validation) -> Comparison:
        return Comparison(run, rival, water_price(rival), self.standing, self.standard, own_service=self.own_service)

    def shortfalls(self, against: Comparison, tuned: Collection[str], margin: Margin = SEARCH) -> list[Shortfall]:
        return against.shortfalls(margin, self.today, tuned)

    def least(self, network: Network, rival: Validation | None, but_for: float = 0.0) -> Levels:
        """What a search keeps above. Without a rival that works, that is the limits alone."""
        if rival is not None:
            theirs = lowest([rival], but_for=but_for).at_least(self.own_service)
            return floors(theirs, self.standard, self.limits, self.standing, self.today)
        unbounded = Levels(
            dict.fromkeys(self.limits.pressures_m(network), math.inf),
            {tank.name: 1.0 for tank in network.tanks if tank.usable_m3 > 0},
        )
        return floors(unbounded, self.standard, self.limits, self.standing, today=False)
