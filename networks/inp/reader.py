"""From an INP file, a bundled name or a WNTR model to a `Network`."""

import copy
import hashlib
import os
import re
import unicodedata
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, TypeAlias

from networks.epanet.binding import Project, RejectedInp, require_23, wntr_folder
from networks.inp.elements import read_elements
from networks.inp.epanet23 import downgrade
from networks.inp.pump_controls import start_by_pressure
from networks.inp.text import split_inp
from networks.inp.timers import close_schedule
from networks.inp.values import check_values
from networks.network import Network
from networks.support.errors import InputError
from networks.support.text import decode, is_unicode, read_bytes

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

NetworkSource: TypeAlias = "str | PathLike[str] | Network | WaterNetworkModel"


_GUESSED = (
    "The file is not Unicode, so its names are read as Windows-1252. If they look wrong, give its --encoding, "
    "such as gbk, cp932, cp1250 or cp1251."
)


def bundled_networks() -> dict[str, Path]:
    """Our AnyTown and WNTR's examples, by lower-case name."""
    folders = (Path(__file__).parents[1] / "data", wntr_folder() / "library" / "networks")
    return {path.stem.lower(): path for folder in folders for path in sorted(folder.glob("*.inp"))}


def read_network(source: NetworkSource = "anytown", *, encoding: str | None = None) -> Network:
    """Read an INP path, a bundled name or a `wntr.network.WaterNetworkModel`. The source is never changed.

    `encoding`, such as "gbk", says how a file that is not Unicode spells its names.
    """
    if isinstance(source, Network):
        return source
    if not isinstance(source, str | PathLike):
        return _read(_export(source), "WNTR model", Path(source.name or "WNTR model").name)
    path, bundled = Path(source), bundled_networks()
    if not os.path.isfile(path) and str(source).lower() in bundled:  # noqa: PTH113
        path = bundled[str(source).lower()]
        return _read(read_bytes(path), path.name, path.stem.lower())
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: a model by hand can only be solved. Use solve, or give an INP file.")
    if not os.path.exists(path):  # noqa: PTH110  (Path.exists raises on a name that is too long)
        raise InputError(f"{path}: there is no such file. Give an INP's path, or one of: {', '.join(bundled)}.")
    return _read(read_bytes(path), str(path), path.name, encoding)


def read_inp_text(text: str, name: str) -> Network:
    return _read(text.encode(), name, name)


def read_inp_bytes(data: bytes, name: str, encoding: str | None) -> Network:
    return _read(data, name, name, encoding)


def _export(model: "WaterNetworkModel") -> bytes:
    if not hasattr(model, "junction_name_list"):
        raise InputError(f"A {type(model).__name__} is not a network. Give an INP's path or a WaterNetworkModel.")
    from wntr.network import write_inpfile

    for name, node in model.nodes():
        if getattr(node, "leak_area", 0):
            raise InputError(f"WNTR model: EPANET cannot simulate the leak at {name}. Give it as an emitter instead.")

    with TemporaryDirectory(prefix="anytown-") as folder:
        path = Path(folder, "model.inp")
        write_inpfile(copy.deepcopy(model), str(path))
        # Without WNTR's dated header, the same model has the same hash.
        return re.sub(rb"\A(;.*\n)+", lambda header: b"\n" * header[0].count(b"\n"), path.read_bytes())


def _read(data: bytes, source: str, name: str, encoding: str | None = None) -> Network:
    try:
        return _open(data, source, name, encoding)
    except InputError as error:
        if encoding is not None or is_unicode(data) or b"\0" in data:
            raise
        if re.search(rb"[\xd9-\xf9];", data):  # in Johab alone, a letter's second byte can be a semicolon
            with suppress(InputError):
                return _open(data, source, name, "johab")
        if str(error).replace(source, "").isascii():
            raise
        raise InputError(f"{error}\n{_GUESSED}") from None


def _open(data: bytes, source: str, name: str, encoding: str | None) -> Network:
    inp = split_inp(unicodedata.normalize("NFC", decode(data, source, encoding)), source)
    check_values(inp)
    if needs_23 := downgrade(inp):
        require_23(f"{source}: its {needs_23}")
        inp.notes.append(f"{source} has {needs_23}, so it runs in EPANET 2.3.")
    if encoding is None and not "".join(inp.names().values()).isascii() and not is_unicode(data):
        inp.notes.append(f"{source}: {_GUESSED} The hydraulics do not depend on it.")
    try:
        if inp.sections["CONTROLS"] or inp.sections["RULES"]:
            Project(inp.text(), bool(needs_23)).close()  # only statements that EPANET accepts are rewritten
            close_schedule(inp)
            start_by_pressure(inp)
        with Project(inp.text(), bool(needs_23)) as project:
            network = read_elements(project, inp, name, hashlib.sha256(data).hexdigest())
        return replace(network, source=data, encoding=encoding, engine="2.3" if needs_23 else "2.2", needs_23=needs_23)
    except RejectedInp as report:
        raise inp.explain(str(report)) from None
