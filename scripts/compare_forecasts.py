"""Each district's forecasts, and what they are worth on AnyTown, as two Markdown tables.

    .venv/bin/python scripts/compare_forecasts.py METERS [--days 365] [--mode injection]

Both runs of a district replay the same recorded days. Only one of them gives the controller the forecasts.
"""

import argparse
from collections.abc import Sequence

import anytown
from anytown.reports.text.fit import forecasts
from networks.support.words import fine_percent, number


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("meters")
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--mode", default="injection", choices=("injection", "pumps"))
    given = parser.parse_args()
    fit = anytown.fit(given.meters, forecast=True)
    table = forecasts(fit)
    for cells in (table.columns, ["---"] + ["--:"] * (len(table.columns) - 1), *table.to_numpy()):
        row(*cells)
    print()
    row("District", "Cost without", "with forecasts", "Saving", "Failed days without", "with")
    row("---", *["--:"] * 5)
    districts = [each.name for each in fit.uncertainty.everything]
    vary: dict[str, Sequence[object]] = {"district": districts, "forecast": [False, True]}
    cells = anytown.sweep("anytown", vary, uncertainty=fit, mode=given.mode, days=given.days)
    for name, pair in cells.groupby("district", sort=False):
        ran, costs = (pair["status"] == "ok").tolist(), pair["mean_cost"].tolist()
        shown = [number(cost) if ok else "no policy" for cost, ok in zip(costs, ran, strict=True)]
        failed = [int(days) if ok else "" for days, ok in zip(pair["failed_days"], ran, strict=True)]
        row(name, *shown, fine_percent(1 - costs[1] / costs[0]) if all(ran) else "", *failed)


if __name__ == "__main__":
    main()
