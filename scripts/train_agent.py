"""Train PPO on AnyTown, and set it beside own controls and the MPC on that benchmark case.

    .venv/bin/pip install stable-baselines3
    .venv/bin/python scripts/train_agent.py [STEPS]

The agent has the library's default settings, with its rewards normalised. Nothing was tuned.
"""

import sys
from importlib import import_module

from benchmark_cases import HEADER, print_rows

from anytown.gym import PumpsEnv

STEPS = 300_000
EPISODE_DAYS = 3
ENVIRONMENTS = 8


def main() -> None:
    # By name, since the project does not install it.
    baselines, vectors = import_module("stable_baselines3"), import_module("stable_baselines3.common.vec_env")
    environments = vectors.DummyVecEnv([lambda: PumpsEnv("anytown", EPISODE_DAYS)] * ENVIRONMENTS)
    agent = baselines.PPO("MlpPolicy", vectors.VecNormalize(environments, norm_obs=False), n_steps=256, seed=0)
    policy = agent.learn(int(sys.argv[1]) if sys.argv[1:] else STEPS).policy
    controller = environments.envs[0].controller(lambda observed: policy.predict(observed, deterministic=True)[0])
    print(HEADER)
    print_rows("anytown", {"Own controls": "own", "MPC": "mpc", "PPO": controller})


if __name__ == "__main__":
    main()
