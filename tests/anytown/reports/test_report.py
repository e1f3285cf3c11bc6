import html
import json
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import anytown
from anytown.reports.charts.layout import lay_out
from anytown.reports.charts.outcome_charts import running_shares
from anytown.reports.charts.policy_charts import water_gains
from anytown.reports.pages.run_page import run_charts
from networks.network import Junction, Link
from synthesis import Source, one_tank_model
from tests.support import CALM, UNSOLVABLE


def words(page):
    """The text of a folder's report, or of a piece of HTML."""
    page = (page / "report.html").read_text(encoding="utf-8") if isinstance(page, Path) else page
    return " ".join(html.unescape(re.sub(r"(?s)<(style|title)>.*?</\1>|<[^>]*>", " ", page)).split())


def drawn(figure, label):
    return [each for axes in figure.axes for each in (*axes.lines, *axes.collections) if each.get_label() == label]


def test_a_failing_run_says_so_first_and_its_commands_work(cli, monkeypatch):
    result = anytown.run(days=4, shock_prob=0.6, shock_size=0.9)
    monkeypatch.chdir(result.save("out"))
    text = words(Path())
    assert text.index("not fit for service") < text.index("beyond the ±20 % that the policy is for") < text.index("Map")
    exports = re.findall(r"anytown (export \S+ --day (\d+) -o (\S+))", text)
    assert int(exports[0][1]) == result.validation.daily["unmet_m3"].idxmax()
    assert (cli(*exports[0][0].split())[0], Path(exports[0][2]).exists()) == (0, True)
    again = re.search(r"anytown (run \S+ --config \S+)", text)[1]
    code, out, _ = cli(*shlex.split(again), "--json")
    assert (code, json.loads(out)["validation"]) == (0, result.summary()["validation"])


def test_what_was_assumed_stands_by_the_verdict(inp):
    network = inp(ENERGY="Global Efficiency 80")
    text = words(anytown.run(network, mode="pumps", theta=0.2, days=1, trials=False, baseline=False)._repr_html_())
    assert text.index("no saving is known") < text.index("use AnyTown's tariff") < text.index("The figures")
    assert "1 day cannot rule out that up to 97.5 % fail" in text
    assert "θ was lowered" not in text
    assert "0.1814 to 0.8097 $ for a kWh" in text

    small = inp(TANKS="tower 40 3 1 5 6 0")  # 113 m³, and demand may be 90 m³ off in an hour
    result = anytown.solve(small, mode="pumps", theta=0.9, trials=False)
    (theta,) = result.policy.guaranteed_theta
    assert f"θ was lowered. The guarantee covers demand within only ±{100 * theta:.3g} % for tower" in words(
        result._repr_html_()
    )


def test_every_kind_of_result_has_a_page(inp):
    model = one_tank_model([100, 120, 80], [Source("well", [1, 2, 1], 300)], min_m3=0, max_m3=500, initial_m3=200)
    broken = anytown.validate(inp(**UNSOLVABLE), controller=anytown.OwnControls())
    pumpless = inp(PUMPS="", RESERVOIRS="well 60", TANKS="", PIPES="a well outlet 9 600 130\nb outlet town 9 600 130")
    for at, (result, phrase, charts) in enumerate(
        [
            (anytown.inspect(inp()), "can be modelled as one tank", {"map", "tariff"}),
            (anytown.inspect(pumpless), "no model of it was found", {"map"}),
            (anytown.solve(model), "There is a policy for demand within ±20 %", {"gains", "policy"}),
            (anytown.solve(model, lag=None, cyclic=False), "it does not answer demand", {"policy"}),
            (broken, "broke down, so it cannot be exported", {"map", "tariff"}),
            (
                anytown.validate(pumpless, controller=anytown.OwnControls(), days=1),
                "controller=anytown.OwnControls()",
                {"map", "pressures", "demand", "cost", "cost_distribution"},
            ),
        ]
    ):
        folder = result.save(f"out{at}")
        assert phrase in words(folder)
        assert not re.search(r"\b(nan|None|unknown)\b", words(folder))
        assert {file.stem for file in folder.glob("*.png")} == charts


def test_charts_show_the_days_that_were_simulated(inp):
    """The pump runs from 02:00 to 05:00 on both days, and the price doubles on the second."""
    network = inp(PATTERNS="price" + " 1" * 24 + " 2" * 24, TANKS="tower 40 4 0 9 60 0")
    mornings = anytown.PumpController(lambda seen: {"pump": 2 <= seen.clock_hour < 5})
    result = anytown.validate(network, controller=mornings, days=2, min_pressure=99, baseline=False, **CALM)
    assert running_shares(result.validation)[0].tolist() == [0] * 120 + [1] * 180 + [0] * 1140

    figures = result.figures()
    assert drawn(figures["demand"], "mean")[0].get_ydata() == pytest.approx(100)
    assert set(drawn(figures["tariff"], "all 2 days")[0].get_paths()[0].vertices[:, 1].round(9)) == {0.1, 0.2}
    assert [line.get_ydata()[0] for line in drawn(figures["tank_levels"], "empty and full")] == pytest.approx([0, 9])
    assert drawn(figures["pump_times"], "running on day 2")[0].get_segments()[0][:, 0].tolist() == [2, 5]
    (ring,) = drawn(figures["map"], "pressure failed at 1 junction")
    assert ring.get_offsets().tolist() == [lay_out(result.network).places["town"].tolist()]


def test_gains_are_water_for_water():
    """With no more room than one period's swing, each surprise must be made up in full in the next period."""
    model = one_tank_model([100] * 4, [Source("well", 1, 500)], min_m3=0, max_m3=40, initial_m3=20, period_hours=2)
    assert water_gains(anytown.solve(model).policy)[0] == pytest.approx(np.eye(4, 5), abs=1e-6)


def test_figures_leave_matplotlib_as_it_was():
    code = (
        "import sys, anytown, matplotlib; before = dict(dict.items(matplotlib.rcParams));"
        "figures = anytown.solve().figures(); assert figures['gains']._repr_png_().startswith(b'\\x89PNG');"
        "assert 'matplotlib.pyplot' not in sys.modules and before == dict(dict.items(matplotlib.rcParams))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def lattice(network, side, coordinates=None):
    names = [[f"{row} {column}" for column in range(side)] for row in range(side)]
    pairs = [pair for line in (*names, *zip(*names, strict=True)) for pair in pairwise(line)]
    return replace(
        network,
        junctions=tuple(Junction(name, 0, (), False) for row in names for name in row),
        links=tuple(Link(f"{a} to {b}", a, b, False) for a, b in pairs),
        coordinates=coordinates or {},
        **dict.fromkeys(("reservoirs", "tanks", "pumps"), ()),
    )


@pytest.mark.parametrize("side", [2, 10, 100])
def test_a_lattice_without_coordinates_is_drawn_as_one(inp, side):
    network = lattice(anytown.read_network(inp()), side)
    points = np.array(list(lay_out(network).places.values()))
    assert np.array_equal(points, list(lay_out(network).places.values()))
    some = np.random.default_rng(0).permutation(side**2)[:300]
    true = pdist(np.transpose(np.divmod(some, side)))
    assert np.corrcoef(pdist(points[some]), true)[0, 1] > 0.98


@pytest.mark.parametrize("middle", [{}, {"1 1": (0, 0)}])
def test_a_node_without_a_place_goes_between_its_neighbours(inp, middle):
    known = {f"{row} {column}": (5e5 + row, 4e6 + column) for row in range(3) for column in range(3)}
    del known["1 1"]
    layout = lay_out(lattice(anytown.read_network(inp()), 3, known | middle))
    assert (layout.places["1 1"].tolist(), layout.guessed) == (pytest.approx([5e5 + 1, 4e6 + 1], abs=1e-6), {"1 1"})
    assert "diagram of what is linked" in run_charts(anytown.inspect(inp()))["map"].caption


def test_a_sweep_opens_with_its_finding(inp):
    anytown.sweep(
        inp(), {"min_pressure": [0, 99], "lag": [1, 2]}, days=2, mode="injection", trials=False, out="o", jobs=1
    )
    held = pd.read_csv("o/sweep.csv").query("min_pressure == 0")
    text = words(Path("o"))
    assert "2 of 4 combinations held on every day in EPANET; 2 had failed days." in text
    assert f"the cheapest is min_pressure = 0 and lag = {held.loc[held['mean_cost'].idxmin(), 'lag']}," in text
