"""What `anytown next` gives."""

from dataclasses import dataclass, field
from typing import Any

from networks.support.display import FLOW, LENGTH, System, shown_in
from networks.support.files import FORMAT, plain


@dataclass(frozen=True, eq=False)
class NextSetting:
    """For a one-tank policy `flows_m3h` is filled, and for real pumps `runs`."""

    start: str
    end: str
    flows_m3h: dict[str, float] = field(default_factory=dict)
    runs: dict[str, list[tuple[str, str]]] = field(default_factory=dict)  # for each pump, from when until when
    warnings: tuple[str, ...] = ()  # readings that are missing, stale or outside the guarantee
    notes: tuple[str, ...] = ()
    setpoints: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # the levels that switch each pump
    speeds: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # of each variable-speed pump, as it runs
    units: System = "si"  # of what `print` shows
    plan: dict[str, Any] = field(default_factory=dict)  # the coming 24 hours, with the levels that are expected
    fallback: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # set points, if no further setting comes
    low_levels_m: dict[str, dict[str, float]] = field(default_factory=dict)  # by pump and tank: under these it starts
    columns: dict[str, str] = field(default_factory=dict)  # what each one of the readings was taken for

    @property
    def guaranteed(self) -> bool:
        return not self.warnings

    def __str__(self) -> str:
        with shown_in(self.units):
            return self._text()

    def _text(self) -> str:
        lines = [f"  {name}: {FLOW.text(flow)}" for name, flow in self.flows_m3h.items()]
        for name, runs in self.runs.items():
            lines.append(f"  {name}: {' and '.join(f'on from {on} to {off}' for on, off in runs) or 'off'}")
            lines += [f"    From {each['from']} its speed is {each['speed']:g}." for each in self.speeds.get(name, ())]
            lines += [f"    From {each['from']} it {_band(each)}." for each in self.setpoints.get(name, ())]
        warnings = [f"Warning: {text}" for text in self.warnings]
        return "\n".join([f"From {self.start} to {self.end}", *lines, *warnings, *self._ahead()])

    def _ahead(self) -> list[str]:
        lines = [f"The plan until {self.plan['times'][-1]}"] if self.plan else []
        for name, runs in self.plan.get("pumps", {}).items():
            spans = ", ".join(f"{run['on'][-5:]} to {run['off'][-5:]}" for run in runs)
            lines.append(f"  Pump {name} runs from {spans}." if spans else f"  Pump {name} does not run.")
        for name, levels_m in self.plan.get("tank_levels_m", {}).items():
            lowest, highest, last = (LENGTH.text(each, ".2f") for each in (min(levels_m), max(levels_m), levels_m[-1]))
            lines.append(f"  Tank {name} stands between {lowest} and {highest}, and ends at {last}.")
        lines += ["If a tank runs low, whatever the setting says"] * bool(self.low_levels_m)
        for name, by_tank in self.low_levels_m.items():
            levels = " or ".join(f"{LENGTH.text(level_m, '.2f')} in tank {tank}" for tank, level_m in by_tank.items())
            lines.append(f"  Pump {name} starts below {levels}.")
        if self.fallback and not self.setpoints:
            lines.append("If no further setting arrives")
            lines += [f"  Pump {name} {_band(each)}." for name, rows in self.fallback.items() for each in rows]
        return lines

    def summary(self) -> dict[str, Any]:
        runs = {name: [{"on": on, "off": off} for on, off in each] for name, each in self.runs.items()}
        setting: dict[str, Any] = (
            {"mode": "pumps", "pumps": runs} if runs else {"mode": "injection", "flows_m3h": self.flows_m3h}
        )
        setting |= {key: table for key in ("setpoints", "speeds") if (table := getattr(self, key))}
        setting |= {"plan": self.plan or None, "fallback": self.fallback, "low_levels_m": self.low_levels_m}
        setting["columns"] = self.columns
        table = {"format": FORMAT, "from": self.start, "to": self.end, **setting, "guaranteed": self.guaranteed}
        return dict(plain(table | {"warnings": self.warnings, "notes": self.notes}))


def _band(levels: dict[str, Any]) -> str:
    stop = "" if levels["off_above_m"] is None else f" and stops above {LENGTH.text(levels['off_above_m'], '.2f')}"
    return f"starts below {LENGTH.text(levels['on_below_m'], '.2f')}{stop} in {levels['tank']}"
