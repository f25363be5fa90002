"""Train one policy that four planners share, and set it beside separate and pooled greedy funds.

It needs SuperSuit, and the extras `agents` and `pettingzoo`.
"""

import argparse

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecNormalize

from dynclear_agents import NodePolicy
from dynclear_baselines import GreedyRescue, Separately
from dynclear_bench import compare
from dynclear_bench.stats.runs import mean_over_runs, ratio_over_runs
from dynclear_gym import parallel_env

ENV_ID, PLANNERS, COPIES, FIRST_TEST_SEED = "DynClear/RescueDiscrete-v0", 4, 32, 1_000_000

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=1_000_000, help="each planner's step counts")
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--episodes", type=int, default=100)
parser.add_argument("--helps", choices=["own", "all"], default="own")
parser.add_argument("--rewards", choices=["own", "team"], default="own")
args = parser.parse_args()
env = parallel_env(ENV_ID, PLANNERS, helps=args.helps, rewards=args.rewards)


def learner(seed: int) -> PPO:
    # Each planner of each copy becomes one environment of Stable-Baselines3.
    planners = supersuit.pettingzoo_env_to_vec_env_v1(env)
    envs = supersuit.concat_vec_envs_v1(planners, COPIES, base_class="stable_baselines3")
    # SuperSuit's wrapper cannot pass on PPO's `seed`, so both are seeded here.
    envs.venv.reset(seed=seed * COPIES)
    set_random_seed(seed)
    envs = VecNormalize(envs, norm_obs=False, gamma=0.5)
    settings = {"n_steps": 10, "batch_size": 640, "n_epochs": 2, "gamma": 0.5}
    return PPO(NodePolicy, envs, 2e-3, policy_kwargs={"log_std_init": 0.0}, **settings)


def played(model: PPO) -> np.ndarray:
    """All that is paid in each test episode."""
    returns = np.zeros(args.episodes)
    for episode in range(args.episodes):
        observations, _ = env.reset(seed=FIRST_TEST_SEED + episode)
        while env.agents:
            actions, _ = model.predict(np.stack(list(observations.values())), deterministic=True)
            observations, *_, infos = env.step(dict(zip(env.agents, actions, strict=True)))
            returns[episode] += infos["planner_0"]["payments"].sum()
    return returns


separate = Separately(GreedyRescue(), PLANNERS, helps=args.helps)
greedy = {"one fund": GreedyRescue(), "separate funds": separate}
results = compare(ENV_ID, greedy, args.episodes, FIRST_TEST_SEED, reference=False)
returns = {name: results.returns(name).to_numpy() for name in greedy}
untrained, trained = [], []
for seed in args.seeds:
    model = learner(seed)
    untrained.append(played(model))
    trained.append(played(model.learn(args.steps)))
returns |= {"untrained": np.array(untrained), "learner": np.array(trained)}

for name, own in returns.items():
    share = ratio_over_runs(own, returns["one fund"])
    lead = mean_over_runs(own, less=returns["separate funds"])
    print(f"{name:14} {own.mean():.1f}: {share:.3f} of one fund; less separate funds: {lead:.1f}")
print("each seed:", returns["learner"].mean(axis=1).round(1))
