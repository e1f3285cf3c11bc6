"""python3 scripts/check.py [arguments of pytest]. With no arguments, all tests on all cores."""

import os
import sys

from environment import ROOT, hand_over, prepare

if __name__ == "__main__":
    prepare(dev=True)
    os.chdir(ROOT)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests use every core already
    hand_over("pytest", sys.argv[1:] or ["--numprocesses", "auto"])
