"""Runs the examples. A comment with a file name before a block makes the block that file."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from analysis.simulation.events import FAILURES
from anytown import Settings
from synthesis.overrides import StationOverrides, TankOverrides

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
BLOCK = re.compile(r"^(?:<!-- (\S+) -->\n)?```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if re.search("```(python|console)", text(page))])
def test_examples(page, cli):
    for file, language, code in BLOCK.findall(text(page)):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        if language == "python":
            command = ["-m", "pytest", file] if file else ["-c", code]
            done = subprocess.run([sys.executable, "-X", "utf8", *command], capture_output=True, encoding="utf-8")
            assert done.returncode == 0, done.stdout + done.stderr
        elif language == "console":
            for line in code.splitlines():
                status, _, err = cli(*shlex.split(line)[1:])
                assert status == 0, err


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page)):
        linked = (PAGES[page].parent / target if target else PAGES[page]).read_text(encoding="utf-8", errors="replace")
        headings = re.findall(r"^#+ (.*)", linked, re.MULTILINE)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings]


def test_every_setting_and_failure_is_described():
    keys = {*Settings.model_fields, *TankOverrides.model_fields, *StationOverrides.model_fields}
    assert {key for key in keys if not re.search(rf"[`.]{key}[`.]", text("settings.md"))} == set()
    assert {kind for kind in FAILURES if f"`{kind}`" not in text("validation.md")} == set()
