"""What commit 9670108 promised and wrote. Its files are never written again.

The folders are whole but for their reports and charts, which no command reads.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import anytown
from tests.examples import PAGES, blocks, run_blocks
from tests.release.test_format_1 import SAVED as FORMAT_1, VILLAGE, keys

SAVED = FORMAT_1 / "9670108"
KINDS = ["single_tank", "mpc", "affine", "setpoints", "schedule"]


def saved(name):
    return json.loads((SAVED / name).read_text(encoding="utf-8"))


def still_in_the_manual(page, listed):
    """The tests of the docs run those."""
    return page in PAGES and blocks(page)[: len(listed)] == listed


MANUAL = saved("manual.json")
EXAMPLES = [page for page in MANUAL if page == "contributing.md" or not still_in_the_manual(page, MANUAL[page])]


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_manuals_examples_run(page, cli, short_trials):
    run_blocks(MANUAL[page], cli)


@pytest.mark.parametrize("kind", KINDS)
def test_a_policy_loads_in_a_fresh_process_and_keeps_its_keys(kind):
    code = "import sys, anytown; anytown.Policy.load(sys.argv[1]).save('again.json')"
    done = subprocess.run([sys.executable, "-c", code, SAVED / f"policies/{kind}.json"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    again = json.loads(Path("again.json").read_text(encoding="utf-8"))
    assert set(keys(saved(f"policies/{kind}.json"))) <= set(keys(again))


@pytest.mark.parametrize("kind", KINDS)
def test_a_policy_validates_as_it_did(kind):
    old = saved("policies/figures.json")[kind]
    result = anytown.validate(VILLAGE, SAVED / f"policies/{kind}.json", days=20)
    new = result.validation.summary() | {"saving_share": result.comparison.saving_share}
    assert new["max_starts"] == old.pop("max_starts")
    assert {key: new[key] for key in old} == pytest.approx(old, rel=0.005)


def test_a_recommendations_settings_repeat_it(short_trials):
    old = saved("recommend/summary.json")
    result = anytown.recommend(VILLAGE, config=SAVED / "recommend/settings.toml", jobs=1)
    assert [each.method for each in result.recommendation.candidates] == ["mpc", "setpoints", "affine"]
    # Set points have since come to save more than the MPC that was advised, which saves what it did.
    old_saving = old["comparison"]["baseline"]["saving_share"]
    assert result.fair_comparison.saving_share > old_saving - 0.02
    result = anytown.recommend(VILLAGE, config=SAVED / "recommend/settings.toml", jobs=1, method="mpc")
    assert set(keys(old)) <= set(keys(result.summary()))
    assert result.recommendation.method == old["recommendation"]["method"] == "mpc"
    assert result.fair_comparison.saving_share == pytest.approx(old_saving, abs=0.02)
    assert {"stress.csv", "policy.json", "baseline_days.csv"} <= {each.name for each in result.save("o").iterdir()}


def test_a_recommendations_folder_is_stress_tested_as_it_was(cli):
    shutil.copytree(SAVED / "recommend", "run")
    assert cli("stress", "run", "--fire-flow", "town=300", "--jobs", 1, "--out", "o")[0] == 0
    assert set(keys(saved("stress/summary.json"))) <= set(keys(json.loads(Path("o/summary.json").read_text("utf-8"))))
    old, new = pd.read_csv(SAVED / "stress/stress.csv"), pd.read_csv("o/stress.csv")
    assert new[["case", "controls", "simulated"]].equals(old[["case", "controls", "simulated"]])
    assert new["unmet_m3"].tolist() == pytest.approx(old["unmet_m3"].tolist(), rel=0.02)
    assert new["hours_to_loss"].tolist() == pytest.approx(old["hours_to_loss"].tolist(), abs=0.1, nan_ok=True)
    assert cli("export", "run", "--day", 3)[::2] == (0, "Day 3 is in day-3.inp.\n")


def test_a_schedules_folder_is_repeated_and_validated():
    old = saved("schedule/summary.json")
    found = anytown.schedule(VILLAGE, config=SAVED / "schedule/settings.toml", jobs=1)
    assert set(keys(old)) <= set(keys(found.summary()))
    assert found.cost == pytest.approx(old["cost"], rel=0.02)
    assert list(found.runs) == list(pd.read_csv(SAVED / "schedule/schedule.csv"))
    for policy in (SAVED / "schedule", SAVED / "schedule/schedule.csv"):
        run = anytown.validate(VILLAGE, policy, days=1, temporal=0, spatial=0, baseline=False).validation
        assert run.mean_cost == pytest.approx(old["cost"], rel=0.002)


def test_saved_settings_that_list_every_default_still_leave_the_mode_open():
    assert anytown.run(VILLAGE, config=SAVED / "auto_settings.toml").mode == "injection"


def test_a_sweep_gives_the_table_that_it_gave():
    old = pd.read_csv(SAVED / "sweep/sweep.csv")
    new = anytown.sweep(VILLAGE, {"theta": [0.1, 0.2]}, jobs=1, period_hours=3, days=4)
    assert set(old) <= set(new)
    assert new["mean_cost"].tolist() == pytest.approx(old["mean_cost"].tolist(), rel=0.005)


class NightAndMorning(anytown.Controller):
    """It keeps state, and switches within a period."""

    def __init__(self):
        self.seen = []

    def decide(self, now, names):
        self.seen.append((now.day, now.period, now.elapsed_periods, now.prices(2)["pump"], len(now.past_demands_m3)))
        self.later = [(1800, [False])] if now.period == 2 else []
        return dict.fromkeys(names, now.period in (0, 1, 2, 8, 9, 10, 22, 23))


def test_a_users_controller_runs_and_is_compared():
    controller, settings = NightAndMorning(), {"days": 2, "baseline": False}
    run = anytown.validate(VILLAGE, controller=controller, **settings).validation
    rival = anytown.validate(VILLAGE, controller=anytown.OwnControls(), **settings).validation
    assert run.pump_runs[["start_h", "stop_h"]].to_numpy().tolist() == 2 * [[0, 2.5], [8, 11], [22, 24]]
    assert controller.seen[35] == (2, 11, 35, pytest.approx([0.1, 0.3]), 35)
    against = anytown.Comparison(run, rival, 0.0)
    assert against.saving == pytest.approx(rival.mean_cost - run.mean_cost)
    assert (against.better, against.as_safe, against.days) == (True, True, 2)
    assert set(saved("recommend/summary.json")["comparison"]["baseline"]) <= set(against.summary())
