import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from networks import InputError
from synthesis import Box, Budget, Ellipsoid, Limit, LinearModel, PeriodBox, Policy, solve_policy
from synthesis.robust.relaxed import solve_tolerant
from tests.support import paper_model
from tests.synthesis.models import zones


def apart(room_m3, pump_m3, periods=4):
    """Stores that have nothing to do with each other, each with one pump and a demand of 100 m³ a period."""
    each = np.ones((periods, len(room_m3)))
    names = tuple(map(str, range(len(room_m3))))
    return LinearModel(
        period_hours=24 / periods,
        stores=names,
        controls=names,
        A=np.eye(len(names)),
        B=np.tile(np.diag(pump_m3), (periods, 1, 1)),
        E=np.eye(len(names)),
        c=0 * each,
        demand_m3=100 * each,
        cost=each,
        control_min=0 * each,
        control_max=each,
        volume_min_m3=0 * each,
        volume_max_m3=each * room_m3,
        initial_m3=np.divide(room_m3, 2),
    )


@pytest.mark.parametrize("memory", [None, 1, 2])
def test_each_store_gets_what_it_can_take(memory):
    """A tank must hold twice a period's error and swing; a pump must meet the most that is drawn day after day."""
    model = apart([100, 30, 6, 1000, 100, 100], [200, 200, 200, 110, 90, 200])
    policy = solve_tolerant(model, Box(0.2), error_m3=[5] * 6, scales=[1, 1, 1, 1, 1, 0.5], memory=memory or 4)
    assert policy.guaranteed_theta == pytest.approx([0.2, 0.1, None, 0.05, None, 0.1], abs=3e-4)
    assert policy.guaranteed_share == pytest.approx([1, 0.5, None, 0.25, None, 1], abs=1.1e-3)
    assert policy.memory == memory
    volumes = policy.certificate.volumes_m3
    assert volumes.high[:, 2] - volumes.low[:, 2] == pytest.approx(10, abs=0.21)
    assert (np.abs(volumes.nominal[:, 2] - 3) < 3.11).all()
    assert policy.rule.nominal[:, 4] == pytest.approx(1, abs=1e-4)  # short by 10 m³ a period, and no more


def test_stores_share_a_pump_fairly():
    """One pump of 220 m³ serves either store, so 20 m³ are left for swings of 20 m³ each."""
    model = apart([500, 500], [220, 220])
    model = replace(model, limits=(Limit("pump", np.ones((4, 2)), np.ones(4)),))
    assert solve_tolerant(model, Box(0.2), error_m3=[0, 0]).guaranteed_share == pytest.approx([0.5, 0.5], abs=2e-3)


def test_a_hopeless_store_does_not_sink_the_store_that_feeds_it():
    model = replace(apart([200, 1], [300, 300]), A=[[0.9, 0], [0.1, 1]])
    assert solve_tolerant(model, Box(0.2), error_m3=[5, 5]).guaranteed_share == (1, None)


def test_a_store_is_guaranteed_only_if_all_that_it_draws_on_is():
    """Pumps lift from store 1 into 2 and from 2 into 3. Store 1 is too small for its error, and 0 stands apart."""
    model = apart([500, 1, 500, 500], [900] * 4)
    model = replace(model, B=900 * (np.eye(4) - np.diag([0, 1, 1], 1)))
    policy = solve_tolerant(model, Box(0.2), error_m3=5)
    assert policy.guaranteed_theta == (0.2, None, None, None)
    assert policy.unguaranteed["3"] == "it draws on 2, which has none"


def test_limits_that_cross_are_eased():
    model = apart([100, 100], [200, 200])
    model = replace(model, volume_min_m3=model.volume_min_m3 + np.array([0, 120]))
    assert solve_tolerant(model, Box(0.2), error_m3=[1, 1]).guaranteed_share == (1, None)


@pytest.mark.parametrize(("lag", "memory"), [(1, 1), (1, 3), (3, 3), (2, 5)])
@pytest.mark.parametrize("cyclic", [False, True])
def test_one_tank_loses_nothing_by_a_short_memory_and_error_widens_the_box(lag, memory, cyclic):
    model = paper_model()
    options = {"lag": lag, "cyclic": cyclic}
    short = solve_tolerant(model, Box(0.1), error_m3=[40], memory=memory, **options)
    whole = solve_policy(model, PeriodBox(0.1 + 40 / model.demand_m3[:, 0]), **options)
    assert (short.worst_cost, short.expected_cost) == pytest.approx((whole.worst_cost, whole.expected_cost))


CORRELATION = 0.6 ** np.abs(np.subtract.outer(range(6), range(6)))
SETS = {
    "box": Box(0.3),
    "period box": PeriodBox(np.linspace(0, 0.4, 6)),
    "budget": Budget([0.3] * 6, 2.5),
    "ellipsoid": Ellipsoid(0.15**2 * CORRELATION, 2),
}


@cache
def tight(kind, memory, lag=1):
    model = zones(2, combinations=2, periods=6, hours_stored=4.5, peak_price=0.3)
    return solve_tolerant(model, SETS[kind], error_m3=[4] * 4, scales=[1, 2, 1, 2], memory=memory, lag=lag)


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize(("memory", "lag"), [(None, 1), (1, 1), (3, 2)])
def test_what_is_claimed_holds_day_after_day(kind, memory, lag):
    policy, random = tight(kind, memory, lag), np.random.default_rng(0)
    model, rule, demands = policy.model, policy.rule, policy.demands
    sizes = np.array(policy.guaranteed_theta) / demands.theta
    assert 0 < min(policy.guaranteed_share) < 1
    volume = rule.opening.high_m3
    for _ in range(200):
        errors = random.choice([-1, 1], (4, 6)) * demands.radius_m3(np.ones(6))
        while not (inside := demands.contains(errors)).all():
            errors[~inside] *= 0.98
        deviation = errors.T * sizes * model.demand_m3 + 4 * np.sign(errors.T)
        offset = volume - rule.opening.centre_m3
        controls = rule.nominal + np.tensordot(rule.demand_gains, deviation) + rule.opening_gains @ offset
        for t in range(6):
            volume = model.A @ volume + model.B[t] @ controls[t] - model.demand_m3[t] - deviation[t] + model.c[t]
            assert (volume > -1e-3).all()
            assert (volume < model.volume_max_m3[t] + 1e-3).all()
        assert controls.min() > -1e-6
        assert controls.reshape(6, 2, 2).sum(axis=2).max() < 1 + 1e-6
        peak_kw = (model.peak_charges[0].power_kw * controls).sum(axis=1).max()
        assert (model.cost * controls).sum() + 0.3 * peak_kw < policy.worst_cost + 1e-4


def test_a_smaller_set_leaves_larger_shares():
    box, budget, ellipsoid = (sum(tight(kind, None, 1).guaranteed_share) for kind in ("box", "budget", "ellipsoid"))
    assert min(budget, ellipsoid) > box + 0.1


@pytest.mark.parametrize("kind", SETS)
def test_it_is_saved_and_checked_again(kind):
    policy, path = tight(kind, 1), Path("policy.json")
    policy.save(path)
    loaded, table = Policy.load(path), json.loads(path.read_text())
    assert (loaded.worst_cost, loaded.guaranteed_theta, loaded.memory) == (
        policy.worst_cost,
        policy.guaranteed_theta,
        1,
    )
    assert len(table["rule"]["demand_gains"]["values"]) < policy.rule.demand_gains.size / 2
    table["tolerance"]["shares"] = [1] * 4
    path.write_text(json.dumps(table))
    with pytest.raises(InputError, match="guarantee"):
        Policy.load(path)


def test_a_large_model_gets_a_short_memory():
    model = zones(4, combinations=6)
    policy = solve_tolerant(model, Box(0.2), error_m3=0.005 * model.volume_max_m3[0])
    assert (policy.memory, policy.guaranteed_share) == (1, (1,) * 8)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"E": [[2]]}, {}, "one demand for each store"),
        ({"A": [[-9]]}, {}, "multiplies a departure"),
        ({"control_min": np.full((4, 1), 2)}, {}, "contradict"),
        ({}, {"error_m3": [np.nan]}, "finite"),
        ({}, {"scales": [-1]}, "from 0 up"),
        ({}, {"lag": 2, "memory": 1}, "at least the lag"),
    ],
)
def test_bad_input(changes, options, words):
    with pytest.raises(InputError, match=words):
        solve_tolerant(replace(apart([100], [200]), **changes), Box(0.2), **{"error_m3": [1], **options})
