"""The same network, however it is spelled."""

import math
from pathlib import Path

import numpy as np
import pytest
import wntr

import anytown
from networks import InputError, read_network
from networks.inp.reader import bundled_networks
from tests.networks.damage import RICH
from tests.support import CALM, village

# Names whose bytes hold what looks like a space, a backslash, a bracket or a semicolon.
NAMES = {
    "gbk": ("水厂", "燗", "仩1", "乗"),
    "cp932": ("表", "あ", "あ1", "ゼ"),
    "big5": ("功", "許", "蓋1", "也"),
    "johab": ("물", b"\xe0;".decode("johab"), b"\xe1;1".decode("johab"), "탑"),
    "iso2022_jp": ("せ", "あ", "山1", "水"),
    "cp1250": ("Łódź", "ť", "Ź1", "ś"),
    "cp1251": ("Город", "Ѓ", "ќ1", "…"),
    "cp866": ("1а", "pа", "pа1", "Я"),  # noqa: RUF001
    "utf-8": ("配水\u3000池", "型\u30001", "型", "a\xa0b"),
}


def day(path):
    return anytown.validate(path, controller=anytown.OwnControls(), days=1, **CALM).validation


def named(town, used, price, main):
    text = village(JUNCTIONS=f"outlet 5 0\ntown 20 100 {used}", more_PATTERNS=f"{used} 1 0.5\np 9")
    return text.replace("town", town).replace("price", price).replace("main", main)


@pytest.mark.parametrize("encoding", NAMES)
def test_any_code_page_gives_the_same_hydraulics(encoding):
    Path("plain.inp").write_text(named("town", "use", "price", "main"))
    path = Path("水 é", "réseau.INP")
    path.parent.mkdir()
    path.write_bytes(named(*NAMES[encoding]).encode(encoding))
    guessed, told = read_network(path), read_network(path, encoding=encoding)
    assert day(guessed).mean_cost == day(told).mean_cost == day("plain.inp").mean_cost
    assert (told.junctions[1].name, told.links[0].name, told.notes) == (NAMES[encoding][0], NAMES[encoding][3], ())
    assert guessed.junctions[1].name == told.junctions[1].name or "--encoding" in guessed.notes[0]


def test_a_wrong_encoding_is_refused():
    Path("a.inp").write_bytes(village().replace("town", "é").encode("cp1252"))
    for encoding, words in (("utf-8", "line 3"), ("klingon", "not known"), ("hex", "not known")):
        with pytest.raises(InputError, match=words):
            read_network("a.inp", encoding=encoding)


@pytest.mark.parametrize("name", ["nan", "12E45", "1" * 40, '"[a]"', "~@1"])
def test_a_name_may_look_like_something_else(inp, name):
    Path("a.inp").write_text(village().replace("town", name))
    assert day("a.inp").pressures_m[name.strip('"')].tolist() == day(inp()).pressures_m["town"].tolist()


@pytest.mark.parametrize(
    "change",
    [
        str.lower,
        str.upper,
        lambda text: "[draft] North\nzone\n" + text,
        lambda text: text.replace(" 3 AM", " 3:00AM").replace("Duration 24", "Duration 0"),
        lambda text: text.replace("use 1 0.5", "use\xa01\u30000.5").replace("town 20", "town\xa020"),
        lambda text: text.replace("town 20", "town 20." + "0" * 300).replace("outlet 5 0", "outlet 5 1e-300"),
    ],
)
def test_spellings_of_one_file(change):
    Path("a.inp").write_text(RICH)
    Path("b.inp").write_text(change(RICH), encoding="utf-8")
    assert day("b.inp").mean_cost == day("a.inp").mean_cost > 0


@pytest.mark.parametrize(("step", "minutes"), [("5 MIN", 5), ("0:45", 45), ("24:00", 1440), ("5 SEC", 1 / 12)])
def test_pattern_steps(inp, step, minutes):
    changes = {"more_PATTERNS": "1 0.5 1.5", "TIMES": f"Duration 0\nPattern Timestep {step}"}
    network = read_network(
        inp(**changes, CONTROLS="LINK pump CLOSED IF NODE tower ABOVE 4.9\nLINK pump OPEN IF NODE tower BELOW 2")
    )
    pattern = network.junctions[1].demands[0].pattern
    assert (pattern.values, pattern.step_s) == ((0.5, 1.5), round(60 * minutes))
    assert day(network).failed_days == 0


def test_valves_emitters_and_controls_in_every_unit_system():
    """WNTR converts the units."""
    model = wntr.network.WaterNetworkModel(str(bundled_networks()["net1"]))
    model.options.energy.global_price = 0.1 / 3.6e6
    model.add_junction("low", base_demand=0.002, elevation=150)
    model.add_valve("valve", "32", "low", 0.2, "PRV", initial_setting=30)
    model.add_pipe("pipe", "23", "32", 100, 0.1, 100, minor_loss=3)
    results = []
    for units in ("GPM", "LPS", "MLD", "IMGD"):
        wntr.network.write_inpfile(model, "a.inp", units=units)
        run = day("a.inp")
        results.append([run.mean_cost, *run.pressures_m.min(), run.network.usable_storage_m3])
    assert results[1:] == [pytest.approx(results[0], rel=2e-3)] * 3


def test_what_epanet_assumes_is_said(inp):
    assert "first point" in read_network(inp(CURVES="curve 300 33 400 20")).notes[0]
    assert "GPM" in read_network(inp(OPTIONS="Trials 40")).notes[0]


@pytest.mark.parametrize("name", bundled_networks())
def test_every_bundled_network_is_read(name):
    network = read_network(name)
    assert math.isfinite(network.daily_demand_m3)
    assert len(network.coordinates) == len(network.junctions) + len(network.tanks) + len(network.reservoirs)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("town 20 100", "town 20 1e999", "over the limit"),
        ("town 20 100", "town -3.4e38 100", "over the limit"),
        ("use 1 0.5 1.2", "use 1 nan(1)", "not a number"),
        ("Start ClockTime 3 AM", "Start ClockTime 1:nan", "not a time"),
        ("Pattern Start 2:00", "Pattern Start 1e14", "20,000 days"),
        ("PRIORITY 1", "PRIORITY", "cut short"),
        ("RULE 1", "IF SYSTEM TIME > 1", "mis-placed"),
        ("far 0 1", 'far 0 1\n"an island" 0 1', "unconnected node an island"),
        ("end low far 50 100 100 0 CV", "end far far 50 100 100", "same start and end"),
        ("shape 6 900", "shape 6 50", "volume"),
        ("many 100 30", "many 50 30", "rise"),
        ("eta 500 80", "eta 50 80", "rise"),
        ("far 0 1", "far 0 1\n~idle 0 1", "Rename"),
    ],
)
def test_a_refusal_shows_the_users_line(old, new, words):
    text = "; a comment\r\n\r\n" + RICH.replace(old, new)
    Path("a.inp").write_bytes(text.encode())
    shown = new.split("\n")[-1]
    with pytest.raises(InputError, match=words) as error:
        read_network("a.inp")
    assert f"a.inp, line {text.split(chr(10)).index(shown) + 1}: " in str(error.value)
    assert f"\n    {shown}" in str(error.value)


def test_limits(inp):
    with pytest.raises(InputError, match="steps in one pattern"):
        read_network(inp(TIMES="Pattern Timestep 24:00\nPattern Start 0:00:01"))
    with pytest.raises(InputError, match="patterns and curves, and the limit is 50,000"):
        read_network(inp(more_PATTERNS="\n".join(f"p{at} 1" for at in range(50_000))))
    assert "10,000 trials" in read_network(inp(more_OPTIONS="Trials 2000000000")).notes[0]


def test_weekdays_and_weekends_each_get_a_valid_policy(inp):
    week = " ".join(map(str, np.repeat([1, 1.6], [5 * 24, 2 * 24])))
    run = anytown.run(inp(more_PATTERNS=f"1 {week}"), days=7, theta=0.1, period_hours=4).validation
    assert (run.failed_days, run.curtailed_days, run.network.demand_cycle_days) == (0, 0, 7)
