import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

from networks import InputError
from synthesis import Box, Policy, Source, one_tank_model, read_model, solve_policy
from tests.support import paper_model
from tests.synthesis.models import follow

NOMINAL = paper_model().demand_m3[:, 0]


@cache
def policy(lag=1, cyclic=True):
    return solve_policy(paper_model(), Box(0.2 if lag < 3 else 0.1), lag=lag, cyclic=cyclic)


@given(st.sampled_from([1, 2, 4]), st.lists(st.sampled_from([-1, 1]), min_size=96, max_size=96))
def test_the_guarantee_holds_day_after_day(lag, signs):
    flows, volumes, departures = follow(policy(lag), np.tile(NOMINAL, 4) * (1 + policy(lag).theta * np.array(signs)))
    assert not departures.any()
    assert 1800 - 1e-4 <= volumes.min() <= volumes.max() <= 6560 + 1e-4
    daily_costs = flows.reshape(4, 24) @ paper_model().cost[:, 0]
    assert daily_costs[1:].max() <= policy(lag).worst_cost + 1e-4


@pytest.mark.parametrize("lag", [1, 2, 4])
@pytest.mark.parametrize("period", [3, 22, 23, 30])
def test_a_demand_moves_no_flow_before_the_lag_has_passed(lag, period):
    demands = np.tile(NOMINAL, 3)
    burst = demands + 3000 * (np.arange(72) == period)
    moved = np.flatnonzero(np.abs(follow(policy(lag), demands)[0] - follow(policy(lag), burst)[0]) > 1e-6)
    assert moved[0] >= period + lag


@pytest.mark.parametrize("lag", [1, 4])
@pytest.mark.parametrize("factor", [0, 2.5])
def test_it_finds_its_way_back_after_demands_outside_the_set(lag, factor):
    demands = np.tile(NOMINAL, 4)
    demands[40:48] *= factor
    flows, volumes, departures = follow(policy(lag), demands)
    assert departures[40:72].any()
    assert not departures[72:].any()
    assert volumes[-1] == pytest.approx(policy(lag).rule.opening.centre_m3[0])
    assert 0 <= flows.min() <= flows.max() <= 5000
    assert flows.reshape(4, 24).sum(axis=1).max() <= 50_000 + 1e-6


def test_the_safeguard_takes_the_cheapest_source_that_has_room():
    sources = [Source("dear", 5, 100), Source("cheap", 1, 30, max_total_m3=45)]
    found = solve_policy(one_tank_model([20, 20], sources, min_m3=0, max_m3=0, initial_m3=0), Box(0), cyclic=False)
    assert found.next_flows([35]) == pytest.approx({"dear": 10, "cheap": 25})


def test_next_flows():
    assert policy(2).next_flows([1000, np.nan]) == policy(2).next_flows([1000, 5])
    with pytest.raises(InputError, match="finite"):
        policy(2).next_flows([np.nan, 1000])
    with pytest.raises(InputError, match="ends after 24"):
        policy(1, False).next_flows(NOMINAL)


def test_the_check_catches_each_kind_of_violation():
    good = policy()
    rule, model = good.rule, good.model
    peeking = rule.demand_gains.copy()
    peeking[5, 0, 5, 0] = 1e-9
    assert good.violations == ()
    for bad, words in [
        (replace(good, demands=Box(0.21)), "minimum volume"),
        (replace(good, rule=replace(rule, nominal=rule.nominal + 1)), "maximum volume"),
        (replace(good, rule=replace(rule, nominal=rule.nominal + (np.arange(24) == 23)[:, None])), "closing band"),
        (replace(good, rule=replace(rule, demand_gains=peeking)), "lag"),
        (replace(good, model=replace(model, control_max=model.control_max - 3000)), "capacity"),
        (replace(good, model=replace(model, control_min=model.control_min + 400)), "least flow"),
        (replace(good, model=replace(model, limits=(replace(model.limits[0], bounds=np.array([4e4])),))), "supply"),
        (replace(good, lead_in=replace(good.lead_in, nominal=good.lead_in.nominal - 9)), "first day"),
    ]:
        assert words in " ".join(bad.violations)


def test_a_saved_policy_is_the_same_policy():
    policy(2).save("policy.json")
    loaded, past = Policy.load("policy.json"), np.tile(NOMINAL, 2)[:30] * 1.1
    assert (loaded.worst_cost, loaded.next_flows(past)) == (policy(2).worst_cost, policy(2).next_flows(past))
    assert json.loads(Path("policy.json").read_text())["format"] == 1


def test_a_policy_of_format_1_opens():
    """Two periods of 100 m³: 150 m³/h first, then 70 + d₁ − 100."""
    loaded = Policy.load(Path(__file__).with_name("policy_format_1.json"))
    assert (loaded.worst_cost, loaded.next_flows([110])["s"]) == pytest.approx((420, 80))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda table: table.pop("rule"), "'rule' is missing"),
        (lambda table: table.update(format=2), "Upgrade"),
        (lambda table: table.update(kind="summary"), "not a policy"),
        (lambda table: table.update(lag=0), "lag should"),
        (lambda table: table.update(lag=3), "lag does not allow"),
        (lambda table: table.update(model=[]), "damaged"),
        (lambda table: table["rule"]["nominal"].pop(), "shape"),
        (lambda table: table["uncertainty"].update(theta=0.3), "guarantee"),
    ],
)
def test_a_damaged_policy_is_refused(damage, words):
    path = Path("policy.json")
    policy().save(path)
    table = json.loads(path.read_text())
    damage(table)
    path.write_text(json.dumps(table))
    with pytest.raises(InputError, match=f"policy.json.*{words}"):
        Policy.load(path)


MODEL = """period_hours = 2
demand = [10, 20]
[tank]
min = 1
max = [50, 40]
initial = 5
[[source]]
cost = [0.5, 1]
max_flow = 30
max_total = 99
"""


def test_a_model_by_hand():
    Path("m.toml").write_text(MODEL, encoding="utf-16")
    model = read_model("m.toml")
    assert (model.cost.ravel().tolist(), model.volume_max_m3.ravel().tolist()) == ([1, 2], [50, 40])
    assert (model.B.ravel().tolist(), model.limits[0].bounds.tolist()) == ([2, 2], [99])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0.5, 1]", "[0.5, 1, 2]", r"source\[1\].cost has 3 values"),
        ("max_flow", "max_flwo", "Did you mean max_flow"),
        ("min = 1", "min = 45", "tank.min is above tank.max in period 2"),
        ("[10, 20]", "[10, -20]", r"demand\[2\] is -20"),
        ("[10, 20]", "[]", "demand has 0 values"),
        ("initial = 5", "initial = 500", "tank.initial"),
        ("initial = 5", 'initial = "5"', "tank.initial"),
        ("initial = 5", "initial = 5,5", "line 6"),
    ],
)
def test_a_faulty_model(old, new, words):
    Path("m.toml").write_text(MODEL.replace(old, new))
    with pytest.raises(InputError, match=f"m.toml.*{words}"):
        read_model("m.toml")
