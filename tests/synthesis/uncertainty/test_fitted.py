import copy
import json
import pickle
import tomllib

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings, strategies as st
from scipy.signal import lfilter
from scipy.stats import norm

from networks.meters.demand_record import DemandRecord
from networks.profile import DAY
from networks.support.errors import InputError
from synthesis.uncertainty.district import FittedDistrict
from synthesis.uncertainty.estimation import SET_KINDS, DayGrid, nominal_demand
from synthesis.uncertainty.fitted import FittedUncertainty

MONDAY = np.datetime64("2024-01-01")
NOMINAL = np.outer([1, 0.8, 0.6], 100 + 40 * np.sin(np.arange(24) / 24 * 2 * np.pi))


def autoregression(random, count, correlation):
    noise = random.standard_normal(count + 500) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise)[500:]


def true_errors(days, seed=0, hourly=0.0, drift=0.0):
    random = np.random.default_rng(seed)
    errors = 0.05 * autoregression(random, 24 * days, hourly).reshape(days, 24)
    return errors + drift * autoregression(random, days, np.exp(-1 / 20))[:, None]


def district(errors, coverage=0.95, name="north"):
    kinds = np.resize([0, 0, 0, 0, 0, 1, 2], len(errors))
    record = DemandRecord(name, MONDAY + DAY * np.arange(len(errors)), NOMINAL[kinds] * (1 + errors))
    return FittedDistrict.fit(record, coverage, "budget")


@pytest.fixture(scope="module")
def drifting():
    return district(true_errors(2000, hourly=0.7, drift=0.05))


@pytest.fixture(scope="module")
def small():
    north, south, total = (district(true_errors(24, seed), name=name) for seed, name in enumerate(["N", "S ü", "all"]))
    return FittedUncertainty((north, south), total)


def test_independent_normal_errors_give_the_textbook_box():
    fitted = district(true_errors(4000))
    assert fitted.nominal_m3h == pytest.approx(NOMINAL, rel=0.01)
    width = 0.05 * norm.ppf((1 + 0.95 ** (1 / 24)) / 2)
    assert fitted.uncertainty_set("box").widths == pytest.approx(np.full(24, width), rel=0.06)


@pytest.mark.parametrize("coverage", [0.8, 0.95])
def test_sets_cover_new_days_as_asked(coverage):
    fitted = district(true_errors(2000, hourly=0.7), coverage)
    fresh = true_errors(5000, seed=1, hourly=0.7)
    for kind in SET_KINDS:
        assert fitted.uncertainty_set(kind).contains(fresh).mean() == pytest.approx(coverage, abs=0.03)


def test_short_drifting_records_keep_their_coverage_on_average():
    held = np.array([district(true_errors(120, seed, 0.7, 0.05)).held_out() for seed in range(40)])
    assert held[:, 0].sum() / held[:, 1].sum() > 0.92


def test_later_days_change_the_check_and_nothing_else():
    errors = true_errors(200)
    before, after = district(errors), district(errors + 0.5 * (np.arange(200) >= 150)[:, None])
    assert (before.nominal_m3h == after.nominal_m3h).all()
    for grid in ((3600, 0), (7200, 7 * 3600)):
        for kind in SET_KINDS:
            assert before.uncertainty_set(kind, *grid).table() == after.uncertainty_set(kind, *grid).table()
        assert (before.multipliers(0, 3, *grid) == after.multipliers(0, 3, *grid)).all()
    assert before.held_out()[0] >= 45
    assert after.held_out() == (0, 50)


def test_a_day_from_another_hour_joins_consecutive_days_and_weighs_by_volume():
    dates, nominal = MONDAY + DAY * np.array([0, 1, 3]), np.tile([10.0, 30.0], (3, 12))
    demand = nominal.copy()
    demand[0, 23], demand[1, 0] = 36, 14
    rows, errors = DayGrid(7200, 23 * 3600).errors(dates, demand, nominal)
    assert rows.tolist() == [0]
    assert errors[0] == pytest.approx([10 / 40] + [0] * 11)
    assert DayGrid(1800, 0).errors(dates, demand, nominal)[1][1, :3] == pytest.approx([0.4, 0.4, 0])


@pytest.mark.parametrize("grid", [(900, 0), (3600, 7 * 3600), (3 * 3600, 1800), (86400, 0)])
@pytest.mark.parametrize("kind", SET_KINDS)
def test_other_periods_and_starts_keep_the_coverage(drifting, kind, grid):
    assert drifting.uncertainty_set(kind, *grid).periods == 86400 // grid[0]
    assert 0.9 < np.divide(*drifting.held_out(kind, *grid)) < 1


def test_a_wide_hour_follows_the_clock():
    errors = true_errors(200)
    errors[:, 9] *= 4
    assert district(errors).uncertainty_set("box", 3600, 7 * 3600).widths.argmax() == 2


def test_an_hour_that_stands_still_for_weeks_does_not_blow_the_set_up():
    errors = true_errors(60)
    errors[:30, 3] = 0
    assert district(errors).uncertainty_set("box").theta < 0.7


def test_a_missing_kind_of_day_borrows_from_the_weekend():
    demand = np.array([[10.0], [4.0]]).repeat(24, axis=1)
    assert nominal_demand(MONDAY + DAY * np.array([0, 5]), demand)[:, 0].tolist() == [10, 4, 4]


def test_draws_have_the_true_spread_correlation_and_drift(drifting):
    draws = np.array([[drifting.multipliers(seed, day) for day in range(300)] for seed in range(20)]) - 1
    assert draws.mean() == pytest.approx(0, abs=0.01)
    assert draws.std() == pytest.approx(0.05 * np.sqrt(2), rel=0.1)
    assert (draws[..., 1:] * draws[..., :-1]).mean() / draws.var() == pytest.approx((1 + 0.7) / 2, abs=0.05)
    levels = draws.mean(axis=2)
    within_day = (0.7 ** np.abs(np.subtract.outer(range(24), range(24)))).mean()
    for lag in (2, 10, 80):
        measured = (levels[:, lag:] * levels[:, :-lag]).mean() / levels.var()
        assert measured == pytest.approx(np.exp(-lag / 20) / (1 + within_day), abs=0.13)
    assert drifting.uncertainty_set().contains(draws).mean() == pytest.approx(0.95, abs=0.03)


def test_draws_depend_on_their_arguments_alone_and_are_never_negative():
    errors = np.random.default_rng(0).choice([-0.95, 0.95], (60, 24))
    one, other = district(errors), pickle.loads(pickle.dumps(district(errors)))
    forward = np.array([one.multipliers(7, day, 1800, 3600) for day in range(20)])
    assert (forward[::-1] == [other.multipliers(7, day, 1800, 3600) for day in reversed(range(20))]).all()
    assert forward.min() == 0
    assert (one.multipliers(8, 0, 1800, 3600) != forward[0]).any()


def test_replay_gives_the_recorded_days_in_order(small):
    north = small.district("N")
    for day, row, kind in ((0, 0, 0), (5, 5, 1), (23, 23, 0), (24, 0, 0)):
        replayed = north.multipliers(day, day, replay=True) * north.nominal_m3h[kind]
        assert replayed == pytest.approx(north.demand_m3h[row])


def test_a_day_across_midnight_needs_consecutive_days():
    record = DemandRecord("n", MONDAY + 2 * DAY * np.arange(30), 100 * (1 + true_errors(30)))
    with pytest.raises(InputError, match="07:00 needs two recorded days in a row"):
        FittedDistrict.fit(record, 0.9, "box").uncertainty_set(None, 3600, 7 * 3600)


def test_choosing_a_district(small):
    assert small.district() is small.total
    assert small.district("s  Ü").name == "S ü"
    assert small.only("N").district().name == "N"
    with pytest.raises(InputError, match=r"'W' was fitted\. Name one with --district: N, S ü"):
        small.district("W")
    with pytest.raises(InputError, match="too few whole days to have a total"):
        FittedUncertainty(small.districts).district()


def test_round_trips(small, tmp_path):
    small.save(tmp_path / "uncertainty.json")
    for again in (
        FittedUncertainty.load(tmp_path),
        FittedUncertainty.from_table(tomllib.loads(tomli_w.dumps(small.table()))),
        pickle.loads(pickle.dumps(small)),
    ):
        assert again == small != small.only()
        assert (again.district().multipliers(1, 2) == small.district().multipliers(1, 2)).all()
    assert FittedUncertainty.from_table(tomllib.loads(tomli_w.dumps(small.only().table()))) == small.only()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda entry: entry["nominal_m3h"]["sunday"].reverse(), "not the mean of the fitted days"),
        (lambda entry: entry["sets"]["ellipsoid"].update(radius=0.1), "ellipsoid does not hold as many"),
        (lambda entry: entry["sets"]["box"]["widths"].pop(), "sets.box should be"),
        (lambda entry: entry.update(fitted_days=24), "fitted_days is 24"),
        (lambda entry: entry.pop("name"), r"districts\[1\].name is missing"),
    ],
)
def test_damage_is_named(small, change, message):
    table = small.table()
    change(table["districts"][0])
    with pytest.raises(InputError, match=f"u.json.*{message}"):
        FittedUncertainty.from_table(table, "u.json")


JUNK = [None, True, -1, 0, 1, 0.5, 1e308, 10**400, float("nan"), "", "box", [], [[]], [1], {}, {"kind": "box"}]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_a_damaged_file_is_usable_or_refused(small, tmp_path_factory, data):
    table = holder = {"format": 1, **small.only().table()}
    while True:
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        if not isinstance(holder[key], dict | list) or data.draw(st.integers(0, 5)) == 5:
            break
        holder = holder[key]
    if data.draw(st.integers(0, 3)) == 3:
        del holder[key]
    else:
        holder[key] = copy.deepcopy(data.draw(st.sampled_from(JUNK)))
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(table))
    try:
        found = FittedUncertainty.load(path).district()
        numbers = [found.multipliers(0, 0), found.uncertainty_set(None, 7200, 3600).widths]
    except InputError:
        return
    assert np.isfinite(np.concatenate(numbers)).all()
