"""python3 scripts/run.py [arguments of anytown]. With no arguments, `anytown run`."""

import sys

from environment import hand_over, prepare

if __name__ == "__main__":
    prepare(dev=False)
    hand_over("anytown", sys.argv[1:] or ["run"])
