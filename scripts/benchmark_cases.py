"""The built-in methods on the benchmark cases of docs/gym.md, as one Markdown table.

.venv/bin/python scripts/benchmark_cases.py [CASE...]
"""

import sys
from typing import Any

import anytown
from networks.support.words import number

SEED = 9001
ROUGH = {"day_spread": 0.1, "sensors": anytown.Sensors(level_sd_m=0.05, delay_periods=1)}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "anytown": ("anytown", {}),
    "anytown-rough": ("anytown", ROUGH),
    "net1": ("net1", {}),
    "net3": ("net3", {}),
}
METHODS = {"Own controls": "own", "Set points": "setpoints", "Affine rule": "affine", "MPC": "mpc"}
HEADER = "| Case | Controller | Cost of a day | Saving, % | Failed days | Same service |\n|---|---|--:|--:|--:|---|"


def print_rows(case: str, controllers: dict[str, Any]) -> None:
    network, settings = CASES[case]
    for row in anytown.compare(network, controllers, seed=SEED, **settings).itertuples():
        margin = 50 * (row.saving_share_high - row.saving_share_low)
        saving = f"{100 * row.saving_share:.1f} ± {margin:.1f}" if row.saving_share else ""
        cells = case, row.controller, number(row.net_cost), saving, row.failed_days, "yes" if row.same_service else "no"
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"Unknown: {', '.join(unknown)}. The cases are: {', '.join(CASES)}.")
    print(HEADER)
    for case in sys.argv[1:] or CASES:
        print_rows(case, METHODS)


if __name__ == "__main__":
    main()
