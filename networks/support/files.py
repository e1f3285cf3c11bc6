"""Our own files: written whole or not at all, and marked with their format."""

import json
import math
import os
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from networks.support.errors import InputError
from networks.support.text import read_text

FORMAT = 1


def write_atomically(path: Path, data: bytes) -> None:
    """A reader, or a crash, sees the old file or the new one and nothing between."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def plain(value: Any) -> Any:
    """The value in JSON's types. What is not a finite number becomes None."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(table: Mapping[str, Any]) -> str:
    text = json.dumps({"format": FORMAT, **plain(table)}, indent=2)
    # A list of numbers on one line. Strings hold no line break, so none is touched.
    return re.sub(r"\[\n[-+.,\de\s]+\]", lambda numbers: json.dumps(json.loads(numbers[0])), text) + "\n"


def write_json(path: Path, table: Mapping[str, Any]) -> None:
    write_atomically(path, to_json(table).encode())


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        table = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Use the file as it was saved."
        ) from None
    except (ValueError, RecursionError):  # a number of thousands of digits, or brackets as deep
        table = None
    if not isinstance(table, dict) or "format" not in table:
        raise InputError(f'{path}: there is no "format" entry, so anytown did not write this file. Check the path.')
    if table["format"] != FORMAT:
        raise InputError(
            f"{path}: its format is {table['format']!r}, and this version reads {FORMAT}. Upgrade anytown."
        )
    return table
