"""The hindsight optimum of generated environments without default costs, bracketed.

    python examples/hindsight_bracket.py [Crisis ...] [--episodes 20] [--iterations 1500]

The lower end is the return of `hindsight_allocations`, replayed through the environment. The upper
end is the tight vintage bound. The episodes are the first of the leaderboard's, and returns are
ratios to MyopicLP's.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import cast

import gymnasium as gym
from numpy.typing import ArrayLike

from dynclear_agents import hindsight_allocations, pretrained
from dynclear_baselines import MyopicLP, episode_bound
from dynclear_baselines.statistics import paired_ratio
from dynclear_bench.leaderboard.suite import FIRST_SEED
from dynclear_gym import State
from dynclear_gym.envs import DynClearEnv

NAMES = ["CorePeriphery", "Crisis", "Payday", "Proportional", "Rideshare", "Sparse"]


def play(env: DynClearEnv, seed: int, allocate: Callable[[State], ArrayLike]) -> float:
    env.reset(seed=seed)
    return sum(env.step(env.action_for(allocate(env.state)))[1] for _ in range(env.rules.horizon))


def row(name: str, episodes: int, iterations: int) -> str:
    env_id, seeds = f"DynClear/{name}-v0", range(FIRST_SEED, FIRST_SEED + episodes)
    env = cast(DynClearEnv, gym.make(env_id).unwrapped)
    traces, upper = [], []
    for seed in seeds:
        env.reset(seed=seed)
        traces.append(env.hindsight())
        upper.append(episode_bound(env, tight=True))
    plans = hindsight_allocations(traces, env.rules, iterations)
    lower = [
        play(env, seed, lambda state, plan=plan: plan[state.round])
        for seed, plan in zip(seeds, plans, strict=True)
    ]
    myopic, agent = (
        [play(env, seed, policy.allocate) for seed in seeds]
        for policy in (MyopicLP(), pretrained(env_id))
    )
    cells = [f"{paired_ratio(returns, myopic):.3f}" for returns in (lower, upper)]
    cells += [f"{sum(upper) / sum(lower) - 1:.2%}", f"{sum(agent) / sum(lower):.1%}"]
    return f"| {name} | {episodes} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=NAMES, help=f"of {', '.join(NAMES)}")
    parser.add_argument("--episodes", type=int, default=20)
    parser.add_argument("--iterations", type=int, default=1500)
    args = parser.parse_args()
    print("| environment | episodes | lower end | upper end | width | agent / lower end |")
    print("|---|---|---|---|---|---|")
    for name in args.names:
        print(row(name, args.episodes, args.iterations), flush=True)


if __name__ == "__main__":
    main()
