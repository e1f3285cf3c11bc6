"""EPANET 2.3, for the files that need it and for a check of any other."""

from pathlib import Path

import numpy as np
import pytest

import anytown
from anytown import InputError
from networks.epanet import binding
from networks.epanet.codes import Link
from networks.inp.reader import bundled_networks
from tests.support import CALM, LEVEL_CONTROLS, village

pytestmark = pytest.mark.skipif(binding.library_23() is binding.library(), reason="epanet-plus has no wheel here")

NEW = {
    "pipe leakage": {"LEAKAGE": "main 3000 0.5\nriser 0 0"},
    "positional valves": {
        "more_JUNCTIONS": "flange 5 0",
        "PUMPS": "pump well flange HEAD curve",
        "VALVES": "gate flange outlet 200 PCV 30 2 opening",
        "more_CURVES": "opening 0 0\nopening 50 25\nopening 100 100",
    },
    "emitters without backflow": {
        "more_JUNCTIONS": "knoll 43 0",
        "more_PIPES": "spur town knoll 50 200 130",
        "EMITTERS": "knoll 20",
        "more_OPTIONS": "Backflow Allowed NO",
    },
}


def own(path, **settings):
    return anytown.validate(path, controller=anytown.OwnControls(), **{"days": 3, **CALM, **settings})


def plain_kwh(text, days=3):
    """For a day, from the user's text as it is."""
    with binding.Project(text.replace("[END]", f"[TIMES]\nDuration {24 * days}\n[END]"), in_23=True) as project:
        project.restart()
        kwh, seconds, pump = 0.0, 1, project.integer("getlinkindex", b"pump")
        while seconds:
            project.solve()
            power_kw = project.number("getlinkvalue", pump, Link.POWER_KW)
            kwh += power_kw * (seconds := project.advance()) / 3600
    return kwh / days


@pytest.mark.parametrize("what", NEW)
def test_a_file_that_needs_it_gives_plain_epanets_energy(inp, what):
    path = inp(CONTROLS=LEVEL_CONTROLS, **NEW[what])
    result = own(path)
    kwh = result.validation.daily["energy_kwh"].mean()
    assert kwh == pytest.approx(plain_kwh(path.read_text()), rel=1e-4)
    assert kwh != pytest.approx(plain_kwh(village(CONTROLS=LEVEL_CONTROLS)), rel=0.005)
    assert (result.summary()["engine"][:3], result.validation.failed_days) == ("2.3", 0)
    assert "It ran in EPANET 2.3" in str(result)
    result.export(2, "day.inp")
    assert own("day.inp", days=1).validation.mean_cost == pytest.approx(result.validation.daily["cost"][2], rel=1e-3)
    with pytest.raises(InputError, match=f"2.2 cannot simulate its {what}"):
        own(path, engine="2.2")


def test_recommend_works_with_leakage_and_a_positional_valve(inp, short_trials):
    path = inp(
        CONTROLS=LEVEL_CONTROLS,
        LEAKAGE="main 300 0.05",
        **NEW["positional valves"] | {"VALVES": "gate flange outlet 400 PCV 60 2 opening"},
    )
    result = anytown.recommend(path, method="setpoints", days=20, effort=60, jobs=1, water_age=False)
    assert (result.recommendation.method, result.fair_comparison.saving_share > 0.1) == ("setpoints", True)
    assert "epanet 2.3" in (result.save("out") / "report.html").read_text(encoding="utf-8")
    assert anytown.read_network("out/controls.inp").needs_23 == "pipe leakage and positional valves"


def test_any_file_can_be_checked_in_both_but_not_compared_across_them(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    older, newer = own(path), own(path, engine=2.3)
    assert [each.summary()["engine"][:3] for each in (older, newer)] == ["2.2", "2.3"]
    assert newer.validation.mean_cost == pytest.approx(older.validation.mean_cost, rel=1e-6)
    with pytest.raises(InputError, match="different versions of EPANET"):
        anytown.Comparison(older.validation, newer.validation, 0)


def test_a_pump_of_constant_power_draws_that_power_and_starts_again(inp, monkeypatch):
    path = inp(CONTROLS=LEVEL_CONTROLS, PUMPS="pump well outlet POWER 30")
    result = own(path, engine="2.3")
    pump = result.validation.pump_figures()["pump"]
    assert pump["energy_kwh"] / pump["hours"] == pytest.approx(30 / 0.8, rel=0.005)
    assert (pump["starts"] > 1, result.validation.failed_days) == (True, 0)
    assert "ran on a head curve of that power" in " ".join(result.notes)
    monkeypatch.setattr("networks.epanet.model.with_power_curves", lambda text, _: text)
    assert set(own(path, engine="2.3").validation.events["detail"]) == {"over its power"}


def test_a_tank_that_fills_loses_no_water_unnoticed(inp, monkeypatch):
    """The pump has the tower within half a second of full on the hour, which EPANET overlooks."""
    always_on = anytown.PumpController(lambda _: [1])

    def run(level_m):
        path = inp(TANKS=f"tower 40 {level_m} 1 5 {np.sqrt(1600 / np.pi)} 0")
        return anytown.validate(path, controller=always_on, days=1, engine="2.3", baseline=False, **CALM).validation

    assert abs(run(5 - 3e-5).daily["imbalance_m3"][1]) < 1
    monkeypatch.setattr("networks.epanet.hydraulics.Hydraulics.advance", lambda self, *_: self._project.advance())
    unguarded = run(5 - 3e-5)
    assert abs(unguarded.daily["imbalance_m3"][1]) > 100
    assert unguarded.days_with(["water_vanishes"]) == {1}


def test_a_tank_with_two_compartments_has_a_caution_in_22_and_older_water_in_23():
    text = bundled_networks()["anytown"].read_text()
    Path("layered.inp").write_text(text.replace("[END]", "[MIXING]\n65 2COMP 0.3\n[END]"))
    older, newer = (own("layered.inp", days=14, water_age=True, engine=each).summary() for each in ("2.2", "2.3"))
    ages_h = [each["water_age"]["validation"]["tanks_h"]["65"] for each in (older, newer)]
    assert ages_h[1] > 1.5 * ages_h[0]
    assert ["half the true age" in " ".join(each["notes"]) for each in (older, newer)] == [True, False]


def test_without_the_library_the_error_says_what_to_install(inp, monkeypatch):
    monkeypatch.setattr(binding, "library_23", binding.library)
    with pytest.raises(InputError, match="pip install epanet-plus"):
        anytown.read_network(inp(**NEW["pipe leakage"]))
