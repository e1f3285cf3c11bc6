"""HiGHS has a limit on its time, and shares a process with other users of it."""

import subprocess
import sys

import pytest

from synthesis import Box, highs, solve_policy
from synthesis.errors import SolverError
from tests.support import random_model


def test_a_solve_that_runs_out_of_time_is_an_error(monkeypatch):
    monkeypatch.setattr(highs, "MOST_SECONDS", 1e-9)
    with pytest.raises(SolverError, match="did not finish"):
        solve_policy(random_model(1), Box(0.05))


def test_it_solves_after_another_highs_has_fixed_the_threads():
    code = (
        "import highspy; from synthesis import highs\n"
        "theirs, ours = highspy.Highs(), highs.new_highs()\n"
        "theirs.setOptionValue('threads', 3); theirs.addVar(0, 1); theirs.run(); ours.addVar(0, 1)\n"
        "assert highs.run(ours) == highspy.HighsModelStatus.kOptimal"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
