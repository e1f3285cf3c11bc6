"""Real pumps against a rival that works on each network, as one Markdown table.

    .venv/bin/python scripts/compare_networks.py FOLDER_OR_NETWORK... [--days 200] [--seed 0] [--service today]
        [--method setpoints]

Settings are the defaults, with AnyTown's tariff where a network's is flat or missing.
"""

import argparse
import statistics
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import anytown
from analysis.simulation.faults import failed_days
from anytown.parallel.processes import cores, pool
from anytown.prices import is_flat
from anytown.reports.text.verdict import reasons
from networks.support.words import fine_percent, number
from networks.tariff import ANYTOWN_TARIFF
from synthesis.errors import SolverError

COLUMNS = (
    "Network",
    "Rival",
    "Its cost",
    "Policy",
    "Saving",
    "Same service",
    "Failed days: rival",
    "policy",
    "Days over 4 starts",
    "Stores guaranteed",
    "Seconds",
)
_RIVALS = {"baseline": "own", "reference": "reference", None: "none"}


@dataclass(frozen=True)
class Row:
    name: str
    cells: tuple[str, ...] = ()
    saving: float | None = None  # where the policy is better
    reason: str = ""


def compare(source: str, days: int, seed: int, service: str, method: str) -> Row:
    name, started = Path(source).stem, time.perf_counter()
    try:
        network = anytown.read_network(source)
        tariff = ANYTOWN_TARIFF if is_flat(network) else None
        result = anytown.run(network, method=method, tariff=tariff, days=days, seed=seed, service=service)
    except (anytown.InputError, anytown.NoPolicyError, SolverError) as error:
        return Row(name, reason=" ".join(str(error).split()))
    against, run, standing = result.fair_comparison, result.validation, result.health.standing if result.health else ()
    assert run is not None

    def failed(each: anytown.Validation) -> str:
        return f"{len(failed_days(each.log, standing))}" + f" of {each.days}" * (each.days != days)

    over = (run.by_day("starts") > result.settings.max_starts).any(axis=1).sum() if run.complete_days else 0
    compared = ["", "", "", "", ""]
    if against and against.days:
        costs = [number(against.summary()[key]) for key in ("their_net_cost", "net_cost")]
        saving = fine_percent(against.saving_share) if run.fit_for_service(standing) else ""
        compared = [*costs, saving, "yes" if against.same_service else "no", failed(against.rival)]
    seconds = f"{time.perf_counter() - started:.0f}"
    cells = (_RIVALS[result.against], *compared, failed(run), str(over), guaranteed(result), seconds)
    return Row(name, cells, against.saving_share if against and against.better else None, " ".join(reasons(result)))


def guaranteed(result: anytown.Result) -> str:
    """After the validation, which may have withdrawn some."""
    if not (policy := result.affine):
        return ""
    stores, refuted = len(policy.model.stores), sum("in EPANET" in why for why in policy.withdrawn.values())
    return f"{stores - len(policy.unguaranteed)} of {stores}" + f", {refuted} withdrawn" * bool(refuted)


def networks_in(sources: list[str]) -> list[str]:
    """A folder stands for its INP files. One that has none is passed on, since its name may be a bundled network's."""
    found: list[str] = []
    for source in sources:
        found += [str(path) for path in sorted(Path(source).glob("*.[iI][nN][pP]"))] or [source]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", nargs="+", help="folders of INP files, INP files, or bundled names")
    for flag, default in (("--days", 200), ("--seed", 0), ("--jobs", cores(None))):
        parser.add_argument(flag, type=int, default=default)
    parser.add_argument("--service", default="limits", choices=("limits", "today"))
    parser.add_argument("--method", default="mpc", choices=("mpc", "affine", "setpoints"))
    given = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |\n|---|{'--:|' * (len(COLUMNS) - 1)}")
    rows = []
    with pool(given.jobs) as workers:
        each = partial(compare, days=given.days, seed=given.seed, service=given.service, method=given.method)
        for row in workers.map(each, networks_in(given.sources)):
            cells = row.cells or ("",) * (len(COLUMNS) - 1)
            print(f"| {row.name.replace('|', ' ')}{' *' * (row.saving is None)} | {' | '.join(cells)} |", flush=True)
            rows.append(row)
    savings = [row.saving for row in rows if row.saving is not None]
    median = f", with a median saving of {fine_percent(statistics.median(savings))}" if savings else ""
    print(f"\n{len(savings)} of {len(rows)} are fit for service, as safe as their rival and cheaper{median}.")
    if others := [f"- **{row.name}**: {row.reason}" for row in rows if row.saving is None]:
        print("Those marked * do not:\n", *others, sep="\n")


if __name__ == "__main__":
    main()
