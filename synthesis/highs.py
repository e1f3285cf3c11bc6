"""How every HiGHS of ours is set up, run and read."""

from typing import Any

import highspy

from synthesis.errors import SolverError

MOST_SECONDS = 1800.0  # for one solve, which is many times the longest that we have met


def new_highs() -> Any:
    """On one thread: the methods that we use are serial, and a search already has a process on each core."""
    highs: Any = highspy.Highs()  # its stubs lack calls that it has
    set_options(highs, {"output_flag": False, "threads": 1})
    return highs


def set_options(highs: Any, options: dict[str, Any]) -> None:
    for option, value in options.items():
        highs.setOptionValue(option, value)


def run(highs: Any) -> Any:
    """Returns the model's status. Running out of time is an error, so that no result depends on the clock."""
    kinds = highspy.HighsModelStatus
    highs.setOptionValue("time_limit", highs.getRunTime() + MOST_SECONDS)  # its clock adds up over all solves
    if highs.run() == highspy.HighsStatus.kError and highs.getOptions().threads:
        # Another HiGHS in this process may have fixed the number of threads, and then no other number is allowed.
        highs.setOptionValue("threads", 0)
        highs.run()
    if (status := highs.getModelStatus()) == kinds.kTimeLimit:
        raise SolverError(
            f"HiGHS did not finish a linear program in {MOST_SECONDS / 60:g} minutes. Try a longer period, a shorter "
            "horizon or a shorter memory."
        )
    return status


def is_optimal(highs: Any) -> bool:
    """HiGHS calls a basis that is primal and dual feasible unknown if its two objectives differ by rounding."""
    status, kinds = highs.getModelStatus(), highspy.HighsModelStatus
    if status != kinds.kUnknown:
        return bool(status == kinds.kOptimal)
    info = highs.getInfo()
    return bool(info.num_primal_infeasibilities == info.num_dual_infeasibilities == 0)
