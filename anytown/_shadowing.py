"""Our packages have common names, which a user's own file can hide."""

import sys
from importlib.util import find_spec
from pathlib import Path


def check() -> None:
    home = Path(__file__).resolve().parents[1]
    for name in ("networks", "synthesis", "analysis"):
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if origin is None or Path(origin).resolve().parents[1] != home:
            raise ImportError(
                f"{origin or f'A folder named {name}'} hides the package '{name}', which is part of anytown. "
                f"Rename it, for instance to my_{name}."
            )
