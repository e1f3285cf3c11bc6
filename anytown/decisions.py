"""The calls for an engineer who must decide: what to change, and what it risks."""

from pathlib import Path
from typing import Any

from analysis.simulation.simulation import Progress
from anytown.output.saved_run import saved_network
from anytown.result import Result
from anytown.settings.loading import Config, load_settings
from anytown.settings.model import PathArgument, Settings
from anytown.study import Study
from networks.inp.reader import NetworkSource
from networks.support.errors import InputError


def recommend(
    network: NetworkSource = "anytown",
    *,
    config: Config = None,
    progress: Progress | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Result:
    """Try each way of running the real pumps with today's service, and recommend the cheapest that holds, or none.

    `result.recommendation.method` is None where the advice is to change nothing.
    """
    return Study(network, config, **settings).recommend(progress, jobs, scheduler)


def stress(
    run: Result | PathArgument,
    *,
    network: "NetworkSource | None" = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Result:
    """Put a run's policy and today's controls through outages and model error. `result.stress` has each case."""
    study, policy = stress_study(run, network, settings)
    return study.stress(policy, jobs, scheduler)


def stress_study(
    run: Result | PathArgument, network: "NetworkSource | None", settings: dict[str, Any]
) -> tuple[Study, Any]:
    """The study of a result or of a run's folder, and its policy if it has one."""
    if isinstance(run, Result):
        if (source := network or run.network) is None:
            raise InputError("A model by hand has no pipes to stress. Give the result of a network.")
        return Study(source, run.settings, **settings), run.policy
    folder = Path(run)
    if not (folder / "settings.toml").is_file():
        raise InputError(f"{folder}: there is no settings.toml. Name the folder of a run or a recommendation.")
    saved: Settings = load_settings(folder / "settings.toml")
    policy = folder / "policy.json"
    study = Study(network or saved_network(folder), saved, **settings)
    study.inputs.add((folder / "summary.json").resolve())  # so that the tests never replace the run that they test
    return study, policy if policy.exists() else None
