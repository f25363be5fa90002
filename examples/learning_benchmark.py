"""The methods of the published table, and the call that makes it.

    python examples/learning_benchmark.py --out runs --n-jobs -1

It takes some hours on one core. After an interrupt, the same command goes on where it stopped.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from dynclear_agents import DynClearVecEnv, NodePolicy, train_in_stages
from dynclear_bench import LEARNING_IDS, compare_learners

Stages = Iterator[tuple[int, Any]]


def random_actions(env_id: str, seed: int, steps: int) -> Stages:
    space = gym.make(env_id).action_space
    space.seed(seed)
    yield 0, lambda observations: [space.sample() for _ in observations]


def untrained(env_id: str, seed: int, steps: int) -> Stages:
    yield next(train_in_stages(env_id, "reinforce", seed=seed))


def ppo(policy: Any, env_id: str, seed: int, steps: int, **settings: Any) -> Stages:
    """125 copies, with the luck of the shocks taken out of the reward, and tested ten times."""
    envs = VecNormalize(DynClearVecEnv(env_id, 125, {"relative_reward": True}), norm_obs=False)
    model = PPO(policy, envs, n_steps=20, batch_size=500, seed=seed, device="cpu", **settings)
    envs.seed(2**32 + 1_000 * seed)  # or else seeds 0 and 1 would share 124 copies' episodes
    for stage in range(1, 11):
        model.learn(stage * steps // 10 - model.num_timesteps, reset_num_timesteps=False)
        yield model.num_timesteps, model


METHODS: dict[str, tuple[Callable[..., Stages] | str, int]] = {
    "random actions": (random_actions, 5),
    "untrained network": (untrained, 5),
    "PPO, MlpPolicy": (partial(ppo, "MlpPolicy", n_epochs=4), 3),
    "PPO, NodePolicy": (
        partial(ppo, NodePolicy, n_epochs=1, learning_rate=2e-3, clip_range=0.4),
        3,
    ),
    "reinforce": ("reinforce", 5),
}
"""Each with its number of seeds."""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="runs")
    parser.add_argument("--env-ids", nargs="+", default=LEARNING_IDS)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--seeds", type=int, help="for every method, in place of its own number")
    parser.add_argument("--n-jobs", type=int)
    args = parser.parse_args()

    table = None
    for name, (method, seeds) in METHODS.items():
        runs = compare_learners({name: method}, **vars(args) | {"seeds": args.seeds or seeds})
        table = runs if table is None else table.beside(runs)
    print(table)
    table.save(f"{args.out}/published.json")
