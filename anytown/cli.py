"""The command line. Results go to standard output; progress, notes and errors to standard error."""

import io
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from anytown import exporting, fitting
from anytown.batch import Batch
from anytown.breaking import Search
from anytown.executors import Workers
from anytown.flags import Jobs, Json, NetworkArgument, Out, Overwrite, Scheduler, Strict, parse_vary, with_settings
from anytown.folder import check_folder
from anytown.grid import Grid
from anytown.operating import next_setting
from anytown.paper_tables import CAPTIONS, GLANCE
from anytown.provenance import VERSION
from anytown.reports.tables import Table
from anytown.reproduction import Experiments
from anytown.result import Result
from anytown.running import Progress
from anytown.settings import load_settings
from anytown.study import Study, load_policy
from anytown.sweeps import Sweep, brief
from networks.errors import InputError
from networks.files import to_json
from synthesis.errors import NoPolicyError, SolverError
from synthesis.policy import Policy

if TYPE_CHECKING:
    import pandas as pd

FAILED_DAYS, BAD_INPUT, NO_POLICY, INTERRUPTED = 1, 2, 3, 130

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
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    strict: Strict = False,
    **settings: Any,
) -> None:
    """Solve, validate, report."""
    study = _study("run", network, settings, out, overwrite)
    with _progress("Simulating", "days") as progress:
        result = study.run(progress)
    _deliver(result, out or _new_folder("run"), overwrite, json, strict)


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
    _deliver(_study("inspect", network, settings, out, overwrite).inspect(), out, overwrite, json)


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
    _deliver(_study("solve", network, settings, out, overwrite).solve(), out or _new_folder("solve"), overwrite, json)


@app.command()
@with_settings("Network", "Tariff", "Uncertainty", "Pumps", "Validation")
def validate(
    policy: Annotated[Path, typer.Option(metavar="FILE", help="A policy.json from solve or run.")],
    network: NetworkArgument = "anytown",
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    strict: Strict = False,
    **settings: Any,
) -> None:
    """A saved policy against EPANET."""
    loaded = load_policy(policy)
    study = _study("validate", network, settings, out, overwrite, loaded)
    with _progress("Simulating", "days") as progress:
        result = study.validate(loaded, progress=progress)
    _deliver(result, out or _new_folder("validate"), overwrite, json, strict)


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
    base = load_settings(settings.pop("config", None), **settings)
    job = Sweep(Grid(network, base, parse_vary(vary), on))  # type: ignore[arg-type]
    with _batch(job.batch, jobs, scheduler, out, overwrite) as (workers, progress):
        table = job.run(workers, progress)
    _tell(job.notes)
    print(to_json({"cells": _records(table)}) if json else _text(brief(table, job.grid.keys)), end="")
    if strict and table["failed_days"].sum():
        raise typer.Exit(FAILED_DAYS)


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
    search = Search(Study(network, **settings), policy, step)
    with _batch(search.batch, jobs, scheduler, out, overwrite) as (workers, progress):
        found = search.run(workers, progress)
    _tell(search.batch.notes)
    print(to_json(found.summary()) if json else f"{found}\n", end="")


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
    experiments = Experiments(days, seed)
    with _batch(experiments.batch, jobs, scheduler, out, overwrite) as (workers, progress):
        found = experiments.run(workers, progress)
    if json:
        print(
            to_json({"scale": found.scale, **{name: _records(table) for name, table in found.tables.items()}}), end=""
        )
        return
    for name, table in found.tables.items():
        print(CAPTIONS[name][0], _text(table[GLANCE[name]]), sep="\n")
    print(found.scale_note)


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
    found = fitting.fit(
        meters, coverage=coverage, kind=kind, unit=unit, day_first=day_first, sheet=sheet, encoding=encoding
    )
    _deliver(found, out or _new_folder("fit"), overwrite, json)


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
    setting = next_setting(policy, readings, now=now, network=network, **settings)
    _tell([*setting.notes, *(setting.warnings if json else ())])
    print(to_json(setting.summary()) if json else f"{setting}\n", end="")
    if strict and setting.warnings:
        raise typer.Exit(FAILED_DAYS)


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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        path = exporting.export(run_dir, day, output or f"day-{day}.inp", overwrite=overwrite)
    _tell(str(warning.message) for warning in caught)
    print(f"Day {day} is in {path}.", file=sys.stderr)


def _study(
    command: str,
    network: str,
    settings: dict[str, Any],
    out: Path | None,
    overwrite: bool,
    policy: Policy | None = None,
) -> Study:
    study = Study(network, **settings)
    if out is not None:  # before the work, not after it
        check_folder(out, study._fingerprint(command, policy), ["summary.json", "settings.toml"], overwrite)
    return study


def _new_folder(command: str) -> Path:
    stem = f"anytown-{command}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in count(1):
        folder = Path(stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose a place with --out.") from None
        break
    return folder


def _deliver(
    result: Result | fitting.Fit, folder: Path | None, overwrite: bool, json: bool, strict: bool = False
) -> None:
    _tell(result.notes)
    print(to_json(result.summary()) if json else f"{result}\n\n", end="", flush=True)
    if folder is not None:
        print(f"Results are in {result.save(folder, overwrite=overwrite)}; see report.html.", file=sys.stderr)
    if strict and isinstance(result, Result) and result.validation and result.validation.failed_days:
        raise typer.Exit(FAILED_DAYS)


def _tell(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


@contextmanager
def _batch(
    batch: Batch, jobs: int | None, scheduler: str | None, out: Path | None, overwrite: bool
) -> Iterator[tuple[Workers, Progress]]:
    try:
        with Workers(jobs, scheduler) as workers:
            batch.open(out or batch.usual_folder, overwrite)
            resumed = f", going on from {len(batch.outcomes)} saved cells" if batch.outcomes else ""
            print(f"Results go to {batch.folder}{resumed}.", file=sys.stderr, flush=True)
            with _progress("Running", "cells") as progress:
                yield workers, progress
    except KeyboardInterrupt:
        print(
            f"Interrupted with {len(batch.outcomes)} cells saved. The same command goes on from there.", file=sys.stderr
        )
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _progress(doing: str, unit: str) -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (doing, progress.BarColumn(), progress.MofNCompleteColumn(), unit, progress.TimeRemainingColumn())
    with progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _records(table: "pd.DataFrame") -> Any:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _text(table: "pd.DataFrame") -> str:
    return str(Table.of(table))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page has no θ
    try:
        app(prog_name="anytown")
    except (InputError, NoPolicyError, SolverError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_POLICY)
