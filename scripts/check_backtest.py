"""What `backtest` finds in records that plain EPANET wrote from an altered plant, as one Markdown table.

    .venv/bin/python scripts/check_backtest.py NETWORK.inp=PUMP... [--days 14] [--seed 0]

The plant has 15 % more demand, which varies by ±20 % from hour to hour, and that pump is worn to 95 % of its speed.
Its true flow factor is its flow over that of the new pump, at the same levels and demands.
"""

import argparse
import runpy
import warnings
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import anytown

PLANT = runpy.run_path(str(Path(__file__).resolve().parents[1] / "tests" / "plant.py"))
RECORDS = {
    "5 min, spot": (300, True),
    "15 min, means": (900, False),
    "1 h, means": (3600, False),
    "1 h, spot": (3600, True),
}


def check(inp: Path, pump: str, days: int, seed: int) -> None:
    factors = 1.15 * np.random.default_rng(seed).uniform(0.8, 1.2, 24 * days)
    plant: Any = PLANT["Plant"](inp, factors, speeds={pump: 0.95}).run()
    truth = plant.demand_factor, plant.flow_factor(pump), plant.cost / days
    for name, (interval_s, spot) in RECORDS.items():
        table = PLANT["as_measured"](plant.records(interval_s, spot), plant.model.tank_name_list, seed)
        table.to_csv("records.csv")
        found = anytown.backtest(inp, "records.csv")
        figures = found.demand_factor, found.pumps[pump]["flow_factor"], found.recorded_cost
        errors = (f"{100 * (ours / true - 1):+.1f} %" for ours, true in zip(figures, truth, strict=True))
        print(f"| {inp.stem} | {name} | {' | '.join(errors)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", metavar="NETWORK.inp=PUMP")
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", module="wntr")
    cases = [(Path(inp).resolve(), pump) for inp, _, pump in (case.rpartition("=") for case in given.cases)]
    print("| Network | Records | Demand | The pump's flow | Cost |\n|---|---|--:|--:|--:|")
    with TemporaryDirectory() as folder, chdir(folder):
        for inp, pump in cases:
            check(inp, pump, given.days, given.seed)


if __name__ == "__main__":
    main()
