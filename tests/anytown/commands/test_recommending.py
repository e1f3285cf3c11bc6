import json
import re
from pathlib import Path

import pytest

import anytown
from anytown import InputError, PumpOutage
from anytown.commands.recommend.advice import Candidate
from anytown.commands.recommend.contest import Contest, Entry
from anytown.commands.recommend.entries import Entries, preference
from tests.support import LEVEL_CONTROLS

QUICK = {"effort": 60, "days": 20, "jobs": 1}
SET_POINTS = {"method": "setpoints", "water_age": False, "max_starts": 6, **QUICK}
HIGH_LEVELS = LEVEL_CONTROLS.replace("BELOW 2", "BELOW 3.4").replace("4.5", "4.9")
pytestmark = pytest.mark.usefixtures("short_trials")


def sentences(verdict):
    return len(re.findall(r"\.(?: [A-Z]|$)", " ".join(verdict)))


def test_the_cheapest_that_holds_is_recommended_beside_the_simple_rule_and_the_ceiling(inp, cli):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    before = path.read_bytes()
    status, out, _ = cli("recommend", path, "--effort", 60, "--days", 20, "--jobs", 1, "--json", "--out", "o")
    summary = json.loads(out)
    advice, against = summary["recommendation"], summary["comparison"]["baseline"]
    chosen = next(each for each in advice["candidates"] if not each["rejected"])
    assert (status, advice["method"], summary["method"]) == (0, "setpoints", chosen["method"])
    assert path.read_bytes() == before
    assert advice["ceiling_share"] > chosen["saving_share"] >= advice["simple_rule"]["saving_share"] > 0.2
    # On paper, 2,400 m³ are lifted by 32 m at 80 % for 0.1 a kWh, which is 26.1 a day.
    assert advice["today"]["net_cost"] * (1 - advice["ceiling_share"]) == pytest.approx(26.1, rel=0.04)
    assert (against["better"], against["same_service"]) == (True, True)
    assert against["net_cost"] != chosen["net_cost"]  # the choice had demands of its own
    assert advice["yearly_saving"]["total"] == pytest.approx(365 * against["saving"])
    assert summary["verdict"].startswith("Use set points, to save")
    assert sentences([summary["verdict"]]) <= 6
    assert summary["water_age"]["today"]["tanks_h"]["tower"] > 5
    assert {"setpoints.csv", "controls.inp", "stress.csv", "setpoints.png"} <= {
        each.name for each in Path("o").iterdir()
    }
    stressed = anytown.stress("o", jobs=1).summary()
    assert stressed["stress"] == summary["stress"]


def test_where_a_computer_is_advised_set_points_are_saved_beside_it(inp, monkeypatch):
    monkeypatch.setattr("anytown.commands.recommend.entries.COMPUTER_GAIN", -0.2)
    result = anytown.recommend(inp(CONTROLS=LEVEL_CONTROLS), service="limits", water_age=False, **QUICK | {"days": 7})
    folder = result.save("o")
    assert result.recommendation.method == "mpc"
    assert anytown.Policy.load(folder / "alternative_policy.json").tuned == ["pump"]
    assert (folder / "setpoints.csv").exists()


@pytest.mark.parametrize(("mpc_saves", "first"), [(0.119, "setpoints"), (0.121, "mpc")])
def test_a_computer_must_gain_two_points(mpc_saves, first):
    candidates = [Candidate("mpc", "", saving_share=mpc_saves), Candidate("setpoints", "", saving_share=0.1)]
    assert min(candidates, key=preference).method == first


def test_an_option_gives_up_storage_and_is_validated_saved_and_priced(inp):
    """The dear hours take 1,200 m³. Above 60 % the tower holds 640 m³, and above 30 % it holds 1,120."""
    path = inp(CONTROLS=HIGH_LEVELS)
    result = anytown.recommend(path, service_fill=0.6, **SET_POINTS)
    (option,) = result.recommendation.options
    assert (option.limit, option.gives_up[:29]) == ("storage", "the lowest fill of tank tower")
    assert option.saving_share > result.fair_comparison.saving_share + 0.01
    assert f"folder {option.folder} saves" in " ".join(result.verdict)
    for _ in range(2):
        folder = result.save("o", overwrite=True) / option.folder
    again = anytown.validate(path, folder, days=20, warm_up_days=7).fair_comparison
    assert (again.as_safe, again.same_service) == (True, False)
    assert option.yearly_saving == pytest.approx(365 * again.saving)


def test_where_gravity_supplies_the_demand_no_pumping_is_needed(inp):
    gravity = {"more_RESERVOIRS": "spring 44", "more_PIPES": "fall spring town 100 600 130"}
    result = anytown.recommend(inp(CONTROLS=LEVEL_CONTROLS, STATUS="pump CLOSED", **gravity), **QUICK)
    assert result.verdict[0] == "Keep the present controls."
    assert result.verdict[1].startswith("No pumping is needed")


def test_failures_of_a_rival_that_sometimes_fails_are_said_first(inp):
    """Today's pump starts so late that the tower runs empty in the hours of most demand."""
    late = {"CONTROLS": LEVEL_CONTROLS.replace("BELOW 2", "BELOW 1.1"), "CURVES": "curve 130 33"}
    peaky = {"JUNCTIONS": "outlet 5 0\ntown 20 80 day", "more_PATTERNS": "day" + " 0.8" * 21 + " 3.2" * 3}
    result = anytown.recommend(inp(**late, **peaky), **SET_POINTS)
    against = result.fair_comparison
    assert re.match(r"Since today's controls fail on \d+ of 20 days and the new ones on none, use", result.verdict[0])
    assert against.rival.failed_days > against.run.failed_days == 0
    assert sentences(result.verdict) <= 6


def test_with_nothing_to_gain_the_present_controls_are_kept(inp):
    result = anytown.recommend(
        inp(CONTROLS=LEVEL_CONTROLS, ENERGY=""), method="setpoints", tariff={"start_hours": [0], "prices": [0]}, **QUICK
    )
    assert (result.recommendation.method, result.policy) == (None, None)
    assert result.verdict[0].startswith("Keep the present controls")
    assert "saved nothing" in " ".join(result.verdict)
    assert "no control is likely to save more than 0.0 %" in " ".join(result.verdict)


@pytest.fixture
def undisturbed_contest(monkeypatch):
    setup = Contest._setup
    monkeypatch.setattr(
        Contest, "_setup", lambda own, policy: setup(Contest(own.case.changing(disturbances=())), policy)
    )


@pytest.mark.usefixtures("undisturbed_contest")
@pytest.mark.parametrize(("outage_h", "withdrawn"), [(6, ()), (14, ("setpoints",))])
def test_a_choice_that_the_validation_contradicts_steps_back_or_is_withdrawn(inp, monkeypatch, outage_h, withdrawn):
    # Only the validation meets the outage. It begins when the set points have let the tower fall, and today's have not.
    outage = PumpOutage(start_h=24 * 10 - 1, hours=outage_h)
    monkeypatch.setattr("anytown.commands.recommend.confirmation._MOST_STEPS", 12)
    result = anytown.recommend(inp(CONTROLS=HIGH_LEVELS), disturbances=[outage], **SET_POINTS)
    advice = result.recommendation
    assert advice.withdrawn == withdrawn
    if withdrawn:
        assert "withdrawn" in " ".join(result.verdict)
        assert not {"controls.inp", "setpoints.csv", "policy.json"} & {each.name for each in result.save("o").iterdir()}
    else:
        assert (advice.first_seed, result.settings.seed > 0) == (0, True)
        assert (result.fair_comparison.better, result.fair_comparison.same_service) == (True, True)


@pytest.mark.usefixtures("undisturbed_contest")
def test_a_choice_that_is_withdrawn_for_its_storage_alone_becomes_an_option_beside_the_simple_rule(inp, monkeypatch):
    monkeypatch.setattr("anytown.commands.recommend.confirmation._MOST_STEPS", 0)
    outage = PumpOutage(start_h=24 * 10 - 1, hours=5)
    result = anytown.recommend(inp(CONTROLS=HIGH_LEVELS), disturbances=[outage], **SET_POINTS)
    (option,) = result.recommendation.options
    advice = result.recommendation
    assert advice.candidates[0].saving_share == advice.simple_rule.saving_share < option.saving_share / 2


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


def test_a_method_that_lacks_only_the_margin_is_validated_as_a_last_resort():
    def entry(method, short_of, same_service):
        candidate = Candidate(method, "", "It fell short.", saving_share=0.08, same_service=same_service)
        return Entry(None, candidate, frozenset(short_of))

    tried = [entry("mpc", ["pressure"], True), entry("affine", ["fault"], True), entry("setpoints", ["storage"], False)]
    entries = Entries({each.candidate.method: each for each in tried}, {}, None)
    assert (entries.ranked, [each.candidate.method for each in entries.last_resorts]) == ([], ["mpc"])
