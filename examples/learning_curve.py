"""Train a stock learner, and draw its learning curve between the baselines.

On Netting-v0 it chooses between waiting and spending. On any other id it gives that id's actions.
"""

import argparse
from copy import deepcopy

import gymnasium as gym
import matplotlib.pyplot as plt
import torch
from stable_baselines3 import DQN, PPO

from dynclear_baselines import WaitOrSpend
from dynclear_bench import compare

FIRST_TEST_SEED = 1_000_000  # the leaderboard's episodes, which no training sees
BASELINES = ["scheduled-rescue", "greedy-rescue", "myopic-lp"]
ALGORITHMS = {"ppo": PPO, "dqn": DQN}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("env_id", nargs="?", default="DynClear/Netting-v0")
parser.add_argument("--algo", choices=ALGORITHMS, default="ppo")
parser.add_argument("--steps", type=int, default=25_000, help="the most to train on")
parser.add_argument("--every", type=int, default=6_144, help="steps between two tests")
parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="one run for each")
parser.add_argument("--episodes", type=int, default=200)
parser.add_argument("--baselines", nargs="+", default=BASELINES, help="ratios divide by the first")
parser.add_argument("--out", default="learning_curve.png")
args = parser.parse_args()
torch.set_num_threads(1)  # the network is too small to gain from more

# Keep a copy of each run's network now and then. PPO trains in rollouts of 2,048 steps.
copies = {}
for seed in args.seeds:
    if gym.make(args.env_id).unwrapped.rules.waiting_pays and "Priority" not in args.env_id:
        env = WaitOrSpend(gym.make(args.env_id))
    else:
        env = gym.make(args.env_id, relative_reward=True)
    model = ALGORITHMS[args.algo]("MlpPolicy", env, seed=seed)
    untrained = deepcopy(model.policy)
    copies.setdefault(0, []).append(untrained)
    for _ in range(max(1, args.steps // args.every)):
        model.learn(args.every, reset_num_timesteps=False)
        trained = deepcopy(untrained)  # torch cannot copy a policy that is in training
        trained.load_state_dict(model.policy.state_dict())
        copies.setdefault(model.num_timesteps, []).append(trained)
    print(f"Trained seed {seed} for {model.num_timesteps:,} steps.", flush=True)

# A list of policies stands for the runs of one method.
stages = {f"{args.algo} {steps:,}": runs for steps, runs in copies.items()}
policies = stages | {name: name for name in args.baselines}
results = compare(args.env_id, policies, args.episodes, FIRST_TEST_SEED, reference=False)
summary = results.summary(reference=args.baselines[0])
print(summary.filter(regex="^ratio|^return$|^mean_wait$").round(4).to_string())

curve = summary.loc[list(stages)]
figure, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
for name, ratio in summary["ratio"].drop(list(stages)).items():
    ax.axhline(ratio, color="0.45", linestyle="--", linewidth=1)
    ax.text(1.01, ratio, name, transform=ax.get_yaxis_transform(), va="center", color="0.25")
label = f"stock {args.algo.upper()}, mean over training seeds"
ax.plot(list(copies), curve["ratio"], marker="o", label=label)
if len(args.seeds) > 1:
    low, high = curve["ratio_min"], curve["ratio_max"]
    ax.fill_between(list(copies), low, high, alpha=0.25, label="the worst to the best seed")
ax.set(title=args.env_id, xlabel="training steps", ylabel=f"return / return of {args.baselines[0]}")
ax.xaxis.set_major_formatter("{x:,.0f}")
ax.spines[["top", "right"]].set_visible(False)
ax.legend(loc="lower right", bbox_to_anchor=(1, 0.1), frameon=False)
figure.savefig(args.out, dpi=130)
print(f"Wrote {args.out}")
