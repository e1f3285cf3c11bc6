"""A fixed pump schedule as a policy, and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from networks.network import Network
from networks.profile import DAY_S
from networks.schedule import PumpSchedule
from networks.schedule_table import read_schedule
from networks.support.schema import Number, Schema
from synthesis.controllers.base import Controller
from synthesis.controllers.timetable import Timetable
from synthesis.policy import DailyPolicy
from synthesis.policy_file import keyed, naming_damage

_Second = Annotated[int, Field(ge=0, le=DAY_S, strict=True)]


class _Table(Schema):
    period_s: Annotated[_Second, Field(ge=60)]
    clock_start_s: _Second
    nominal_cost: Number | None
    origin: dict[str, Any]
    runs_s: Annotated[dict[str, list[tuple[_Second, _Second]]], Field(min_length=1)]


_PLAIN = ("period_s", "clock_start_s", "nominal_cost", "origin")


@dataclass(frozen=True, eq=False, repr=False)
class SchedulePolicy(DailyPolicy):
    """The same pump runs on every day, whatever the tanks do."""

    kind: ClassVar[str] = "schedule"
    schedule: PumpSchedule
    period_s: int
    clock_start_s: int
    nominal_cost: float | None = None  # of the day that it was found for
    origin: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # on how its table was read

    def __repr__(self) -> str:
        return f"<Policy of fixed times for {', '.join(self.schedule.runs)}>"

    def controller(self) -> Controller:
        pumps = tuple(self.schedule.runs)
        return Timetable(self.schedule.commands(pumps), self.period_s, 0, pumps).of(self)

    @classmethod
    def read(cls, path: str | PathLike[str], network: Network, period_s: int, encoding: str | None) -> Self:
        """From anyone's table, for this network."""
        schedule, notes = read_schedule(path, network, encoding)
        origin = {"network": network.name, "sha256": network.sha256}
        return cls(schedule, period_s, network.clock_start_s, None, origin, tuple(notes))

    def table(self) -> dict[str, Any]:
        return keyed(self, "kind", *_PLAIN) | {"runs_s": dict(self.schedule.runs)}

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: object) -> Self:
        read = _Table.check({key: table[key] for key in _Table.model_fields if key in table}, str(source))
        with naming_damage(source):
            if DAY_S % read.period_s:
                raise ValueError("its periods should divide a day")
            return cls(PumpSchedule({name: tuple(runs) for name, runs in read.runs_s.items()}), **keyed(read, *_PLAIN))
