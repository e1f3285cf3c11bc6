"""Every limit with every way of driving the pumps: kept, or reported. The recounts use only the run's frames."""

import json
import tomllib
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import anytown
from analysis.simulation.limit_audit import AUDITS
from anytown import OwnControls, PumpController
from networks.limits import Limits
from networks.site_limits import SourceSettings, TankLevels
from tests.anytown.test_site_limits import KINDS
from tests.support import CALM, LEVEL_CONTROLS, village

pytestmark = pytest.mark.usefixtures("short_trials")

# Two pumps of about 19 kW each, and a tower of 800 m².
TWO_PUMPS = {
    "PUMPS": "pump well outlet HEAD curve\nspare well outlet HEAD curve",
    "CURVES": "curve 170 33",
    "TANKS": "tower 40 3.5 1 5 31.9 0",
    "CONTROLS": f"{LEVEL_CONTROLS}\n{LEVEL_CONTROLS.replace('pump', 'spare')}",
}
LIMITS = {
    "min_pressure": {"min_pressure": 22.8},
    "reserve": {"tank": {"reserve": 0.4}},
    "max_starts": {"max_starts": 1},
    "min_run_minutes": {"min_run_minutes": 240},
    "min_off_minutes": {"min_off_minutes": 780},
    "max_power_kw": {"max_power_kw": 25},
}
METHODS = {
    "single_tank": {"mode": "injection"},
    "mpc": {"method": "mpc"},
    "affine": {"method": "affine"},
    "setpoints": {"method": "setpoints", "effort": 60},
    "schedule": {"method": "schedule", "effort": 300, "grid_minutes": 30, **CALM},
}
DAYS = 6


def restless(now):
    """It breaks every limit."""
    return [now.day % 2 == 0 and now.period % 3 > 0] * 2


def spells_h(run, running):
    for _, runs in run.pump_runs.groupby("pump"):
        edges = (runs[["start_h", "stop_h"]].to_numpy() + 24 * (runs[["day"]].to_numpy() - 1)).ravel().tolist()
        edges = [(hour, at % 2 == 0) for at, hour in enumerate(edges) if edges.count(hour) == 1]
        edges = [edge for edge in edges if 0 < edge[0] < 24 * run.days]
        yield from (b - a for (a, starts), (b, _) in pairwise(edges) if starts == running)


def recount(run, kind):
    """The worst value, and whether it breaks the limit."""
    if kind == "min_pressure":
        return (worst := run.pressures_m.min().min()), worst < 22.8
    if kind == "reserve":
        return (worst := (run.series["lowest_m3"].min() / (np.pi * 31.9**2 / 4) - 1) / 4), worst < 0.399
    if kind == "max_power_kw":
        return (worst := run.daily["peak_kw"].max()), worst > 25.03
    if kind == "max_starts":
        runs = run.pump_runs
        ended = {(day + 1, pump) for day, pump in runs.query("stop_h == 24")[["day", "pump"]].to_numpy()}
        starts = runs[[on > 0 or (day > 1 and (day, pump) not in ended) for day, pump, on, _ in runs.to_numpy()]]
        return (worst := max(starts.groupby(["day", "pump"]).size(), default=0)), worst > 1
    worst = 60 * min(spells_h(run, kind == "min_run_minutes"), default=np.inf)
    return worst, worst < LIMITS[kind][kind] - 1e-6


def assert_reported(result, kind):
    """Returns whether the limit was broken."""
    rows = [row for row in result.summary()["validation"]["limits"] if row["kind"] == kind]
    worst, broken = recount(result.validation, kind)
    values = [row["worst"] for row in rows if row["worst"] is not None]
    assert rows
    assert all(row["set_by_user"] for row in rows)
    assert (max if AUDITS[kind].is_most else min)(values, default=np.inf) == pytest.approx(worst, abs=1e-3)
    assert any(row["days_broken"] for row in rows) == broken == (not result.validation.limits_kept)
    assert ("BROKEN" in str(result)) == broken
    assert ("does not keep the limits" in result.verdict[0]) == (broken and kind != "min_pressure")
    return broken


def test_every_limit_has_an_audit_and_is_tried():
    tables = {"sources": SourceSettings, "tanks": TankLevels}
    fields = {key for name in Limits.model_fields for key in getattr(tables.get(name), "model_fields", [name])}
    assert fields - {"cost_per_m3", "station_daily_m3", "day_zero"} == set(AUDITS) == set(LIMITS) | KINDS


@pytest.mark.parametrize("kind", LIMITS)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_every_limit(inp, method, kind):
    result = anytown.run(inp(**TWO_PUMPS), days=DAYS, baseline=False, **METHODS[method], **LIMITS[kind])
    if method == "single_tank" and AUDITS[kind].element == "pump":
        assert f"The setting {kind} was not used" in " ".join(result.notes)
    elif method == "setpoints" and not result.policy.tuned:
        assert_reported(result, kind)  # today's controls stay, and they are audited like any
    else:
        assert not assert_reported(result, kind)


@pytest.mark.parametrize("kind", LIMITS)
@pytest.mark.parametrize("driver", ["function", "table", "own controls"])
def test_whoever_breaks_a_limit_is_reported(inp, driver, kind):
    Path("runs.csv").write_text(
        "pump,from,to\n" + "".join(f"{p},{h}:00,{h + 1}:00\n" for p in ("pump", "spare") for h in (2, 9, 20))
    )
    given = {"function": {"controller": PumpController(restless)}, "table": {"policy": "runs.csv"}}
    narrow = TWO_PUMPS["CONTROLS"].replace("ABOVE 4.5", "ABOVE 2.5")
    given = given.get(driver, {"controller": OwnControls()})
    result = anytown.validate(
        inp(**TWO_PUMPS | {"CONTROLS": narrow}), days=DAYS, baseline=False, **given, **LIMITS[kind]
    )
    assert assert_reported(result, kind)


def test_strict_exits_1_for_a_limit_that_was_set_and_not_for_a_default(inp, cli):
    runs = ["00:00,03:00", "08:00,08:05", "08:10,10:00", "11:00,12:00", "16:00,17:00", "22:00,23:00"]
    Path("runs.csv").write_text("pump,from,to\n" + "".join(f"pump,{run}\n" for run in runs))
    command = "validate", inp(), "--policy", "runs.csv", "--days", 2, "--strict", "--json"
    assert cli(*command)[0] == 0
    status, out, _ = cli(*command, "--max-starts", 2, "--min-run-minutes", 60, "--out", "o")
    run = json.loads(out)["validation"]
    broken = [
        (row["kind"], row["element"], row["limit"], row["worst"], row["days_broken"])
        for row in run["limits"]
        if row["days_broken"]
    ]
    assert (status, run["failed_days"]) == (1, 0)
    assert broken == [("max_starts", "pump", 2, 6, 2), ("min_run_minutes", "pump", 60, 5, 2)]
    assert "Shortest run" in Path("o/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("continuous", [True, False])
def test_a_run_over_midnight_is_one_run(inp, continuous):
    controller = PumpController(lambda now: [now.period in (23, 0, 1, 11, 12, 13)])
    settings = {"min_run_minutes": 180, "min_off_minutes": 540, "continuous": continuous}
    run = anytown.validate(
        inp(TANKS="tower 40 4 1 5 60 0"), controller=controller, days=3, baseline=False, **settings
    ).validation
    worst = {check.kind: check.worst for check in run.limit_checks}
    assert (worst["min_run_minutes"], worst["min_off_minutes"], run.limits_kept) == (180, 540, True)


def test_a_tank_that_opens_under_its_reserve_may_rise_to_it(inp):
    path = inp(TANKS="tower 40 1.5 1 5 60 0")
    for running, days_broken in ((True, 0), (False, 1)):
        controller = PumpController(lambda now, running=running: [running])
        run = anytown.validate(path, controller=controller, days=1, baseline=False, tank={"reserve": 0.3}).validation
        assert [check.days_broken for check in run.limit_checks if check.kind == "reserve"] == [days_broken]


def test_a_limit_at_its_default_value_is_still_the_users(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    quick = {"days": 1, "trials": False, "baseline": False}
    for settings, mode in (({"max_starts": 4}, "pumps"), ({"min_run_minutes": 15}, "pumps"), ({}, "injection")):
        saved = anytown.run(path, **settings, **quick).save(f"{mode}{len(str(settings))}") / "settings.toml"
        assert tomllib.loads(saved.read_text())["limits_set"] == list(settings)
        assert anytown.inspect(path, config=saved).mode == mode
    assert anytown.inspect(path, config=saved, max_starts=4).mode == "pumps"
    saved.write_text(saved.read_text().replace("max_starts = 4", "max_starts = 3"))
    assert anytown.inspect(path, config=saved).mode == "pumps"
    assert anytown.Settings(tank={"reserve": 0.05}).service_standard().reserve == 0.05


def test_recommend_keeps_a_rest_time(short_trials):
    Path("town.inp").write_text(village(CONTROLS=LEVEL_CONTROLS))
    result = anytown.recommend("town.inp", method="mpc", min_off_minutes=420, days=20, jobs=1, water_age=False)
    assert result.recommendation.method == "mpc"
    assert 60 * min(spells_h(result.validation, running=False)) >= 420 - 1e-6
