"""The Gymnasium environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import anytown
import anytown.gym
from tests.support import LEVEL_CONTROLS

NAME = "anytown/Pumps-v0"


def episode(env, agent, seed=0):
    observation, _ = env.reset(seed=seed)
    rows, done = [], False
    while not done:
        observation, reward, done, _, info = env.step(agent(observation))
        rows.append({"reward": reward, **info, **info["penalties"]})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def by_fill(observation):
    return [int(observation[0] < 0.6)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("network", ["anytown", "net3"])
def test_gymnasiums_own_check_passes(network):
    with gymnasium.make(NAME, network=network) as env:
        check_env(env.unwrapped)
        assert len(env.unwrapped.observation_names) == len(env.reset()[0])


def test_an_episode_costs_what_its_agent_does_in_a_validation(inp):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    with gymnasium.make(NAME, network=path, days=2) as env:
        steps, controller = episode(env, by_fill, seed=5), env.unwrapped.controller(by_fill)
    run = anytown.validate(path, controller=controller, days=2, seed=5, baseline=False).validation
    assert steps["cost"] == pytest.approx(run.periods["cost"].to_numpy())
    assert steps["reward"] == pytest.approx(-steps["cost"] - steps["failure"] - steps["starts"] - steps["storage"])
    assert steps["extra_starts"].sum() == (run.by_day("starts") - 4).clip(0).sum() > 0


def test_never_pumping_pays_for_the_stored_water_and_the_failed_periods(inp):
    """The tank's 800 m³ last for 8 hours, and are a third of a day's demand."""
    path, calm = inp(CONTROLS=LEVEL_CONTROLS), {"temporal": 0.0, "spatial": 0.0, "days": 1}
    day_cost = anytown.validate(path, controller=anytown.OwnControls(), **calm).validation.mean_cost
    with gymnasium.make(NAME, network=path, **calm) as env:
        steps = episode(env, lambda _: [0])
    assert steps["failure"].sum() == pytest.approx(16 / 4 * day_cost)
    assert steps["storage"].sum() == pytest.approx(2 / 3 * day_cost, rel=1e-3)


def test_the_coming_prices_are_observed_and_the_reward_can_be_replaced(inp):
    with gymnasium.make(NAME, network=inp(), reward=lambda info: -info["energy_kwh"]) as env:
        env.reset(seed=0)
        observation, reward, _, _, info = env.step([1])
    assert observation[-24:] == pytest.approx([1 / 3] * 11 + [1] * 12 + [1 / 3])
    assert reward == -info["energy_kwh"] < 0


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_vector_environments_go_on_past_an_episodes_end(mode):
    envs = gymnasium.make_vec(NAME, 2, vectorization_mode=mode, network="net1")
    envs.reset(seed=0)
    steps = [envs.step(np.ones((2, 1), dtype=np.int8)) for _ in range(26)]
    envs.close()
    assert [at for at, step in enumerate(steps) if step[2].all()] == [23]
    assert steps[3][4]["cost"][0] != steps[3][4]["cost"][1]


def test_a_wrong_action_is_refused():
    with gymnasium.make(NAME, network="net3") as env:
        env.reset()
        with pytest.raises(anytown.InputError, match="Give 0 or 1 for each of: 10, 335"):
            env.step([0.5, 1])
