"""The product beside its baselines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import gymnasium as gym

from dynclear_baselines import CautiousRescue, GreedyRescue, Policy
from dynclear_bench.show.tables import duration
from dynclear_bench.speed.lp_peers import lp_race
from dynclear_bench.speed.plain import PlainEnv, PlainSparseEnv
from dynclear_bench.speed.plain_rescue import plain_rescue
from dynclear_bench.speed.timing import Work, episodes, race
from dynclear_gym import State
from dynclear_gym.envs import DynClearEnv
from dynclear_gym.model.hidden import as_seen

_ENV_ID = "DynClear/CorePeriphery-v0"
_HORIZON = 10
_COPIES = 256


def _step() -> tuple[Work, Work]:
    return episodes(gym.make(_ENV_ID), 500, _HORIZON), episodes(PlainEnv(), 50, _HORIZON)


def _vector() -> tuple[Work, Work]:
    plain = gym.vector.SyncVectorEnv([PlainEnv] * _COPIES)
    return episodes(gym.make_vec(_ENV_ID, _COPIES), 30, _HORIZON), episodes(plain, 1, _HORIZON)


def _sparse(n_nodes: int = 100_000) -> tuple[Work, Work]:
    env = gym.make("DynClear/Sparse-v0", n_nodes=n_nodes)
    return episodes(env, 1, _HORIZON), episodes(PlainSparseEnv(n_nodes), 1, _HORIZON)


def _decisions(name: str, policy: Policy, decide: Callable[[State], object] | None = None) -> Work:
    """On the states that the policy meets. Its time includes the estimate of a hidden network."""
    env, states = DynClearEnv(**gym.spec(f"DynClear/{name}-v0").kwargs), []
    for seed in range(10):
        env.reset(seed=seed)
        for _ in range(_HORIZON):
            states.append(env.true_state)
            env.step(env.action_for(policy.allocate(env.state)))
    decide = decide or policy.allocate
    return Work(lambda: [decide(as_seen(replace(state))) for state in states], len(states))


def _greedy() -> tuple[Work, Work]:
    return _decisions("Rescue", GreedyRescue()), _decisions("Rescue", GreedyRescue(), plain_rescue)


def _cautious() -> tuple[Work, Work]:
    return _decisions("Opaque", CautiousRescue()), _decisions("Rescue", GreedyRescue())


RACES: dict[str, tuple[str, str, Callable[[], tuple[Work, Work]]]] = {
    "step": ("env.step", "plain NumPy environment", _step),
    "vector": (f"vector step, {_COPIES} copies, per copy", "SyncVectorEnv of those", _vector),
    "lp": ("MyopicLP", "fastest peer", partial(lp_race, 5)),
    "standard-gini": (
        "MyopicLP, standard Gini at most 0.5",
        "fastest peer",
        partial(lp_race, 1, gini_limit=0.5),
    ),
    "spatial-gini": (
        "MyopicLP, spatial Gini at most 0.5",
        "fastest peer",
        partial(lp_race, 1, gini_limit=0.5, gini="spatial"),
    ),
    "greedy": ("GreedyRescue on Rescue-v0", "the same search in plain NumPy", _greedy),
    "cautious": ("CautiousRescue with its estimate", "GreedyRescue on Rescue-v0", _cautious),
    "sparse": ("Sparse-v0 step, 100,000 nodes", "fixed point on scipy.sparse", _sparse),
}
"""Name -> the work, its baseline, and a function that sets both up."""


def race_row(name: str, repeats: int) -> dict[str, str]:
    """Run one of `RACES`, and give its row of the table."""
    work, against, set_up = RACES[name]
    product, baseline = set_up()
    ours, theirs = race(product, baseline, repeats)
    times = {
        "time": duration(ours),
        "baseline": baseline.name or against,
        "its time": duration(theirs),
    }
    return {"work": work, **times, "ratio": f"{theirs / ours:.{1 + (theirs < 2 * ours)}f}x"}
