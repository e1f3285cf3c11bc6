"""`anytown next` in a closed loop with plain EPANET, on AnyTown: as it is, and with each of three faults.

.venv/bin/python scripts/check_service.py [--days 30] [--seed 0] [--window 72] [CASE...]
"""

import argparse
import runpy
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import anytown
from networks.inp.reader import bundled_networks

PLANT = runpy.run_path(str(Path(__file__).resolve().parents[1] / "tests" / "plant.py"))
FAULT_H = 5 * 24 + 15  # shortly before the dearest hours


def dead_sensor(table: Any) -> Any:
    table.loc[table.index >= PLANT["START"] + np.timedelta64(FAULT_H, "h"), "165"] = 0.0
    return table


CASES: dict[str, dict[str, Any]] = {
    "sound": {"plc": False},
    "spot-flows": {"spot": True, "plc": False},
    "dead-sensor": {"altered": dead_sensor, "plc": False},
    "tripped-pump": {"tripped": {"111": FAULT_H}},
    "tripped-pump-no-plc": {"tripped": {"111": FAULT_H}, "plc": False},
    "no-readings": {"silent": range(FAULT_H, FAULT_H + 6), "plc": False},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    for flag, default in (("--days", 30), ("--seed", 0), ("--window", 72)):
        parser.add_argument(flag, type=int, default=default)
    given = parser.parse_args()
    inp, policy = bundled_networks()["anytown"], anytown.solve(mode="pumps").policy
    factors = np.random.default_rng(given.seed).uniform(0.8, 1.2, (given.days, 24))
    result = anytown.validate(inp, policy, demands=factors)
    assert result.validation is not None
    assert result.baseline is not None
    print(f"The validation costs {result.validation.mean_cost:,.0f}. Own controls fail {result.baseline.failed_days}.")
    with TemporaryDirectory() as folder, chdir(folder):
        for case in given.cases or CASES:
            plant, warnings = PLANT["in_service"](policy, inp, factors.ravel(), given.window, **CASES[case])
            first = f", first in hour {min(warnings)}: {warnings[min(warnings)]}" if warnings else "."
            cost, failed = plant.cost / given.days, len(plant.failed_days)
            print(f"{case}: costs {cost:,.0f}, fails {failed}, warns in {len(warnings)} hours{first}", flush=True)


if __name__ == "__main__":
    main()
