"""Progress on standard error: a bar in a terminal, and a line every few seconds in a log."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from networks.support.progress import LOGGER

_EVERY_S = 10.0


class _Status(logging.Handler):
    """The present stage, and the step within it."""

    def __init__(self, stage: str) -> None:
        super().__init__()
        self._stage, self._step = stage, ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.INFO:
            self._stage, self._step = record.getMessage(), ""
        else:
            self._step = record.getMessage()

    def __str__(self) -> str:
        return f"{self._stage}, {self._step}" if self._step else self._stage


@contextmanager
def show_progress(doing: str, unit: str) -> Iterator[Callable[[int, int], object]]:
    from rich import progress
    from rich.console import Console

    console, status, level = Console(stderr=True), _Status(doing), LOGGER.level
    text = progress.TextColumn("{task.fields[status]}", markup=False)
    columns = (text, progress.BarColumn(), progress.MofNCompleteColumn(), unit, progress.TimeRemainingColumn())
    with progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task, started, finished = bar.add_task("", total=None, status=status), time.monotonic(), threading.Event()

        def write_lines() -> None:
            while not console.is_terminal and not finished.wait(_EVERY_S):
                done, total = bar.tasks[0].completed, bar.tasks[0].total
                counted = f"; {done:.0f} of {total:.0f} {unit} in all" if total else ""
                print(f"After {time.monotonic() - started:.0f} s: {status}{counted}.", file=sys.stderr, flush=True)

        writer = threading.Thread(target=write_lines, daemon=True)
        LOGGER.addHandler(status)
        LOGGER.setLevel(logging.DEBUG)
        writer.start()
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        finally:
            finished.set()
            writer.join()
            LOGGER.removeHandler(status)
            LOGGER.setLevel(level)
