"""`anytown schedule` beside the best published costs, as one Markdown table.

    .venv/bin/python scripts/compare_records.py FOLDER [--seed 0] [--only TEXT]

The folder has the instances' INP files, under the names in RECORDS. Those that are missing are left out, and AnyTown
is bundled. Each cost is that of schedule.inp, run again by WNTR's own binding to EPANET.
"""

import argparse
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import anytown
from networks.support.words import count


@dataclass(frozen=True)
class Record:
    title: str
    file: str
    published: float
    rules: dict[str, Any] = field(default_factory=dict)
    without: str | None = None  # the lines of the file that are left out


_FREE = {"max_starts": 3, "min_run_minutes": 0}
_ANYTOWN = {**_FREE, "min_pressure": {"55": 42, "90": 51, "170": 30}, "no_full_tanks": True}
_HOURLY = {**_ANYTOWN, "grid_minutes": 60}
_POORMOND = {"grid_minutes": 30, "max_starts": 6, "min_run_minutes": 60, "min_off_minutes": 30, "no_full_tanks": True}
RECORDS = [
    *(
        Record(
            f"AnyTown, hourly, {count(starts, 'start')}{title}",
            "anytown",
            cost,
            _HOURLY | rules | {"max_starts": starts},
        )
        for title, rules in (("", {}), (", tanks may fill", {"no_full_tanks": False}))
        for starts, cost in ((1, 3900.25), (2, 3606.83), (3, 3575.54))
    ),
    Record("AnyTown, any minute, 3 starts", "anytown", 3575.54, _ANYTOWN),
    *(
        Record(f"Poormond, day {day}", f"poormond_day{day}.inp", cost, _POORMOND)
        for day, cost in enumerate((114.70, 114.24, 127.49, 139.08, 101.92), 1)
    ),
    Record("van Zyl", "van_zyl.inp", 325.14, _FREE),
    Record("Richmond", "Richmond_standard.inp", 90.02, _FREE, r"(?im)^LINK .*$"),
]
COLUMNS = ("Instance", "Published", "Ours", "Difference", "Seconds", "At steps of 5 minutes")


def plain_cost(path: Path, network: anytown.Network) -> float:
    toolkit, cost, step_s = ENepanet(version=2.2), 0.0, 1
    toolkit.ENopen(str(path), str(path.with_suffix(".rpt")), "")
    pumps = {toolkit.ENgetlinkindex(pump.name): pump.price for pump in network.pumps}
    toolkit.ENopenH()
    toolkit.ENinitH(0)
    while step_s:
        now_s = np.array(toolkit.ENrunH())
        rate = sum(toolkit.ENgetlinkvalue(index, EN.ENERGY) * float(price.at(now_s)) for index, price in pumps.items())
        step_s = toolkit.ENnextH()
        cost += rate * step_s / 3600
    toolkit.ENclose()
    if toolkit.Warnflag:
        raise RuntimeError(f"EPANET warns about the schedule for {network.name}: {toolkit.errcodelist}")
    return cost


def cells(record: Record, source: str, seed: int) -> Iterator[str]:
    yield from (record.title, f"{record.published:,.2f}")
    with TemporaryDirectory() as folder:
        if record.without:
            text, source = Path(source).read_text("latin-1"), str(Path(folder, record.file))
            Path(source).write_text(re.sub(record.without, "", text), "latin-1")
        started = time.perf_counter()
        try:
            found = anytown.schedule(source, seed=seed, **record.rules)
        except anytown.NoPolicyError:
            yield from ("none found", "", f"{time.perf_counter() - started:.0f}", "")
            return
        seconds, cost = (
            time.perf_counter() - started,
            plain_cost(found.save(Path(folder, "out")) / "schedule.inp", found.network),
        )
    yield from (f"{cost:,.2f}", f"{100 * (cost / record.published - 1):+z.2f} %", f"{seconds:.0f}")
    broken = dict.fromkeys(each.rule.replace("_", " ") for each in found.finer.breaches) if found.finer else {}
    yield (
        f"{found.finer.cost:,.2f}" + f"; breaks: {', '.join(broken)}" * bool(broken) if found.finer else "not finished"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the instances whose titles have this text")
    given = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |\n|---|--:|--:|--:|--:|---|")
    for record in (each for each in RECORDS if given.only.lower() in each.title.lower()):
        source = str(given.folder / record.file) if record.file.endswith(".inp") else record.file
        if source == record.file or Path(source).is_file():
            print(f"| {' | '.join(cells(record, source, given.seed))} |", flush=True)


if __name__ == "__main__":
    main()
