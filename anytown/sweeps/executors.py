"""Where cells run: in this process, in local processes, or on a Dask cluster."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from typing import Self

from anytown.output.provenance import engine
from anytown.processes import cores, pool
from anytown.sweeps.cells import Cell, CellOutcome, evaluate
from networks.errors import InputError

_RESTARTS = 3  # of a pool that keeps dying with no cell finished
_RESUME = "The same command goes on from the cells that were saved."


class Workers:
    """Started when the first cell needs them, and stopped on leaving the `with` block."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        if jobs is not None and scheduler is not None:
            raise InputError("Give jobs or scheduler, not both: on a cluster, the workers decide how many run at once.")
        self._jobs, self._scheduler = cores(jobs), scheduler
        self._executor: Executor | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def map(self, cells: Sequence[Cell]) -> Iterator[tuple[Cell, CellOutcome]]:
        """Each cell with its outcome, as it finishes."""
        if self._scheduler is None and (self._jobs == 1 or len(cells) <= 1):
            yield from ((cell, evaluate(cell, engine())) for cell in cells)
            return
        left, restarts = {cell.key: cell for cell in cells}, 0
        while left:
            try:
                executor = self._start(len(left))
                futures = {executor.submit(evaluate, cell, engine()): cell for cell in left.values()}
                for future in _as_completed(set(futures)):
                    outcome = self._outcome(future)
                    restarts = 0
                    yield left.pop(futures[future].key), outcome
            except BrokenExecutor:
                self._stop()
                restarts += 1
                if restarts > _RESTARTS:
                    raise InputError(f"The worker processes keep dying. Try fewer --jobs. {_RESUME}") from None

    def _outcome(self, future: "Future[CellOutcome]") -> CellOutcome:
        try:
            return future.result()
        except InputError:
            raise
        except Exception as error:
            if self._scheduler is None:
                raise
            raise InputError(
                f"{self._scheduler}: the cluster lost a cell ({type(error).__name__}: {error}). Check that the "
                f"scheduler is up, and that it and the workers have anytown installed. {_RESUME}"
            ) from error

    def _start(self, cells: int) -> Executor:
        if self._executor is None:
            self._executor = self._cluster(self._scheduler) if self._scheduler else self._pool(cells)
        return self._executor

    def _stop(self) -> None:
        self._executor = None
        self._stack.close()

    def _pool(self, cells: int) -> Executor:
        return self._stack.enter_context(pool(min(self._jobs, cells)))

    def _cluster(self, address: str) -> Executor:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
        try:
            client = self._stack.enter_context(Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"{address}: no Dask scheduler answers ({error}). Start one with: dask scheduler"
            ) from None
        if not client.nthreads():
            print(f"{address} has no workers yet. Waiting for: dask worker {address}", file=sys.stderr)
        executor: Executor = client.get_executor(pure=False)
        return executor


def _as_completed(futures: set["Future[CellOutcome]"]) -> Iterator["Future[CellOutcome]"]:
    """Finished cells before failed ones, so that none is lost. Wakes often, or Windows would not see Ctrl-C."""
    while futures:
        done, futures = wait(futures, timeout=0.5, return_when="FIRST_COMPLETED")
        yield from sorted(done, key=lambda future: future.cancelled() or future.exception() is not None)
