import re

import pytest

from analysis.simulation.events import FAILURES
from anytown import Settings
from synthesis.overrides import StationOverrides, TankOverrides
from tests.examples import PAGES, ROOT, blocks, run_blocks, text


@pytest.mark.parametrize("page", [page for page in PAGES if re.search("```(python|console)", text(page))])
def test_examples(page, cli, short_trials):
    run_blocks(blocks(page), cli)


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
        linked = (PAGES[page].parent / target if target else PAGES[page]).read_text(encoding="utf-8", errors="replace")
        headings = re.findall(r"^#+ (.*)", linked, re.MULTILINE)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings]


def test_every_setting_and_failure_is_described():
    keys = {*Settings.model_fields, *TankOverrides.model_fields, *StationOverrides.model_fields}
    assert {key for key in keys if not re.search(rf"[`.]{key}[`.]", text("settings.md") + text("limits.md"))} == set()
    assert {kind for kind in FAILURES if f"`{kind}`" not in text("validation.md")} == set()


def test_the_tour_names_files_that_exist():
    named = re.findall(r"`([\w/]+\.py)`", text("code-tour.md"))
    files = [path.as_posix() for path in ROOT.glob("[ansct]*/**/*.py")]
    assert len(named) > 12
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []
