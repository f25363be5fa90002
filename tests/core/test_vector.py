import copy
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from numpy.testing import assert_allclose, assert_array_equal

from core.small import ALL_IDS, Storms, keywords_for
from dynclear_gym.envs import DynClearVectorEnv
from dynclear_gym.envs.threads import together

CORE = "DynClear/CorePeriphery-v0"


def assert_same(left, right):
    if isinstance(left, dict):
        assert left.keys() == right.keys()
        left, right = list(left.values()), [right[key] for key in left]
    if isinstance(left, tuple | list) or getattr(left, "dtype", None) == np.dtype(object):
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif not (np.array_equal(left, right) and np.asarray(left).dtype == np.asarray(right).dtype):
        assert_array_equal(left, right, strict=True)  # slow, but says where


def run(envs, steps=7):
    """Everything that a vector environment returns, with a partial reset on the way."""
    envs.action_space.seed(0)
    results = [envs.reset(seed=7)]
    for step in range(steps):
        results.append(envs.step(envs.action_space.sample()))
        chosen = (
            np.arange(envs.num_envs) % 2 == 0 if step == 1 else np.logical_or(*results[-1][2:4])
        )
        disabled = envs.metadata["autoreset_mode"] == AutoresetMode.DISABLED
        if step == 1 or (disabled and chosen.any()):
            results.append(envs.reset(options={"reset_mask": chosen.copy()}))
    return [*results, envs.reset()]


def assert_equals_sync_vector_env(env_id, keywords, mode):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **keywords)
    singles = SyncVectorEnv([lambda: gym.make(env_id, **keywords)] * 3, autoreset_mode=mode)
    assert isinstance(native, DynClearVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert_same(run(native), run(singles))


@pytest.mark.parametrize("env_id", ALL_IDS)
def test_every_id_equals_sync_vector_env(env_id):
    keywords = keywords_for(env_id) or {"n_nodes": 12, "horizon": 4}
    assert_equals_sync_vector_env(env_id, keywords, AutoresetMode.NEXT_STEP)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("DynClear/Trace-v0", {"scenario": Storms(), "budget": 2, "reward": "log"}),
        (CORE, {"n_nodes": 8, "horizon": 3, "gini_limit": 0.3, "observation": "full"}),
        (CORE, {"n_nodes": 8, "horizon": 3, "observation": "graph"}),
        (CORE, {"n_nodes": 8, "horizon": 4, "max_episode_steps": 3, "disable_env_checker": True}),
        (CORE, {"n_nodes": 8, "horizon": 3, "max_episode_steps": 3}),
        ("DynClear/BanksPriority-v0", {"n_nodes": 8, "horizon": 3, "relative_reward": True}),
        (CORE, {"n_nodes": 8, "horizon": 3, "relative_reward": True, "senior_external": True}),
        ("DynClear/Sparse-v0", {"n_nodes": 12, "horizon": 3, "storage": "sparse"}),
    ],
)
def test_every_autoreset_mode_equals_sync_vector_env(env_id, keywords, mode):
    assert_equals_sync_vector_env(env_id, keywords, mode)


@pytest.mark.parametrize(
    ("env_id", "copies"),
    [(CORE, 131), ("DynClear/RescuePriority-v0", 40), ("DynClear/Sparse-v0", 3)],
)
def test_threads_change_nothing(env_id, copies):
    keywords = {"horizon": 3, "relative_reward": env_id != CORE}
    serial, threaded = (gym.make_vec(env_id, copies, n_threads=k, **keywords) for k in (1, 4))
    assert threaded._engine.threads == min(4, copies)
    assert_same(run(serial), run(threaded))


def test_episode_statistics_lose_no_step():
    envs = RecordEpisodeStatistics(gym.make_vec(CORE, 2, horizon=3))
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    envs.reset(seed=0)  # the count of rounds starts again
    rewards, episodes = np.zeros(2), 0
    for _ in range(11):
        _, reward, terminated, _, info = envs.step(envs.action_space.sample())
        rewards += reward
        if terminated.all():
            assert_array_equal(info["episode"]["l"], 3)
            assert_allclose(info["episode"]["r"], rewards)
            rewards, episodes = np.zeros(2), episodes + 1
    assert episodes == 3


def test_the_reset_mask_stays_in_the_options():
    envs, options = gym.make_vec(CORE, 2), {"reset_mask": np.array([True, False])}
    with pytest.raises(ResetNeeded):
        envs.reset(options=options)
    envs.reset(seed=[1, None])
    envs.reset(options=options)
    assert "reset_mask" in options


def test_a_bad_action_changes_no_copy():
    envs = gym.make_vec(CORE, 3)
    envs.reset(seed=0)
    twin, actions = copy.deepcopy(envs), envs.action_space.sample()
    bad = actions.copy()
    bad[2, 7] = np.nan
    with pytest.raises(ValueError, match="node 7, round 0, copy 2"):
        envs.step(bad)
    assert_same(envs.step(actions), twin.step(actions))


def test_a_finished_copy_must_be_reset_when_autoreset_is_off():
    envs = gym.make_vec(CORE, 2, horizon=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    with pytest.raises(ResetNeeded, match="reset_mask"):
        envs.step(envs.action_space.sample())


def test_states_actions_and_hindsight_go_by_copy():
    envs, single = gym.make_vec(CORE, 3), gym.make(CORE).unwrapped
    envs.reset(seed=10)
    single.reset(seed=12)
    assert_array_equal(envs.states[2].owed, single.state.owed)
    assert_array_equal(envs.hindsight()[2].liabilities, single.hindsight().liabilities)
    money = np.random.default_rng(0).random((3, 50))
    assert_allclose(envs.step(envs.actions_for(money, np.float64))[-1]["allocation"], money)


def test_as_many_threads_work_as_are_asked_for():
    all_there, workers = threading.Barrier(9, timeout=30), set()
    together(lambda thread: (all_there.wait(), workers.add(threading.get_ident())), 9)
    assert len(workers) == 9
    assert gym.make_vec("DynClear/Rescue-v0", 256, n_threads=64)._engine.threads == 64
