"""A valve that fills a tank is a control like a pump, under every method."""

from pathlib import Path

import pytest

import anytown
from anytown.methods import method_of
from tests.support import CALM, LEVEL_CONTROLS

pytestmark = pytest.mark.usefixtures("short_trials")

# The tower holds 400 m³, which is too little for the 12 dear hours. Behind the gate, the pond holds 1,100 m³ more.
POND = {
    "JUNCTIONS": "outlet 5 0\ntown 20 20\ndale 0 80\ninlet 5 0",
    "TANKS": "tower 40 3 1 5 11.3 0\npond 22 2 0.5 4 20 0",
    "more_PIPES": "a inlet pond 200 150 130\nb pond dale 100 300 130",
    "VALVES": "gate town inlet 150 TCV 0",
    "CONTROLS": f"{LEVEL_CONTROLS}\nLINK gate OPEN IF NODE pond BELOW 2\nLINK gate CLOSED IF NODE pond ABOVE 2.5",
}
METHODS = {"mpc": {"trials": False}, "setpoints": {"effort": 120}}


@pytest.mark.parametrize("method", METHODS)
def test_the_storage_behind_it_is_used_unless_it_is_to_keep_its_controls(inp, method):
    path = inp(**POND)
    settings = {"method": method, "days": 6, "max_starts": 8, "baseline": False, "jobs": 1, **METHODS[method]}
    used, kept = (anytown.run(path, keep_controls=keep, **settings) for keep in ([], ["gate"]))
    levels_m = kept.validation.tank_levels_m["pond"]
    assert levels_m.max() <= 2.51 < 3 < used.validation.tank_levels_m["pond"].max()
    assert used.validation.mean_cost < 0.9 * kept.validation.mean_cost
    assert (used.validation.failed_days, kept.validation.failed_days) == (0, 0)
    assert "Valve gate fills tank pond" in " ".join(used.notes)
    assert " pump pump and valve gate" in method_of(used.policy).what_to_install(used.policy, used.network)
    again = anytown.validate(path, used.save("run"), days=6, baseline=False)
    assert again.validation.mean_cost == pytest.approx(used.validation.mean_cost)


def test_a_schedule_times_it_and_can_be_read_back(inp):
    path = inp(**POND)
    settings = {"effort": 600, "grid_minutes": 30, "jobs": 1}
    used, kept = (anytown.schedule(path, keep_controls=keep, **settings) for keep in ([], ["gate"]))
    assert used.cost < 0.95 * kept.cost
    folder = used.save("day")
    assert "gate" in Path(folder, "schedule.csv").read_text(encoding="utf-8")
    replayed = anytown.validate(path, folder / "schedule.csv", days=1, baseline=False, **CALM)
    assert replayed.validation.mean_cost == pytest.approx(used.cost, rel=0.01)
