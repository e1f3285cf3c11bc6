"""`anytown backtest` on records that plain EPANET wrote from an altered plant."""

import json
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import anytown
from analysis.backtest.as_ran import switches_of
from anytown import InputError
from networks.inp.reader import bundled_networks
from tests.plant import Plant, as_measured
from tests.support import HILL, LEVEL_CONTROLS, village

DAYS = 8
BOOSTER_CONTROLS = "\nLINK booster OPEN IF NODE top BELOW 2\nLINK booster CLOSED IF NODE top ABOVE 4.5"
TOWN = HILL | {"CONTROLS": LEVEL_CONTROLS + BOOSTER_CONTROLS, "TIMES": "Hydraulic Timestep 1:00"}
FACTORS = np.random.default_rng(3).uniform(0.8, 1.2, 24 * DAYS)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:wntr")


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Two zones; and plants that are as modelled, and with 15 % more demand and a worn pump."""
    with chdir(tmp_path_factory.mktemp("town")):
        inp = Path("town.inp").resolve()
        inp.write_text(village(**TOWN))
        worn = Plant(inp, 1.15 * FACTORS, speeds={"pump": 0.95}).run()
        return inp, Plant(inp, FACTORS).run(), worn, worn.flow_factor("pump")


def backtest(inp, table, *more, **options):
    table.to_csv("records.csv")
    return anytown.backtest(inp, "records.csv", *more, **options)


@pytest.mark.parametrize(
    ("interval_s", "kind"), [(300, "spot"), (900, "starting"), (3600, "starting"), (3600, "ending"), (3600, "spot")]
)
def test_it_finds_the_demand_the_pump_and_the_cost_through_noise_and_gaps(town, interval_s, kind):
    inp, _, plant, flow_factor = town
    table = plant.records(interval_s, spot=kind == "spot")
    table[["pump", "booster"]] = table[["pump", "booster"]].shift(int(kind == "ending"))
    summary = backtest(inp, as_measured(table, ["tower", "top"], seed=1)).summary()
    assert summary["demand_factor"] == pytest.approx(plant.demand_factor, rel=0.01)
    assert summary["pumps"]["pump"]["flow_factor"] == pytest.approx(flow_factor, rel=0.015)
    assert summary["pumps"]["pump"]["speed_factor"] == pytest.approx(0.95, abs=0.005)
    assert summary["pumps"]["booster"]["flow_factor"] == pytest.approx(1, abs=0.015)
    assert summary["recorded_cost"] == pytest.approx(plant.cost / DAYS, rel=0.03)
    assert summary["flows"] == kind or interval_s == 300
    assert summary["good_model"] is False
    assert summary["verdict"][1].startswith("Pump pump gives 2")


def test_a_true_model_is_good_and_its_controls_would_have_cost_the_same(town):
    inp, plant, *_ = town
    found = backtest(inp, plant.records())
    assert found.good_model
    assert max(fit.rms_m for fit in found.level_fits.values()) < 0.03
    assert found.own_controls.rival.mean_cost == pytest.approx(plant.cost / DAYS, rel=0.02)
    assert "the same, to within chance" in found.verdict[-1]
    assert found.demands_m3h["top"].to_numpy() == pytest.approx(20 * FACTORS, rel=1e-3)


def test_the_same_records_in_another_spelling_give_the_same_result(town):
    inp, _, plant, _ = town
    table = plant.records().round(2)
    plain = backtest(inp, table).summary()
    text = table.rename(columns=str.upper).to_csv(sep=";", decimal=",", date_format="%d %b %Y %H:%M")
    Path("other.csv").write_text(f"Monthly export\n\n{text}")
    other = anytown.backtest(inp, "other.csv").summary()
    assert {key: other[key] for key in other if key not in ("notes", "columns")}.items() <= plain.items()


def test_a_policy_costs_what_it_would_on_those_very_days(town, cli):
    inp, plant, *_ = town
    policy = anytown.solve(inp, mode="pumps", trials=False).policy
    policy.save("policy.json")
    plant.records().to_csv("records.csv")
    status, out, _ = cli(
        "backtest", inp, "--readings", "records.csv", "--policy", "policy.json", "--json", "--out", "o"
    )
    summary, known = json.loads(out), anytown.validate(inp, policy, demands=FACTORS, baseline=False).validation
    assert status == 0
    assert summary["policy_cost"] == pytest.approx(known.mean_cost, rel=0.02)
    assert summary["comparison"]["saving_low"] > 0
    assert "the limits that you set would have held" in " ".join(summary["verdict"])
    assert Path("o/report.html").read_text(encoding="utf-8").count("<figure>") == 4
    strict = anytown.backtest(inp, "records.csv", policy, min_pressure={"town": 24.5})
    assert "would not have held" in " ".join(strict.verdict)


def test_after_a_change_it_gives_the_saving_against_the_old_controls_with_an_interval(town):
    inp, before, *_ = town
    by_night = (
        "RULE 1\nIF SYSTEM CLOCKTIME >= 12:00 PM\nOR TANK tower LEVEL ABOVE 4.9\nTHEN PUMP pump STATUS IS CLOSED\n"
    )
    by_night += "RULE 2\nIF SYSTEM CLOCKTIME < 12:00 PM\nAND TANK tower LEVEL BELOW 4.6\nTHEN PUMP pump STATUS IS OPEN"
    Path("changed.inp").write_text(village(**TOWN | {"CONTROLS": BOOSTER_CONTROLS, "RULES": by_night}))
    after = Plant("changed.inp", FACTORS).run()
    found = backtest(inp, after.records(900))
    low, high = found.own_controls.saving_share_interval
    assert 0 < low < 1 - after.cost / before.cost < high
    assert [each.pump for each in found.recorded.contradictions] == ["pump", "pump"]
    assert "The INP stops pump pump at 4.50 m in tower, but it ran on up to about 4.8" in " ".join(found.verdict)


def test_what_it_writes_serves_a_fit_and_a_new_plan(town):
    inp, _, plant, _ = town
    folder = backtest(inp, plant.records()).save("found")
    again = anytown.backtest(folder / "adjusted.inp", "records.csv")
    assert again.good_model
    assert (again.demand_factor, again.pumps["pump"]["flow_factor"]) == pytest.approx((1, 1), abs=0.005)
    days = pd.read_csv(folder / "demands.csv", index_col=0, parse_dates=True)
    pd.concat([days.shift(DAYS * each, "D") for each in range(5)]).to_csv("weeks.csv")
    assert anytown.fit("weeks.csv").uncertainty.names[:2] == ("top", "tower")


def test_one_meter_serves_a_station_of_three_pumps():
    inp = bundled_networks()["anytown"]
    plant = Plant(inp, 1.15 * FACTORS[:96], speeds=dict.fromkeys(["111", "222", "333"], 0.97)).run()
    table = plant.records()
    table = table[["65", "165", "265"]].assign(FT1=table[["111", "222", "333"]].sum(axis=1, min_count=1))
    with pytest.raises(InputError, match=r"No element was found for 'FT1'\. Name it, as in --column"):
        backtest(inp, table)
    found = backtest(inp, table, column={"FT1": "111+222+333"})
    assert found.demand_factor == pytest.approx(plant.demand_factor, rel=0.005)
    assert found.pumps["111"]["speed_factor"] == pytest.approx(0.97, abs=0.01)
    assert found.recorded_cost == pytest.approx(plant.cost / 4, rel=0.03)


def test_without_a_meter_zones_are_joined_or_said_to_be_unknown(town):
    inp, plant, *_ = town
    table = plant.records()
    joined = backtest(inp, table.assign(booster=table["booster"].gt(30).map({True: "ON", False: "OFF"})))
    assert list(joined.summary()["zones"]) == ["tower+top"]
    assert joined.demand_factor == pytest.approx(plant.demand_factor, rel=0.005)
    unknown = backtest(inp, table.drop(columns="pump"))
    assert unknown.good_model is None
    assert "taken from the INP, because no meter has what well gives" in " ".join(unknown.verdict)


def test_days_without_readings_do_not_count_and_no_day_is_an_error(town):
    inp, plant, *_ = town
    table = plant.records()
    summary = backtest(inp, table.drop(table.index[50:90])).summary()
    assert (summary["days"], summary["days_left_out"], summary["good_model"]) == (6, 2, True)
    with pytest.raises(InputError, match="no day has levels and flows"):
        backtest(inp, table.iloc[:9])


def test_emitters_are_not_counted_as_demand(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS, EMITTERS="town 5")
    assert backtest(path, Plant(path, np.ones(72)).run().records()).demand_factor == pytest.approx(1, abs=0.01)


def test_a_part_of_an_interval_joins_the_run_next_to_it():
    switches = switches_of(np.array([0, 0.25, 1, 0.5, 1, 0.75, 0, 0.5, 0]), 100)
    assert [time_s for time_s, _ in switches[1:]] == [175, 325, 375, 575, 725, 775]


def test_a_second_core_changes_no_figure(town, monkeypatch):
    inp, _, plant, _ = town
    monkeypatch.setattr("anytown.commands.backtest.command._WORTH_A_PROCESS", 0)
    one, two = (backtest(inp, plant.records(3600), jobs=jobs).own_controls.summary() for jobs in (1, 2))
    assert one == two
