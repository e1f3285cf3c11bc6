"""Policies for real pumps, in EPANET."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import anytown
from analysis.judging.comparison import Comparison
from anytown import InputError, Policy
from tests.support import CALM, HILL, KWH_PER_M3_PER_M, LEVEL_CONTROLS, village

SERVICE = {"55": 42, "90": 51, "170": 30}
QUICK = {"mode": "pumps", "days": 10, "baseline": False}
TWO_PUMPS = {"PUMPS": "pump well outlet HEAD curve\nspare well outlet HEAD curve"}


@pytest.fixture(scope="module")
def benchmark():
    return anytown.run(mode="pumps", max_starts=3, min_pressure=SERVICE, days=60)


def joined_runs(run):
    """Each pump's runs in hours from the first day's start, joined across midnight."""
    for _, rows in run.pump_runs.groupby("pump"):
        starts, stops = (np.sort(24 * (rows["day"] - 1) + rows[key]) for key in ("start_h", "stop_h"))
        apart = starts[1:] > stops[:-1]
        yield starts[np.append(True, apart)], stops[np.append(apart, True)]


def test_anytown_keeps_its_service_pressures_near_the_published_optimum(benchmark):
    run = benchmark.validation
    assert (run.failed_days, run.max_starts <= 3) == (0, True)
    assert (run.pressures_m[list(SERVICE)].min() >= list(SERVICE.values())).all()
    assert 3500 < run.mean_cost < 3700
    assert benchmark.policy.guaranteed_theta == (0.2,)


def test_equal_pumps_take_turns(benchmark):
    pumped = benchmark.validation.flows_m3h.sum()
    assert pumped.min() > 0.7 * pumped.max()


def test_a_run_is_compared_on_the_same_demands(benchmark):
    summary, runs = benchmark.summary(), (benchmark.validation, benchmark.baseline, benchmark.fixed_schedule)
    for rival in runs[1:]:
        assert rival.daily["demand_m3"].to_numpy() == pytest.approx(runs[0].daily["demand_m3"].to_numpy())
    assert summary["baseline"].keys() == summary["fixed_schedule"].keys() <= summary["validation"].keys()
    assert summary["fixed_schedule"]["failed_days"] > 10
    against = summary["comparison"]["baseline"]
    assert against["saving_low"] < against["saving"] < against["saving_high"]
    assert against["saving_share"] == pytest.approx(1 - runs[0].mean_cost / runs[1].mean_cost, abs=0.005)
    assert str(benchmark).startswith("The policy saves")


def test_the_fixed_schedule_is_the_same_each_day(benchmark):
    runs = benchmark.fixed_schedule.script.commands
    assert np.array_equal(runs[runs[:, 0] == 50, 1:], runs[runs[:, 0] == 60, 1:])


def test_the_village_pumps_in_its_cheap_hours_alone(inp):
    run = anytown.run(inp(), **QUICK).validation
    assert run.flows_m3h["pump"].to_numpy().reshape(-1, 24)[:, 12:].sum() < 0.01 * run.flows_m3h["pump"].sum()
    pumped_m3 = run.flows_m3h["pump"].sum() / 10
    assert run.mean_cost == pytest.approx(0.1 * KWH_PER_M3_PER_M * 33.2 / 0.8 * pumped_m3, rel=0.04)


@pytest.mark.parametrize(("max_starts", "minutes"), [(1, 15), (2, 150), (6, 40)])
def test_starts_and_running_times_hold(inp, max_starts, minutes):
    prices = "price" + " 1 1 1 3 3" * 4 + " 1 1 3 3"
    run = anytown.run(inp(PATTERNS=prices, **HILL), max_starts=max_starts, min_run_minutes=minutes, **QUICK).validation
    assert run.max_starts <= max_starts
    assert run.failed_days == 0
    for starts, stops in joined_runs(run):
        assert min((stops - starts)[:-1].min(), (starts[1:] - stops[:-1]).min()) >= minutes / 60 - 1e-9


def test_each_pump_has_its_own_price(inp):
    flows = anytown.run(inp(**TWO_PUMPS, more_ENERGY="Pump pump Price 0.25"), **QUICK).validation.flows_m3h.sum()
    assert flows["pump"] < 0.03 * flows["spare"]


def test_a_bypass_follows_its_pump():
    result = anytown.run("net3", **QUICK)
    assert result.validation.failed_days == 0


def test_a_pump_that_is_named_runs_as_under_its_own_controls(inp):
    controls = "LINK booster OPEN IF NODE top BELOW 2\nLINK booster CLOSED IF NODE top ABOVE 4"
    run = anytown.run(inp(**HILL, CONTROLS=controls), keep_controls=["booster"], days=10, baseline=False).validation
    assert (run.tank_levels_m["top"].min(), run.tank_levels_m["top"].max()) == pytest.approx((2, 4), abs=0.1)


def test_a_tank_that_cannot_take_theta_does_not_sink_the_other(inp):
    tiny = HILL | {"more_TANKS": "top 70 3 1 5 1.3 0", "more_CURVES": "small 30 30"}
    guaranteed = anytown.solve(inp(**tiny), mode="pumps", trials=False).summary()["policy"]["guaranteed_theta"]
    assert guaranteed["tower"] == 0.2
    # Its 5 m³ must take a period's ±θ × 20 m³.
    assert guaranteed["top"] is None or guaranteed["top"] < 5.31 / 2 / 20


def test_uncertainty_may_differ_by_zone(inp):
    result = anytown.run(inp(**HILL), zone_theta={"top": 0.05}, days=10, spatial=0, baseline=False)
    assert result.policy.guaranteed_theta == pytest.approx((0.2, 0.05))
    run = result.validation
    hill_m3 = run.flows_m3h["booster"].to_numpy() - (run.series["closing_m3"] - run.series["opening_m3"])[:, 1]
    town_m3 = run.periods["demand_m3"] - hill_m3
    assert (np.ptp(hill_m3), np.ptp(town_m3)) == pytest.approx((2 * 0.05 * 20, 2 * 0.2 * 100), rel=0.05)


@pytest.mark.parametrize("mode", ["injection", "pumps"])
def test_a_minimum_pressure_is_planned_for(inp, mode):
    """The town lies at 20 m, so 22 m of pressure needs 2 m of water in the tower."""
    settings = {"mode": mode, "min_pressure": 22, "days": 40, "baseline": False}
    path = inp(TANKS="tower 40 3 1 5 20 0")
    assert anytown.run(path, trials=False, **settings).validation.failed_days > 0
    run = anytown.run(path, **settings).validation
    assert run.failed_days == 0
    assert 2 <= run.tank_levels_m["tower"].min() < 2.5


@pytest.mark.parametrize("mode", ["injection", "pumps"])
def test_a_pressure_that_no_tank_gives_keeps_a_pump_running(inp, mode):
    far = {"PIPES": "main outlet town 100 600 130\nriser town tower 3000 250 130", "CURVES": "curve 200 38"}
    patterns = {"JUNCTIONS": "outlet 5 0\ntown 20 60 peak", "more_PATTERNS": "peak" + " 1" * 18 + " 3 3" + " 1" * 4}
    settings = {"mode": mode, "min_pressure": 19.5, "days": 20, "baseline": False}
    run = anytown.run(inp(**far, **patterns, TANKS="tower 40 2.5 1 3 35 0"), **settings).validation
    assert run.failed_days == 0
    assert run.flows_m3h.sum(axis=1).to_numpy().reshape(-1, 24)[:, 18:20].min() > 0


def test_trials_never_see_the_seed_of_the_validation(inp):
    one, other = (anytown.solve(inp(), mode="pumps", min_pressure=22, seed=seed).policy for seed in (0, 7))
    assert np.array_equal(one.design.min_m3, other.design.min_m3)


@pytest.mark.parametrize("mode", ["injection", "pumps"])
def test_a_demand_charge_is_in_the_cost_and_in_the_objective(inp, mode):
    changes = {**TWO_PUMPS, "PATTERNS": "price" + " 1" * 4 + " 3" * 20, "TANKS": "tower 40 3 1 5 35 0"}
    settings = {"mode": mode, "days": 10, "baseline": False}
    free = anytown.run(inp(**changes), **settings).validation
    charged = anytown.run(inp(**changes, more_ENERGY="Demand Charge 5"), **settings).validation
    assert charged.daily["peak_kw"].max() < 0.6 * free.daily["peak_kw"].max()
    prices = np.tile(np.repeat([0.1, 0.3], [4, 20]), 10)
    energy = (charged.periods["energy_kwh"] * prices).groupby(charged.periods["day"]).sum()
    assert charged.daily["cost"].to_numpy() == pytest.approx(energy + 5 * charged.daily["peak_kw"])


def test_a_cap_on_power_holds(inp):
    changes = {**TWO_PUMPS, "PATTERNS": "price" + " 1" * 4 + " 3" * 20}
    assert anytown.run(inp(**changes), max_power_kw=45, **QUICK).validation.daily["peak_kw"].max() <= 45


def test_a_cap_bars_no_more_than_it_must(inp):
    """Two main pumps draw about 67 kW, one 34, and the booster 6."""
    path = inp(**HILL | {"more_PUMPS": "booster town hill HEAD small\nspare well outlet HEAD curve"})
    design = anytown.solve(path, max_power_kw=45, trials=False).policy.design
    assert (design.avoided == [False, False, True, False, False]).all()


def test_a_rival_that_epanet_takes_second_by_second_ends_early(inp, monkeypatch):
    monkeypatch.setattr("anytown.commands.validate._RIVAL_WORK", 1)
    flipping = "LINK pump OPEN IF NODE tower BELOW 3\nLINK pump CLOSED IF NODE tower ABOVE 3.003"
    result = anytown.run(inp(CONTROLS=flipping), mode="pumps", days=20, trials=False)
    assert 0 < result.comparison.days == result.baseline.days < 20
    assert "own controls ran for only" in " ".join(result.notes)


def test_draining_the_tanks_saves_nothing(inp):
    def idle(now):
        return [False]

    path = inp(TANKS="tower 40 4.9 1 5 60 0", PATTERNS="price 1", CONTROLS="LINK pump OPEN AT TIME 0")
    result = anytown.validate(path, controller=anytown.PumpController(idle), days=1, **CALM)
    assert result.validation.mean_cost == 0
    assert result.comparison.saving_share == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("share", "better"), [(1e-6, False), (0.01, True)])
def test_a_saving_lost_in_rounding_is_none(benchmark, share, better):
    run = benchmark.validation
    rival = replace(run, series={**run.series, "cost": (1 + share) * run.series["cost"]})
    assert Comparison(run, rival, water_price=0).better is better


def test_higher_peaks_of_power_are_named_where_they_are_the_cause(inp):
    def both_at_once(now):
        return [now.period % 6 == 0] * 2

    path = inp(**TWO_PUMPS, STATUS="spare CLOSED", CONTROLS=LEVEL_CONTROLS, more_ENERGY="Demand Charge 300")
    text = " ".join(anytown.validate(path, controller=anytown.PumpController(both_at_once), days=4, **CALM).verdict)
    assert "costs no less. Its peaks of power are higher" in text
    assert "the extra cost is" in text


def test_a_policy_that_is_no_better_says_so_first(inp):
    """At one price, and with a lift that grows with the level, nothing beats controls that keep the tower lowest."""
    low = "LINK pump OPEN IF NODE tower BELOW 1.05\nLINK pump CLOSED IF NODE tower ABOVE 1.25"
    result = anytown.run(inp(PATTERNS="price 1", CONTROLS=low), mode="pumps", days=5)
    assert str(result).startswith("The policy is no better than the INP's own controls. It is as safe, but costs no")
    assert list(result.summary())[:2] == ["format", "verdict"]


def test_auto_says_which_mode_and_why(inp):
    chosen = [anytown.solve(path) for path in (inp(), inp(**HILL), inp(TANKS="tower 40 3 1 5 3.5 0"))]
    assert [result.summary()["mode"] for result in chosen] == ["injection", "pumps", "pumps"]
    for result, words in zip(chosen, ("held in a trial", "2 zones", "only θ ="), strict=True):
        assert words in result.summary()["mode_reason"]
    assert "of its range in a period" in " ".join(str(anytown.inspect(inp(**HILL))).split())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mode": "pumps", "tank": {"min_m3": 500}}, "tank.min_m3 is for the one-tank model"),
        ({"mode": "injection", "keep_controls": "pump"}, "keep_controls is for real pumps"),
        ({"zone_theta": {"towr": 0.1}}, "no tank 'towr'"),
        ({"max_starts": 0}, "max_starts"),
        ({"district": "north"}, "needs a fitted uncertainty"),
    ],
)
def test_settings_that_do_not_go_together(inp, settings, words):
    with pytest.raises(InputError, match=words):
        anytown.solve(inp(), **settings)


@pytest.mark.parametrize("lag", [2, None])
def test_a_lag_hides_the_latest_levels(inp, lag):
    policy = anytown.solve(inp(), mode="pumps", lag=lag, trials=False).policy
    calm, noisy = (anytown.validate(inp(), policy, days=2, temporal=x, baseline=False).validation for x in (0, 0.5))
    hidden_s = 2 * 86400 if lag is None else lag * 3600
    early = [
        each[(each[:, 0] - 1) * 86400 + each[:, 1] < hidden_s] for each in (calm.script.commands, noisy.script.commands)
    ]
    assert np.array_equal(*early)
    assert np.array_equal(calm.script.commands, noisy.script.commands) == (lag is None)


def test_a_saved_policy_validates_as_it_ran(benchmark, cli):
    benchmark.policy.save("policy.json")
    status, out, _ = cli("validate", "--policy", "policy.json", "--days", 5, "--json", "--no-baseline")
    assert status == 0
    assert json.loads(out)["validation"]["mean_cost"] == pytest.approx(benchmark.validation.daily["cost"][:5].mean())
    assert json.loads(out)["policy"] == benchmark.summary()["policy"]
    with pytest.raises(InputError, match="switches pump 111"):
        anytown.validate("net1", "policy.json")
    with pytest.raises(InputError, match="solved with max_starts = 3"):
        anytown.validate("anytown", "policy.json", max_starts=5)


def test_a_saved_policy_of_format_1_opens_and_holds(inp):
    policy = Policy.load(Path(__file__).with_name("pump_policy_format_1.json"))
    result = anytown.validate(inp(CONTROLS=LEVEL_CONTROLS), policy, days=10)
    assert (result.validation.failed_days, result.comparison.better) == (0, True)


@given(st.data())
def test_a_damaged_policy_is_refused_or_runs(data):
    table = json.loads(Path(__file__).with_name("pump_policy_format_1.json").read_text(encoding="utf-8"))
    holder = table[data.draw(st.sampled_from(["strategy", "strategy", "measured"]))]
    while True:
        key = data.draw(st.sampled_from(sorted(holder) if isinstance(holder, dict) else range(len(holder))))
        if not (isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 3))):
            break
        holder = holder[key]
    holder[key] = data.draw(st.sampled_from([None, "x", -1, 0, 1e300, [], {}, [1, 2]]))
    Path("damaged.json").write_text(json.dumps(table), encoding="utf-8")
    Path("village.inp").write_text(village())
    try:
        result = anytown.validate("village.inp", "damaged.json", days=1, baseline=False)
    except InputError as error:
        assert "policy" in str(error)  # noqa: PT017
    else:
        assert "EPANET: 1 continuous day" in str(result)


def test_a_policy_runs_by_the_parameters_that_were_saved_with_it(inp):
    path = inp()
    anytown.solve(path, method="mpc", trials=False).policy.save("policy.json")
    table = json.loads(Path("policy.json").read_text(encoding="utf-8"))
    table["strategy"]["parameters"]["least_headroom"] = 0.5
    Path("lower.json").write_text(json.dumps(table), encoding="utf-8")
    usual, lower = (anytown.validate(path, name, days=3, baseline=False) for name in ("policy.json", "lower.json"))
    assert lower.validation.tank_levels_m["tower"].max() < 3.3 < 4 < usual.validation.tank_levels_m["tower"].max()
    assert lower.summary()["method"] == "mpc"
    with pytest.raises(InputError, match=r"no method 'fuzzy'.*mpc"):
        anytown.solve(path, method="fuzzy")


class CheapHours(anytown.Controller):
    def __init__(self, stop_s=1800):
        self.stop_s, self.seen = stop_s, {}

    def decide(self, now, names):
        prices = self.seen[now.day, now.period] = now.prices(13)["pump"]
        self.later = [(self.stop_s, [False])]
        return {"pump": prices[0] < 0.2}


def test_a_users_controller_sees_the_coming_prices_and_switches_within_a_period(inp):
    controller, path = CheapHours(), inp(CONTROLS=LEVEL_CONTROLS)
    result = anytown.validate(path, controller=controller, days=1)
    assert controller.seen[1, 0] == pytest.approx([0.1] * 12 + [0.3])
    assert controller.seen[1, 23] == pytest.approx([0.3] + [0.1] * 12)
    assert result.validation.pump_runs[["start_h", "stop_h"]].to_numpy().tolist() == [[h, h + 0.5] for h in range(12)]
    assert isinstance(result.comparison, anytown.Comparison)
    with pytest.raises(InputError, match="whole seconds that rise from 1 to 3599"):
        anytown.validate(path, controller=CheapHours(3600), days=1)
