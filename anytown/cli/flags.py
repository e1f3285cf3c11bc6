"""The command line's flags, and how they become settings."""

import functools
import inspect
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

NetworkArgument = Annotated[str, Argument(help="An INP file, or a bundled name such as anytown or net1.")]
Json = Annotated[bool, Option("--json", help="Print only the summary, as JSON.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Local processes; by default all cores.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler, such as tcp://host:8786.")]
Cluster = tuple[int | None, str | None]  # jobs, scheduler


class Output(NamedTuple):
    """A command with the parameter `output` gets these as flags."""

    out: Annotated[Path | None, Option(metavar="DIR", help="The folder for the results; by default a new one.")] = None
    overwrite: Annotated[bool, Option("--overwrite", help="Replace other results in that folder.")] = False
    json: Json = False
    strict: Annotated[bool, Option("--strict", help="Exit 1 if any day failed.")] = False


# For each group: name, type, metavar or spelling, help. A flag that is not given leaves the setting alone.
_Flag = tuple[str, Any, str, str]
_GROUPS: dict[str, list[_Flag]] = {
    "Network": [
        ("config", Path, "FILE.toml", "Every setting, the rare ones too; flags win."),
        ("mode", str, "auto|injection|pumps", "One tank and injected flows, or real pumps. Default auto."),
        ("min_pressure", list[str], "M|NODE=M", "In metres, or as in 40psi; repeatable. Default 0."),
        ("service", str, "limits|today", "Keep only the limits that you set (the default), or today's service too."),
        ("encoding", str, "NAME", "The code page of an INP that is not Unicode, such as gbk."),
    ],
    "Units": [("units", str, "si|us", "Of what people read; us is gallons, feet and psi. Files stay SI.")],
    "Tariff": [
        ("tariff", Path, "FILE", "Prices, in CSV or xlsx; by default the INP's."),
        ("price_unit", str, "UNIT", "Such as EUR/MWh or p/kWh, where the header has none."),
        ("price_column", str, "NAME", "Where several columns hold prices."),
        ("sheet", str, "NAME", "Where several sheets hold tables."),
        ("day_first", bool, "--day-first/--month-first", "For dates such as 01/02/2024."),
        ("timezone", str, "ZONE", "Of the network's clock, such as Europe/London, for prices in UTC."),
        ("interval_ending", bool, "--interval-ending/--interval-starting", "What each dated time marks."),
        ("start_date", str, "YYYY-MM-DD", "The date of the first simulated day."),
    ],
    "Pumps": [
        ("method", str, "NAME", "mpc (the default), affine, setpoints or schedule. It implies --mode pumps."),
        ("max_starts", int, "N", "For each pump and day. Default 4."),
        ("min_run_minutes", int, "N", "The least time between a group's switches. Default 15."),
        ("keep_controls", list[str], "PUMP", "A pump that keeps its own controls; repeatable."),
        ("variable_speed", list[str], "PUMP=LOW:HIGH", "The relative speeds that the MPC may use; repeatable."),
        ("zone_theta", list[str], "TANK=X", "Another theta for that tank's zone; repeatable."),
    ],
    "Uncertainty": [
        ("uncertainty", Path, "FILE", "An uncertainty.json from fit, in place of theta."),
        ("district", str, "NAME", "Whose errors apply. By default those of the districts' total."),
        ("set", str, "box|budget|ellipsoid", "By default the kind that was chosen for the fit."),
        ("replay", bool, "--replay/--no-replay", "Simulate the recorded days, not draws from the fit."),
        ("forecast", bool, "--forecast/--no-forecast", "Plan on each day's forecast, if the fit has them. Default on."),
        ("zone_district", list[str], "TANK=DISTRICT", "Another district for that tank's zone; repeatable."),
    ],
    "Policy": [
        ("theta", float, "X", "The uncertainty that the policy is built for. Default 0.2."),
        ("lag", str, "K|none", "Period t may use demands up to t-K; none is a fixed schedule. Default 1."),
        ("cyclic", bool, "--cyclic/--no-cyclic", "Day after day (the default), or the paper's single day."),
        ("objective", str, "worst|nominal", "The cost that is minimised first. Default worst."),
        ("effort", int, "N", "Simulations in a search. By default it suits the network."),
        ("period_hours", float, "H", "The length of a period. Default 1."),
    ],
    "Validation": [
        ("days", int, "N", "Default 200."),
        ("seed", int, "N", "Default 0."),
        ("temporal", float, "X", "Simulated spread by period. Default theta."),
        ("spatial", float, "X", "Simulated spread by junction and day. Default 0.4."),
        ("shock_prob", float, "X", "The chance of a large fluctuation in a period. Default 0."),
        ("shock_size", float, "X", "Its size. Default 0."),
        ("continuous", bool, "--continuous/--separate-days", "By default continuous if the policy is cyclic."),
        ("baseline", bool, "--baseline/--no-baseline", "Compare with the INP's own controls and a fixed schedule."),
        ("water_age", bool, "--water-age/--no-water-age", "Track the water's age too. It is on in recommend."),
    ],
    "Schedule": [
        ("config", Path, "FILE.toml", "Every setting; flags win."),
        ("encoding", str, "NAME", "The code page of an INP that is not Unicode, such as gbk."),
        ("min_pressure", list[str], "M|NODE=M", "In metres, or as in 40psi; repeatable. Default 0."),
        ("max_starts", int, "N", "For each pump, counted round midnight. Default 4."),
        ("min_run_minutes", int, "N", "The shortest run of each pump. Default 15."),
        ("min_off_minutes", int, "N", "The shortest rest of each pump. Default 0."),
        ("grid_minutes", int, "N", "Pumps switch only on this grid. Default 1."),
        ("no_full_tanks", bool, "--no-full-tanks/--full-tanks", "No tank may reach its top or its bottom."),
        ("closing_level", list[str], "TANK=M", "Its least level at the end; by default its opening one. Repeatable."),
        ("keep_controls", list[str], "PUMP", "A pump that keeps its own controls; repeatable."),
        ("effort", int, "N", "Simulations in the search. By default it suits the network."),
        ("seed", int, "N", "Of the search. Default 0."),
    ],
    "Stress tests": [
        ("fire_flow", list[str], "JUNCTION=M3H", "A fire flow to test, in m³/h or as in 1500gpm; repeatable."),
        ("fire_hours", float, "H", "How long each fire draws. Default 2."),
    ],
}
_WITH_UNITS = ("min_pressure", "fire_flow", "closing_level")
_BY_NAME = {
    "min_pressure": "metres or a unit, as in 20, 40psi or J12=30",
    "zone_theta": "a tank and a share, as in T1=0.1",
    "variable_speed": "a pump and its range of relative speed, as in P1=0.7:1",
    "closing_level": "a tank and a level in metres, as in T1=2.5",
    "zone_district": "a tank and a district, as in T1=North",
    "fire_flow": "a junction and a flow in m³/h, as in J12=115",
}


def with_flags(*groups: str, strict: bool = False) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these groups' flags. Those that the user typed arrive in its `**settings`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
        output = [*inspect.signature(Output).parameters.values()][: 3 + strict] if own[0].name == "output" else []
        own = [*own[1:], *output] if output else own
        added = [_parameter(flag, group) for group in groups for flag in _GROUPS[group]]

        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            for parameter in added:
                if values[parameter.name] in (None, []):
                    del values[parameter.name]
            for key, form in _BY_NAME.items():
                if key in values:
                    if (
                        key in _WITH_UNITS
                        and values.get("units") == "us"
                        and any(t[-1:].isdigit() for t in values[key])
                    ):
                        print(f"Note: A {key} without a unit is in SI, even with --units us.", file=sys.stderr)
                    values[key] = _by_name(key, values[key], form)
            command(*([Output(*(values.pop(each.name) for each in output))] if output else []), **values)

        wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        return wrapper

    return decorate


def _parameter(flag: _Flag, group: str) -> inspect.Parameter:
    name, kind, form, text = flag
    spelling, metavar = (form, None) if kind is bool else ("--" + name.replace("_", "-"), form)
    option = Option(spelling, metavar=metavar, help=text, rich_help_panel=group, show_default=False)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )


def _by_name(key: str, texts: Iterable[str], form: str) -> dict[str, Any]:
    from analysis.simulation.pressures import EVERYWHERE
    from networks.support.display import FLOW, LENGTH, PRESSURE
    from networks.support.errors import InputError

    quantities = {"min_pressure": PRESSURE, "fire_flow": FLOW, "closing_level": LENGTH}
    values: dict[str, Any] = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        try:
            if key == "variable_speed":
                lowest, highest = value.split(":") if name else [value]
                values[name] = float(lowest), float(highest)
            elif not name and key in ("fire_flow", "closing_level", "zone_district"):
                raise ValueError
            elif key == "zone_district":
                values[name] = value
            else:
                with_unit = key in quantities and re.search(r"\d\s*[a-df-z]", value, re.IGNORECASE)
                values[name or EVERYWHERE] = quantities[key].read(value) if with_unit else float(value)
        except ValueError:
            raise InputError(f"--{key.replace('_', '-')} {text}: give {form}.") from None
    return values


def parse_vary(texts: Iterable[str]) -> dict[str, list[Any]]:
    from networks.support.errors import InputError

    vary: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        words = [word.strip() for word in listed.split(",")]
        if not key or not all(words) or key in vary:
            raise InputError(f"--vary {text}: name each setting once, with its values, as in theta=0.1,0.2.")
        vary[key] = words if key in ("network", "tariff", "uncertainty", "district") else list(map(_value, words))
    return vary


def _value(word: str) -> Any:
    if word.lower() in ("true", "false"):
        return word.lower() == "true"
    for read in (int, float):
        try:
            return read(word)
        except ValueError:
            continue
    return word
