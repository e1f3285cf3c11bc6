"""Set points as a utility takes them over: a table for the PLC, and its own INP with them as rules."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from networks.inp.replacement import replacement
from networks.inp.rewrite import rewritten
from networks.network import Network
from networks.profile import DAY_S, clock
from networks.setpoints import PumpControls

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("pump", "tank", "days", "from", "to", "part", "on_below_m", "off_above_m")
_LEAST_DAYS = 366  # that rules by the calendar are written for


def setpoint_rows(controls: PumpControls) -> Iterator[dict[str, Any]]:
    """Also those of the reference controls, for pumps that need them and have no set points of their own."""
    all_day = ("every day", "00:00", "24:00")
    rows: list[tuple[Any, ...]] = []
    for each in controls.setpoints:
        hours = clock(each.start_s), "24:00" if each.end_s == DAY_S else clock(each.end_s)
        days = controls.calendar.label(each.day_kind)
        levels_m = (None, None) if each.is_locked_out else (each.on_below_m, each.off_above_m)
        rows.append((each.pump, each.tank, days, *hours, each.part, *levels_m))
    rows += [(c.pump, c.tank, *all_day, "all day", c.on_below_m, c.off_above_m) for c in controls.constant]
    rows += [(name, None, *all_day, "always on", None, None) for name in controls.always_on]
    rows += [(name, None, *all_day, "always off", None, None) for name in controls.always_off]
    return (dict(zip(_COLUMNS, row, strict=True)) for row in rows)


def setpoint_table(controls: PumpControls, network: Network) -> "pd.DataFrame":
    """With the levels in feet too, for an INP that has those."""
    import pandas as pd

    levels = list(_COLUMNS[-2:])
    table = pd.DataFrame(list(setpoint_rows(controls)), columns=_COLUMNS).astype(dict.fromkeys(levels, float))
    if network.units.customary:
        table[["on_below_ft", "off_above_ft"]] = table[levels] / network.units.length_m
    return table.round(3)


def controls_inp(controls: PumpControls, network: Network, days: int) -> bytes:
    days, heading = max(days, _LEAST_DAYS), ["Pump controls written by anytown. setpoints.csv has them as a table."]
    heading.append("EPANET's energy report shows too low a cost: it loses each step in which a rule stops a pump.")
    if controls.calendar.kind_count > 1:
        heading.append(f"SYSTEM TIME stands for the calendar: {days} days from {controls.calendar.first_day}.")
    return rewritten(network, replacement(network, controls, range(days)), heading)
