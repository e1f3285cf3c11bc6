"""From a network and its records to a `Backtest`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.backtest.grid import FlowKind, Grid
from analysis.backtest.recorded import Recorded, best_first_day, recorded_in
from analysis.backtest.runs import as_they_ran, under
from analysis.judging.comparison import Comparison, water_price
from analysis.scenarios.demands import Demands, Scenario
from analysis.simulation.setup import Setup
from analysis.simulation.validation import Validation
from anytown.commands.backtest.outcome import BacktestOutcome
from anytown.output.provenance import file_hash, fingerprint
from anytown.parallel.processes import cores, pool
from anytown.reports.text.backtest import describe, finding
from anytown.settings import unused
from anytown.settings.loading import Config
from anytown.settings.model import PathArgument, Settings
from anytown.study import PolicySource, Study
from anytown.subject import Subject, subject_of
from networks.inp.adjusted import with_speeds
from networks.inp.reader import NetworkSource
from networks.network import Network
from networks.profile import DAY_S
from networks.records.columns import Elements, GivenColumns, asking
from networks.records.readings import Readings, form_for, read_readings
from networks.records.times import Clock
from networks.stations import parallel_pumps
from networks.support.display import shown_in
from networks.support.errors import InputError
from networks.support.progress import stage
from networks.support.words import count, some
from networks.tables.timestamps import EPOCH
from networks.tariffs.prices import DEFAULT_START, DatedTariff
from synthesis.controllers.base import OwnControls
from synthesis.policy import AnyPolicy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHECKED_DAYS = 42  # on which the INP's levels are set beside the recorded ones
_WORTH_A_PROCESS = 40_000  # days × junctions
_KINDS: dict[FlowKind, str] = {
    "starting": "means of the intervals that their times start",
    "ending": "means of the intervals that their times end",
    "spot": "spot values",
}


class Backtest(BacktestOutcome):
    """`print` shows the summary for people, and `summary()` that for programs."""

    @property
    def verdict(self) -> list[str]:
        with shown_in(self.settings.units):
            return finding(self)

    def summary(self) -> dict[str, Any]:
        return {"verdict": self.verdict, **super().summary()}

    def __str__(self) -> str:
        with shown_in(self.settings.units):
            return describe(self)

    def __repr__(self) -> str:
        return f"<Backtest of {self.network.name} on {count(int(self.recorded.usable.sum()), 'day')}>"

    def figures(self) -> dict[str, "Figure"]:
        """The report's charts as new Matplotlib figures, by the names of their files."""
        from anytown.reports.pages.backtest_page import backtest_page

        with shown_in(self.settings.units):
            return {chart.name: chart.figure() for chart in backtest_page(self).charts}

    def save(self, folder: PathArgument, *, overwrite: bool = False) -> Path:
        """Write the report, demands.csv and adjusted.inp. Other results there are replaced only with `overwrite`."""
        from anytown.output.backtest_folder import save_backtest

        with shown_in(self.settings.units):
            return save_backtest(self, self.summary(), Path(folder), overwrite)


def backtest(
    network: NetworkSource,
    readings: PathArgument,
    policy: PolicySource | None = None,
    *,
    column: GivenColumns = None,
    spot_flows: bool | None = None,
    config: Config = None,
    jobs: int | None = 1,
    **settings: Any,
) -> Backtest:
    """Run the model on recorded days: with the pumps as they ran, under its own controls, and under a policy.

    `column` names the elements of tags, as in {"S1": "PU1+PU2"}. `spot_flows` says whether flows are spot values or
    means, if the water balance is not to decide that.
    """
    study = Study(network, config, **settings)
    loaded = None if policy is None else study.load(policy)
    with shown_in(study.settings.units):
        stage("Reading the records")
        grid = _grid(study, readings, column, loaded)
        kind = _kind(spot_flows, study.settings, grid.read)
        first_day, subject = _subject(study, grid, kind, loaded)
        stage("Working out the demands, and how the pumps ran")
        recorded = recorded_in(grid, subject.case.network, subject.case.settings.period_s, first_day, kind)
        runs = _runs(recorded, subject, jobs)
        notes = (*subject.case.network.notes, *_notes(study, subject, recorded, kind is None, runs))
    standard = subject.case.settings.service_standard()

    def compared(run: str, rival: str) -> Comparison | None:
        if run not in runs or not (runs[run].complete_days and runs[rival].complete_days):
            return None
        return Comparison(runs[run], runs[rival], water_price(runs[run], runs[rival]), standard=standard)

    zero = EPOCH if grid.read.dated else EPOCH + (DEFAULT_START - EPOCH.date())
    inputs = [study.fingerprint("backtest", loaded), file_hash(Path(readings)), grid.read.columns, kind]
    return Backtest(
        subject.case.network,
        subject.case.settings,
        recorded,
        zero + timedelta(seconds=grid.start_s + (0 if grid.read.dated else study.network.clock_start_s)),
        runs["as_modelled"],
        runs["as_recorded"],
        compared("as_recorded", "own"),
        loaded,
        compared("policy", "as_recorded"),
        notes,
        fingerprint(inputs),
        frozenset(study.inputs | {Path(readings).resolve()}),
    )


def _grid(study: Study, path: PathArgument, column: GivenColumns, policy: AnyPolicy | None) -> Grid:
    network, given = study.network, study.settings
    period_s = policy.period_s if policy else given.period_s
    switched = [each.name for each in network.switchable]
    links = [link.name for link in network.links if link.name not in switched]
    elements = Elements(network.tanks, switched, links, parallel_pumps(network))
    clock = Clock(period_s, network.clock_start_s, given.day_first, given.timezone)
    read = read_readings(path, elements, clock, column=column, sheet=given.sheet, encoding=given.encoding)
    if not read.volumes_m3.keys() - {""}:
        tanks = some((tank.name for tank in network.tanks), 12)
        wanted = (
            f"the level of any tank ({tanks}). {form_for(network.tanks)}" if tanks else "a tank, as the INP has none."
        )
        raise InputError(f"{read.source}: there is no column for {wanted}{asking(read.unused)}")
    if not (read.flows_m3h or read.states):
        raise InputError(
            f"{read.source}: there is no column for the flow of any pump ({some(switched, 12)}). Add one for each pump "
            f"or station.{asking(read.unused)}"
        )
    return Grid.of(read, network, period_s)


def _kind(spot_flows: bool | None, settings: Settings, read: Readings) -> FlowKind | None:
    """None if nothing says what the flows are."""
    if spot_flows:
        return "spot"
    if settings.interval_ending is not None:
        return "ending" if settings.interval_ending else "starting"
    return "ending" if read.ending else None if spot_flows is None else "starting"


def _subject(study: Study, grid: Grid, kind: FlowKind | None, policy: AnyPolicy | None) -> tuple[int, Subject]:
    """Which day of the INP the records begin with, and the case at the prices of their dates."""
    network, settings, first_day = study.network, study.settings, grid.start_s // DAY_S
    if grid.read.dated:
        first = EPOCH.date() + timedelta(days=first_day)
        remembered = policy.origin.get("start_date") if policy else None
        if zero := settings.start_date or (remembered and date.fromisoformat(remembered)):
            days = (first - zero).days
            first_day = days if 0 <= days <= 366 else days % 7
        else:
            first_day = 0 if isinstance(settings.tariff, DatedTariff) else best_first_day(grid, network, kind)
        settings = settings.model_copy(update={"start_date": first - timedelta(days=first_day)})
    return first_day, subject_of(network, settings, study.keywords, policy or OwnControls())


def _runs(recorded: Recorded, subject: Subject, jobs: int | None) -> dict[str, Validation]:
    """On a large network, and with a core to spare, the continuous ones run meanwhile in another process."""
    network, stretches = subject.case.network, recorded.stretches
    demands = Demands(network, Scenario(), subject.case.settings.period_s, own=recorded.factors)
    usual = subject.setup()
    as_is = Setup(network, demands, range(0), usual.limits, fine_tolerance=usual.fine_tolerance)
    speeds = dict(zip((pump.name for pump in network.pumps), recorded.pumping.speeds.tolist(), strict=False))
    fitted = replace(as_is, network=with_speeds(network, speeds))
    openings = recorded.openings
    others: dict[str, Callable[[], Validation]] = {"own": partial(under, OwnControls(), fitted, openings, stretches)}
    if subject.policy:
        setup = replace(fitted, injectors=usual.injectors, interlock=usual.interlock, restart_days=usual.restart_days)
        others["policy"] = partial(under, subject.controller, setup, openings, stretches)
    is_large = len(network.junctions) * recorded.usable.sum() > _WORTH_A_PROCESS
    with ExitStack() as stack:
        workers = stack.enter_context(pool(1)) if is_large and cores(jobs) > 1 else None
        futures = {key: workers.submit(run) for key, run in others.items()} if workers else {}
        stage("Simulating the pumps as they ran")
        runs = {"as_modelled": as_they_ran(recorded, as_is, _sampled(stretches))}
        runs["as_recorded"] = as_they_ran(recorded, fitted, stretches)
        stage("Simulating other controls on those days")
        return runs | {key: futures[key].result() if futures else run() for key, run in others.items()}


def _sampled(stretches: list[range]) -> list[range]:
    """All days, or else some weeks from all along the records."""
    if sum(map(len, stretches)) <= _CHECKED_DAYS:
        return stretches
    weeks = [days[at : at + 7] for days in stretches for at in range(0, len(days), 7)]
    wanted = round(_CHECKED_DAYS / np.mean(list(map(len, weeks))))
    return [weeks[at] for at in np.unique(np.linspace(0, len(weeks) - 1, wanted).round().astype(int))]


def _notes(
    study: Study, subject: Subject, recorded: Recorded, guessed: bool, runs: Mapping[str, Validation]
) -> Iterator[str]:
    network: Network = subject.case.network
    yield from recorded.grid.read.notes
    yield from subject.modelled.notes if subject.policy else ()
    yield from unused.by_backtest(study.settings)
    if guessed and recorded.grid.read.flows_m3h:
        yield (
            f"The flows were taken as {_KINDS[recorded.balance.kind]}, since the water then balances best. To say "
            "otherwise, give --spot-flows, --interval-starting or --interval-ending."
        )
    if left_out := int((~recorded.usable).sum()):
        yield f"{count(left_out, 'day')} had readings for under three quarters of the time, and did not count."
    if recorded.first_day % network.demand_cycle_days:
        day = recorded.first_day % network.demand_cycle_days + 1
        yield f"The records' first day was taken as day {day} of the INP's patterns. See --start-date."
    if names := [pump.name for pump in network.pumps if pump.name not in recorded.logged and not pump.never_runs]:
        yield f"Nothing is recorded of pump {some(names)}, so it keeps the INP's own controls."
    for key, run in runs.items():
        if len(run.complete_days) < run.days_asked:
            which = {"own": "under the INP's controls", "policy": "under the policy"}.get(key, "as the pumps ran")
            yield f"EPANET finished only {len(run.complete_days)} of {count(run.days_asked, 'day')} {which}."
