"""The models on which a search runs, against the whole network in WNTR's EPANET."""

from functools import partial

import pytest

import anytown
from analysis.judging.service import Standard
from analysis.scenarios.demands import Demands, Scenario
from analysis.setpoints.model import search_setup
from analysis.simulation.setup import Setup
from analysis.simulation.simulation import simulate
from networks.epanet import binding
from networks.epanet.engines import optimised
from networks.inp.reduction import reduced
from networks.inp.text import sections_of
from networks.limits import Limits
from networks.setpoints import PumpControls
from synthesis.controllers.base import OwnControls
from tests.support import LEVEL_CONTROLS

needs_fast = pytest.mark.skipif(binding.library_23() is binding.library(), reason="epanet-plus has no wheel here")


def days(network, mixing=None):
    demands = Demands(network, Scenario(3), 3600)
    demands = demands if mixing is None else demands.lumped(mixing)
    return simulate(Setup(network, demands, range(3), Limits()), OwnControls())


def test_pipes_in_series_and_in_parallel_and_a_dead_end_on_paper(inp):
    """Two equal pipes side by side lose as much as one that is 2^1.852 times shorter."""
    pipes = ["main outlet bend 100 300 130", "on bend town 200 300 130", "twin outlet town 300 300 130"]
    pipes += ["riser town tower 100 600 130", "spur town farm 50 100 130"]
    network = anytown.read_network(inp(more_JUNCTIONS="bend 5 0\nfarm 21 7", PIPES="\n".join(pipes)))
    smaller = reduced(network, ["town"]).network
    assert {each.name: sum(d.base_m3h for d in each.demands) for each in smaller.junctions} == {
        "outlet": 0,
        "town": 107,
    }
    lengths = sorted(float(row[3]) for row in sections_of(smaller.inp)["PIPES"])
    assert lengths == pytest.approx([300 / 2**1.852, 100])
    assert "farm" in [each.name for each in reduced(network, ["farm"]).network.junctions]


@pytest.mark.parametrize("name", ["net3", "ky4"])
def test_a_reduced_network_meets_the_same_demand_and_costs_the_same(name):
    network = anytown.read_network(name).with_tariff(anytown.Tariff((0,), (0.1,)))
    reduction = reduced(network, ())
    whole, smaller = days(network), days(reduction.network, reduction.mixing)
    assert len(reduction.network.junctions) < 0.8 * len(network.junctions)
    assert smaller.series["demand_m3"] == pytest.approx(whole.series["demand_m3"], rel=0.002)
    assert smaller.mean_cost == pytest.approx(whole.mean_cost, rel=0.01)


@needs_fast
def test_the_optimised_epanet_agrees_also_on_pumps_of_constant_power_that_start_again():
    network = anytown.read_network("ky4").with_tariff(anytown.Tariff((0,), (0.1,)))
    ours, fast = days(network), days(optimised(network))
    assert ours.by_day("starts").sum() > 1
    assert fast.by_day("starts").tolist() == ours.by_day("starts").tolist()
    assert fast.mean_cost == pytest.approx(ours.mean_cost, rel=0.01)


@needs_fast
@pytest.mark.parametrize(
    ("pump", "fast_pump", "is_fast"),
    [("HEAD curve", "HEAD curve", True), ("POWER 25", "POWER 25", True), ("POWER 25", "POWER 1", False)],
)
def test_a_search_takes_the_optimised_epanet_only_where_it_agrees(inp, monkeypatch, pump, fast_pump, is_fast):
    """A much weaker pump in the optimised EPANET stands for a network on which the two engines differ."""
    network, other = (
        anytown.read_network(inp(CONTROLS=LEVEL_CONTROLS, PUMPS=f"pump well outlet {each}"))
        for each in (pump, fast_pump)
    )
    if pump != fast_pump:
        monkeypatch.setattr("analysis.setpoints.model.optimised", lambda _: optimised(reduced(other, []).network))
    demands_on = partial(Demands, scenario=Scenario(3), period_s=3600)
    whole = Setup(network, demands_on(network), range(0), Limits())
    assert search_setup(whole, demands_on, PumpControls(()), Standard()).network.fast == is_fast


def test_without_the_optimised_epanet_the_search_runs_on_wntrs(inp, monkeypatch, short_trials):
    monkeypatch.setattr("networks.epanet.engines.library_23", binding.library)
    result = anytown.run(inp(CONTROLS=LEVEL_CONTROLS), method="setpoints", effort=24, days=5, jobs=1)
    assert optimised(result.network) is None
    assert result.fair_comparison.saving_share > 0.2
