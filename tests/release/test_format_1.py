"""What commit 07ce8ce promised and wrote. The files in format_1 are never written again.

The run's folder is whole but for its report and charts, which no command reads.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import anytown
from tests.release.interface import interface
from tests.support import plain_epanet

SAVED = Path(__file__).with_name("format_1")
VILLAGE = SAVED / "village.inp"
INTERFACES = ["interface.json", "9670108/interface.json"]


def saved(name):
    return json.loads((SAVED / name).read_text(encoding="utf-8"))


def keys(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else ():
        yield (*path, key)
        yield from keys(value, (*path, key)) if key != "days_by_event" else ()


@pytest.mark.parametrize("pinned", INTERFACES)
def test_every_call_takes_the_arguments_that_it_took(pinned):
    now = interface()["calls"]
    for name, old in saved(pinned)["calls"].items():
        assert name in now
        if old is None:
            continue
        new = {each[0]: each for each in now[name]}
        in_order = [[each[0] for each in listed if "POSITIONAL" in each[1]] for listed in (old, now[name])]
        assert in_order[1][: len(in_order[0])] == in_order[0], name
        for parameter, kind, default in old:
            _, new_kind, new_default = new.pop(parameter)
            assert new_kind == kind, name
            assert default in (new_default, "required"), name  # a default for what had none breaks no call
        assert all(each[2] != "required" for each in new.values()), name


@pytest.mark.parametrize("pinned", INTERFACES)
def test_every_flag_and_default_stays(pinned):
    old, now = saved(pinned), interface()
    assert all(set(flags) <= set(now["flags"][command]) for command, flags in old["flags"].items())
    assert old["defaults"].items() <= now["defaults"].items()


def test_a_saved_rule_validates_as_it_did():
    old = saved("one_tank_summary.json")
    new = anytown.validate(VILLAGE, SAVED / "one_tank_policy.json", days=2).summary()
    assert set(keys(old)) <= set(keys(new))
    assert new["policy"]["expected_cost"] == pytest.approx(old["policy"]["expected_cost"])
    assert new["validation"]["mean_cost"] == pytest.approx(old["validation"]["mean_cost"], rel=0.002)


def test_a_saved_mpc_is_as_safe_and_as_cheap_as_it_was():
    """The release gave these 200 days no failure, at most 3 starts, 21.585 m at the least and a cost of 29.645."""
    old, result = saved("run/summary.json"), anytown.validate(VILLAGE, SAVED / "run", days=200)
    new, run = result.summary(), result.validation
    assert set(keys(old)) <= set(keys(new))
    assert new["policy"]["expected_cost"] == pytest.approx(old["policy"]["expected_cost"])
    assert (run.failed_days, run.max_starts, run.min_pressure_m) == (0, 3, pytest.approx(21.585, abs=0.01))
    assert run.mean_cost == pytest.approx(29.645, rel=0.01)


@pytest.mark.parametrize("name", ["run/policy.json", "one_tank_policy.json"])
def test_a_policy_is_saved_again_with_all_its_keys(name):
    anytown.Policy.load(SAVED / name).save("again.json")
    assert set(keys(saved(name))) <= set(keys(json.loads(Path("again.json").read_text(encoding="utf-8"))))


def test_the_saved_settings_repeat_the_run():
    result = anytown.run(VILLAGE, config=SAVED / "run" / "settings.toml")
    assert (result.mode, result.settings.max_starts, result.validation.days) == ("pumps", 3, 2)
    assert result.policy.expected_cost == pytest.approx(saved("run/summary.json")["policy"]["expected_cost"], rel=0.01)


def test_the_folder_gives_its_days_and_the_next_setting(cli):
    shutil.copytree(SAVED / "run", "run")
    assert cli("export", "run", "--day", 2, "-o", "day.inp")[::2] == (0, "Day 2 is in day.inp.\n")
    levels_m = pd.read_csv("run/tank_levels_m.csv")["tower"].tolist()[8:]
    assert plain_epanet(Path("day.inp").read_text(encoding="utf-8"), 24)[1][::3] == pytest.approx(levels_m, abs=0.01)
    readings = pd.read_csv("run/tank_levels_m.csv").merge(pd.read_csv("run/flows_m3h.csv"))
    readings.to_csv("readings.csv", index=False)
    setting = anytown.next_setting("run", "readings.csv")
    # The release switched at other minutes. The flows show that, so demand is not blamed for it.
    assert setting.start == "day 2 21:00"
    assert setting.warnings == ()
    # The dear hours end at midnight, and the tower's 2.5 m need no water before then.
    assert setting.runs == {"pump": []}
    readings[:12].to_csv("readings.csv", index=False)
    setting = anytown.next_setting("run", "readings.csv")
    assert (setting.runs, setting.warnings) == ({"pump": [("09:00", "12:00")]}, ())  # the last cheap hours


def test_the_fitted_set_gives_the_policy_that_it_gave():
    policy = anytown.solve(VILLAGE, uncertainty=SAVED / "uncertainty.json", trials=False).policy
    assert policy.expected_cost == pytest.approx(27.3028, rel=1e-3)
