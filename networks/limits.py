"""The limits on how a network is run. Every method plans from this one value, and every run is audited against it.

A field of `LimitSettings` is a setting and a flag too. Its audit is in `analysis/simulation/limit_audit.py`.
"""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from networks.network import Network
from networks.profile import DAY_S, Array
from networks.support.about import About, ByName, Flag
from networks.support.display import PRESSURE
from networks.support.errors import InputError
from networks.support.schema import Amount, Amounts, Number, Schema, Whole

EVERYWHERE = "*"  # in place of a node's name: every consumer that has no minimum pressure of its own
DEFAULT_RESERVE = 0.05

Pressure = Annotated[Amount, BeforeValidator(PRESSURE.read)]
Reserve = Annotated[Number, Field(ge=0, lt=0.5)]
_Minutes = Annotated[Whole, Field(ge=0, le=1440)]


def by_junction(given: Any) -> dict[str, Any]:
    """A bare number holds everywhere."""
    return {str(name): value for name, value in given.items()} if isinstance(given, Mapping) else {EVERYWHERE: given}


def _of_pumps(text: str) -> About:
    return About("limit", Flag(("Pumps", "Schedule"), int, "N", text), prefers_pumps=True, remembered=True)


class LimitSettings(Schema):
    min_pressure: Annotated[
        dict[str, Pressure],
        BeforeValidator(by_junction),
        About(
            "limit",
            Flag(("Network", "Schedule"), list[str], "M|NODE=M", "In metres, or as in 40psi; repeatable. Default 0."),
            remembered=True,
            names="junction",
            by_name=ByName("metres or a unit, as in 20, 40psi or J12=30", PRESSURE, bare=True),
        ),
    ] = Field(default_factory=dict)
    max_starts: Annotated[Whole, Field(ge=1, le=1440), _of_pumps("For each pump and day. Default 4.")] = 4
    min_run_minutes: Annotated[_Minutes, _of_pumps("The shortest run of each pump. Default 15.")] = 15
    min_off_minutes: Annotated[_Minutes, _of_pumps("The shortest rest of each pump. Default 0.")] = 0
    max_power_kw: Annotated[Amounts | None, About("limit", needs_network=True, remembered=True)] = None


class Limits(LimitSettings):
    reserve: Reserve = DEFAULT_RESERVE  # of each tank's usable volume; the setting is tank.reserve

    def is_set(self, kind: str) -> bool:
        """Whether the user gave this limit, even if at its default value."""
        return kind in self.model_fields_set

    @property
    def min_run_s(self) -> int:
        return 60 * self.min_run_minutes

    @property
    def min_off_s(self) -> int:
        return 60 * self.min_off_minutes

    def pressures_m(self, network: Network) -> dict[str, float]:
        """The least of every consumer, and of each other junction that has one."""
        if not network.consumers:
            raise InputError(f"{network.name}: no junction has a demand, so there is nothing to validate. Add demands.")
        named_m = {name: least_m for name, least_m in self.min_pressure.items() if name != EVERYWHERE}
        everywhere_m = self.min_pressure.get(EVERYWHERE, 0.0)
        return dict.fromkeys((consumer.name for consumer in network.consumers), everywhere_m) | named_m

    def has_pressure(self, junction: str) -> bool:
        """Whether the user gave this junction a minimum."""
        return junction in self.min_pressure or EVERYWHERE in self.min_pressure

    def caps_kw(self, periods: Any, period_s: int) -> Array:
        """On the power of all pumps together, in these periods from the start of day 0."""
        if self.max_power_kw is None:
            return np.full(np.shape(periods), np.inf)
        per_day = DAY_S // period_s
        if not self.max_power_kw or (len(self.max_power_kw) > 1 and len(self.max_power_kw) % per_day):
            raise InputError(f"settings: max_power_kw needs one value, or one for each of {per_day} periods.")
        return np.asarray(np.take(self.max_power_kw, periods, mode="wrap"))
