"""An environment that is copied, as joblib, Ray and multiprocessing do, goes on like the first."""

import copy
import pickle

import cloudpickle
import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from core.small import Storms, random_trace
from dynclear_gym import Resampled, Windows


def by_pickle(env, _):
    return pickle.loads(pickle.dumps(env))


def by_deepcopy(env, _):
    return copy.deepcopy(env)


def by_joblib(env, folder):
    """It stores an array once for each object that holds it, and maps them read-only."""
    joblib.dump(env, folder / "env.joblib")
    return joblib.load(folder / "env.joblib", mmap_mode="r")


def as_ray_does(env, _):
    buffers = []
    rest = cloudpickle.dumps(env, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(rest, buffers=[bytes(buffer) for buffer in buffers])


def going_on(env, actions):
    """Everything that it returns in this episode, the next one, and one with a new seed."""
    results = [env.step(action) for action in actions[:2]]
    for seed in (None, 7):
        results += [env.reset(seed=seed), env.step(actions[2])]
    hindsight = env.unwrapped.hindsight()
    states = getattr(env.unwrapped, "states", None) or [env.unwrapped.state]
    future = states[-1].sample_future(np.random.default_rng(0))
    shown = [
        states[-1].round,
        states[-1].owed,
        np.array(future[0].assets),
        env.render() if env.render_mode else "",
    ]
    return (*results, *shown), hindsight


SMALL = {"n_nodes": 8, "horizon": 4}
RELATIVE = {"relative_reward": True}


@pytest.mark.parametrize("duplicate", [by_pickle, by_deepcopy, by_joblib, as_ray_does])
@pytest.mark.parametrize("make_one", [gym.make, lambda *a, **k: gym.make_vec(*a, 3, **k)])
@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("NettingPriority", SMALL | RELATIVE),
        ("RescueDiscrete", SMALL | {"gini": "spatial", "gini_limit": 0.4, "render_mode": "ansi"}),
        ("Banks", SMALL | RELATIVE | {"senior_external": True}),
        ("Sparse", SMALL | RELATIVE | {"storage": "sparse"}),
        ("Trace", RELATIVE | {"scenario": Storms(), "budget": 2, "observation": "graph"}),
        ("Trace", {"scenario": random_trace(), "budget": 2, "storage": "sparse"}),
        ("Trace", {"scenario": Resampled(random_trace(), "gamma"), "budget": 2}),
        ("Trace", {"scenario": Windows(random_trace(horizon=8), 4), "budget": 2}),
    ],
)
def test_a_copy_made_mid_episode_goes_on_alike(name, keywords, make_one, duplicate, tmp_path):
    env = make_one(f"DynClear/{name}-v0", **keywords)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(3)]
    env.reset(seed=1)
    env.step(actions[0])
    twin = duplicate(env, tmp_path)
    expected, hindsight = going_on(env, actions)  # first, so that a shared array would show
    found, its_hindsight = going_on(twin, actions)
    assert data_equivalence(found, expected, exact=True)
    assert its_hindsight == hindsight


@pytest.mark.parametrize("make_one", [gym.make, gym.make_vec])
def test_a_copy_made_before_the_first_reset_follows_its_seed(make_one, tmp_path):
    env = make_one("DynClear/Rescue-v0", relative_reward=True)
    twin, action = by_joblib(env, tmp_path), env.action_space.sample()
    assert data_equivalence(*((one.reset(seed=7), one.step(action)) for one in (twin, env)), True)
