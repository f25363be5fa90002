"""The network that all nodes share: `NodePolicy`, and `reinforce`."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from agents.tiny import BOX, DISCRETE, PRIORITY, RESCUE, SMALL, started, train_tiny
from dynclear_agents import DynClearVecEnv, NodePolicy, pretrained, train_in_stages
from dynclear_agents.from_observations.network import NodeTotals, Outputs, in_order
from dynclear_bench import LEARNING_IDS, load_learners
from dynclear_bench.learning.testing import returns_of
from dynclear_gym.model import State

SHORT = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0}
WAITS = "DynClear/NettingPriority-v0"


def mean_return(policy, env_id):
    envs = gym.make_vec(env_id, 50, n_threads=1)
    observations, total = envs.reset(seed=500_000)[0], 0.0
    for _ in range(envs.unwrapped.rules.horizon):
        observations, rewards, *_ = envs.step(policy.predict(observations, deterministic=True)[0])
        total += rewards.mean()
    return total


@pytest.mark.parametrize("algorithm", [PPO, A2C])
@pytest.mark.parametrize("env_id", [BOX, DISCRETE, PRIORITY])
def test_it_trains_is_stored_and_moves_to_another_size(env_id, algorithm, tmp_path):
    keywords = SHORT if algorithm is PPO else {"seed": 0}
    env, observation = started(env_id, **SMALL)
    model = algorithm(NodePolicy, env, ent_coef=0.01, **keywords)
    before = model.policy.network.per_node.weight.clone()
    model.learn(16).save(tmp_path / "model")
    assert not torch.equal(before, model.policy.network.per_node.weight)
    action = model.predict(observation, deterministic=True)[0]
    model.policy.save(tmp_path / "policy")
    for loaded in (algorithm.load(tmp_path / "model"), NodePolicy.load(tmp_path / "policy")):
        assert (loaded.predict(observation, deterministic=True)[0] == action).all()
    env, observation = started(env_id, n_nodes=30)
    larger = algorithm(NodePolicy, env, **keywords)
    larger.set_parameters(model.get_parameters())
    assert larger.predict(observation)[0] in env.action_space


def vector(env):
    return DummyVecEnv([lambda: env])


@pytest.mark.parametrize("env_id", [BOX, PRIORITY])
@pytest.mark.parametrize(
    ("wrap", "own"),
    [
        (lambda env: VecNormalize(vector(env)), {}),
        (lambda env: VecFrameStack(vector(env), 3), {"n_frames": 3}),
        (lambda env: gym.wrappers.FrameStackObservation(env, 2), {}),
        (gym.wrappers.NormalizeObservation, {}),
        (lambda env: gym.wrappers.RescaleAction(env, np.float32(0), np.float32(5)), {}),
    ],
)
def test_it_trains_under_wrappers(env_id, wrap, own):
    model = PPO(NodePolicy, wrap(gym.make(env_id, **SMALL)), policy_kwargs=own, **SHORT).learn(16)
    assert all(weights.isfinite().all() for weights in model.policy.parameters())
    actions = model.rollout_buffer.actions
    assert np.isfinite(actions).all() and actions.std() > 0


def test_a_rescaled_action_asks_for_the_same_money():
    env, observation = started(BOX, **SMALL)
    rescaled = gym.wrappers.RescaleAction(env, np.float32(0), np.float32(5))
    plain, other = (
        PPO(NodePolicy, one, **SHORT).predict(observation, deterministic=True)[0]
        for one in (env, rescaled)
    )
    assert rescaled.action(other) == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(BOX, observation="full", **SMALL),
        lambda: gym.wrappers.TimeAwareObservation(gym.make(BOX, max_episode_steps=3, **SMALL)),
        lambda: VecFrameStack(vector(gym.make(BOX, **SMALL)), 2),
    ],
)
def test_it_refuses_what_has_no_row_for_each_node(make):
    with pytest.raises(ValueError, match="one row of equal length"):
        PPO(NodePolicy, make(), **SHORT).learn(8)


@pytest.mark.parametrize("normalised", [False, True])
def test_ppo_learns_to_rank_with_it(normalised):
    envs = VecNormalize(
        DynClearVecEnv(PRIORITY, 50, {"relative_reward": True}), norm_obs=normalised
    )
    settings = {
        "n_steps": 10,
        "batch_size": 250,
        "n_epochs": 2,
        "learning_rate": 3e-3,
        "gamma": 0.5,
    }
    model = PPO(NodePolicy, envs, seed=0, **settings)
    before = returns_of(model, PRIORITY, 50).mean()
    assert returns_of(model.learn(6_000), PRIORITY, 50).mean() > max(1.02 * before, 485)


@pytest.mark.parametrize(
    ("env_id", "gain"), [("DynClear/Opaque-v0", 1.04), ("DynClear/Payday-v0", 1.01)]
)
def test_reinforce_gains_on_its_untrained_network(env_id, gain):
    stages = train_in_stages(env_id, "reinforce", steps=20_000, settings={"n_envs": 40})
    before, after = (mean_return(agent, env_id) for _, agent in stages)
    assert after > gain * before


@pytest.mark.parametrize("env_id", LEARNING_IDS)
def test_the_shipped_weights_are_the_published_runs_first_seed(env_id, monkeypatch):
    agent, published = pretrained(env_id, "reinforce"), load_learners()
    assert not (agent.uses_model or agent.searches or agent.starts_from or agent.imitated)
    monkeypatch.setattr(State, "clear", None)
    ends, returns = published.ends[env_id], returns_of(agent, env_id, 100)
    assert ends.score(returns) == pytest.approx(
        ends.score(published.last_returns("reinforce", env_id)[0]), abs=1
    )
    assert (
        ends.score(returns) > ends.score(published.last_returns("untrained network", env_id)).max()
    )


@pytest.mark.parametrize("env_id", [BOX, DISCRETE, RESCUE, WAITS])
def test_it_treats_nodes_alike_and_acts_on_states_as_on_observations(env_id):
    agent = train_tiny(env_id, "reinforce")
    env, observation = started(env_id, n_nodes=13, rounds=2)
    agent.set_env(env)
    action, order = agent.predict(observation)[0], np.random.default_rng(0).permutation(13)
    shuffled = observation.reshape(13, -1)[order].ravel()
    assert agent.predict(shuffled)[0] == pytest.approx(action[order], abs=1e-5)
    allocation = agent.allocate(env.state)
    assert allocation.sum() > 0
    assert env.step(action)[4]["allocation"] == pytest.approx(allocation, abs=1e-4)


@pytest.mark.parametrize("env_id", [BOX, DISCRETE, RESCUE, PRIORITY])
@pytest.mark.parametrize("dull", [{"budget": 0}, {"cap": 0}, {"n_nodes": 1}])
def test_dull_settings_give_finite_weights(env_id, dull):
    agent = train_tiny(env_id, "reinforce", env_kwargs=SMALL | dull)
    assert np.isfinite(agent.training["curve"]["return"]).all()
    model = PPO(NodePolicy, gym.make(env_id, **SMALL | dull), **SHORT).learn(8)
    assert all(weights.isfinite().all() for weights in model.policy.parameters())


def test_rescues_in_order_pass_over_a_node_that_is_too_dear():
    lack, none = torch.tensor([[2.0, 9, 5, 4]]), torch.zeros(1, 4)
    totals = NodeTotals(lack, none, lack, none + 9, none + 2, none[:, :1])
    outputs = Outputs(torch.tensor([[1.0, 3, 4, 2]]), none, none[:, :1])
    # Of 8, the third node takes 5 and the first takes 2. The second is next in line for the rest.
    assert in_order(totals, outputs).tolist() == [[2, 1, 5, 0]]
