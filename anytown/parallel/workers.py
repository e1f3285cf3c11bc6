"""Where tasks run: in this process, in local processes, or on a Dask cluster."""

import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from anytown.output.provenance import engine
from anytown.parallel.processes import cores, pool
from networks.support.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_OPEN: "ContextVar[Workers | None]" = ContextVar("workers", default=None)
_RESTARTS = 3  # of a pool that keeps dying with no task finished
_RESUME = "A sweep goes on from the cells that were saved, if you give the same command again."


class ClusterError(InputError):
    """The workers failed, and not the task."""


class Cluster(NamedTuple):
    """So many local processes, or the workers of a Dask scheduler."""

    jobs: int | None = 1
    scheduler: str | None = None


class _Raised(NamedTuple):
    """A task's own error. It travels as a result, so that it cannot be taken for the cluster's."""

    error: Exception
    trace: str


def cluster(jobs: int | None, scheduler: str | None) -> Cluster:
    """For a study, whose `jobs` is 1 unless it is set, and serves the validation too."""
    return Cluster(None, scheduler) if scheduler else Cluster(cores(jobs))


class Workers:
    """Started when the first task needs them, and stopped on leaving the `with` block.

    A block inside another one for the same cluster gets the outer one's workers, since starting them takes seconds.
    """

    def __init__(self, jobs: int | None = None, scheduler: str | None = None, width: int = 1) -> None:
        """No more processes are started than `width`, or than the first call has tasks."""
        if jobs is not None and scheduler is not None:
            raise InputError("Give jobs or scheduler, not both: on a cluster, the workers decide how many run at once.")
        self._jobs, self._scheduler, self._width = cores(jobs), scheduler, width
        self._executor: Executor | None = None
        self._stack = ExitStack()

    def __enter__(self) -> "Workers":
        outer = _OPEN.get()
        workers = outer if outer and (outer._jobs, outer._scheduler) == (self._jobs, self._scheduler) else self
        self._token = _OPEN.set(workers)
        return workers

    def __exit__(self, *error: Any) -> None:
        _OPEN.reset(self._token)
        self._stop(*error)

    @property
    def at_once(self) -> int:
        """How many tasks it takes to keep the workers busy."""
        return self._width if self._scheduler else self._jobs

    def each(self, function: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
        """The results in the order of the tasks."""
        results = dict(self.as_finished(function, tasks))
        return [results[at] for at in range(len(tasks))]

    def as_finished(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[int, R]]:
        """Each task's place with its result."""
        if self._scheduler is None and (self._jobs == 1 or len(tasks) <= 1):
            yield from enumerate(map(function, tasks))
            return
        left, restarts = set(range(len(tasks))), 0
        while left:
            try:
                executor = self._start(len(left))
                futures = {executor.submit(_guarded, engine(), function, tasks[at]): at for at in sorted(left)}
                for future in _as_completed(set(futures)):
                    result, restarts = self._outcome(future), 0
                    left.remove(futures[future])
                    yield futures[future], result
            except BrokenExecutor:
                self._stop(*sys.exc_info())
                restarts += 1
                if restarts > _RESTARTS:
                    raise ClusterError(f"The worker processes keep dying. Try fewer --jobs. {_RESUME}") from None

    def _outcome(self, future: "Future[R | _Raised]") -> R:
        try:
            result = future.result()
        except Exception as error:
            if self._scheduler is None:
                raise
            raise ClusterError(
                f"{self._scheduler}: the cluster lost a task ({type(error).__name__}: {error}). Check that the "
                f"scheduler is up, and that it and the workers have anytown installed. {_RESUME}"
            ) from error
        if isinstance(result, _Raised):
            raise result.error from RuntimeError(f"In a worker:\n{result.trace}")
        return result

    def _start(self, tasks: int) -> Executor:
        if self._executor is None:
            self._executor = self._cluster(self._scheduler) if self._scheduler else self._pool(tasks)
        return self._executor

    def _stop(self, *error: Any) -> None:
        """Given an error, work that is under way is not waited for."""
        self._executor = None
        self._stack.__exit__(*error)

    def _pool(self, tasks: int) -> Executor:
        return self._stack.enter_context(pool(min(self._jobs, max(tasks, self._width))))

    def _cluster(self, address: str) -> Executor:
        try:
            from distributed import Client
        except ImportError:
            raise ClusterError("--scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
        try:
            client = self._stack.enter_context(Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"{address}: no Dask scheduler answers ({error}). Start one with: dask scheduler"
            ) from None
        if not client.nthreads():
            print(f"{address} has no workers yet. Waiting for: dask worker {address}", file=sys.stderr)
        executor: Executor = client.get_executor(pure=False)
        return executor


def _guarded(expected: dict[str, str], function: Callable[[T], R], task: T) -> R | _Raised:
    try:
        return on_same_engine(expected, function, task)
    except Exception as error:
        return _Raised(error, traceback.format_exc())


def on_same_engine(expected: dict[str, str], function: Callable[[T], R], task: T) -> R:
    here = engine()
    if differing := [f"{key} {here.get(key)} for {value}" for key, value in expected.items() if here.get(key) != value]:
        raise ClusterError(f"A worker has other versions ({', '.join(differing)}). Install the same on every machine.")
    return function(task)


def _as_completed(futures: set["Future[R]"]) -> Iterator["Future[R]"]:
    """Finished tasks before failed ones, so that none is lost. Wakes often, or Windows would not see Ctrl-C."""
    while futures:
        done, futures = wait(futures, timeout=0.5, return_when="FIRST_COMPLETED")
        yield from sorted(done, key=_has_failed)


def _has_failed(future: "Future[Any]") -> bool:
    return future.cancelled() or future.exception() is not None or isinstance(future.result(), _Raised)
