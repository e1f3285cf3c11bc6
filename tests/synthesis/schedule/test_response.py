"""The score of a day and its linear model, on paper and against EPANET."""

import numpy as np
import pytest

import anytown
from anytown.case import Case
from anytown.commands.schedule.search import problem_of
from synthesis.schedule.replay import Replay
from synthesis.schedule.response import Response
from synthesis.schedule.score import Scorer
from tests.support import HILL, village


def problem(tmp_path, text, **settings):
    (tmp_path / "net.inp").write_text(text)
    return problem_of(Case(anytown.read_network(tmp_path / "net.inp"), anytown.Settings(**settings)))


def hours(*runs, cells_an_hour=1):
    return sum(1 << cell for a, b in runs for cell in range(round(a * cells_an_hour), round(b * cells_an_hour)))


def test_a_tank_passes_its_limit_by_the_water_that_it_would_have_lost(tmp_path):
    """With no pumping the town takes 2,400 m³, and the tower has 800 above its least level."""
    posed = problem(tmp_path, village(), grid_minutes=60)
    with posed.open() as day:
        scorer = Scorer(posed, day, np.array([False]), np.array([True]))
        score = scorer.score((0,))
    assert score.vector[scorer.under[-1]] == pytest.approx(1600, abs=1)
    assert score.vector[scorer.closing] == pytest.approx(2400, abs=1)
    assert not score.moments.warnings.any()


def test_the_search_scores_just_what_epanet_does_with_the_timers(tmp_path):
    posed = problem(tmp_path, village(**HILL, more_ENERGY="Demand Charge 2"))
    days = hours((0.25, 9), (20, 22.1), cells_an_hour=60), hours((1, 13.3), cells_an_hour=60)
    with posed.open() as day:
        scorer = Scorer(posed, day, *np.ones((2, 2), dtype=bool))
        scorer.score((0, 0))
        score = scorer.score(days)
    replay = Replay.of(posed, posed.rules.schedule(posed.pumps, days))
    assert replay.demand_charge == pytest.approx(2 * replay.total_kw.max())
    assert score.cost == pytest.approx(replay.cost, rel=1e-9)
    assert score.moments.volumes_m3 == pytest.approx(replay.moments.volumes_m3, abs=1e-6)


@pytest.mark.parametrize(("grid_minutes", "moved_h"), [(60, 1), (45, 0.75), (1, 0.4)])
def test_the_model_foresees_what_moving_both_pumps_does(tmp_path, grid_minutes, moved_h):
    posed, cells = (
        problem(tmp_path, village(**HILL), grid_minutes=grid_minutes, min_pressure={"town": 22}),
        60 / grid_minutes,
    )
    before = hours((3, 6), (10, 15), cells_an_hour=cells), hours((6, 12), cells_an_hour=cells)
    after = (
        hours((3, 6 + moved_h), (10, 15 - moved_h), cells_an_hour=cells),
        hours((6 - moved_h, 12), cells_an_hour=cells),
    )
    with posed.open() as day:
        scorer = Scorer(posed, day, *np.zeros((2, 2), dtype=bool))
        start, true = scorer.score(before), scorer.score(after)
        model = Response(scorer, start)
        change = sum(model.part(slot, after) - model.part(slot, before) for slot in model.changed_slots(before, after))
    real = true.vector - start.vector
    assert change[0] == pytest.approx(real[0], rel=0.02)
    assert change[scorer.closing] == pytest.approx(real[scorer.closing], abs=10 * moved_h)  # of 300 m³ an hour moved
    assert change[scorer.under[10]] == pytest.approx(real[scorer.under[10]], rel=0.03)
    assert change[scorer.deficit[11]] == pytest.approx(real[scorer.deficit[11]], rel=0.05)
