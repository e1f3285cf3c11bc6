"""Users' text files, however they were saved."""

import codecs
import re
import stat
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from networks.support.errors import InputError
from networks.support.sizes import MAX_FILE_BYTES, MAX_ROWS, check_limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Windows-1252 with its five gaps filled, so that different bytes stay different in any code page.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_COLLECTING: ContextVar[tuple[set[Path], ...]] = ContextVar("files read", default=())
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)


@contextmanager
def files_read(found: set[Path] | None = None) -> Iterator[set[Path]]:
    """Collects the files that are read within the block, so that no result is written over one."""
    found = set() if found is None else found
    token = _COLLECTING.set((*_COLLECTING.get(), found))
    try:
        yield found
    finally:
        _COLLECTING.reset(token)


def read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device may never end
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"{path}: cannot be read, since it is {kind}. Name a file.")
        check_limit(status.st_size, MAX_FILE_BYTES, "bytes", str(path), "Check the path, or give a part of it.")
        for found in _COLLECTING.get():
            found.add(path.resolve())
        return path.read_bytes()
    except InputError:
        raise
    except (FileNotFoundError, ValueError):  # or a name that no file can have
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a readable file.") from None


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text with plain newlines. Without `encoding`, bytes that are not Unicode are taken as Windows-1252."""
    text = _characters(data, source, encoding).replace("\ufeff", "").rstrip("\0\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(
            f"{source}: this is not a text file, or a damaged one: line {line} holds a NUL character. "
            "Export it as plain text from the program that made it."
        )
    if not text.strip():
        raise InputError(f"{source}: the file is empty. Save or export it again.")
    check_limit(text.count("\n"), MAX_ROWS, "lines", source, "Give a part of it.")
    return _FENCE.sub("", text) if text.lstrip().startswith("```") else text


def is_unicode(data: bytes) -> bool:
    """Whether the bytes say what their letters are. If not, the code page is a guess."""
    return bool(marked_encoding(data)) or not re.search("[\udc80-\udcff]", data.decode("utf-8", "surrogateescape"))


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\x1b$B" in data and data.isascii():
        return "iso2022_jp"
    start = data[:200]
    if start[1::2].count(0) > len(start) // 4:
        return "utf-16-le"
    return "utf-16-be" if start[0::2].count(0) > len(start) // 4 else None


def _characters(data: bytes, source: str, encoding: str | None) -> str:
    marked = marked_encoding(data)
    chosen = marked or encoding or "utf-8"
    try:
        return data.decode(chosen)
    except UnicodeDecodeError as error:
        if chosen == "utf-8" and encoding is None:
            # Word by word, so that a name reads the same wherever it stands, and one stray byte spoils no other.
            return re.sub(r"[^\0- ;,\"]+", _word, data.decode("latin-1"))
        line = data[: error.start].decode(chosen, "replace").count("\n") + 1
        remedy = "Save it again as UTF-8." if marked else "Give another --encoding, or none."
        raise InputError(f"{source}, line {line}: this is not a text file in {chosen}. {remedy}") from None
    except (LookupError, ValueError):
        raise InputError(f"{source}: the encoding {encoding!r} is not known. Try gbk, cp932 or cp1251.") from None


def _word(found: re.Match[str]) -> str:
    word = found[0]
    if word.isascii():
        return word
    try:
        return word.encode("latin-1").decode("utf-8")
    except UnicodeDecodeError:
        return word.translate(_WESTERN)


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        shown = "\n    " + text.split("\n")[int(found[1]) - 1].strip()[:160] if found else ""
        raise InputError(f"{path}: not valid TOML: {error}. Mend that line.{shown}") from None
