import json
from pathlib import Path

import pytest

import anytown
from anytown import InputError, PumpOutage
from anytown.commands.recommend import choice as recommending
from anytown.commands.recommend.advice import Candidate
from tests.support import LEVEL_CONTROLS

QUICK = {"effort": 60, "days": 20, "jobs": 1}
pytestmark = pytest.mark.usefixtures("short_trials")


def test_the_cheapest_that_holds_is_recommended_with_set_points_beside_it(inp, cli):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    before = path.read_bytes()
    status, out, _ = cli("recommend", path, "--effort", 60, "--days", 20, "--jobs", 1, "--json", "--out", "o")
    summary = json.loads(out)
    advice, against = summary["recommendation"], summary["comparison"]["baseline"]
    mpc, affine, setpoints = advice["candidates"]
    assert (status, advice["method"], summary["method"], path.read_bytes()) == (0, "mpc", "mpc", before)
    assert (mpc["rejected"], setpoints["rejected"][:19]) == (None, "It holds, but saves")
    assert mpc["saving_share"] > affine["saving_share"] > 0
    assert mpc["saving_share"] > setpoints["saving_share"] + 0.02 > 0.1
    assert anytown.Policy.load("o/alternative_policy.json").tuned == ["pump"]
    assert (against["better"], against["same_service"]) == (True, True)
    assert against["net_cost"] != mpc["net_cost"]  # the choice had demands of its own
    assert advice["yearly_saving"]["total"] == pytest.approx(365 * against["saving"])
    assert summary["water_age"]["today"]["tanks_h"]["tower"] > 5
    assert {"setpoints.csv", "controls.inp", "stress.csv", "setpoints.png"} <= {
        each.name for each in Path("o").iterdir()
    }
    stressed = anytown.stress("o", jobs=1).summary()
    assert stressed["stress"] == summary["stress"]


@pytest.mark.parametrize(("mpc_saves", "first"), [(0.119, "setpoints"), (0.121, "mpc")])
def test_a_computer_must_gain_two_points(mpc_saves, first):
    candidates = [Candidate("mpc", "", saving_share=mpc_saves), Candidate("setpoints", "", saving_share=0.1)]
    assert min(candidates, key=recommending._preference).method == first


def test_with_nothing_to_gain_the_present_controls_are_kept(inp):
    result = anytown.recommend(
        inp(CONTROLS=LEVEL_CONTROLS, ENERGY=""), method="setpoints", tariff={"start_hours": [0], "prices": [0]}, **QUICK
    )
    assert (result.recommendation.method, result.policy) == (None, None)
    assert result.verdict[0].startswith("Keep the present controls")
    assert "saved nothing" in result.verdict[1]


def test_a_choice_that_the_validation_contradicts_is_withdrawn(inp, monkeypatch):
    # Only the validation meets the outage. It begins when the set points have let the tower fall, and today's have not.
    choice_setup = recommending._choice_setup
    monkeypatch.setattr(
        recommending, "_choice_setup", lambda case, controller: choice_setup(case.changing(disturbances=()), controller)
    )
    high = LEVEL_CONTROLS.replace("BELOW 2", "BELOW 4").replace("4.5", "4.9")
    outage = PumpOutage(start_h=24 * 10, hours=11)
    result = anytown.recommend(inp(CONTROLS=high), method="setpoints", disturbances=[outage], **QUICK)
    assert (result.recommendation.method, result.recommendation.withdrawn) == (None, ("setpoints",))
    assert "withdrawn" in result.verdict[1]
    assert "failed on 1 of 20 days" in result.verdict[1]
    assert not {"controls.inp", "setpoints.csv", "policy.json"} & {each.name for each in result.save("o").iterdir()}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"CURVES": "curve 40 33"}, "cannot supply its own demand"),
        ({"TANKS": "", "PIPES": "main outlet town 100 600 130"}, "no tank"),
    ],
)
def test_a_network_that_gives_no_choice_gets_its_reason(inp, changes, reason):
    result = anytown.recommend(inp(**changes), **QUICK)
    assert (result.recommendation.method, result.recommendation.candidates) == (None, ())
    assert reason in result.verdict[1]


def test_what_cannot_be_tried_is_refused_at_once(inp):
    for settings, problem in (
        ({"mode": "injection"}, "Leave out mode"),
        ({"fire_flow": {"nowhere": 10}}, "no junction 'nowhere'"),
        ({"variable_speed": {"pmup": (0.7, 1)}}, "variable_speed: .* has no pump 'pmup'"),
        ({"max_power_kw": [50, 60]}, "max_power_kw needs one value"),
        ({"period_hours": 1 / 30, "method": "mpc"}, "Raise period_hours"),
        ({"method": "magic"}, "Name one of: mpc, setpoints"),
    ):
        with pytest.raises(InputError, match=problem):
            anytown.recommend(inp(CONTROLS=LEVEL_CONTROLS), **QUICK, **settings)
