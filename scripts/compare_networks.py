"""Real pumps against each network's own controls, as one Markdown table.

    .venv/bin/python scripts/compare_networks.py FOLDER_OR_NETWORK... [--days 200] [--seed 0] [--jobs 2]

Settings are the defaults, with AnyTown's tariff where a network's is flat or missing.
"""

import argparse
import statistics
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import anytown
from anytown.inputs import is_flat
from anytown.processes import cores, pool
from anytown.verdict import reasons
from networks.tariff import ANYTOWN_TARIFF
from networks.words import fine_percent, number
from synthesis.errors import SolverError

COLUMNS = ("Network", "Own controls", "Policy", "Saving", "Failed days: own", "policy", "fixed", "Starts", "Seconds")


@dataclass(frozen=True)
class Row:
    name: str
    cells: tuple[str, ...] = ()
    saving: float | None = None  # where the policy is better
    reason: str = ""


def compare(source: str, days: int, seed: int) -> Row:
    name, started = Path(source).stem, time.perf_counter()
    try:
        network = anytown.read_network(source)
        tariff = ANYTOWN_TARIFF if is_flat(network) else None
        result = anytown.run(network, mode="pumps", tariff=tariff, days=days, seed=seed)
    except (anytown.InputError, anytown.NoPolicyError, SolverError) as error:
        return Row(name, reason=" ".join(str(error).split()))
    against = result.comparison
    assert against is not None
    figures, runs = against.summary(), (against.rival, against.run, result.fixed_schedule)
    cells = (
        *(number(figures[key]) for key in ("their_net_cost", "net_cost")),
        fine_percent(against.saving_share) if abs(against.saving_share) < 10 else "",
        *("" if not run else f"{run.failed_days}" + f" of {run.days}" * (run.days != days) for run in runs),
        f"{against.run.max_starts}",
        f"{time.perf_counter() - started:.0f}",
    )
    return Row(name, cells, against.saving_share if against.better else None, " ".join(reasons(result)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", nargs="+", help="folders of INP files, INP files, or bundled names")
    for flag, default in (("--days", 200), ("--seed", 0), ("--jobs", cores(None))):
        parser.add_argument(flag, type=int, default=default)
    given = parser.parse_args()
    sources: list[str] = []
    for source in map(Path, given.sources):
        inside = sorted(path for path in source.iterdir() if path.suffix.lower() == ".inp") if source.is_dir() else None
        sources += map(str, [source] if inside is None else inside)

    print(f"| {' | '.join(COLUMNS)} |\n|---|{'--:|' * (len(COLUMNS) - 1)}")
    rows = []
    with pool(given.jobs) as workers:
        for row in workers.map(partial(compare, days=given.days, seed=given.seed), sources):
            cells = row.cells or ("",) * (len(COLUMNS) - 1)
            print(f"| {row.name.replace('|', ' ')}{' *' * (row.saving is None)} | {' | '.join(cells)} |", flush=True)
            rows.append(row)
    savings = [row.saving for row in rows if row.saving is not None]
    median = f", with a median saving of {fine_percent(statistics.median(savings))}" if savings else ""
    print(f"\n{len(savings)} of {len(rows)} cost less, with no more failed days and no more unmet demand{median}.")
    if others := [f"- **{row.name}**: {row.reason}" for row in rows if row.saving is None]:
        print("Those marked * do not:\n", *others, sep="\n")


if __name__ == "__main__":
    main()
