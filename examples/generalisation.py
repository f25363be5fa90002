"""Train stock PPO on one task and on many, and test both on networks and budgets that none saw."""

import argparse

import gymnasium as gym
import matplotlib.pyplot as plt
import torch
from stable_baselines3 import PPO

from dynclear_bench import compare

ENV_ID, SETTINGS = "dynclear_gym:DynClear/CrisisPriority-v0", {"n_nodes": 20, "recovery": 0.7}
TRAINING = {
    "one task": {"network_seed": [0], "budget": [16]},
    "many networks": {"network_seed": range(200), "budget": [16]},
    "many networks and budgets": {"network_seed": range(200), "budget": [8, 16, 32]},
}
HELD_OUT = {"network_seed": range(1_000, 2_000), "budget": [4, 12, 24, 48]}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=50_000)
parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="one run for each")
parser.add_argument("--episodes", type=int, default=200)
parser.add_argument("--out", default="generalisation.png")
args = parser.parse_args()
torch.set_num_threads(1)  # the network is too small to gain from more

# A list of policies stands for the runs of one method.
policies = {"random order": "random-priorities"}
for name, vary in TRAINING.items():
    envs = (gym.make(ENV_ID, vary=vary, relative_reward=True, **SETTINGS) for _ in args.seeds)
    models = (PPO("MlpPolicy", env, seed=seed) for env, seed in zip(envs, args.seeds, strict=True))
    policies[name] = [model.learn(args.steps) for model in models]

for title, vary in {"the one task": TRAINING["one task"], "held-out tasks": HELD_OUT}.items():
    results = compare(ENV_ID, policies, args.episodes, 1_000, SETTINGS | {"vary": vary}, score=True)
    summary = results.summary(reference="one task")
    print(f"On {title}:", summary.filter(regex="^ratio|^score").round(3).to_string(), sep="\n")

figure, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
results.plot("scores", ax, by="budget")
figure.savefig(args.out, dpi=130)
print(f"Wrote {args.out}")
