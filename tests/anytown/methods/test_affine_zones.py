"""The affine rule on a chain of three zones, in EPANET: its guarantee, its recovery, and what it leaves alone."""

import math
from pathlib import Path

import pytest

import anytown
from synthesis.affine.controller import RuleSwitcher
from synthesis.mpc.parameters import MpcParameters
from tests.support import LEVEL_CONTROLS, village

CONTROLS = f"""{LEVEL_CONTROLS}
LINK booster OPEN IF NODE top BELOW 2
LINK booster CLOSED IF NODE top ABOVE 4
LINK lift OPEN IF NODE peak BELOW 2
LINK lift CLOSED IF NODE peak ABOVE 4"""
STORES = ("tower", "top", "peak")


def chain(peak_m2=40.0):
    """The village's tower feeds the tank on a hill, and that feeds one on a ridge."""
    return village(
        more_JUNCTIONS="hill 50 20\nridge 80 10",
        more_TANKS=f"top 70 3 1 5 {math.sqrt(400 / math.pi)} 0\npeak 100 3 1 5 {math.sqrt(4 * peak_m2 / math.pi)} 0",
        more_PIPES="climb hill top 100 300 130\nascent ridge peak 100 200 130",
        more_PUMPS="booster town hill HEAD small\nlift hill ridge HEAD tiny",
        more_CURVES="small 80 30\ntiny 30 30",
        CONTROLS=CONTROLS,
    )


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = tmp_path_factory.mktemp("chain") / "chain.inp"
    path.write_text(chain(), encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("analysis.tuning.trials._MOST_DAYS", 7)
        return path, anytown.solve(path, method="affine").policy


@pytest.fixture
def brief_trials(monkeypatch):
    monkeypatch.setattr("analysis.tuning.trials._MOST_DAYS", 4)
    monkeypatch.setattr("anytown.methods.mpc.MpcMethod.parameters", MpcParameters(trials=3))


def emptied(result):
    return {event.element for event in result.validation.log if event.kind == "tank_empty"}


def test_no_guaranteed_store_runs_empty_with_demand_at_the_edges_of_the_set(solved):
    result = anytown.validate(*solved, days=30, shock_prob=1, shock_size=0.2, spatial=0, baseline=False)
    assert result.summary()["policy"]["guaranteed_theta"] == dict.fromkeys(STORES, 0.2)
    assert (emptied(result), result.validation.failed_days) == (set(), 0)


def test_the_pumps_recover_stores_from_demand_beyond_the_set(solved):
    """Demand is 40 % higher for good, which is twice what the rule was solved for."""
    path, policy = solved
    Path("grown.inp").write_text(chain().replace("Units CMH", "Units CMH\nDemand Multiplier 1.4"), encoding="utf-8")
    grown, usual = (anytown.validate(inp, policy, days=10, baseline=False) for inp in ("grown.inp", path))
    assert emptied(grown) == set()
    assert grown.validation.mean_cost > 1.3 * usual.validation.mean_cost


def test_the_audit_withdraws_a_guarantee_that_epanet_contradicts(solved, monkeypatch):
    """The booster is made deaf to the rule, so the hill runs dry, and the ridge has nothing to rely on."""
    deliver = RuleSwitcher._deliver

    def but_the_booster(self, group, *rest):
        if "booster" not in self.model.groups[group].pumps:
            deliver(self, group, *rest)

    monkeypatch.setattr(RuleSwitcher, "_deliver", but_the_booster)
    result = anytown.validate(*solved, days=3, baseline=False)
    assert result.policy.guaranteed_theta == (0.2, None, None)
    assert result.policy.unguaranteed["top"].startswith("it ran empty in EPANET on")
    assert "although demand was inside the set" in " ".join(str(result).split())
    result.policy.save("policy.json")
    assert anytown.Policy.load("policy.json").unguaranteed == result.policy.unguaranteed
    beyond = anytown.validate(*solved, days=3, temporal=0.6, baseline=False)
    assert ("top" in emptied(beyond), beyond.policy.guaranteed_theta) == (True, (0.2, 0.2, 0.2))


def test_a_store_that_draws_on_a_tank_left_to_its_own_controls_has_no_guarantee(solved):
    policy = anytown.solve(solved[0], method="affine", keep_controls=["booster"], trials=False).policy
    assert policy.unguaranteed == {"peak": "it draws on tank top, which the policy does not control"}


@pytest.mark.usefixtures("brief_trials")
def test_a_zone_in_which_the_rule_fails_keeps_its_own_controls():
    """The ridge's tank holds an hour and a half of demand, which four starts a day cannot serve."""
    Path("small.inp").write_text(chain(peak_m2=4), encoding="utf-8")
    result = anytown.run("small.inp", method="affine", days=5)
    assert result.measured["unscheduled"] == {"lift": "the affine rule does not hold in its zone"}
    assert set(result.policy.design.model.pumps) == {"pump", "booster"}
    assert (result.validation.failed_days, result.comparison.saving_share > 0) == (0, True)


@pytest.mark.usefixtures("brief_trials")
def test_a_rule_that_fails_where_own_controls_hold_is_refused_beforehand():
    Path("small.inp").write_text(chain(peak_m2=4), encoding="utf-8")
    with pytest.raises(anytown.NoPolicyError, match=r"It failed on \d+ days? of 16 .* own controls held"):
        anytown.solve("small.inp", method="affine", keep_controls=["pump", "booster"])


@pytest.mark.usefixtures("brief_trials")
def test_a_policy_that_failed_its_trials_claims_no_guarantee(inp):
    """The town has 24.5 m only while its tank is nearly full, and the INP has no controls to fall back on."""
    policy = anytown.solve(inp(), method="affine", min_pressure={"town": 24.5}).policy
    assert policy.guaranteed_theta == (None,)
    assert "the policy failed on" in policy.unguaranteed["tower"]
