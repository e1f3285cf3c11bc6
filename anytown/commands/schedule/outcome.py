"""What a search for a schedule found, as plain data."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.simulation.limit_audit import LimitCheck
from anytown.settings.model import Settings
from networks.network import Network
from networks.profile import DAY_S, HOUR_S, clock
from networks.schedule import PumpSchedule
from networks.support.files import FORMAT, plain
from networks.tables.timestamps import WEEKDAYS
from synthesis.schedule.policy import SchedulePolicy
from synthesis.schedule.replay import Replay

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class ScheduleOutcome:
    settings: Settings
    policy: SchedulePolicy
    replay: Replay
    finer: Replay | None  # at a shorter hydraulic step, unless the INP's is short already or EPANET broke down
    history: tuple[tuple[int, float], ...]  # the simulations so far, and the least cost within the limits by then
    simulations: int
    seconds: float
    interrupted: bool
    notes: tuple[str, ...] = ()
    fingerprint: str | None = None
    limit_checks: tuple[LimitCheck, ...] = ()
    inputs: frozenset[Path] = frozenset()  # the files that were read, which no result may replace

    @property
    def network(self) -> Network:
        return self.replay.problem.network

    @property
    def cost(self) -> float:
        """Of the day in EPANET, with its share of any demand charge."""
        return self.replay.cost

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """The content of schedule.csv."""
        return runs_table(self.replay.schedule, self.network.clock_start_s)

    @cached_property
    def tank_levels_m(self) -> "pd.DataFrame":
        """A row for each moment that EPANET solved."""
        import pandas as pd

        hours = pd.Index(self.replay.moments.times_s / HOUR_S, name="time_h")
        return pd.DataFrame(self.replay.levels_m, hours, [tank.name for tank in self.network.tanks])

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        replay, finer, schedule = self.replay, self.finer, self.replay.schedule
        pumps = {
            pump.name: {
                "starts": schedule.starts(pump.name) if pump.name in schedule.runs else None,
                "hours": schedule.running_s(pump.name) / HOUR_S if pump.name in schedule.runs else None,
                "energy_kwh": kwh,
                "cost": cost,
            }
            for pump, kwh, cost in zip(self.network.pumps, replay.energy_kwh, replay.energy_costs, strict=True)
        }
        tanks = {
            tank.name: {"opening_m": m[0], "lowest_m": m.min(), "highest_m": m.max(), "closing_m": m[-1]}
            | {f"gets_{state}": moments[:, at].any() for state, moments in replay.at_limit.items()}
            for at, (tank, m) in enumerate(zip(self.network.tanks, replay.levels_m.T, strict=True))
        }
        rules = ("max_starts", "min_run_minutes", "min_off_minutes", "grid_minutes", "no_full_tanks")
        table = {
            "format": FORMAT,
            "command": "schedule",
            "network": self.network.name,
            "cost": replay.cost,
            "energy_cost": replay.energy_costs.sum() + replay.tier_cost,
            "demand_charge": replay.demand_charge,
            "water_cost": replay.water_cost,
            "currency": self.network.currency,
            "energy_kwh": replay.energy_kwh.sum(),
            "peak_kw": replay.total_kw.max(),
            "rules": {key: getattr(self.settings, key) for key in (*rules, "min_pressure", "closing_level")},
            "limits": [check.summary() for check in self.limit_checks],
            "pumps": pumps,
            "tanks": tanks,
            "tightest_pressure": dict(
                zip(("junction", "pressure_m", "minimum_m", "at"), replay.tightest_pressure, strict=True)
            ),
            "finer_step": finer
            and {"step_s": finer.step_s, "cost": finer.cost, "breaks": [e.text for e in finer.breaches]},
            "search": {"simulations": self.simulations, "seed": self.settings.seed, "interrupted": self.interrupted},
            "seconds": self.seconds,
            "notes": self.notes,
        }
        return dict(plain(table))


def runs_table(schedule: PumpSchedule, clock_start_s: int) -> "pd.DataFrame":
    """A pump that never runs has a row from hour 0 to hour 0."""
    import pandas as pd

    rows: list[tuple[Any, ...]] = []
    for pump, runs in schedule.runs.items():
        # A row has one speed, and lasts a day at most.
        cuts_s = [*(from_s for from_s, _ in schedule.speeds.get(pump, ())), *range(0, schedule.days * DAY_S, DAY_S)]
        parts = [part for a, b in runs for part in pairwise(sorted({a, b, *(cut for cut in cuts_s if a < cut < b)}))]
        for a, b in parts:
            hours = a % DAY_S / HOUR_S, (a % DAY_S + b - a) / HOUR_S
            rows.append((pump, *hours, *clock_times((a, b), clock_start_s), weekday_of((a, b), clock_start_s)))
            rows[-1] += (schedule.speed(pump, a),)
        rows += [] if runs else [(pump, 0.0, 0.0, clock(clock_start_s), clock(clock_start_s), "all", 1.0)]
    table = pd.DataFrame(rows, columns=["pump", "start_h", "stop_h", "from", "to", "day", "speed"])
    table = table.drop(columns=["start_h", "stop_h"] if schedule.days > 1 else ["day"])
    return table if schedule.speeds else table.drop(columns="speed")


def weekday_of(run: tuple[int, int], clock_start_s: int) -> str:
    """On which it starts, in a week from Monday."""
    return WEEKDAYS[(clock_start_s + run[0]) // DAY_S % 7][:3].title()


def clock_times(run: tuple[int, int], clock_start_s: int) -> tuple[str, str]:
    start_s, stop_s = (clock_start_s + time_s for time_s in run)
    return clock(start_s), clock(stop_s) if stop_s % DAY_S else "24:00"
