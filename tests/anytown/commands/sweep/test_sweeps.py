import json
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import anytown
from anytown import InputError


def test_a_cell_is_the_run_with_its_settings_and_one_without_a_policy_is_a_row():
    table = anytown.sweep(
        vary={"network": ["net1", "net3"], "theta": [0.1, 0.9], "seed": [0, 1]}, days=4, jobs=1, mode="injection"
    )
    assert table["status"].tolist() == ["ok"] * 2 + ["infeasible"] * 2 + ["unfit"] * 4
    assert table["mean_cost"][1] == pytest.approx(anytown.run("net1", theta=0.1, seed=1, days=4).validation.mean_cost)
    assert 0.1 < table["largest_theta"][2] < 0.9
    assert "River" in table["reason"][4]
    assert table["failure_rate_high"][0] == pytest.approx(1 - 0.025 ** (1 / 4))


def test_policies_are_compared_day_by_day_on_the_same_demands():
    settings = {"days": 12, "continuous": False}
    table = anytown.sweep(vary={"seed": [0, 1], "lag": [1, 2]}, jobs=1, **settings)
    assert table["compared_with"].tolist() == [pd.NA, 1, pd.NA, 3]
    costs = [anytown.run(lag=lag, **settings).validation.daily["cost"] for lag in (2, 1)]
    interval = table.loc[1, ["cost_difference_low", "cost_difference_high"]].tolist()
    assert interval == pytest.approx(list(stats.ttest_rel(*costs).confidence_interval()))
    assert anytown.sweep(vary={"theta": [0.1, 0.2]}, days=2, jobs=1)["compared_with"].isna().all()


def test_on_the_linear_model_the_mean_is_the_expected_cost_and_above_the_ideal():
    row = anytown.sweep(vary={"lag": [2]}, on="model", days=60, cyclic=False).iloc[0]
    assert row["mean_cost_low"] < row["expected_cost"] < row["mean_cost_high"]
    assert (row["cost_over_ideal_low"] > 0, row["failed_days"], row["max_cost"] <= row["worst_cost"]) == (True, 0, True)


def test_the_command_varies_nested_settings_and_files(cli, inp):
    for name, price in (("a.csv", 1), ("b.csv", 2)):
        Path(name).write_text(f"start,price\n0,{price}\n")
    vary = ("--vary", "tariff=a.csv,b.csv", "--vary", "stations.pump.efficiency=0.4,0.8", "--vary", "lag=1,none")
    code, out, _ = cli("sweep", inp(), *vary, "--days", 2, "--jobs", 1, "--out", "o", "--json")
    table = pd.read_csv("o/sweep.csv").query("status == 'ok'")
    assert (table["expected_cost"] / table["expected_cost"].iloc[0]).tolist() == pytest.approx([1, 0.5, 2, 1])
    assert (code, len(json.loads(out)["cells"]), Path("o/sweep.png").exists()) == (0, 8, True)


def test_saved_cells_are_used_and_damaged_ones_computed_again(inp):
    path, seen = inp(), []
    call = {"vary": {"seed": range(3)}, "days": 2, "jobs": 1, "out": "o"}
    first = anytown.sweep(path, **call)
    cut, edited, _ = sorted(Path("o/cells").iterdir())
    cut.write_text(cut.read_text()[:99])
    edited.write_text(edited.read_text().replace('"failed_days": 0', '"failed_days": 1'))
    assert anytown.sweep(path, **call, progress=lambda done, _: seen.append(done)).equals(first)
    assert seen == [1, 2, 3]


@pytest.mark.parametrize("change", ["setting", "network", "tariff"])
def test_changed_inputs_are_not_mixed_with_old_results(inp, change):
    path, tariff = inp(), Path("t.csv")
    tariff.write_text("start,price\n0,1\n")
    call = {"vary": {"seed": [0, 1]}, "days": 2, "jobs": 1, "tariff": tariff}
    old = anytown.sweep(path, **call, out="o")
    before = {file: file.read_bytes() for file in Path("o").rglob("*.*")}
    if change == "setting":
        call["days"] = 3
    elif change == "network":
        path.write_text(path.read_text().replace("town 20 100", "town 20 90"))
    else:
        tariff.write_text("start,price\n0,2\n")
    with pytest.raises(InputError, match="other inputs"):
        anytown.sweep(path, **call, out="o")
    assert {file: file.read_bytes() for file in Path("o").rglob("*.*")} == before
    new = anytown.sweep(path, **call, out="o", overwrite=True)
    assert (new.equals(anytown.sweep(path, **call)), new.equals(old)) == (True, False)
    assert len(list(Path("o/cells").iterdir())) == 2


def test_the_breaking_point_is_the_least_size_that_fails():
    settings = {"days": 20, "shock_prob": 0.3}
    found = anytown.breaking_point(step=0.1, jobs=1, **settings)
    failed = [
        anytown.run(shock_size=at / 10, baseline=False, **settings).validation.failed_days > 0 for at in range(11)
    ]
    assert found.shock_size == failed.index(True) / 10
    assert 0.2 < found.curtailed_from <= found.shock_size


def test_a_saved_policy_that_never_breaks(cli, inp):
    path = inp(TANKS="tower 40 3 1 5 60 0")
    anytown.solve(path).policy.save("p.json")
    _, out, _ = cli("breaking-point", path, "--policy", "p.json", "--step", 0.5, "--days", 3, "--jobs", 1, "--json")
    assert (json.loads(out)["shock_size"], json.loads(out)["shock_prob"]) == (None, 0.1)


def test_a_day_on_the_model_pays_for_its_peak_power(inp):
    network = inp(more_ENERGY="Demand Charge 5")
    row = anytown.sweep(network, {"theta": [0.0]}, on="model", days=2, jobs=1).iloc[0]
    assert row["mean_cost"] == pytest.approx(row["expected_cost"])
    assert row["cost_over_ideal"] == pytest.approx(0, abs=1e-4)


def test_saved_cells_without_a_baseline_do_not_stand_in_for_those_with_one():
    options = {"vary": {"seed": [0]}, "days": 2, "jobs": 1, "out": "grid", "overwrite": True}
    assert "baseline_mean_cost" not in anytown.sweep(**options)
    assert anytown.sweep(**options, baseline=True)["baseline_mean_cost"][0] > 0


def test_cells_are_not_compared_where_a_zone_meets_other_demands(inp):
    settings = {"zone_theta": {"tower": 0.1}, "temporal": 0.1, "trials": False, "days": 2, "jobs": 1}
    table = anytown.sweep(inp(), {"theta": [0.1, 0.2], "max_starts": [3, 4]}, **settings)
    assert table["compared_with"].tolist() == [pd.NA, 1, pd.NA, 3]


def test_the_way_to_read_a_tariff_can_be_varied_only_with_its_file():
    Path("prices.csv").write_text("start,low (EUR/kWh),high (EUR/kWh)\n00:00,0.1,0.2\n12:00,0.3,0.6\n")
    columns, options = {"price_column": ["low", "high"]}, {"on": "model", "days": 2, "jobs": 1}
    with pytest.raises(InputError, match="price_column"):
        anytown.sweep(vary=columns, tariff="prices.csv", price_column="low", **options)
    low, high = anytown.sweep(vary={"tariff": ["prices.csv"], **columns}, **options)["expected_cost"]
    assert high == pytest.approx(2 * low)
