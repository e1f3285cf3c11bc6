"""Several controllers on several networks, as one table."""

import numpy as np
import pytest

import anytown
from anytown import InputError, LinkController
from tests.support import LEVEL_CONTROLS


def at_night(now):
    level_m = now.tank_levels_m["tower"]
    return {"pump": level_m < 2 or (now.clock_hour < 12 and level_m < 4.4)}


def test_each_row_is_what_validate_gives_on_any_number_of_cores(inp):
    networks = {
        "small": inp(CONTROLS=LEVEL_CONTROLS),
        "large": inp(CONTROLS=LEVEL_CONTROLS, JUNCTIONS="outlet 5 0\ntown 20 130"),
    }
    controllers = {"mine": LinkController(at_night, ["pump"]), "mpc": "mpc", "today": "own"}
    settings = {"days": 10, "trials": False, "fine_tolerance": True}
    table = anytown.compare(networks, controllers, jobs=2, **settings).set_index(["network", "controller"])
    assert table.index.tolist() == [(network, label) for network in networks for label in controllers]
    assert table.loc[("small", "today"), "saving_share"] == 0
    alone = {
        "mine": anytown.validate(networks["large"], controller=controllers["mine"], **settings),
        "mpc": anytown.run(networks["large"], method="mpc", **settings),
    }
    for label, result in alone.items():
        row, against = table.loc["large", label], result.comparison
        expected = [against.summary()["net_cost"], against.saving_share, *against.saving_share_interval]
        assert row["net_cost":"saving_share_high"].tolist() == pytest.approx(expected)
        assert (row["failed_days"], row["same_service"]) == (result.validation.failed_days, against.same_service)


def test_a_policy_meets_the_common_demands_and_not_those_that_it_remembers(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    narrow = anytown.solve(path, method="mpc", theta=0.05, trials=False)
    table = anytown.compare(path, {"narrow": narrow}, days=5, jobs=1)
    expected = anytown.validate(path, narrow, days=5, temporal=0.2).comparison.saving_share
    assert table["saving_share"].item() == pytest.approx(expected)


def test_a_method_without_a_policy_gets_a_row_with_the_reason(inp):
    table = anytown.compare(inp(CONTROLS=LEVEL_CONTROLS), {"mpc": "mpc"}, keep_controls=["pump"], days=2, jobs=1)
    assert np.isnan(table["net_cost"].item())
    assert "has no pump to schedule" in table["note"].item()


@pytest.mark.parametrize(
    ("networks", "controllers", "message"),
    [
        ("net1", {"x": "mcp"}, "'mcp' is no method"),
        ("net1", ["mpc"], "a dictionary of controllers"),
        (["net1", "net1"], {"x": "own"}, "two networks are called net1"),
        (["net1", "net3"], {"x": {"net1": "own"}}, "one controller for each of: net1, net3"),
    ],
)
def test_wrong_arguments_are_refused(networks, controllers, message):
    with pytest.raises(InputError, match=message):
        anytown.compare(networks, controllers)


def test_a_saving_on_a_borrowed_tariff_says_so():
    notes = anytown.compare(["net1", "anytown"], {"own": "own"}, days=2, jobs=1)["note"]
    assert ["AnyTown's tariff" in note for note in notes] == [True, False]
