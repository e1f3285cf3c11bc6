"""python3 scripts/check.py [arguments of pytest]. With no arguments, all tests on all cores."""

import compileall
import os
import sys

from environment import ROOT, hand_over, prepare

if __name__ == "__main__":
    prepare(dev=True)
    os.chdir(ROOT)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests use every core already
    for package in ("networks", "synthesis", "analysis", "anytown"):
        compileall.compile_dir(package, quiet=1)  # many tests start a process, which may not be allowed to do this
    hand_over("pytest", sys.argv[1:] or ["--numprocesses", "auto", "--dist", "worksteal"])
