import csv
import io
import os
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from matplotlib.text import Text
from PIL import Image

import anytown
from tests.browser import CHROMIUM, open_browser
from tests.support import village

NAMES = ["<script>x</script>", "=1+1", "$a_b$"]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if CHROMIUM is None or os.name != "posix":
        pytest.skip("needs chromium, chromium-browser or google-chrome on PATH, on Linux or macOS")
    with open_browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_the_report_alone_shows_its_verdict_and_charts(browser):
    result = anytown.run(days=30)
    alone = (result.save("out") / "report.html").rename("alone.html")
    page = browser.visit(alone)
    assert page.headline == result.verdict[0]
    assert page.headline.startswith("The policy held on every one")
    assert list(page.colours) == [
        "Lowest pressure at each consumer",
        "The tightest pressures",
        "Tariff",
        "Demand",
        "Pumped flows",
        "Tank levels",
        "When each pump runs",
        "What a day costs",
        "Day by day",
        "How the policy answers demand",
        "The guarantee",
    ]
    assert min(page.colours.values()) > 20
    assert (page.errors, page.requests, page.scripts, page.too_wide) == ([], [], 0, False)
    assert not browser.visit(alone, width=360).too_wide


def test_the_browser_notices_each_fault(browser, tmp_path):
    Image.new("RGB", (4, 4)).save("far.png")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/far.png"
        Path("bad.html").write_text(
            f'<h1 style="width: 2000px">Bad</h1><script>throw new Error("on purpose")</script>'
            f'<div style="background: url({url})">far</div><img alt="damaged" src="data:image/png;base64,AAAA">'
        )
        try:
            page = browser.visit(Path("bad.html"))
        finally:
            server.shutdown()
    assert (page.requests, page.colours, page.scripts, page.too_wide) == ([url], {"damaged": 0}, 1, True)
    assert any("on purpose" in error for error in page.errors)


@pytest.fixture(scope="module", params=range(3))
def oddly_named(request, tmp_path_factory):
    """Each name is a junction's, a tank's and a pump's in turn. The minimum pressure cannot be met."""
    node, tank, pump = (NAMES * 2)[request.param :][:3]
    folder = tmp_path_factory.mktemp("names")
    text = village().replace("town", node).replace("tower", tank).replace("pump well", f"{pump} well")
    (folder / "odd.inp").write_text(text)
    result = anytown.run(folder / "odd.inp", mode="pumps", days=2, trials=False, min_pressure=99)
    return result, result.save(folder / "out"), node, tank, pump


def test_names_stay_text_in_the_page(browser, oddly_named):
    result, folder, *_ = oddly_named
    Path("cell.html").write_text(f'<meta charset="utf-8">{result._repr_html_()}', encoding="utf-8")
    page, cell = browser.visit(folder / "report.html"), browser.visit(Path("cell.html"))
    assert [name for name in NAMES if name not in page.text] == []
    assert (cell.headline, len(cell.colours)) == (page.headline, 2)
    assert [(each.scripts, each.errors, each.requests) for each in (page, cell)] == [(0, [], [])] * 2


def test_names_stay_text_in_tables_and_plots(oddly_named):
    result, folder, node, tank, pump = oddly_named
    cells = {
        file.name: {cell for row in csv.reader(file.read_text(encoding="utf-8").splitlines()) for cell in row}
        for file in folder.glob("*.csv")
    }
    assert not [cell for each in cells.values() for cell in each if cell.startswith("=")]
    figures = result.figures()
    for name, files, charts in (
        (node, ["pressures_m.csv", "events.csv"], ["map", "pressures"]),
        (tank, ["tank_levels_m.csv"], ["map", "tank_levels"]),
        (pump, ["flows_m3h.csv", "pump_runs.csv"], ["flows", "pump_times"]),
    ):
        assert all(name.replace("=", "'=") in cells[file] for file in files)
        for chart in charts:
            figures[chart].savefig(io.BytesIO(), dpi=20)  # as a user would, outside our style
            texts = [text for text in figures[chart].findobj(Text) if name in text.get_text()]
            assert texts
            assert not any(text.get_parse_math() for text in texts)
