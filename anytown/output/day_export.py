"""Any simulated day as an INP, from a result or from the record in its folder."""

import re
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from anytown import inputs
from anytown.outcome import Outcome
from anytown.prices import priced
from anytown.settings.loading import load_settings
from anytown.settings.model import PathArgument, Settings
from networks.inp.export import Day, closing_levels_m, day_as_inp, map_rows, stand_ins, with_names
from networks.inp.reader import read_inp_text
from networks.inp.text import epanet_id, sections_of
from networks.network import Network
from networks.profile import DAY_S, Array
from networks.support.errors import EpanetError, InputError
from networks.support.files import read_json, write_atomically
from networks.support.words import number

RECORD = "replay.json"
_MARK = "Exported by anytown"
_CLOSE_M = 0.02


def replay_record(result: Outcome) -> dict[str, Any]:
    """All that a day needs besides the settings. Names are EPANET's IDs, and `names` has those that differ."""
    run, network = result.validation, result.network
    assert run is not None
    assert run.script is not None
    assert network is not None
    days, per_day = {}, DAY_S // run.period_s
    firsts = np.searchsorted(run.script.commands[:, 0], [*run.complete_days, np.inf])
    costs, demands_m3 = run.by_day("cost"), run.by_day("demand_m3")
    for at, day in enumerate(run.complete_days):
        commands = run.script.commands[firsts[at] : firsts[at + 1]]
        rows, columns = np.nonzero(np.diff(commands[:, 2:], axis=0, prepend=0))
        days[str(day)] = {
            "cost": costs[at],
            "demand_m3": demands_m3[at],
            "opening_m3": run.series["opening_m3"][at * per_day],
            "closing_m3": run.series["closing_m3"][(at + 1) * per_day - 1],
            "links": run.script.links[at],
            "elapsed": run.script.elapsed_days(day - 1, run.network.timer_cycle_days),
            "changes": [commands[rows, 1].astype(int), columns, commands[rows, 2 + columns]],
        }
        if run.script.driven:
            changes = run.script.link_changes[at]
            days[str(day)]["link_changes"] = [(second, epanet_id(name), state) for second, name, state in changes]
    return {
        "network": network.name,
        "inp": run.network.inp,
        **({"own_inp": network.inp} if network.inp != run.network.inp else {}),
        "names": stand_ins(network),
        "map": {section: "\n".join(rows) for section, rows in map_rows(network).items()},
        "drive": run.script.drive,
        "sources": len(run.sources),
        "scheduled": run.script.scheduled and list(map(epanet_id, run.script.scheduled)),
        "driven": list(map(epanet_id, run.script.driven)),
        "speeds": [pump.speed for pump in network.pumps],
        "days": days,
    }


def export(run: PathArgument, day: int, path: PathArgument, *, overwrite: bool = False) -> Path:
    """Write a day (the first is 1) of the run in this folder as an INP that stock EPANET replays."""
    folder = Path(run)
    if not (folder / RECORD).is_file():
        remedy = "Name the folder of a run or a validation."
        if (folder / "days.csv").is_file():
            remedy = f"Repeat the run with --config {folder / 'settings.toml'}, and export from its new folder."
        raise InputError(f"{folder}: there is no {RECORD}, which has the simulated days. {remedy}")
    record, settings = read_json(folder / RECORD), load_settings(folder / "settings.toml")
    if Path(path).resolve() in ((folder / name).resolve() for name in (RECORD, "settings.toml")):
        raise InputError(f"{path}: it is an input of this command, and would be replaced. Name another file.")
    try:
        return _write(record, settings, day, Path(path), overwrite, str(folder))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, EpanetError) as error:
        raise InputError(f"{folder / RECORD}: it is damaged ({error!r}). Repeat the run.") from None


def export_result(result: Outcome, day: int, path: Path, overwrite: bool) -> Path:
    if result.validation is None:
        raise InputError(f"A result of {result.command} has no simulated day. Export one of run or validate.")
    return _write(replay_record(result), result.settings, day, path, overwrite, result.name)


def _write(record: Mapping[str, Any], settings: Settings, day: int, path: Path, overwrite: bool, source: str) -> Path:
    if (saved := record["days"].get(str(day))) is None:
        known = (
            f"from 1 to {max(map(int, record['days']))} that did not break down" if record["days"] else "of another run"
        )
        raise InputError(f"{source}: day {day} was not simulated to its end. Name a day {known}.")
    if any(each.kind != "demand_surge" for each in settings.disturbances):
        raise InputError(f"{source}: its days had disturbances, which an INP cannot replay. Export a run without any.")
    if path.exists() and not overwrite and not (path.is_file() and _is_as_exported(path.read_bytes())):
        raise InputError(
            f"{path}: that file is not an exported day, or has been edited, and would be replaced. Name another, or "
            "give --overwrite."
        )
    by_tank = {
        key: {epanet_id(k): v for k, v in getattr(settings, key).items()} for key in ("zone_theta", "zone_district")
    }
    settings = settings.model_copy(update=by_tank)
    network = priced(read_inp_text(record["inp"], record["network"]), settings)
    if "speeds" not in record:
        network = _as_first_released(network, by_policy=bool(record["scheduled"]))
    demands = inputs.demands(network, settings)
    if not np.isclose(demands.asked_m3(day - 1), saved["demand_m3"], rtol=1e-6):
        raise InputError(f"{source}: its settings no longer give the demands of day {day}. Repeat the run.")
    demand = demands.on(day - 1)
    continuous = settings.cyclic if settings.continuous is None else settings.continuous
    played = Day(
        day - 1,
        saved.get("elapsed", day - 1 if continuous else 0),
        settings.period_s,
        record["drive"],
        record["scheduled"],
        saved["opening_m3"],
        saved["links"],
        _commands(saved["changes"], record["sources"]),
        demands.districts,
        demand.by_period,
        demand.by_junction,
        record.get("driven", ()),
        saved.get("link_changes", ()),
    )
    inp = day_as_inp(network, played)
    levels_m = [tank.level_m(m3) for tank, m3 in zip(network.tanks, saved["closing_m3"], strict=True)]
    title = [f"{_MARK}: day {day} of {record['network']}", f"Its simulated cost was {number(saved['cost'])}"]
    places = {section: rows.splitlines() for section, rows in record["map"].items()}
    data = with_names(inp, record["names"], title, places).encode()
    write_atomically(path, data + _checksum(data))
    if (off_m := np.abs(closing_levels_m(inp, network) - levels_m).max(initial=0)) > _CLOSE_M:
        warnings.warn(
            f"In stock EPANET this day ends with a tank {off_m:.2f} m from its simulated level. That happens where a "
            "tank stood at a limit, a station was cut back within a period, or EPANET did not converge.",
            stacklevel=3,
        )
    return path


def _as_first_released(network: Network, by_policy: bool) -> Network:
    """A record without speeds was simulated at those of [PUMPS] and [STATUS], and only a policy moved a bypass."""
    rows = sections_of(network.inp)
    bare = re.sub(r"\[CONTROLS\].*(?=\[ENERGY\])", "", network.inp, flags=re.DOTALL)
    pumps = zip(network.pumps, read_inp_text(bare, network.name).pumps, strict=True)
    others = {word for row in rows["RULES"] for word in row} | {row[0] for row in rows["VALVES"]}
    return replace(
        network,
        pumps=tuple(replace(pump, speed=old.speed) for pump, old in pumps),
        linked_valves=tuple(each for each in network.linked_valves if by_policy and each.name not in others),
    )


def _commands(changes: Sequence[Any], sources: int) -> Array:
    seconds, columns, values = changes
    times_s = np.union1d([0], seconds)
    commands = np.column_stack([times_s, np.zeros((len(times_s), sources))])
    for second, column, value in zip(seconds, columns, values, strict=True):
        commands[times_s >= second, 1 + column] = value
    return commands


def _checksum(data: bytes) -> bytes:
    """A comment for after [END], by which a later export knows that the file has not been edited."""
    return f"; {_MARK}, {zlib.crc32(data):08x}\n".encode()


def _is_as_exported(data: bytes) -> bool:
    length = len(_checksum(b""))
    return data[-length:] == _checksum(data[:-length])
