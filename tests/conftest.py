import io
import itertools
import os
import sys
from functools import cached_property

import pytest
from hypothesis import settings
from PIL import Image

import anytown
from analysis.health import check
from anytown.cli import main
from anytown.methods import measuring
from anytown.reports.charts.chart import Chart
from tests.support import village

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

# The tests use every core already. Those of parallel work ask for their number of jobs.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check._remembered.cache_clear()  # a test may have patched what the check runs on
    measuring._remembered.cache_clear()


@pytest.fixture(scope="module")
def built_charts():
    return set()


@pytest.fixture(autouse=True)
def _blank_pictures(request, monkeypatch, built_charts):
    """Charts take most of a save. Outside the tests of reports, each is built once in a module, and not rendered."""
    if request.path.parent.name == "reports" or request.node.get_closest_marker("renders"):
        return

    def png(chart):
        if chart.name not in built_charts:
            chart.figure()
            built_charts.add(chart.name)
        picture = io.BytesIO()
        Image.new("P", (1, 1)).save(picture, "png")
        return picture.getvalue()

    blank = cached_property(png)
    blank.__set_name__(Chart, "png")
    monkeypatch.setattr(Chart, "png", blank)


@pytest.fixture
def inp(tmp_path):
    """Writes the village with changes, and gives its path."""
    numbers = itertools.count()

    def write(**changes):
        path = tmp_path / f"village{next(numbers)}.inp"
        path.write_text(village(**changes), encoding="utf-8")
        return path

    return write


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command line, and gives (exit code, standard output, standard error)."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["anytown", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def short_trials():
    """The search for set points tries a village for 8 weeks and not for a year, and methods are compared on 4."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("analysis.setpoints.trials._MOST_WEEKS", 2)
        patch.setattr("anytown.commands.recommend.contest._LEAST_DAYS", 28)
        yield


@pytest.fixture(scope="session")
def default_run():
    return anytown.run()
