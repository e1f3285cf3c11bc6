"""Cells, each saved as it finishes, so that an interrupted study goes on where it stopped."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from analysis.simulation.simulation import Progress
from anytown.commands.sweep.cells import Cell, CellOutcome, evaluate
from anytown.output.folder import Folder
from anytown.output.provenance import fingerprint
from anytown.parallel.workers import Workers
from anytown.settings.model import PathArgument
from networks.support.errors import InputError
from networks.support.files import read_json, write_json


class Batch:
    """A cell's file is named by the hash of all its inputs, so old and new results cannot mix.

    `record` describes the study for the manifest, and is part of its fingerprint.
    """

    def __init__(
        self, cells: Iterable[Cell], files: Sequence[str], record: Mapping[str, Any], spares: Iterable[Cell] = ()
    ) -> None:
        """`spares` are cells that are computed only if they are asked for by name."""
        self._cells = {cell.key: cell for cell in cells}
        self._spares = [cell.key for cell in spares]
        self._files, self._record, self.command = files, record, record["command"]
        self._fingerprint = fingerprint([record, list(self._cells)])
        self.outcomes: dict[str, CellOutcome] = {}
        self.folder: Path | None = None

    @property
    def usual_folder(self) -> Path:
        """Named after the inputs, so that the same command finds it again."""
        return Path(f"anytown-{self.command}-{self._fingerprint[:8]}")

    def open(self, folder: PathArgument | None, overwrite: bool, inputs: Collection[Path] = ()) -> None:
        """Reserve the folder, and take up the cells that are saved in it."""
        if folder is None:
            return
        self.folder = Path(folder)
        self._place = Folder(self.folder, self._fingerprint, overwrite, inputs)
        self._place.reserve([*self._files, *self._cell_files], self._record)
        for key in (*self._cells, *self._spares):
            with suppress(InputError):  # a cell that is missing or damaged is computed again
                saved = read_json(self.folder / _file(key))
                if saved.get("key") == key and saved.get("checksum") == fingerprint(saved.get("outcome")):
                    self.outcomes[key] = saved["outcome"]

    def save(self, files: Mapping[str, bytes]) -> None:
        """These and the cells take the place of the folder's earlier results."""
        self._place.save(files, self._record, kept=self._cell_files)

    @property
    def _cell_files(self) -> list[str]:
        return [_file(key) for key in dict.fromkeys([*self._cells, *self._spares])]

    def compute(self, workers: Workers, progress: Progress | None = None, cells: Iterable[Cell] | None = None) -> None:
        """All cells that are not done yet, or those among `cells`."""
        wanted = self._cells if cells is None else {cell.key: cell for cell in cells}
        report = progress or (lambda done, total: None)
        total = len({*self._cells, *self.outcomes, *wanted})
        report(len(self.outcomes), total)
        missing = [cell for key, cell in wanted.items() if key not in self.outcomes]
        for at, outcome in workers.as_finished(evaluate, missing):
            cell = missing[at]
            if self.folder is not None:
                write_json(
                    self.folder / _file(cell.key),
                    {"key": cell.key, "checksum": fingerprint(outcome), "outcome": outcome},
                )
            self.outcomes[cell.key] = outcome
            report(len(self.outcomes), total)

    @property
    def notes(self) -> list[str]:
        notes = (
            (self._cells[key].network.name, note)
            for key in self._cells
            for note in self.outcomes.get(key, {}).get("notes", ())
        )
        return [f"{name}: {note}" for name, note in dict.fromkeys(notes)]


def _file(key: str) -> str:
    return f"cells/{key}.json"
