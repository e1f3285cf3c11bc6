"""A policy of set points, and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from networks.network import Tank
from networks.profile import DAY_S
from networks.setpoints import Calendar, LevelControl, PumpControls, SetPoint
from networks.support.schema import Amount, Schema
from synthesis.controllers.base import Controller
from synthesis.controllers.setpoints import SetpointController
from synthesis.mpc.policy_file import tank_from_table, tank_table
from synthesis.policy import DailyPolicy
from synthesis.policy_file import keyed, naming_damage

_Whole = Annotated[int, Field(ge=0, strict=True)]
_ClockTime = Annotated[_Whole, Field(le=DAY_S, multiple_of=60)]


class _Constant(Schema):
    pump: str
    tank: str
    on_below_m: Amount
    off_above_m: Amount | None


class _SetPoint(_Constant):
    day_kind: _Whole
    start_s: _ClockTime
    end_s: _ClockTime
    part: str
    off_above_m: Amount


class _Table(Schema):
    period_s: Annotated[_Whole, Field(ge=60)]
    clock_start_s: _Whole
    theta: Amount
    max_starts: Annotated[_Whole, Field(ge=1)]
    min_run_s: _Whole
    simulations: _Whole
    kept: dict[str, str]
    origin: dict[str, Any]
    first_day: date
    day_kinds: Annotated[list[Annotated[list[_Whole], Field(min_length=7, max_length=7)]], Field(min_length=12)]
    setpoints: list[_SetPoint]
    constant: list[_Constant]
    always_on: list[str]
    always_off: tuple[str, ...] = ()


_PLAIN = ("period_s", "clock_start_s", "theta", "max_starts", "min_run_s", "simulations", "kept", "origin")


@dataclass(frozen=True, eq=False, repr=False)
class SetpointPolicy(DailyPolicy):
    """Tank levels at which pumps start and stop, which change with the tariff."""

    kind: ClassVar[str] = "set points"
    controls: PumpControls
    tanks: tuple[Tank, ...]  # that the controls follow
    period_s: int
    clock_start_s: int
    theta: float  # of the demands in its search
    max_starts: int
    min_run_s: int
    simulations: int  # that the search took
    kept: Mapping[str, str]  # why each other pump has no set points
    origin: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Policy of set points for {', '.join(self.tuned) or 'no pump'}>"

    def controller(self) -> Controller:
        return SetpointController(self.controls).of(self)

    @property
    def level_controls(self) -> PumpControls:
        return self.controls

    @property
    def tuned(self) -> list[str]:
        return list(dict.fromkeys(each.pump for each in self.controls.setpoints))

    def table(self) -> dict[str, Any]:
        controls = self.controls
        return (
            keyed(self, "kind", *_PLAIN)
            | {
                "first_day": controls.calendar.first_day.isoformat(),
                "day_kinds": controls.calendar.kinds,
                "setpoints": [keyed(each, *_SetPoint.model_fields) for each in controls.setpoints],
                "constant": [keyed(each, *_Constant.model_fields) for each in controls.constant],
                "always_on": controls.always_on,
                "tanks": list(map(tank_table, self.tanks)),
            }
            | ({"always_off": controls.always_off} if controls.always_off else {})
        )

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: object) -> Self:
        read = _Table.check({key: table[key] for key in _Table.model_fields if key in table}, str(source))
        with naming_damage(source):
            controls = PumpControls(
                tuple(SetPoint(**each.model_dump()) for each in read.setpoints),
                Calendar(read.first_day, tuple(map(tuple, read.day_kinds[:12]))),
                tuple(LevelControl(**each.model_dump()) for each in read.constant),
                tuple(read.always_on),
                read.always_off,
            )
            policy = cls(controls, tuple(map(tank_from_table, table["tanks"])), **keyed(read, *_PLAIN))
            _check(policy)
        return policy


def _check(policy: SetpointPolicy) -> None:
    """An engineer may have edited the levels."""
    controls, tanks = policy.controls, {tank.name: tank for tank in policy.tanks}
    if DAY_S % policy.period_s or controls.calendar.kind_count > 12 * 7:
        raise ValueError("its periods should divide a day, and its kinds of day be numbered from 0")
    for each in controls.setpoints:
        if each.tank not in tanks or each.day_kind >= controls.calendar.kind_count:
            raise ValueError(f"a set point of pump {each.pump} names a tank or a kind of day that is not listed")
        lowest_m, highest_m = tanks[each.tank].levels_m[0], tanks[each.tank].levels_m[-1]
        if not (each.is_locked_out or lowest_m <= each.on_below_m < each.off_above_m <= highest_m):
            raise ValueError(
                f"pump {each.pump} should start below where it stops, and both within tank {each.tank}, which goes "
                f"from {lowest_m:g} to {highest_m:g} m"
            )
    for pump in policy.tuned:
        for kind in range(controls.calendar.kind_count):
            parts = sorted((e.start_s, e.end_s) for e in controls.setpoints if (e.pump, e.day_kind) == (pump, kind))
            if any(end != start for (_, end), (start, _) in pairwise([(0, 0), *parts, (DAY_S, DAY_S)])):
                raise ValueError(f"the set points of pump {pump} should cover each day once, from 00:00 to 24:00")
