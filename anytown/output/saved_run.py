"""A run's network, read back from its folder."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from anytown.output.day_export import RECORD
from anytown.output.folder import MANIFEST
from networks.inp.reader import bundled_networks, read_inp_text, read_network
from networks.inp.text import STAND_IN
from networks.network import Network
from networks.support.errors import InputError
from networks.support.files import read_json
from synthesis.policy import AnyPolicy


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


def network_of_policy(policy: AnyPolicy, source: object) -> Network | None:
    """From the result or the folder that the policy came in, or a bundled one; None where none of these has it."""
    if isinstance(network := getattr(source, "network", None), Network):
        return network
    if isinstance(source, str | PathLike):
        folder = Path(source) if Path(source).is_dir() else Path(source).parent
        with suppress(InputError):
            if read_json(folder / MANIFEST).get("sha256") == policy.origin.get("sha256"):
                return read_network(folder / "controls.inp")
    if (name := str(policy.origin.get("network"))) in bundled_networks():
        network = read_network(bundled_networks()[name])
        return network if network.sha256 == policy.origin.get("sha256") else None
    return None
