"""A folder of results, which never loses other results or a user's own files."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anytown.output.provenance import versions
from networks.support.errors import InputError
from networks.support.files import read_json, write_atomically, write_json

if TYPE_CHECKING:
    import pandas as pd

MANIFEST = "run.json"
_FORMULA = re.compile(r"[=@\t\r]|[-+](?![\d.]*$)")


def check_folder(folder: Path, fingerprint: str | None, files: Collection[str], overwrite: bool) -> set[str]:
    """Raise unless these files may be written here. Returns those that earlier results left."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, not a folder. Choose another --out.")
    earlier: set[str] = set()
    if (folder / MANIFEST).exists():
        try:
            manifest = read_json(folder / MANIFEST)
            earlier, theirs = set(manifest["files"]), manifest["fingerprint"]
        except (InputError, KeyError, TypeError):
            raise InputError(
                f"{folder / MANIFEST}: this version did not write that file. Choose another --out."
            ) from None
        if not overwrite and (fingerprint is None or theirs != fingerprint):
            raise InputError(
                f"{folder}: it holds results of other inputs, settings or versions. Choose another --out, or "
                "replace them with --overwrite (overwrite=True in Python)."
            )
    for name in files:
        if name not in earlier and (folder / name).exists():
            raise InputError(f"{folder / name}: that file is not ours, and would be replaced. Choose another --out.")
    return earlier


def claim_folder(
    folder: Path, fingerprint: str | None, files: Collection[str], overwrite: bool, record: Mapping[str, Any]
) -> None:
    """Clear what earlier results left, but for cells that are still wanted, and write the manifest."""
    kept = {name for name in files if name.startswith("cells/")}
    for name in check_folder(folder, fingerprint, files, overwrite) - kept:
        path = folder / str(name)
        inside = path.resolve().is_relative_to(folder.resolve())
        if inside and path.is_file():
            try:
                path.unlink()
            except OSError as error:
                raise InputError(
                    f"{path}: cannot be replaced ({error.strerror}). Close it, or choose another --out."
                ) from None
            if path.parent != folder and not any(path.parent.iterdir()):
                path.parent.rmdir()
    write_json(folder / MANIFEST, {**record, "versions": versions(), "fingerprint": fingerprint, "files": list(files)})


def write_csv(path: Path, table: "pd.DataFrame", index: bool = False) -> None:
    table = table.reset_index(allow_duplicates=True) if index else table.copy()
    for at, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            table.isetitem(at, table.iloc[:, at].map(_inert))
    text = table.to_csv(index=False, header=list(map(_inert, table.columns)), float_format="%.10g", lineterminator="\n")
    write_atomically(path, text.encode())


def _inert(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
