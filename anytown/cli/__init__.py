"""The commands. Each imports its work only when it runs, so that help comes at once."""

import io
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from anytown._version import VERSION
from anytown.cli.flags import Columns, Jobs, Json, NetworkArgument, Output, Scheduler, with_flags

if TYPE_CHECKING:
    from anytown.cli import actions as _actions
else:

    class _Lazy:
        def __getattr__(self, name: str) -> Any:
            return getattr(import_module("anytown.cli.actions"), name)

    _actions = _Lazy()

BAD_INPUT, NO_POLICY = 2, 3

_PLANNING = ("Network", "Policy", "Pumps", "Tariff", "Uncertainty", "Units")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"anytown {VERSION}")
        raise typer.Exit


@app.callback()
def _anytown(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Robust pump scheduling under uncertain demand, validated in EPANET."""


@with_flags(app, *_PLANNING, "Validation", "Stress tests")
def recommend(
    output: Output,
    network: NetworkArgument = "anytown",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **settings: Any,
) -> None:
    """What to change, what that saves and what it risks. It keeps today's service."""
    _actions.study("recommend", network, settings, output, (jobs, scheduler))


@with_flags(app, "Stress tests", "Units")
def stress(
    output: Output,
    run_dir: Annotated[Path, Argument(help="The folder of a run or a recommendation.")],
    network: Annotated[str | None, Option(metavar="INP", help="For a folder that does not hold its network.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **settings: Any,
) -> None:
    """A policy beside today's controls, under outages and model error."""
    _actions.stress(run_dir, network, settings, output, (jobs, scheduler))


@with_flags(app, *_PLANNING, "Validation", strict=True)
def run(
    output: Output,
    network: NetworkArgument = "anytown",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **settings: Any,
) -> None:
    """Solve, validate, report."""
    _actions.study("run", network, settings, output, (jobs, scheduler))


@with_flags(app, *_PLANNING)
def inspect(output: Output, network: NetworkArgument = "anytown", **settings: Any) -> None:
    """What was read, and how the network would be reduced."""
    _actions.study("inspect", network, settings, output)


@with_flags(app, *_PLANNING)
def solve(
    output: Output,
    network: Annotated[str, Argument(help="An INP file, a bundled name, or a model in TOML.")] = "anytown",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **settings: Any,
) -> None:
    """The policy alone."""
    _actions.study("solve", network, settings, output, (jobs, scheduler))


@with_flags(app, "Schedule", "Tariff", "Units")
def schedule(
    output: Output,
    network: NetworkArgument = "anytown",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **settings: Any,
) -> None:
    """The cheapest pump schedule for one day of known demand."""
    _actions.schedule(network, settings, output, (jobs, scheduler))


@with_flags(app, "Network", "Tariff", "Uncertainty", "Pumps", "Validation", "Units", strict=True)
def validate(
    output: Output,
    policy: Annotated[Path, Option(metavar="FILE", help="A policy.json, its folder, or a pump schedule in CSV.")],
    network: NetworkArgument = "anytown",
    jobs: Jobs = None,
    **settings: Any,
) -> None:
    """A saved policy or a pump schedule against EPANET."""
    _actions.study("validate", network, settings, output, (jobs, None), policy)


@with_flags(app, *_PLANNING, "Validation", strict=True)
def sweep(
    output: Output,
    vary: Annotated[list[str], Option(metavar="NAME=A,B", help="A setting or network, and its values; repeatable.")],
    network: NetworkArgument = "anytown",
    on: Annotated[str, Option(metavar="epanet|model", help="What each policy is run against.")] = "epanet",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **settings: Any,
) -> None:
    """A grid of studies, into sweep.csv."""
    _actions.sweep(network, vary, on, settings, (jobs, scheduler), output)


@with_flags(app, *_PLANNING, "Validation", name="breaking-point")
def breaking_point(
    output: Output,
    network: NetworkArgument = "anytown",
    policy: Annotated[Path | None, Option(metavar="FILE", help="A saved policy; by default one is solved.")] = None,
    step: Annotated[float, Option(metavar="X", help="Between the shock sizes that are tried.")] = 0.01,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    **settings: Any,
) -> None:
    """The least shock size at which a policy fails. Here --shock-prob is 0.1 by default."""
    _actions.breaking_point(network, policy, step, settings, (jobs, scheduler), output)


@with_flags(app)
def paper(
    output: Output,
    days: Annotated[int, Option(metavar="N", help="Of each EPANET run.")] = 200,
    seed: Annotated[int, Option(metavar="N")] = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """The paper's tables and figures, beside its printed ones."""
    _actions.paper(days, seed, (jobs, scheduler), output)


@with_flags(app, "Units")
def fit(
    output: Output,
    meters: Annotated[Path, Argument(help="Flows or volumes for one or more districts, in CSV or xlsx.")],
    coverage: Annotated[float, Option(metavar="X", help="The share of whole days that the set holds.")] = 0.95,
    kind: Annotated[str, Option("--set", metavar="box|budget|ellipsoid", help="The kind to use.")] = "box",
    unit: Annotated[str | None, Option("--unit", help="Such as L/s, where a header has none.")] = None,
    day_first: Annotated[bool | None, Option("--day-first/--month-first", help="For 01/02/2024.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="Where several sheets hold tables.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="A code page, such as gbk.")] = None,
    ending: Annotated[bool | None, Option("--interval-ending/--interval-starting", help="What a time marks.")] = None,
    forecast: Annotated[bool, Option("--forecast", help="Forecast each day from the days before it.")] = False,
    holidays: Annotated[list[str] | None, Option(metavar="DATE|FILE", help="Forecast as Sundays; repeatable.")] = None,
    leave_out: Annotated[list[str] | None, Option(metavar="DATE|FILE", help="Days to drop; repeatable.")] = None,
    **settings: Any,
) -> None:
    """An uncertainty set from meter readings, into uncertainty.json."""
    reading = {"unit": unit, "day_first": day_first, "sheet": sheet, "encoding": encoding, "interval_ending": ending}
    days = {"forecast": forecast, "holidays": holidays or (), "leave_out": leave_out or ()}
    _actions.fit(meters, {"coverage": coverage, "kind": kind, **reading, **days, **settings}, output)


@with_flags(app, "Tariff", "Units", name="next")
def next_period(
    policy: Annotated[Path, Argument(help="A policy.json, or its folder.")],
    readings: Annotated[Path, Option(metavar="FILE", help="The tanks' levels and the flows so far.")],
    now: Annotated[str | None, Option(metavar="TIME", help="By default this computer's clock.")] = None,
    network: Annotated[str | None, Option(metavar="INP", help="For a policy that does not know its tanks.")] = None,
    meters: Annotated[Path | None, Option(metavar="FILE", help="Recent meter readings, for the forecast.")] = None,
    meter_unit: Annotated[str | None, Option(metavar="UNIT", help="Of those, where a header has none.")] = None,
    column: Columns = None,
    unavailable: Annotated[list[str] | None, Option(metavar="PUMP", help="One that may not run; repeatable.")] = None,
    json: Json = False,
    strict: Annotated[bool, Option("--strict", help="Exit 1 if there is a warning.")] = False,
    **settings: Any,
) -> None:
    """What to pump in the coming period, with a plan for 24 hours."""
    options = {"now": now, "network": network, "meters": meters, "meter_unit": meter_unit, "column": column}
    options |= settings | ({"unavailable": unavailable} if unavailable else {})
    _actions.next_period(policy, readings, options, Output(json=json, strict=strict))


@with_flags(app, "Network", "Tariff", "Pumps", "Units", strict=True)
def backtest(
    output: Output,
    network: NetworkArgument,
    readings: Annotated[Path, Option(metavar="FILE", help="Recorded levels and flows, in CSV, xlsx or xls.")],
    policy: Annotated[Path | None, Option(metavar="FILE", help="A policy or a schedule to try on those days.")] = None,
    column: Columns = None,
    spot_flows: Annotated[
        bool | None, Option("--spot-flows/--mean-flows", help="By default the water balance decides.")
    ] = None,
    jobs: Jobs = None,
    **settings: Any,
) -> None:
    """The model against measured records, and what those days would have cost."""
    options = {"column": column, "spot_flows": spot_flows, "jobs": jobs, **settings}
    _actions.backtest(network, readings, policy, options, output)


@app.command()
def export(
    run_dir: Annotated[Path, Argument(help="The folder of a run or a validation.")],
    day: Annotated[int, Option(metavar="N", help="The first is 1.")],
    output: Annotated[Path | None, Option("-o", "--out", metavar="FILE.inp", help="By default day-N.inp.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a file that is no exported day.")] = False,
) -> None:
    """One simulated day as an INP that stock EPANET replays."""
    _actions.export(run_dir, day, output or Path(f"day-{day}.inp"), overwrite)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page has no θ
    try:
        app(prog_name="anytown")
    except Exception as error:
        from networks.support.errors import InputError
        from synthesis.errors import NoPolicyError, SolverError

        if not isinstance(error, InputError | NoPolicyError | SolverError):
            raise
        print(f"Error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_POLICY)
