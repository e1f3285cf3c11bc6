import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import anytown
from anytown import InputError
from synthesis import Box, solve_policy
from tests.support import CALM, LEVEL_CONTROLS, UNSOLVABLE, paper_model, village


def test_anytown_holds_for_200_continuous_days(default_run):
    run, policy = default_run.validation, default_run.policy
    assert (run.days, run.continuous, run.failed_days, run.curtailed_days) == (200, True, 0, 0)
    assert run.daily["opening_m3"].to_numpy()[1:] == pytest.approx(run.daily["closing_m3"].to_numpy()[:-1])
    assert np.abs(policy.rule.opening.excess_m3(run.daily["closing_m3"].to_numpy())).max() < 1
    assert run.daily["imbalance_m3"].abs().max() < 1
    assert run.mean_cost == pytest.approx(policy.expected_cost, rel=0.1)


def test_net1_holds_on_anytowns_tariff_said_aloud():
    result = anytown.run("net1")
    assert (result.validation.days, result.validation.failed_days, result.validation.curtailed_days) == (200, 0, 0)
    assert "AnyTown's tariff" in result.notes[0]


@pytest.mark.parametrize(
    "settings",
    [{"period_hours": 0.5}, {"period_hours": 3, "theta": 0.1}, {"lag": 3, "theta": 0.1}, {"objective": "nominal"}],
)
def test_other_periods_lags_and_objectives_hold(settings):
    run = anytown.run(days=20, seed=11, **settings).validation
    assert (run.failed_days, run.curtailed_days) == (0, 0)


def test_a_single_days_policy_runs_on_separate_days():
    run = anytown.run(days=5, cyclic=False, lag="none", theta=0.05, tank={"initial_m3": 4000}).validation
    assert run.daily["opening_m3"].to_numpy() == pytest.approx(4000)
    assert np.ptp(run.flows_m3h.to_numpy().reshape(5, 24), axis=0).max() < 1e-9


def test_the_forecasts_schedule_fails_where_the_policy_holds():
    assert anytown.run(theta=0, lag=None, temporal=0.2, days=50).validation.failed_days > 0


def test_anytowns_own_controls_keep_it_in_service_at_a_higher_cost():
    result = anytown.run(days=30, baseline=True)
    assert result.baseline.failed_days == 0
    assert result.baseline.mean_cost > result.validation.mean_cost
    assert result.summary()["baseline"].keys() <= result.summary()["validation"].keys()


def test_faults_that_the_baseline_shares_are_told_apart(inp):
    summary = anytown.run(inp(), days=3, baseline=True, min_pressure=40).summary()["validation"]
    assert (summary["failed_days"], summary["failed_days_beyond_baseline"]) == (3, 0)


def test_a_saved_run_repeats_from_its_own_files(inp):
    Path("t.csv").write_text("start,price\n0,1\n8,5\n")
    path = inp()
    first = anytown.run(path, days=3, seed=4, lag=2, tariff="t.csv", stations={"pump": {"efficiency": 0.4}})
    first.save("out")
    Path("t.csv").unlink()
    assert anytown.run(path, config="out/settings.toml").validation.daily.equals(first.validation.daily)
    assert anytown.validate(path, "out/policy.json", days=3, seed=4).validation.daily.equals(first.validation.daily)
    assert json.loads(Path("out/run.json").read_text())["sha256"] == first.network.sha256
    assert {json.loads(file.read_text())["format"] for file in Path("out").glob("*.json")} == {1}
    assert pd.read_csv("out/days.csv")["cost"].mean() == pytest.approx(first.validation.mean_cost)


def test_keywords_win_over_the_file_key_by_key():
    Path("site").mkdir()
    Path("site/t.csv").write_text("start,price\n0,2\n")
    Path("site/s.toml").write_text(
        'theta = 0.1\nshock-prob = 0.5\ntariff = "t.csv"\nmin_pressure = 9\n[tank]\nreserve = 0.1'
    )
    settings = anytown.Study(config="site/s.toml", theta=0.3, tank={"min_m3": 1500}, min_pressure={"55": 42}).settings
    assert (settings.theta, settings.shock_prob, settings.tank.reserve, settings.tank.min_m3) == (
        0.3,
        0.5,
        0.1,
        (1500,),
    )
    assert (settings.tariff.prices, settings.min_pressure) == ((2,), {"*": 9, "55": 42})


def test_numpy_values_are_settings_too():
    settings = anytown.Study(theta=np.float32(0.25), days=np.int64(3), demand_m3=np.arange(24)).settings
    assert (settings.theta, settings.days, settings.demand_m3[-1]) == (0.25, 3, 23)


def test_a_policy_by_hand_validates_on_a_network():
    result = anytown.validate(policy=solve_policy(paper_model(), Box(0.2), cyclic=False), days=5)
    assert (result.validation.failed_days, result.validation.daily["opening_m3"][5]) == (0, pytest.approx(4180))


def test_a_policy_that_does_not_suit_the_network(default_run, inp):
    with pytest.raises(InputError, match="stations of net1 are 9"):
        anytown.validate("net1", default_run)
    with pytest.raises(InputError, match=r"solved with theta = 0\.2"):
        anytown.validate(policy=default_run, theta=0.3)
    small = anytown.solve(inp())
    with pytest.raises(InputError, match="hold from"):
        anytown.validate(inp(TANKS="tower 40 3 1 5 9 0"), small)
    assert "differs" in anytown.validate(inp(CURVES="curve 310 33"), small, days=1).notes[0]


def test_spent_storage_is_not_passed_off_as_a_saving(inp):
    result = anytown.run(inp(TANKS="tower 40 4.1 1 5 60 0"), cyclic=False, days=2, **CALM)
    assert (result.validation.mean_cost, result.validation.mean_storage_gain_m3) == pytest.approx((0, -2400), abs=0.1)
    assert ("drawing the tanks down by 2,400 m³" in str(result), result.notes) == (True, ())


def test_notes_on_other_prices_and_on_a_cap_that_was_passed(inp):
    path = inp(RESERVOIRS="well 10 tide", more_PATTERNS="tide 1.5 0.5")
    solved = anytown.solve(path, max_power_kw=16)
    repriced = anytown.validate(path, solved, days=2, tariff=anytown.Tariff((0,), (9,)))
    assert "prices that it was solved for" in repriced.notes[0]
    assert "keeps max_power_kw at the usual lift" in repriced.notes[1]
    assert "broke the power cap of 16.00 kW on 2 days" in repriced.verdict[1]
    assert anytown.validate(inp(), anytown.solve(inp()), days=2).notes == ()


def test_other_results_and_foreign_files_are_not_overwritten(inp):
    path = inp()
    first, second = anytown.run(path, days=1), anytown.solve(path, theta=0.1)
    first.save("out")
    first.save("out")
    Path("out/mine.txt").write_text("notes")
    with pytest.raises(InputError, match="overwrite"):
        second.save("out")
    second.save("out", overwrite=True)
    assert (Path("out/days.csv").exists(), Path("out/mine.txt").exists()) == (False, True)
    Path("settings.toml").write_text("theta = 0.1")
    with pytest.raises(InputError, match="not ours"):
        second.save(".", overwrite=True)
    assert Path("settings.toml").read_text() == "theta = 0.1"


@pytest.mark.renders
def test_a_users_names_stay_text():
    text = village().replace("town", "<b>$\\x{$").replace("tower", "=1+1").replace("pump well", "_p,@ well")
    Path("a&b.inp").write_text(text)
    anytown.run("a&b.inp", days=1, min_pressure=99, **CALM).save("out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert ("<b>" in page, "&lt;b&gt;" in page, "a&amp;b.inp" in page) == (False, True, True)
    headers = [
        next(csv.reader(Path("out", name).read_text().splitlines())) for name in ("tank_levels_m.csv", "flows_m3h.csv")
    ]
    assert headers == [["time_h", "'=1+1"], ["time_h", "_p,@"]]


def test_a_broken_run_is_saved_and_says_so(inp):
    result = anytown.validate(inp(**UNSOLVABLE), controller=anytown.OwnControls())
    summary = json.loads((result.save("out") / "summary.json").read_text())["validation"]
    assert (summary["mean_cost"], summary["min_pressure_m"], summary["broken_days"]) == (None, None, 1)
    assert "BROKE DOWN" in str(result)
    assert "199 days did not run" in " ".join(str(result).split())


def test_a_users_analysis_py_is_named_as_the_cause():
    Path("analysis.py").write_text("x = 1")
    done = subprocess.run([sys.executable, "-c", "import anytown"], capture_output=True, text=True)
    assert "analysis.py hides the package 'analysis'" in done.stderr


def test_a_folder_of_networks_hides_nothing_and_heavy_libraries_wait():
    Path("networks").mkdir()
    code = "import anytown, sys; anytown.solve(); print({'wntr', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_rivals_that_run_on_a_second_core_give_the_same_days(inp, monkeypatch):
    monkeypatch.setattr("anytown.commands.validate._WORTH_A_PROCESS", 0)
    network = inp(CONTROLS=LEVEL_CONTROLS)
    one, two = (anytown.run(network, days=3, jobs=jobs) for jobs in (1, 2))
    assert two.baseline.daily.equals(one.baseline.daily)
    assert two.verdict == one.verdict
