"""The commands. Each imports its work only when it runs, so that help comes at once."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from anytown._version import VERSION
from anytown.cli.flags import Jobs, Json, NetworkArgument, Out, Output, Overwrite, Scheduler, Strict, with_settings

BAD_INPUT, NO_POLICY = 2, 3

_PLANNING = ("Network", "Policy", "Pumps", "Tariff", "Uncertainty")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"anytown {VERSION}")
        raise typer.Exit


@app.callback()
def _anytown(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Robust pump scheduling under uncertain demand, validated in EPANET."""


@app.command()
@with_settings(*_PLANNING, "Validation")
def run(
    network: NetworkArgument = "anytown",
    jobs: Jobs = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    strict: Strict = False,
    **settings: Any,
) -> None:
    """Solve, validate, report."""
    from anytown.cli import actions

    actions.study("run", network, settings, Output(out, overwrite, json, strict), jobs)


@app.command()
@with_settings(*_PLANNING)
def inspect(
    network: NetworkArgument = "anytown",
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    **settings: Any,
) -> None:
    """What was read, and how the network would be reduced."""
    from anytown.cli import actions

    actions.study("inspect", network, settings, Output(out, overwrite, json))


@app.command()
@with_settings(*_PLANNING)
def solve(
    network: Annotated[str, typer.Argument(help="An INP file, a bundled name, or a model in TOML.")] = "anytown",
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    **settings: Any,
) -> None:
    """The policy alone."""
    from anytown.cli import actions

    actions.study("solve", network, settings, Output(out, overwrite, json))


@app.command()
@with_settings("Network", "Tariff", "Uncertainty", "Pumps", "Validation")
def validate(
    policy: Annotated[Path, typer.Option(metavar="FILE", help="A policy.json from solve or run.")],
    network: NetworkArgument = "anytown",
    jobs: Jobs = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    strict: Strict = False,
    **settings: Any,
) -> None:
    """A saved policy against EPANET."""
    from anytown.cli import actions

    actions.study("validate", network, settings, Output(out, overwrite, json, strict), jobs, policy)


@app.command()
@with_settings(*_PLANNING, "Validation")
def sweep(
    vary: Annotated[
        list[str], typer.Option(metavar="NAME=A,B", help="A setting or network, and its values; repeatable.")
    ],
    network: NetworkArgument = "anytown",
    on: Annotated[str, typer.Option(metavar="epanet|model", help="What each policy is run against.")] = "epanet",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    strict: Strict = False,
    **settings: Any,
) -> None:
    """A grid of studies, into sweep.csv."""
    from anytown.cli import actions

    actions.sweep(network, vary, on, settings, (jobs, scheduler), Output(out, overwrite, json, strict))


@app.command("breaking-point")
@with_settings(*_PLANNING, "Validation")
def breaking_point(
    network: NetworkArgument = "anytown",
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A saved policy; by default one is solved.")
    ] = None,
    step: Annotated[float, typer.Option(metavar="X", help="Between the shock sizes that are tried.")] = 0.01,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    **settings: Any,
) -> None:
    """The least shock size at which a policy fails. Here --shock-prob is 0.1 by default."""
    from anytown.cli import actions

    actions.breaking_point(network, policy, step, settings, (jobs, scheduler), Output(out, overwrite, json))


@app.command()
def paper(
    days: Annotated[int, typer.Option(metavar="N", help="Of each EPANET run.")] = 200,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """The paper's tables and figures, beside its printed ones."""
    from anytown.cli import actions

    actions.paper(days, seed, (jobs, scheduler), Output(out, overwrite, json))


@app.command()
def fit(
    meters: Annotated[Path, typer.Argument(help="Flows or volumes for one or more districts, in CSV or xlsx.")],
    coverage: Annotated[float, typer.Option(metavar="X", help="The share of whole days that the set holds.")] = 0.95,
    kind: Annotated[str, typer.Option("--set", metavar="box|budget|ellipsoid", help="The kind to use.")] = "box",
    unit: Annotated[str | None, typer.Option("--unit", help="Such as L/s, where a header has none.")] = None,
    day_first: Annotated[bool | None, typer.Option("--day-first/--month-first", help="For 01/02/2024.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Where several sheets hold tables.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="A code page, such as gbk.")] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """An uncertainty set from meter readings, into uncertainty.json."""
    from anytown.cli import actions

    reading = {"unit": unit, "day_first": day_first, "sheet": sheet, "encoding": encoding}
    actions.fit(meters, {"coverage": coverage, "kind": kind, **reading}, Output(out, overwrite, json))


@app.command("next")
@with_settings("Tariff")
def next_period(
    policy: Annotated[Path, typer.Argument(help="A policy.json, or its folder.")],
    readings: Annotated[Path, typer.Option(metavar="FILE", help="The tanks' levels and the flows so far.")],
    now: Annotated[str | None, typer.Option(metavar="TIME", help="By default this computer's clock.")] = None,
    network: Annotated[
        str | None, typer.Option(metavar="INP", help="For a policy that does not know its tanks.")
    ] = None,
    json: Json = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 if there is a warning.")] = False,
    **settings: Any,
) -> None:
    """What to pump in the coming period."""
    from anytown.cli import actions

    actions.next_period(
        policy, readings, {"now": now, "network": network, **settings}, Output(json=json, strict=strict)
    )


@app.command()
def export(
    run_dir: Annotated[Path, typer.Argument(help="The folder of a run or a validation.")],
    day: Annotated[int, typer.Option(metavar="N", help="The first is 1.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--out", metavar="FILE.inp", help="By default day-N.inp.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file that is no exported day.")] = False,
) -> None:
    """One simulated day as an INP that stock EPANET replays."""
    from anytown.cli import actions

    actions.export(run_dir, day, output or Path(f"day-{day}.inp"), overwrite)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page has no θ
    try:
        app(prog_name="anytown")
    except Exception as error:
        from networks.errors import InputError
        from synthesis.errors import NoPolicyError, SolverError

        if not isinstance(error, InputError | NoPolicyError | SolverError):
            raise
        print(f"Error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_POLICY)
