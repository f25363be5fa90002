"""RLlib and `compare`, on a Ray cluster of this machine."""

import os
import signal

import numpy as np
import pandas as pd
import pytest

from bench.samples import CORE, DISCRETE, SMALL, untimed
from clients.local_ray import local_cluster
from dynclear_baselines import RandomPolicy, RoundedLP
from dynclear_bench import compare
from dynclear_gym import parallel_env

pytestmark = pytest.mark.clients


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("home")) as address:
        assert address.startswith("127.0.0.1:")
        yield address


def test_compare_gives_the_serial_results_though_a_worker_is_killed(address, tmp_path):
    marker, driver = tmp_path / "killed", os.getpid()

    def dies_once(observation):
        if os.getpid() != driver and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.ones(8, int)

    arguments = DISCRETE, [RandomPolicy(), RoundedLP(), dies_once], 6, 0, SMALL
    on_ray = compare(*arguments, backend="ray", address=address, bound=True)
    assert marker.exists()
    serial = compare(*arguments, bound=True)
    pd.testing.assert_frame_equal(untimed(on_ray), untimed(serial), check_exact=True)


@pytest.mark.parametrize(("env_id", "workers"), [(CORE, 1), (DISCRETE, 0)])
def test_rllib_trains_ppo(env_id, workers, address):
    from ray.rllib.algorithms.ppo import PPOConfig

    config = (
        PPOConfig()
        .environment(f"dynclear_gym:{env_id}", env_config=SMALL)
        .env_runners(num_env_runners=workers, num_envs_per_env_runner=2)
        .training(train_batch_size_per_learner=120, minibatch_size=60, num_epochs=1)
    )
    algorithm = config.build_algo()
    result = algorithm.train()
    algorithm.stop()
    assert result["env_runners"]["episode_len_mean"] == SMALL["horizon"]
    assert result["env_runners"]["episode_return_mean"] > 0
    assert np.isfinite(result["learners"]["default_policy"]["total_loss"])


def test_rllib_trains_one_policy_for_several_planners(address):
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from ray.tune import register_env

    register_env("planners", lambda _: ParallelPettingZooEnv(parallel_env(CORE, 2, **SMALL)))
    config = (
        PPOConfig()
        .environment("planners")
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        .env_runners(num_env_runners=0)
        .training(train_batch_size_per_learner=120, minibatch_size=60, num_epochs=1)
    )
    algorithm = config.build_algo()
    result = algorithm.train()
    algorithm.stop()
    returns = result["env_runners"]["agent_episode_returns_mean"]
    assert returns.keys() == {"planner_0", "planner_1"}
    assert min(returns.values()) > 0
    assert result["env_runners"]["episode_len_mean"] == SMALL["horizon"]
    assert np.isfinite(result["learners"]["shared"]["total_loss"])
