import numpy as np
import pytest
from scipy import stats

import anytown
from analysis import Scenario
from analysis.judging.intervals import mean_interval, rate_interval


def test_the_draws_have_the_stated_distributions():
    scenario = Scenario(seed=3, temporal=0.2, spatial=0.4, shock_prob=0.3, shock_size=0.9)
    by_period, by_junction = map(np.concatenate, zip(*(scenario.draw(day, 24, 20) for day in range(300)), strict=True))
    high, low = np.isclose(by_period, 1.9), np.isclose(by_period, 0.1)
    assert (high.mean(), low.mean()) == pytest.approx((0.15, 0.15), abs=0.015)
    assert stats.kstest(by_period[~high & ~low], stats.uniform(0.8, 0.4).cdf).pvalue > 0.01
    assert stats.kstest(by_junction, stats.uniform(0.6, 0.8).cdf).pvalue > 0.01


def test_a_days_demand_depends_on_neither_the_controller_nor_the_length(default_run):
    other = anytown.validate(controller=anytown.OwnControls(), days=3, continuous=False).validation
    assert other.periods["demand_m3"].to_numpy() == pytest.approx(
        default_run.validation.periods["demand_m3"].head(72).to_numpy()
    )
    reseeded = anytown.validate(controller=anytown.OwnControls(), days=3, seed=1).validation
    assert not np.allclose(reseeded.periods["demand_m3"], other.periods["demand_m3"])


@pytest.mark.parametrize("keep_total", [True, False])
def test_the_spatial_draw_keeps_the_total_across_patterns(inp, keep_total):
    """As EPANET's own flows meter it, not as we meant it."""
    path, seen = inp(JUNCTIONS="outlet 5 50 night\ntown 20 50", more_PATTERNS="night 2 0"), []
    anytown.validate(path, controller=lambda now: seen.append(now) or 100, days=3, temporal=0, keep_total=keep_total)
    assert np.allclose(seen[-1].past_demands_m3[:70], [150, 50] * 35, rtol=1e-4) == keep_total


def test_intervals_against_scipy():
    sample = np.random.default_rng(0).normal(size=30)
    assert mean_interval(sample) == pytest.approx(tuple(stats.ttest_1samp(sample, 0).confidence_interval()))
    for count in (0, 7, 200):
        assert rate_interval(count, 200) == pytest.approx(tuple(stats.binomtest(count, 200).proportion_ci()))
    assert np.isnan(mean_interval([1.0])).all()


def test_batches_keep_the_coverage_of_dependent_days():
    noise = np.random.default_rng(1).normal(size=(400, 202))
    runs = noise[:, :-2] + noise[:, 1:-1] + noise[:, 2:]
    covered = {
        serial: np.mean([np.prod(mean_interval(run, serial=serial)) < 0 for run in runs]) for serial in (False, True)
    }
    assert covered[False] < 0.85
    assert covered[True] > 0.92
