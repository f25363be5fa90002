"""Agents where the network is hidden, and the `es` agent, which is made for that."""

from dataclasses import replace

import numpy as np
import pytest

from agents.tiny import BOX, NETTING, RESCUE, SMALL, play, started, train_tiny, weights
from dynclear_agents import pretrained
from dynclear_agents.training.loop import untrained
from dynclear_baselines import fit_rival
from dynclear_gym import Trace
from dynclear_gym.model import UnsupportedRule

OPAQUE, TRACE = "DynClear/Opaque-v0", "DynClear/Trace-v0"


@pytest.fixture(scope="module")
def agent():
    return pretrained(OPAQUE)


def look_alikes(**keywords):
    """The keywords of two environments whose networks differ, and have equal totals."""
    debts, swap = np.zeros((2, 2, 6, 6))
    debts[:, [0, 2, 1, 3, 4], [2, 0, 3, 1, 5]] = 9, 9, 9, 9, 3
    swap[:, 2:4, :2] = [[-9, 9], [9, -9]]  # two small cycles become one large one
    external, assets = [[1, 3, 0.5, 2, 0.25, 1.5]] * 2, np.zeros((2, 6))
    traces = (Trace(one, external, assets) for one in (debts, debts + swap))
    return [{"scenario": trace, "budget": [0, 8], **keywords} for trace in traces]


@pytest.mark.parametrize(
    ("env_id", "algorithm"),
    [(OPAQUE, "es"), (RESCUE, "rank"), (NETTING, "timing"), (BOX, "apg"), (BOX, "ppo")],
)
def test_no_shipped_agent_tells_two_hidden_networks_apart(env_id, algorithm):
    agent, observation = pretrained(env_id, algorithm), "graph"
    rules = {"recovery": 1 if env_id == BOX else 0.7, "keep_budget": env_id == NETTING}

    def answers(**own):
        for keywords in look_alikes(observation=observation, **rules, **own):
            env, seen = started(TRACE, rounds=0, **keywords)
            seen = env.step(np.full(6, -1))[0]
            agent.set_env(env)
            yield np.r_[agent.allocate(env.state), agent.predict(seen)[0]]

    np.testing.assert_allclose(*answers(hidden_network=True), atol=1e-6)
    assert np.allclose(*answers(), atol=1e-6) == (algorithm == "es")  # the others read the debts


@pytest.mark.parametrize("algorithm", ["es", "ppo", "ppo-mlp"])
def test_training_learns_of_a_hidden_network_only_through_the_reward(algorithm):
    def spending(state, allocation, payments):
        return float(allocation[0] - allocation[3])

    first, second = (
        train_tiny(TRACE, algorithm, steps=16, env_kwargs=keywords)
        for keywords in look_alikes(hidden_network=True, recovery=0.7, reward=spending)
    )
    np.testing.assert_allclose(weights(first), weights(second), atol=1e-6)


@pytest.mark.parametrize("algorithm", ["timing", "rank", "apg"])
def test_trainers_that_would_see_the_true_debts_refuse(algorithm):
    with pytest.raises(UnsupportedRule, match=r"does not support hidden_network.*--algo es"):
        train_tiny(OPAQUE, algorithm)


def test_the_shipped_agent_beats_its_rival_which_its_untrained_self_does_not(agent):
    env = started(OPAQUE)[0]
    ours, rival, before = (
        sum(play(env, policy.allocate, seed) for seed in range(15))
        for policy in (agent, fit_rival(env.scenario, env.rules), untrained(agent))
    )
    assert ours > 1.01 * rival > before


@pytest.mark.parametrize(
    ("twin", "keywords"),
    [("", {}), ("", {"cap": 5, "observation": "graph"}), ("Discrete", {"unit": 0.5, "cap": 7.2})],
)
def test_predict_asks_for_what_allocate_gives_and_for_no_more_than_is_allowed(twin, keywords):
    env_id = f"DynClear/Opaque{twin}-v0"
    agent, (env, seen) = pretrained(env_id), started(env_id, n_nodes=13, **keywords)
    agent.set_env(env)
    wanted, action = agent.allocate(env.state), agent.predict(seen)[0]
    info = env.step(action)[4]
    assert env.action_space.contains(action) and info["correction"] < 1e-4
    np.testing.assert_allclose(info["allocation"], wanted, atol=1e-4)
    assert wanted.sum() == pytest.approx(13, rel=1e-4)


def test_the_decision_is_the_same_in_any_order_and_currency(agent):
    state, order = started(OPAQUE, rounds=2)[0].state, np.random.default_rng(0).permutation(20)
    parts = {name: 1e9 * getattr(state, name)[order] for name in ("external_debts", "caps")}
    rules, debts = replace(state.rules, budget=20e9), 1e9 * state.debts[np.ix_(order, order)]
    other = agent.allocate(replace(state, debts=debts, rules=rules, **parts))
    np.testing.assert_allclose(other / 1e9, agent.allocate(state)[order], atol=1e-4)


def test_a_rescue_that_counts_on_no_claim_holds(agent):
    trace = Trace(np.zeros((1, 3, 3)), [[0.1, 1e3 / 3, 7 / 9]], np.zeros((1, 3)))
    env, seen = started(TRACE, rounds=0, scenario=trace, budget=400, recovery=0.5)
    assert env.step(agent.predict(seen)[0])[4]["defaults"] == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keywords", [{"budget": 0}, {"cap": 0}, {"budget": 1e90}, {"n_nodes": 1}])
def test_extreme_rules_give_a_finite_action(agent, keywords):
    assert np.isfinite(agent.predict(started(OPAQUE, rounds=0, **keywords)[1])[0]).all()


def test_it_refuses_a_full_observation(agent):
    with pytest.raises(ValueError, match='reads observation="nodes"'):
        agent.predict(started(OPAQUE, n_nodes=9, observation="full")[1])


def test_training_raises_the_return():
    settings = {"n_envs": 64, "validation_episodes": 50, "checkpoint_steps": 30_000}
    keywords = {"steps": 30_000, "env_kwargs": SMALL, "settings": settings}
    before, after = train_tiny(OPAQUE, "es", **keywords).training["curve"]["return"]
    assert after > 1.02 * before
