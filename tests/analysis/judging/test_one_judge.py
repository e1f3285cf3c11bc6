"""What the judge refuses to compare, and that searches and verdicts hear the same from it."""

from dataclasses import replace
from pathlib import Path

import pytest

import anytown
from analysis.judging.margin import CHOICE, SEARCH, VERDICT
from analysis.judging.service import Standard
from anytown import Comparison, DemandSurge, InputError, OwnControls, PumpController, PumpOutage
from tests.support import LEVEL_CONTROLS


def own(path, **settings):
    return anytown.validate(path, controller=OwnControls(), **{"days": 3, **settings}).validation


@pytest.mark.parametrize(
    ("changes", "settings", "problem"),
    [
        ({"JUNCTIONS": "outlet 5 0\ntown 21 100"}, {}, "differ in their junctions"),
        ({"CURVES": "curve 310 33", "more_PIPES": "twin town tower 9 99 99"}, {}, "differ in their pumps, pipes"),
        ({}, {"tariff": anytown.Tariff((0,), (1,))}, "different prices"),
        ({}, {"seed": 1}, "different demands, first on day 1"),
        ({}, {"spatial": 0.1}, "different demands"),
        ({}, {"disturbances": [DemandSurge(start_h=30)]}, "different disturbances"),
        ({}, {"disturbances": [PumpOutage(hours=1)]}, "different disturbances"),
    ],
)
def test_runs_that_met_different_conditions_are_refused(inp, changes, settings, problem):
    with pytest.raises(InputError, match=problem):
        Comparison(own(inp(CONTROLS=LEVEL_CONTROLS)), own(inp(CONTROLS=LEVEL_CONTROLS, **changes), **settings), 0)


def test_other_controls_and_fewer_days_are_compared(inp):
    lower = own(inp(CONTROLS=LEVEL_CONTROLS.replace("4.5", "3")), days=2, min_pressure={"outlet": 1})
    against = Comparison(lower, own(inp(CONTROLS=LEVEL_CONTROLS)), 0)
    assert (against.days, against.same_service) == (2, True)


def test_the_tolerance_matters_only_where_both_runs_fill_a_tank(inp):
    full, within = inp(), inp(CONTROLS=LEVEL_CONTROLS)
    with pytest.raises(InputError, match="head tolerance"):
        Comparison(own(full), own(full, fine_tolerance=True), 0)
    assert Comparison(own(within), own(within, fine_tolerance=True), 0).saving == pytest.approx(0, abs=1e-6)


def test_a_sweep_has_one_tolerance_and_so_one_baseline(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS.replace("ABOVE 4.5", "ABOVE 9"))
    settings = {"days": 3, "effort": 60, "baseline": True, "trials": True, "jobs": 1, "out": "o"}
    tables = [anytown.sweep(path, {"method": ["mpc", "schedule"]}, **settings) for _ in range(2)]
    assert tables[0]["baseline_mean_cost"].tolist() == [own(path).mean_cost] * 2
    assert tables[0].equals(tables[1])
    assert "all ran with its usual one" in Path("o/report.html").read_text(encoding="utf-8")


def test_a_stricter_margin_finds_all_that_a_milder_one_does(inp):
    rival, found = own(inp(CONTROLS=LEVEL_CONTROLS), days=10), []
    for on_m, off_m in ((2, 4.5), (1.88, 4), (1.81, 4), (1.5, 4), (2, 2.4), (0.5, 4)):
        run = own(inp(CONTROLS=LEVEL_CONTROLS.replace("BELOW 2", f"BELOW {on_m}").replace("4.5", str(off_m))), days=10)
        against = Comparison(run, rival, 0)
        search, choice, verdict = ({each[:2] for each in against.shortfalls(m)} for m in (SEARCH, CHOICE, VERDICT))
        assert search >= choice >= verdict
        assert (against.as_safe and against.same_service) == ({kind for kind, _ in verdict} <= {"limit"})
        found.append((len(search), len(choice), len(verdict)))
    assert found[:5] == [(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1), (1, 1, 1)]


def test_a_pump_that_keeps_its_controls_may_break_a_limit_as_it_does_today(inp):
    run = own(inp(CONTROLS=LEVEL_CONTROLS), max_starts=1, days=6)
    against = Comparison(run, run, 0)
    assert [each[:2] for each in against.shortfalls(switched=["pump"])] == [("limit", "pump")]
    assert against.shortfalls(switched=[]) == []


def test_the_users_own_controller_runs_beside_kept_pumps():
    class Counting(PumpController):
        calls = 0

        def decide(self, now, names):
            self.calls += 1
            return super().decide(now, names)

    controller = Counting(lambda now: [True, False, False])
    run = anytown.validate(controller=controller, keep_controls=["333"], days=1, baseline=False).validation
    assert (controller.calls, controller.scheduled, run.script.scheduled) == (24, None, ("111", "222"))


def test_a_choice_expects_of_the_rival_the_mean_of_its_lowest_pressures_and_the_verdict_does_not(inp):
    """The tower falls to 1.8 m against 3 m, so the town has 1.2 m less. Elsewhere the rival fell 0.8 m lower too."""
    ours, theirs = (own(inp(CONTROLS=LEVEL_CONTROLS.replace("BELOW 2", f"BELOW {m}"))) for m in (1.8, 3))
    against = Comparison(ours, theirs, 0, standard=Standard(pressure_m=30, fill=0))
    known = replace(against, rival_elsewhere_m={"town": 22.2, "outlet": 30})
    assert [each.element for each in against.shortfalls(CHOICE)] == ["town"]
    assert (known.shortfalls(CHOICE), len(known.shortfalls(VERDICT))) == ([], 1)
