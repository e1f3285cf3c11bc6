"""A fixed pump schedule as a policy, and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field

from networks.network import MAX_SPEED, Network
from networks.profile import DAY_S
from networks.schedule import PumpSchedule
from networks.schedule_table import read_schedule
from networks.support.schema import Number, Schema
from synthesis.controllers.base import Controller
from synthesis.controllers.timetable import Timetable
from synthesis.policy import DailyPolicy
from synthesis.policy_file import keyed, naming_damage

_Second = Annotated[int, Field(ge=0, le=DAY_S, strict=True)]
_InWeek = Annotated[int, Field(ge=0, le=7 * DAY_S, strict=True)]


class _Table(Schema):
    period_s: Annotated[_Second, Field(ge=60)]
    clock_start_s: _Second
    nominal_cost: Number | None
    origin: dict[str, Any]
    runs_s: Annotated[dict[str, list[tuple[_InWeek, _InWeek]]], Field(min_length=1)]
    days: Literal[1, 7] = 1
    speeds: dict[str, list[tuple[_InWeek, Annotated[Number, Field(gt=0, le=MAX_SPEED)]]]] = Field(default_factory=dict)


_PLAIN = ("period_s", "clock_start_s", "nominal_cost", "origin")


@dataclass(frozen=True, eq=False, repr=False)
class SchedulePolicy(DailyPolicy):
    """The same pump runs on every day or in every week, whatever the tanks do."""

    kind: ClassVar[str] = "schedule"
    schedule: PumpSchedule
    period_s: int
    clock_start_s: int
    nominal_cost: float | None = None  # of the day that it was found for
    origin: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # on how its table was read

    def __repr__(self) -> str:
        return f"<Policy of fixed times for {', '.join(self.schedule.runs)}>"

    def controller(self, weekday: int = 0) -> Controller:
        """`weekday` is that of the first simulated day, and Monday is 0."""
        pumps = tuple(self.schedule.runs)
        first = weekday if self.schedule.days > 1 else None
        return Timetable(self.schedule.commands(pumps), self.period_s, 0, pumps, first).of(self)

    @classmethod
    def read(cls, path: str | PathLike[str], network: Network, period_s: int, encoding: str | None) -> Self:
        """From anyone's table, for this network."""
        schedule, notes = read_schedule(path, network, encoding)
        origin = {"network": network.name, "sha256": network.sha256}
        return cls(schedule, period_s, network.clock_start_s, None, origin, tuple(notes))

    def table(self) -> dict[str, Any]:
        return keyed(self, "kind", *_PLAIN) | {
            "runs_s": dict(self.schedule.runs),
            **keyed(self.schedule, "days", "speeds"),
        }

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: object) -> Self:
        read = _Table.check({key: table[key] for key in _Table.model_fields if key in table}, str(source))
        with naming_damage(source):
            if DAY_S % read.period_s:
                raise ValueError("its periods should divide a day")
            runs = {name: tuple(each) for name, each in read.runs_s.items()}
            speeds = {name: tuple(sorted(each)) for name, each in read.speeds.items()}
            return cls(PumpSchedule(runs, read.days, speeds), **keyed(read, *_PLAIN))
