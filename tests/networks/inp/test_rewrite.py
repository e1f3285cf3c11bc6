"""controls.inp: the user's file with new rules, which must do what the validated network does."""

import difflib
from datetime import date
from pathlib import Path

import pytest

from analysis.scenarios.demands import Demands, Scenario
from analysis.simulation.setup import Setup
from analysis.simulation.simulation import simulate
from anytown.output.setpoint_files import controls_inp
from networks import read_network
from networks.setpoints import Calendar, LevelControl, PumpControls, SetPoint
from synthesis.controllers.base import OwnControls
from synthesis.controllers.setpoints import SetpointController
from tests.support import HILL, LEVEL_CONTROLS, VALVE, plain_epanet, village

NOON, DAY = 43200, 86400
WEEKENDS = Calendar(date(2024, 1, 4), ((0, 0, 0, 0, 0, 1, 1),) * 12)  # from a Thursday


def points(pump="pump", tank="tower", kind=0):
    return (
        SetPoint(pump, tank, kind, 0, NOON, "cheap", 4.0, 4.8),
        SetPoint(pump, tank, kind, NOON, DAY, "peak", 2.0, 2.5),
    )


def run(network, controller, days=3):
    return simulate(Setup(network, Demands(network, Scenario(temporal=0, spatial=0), 3600), range(days)), controller)


def rewrite(data, controls, **options):
    Path("own.inp").write_bytes(data)
    network = read_network("own.inp", **options)
    Path("controls.inp").write_bytes(controls_inp(controls, network, 10))
    ours, theirs = (
        run(network, SetpointController(controls)),
        run(read_network("controls.inp", **options), OwnControls()),
    )
    assert theirs.series["closing_m3"] == pytest.approx(ours.series["closing_m3"], abs=0.5)
    assert theirs.mean_cost == pytest.approx(ours.mean_cost, rel=1e-4)
    return ours, Path("controls.inp").read_bytes()


MIXED = "RULE r\nIF TANK tower LEVEL BELOW 2\n{}"
SPARE = {"more_PIPES": "spare outlet town 100 100 130"}
FORMS = {
    "no controls": {},
    "controls": {"CONTROLS": LEVEL_CONTROLS},
    "timers": {"CONTROLS": "LINK pump CLOSED AT TIME 3\nLINK pump OPEN AT TIME 14"},
    "an opening state": {"CONTROLS": "LINK pump CLOSED AT TIME 0\n" + LEVEL_CONTROLS},
    "a speed pattern": {"PUMPS": "pump well outlet HEAD curve PATTERN duty", "more_PATTERNS": "duty 0 0 0.95"},
    "closed at a speed": {
        "PUMPS": "pump well outlet HEAD curve SPEED 0.95",
        "STATUS": "pump CLOSED",
        "CONTROLS": "LINK pump 0.95 IF NODE tower BELOW 2",
    },
    "a rule": {"RULES": MIXED.format("THEN PUMP pump STATUS IS OPEN\nELSE PUMP pump STATUS IS CLOSED\nPRIORITY 5")},
    "a rule of the same name": {
        **SPARE,
        "RULES": "RULE SetPoint1\nIF TANK tower LEVEL ABOVE 4\nTHEN PIPE spare STATUS IS CLOSED",
    },
    "the pump first": {
        **SPARE,
        "RULES": MIXED.format("THEN PUMP pump STATUS IS OPEN\nAND PIPE spare STATUS IS CLOSED"),
    },
    "the pump alone in THEN": {
        **SPARE,
        "RULES": MIXED.format("THEN PUMP pump STATUS IS CLOSED\nELSE PIPE spare STATUS IS CLOSED").replace("2", "4.5"),
    },
    "a linked valve": {
        **VALVE,
        "CONTROLS": LEVEL_CONTROLS + "\nLINK gate OPEN IF NODE tower BELOW 2\nLINK gate CLOSED IF NODE tower ABOVE 4.5",
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_the_file_does_what_was_validated_whatever_controlled_the_pump(form):
    ours, _ = rewrite(village(**FORMS[form]).encode(), PumpControls(points()))
    levels_m = ours.tank_levels_m["tower"]
    assert 3.95 < levels_m[60] < 4.85  # the tank is filled by noon
    assert levels_m[68] < 2.9  # and falls by 0.25 m an hour in the peak
    assert levels_m.min() > 1.95


@pytest.mark.parametrize(
    ("encoding", "given", "newline", "name"),
    [
        ("utf-8-sig", None, "\r\n", '"Pompe à eau"'),
        ("utf-16", None, "\r\n", "насос"),
        ("utf-16-be", None, "\n", "насос"),
        ("cp1252", None, "\r", "Förderpumpe"),
        ("cp932", "cp932", "\n", "表ポンプ"),
    ],
)
def test_every_other_byte_stays(encoding, given, newline, name):
    text = village(CONTROLS=LEVEL_CONTROLS + " ; set in 1998", TITLE="Our town ; draft", TAGS="NODE town centre")
    text = text.replace("pump ", f"{name} ").replace("\n", newline)
    _, data = rewrite(text.encode(encoding), PumpControls(points(name.strip('"'))), encoding=given)
    before, after = text.split(newline), data.decode(encoding).split(newline)
    removed = [line[2:] for line in difflib.ndiff(before, after) if line.startswith("- ")]
    assert removed == [line for line in before if line.startswith("LINK")]
    assert all(f";replaced: {line}" in after for line in removed)
    assert f"THEN PUMP {name} STATUS IS OPEN" in after


@pytest.mark.parametrize("ending", ["", "\n", "\n[END]\nnotes after the end"])
def test_rules_go_below_the_elements_that_they_name(ending):
    text = "[RULES]\n[CONTROLS]\n" + village(**HILL).removesuffix("\n[END]\n") + ending
    controls = PumpControls(points(), constant=(LevelControl("booster", "top", 2.0, 4.0),))
    ours, data = rewrite(text.encode(), controls)
    assert data.index(b"RULE SetPoint1") > data.index(b"[PUMPS]")
    assert ours.tank_levels_m["top"].between(1.99, 4.01).all()


def test_plain_epanet_follows_the_weekends_by_its_clock():
    weekend = SetPoint("pump", "tower", 1, 0, DAY, "cheap", 4.5, 4.9)
    controls = PumpControls((*points(), weekend), WEEKENDS)
    Path("own.inp").write_text(village(TIMES="Start ClockTime 6 AM"))
    network = read_network("own.inp")
    ours = run(network, SetpointController(controls), days=12)
    kwh, levels_m = plain_epanet(controls_inp(controls, network, 12).decode(), 12 * 24)
    assert levels_m == pytest.approx(ours.tank_levels_m["tower"].tolist(), abs=0.01)
    assert kwh == pytest.approx(ours.by_day("energy_kwh").mean(), rel=1e-3)
    evenings_m = levels_m[16::24]  # at 22:00
    assert [day for day, level_m in enumerate(evenings_m) if level_m > 4.4] == [2, 3, 9, 10]


def test_the_calendar_names_its_days():
    summer = tuple((2,) * 5 + (1, 1) if 5 <= month < 9 else (0,) * 5 + (1, 1) for month in range(12))
    labels = [Calendar(kinds=summer).label(kind) for kind in range(3)]
    assert labels == ["Mon-Fri in Jan-May, Oct-Dec", "Sat-Sun", "Mon-Fri in Jun-Sep"]
