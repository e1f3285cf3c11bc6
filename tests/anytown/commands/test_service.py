"""`anytown next` in service: its plan, its alarms, and its pumps in plain EPANET."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import anytown
from anytown import InputError
from networks.inp.reader import bundled_networks
from tests.plant import START, in_service
from tests.support import LEVEL_CONTROLS, village

INP = bundled_networks()["anytown"]
TANKS, PUMPS = ["65", "165", "265"], ["111", "222", "333"]
FACTORS = np.random.default_rng(4).uniform(0.8, 1.2, 30)


@pytest.fixture(scope="module")
def result():
    return anytown.run(mode="pumps", days=5, seed=2)


def records(run, hours):
    table = pd.concat([run.tank_levels_m.iloc[: hours + 1], run.flows_m3h.iloc[:hours]], axis=1)
    return table.set_axis(pd.date_range(START, periods=len(table), freq="h", name="time"))


def ask(policy, table, **options):
    table.to_csv("readings.csv")
    return anytown.next_setting(policy, "readings.csv", now=table.index[-1], **options)


def test_the_plan_is_what_epanet_does_on_the_expected_demand(result):
    calm = anytown.validate("anytown", result.policy, days=3, temporal=0, spatial=0, baseline=False).validation
    setting = ask(result, records(calm, 30))
    plan = setting.summary()["plan"]
    assert (plan["times"][0], plan["times"][-1], len(plan["times"])) == ("2026-03-03 06:00", "2026-03-04 06:00", 25)
    hours = sum(
        (pd.Timestamp(r["off"]) - pd.Timestamp(r["on"])).seconds / 3600 for n in PUMPS for r in plan["pumps"][n]
    )
    ran = calm.pump_runs.assign(
        **{key: lambda t, k=key: (24 * (t.day - 1) + t[k]).clip(30, 54) for key in ("start_h", "stop_h")}
    )
    assert hours == pytest.approx((ran.stop_h - ran.start_h).sum(), rel=0.05)
    planned_m = np.mean([plan["tank_levels_m"][name] for name in TANKS], axis=0)
    assert np.abs(planned_m - calm.tank_levels_m.iloc[30:55].mean(axis=1)).mean() < 0.4
    assert "If no further setting arrives" in str(setting)


def test_the_set_points_to_fall_back_on_hold_in_epanet(result):
    fallback = ask(result, records(result.validation, 3)).fallback
    rows = [
        f"LINK {pump} {state} IF NODE {each['tank']} {side} {each[key]}"
        for pump, (each,) in fallback.items()
        for state, side, key in (("OPEN", "BELOW", "on_below_m"), ("CLOSED", "ABOVE", "off_above_m"))
    ]
    own = [line for line in INP.read_text().splitlines() if not line.strip().upper().startswith("LINK")]
    Path("fallback.inp").write_text("\n".join(own).replace("[CONTROLS]", "\n".join(["[CONTROLS]", *rows])))
    run = anytown.validate("fallback.inp", controller=anytown.OwnControls(), days=20).validation
    assert (len(rows), run.failed_days) == (6, 0)
    assert run.tank_levels_m.iloc[24:].min().min() > 2


def test_a_sound_network_raises_no_alarm_however_its_pumps_were_switched(result):
    for run in (result.validation, result.baseline):
        for hours in range(30, 120, 13):
            assert ask(result, records(run, hours).iloc[-41:]).warnings == ()


def test_a_burst_is_told_under_other_controls_too(result):
    burst = anytown.FireFlow(junction="90", flow_m3h=900, start_h=40)
    run = anytown.validate(controller=anytown.OwnControls(), days=2, disturbances=[burst]).validation
    assert "m³ more than expected" in " ".join(ask(result, records(run, 47)).warnings)


def test_an_unavailable_pump_is_planned_without(result, cli):
    result.policy.save("policy.json")
    records(result.validation, 29).to_csv("readings.csv")
    options = "--readings", "readings.csv", "--now", "2026-03-03 05:00", "--json"
    summary = json.loads(cli("next", "policy.json", *options, "--unavailable", "111", "--unavailable", "222")[1])
    assert [bool(summary["plan"]["pumps"][name]) for name in PUMPS] == [False, False, True]
    assert (summary["guaranteed"], list(summary["fallback"])) == (False, ["333"])
    assert cli("next", "policy.json", *options, "--unavailable", "11")[0] == 2


def dead_sensor(table):
    return table.assign(**{"165": table["165"].mask(table.index >= START + pd.Timedelta(hours=15), 0)})


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"altered": dead_sensor, "plc": False}, "The level of tank 165 is impossible"),
        ({"tripped": {"222": 12}}, "Pump 222 has given no water"),
        ({"silent": range(15, 21), "plc": False}, "The readings are stale"),
    ],
)
def test_in_a_closed_loop_with_plain_epanet_it_names_a_fault_and_no_day_fails(result, fault, words):
    plant, warnings = in_service(result.policy, INP, FACTORS, **fault)
    assert min(warnings) >= 12
    assert words in warnings[min(warnings)]
    assert plant.failed_days == set()


def test_without_readings_it_errs_towards_pumping(result):
    table = records(result.validation, 17)
    table.to_csv("readings.csv")
    expected_m = ask(result, table).plan["tank_levels_m"]["65"][3]
    late = anytown.next_setting(result, "readings.csv", now="2026-03-02 20:00")
    assert late.plan["tank_levels_m"]["65"][0] < expected_m - 0.1


def test_one_meter_for_the_station_serves_as_well(result):
    table = records(result.validation, 40)
    wanted = ask(result, table).runs
    station = table[TANKS].assign(FT1=table[PUMPS].sum(axis=1, min_count=1))
    setting = ask(result, station, column={"FT1": "111+222+333"})
    assert (setting.runs, setting.warnings) == (wanted, ())
    assert setting.columns["FT1"] == "the flow of 111+222+333"


def test_a_reading_within_the_period_is_used_and_an_old_spike_is_left_out(result):
    table = records(result.validation, 49).astype(float)
    table.iloc[3, 0] = 99
    assert ask(result, table).warnings == ()
    table.loc[table.index[-1] + pd.Timedelta(minutes=40), TANKS] = 6.0
    setting = ask(result, table)
    assert (setting.start, setting.plan["tank_levels_m"]["65"][0]) == ("2026-03-04 01:00", 6)


def test_another_networks_inp_is_refused(result):
    with pytest.raises(InputError, match="which net1 does not have"):
        ask(result, records(result.validation, 3), network="net1")


def test_set_points_doubt_a_dead_sensor_and_plan_in_epanet(short_trials):
    Path("village.inp").write_text(village(CONTROLS=LEVEL_CONTROLS))
    solved = anytown.run("village.inp", method="setpoints", effort=60, days=2, temporal=0, spatial=0, baseline=False)
    table = records(solved.validation, 17)
    plan = ask(solved.save("solved"), table).plan
    assert plan["tank_levels_m"]["tower"] == pytest.approx(
        solved.validation.tank_levels_m["tower"].iloc[17:42], abs=0.1
    )
    table.iloc[-1, 0] = 0
    setting = ask(solved, table)
    assert (setting.runs, setting.guaranteed) == ({"pump": []}, False)
    assert ask(solved, records(solved.validation, 2), unavailable=["pump"]).runs == {"pump": []}


def test_the_affine_rule_starts_its_pump_at_an_empty_tank(inp):
    solved = anytown.solve(inp(), method="affine", trials=False)
    table = pd.DataFrame({"tower": [1.0]}, pd.DatetimeIndex(["2026-03-16 18:00"], name="time"))
    assert ask(solved, table).runs == {"pump": [("18:00", "19:00")]}
