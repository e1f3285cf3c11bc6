"""Each rule of the tightening, on a trial of the village in EPANET."""

from dataclasses import replace

import numpy as np
import pytest

import anytown
from analysis.judging.trial import Aims
from analysis.tuning.pressure_limits import PressureLimits
from analysis.tuning.stepping_back import stepped_back
from analysis.tuning.tightening import Tightening
from analysis.tuning.trials import Trials
from networks.limits import Limits
from synthesis.controllers.switching import SwitchingController
from synthesis.identification.bench import usual_state
from synthesis.identification.identify import identify
from tests.support import CALM, LEVEL_CONTROLS, village

# The hut shares the tower's level, but is empty at 42 m, when the tower is still a quarter full.
HUT = {"more_TANKS": "hut 42 1 0 3 8 0", "more_PIPES": "side town hut 100 200 130", "TIMES": "Hydraulic Timestep 0:05"}
# The town lies far from the tower, so its pressure is much higher while the pump runs.
FAR = {"PIPES": "main outlet town 100 600 130\nriser town tower 3000 200 130", "CURVES": "curve 200 45"}


def designed(folder, **changes):
    path = folder / "village.inp"
    path.write_text(village(**changes), encoding="utf-8")
    return anytown.read_network(path), anytown.solve(path, method="mpc", trials=False, spatial=0).policy.design


def tried(network, design, out_of_starts=False):
    controller = SwitchingController(design)
    controller.decisions = []
    trial = anytown.validate(network, controller=controller, days=3, baseline=False, **CALM).validation
    decisions = [replace(each, out_of_starts=[out_of_starts]) for each in controller.decisions]
    return Tightening(design, trial, decisions, np.zeros(len(network.tanks), dtype=bool))


def least_fills(design):
    return design.model.fills(design.min_m3)[:, 0]


@pytest.fixture(scope="module")
def hut(tmp_path_factory):
    network, design = designed(tmp_path_factory.mktemp("hut"), **HUT)
    return network, replace(design, reserves_m3=None)


def test_a_tank_that_ran_empty_raises_its_stores_floor(hut):
    """At 42 m the store holds 400 of its 1,751 m³, which is 23 %."""
    limits = tried(*hut)
    assert limits.dry.any()
    limits.empty_tanks()
    assert 0.2 < least_fills(limits.design()).min() <= 0.23 + 0.06
    assert not tried(hut[0], limits.design()).dry.any()


def test_if_the_starts_ran_out_the_switching_penalty_rises_and_the_floor_stays(hut):
    limits = tried(*hut, out_of_starts=True)
    limits.empty_tanks()
    limits.groups_out_of_starts()
    assert least_fills(limits.design()) == pytest.approx(least_fills(hut[1]))
    assert limits.design().switch_penalty.tolist() == [0.2]


def test_a_tank_under_todays_level_raises_the_floor_by_as_much(hut):
    limits = tried(*hut)
    deficits = np.zeros((72, 2))
    deficits[24 + limits.least[24:].argmin(), 0] = 0.1
    limits.low_tanks(deficits)
    assert least_fills(limits.design()) - least_fills(hut[1]) == pytest.approx(np.full(24, 0.1), abs=0.02)


def test_a_store_of_several_tanks_gets_a_margin_wherever_it_is_cheap(hut):
    limits = tried(*hut)
    limits.cheap_margins()
    design = limits.design()
    raised = least_fills(design) - least_fills(hut[1])
    assert (raised[8:16], raised.min()) == (pytest.approx(np.full(8, 0.06)), pytest.approx(0))
    assert replace(hut[1], min_m3=design.min_m3).repeating_day().objective <= 1.003 * hut[1].repeating_day().objective


def test_an_overflow_lowers_the_ceiling(tmp_path):
    network, design = designed(tmp_path, TANKS="tower 40 3 1 5 15 0 * YES")
    limits = tried(network, replace(design, max_m3=1.06 * design.max_m3))
    assert "overflow" in limits.trial.events["kind"].tolist()
    limits.full_tanks()
    assert design.model.fills(limits.design().max_m3).max() < 1
    assert limits.design().full_penalty.tolist() == [2]


def test_todays_pressure_bars_a_combination_all_day_but_not_for_one_missed_day(tmp_path):
    network, design = designed(tmp_path, **FAR)
    limits = tried(network, design)
    pressures_m = limits.trial.series["pressures_m"].copy()
    idle = np.flatnonzero(~limits.ran[:, 1])
    row, usual_m = idle[idle > 24][0], pressures_m[idle].min()
    pressures_m[row] = usual_m - 6
    limits.trial = replace(limits.trial, series={**limits.trial.series, "pressures_m": pressures_m})
    trials = Trials(network, None, Limits(), aims=Aims({"tower": 0.0}, {"town": usual_m - 1}))
    pressures = PressureLimits(identify(network, 3600, ["town"], 0.0), trials)
    pressures.tighten(limits)
    assert not limits.avoided.any()
    # It is the second miss now, and an hour in which the pump ran would have missed without it.
    pumping = np.flatnonzero(~limits.ran[:, 0] & limits.settled)[0]
    pressures_m[pumping] = usual_m + 1
    pressures.tighten(limits)
    assert limits.avoided[[row % 24, pumping % 24], 0].all()
    assert not limits.avoided[:, 1].any()


def test_no_floor_is_raised_for_a_tank_that_is_empty_however_full_its_store_is(hut, tmp_path):
    """The hut now stands above the tower's top."""
    path = tmp_path / "high.inp"
    path.write_text(village(**HUT | {"more_TANKS": "hut 46 0 0 3 8 0"}), encoding="utf-8")
    limits = tried(anytown.read_network(path), hut[1])
    limits.empty_tanks()
    assert least_fills(limits.design()) == pytest.approx(least_fills(hut[1]))


def test_a_tank_that_todays_controls_nearly_empty_may_empty_if_another_serves_its_zone(inp):
    for start_m, emptied in (("2.2", [False, True]), ("3", [False, False])):
        controls = LEVEL_CONTROLS.replace("BELOW 2", f"BELOW {start_m}")
        assert (
            usual_state(anytown.read_network(inp(CONTROLS=controls, **HUT)), 3600, [0, 0]).emptied.tolist() == emptied
        )


def test_an_mpc_that_drew_a_tank_too_low_steps_back_until_it_gives_todays_service(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS, TANKS="tower 40 3 1 5 16 0")
    design = anytown.solve(path, method="mpc", trials=False).policy.design
    savings = []
    for _ in range(4):
        against = anytown.validate(path, controller=SwitchingController(design), days=5).comparison
        savings.append(against.saving_share)
        if against.same_service:
            break
        design = stepped_back(design, against, against.shortfalls())
    assert against.same_service
    assert savings[0] > savings[-1] > 0
