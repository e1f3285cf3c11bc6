"""What `recommend` advises on each network, and how that advice does on a further seed, as one Markdown table.

    .venv/bin/python scripts/check_recommendations.py FOLDER_OR_NETWORK... [--days 200] [--seed 0]

Settings are the defaults, with AnyTown's tariff where a network's is flat or missing. The further seed is the next one.
"""

import argparse
import time
from concurrent.futures import as_completed
from pathlib import Path

import anytown
from analysis.simulation.faults import failed_days
from anytown.parallel.processes import cores, pool
from anytown.prices import is_flat
from networks.support.words import fine_percent
from networks.tariff import ANYTOWN_TARIFF

METHODS = {"setpoints": "Set points", "affine": "Affine", "mpc": "MPC"}
COLUMNS = ("Network", "Advice", "Rival", *METHODS.values(), "Further seed", "Failed days", "Same service", "Seconds")


def check(source: str, days: int, seed: int) -> tuple[list[str], str]:
    """The table's cells, and why nothing or not the cheapest was recommended."""
    started, network = time.perf_counter(), anytown.read_network(source)
    tariff = ANYTOWN_TARIFF if is_flat(network) else None
    result = anytown.recommend(network, tariff=tariff, days=days, seed=seed, jobs=1)
    advice, seconds = result.recommendation, time.perf_counter() - started
    assert advice is not None
    shares = {each.method: each.saving_share for each in advice.candidates}
    rival = "reference" if result.health and result.health.reference else "own"
    cells = [Path(source).stem, advice.method or "keep", rival if advice.today else ""]
    cells += ["" if (share := shares.get(name)) is None else fine_percent(share) for name in METHODS]
    further = ["", "", ""]
    if result.policy and (against := anytown.validate(network, result, days=days, seed=seed + 1).fair_comparison):
        failed = " against ".join(str(len(failed_days(e.log, against.standing))) for e in (against.run, against.rival))
        further = [fine_percent(against.saving_share), failed, "yes" if against.same_service else "no"]
    reasons = [advice.obstacle or "", *(f"{e.method}: {e.rejected}" for e in advice.candidates if e.rejected)]
    return [*cells, *further, f"{seconds:.0f}"], " ".join(reasons).strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", nargs="+", help="folders of INP files, INP files, or bundled names")
    for flag, default in (("--days", 200), ("--seed", 0), ("--jobs", cores(None))):
        parser.add_argument(flag, type=int, default=default)
    given = parser.parse_args()
    paths = [sorted(path.glob("*.inp")) if path.is_dir() else [path] for path in map(Path, given.sources)]
    print(f"| {' | '.join(COLUMNS)} |\n|---|---|---|{'--:|' * (len(COLUMNS) - 3)}")
    notes = []
    with pool(given.jobs) as workers:
        futures = [workers.submit(check, str(path), given.days, given.seed) for each in paths for path in each]
        for cells, why in (future.result() for future in as_completed(futures)):
            print(f"| {' | '.join(cells)} |", flush=True)
            notes.append(f"- **{cells[0]}**: {why}")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
