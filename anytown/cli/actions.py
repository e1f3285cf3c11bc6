"""What each command does. Results go to standard output; progress, notes and errors to standard error."""

import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from analysis.simulation.simulation import Progress
from anytown.cli.flags import Cluster, Output, parse_vary
from anytown.cli.progress import show_progress
from anytown.commands.backtest import command as backtesting
from anytown.commands.fit import meter_fit
from anytown.commands.next.setting import next_setting
from anytown.commands.paper.experiments import Experiments
from anytown.commands.paper.tables import CAPTIONS, GLANCE
from anytown.commands.schedule.command import SCHEDULE_FILES, Schedule, schedule_of
from anytown.commands.sweep.batch import Batch
from anytown.commands.sweep.breaking import Search
from anytown.commands.sweep.grid import Grid
from anytown.commands.sweep.sweep import Sweep, brief
from anytown.decisions import stress_study
from anytown.output import day_export
from anytown.output.folder import Folder, require_writable
from anytown.parallel.processes import cores
from anytown.parallel.workers import Workers
from anytown.reports.text.advice import age_cautions
from anytown.reports.text.tables import Table
from anytown.result import Result
from anytown.settings.loading import load_settings
from anytown.study import Study
from networks.support.errors import InputError
from networks.support.files import to_json
from networks.support.text import files_read

if TYPE_CHECKING:
    import pandas as pd

FAILED_DAYS, INTERRUPTED = 1, 130


def study(
    command: str,
    network: str,
    settings: dict[str, Any],
    output: Output,
    cluster: Cluster = (1, None),
    policy: Path | None = None,
) -> None:
    job, jobs, scheduler = Study(network, **settings), cores(cluster[0]), cluster[1]
    loaded = None if policy is None else job.load(policy)
    if output.out is not None or command != "inspect":
        _check_output(output, job.inputs, job.fingerprint(command, loaded))
    with show_progress("Planning", "days") as progress:
        if command in ("inspect", "solve"):
            result = job.inspect() if command == "inspect" else job.solve(jobs, scheduler)
        elif command == "recommend":
            result = job.recommend(progress, jobs, scheduler)
        else:
            result = (
                job.validate(loaded, progress=progress, jobs=jobs) if loaded else job.run(progress, jobs, scheduler)
            )
    _deliver(result, command, output)
    if output.strict and result.validation and (result.validation.failed_days or not result.validation.limits_kept):
        raise typer.Exit(FAILED_DAYS)


def schedule(network: str, settings: dict[str, Any], output: Output, cluster: Cluster) -> None:
    job = Study(network, **settings)
    _check_output(output, job.inputs, job.fingerprint("schedule"), SCHEDULE_FILES)
    with show_progress("Searching", "simulations") as progress:
        result = schedule_of(job, progress, *cluster)
    _deliver(result, "schedule", output)
    if result.interrupted:
        raise typer.Exit(INTERRUPTED)


def stress(folder: Path, network: str | None, settings: dict[str, Any], output: Output, cluster: Cluster) -> None:
    job, policy = stress_study(folder, network, settings)
    if output.out is not None and output.out.resolve() == folder.resolve():
        raise InputError(f"{folder}: the stress tests would replace the run that they test. Choose another --out.")
    _check_output(output, job.inputs)
    with show_progress("Stress-testing", ""):
        result = job.stress(policy, *cluster)
    _deliver(result, "stress", output)


def sweep(network: str, vary: list[str], on: Any, settings: dict[str, Any], cluster: Cluster, output: Output) -> None:
    with files_read() as inputs:
        base = load_settings(settings.pop("config", None), **settings)
        job = Sweep(Grid(network, base, parse_vary(vary), on))
    with _batch(job.batch, cluster, output, inputs) as (workers, progress):
        table = job.run(workers, progress)
    _tell(job.notes)
    print(to_json({"cells": _records(table)}) if output.json else Table.of(brief(table, job.grid.keys)), end="")
    if output.strict and (table["failed_days"].sum() or ("limits_kept" in table and not table["limits_kept"].all())):
        raise typer.Exit(FAILED_DAYS)


def breaking_point(
    network: str, policy: Path | None, step: float, settings: dict[str, Any], cluster: Cluster, output: Output
) -> None:
    _check_output(output, ())
    with files_read() as inputs:
        search = Search(Study(network, **settings), policy, step)
    with _batch(search.batch, cluster, output, inputs) as (workers, progress):
        found = search.run(workers, progress)
    _tell(search.batch.notes)
    print(to_json(found.summary()) if output.json else f"{found}\n", end="")


def paper(days: int, seed: int, cluster: Cluster, output: Output) -> None:
    experiments = Experiments(days, seed)
    with _batch(experiments.batch, cluster, output) as (workers, progress):
        found = experiments.run(workers, progress)
    if output.json:
        tables = {name: _records(table) for name, table in found.tables.items()}
        print(to_json({"scale": found.scale, **tables}), end="")
        return
    for name, table in found.tables.items():
        print(CAPTIONS[name][0], Table.of(table[GLANCE[name]]), sep="\n")
    print(found.scale_note)


def fit(meters: Path, options: dict[str, Any], output: Output) -> None:
    _check_output(output, [meters.resolve()])
    _deliver(meter_fit.fit(meters, **options), "fit", output)


def next_period(policy: Path, readings: Path, options: dict[str, Any], output: Output) -> None:
    setting = next_setting(policy, readings, **options)
    _tell([*setting.notes, *(setting.warnings if output.json else ())])
    print(to_json(setting.summary()) if output.json else f"{setting}\n", end="")
    if output.strict and setting.warnings:
        raise typer.Exit(FAILED_DAYS)


def backtest(network: str, readings: Path, policy: Path | None, options: dict[str, Any], output: Output) -> None:
    named = [Path(network), readings, *([policy, policy / "policy.json"] if policy else ())]
    _check_output(output, [path.resolve() for path in named])
    with show_progress("Backtesting", ""):
        found = backtesting.backtest(network, readings, policy, **options)
    _deliver(found, "backtest", output)
    run = found.comparison and found.comparison.run
    if output.strict and (found.good_model is False or (run and (run.failed_days or not run.limits_kept))):
        raise typer.Exit(FAILED_DAYS)


def export(run: Path, day: int, path: Path, overwrite: bool) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        day_export.export(run, day, path, overwrite=overwrite)
    _tell(str(warning.message) for warning in caught)
    print(f"Day {day} is in {path}.", file=sys.stderr)


def _check_output(
    output: Output,
    inputs: Collection[Path],
    fingerprint: str | None = None,
    files: Sequence[str] = ("summary.json", "settings.toml", "report.html"),
) -> None:
    """Before the work, not after it. Without --out, a new folder will be made here."""
    if output.out is None:
        require_writable(Path.cwd())
    elif fingerprint:
        Folder(output.out, fingerprint, output.overwrite, inputs).check(files)
    else:
        Folder(output.out, None, output.overwrite, inputs).check_place()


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


def _deliver(result: Result | meter_fit.Fit | Schedule | backtesting.Backtest, command: str, output: Output) -> None:
    _tell([*result.notes, *(age_cautions(result) if isinstance(result, Result) else ())])
    with show_progress("Summing up", ""):
        text = to_json(result.summary()) if output.json else f"{result}\n\n"
    print(text, end="", flush=True)
    if output.out is not None or command != "inspect":
        with show_progress("Writing the report", ""):
            folder = result.save(output.out or _new_folder(command), overwrite=output.overwrite)
        if command == "recommend" and isinstance(result, Result):  # the verdict has scrolled off the screen
            print(result.verdict[0], file=sys.stderr)
        print(f"Results are in {folder}; see report.html.", file=sys.stderr)


def _tell(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


@contextmanager
def _batch(
    batch: Batch, cluster: Cluster, output: Output, inputs: Collection[Path] = ()
) -> Iterator[tuple[Workers, Progress]]:
    try:
        with Workers(*cluster) as workers:
            batch.open(output.out or batch.usual_folder, output.overwrite, inputs)
            resumed = f", going on from {len(batch.outcomes)} saved cells" if batch.outcomes else ""
            print(f"Results go to {batch.folder}{resumed}.", file=sys.stderr, flush=True)
            with show_progress("Running", "cells") as progress:
                yield workers, progress
    except KeyboardInterrupt:
        print(
            f"Interrupted with {len(batch.outcomes)} cells saved. The same command goes on from there.", file=sys.stderr
        )
        raise typer.Exit(INTERRUPTED) from None


def _records(table: "pd.DataFrame") -> Any:
    return table.astype(object).where(table.notna(), None).to_dict("records")
