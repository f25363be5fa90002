from copy import deepcopy
from itertools import product

import gymnasium as gym
import joblib
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation, RescaleAction
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from agents.tiny import BOX, DISCRETE, PRIORITY, SMALL, play, random_network, started
from dynclear_agents import DynClearVecEnv, GraphPolicy
from dynclear_agents.facts import Facts
from dynclear_agents.heads import MultiDiscreteHead
from dynclear_agents.through_model.actor import GraphActor
from dynclear_agents.through_model.differentiable import Batch
from dynclear_agents.training.job import Job
from dynclear_agents.training.loop import make_trainer
from dynclear_baselines import Shortfall
from dynclear_gym.envs import request_for

FULL = {**SMALL, "observation": "full"}


@pytest.mark.parametrize(
    ("env_id", "limit"), [(BOX, None), (DISCRETE, None), (PRIORITY, 2), (BOX, 3)]
)
def test_the_vec_env_equals_sb3s_own_over_several_episodes(env_id, limit):
    keywords = SMALL | {"max_episode_steps": limit}
    ours = DynClearVecEnv(env_id, 3, keywords)
    theirs = DummyVecEnv([lambda: Monitor(gym.make(env_id, **keywords))] * 3)
    ours.seed(5), theirs.seed(5), ours.action_space.seed(0)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for _ in range(7):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        (*mine, my_infos), (*expected, infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(mine, expected)
        for my_info, info in zip(my_infos, infos, strict=True):
            assert my_info.get("TimeLimit.truncated", False) == info.pop("TimeLimit.truncated")
            if episode := info.pop("episode", None):
                assert my_info["episode"] == pytest.approx({key: episode[key] for key in "rl"})
            np.testing.assert_equal({key: my_info[key] for key in info}, info)


@pytest.mark.parametrize("mmap_mode", [None, "r"])
def test_a_copy_of_the_vec_env_goes_on_as_the_original_does(mmap_mode, tmp_path):
    envs, actions = DynClearVecEnv(BOX, 2, SMALL), np.zeros((2, 8))
    envs.reset(), envs.step(actions)
    joblib.dump(envs, tmp_path / "envs")
    copies = joblib.load(tmp_path / "envs", mmap_mode=mmap_mode), deepcopy(envs)
    for _ in range(4):
        expected = envs.step(actions)
        for copy in copies:
            np.testing.assert_equal(copy.step(actions), expected)


@pytest.mark.parametrize("env_id", [BOX, DISCRETE])
@pytest.mark.parametrize(
    ("action", "ours", "its"), [(0, True, False), (1, True, True), (1, False, True)]
)
def test_the_relative_reward_subtracts_once_what_no_action_changes(env_id, action, ours, its):
    keywords = SMALL | {"relative_reward": its}
    envs = DynClearVecEnv(env_id, 2, keywords, relative_reward=ours, reward_scale=0.5)
    unit = 1 if ours else envs.native.reward_unit
    envs.seed(3)
    envs.reset()
    steps = [envs.step(np.full((2, 8), action)) for _ in range(3)]
    own = np.array([info["episode"]["r"] for info in steps[-1][3]])
    paid = sum(np.array([info["payments"].sum() for info in step[3]]) for step in steps)
    reference = [play(started(env_id, **SMALL)[0], Shortfall().allocate, seed) for seed in (3, 4)]
    np.testing.assert_allclose(own, paid)
    np.testing.assert_allclose(
        sum(step[1] for step in steps), (own - reference) / 2 / unit, atol=1e-4
    )


def test_shortfall_sees_the_same_shocks_without_a_seed():
    envs = DynClearVecEnv(BOX, 2, SMALL, relative_reward=True)
    envs.reset()
    for _ in range(7):
        allocations = [Shortfall().allocate(state) for state in envs.get_attr("state")]
        assert np.abs(envs.step(envs.native.actions_for(allocations))[1]).max() < 1e-4


@pytest.mark.parametrize(("algorithm", "env_id"), [(PPO, BOX), (A2C, DISCRETE), (A2C, PRIORITY)])
def test_the_policy_learns_saves_and_moves_to_another_size(algorithm, env_id, tmp_path):
    keywords = {"n_steps": 12, "batch_size": 12, "n_epochs": 2} if algorithm is PPO else {}
    model = algorithm(GraphPolicy, gym.make(env_id, **FULL), seed=0, **keywords).learn(10)
    assert model.policy.network.stages[0].priority.weight.abs().sum() > 0
    model.save(tmp_path / "model")
    observation = started(env_id, **FULL)[1]
    np.testing.assert_array_equal(
        algorithm.load(tmp_path / "model").predict(observation, deterministic=True)[0],
        model.predict(observation, deterministic=True)[0],
    )
    envs = DynClearVecEnv(env_id, 2, FULL | {"n_nodes": 13})
    larger = algorithm(GraphPolicy, envs)
    larger.set_parameters(model.get_parameters())
    assert len(evaluate_policy(larger, envs, 2, return_episode_rewards=True)[0]) == 2
    seen = started(env_id, **FULL | {"n_nodes": 13})[1]
    state = Batch.from_full(torch.tensor(seen)[None], 13)
    carried, learnt = (one.policy.network(state).priorities for one in (larger, model))
    assert torch.equal(carried, learnt) and carried.std() > 0


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [*product([BOX, DISCRETE], [{}, {"cap": 3}, {"cap": 20}]), (DISCRETE, {"unit": 0.25})],
)
def test_the_deterministic_action_asks_for_the_networks_allocation(env_id, keywords):
    env, observation = started(env_id, **FULL, **keywords)
    policy = GraphPolicy(env.observation_space, env.action_space, lambda _: 0, width=8)
    policy.network = random_network()
    with torch.no_grad():
        wanted = env.state.feasible(GraphActor(policy.network).requests([env.state])[0])
    action = policy.predict(observation, deterministic=True)[0]
    assert env.action_space.contains(action)
    np.testing.assert_allclose(request_for(env.state, action), wanted, atol=1e-3)


def test_the_discrete_head_draws_with_the_probabilities_that_it_states():
    torch.manual_seed(0)
    for units, most in [(0.0, 4), (1.7, 4), (3.9, 4), (0.0, 0)]:
        head = MultiDiscreteHead(
            torch.full((20_000, 1), units), torch.tensor([most]), torch.zeros(())
        )
        stated = [head.log_prob(torch.full((20_000, 1), k))[0].exp() for k in range(most + 1)]
        drawn = head.sample().flatten().bincount(minlength=most + 1) / 20_000
        assert sum(stated) == pytest.approx(1, abs=1e-5)
        np.testing.assert_allclose(drawn, stated, atol=0.012)


@pytest.mark.parametrize(
    ("env_id", "algorithm"),
    [(BOX, "ppo-mlp"), (DISCRETE, "ppo-mlp"), (BOX, "sac"), (BOX, "a2c"), (PRIORITY, "ppo")],
)
def test_the_saved_actor_acts_as_the_sb3_model_does(env_id, algorithm):
    trainer = make_trainer(Job(env_id, algorithm, 0, SMALL, {"n_envs": 4, "steps": 12}))
    trainer.learn(0, 12, seed=0)
    observations = trainer._env.reset()
    with torch.no_grad():
        actions = trainer.actor.actions(torch.tensor(observations), Facts.of(trainer._env.native))
    expected = trainer._model.predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(actions, expected, atol=1e-6)


def test_the_policy_names_the_observation_that_it_needs():
    with pytest.raises(ValueError, match='observation="full"'):
        PPO(GraphPolicy, gym.make(BOX))
    with pytest.raises(ValueError, match='observation="full"'):
        DynClearVecEnv(BOX, 2, {"observation": "graph"})


@pytest.mark.parametrize("wrap", [VecNormalize, lambda envs: VecFrameStack(envs, 2)])
def test_the_policy_refuses_observations_that_a_wrapper_has_changed(wrap):
    with pytest.raises(ValueError, match="norm_obs=False"):
        A2C(GraphPolicy, wrap(DynClearVecEnv(BOX, 2, FULL))).learn(10)
    A2C(GraphPolicy, VecNormalize(DynClearVecEnv(BOX, 2, FULL), norm_obs=False)).learn(10)


@pytest.mark.parametrize(
    ("units", "most", "log_std"),
    [
        (0.0, 4, 0),
        (1.7, 4, -3),
        (3.9, 4, 1),
        (0.0, 0, 0),
        (1.0, 1, 0),
        (90.0, 400, 0),
        (900.0, 950, 0),
    ],
)
def test_the_entropy_of_units_equals_the_sum_over_all_choices(units, most, log_std):
    noise = torch.tensor(float(log_std))
    head = MultiDiscreteHead(torch.full((most + 1, 1), units), torch.tensor([most]), noise)
    logs = head.log_prob(torch.arange(most + 1)[:, None])
    assert head.entropy()[0].item() == pytest.approx(-(logs.exp() * logs).sum().item(), abs=0.02)


@pytest.mark.parametrize("env_id", [BOX, DISCRETE, PRIORITY])
def test_ent_coef_raises_the_noise(env_id):
    model = A2C(GraphPolicy, DynClearVecEnv(env_id, 2, FULL, reward_scale=1e-9), ent_coef=100)
    assert model.learn(30).policy.log_std > model.policy.log_std_init + 1e-3


@pytest.mark.parametrize("env_id", [PRIORITY, BOX])
def test_the_policy_tells_priorities_from_amounts_behind_a_wrapper_or_refuses(env_id):
    (env, seen), one = started(env_id, **FULL), np.float32(1)
    rescaled, flat = RescaleAction(env, -one, one), FlattenObservation(env)
    both, told = FlattenObservation(rescaled), {"priority": env_id == PRIORITY}
    for wrapped, keywords in [(env, {}), (rescaled, {}), (flat, {}), (both, told)]:
        action = PPO(GraphPolicy, wrapped, policy_kwargs=keywords).predict(seen, None, None, True)[
            0
        ]
        assert (action == 0).all() if env_id == PRIORITY else action.mean() < -0.7  # untrained
    with pytest.raises(ValueError, match=r"cannot tell.*policy_kwargs"):
        PPO(GraphPolicy, both).learn(1)
    with pytest.raises(ValueError, match="a wrapper has changed that range"):
        PPO(GraphPolicy, RescaleAction(env, 0 * one, one)).learn(1)


@pytest.mark.parametrize("low", [-1, 0])
def test_a_model_that_was_saved_without_a_mark_opens_and_names_amounts(low, tmp_path):
    env, seen = started(BOX, **FULL)
    env = RescaleAction(env, np.float32(low), np.float32(1))
    model = A2C(GraphPolicy, env)
    model.policy._version = 1  # as in the first release, which had no marks either
    del vars(model.observation_space)["priority"]
    before = model.predict(seen, deterministic=True)[0]
    for _ in range(2):
        model.save(tmp_path / "old.zip")
        model = A2C.load(tmp_path / "old.zip")
        assert (before == model.predict(seen, deterministic=True)[0]).all()


def test_new_weights_do_not_stand_in_for_a_mark_and_the_attribute_overrules_one():
    (env, seen), one = started(PRIORITY, **FULL), np.float32(1)
    marked = A2C(GraphPolicy, env)
    unmarked = A2C(GraphPolicy, FlattenObservation(RescaleAction(env, -one, one)))
    unmarked.set_parameters(marked.get_parameters())
    with pytest.raises(ValueError, match=r"model\.policy\.priority"):
        unmarked.predict(seen)
    marked.policy.priority = False
    assert marked.predict(seen, deterministic=True)[0].mean() < -0.7
