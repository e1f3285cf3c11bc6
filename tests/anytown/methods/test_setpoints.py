import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr

import anytown
from anytown import InputError, Policy
from networks import Band, BandTariff, read_network
from networks.tariff import ANYTOWN_TARIFF
from synthesis.setpoints.day_parts import PARTS, day_parts
from tests.support import CALM, HILL, LEVEL_CONTROLS, plain_epanet, village

BOOSTER_CONTROLS = "\nLINK booster OPEN IF NODE top BELOW 2\nLINK booster CLOSED IF NODE top ABOVE 4.5"
QUICK = {"method": "setpoints", "effort": 100, "days": 30}
pytestmark = pytest.mark.usefixtures("short_trials")


@pytest.fixture(scope="module")
def tuned(tmp_path_factory, short_trials):
    folder = tmp_path_factory.mktemp("setpoints")
    (folder / "village.inp").write_text(village(CONTROLS=LEVEL_CONTROLS))
    result = anytown.run(folder / "village.inp", **QUICK)
    result.save(folder / "run")
    return result, folder


def test_the_search_comes_near_the_optimum_on_paper(tuned):
    # The tower holds 16 hours of demand, so all 2,400 m³ of a day can be pumped in the 12 cheap hours, at 0.1 a kWh.
    result, _ = tuned
    run, against = result.validation, result.fair_comparison
    assert run.mean_cost / run.by_day("energy_kwh").mean() < 0.105
    assert (against.better, run.failed_days, run.max_starts <= 4) == (True, 0, True)
    assert run.series["lowest_m3"].min() > 400 + 0.05 * 1600
    parts = against.saving_parts
    their_price = against.rival.mean_cost / against.rival.by_day("energy_kwh").mean()
    assert parts["cheaper_hours"] == pytest.approx((their_price - 0.1) * run.by_day("energy_kwh").mean(), rel=0.06)
    assert (parts["lower_peaks"], abs(parts["less_energy"]) < 0.05 * against.saving) == (0, True)


def test_plain_epanet_finds_the_validated_cost_in_controls_inp(tuned):
    _, folder = tuned
    calm = anytown.validate(folder / "village.inp", folder / "run", days=10, baseline=False, **CALM).validation
    model = wntr.network.WaterNetworkModel(str(folder / "run" / "controls.inp"))  # WNTR can read it too
    assert len(model.control_name_list) == 2 * len(pd.read_csv(folder / "run" / "setpoints.csv"))
    prices = [0.1] * 12 + [0.3] * 12
    cost, levels_m = plain_epanet((folder / "run" / "controls.inp").read_text(), 240, prices)
    assert cost == pytest.approx(calm.mean_cost, rel=0.005)
    assert levels_m == pytest.approx(calm.tank_levels_m["tower"].tolist(), abs=0.01)


def test_a_saved_policy_validates_exports_and_sweeps_as_it_ran(tuned, cli):
    result, folder = tuned
    again = anytown.validate(folder / "village.inp", folder / "run", days=30)
    assert (again.validation.mean_cost, again.summary()["method"]) == (result.validation.mean_cost, "setpoints")
    assert cli("export", folder / "run", "--day", 3, "-o", "day.inp")[::2] == (0, "Day 3 is in day.inp.\n")
    levels_m = result.validation.tank_levels_m["tower"][48:71.5].tolist()
    assert plain_epanet(Path("day.inp").read_text(), 24)[1] == pytest.approx(levels_m, abs=0.01)
    found = anytown.breaking_point(folder / "village.inp", result, step=1, days=2, jobs=1)
    assert found.table["mean_cost"][0] > 0


@pytest.mark.parametrize(
    ("level_m", "flow", "runs"), [(1.01, 0, True), (4.99, 300, False), (None, 300, True), (None, 0, False)]
)
def test_next_switches_at_the_levels_and_else_leaves_the_pump_as_it_is(tuned, level_m, flow, runs):
    result, folder = tuned
    (point,) = result.policy.controls.in_force(14 * 3600)
    level_m = level_m or (point.on_below_m + point.off_above_m) / 2
    Path("now.csv").write_text(f"time_h,tower,pump\n13,{level_m},{flow}\n14,{level_m},{flow}\n")
    setting = anytown.next_setting(folder / "run", "now.csv")
    assert setting.runs == {"pump": [("14:00", "15:00")] * runs}
    assert ["gave no water" in each for each in setting.warnings] == [True] * (runs and not flow)
    assert f"starts below {point.on_below_m:.2f} m" in str(setting)


@pytest.mark.parametrize(
    ("key", "value", "problem"),
    [
        ("on_below_m", 9.0, "should start below where it stops"),
        ("start_s", 60, "cover each day once"),
        ("tank", "other", "not listed"),
        ("off_above_m", "high", r"setpoints\[1\].off_above_m is 'high'"),
    ],
)
def test_an_edited_policy_is_checked(tuned, key, value, problem):
    table = json.loads((tuned[1] / "run" / "policy.json").read_text())
    table["setpoints"][0][key] = value
    Path("edited.json").write_text(json.dumps(table))
    with pytest.raises(InputError, match=f"edited.json: .*{problem}"):
        Policy.load("edited.json")


def test_the_result_depends_on_neither_the_cores_nor_the_seed_of_the_validation(tuned):
    result, folder = tuned
    table = anytown.solve(folder / "village.inp", jobs=2, seed=5, **QUICK).policy.table()
    assert table["setpoints"] == result.policy.table()["setpoints"]


def test_a_zone_that_cannot_improve_keeps_its_controls_and_limits_hold(inp):
    # The booster's power costs nothing, and the town needs the tower's water at 2 m or more.
    changes = HILL | {"CONTROLS": LEVEL_CONTROLS.replace("BELOW 2", "BELOW 2.3") + BOOSTER_CONTROLS}
    changes |= {"more_PATTERNS": "free 0", "more_ENERGY": "Pump booster Pattern free"}
    result = anytown.run(inp(**changes), min_pressure={"town": 22}, max_starts=2, **QUICK)
    assert (result.policy.tuned, list(result.policy.kept)) == (["pump"], ["booster"])
    assert (result.validation.failed_days, result.validation.by_day("starts")[:, 0].max() <= 2) == (0, True)
    assert result.fair_comparison.saving_share > 0.05
    assert "\nLINK booster OPEN IF NODE top BELOW 2\n" in (result.save("o") / "controls.inp").read_text()


def test_a_demand_charge_keeps_the_second_pump_off(inp):
    # Two small pumps could do all the work in the cheap hours, but each kW of peak costs more than that saves.
    changes = {"PUMPS": "pump well outlet HEAD curve\ntwin well outlet HEAD curve", "CURVES": "curve 140 33"}
    changes["CONTROLS"] = LEVEL_CONTROLS + "\n" + LEVEL_CONTROLS.replace("pump", "twin")
    result = anytown.run(inp(**changes, more_ENERGY="Demand Charge 5"), **QUICK)
    assert result.validation.by_day("peak_kw", np.max).mean() < 0.6 * result.baseline.by_day("peak_kw", np.max).max()
    assert result.fair_comparison.saving_parts["lower_peaks"] > 0


def parts_of(network, kind=0):
    calendar, parts = day_parts(network)
    return calendar, [(a / 3600, b / 3600, PARTS[part]) for a, b, part in parts["pump"].of(kind, (0.2, 0.3))]


def test_the_parts_of_the_day_follow_the_clock(inp):
    network = read_network(inp(TIMES="Start ClockTime 6 AM")).with_tariff(ANYTOWN_TARIFF)
    assert parts_of(network)[1] == [
        (0, 5, "cheap"),
        (5, 7, "end of cheap"),
        (7, 14, "middle"),
        (14, 17, "before peak"),
        (17, 21, "peak"),
        (21, 24, "cheap"),
    ]


def test_weekends_and_seasons_get_parts_of_their_own(inp):
    weekdays, summer, winter = tuple(range(5)), (6, 7, 8), (1, 2, 3, 4, 5, 9, 10, 11, 12)
    bands = [Band(0, 24, 0.1, (5, 6)), Band(12, 18, 0.5, weekdays, summer), Band(18, 12, 0.1, weekdays, summer)]
    bands += [Band(17, 20, 0.3, weekdays, winter), Band(20, 17, 0.1, weekdays, winter)]
    tariff = BandTariff(tuple(bands))
    network = read_network(inp()).with_tariff(tariff, date(2025, 5, 28))
    calendar, _ = parts_of(network)
    peaks = {calendar.label(kind): [p[:2] for p in parts_of(network, kind)[1] if p[2] == "peak"] for kind in range(3)}
    assert peaks == {"Mon-Fri in Jan-May, Sep-Dec": [(17, 20)], "Sat-Sun": [], "Mon-Fri in Jun-Aug": [(12, 18)]}
    result = anytown.run(inp(CONTROLS=LEVEL_CONTROLS), tariff=tariff, start_date=date(2025, 5, 28), **QUICK)
    assert result.validation.mean_cost / result.validation.by_day("energy_kwh").mean() < 0.105
    result.export(6, "monday.inp")  # the first in June
    levels_m = result.validation.tank_levels_m["tower"][120:143.5].tolist()
    assert plain_epanet(Path("monday.inp").read_text(), 24)[1] == pytest.approx(levels_m, abs=0.01)


def test_a_level_that_no_trial_reached_is_set_by_rule(tuned):
    """In the peak the tower lasts without the pump. Its starting level is then no higher than in cheaper hours."""
    rows = pd.read_csv(tuned[1] / "run/setpoints.csv").set_index("part").filter(like="below")
    assert rows.loc["peak"].max(axis=None) <= min(2, rows.loc["cheap"].min(axis=None))


def test_one_start_in_the_peak_is_avoided_where_it_would_cost_a_months_charge(inp):
    """The tower holds 16 hours of demand, so the pump need never run in the 12 dear ones."""
    Path("bill.csv").write_text(
        "start,end,price,unit\n00:00,12:00,0.1,$/kWh\n12:00,24:00,0.11,$/kWh\n12:00,24:00,50,$/kW"
    )
    result = anytown.run(inp(CONTROLS=LEVEL_CONTROLS), tariff="bill.csv", **QUICK | {"effort": 12})
    assert result.validation.by_day("demand_charge").sum() == 0 < result.baseline.by_day("demand_charge").sum()
