"""The robust affine rule on real pumps, in EPANET."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import anytown
from anytown import InputError
from synthesis.affine.controller import periods_within
from tests.support import HILL, LEVEL_CONTROLS, village

CONTROLS = f"{LEVEL_CONTROLS}\nLINK booster OPEN IF NODE top BELOW 2\nLINK booster CLOSED IF NODE top ABOVE 4"


@pytest.fixture(scope="module")
def two_zones(tmp_path_factory):
    path = tmp_path_factory.mktemp("affine") / "village.inp"
    path.write_text(village(**HILL, CONTROLS=CONTROLS), encoding="utf-8")
    return path, anytown.run(path, method="affine", days=30)


def test_it_runs_two_zones_within_their_limits_and_saves(two_zones):
    _, result = two_zones
    run = result.validation
    assert (result.summary()["method"], result.policy.guaranteed_theta) == ("affine", (0.2, 0.2))
    assert (run.failed_days, run.max_starts <= 4, result.comparison.better) == (0, True, True)
    assert run.mean_cost == pytest.approx(result.policy.expected_cost, rel=0.1)


def test_it_solves_nothing_while_it_runs(two_zones, monkeypatch):
    path, result = two_zones
    result.policy.save("policy.json")
    monkeypatch.delattr("highspy.Highs")
    again = anytown.validate(path, "policy.json", days=5, baseline=False).validation
    assert again.daily["cost"].tolist() == pytest.approx(result.validation.daily["cost"][:5].tolist())


def test_the_lp_leaves_room_for_the_ripple(two_zones):
    policy = two_zones[1].policy
    volumes_m3, ripple_m3 = policy.certificate.volumes_m3, policy.ripple_m3.sum(axis=1)
    assert ripple_m3.min() > 10
    assert (volumes_m3.low >= policy.design.min_m3 + ripple_m3 - 1e-3).all()
    assert (volumes_m3.high <= policy.design.max_m3 - ripple_m3 + 1e-3).all()


def test_a_backlog_lasts_until_it_reaches_the_ripple():
    """From 0.5, at +0.2 a period it takes 2.5 periods to reach 1, and at −0.4 it takes 3.75 to reach −1."""
    rates = np.tile([[0.2], [-0.4], [0.0]], (6, 1, 1))
    assert periods_within(np.array([0.5]), rates, 0) == pytest.approx([2.5, 3.75, 6])


def test_next_gives_the_switching_of_the_validation(two_zones):
    result = two_zones[1]
    run = result.validation
    on = run.pump_runs.query("day == 2 and pump == 'pump' and start_h % 1 > 0").iloc[0]
    hour = int(on.start_h)
    pd.concat([run.tank_levels_m.iloc[: 25 + hour], run.flows_m3h.iloc[: 24 + hour]], axis=1).to_csv("readings.csv")
    setting = anytown.next_setting(result.policy, "readings.csv")
    assert setting.runs["pump"][-1][0] == f"{hour:02}:{round(60 * (on.start_h - hour)):02}"


def test_a_damaged_ripple_is_refused(two_zones):
    two_zones[1].policy.save("policy.json")
    table = json.loads(Path("policy.json").read_text(encoding="utf-8"))
    Path("policy.json").write_text(json.dumps(table | {"ripple_m3": [[0, 0], [0, 0]]}), encoding="utf-8")
    with pytest.raises(InputError, match=r"policy\.json.*ripple_m3"):
        anytown.Policy.load("policy.json")


@pytest.mark.usefixtures("short_trials")
def test_a_sweep_compares_the_methods_on_the_same_demands(inp):
    methods = ["affine", "mpc", "setpoints"]
    table = anytown.sweep(inp(CONTROLS=LEVEL_CONTROLS), {"method": methods}, days=10, effort=30, jobs=1)
    assert table["method"].tolist() == methods
    assert table["failed_days"].tolist() == [0, 0, 0]
    others = table.iloc[1:]
    assert others["cost_difference"].tolist() == pytest.approx((others["mean_cost"] - table["mean_cost"][0]).tolist())
    assert (others["cost_difference_low"] < others["cost_difference_high"]).all()
