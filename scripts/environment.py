"""The project's virtual environment, made on first use. Needs only the standard library."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(dev: bool) -> None:
    """Install the tested versions, unless that is done and nothing has changed since."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"anytown needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    inputs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    state = hashlib.sha256(inputs + os.fsencode(ROOT)).hexdigest()
    stamp = VENV / "installed.txt"
    installed = stamp.read_text() if stamp.exists() and PYTHON.exists() else ""
    if installed in (f"{state} dev", f"{state} {'dev' if dev else 'run'}"):
        return
    print(f"Setting up {VENV}. That takes a minute or two, once.", file=sys.stderr, flush=True)
    install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--constraint", "constraints.txt"]
    steps = [] if installed else [[sys.executable, "-m", "venv", str(VENV)]]
    steps.append([str(PYTHON), *install, "--editable", ".[dev]" if dev else "."])
    for step in steps:
        # Standard output stays clean for --json.
        done = subprocess.run(step, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
        if done.returncode:
            sys.stderr.buffer.write(done.stdout)
            sys.exit(f"That failed: {' '.join(step)}\nMend what it reports above, or delete {VENV}, and try again.")
    stamp.write_text(f"{state} {'dev' if dev else 'run'}")


def hand_over(module: str, arguments: "list[str]") -> NoReturn:
    """Run a module in the environment. With -P, files in the working folder cannot hide its packages."""
    command = [str(PYTHON), "-P", "-m", module, *arguments]
    if os.name != "nt":
        os.execv(command[0], command)
    # Windows has no true exec. Ctrl-C reaches the child too, which is left to finish.
    child = subprocess.Popen(command)
    while True:
        try:
            sys.exit(child.wait())
        except KeyboardInterrupt:
            continue
