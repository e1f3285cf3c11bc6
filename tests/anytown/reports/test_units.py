"""Gallons, feet and psi in what people read, and units in what they type."""

import html
import re

import numpy as np
import pytest
from matplotlib.text import Text

import anytown
from tests.support import LEVEL_CONTROLS, village

SI = re.compile(r"m³|\d m\b|, m\b|^m$")


def words(result, folder):
    page = html.unescape(re.sub(r"<[^>]*>", "\n", (result.save(folder) / "report.html").read_text(encoding="utf-8")))
    drawn = [text.get_text() for figure in result.figures().values() for text in figure.findobj(Text)]
    return [*str(result).splitlines(), *page.splitlines(), *drawn, *result.notes]


@pytest.mark.parametrize(
    "study",
    [
        lambda path: anytown.run(path, mode="injection", days=2, units="us", min_pressure="33 psi", trials=False),
        lambda path: anytown.run(path, mode="pumps", days=2, units="us", trials=False, temporal=1.0),
        lambda path: anytown.schedule(path, effort=100, jobs=1, units="us", closing_level={"tower": "7ft"}),
    ],
)
def test_no_si_unit_is_left_in_the_summary_the_report_or_the_charts(inp, study):
    lines = words(study(inp(CONTROLS=LEVEL_CONTROLS)), "out")
    assert [line for line in lines if SI.search(line)] == []
    assert all(any(re.search(unit, line) for line in lines) for unit in (r"\d psi", r"\bft\b"))


def test_the_figures_are_converted_and_the_data_are_not(inp):
    """The town uses 2,400 m³, which is 634,013 gal; the tower's top is at 5 m, or 16.4 ft; 1 m is 1.4216 psi."""
    si, us = (anytown.run(inp(), days=2, units=units, baseline=False) for units in ("si", "us"))
    assert "It is 634,013 gal a day" in str(us)
    assert f"It was {1.4216 * si.validation.min_pressure_m:.1f} psi" in str(us)
    assert us.summary()["validation"] == si.summary()["validation"]
    for name, factor in (("tank_levels", 3.28084), ("pressures", 1.4216), ("flows", 4.40287), ("demand", 4.40287)):
        for ours, theirs in zip(*(each.figures()[name].axes[0].lines for each in (us, si)), strict=True):
            assert np.asarray(ours.get_ydata()) == pytest.approx(factor * np.asarray(theirs.get_ydata()), rel=1e-4)


def test_an_inp_in_us_units_gets_a_hint_until_the_units_are_chosen(inp):
    assert "--units us" in " ".join(anytown.inspect("net1").notes)
    for result in (anytown.inspect("net1", units="si"), anytown.inspect("net1", units="us"), anytown.inspect(inp())):
        assert "--units" not in " ".join(result.notes)


@pytest.mark.parametrize(
    ("typed", "metres"),
    [("40psi", 28.14), ("40 PSI", 28.14), ("2 bar", 20.4), ("300kPa", 30.6), ("100 ft", 30.48), ("20m", 20)],
)
def test_a_pressure_may_have_its_unit(typed, metres):
    assert anytown.Settings(min_pressure=typed).min_pressure == {"*": pytest.approx(metres, abs=0.01)}


def test_flows_volumes_and_levels_may_too():
    given = {
        "fire_flow": {"J": "1500 gpm"},
        "tank": {"initial_m3": "1.2 MG"},
        "stations": {"P": {"max_flow_m3h": ["50 L/s", 7]}},
    }
    settings = anytown.Settings(**given)
    assert (settings.fire_flow["J"], settings.tank.initial_m3) == pytest.approx((340.69, 4542.5), abs=0.01)
    assert settings.stations["P"].max_flow_m3h == (180, 7)


def test_the_flag_takes_units_and_refuses_a_wrong_one(cli, tmp_path):
    (tmp_path / "v.inp").write_text(village())
    code, out, err = cli("run", "v.inp", "--days", 1, "--units", "us", "--min-pressure", "town=20psi", "--out", "o")
    assert (code, "psi" in out, "without a unit" in err) == (0, True, False)
    assert "town = 14.06" in (tmp_path / "o" / "settings.toml").read_text()
    assert "without a unit is in SI" in cli("inspect", "v.inp", "--units", "us", "--min-pressure", 20)[2]
    code, _, err = cli("inspect", "v.inp", "--min-pressure", "40gpm")
    assert (code, "40psi" in err) == (2, True)
