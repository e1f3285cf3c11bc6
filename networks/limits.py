"""The limits on how a network is run. Every method plans from this one value, and every run is audited against it.

A field of `LimitSettings` is a setting and a flag too. Its audit is in `analysis/simulation/limit_audit.py`.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from networks.network import Network, Tank
from networks.profile import DAY_S, Array, clock
from networks.site_limits import MeteredWater, Moment, PowerCap, SourceSettings, TankLevels
from networks.stations import find_stations, pumps_drawing, station_named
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


def names(given: Any) -> Any:
    return [str(name) for name in given] if isinstance(given, list | tuple | set) else [str(given)]


_OF_SITES: dict[str, Any] = {"needs": "pumps", "needs_network": True, "remembered": True}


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
    power_caps: Annotated[tuple[PowerCap, ...], About("limit", **_OF_SITES)] = ()
    unavailable: Annotated[
        tuple[str, ...],
        BeforeValidator(names),
        About(
            "limit",
            Flag(("Pumps", "Schedule"), list[str], "PUMP", "A pump that may not run; repeatable."),
            names="pump",
            **_OF_SITES,
        ),
    ] = ()
    sources: Annotated[dict[str, SourceSettings], About("limit", names="reservoir", **_OF_SITES)] = Field(
        default_factory=dict
    )
    tanks: Annotated[dict[str, TankLevels], About("limit", names="tank", **_OF_SITES)] = Field(default_factory=dict)


class Limits(LimitSettings):
    reserve: Reserve = DEFAULT_RESERVE  # of each tank's usable volume; the setting is tank.reserve
    station_daily_m3: dict[str, Amount] = Field(default_factory=dict)  # the setting is stations.NAME.max_daily_m3
    day_zero: Moment | None = None  # when the first day begins, where there are power caps

    def is_set(self, kind: str) -> bool:
        """Whether the user gave this limit, even if at its default value."""
        return kind in self.model_fields_set

    @property
    def go_by_place(self) -> bool:
        """Whether any is for one tank, source or station."""
        return bool(self.tanks or self.sources or self.station_daily_m3)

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

    def dated_caps_kw(self, periods: Any, period_s: int) -> Array:
        """As `caps_kw`, for `power_caps`. Each holds in every period that it touches."""
        caps_kw = np.full(np.shape(periods), np.inf)
        for cap in self.power_caps:
            span = self.periods_of(cap, period_s)
            inside = np.greater_equal(periods, span.start) & np.less(periods, span.stop)
            caps_kw = np.where(inside, np.minimum(caps_kw, cap.max_kw), caps_kw)
        return caps_kw

    def periods_of(self, cap: PowerCap, period_s: int) -> range:
        """Counted from the start of day 0."""
        assert self.day_zero is not None
        first, last = ((moment - self.day_zero).total_seconds() / period_s for moment in (cap.start, cap.end))
        return range(math.floor(first), math.ceil(last))

    def daily_caps_kw(self, period_s: int, dated_too: bool = True) -> Array:
        """For each period of the day, the least cap of any day. A plan that never changes must keep these."""
        per_day = DAY_S // period_s
        periods = np.arange(max(len(self.max_power_kw or ()), per_day))
        caps_kw: Array = self.caps_kw(periods, period_s).reshape(-1, per_day).min(axis=0)
        for cap in self.power_caps if dated_too else ():
            np.minimum.at(caps_kw, np.array(self.periods_of(cap, period_s)[:per_day]) % per_day, cap.max_kw)
        return caps_kw

    def levels_m(self, tank: Tank, period_s: int) -> tuple[Array, Array]:
        """Its least and its greatest level throughout each period of the day; infinite where it has none."""
        given = self.tanks.get(tank.name, TankLevels())
        per_day = DAY_S // period_s
        for key, levels_m in given:
            if levels_m is not None and len(levels_m) not in (1, per_day):
                raise InputError(
                    f"settings: tanks.{tank.name}.{key} has {len(levels_m)} values. "
                    f"Give one, or one for each of {per_day} periods."
                )
        return np.resize(given.min_level_m or -np.inf, per_day), np.resize(given.max_level_m or np.inf, per_day)

    def metered(self, network: Network) -> tuple[MeteredWater, ...]:
        """Each source and station that has a limit on its volume, or a price."""
        found = [
            MeteredWater(
                "source", name, pumps_drawing(network, name), own.max_daily_m3, own.max_yearly_m3, own.cost_per_m3 or 0
            )
            for name, own in self.sources.items()
        ]
        for name, daily_m3 in self.station_daily_m3.items():
            station = station_named(find_stations(network), name)
            found.append(MeteredWater("station", name, tuple(pump.name for pump in station.pumps), daily_m3))
        return tuple(found)

    def check_against(self, network: Network, period_s: int) -> None:
        """Refuse what does not fit the network or the periods, or contradicts itself."""
        self.caps_kw([0], period_s)
        self.metered(network)
        for tank in network.tanks:
            least_m, most_m = self.levels_m(tank, period_s)
            bottom_m, top_m = tank.levels_m[0], tank.levels_m[-1]
            if least_m.max() >= top_m or most_m.min() <= bottom_m:
                raise InputError(
                    f"settings: tanks.{tank.name} leaves the tank no room, as its level runs from {bottom_m:.4g} to "
                    f"{top_m:.4g} m above its floor. Give levels in that range."
                )
            # A level cannot jump, so each period's limits must meet those of the next.
            clash = np.maximum(least_m, np.roll(least_m, 1)) >= np.minimum(most_m, np.roll(most_m, 1))
            if clash.any():
                raise InputError(
                    f"settings: tanks.{tank.name}.min_level_m and max_level_m are in conflict at "
                    f"{clock(network.clock_start_s + period_s * int(clash.argmax()))}. Leave room between them."
                )
