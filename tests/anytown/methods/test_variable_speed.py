"""Variable-speed pumps, on a case that can be worked out on paper.

The pump's curve is H = 44 n² − 11 (q/300)² at speed n, and it lifts 20 m into a lake, through a main that loses
15 (q/300)² m. So q = 300 √((44 n² − 20) / 26), and a m³ takes energy in proportion to 20 + 15 (q/300)².
The town draws 2,400 m³ a day. Power costs 1 for 12 hours and 1.2 for the other 12.
"""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import anytown
from anytown import InputError
from tests.support import CALM, KWH_PER_M3_PER_M, plain_epanet, village

LOSS = 15 * 2 * 9.81 * (math.pi * 0.3**2 / 4 / (300 / 3600)) ** 2
LAKE = {
    "RESERVOIRS": "well 20",
    "JUNCTIONS": "outlet 5 0\ntown 10 100",
    "TANKS": "tower 39.96 0.04 0 0.4 100 0",
    "PIPES": f"main outlet town 1 300 150 {LOSS}\nriser town tower 1 600 150",
    "PATTERNS": "price" + " 1" * 12 + " 1.2" * 12,
}
SETTINGS = {"days": 12, "baseline": False, "trials": False, "theta": 0.01, **CALM}


def cost(cheap_m3h, cheap_h, dear_m3h, dear_h):
    kwh = [KWH_PER_M3_PER_M / 0.8 * q * (20 + 15 * (q / 300) ** 2) for q in (cheap_m3h, dear_m3h)]
    return 0.1 * (kwh[0] * cheap_h + 1.2 * kwh[1] * dear_h)


def cost_at_fixed_flow(flow_m3h):
    hours = 2400 / flow_m3h
    return cost(flow_m3h, np.minimum(hours, 12), flow_m3h, np.maximum(hours - 12, 0))


def settled_cost(result):
    """Of a day's water, from the fifth day on."""
    run = result.validation
    return run.daily["cost"][4:].sum() / run.flows_m3h["pump"].iloc[96:].sum() * 2400


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    path = tmp_path_factory.mktemp("speed") / "lake.inp"
    path.write_text(village(**LAKE), encoding="utf-8")
    return anytown.run(path, variable_speed={"pump": (0.7, 1)}, **SETTINGS)


def test_varying_the_speed_costs_less_than_the_best_fixed_speed(varied):
    flows_m3h = np.linspace(100, 200, 1001)
    best_fixed, best_varied = cost_at_fixed_flow(flows_m3h).min(), cost(flows_m3h, 12, 200 - flows_m3h, 12).min()
    best_m3h = flows_m3h[cost_at_fixed_flow(flows_m3h).argmin()]
    speed = round(math.sqrt((20 + 26 * (best_m3h / 300) ** 2) / 44), 3)
    fixed = anytown.run(varied.network, variable_speed={"pump": (speed, speed)}, **SETTINGS)
    assert (varied.validation.failed_days, fixed.validation.failed_days) == (0, 0)
    assert settled_cost(fixed) == pytest.approx(best_fixed, rel=0.005)
    assert settled_cost(varied) == pytest.approx(best_varied, rel=0.005)
    assert settled_cost(varied) < 0.995 * settled_cost(fixed)


def test_next_and_export_give_the_speeds(varied, cli):
    run = varied.validation
    varied.save("out")
    pd.concat([run.tank_levels_m.iloc[:28], run.flows_m3h.iloc[:27]], axis=1).to_csv("readings.csv")
    status, out, _ = cli("next", "out", "--readings", "readings.csv", "--json")
    (leg,) = json.loads(out)["speeds"]["pump"]
    assert (status, leg["from"], leg["to"]) == (0, "03:00", "04:00")
    assert run.flows_m3h["pump"].iloc[27] == pytest.approx(
        300 * math.sqrt((44 * leg["speed"] ** 2 - 20) / 26), rel=0.03
    )
    assert f"{leg['speed']:g}" in cli("next", "out", "--readings", "readings.csv")[1]
    assert cli("export", "out", "--day", 2, "-o", "day.inp")[0] == 0
    kwh, _ = plain_epanet(Path("day.inp").read_text(encoding="utf-8"), 24, np.repeat([1, 1.2], 12))
    assert 0.1 * kwh == pytest.approx(run.daily["cost"].iloc[1], rel=0.002)


def test_an_inp_that_varies_a_speed_points_to_the_flag(inp):
    path = inp(PUMPS="pump well outlet HEAD curve PATTERN drive", more_PATTERNS="drive 1 0.9 0")
    assert "--variable-speed pump=0.9:1" in " ".join(anytown.solve(path, mode="pumps", trials=False).notes)


@pytest.mark.parametrize(
    ("flag", "words"),
    [("pmup=0.7:1", "no pump 'pmup'"), ("pump=1:0.7", "variable_speed"), ("pump=fast", "--variable-speed")],
)
def test_a_bad_range_is_refused(inp, cli, flag, words):
    status, _, error = cli("solve", inp(), "--variable-speed", flag)
    assert (status, words in " ".join(error.split())) == (2, True)


def test_a_pump_of_constant_power_has_no_speed(inp):
    with pytest.raises(InputError, match="constant power"):
        anytown.solve(inp(PUMPS="pump well outlet POWER 30"), variable_speed={"pump": (0.7, 1)})
