"""The mean seconds of a three-day trial in the search for set points, with the anytown that is on the path.

    trial_seconds.py NETWORK.inp SETTINGS.toml

`benchmark.py` runs it on this code and on an earlier release.
"""

import sys
import time
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import anytown

TRIALS = 60


def main() -> None:
    if find_spec("analysis.setpoints.evolution"):
        search = import_module("analysis.setpoints.evolution").Evolution
    else:
        search = import_module("analysis.setpoints.search").Search
    scores = search._scores
    seconds: list[float] = []

    def timed(*arguments: Any) -> Any:
        started = time.process_time()
        found = scores(*arguments)
        count = len(found[1])
        seconds.extend([(time.process_time() - started) / count] * count)
        if len(seconds) >= TRIALS:
            print(sum(seconds) / len(seconds))
            sys.exit()
        return found

    search._scores = timed
    anytown.solve(sys.argv[1], config=sys.argv[2], method="setpoints", effort=2 * TRIALS, jobs=1)


if __name__ == "__main__":
    main()
