"""Every method under a source's daily volume on net3, and under a tank's floor by time of day on AnyTown.

The days over a limit are recounted from the files that each run writes.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import anytown

LAKE_M3 = 10_500  # about what net3's own timers draw in a day
EVENING = range(17, 21)  # AnyTown's dearest hours
FLOOR_M = 3.0
CASES = {
    "net3": {"sources": {"Lake": {"max_daily_m3": LAKE_M3}}},
    "anytown": {"tanks": {"65": {"min_level_m": [FLOOR_M if hour in EVENING else 0 for hour in range(24)]}}},
}


def days_over(network: str, folder: Path) -> int:
    if network == "net3":
        flows_m3h = pd.read_csv(folder / "flows_m3h.csv", index_col=0)["10"]
        return int((flows_m3h.groupby(flows_m3h.index // 24).sum() > LAKE_M3).sum())
    levels_m = pd.read_csv(folder / "tank_levels_m.csv", index_col=0)["65"]
    evenings_m = levels_m[(levels_m.index % 24).isin([*EVENING, EVENING.stop])]
    return int((evenings_m.groupby(evenings_m.index // 24).min() < FLOOR_M - 1e-3).sum())


def saving(result: anytown.Result | None) -> str:
    return f"{result.comparison.saving_share:.1%}" if result and result.comparison else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--methods", nargs="+", default=["mpc", "affine", "setpoints", "schedule"])
    parser.add_argument("--seed", type=int, default=2101)
    given = parser.parse_args()
    print("| Network | Method | Saving without the limit | With it | Days over the limit | Failed days |")
    for network in given.networks:
        for method in given.methods:
            free = anytown.run(network, method=method, seed=given.seed) if method != "schedule" else None
            held = anytown.run(network, method=method, seed=given.seed, **CASES[network])  # type: ignore[arg-type]
            with tempfile.TemporaryDirectory() as folder:
                over = days_over(network, held.save(folder))
            savings = map(saving, (free, held))
            assert held.validation is not None
            print("", network, method, *savings, over, held.validation.failed_days, "", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
