"""The user's own demands, harder random ones, and results at every step."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr

import anytown
from anytown import InputError, OwnControls
from tests.support import HILL, LEVEL_CONTROLS


def own(network, **settings):
    return anytown.validate(network, controller=OwnControls(), **settings)


def demand_m3(network, **settings):
    return own(network, **settings).validation.periods["demand_m3"].to_numpy()


@pytest.mark.parametrize("name", ["Net1", "Net3"])
def test_every_step_agrees_with_wntr_under_a_factor_for_each_junction(name):
    model = wntr.network.WaterNetworkModel(name)
    consumers = [each for each, node in model.junctions() if node.base_demand > 0]
    factors = pd.DataFrame(np.random.default_rng(0).uniform(0.7, 1.3, (24, len(consumers))), columns=consumers)
    steps = own(model, demands=factors, record="steps").validation.steps

    # WNTR gets every pattern written out by the hour.
    hourly = {each: np.array([pattern.at(3600 * t) for t in range(24)]) for each, pattern in model.patterns()}
    for each, values in hourly.items():
        model.get_pattern(each).multipliers = values
    for each in consumers:
        demand = model.get_node(each).demand_timeseries_list[0]
        model.add_pattern(f"own{each}", hourly[demand.pattern_name] * factors[each].to_numpy())
        demand._pattern = f"own{each}"
    times = model.options.time
    times.duration, times.pattern_timestep, times.report_timestep = 23 * 3600, 3600, 3600
    theirs = wntr.sim.EpanetSimulator(model).run_sim()

    for ours, table, scale, tolerance in (
        (steps.pressures_m, theirs.node["pressure"], 1, 0.01),
        (steps.tank_levels_m, theirs.node["pressure"], 1, 0.01),
        (steps.flows_m3h, theirs.link["flowrate"], 3600, 1),
    ):
        assert ours.loc[table.index].to_numpy() == pytest.approx(scale * table[ours.columns].to_numpy(), abs=tolerance)
    assert set(steps.flows_m3h) == set(model.link_name_list)
    assert len(steps.flows_m3h) == steps > 24


def test_steps_must_be_asked_for(inp):
    with pytest.raises(InputError, match='record="steps"'):
        _ = own(inp(), days=1).validation.steps.flows_m3h


def test_an_array_a_frame_and_a_file_give_the_same_days(inp):
    path, factors = inp(CONTROLS=LEVEL_CONTROLS), np.linspace(0.5, 1.5, 48)
    frame = pd.DataFrame({"factor": factors})
    frame.to_csv("factors.csv")
    for given in (factors.reshape(2, 24), factors, frame, frame["factor"], "factors.csv"):
        assert demand_m3(path, demands=given) == pytest.approx(100 * factors)
    assert any("column '' was not used" in note for note in own(path, demands="factors.csv").notes)


def test_a_column_scales_its_junction_or_its_tanks_zone(inp):
    """The town takes 100 m³/h, and the hill 20."""
    path = inp(**HILL)
    for columns, expected_m3 in (({"top": 2}, 140), ({"town": 0.5}, 70), ({"top": 2, "hill": 3, "tower": 0}, 60)):
        assert demand_m3(path, demands=pd.DataFrame(columns, range(24))) == pytest.approx(expected_m3)


def test_a_run_with_its_own_demands_is_repeated_and_exported_from_its_folder(inp, cli):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    pd.DataFrame({"town": np.linspace(0.8, 1.2, 48)}).to_csv("factors.csv", index=False)
    assert cli("run", path, "--mode", "injection", "--demands", "factors.csv", "--out", "first")[0] == 0
    Path("factors.csv").unlink()
    assert demand_m3(path, config="first/settings.toml") == pytest.approx(np.linspace(80, 120, 48))
    assert anytown.export("first", 2, "day.inp").is_file()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"demands": np.ones((2, 48))}, "48 periods in each day, but a day has 24"),
        ({"demands": np.ones(30)}, "30 periods, but a day has 24"),
        ({"demands": np.ones((2, 24)), "days": 3}, "last for 2 days, but days is 3"),
        ({"demands": [[1] * 23 + [-1]]}, "period 24 has -1"),
        ({"demands": pd.DataFrame({"town": [1.0, None] * 12})}, "period 2 of column 'town' has nan"),
        ({"demands": pd.DataFrame({"town": 1, "twon": 1}, range(24))}, "column 'twon' is no junction or tank"),
        ({"demands": pd.DataFrame({"hour": range(24)})}, "there are no factors"),
        ({"demands": [["a"]]}, "demands should be numbers"),
        ({"temporal_hours": 1.5}, "whole number of periods"),
    ],
)
def test_wrong_demands_are_refused(inp, settings, message):
    with pytest.raises(InputError, match=message):
        own(inp(), **settings)


def test_a_day_spread_scales_whole_days_and_leaves_the_other_draws(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    factors = (demand_m3(path, days=40, day_spread=0.1) / demand_m3(path, days=40)).reshape(40, 24)
    assert np.ptp(factors, axis=1) == pytest.approx(0, abs=1e-9)
    assert 0.9 <= factors.min() < 0.92
    assert 1.08 < factors.max() <= 1.1


def test_shorter_periods_can_meet_the_demands_of_hours():
    quarters = demand_m3("net1", days=2, period_hours=0.25, temporal_hours=1)
    assert quarters.reshape(-1, 4).sum(axis=1) == pytest.approx(demand_m3("net1", days=2))
