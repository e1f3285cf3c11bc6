"""Bills that are worked out on paper. Each pump has a constant power, so its kWh follow from its hours alone."""

from pathlib import Path

import numpy as np
import pytest

import anytown
from anytown import InputError, PumpController
from networks import read_tariff
from tests.support import CALM, LEVEL_CONTROLS

pytestmark = pytest.mark.usefixtures("short_trials")

# At an efficiency of 80 %, they draw 10 kW and 5 kW.
TWO_STATIONS = {
    "more_RESERVOIRS": "lake 30",
    "PUMPS": "pump well outlet POWER 8\nintake lake town POWER 4",
    "TANKS": "tower 40 3 1 5 400 0",
    "CONTROLS": "LINK intake CLOSED AT CLOCKTIME 8 AM\nLINK intake OPEN AT CLOCKTIME 12 AM",
}
WORKS = """start,end,price,unit,from kWh,name
00:00,24:00,0.20,$/kWh,0,
00:00,24:00,0.15,$/kWh,2000,
00:00,24:00,0.10,$/kWh,9000,
00:00,24:00,7,$/kW,,facility
16:00,21:00,12,$/kW,,peak
"""
LAKE = """start,end,price,unit
00:00,06:00,0.05,$/kWh
06:00,24:00,0.30,$/kWh
00:00,24:00,3,$/kW
"""
APRIL = {"start_date": "2025-04-01", "days": 30, "baseline": False, **CALM}


def timers(now):
    """The works run from 00:00 to 12:00, and once at 17:00. The lake's pump runs from 00:00 to 08:00."""
    return [now.period < 12 or (now.day, now.period) == (9, 17), now.period < 8]


def kilowatts(run):
    """EPANET's own, which are within its rounding of the nominal ones."""
    works_kw, lake_kw = (run.pump_figures()[name]["peak_kw"] for name in ("pump", "intake"))
    assert (works_kw, lake_kw) == pytest.approx((10, 5), rel=2e-3)
    return works_kw, lake_kw


def test_two_meters_with_tiers_and_demand_charges(inp):
    Path("bills").mkdir()
    Path("bills/works.csv").write_text(WORKS)
    Path("bills/lake.csv").write_text(LAKE)
    Path("bills/site.toml").write_text(
        'tariff = "works.csv"\n[stations.intake]\ntariff = "lake.csv"\n[sources.lake]\ncost_per_m3 = 0.04\n'
    )
    path = inp(**TWO_STATIONS)
    result = anytown.validate(path, controller=PumpController(timers), config="bills/site.toml", **APRIL)
    run = result.validation
    works_kw, lake_kw = kilowatts(run)
    works = 2000 * 0.20 + (361 * works_kw - 2000) * 0.15 + works_kw * (7 + 12)
    lake = 30 * lake_kw * (6 * 0.05 + 2 * 0.30) + lake_kw * 3
    water = 0.04 * run.flows_m3h["intake"].sum()
    assert run.daily["cost"].sum() == pytest.approx(works + lake + water, rel=1e-5)
    assert run.daily["demand_charge"].sum() == pytest.approx(works_kw * 19 + lake_kw * 3, rel=1e-5)
    assert result.network.pumps[0].price.values == pytest.approx([0.15])  # 7,300 kWh a month under its own controls

    saved = result.save("run") / "settings.toml"
    with anytown.Simulation(path, controller=PumpController(timers), config=saved) as simulation:
        simulation.reset()
        costs = [simulation.step()[1].cost for _ in range(30 * 24)]
    assert sum(costs) == pytest.approx(works + lake + water, rel=1e-5)


def test_one_meter_has_one_peak_and_a_part_of_a_month_has_its_share_of_a_tier(inp):
    Path("works.csv").write_text(WORKS)
    settings = APRIL | {"days": 6, "tariff": "works.csv"}
    run = anytown.validate(inp(**TWO_STATIONS), controller=PumpController(timers), **settings).validation
    works_kw, lake_kw = kilowatts(run)
    month = 2000 * 0.20 + (30 * (12 * works_kw + 8 * lake_kw) - 2000) * 0.15 + (works_kw + lake_kw) * 7
    assert run.daily["cost"].sum() == pytest.approx(month * 6 / 30, rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "tier,up to (kWh),price ($/kWh)\n1,500,0.1\n2,,0.14\n",
        "from kWh,to kWh,price ($/kWh)\n500,,0.14\n0,500,0.1\n",
        "start,end,threshold,price ($/kWh)\n00:00,24:00,500,0.1\n00:00,24:00,,0.14\n",
        "start,end,threshold,price ($/kWh)\n00:00,24:00,0,0.1\n00:00,24:00,500,0.14\n",
    ],
)
def test_tiers_by_either_end(text):
    Path("tiers.csv").write_text(text)
    tariff = read_tariff("tiers.csv")
    assert [band.price for band in tariff.bands] == [0.1]
    assert [(tier.above_kwh, tier.bands[0].price) for tier in tariff.tiers] == [(500, pytest.approx(0.04))]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("up to kWh,price ($/kWh)\n500,0.1\n900,0.2\n", "line 3: no price holds beyond"),
        ("from kWh,price ($/kWh)\n100,0.1\n900,0.2\n", "line 2: no price holds under"),
        (WORKS + "00:00,24:00,5,$/kW,100,facility\n", "only a price for a kWh can have tiers"),
    ],
)
def test_tiers_that_leave_a_price_open_are_refused(text, words):
    Path("tiers.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_tariff("tiers.csv")


def test_carbon_is_reported_and_priced_only_on_request(inp):
    Path("grid.csv").write_text("start,gCO2/kWh\n00:00,100\n06:00,400\n")
    settings = {"controller": PumpController(timers), "days": 1, "baseline": False, "carbon": "grid.csv"}
    free, priced = (anytown.validate(inp(**TWO_STATIONS), carbon_price=price, **settings) for price in (0, 80))
    works_kw, lake_kw = kilowatts(free.validation)
    kg = works_kw * (6 * 0.1 + 6 * 0.4) + lake_kw * (6 * 0.1 + 2 * 0.4)
    assert free.summary()["validation"]["mean_carbon_kg"] == pytest.approx(kg, rel=1e-5)
    assert free.validation.mean_cost == pytest.approx(0.1 * (12 * works_kw + 8 * lake_kw), rel=1e-5)
    assert priced.validation.mean_cost - free.validation.mean_cost == pytest.approx(80 * kg / 1000, rel=1e-5)


@pytest.mark.parametrize("column", ["pump", "carbon (gCO2/kWh)", "solar kW"])
@pytest.mark.parametrize("dated", [False, True])
def test_a_tariffs_other_columns_are_named(column, dated):
    times = [f"{'2025-01-13 ' * dated}{hour:02}:00" for hour in range(24)]
    Path("prices.csv").write_text(f"start,price ($/kWh),{column}\n" + "".join(f"{time},0.1,10\n" for time in times))
    assert f"column {column!r} is not used" in " ".join(read_tariff("prices.csv").notes)


def test_prices_by_hour_keep_the_inps_demand_charge_beside_an_unused_column(inp):
    Path("prices.csv").write_text("start,price,solar\n07:00,0.3,40\n21:00,0.1,0\n")
    network = anytown.read_network(inp(more_ENERGY="Demand Charge 2")).with_tariff(read_tariff("prices.csv"))
    assert [charge.price_per_kw for charge in network.demand_charges] == [2]
    assert "column 'solar' is not used" in " ".join(network.notes)


@pytest.mark.parametrize("settings", [{"method": "mpc"}, {"method": "schedule", "effort": 300, "grid_minutes": 30}])
def test_a_plan_avoids_the_peak_of_one_meter_and_not_of_the_other(inp, settings):
    """The lake's water takes far less energy, but only its own meter has a demand charge, from 06:00 on."""
    Path("lake.csv").write_text("start,end,price,unit\n00:00,24:00,0.1,$/kWh\n06:00,24:00,500,$/kW\n")
    path = inp(more_RESERVOIRS="lake 30", more_PUMPS="intake lake town HEAD low", more_CURVES="low 150 13")
    run = anytown.run(path, stations={"intake": {"tariff": "lake.csv"}}, days=2, baseline=False, **settings, **CALM)
    flows_m3h = run.validation.flows_m3h
    later = flows_m3h.index % 24 >= 6
    assert not flows_m3h["intake"][later].any()
    if settings["method"] == "mpc":  # so short a search for a schedule misses this small gain beside the charge
        assert flows_m3h["intake"].any()
    assert flows_m3h["pump"][later].any()


PEAK = """days,start,end,price,unit
all,00:00,24:00,0.1,$/kWh
Mon-Fri,08:00,20:00,50,$/kW
"""


def test_the_mpc_avoids_a_peak_only_when_it_counts_and_is_not_paid_for(inp):
    Path("peak.csv").write_text(
        PEAK.replace("all,00:00,24:00,0.1,$/kWh", "all,20:00,08:00,0.2,$/kWh\nall,08:00,20:00,0.1,$/kWh")
    )
    path = inp(TANKS="tower 40 4 1 5 31.9 0", CONTROLS=LEVEL_CONTROLS)
    policy = anytown.solve(path, method="mpc", tariff="peak.csv").policy

    def days_in_the_window(result):
        flows_m3h = result.validation.flows_m3h["pump"].to_numpy().reshape(-1, 24)
        return (np.flatnonzero(flows_m3h[:, 8:20].sum(axis=1) > 300) + 1).tolist()

    assert days_in_the_window(anytown.validate(path, policy, days=12, baseline=False)) == [6, 7]
    outage = anytown.PumpOutage(pumps=["pump"], start_h=26, hours=30)
    forced = anytown.validate(path, policy, days=12, baseline=False, disturbances=[outage])
    assert {9, 10, 11, 12} <= set(days_in_the_window(forced))
    assert "planned a peak of about 0 kW and did not keep to it" in " ".join(forced.notes)


def test_the_year_comes_from_whole_billing_periods(inp):
    """Power is dear by day only in the summer, which a validation in January does not meet."""
    Path("seasons.csv").write_text(
        "months,start,end,price,unit\nall,00:00,12:00,0.1,$/kWh\n"
        "Sep-May,12:00,24:00,0.2,$/kWh\nJun-Aug,12:00,24:00,0.9,$/kWh\n"
    )
    path = inp(CONTROLS=LEVEL_CONTROLS)
    settings = {"tariff": "seasons.csv", "service": "limits", "water_age": False, "period_hours": 3}
    result = anytown.recommend(path, method="mpc", days=10, jobs=1, trials=False, **settings)
    saved = result.summary()["recommendation"]["yearly_saving"]
    year = anytown.validate(path, result.policy, days=365, seed=5, **settings).fair_comparison
    assert saved["low"] < 365 * year.saving < saved["high"]
    assert saved["total"] == pytest.approx(365 * year.saving, rel=0.1)
    assert saved["total"] > 2 * 365 * result.fair_comparison.saving
    assert "12 whole billing periods" in " ".join(result.verdict)
