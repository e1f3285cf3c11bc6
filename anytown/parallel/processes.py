"""Local worker processes, which never outlive their parent."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from networks.support.errors import InputError

_IDLE_S = 60
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cores(jobs: int | None) -> int:
    """All of them, unless `jobs` says how many."""
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs is {jobs!r}, but it should be 1 or more.")
    import loky

    return jobs or int(loky.cpu_count())


@contextmanager
def pool(workers: int) -> Iterator[Executor]:
    # Unlike the standard pool, loky neither forks nor runs the user's script again.
    import loky

    executor = loky.ProcessPoolExecutor(
        workers, timeout=_IDLE_S, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield executor
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()  # all work is done; killing would need psutil or pgrep


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere the idle timeout ends it
        threading.Thread(target=watch, daemon=True).start()
