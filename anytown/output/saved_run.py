"""A run's network, read back from its folder."""

from dataclasses import replace
from pathlib import Path

from anytown.output.day_export import RECORD
from anytown.output.folder import MANIFEST
from networks.inp.reader import read_inp_text
from networks.inp.text import STAND_IN
from networks.network import Network
from networks.support.errors import InputError
from networks.support.files import read_json


def saved_network(folder: Path) -> Network:
    """With its own controls and names, but without its map."""
    if not (folder / RECORD).is_file():
        raise InputError(f"{folder}: there is no {RECORD}, which has the network. Give its INP with --network.")
    record, manifest = read_json(folder / RECORD), read_json(folder / MANIFEST)
    try:
        names, text = record["names"], record.get("own_inp", record["inp"])
        text = STAND_IN.sub(lambda alias: _word(names.get(alias[0], alias[0])), text)
        return replace(read_inp_text(text, str(record["network"])), sha256=str(manifest["sha256"]))
    except (KeyError, TypeError, AttributeError, InputError) as error:
        problem = str(error).splitlines()[0]
        raise InputError(f"{folder / RECORD}: it is damaged ({problem}). Give the INP with --network.") from None


def _word(name: str) -> str:
    return name if '"' in name else f'"{name}"'
