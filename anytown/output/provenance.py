"""What a result came from: the inputs' fingerprint and the versions of all that computed it."""

import hashlib
import json
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from anytown._version import VERSION
from networks.epanet.hydraulics import epanet_version
from networks.support.files import plain


def fingerprint(inputs: Any) -> str:
    return hashlib.sha256(json.dumps(plain(inputs), sort_keys=True).encode()).hexdigest()


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def engine() -> dict[str, str]:
    """All on which the numbers depend. The source's hash tells apart two states of one version."""
    digest, home = hashlib.sha256(), Path(__file__).parents[2]
    for package in ("networks", "synthesis", "analysis", "anytown"):
        for path in sorted((home / package).rglob("*.py"), key=lambda path: path.parts):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "highspy", "clarabel", "cmaes", "wntr")}
    with suppress(metadata.PackageNotFoundError):  # it has no wheel for some machines
        libraries["epanet-plus"] = metadata.version("epanet-plus")
    return {"anytown": VERSION, "source": digest.hexdigest()[:16], "epanet": epanet_version(), **libraries}


def versions() -> dict[str, str]:
    return {**engine(), "python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
