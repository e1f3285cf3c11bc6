"""Every node and link at every hydraulic step, for a run that asks for that."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from analysis.simulation.day_log import DayLog
from networks.epanet.codes import Node
from networks.epanet.hydraulics import Gauges, Hydraulics
from networks.network import Network
from networks.profile import DAY_S
from networks.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


class StepRows(NamedTuple):
    times_s: NDArray[np.int64]
    values: NDArray[np.float32]  # the pressures of the junctions, the levels of the tanks, and the flows


class Steps(int):
    """The number of hydraulic steps. With `record="steps"`, it has a frame with a row for each.

    A row holds from its time, in seconds from the start of the first day, until the next.
    """

    _network: Network
    _rows: StepRows | None = None

    @classmethod
    def of(cls, count: int, network: Network, days: Sequence[StepRows]) -> Self:
        steps = cls(count)
        if days:
            steps._network, steps._rows = network, StepRows(*map(np.concatenate, zip(*days, strict=True)))
        return steps

    @cached_property
    def pressures_m(self) -> "pd.DataFrame":
        """Of every junction."""
        return self._frame(0)

    @cached_property
    def tank_levels_m(self) -> "pd.DataFrame":
        """Above each tank's floor."""
        return self._frame(1)

    @cached_property
    def flows_m3h(self) -> "pd.DataFrame":
        """Of every pump, pipe and valve, from its first node to its second."""
        return self._frame(2)

    def _frame(self, part: int) -> "pd.DataFrame":
        import pandas as pd

        if self._rows is None:
            raise InputError('No hydraulic step of this run was recorded. Run it with record="steps".')
        names = _names(self._network)
        first = sum(map(len, names[:part]))
        values = self._rows.values[:, first : first + len(names[part])]
        return pd.DataFrame(values, pd.Index(self._rows.times_s, name="time_s"), names[part])


def element_gauges(hydraulics: Hydraulics) -> tuple[Gauges, Gauges]:
    junctions, tanks, links = _names(hydraulics.network)
    return hydraulics.node_gauges((Node.HEAD, [*junctions, *tanks])), hydraulics.flow_gauges(links)


def rows_of(log: DayLog, network: Network, gauges: Sequence[Gauges]) -> StepRows:
    values = np.frombuffer(log.elements).reshape(len(log.seconds), -1) * np.concatenate([g.scale for g in gauges])
    grounds_m = [*(each.elevation_m for each in network.junctions), *(tank.floor_m for tank in network.tanks)]
    values[:, : len(grounds_m)] -= grounds_m
    values[:, : len(network.junctions)] *= network.specific_gravity
    return StepRows(log.day * DAY_S + np.cumsum([0, *log.seconds[:-1]]), values.astype(np.float32))


def _names(network: Network) -> list[list[str]]:
    links = [link.name for links in (network.pumps, network.links) for link in links]
    return [[each.name for each in network.junctions], [tank.name for tank in network.tanks], links]
