"""A folder of results, which are replaced whole or not at all, and never over an input or a user's own files."""

import hashlib
import re
import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Any

from anytown.output.provenance import file_hash, versions
from networks.support.errors import InputError
from networks.support.files import read_json, to_json, write_atomically, write_json

if TYPE_CHECKING:
    import pandas as pd

MANIFEST = "run.json"
_NEW, _OLD = ".anytown-new", ".anytown-old"
_FORMULA = re.compile(r"[=@\t\r]|[-+](?![\d.]*$)")
_OVERWRITE = "--overwrite (overwrite=True in Python)"


@dataclass(frozen=True)
class Folder:
    """Where the results of some `inputs` are to go. `fingerprint` is None if they cannot be told from others."""

    path: Path
    fingerprint: str | None
    overwrite: bool
    inputs: Collection[Path] = ()

    def check(self, files: Collection[str] = ()) -> dict[str, Any]:
        """Raise unless these files may be written here. Returns the manifest of earlier results, if there is one."""
        manifest = self.check_place()
        earlier = manifest.get("files", ())
        is_repeat = self.fingerprint is not None and self.fingerprint in map(
            manifest.get, ("fingerprint", "unfinished")
        )
        if manifest and not (self.overwrite or is_repeat):
            raise InputError(
                f"{self.path}: it holds results of other inputs, settings or versions. Choose another --out, or "
                f"replace them with {_OVERWRITE}."
            )
        for name in files:
            if name not in earlier and (self.path / name).exists():
                raise InputError(
                    f"{self.path / name}: that file is not ours, and would be replaced. Choose another --out."
                )
        if not self.overwrite and (edited := edited_files(self.path)):
            raise InputError(
                f"{self.path / edited[0]}: it has been edited, and would be replaced. Choose another --out, or give it "
                f"up with {_OVERWRITE}."
            )
        return manifest

    def check_place(self) -> dict[str, Any]:
        """As far as that can be said before the results and their fingerprint are known."""
        require_writable(self.path)
        try:
            _undo_swap(self.path)
        except OSError as error:
            raise _unwritable(self.path, error) from None
        manifest = _manifest(self.path)
        # The same settings give the same settings.toml again.
        same = {"settings.toml"} if self.fingerprint and manifest.get("fingerprint") == self.fingerprint else set()
        for name in set(manifest.get("files", ())) - same.difference(edited_files(self.path)):
            if (self.path / name).resolve() in self.inputs:
                raise InputError(
                    f"{self.path / name}: it is an input of this command, and would be replaced. Choose another --out."
                )
        return manifest

    def reserve(self, files: Collection[str], record: Mapping[str, Any]) -> None:
        """For results that come in parts. The earlier ones stay until `save` has the last."""
        manifest = self.check(files) or {**record, "versions": versions(), "fingerprint": self.fingerprint}
        listed = list(dict.fromkeys([*manifest.get("files", ()), *files]))
        write_json(self.path / MANIFEST, manifest | {"files": listed, "unfinished": self.fingerprint})

    def save(self, files: Mapping[str, bytes], record: Mapping[str, Any], kept: Collection[str] = ()) -> Path:
        """Write these beside the earlier results, and then swap them in. `kept` are files that are there already."""
        earlier = self.check(files).get("files", ())
        new, old = self.path / _NEW, self.path / _OLD
        gone = [name for name in (MANIFEST, *earlier) if name not in kept and _is_inside(self.path, name)]
        try:
            for name, data in {**files, MANIFEST: manifest_of(files, self.fingerprint, record, kept)}.items():
                write_atomically(new / name, data)
            old.mkdir()
            for name in gone:
                _move(self.path / name, old / name)
            for name in (*files, MANIFEST):  # with the manifest, the swap is complete
                _move(new / name, self.path / name)
        except (OSError, InputError) as error:
            raise _unwritable(self.path, error) from None
        finally:
            with suppress(OSError):  # the next command on this folder will try again
                _undo_swap(self.path)
        for inner in {(self.path / name).parent for name in gone} - {self.path}:
            with suppress(OSError):
                inner.rmdir()
        return self.path


def require_writable(folder: Path) -> None:
    """It need not be there yet."""
    try:
        nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        if is_folder := nearest.is_dir():
            TemporaryFile(dir=nearest).close()
    except (OSError, ValueError) as error:
        raise _unwritable(folder, error) from None
    if not is_folder:
        raise InputError(f"{nearest}: this is a file, not a folder. Choose another --out.")


def manifest_of(
    files: Mapping[str, bytes], fingerprint: str | None, record: Mapping[str, Any], kept: Collection[str] = ()
) -> bytes:
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    listed = {"fingerprint": fingerprint, "files": [*files, *kept], "hashes": hashes}
    return to_json({**record, "versions": versions(), **listed}).encode()


def edited_files(folder: Path) -> list[str]:
    """Those of its results that have changed since they were written. A folder of an early release cannot tell."""
    hashes = _manifest(folder).get("hashes", {})
    return [name for name in hashes if _is_inside(folder, name) and file_hash(folder / name) != hashes[name]]


def _manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).exists():
        return {}
    with suppress(InputError, KeyError, TypeError):
        manifest = read_json(folder / MANIFEST)
        names = [*manifest["files"], *manifest.get("hashes", {})]
        if "fingerprint" in manifest and all(isinstance(name, str) for name in names):
            return manifest | {"hashes": {**manifest.get("hashes", {})}}
    raise InputError(f"{folder / MANIFEST}: this version did not write that file. Choose another --out.")


def _is_inside(folder: Path, name: str) -> bool:
    """Whether a name in a manifest is a file within its folder."""
    path = folder / name
    return "\0" not in name and path.is_file() and path.parent.resolve().is_relative_to(folder.resolve())


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _undo_swap(folder: Path) -> None:
    """Bring the earlier results back if a swap was cut short, even by a crash. Then clear up after it."""
    new, old = folder / _NEW, folder / _OLD
    if old.is_dir() and (new / MANIFEST).exists():
        for name in _manifest(new)["hashes"]:
            if not (new / name).exists() and _is_inside(folder, name):
                _move(folder / name, new / name)
        for path in [path for path in old.rglob("*") if not path.is_dir()]:
            _move(path, folder / path.relative_to(old))
    for each in (old, new):
        if each.exists():
            shutil.rmtree(each)


def _unwritable(folder: Path, error: Exception) -> InputError:
    why = getattr(error.__context__, "strerror", None) or getattr(error, "strerror", None) or error
    return InputError(
        f"{folder}: cannot be written ({why}). Any earlier results in it are as they were. Make room, close its files, "
        "or choose another --out."
    )


def csv_bytes(table: "pd.DataFrame", index: bool = False) -> bytes:
    table = table.reset_index(allow_duplicates=True) if index else table.copy()
    for at, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            table.isetitem(at, table.iloc[:, at].map(_inert))
    text = table.to_csv(index=False, header=list(map(_inert, table.columns)), float_format="%.10g", lineterminator="\n")
    return str(text).encode()


def _inert(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
