"""A page's examples. A comment with a file name before a block makes the block that file."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
BLOCK = re.compile(r"^(?:<!-- (\S+) -->\n)?```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page):
    """Each as its file, its language and its code."""
    return [list(block) for block in BLOCK.findall(text(page)) if block[0] or block[1] in ("python", "console")]


def run_blocks(listed, cli):
    for file, language, code in listed:
        if file:
            Path(file).write_text(code, encoding="utf-8")
        if language == "python" and (file or "METHODS" in code):  # a new method would stay for later tests
            command = ["-m", "pytest", file] if file else ["-c", code]
            done = subprocess.run([sys.executable, "-X", "utf8", *command], capture_output=True, encoding="utf-8")
            assert done.returncode == 0, done.stdout + done.stderr
        elif language == "python":
            exec(code, {"__name__": "__main__"})  # in this process, so that its trials are short too
        elif language == "console":
            for line in code.splitlines():
                status, _, err = cli(*shlex.split(line)[1:])
                assert status == 0, err
