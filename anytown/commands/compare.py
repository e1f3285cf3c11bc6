"""Any controllers on any networks, under the same conditions, as one table."""

import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from operator import call
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.judging.comparison import net_costs
from analysis.judging.rivals import compared, fair_rival
from analysis.simulation.setup import Setup
from analysis.simulation.simulation import simulate
from analysis.simulation.validation import Validation
from anytown.case import Case
from anytown.commands.validate import rivals_of, setup_of
from anytown.methods import METHODS
from anytown.parallel.workers import Workers
from anytown.prices import notes_on_borrowing
from anytown.settings.loading import Config, load_settings
from anytown.settings.model import Settings
from anytown.study import Study, load_policy
from anytown.subject import Subject, subject_of
from networks.inp.reader import NetworkSource, read_network
from networks.network import Network
from networks.support.errors import InputError
from synthesis.controllers.base import Controller, OwnControls
from synthesis.errors import NoPolicyError

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ["network", "controller", "net_cost", "saving_share", "saving_share_low", "saving_share_high"]
COLUMNS += ["failed_days", "same_service", "limits_kept", "days", "rival", "note"]
_OWN = "own"
_RIVALS = {"baseline": _OWN, "reference": "reference"}
_NO_RIVAL = "Neither the INP's own controls nor any reference controls work here, so no saving is known."


def compare(
    networks: "NetworkSource | Iterable[NetworkSource] | Mapping[str, NetworkSource]",
    controllers: Mapping[str, Any],
    *,
    config: Config = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> "pd.DataFrame":
    """A row for each network and controller. On one network, all meet the same demands, limits and tolerance.

    A controller is the name of a method, "own", a `Controller`, a policy, or a dictionary of such by network.
    """
    import pandas as pd

    common = load_settings(config, **settings)
    if keys := common.changed("method", "mode", "baseline", "record"):
        raise InputError(f"settings: compare decides {keys[0]} itself. Leave it out, and name methods in controllers.")
    named = _named(networks, common)
    entries = _entries(named, controllers)
    cases = [Case.of(network, common) for network in named.values()]
    with Workers(jobs, scheduler, width=len(entries) + len(named)) as workers:
        tasks: list[Any] = [partial(_subject, named[name], common, given) for (name, _), given in entries.items()]
        found: list[Any] = workers.each(call, tasks + [case.checked for case in cases])
        subjects = dict(zip(entries, found, strict=False))
        checked = dict(zip(named, found[len(tasks) :], strict=True))
        runs: dict[tuple[str, str, bool], Any] = {}  # by network, name, and whether it is a rival
        for name, case in checked.items():
            ready = {label: each for (on, label), each in subjects.items() if on == name and isinstance(each, Subject)}
            case = _at_one_tolerance(case, ready.values())
            runs |= {
                (name, label, False): partial(simulate, *_prepared(case, label, each)) for label, each in ready.items()
            }
            rivals = rivals_of(case, setup_of(case, OwnControls()), None)
            runs |= {(name, key, True): rival for key, rival in rivals.items()}
        runs = dict(zip(runs, workers.each(call, list(runs.values())), strict=True))
    rows = []
    for (name, label), subject in subjects.items():
        rivals_run = {key: run for (on, key, is_rival), run in runs.items() if on == name and is_rival}
        run = runs.get((name, label, False))
        figures = _figures(run, rivals_run, checked[name]) if run else {"note": subject}
        rows.append({"network": name, "controller": label, **figures})
    return pd.DataFrame(rows, columns=COLUMNS)


def _named(networks: Any, settings: Settings) -> dict[str, Network]:
    """A path goes by its stem, and a bundled network by its name."""
    if isinstance(networks, Mapping):
        return {str(name): read_network(each, encoding=settings.encoding) for name, each in networks.items()}
    named: dict[str, Network] = {}
    is_one = isinstance(networks, str | PathLike) or not isinstance(networks, Iterable)
    for source in [networks] if is_one else networks:
        network = read_network(source, encoding=settings.encoding)
        if (name := Path(network.name).stem) in named:
            raise InputError(f"compare: two networks are called {name}. Give a dictionary, with a name for each.")
        named[name] = network
    return named


def _entries(networks: Mapping[str, Network], controllers: Any) -> dict[tuple[str, str], Any]:
    if not (networks and controllers and isinstance(controllers, Mapping)):
        raise InputError('compare needs networks, and a dictionary of controllers such as {"mpc": "mpc"}.')
    names, entries = [_OWN, *(method.name for method in METHODS)], {}
    for name in networks:
        for label, given in controllers.items():
            if isinstance(given, Mapping) and set(given) != set(networks):
                raise InputError(f"compare: give {label!r} one controller for each of: {', '.join(networks)}.")
            entry = entries[name, label] = given[name] if isinstance(given, Mapping) else given
            if isinstance(entry, str) and entry not in names and not Path(entry).exists():
                raise InputError(
                    f"compare: {entry!r} is no method and no saved policy. Use one of: {', '.join(names)}."
                )
    return entries


def _subject(network: Network, settings: Settings, given: Any) -> Subject | str:
    """Or why there is no policy. A controller is copied, so that what it remembers of one run reaches no other."""
    if isinstance(given, str) and given == _OWN:
        given = OwnControls()
    elif method := next((each for each in METHODS if isinstance(given, str) and each.name == given), None):
        chosen = {"method": method.name} if method.mode == "pumps" else {"mode": method.mode}
        try:
            given = Study(network, settings, **chosen).solve().policy
        except NoPolicyError as error:
            return " ".join(str(error).split())
    elif isinstance(given, str | PathLike) or hasattr(given, "summary"):
        given = load_policy(given)
    return subject_of(network, settings, (), deepcopy(given) if isinstance(given, Controller) else given)


def _at_one_tolerance(case: Case, subjects: Iterable[Subject]) -> Case:
    if case.settings.fine_tolerance is not None:
        return case
    return case.changing(fine_tolerance=any(each.setup().fine_tolerance for each in subjects))


def _prepared(case: Case, label: str, subject: Subject) -> tuple[Setup, Controller]:
    """With the common settings, and not those that a policy remembers."""
    if subject.policy and subject.policy.period_s != case.settings.period_s:
        hours = subject.case.settings.period_hours
        raise InputError(f"compare: the policy {label!r} has periods of {hours:g} h. Give that as period_hours.")
    setup = setup_of(case, subject.controller, subject.policy, subject.modelled.injectors)
    return replace(setup, restart_days=setup_of(case, OwnControls()).restart_days), subject.controller


def _figures(run: Validation, rivals: Mapping[str, Validation], case: Case) -> dict[str, Any]:
    comparisons = compared(run, rivals, case.health, case.settings.service_standard())
    key = fair_rival(comparisons)
    figures = {
        "net_cost": net_costs(run, comparisons["baseline"].water_price).mean() if run.complete_days else math.nan,
        "failed_days": run.failed_days,
        "limits_kept": run.limits_kept,
        "days": run.days,
    }
    if key is None:
        return figures | {"note": _NO_RIVAL}
    against = comparisons[key]
    low, high = against.saving_share_interval
    unfit = "It is not fit for service, so its saving means little." * (not run.fit_for_service(case.health.standing))
    savings = {"saving_share": against.saving_share, "saving_share_low": low, "saving_share_high": high}
    note = " ".join(filter(None, (unfit, *notes_on_borrowing(case.network))))
    return figures | savings | {"same_service": against.same_service, "rival": _RIVALS[key], "note": note}
